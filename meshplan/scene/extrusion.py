"""Prisms as one triangle mesh."""

import geopandas as gpd
import numpy as np
import shapely
import trimesh

from meshplan.core import limits
from meshplan.core.arrays import Floats, Ints
from meshplan.core.errors import InputError
from meshplan.core.shapes import edges_of


def extrude(solids: gpd.GeoDataFrame) -> tuple[trimesh.Trimesh, Ints]:
    """Closed prisms with outward normals, and the row of `solids` that each face belongs to."""
    polygons = solids.geometry.to_numpy()
    check_triangle_count(4 * int(shapely.get_num_coordinates(polygons).sum()))
    base_m, top_m = solids["base_m"].to_numpy(), solids["top_m"].to_numpy()

    starts, ends, _, walled = edges_of(polygons)
    low_start, low_end = _at(starts, base_m[walled]), _at(ends, base_m[walled])
    high_start, high_end = _at(starts, top_m[walled]), _at(ends, top_m[walled])

    tiles, tiled = shapely.get_parts(
        shapely.constrained_delaunay_triangles(polygons), return_index=True
    )
    flat = shapely.get_coordinates(shapely.orient_polygons(tiles)).reshape(-1, 4, 2)[:, :3]
    triangles = np.concatenate(
        [
            np.stack([low_start, low_end, high_end], axis=1),
            np.stack([low_start, high_end, high_start], axis=1),
            _at(flat, top_m[tiled, None]),
            _at(flat[:, ::-1], base_m[tiled, None]),
        ]
    )
    solid = np.concatenate([walled, walled, tiled, tiled])
    # Corners are shared within a prism only, so that each one is watertight on its own.
    corners = np.column_stack([triangles.reshape(-1, 3), solid.repeat(3)])
    order = np.lexsort(corners.T)
    new = np.r_[True, np.diff(corners[order], axis=0).any(axis=1)]
    faces = np.empty(len(corners), np.int64)
    faces[order] = np.cumsum(new) - 1
    return trimesh.Trimesh(corners[order[new], :3], faces.reshape(-1, 3), process=False), solid


def check_triangle_count(count: int) -> None:
    if count > limits.TRIANGLES:
        raise InputError(
            f"The scene has about {count:,} triangles, and the limit is {limits.TRIANGLES:,}. "
            "Give a smaller --bbox, or simplify the buildings."
        )


def _at(points: Floats, heights_m: Floats) -> Floats:
    return np.concatenate([points, np.broadcast_to(heights_m, points.shape[:-1])[..., None]], -1)
