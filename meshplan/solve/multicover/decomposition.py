"""Tighter prices for a multiple cover, from the convex hull of whole groups of demands.

The hull of one demand lets each pair up half-chosen candidates in its own way. Here neighbouring
demands must agree: each group buys a set of candidates at a price for each, and no choice covers
more than the groups' best profits plus the prices paid to its members. That holds for any prices.

Good ones come from the alternating direction method of multipliers: each group mixes a few sets
so that it uses every candidate no more than the whole problem does. Local search proposes the
sets; only the bound needs, and gets, an exhaustive search.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import inlined, internal, kernel, on_all_cores
from meshplan.solve.cover.prices import Prices
from meshplan.solve.cover.problem import ROUNDING
from meshplan.solve.cover.relaxation import Relaxation
from meshplan.solve.effort import Clock
from meshplan.solve.multicover.groups import Groups
from meshplan.solve.multicover.problem import MultiCovering
from meshplan.solve.multicover.relaxation import HullRelaxation, Span, within
from meshplan.solve.multicover.sets import (
    Market,
    add_links,
    copy,
    most_profit,
    polish,
    tabulate,
    weigh,
)

TIME_SHARE = 0.8
_ITERATIONS = 12
_STIFFNESS = 1.0  # How far overusing a link by a whole candidate moves its price, in usual prices.
_MEMORY = 0.45  # Of the iterations: the bound uses a running mean of prices, which jitters less.
_SETS, _TRIES, _SHIFTS = 24, 2, 8  # For each group: sets kept, sets polished, and mixing steps.
_PATIENCE = 2000  # Branches of the exhaustive search, for a group of average weight.
_HASTE = 1.0  # The effort of a proof, once its share of the time is up.
_GROUPS_AT_ONCE = 64


class Pool(NamedTuple):
    """The sets that a group mixes; or, along a further first axis, those of every group."""

    members: Ints
    sizes: Ints
    values: Floats  # The weight covered.
    shares: Floats


class _Links(NamedTuple):
    prices: Floats
    stiffness: Floats
    allowed: Floats  # The whole problem's use of the link's candidate.


class GroupRelaxation(Relaxation):
    _problem: MultiCovering

    def __init__(
        self, problem: MultiCovering, hull: HullRelaxation, start: Ints, budget: float, seed: int
    ) -> None:
        """Under a target, `budget` is a guess at the least cost, at which the prices will aim."""
        self._problem, self._start, self._budget = problem, start, budget
        self._random = np.random.default_rng(seed)
        groups = self._groups = Groups.of(problem)
        self.best = self._latest = hull.best
        self.fractions, self.estimate = hull.fractions, -np.inf
        self._ahead = self.fractions
        self._prices = groups.summed(hull.entry_prices())
        entry_weights = problem.weights.repeat(np.diff(problem.by_demand.indptr))
        link_weights = groups.summed(entry_weights)
        usual = max(self._prices.sum() / link_weights.sum(), 0.01)
        self._stiffness = _STIFFNESS * usual * link_weights
        self._mean_prices = self._prices.copy()
        self._steps = 1 / np.bincount(groups.candidates, self._stiffness)
        mass = groups.weights.sum(axis=1)
        self._patience = np.ceil(_PATIENCE * np.maximum(mass / mass.mean(), 0.1)).astype(np.int64)

        shape = (len(groups.weights), _SETS)
        members = np.zeros((*shape, 4 * problem.needs.max() + 2), np.int64)
        self._pool = Pool(members, np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape))
        self._pool.shares[:, 0] = 1  # The empty set, which always stays.

    def improve(self, clock: Clock) -> None:
        self.mix(_ITERATIONS, clock)
        self.prove(1.0, clock)

    def mix(self, iterations: int, clock: Clock) -> None:
        """Better the prices, which is cheap beside proving what they are worth."""
        problem, memory = self._problem, 1 - 1 / (1 + _MEMORY * iterations)
        for _ in range(iterations):
            if not self._mix(clock):
                return
            moved = self.fractions + self._steps * self._scores(self._prices)
            x = within(moved, self._steps * problem.costs, problem.costs, self._budget)
            self.fractions, self._ahead = x, 2 * x - self.fractions
            self._mean_prices += (1 - memory) * (self._prices - self._mean_prices)
        mixed = float((self._pool.values * self._pool.shares).sum())
        self.estimate = -np.inf if problem.budget is None else mixed
        self._latest = Prices(problem, self._scores(self._mean_prices), problem.total)

    def prove(self, effort: float, clock: Clock) -> None:
        """Search every group, with so many times the usual patience."""
        problem = self._problem
        # Candidates that the budget passes over can be made dearer for nothing, and that takes
        # most of them out of the exhaustive search.
        room = np.maximum(self._latest.penalties(self._budget), 0) * self._steps
        prices = self._mean_prices + room[self._groups.candidates] * self._stiffness
        profits = np.zeros(len(self._groups.weights))
        patient, hasty = (np.ceil(it * self._patience).astype(np.int64) for it in (effort, _HASTE))

        def search(span: Span) -> None:
            # A proof needs every group, so one that is running late is finished in haste.
            patience = patient if clock.allows_more(TIME_SHARE) else hasty
            _bound(span, self._groups, self._pool, prices, patience, profits)

        if self._visit(search, clock, 1.0):
            unpriced = float(profits.sum()) + ROUNDING * problem.total
            proven = Prices(problem, self._scores(prices), unpriced)
            self.best = min(self.best, proven, key=lambda prices: prices.raw_bound)

    def _scores(self, prices: Floats) -> Floats:
        return np.bincount(self._groups.candidates, prices).astype(float)

    def _mix(self, clock: Clock) -> bool:
        links = _Links(self._prices, self._stiffness, self._ahead[self._groups.candidates])
        draws = self._random.integers(2**30, size=(len(self._groups.weights), _TRIES))
        return self._visit(lambda span: _mix(span, self._groups, self._pool, links, draws), clock)

    def _visit(self, work: Callable[[Span], None], clock: Clock, share: float = TIME_SHARE) -> bool:
        """Run a kernel on every group. False if time ran out first."""
        count = len(self._groups.weights)

        def visit(first: int) -> bool:
            if allowed := clock.allows_more(share):
                work((first, min(first + _GROUPS_AT_ONCE, count)))
            return allowed

        each = on_all_cores if count > 2 * _GROUPS_AT_ONCE else map
        return all(list(each(visit, range(0, count, _GROUPS_AT_ONCE))))


@kernel
def _open(
    group: int, groups: Groups, pools: Pool, prices: Floats, table: Floats
) -> tuple[Market, Pool]:
    """One group's part of everything. Fills `table`."""
    low, high = groups.starts[group], groups.starts[group + 1]
    tabulate(groups.weights[group], table)
    pool = Pool(pools.members[group], pools.sizes[group], pools.values[group], pools.shares[group])
    return Market(groups.masks[low:high], prices[low:high], table, groups.levels[group]), pool


