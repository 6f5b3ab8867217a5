"""Simulated annealing for a multiple cover.

One candidate alone completes nothing, so a demand that is partly served earns partial credit.
The credit fades as the search cools, and only whole demands count toward the best answer.
"""

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.solve.cover.annealing import adjacency, pick
from meshplan.solve.effort import Clock
from meshplan.solve.multicover.problem import MultiCovering

_CHAINS = 2
_STAGES = 40
_GREEDY_CREDITS = (0.3, 0.8)
_HOT, _COLD = 0.2, 0.005  # Of the weight that a typical chosen candidate covers.
_FIRST_CREDIT, _LAST_CREDIT = 0.65, 1e-3
_MOST_MOVES, _FEWEST_SWEEPS = 250_000, 400  # A large plan gets fewer moves for each member.
_WORK_BETWEEN_LOOKS = 2e8


def filled(problem: MultiCovering, start: Ints) -> Ints:
    """Add greedily to `start` until the budget is spent or the target is met."""
    return max((_Chain(problem, start, 0.0).fill(c) for c in _GREEDY_CREDITS), key=problem.merit)


def anneal(
    problem: MultiCovering, start: Ints, sweeps: int, warmth: float, seed: list[int], clock: Clock
) -> Ints:
    """Improve on `start`, which is feasible. A `warmth` below 1 skips the hottest stages."""
    typical = max(problem.covered(start) / max(len(start), 1), float(problem.weights.min()))
    size = max(len(start), 5)
    steps = min(sweeps * size, max(_MOST_MOVES, _FEWEST_SWEEPS * size)) // _STAGES
    work = np.square(np.diff(problem.by_demand.indptr), dtype=float).sum() / len(problem.costs)
    chunk = max(1, int(_WORK_BETWEEN_LOOKS / (work + len(problem.costs))))
    warmths = np.linspace(warmth, 0, _STAGES)
    heats = typical * _COLD * (_HOT / _COLD) ** warmths
    credits = np.maximum(_FIRST_CREDIT * (1.25 * warmths - 0.25), _LAST_CREDIT)

    def run(number: int) -> Ints:
        random = np.random.default_rng([*seed, number])
        chain = _Chain(problem, start, problem.covered(start) / max(problem.cost(start), 1e-300))
        for heat, credit in zip(heats, credits, strict=True):
            for done in range(0, steps, chunk):
                if not clock.allows_more():
                    return chain.best
                chain.move(credit, heat, random.random((min(chunk, steps - done), 8)))
        return chain.best

    return max(on_all_cores(run, range(_CHAINS)), key=problem.merit)


class _Chain:
    def __init__(self, problem: MultiCovering, start: Ints, rate: float) -> None:
        """`rate` is the weight that a unit of cost is thought to buy."""
        self._problem, self._rate = problem, rate
        self._graph = (*adjacency(problem.matrix), *adjacency(problem.by_demand), problem.weights)
        self._state = np.zeros((2, len(problem.costs)), np.int64)  # The current set, the best.
        self._state[:, start] = 1
        self._merit = -np.inf

    @property
    def best(self) -> Ints:
        return np.flatnonzero(self._state[1])

    def fill(self, credit: float) -> Ints:
        self.move(credit, 1e-3 * float(self._problem.weights.min()), np.full((1, 8), 0.5), 0)
        return self._problem.without_spares(self.best)

    def move(self, credit: float, heat: float, draws: Floats, most_out: int = 3) -> None:
        problem = self._problem
        most = int(problem.needs.max())
        lacking = np.arange(most + 1)
        earned = (1 - lacking / most) * credit ** np.minimum(lacking, 1 + (lacking - 1) / 2)
        # What one more link earns, by the number of links that the demand lacks.
        steps = np.r_[0, -np.diff(earned)]
        missing = problem.missing(np.flatnonzero(self._state[0])).astype(np.int32)
        gains = problem.matrix @ (problem.weights * steps[np.maximum(missing, 0)])
        target = problem.total - problem.weights.min() / 2 if problem.needs_all else problem.target
        goal = (np.inf if problem.budget is None else problem.budget, float(target), self._rate)
        search = (steps, missing, gains, self._state)
        self._merit = _swap(
            self._graph, problem.costs, goal, search, heat, draws, most_out, self._merit
        )


