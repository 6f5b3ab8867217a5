"""Covering in which powers add: a demand counts once its chosen items' entries sum to 1.

An item may need a parent to be chosen too, and may take a spot that no other can have.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.solve.cover.problem import ROUNDING, Covering

NONE = -1


@dataclass(frozen=True, kw_only=True)
class AdditiveCovering(Covering):
    """The matrix holds entries in (0, 1].

    Attributes:
        parents: for each item, the item that it needs, or `NONE`.
        spots: for each item, its spot, or `NONE`.
        clashes: (n, 2) pairs of spots that cannot both be taken.
        most_spots: how many spots may be taken.
    """

    parents: Ints
    spots: Ints
    clashes: Ints
    most_spots: float = math.inf

    @property
    def needs_all(self) -> bool:
        return False  # The reductions for that case hold for ones alone.

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """Spots × spots: which exclude which, each itself included."""
        count = int(max(self.spots.max(initial=0), self.clashes.max(initial=0))) + 1
        pairs = np.r_[
            self.clashes, self.clashes[:, ::-1], np.arange(count).repeat(2).reshape(-1, 2)
        ]
        return sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))

    def served(self, chosen: Ints) -> Bools:
        return np.asarray(self.matrix[chosen].sum(axis=0) >= 1)

    def merit(self, chosen: Ints) -> float:
        parents, spots = self.parents[chosen], self.spots[chosen]
        spots = spots[spots != NONE]
        allowed = (
            np.isin(parents[parents != NONE], chosen).all()
            and len(spots) <= self.most_spots
            and self.neighbours[spots][:, spots].nnz == len(spots)
        )
        return super().merit(chosen) if allowed else -math.inf

    def only(self, items: Ints) -> Self:
        """These items, ascending and with their parents, and the demands that they can serve."""
        matrix = self.matrix[items]
        demands = np.flatnonzero((matrix.sum(axis=0) >= 1) & (self.weights > 0))
        parents = self.parents[items]
        return dataclasses.replace(
            self,
            matrix=matrix[:, demands],
            weights=self.weights[demands],
            costs=self.costs[items],
            parents=np.where(parents == NONE, NONE, np.searchsorted(items, parents)),
            spots=self.spots[items],
        )

    def without_idle(self, chosen: Ints) -> Ints:
        """Drop items that serve nothing more, or under a target nothing that is needed."""
        power: Floats = self.matrix[chosen].sum(axis=0)
        surplus = max(self.covered(chosen) - self.target, 0.0)
        keep = np.ones(len(chosen), np.bool_)
        for place in np.lexsort((-self.costs[chosen], self.parents[chosen] == NONE)):
            row = slice(*self.matrix.indptr[chosen[place] : chosen[place] + 2])
            demands, entries = self.matrix.indices[row], self.matrix.data[row]
            lost = (power[demands] >= 1) & (power[demands] - entries < 1 - ROUNDING)
            loss = self.weights[demands[lost]].sum()
            if loss <= surplus and chosen[place] not in self.parents[chosen[keep]]:
                keep[place], surplus = False, surplus - loss
                power[demands] = np.where(
                    lost, 0, np.maximum(power[demands] - entries, power[demands] >= 1)
                )
        return chosen[keep]
