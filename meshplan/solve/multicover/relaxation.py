"""Prices for a multiple cover, from the convex hull of each demand's condition.

Give each link from a candidate to a demand a price. A demand that needs K links pays at least its
K cheapest, so no choice covers more than Σ(weight − those K prices)⁺ plus the prices of its own
links: the bound of `Prices`, whatever the prices are. The best prices are the duals of

    Σ min(x, y) ≥ K·y, over the candidates x of each demand y,

which is the same as (K − |S|)·y ≤ Σ x outside S for every S smaller than K. They are found by the
primal-dual hybrid gradient method, as a price for each demand less a discount for each link.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.solve.cover.prices import Prices
from meshplan.solve.cover.problem import ROUNDING, Incidence
from meshplan.solve.cover.relaxation import Relaxation
from meshplan.solve.effort import Clock
from meshplan.solve.multicover.problem import MultiCovering

TIME_SHARE = 0.35
_ITERATIONS = 100
_BUDGET_BALANCE, _TARGET_BALANCE = 4.0, 1.0  # How much longer primal steps are than dual ones.
_STRIDE = 1.3  # Past the proven step of 1, which is cautious. No step can make the bound wrong.
_PARTS = 2  # Fixed, so that sums do not depend on the machine's cores.
_THREADED_ENTRIES = 200_000

Span = tuple[int, int]  # From and to.


class _Duals(NamedTuple):
    prices: Floats  # For each demand, as a share of its weight.
    discounts: Floats  # For each link.
    surplus: Floats  # For each demand: its discounts, less the price of the links that it needs.


class HullRelaxation(Relaxation):
    _problem: MultiCovering

    def __init__(self, problem: MultiCovering, start: Ints) -> None:
        self._problem, self._start = problem, start
        links = problem.by_demand
        weights = problem.weights / problem.weights.mean()
        self._graph = problem.incidence._replace(weights=weights)
        cuts = np.searchsorted(links.indptr, np.linspace(0, links.nnz, _PARTS + 1))
        self._parts = list(pairwise(cuts))

        self.fractions = np.zeros(len(problem.costs))
        self._served: Floats = np.zeros(len(problem.weights))
        prices = 0.5 ** (problem.counts(start) / problem.needs) / problem.needs
        self._duals = _Duals(prices, np.zeros(links.nnz, np.float32), np.zeros(len(weights)))
        self._scores: Floats = problem.matrix @ (weights * prices)
        # Under a target, costs are scaled so that a demand's weight is worth about one.
        ratios = np.sort(self._scores / problem.costs)
        self._rate = float(ratios[-max(len(start), 1)])

        self._balance = _TARGET_BALANCE if problem.budget is None else _BUDGET_BALANCE
        width = np.diff(links.indptr) + problem.needs
        self._x_steps = _STRIDE * self._balance / (2 * (problem.matrix @ weights))
        self._y_steps = _STRIDE * self._balance / width
        self.best = self._latest = self._priced()
        self.estimate = -np.inf

    def improve(self, clock: Clock) -> None:
        for _ in range(_ITERATIONS):
            if not clock.allows_more(TIME_SHARE):
                break
            self._step()
        self._latest = self._priced()
        self.best = min(self.best, self._latest, key=lambda prices: prices.raw_bound)
        problem = self._problem
        served, spent = problem.weights @ self._served, problem.costs @ self.fractions
        self.estimate = float(-spent if problem.budget is None else served)

    def _step(self) -> None:
        problem = self._problem
        x, y = self._moved()
        ahead = (2 * x - self.fractions).astype(np.float32), 2 * y - self._served
        self.fractions, self._served, step = x, y, _STRIDE / self._balance

        def part(span: Span) -> Floats:
            return _reprice(self._graph, problem.needs, self._duals, *ahead, step, span)

        each = on_all_cores if problem.matrix.nnz > _THREADED_ENTRIES else map
        self._scores = np.sum(list(each(part, self._parts)), axis=0)

    def _moved(self) -> tuple[Floats, Floats]:
        problem = self._problem
        x = self.fractions + self._x_steps * self._scores
        y = self._served + self._y_steps * self._duals.surplus
        if problem.budget is not None:
            x = within(x, self._x_steps * problem.costs, problem.costs, problem.budget)
            return x, np.clip(y + self._y_steps, 0, 1)
        x = np.clip(x - self._x_steps * self._rate * problem.costs, 0, 1)
        if problem.needs_all:
            return x, np.ones(len(y))
        return x, 1 - within(1 - y, self._y_steps, problem.weights, problem.total - problem.target)

    def _priced(self) -> Prices:
        problem = self._problem
        paid, scores = _settle(problem.incidence, problem.needs, self._duals)
        self._worth = 1.0
        if problem.budget is None:  # The best scale lets just the target's weight underpay.
            order = np.argsort(paid)
            last = np.searchsorted(np.cumsum(problem.weights[order])[:-1], problem.target)
            self._worth = float(paid[order[last]]) or 1.0
        unpriced = float(problem.weights @ np.maximum(1 - paid / self._worth, 0))
        return Prices(problem, scores / self._worth, unpriced + ROUNDING * problem.total)

    def entry_prices(self) -> Floats:
        """The latest price of each entry of the problem's `by_demand`."""
        widths = np.diff(self._graph.demand_starts)
        shares = np.maximum(self._duals.prices.repeat(widths) - self._duals.discounts, 0)
        return np.asarray(shares * (self._problem.weights / self._worth).repeat(widths))


