"""Diffuse paths: some sample point on a surface is seen from both ends.

Each sample's view of the targets is traced once and joined to the sources as bit masks.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from meshplan import limits
from meshplan.arrays import Bools, Floats, Ints, runs
from meshplan.compute import kernel, on_all_cores
from meshplan.errors import InputError
from meshplan.progress import tracked
from meshplan.rays.facets import Facets
from meshplan.rays.optics import Optics
from meshplan.rays.points import PointTree

_INSET_M = 0.01  # Keeps the outermost samples on the facet.


@dataclass(frozen=True)
class Samples:
    """Points on surfaces, each with the normal of its side, its material and its area."""

    points: Floats
    normals: Floats
    materials: Ints
    areas_m2: Floats

    def only(self, rows: Ints) -> "Samples":
        return Samples(*(column.take(rows, axis=0) for column in vars(self).values()))


class Scatterers:
    def __init__(
        self, optics: Optics, samples: Samples, sources: Floats, targets: PointTree, leg_m: float
    ) -> None:
        tree = PointTree(samples.points + optics.tracer.lift_m * samples.normals)
        self.samples, self._targets = samples.only(tree.order), targets
        normals = self.samples.normals

        def lit_by(index: int) -> Ints:
            near = tree.within(sources[index], leg_m)
            offsets = sources[index] - tree.take(near)
            near = near[np.einsum("ij,ij->i", offsets, normals.take(near, 0)) > 0]
            points = tree.take(near)
            seen = optics.view(sources[index], points).seen(points, from_points=True)
            return np.asarray(near[seen], np.int32)

        def view_from(sample: int) -> Ints:
            view = optics.view_of(tree.points[sample], targets, leg_m)
            return _pack(view.seen_within(targets, leg_m, normals[sample]))

        self.lit = list(
            tracked("Lighting walls", on_all_cores(lit_by, range(len(sources))), len(sources))
        )
        used = np.zeros(len(normals), np.bool_)
        for lit in self.lit:
            used[lit] = True
        todo: Sequence[int] = np.flatnonzero(used).tolist()
        views = list(tracked("Scattering off walls", on_all_cores(view_from, todo), len(todo)))
        self._starts = np.zeros(len(normals) + 1, np.int64)
        self._starts[1:][used] = [len(view) for view in views]
        np.cumsum(self._starts, out=self._starts)
        self._views = np.concatenate([np.empty((0, 2), np.int64), *views])
        self._words = len(targets.points) // 64 + 1

    def reached(self, source: int, targets: Ints) -> Bools:
        """Which of these places in the target tree share a sample with a source."""
        seen = np.zeros(self._words, np.int64)
        _unite(self.lit[source], self._starts, self._views, seen)
        return np.asarray((seen[targets >> 6] >> (targets & 63)) & 1, np.bool_)

    def gather(self, source: int, brightness: Floats, targets: Ints, fading: float) -> Floats:
        """At ascending places in the target tree: Σ brightness × the solid angle of each sample.

        `brightness` goes with `lit[source]`, and falls by exp(−fading·distance) on the way.
        """
        packed, wanted = _pack(targets), np.zeros(self._words, np.int64)
        wanted[packed[:, 0]] = packed[:, 1]
        total, samples = np.zeros(len(self._targets.points)), self.samples
        _gather(
            self.lit[source], brightness, samples.points, samples.normals, samples.areas_m2,
            self._starts, self._views, wanted, self._targets.points, fading, total,
        )  # fmt: skip
        return total[targets]


def sample_rims(facets: Facets, targets: Floats, spacing_m: float) -> Samples:
    """Samples that reach to each facet's edges, where a path is likeliest to get through."""
    facets = dataclasses.replace(facets, corners=_walls_as_top_edges(facets))
    return _sample(facets, targets, spacing_m, to_edges=True)


def sample_patches(facets: Facets, targets: Floats, size_m: float) -> Samples:
    """The centres of patches that tile each facet."""
    return _sample(facets, targets, size_m, to_edges=False)


def _sample(facets: Facets, targets: Floats, spacing_m: float, to_edges: bool) -> Samples:
    """Points at most `spacing_m` apart, on the sides that face some target."""
    corners, normals, materials = facets.corners, facets.normals, facets.materials
    if not facets.solid:
        corners, normals, materials = (
            np.r_[corners, corners],
            np.r_[normals, -normals],
            np.r_[materials, materials],
        )
    farthest = np.where(normals > 0, targets.max(axis=0), targets.min(axis=0))
    useful = np.einsum("ij,ij->i", farthest - corners[:, 0], normals) > 0
    corners, normals, materials = corners[useful], normals[useful], materials[useful]

    edges = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
    lengths = np.maximum(edges[:, :2], edges[:, 2:])
    counts = np.maximum(np.ceil((lengths - 2 * _INSET_M) / spacing_m) + to_edges, 1)
    if counts.prod(axis=1).sum() > limits.DIFFUSE_SAMPLES:
        raise InputError(
            f"Diffuse paths need more than {limits.DIFFUSE_SAMPLES:,} wall samples here. Raise "
            "paths.diffuse_spacing_m, plan a smaller area, or use --reflections specular."
        )
    facet, position = runs(counts.prod(axis=1).astype(np.int64))
    counts = counts[facet]
    steps = np.column_stack(np.divmod(position, counts[:, 1]))
    if to_edges:
        inset = _INSET_M / np.maximum(lengths[facet], 2 * _INSET_M)
        shares = inset + steps / np.maximum(counts - 1, 1) * (1 - 2 * inset)
    else:
        shares = (steps + 0.5) / counts
    u, v = shares.T[..., None]
    a, b, c, d = (corners[facet, corner] for corner in range(4))
    along, across = (1 - v) * (b - a) + v * (c - d), (1 - u) * (d - a) + u * (c - b)
    areas_m2 = np.linalg.norm(np.cross(along, across), axis=1) / counts.prod(axis=1)
    return Samples(a + v * (d - a) + u * along, normals[facet], materials[facet], areas_m2)


def _walls_as_top_edges(facets: Facets) -> Floats:
    corners, walls = facets.corners.copy(), facets.open_tops
    tops = corners[walls, :, 2].max(axis=1, keepdims=True)
    corners[walls, :, 2] = np.maximum(corners[walls, :, 2], tops - 2 * _INSET_M + 1e-9)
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


@kernel
def _gather(
    samples: Ints,
    brightness: Floats,
    points: Floats,
    normals: Floats,
    areas_m2: Floats,
    starts: Ints,
    views: Ints,
    wanted: Ints,
    targets: Floats,
    fading: float,
    total: Floats,
) -> None:
    for place, sample in enumerate(samples):
        x, y, z = points[sample, 0], points[sample, 1], points[sample, 2]
        nx, ny, nz = normals[sample, 0], normals[sample, 1], normals[sample, 2]
        # The solid angle of a disc, which stays finite for a target that touches the wall.
        strength, near_m2 = brightness[place] * areas_m2[sample], areas_m2[sample] / (2 * np.pi)
        for row in range(starts[sample], starts[sample + 1]):
            mask = views[row, 1] & wanted[views[row, 0]]
            while mask:
                target = 64 * views[row, 0] + trailing_zeros(mask)
                mask &= mask - 1
                dx, dy, dz = targets[target, 0] - x, targets[target, 1] - y, targets[target, 2] - z
                squared = dx * dx + dy * dy + dz * dz
                distance = np.sqrt(squared + 1e-12)
                facing = (dx * nx + dy * ny + dz * nz) / distance * np.exp(-fading * distance)
                total[target] += strength * facing / (squared + near_m2)
