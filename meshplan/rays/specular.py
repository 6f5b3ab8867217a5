"""First-order specular paths, exactly: mirror the source in each facet and trace that beam."""

from collections.abc import Iterator

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import inlined, kernel
from meshplan.core.paths import Bounces
from meshplan.rays.horizon import NO_HORIZON, hides_facet
from meshplan.rays.optics import Optics, View
from meshplan.rays.points import LEAF, after_subtree, bounding_boxes

_BATCH = 4096  # Paths traced between looks at which targets are already reached.
_SEAM_M = 1e-9  # A bounce on the seam between two facets belongs to both.
_SLACK_M = 0.01  # A facet this near to being useful is left to the exact test.


class Mirrors:
    def __init__(self, optics: Optics) -> None:
        self._centres, self._facets, self._radii_m = optics.indexed_mirrors
        self._largest_radius_m = float(self._radii_m.max(initial=0.0))

    def reached(self, view: View, targets: Floats, range_m: float, path_m: float) -> Bools:
        """Which targets, all within `range_m`, have a one-bounce path of at most `path_m`."""
        reached = np.zeros(len(targets), np.bool_)
        for rows, _ in self.bounces(view, targets, range_m, path_m, reached):
            reached[rows] = True
        return reached

    def bounces(
        self, view: View, targets: Floats, range_m: float, path_m: float, done: Bools
    ) -> Iterator[tuple[Ints, Bounces]]:
        """Those paths and their targets' rows, in batches. A target marked `done` gets no more."""
        if not len(targets):
            return
        facets, tracer = self._facets, view.tracer
        boxes = bounding_boxes(targets)
        queue = self._worth_a_beam(view, boxes[1], range_m, path_m)
        pairs = np.empty((_BATCH + len(targets), 2), np.int64)
        points = np.empty((len(pairs), 3))
        while len(queue):
            used, count = _fill_beams(
                view.source, facets.corners, facets.normals, queue, not facets.solid, tracer.lift_m,
                float(path_m), targets, boxes, done, pairs, points,
            )  # fmt: skip
            queue = queue[used:]
            lit = view.seen(points[:count], from_points=True)
            lit = lit[tracer.clear(points.take(lit, 0), targets.take(pairs[lit, 0], 0))]
            target, facet = pairs.take(lit, 0).T
            normals = facets.normals.take(facet, 0)
            yield target, Bounces(points.take(lit, 0), normals, facets.materials[facet])

    def _worth_a_beam(self, view: View, box: Floats, range_m: float, path_m: float) -> Ints:
        """Nearest first: those are the likeliest to work, which spares rays to the rest."""
        facets, horizon = self._facets, view.horizon or NO_HORIZON
        near = self._centres.within(view.source, (path_m + range_m) / 2 + self._largest_radius_m)
        keys = _possible_mirrors(
            view.source, box, float(range_m), float(path_m), near, facets.corners, facets.normals,
            self._centres.points, self._radii_m, not facets.solid,
            horizon.floor_m, horizon.ring_m, horizon.slopes,
        )  # fmt: skip
        return np.sort(keys).astype(np.int32)


@kernel
def _possible_mirrors(
    source: Floats,
    box: Floats,
    range_m: float,
    path_m: float,
    near: Ints,
    corners: Floats,
    normals: Floats,
    centres: Floats,
    radii_m: Floats,
    two_sided: bool,
    floor_m: float,
    ring_m: float,
    slopes: Floats,
) -> Ints:
    """Facets that may bounce to a target in a box and in range, under their distance as keys."""
    keys, count = np.empty(len(near), np.int64), 0
    for facet in near:
        height = squared = 0.0
        for axis in range(3):
            height += normals[facet, axis] * (source[axis] - corners[facet, 0, axis])
            squared += (source[axis] - centres[facet, axis]) ** 2
        if height <= 0 and not two_sided:
            continue
        # How far in front of the facet's plane the targets can be.
        side, height = np.sign(height), abs(height)
        least = most = height
        for axis in range(3):
            low = side * normals[facet, axis] * (box[axis] - source[axis])
            high = side * normals[facet, axis] * (box[axis + 3] - source[axis])
            least, most = least + min(low, high), most + max(low, high)
        least, most = max(least, height - range_m, 0.0), min(most, height + range_m)
        if most <= 0 or height == 0 or height + least > path_m + _SLACK_M:
            continue
        # Along the plane, a bounce is this share of the way from the source to its target.
        soonest, latest = height / (height + most), height / (height + least)
        aside = np.sqrt(max(squared - height * height, 0.0)) - radii_m[facet]
        if aside > latest * min(range_m, path_m) + _SLACK_M:
            continue
        bottom_m = top_m = corners[facet, 0, 2]
        for corner in range(1, 4):
            bottom_m = min(bottom_m, corners[facet, corner, 2])
            top_m = max(top_m, corners[facet, corner, 2])
        if abs(normals[facet, 2]) < 1e-9:
            low, high = box[2] - source[2], box[5] - source[2]
            bottom_m = max(bottom_m, source[2] + min(soonest * low, latest * low))
            top_m = min(top_m, source[2] + max(soonest * high, latest * high))
        top_m += _SLACK_M
        if bottom_m > top_m:
            continue
        if bottom_m < floor_m or not hides_facet(source, ring_m, slopes, corners, facet, top_m):
            keys[count] = int(min(np.sqrt(squared) * 100, 2**30)) << 32 | facet
            count += 1
    return keys[:count]


