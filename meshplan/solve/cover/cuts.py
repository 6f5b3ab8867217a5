"""Tighter prices, from the linear relaxation with the rule of `triples` added as cuts.

Each demand has a credit y ≤ 1, the share of it that counts as covered. A price p holds that to its
cover, and a toll u on each triple holds their three credits to the rule. For any p, u ≥ 0, no
choice covers more than Σ(w − p − its tolls)⁺ + Σu plus its members' scores, where a score now has
the tolls in it too. That has the form of `Prices`.

As in `relaxation`, each round takes primal-dual steps among the candidates that matter, and then
prices all of them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import in_place, kernel, on_all_cores
from meshplan.solve.cover.prices import Prices
from meshplan.solve.cover.problem import ROUNDING, Covering, adjacency
from meshplan.solve.cover.relaxation import Relaxation
from meshplan.solve.cover.triples import broken_triples
from meshplan.solve.effort import Clock

TIME_SHARE = 0.95
_ITERATIONS = 150
# Shares of the steps that are sure to converge. Many working candidates rest at 0 and take no part,
# so the others can stride. The bound holds whether or not the steps converge.
_FRACTION_STRIDE, _CREDIT_STRIDE = 1.6, 0.6
_TOLL_PACE = 2.0
_BREADTH, _FEW = 1.15, 1000
_STAYING = 0.95  # Of the rate. Were all that fall short to leave, they would come and go in turn.
_IDLE_TOLL = 1e-2  # Of the weight of a triple's lightest demand: a cut with less is dropped.
_NEIGHBOURS = 8192  # Demands.
_WORTH_THREADS = 20_000  # Cuts.


class _Point(NamedTuple):
    fractions: Floats
    credits: Floats
    prices: Floats
    tolls: Floats


class _Cuts(NamedTuple):
    """From its start on, `paired` are the candidates that cover two or more of a triple."""

    triples: Ints
    starts: Ints
    paired: Ints
    steps: Floats
    tolls: Floats
    toll_sums: Floats


class CutRelaxation(Relaxation):
    """`estimate` is the bound among the working candidates alone."""

    def __init__(self, problem: Covering, plain: Relaxation, start: Ints, seed: int) -> None:
        self._problem, self._start, self._seed = problem, start, seed
        self.fractions, self._working = plain.fractions.copy(), plain._working
        self.best = self._latest = plain.best
        self.estimate, self._rounds = plain.best.raw_bound, 0
        self._shares = plain._shares / max(
            float(plain._shares.max()), 1.0 if problem.budget else 1e-30
        )
        self._credits: Floats = np.minimum(problem.runs.transposed_times(self.fractions), 1)
        self._triples: Ints = np.empty((0, 3), np.int64)
        self._tolls: Floats = np.empty(0)
        self._rate = self.best.rate(problem.budget or -self.estimate)

    def improve(self, clock: Clock) -> None:
        problem = self._problem
        budget, latest = problem.budget or -self.estimate, self._latest
        yields = latest.scores / problem.costs
        staying = self._working[yields[self._working] >= _STAYING * self._rate]
        leading = np.r_[self.promising(_BREADTH), latest.leading(_FEW)]
        working = self._working = np.union1d(staying, leading)
        part, merged = problem.among(working)
        known, fractions = merged >= 0, self.fractions[working]
        credits, shares = (
            np.bincount(merged + 1, problem.weights * it)[1:] / part.weights
            for it in (self._credits, self._shares)
        )
        lasting = known[self._triples].all(axis=1)
        triples, tolls = merged[self._triples[lasting]], self._tolls[lasting]
        new = broken_triples(part, fractions, credits, [self._seed, self._rounds])
        triples, tolls = np.r_[triples, new], np.r_[tolls, np.zeros(len(new))]
        pairs = _membership(triples, len(credits)) @ part.by_demand.astype(np.int8)
        pairs.data //= 2
        pairs.eliminate_zeros()
        # Neighbours together, for the processor's cache, and then by length, for its guesses.
        order = np.lexsort((np.diff(pairs.indptr), triples[:, 0] // _NEIGHBOURS))
        triples, pairs = triples[order], pairs[order]
        start = _Point(fractions, credits, shares * part.weights, tolls[order])
        point, self._rate = _iterate(part, triples, pairs, start, budget, self._rate, clock)

        self._rounds += 1
        self.fractions[:] = 0
        self.fractions[working] = point.fractions
        self._credits = np.r_[point.credits, 0.0][merged]
        self._shares = np.r_[point.prices / part.weights, 1.0][merged]
        self._latest = priced(problem, merged, point.prices, triples, point.tolls)
        self.estimate = Prices(part, self._latest.scores[working], self._latest.unpriced).raw_bound
        if self._latest.raw_bound < self.best.raw_bound:
            self.best = self._latest
        # Demands are merged anew in each round, so a triple is kept by one of each kind.
        member = np.empty(len(part.weights), np.int64)
        member[merged[known]] = np.flatnonzero(known)
        busy = point.tolls > _IDLE_TOLL * part.weights[triples].min(axis=1)
        self._triples, self._tolls = member[triples[busy]], point.tolls[busy]


@cache
def compile_kernels() -> None:
    """Compile the kernels, or load them, so that this need not come out of a time limit."""
    problem = Covering(sparse.csr_array(1 - np.eye(3)), np.ones(3), np.ones(3), 1.5)
    plain, clock = Relaxation(problem, np.arange(1)), Clock(np.inf)
    plain.improve(clock)
    CutRelaxation(problem, plain, np.arange(1), 0).improve(clock)


def priced(problem: Covering, merged: Ints, prices: Floats, triples: Ints, tolls: Floats) -> Prices:
    """From any prices and tolls on groups of demands. `merged` is each one's group, or −1.

    A triple of groups stands for the weighted mean of all the triples of their demands, so the
    bound holds also for candidates that cover only part of a group.
    """
    groups, tolls = (merged + 1).astype(np.uint32), np.maximum(np.nan_to_num(tolls), 0)
    weights = np.bincount(groups, problem.weights, len(prices) + 1)
    triples = (triples + 1).astype(np.uint32)
    spare = np.maximum(weights - np.bincount(triples.ravel(), tolls.repeat(3), len(weights)), 0)
    prices = np.clip(np.r_[weights[0], np.nan_to_num(prices)], 0, spare)
    by_group = adjacency(_membership(triples, len(weights)).T.tocsr())
    parts = problem.weights / weights[groups]

    def scores(rows: Ints) -> Floats:
        runs = problem.runs
        return _scores(
            runs.starts, runs.edges, rows, groups, parts, prices, by_group, triples, tolls
        )

    shares = np.array_split(np.arange(len(problem.costs)), 8)
    unpriced = float((spare - prices).sum() + tolls.sum()) + ROUNDING * problem.total
    return Prices(problem, np.concatenate(list(on_all_cores(scores, shares))), unpriced)


def _membership(triples: Ints, demands: int) -> sparse.csr_array:
    entries = (
        np.ones(triples.size, np.int8),
        triples.ravel().astype(np.int32),
        3 * np.arange(len(triples) + 1, dtype=np.int32),
    )
    return sparse.csr_array(entries, (len(triples), demands))


@kernel
def _scores(
    starts: Ints,
    edges: Ints,
    rows: Ints,
    groups: Ints,
    parts: Floats,
    prices: Floats,
    by_group: tuple[Ints, Ints],
    triples: Ints,
    tolls: Floats,
) -> Floats:
    """A toll counts by the chance of covering any of a triple, plus that of covering all of it."""
    scores, covered = np.zeros(len(rows)), np.zeros(len(prices))
    touched, seen = np.empty(len(prices) + 1, np.uint32), np.zeros(len(tolls), np.int64)
    cuts = np.empty(len(tolls) + 1, np.uint32)
    cut_starts, cuts_of = by_group
    for place in range(len(rows)):
        count, cut_count, score = 0, 0, 0.0
        for run in range(starts[rows[place]], starts[rows[place] + 1]):
            for demand in range(np.uint64(edges[run, 0]), np.uint64(edges[run, 1])):
                touched[count] = groups[demand]
                count += (covered[groups[demand]] == 0) & (parts[demand] > 0)
                covered[groups[demand]] += parts[demand]
        for group in touched[:count]:
            score += prices[group] * covered[group]
            for entry in range(cut_starts[group], cut_starts[group + 1]):
                cut = cuts[cut_count] = cuts_of[entry]
                cut_count += seen[cut] <= place
                seen[cut] = place + 1
        for cut in cuts[:cut_count]:
            a, b, c = covered[triples[cut, 0]], covered[triples[cut, 1]], covered[triples[cut, 2]]
            score += tolls[cut] * (a + b + c - a * b - a * c - b * c + 2 * a * b * c)
        for group in touched[:count]:
            covered[group] = 0.0
        scores[place] = score
    return scores


def _iterate(
    problem: Covering,
    triples: Ints,
    pairs: sparse.csr_array,
    start: _Point,
    budget: float,
    rate: float,
    clock: Clock,
) -> tuple[_Point, float]:
    """Diagonally preconditioned steps; returns the mean of the later half of the iterates.

    `pairs` has the candidates that cover two or more of each triple: the rule's right side is 1
    plus the three covers, less those. The budget has a price of its own, the `rate`, also returned.
    """
    runs, costs, weights = problem.runs, problem.costs, problem.weights
    membership = _membership(triples, len(weights))
    pair_starts, paired = adjacency(pairs)
    paces, counts = _TOLL_PACE * weights[triples].min(axis=1), runs.counts()
    most_loads = membership.T @ paces
    most_scores = runs.times(weights + most_loads) - pairs.T @ paces
    x_step = _FRACTION_STRIDE / np.maximum(most_scores, 1e-12 * problem.total)
    y_step = (_CREDIT_STRIDE / (weights + most_loads)).astype(np.float32)
    price_step = (weights / (counts + 1)).astype(np.float32)
    toll_step = paces / (membership @ counts - np.diff(pair_starts) + 3)
    rate_step = 0.1 / np.sum(x_step * costs**2)

    x, tolls = start.fractions, start.tolls.copy()
    y, prices, weights = (it.astype(np.float32) for it in (start.credits, start.prices, weights))
    loads, excess, charged = np.zeros((2, len(y)), np.float32), np.empty_like(y), np.empty(len(y))
    loads[0] = membership.T @ tolls
    scores = runs.times(prices + loads[0]) - pairs.T @ tolls
    sums, summed = _Point(*(np.zeros_like(it) for it in (x, y, prices, tolls))), 0
    cuts = _Cuts(triples.astype(np.uint32), pair_starts, paired, toll_step, tolls, sums.tolls)
    middle, each = len(tolls) // 2, on_all_cores if len(tolls) > _WORTH_THREADS else map

    def step_tolls(half: int) -> Floats:
        begin, end = (middle, len(tolls)) if half else (0, middle)
        return _step_tolls(cuts, begin, end, ahead, excess, loads[half], later)

    for iteration in range(_ITERATIONS):
        if not clock.allows_more(TIME_SHARE):
            break
        later = 2 * iteration >= _ITERATIONS
        moved = np.clip(x + x_step * (scores - rate * costs), 0, 1)
        x, ahead = moved, 2 * moved - x
        cover = runs.transposed_times(ahead)
        _step_demands(weights, loads, cover, y_step, price_step, y, prices, excess)
        refunds = sum(each(step_tolls, (0, 1)))
        scores = runs.times(np.add(loads[0] + loads[1], prices, out=charged)) - refunds
        rate = max(rate + rate_step * (float(np.sum(costs * ahead)) - budget), 0.0)
        if later:
            for total, value in zip(sums, (x, y, prices), strict=False):
                total += value
            summed += 1
    return (_Point(*(it.astype(float) / summed for it in sums)) if summed else start), rate


@in_place
def _step_demands(
    weights: Floats,
    loads: Floats,
    cover: Floats,
    credit_steps: Floats,
    price_steps: Floats,
    credits: Floats,
    prices: Floats,
    excess: Floats,
) -> None:
    """Also sets each credit's `excess` over its cover, and clears the `loads` of tolls."""
    zero, one = np.float32(0), np.float32(1)
    for demand in range(len(weights)):
        profit = weights[demand] - prices[demand] - loads[0, demand] - loads[1, demand]
        moved = min(max(credits[demand] + credit_steps[demand] * profit, zero), one)
        excess[demand] = moved + moved - credits[demand] - np.float32(cover[demand])
        credits[demand], loads[0, demand], loads[1, demand] = moved, zero, zero
    for demand in range(len(weights)):
        prices[demand] = max(prices[demand] + price_steps[demand] * excess[demand], zero)


@kernel
def _step_tolls(
    cuts: _Cuts, begin: int, end: int, fractions: Floats, excess: Floats, loads: Floats, later: bool
) -> Floats:
    """Adds the tolls to their demands' `loads`. Returns their sum for each of the `paired`."""
    triples, starts, paired, steps, tolls, sums = cuts
    refunds = np.zeros(len(fractions))
    for cut in range(np.uint64(begin), np.uint64(end)):
        over = excess[triples[cut, 0]] + excess[triples[cut, 1]] + excess[triples[cut, 2]] - 1.0
        first, last = np.uint64(starts[cut]), np.uint64(starts[cut + np.uint64(1)])
        for entry in range(first, last):
            over += fractions[paired[entry]]
        toll = tolls[cut] = max(tolls[cut] + steps[cut] * over, 0.0)
        if toll > 0:
            sums[cut] += later * toll
            for corner in range(3):
                loads[triples[cut, corner]] += toll
            for entry in range(first, last):
                refunds[paired[entry]] += toll
    return refunds
