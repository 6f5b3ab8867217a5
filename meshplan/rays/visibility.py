"""The best kind of path between every source and target in range."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import Result, in_place, on_all_cores
from meshplan.core.paths import DIFFUSE, DIRECT, Reach, Reflections
from meshplan.core.progress import tracked
from meshplan.rays.beams import Beams
from meshplan.rays.diffuse import diffusely_reached
from meshplan.rays.fans import GROUP, Fans, count_of
from meshplan.rays.lanes import LANES, any_set
from meshplan.rays.masks import as_masks, as_places
from meshplan.rays.optics import Optics
from meshplan.rays.samples import Lighting, sample_rims

_COPIED_UP_TO = 1 << 26  # Entries.


def visible_rows(
    optics: Optics,
    sources: Floats,
    targets: Floats,
    reach: Reach,
    reflections: Reflections,
    diffuse_spacing_m: float = 1.0,
) -> Iterator[tuple[Ints, Ints]]:
    """For each source in turn: the targets that it reaches, ascending, and each path's kind."""
    sources = np.ascontiguousarray(sources - optics.origin)
    tree, sight = optics.toward(targets, len(sources))
    beams = Beams(sight, optics.mirrors) if reflections != "none" and len(targets) else None

    def paths(rows: slice) -> tuple[Fans, Ints, Ints, Ints]:
        """Masks of the direct paths, the specular ones, and the rest that a bounce may reach."""
        direct_m = reach.direct_m[rows]
        fans = sight.fans(sources[rows], direct_m)
        seen = sight.seen(fans, direct_m, fans.within(sight.targets, direct_m))
        if not beams:
            return fans, seen, np.zeros_like(seen), np.zeros_like(seen)
        indirect_m = np.minimum(reach.indirect_m[rows], direct_m)
        dark = fans.within(sight.targets, indirect_m) & ~seen
        specular = beams.reached(fans, indirect_m, reach.specular_path_m, dark)
        return fans, seen, specular, dark ^ specular

    def traced(work: Callable[[slice], list[Result]]) -> Iterator[Result]:
        batches = on_all_cores(work, sight.batches(sources, reach.direct_m))
        return tracked("Tracing paths", chain.from_iterable(batches), len(sources))

    if not beams or reflections == "specular":
        return traced(lambda rows: _sorted_rows(tree.order, *paths(rows)[:3]))
    samples = sample_rims(optics.reflecting, tree.points, diffuse_spacing_m)
    lighting = Lighting(optics, samples, sources, reach.diffuse_leg_m)

    def with_dark(rows: slice) -> list[tuple[tuple[Ints, Ints], Ints]]:
        fans, seen, specular, dark = paths(rows)
        _, numbers, places = fans.pairs(dark)
        each = np.split(places, np.searchsorted(numbers, np.arange(1, len(fans.sources))))
        found = _sorted_rows(tree.order, fans, seen, specular)
        return list(zip(found, map(as_masks, each), strict=True))

    def with_diffuse(row: tuple[Ints, Ints], masks: Ints) -> tuple[Ints, Ints]:
        diffuse = tree.order[as_places(masks)].astype(np.uint32) << 2 | DIFFUSE
        keys = np.sort(np.concatenate([row[0].astype(np.uint32) << 2 | row[1], diffuse]))
        return (keys >> 2).astype(np.int32), (keys & 3).astype(np.uint8)

    rows = list(traced(with_dark))
    unreached = [dark for _, dark in rows]
    reached = diffusely_reached(optics, lighting, tree, unreached, reach.diffuse_leg_m)
    return map(with_diffuse, (row for row, _ in rows), reached)


def _sorted_rows(order: Ints, fans: Fans, direct: Ints, specular: Ints) -> list[tuple[Ints, Ints]]:
    masks = (direct, specular)
    count, starts = sum(map(count_of, masks)), np.zeros(len(fans.starts), np.int64)
    columns, kinds = np.empty(count, np.int32), np.empty(count, np.uint8)
    words = np.zeros((len(order) // 64 + 1, 2), np.int64)
    _sort_rows(order, fans, masks, words, starts, columns, kinds)
    return [(columns[a:b], kinds[a:b]) for a, b in pairwise(starts.tolist())]


@in_place
def _sort_rows(
    order: Ints,
    fans: Fans,
    masks: tuple[Ints, Ints],
    words: Ints,
    starts: Ints,
    columns: Ints,
    kinds: Ints,
) -> None:
    """Set a bit for each target at its own number, and read them back."""
    count = np.uint64(0)
    for number in range(len(fans.sources)):
        first, last = len(words), -1
        for kind in range(2):
            for row in range(fans.starts[number], fans.starts[number + 1]):
                leaves = any_set(masks[kind][row])
                while leaves:
                    slot = trailing_zeros(leaves)
                    leaves &= leaves - 1
                    mask = np.int64(masks[kind][row, slot])
                    leaf = fans.groups[row] * GROUP + slot * LANES
                    while mask:
                        column = np.int64(order[np.uint64(leaf + trailing_zeros(mask))])
                        mask &= mask - 1
                        word = int(column >> 6)
                        words[np.uint64(word), kind] |= 1 << (column & 63)
                        first, last = word if word < first else first, word if word > last else last
        for word in range(first, last + 1):
            bounced = words[np.uint64(word), 1]
            mask = words[np.uint64(word), 0] | bounced
            if mask:
                words[word, 0] = words[word, 1] = 0
            while mask:
                bit = trailing_zeros(mask)
                mask &= mask - 1
                columns[count], kinds[count] = word * 64 + bit, DIRECT + (bounced >> bit & 1)
                count += np.uint64(1)
        starts[number + 1] = count


def stack_rows(rows: Iterable[tuple[Ints, Ints]], width: int) -> sparse.csr_array:
    """Gather rows of (columns, kinds) into a matrix, which grows in place and so is held once."""
    columns: Ints = np.empty(0, np.int32)
    kinds: Ints = np.empty(0, np.uint8)
    ends = [0]
    for row_columns, row_kinds in rows:
        ends.append(ends[-1] + len(row_columns))
        if ends[-1] > len(columns):
            columns, kinds = (_grown(it, ends[-2], ends[-1]) for it in (columns, kinds))
        columns[ends[-2] : ends[-1]], kinds[ends[-2] : ends[-1]] = row_columns, row_kinds
    for array in (columns, kinds):
        array.resize(ends[-1], refcheck=False)
    starts = np.array(ends, np.int32 if ends[-1] < 2**31 else np.int64)
    return sparse.csr_array((kinds, columns, starts), shape=(len(starts) - 1, width))


def _grown(array: Ints, used: int, needed: int) -> Ints:
    """Room that is never written takes no memory. Past `_COPIED_UP_TO`, a copy would."""
    if len(array) >= _COPIED_UP_TO:
        array.resize(needed + needed // 16, refcheck=False)
        return array
    room = _COPIED_UP_TO if 64 * needed > _COPIED_UP_TO else 8 * needed
    grown = np.empty(max(room, needed), array.dtype)
    grown[:used] = array[:used]
    return grown
