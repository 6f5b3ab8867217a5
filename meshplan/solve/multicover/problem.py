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
        return self.needs - self.counts(chosen)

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

    def _dropping_order(self, chosen: Ints, missing: Ints) -> Ints:
        """First those that cover the least for their cost."""
        alone = self.matrix[chosen] @ (self.weights * (missing == 0))
        return np.lexsort((-self.costs[chosen], alone / (self.costs[chosen] + ROUNDING)))
