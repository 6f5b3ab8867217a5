"""Points in an order that keeps neighbours together, under a tree of bounding boxes."""

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import inlined, kernel

LEAF = 16  # The widest ray packet.
_HILBERT_BITS = 15  # Two axes of these leave room in a key for the row.
ANY_WAY: Floats = np.zeros(3)


class PointTree:
    """`points[i]` is the caller's point `order[i]`. Queries answer with places in `points`."""

    def __init__(self, points: Floats) -> None:
        points = np.ascontiguousarray(points, np.float64)
        self.order = hilbert_order(points)
        self.points: Floats = points.take(self.order, axis=0)
        self.boxes = bounding_boxes(self.points)

    def within(self, centre: Floats, radius_m: float, facing: Floats | None = None) -> Ints:
        """Points in a ball, or in the half of it that the vector `facing` points into."""
        direction = ANY_WAY if facing is None else facing
        return points_within(self.points, self.boxes, centre, float(radius_m), direction)

    def take(self, places: Ints) -> Floats:
        return self.points.take(places, axis=0)


def hilbert_order(points: Floats) -> Ints:
    """The rows of some points, along a curve that fills the ground."""
    if not len(points):
        return np.empty(0, np.int32)
    x, y = points[:, 0], points[:, 1]
    per_m = (2**_HILBERT_BITS - 1) / max(np.ptp(x), np.ptp(y), 1e-9)
    keys = _hilbert_keys(np.ascontiguousarray(points), x.min(), y.min(), per_m)
    return np.sort(keys).astype(np.int32)


@kernel
def _hilbert_keys(points: Floats, west: float, south: float, per_m: float) -> Ints:
    keys = np.empty(len(points), np.int64)
    for row in range(len(points)):
        x, y = int((points[row, 0] - west) * per_m), int((points[row, 1] - south) * per_m)
        key = 0
        for bit in range(_HILBERT_BITS - 1, -1, -1):
            right, up = (x >> bit) & 1, (y >> bit) & 1
            key = key << 2 | (3 * right) ^ up
            flip, swap = -(right & ~up), (x ^ y) & (up - 1)
            x, y = x ^ swap ^ flip, y ^ swap ^ flip
        keys[row] = key << 32 | row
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


@inlined
def after_subtree(node: int) -> int:
    """The node that a depth-first walk visits once `node` is done with; 1 at the walk's end."""
    node += 1
    while node & 1 == 0:
        node >>= 1
    return node


@inlined
def box_meets_ball(boxes: Floats, node: int, centre: Floats, radius_m: float) -> bool:
    dx = max(boxes[node, 0] - centre[0], centre[0] - boxes[node, 3], 0.0)
    dy = max(boxes[node, 1] - centre[1], centre[1] - boxes[node, 4], 0.0)
    dz = max(boxes[node, 2] - centre[2], centre[2] - boxes[node, 5], 0.0)
    return bool(dx * dx + dy * dy + dz * dz <= radius_m**2 and boxes[node, 0] <= boxes[node, 3])


@kernel
def points_within(
    points: Floats, boxes: Floats, centre: Floats, radius_m: float, facing: Floats
) -> Ints:
    leaves = len(boxes) // 2
    x, y, z = centre[0], centre[1], centre[2]
    hit = np.empty(leaves, np.int64)
    hits, node = 0, 1
    while True:
        if box_meets_ball(boxes, node, centre, radius_m):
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
