"""Price a region, anneal it, and fit the few candidates that are left to the goal."""

import dataclasses
import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.progress import report, tracked
from meshplan.solve.cover.greedy import greedy
from meshplan.solve.cover.problem import Covering
from meshplan.solve.districts.annealing import STAGES, Annealing
from meshplan.solve.districts.pricing import Pricing
from meshplan.solve.districts.region import District, Region
from meshplan.solve.effort import Effort
from meshplan.solve.milp import rounded_bound
from meshplan.solve.rounding import ROUNDING

_PRICING_SHARE = 0.7  # Of the time.
_MOST_PRICING_ROUNDS = 50
_SHARE_OF_GAP = (
    0.2  # Prices are good enough when they could still gain this much of the target gap.
)
_RESERVE = 0.02  # Of a district's cost: what it first offers beyond its choice.


class Finalists(NamedTuple):
    """The plan, with the few other candidates that came near to it.

    Attributes:
        candidates: their numbers in the whole.
        matrix: those × all the demands.
        chosen: rows of that.
        bound: on the merit of any choice among all the region's candidates.
    """

    candidates: Ints
    matrix: sparse.csr_array
    chosen: Ints
    bound: float


class _Call(NamedTuple):
    """For a district's choice, and for what it would add with `reserve` more to spend."""

    chosen: Ints
    border: Ints
    covered_by_others: Bools
    reserve: float


def solve_region(
    region: Region,
    weights: Floats,
    costs: Floats,
    effort: Effort,
    budget: float | None = None,
    target: float = math.inf,
) -> Finalists:
    """Cover the most within `budget`, or else `target` at the least cost.

    A target beyond reach means all that is within reach. Costs are positive.
    """
    no_links = sparse.csr_array((len(costs), len(weights)), dtype=np.bool_)
    goal = Covering(no_links, weights * region.reached, costs)
    if (
        not len(region)
        or target <= 0
        or costs.min() > dataclasses.replace(goal, budget=budget).funds
    ):
        return Finalists(np.empty(0, np.int64), no_links[:0], np.empty(0, np.int64), 0.0)
    if budget is None:
        goal = dataclasses.replace(goal, target=min(target, goal.total))
    else:
        goal = goal.with_budget(min(budget, costs.sum()))
    pricing = _priced(region, goal, effort)
    with effort.clock.stopped():  # This may compile, as may the first round of prices.
        annealing = Annealing(region, goal, pricing, effort.seed)
    for _ in tracked("Choosing sites", range(STAGES), STAGES):
        if not effort.clock.allows_more():
            break
        annealing.cool()
    return Finalists(*_fitted(region, goal, annealing), pricing.best.bound)


def _priced(region: Region, goal: Covering, effort: Effort) -> Pricing:
    pricing = Pricing(region, goal)
    for done in range(_MOST_PRICING_ROUNDS):
        if not effort.clock.allows_more(_PRICING_SHARE):
            break
        report("Pricing the districts", done / _MOST_PRICING_ROUNDS)
        with nullcontext() if done else effort.clock.stopped():
            pricing.improve()
        bound, hoped = pricing.best.bound, -rounded_bound(-pricing.estimate, goal.merit_step)
        if pricing.settled and hoped >= bound - _SHARE_OF_GAP * effort.target_gap * abs(bound):
            break
    return pricing


def _fitted(
    region: Region, goal: Covering, annealing: Annealing
) -> tuple[Ints, sparse.csr_array, Ints]:
    """Calls for ever more candidates, until the goal is met or there is none left that adds."""
    own = [annealing.chosen(district) for district in range(len(region))]
    spent = [
        goal.costs[it.candidates[rows]].sum() for it, rows in zip(region.outlines, own, strict=True)
    ]
    dearest = goal.costs[goal.costs <= goal.funds].max()
    reserves = _RESERVE * np.array(spent) + 2 * dearest
    while True:
        calls = [
            _Call(own[district], border, annealing.covered_by_others(district), reserves[district])
            for district, border in enumerate(region.borders)
        ]
        rows, parts = zip(*region.ask(_finalists, calls), strict=True)
        candidates = np.concatenate(
            [outline.candidates[it] for outline, it in zip(region.outlines, rows, strict=True)]
        )
        annealed = np.concatenate([np.isin(it, first) for it, first in zip(rows, own, strict=True)])
        for part in parts:
            part.resize(part.shape[0], len(goal.weights))
        matrix = sparse.vstack(parts, "csr")
        del parts
        problem = dataclasses.replace(goal, matrix=matrix, costs=goal.costs[candidates])
        chosen = greedy(problem, _within_budget(problem, np.flatnonzero(annealed)))
        chosen = problem.without_spares(chosen)
        if goal.budget is None:
            met = problem.merit(chosen) > -math.inf
        else:
            met = problem.cost(chosen) > goal.budget * (1 - ROUNDING) - goal.costs.min()
            met |= problem.costs[problem.costs <= dearest].sum() > goal.budget + dearest
        if met or problem.served(np.arange(len(candidates)))[region.reached].all():
            return candidates, matrix, np.sort(chosen)
        reserves *= 4


def _finalists(district: District, call: _Call) -> tuple[Ints, sparse.csr_array]:
    """Their rows, and their links to the demands by the numbers of the whole."""
    weights = district.weights.copy()
    weights[call.border[call.covered_by_others]] = 0
    problem = Covering(district.links.matrix(np.bool_), weights, district.costs)
    problem = dataclasses.replace(problem, budget=problem.cost(call.chosen) + call.reserve)
    rows, demands = greedy(problem, call.chosen), district.outline.demands
    own = problem.matrix[rows]
    entries = (own.data, demands[own.indices], own.indptr)
    return rows, sparse.csr_array(entries, (len(rows), int(demands[-1]) + 1))


def _within_budget(problem: Covering, chosen: Ints) -> Ints:
    """Drop those that alone cover the least for their cost, half of the excess at a time."""
    while (excess := problem.cost(chosen) - problem.funds) > 0:
        alone = problem.matrix[chosen] @ (problem.weights * (problem.counts(chosen) == 1))
        order = np.argsort(alone / problem.costs[chosen], kind="stable")
        count = np.searchsorted(np.cumsum(problem.costs[chosen[order]]), excess / 2)
        chosen = np.delete(chosen, order[: max(count, 1)])
    return chosen