@kernel
def _swap(
    graph: tuple[Ints, Ints, Ints, Ints, Floats],
    costs: Floats,
    goal: tuple[float, float, float],
    search: tuple[Floats, Ints, Floats, Ints],
    heat: float,
    draws: Floats,
    most_out: int,
    best: float,
) -> float:
    """One move for each row of draws: take candidates out, then refill by Gibbs sampling.

    A swap of one for one at the same cost always stands; Metropolis's rule decides the others.
    Returns the best merit seen, whose set is `state[1]`.
    """
    budget, target, usual_rate = goal
    steps, missing, gains, state = search
    count = len(costs)
    members, out, odds = np.zeros(count, np.int64), np.zeros(most_out, np.int64), np.zeros(count)
    totals = np.zeros(2)  # The weight covered, and that with partial credit.
    for demand in range(len(missing)):
        totals[0] += graph[4][demand] * (missing[demand] <= 0)
    size, spent, equal_costs = 0, 0.0, True
    prices = np.empty(count)  # A member cannot be bought again, so its price is infinite.
    for candidate in range(count):
        prices[candidate] = np.inf if state[0, candidate] else costs[candidate]
        equal_costs &= costs[candidate] == costs[0]
        if state[0, candidate]:
            members[size], size, spent = candidate, size + 1, spent + costs[candidate]

    for draw in draws:
        before, paid = totals[1], spent
        taken = min(size, most_out, 1 if equal_costs else 1 + int(3 * draw[0] ** 3))
        for turn in range(taken):
            place = int(draw[1 + turn] * size)
            size -= 1
            out[turn], members[place] = members[place], members[size]
            spent += _toggle(out[turn], -1.0, graph, steps, missing, gains, totals, costs, prices)
        kept, chance = size, draw[5]
        rate = 0.0 if equal_costs else max(2 * draw[4] - 1, 0.0) * usual_rate
        while totals[0] < target:
            candidate = pick(gains, prices, min(budget - spent, 1e300), rate, heat, chance, odds)
            if candidate < 0:
                break
            spent += _toggle(candidate, 1.0, graph, steps, missing, gains, totals, costs, prices)
            members[size], size, chance = candidate, size + 1, (chance * 997) % 1
        merit = totals[0] if budget < np.inf else -spent if totals[0] >= target else -np.inf
        if merit > best + 1e-12 * abs(merit):
            best = merit
            for candidate in range(count):
                state[1, candidate] = prices[candidate] == np.inf
        change = totals[1] - before - (0.0 if budget < np.inf else usual_rate * (spent - paid))
        plain_swap = equal_costs and size - kept <= taken
        if not plain_swap and change < heat * np.log(draw[6]):
            while size > kept:
                size -= 1
                _toggle(members[size], -1.0, graph, steps, missing, gains, totals, costs, prices)
            for candidate in out[:taken]:
                _toggle(candidate, 1.0, graph, steps, missing, gains, totals, costs, prices)
                members[size], size = candidate, size + 1
            spent = paid

    for candidate in range(count):
        state[0, candidate] = prices[candidate] == np.inf
    return best


@kernel
def _toggle(
    candidate: int,
    sign: float,
    graph: tuple[Ints, Ints, Ints, Ints, Floats],
    steps: Floats,
    missing: Ints,
    gains: Floats,
    totals: Floats,
    costs: Floats,
    prices: Floats,
) -> float:
    """Put a candidate in (+1) or take it out (−1). Returns the change in cost."""
    starts, demands, demand_starts, candidates, weights = graph
    covered, earned = 0.0, 0.0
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
    totals[0] += covered
    totals[1] += earned
    prices[candidate] = np.inf if sign > 0 else costs[candidate]
    return float(sign * costs[candidate])
