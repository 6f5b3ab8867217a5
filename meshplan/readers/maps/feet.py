"""Whether heights that were read as metres look like feet."""

import re

import geopandas as gpd
import numpy as np
import shapely

from meshplan.readers.maps.surfaces import M_PER_DEGREE
from meshplan.readers.quantities import length_m, level_count

_UNITED_STATES = shapely.union_all(
    shapely.box(
        [-125, -170, -161, -68], [24, 51, 18, 17], [-66, -129, -154, -64], [49.4, 72, 23, 19]
    )
)
_IN_FEET = re.compile(r"(?<![a-z])(sq)?(ft|feet)(?![a-z])|_sf$")
_STOREY_M = (2.0, 7.0)  # From 7 up, a storey is in feet.
_ENOUGH = 10
_SMALL_M2, _HUT_M2 = 200.0, 60.0
# In metres, these are rare: most small buildings over four floors, and no low building at all.
_HOUSE_M, _LOWEST_M = 13.0, 16.0


def sign_of_feet(features: gpd.GeoDataFrame, columns: list[str]) -> str | None:
    """Why the bare numbers in `height` may be feet. `columns` are those of the file."""
    bare = features[features["height"].str.fullmatch(r"[\d.,]+") & (features["building"] != "")]
    bare = bare[(bare["height"].map(length_m) > 0) & (bare.geometry.map(bool))]
    if not len(bare):
        return None
    height = bare["height"].map(length_m).to_numpy(float)
    levels = bare["building:levels"].map(level_count).to_numpy(float)
    if (levels > 0).sum() >= min(_ENOUGH, len(bare) / 2):
        storey = np.median(height[levels > 0] / levels[levels > 0])
        if storey >= _STOREY_M[0]:
            return f"a storey would be {storey:.0f} m high" if storey >= _STOREY_M[1] else None

    shapes = bare.geometry.to_numpy()
    lon, lat = np.median(shapely.bounds(shapes)[:, :2], axis=0)
    area_m2 = shapely.area(shapes) * M_PER_DEGREE**2 * np.cos(np.radians(lat))
    american = shapely.contains_xy(_UNITED_STATES, lon, lat)
    small = height[area_m2 < (_SMALL_M2 if american else _HUT_M2)]
    if len(small) >= _ENOUGH and np.median(small) > (_HOUSE_M if american else 2 * _HOUSE_M):
        return f"the smallest buildings would be about {np.median(small):.0f} m high"
    if not american:
        return None
    if (lowest := np.quantile(height, 0.1)) > _LOWEST_M:
        return f"this is the United States, and hardly a building is under {lowest:.0f} m"
    other = next((name for name in columns if _IN_FEET.search(name.lower())), None)
    return other and f"this is the United States, and {other!r} is in feet"
