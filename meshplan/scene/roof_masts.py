"""Masts on roofs whose height is in doubt, as they are written and as they are read back.

Such a mast is written with `roof_m` and `mast_m`. Read into a scene in which its roof has another
height, it stands on that one, unless its `height_m` was changed by hand.
"""

import numpy as np
import pandas as pd
import shapely

from meshplan.core.arrays import Bools, Floats
from meshplan.core.errors import counted
from meshplan.core.notes import Notes
from meshplan.readers import quantities
from meshplan.scene.estimates import walls_under
from meshplan.scene.heights import FROM_LEVELS, GUESSED
from meshplan.scene.layout import Layout
from meshplan.scene.prisms import Prisms
from meshplan.settings.placement import Mounts

_SAME_M = 0.005


def on_roofs(sites: pd.DataFrame) -> Bools:
    """Which sites have their height from the roof that they stand on."""
    read_back = sites["on_roof"].eq(True) if "on_roof" in sites else False
    return np.asarray((sites["mount"] == "roof") | read_back, np.bool_)


def mast_fields(layout: Layout, sites: pd.DataFrame) -> dict[str, Floats]:
    built = layout.built
    if not isinstance(built, Prisms):
        return {}
    points = sites[["x", "y", "z"]].to_numpy(float)
    roofs = built.solids.reindex(built.roof_under(points))
    doubtful = on_roofs(sites) & roofs["height_from"].isin([GUESSED, FROM_LEVELS]).to_numpy()
    mast_m = np.where(doubtful, points[:, 2] - _elevations_m(roofs), np.nan).round(3)
    roof_m = (sites["height_m"].to_numpy(float) - mast_m).round(3)
    return {"roof_m": roof_m, "mast_m": mast_m} if doubtful.any() else {}


def _elevations_m(solids: pd.DataFrame) -> Floats:
    return np.asarray(solids.get("ground_m", 0.0) + solids["top_m"], float)


def on_their_roofs(
    layout: Layout, sites: pd.DataFrame, text: pd.DataFrame, notes: Notes
) -> pd.DataFrame:
    """With `on_roof`, and on this scene's roofs. `text` is the sites as `read_sites` gave them."""
    built = layout.built
    if not isinstance(built, Prisms):
        return sites
    roof_m, mast_m = (
        text[key].map(quantities.length_m).to_numpy(float) for key in ("roof_m", "mast_m")
    )
    on_roof = (text["mount"] == "roof").to_numpy() | (mast_m > 0)
    points = sites[["x", "y", "z"]].to_numpy(float)
    # Early results have no mast_m. Their masts are lifted only where a new guess would bury them.
    guessed = text["height_guessed"].str.lower().isin(["true", "1"]).to_numpy()
    sunk = on_roof & guessed & np.isnan(mast_m) & built.buried(points)
    follows = sunk | (np.abs(roof_m + mast_m - sites["height_m"].to_numpy()) < _SAME_M)

    site, solid = built.solids.sindex.query(shapely.points(points[:, :2]), "dwithin", distance=0.02)
    own = built.solids["id"].to_numpy()[solid] == text["building"].to_numpy()[site]
    elevation_m, z = _elevations_m(built.solids)[solid], points[:, 2].copy()
    order = np.lexsort((elevation_m, own))  # The last wins: its own building, and else the highest.
    order = order[(follows[site] & (walls_under(built.solids)[solid] < 0))[order]]
    z[site[order]] = elevation_m[order] + np.where(sunk, Mounts().mast_m, mast_m)[site[order]]
    rise_m = np.where(np.abs(z - points[:, 2]) < _SAME_M, 0.0, z - points[:, 2]).round(3)
    if moved := int(np.count_nonzero(rise_m)):
        notes.warn(
            f"Moved up or down by at most {np.abs(rise_m).max():.3g} m, onto a roof that had "
            f"another height when it was planned on: {counted(moved, 'mast')}."
        )
    return sites.assign(
        on_roof=on_roof, z=sites["z"] + rise_m, height_m=(sites["height_m"] + rise_m).round(3)
    )


def on_unusable_roofs(layout: Layout, sites: pd.DataFrame) -> Bools:
    if not isinstance(layout.built, Prisms):
        return np.zeros(len(sites), np.bool_)
    return layout.built.on_unusable_roof(sites[["x", "y", "z"]].to_numpy(float))
