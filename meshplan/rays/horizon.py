"""Proving points hidden from a source without a ray each.

Upright rectangular walls are drawn into a table by bearing and distance: the slope below which
everything farther out is behind some wall. A wall counts in a sector only if it spans all of it,
so the table never hides a point that a ray would reach; what it cannot decide goes to Embree.
"""

from dataclasses import dataclass

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import inlined, kernel
from meshplan.rays.facets import Facets
from meshplan.rays.points import (
    ANY_WAY,
    LEAF,
    PointTree,
    after_subtree,
    box_meets_ball,
    points_within,
)

_SECTORS, _RINGS = 1024, 32
_LEAST_MARGIN_M = 0.02  # Far above Embree's rounding, so that near misses are left to Embree.
_BLOCK_LEAVES = 4  # Larger blocks are seldom hidden whole.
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

    def undecided_within(
        self, tree: PointTree, radius_m: float, facing: Floats | None
    ) -> tuple[Ints, Floats]:
        """The same among `tree.within`, as places and points. Hidden blocks are passed over."""
        return _undecided_within(
            self.source, self.floor_m, self.ring_m, self.slopes, tree.points, tree.boxes,
            float(radius_m), ANY_WAY if facing is None else facing,
        )  # fmt: skip


NO_HORIZON = Horizon(ANY_WAY, np.inf, 1.0, np.empty((0, _SECTORS), np.float32))


def upright_walls(facets: Facets) -> tuple[Ints, Floats]:
    """Their rows among the facets, and for each: both ends, bottom and top.

    From the first end to the second, the wall's front is on the right.
    """
    rows = np.flatnonzero(np.abs(facets.normals[:, 2]) < 1e-9)
    order = np.argsort(facets.corners[rows, :, 2], axis=1)
    corners = np.take_along_axis(facets.corners[rows], order[..., None], axis=1)
    low, high = corners[:, :2, :2], corners[:, 2:, :2]
    upright = (low == high).all(axis=(1, 2)) | (low == high[:, ::-1]).all(axis=(1, 2))
    (dx, dy), (nx, ny) = (low[:, 1] - low[:, 0]).T, facets.normals[rows, :2].T
    ends = np.where((dy * nx - dx * ny > 0)[:, None, None], low, low[:, ::-1])
    return rows[upright], np.column_stack([ends.reshape(-1, 4), corners[:, 1:3, 2]])[upright]


class Walls:
    def __init__(self, facets: Facets, trim_m: float) -> None:
        rows, walls = upright_walls(facets)
        middles = np.column_stack([(walls[:, :2] + walls[:, 2:4]) / 2, np.zeros(len(walls))])
        self._middles = PointTree(middles)
        self._walls = walls[self._middles.order]
        self._footed = facets.footed[rows][self._middles.order]
        self._solid, self._margin_m = facets.solid, max(_LEAST_MARGIN_M, 2 * trim_m)

    def horizon(self, source: Floats, radius_m: float, floor_m: float, grounded: bool) -> Horizon:
        """If the source is above the terrain, it is `grounded`: no path passes under a foot."""
        floor_m = min(floor_m, float(source[2]))
        ring_m = max(radius_m, 1.0) / _RINGS
        slopes = _draw(
            source, floor_m, ring_m, self._margin_m, grounded, self._solid,
            self._walls, self._footed, self._middles.points, self._middles.boxes, _EDGES,
        )  # fmt: skip
        return Horizon(source, floor_m, ring_m, slopes)


@inlined
def _turn(x: float, y: float) -> float:
    """A bearing in sectors, from 0 to `_SECTORS`: rises with the true angle, and needs no atan."""
    share = x / (abs(x) + abs(y) + 1e-300)
    return (1 - share if y >= 0 else 3 + share) * (_SECTORS / 4)


