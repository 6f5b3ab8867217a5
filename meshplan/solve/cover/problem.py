"""A covering problem, and the reductions that leave its optimum alone."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.certificate import Certificate
from meshplan.solve.cover.runs import Runs
from meshplan.solve.effort import Clock
from meshplan.solve.rounding import ROUNDING as ROUNDING
from meshplan.solve.rounding import common_step, step_down

NOTHING: Ints = np.empty(0, np.int64)
_CHUNK_ROWS, _CHUNK_PRODUCTS, _MOST_PRODUCTS = 2000, 1e8, 2e10


class Incidence(NamedTuple):
    """For kernels: each candidate's demands from its start on, and each demand's candidates."""

    starts: Ints
    demands: Ints
    demand_starts: Ints
    candidates: Ints
    weights: Floats


@dataclass(frozen=True)
class Covering:
    """Cover the most weight within `budget`, or else cover `target` at the least cost.

    Attributes:
        matrix: candidates × demands, of ones.
        weights, costs: positive.
    """

    matrix: sparse.csr_array
    weights: Floats
    costs: Floats
    budget: float | None = None
    target: float = math.inf

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def cost_step(self) -> float:
        return common_step(self.costs)

    @cached_property
    def weight_step(self) -> float:
        return common_step(self.weights)

    @property
    def merit_step(self) -> float:
        return self.cost_step if self.budget is None else self.weight_step

    @cached_property
    def runs(self) -> Runs:
        return Runs.of(self.matrix)

    @cached_property
    def of_ones(self) -> bool:
        """Whether `runs` says all that the matrix does."""
        data = self.matrix.data
        return bool(data.min(initial=1) == 1 == data.max(initial=1))

    @cached_property
    def by_demand(self) -> sparse.csr_array:
        return self.matrix.T.tocsr()

    @cached_property
    def incidence(self) -> Incidence:
        return Incidence(*adjacency(self.matrix), *adjacency(self.by_demand), self.weights)

    @property
    def free(self) -> Ints:
        return np.flatnonzero(self.costs == 0)

    @property
    def funds(self) -> float:
        return math.inf if self.budget is None else self.budget * (1 + ROUNDING)

    @property
    def needs_all(self) -> bool:
        return self.budget is None and self.target > self.total - self.weights.min(initial=np.inf)

    def demands_of(self, candidate: int) -> Ints:
        start, end = self.matrix.indptr[candidate : candidate + 2]
        return np.asarray(self.matrix.indices[start:end])

    def counts(self, chosen: Ints) -> Ints:
        """How many of the chosen cover each demand."""
        return np.bincount(self.matrix[chosen].indices, minlength=len(self.weights))

    def missing(self, chosen: Ints) -> Ints:
        """How many more each demand needs; negative where it has some to spare."""
        return 1 - self.counts(chosen)

    def served(self, chosen: Ints) -> Bools:
        return self.missing(chosen) <= 0

    def covered(self, chosen: Ints) -> float:
        return float(self.weights[self.served(chosen)].sum())

    def cost(self, chosen: Ints) -> float:
        return float(self.costs[chosen].sum())

    def merit(self, chosen: Ints) -> float:
        """Higher is better: the weight covered, or minus the cost. Infeasible is minus infinity."""
        if self.budget is not None:
            return self.covered(chosen) if self.cost(chosen) <= self.budget else -math.inf
        met = self.served(chosen).all() if self.needs_all else self.covered(chosen) >= self.target
        return -self.cost(chosen) if met else -math.inf

    def without_spares(self, chosen: Ints, kept: Ints = NOTHING) -> Ints:
        """Drop what adds no cover beside `kept`, or under a target no cover that is needed."""
        missing = self.missing(np.r_[kept, chosen])
        surplus = 0.0 if self.needs_all else max(self.weights[missing <= 0].sum() - self.target, 0)
        keep = np.ones(len(chosen), np.bool_)
        for place in self._dropping_order(chosen, missing):
            demands = self.demands_of(chosen[place])
            loss = self.weights[demands[missing[demands] == 0]].sum()
            if loss <= surplus:
                keep[place] = False
                missing[demands] += 1
                surplus -= loss
        return chosen[keep]

    def _dropping_order(self, chosen: Ints, missing: Ints) -> Ints:
        return np.argsort(-self.costs[chosen], kind="stable")

    def certificate(self, merit: float, bound: float, cut_short: bool = False) -> Certificate:
        """From an answer's merit and a bound on it."""
        if self.budget is None:
            return Certificate("cost", 0.0 - merit, 0.0 - bound, cut_short=cut_short)
        return Certificate("coverage", merit, bound, cut_short=cut_short)

    def with_budget(self, budget: float) -> Self:
        """The budget goes down to a sum that the costs can make, which tightens every bound."""
        return dataclasses.replace(self, budget=step_down(budget, self.cost_step) * (1 + ROUNDING))

    def as_rest_of(self, whole: "Covering") -> Self:
        """With a matrix of ones, and the goal that the free candidates of `whole` leave."""
        ones = (np.ones(self.matrix.nnz), self.matrix.indices, self.matrix.indptr)
        rest = dataclasses.replace(self, matrix=sparse.csr_array(ones, self.matrix.shape))
        return rest.with_goal_left_by(whole)

    def with_goal_left_by(self, whole: "Covering") -> Self:
        if whole.budget is not None:
            rest = self.with_budget(min(whole.budget, self.costs.sum()))
        else:
            target = whole.target * (1 - ROUNDING) - whole.covered(whole.free)
            rest = dataclasses.replace(self, target=min(target, self.total))
        if "runs" in vars(self):
            vars(rest)["runs"] = self.runs
        return rest

    def among(self, candidates: Ints) -> tuple[Self, Ints]:
        """Keep these candidates, drop the demands that none covers, and merge those covered alike.

        Also returns each old demand's new number, or −1.
        """
        return self.merged(self.runs.rows(candidates), self.weights, self.costs[candidates])

    def merged(
        self, runs: Runs, weights: Floats, costs: Floats, dtype: DTypeLike | None = None
    ) -> tuple[Self, Ints]:
        """As `among`, for any pattern. Its ones have this type, or else that of the matrix."""
        firsts = runs.alike()
        # Demands keep their order, which keeps neighbours near each other in memory.
        kept = firsts == np.arange(len(firsts))
        numbers = np.r_[np.cumsum(kept) - 1, -1][firsts]
        runs = runs.columns(kept)
        weights = np.bincount(numbers + 1, weights, runs.width + 1)[1:].astype(float)
        matrix = runs.matrix(self.matrix.dtype if dtype is None else dtype)
        smaller = dataclasses.replace(self, matrix=matrix, weights=weights, costs=costs)
        vars(smaller)["runs"] = runs  # Spares finding them again.
        return smaller, numbers


