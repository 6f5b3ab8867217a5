"""Improving a choice for a second matrix, while it stays good for the first."""

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.cover.problem import Covering
from meshplan.solve.rounding import ROUNDING

_RIVALS = 12  # For each place, these many are worked out in full.
# What a unit of the first problem's cover counts for, in turn: cheap trades are made first.
_RATES = (2.0, 1.0, 0.5, 0.5, 0.25, 0.25)


class _Tally:
    """A demand counts with `needed` candidates. Weights are shares."""

    def __init__(self, problem: Covering, chosen: Ints, needed: int) -> None:
        self.problem, self.needed, self.counts = problem, needed, problem.counts(chosen)
        self.shares: Floats = problem.weights / (problem.total or 1)

    def toggle(self, candidate: int, sign: int) -> None:
        self.counts[self.problem.demands_of(candidate)] += sign

    def wanted(self, demands: Ints) -> Floats:
        return np.asarray(self.shares[demands] * (self.counts[demands] == self.needed - 1))

    def gains(self, candidates: Ints) -> Floats:
        matrix = self.problem.matrix
        wanted = (self.shares, self.counts, self.needed - 1)
        return _row_sums(matrix.indptr, matrix.indices, candidates, *wanted)


def swapped_toward(
    second: Covering, first: Covering, chosen: Ints, pinned: Ints, spare: float, needed: int
) -> Ints:
    """Swap one candidate at a time, giving up at most the share `spare` of the first's weight.

    The cost stays within the first's budget, or with none does not rise. The `pinned` stay.
    """
    chosen, costs, by_demand = chosen.copy(), first.costs, sparse.csr_array(second.by_demand)
    old, new = _Tally(first, chosen, needed), _Tally(second, chosen, needed)
    everything = np.arange(len(second.weights))
    gains = second.matrix @ new.wanted(everything)

    def toggle(candidate: int, sign: int) -> None:
        demands = second.demands_of(candidate)
        before = new.wanted(demands)
        old.toggle(candidate, sign)
        new.toggle(candidate, sign)
        _add_to_rows(
            by_demand.indptr, by_demand.indices, demands, new.wanted(demands) - before, gains
        )

    for rate in _RATES:
        for place in np.flatnonzero(~np.isin(chosen, pinned)):
            own = chosen[place]
            funds = max((first.budget or 0.0) - first.cost(chosen), 0.0) + costs[own]
            toggle(own, -1)
            hopes = np.where(costs <= funds, gains - gains[own], 0.0)
            hopes[chosen] = 0
            rivals = np.flatnonzero(hopes > ROUNDING)
            rivals = np.r_[own, rivals[np.argsort(-hopes[rivals], kind="stable")[:_RIVALS]]]
            losses = -old.gains(rivals)
            losses -= losses[0]
            best = int(np.argmax(np.where(losses <= spare, hopes[rivals] - rate * losses, 0.0)))
            chosen[place], spare = rivals[best], spare - losses[best]
            toggle(chosen[place], 1)
    return chosen


@kernel
def _row_sums(
    starts: Ints, columns: Ints, rows: Ints, shares: Floats, counts: Ints, count: int
) -> Floats:
    """Of the shares of those columns that have this count."""
    sums = np.zeros(len(rows))
    for place in range(len(rows)):
        total = 0.0
        for entry in range(starts[rows[place]], starts[rows[place] + 1]):
            total += shares[columns[entry]] * (counts[columns[entry]] == count)
        sums[place] = total
    return sums


@kernel
def _add_to_rows(starts: Ints, columns: Ints, rows: Ints, amounts: Floats, totals: Floats) -> None:
    """Add each row's amount to the totals of its columns."""
    for place in range(len(rows)):
        if amounts[place]:
            for entry in range(starts[rows[place]], starts[rows[place] + 1]):
                totals[columns[entry]] += amounts[place]
