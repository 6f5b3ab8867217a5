"""Good prices, from the linear relaxation by the primal-dual hybrid gradient method.

The saddle function is Σ w·y·(1 − cover(x)), over candidates' fractions x and demands' price shares
y. Each round works on the few candidates that matter, and then prices all of them.
"""

import bisect
import functools
import itertools

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.solve.cover.prices import Prices
from meshplan.solve.cover.problem import Covering
from meshplan.solve.effort import Clock

TIME_SHARE = 0.6
_FIRST_ITERATIONS, _ITERATIONS = 60, 150
_PRIMAL_WEIGHT = 0.7
_FEW = 150
_LIGHTEST = 1e-12  # Of the mean weight: what running totals lose must not be divided by.
_WORTH_THREADS = 1_000_000  # Matrix entries.
_BREADTH, _STAYING_BREADTH = 1.5, 5.0


class Relaxation:
    """Attributes:
    best: the prices with the tightest bound so far.
    fractions: how much of each candidate the relaxation takes.
    estimate: of the relaxation's optimum, from the side opposite to the bound.
    """

    def __init__(self, problem: Covering, start: Ints) -> None:
        self._problem, self._start = problem, start
        self.fractions: Floats = np.zeros(len(problem.costs))
        self._shares: Floats = 0.5 ** problem.counts(start).astype(float)
        self.best = self._latest = Prices.of(problem, self._shares)
        self.estimate = -np.inf
        # The weight that a unit of cost buys at the margin; under a target it scales the costs.
        self._rate = float(np.mean(self.best.scores[start] / problem.costs[start]))
        self._rounds = 0
        self._working: Ints = start

    def improve(self, clock: Clock) -> None:
        problem = self._problem
        if self._rounds:
            # Candidates leave reluctantly, or the same ones would come and go in turn.
            staying = np.intersect1d(self._working, self.promising(_STAYING_BREADTH))
            working = self._working = np.union1d(staying, self.promising(_BREADTH))
            part, merged = problem.among(working)
        else:
            working, merged = np.arange(len(problem.costs)), np.arange(len(self._shares))
            part = problem
        known = merged >= 0
        spent = np.bincount(merged[known], (problem.weights * self._shares)[known])
        iterations = _ITERATIONS if self._rounds else _FIRST_ITERATIONS
        fractions, shares = iterate(
            part, self.fractions[working], spent / part.weights, self._rate, iterations, clock
        )
        self._rounds += 1
        self.fractions[:] = 0
        self.fractions[working] = fractions
        top = 1.0 if problem.budget is not None else max(float(shares.max()), 1e-30)
        self._shares = np.where(known, shares[merged], top).astype(float)
        self._latest = Prices.of(problem, self._shares / top)
        if self._latest.raw_bound < self.best.raw_bound:
            self.best = self._latest
        self.estimate = _fractional_merit(part, fractions)

    def promising(self, breadth: float) -> Ints:
        """The candidates in use, and `breadth` times as many of the best priced."""
        used = np.flatnonzero(self.fractions > 0.005)
        leading = self._latest.leading(int(breadth * max(len(used), _FEW)))
        return np.unique(np.concatenate([used, self._start, leading]))


def iterate(
    problem: Covering,
    start: Floats,
    shares: Floats,
    rate: float,
    iterations: int,
    clock: Clock,
    time_share: float = TIME_SHARE,
) -> tuple[Floats, Floats]:
    """Diagonally preconditioned steps; returns the mean of the later half of the iterates."""
    scale = problem.weights.mean()
    matrix = problem.runs if problem.of_ones else _Halves(problem.matrix)
    weights, costs = problem.weights / scale, problem.costs * rate / scale
    x, y = start.astype(float), shares.astype(np.float32)
    x_step = _PRIMAL_WEIGHT / np.maximum(matrix.times(weights), _LIGHTEST)
    y_step = (1 / (_PRIMAL_WEIGHT * matrix.transposed_times(np.ones_like(x)))).astype(np.float32)
    x_sum, y_sum, summed = np.zeros_like(x), np.zeros_like(y), 0
    slack = 0.0 if problem.needs_all else (problem.total - problem.target) / scale
    level = 1.0 if problem.budget is not None or slack > 0 else np.inf
    spill = float(slack) if problem.budget is None else 0.0
    prices, weights = weights * y, weights.astype(np.float32)
    y_mass = weights / y_step
    for iteration in range(iterations):
        if not clock.allows_more(time_share):
            break
        moved = x + x_step * matrix.times(prices)
        if problem.budget is None:
            ahead = np.clip(moved - x_step * costs, 0, 1)
        else:
            ahead = _within_budget(moved, x_step, costs, problem.budget * rate / scale)
        cover = np.asarray(matrix.transposed_times(2 * ahead - x), np.float64)
        x, level = ahead, _ascend(y, y_step, cover, y_mass, spill, level, weights, prices)
        if 2 * iteration >= iterations:
            x_sum += x
            y_sum += y
            summed += 1
    return (x_sum / summed, y_sum / summed) if summed else (x, y)