def adjacency(rows: sparse.csr_array) -> tuple[Ints, Ints]:
    """Unsigned indices spare a kernel its check for negative ones."""
    return rows.indptr.astype(np.int64), rows.indices.astype(np.uint32)


def undominated_candidates(problem: Covering, clock: Clock) -> Ints:
    """Drop each candidate whose demands all belong to another that costs no more."""
    sizes = np.diff(problem.matrix.indptr)
    order = np.lexsort((-sizes, problem.costs))
    return np.sort(
        order[_unrelated(problem.matrix[order], inside_earlier=True, clock=clock, share=0.9)]
    )


def binding_demands(problem: Covering, clock: Clock) -> Ints:
    """When all must be covered: drop each demand that is covered whenever some other one is."""
    order = np.argsort(np.diff(problem.by_demand.indptr), kind="stable")
    return np.sort(
        order[_unrelated(problem.by_demand[order], inside_earlier=False, clock=clock, share=0.3)]
    )


def _unrelated(sets: sparse.csr_array, inside_earlier: bool, clock: Clock, share: float) -> Bools:
    """Which rows are no subset of an earlier row, or else no superset of one.

    Rows that there is no time for, within this share of the limit, are kept.
    """
    sizes, sets = np.diff(sets.indptr), sets.astype(np.int32)
    keep = np.ones(len(sizes), np.bool_)

    def drop(later: Ints, earlier: Ints) -> None:
        shared = (sets[later] @ sets[earlier].T).tocoo()
        rows, columns = later[shared.row], earlier[shared.col]
        nested = shared.data == sizes[rows if inside_earlier else columns]
        keep[rows[nested & (columns < rows)]] = False

    # In chunks of bounded work, so that the clock is looked at often however dense the sets are.
    products = np.cumsum(sets @ np.bincount(sets.indices, minlength=sets.shape[1]).astype(float))
    number = products // _CHUNK_PRODUCTS + np.arange(len(sizes)) // _CHUNK_ROWS
    rows = np.flatnonzero(products <= _MOST_PRODUCTS)
    for chunk in np.split(rows, np.flatnonzero(np.diff(number[rows])) + 1):
        if not len(chunk) or not clock.allows_more(share):
            break
        drop(chunk, np.flatnonzero(keep[: chunk[0]]))
        drop(chunk[keep[chunk]], chunk[keep[chunk]])
    return keep
