"""Proving points hidden from a source without a ray each.

Upright rectangular walls are drawn into a table by bearing and distance: the slope below which
everything farther out is behind some wall. A wall counts in a sector only if it spans all of it,
so the table never hides a point that a ray would reach; what it cannot decide goes to Embree.
"""

from dataclasses import dataclass

import numpy as np

from meshplan.arrays import Bools, Floats, Ints
from meshplan.compute import kernel
from meshplan.rays.facets import Facets
from meshplan.rays.points import PointTree

_SECTORS, _RINGS = 1024, 32
_MARGIN_M = 0.02  # Far above Embree's rounding, so that near misses are left to Embree.
_TURNS = np.arange(_SECTORS + 1) % _SECTORS * 4 / _SECTORS
_EDGES = np.column_stack([np.abs(_TURNS - 2) - 1, np.abs((_TURNS + 3) % 4 - 2) - 1])
_EDGES /= np.linalg.norm(_EDGES, axis=1, keepdims=True)  # The directions between sectors.


@dataclass(frozen=True)
class Horizon:
    """Holds for points at or above `floor_m`, where no path can pass beneath its walls."""

    source: Floats
    floor_m: float
    ring_m: float
    slopes: Floats

    def undecided(self, points: Floats) -> Ints:
        """The rows of (n, 3) points that may be visible."""
        return _undecided(self.source, self.floor_m, self.ring_m, self.slopes, points)

    def hides(self, corners: Floats, facets: Ints) -> Bools:
        """Which of these facets are hidden everywhere at or above the floor."""
        return _hidden_facets(self.source, self.ring_m, self.slopes, corners, facets)


class Walls:
    def __init__(self, facets: Facets) -> None:
        order = np.argsort(facets.corners[:, :, 2], axis=1)
        corners = np.take_along_axis(facets.corners, order[..., None], axis=1)
        low, high = corners[:, :2, :2], corners[:, 2:, :2]
        upright = (low == high).all(axis=(1, 2)) | (low == high[:, ::-1]).all(axis=(1, 2))
        walls = np.column_stack([low.reshape(-1, 4), corners[:, 1:3, 2]])[upright]
        middles = np.column_stack([(walls[:, :2] + walls[:, 2:4]) / 2, np.zeros(len(walls))])
        self._middles = PointTree(middles)
        self._walls = walls[self._middles.order]  # Both ends, then bottom and top.

    def horizon(self, source: Floats, radius_m: float, floor_m: float) -> Horizon:
        floor_m = min(floor_m, float(source[2]))
        near = self._middles.within(source * (1, 1, 0), radius_m)
        ring_m = max(radius_m, 1.0) / _RINGS
        slopes = _draw(source, floor_m, ring_m, self._walls, near, _EDGES)
        return Horizon(source, floor_m, ring_m, slopes)


@kernel
def _turn(x: float, y: float) -> float:
    """A bearing in sectors, from 0 to `_SECTORS`: rises with the true angle, and needs no atan."""
    share = x / (abs(x) + abs(y) + 1e-300)
    return (1 - share if y >= 0 else 3 + share) * (_SECTORS / 4)


@kernel
def _draw(
    source: Floats, floor_m: float, ring_m: float, walls: Floats, near: Ints, edges: Floats
) -> Floats:
    slopes = np.full((_RINGS + 1, _SECTORS), -np.inf, np.float32)
    for wall in near:
        ax, ay = walls[wall, 0] - source[0], walls[wall, 1] - source[1]
        bx, by = walls[wall, 2] - source[0], walls[wall, 3] - source[1]
        cross = ax * by - ay * bx
        if cross < 0:
            ax, ay, bx, by, cross = bx, by, ax, ay, -cross
        dx, dy = bx - ax, by - ay
        if walls[wall, 4] > floor_m - _MARGIN_M or cross**2 <= _MARGIN_M**2 * (dx * dx + dy * dy):
            continue
        first, last = int(_turn(ax, ay) + 1e-6) + 1, int(_turn(bx, by) - 1e-6)
        last += _SECTORS * (last < first - _SECTORS // 4)
        rise = walls[wall, 5] - _MARGIN_M - source[2]
        before = cross / (edges[first % _SECTORS, 0] * dy - edges[first % _SECTORS, 1] * dx)
        for turn in range(first, last):
            sector = turn & (_SECTORS - 1)
            after = cross / (edges[sector + 1, 0] * dy - edges[sector + 1, 1] * dx)
            far = max(before, after)
            ring = int((far + _MARGIN_M) / ring_m) + 1
            if ring <= _RINGS:
                slope = rise / (far if rise > 0 else 0.9999 * min(before, after))
                slopes[ring, sector] = max(slopes[ring, sector], np.float32(slope))
            before = after
    for ring in range(1, _RINGS + 1):
        for sector in range(_SECTORS):
            slopes[ring, sector] = max(slopes[ring, sector], slopes[ring - 1, sector])
    return slopes


@kernel
def _undecided(
    source: Floats, floor_m: float, ring_m: float, slopes: Floats, points: Floats
) -> Ints:
    rows = np.empty(len(points), np.int64)
    count, per_m = 0, 1 / ring_m
    for row in range(len(points)):
        x, y, z = points[row, 0] - source[0], points[row, 1] - source[1], points[row, 2]
        distance = np.sqrt(x * x + y * y)
        slope = slopes[int(min(distance * per_m, _RINGS)), int(_turn(x, y)) & (_SECTORS - 1)]
        rows[count] = row
        count += (not z - source[2] < slope * distance) | (z < floor_m)
    return rows[:count]


@kernel
def _hidden_facets(
    source: Floats, ring_m: float, slopes: Floats, corners: Floats, facets: Ints
) -> Bools:
    hidden = np.zeros(len(facets), np.bool_)
    for place, facet in enumerate(facets):
        x0, y0 = corners[facet, 0, 0] - source[0], corners[facet, 0, 1] - source[1]
        start, length = _turn(x0, y0), np.sqrt(x0 * x0 + y0 * y0) + 1e-300
        left = right = far = 0.0
        near, rise = np.inf, -np.inf
        for corner in range(4):
            x, y = corners[facet, corner, 0] - source[0], corners[facet, corner, 1] - source[1]
            turn = (_turn(x, y) - start + 1.5 * _SECTORS) % _SECTORS - _SECTORS / 2
            left, right = min(left, turn), max(right, turn)
            near, far = min(near, (x * x0 + y * y0) / length), max(far, np.sqrt(x * x + y * y))
            rise = max(rise, corners[facet, corner, 2] - source[2])
        if near <= 0:
            continue
        ring, steepest = int(min(near / ring_m, _RINGS)), rise / (near if rise > 0 else far)
        hidden[place] = True
        for sector in range(int(start + left + _SECTORS), int(start + right + _SECTORS) + 1):
            if slopes[ring, sector & (_SECTORS - 1)] <= steepest:
                hidden[place] = False
                break
    return hidden
