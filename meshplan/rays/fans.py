"""Sets of pairs of a source and a target, as bit masks.

Sixteen consecutive targets are a leaf, and sixteen leaves a group. A source's fan is the groups in
its range. Masks have a row for each group of each fan, and in it sixteen bits for each leaf.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import in_place, inlined, kernel
from meshplan.core.paths import lengths
from meshplan.rays.boxes import (
    Nearby,
    Point,
    boxes_around,
    boxes_from,
    find_nearby,
    in_ball,
    lanes_below,
    widened,
)
from meshplan.rays.lanes import LANES, as_table, load

GROUP = LANES * LANES


class Targets(NamedTuple):
    """The nearer that consecutive points are to each other, the quicker they are traced."""

    points: Floats
    lanes: Floats
    leaf_boxes: Floats
    group_boxes: Floats

    @classmethod
    def of(cls, points: Floats) -> "Targets":
        points = np.ascontiguousarray(points, np.float64)
        boxes = (boxes_around(points, points, size) for size in (LANES, GROUP))
        return cls(points, as_table(points), *boxes)

    def farthest_m(self, source: Floats) -> float:
        """No target is farther than this."""
        boxes = self.group_boxes.transpose(0, 2, 1).reshape(-1, 6)[: -(-len(self.points) // GROUP)]
        return float(lengths(np.abs(boxes[:, :3] - source) + boxes[:, 3:]).max(initial=0.0))


class Fans(NamedTuple):
    """Attributes:
    margins_m: for each source, more than float32 can be wrong by, here or in Embree.
    starts: where each source's rows begin, and the last one's end.
    groups: for each row.
    """

    sources: Floats
    margins_m: Floats
    starts: Ints
    groups: Ints

    @classmethod
    def of(cls, targets: Targets, sources: Floats, radii_m: Floats, margin_m: float) -> "Fans":
        sources = np.ascontiguousarray(sources, np.float64)
        margins_m = margin_m + 1e-6 * np.abs(sources).max(axis=1)
        groups = np.empty(len(sources) * len(targets.leaf_boxes), np.int64)
        fans = cls(sources, margins_m, np.zeros(len(sources) + 1, np.int64), groups)
        _spread(fans, radii_m, targets.group_boxes, Nearby.room_for(targets.group_boxes))
        return fans._replace(groups=groups[: fans.starts[-1]].copy())

    def within(self, targets: Targets, radii_m: Floats, facing: Floats | None = None) -> Ints:
        """Masks of the pairs in range. With `facing`, only those ahead in that direction."""
        masks = np.zeros((len(self.groups), LANES), np.uint16)
        _mark_within(self, targets, radii_m, (0.0,) * 3 if facing is None else (*facing,), masks)
        return masks

    def pairs(self, masks: Ints) -> tuple[Ints, Ints, Ints]:
        """Each set bit's number, its source and its target, all ascending."""
        bits, sources, targets = _pairs(self, masks, count_of(masks))
        return bits, sources, targets


def count_of(masks: Ints) -> int:
    return int(np.bitwise_count(masks.view(np.uint64)).sum())


@inlined
def source_of(fans: Fans, number: int) -> Point:
    return fans.sources[number, 0], fans.sources[number, 1], fans.sources[number, 2]


@in_place
def _spread(fans: Fans, radii_m: Floats, boxes: Floats, nearby: Nearby) -> None:
    for number in range(len(fans.sources)):
        radius_m = widened(radii_m[number], fans.margins_m[number])
        count = find_nearby(boxes, source_of(fans, number), radius_m, nearby)
        for index in range(count):
            fans.groups[fans.starts[number] + index] = nearby.numbers[index]
        fans.starts[number + 1] = fans.starts[number] + count


@in_place
def _mark_within(fans: Fans, targets: Targets, radii_m: Floats, facing: Point, masks: Ints) -> None:
    points, lanes, (fx, fy, fz) = targets.points, targets.lanes, facing
    for number in range(len(fans.sources)):
        source, radius_m = source_of(fans, number), radii_m[number]
        outer_m = widened(radius_m, fans.margins_m[number])
        inner_m = 2 * radius_m - outer_m if radius_m < outer_m else outer_m
        inner_m2 = inner_m * abs(inner_m) if fx == fy == fz == 0 else -1.0
        for row in range(fans.starts[number], fans.starts[number + 1]):
            group = fans.groups[row]
            leaves = in_ball(boxes_from(source, targets.leaf_boxes, group), outer_m)
            while leaves:
                slot = trailing_zeros(leaves)
                leaves &= leaves - 1
                leaf = group * LANES + slot
                x, y = load(lanes, leaf, 0) - source[0], load(lanes, leaf, 1) - source[1]
                z = load(lanes, leaf, 2) - source[2]
                squared, present = x * x + y * y + z * z, lanes_below(len(points), leaf)
                inside = (squared < inner_m2) & present
                close = (squared < outer_m * outer_m) & present & ~inside
                while close:
                    lane = trailing_zeros(close)
                    close &= close - 1
                    place = leaf * LANES + lane
                    dx, dy = points[place, 0] - source[0], points[place, 1] - source[1]
                    dz = points[place, 2] - source[2]
                    near = dx * dx + dy * dy + dz * dz <= radius_m * radius_m
                    inside |= np.int64(near & (dx * fx + dy * fy + dz * fz >= 0)) << lane
                masks[row, slot] = inside


@kernel
def _pairs(fans: Fans, masks: Ints, count: int) -> Ints:
    pairs, done = np.empty((3, count), np.int64), 0
    for number in range(len(fans.sources)):
        for row in range(fans.starts[number], fans.starts[number + 1]):
            for slot in range(LANES):
                mask = np.int64(masks[row, slot])
                while mask:
                    bit = slot * LANES + trailing_zeros(mask)
                    mask &= mask - 1
                    pairs[0, done], pairs[1, done] = row * GROUP + bit, number
                    pairs[2, done] = fans.groups[row] * GROUP + bit
                    done += 1
    return pairs


@in_place
def strike(masks: Ints, bits: Ints) -> None:
    for bit in bits:
        masks[bit >> 8, bit >> 4 & 15] &= ~(1 << (bit & 15))


def as_bits(chosen: np.ndarray) -> Ints:
    """Truth values for all the targets as masks, with a row for each group."""
    padded = np.zeros(-(-len(chosen) // GROUP) * GROUP, np.bool_)
    padded[: len(chosen)] = chosen
    return np.packbits(padded, bitorder="little").view("<u2").reshape(-1, LANES)
