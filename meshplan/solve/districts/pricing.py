"""Prices for a whole region, on which its districts agree by the method of multipliers (ADMM).

Each district solves the linear relaxation for its own candidates, at a common rate of weight for
cost. Of a border demand it owes only a quota, and its price there is drawn to the agreed one.
Between rounds, quotas move to the districts that price a demand lowest. The bound is that of
`cover.prices` at the agreed prices, so it holds however far the districts still disagree.
"""

from typing import NamedTuple

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.cover.prices import Prices
from meshplan.solve.cover.problem import Covering
from meshplan.solve.districts.region import District, Region
from meshplan.solve.rounding import ROUNDING

_FIRST_STEPS, _STEPS = 20, 40
_PRIMAL_WEIGHT = 0.7
_STIFFNESS = 1.2  # The cover that a district gives way by, for a typical difference in price.
_STEERING, _SETTLED = 0.5, 0.01
_OVERSHOOT = 1.6  # Over-relaxation, which halves the rounds that agreement takes.
_LEAST_LEVEL = 0.1  # Near full cover, prices gather on the few demands that are hard to reach.
_IN_USE = 0.005
_BREADTH, _FEW = 2.5, 60


class Terms(NamedTuple):
    """What a district is sent.

    Attributes:
        fractions, shares: of its candidates that are taken, and of its demands' weights as prices.
        level: a typical share, which scales the steps.
    """

    fractions: Floats
    shares: Floats
    border: Ints
    quotas: Floats
    rate: float
    level: float
    first: bool


class Reply(NamedTuple):
    """Attributes:
    scores: of its candidates, at the prices that it was sent.
    inner_cover, border_cover: the weight that its fractions cover, and their sum at each demand.
    """

    scores: Floats
    fractions: Floats
    shares: Floats
    inner_cover: float
    border_cover: Floats


class Pricing:
    """Attributes:
    best: the prices with the tightest bound so far.
    rate: the weight that a unit of cost buys at the margin.
    estimate: of the relaxation's optimum, from the side opposite to the bound.
    settled: the rate has stopped moving, so the estimate can be believed.
    fractions, scores: each district's latest.
    """

    def __init__(self, region: Region, goal: Covering) -> None:
        """`goal` is the whole problem, but for its links."""
        self._region, self._goal = region, goal
        self._reach = [outline.reach for outline in region.outlines]
        self._costs = [goal.costs[outline.candidates] for outline in region.outlines]
        ratios = np.concatenate(self._reach) / np.concatenate(self._costs)
        # Any lower, and no choice would change: the least weight already pays for any candidate.
        self.least_rate = 0.5 * float(goal.weights[region.reached].min() / goal.costs.max())
        self.rate = max(0.3 * float(np.quantile(ratios, 0.9)), self.least_rate)
        self.fractions = [np.zeros(len(costs), np.float32) for costs in self._costs]
        self.scores, self.estimate, self.settled = self._reach, -np.inf, False
        self._shares = np.full(len(goal.weights), 0.5, np.float32)
        self._quotas = [np.zeros(len(slots), np.float32) for slots in region.slots]
        self.best, self._first = self._prices(self._reach, np.ones(len(goal.weights))), True

    def improve(self) -> None:
        region, goal, level = self._region, self._goal, self._level()
        terms = [
            Terms(
                fractions,
                self._shares[outline.demands],
                border,
                quotas,
                self.rate,
                level,
                self._first,
            )
            for fractions, outline, border, quotas in zip(
                self.fractions, region.outlines, region.borders, self._quotas, strict=True
            )
        ]
        replies, self._first = region.ask(_relaxed, terms), False
        self.scores = [reply.scores for reply in replies]
        self.fractions = [reply.fractions for reply in replies]
        latest = self._prices(self.scores, self._shares)
        self.best = min(self.best, latest, key=lambda prices: prices.raw_bound)
        self._agree(replies, _STIFFNESS / level)

        border_cover = np.minimum(region.summed(reply.border_cover for reply in replies), 1)
        covered = sum(reply.inner_cover for reply in replies)
        covered += float(np.sum(goal.weights[region.shared] * border_cover))
        spent = self._sum(self._costs)
        if goal.budget is None:
            wanted = max(spent + (goal.target - covered) / self.rate, spent / 4, 1e-300)
            self.estimate = -wanted
        else:
            wanted, self.estimate = goal.budget, covered + (goal.budget - spent) * self.rate
        rate = max(self.rate * steered(spent / wanted, _STEERING, 2.0), self.least_rate)
        self.rate, self.settled = rate, abs(rate / self.rate - 1) < _SETTLED

    def _sum(self, values: list[Floats]) -> float:
        """Over the candidates, each by its fraction."""
        return float(sum(np.sum(x * it) for x, it in zip(self.fractions, values, strict=True)))

    def _level(self) -> float:
        """A candidate in use pays for itself, which tells what share of its weight is priced."""
        reach = self._sum(self._reach)
        share = self.rate * self._sum(self._costs) / reach if reach else 1.0
        return float(np.clip(2 * share, _LEAST_LEVEL, 1))

    def _prices(self, scores: list[Floats], shares: Floats) -> Prices:
        goal, whole = self._goal, np.zeros(len(self._goal.costs))
        for outline, part in zip(self._region.outlines, scores, strict=True):
            whole[outline.candidates] = part
        unpriced = float(np.sum(goal.weights * (1 - shares.astype(float))))
        return Prices(goal, whole, unpriced + ROUNDING * goal.total)

    def _agree(self, replies: list[Reply], stiffness: float) -> None:
        region = self._region
        before = self._shares[region.shared]
        asked = [
            _OVERSHOOT * reply.shares[border] + (1 - _OVERSHOOT) * before[slots]
            for reply, border, slots in zip(replies, region.borders, region.slots, strict=True)
        ]
        unowed = 1 - region.summed(self._quotas)
        agreed = np.clip((region.summed(asked) + unowed / stiffness) / region.sharers, 0, 1)
        self._quotas = [
            (quotas - stiffness * (own - agreed[slots])).astype(np.float32)
            for quotas, own, slots in zip(self._quotas, asked, region.slots, strict=True)
        ]
        for outline, reply in zip(region.outlines, replies, strict=True):
            self._shares[outline.demands] = np.clip(reply.shares, 0, 1)
        self._shares[region.shared] = agreed