@kernel
def _draw(
    source: Floats,
    floor_m: float,
    ring_m: float,
    margin_m: float,
    grounded: bool,
    solid: bool,
    walls: Floats,
    footed: Bools,
    middles: Floats,
    boxes: Floats,
    edges: Floats,
) -> Floats:
    slopes = np.full((_RINGS + 1, _SECTORS), -np.inf, np.float32)
    foot, per_m = source.copy(), 1 / ring_m
    foot[2] = 0.0
    for wall in points_within(middles, boxes, foot, ring_m * _RINGS, np.zeros(3)):
        ax, ay = walls[wall, 0] - source[0], walls[wall, 1] - source[1]
        bx, by = walls[wall, 2] - source[0], walls[wall, 3] - source[1]
        cross, rise = ax * by - ay * bx, walls[wall, 5] - margin_m - source[2]
        # A prism's shadow is cast by its near walls from below, and by its far walls from above.
        if solid and (cross > 0) == (rise > 0):
            continue
        if cross < 0:
            ax, ay, bx, by, cross = bx, by, ax, ay, -cross
        dx, dy = bx - ax, by - ay
        raised = walls[wall, 4] > floor_m - margin_m and not (grounded and footed[wall])
        if raised or cross**2 <= margin_m**2 * (dx * dx + dy * dy):
            continue
        first, last = int(_turn(ax, ay) + 1e-6) + 1, int(_turn(bx, by) - 1e-6)
        last += _SECTORS * (last < first - _SECTORS // 4)
        # Nearness is 1/distance, which is linear in the direction.
        x, y = dy / cross, dx / cross
        before = edges[first % _SECTORS, 0] * x - edges[first % _SECTORS, 1] * y
        for turn in range(first, last):
            sector = np.uint64(turn & (_SECTORS - 1))
            after = edges[sector + np.uint64(1), 0] * x - edges[sector + np.uint64(1), 1] * y
            least = min(before, after)
            ring = (1 / least + margin_m) * per_m + 1
            if 0 < ring < _RINGS + 1:
                slope = rise * (least if rise > 0 else 1.0001 * max(before, after))
                row = np.uint64(ring)
                slopes[row, sector] = max(slopes[row, sector], np.float32(slope))
            before = after
    for band in range(1, _RINGS + 1):
        inner, outer = slopes[band - 1], slopes[band]
        for turn in range(_SECTORS):
            outer[turn] = inner[turn] if inner[turn] > outer[turn] else outer[turn]
    return slopes


@inlined
def _is_hidden(slopes: Floats, per_m: float, x: float, y: float, rise: float) -> bool:
    distance = np.sqrt(x * x + y * y)
    ring, sector = np.uint64(min(distance * per_m, _RINGS)), int(_turn(x, y)) & (_SECTORS - 1)
    return bool(rise < slopes[ring, np.uint64(sector)] * distance)


@kernel
def _undecided(
    source: Floats, floor_m: float, ring_m: float, slopes: Floats, points: Floats
) -> Ints:
    rows = np.empty(len(points), np.int64)
    count, per_m = 0, 1 / ring_m
    for row in range(len(points)):
        x, y, z = points[row, 0] - source[0], points[row, 1] - source[1], points[row, 2]
        rows[count] = row
        count += (not _is_hidden(slopes, per_m, x, y, z - source[2])) | (z < floor_m)
    return rows[:count]


@kernel
def _undecided_within(
    source: Floats,
    floor_m: float,
    ring_m: float,
    slopes: Floats,
    points: Floats,
    boxes: Floats,
    radius_m: float,
    facing: Floats,
) -> tuple[Ints, Floats]:
    leaves, per_m = len(boxes) // 2, 1 / ring_m
    sx, sy, sz, fx, fy, fz = source[0], source[1], source[2], facing[0], facing[1], facing[2]
    hit = np.empty(leaves, np.int64)
    hits, node = 0, 1
    while True:
        west, east = boxes[node, 0] - sx, boxes[node, 3] - sx
        south, north = boxes[node, 1] - sy, boxes[node, 4] - sy
        low, high = boxes[node, 2] - sz, boxes[node, 5] - sz
        ahead = max(fx * west, fx * east) + max(fy * south, fy * north) + max(fz * low, fz * high)
        open_ = ahead >= 0 and box_meets_ball(boxes, node, source, radius_m)
        if open_ and node * _BLOCK_LEAVES >= leaves and boxes[node, 2] >= floor_m:
            open_ = not _hides_box(slopes, per_m, west, south, east, north, high)
        if open_:
            if node < leaves:
                node *= 2
                continue
            hit[hits] = node - leaves
            hits += 1
        node = after_subtree(node)
        if node == 1:
            break
    places, found = np.empty(hits * LEAF, np.int64), np.empty((hits * LEAF, 3))
    count = 0
    for leaf in hit[:hits]:
        for place in range(leaf * LEAF, min((leaf + 1) * LEAF, len(points))):
            px, py, pz = points[place, 0], points[place, 1], points[place, 2]
            x, y, z = px - sx, py - sy, pz - sz
            places[count], found[count, 0], found[count, 1], found[count, 2] = place, px, py, pz
            count += (
                (x * x + y * y + z * z <= radius_m**2)
                & (x * fx + y * fy + z * fz >= 0)
                & ((not _is_hidden(slopes, per_m, x, y, z)) | (pz < floor_m))
            )
    return places[:count], found[:count]


@inlined
def _hides_box(
    slopes: Floats, per_m: float, west: float, south: float, east: float, north: float, rise: float
) -> bool:
    """Whether all of a box, placed from the source, is hidden up to `rise`."""
    x, y = max(west, -east, 0.0), max(south, -north, 0.0)
    if x == 0 and y == 0:
        return False
    # The corners at which the box begins and ends, going anticlockwise.
    left, right, below, above = east < 0, west > 0, north < 0, south > 0
    first = _turn(
        east if above or (left and not below) else west,
        south if right or (above and not left) else north,
    )
    last = _turn(
        west if above or (right and not below) else east,
        north if right or (below and not left) else south,
    )
    far = np.sqrt(max(-west, east) ** 2 + max(-south, north) ** 2)
    return _hides_span(slopes, per_m, first, last, np.sqrt(x * x + y * y), far, rise)


@inlined
def hides_facet(
    source: Floats, ring_m: float, slopes: Floats, corners: Floats, facet: int, top_m: float
) -> bool:
    """Whether a facet is hidden everywhere from the horizon's floor up to `top_m`."""
    x0, y0 = corners[facet, 0, 0] - source[0], corners[facet, 0, 1] - source[1]
    per_length = 1 / (np.sqrt(x0 * x0 + y0 * y0) + 1e-300)
    ax, ay, bx, by, near, far = x0, y0, x0, y0, np.inf, 0.0
    for corner in range(4):
        x, y = corners[facet, corner, 0] - source[0], corners[facet, corner, 1] - source[1]
        near, far = min(near, (x * x0 + y * y0) * per_length), max(far, x * x + y * y)
        if ax * y - ay * x < 0:
            ax, ay = x, y
        if bx * y - by * x > 0:
            bx, by = x, y
    return near > 0 and _hides_span(
        slopes, 1 / ring_m, _turn(ax, ay), _turn(bx, by), near, np.sqrt(far), top_m - source[2]
    )


@inlined
def _hides_span(
    slopes: Floats, per_m: float, first: float, last: float, near: float, far: float, rise: float
) -> bool:
    ring, steepest = np.uint64(min(near * per_m, _RINGS)), rise / (near if rise > 0 else far)
    start, end = int(first + _SECTORS - 1e-6), int(last + _SECTORS + 1e-6)
    for sector in range(start, end + _SECTORS * (end < start) + 1):
        if slopes[ring, np.uint64(sector & (_SECTORS - 1))] <= steepest:
            return False
    return True
