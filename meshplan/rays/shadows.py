"""The shadows that upright walls cast from a point, on sixteen boxes or targets at a time.

A target is hidden only if its ray meets a wall well inside the edges, and clear only if it misses
every wall by as much. The rest are in doubt, and so is a ray that passes beneath a wall.

A ray through a prism enters by a near wall if it starts below the roof, and else leaves by a far
wall, unless it passes beneath one of those or has an end under the roof. So half the walls do.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import inlined, internal
from meshplan.rays.boxes import (
    ANY_RANGE_M,
    Box,
    Nearby,
    Point,
    box_from,
    boxes_around,
    boxes_from,
    in_ball,
    lanes_below,
)
from meshplan.rays.facets import Facets
from meshplan.rays.fans import Targets
from meshplan.rays.lanes import LANES, ZERO, Lanes, as_table, least, load, most, one, pick
from meshplan.rays.points import hilbert_order

# The fields of a wall: its ends, with its front on the right; its normal; its bottom and its top.
# A shadow is a wall as placed from an apex, facing away, and has its plane's distance too.
AX, AY, BX, BY, NX, NY, LOW, HIGH, DISTANCE = range(9)
_RECENT = 4
_SEAM_M = 2e-4  # Shadows that are this near each other leave no gap.
Wedge = tuple[float, float, float, float]  # The inward unit normals of its sides, or zeros.
# An upright rectangle that rays pass through, as placed from their apex: its ends, anticlockwise,
# its bottom and its top. Last is a height that no path goes below.
Window = tuple[float, float, float, float, float, float, float]
Front = tuple[float, float, float]  # Where x·a + y·b + c is positive.


class Walls(NamedTuple):
    table: Floats
    boxes: Floats
    solid: bool

    @classmethod
    def of(cls, facets: Facets) -> "Walls":
        rows, spans = upright_spans(facets)
        if not facets.solid:  # Any upright facet of a prism spans a whole wall.
            corners = facets.corners[rows]
            whole = np.ones(len(rows), np.bool_)
            for end in (spans[:, :2], spans[:, 2:4]):
                for height_m in spans[:, 4:].T:
                    corner = np.column_stack([end, height_m])[:, None]
                    whole &= (corners == corner).all(axis=2).any(axis=1)
            rows, spans = rows[whole], spans[whole]
        order = hilbert_order((spans[:, :2] + spans[:, 2:4]) / 2)
        spans, normals = spans[order], facets.normals[rows[order], :2]
        ends, any_m = (spans[:, :2], spans[:, 2:4]), np.full((len(spans), 1), ANY_RANGE_M)
        lows, highs = np.hstack([np.minimum(*ends), -any_m]), np.hstack([np.maximum(*ends), any_m])
        table = as_table(np.hstack([*ends, normals, spans[:, 4:]]))
        return cls(table, boxes_around(lows, highs, LANES), facets.solid)


def upright_spans(facets: Facets) -> tuple[Ints, Floats]:
    """The upright facets' rows, and the rectangle around each: both ends, bottom and top."""
    rows = np.flatnonzero(np.abs(facets.normals[:, 2]) < 1e-9)
    corners, normals = facets.corners[rows], facets.normals[rows]
    along = corners[..., 1] * normals[:, :1] - corners[..., 0] * normals[:, 1:2]
    each, heights_m = np.arange(len(rows)), corners[..., 2].T.copy()
    first, last = corners[each, along.argmin(axis=1), :2], corners[each, along.argmax(axis=1), :2]
    return rows, np.column_stack([first, last, heights_m.min(axis=0), heights_m.max(axis=0)])


class Shadows(NamedTuple):
    """Room to work in.

    Attributes:
        table: the shadows of a path's two legs.
        notes, spans: a row for each of those.
        leaves: masks for one group: the targets that are not hidden, and those in doubt.
        recent: shadows that hid leaves of the last groups, and so are tried first on the next.
    """

    table: Floats
    notes: Ints
    spans: Floats
    leaves: Ints
    recent: Ints

    @classmethod
    def room_for(cls, walls: Walls) -> "Shadows":
        rows = 2 * len(walls.table)
        return cls(
            np.empty((rows, DISTANCE + 1, LANES), np.float32),
            np.empty((rows * LANES, 2), np.int64),
            np.empty((rows * LANES, 3), np.float32),
            np.empty((2, LANES), np.int64),
            np.zeros(_RECENT, np.int64),
        )