@kernel
def _fill_beams(
    source: Floats,
    corners: Floats,
    normals: Floats,
    queue: Ints,
    two_sided: bool,
    lift_m: float,
    path_m: float,
    targets: Floats,
    boxes: Floats,
    reached: Bools,
    pairs: Ints,
    bounces: Floats,
) -> tuple[int, int]:
    """List a batch of (target, facet) pairs and bounces. Returns the facets done and the pairs."""
    planes = np.empty((5, 4))
    image = np.empty(3)
    leaves = len(boxes) // 2
    count = 0
    for done in range(len(queue)):
        if count >= _BATCH:
            return done, count
        facet = queue[done]
        height = 0.0
        for axis in range(3):
            height += normals[facet, axis] * (source[axis] - corners[facet, 0, axis])
        if (abs(height) if two_sided else height) <= lift_m:
            continue
        _bound_beam(source, corners, normals, facet, height, image, planes)
        height = abs(height)
        node = 1
        while True:
            if _box_meets_beam(boxes, node, planes):
                if node < leaves:
                    node *= 2
                    continue
                first = (node - leaves) * LEAF
                for target in range(first, min(first + LEAF, len(targets))):
                    x, y, z = targets[target, 0], targets[target, 1], targets[target, 2]
                    rise = _side(planes, 0, x, y, z)
                    margin = min(_side(planes, 1, x, y, z), _side(planes, 2, x, y, z))
                    margin = min(margin, _side(planes, 3, x, y, z), _side(planes, 4, x, y, z))
                    dx, dy, dz = x - image[0], y - image[1], z - image[2]
                    short = dx * dx + dy * dy + dz * dz <= path_m * path_m
                    if (margin >= 0) & (rise > lift_m) & short & (not reached[target]):
                        along = height / (height + rise)
                        bounces[count, 0] = image[0] + along * dx + lift_m * planes[0, 0]
                        bounces[count, 1] = image[1] + along * dy + lift_m * planes[0, 1]
                        bounces[count, 2] = image[2] + along * dz + lift_m * planes[0, 2]
                        pairs[count, 0], pairs[count, 1] = target, facet
                        count += 1
            node = after_subtree(node)
            if node == 1:
                break
    return len(queue), count


@inlined
def _bound_beam(
    source: Floats,
    corners: Floats,
    normals: Floats,
    facet: int,
    height: float,
    image: Floats,
    planes: Floats,
) -> None:
    """Fill in the source's image and the beam's inward planes: the facet's, then one an edge."""
    side = 1.0 if height > 0 else -1.0
    planes[0, 3] = 0.0
    for axis in range(3):
        image[axis] = source[axis] - 2 * height * normals[facet, axis]
        planes[0, axis] = side * normals[facet, axis]
        planes[0, 3] -= planes[0, axis] * corners[facet, 0, axis]
    for edge in range(4):
        after = (edge + 1) % 4
        ax, ex = (
            corners[facet, edge, 0] - image[0],
            corners[facet, after, 0] - corners[facet, edge, 0],
        )
        ay, ey = (
            corners[facet, edge, 1] - image[1],
            corners[facet, after, 1] - corners[facet, edge, 1],
        )
        az, ez = (
            corners[facet, edge, 2] - image[2],
            corners[facet, after, 2] - corners[facet, edge, 2],
        )
        x, y, z = ay * ez - az * ey, az * ex - ax * ez, ax * ey - ay * ex
        scale = side / max(np.sqrt(x * x + y * y + z * z), 1e-30)
        planes[edge + 1, 0], planes[edge + 1, 1] = x * scale, y * scale
        planes[edge + 1, 2] = z * scale
        planes[edge + 1, 3] = _SEAM_M - scale * (x * image[0] + y * image[1] + z * image[2])


@inlined
def _side(planes: Floats, plane: int, x: float, y: float, z: float) -> float:
    a, b, c, d = planes[plane, 0], planes[plane, 1], planes[plane, 2], planes[plane, 3]
    return float(a * x + b * y + c * z + d)


@inlined
def _box_meets_beam(boxes: Floats, node: int, planes: Floats) -> bool:
    for plane in range(5):
        farthest = planes[plane, 3]
        for axis in range(3):
            slope = planes[plane, axis]
            farthest += max(slope * boxes[node, axis], slope * boxes[node, axis + 3])
        if farthest < 0:
            return False
    return bool(boxes[node, 0] <= boxes[node, 3])
