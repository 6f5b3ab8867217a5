"""Bounds from prices on the demands.

For any prices 0 ≤ p ≤ w, a set of candidates covers at most Σ(w − p) plus the sum of its members'
scores, where a candidate's score is the price of all that it covers. The best scores that a budget
buys are a fractional knapsack. The bound holds whatever the prices; good ones make it tight.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.solve.cover.problem import Covering
from meshplan.solve.cover.runs import quantum
from meshplan.solve.rounding import ROUNDING, step_down, step_up


@dataclass(frozen=True)
class Prices:
    problem: Covering
    scores: Floats
    unpriced: float

    @classmethod
    def of(cls, problem: Covering, shares: Floats) -> Self:
        """Price each demand at this share of its weight."""
        prices = problem.weights * np.clip(np.nan_to_num(shares), 0, 1)
        if problem.of_ones:
            step = quantum(problem.total)
            prices = np.floor(prices / step) * step
        scores = problem.runs.times(prices) if problem.of_ones else problem.matrix @ prices
        unpriced = float((problem.weights - prices).sum()) + ROUNDING * problem.total
        return cls(problem, scores, unpriced)

    @cached_property
    def _knapsack(self) -> tuple[Floats, Floats]:
        """Cumulative cost and score, best ratio first."""
        costs = self.problem.costs
        with np.errstate(divide="ignore", invalid="ignore"):  # Additive items may be free.
            order = np.argsort(-self.scores / costs, kind="stable")
        return np.r_[0, np.cumsum(costs[order])], np.r_[0, np.cumsum(self.scores[order])]

    def most_covered(self, budget: float) -> float:
        return self.unpriced + float(np.interp(budget, *self._knapsack))

    def least_cost(self, target: float) -> float:
        return float(np.interp(target - self.unpriced, *self._knapsack[::-1]))

    @cached_property
    def raw_bound(self) -> float:
        """On `Covering.merit`."""
        if self.problem.budget is None:
            return -self.least_cost(self.problem.target)
        return self.most_covered(self.problem.budget)

    @property
    def bound(self) -> float:
        """`raw_bound`, tightened to a value that the costs or the weights can add up to."""
        if self.problem.budget is None:
            return -step_up(-self.raw_bound, self.problem.cost_step)
        return min(step_down(self.raw_bound, self.problem.weight_step), self.problem.total)

    def rate(self, budget: float) -> float:
        """What the last unit of a budget adds to `most_covered`."""
        spent, scored = self._knapsack
        last = int(np.searchsorted(spent, budget, side="right"))
        if last == len(spent):
            return 0.0
        return float((scored[last] - scored[last - 1]) / max(spent[last] - spent[last - 1], 1e-300))

    def penalties(self, budget: float) -> Floats:
        """By how much choosing each candidate lowers `most_covered`; negative if it is wanted."""
        return np.asarray(self.rate(budget) * self.problem.costs - self.scores)

    def leading(self, count: int) -> Ints:
        """The candidates that the bound objects to least."""
        problem = self.problem
        budget = self.least_cost(problem.target) if problem.budget is None else problem.budget
        return np.argsort(self.penalties(budget) / problem.costs, kind="stable")[:count]
