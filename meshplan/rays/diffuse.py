"""Diffuse paths: some sample point on a surface is seen from both ends.

A sample traces only the targets that are still dark for some source that lights it. Samples are
taken from coarse to fine, so the first few of a wall leave little for the rest.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.core.progress import tracked
from meshplan.rays.masks import NO_MASKS, as_places, as_words
from meshplan.rays.optics import Optics
from meshplan.rays.points import PointTree
from meshplan.rays.samples import Lighting

_COARSEST = 16  # The first round takes one sample in so many. A power of two.


def diffusely_reached(
    optics: Optics, lighting: Lighting, targets: PointTree, dark: Sequence[Ints], leg_m: float
) -> list[Ints]:
    """For each source, as masks: those of its `dark` targets that have a diffuse path."""
    starts, at_first = np.cumsum([0, *map(len, dark)]), np.concatenate([NO_MASKS, *dark])
    masks, lights = at_first.copy(), _sources_by_sample(lighting)

    def seen_from(sample: int) -> tuple[Ints, Ints]:
        sources = lights.indices[lights.indptr[sample] : lights.indptr[sample + 1]]
        point, normal = lighting.lifted[sample], lighting.samples.normals[sample]
        places = _wanted(sources, starts, masks, point, normal, leg_m, targets.points)
        if len(places):
            # Each sample has its own few targets, so sorting them for shadows costs more than rays.
            places = places[optics.tracer.clear(point, targets.take(places))]
        return sources, places

    todo = _coarse_to_fine(np.flatnonzero(np.diff(lights.indptr))).tolist()
    # Only this thread writes. One that reads a mask too early traces more, and finds the same.
    for sources, seen in tracked("Scattering off walls", on_all_cores(seen_from, todo), len(todo)):
        if len(seen):
            _strike_off(sources, starts, masks, as_words(seen, len(targets.points)))
    masks[:, 1] ^= at_first[:, 1]
    return np.split(masks, starts[1:])[:-1]


def _sources_by_sample(lighting: Lighting) -> sparse.csc_array:
    lit = np.concatenate([np.empty(0, np.int32), *lighting.lit])
    entries = (np.ones(len(lit), np.bool_), lit, np.cumsum([0, *map(len, lighting.lit)]))
    return sparse.csr_array(entries, (len(lighting.lit), len(lighting.lifted))).tocsc()


def _coarse_to_fine(samples: Ints) -> Ints:
    numbers = np.arange(len(samples)) | _COARSEST
    return samples[np.argsort(-(numbers & -numbers), kind="stable")]


@kernel
def _wanted(
    sources: Ints,
    starts: Ints,
    masks: Ints,
    point: Floats,
    normal: Floats,
    leg_m: float,
    targets: Floats,
) -> Ints:
    """The places dark for any of the sources, within reach of a point and in front of it."""
    words = len(targets) // 64 + 1
    union, used, count = np.zeros(words, np.int64), np.empty((words + 1, 2), np.int64), 0
    for source in sources:
        for row in range(starts[source], starts[source + 1]):
            word, mask = masks[row, 0], masks[row, 1]
            used[count, 0] = word
            count += (union[word] == 0) & (mask != 0)
            union[word] |= mask
    for row in range(count):
        used[row, 1] = union[used[row, 0]]
    places, kept = as_places(used[:count]), 0
    for place in places:
        x, y = targets[place, 0] - point[0], targets[place, 1] - point[1]
        z = targets[place, 2] - point[2]
        places[kept] = place
        kept += (x * x + y * y + z * z <= leg_m**2) & (
            x * normal[0] + y * normal[1] + z * normal[2] >= 0
        )
    return places[:kept]


@kernel
def _strike_off(sources: Ints, starts: Ints, masks: Ints, seen_words: Ints) -> None:
    for source in sources:
        for row in range(starts[source], starts[source + 1]):
            masks[row, 1] &= ~seen_words[masks[row, 0]]
