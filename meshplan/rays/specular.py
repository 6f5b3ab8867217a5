"""First-order specular paths, exactly: mirror the source in each facet and trace that beam."""

import numpy as np

from meshplan.arrays import Bools, Floats, Ints
from meshplan.compute import kernel
from meshplan.rays.facets import Facets
from meshplan.rays.points import LEAF, PointTree, after_subtree, bounding_boxes
from meshplan.rays.tracer import Tracer

_BATCH = 4096  # Paths traced between looks at which targets are already reached.
_SEAM_M = 1e-9  # A bounce on the seam between two facets belongs to both.


class Mirrors:
    def __init__(self, tracer: Tracer, facets: Facets) -> None:
        self._tracer = tracer
        self._centres = PointTree(facets.centres)
        self._corners = facets.corners[self._centres.order]
        self._normals = facets.normals[self._centres.order]
        self._largest_radius_m = float(facets.radii.max(initial=0.0))
        self._two_sided = not facets.solid

    def reached(self, source: Floats, targets: Floats, range_m: float, path_m: float) -> Bools:
        """Which targets, all within `range_m`, have a one-bounce path of at most `path_m`."""
        reached = np.zeros(len(targets), np.bool_)
        if not len(targets):
            return reached
        near = self._centres.within(source, (path_m + range_m) / 2 + self._largest_radius_m)
        # Near facets are the likeliest to work, and a target that is reached costs no more rays.
        offsets = self._centres.take(near) - source
        queue = near[np.argsort(np.einsum("ij,ij->i", offsets, offsets))]
        boxes = bounding_boxes(targets)
        whose = np.empty(_BATCH + len(targets), np.int64)
        bounces = np.empty((len(whose), 3))
        while len(queue):
            done, count = _fill_beams(
                source, self._corners, self._normals, queue, self._two_sided, self._tracer.lift_m,
                float(path_m), targets, boxes, reached, whose, bounces,
            )  # fmt: skip
            queue = queue[done:]
            lit = np.flatnonzero(self._tracer.clear(bounces[:count], source))
            onward = self._tracer.clear(bounces.take(lit, 0), targets.take(whose[lit], 0))
            reached[whose[lit[onward]]] = True
        return reached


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
    whose: Ints,
    bounces: Floats,
) -> tuple[int, int]:
    """List a batch of (target, bounce point) pairs. Returns the facets done and the pairs."""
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
                        whose[count] = target
                        count += 1
            node = after_subtree(node)
            if node == 1:
                break
    return len(queue), count


@kernel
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


@kernel
def _side(planes: Floats, plane: int, x: float, y: float, z: float) -> float:
    a, b, c, d = planes[plane, 0], planes[plane, 1], planes[plane, 2], planes[plane, 3]
    return float(a * x + b * y + c * z + d)


@kernel
def _box_meets_beam(boxes: Floats, node: int, planes: Floats) -> bool:
    for plane in range(5):
        farthest = planes[plane, 3]
        for axis in range(3):
            slope = planes[plane, axis]
            farthest += max(slope * boxes[node, axis], slope * boxes[node, axis + 3])
        if farthest < 0:
            return False
    return bool(boxes[node, 0] <= boxes[node, 3])
