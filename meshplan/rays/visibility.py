"""The best kind of path between every source and target in range."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import Result, kernel, on_all_cores
from meshplan.core.paths import DIFFUSE, DIRECT, SPECULAR, Reach, Reflections
from meshplan.core.progress import tracked
from meshplan.rays.diffuse import diffusely_reached
from meshplan.rays.masks import as_masks, as_places
from meshplan.rays.optics import Optics
from meshplan.rays.points import PointTree, without
from meshplan.rays.samples import Lighting, sample_rims
from meshplan.rays.specular import Mirrors

_WIDEST_HORIZON_M = 400.0  # Farther walls hide little more, and make its rings coarse.
_DIGIT_BITS = 10
_DIGITS = 1 << _DIGIT_BITS
_NO_KINDS = np.empty(0, np.uint8)
_BOUNCES = np.array([SPECULAR, DIFFUSE], np.uint8)


def visible_rows(
    optics: Optics,
    sources: Floats,
    targets: Floats,
    reach: Reach,
    reflections: Reflections,
    diffuse_spacing_m: float = 1.0,
) -> Iterator[tuple[Ints, Ints]]:
    """For each source in turn: the targets that it reaches, ascending, and each path's kind."""
    sources = np.ascontiguousarray(sources - optics.ready().origin)
    tree = PointTree(targets - optics.origin)
    mirrors = Mirrors(optics) if reflections != "none" and len(targets) else None

    def paths(index: int) -> tuple[Ints, Ints, Ints]:
        """The places seen, the others that a bounce may reach, and the kind of path to those."""
        source, direct_m = sources[index], reach.direct_m[index]
        indirect_m = min(reach.indirect_m[index], direct_m)
        bounce_m = min((reach.specular_path_m + indirect_m) / 2, _WIDEST_HORIZON_M)
        view = optics.view_of(source, tree, direct_m, bounce_m if mirrors else 0.0)
        seen = view.seen_within(tree, direct_m)
        if not mirrors:
            return seen, seen[:0], _NO_KINDS
        dark = without(tree.within(source, indirect_m), seen)
        kinds = np.zeros(len(dark), np.uint8)
        kinds[mirrors.reached(view, tree.take(dark), indirect_m, reach.specular_path_m)] = SPECULAR
        return seen, dark, kinds

    def traced(work: Callable[[int], Result]) -> Iterator[Result]:
        return tracked("Tracing paths", on_all_cores(work, range(len(sources))), len(sources))

    if not mirrors or reflections == "specular":
        return traced(lambda index: _sorted_row(tree.order, *paths(index)))
    samples = sample_rims(optics.reflecting, tree.points, diffuse_spacing_m)
    lighting = Lighting(optics, samples, sources, reach.diffuse_leg_m)

    def packed(index: int) -> tuple[Ints, Ints, Ints]:
        seen, dark, kinds = paths(index)
        return as_masks(seen), as_masks(dark[kinds > 0]), as_masks(dark[kinds == 0])

    rows = list(traced(packed))
    unreached = [dark for _, _, dark in rows]
    reached = diffusely_reached(optics, lighting, tree, unreached, reach.diffuse_leg_m)

    def unpacked(index: int) -> tuple[Ints, Ints]:
        seen, specular, diffuse = map(as_places, (*rows[index][:2], reached[index]))
        kinds = np.repeat(_BOUNCES, [len(specular), len(diffuse)])
        return _sorted_row(tree.order, seen, np.concatenate([specular, diffuse]), kinds)

    return map(unpacked, range(len(sources)))


@kernel
def _sorted_row(order: Ints, seen: Ints, dark: Ints, kinds: Ints) -> tuple[Ints, Ints]:
    """The numbers of the targets that have a path, by a radix sort, and each path's kind."""
    keys, count = np.empty(len(seen) + len(dark), np.int64), len(seen)
    for row, place in enumerate(seen):
        keys[row] = np.int64(order[place]) << 2 | DIRECT
    for row, place in enumerate(dark):
        keys[count] = np.int64(order[place]) << 2 | kinds[row]
        count += kinds[row] > 0
    spare, shift = np.empty(count, np.int64), 2
    while len(order) >> (shift - 2):
        starts = np.zeros(_DIGITS + 1, np.uint32)
        for row in range(count):
            starts[np.uint64((keys[row] >> shift & _DIGITS - 1) + 1)] += 1
        for digit in range(_DIGITS):
            starts[digit + 1] += starts[digit]
        for row in range(count):
            slot = np.uint64(keys[row] >> shift & _DIGITS - 1)
            spare[starts[slot]] = keys[row]
            starts[slot] += 1
        keys, spare, shift = spare, keys, shift + _DIGIT_BITS
    columns, found = np.empty(count, np.int32), np.empty(count, np.uint8)
    for row in range(count):
        columns[row], found[row] = keys[row] >> 2, keys[row] & 3
    return columns, found


def stack_rows(rows: Iterable[tuple[Ints, Ints]], width: int) -> sparse.csr_array:
    """Gather rows of (columns, kinds) into a matrix."""
    columns: list[Ints] = [np.empty(0, np.int32)]
    kinds: list[Ints] = [np.empty(0, np.uint8)]
    for row_columns, row_kinds in rows:
        columns.append(row_columns)
        kinds.append(row_kinds)
    starts = np.cumsum([len(row) for row in columns])
    if starts[-1] < 2**31:
        starts = starts.astype(np.int32)
    return sparse.csr_array(
        (np.concatenate(kinds), np.concatenate(columns), starts), shape=(len(starts) - 1, width)
    )