@internal
def cast(
    walls: Walls,
    nearby: Nearby,
    nearby_count: int,
    apex: Point,
    radius_m: float,
    wedge: Wedge,
    front: Front,
    margin_m: float,
    shadows: Floats,
    count: int,
) -> tuple[int, bool]:
    """Add the shadows of the nearby walls that are in a wedge, cut off at the back of `front`.

    Returns the new count, and whether the apex is on a wall, which then casts no shadow.
    """
    table, (lx, ly, rx, ry), (fx, fy, offset_m), on_a_wall = walls.table, wedge, front, False
    for row in range((nearby_count + LANES - 1) >> 4):
        x, y, z, wide, deep, high = boxes_from(apex, nearby.boxes, row)
        left = x * lx + y * ly + wide * abs(lx) + deep * abs(ly)
        right = x * rx + y * ry + wide * abs(rx) + deep * abs(ry)
        before = x * fx + y * fy + wide * abs(fx) + deep * abs(fy) + offset_m
        leaves = (least(least(left, right), before) > -margin_m) & lanes_below(nearby_count, row)
        leaves &= in_ball((x, y, z, wide, deep, high), radius_m)
        while leaves:
            leaf = nearby.numbers[row * LANES + trailing_zeros(leaves)]
            leaves &= leaves - 1
            ax, ay = load(table, leaf, AX) - apex[0], load(table, leaf, AY) - apex[1]
            bx, by = load(table, leaf, BX) - apex[0], load(table, leaf, BY) - apex[1]
            nx, ny = load(table, leaf, NX), load(table, leaf, NY)
            distance, top = ax * nx + ay * ny, load(table, leaf, HIGH) - apex[2]
            used = abs(distance) > margin_m
            if used != 0xFFFF:
                along = least(ax * ny - ay * nx, by * nx - bx * ny)
                inside = least(along, least(top, apex[2] - load(table, leaf, LOW))) > -margin_m
                on_a_wall |= inside & ~used & (abs(nx) + abs(ny) > 0.0) != 0
            if walls.solid:
                used &= (distance > 0.0) ^ (top > 0.0)
            left = most(ax * lx + ay * ly, bx * lx + by * ly)
            right = most(ax * rx + ay * ry, bx * rx + by * ry)
            a_before, b_before = ax * fx + ay * fy + offset_m, bx * fx + by * fy + offset_m
            used &= least(least(left, right) + margin_m, most(a_before, b_before)) > 0.0
            while used:
                lane = trailing_zeros(used)
                used &= used - 1
                x0, y0 = table[leaf, AX, lane] - apex[0], table[leaf, AY, lane] - apex[1]
                x1, y1 = table[leaf, BX, lane] - apex[0], table[leaf, BY, lane] - apex[1]
                first, last = x0 * fx + y0 * fy + offset_m, x1 * fx + y1 * fy + offset_m
                if first * last < 0:
                    share = first / (first - last)
                    cut = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
                    x0, y0, x1, y1 = (cut[0], cut[1], x1, y1) if first < 0 else (x0, y0, *cut)
                normal_x, normal_y = table[leaf, NX, lane], table[leaf, NY, lane]
                plane_m = x0 * normal_x + y0 * normal_y
                turned, at, to = 2 * (plane_m < 0), count >> 4, count & 15
                shadows[at, AX + turned, to], shadows[at, AY + turned, to] = x0, y0
                shadows[at, BX - turned, to], shadows[at, BY - turned, to] = x1, y1
                shadows[at, NX, to] = normal_x * (1 - turned)
                shadows[at, NY, to] = normal_y * (1 - turned)
                shadows[at, LOW, to] = table[leaf, LOW, lane] - apex[2]
                shadows[at, HIGH, to] = table[leaf, HIGH, lane] - apex[2]
                shadows[at, DISTANCE, to] = abs(plane_m)
                count += 1
    return count, on_a_wall


@inlined
def mirror_shadows(table: Floats, count: int, nx: float, ny: float) -> None:
    """Turn a source's shadows into those of its image in an upright plane with this normal."""
    for shadow in range(count):
        at, to = shadow >> 4, shadow & 15
        ax, ay, bx, by = table[at, AX, to], table[at, AY, to], table[at, BX, to], table[at, BY, to]
        x, y = table[at, NX, to], table[at, NY, to]
        a, b, n = 2 * (ax * nx + ay * ny), 2 * (bx * nx + by * ny), 2 * (x * nx + y * ny)
        table[at, AX, to], table[at, AY, to] = bx - b * nx, by - b * ny
        table[at, BX, to], table[at, BY, to] = ax - a * nx, ay - a * ny
        table[at, NX, to], table[at, NY, to] = x - n * nx, y - n * ny