@kernel
def _mix(span: Span, groups: Groups, pools: Pool, links: _Links, draws: Ints) -> None:
    """Find better sets and mix them; each price moves with its link's use beyond the allowed."""
    table, trial = np.empty((8, 256)), np.empty(pools.members.shape[2], np.int64)
    for group in range(*span):
        market, pool = _open(group, groups, pools, links.prices, table)
        low, prices, (members, sizes, _, shares) = groups.starts[group], market.prices, pool
        stiffness = links.stiffness[low : low + len(prices)]
        pull = np.empty(len(prices))  # The prices, before they stop at zero.
        for link in range(len(prices)):
            pull[link] = prices[link] - stiffness[link] * links.allowed[low + link]
            prices[link] = max(pull[link], 0.0)
        for kept in range(len(sizes)):
            _use(members[kept, : sizes[kept]], shares[kept], stiffness, pull, prices)
        for turn in range(_TRIES):
            kept = draws[group, turn] % len(sizes)
            size = sizes[kept]
            copy(members[kept], trial)
            if turn == 0 or size == 0:
                size = _fresh_set(draws[group, turn] // len(sizes), prices, stiffness, trial)
            size = polish(market, trial, size)
            _admit(trial[:size], market, pool)
            for _ in range(_SHIFTS):
                if not _shift(pool, stiffness, pull, prices):
                    break


@kernel
def _bound(
    span: Span, groups: Groups, pools: Pool, prices: Floats, patience: Ints, profits: Floats
) -> None:
    table, best = np.empty((8, 256)), np.empty(pools.members.shape[2], np.int64)
    for group in range(*span):
        market, pool = _open(group, groups, pools, prices, table)
        known = 0.0
        for kept in range(len(pool.sizes)):
            known = max(known, _profit(pool, kept, market.prices))
        profits[group], size = most_profit(market, known, patience[group], best)
        _admit(best[:size], market, pool)


@kernel
def _fresh_set(draw: int, prices: Floats, stiffness: Floats, members: Ints) -> int:
    """A start for the local search: of each stretch of the links, the cheapest for its weight."""
    count = len(prices)
    size = min(2 + draw % (len(members) - 1), count)
    for place in range(size):
        cheapest = np.inf
        for step in range(place * count // size, (place + 1) * count // size):
            link = (draw // len(members) + step) % count
            if prices[link] / stiffness[link] < cheapest:
                members[place], cheapest = link, prices[link] / stiffness[link]
    return size


@inlined
def _profit(pool: Pool, kept: int, prices: Floats) -> float:
    members, sizes, values, _ = pool
    profit: float = values[kept]
    for place in range(sizes[kept]):
        profit -= prices[members[kept, place]]
    return profit


@kernel
def _admit(links: Ints, market: Market, pool: Pool) -> None:
    """Put a new set in the place of the unused one that earns the least."""
    (masks, prices, table, start), (members, sizes, values, shares) = market, pool
    levels, paid = start.copy(), 0.0
    for link in links:
        add_links(levels, masks[link])
        paid += prices[link]
    value = weigh(table, levels[-1])
    spare, least = -1, value - paid
    for kept in range(1, len(sizes)):
        profit = _profit(pool, kept, prices) if sizes[kept] else -np.inf
        if abs(profit - (value - paid)) <= 1e-12 * value:
            return
        if shares[kept] == 0 and profit < least:
            spare, least = kept, profit
    if spare > 0 and value > 0:
        copy(links, members[spare])
        sizes[spare], values[spare] = len(links), value


@internal
def _shift(pool: Pool, stiffness: Floats, pull: Floats, prices: Floats) -> bool:
    """Move some share from the worst set in use to the best one, if that gains anything."""
    members, sizes, _, shares = pool
    best, worst, most, least = 0, 0, -np.inf, np.inf
    for kept in range(len(sizes)):
        profit = _profit(pool, kept, prices)
        if profit > most:
            best, most = kept, profit
        if shares[kept] > 0 and profit < least:
            worst, least = kept, profit
    gaining, losing = members[best, : sizes[best]], members[worst, : sizes[worst]]
    curvature = 0.0
    for link in losing:
        curvature += stiffness[link]
    for link in gaining:
        curvature += stiffness[link]
        for other in losing:
            curvature -= 2 * stiffness[link] * (other == link)
    if most - least <= 1e-4 * curvature or best == worst:
        return False
    moved = min(shares[worst], (most - least) / max(curvature, 1e-300))
    shares[best], shares[worst] = shares[best] + moved, shares[worst] - moved
    _use(gaining, moved, stiffness, pull, prices)
    _use(losing, -moved, stiffness, pull, prices)
    return True


@inlined
def _use(links: Ints, share: float, stiffness: Floats, pull: Floats, prices: Floats) -> None:
    for link in links:
        pull[link] += share * stiffness[link]
        prices[link] = max(pull[link], 0.0)
