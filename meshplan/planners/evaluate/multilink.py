"""How many gNBs each cell sees directly, and how well they fix its position."""

import numpy as np
import pandas as pd

from meshplan.core.errors import counted
from meshplan.planners.evaluate.access import Access
from meshplan.planners.evaluate.dilution import horizontal_dilution
from meshplan.planners.job import Job, Stage
from meshplan.result.summary.network import LinkFigures
from meshplan.scene.mounts import positions
from meshplan.settings.network import CoverageSettings

_GOOD_HDOP = 5.0


def count_links(job: Job[CoverageSettings], access: Access, gnbs: pd.DataFrame) -> Stage:
    """The `links` stage of a result."""
    needed, cells = job.settings.min_links or 1, access.cells
    if len(gnbs) < needed and not gnbs["existing"].all():
        job.notes.warn(f"No cell can have {needed} links from {counted(len(gnbs), 'gNB')}.")
    with job.timing("coverage"):
        site, cell = access.cells_covered(gnbs).tocoo().coords
        links = np.bincount(cell, minlength=len(cells.pixels))
        offsets = positions(gnbs)[site] - cells.points[cell]
        by_range, by_difference = horizontal_dilution(cell, offsets, len(links))

    shares = cells.shares
    hdop = by_difference if needed > 2 else by_range
    fixed = (links >= max(needed, 2)) & (shares > 0)
    median = np.inf
    if fixed.any():
        median = float(np.quantile(hdop[fixed], 0.5, weights=shares[fixed], method="inverted_cdf"))
    good = float(shares[fixed & (hdop <= _GOOD_HDOP)].sum())
    if needed > 1 and good < shares[fixed].sum() / 2:
        job.notes.warn(
            "Most covered cells see their gNBs too near together, or in a row, to fix a position "
            "well: a link counts wherever it comes from. For positioning, use sites that stand "
            "farther apart (--candidates, or the setting mounts.spacing_m = 200); see links.png."
        )
    figures: LinkFigures = {
        "min_links": needed,
        "share_by_links": np.bincount(links, shares).tolist(),
        "hdop_from": "time differences" if needed > 2 else "ranges",
        "median_hdop": median if np.isfinite(median) else None,
        "good_hdop": _GOOD_HDOP,
        "good_hdop_share": good,
    }
    bands = np.stack([cells.raster(band) for band in (links, by_range, by_difference)])
    return Stage({"links": figures}, data={"links_bands": bands})