@inlined
def _sixteen(table: Floats, row: int) -> tuple[Lanes, ...]:
    return (
        load(table, row, AX), load(table, row, AY), load(table, row, BX), load(table, row, BY),
        load(table, row, NX), load(table, row, NY), load(table, row, LOW), load(table, row, HIGH),
        load(table, row, DISTANCE),
    )  # fmt: skip


@inlined
def _single(table: Floats, number: int) -> tuple[Lanes, ...]:
    return (
        one(table, number, AX), one(table, number, AY), one(table, number, BX),
        one(table, number, BY), one(table, number, NX), one(table, number, NY),
        one(table, number, LOW), one(table, number, HIGH), one(table, number, DISTANCE),
    )  # fmt: skip


@inlined
def _on_boxes(shadow: tuple[Lanes, ...], box: Box, margin_m: float) -> tuple[int, int]:
    """The lanes where the shadow may touch the box, and where it hides all of it."""
    ax, ay, bx, by, nx, ny, low, high, distance = shadow
    x, y, z, wide, deep, tall = box
    aside = (abs(x) + abs(y) + wide + deep) * margin_m
    left, left_by = ax * y - ay * x, abs(ax) * deep + abs(ay) * wide + aside
    right, right_by = by * x - bx * y, abs(bx) * deep + abs(by) * wide + aside
    depth, depth_by = nx * x + ny * y, abs(nx) * wide + abs(ny) * deep
    behind, behind_by = depth - distance, depth_by + margin_m
    height, height_by = z * distance, tall * distance + (abs(depth) + depth_by) * margin_m
    under, under_by = high * depth - height, abs(high) * depth_by + height_by
    over = height - low * depth - abs(low) * depth_by - height_by
    touches = least(
        least(left + left_by, right + right_by), least(behind + behind_by, under + under_by)
    )
    hides = least(
        least(left - left_by, right - right_by), least(behind - behind_by, under - under_by)
    )
    return ~(touches < 0.0) & 0xFFFF, least(hides, over) > 0.0


@inlined
def _on_points(
    shadow: tuple[Lanes, ...], x: Lanes, y: Lanes, z: Lanes, margin_m: float
) -> tuple[int, int]:
    """The same for boxes of no size."""
    ax, ay, bx, by, nx, ny, low, high, distance = shadow
    aside, between = (abs(x) + abs(y)) * margin_m, least(ax * y - ay * x, by * x - bx * y)
    depth, height = nx * x + ny * y, z * distance
    behind, under, height_by = depth - distance, high * depth - height, abs(depth) * margin_m
    touches = least(between + aside, least(behind + margin_m, under + height_by))
    hides = least(between - aside, behind - margin_m)
    hides = least(hides, least(under, height - low * depth) - height_by)
    return ~(touches < 0.0) & 0xFFFF, hides > 0.0


@internal
def shade(
    shadows: Shadows,
    count: int,
    apex: Point,
    margin_m: float,
    targets: Targets,
    group: int,
    live: int,
) -> int:
    """Shade a group's `live` leaves in `shadows.leaves`. Returns those with a target left."""
    table, notes, leaves, noted = shadows.table, shadows.notes, shadows.leaves, 0
    whole = box_from(apex, targets.group_boxes, group)
    parts = boxes_from(apex, targets.leaf_boxes, group)
    recent, turn = shadows.recent, 0
    for slot in range(_RECENT * (count > 2 * LANES)):
        if recent[slot] < count:
            hidden = live & _on_boxes(_single(table, recent[slot]), parts, margin_m)[1]
            if hidden:
                recent[turn], recent[slot] = recent[slot], recent[turn]
                live, turn = live ^ hidden, turn + 1
                if not live:
                    return 0
    east, north, wide, deep = whole[0], whole[1], whole[3], whole[4]
    aside = (abs(east) + abs(north) + wide + deep + 1.0) * -margin_m
    for row in range((count + LANES - 1) >> 4):
        left = load(table, row, AX) * north - load(table, row, AY) * east
        left = left + abs(load(table, row, AX)) * deep + abs(load(table, row, AY)) * wide
        right = load(table, row, BY) * east - load(table, row, BX) * north
        right = right + abs(load(table, row, BX)) * deep + abs(load(table, row, BY)) * wide
        touching = (least(left, right) > aside) & lanes_below(count, row)
        if touching:  # Most rows lie to one side, which is quicker to find.
            touching &= _on_boxes(_sixteen(table, row), whole, margin_m)[0]
        while touching:
            shadow = row * LANES + trailing_zeros(touching)
            touching &= touching - 1
            touched, hidden = _on_boxes(_single(table, shadow), parts, margin_m)
            if live & hidden:
                recent[turn % _RECENT], live, turn = shadow, live & ~hidden, turn + 1
                if not live:
                    return 0
            notes[noted, 0], notes[noted, 1] = shadow, touched
            noted += touched & live != 0
    for note in range(noted):
        touched, wall = notes[note, 1] & live, _single(table, notes[note, 0])
        while touched:
            slot = trailing_zeros(touched)
            touched &= touched - 1
            leaf, lanes = group * LANES + slot, targets.lanes
            x, y = load(lanes, leaf, 0) - apex[0], load(lanes, leaf, 1) - apex[1]
            close, hidden = _on_points(wall, x, y, load(lanes, leaf, 2) - apex[2], margin_m)
            leaves[0, slot] &= ~hidden
            leaves[1, slot] |= close
            live &= ~(np.int64(leaves[0, slot] == 0) << slot)
    return live


