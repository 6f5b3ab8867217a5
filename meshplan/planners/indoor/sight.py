"""Which ceiling positions see the whole of a point, segment or triangle at client height.

A place `a` is hidden from `q` by the point `p` of an obstacle's edge if a = p + s·(p − q) with
s ≥ (ap height − top) / (top − client height). Over a convex set of q and an edge of p these
places form one convex set, so a few half-planes describe it exactly. Embree cannot stand in here:
it tests single rays in float32, and the last shadows of a plan are far thinner than its error.

The kernels use scalar loops only, since array expressions take numba seconds each to compile.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.core.shapes import Shapes
from meshplan.planners.indoor.room import FIXED, REALISATION, TOP, Room, grid_points

Bits = NDArray[np.uint64]  # One row to a demand, one bit to a site.

_TOUCH_M = 1e-9
_MOST_PLANES = 20
_RING_POINTS = 20
_BATCH = 512
_BIT = np.uint64(1) << np.arange(64, dtype=np.uint64)
_MOST_CROSSED = 120


@dataclass(frozen=True, eq=False)
class Sites:
    """Candidate positions. Each 64 in a row share a word of bits, and had best be neighbours."""

    points: Floats

    @classmethod
    def over(cls, room: Room, step_m: float) -> Self:
        """The grid's cells, and points along the walls and in their corners."""
        cells = grid_points(room.outline, step_m, room.mountable)
        rim = shapely.get_coordinates(shapely.segmentize(room.mountable.boundary, 2 * step_m))
        points = np.unique(np.vstack([cells, rim]).round(9), axis=0)
        return cls(points[KDTree(points).indices])

    def plus(self, points: Floats) -> Self:
        return type(self)(np.vstack([self.points, points]))

    @cached_property
    def _boxes(self) -> Floats:
        starts = np.arange(0, len(self.points), 64)
        return np.hstack([f.reduceat(self.points, starts) for f in (np.minimum, np.maximum)])

    def seeing(self, room: Room, corners: Floats, heights_m: Floats, realisations: Ints) -> Bits:
        """For (n, k, 2) corners of convex shapes, k ≤ 3: the sites that see all of each."""
        if len(room.compartments) < 2:
            return self._past(room.edges, room, corners, heights_m, realisations)
        # Room by room, or the work would grow with the cube of their number.
        bits = np.zeros((len(corners), len(self._boxes)), np.uint64)
        middles, left = corners.mean(axis=1), np.ones(len(corners), np.bool_)
        for space, edges in room.compartments:
            low, high = np.reshape(space.bounds, (2, 2))
            rows = np.flatnonzero(left & (middles[:, 0] >= low[0]) & (middles[:, 0] <= high[0]))
            rows = rows[shapely.intersects_xy(space, middles[rows])]
            left[rows] = False
            near = (self._boxes[:, :2] <= high).all(axis=1) & (self._boxes[:, 2:] >= low).all(
                axis=1
            )
            if len(rows) and near.any():
                own = Sites(self.points[near.repeat(64)[: len(self.points)]])
                seen = own._past(edges, room, corners[rows], heights_m[rows], realisations[rows])
                bits[np.ix_(rows, near)] = seen & packed(
                    shapely.intersects_xy(space, own.points)[None]
                )
        bits[left] = self._past(
            room.edges, room, corners[left], heights_m[left], realisations[left]
        )
        return bits

    def _past(
        self, edges: Floats, room: Room, corners: Floats, heights_m: Floats, realisations: Ints
    ) -> Bits:
        bits, boxes = np.zeros((len(corners), len(self._boxes)), np.uint64), self._boxes
        corners, (xs, ys) = np.ascontiguousarray(corners), np.array(self.points.T, float, order="C")
        reach_m, ap_m = room.range_m * (1 + 1e-9), float(room.ap_height_m)

        def fill(start: int) -> None:
            part = slice(start, start + _BATCH)
            shapes = corners[part], heights_m[part], realisations[part]
            _mark_seeing(*shapes, edges, ap_m, reach_m, xs, ys, boxes, bits[part])

        if len(corners) > _BATCH:
            list(on_all_cores(fill, range(0, len(corners), _BATCH)))
        else:
            fill(0)
        return bits

    def unpacked(self, bits: Bits) -> Bools:
        octets = np.ascontiguousarray(bits).view(np.uint8)
        return np.unpackbits(octets, -1, len(self.points), "little").view(np.bool_)


