"""Prisms as one triangle mesh."""

import geopandas as gpd
import numpy as np
import shapely
import trimesh

from meshplan.core import limits
from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.core.errors import InputError
from meshplan.core.shapes import Shapes, edges_of

_AT_ONCE = 5000  # Prisms. The work takes many times the memory of their mesh.


def extrude(solids: gpd.GeoDataFrame) -> tuple[trimesh.Trimesh, Ints]:
    """Closed prisms with outward normals, and the row of `solids` that each face belongs to."""
    polygons = solids.geometry.to_numpy()
    check_triangle_count(4 * int(shapely.get_num_coordinates(polygons).sum()))
    base_m, top_m = solids["base_m"].to_numpy(), solids["top_m"].to_numpy()

    def part(first: int) -> tuple[Floats, Ints, Ints, Ints]:
        rows = slice(first, first + _AT_ONCE)
        vertices, faces, solid, role = _extruded(polygons[rows].copy(), base_m[rows], top_m[rows])
        return vertices, faces, solid + first, role

    firsts = range(0, max(len(polygons), 1), _AT_ONCE)
    vertices, faces, solid, role = zip(*on_all_cores(part, firsts), strict=True)
    for its, before in zip(faces, np.cumsum([0, *map(len, vertices)]), strict=False):
        its += before
    order = np.argsort(np.concatenate(role), kind="stable")  # As if there were one part.
    mesh = trimesh.Trimesh(np.concatenate(vertices), np.concatenate(faces)[order], process=False)
    return mesh, np.concatenate(solid)[order]


def _extruded(polygons: Shapes, base_m: Floats, top_m: Floats) -> tuple[Floats, Ints, Ints, Ints]:
    """Vertices, faces, and each face's prism and role: a wall's two halves, roof or floor."""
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
    role = np.arange(4, dtype=np.uint8).repeat([len(walled)] * 2 + [len(tiled)] * 2)
    return corners[order[new], :3], faces.reshape(-1, 3), solid, role


def check_triangle_count(count: int) -> None:
    if count > limits.TRIANGLES:
        raise InputError(
            f"The scene has about {count:,} triangles, and the limit is {limits.TRIANGLES:,}. "
            "Give a smaller --bbox, or simplify the buildings."
        )


def _at(points: Floats, heights_m: Floats) -> Floats:
    return np.concatenate([points, np.broadcast_to(heights_m, points.shape[:-1])[..., None]], -1)
