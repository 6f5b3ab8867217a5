"""What an access point sees of the floor, as exact polygons."""

import math
from functools import lru_cache

import numpy as np
import shapely

from meshplan.core.arrays import Floats
from meshplan.core.shapes import Shapes, polygons_of
from meshplan.planners.indoor.room import FIXED, REALISATION, TOP, Room

SLIVER_M = 1e-6  # A shadow thinner than this is rounding.
DISC_SIDES = 256
_REMEMBERED = 5000


def disc(centres: Floats, radius_m: float, sides: int = DISC_SIDES, inside: bool = False) -> Shapes:
    """Regular polygons that hold the circle, or lie inside it. 256 sides are within 0.008%."""
    angles = np.arange(sides) * 2 * math.pi / sides
    reach_m = radius_m if inside else radius_m / math.cos(math.pi / sides)
    return shapely.polygons(centres[..., None, :] + reach_m * np.c_[np.cos(angles), np.sin(angles)])


def without_slivers(shape: shapely.Geometry) -> Shapes:
    parts = polygons_of(shape)[0]
    return parts[2 * shapely.area(parts) > SLIVER_M * shapely.length(parts)]


def _flat(shape: shapely.Geometry) -> shapely.Geometry:
    """Without the lines that an overlay can leave, and that the next one would carry along."""
    if shape.geom_type.endswith("Polygon"):
        return shape
    return shapely.MultiPolygon(list(polygons_of(shape)[0]))


def triangles_of(polygons: Shapes) -> tuple[Floats, Shapes]:
    """(n, 3, 2) corners, and the polygon that each belongs to."""
    tiles = shapely.constrained_delaunay_triangles(polygons)
    parts, owner = shapely.get_parts(tiles, return_index=True)
    return shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3], owner


def areas_of(triangles: Floats) -> Floats:
    one, two = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    return np.asarray(np.abs(one[:, 0] * two[:, 1] - one[:, 1] * two[:, 0]) / 2)


class Shadows:
    def __init__(self, room: Room) -> None:
        self._room = room
        self._view = lru_cache(_REMEMBERED)(self._work_out_view)
        self._unseen: dict[tuple[bytes, int], Shapes] = {}

    def view(self, ap: Floats, realisation: int) -> shapely.Geometry:
        """What it sees at client height. Obstacles' own footprints are not always left out."""
        return self._view(float(ap[0]), float(ap[1]), realisation)

    def unseen(self, aps: Floats, realisation: int) -> Shapes:
        """The pieces of this realisation's floor that none of them sees."""
        # Most questions repeat an earlier one, or add one access point to it.
        key, fewer = ((part.tobytes(), realisation) for part in (aps, aps[:-1]))
        if key not in self._unseen:
            left, rest = self._room.floors[realisation], aps
            if fewer in self._unseen:
                left, rest = shapely.MultiPolygon(list(self._unseen[fewer])), aps[-1:]
            for ap in rest:
                left = _flat(left.difference(self.view(ap, realisation)))
                if left.is_empty:
                    break
            if len(self._unseen) > _REMEMBERED:
                self._unseen.clear()
            self._unseen[key] = without_slivers(left)
        return self._unseen[key]

    def _work_out_view(self, x: float, y: float, realisation: int) -> shapely.Geometry:
        room, ap = self._room, np.array([x, y])
        whole, edges = room.around(ap, room.outline)
        if realisation != FIXED:
            whole = self._view(x, y, FIXED)
        elif room.range_binds:
            whole = whole.intersection(disc(ap, room.range_m))
        high = edges[:, TOP] > room.client_height_m
        cast = self._cast(ap, edges[high & (edges[:, REALISATION] == realisation)])
        cast = cast[shapely.intersects(whole, cast)]
        return _flat(whole.difference(shapely.union_all(cast)) if len(cast) else whole)

    def _cast(self, ap: Floats, edges: Floats) -> Shapes:
        """The shadow behind each edge that faces away: the edge, scaled about the access point."""
        room = self._room
        starts, ends = edges[:, :2] - ap, edges[:, 2:4] - ap
        away = starts[:, 0] * ends[:, 1] - starts[:, 1] * ends[:, 0] < -1e-12
        edges, starts, ends = edges[away], starts[away], ends[away]
        rays = np.stack([ends, starts], axis=1)
        units = rays / np.linalg.norm(rays, axis=2, keepdims=True)
        # A full-height shadow ends beyond the room, bent in the middle in case it is very wide.
        middle = (units[:, 0] - units[:, 1])[:, ::-1] * [-1, 1]
        middle /= np.linalg.norm(middle, axis=1, keepdims=True)
        far = np.stack([units[:, 0], middle, units[:, 1]], axis=1) * 2 * room.span_m
        low = np.isfinite(edges[:, TOP])
        scale = (room.ap_height_m - room.client_height_m) / (room.ap_height_m - edges[low, TOP])
        far[low] = rays[low][:, [0, 1, 1]] * scale[:, None, None]
        rings = np.concatenate([edges[:, :4].reshape(-1, 2, 2), ap + far], axis=1)
        return polygons_of(shapely.polygons(rings))[0] if len(rings) else np.array([], object)