def in_line_with_walls(room: Room) -> Floats:
    """Where the lines of two edges cross. Only a place on both may see along both."""
    starts, sides = room.edges[:, :2], room.edges[:, 2:4] - room.edges[:, :2]
    if len(starts) > _MOST_CROSSED:
        return np.empty((0, 2))
    normals = sides[:, ::-1] * [-1, 1]
    with np.errstate(all="ignore"):
        along = ((starts * normals).sum(axis=1) - starts @ normals.T) / (sides @ normals.T)
        points = (starts[:, None] + along[..., None] * sides[:, None]).reshape(-1, 2)
    points = np.unique(points[np.isfinite(points).all(axis=1)].round(10), axis=0)
    return room.onto_ceiling(points[shapely.dwithin(room.mountable, shapely.points(points), 1e-6)])


def packed(flags: Bools) -> Bits:
    padded = np.zeros((len(flags), -(-flags.shape[1] // 64) * 64), np.bool_)
    padded[:, : flags.shape[1]] = flags
    return np.packbits(padded, axis=1, bitorder="little").view(np.uint64)


def reached(bits: Bits) -> Bools:
    """Which demands any site sees."""
    return np.asarray(bits.any(axis=1))


def column(bits: Bits, site: int) -> Bools:
    """Which demands one site sees."""
    return np.asarray(bits[:, site // 64] >> np.uint64(site % 64) & np.uint64(1), np.bool_)


def hiding_places(
    room: Room, corners: Floats, height_m: float, edges: Floats, box: Floats
) -> Shapes:
    """Convex polygons within a box: the places from which these edges hide part of a shape."""
    corners = np.ascontiguousarray(corners)
    rings = np.empty((len(corners) * len(edges), _RING_POINTS, 2))
    count = _clip_hidden(corners, float(height_m), edges, float(room.ap_height_m), box, rings)
    # Taking the hull drops repeated points, and any dent that rounding has left.
    hulls = shapely.convex_hull(shapely.linestrings(rings[:count]))
    return hulls[shapely.area(hulls) > 0]


@kernel
def _half_planes(shape: Floats, height_m: float, edge: Floats, ap_m: float, planes: Floats) -> int:
    """Fill rows (x, y, limit), all of which a hidden place is under. −1 if nothing is hidden."""
    x0, y0, x1, y1, top_m = edge[0], edge[1], edge[2], edge[3], edge[TOP]
    size, ahead = len(shape), -np.inf
    for q in range(size):
        ahead = max(ahead, (x1 - x0) * (shape[q, 1] - y0) - (y1 - y0) * (shape[q, 0] - x0))
    if top_m <= height_m or ahead <= _TOUCH_M * (abs(x1 - x0) + abs(y1 - y0)):
        return -1  # A ray meets an edge that faces it first.
    stretch = 0.0 if top_m >= ap_m else (ap_m - top_m) / (top_m - height_m)
    count = 0
    for line in range(3 * size + 1):
        q, kind = line // 3, line % 3
        if q == size:
            dx, dy = x1 - x0, y1 - y0
        elif kind == 2:
            dx, dy = shape[q, 0] - shape[q - 1, 0], shape[q, 1] - shape[q - 1, 1]
        else:
            dx, dy = edge[2 * kind] - shape[q, 0], edge[2 * kind + 1] - shape[q, 1]
        length = math.sqrt(dx * dx + dy * dy)
        if length <= _TOUCH_M:
            continue
        for sign in (-1.0, 1.0):
            nx, ny = -sign * dy / length, sign * dx / length
            far, near = max(nx * x0 + ny * y0, nx * x1 + ny * y1), np.inf
            for other in range(size):
                near = min(near, nx * shape[other, 0] + ny * shape[other, 1])
            if far - near <= _TOUCH_M:
                planes[count, 0], planes[count, 1] = nx, ny
                planes[count, 2] = far + stretch * min(far - near, 0.0) + _TOUCH_M
                count += 1
    return count


@kernel
def _in_range(
    shape: Floats, reach_m: float, xs: Floats, ys: Floats, place: int, boxes: Floats
) -> np.uint64:
    count, first = min(64, len(xs) - 64 * place), np.uint64(64 * place)
    west, south, east, north = boxes[place, 0], boxes[place, 1], boxes[place, 2], boxes[place, 3]
    word = ~np.uint64(0) >> np.uint64(64 - count)
    for q in range(len(shape)):
        x, y = shape[q, 0], shape[q, 1]
        if max(x - west, east - x) ** 2 + max(y - south, north - y) ** 2 <= reach_m**2:
            continue
        if max(west - x, x - east, south - y, y - north) > reach_m:
            return np.uint64(0)
        near = np.uint64(0)
        for bit in range(count):
            site = first + np.uint64(bit)
            close = (xs[site] - x) ** 2 + (ys[site] - y) ** 2 <= reach_m**2
            near |= np.uint64(close) << np.uint64(bit)
        word &= near
    return word


@kernel
def _mark_seeing(
    corners: Floats,
    heights_m: Floats,
    realisations: Ints,
    edges: Floats,
    ap_m: float,
    reach_m: float,
    xs: Floats,
    ys: Floats,
    boxes: Floats,
    bits: Bits,
) -> None:
    planes, open_words = np.empty((_MOST_PLANES, 3)), np.empty(len(boxes), np.int64)
    for row in range(len(corners)):
        shape, left = corners[row], 0
        for word in range(len(boxes)):
            bits[row, word] = _in_range(shape, reach_m, xs, ys, word, boxes)
            open_words[left] = word
            left += 1 if bits[row, word] else 0
        for number in range(len(edges) if left else 0):
            stands_in = edges[number, REALISATION]
            if stands_in != FIXED and stands_in != realisations[row]:
                continue
            count = _half_planes(shape, heights_m[row], edges[number], ap_m, planes)
            for place in range(left if count >= 0 else 0):
                word = open_words[place]
                hidden = bits[row, word]
                # Most words lie wholly to one side of a plane, which their box shows.
                for plane in range(count):
                    nx, ny = planes[plane, 0], planes[plane, 1]
                    low = min(nx * boxes[word, 0], nx * boxes[word, 2])
                    if low + min(ny * boxes[word, 1], ny * boxes[word, 3]) > planes[plane, 2]:
                        hidden = np.uint64(0)
                        break
                for plane in range(count if hidden else 0):
                    nx, ny, limit = planes[plane, 0], planes[plane, 1], planes[plane, 2]
                    high = max(nx * boxes[word, 0], nx * boxes[word, 2])
                    if high + max(ny * boxes[word, 1], ny * boxes[word, 3]) > limit:
                        under, first = np.uint64(0), np.uint64(64 * word)
                        for bit in range(min(64, len(xs) - 64 * word)):
                            site = first + np.uint64(bit)
                            is_under = nx * xs[site] + ny * ys[site] <= limit
                            under |= np.uint64(is_under) << np.uint64(bit)
                        hidden &= under
                bits[row, word] &= ~hidden


@kernel
def _clip_hidden(
    corners: Floats, height_m: float, edges: Floats, ap_m: float, box: Floats, rings: Floats
) -> int:
    """Cut the box by each shape and edge's half-planes. Short rings repeat their last point."""
    planes, kept = np.empty((_MOST_PLANES, 3)), np.empty((_RING_POINTS + 2, 2))
    found = 0
    for pair in range(len(corners) * len(edges)):
        shape, edge, ring = corners[pair // len(edges)], edges[pair % len(edges)], rings[found]
        count, size = _half_planes(shape, height_m, edge, ap_m, planes), 4
        for n in range(4):
            ring[n, 0], ring[n, 1] = box[2 if 0 < n < 3 else 0], box[3 if n > 1 else 1]
        for plane in range(count):
            nx, ny, limit, left = planes[plane, 0], planes[plane, 1], planes[plane, 2], 0
            for n in range(size):
                before = (n + size - 1) % size
                ax, ay, bx, by = ring[before, 0], ring[before, 1], ring[n, 0], ring[n, 1]
                a, b = nx * ax + ny * ay - limit, nx * bx + ny * by - limit
                if (a < -1e-12) != (b < -1e-12) and left < _RING_POINTS:
                    share = min(max(a / (a - b), 0.0), 1.0)
                    kept[left, 0], kept[left, 1] = ax + (bx - ax) * share, ay + (by - ay) * share
                    left += 1
                if b < -1e-12 and left < _RING_POINTS:
                    kept[left, 0], kept[left, 1] = bx, by
                    left += 1
            size = left
            for n in range(size):
                ring[n, 0], ring[n, 1] = kept[n, 0], kept[n, 1]
        if count >= 0 and size >= 3:
            for n in range(size, _RING_POINTS):
                ring[n, 0], ring[n, 1] = ring[size - 1, 0], ring[size - 1, 1]
            found += 1
    return found


def tally(bits: Bits, rows: Ints, weights: Floats, groups: Ints, group_count: int) -> Floats:
    """For each group and site, the weight of these rows that the site sees."""
    sums = np.zeros((group_count, bits.shape[1], 64))
    _tally(bits, rows, weights, groups, sums)
    return sums.reshape(group_count, -1)


@kernel
def _tally(bits: Bits, rows: Ints, weights: Floats, groups: Ints, sums: Floats) -> None:
    for row in rows:
        group, weight = groups[row], weights[row]
        for place in range(bits.shape[1]):
            word = bits[row, place]
            for bit in range(64 if word else 0):
                sums[group, place, bit] += weight if word & _BIT[bit] else 0.0
