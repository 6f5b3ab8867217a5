"""Diffuse power: each patch's view of the targets is traced once and kept as bit masks."""

from collections.abc import Sequence

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.core.progress import tracked
from meshplan.rays.masks import NO_MASKS, as_masks, as_words
from meshplan.rays.optics import Optics
from meshplan.rays.points import PointTree
from meshplan.rays.samples import Lighting, Samples
from meshplan.rays.sightlines import Sightlines


class Scatterers:
    def __init__(
        self, optics: Optics, samples: Samples, sources: Floats, targets: PointTree, leg_m: float
    ) -> None:
        lighting = Lighting(optics, samples, sources, leg_m)
        self.samples, self.lit, self._targets = lighting.samples, lighting.lit, targets
        normals, sight = self.samples.normals, Sightlines(optics.obstacles, targets.points, 0)

        def view_from(sample: int) -> Ints:
            return as_masks(sight.seen_from(lighting.lifted[sample], leg_m, normals[sample]))

        used = np.zeros(len(normals), np.bool_)
        for lit in self.lit:
            used[lit] = True
        todo: Sequence[int] = np.flatnonzero(used).tolist()
        views = list(tracked("Scattering off walls", on_all_cores(view_from, todo), len(todo)))
        self._starts = np.zeros(len(normals) + 1, np.int64)
        self._starts[1:][used] = [len(view) for view in views]
        np.cumsum(self._starts, out=self._starts)
        self._views = np.concatenate([NO_MASKS, *views])

    def gather(self, source: int, brightness: Floats, targets: Ints, fading: float) -> Floats:
        """At ascending places in the target tree: Σ brightness × the solid angle of each sample.

        `brightness` goes with `lit[source]`, and falls by exp(−fading·distance) on the way.
        """
        wanted = as_words(targets, len(self._targets.points))
        total, samples = np.zeros(len(self._targets.points)), self.samples
        _gather(
            self.lit[source], brightness, samples.points, samples.normals, samples.areas_m2,
            self._starts, self._views, wanted, self._targets.points, fading, total,
        )  # fmt: skip
        return total[targets]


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
