"""Small operations on arrays of shapely geometries."""

from typing import Any

import numpy as np
import shapely

from meshplan.arrays import Floats, Ints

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