def within(point: Floats, pull: Floats, amounts: Floats, limit: float) -> Floats:
    """The point moved against `pull`, no farther than it takes for amounts·point ≤ limit."""

    def excess(length: float) -> float:
        return _clipped_sum(point, pull, amounts, length) - limit

    length = brentq(excess, 0, 2 * (point / pull).max(), rtol=1e-5) if excess(0.0) > 0 else 0.0
    return np.clip(point - length * pull, 0, 1)


@kernel
def _clipped_sum(point: Floats, pull: Floats, amounts: Floats, length: float) -> float:
    total = 0.0
    for index in range(len(point)):
        total += amounts[index] * min(max(point[index] - length * pull[index], 0.0), 1.0)
    return total


@kernel
def _reprice(
    graph: Incidence, needs: Ints, duals: _Duals, x: Floats, y: Floats, step: float, span: Span
) -> Floats:
    """One dual step for some demands, keeping 0 ≤ discount ≤ price. Returns their scores."""
    starts, candidates, weights = graph.demand_starts, graph.candidates, graph.weights
    prices, discounts, surplus = duals
    scores, link_step = np.zeros(len(x)), np.float32(step / 2)
    for demand in range(*span):
        low, high = np.uint64(starts[demand]), np.uint64(starts[demand + 1])
        served, cover, top = np.float32(y[demand]), np.float32(0), np.float32(0)
        for link in range(low, high):
            fraction = x[candidates[link]]
            cover += fraction
            discounts[link] = max(discounts[link] + link_step * (fraction - served), np.float32(0))
            top = max(top, discounts[link])
        width = np.int64(high - low) + needs[demand]
        price = free = prices[demand] + step * (needs[demand] * served - cover) / width
        while top > price + 1e-6:  # Discounts above the price pull it up: Newton's method.
            pulled, mass = free * width, float(width)
            for link in range(low, high):
                above = discounts[link] > max(price, 0.0)
                pulled, mass = pulled + 2 * discounts[link] * above, mass + 2 * above
            if pulled / mass <= max(price, 0.0) + 1e-6:
                break
            price = pulled / mass
        prices[demand] = cap = np.float32(max(price, 0.0))
        given = np.float32(0)
        for link in range(low, high):
            discounts[link] = discount = min(discounts[link], cap)
            given += discount
            scores[candidates[link]] += weights[demand] * (cap - discount)
        surplus[demand] = given - needs[demand] * cap
    return scores


@kernel
def _settle(graph: Incidence, needs: Ints, duals: _Duals) -> tuple[Floats, Floats]:
    """The least that each demand pays for its links, and each candidate's score, in float64."""
    starts, candidates, weights = graph.demand_starts, graph.candidates, graph.weights
    prices, discounts = duals.prices, duals.discounts
    paid, scores = np.zeros(len(needs)), np.zeros(len(graph.starts) - 1)
    cheapest = np.zeros(needs.max())
    for demand in range(len(needs)):
        need = needs[demand]
        cheapest[:] = np.inf
        for link in range(starts[demand], starts[demand + 1]):
            price = max(prices[demand] - discounts[link], 0.0)
            for rank in range(need):
                cheapest[rank], price = min(cheapest[rank], price), max(cheapest[rank], price)
        paid[demand] = cheapest[:need].sum()
        for link in range(starts[demand], starts[demand + 1]):
            price = min(max(prices[demand] - discounts[link], 0.0), cheapest[need - 1])
            scores[candidates[link]] += weights[demand] * price
    return paid, scores
