"""What an elevation raster gets wrong without saying so."""

import numpy as np
import pandas as pd
import shapely
from scipy import ndimage

from meshplan.core.arrays import Bools, Floats
from meshplan.core.shapes import Shapes, rim_points
from meshplan.readers.rasters import Elevations

# Ground does not fall to exactly 0 by more than this all round. A quay or a steep coast may, but
# the sea reaches the edge of what is read.
_PIT_M, _COAST_M, _STEEPEST = 3.0, 10.0, 0.3
_ISLAND_SHARE = 0.15
_LOWLAND_SHARE, _BLUFF_M = 0.25, 50.0  # So much of an area may truly lie under a cliff this high.
_LOWEST_SHORE = 0.1  # The quantile of a rim that must be so high.
_SAMPLED, _SMALLEST_M2 = 400, 50.0
_BESIDE_M, _RAISED_M = 4.0, 2.5


def zeros_under_cliffs(
    zero: Bools, level_m: Floats, served: Bools, pixel_m: float, declared: bool
) -> tuple[Bools, Bools]:
    """Of a lattice's `zero` nodes, those with a cliff all round: voids, and those that may be.

    Where the raster has `declared` its mark for no data, zeros that reach the edge are the sea.
    """
    known = np.isfinite(level_m)
    lands = ndimage.label(known & ~zero)[0]
    widest = max(
        np.bincount(lands[on], minlength=2)[1:].max() / max(on.sum(), 1)
        for on in (known, known & served)
    )
    if widest < _ISLAND_SHARE:  # Hills or buildings on a plain at 0.
        return np.zeros_like(zero), np.zeros_like(zero)
    patches, count = ndimage.label(zero)
    beside = ndimage.maximum_filter(patches, 3)
    rim = (beside > 0) & (lands > 0)
    drops_m = pd.Series(np.abs(level_m[rim])).groupby(beside[rim]).quantile(_LOWEST_SHORE)
    drop_m = drops_m.reindex(range(count + 1)).to_numpy()
    beyond = ndimage.binary_dilation(~known, border_value=1)
    open_sided = np.bincount(patches[beyond], minlength=count + 1) > 0
    least_m = np.where(open_sided, np.inf if declared else _COAST_M, _PIT_M)
    sheer = drop_m > np.maximum(least_m, _STEEPEST * pixel_m)
    wide = np.bincount(patches[served], minlength=count + 1) > _LOWLAND_SHARE * served.sum()
    lowland = open_sided & wide & (drop_m < _BLUFF_M)
    return (sheer & ~lowland)[patches], (sheer & lowland)[patches]


def share_under_roofs(source: Elevations, footprints: Shapes) -> float:
    """The share of the buildings on the raster that stand out of it, as on a surface model."""
    shapes = footprints[shapely.area(footprints) > _SMALLEST_M2]
    middles = shapely.get_coordinates(shapely.point_on_surface(shapes))
    roof_m = source.nearest_m(middles)
    sampled = np.flatnonzero(np.isfinite(roof_m))
    sampled = sampled[:: len(sampled) // _SAMPLED + 1]
    rings = shapely.buffer(shapely.convex_hull(shapes[sampled]), _BESIDE_M, quad_segs=1)
    points, ring = rim_points(rings, _BESIDE_M)
    built = shapely.STRtree(shapes).query(shapely.points(points), "intersects")[0]
    outside_m = pd.Series(source.nearest_m(np.delete(points, built, axis=0)))
    street_m = outside_m.groupby(np.delete(ring, built)).median()
    rise_m = (pd.Series(roof_m[sampled]) - street_m).dropna()
    return float((rise_m > _RAISED_M).mean()) if len(rise_m) else 0.0
