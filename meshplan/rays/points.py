"""Points in an order that keeps neighbours together, under a tree of bounding boxes."""

import numpy as np

from meshplan.arrays import Floats, Ints
from meshplan.compute import kernel

LEAF = 16  # The widest ray packet.
_HILBERT_BITS = 20


class PointTree:
    """`points[i]` is the caller's point `order[i]`. Queries answer with places in `points`."""

    def __init__(self, points: Floats) -> None:
        self.order: Ints = np.arange(len(points))
        if len(points):
            plan = points[:, :2] - points[:, :2].min(axis=0)
            cells = (plan * ((2**_HILBERT_BITS - 1) / max(plan.max(), 1e-9))).astype(np.int64)
            self.order = np.argsort(_hilbert_keys(cells[:, 0], cells[:, 1]), kind="stable")
        self.points: Floats = np.ascontiguousarray(points[self.order], np.float64)
        self._boxes = bounding_boxes(self.points)

    def within(self, centre: Floats, radius_m: float, facing: Floats | None = None) -> Ints:
        """Points in a ball, or in the half of it that the vector `facing` points into."""
        direction = np.zeros(3) if facing is None else facing
        return _within(self.points, self._boxes, centre, float(radius_m), direction)

    def take(self, places: Ints) -> Floats:
        return self.points.take(places, axis=0)


def _hilbert_keys(x: Ints, y: Ints) -> Ints:
    keys = np.zeros(len(x), np.int64)
    for bit in reversed(range(_HILBERT_BITS)):
        right, up = (x >> bit) & 1, (y >> bit) & 1
        keys = keys << 2 | (3 * right) ^ up
        flip, swap = -(right & ~up), (x ^ y) & (up - 1)
        x, y = x ^ swap ^ flip, y ^ swap ^ flip
    return keys


@kernel
def bounding_boxes(points: Floats) -> Floats:
    """Boxes (low xyz, high xyz) as a heap: node k has children 2k and 2k + 1, the root is 1.

    The second half of the rows are the leaves, of `LEAF` consecutive points. An empty node has
    low above high.
    """
    leaves = 1
    while leaves * LEAF < len(points):
        leaves *= 2
    boxes = np.empty((2 * leaves, 6))
    for node in range(2 * leaves - 1, 0, -1):
        for axis in range(3):
            low, high = 1e30, -1e30
            if node >= leaves:
                first = (node - leaves) * LEAF
                for index in range(first, min(first + LEAF, len(points))):
                    low, high = min(low, points[index, axis]), max(high, points[index, axis])
            else:
                low = min(boxes[2 * node, axis], boxes[2 * node + 1, axis])
                high = max(boxes[2 * node, axis + 3], boxes[2 * node + 1, axis + 3])
            boxes[node, axis], boxes[node, axis + 3] = low, high
    return boxes


@kernel
def after_subtree(node: int) -> int:
    """The node that a depth-first walk visits once `node` is done with; 1 at the walk's end."""
    node += 1
    while node & 1 == 0:
        node >>= 1
    return node


@kernel
def _within(points: Floats, boxes: Floats, centre: Floats, radius_m: float, facing: Floats) -> Ints:
    leaves = len(boxes) // 2
    x, y, z = centre[0], centre[1], centre[2]
    hit = np.empty(leaves, np.int64)
    hits, node = 0, 1
    while True:
        dx = max(boxes[node, 0] - x, x - boxes[node, 3], 0.0)
        dy = max(boxes[node, 1] - y, y - boxes[node, 4], 0.0)
        dz = max(boxes[node, 2] - z, z - boxes[node, 5], 0.0)
        if dx * dx + dy * dy + dz * dz <= radius_m**2 and boxes[node, 0] <= boxes[node, 3]:
            if node < leaves:
                node *= 2
                continue
            hit[hits] = node - leaves
            hits += 1
        node = after_subtree(node)
        if node == 1:
            break
    found = np.empty(hits * LEAF, np.int64)
    count = 0
    for leaf in hit[:hits]:
        for index in range(leaf * LEAF, min((leaf + 1) * LEAF, len(points))):
            dx, dy, dz = points[index, 0] - x, points[index, 1] - y, points[index, 2] - z
            found[count] = index
            count += (dx * dx + dy * dy + dz * dz <= radius_m**2) & (
                dx * facing[0] + dy * facing[1] + dz * facing[2] >= 0
            )
    return found[:count]
