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
from meshplan.solve.cover.runs import Runs


class Outline(NamedTuple):
    """A district without its links.

    Attributes:
        candidates, demands: their numbers in the whole, ascending. Each has a link.
        reach: the weight that each candidate covers.
    """

    candidates: Ints
    demands: Ints
    reach: Floats


@dataclass(frozen=True)
class District:
    """`links` are the outline's candidates × its demands."""

    outline: Outline
    links: Runs
    weights: Floats
    costs: Floats

    @classmethod
    def of(
        cls, covers: sparse.csr_array, rows: Ints, columns: Ints, weights: Floats, costs: Floats
    ) -> Self:
        """`rows` and `columns` are the numbers in the whole of those of `covers`."""
        links = Runs.of(covers)
        wanted = (links.counts() > 0) & (weights > 0)
        links, weights = links.columns(wanted), weights[wanted]
        useful = np.flatnonzero(np.diff(links.starts))
        links = links.rows(useful)
        outline = Outline(rows[useful], columns[wanted].astype(np.int32), links.times(weights))
        return cls(outline, links, weights, costs[useful])

    @property
    def nbytes(self) -> int:
        arrays = (*self.outline, self.links.starts, self.links.edges, self.weights, self.costs)
        return sum(array.nbytes for array in arrays)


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
        self.districts = [
            it for it, outline in zip(kept, outlines, strict=True) if len(outline.reach)
        ]
        self.outlines = [outline for outline in outlines if len(outline.reach)]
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
