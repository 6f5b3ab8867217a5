"""A bound that knows that items need their parents, and that part of the power is worth nothing.

Take for granted any of a demand's items whose powers sum to A < 1. The demand is served only if
the others, at min(power / (1 − A), 1) each, still sum to 1; and in that sum a parent may stand
for all of its children. Such a condition times a price, or any mean of those, gives every item a
score, and so a bound. A primal-dual method takes each demand's tightest condition at each step.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.solve.additive.problem import NONE, AdditiveCovering
from meshplan.solve.cover.prices import Prices
from meshplan.solve.effort import Clock
from meshplan.solve.rounding import ROUNDING

_ROUNDS, _ITERATIONS = 8, 25
_MEMORY = 0.5  # Of earlier rounds' scores, in the mean that gives the bound.
_ROOT_STEP, _CHILD_STEP, _PRICE_STEP = 0.8, 0.15, 0.3
_WORKING = 600  # Plain items that a round weighs, beside those in use.
_PARTS = 2  # Fixed, so that sums do not depend on the machine's cores.
_THREADED_ENTRIES = 200_000
_SHORT = 1 - 1e-4  # Powers taken for granted stay under this, clear of rounding.


class _Entries(NamedTuple):
    """By demand, and within a demand by parent."""

    starts: Ints
    items: Ints
    powers: Floats
    parents: Ints
    weights: Floats


class _Point(NamedTuple):
    fractions: Floats  # Of each item; for a child, as a share of its parent's.
    plain_cover: Floats  # For each demand, what the plain items bring.
    shares: Floats  # Each demand's price, as a share of its weight.


class Relaxed(NamedTuple):
    bound: float  # On `merit`.
    fractions: Floats  # How much of each item the relaxation takes.


def relax(problem: AdditiveCovering, chosen: Ints, clock: Clock) -> Relaxed:
    """Under a target, the prices aim at a budget between the bound and `chosen`."""
    relaxed, bound = _Relaxation(problem, chosen), np.inf
    scores, unpriced = np.zeros(len(problem.costs)), problem.total
    fractions = np.zeros(len(scores))
    budget = problem.cost(chosen) if problem.budget is None else problem.budget
    for number in range(_ROUNDS):
        new_scores, new_unpriced = relaxed.round(budget, clock)
        kept = _MEMORY * (number > 1)
        scores = kept * scores + (1 - kept) * new_scores
        unpriced = kept * unpriced + (1 - kept) * new_unpriced
        fractions = kept * fractions + (1 - kept) * relaxed.fractions
        prices = Prices(problem, relaxed.lent(scores), unpriced + ROUNDING * problem.total)
        bound = min(bound, prices.bound)
        if problem.budget is None:
            budget = (problem.cost(chosen) - 3 * bound) / 4
        if bound <= problem.merit(chosen) or (number + 1 < _ROUNDS and not clock.allows_more()):
            break
    return Relaxed(bound, fractions * np.r_[fractions, 1.0][problem.parents])


class _Relaxation:
    """Plain items have no parent and bring full power, so a matrix product deals with them.

    Attributes:
        fractions: of each item; for a child, as a share of its parent's.
        rate: the weight that a unit of cost buys.
    """

    def __init__(self, problem: AdditiveCovering, chosen: Ints) -> None:
        matrix, weights, self._problem = problem.matrix, problem.weights, problem
        self._children = np.flatnonzero(problem.parents != NONE)
        self._parents = problem.parents[self._children]
        self._costs = np.maximum(problem.costs, 1e-9 * problem.costs.max() or 1.0)
        plain = problem.parents == NONE
        plain[np.searchsorted(matrix.indptr, np.flatnonzero(matrix.data < 1), "right") - 1] = False
        self._plain, others = np.flatnonzero(plain), np.flatnonzero(~plain)
        self._plain_rows = matrix[self._plain]
        others = others[np.argsort(problem.parents[others], kind="stable")]
        rows = matrix[others].T.tocsr()
        items = others.astype(np.uint32)[rows.indices]
        parents = problem.parents.astype(np.int64)
        self._entries = _Entries(rows.indptr.astype(np.int64), items, rows.data, parents, weights)
        inner = np.searchsorted(rows.indptr, np.arange(1, _PARTS) * rows.nnz / _PARTS).tolist()
        self._spans = list(zip([0, *inner], [*inner, len(weights)], strict=True))

        self.fractions = np.isin(np.arange(len(plain)), chosen).astype(float)
        self._shares = np.where(problem.served(chosen), 0.5, 1.0)
        reach = np.maximum(matrix @ weights, 1e-9 * problem.total)
        self._steps = np.where(problem.parents == NONE, _ROOT_STEP, _CHILD_STEP) / reach
        self._scores: Floats = matrix @ (weights * self._shares)
        self.rate = float(np.quantile(self._scores / self._costs, 0.9))

    def round(self, budget: float, clock: Clock) -> tuple[Floats, float]:
        """Step for a while. Returns the mean scores, and the mean weight left unpriced."""
        weights, plain, lent = self._problem.weights, self._plain, self.lent(self._scores)
        used = self.fractions[plain] > 0
        working = np.argsort(-np.where(used, np.inf, (lent / self._costs)[plain]), kind="stable")
        working = working[: used.sum() + _WORKING]
        rows, scores = self._plain_rows[working], self._scores
        scores[np.delete(plain, working)] = -np.inf
        all_scores, all_shares, steps = np.zeros(len(scores)), np.zeros(len(weights)), 0
        while steps < _ITERATIONS and (not steps or clock.allows_more()):
            before, self.fractions = self.fractions, self._moved(scores, budget)
            ahead = np.clip(2 * self.fractions - before, 0, 1)
            priced = self._repriced(ahead, rows, ahead[plain[working]])
            all_scores, all_shares, steps = (
                all_scores + priced,
                all_shares + self._shares,
                steps + 1,
            )
            scores = np.where(np.isfinite(scores), priced, scores)
            scores[plain[working]] += rows @ (weights * self._shares)
        prices, self._scores = weights * all_shares / steps, all_scores / steps
        self._scores[plain] += self._plain_rows @ prices
        return self._scores.copy(), float((weights - prices).sum())

    def lent(self, scores: Floats) -> Floats:
        """Each child's score beyond the usual rate goes to the parent that it needs."""
        surplus = np.maximum(scores - self.rate * self._costs, 0)[self._children]
        lent = scores + np.bincount(self._parents, surplus, len(scores))
        lent[self._children] -= surplus
        return np.asarray(lent)

    def _moved(self, scores: Floats, budget: float) -> Floats:
        """A step toward better scores, at the rate that just spends the budget."""
        x, children, parents = self.fractions, self._children, self._parents
        worth, costs = (
            own + np.bincount(parents, x[children] * own[children], len(x))
            for own in (scores, self._costs)
        )
        point, pull = x + self._steps * worth, self._steps * costs
        costs[children] *= x[parents]  # What each fraction adds to the spending, as things stand.
        funds = budget + float(np.sum(costs[children] * x[children]))

        def excess(rate: float) -> float:
            return float(np.sum(costs * np.clip(point - rate * pull, 0, 1))) - funds

        highest = 2 * max(float((point / pull).max()), 0.0)
        self.rate = brentq(excess, 0, highest, rtol=1e-5, disp=False) if excess(0.0) > 0 else 0.0
        return np.asarray(np.clip(point - self.rate * pull, 0, 1))

    def _repriced(self, fractions: Floats, rows: sparse.csr_array, of_rows: Floats) -> Floats:
        used = np.flatnonzero(of_rows)
        point = _Point(fractions, rows[used].T @ of_rows[used], self._shares)
        each = on_all_cores if len(self._entries.items) > _THREADED_ENTRIES else map
        parts = each(lambda span: _reprice(self._entries, point, _PRICE_STEP, *span), self._spans)
        return np.asarray(sum(parts))


