"""Diffuse paths: some sample point on a surface is seen from both ends.

Each sample's view of the targets is traced once and joined to the sources as bit masks.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from meshplan import limits
from meshplan.arrays import Bools, Floats, Ints, runs
from meshplan.compute import kernel, on_all_cores
from meshplan.errors import InputError
from meshplan.progress import tracked
from meshplan.rays.facets import Facets
from meshplan.rays.points import PointTree
from meshplan.rays.tracer import Tracer

_INSET_M = 0.01  # Keeps the outermost samples on the facet.
_OVERHANG_REACH_M = 30.0


class Scatterers:
    def __init__(
        self,
        tracer: Tracer,
        facets: Facets,
        sources: Floats,
        targets: PointTree,
        leg_m: float,
        spacing_m: float,
    ) -> None:
        points, normals = _sample(facets, targets.points, spacing_m)
        samples = PointTree(points + tracer.lift_m * normals)
        normals = normals[samples.order]

        def lit_by(index: int) -> Ints:
            near = samples.within(sources[index], leg_m)
            offsets = sources[index] - samples.take(near)
            near = near[np.einsum("ij,ij->i", offsets, normals.take(near, 0)) > 0]
            return np.asarray(near[tracer.clear(samples.take(near), sources[index])], np.int32)

        def view_from(sample: int) -> Ints:
            near = targets.within(samples.points[sample], leg_m, normals[sample])
            return _pack(near[tracer.clear(samples.points[sample], targets.take(near))])

        self._lit = list(
            tracked("Lighting walls", on_all_cores(lit_by, range(len(sources))), len(sources))
        )
        used = np.zeros(len(points), np.bool_)
        for lit in self._lit:
            used[lit] = True
        todo: Sequence[int] = np.flatnonzero(used).tolist()
        views = list(tracked("Scattering off walls", on_all_cores(view_from, todo), len(todo)))
        self._starts = np.zeros(len(points) + 1, np.int64)
        self._starts[1:][used] = [len(view) for view in views]
        np.cumsum(self._starts, out=self._starts)
        self._views = np.concatenate([np.empty((0, 2), np.int64), *views])
        self._words = len(targets.points) // 64 + 1

    def reached(self, source: int, targets: Ints) -> Bools:
        """Which of these places in the target tree share a sample with a source."""
        seen = np.zeros(self._words, np.int64)
        _unite(self._lit[source], self._starts, self._views, seen)
        return np.asarray((seen[targets >> 6] >> (targets & 63)) & 1, np.bool_)


def _sample(facets: Facets, targets: Floats, spacing_m: float) -> tuple[Floats, Floats]:
    """Points at most `spacing_m` apart on the sides that face some target, with their normals."""
    corners, normals = facets.corners, facets.normals
    if facets.solid:
        corners = _walls_as_top_edges(facets)
    else:
        corners, normals = np.concatenate([corners, corners]), np.concatenate([normals, -normals])
    farthest = np.where(normals > 0, targets.max(axis=0), targets.min(axis=0))
    useful = np.einsum("ij,ij->i", farthest - corners[:, 0], normals) > 0
    corners, normals = corners[useful], normals[useful]

    edges = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
    lengths = np.maximum(edges[:, :2], edges[:, 2:])
    counts = np.ceil(np.maximum(lengths - 2 * _INSET_M, 0) / spacing_m) + 1
    if counts.prod(axis=1).sum() > limits.DIFFUSE_SAMPLES:
        raise InputError(
            f"Diffuse paths need more than {limits.DIFFUSE_SAMPLES:,} wall samples here. Raise "
            "paths.diffuse_spacing_m, plan a smaller area, or use --reflections specular."
        )
    facet, position = runs(counts.prod(axis=1).astype(np.int64))
    counts = counts[facet]
    steps = np.column_stack(np.divmod(position, counts[:, 1])) / np.maximum(counts - 1, 1)
    inset = _INSET_M / np.maximum(lengths[facet], 2 * _INSET_M)
    u, v = (inset + steps * (1 - 2 * inset)).T[..., None]
    a, b, c, d = (corners[facet, corner] for corner in range(4))
    return (1 - v) * ((1 - u) * a + u * b) + v * ((1 - u) * d + u * c), normals[facet]


def _walls_as_top_edges(facets: Facets) -> Floats:
    """Among prisms on the ground, whoever sees a point on a wall also sees the top above it.

    An overhang can hide the top alone, so walls near one are kept whole.
    """
    corners, centres, radii = facets.corners.copy(), facets.centres, facets.radii
    tops = corners[:, :, 2].max(axis=1, keepdims=True)
    walls = np.abs(facets.normals[:, 2]) < 1e-9
    raised = (facets.normals[:, 2] < -0.5) & (tops[:, 0] > corners[:, :, 2].min(initial=np.inf))
    if raised.any():
        distances, _ = KDTree(corners[raised, :, :2].reshape(-1, 2)).query(centres[:, :2])
        walls &= distances > _OVERHANG_REACH_M + radii
    corners[walls, :, 2] = np.maximum(corners[walls, :, 2], tops[walls] - 2 * _INSET_M + 1e-9)
    return corners


@kernel
def _pack(places: Ints) -> Ints:
    """Ascending places as rows of (word number, 64-bit mask)."""
    packed = np.zeros((len(places), 2), np.int64)
    count = 0
    for place in places:
        if count == 0 or packed[count - 1, 0] != place >> 6:
            packed[count, 0] = place >> 6
            count += 1
        packed[count - 1, 1] |= 1 << (place & 63)
    return packed[:count].copy()


@kernel
def _unite(samples: Ints, starts: Ints, views: Ints, seen: Ints) -> None:
    for sample in samples:
        for row in range(starts[sample], starts[sample + 1]):
            seen[views[row, 0]] |= views[row, 1]