@inlined
def _narrowed(first: Lanes, last: Lanes, at_start: Lanes, at_end: Lanes) -> tuple[Lanes, Lanes]:
    """A stretch of a line, cut to where something that is linear along it is positive."""
    # Where it does not cross zero that way, the division is by zero, and cuts off all or nothing.
    from_start = at_start / most(at_end - at_start, 0.0)
    from_end = at_end / most(at_start - at_end, 0.0)
    return most(0.0 - from_start, first), least(1.0 + from_end, last)


@internal
def hidden_spans(shadows: Shadows, count: int, window: Window, before: int, margin_m: float) -> int:
    """List the stretches of a window, from 0 to 1, through which a shadow stops every ray.

    Each comes with the distance by which it does, in units of the window's own. With `before`,
    only shadows that begin before the window count.
    """
    (x0, y0, x1, y1, low_m, high_m, floor_m), spans, found = window, shadows.spans, ZERO
    for row in range((count + LANES - 1) >> 4):
        ax, ay, bx, by, nx, ny, low, high, distance = _sixteen(shadows.table, row)
        first, last = _narrowed(ax * 0.0, ax * 0.0 + 1.0, ax * y0 - ay * x0, ax * y1 - ay * x1)
        first, last = _narrowed(first, last, by * x0 - bx * y0, by * x1 - bx * y1)
        start, end = nx * x0 + ny * y0, nx * x1 + ny * y1
        if before:
            first, last = _narrowed(
                first, last, start - distance - margin_m, end - distance - margin_m
            )
        high, top = high - margin_m, distance * high_m
        first, last = _narrowed(first, last, high * start - top, high * end - top)
        start, end = start + first * (end - start), start + last * (end - start)
        low, foot = low + margin_m, distance * low_m
        none_beneath = (low < floor_m) | (most(low * start, low * end) < foot)
        hiding, far = (
            (first < last) & none_beneath & lanes_below(count, row),
            distance / least(start, end),
        )
        while hiding:
            lane = trailing_zeros(hiding)
            hiding &= hiding - 1
            spans[found, 0], spans[found, 1] = pick(first, lane), pick(last, lane)
            spans[found, 2] = abs(pick(far, lane))
            found += 1
    return found


@inlined
def _seam(window: Window) -> float:
    x, y = window[2] - window[0], window[3] - window[1]
    return float(_SEAM_M / np.sqrt(x * x + y * y))


@inlined
def lit_stretch(spans: Floats, found: int, window: Window) -> tuple[float, float]:
    """What the spans leave of a window, from both ends."""
    begins, stops, moved, seam = 0.0, 1.0, True, _seam(window)
    while moved and begins < stops:
        moved = False
        for span in range(found):
            if spans[span, 0] - seam <= begins < spans[span, 1]:
                begins, moved = spans[span, 1], True
            if spans[span, 0] < stops <= spans[span, 1] + seam:
                stops, moved = spans[span, 0], True
    return begins, stops


@inlined
def closing_distance(spans: Floats, found: int, window: Window) -> float:
    """The least distance, in units of the window's, by which the spans cover all of it."""
    covered, closing, seam = 0.0, 0.0, _seam(window)
    while covered < 1.0:
        nearest, reached = np.inf, 1.0
        for span in range(found):
            if (
                (spans[span, 0] - seam <= covered)
                & (covered < spans[span, 1])
                & (spans[span, 2] < nearest)
            ):
                nearest, reached = spans[span, 2], spans[span, 1]
        covered, closing = reached, nearest if nearest > closing else closing
    return closing
