"""Small operations on arrays of shapely geometries."""

from typing import Any

import numpy as np
import shapely

from meshplan.core.arrays import Floats, Ints, runs

Shapes = Any  # A NumPy array of shapely geometries.


def polygons_of(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Valid single polygons, and which shape each came from."""
    shapes = np.array(shapes, dtype=object, ndmin=1)
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    members, owner = shapely.get_parts(shapes, return_index=True)
    parts, member = shapely.get_parts(members, return_index=True)  # Collections nest once.
    real = shapely.area(parts) > 0
    return parts[real], owner[member][real]


def merged(shapes: Shapes) -> shapely.Geometry:
    """The area that any of the shapes covers."""
    parts, _ = polygons_of(shapes)
    return shapely.union_all(parts) if len(parts) else shapely.Polygon()


def edges_of(polygons: Shapes) -> tuple[Floats, Floats, Ints, Ints]:
    """Each edge's start, end, ring and polygon. The polygon lies to the left of its edges."""
    rings, polygon = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    real = (ring[:-1] == ring[1:]) & (points[:-1] != points[1:]).any(axis=1)
    return points[:-1][real], points[1:][real], ring[:-1][real], polygon[ring[:-1][real]]


def rim_points(shapes: Shapes, step_m: float) -> tuple[Floats, Ints]:
    """Points along the outlines at most a step apart, and the shape that each belongs to."""
    points, shape = shapely.get_coordinates(shapely.segmentize(shapes, step_m), return_index=True)
    return points, shape


def lattice_over(shapes: Shapes, step_m: Floats | float) -> tuple[Floats, Ints]:
    """The centres of the squares that each shape's box meets, and whose box that is."""
    steps = np.broadcast_to(step_m, len(shapes))[:, None]
    bounds = np.nan_to_num(shapely.bounds(shapes))
    first = np.floor(bounds[:, :2] / steps)
    counts = (np.ceil(bounds[:, 2:] / steps) - first).astype(np.int64)
    shape, place = runs(counts.prod(axis=1))
    offsets = np.column_stack(np.divmod(place, counts[shape, 1]))
    return (first[shape] + offsets + 0.5) * steps[shape], shape
