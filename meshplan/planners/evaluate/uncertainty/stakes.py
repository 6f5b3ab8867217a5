"""What it is worth to measure each prism, as a share of the coverage."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse, special

from meshplan.core.arrays import Floats, Ints
from meshplan.core.progress import silenced
from meshplan.planners.evaluate.access import Access
from meshplan.planners.evaluate.moves import raised
from meshplan.planners.evaluate.uncertainty.crossings import crossings_of
from meshplan.planners.evaluate.uncertainty.draws import Sample
from meshplan.scene.doubts import Doubts
from meshplan.scene.mounts import positions

_MOST_LINES = 4000
_UNEXPLAINED = 0.02  # Keeps a line that passes far over a roof from blaming it for a change.
_FEWEST_RIVALS, _RIVALS_FOR_EACH_GNB = 100, 2
_COVER_FOR_HEIGHT = 0.3  # How a site's cover varies, for each unit of its roof's spread.


@dataclass(frozen=True)
class Candidates:
    """A table of sites, what each covers, and the rows that were chosen."""

    sites: pd.DataFrame
    covers: sparse.csr_array
    chosen: Ints


def at_risk(
    doubts: Doubts, gnbs: pd.DataFrame, sample: Sample, changes: Floats, server: Ints
) -> Floats:
    """Shares out each sampled cell's chance of changing, among the buildings that could cause it.

    Those are its gNB's host, and those whose roofs the line to it passes near.
    """
    cells = np.flatnonzero(changes * sample.cells.weights)
    step, stakes = len(cells) // _MOST_LINES + 1, np.zeros(len(doubts.spread) + 1)
    cells = cells[::step]
    starts, ends = positions(gnbs)[server[cells]], sample.cells.points[cells]
    hosts, over = doubts.hosts(gnbs)[server[cells]], crossings_of(doubts, starts, ends)
    height_m = np.maximum(over.height_m(doubts, starts[:, 2], ends[:, 2]), 0.1)
    lowest = pd.Series(height_m).groupby([over.line, over.solid]).min()
    line, solid = (lowest.index.get_level_values(level).to_numpy(np.int64) for level in (0, 1))
    own, hosts_own = doubts.spread[solid], doubts.spread_at(hosts)
    margin = np.log(lowest.to_numpy() / doubts.built.solids["top_m"].to_numpy()[solid])
    blame = (
        own * np.exp(-0.5 * margin**2 / (own**2 + hosts_own[line] ** 2)) * (solid != hosts[line])
    )
    unit = step * (changes * sample.cells.shares)[cells]
    unit /= np.bincount(line, blame, len(cells)) + hosts_own + _UNEXPLAINED
    np.add.at(stakes, np.r_[solid, hosts], np.r_[blame * unit[line], hosts_own * unit])
    return stakes[:-1]


def to_gain(access: Access, doubts: Doubts, candidates: Candidates, sample: Sample) -> Floats:
    """For roofs that were passed over: the expected gain from swapping one in if it proves good."""
    covers, shares = candidates.covers[:, sample.rows].astype(np.bool_), sample.cells.shares
    counts, needed = covers[candidates.chosen].sum(axis=0), access.settings.min_links or 1
    movable = candidates.chosen[~candidates.sites["existing"].to_numpy(bool)[candidates.chosen]]
    own = covers[movable].multiply(shares * (counts == needed)).tocsr()
    hosts, stakes = doubts.hosts(candidates.sites), np.zeros(len(doubts.spread))
    if not len(movable):
        return stakes

    def swapped_in(rows: sparse.csr_array) -> Floats:
        """The change in coverage if each takes the place of the gNB that it best can."""
        kept, lost = (rows @ own.T).tocoo(), own.sum(axis=1)
        best = np.full(rows.shape[0], -lost.min())
        np.maximum.at(best, kept.row, kept.data - lost[kept.col])
        return np.asarray(best + rows @ (shares * (counts == needed - 1)))

    gain, spread = swapped_in(covers), doubts.spread_at(hosts)
    varies = _COVER_FOR_HEIGHT * spread * (covers @ shares)
    rivals = np.flatnonzero((varies > 0) & ~np.isin(hosts, hosts[candidates.chosen]))
    rivals = rivals[np.argsort(-(gain + 2 * varies)[rivals], kind="stable")]
    rivals = rivals[np.sort(np.unique(hosts[rivals], return_index=True)[1])]

    # The likeliest are traced again from a roof one standard deviation higher.
    likely = rivals[: max(_FEWEST_RIVALS, _RIVALS_FOR_EACH_GNB * len(movable))]
    rise_m = doubts.built.solids["top_m"].to_numpy()[hosts[likely]] * np.expm1(spread[likely])
    with silenced():
        higher = raised(candidates.sites.iloc[likely], rise_m)
        seen = replace(access, cells=sample.cells).cells_covered(higher).astype(np.bool_)
    varies[likely] = np.hypot(varies[likely], np.maximum(swapped_in(seen) - gain[likely], 0))
    z = np.minimum(gain[rivals], 0) / varies[rivals]
    stakes[hosts[rivals]] = varies[rivals] * (
        np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi) + z * special.ndtr(z)
    )
    return stakes
