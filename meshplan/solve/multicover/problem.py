"""A covering problem whose demands each need several of the chosen candidates."""

import dataclasses
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Ints
from meshplan.solve.cover.problem import ROUNDING, Covering


@dataclass(frozen=True)
class MultiCovering(Covering):
    """Attributes:
    needs: for each demand, how many chosen candidates must cover it; one or more.
    """

    needs: Ints = field(kw_only=True)

    def missing(self, chosen: Ints) -> Ints:
        """How many more each demand needs; negative where it has some to spare."""
        return self.needs - self.counts(chosen)

    def covered(self, chosen: Ints) -> float:
        return float(self.weights[self.missing(chosen) <= 0].sum())

    def merit(self, chosen: Ints) -> float:
        if self.needs_all and (self.missing(chosen) > 0).any():
            return -np.inf
        return super().merit(chosen)

    def among(self, candidates: Ints) -> tuple[Self, Ints]:
        """Keep these candidates, drop the demands that too few cover, and merge those alike."""
        matrix = self.matrix[candidates]
        reach = np.bincount(matrix.indices, minlength=len(self.needs))
        possible = np.flatnonzero(reach >= self.needs)
        needs = self.needs[possible]
        # A further row for each level of need keeps demands with different needs apart.
        levels = sparse.csr_array(needs == np.unique(needs)[:, None], dtype=matrix.dtype)
        rows = sparse.vstack([matrix[:, possible], levels], format="csr")
        marked = Covering(rows, self.weights[possible], np.ones(rows.shape[0]))
        smaller, merged = marked.among(np.arange(rows.shape[0]))
        merged_needs = np.zeros(len(smaller.weights), np.int64)
        merged_needs[merged] = needs
        numbers = np.full(len(self.needs), -1)
        numbers[possible] = merged
        part = dataclasses.replace(
            self,
            matrix=smaller.matrix[: len(candidates)],
            weights=smaller.weights,
            costs=self.costs[candidates],
            needs=merged_needs,
        )
        return part, numbers

    def without_spares(self, chosen: Ints) -> Ints:
        """Drop what adds no cover, or under a target none that is needed; the poorest first."""
        missing = self.missing(chosen)
        surplus = 0.0 if self.needs_all else max(self.covered(chosen) - self.target, 0.0)
        alone = self.matrix[chosen] @ (self.weights * (missing == 0))
        keep = np.ones(len(chosen), np.bool_)
        for place in np.lexsort((-self.costs[chosen], alone / (self.costs[chosen] + ROUNDING))):
            demands = self.demands_of(chosen[place])
            loss = self.weights[demands[missing[demands] == 0]].sum()
            if loss <= surplus:
                keep[place] = False
                missing[demands] += 1
                surplus -= loss
        return chosen[keep]