@kernel
def _ascend(
    shares: Floats,
    steps: Floats,
    cover: Floats,
    mass: Floats,
    spill: float,
    level: float,
    weights: Floats,
    prices: Floats,
) -> float:
    """Step the shares, keep them between 0 and a level, and set the `prices`. Returns the level.

    With a `spill`, Newton's method moves the level to where Σ mass·(share − level)⁺ = spill.
    """
    zero, one = np.float32(0), np.float32(1)
    for demand in range(len(shares)):
        shares[demand] += steps[demand] * (one - np.float32(cover[demand]))
    for _ in range(20 if spill > 0 else 0):
        above, excess, top = 0.0, 0.0, np.float32(level)
        for demand in range(len(shares)):
            counted = mass[demand] * np.float32(shares[demand] > top)
            above += counted
            excess += counted * (shares[demand] - top)
        if above == 0:
            level = -np.inf
            for demand in range(len(shares)):
                level = max(level, shares[demand] - 1e-6 * abs(shares[demand]))
            continue
        step = (excess - spill) / above
        level += step
        if abs(step) <= 2e-4 * abs(level):
            break
    top = np.float32(max(level, 0.0))
    for demand in range(len(shares)):
        shares[demand] = min(max(shares[demand], zero), top)
        prices[demand] = weights[demand] * shares[demand]
    return max(level, 0.0)


class _Halves:
    """A float32 matrix whose products take two threads if it is large, whatever the machine."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        middle = int(np.searchsorted(matrix.indptr, matrix.nnz // 2))
        cuts = [0, middle] if matrix.nnz > _WORTH_THREADS else [0]
        self._parts = []
        for start, end in itertools.pairwise([*cuts, matrix.shape[0]]):
            starts = matrix.indptr[start : end + 1]
            entries = slice(starts[0], starts[-1])
            data, shape = matrix.data[entries].astype(np.float32), (end - start, matrix.shape[1])
            part = sparse.csr_array((data, matrix.indices[entries], starts - starts[0]), shape)
            self._parts.append((slice(start, end), part, part.T))

    def times(self, vector: Floats) -> Floats:
        vector = vector.astype(np.float32)
        return np.concatenate(list(on_all_cores(lambda part: part[1] @ vector, self._parts)))

    def transposed_times(self, vector: Floats) -> Floats:
        vector = vector.astype(np.float32)
        products = on_all_cores(lambda part: part[2] @ vector[part[0]], self._parts)
        return np.asarray(functools.reduce(np.add, products))


def _within_budget(point: Floats, steps: Floats, costs: Floats, budget: float) -> Floats:
    """The nearest fractions, in the steps' metric, that the budget allows."""
    pull = steps * costs
    # Spending falls piecewise linearly with the multiplier, bending where a fraction hits 1 or 0.
    bends = np.concatenate([(point - 1) / pull, point / pull]).astype(float)
    order = np.argsort(bends)
    slopes = np.cumsum(np.concatenate([costs * pull, -costs * pull]).astype(float)[order])
    saved = np.r_[0, np.cumsum(slopes[:-1] * np.diff(bends[order]))]
    multiplier = max(float(np.interp(costs.sum(dtype=float) - budget, saved, bends[order])), 0.0)
    return np.clip(point - multiplier * pull, 0, 1)


def _fractional_merit(problem: Covering, fractions: Floats) -> float:
    cover = problem.runs.transposed_times(fractions)
    if problem.budget is not None:
        return float(np.sum(problem.weights * np.minimum(cover, 1)))
    factors = 1 + np.r_[0, np.geomspace(1e-4, 1, 30)]
    place = bisect.bisect_left(
        factors, problem.target, key=lambda f: np.sum(problem.weights * np.minimum(f * cover, 1))
    )
    return -float(factors[place] * (problem.costs @ fractions)) if place < len(factors) else -np.inf
