"""Simulated annealing for a multiple cover.

One candidate alone completes nothing, so a demand that is partly served earns partial credit.
The credit fades as the search cools, and only whole demands count toward the best answer.
"""

from typing import NamedTuple

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.annealing import Chain, batches, run_chains
from meshplan.solve.cover.annealing import pick
from meshplan.solve.cover.problem import Incidence
from meshplan.solve.effort import Clock
from meshplan.solve.multicover.problem import MultiCovering

_STAGES = 40
_GREEDY_CREDITS = (0.3, 0.8)
_HOT, _COLD = 0.2, 0.005  # Of the weight that a typical chosen candidate covers.
_FIRST_CREDIT, _LAST_CREDIT = 0.65, 1e-3
_MOST_MOVES, _FEWEST_SWEEPS = 250_000, 400  # A large plan gets fewer moves for each member.
_WORK_BETWEEN_LOOKS = 2e8
_COVERED, _CREDITED = range(2)


class _Terms(NamedTuple):
    costs: Floats
    budget: float
    target: float
    rate: float  # The weight that a unit of cost is thought to buy.
    steps: Floats  # What one more link earns, by the number of links that the demand lacks.
    temperature: float
    most_out: int


class _Tally(NamedTuple):
    missing: Ints
    gains: Floats
    prices: Floats  # A member cannot be bought again, so its price is infinite.
    totals: Floats  # The weight `_COVERED`, and the change in that `_CREDITED` in part too.


def filled(problem: MultiCovering, start: Ints) -> Ints:
    """Add greedily to `start` until the budget is spent or the target is met."""

    def fill(credit: float) -> Ints:
        chain, cold = Chain.at(start, len(problem.costs)), 1e-3 * float(problem.weights.min())
        terms, draws = _terms(problem, credit, cold, 0.0, 0), np.full((1, 8), 0.5)
        _swap(problem.incidence, terms, _tally(problem, terms, chain), draws, chain, -np.inf)
        return problem.without_spares(np.flatnonzero(chain.best))

    return max(map(fill, _GREEDY_CREDITS), key=problem.merit)


def anneal(
    problem: MultiCovering, start: Ints, sweeps: int, reheat: float, seed: list[int], clock: Clock
) -> Ints:
    """Improve on `start`, which is feasible. A `reheat` below 1 skips the hottest stages."""
    graph, covered, size = problem.incidence, problem.covered(start), max(len(start), 5)
    typical = max(covered / max(len(start), 1), float(problem.weights.min()))
    rate = covered / max(problem.cost(start), 1e-300)
    moves = min(sweeps * size, max(_MOST_MOVES, _FEWEST_SWEEPS * size)) // _STAGES
    work = np.square(np.diff(graph.demand_starts), dtype=float).sum() / len(problem.costs)
    at_once = max(1, int(_WORK_BETWEEN_LOOKS / (work + len(problem.costs))))
    left = np.linspace(reheat, 0, _STAGES)  # Of the cooling, which the credit follows too.
    temperatures = typical * _COLD * (_HOT / _COLD) ** left
    credits = np.maximum(_FIRST_CREDIT * (1.25 * left - 0.25), _LAST_CREDIT)
    stages = [_terms(problem, c, t, rate, 3) for c, t in zip(credits, temperatures, strict=True)]

    def run(_number: int, random: np.random.Generator) -> Ints:
        chain, best = Chain.at(start, len(problem.costs)), -np.inf
        for terms, batch in batches(stages, moves, at_once, clock.allows_more):
            draws = random.random((len(batch), 8))
            best = _swap(graph, terms, _tally(problem, terms, chain), draws, chain, best)
        return np.flatnonzero(chain.best)

    return max(run_chains(run, seed), key=problem.merit)


def link_credits(problem: MultiCovering, credit: float) -> Floats:
    """What one more link earns, by the number of links that the demand lacks."""
    most = int(problem.needs.max())
    lacking = np.arange(most + 1)
    earned = (1 - lacking / most) * credit ** np.minimum(lacking, 1 + (lacking - 1) / 2)
    return np.asarray(np.r_[0, -np.diff(earned)])


def _terms(
    problem: MultiCovering, credit: float, temperature: float, rate: float, most_out: int
) -> _Terms:
    target = problem.total - problem.weights.min() / 2 if problem.needs_all else problem.target
    goal = float(np.inf if problem.budget is None else problem.budget), float(target)
    steps = link_credits(problem, credit)
    return _Terms(problem.costs, *goal, rate, steps, float(temperature), most_out)