@kernel
def _reprice(entries: _Entries, point: _Point, step: float, first: int, last: int) -> Floats:
    """One dual step for these demands. Returns the scores of their tightest conditions."""
    (starts, items, powers, parents, weights), (fractions, plain_cover, shares) = entries, point
    scores, whole = np.zeros(len(parents)), fractions.copy()
    for item in range(len(parents)):
        if parents[item] >= 0:
            whole[item] *= fractions[parents[item]]
    in_use = np.empty(len(parents) + 1, np.uint64)
    stands_in = np.full(len(parents) + 1, -1)  # For each parent, the last demand at which it did.
    for demand in range(first, last):
        cover, used = plain_cover[demand], 0
        if cover >= 1 and shares[demand] == 0:
            continue
        low, high = np.uint64(starts[demand]), np.uint64(starts[demand + 1])
        for entry in range(low, high):
            in_use[used] = entry
            used += fractions[items[entry]] > 0
        # Newton's method for the most that part powers can serve. Items above that are granted.
        level, granted = np.inf, 0.0
        for _ in range(4 if used else 0):
            rest, above = 0.0, 0.0
            for place in range(used):
                power, fraction = powers[in_use[place]], whole[items[in_use[place]]]
                rest += power * fraction * ((power < 1) & (fraction <= level))
            trial = rest / (1 - granted)
            for place in range(used):
                power, fraction = powers[in_use[place]], whole[items[in_use[place]]]
                above += power * ((power < 1) & (fraction > trial))
            if above == granted or above >= _SHORT:
                break
            level, granted = trial, above

        family, scale, standing = 0.0, 1 / (1 - granted), 0
        for place in range(used):
            item, power = items[in_use[place]], powers[in_use[place]]
            term = min(power * scale, 1.0) * ((power >= 1) | (whole[item] <= level))
            parent, family = parents[item], family + term * fractions[item]
            if place + 1 == used or parents[items[in_use[place + 1]]] != parent:
                if parent >= 0 and family > 1:
                    stands_in[parent + 1], family = demand, 1.0
                    in_use[standing], standing = parent, standing + 1
                cover += family * (fractions[parent] if parent >= 0 else 1.0)
                family = 0.0
        shares[demand] = min(max(shares[demand] + step * (1 - cover), 0.0), 1.0)
        price = weights[demand] * shares[demand]
        for place in range(standing):
            scores[in_use[place]] += price
        for entry in range(low, high if price else low):
            item, power = items[entry], powers[entry]
            counts = (power >= 1) | (whole[item] <= level)
            counts &= stands_in[np.uint64(parents[item] + 1)] != demand
            scores[item] += price * min(power * scale, 1.0) * counts
    return scores
