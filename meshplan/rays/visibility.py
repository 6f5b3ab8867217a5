"""The best kind of path between every source and target in range."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from meshplan.arrays import Floats, Ints
from meshplan.compute import kernel, on_all_cores
from meshplan.progress import tracked
from meshplan.rays.diffuse import Scatterers, sample_rims
from meshplan.rays.optics import Optics
from meshplan.rays.points import PointTree, without
from meshplan.rays.specular import Mirrors

Reflections = Literal["none", "specular", "diffuse"]
DIRECT, SPECULAR, DIFFUSE = 1, 2, 3
_WIDEST_HORIZON_M = 400.0  # Farther walls hide little more, and make its rings coarse.
_DIGIT_BITS = 10
_DIGITS = 1 << _DIGIT_BITS
_NO_KINDS = np.empty(0, np.uint8)


@dataclass(frozen=True)
class Reach:
    """How far to look.

    Attributes:
        direct_m, indirect_m: for each source, the straight distance to a target.
        specular_path_m: the length of a specular path, both legs together.
        diffuse_leg_m: the length of either leg of a diffuse path.
    """

    direct_m: Floats
    indirect_m: Floats
    specular_path_m: float = np.inf
    diffuse_leg_m: float = np.inf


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
    mirrors = scatterers = None
    if reflections != "none" and len(targets):
        mirrors = Mirrors(optics)
        if reflections == "diffuse":
            samples = sample_rims(optics.reflecting, tree.points, diffuse_spacing_m)
            scatterers = Scatterers(optics, samples, sources, tree, reach.diffuse_leg_m)

    def row(index: int) -> tuple[Ints, Ints]:
        source, direct_m = sources[index], reach.direct_m[index]
        indirect_m = min(reach.indirect_m[index], direct_m)
        bounce_m = min((reach.specular_path_m + indirect_m) / 2, _WIDEST_HORIZON_M)
        view = optics.view_of(source, tree, direct_m, bounce_m if mirrors else 0.0)
        seen = view.seen_within(tree, direct_m)
        if not mirrors:
            return _sorted_row(tree.order, seen, seen[:0], _NO_KINDS)
        dark = without(tree.within(source, indirect_m), seen)
        kinds = np.zeros(len(dark), np.uint8)
        if scatterers:
            kinds[scatterers.reached(index, dark)] = DIFFUSE
        kinds[mirrors.reached(view, tree.take(dark), indirect_m, reach.specular_path_m)] = SPECULAR
        return _sorted_row(tree.order, seen, dark, kinds)

    return tracked("Tracing paths", on_all_cores(row, range(len(sources))), len(sources))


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
