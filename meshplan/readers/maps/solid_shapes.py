"""Buildings in a table of 3D shapes: solids, multipatches, or a row for each face."""

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.notes import Notes
from meshplan.core.shapes import Shapes
from meshplan.readers.maps.city_model import FLAT_M
from meshplan.readers.maps.surfaces import (
    M_PER_DEGREE,
    Surfaces,
    by_owner,
    roughly_metres,
    seen_from_above,
)
from meshplan.readers.vector import vertices_in_degrees

_UPRIGHT = 0.05  # A wall covers less ground than this share of its length times its rise.
_LOOSE_WALLS = 0.25  # With this share of rows that are walls alone, a row is a face.
_SAME_CORNER_M = 0.02


def solids_among(
    table: gpd.GeoDataFrame, flat: gpd.GeoDataFrame, unit: str | None, where: str, notes: Notes
) -> tuple[gpd.GeoDataFrame, dict[int, Floats]]:
    """`flat` with outlines in place of solids; and by row number, each solid's triangles.

    `flat` is the table in degrees, as the triangles are.
    """
    shapes = table.geometry.to_numpy()
    spatial = np.flatnonzero(shapely.has_z(shapes))
    members, member = shapely.get_parts(shapes[spatial], return_index=True)
    faces, part = shapely.get_parts(members, return_index=True)  # Collections nest once.
    real = (shapely.get_dimensions(faces) == 2) & ~shapely.is_empty(faces)
    faces, row = faces[real], spatial[member[part[real]]]
    if not len(faces):
        return flat, {}
    unit_m = (
        M_PER_DEGREE if table.crs.is_geographic else table.crs.axis_info[0].unit_conversion_factor
    )
    faces, face = _with_true_holes(faces, unit_m)
    row = row[face]
    wall_counts = np.bincount(row, _are_walls(faces, unit_m), len(table))
    loose = np.sum((wall_counts > 0) & (wall_counts == np.bincount(row, minlength=len(table))))
    by_face = loose > max(_LOOSE_WALLS * len(spatial), 1)
    solid = np.ones(len(faces), np.bool_) if by_face else wall_counts[row] > 1
    if not solid.any():
        return flat, {}

    surfaces = _surfaces(faces[solid], row[solid])
    degrees = vertices_in_degrees(surfaces.vertices[0], table.crs, unit, where)
    triangles, owner = surfaces.triangles(degrees, where, notes)
    kept = np.ones(len(table), np.bool_)
    if by_face:
        kept[owner] = False
        owner = _first_of_touching(triangles, owner)
        kept[owner] = True
    owned = by_owner(triangles, (np.cumsum(kept) - 1)[owner], int(kept.sum()))
    solids = {place: own for place, own in enumerate(owned) if len(own)}
    table = flat[kept]
    outlines = table.geometry.to_numpy().copy()
    outlines[list(solids)] = [seen_from_above(own) for own in solids.values()]
    return table.set_geometry(gpd.GeoSeries(outlines, table.index, 4326)), solids


def _with_true_holes(faces: Shapes, unit_m: float) -> tuple[Shapes, Ints]:
    """A Shapefile has only rings, of which GDAL takes the walls for holes in the floor.

    Returns faces whose holes lie in their own plane, and the face that each came from.
    """
    if not shapely.get_num_interior_rings(faces).any():
        return faces, np.arange(len(faces))
    rings, face = shapely.get_rings(faces, return_index=True)
    points, ring = shapely.get_coordinates(rings, include_z=True, return_index=True)
    shell, start = np.searchsorted(face, face), np.searchsorted(ring, np.arange(len(rings)))
    spokes = (points - points[start[shell[ring]]]) * (unit_m, unit_m, 1)
    normals = np.add.reduceat(np.cross(spokes, np.roll(spokes, -1, axis=0)), start)[shell]
    off_plane = np.abs(np.einsum("ij,ij->i", spokes, normals[ring]))
    apart = np.maximum.reduceat(off_plane, start) > FLAT_M * np.linalg.norm(normals, axis=1)
    apart &= shell != np.arange(len(rings))
    holed = shapely.polygons(rings[~apart], indices=face[~apart])
    return np.r_[holed, shapely.polygons(rings[apart])], np.r_[np.arange(len(faces)), face[apart]]


def _are_walls(faces: Shapes, unit_m: float) -> Bools:
    """A flat outline has none, however its corners follow a slope."""
    points, face = shapely.get_coordinates(faces, include_z=True, return_index=True)
    starts = np.flatnonzero(np.diff(face, prepend=-1))
    rise = np.maximum.reduceat(points[:, 2], starts) - np.minimum.reduceat(points[:, 2], starts)
    width = shapely.area(faces) / np.maximum(shapely.length(faces) / 2, 1e-12) * unit_m
    return np.asarray((rise > 2 * FLAT_M) & (width < _UPRIGHT * np.minimum(rise, 2.0)))


def _surfaces(faces: Shapes, owners: Ints) -> Surfaces:
    rings, face = shapely.get_rings(faces, return_index=True)
    points, ring = shapely.get_coordinates(rings, include_z=True, return_index=True)
    corners = np.flatnonzero(ring[:-1] == ring[1:])  # All but each ring's closing point.
    return Surfaces(
        [np.nan_to_num(points)],
        len(points),
        corners.tolist(),
        np.bincount(ring[corners]).tolist(),
        np.bincount(face).tolist(),
        owners.tolist(),
    )


def _first_of_touching(triangles: Floats, row: Ints) -> Ints:
    """Faces that share a corner are one building, which its first row stands for."""
    snapped = np.round(roughly_metres(triangles.reshape(-1, 3)) / _SAME_CORNER_M)
    corner = np.unique(snapped, axis=0, return_inverse=True)[1].ravel() + row.max() + 1
    links = sparse.coo_array(
        (np.ones(len(corner)), (row.repeat(3), corner)), (corner.max() + 1,) * 2
    )
    group = csgraph.connected_components(links, directed=False)[1]
    return np.asarray(np.unique(group, return_index=True)[1][group[row]])
