"""Putting estimates in place of a scene's missing heights, and telling of them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.core.arrays import Floats, Ints
from meshplan.core.notes import Notes
from meshplan.scene import heights
from meshplan.scene.height_model import HeightModel
from meshplan.scene.layout import SceneFacts
from meshplan.settings.scene import Buildings

_LOWEST_M, _THINNEST_M = 2.0, 0.5
_GUESSED = "The height of {:,} of {:,} buildings is guessed, as {}. Heights shape the plan."


def whole_buildings(solids: gpd.GeoDataFrame) -> tuple[pd.DataFrame, Ints]:
    """The table that `HeightModel` takes, and each prism's row in it.

    A building's height is known if that of half its footprint is, and is then their mean.
    """
    _, row = np.unique(solids["building"].to_numpy(), return_inverse=True)
    # A pitched roof adds to its walls' height, but not to their outline.
    every_row, walls = row, walls_under(solids) < 0
    solids, row = solids.assign(top_m=ridges_m(solids))[walls], row[walls]
    shapes = solids.geometry.to_numpy()
    area_m2 = shapely.area(shapes)
    order = np.lexsort((-area_m2, row))
    largest = order[np.flatnonzero(np.diff(row[order], prepend=-1))]
    known_m2 = area_m2 * (solids["height_from"] != heights.GUESSED).to_numpy()
    volume_m3, known_m2 = np.bincount(row, known_m2 * solids["top_m"]), np.bincount(row, known_m2)
    known_m2[known_m2 < np.bincount(row, area_m2) / 2] = np.nan
    buildings = {
        "geometry": shapely.multipolygons(shapes[order], indices=row[order]),
        "kind": solids["kind"].to_numpy(object)[largest],
        "known_m": np.maximum(volume_m3 / known_m2, _LOWEST_M),
    }
    return pd.DataFrame(buildings), every_row


def walls_under(solids: gpd.GeoDataFrame) -> Ints:
    """For each step of a pitched roof, the row of its walls; else −1."""
    return np.asarray(solids.get("stands_on", np.full(len(solids), -1)), np.int64)


def ridges_m(solids: gpd.GeoDataFrame) -> Floats:
    """Each prism's height, to the top of any pitched roof on it."""
    top_m, walls = solids["top_m"].to_numpy(float, copy=True), walls_under(solids)
    np.maximum.at(top_m, walls[walls >= 0], top_m[walls >= 0])
    return np.asarray(top_m)


def with_estimates(solids: gpd.GeoDataFrame, settings: Buildings) -> gpd.GeoDataFrame:
    guessed = (solids["height_from"] == heights.GUESSED).to_numpy()
    if settings.default_height_m is not None or not guessed.any():
        return solids
    buildings, row = whole_buildings(solids)
    # A canopy or a shed that is part of something else keeps its own typical height.
    apart = solids["kind"].isin(heights.TYPICAL_M) & (
        solids["kind"] != buildings["kind"].to_numpy()[row]
    )
    # Where only the parts have heights, the rest of the outline is no taller than they are.
    mapped = ~guessed & (solids["height_from"] != heights.FROM_SURVEY) & ~solids["open"]
    tallest_m = solids["top_m"].where(mapped).groupby(row).transform("max")
    top_m = np.fmin(HeightModel(buildings).median_m.round(1)[row], tallest_m)
    return with_tops(solids, np.where(guessed & ~apart, top_m, np.nan), settings.level_height_m)


def with_tops(solids: gpd.GeoDataFrame, top_m: Floats, level_m: float) -> gpd.GeoDataFrame:
    """With these heights, where they are not NaN. A roof on posts moves as a whole."""
    base_m, old_m = solids["base_m"].to_numpy(), solids["top_m"].to_numpy()
    slab = solids["open"].to_numpy(bool) & (old_m - base_m <= _THINNEST_M + 1e-9)
    lowest_m = np.where((base_m > 0) & ~slab, base_m + np.minimum(level_m, old_m - base_m), 1.0)
    top_m = np.where(np.isnan(top_m), old_m, np.maximum(top_m, lowest_m))
    base_m = np.where(slab & (top_m != old_m), top_m - _THINNEST_M, base_m)
    if "stands_on" in solids:  # A pitched roof rises and falls with its walls.
        walls = walls_under(solids)
        lift_m = (top_m - old_m)[walls]
        top_m = np.where(walls < 0, top_m, old_m + lift_m)
        base_m = np.where(walls < 0, base_m, solids["base_m"] + lift_m)
    return solids.assign(top_m=top_m, base_m=base_m)


def height_facts(solids: gpd.GeoDataFrame, settings: Buildings, notes: Notes) -> SceneFacts:
    """A building counts under the weakest source of any of its prisms."""
    sources = [heights.GUESSED, heights.FROM_LEVELS, heights.FROM_SURFACE]
    rank = pd.Index([*sources, heights.FROM_SURVEY, heights.FROM_TAG]).get_indexer(
        solids["height_from"]
    )
    weakest = pd.Series(rank).groupby(solids["building"].to_numpy()).min()
    guessed, by_levels, by_surface = (int(np.sum(weakest == n)) for n in range(len(sources)))
    if settings.default_height_m is not None:
        guess = (
            f"{settings.default_height_m:g} m (the setting buildings.default_height_m), or less "
            "for sheds, houses and the like"
        )
    else:
        tops_m = solids["top_m"][rank == 0].quantile([0.1, 0.9]).round().dropna().unique()
        guess = (
            f"about {'–'.join(f'{m:g}' for m in tops_m)} m, " * bool(guessed) + "by footprint and "
        )
        guess += "the known heights nearby" if guessed < len(weakest) else "other cities' heights"
    notes.warnings[:] = [it for it in notes.warnings if not it.endswith(_GUESSED.split("}")[-1])]
    if guessed:
        notes.warnings.insert(0, _GUESSED.format(guessed, len(weakest), guess))
    return {
        "buildings": len(weakest),
        "guessed_heights": guessed,
        "heights_from_levels": by_levels,
        "heights_from_surface": by_surface,
        "height_guess": guess,
    }