def _tally(problem: MultiCovering, terms: _Terms, chain: Chain) -> _Tally:
    missing = problem.missing(np.flatnonzero(chain.current)).astype(np.int32)
    gains = problem.matrix @ (problem.weights * terms.steps[np.maximum(missing, 0)])
    return _Tally(missing, gains, np.where(chain.current, np.inf, problem.costs), np.zeros(2))


@kernel
def _swap(
    graph: Incidence, terms: _Terms, tally: _Tally, draws: Floats, chain: Chain, best: float
) -> float:
    """One move for each row of draws: take candidates out, then refill by Gibbs sampling.

    A swap of one for one at the same cost always stands; Metropolis's rule decides the others.
    Returns the best merit seen, whose set is `chain.best`.
    """
    costs, budget, target, usual_rate, _, temperature, most_out = terms
    (missing, gains, prices, totals), count = tally, len(costs)
    members, out, odds = np.zeros(count, np.int64), np.zeros(most_out, np.int64), np.zeros(count)
    for demand in range(len(missing)):
        totals[_COVERED] += graph.weights[demand] * (missing[demand] <= 0)
    size, spent, equal_costs = 0, 0.0, True
    for candidate in range(count):
        equal_costs &= costs[candidate] == costs[0]
        if chain.current[candidate]:
            members[size], size, spent = candidate, size + 1, spent + costs[candidate]

    for draw in draws:
        before, paid = totals[_CREDITED], spent
        taken = min(size, most_out, 1 if equal_costs else 1 + int(3 * draw[0] ** 3))
        for turn in range(taken):
            place = int(draw[1 + turn] * size)
            size -= 1
            out[turn], members[place] = members[place], members[size]
            spent += _toggle(out[turn], -1.0, graph, terms, tally)
        kept, chance = size, draw[5]
        rate = 0.0 if equal_costs else max(2 * draw[4] - 1, 0.0) * usual_rate
        while totals[_COVERED] < target:
            funds = min(budget - spent, 1e300)
            candidate = pick(gains, prices, funds, rate, temperature, chance, odds)
            if candidate < 0:
                break
            spent += _toggle(candidate, 1.0, graph, terms, tally)
            members[size], size, chance = candidate, size + 1, (chance * 997) % 1
        covered = totals[_COVERED]
        merit = covered if budget < np.inf else -spent if covered >= target else -np.inf
        if merit > best + 1e-12 * abs(merit):
            best = merit
            for candidate in range(count):
                chain.best[candidate] = prices[candidate] == np.inf
        extra_cost = 0.0 if budget < np.inf else usual_rate * (spent - paid)
        plain_swap = equal_costs and size - kept <= taken
        if not plain_swap and totals[_CREDITED] - before - extra_cost < temperature * np.log(
            draw[6]
        ):
            while size > kept:
                size -= 1
                _toggle(members[size], -1.0, graph, terms, tally)
            for candidate in out[:taken]:
                _toggle(candidate, 1.0, graph, terms, tally)
                members[size], size = candidate, size + 1
            spent = paid

    for candidate in range(count):
        chain.current[candidate] = prices[candidate] == np.inf
    return best


@kernel
def _toggle(candidate: int, sign: float, graph: Incidence, terms: _Terms, tally: _Tally) -> float:
    """Put a candidate in (+1) or take it out (−1). Returns the change in cost."""
    starts, demands, demand_starts, candidates, weights = graph
    missing, gains, prices, totals = tally
    steps, costs, covered, earned = terms.steps, terms.costs, 0.0, 0.0
    for demand in demands[starts[candidate] : starts[candidate + 1]]:
        without = missing[demand] + (sign < 0)
        missing[demand] -= int(sign)
        if without > 0:
            weight = sign * weights[demand]
            covered += weight * (without == 1)
            earned += weight * steps[without]
            change = weight * (steps[without - 1] - steps[without])
            for entry in range(demand_starts[demand], demand_starts[demand + 1]):
                gains[candidates[np.uint64(entry)]] += change
    totals[_COVERED] += covered
    totals[_CREDITED] += earned
    prices[candidate] = np.inf if sign > 0 else costs[candidate]
    return float(sign * costs[candidate])
