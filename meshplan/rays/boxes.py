"""Bounding boxes in tables of lanes: the centre's x, y and z, then the half-widths."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import inlined, internal, kernel
from meshplan.rays.lanes import LANES, Lanes, load, most, one

NOWHERE_M = 1e17  # Where an empty box is. Its square fits in a float32.
ANY_RANGE_M = 1e14
Point = tuple[float, float, float]
Box = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


class Nearby(NamedTuple):
    """Room for some of a table's boxes, and for their numbers there."""

    numbers: Ints
    boxes: Floats

    @classmethod
    def room_for(cls, boxes: Floats) -> "Nearby":
        return cls(np.empty(len(boxes) * LANES, np.int64), np.empty_like(boxes))


@kernel
def boxes_around(lows: Floats, highs: Floats, size: int) -> Floats:
    """One around every `size` consecutive things, of which these are the (n, 3) corners."""
    boxes = np.empty((-(-len(lows) // (size * LANES)), 6, LANES), np.float32)
    for box in range(len(boxes) * LANES):
        for axis in range(3):
            low, high = NOWHERE_M, -NOWHERE_M
            for row in range(box * size, min((box + 1) * size, len(lows))):
                low = lows[row, axis] if lows[row, axis] < low else low
                high = highs[row, axis] if highs[row, axis] > high else high
            high = low if high < low else high
            boxes[box // LANES, axis, box % LANES] = (low + high) / 2
            boxes[box // LANES, axis + 3, box % LANES] = (high - low) / 2
    return boxes


@inlined
def boxes_from(apex: Point, boxes: Floats, row: int) -> Box:
    return (
        load(boxes, row, 0) - apex[0], load(boxes, row, 1) - apex[1], load(boxes, row, 2) - apex[2],
        load(boxes, row, 3), load(boxes, row, 4), load(boxes, row, 5),
    )  # fmt: skip


@inlined
def box_from(apex: Point, boxes: Floats, number: int) -> Box:
    """The same box in every lane."""
    return (
        one(boxes, number, 0) - apex[0], one(boxes, number, 1) - apex[1],
        one(boxes, number, 2) - apex[2],
        one(boxes, number, 3), one(boxes, number, 4), one(boxes, number, 5),
    )  # fmt: skip


@inlined
def in_ball(box: Box, radius_m: float) -> int:
    """The lanes whose box reaches into a ball around the apex."""
    x, y = most(abs(box[0]) - box[3], 0.0), most(abs(box[1]) - box[4], 0.0)
    z = most(abs(box[2]) - box[5], 0.0)
    squared: int = x * x + y * y + z * z < radius_m * radius_m
    return squared


@inlined
def ahead(box: Box, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """How far a box reaches in a direction."""
    return (
        box[0] * x + box[1] * y + box[2] * z + box[3] * abs(x) + box[4] * abs(y) + box[5] * abs(z)
    )


@inlined
def widened(radius_m: float, margin_m: float) -> float:
    """By more than float32 can be wrong, and finite."""
    return radius_m * (1 + 2e-6) + margin_m if radius_m < ANY_RANGE_M else ANY_RANGE_M


@internal
def find_nearby(boxes: Floats, centre: Point, radius_m: float, nearby: Nearby) -> int:
    """Copy the boxes that reach into a ball, and count them."""
    count = np.int64(0)
    for row in range(len(boxes)):
        near = in_ball(boxes_from(centre, boxes, row), radius_m)
        while near:
            lane = trailing_zeros(near)
            near &= near - 1
            nearby.numbers[count] = row * LANES + lane
            for field in range(6):
                nearby.boxes[count >> 4, field, count & 15] = boxes[row, field, lane]
            count += 1
    return int(count)


@inlined
def lanes_below(count: int, row: int) -> int:
    """The lanes of a row that are among a table's first `count` entries."""
    left = count - row * LANES
    return 0xFFFF if left >= LANES else (1 << left) - 1 if left > 0 else 0
