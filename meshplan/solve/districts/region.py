"""A covering problem in districts. Each candidate is in one; a demand may be in several."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import Item, Result
from meshplan.core.stores import Kept, Store
from meshplan.solve.cover.problem import Covering


class Outline(NamedTuple):
    """A district without its links.

    Attributes:
        candidates, demands: their numbers in the whole, ascending. Each has a link.
        reach: the weight that each candidate covers.
    """

    candidates: Ints
    demands: Ints
    reach: Floats
    links: int


@dataclass(frozen=True)
class District:
    """`matrix` is the outline's candidates × its demands, of true values."""

    outline: Outline
    matrix: sparse.csr_array
    weights: Floats
    costs: Floats

    @classmethod
    def of(
        cls, covers: sparse.csr_array, rows: Ints, columns: Ints, weights: Floats, costs: Floats
    ) -> Self:
        """`rows` and `columns` are the numbers in the whole of those of `covers`."""
        useful, reached = np.flatnonzero(np.diff(covers.indptr)), np.zeros(len(columns), np.bool_)
        reached[covers.indices] = True
        matrix = sparse.csr_array(
            (
                np.ones(covers.nnz, np.bool_),
                (np.cumsum(reached, dtype=np.int32) - 1)[covers.indices],
                covers.indptr[np.r_[useful, len(rows)]].astype(np.int32),
            ),
            (len(useful), int(reached.sum())),
        )
        weights, demands = weights[reached], columns[reached].astype(np.int32)
        outline = Outline(rows[useful], demands, matrix @ weights, covers.nnz)
        return cls(outline, matrix, weights, costs[useful])

    @property
    def nbytes(self) -> int:
        return int(5 * self.matrix.nnz + 12 * len(self.weights) + 28 * len(self.costs))

    def problem(self, weights: Floats | None = None) -> Covering:
        """A new one each time, so that what it works out is not kept with the district."""
        return Covering(self.matrix, self.weights if weights is None else weights, self.costs)


def _outline(district: District, _nothing: None) -> Outline:
    return district.outline


class Region:
    """What is known of all the districts in one place, which is nothing about single links.

    Attributes:
        sharers: how many districts reach each border demand, which is two or more.
        borders, slots: for each district, its border demands' places among its own demands, and
            among all the border demands.
    """

    def __init__(self, store: Store, districts: Iterable[Kept[District]], demands: int) -> None:
        kept = list(districts)
        outlines = store.ask(_outline, [(district, None) for district in kept])
        self.store = store
        self.districts = [it for it, outline in zip(kept, outlines, strict=True) if outline.links]
        self.outlines = [outline for outline in outlines if outline.links]
        counts = np.zeros(demands, np.int32)
        for outline in self.outlines:
            counts[outline.demands] += 1
        self.reached: Bools = counts > 0
        self.shared = np.flatnonzero(counts > 1)
        self.sharers = counts[self.shared]
        self.borders = [np.flatnonzero(counts[it.demands] > 1) for it in self.outlines]
        self.slots = [
            np.searchsorted(self.shared, outline.demands[border])
            for outline, border in zip(self.outlines, self.borders, strict=True)
        ]

    def __len__(self) -> int:
        return len(self.districts)

    def ask(
        self, answer: Callable[[District, Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        return self.store.ask(answer, list(zip(self.districts, items, strict=True)))

    def summed(self, parts: Iterable[NDArray[Any]]) -> Floats:
        """For each border demand, the sum of the districts' values."""
        sums = np.zeros(len(self.shared))
        for slots, values in zip(self.slots, parts, strict=True):
            sums[slots] += values
        return sums

    @cached_property
    def turns(self) -> list[Ints]:
        """Groups of districts, in each of which no two share a demand."""
        starts = np.cumsum([0, *map(len, self.slots)])
        entries = (np.ones(starts[-1], np.bool_), np.concatenate(self.slots), starts)
        sharing = sparse.csr_array(entries, (len(self), len(self.shared)))
        touching = sparse.csr_array(sharing @ sharing.T)
        turn = np.full(len(self), -1)
        for district, neighbours in enumerate(np.split(touching.indices, touching.indptr[1:-1])):
            turn[district] = np.setdiff1d(np.arange(len(neighbours) + 1), turn[neighbours])[0]
        return [np.flatnonzero(turn == number) for number in range(turn.max() + 1)]