def steered(excess: float, gain: float, most: float) -> float:
    """The factor on the rate, where `excess` times the cost that is wanted was spent."""
    return float(np.clip(excess**gain, 1 / most, most))


def promising(fractions: Floats, ratios: Floats, breadth: float) -> Ints:
    """The candidates in use, and so many times as many of those with the best score for cost."""
    used = np.flatnonzero(fractions > _IN_USE)
    return np.union1d(
        used, np.argsort(-ratios, kind="stable")[: int(breadth * max(len(used), _FEW))]
    )


def _relaxed(district: District, terms: Terms) -> Reply:
    links, weights, border = district.links, district.weights, terms.border
    scores = links.times(weights * terms.shares)
    rows: Ints = np.arange(len(scores))
    if not terms.first:
        rows = promising(terms.fractions, scores / district.costs, _BREADTH)
        links = links.rows(rows)
    boldness = _PRIMAL_WEIGHT / terms.level
    y_step = 1 / (boldness * np.maximum(links.counts(), 1))
    # A step is y ← (y + y_step·(owed − cover))·damping, and only inner prices stay within 0 and 1.
    owed, damping, slack = np.ones(len(weights)), np.ones(len(weights)), np.zeros(len(weights))
    stiffness = _STIFFNESS / terms.level
    owed[border] = terms.quotas + stiffness * terms.shares[border]
    damping[border], slack[border] = 1 / (1 + stiffness * y_step[border]), np.inf
    scale = weights.mean()
    x_step, charges = (
        boldness * scale / np.maximum(district.outline.reach[rows], weights.min()),
        district.costs[rows] / scale,
    )
    candidates = np.array([terms.fractions[rows], x_step, terms.rate * charges], np.float32)
    demands = np.array([terms.shares, y_step, owed, damping, slack, weights / scale], np.float32)
    taken, shares = np.zeros(len(rows), np.float32), np.zeros(len(weights), np.float32)
    steps = _FIRST_STEPS if terms.first else _STEPS
    _iterate(links.starts, links.edges, candidates, demands, steps, taken, shares)

    fractions = np.zeros(len(scores), np.float32)
    fractions[rows], cover = taken, links.transposed_times(taken)
    inner = weights * np.minimum(cover, 1)
    inner[border] = 0
    return Reply(scores, fractions, shares, float(inner.sum()), cover[border].astype(np.float32))


@kernel
def _iterate(
    starts: Ints,
    edges: Ints,
    candidates: Floats,
    demands: Floats,
    steps: int,
    x_mean: Floats,
    y_mean: Floats,
) -> None:
    """Primal-dual hybrid gradient steps, and the mean of the later half of them."""
    x, x_step, charges = candidates[0], candidates[1], candidates[2]
    y, y_step, owed, damping = demands[0], demands[1], demands[2], demands[3]
    slack, weights = demands[4], demands[5]
    zero, one = np.float32(0), np.float32(1)
    totals, changes = np.zeros(len(y) + 1), np.zeros(len(y) + 1, np.float32)
    for step in range(-1, steps):  # The first only sums the prices.
        part = np.float32(2 / steps if 2 * step >= steps else 0)
        for row in range(len(x) if step >= 0 else 0):
            begin, end, score = np.uint64(starts[row]), np.uint64(starts[row + 1]), 0.0
            for run in range(begin, end):
                score += totals[edges[run, 1]] - totals[edges[run, 0]]
            ahead = min(max(x[row] + x_step[row] * (np.float32(score) - charges[row]), zero), one)
            beyond = ahead + ahead - x[row]
            if beyond != zero:
                for run in range(begin, end):
                    changes[edges[run, 0]] += beyond
                    changes[edges[run, 1]] -= beyond
            x[row] = ahead
            x_mean[row] += part * ahead
        cover, total = 0.0, 0.0
        for demand in range(len(y)):
            cover += changes[demand]
            moved = (y[demand] + y_step[demand] * (owed[demand] - np.float32(cover))) * damping[
                demand
            ]
            if step >= 0:
                y[demand] = min(max(moved, -slack[demand]), one + slack[demand])
            y_mean[demand] += part * y[demand]
            total += weights[demand] * y[demand]
            changes[demand], totals[demand + 1] = zero, total
