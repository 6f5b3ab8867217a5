"""Annealing: take a few items out, refill greedily with some chance, and keep or undo."""

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.solve.additive.problem import AdditiveCovering
from meshplan.solve.effort import Clock

_STAGES = 20
_HOT, _COLD = 0.05, 0.003  # Of what a typical item adds.
# One for each chain. Credit draws the refill toward power that a second item can complete.
_PART_CREDITS = (0.0, 0.2)
_ENOUGH = 2**24  # Powers are counted in whole parts of this, so that undoing is exact.
_MOST_MOVES_AT_ONCE = 500
_TIME_SHARE = 0.6  # The rest is for the bound.


def improve(
    problem: AdditiveCovering, start: Ints, moves_for_each: int, seed: int, clock: Clock
) -> Ints:
    """Complete `start` greedily, then search. The answer may miss a target that is out of reach."""
    graph = tuple(
        array
        for rows in (problem.matrix, problem.by_demand)
        for array in (
            rows.indptr.astype(np.int64),
            rows.indices.astype(np.int64),
            _parts(rows.data),
        )
    )
    neighbours = problem.neighbours
    columns = (problem.parents, problem.spots, neighbours.indptr, neighbours.indices)
    rules = tuple(array.astype(np.int64) for array in columns)
    budget = np.inf if problem.budget is None else problem.budget
    limits = (float(budget), float(problem.target), float(problem.most_spots))
    costs = np.maximum(problem.costs, 1e-12 * problem.costs.max())

    def run(state: Ints, moves: int, mood: tuple[float, float, float], dice: int) -> None:
        _search(graph, rules, problem.weights, costs, limits, state, moves, mood, dice)

    def state_of(items: Ints) -> Ints:
        state = np.zeros((2, len(costs)), np.int64)  # Rows: the current set, the best.
        state[:, items] = 1
        return state

    def completed(items: Ints, credit: float = 0.0) -> Ints:
        run(state := state_of(items), 1, (0.0, 0.0, credit), 0)
        return problem.without_idle(np.flatnonzero(state[1]))

    def rank(items: Ints) -> tuple[float, float]:
        return problem.merit(items), problem.covered(items)

    chosen = max((completed(start, credit) for credit in _PART_CREDITS), key=rank)
    if not len(chosen):
        return chosen
    typical = max(float(np.median(_alone(problem, chosen))), float(problem.weights.min()))
    # Under a target, surplus cover is worth something: enough of it lets an item go.
    rate = 0.0 if problem.budget is not None else typical / float(np.median(costs[chosen]))
    moves = moves_for_each * max(len(chosen), 10) // _STAGES

    def chain(number: int) -> Ints:
        state, random = state_of(chosen), np.random.default_rng([seed, number])
        for heat in np.geomspace(_HOT, _COLD, _STAGES) * typical:
            for done in range(0, moves, _MOST_MOVES_AT_ONCE):
                if clock.allows_more(_TIME_SHARE):
                    count = min(moves - done, _MOST_MOVES_AT_ONCE)
                    mood = (float(heat), rate, _PART_CREDITS[number])
                    run(state, count, mood, int(random.integers(1, 2**31)))
        return completed(problem.without_idle(np.flatnonzero(state[1])))

    return max(on_all_cores(chain, range(len(_PART_CREDITS))), key=rank)


def _parts(entries: Floats) -> Ints:
    return np.floor(entries * _ENOUGH).astype(np.int64)


def _alone(problem: AdditiveCovering, chosen: Ints) -> Floats:
    """The weight that would be lost without each item."""
    rows = problem.matrix[chosen].tocoo()
    power = problem.matrix[chosen].sum(axis=0)[rows.col]
    lost = (power >= 1) & (power - rows.data < 1)
    return np.bincount(rows.row, problem.weights[rows.col] * lost, len(chosen)).astype(float)


@kernel
def _search(
    graph: tuple[Ints, ...],
    rules: tuple[Ints, ...],
    weights: Floats,
    costs: Floats,
    limits: tuple[float, float, float],
    state: Ints,
    moves: int,
    mood: tuple[float, float, float],
    dice: int,
) -> None:
    """With no `dice`, a move takes nothing out and refills by gain for the cost."""
    np.random.seed(dice)  # noqa: NPY002 (numba's own generator, one for each thread)
    budget, target, most_spots = limits
    heat, rate, credit = mood
    count, parents = len(costs), rules[0]
    chosen, barred = np.zeros(count, np.int64), np.zeros(count, np.int64)
    power, crowding = np.zeros(len(weights), np.int64), np.zeros(len(rules[2]), np.int64)
    gains, totals = np.zeros(count), np.zeros(3)  # Weight served, cost, spots taken.
    for item in range(count):
        for entry in range(graph[0][item], graph[0][item + 1]):
            gains[item] += weights[graph[1][entry]] * _worth(graph[2][entry], credit)
    book = (chosen, power, crowding, gains, totals)

    best_value, best_cost = 0.0, 0.0
    for row in (1, 0):
        for item in range(count):
            if chosen[item] != state[row, item]:
                _toggle(item, graph, rules, weights, costs, credit, book)
        if row:
            best_value, best_cost = totals[0], totals[1]

    log, dust = np.zeros(2 * count + 1, np.int64), 1e-11 * weights.sum()
    for move in range(1, moves + 1):
        before, was_met, logged = totals[0] - rate * totals[1], totals[0] >= target, 0
        for _ in range(1 + int(3 * _uniform() ** 2) if dice else 0):
            members = np.flatnonzero(chosen)
            if not len(members):
                break
            leaving = members[int(_uniform() * len(members))]
            barred[leaving] = move * (_uniform() < 0.7)
            for member in members:
                if member == leaving or parents[member] == leaving:
                    log[logged], logged = member, logged + 1
                    _toggle(log[logged - 1], graph, rules, weights, costs, credit, book)
        thrift, skip = (_uniform() * 2, 0.6 * _uniform() ** 2) if dice else (1.0, 0.0)
        while totals[0] < target:
            top, pick, spare = 0.0, -1, totals[2] < most_spots
            for item in range(count):
                score = min(gains[item], target - totals[0]) / (
                    1.0 if thrift < 0.7 else costs[item]
                )
                if score <= top or chosen[item] or barred[item] == move:
                    continue
                spot = rules[1][item]
                free = spot < 0 or (spare and crowding[spot] == 0)
                fits = totals[1] + costs[item] <= budget and gains[item] > dust
                if (
                    free
                    and fits
                    and (parents[item] < 0 or chosen[parents[item]])
                    and _uniform() >= skip
                ):
                    top, pick = score, item
            if pick < 0:
                break
            _toggle(pick, graph, rules, weights, costs, credit, book)
            log[logged], logged = pick, logged + 1

        value, cost = totals[0], totals[1]
        if best_value < target:
            better = value > best_value * (1 + 1e-12)
        else:
            tie = cost <= best_cost * (1 + 1e-12) and value > best_value * (1 + 1e-12)
            better = value >= target and (tie or cost < best_cost * (1 - 1e-12))
        if better:
            best_value, best_cost = value, cost
            for item in range(count):
                state[1, item] = chosen[item]
        worse = value - rate * cost - before < heat * np.log(_uniform())
        if (was_met and value < target) or (worse and (was_met or value < target)):
            for place in range(logged - 1, -1, -1):
                _toggle(log[place], graph, rules, weights, costs, credit, book)
    for item in range(count):
        state[0, item] = chosen[item]


@kernel
def _uniform() -> float:
    return np.random.random()  # noqa: NPY002


@kernel
def _worth(power: int, credit: float) -> float:
    return 1.0 if power >= _ENOUGH else power * (credit / _ENOUGH)


@kernel
def _toggle(
    item: int,
    graph: tuple[Ints, ...],
    rules: tuple[Ints, ...],
    weights: Floats,
    costs: Floats,
    credit: float,
    book: tuple[Ints, Ints, Ints, Floats, Floats],
) -> None:
    starts, demands, parts, demand_starts, items, demand_parts = graph
    chosen, power, crowding, gains, totals = book
    sign = 1 - 2 * chosen[item]
    chosen[item] += sign
    totals[1] += sign * costs[item]
    spot = rules[1][item]
    if spot >= 0:
        totals[2] += sign
        for entry in range(rules[2][spot], rules[2][spot + 1]):
            crowding[rules[3][entry]] += sign
    for entry in range(starts[item], starts[item + 1]):
        demand = demands[entry]
        old, weight = power[demand], weights[demand]
        new = power[demand] = old + sign * parts[entry]
        if min(old, new) < _ENOUGH:
            totals[0] += weight * (int(new >= _ENOUGH) - int(old >= _ENOUGH))
            shift = _worth(old, credit) - _worth(new, credit)
            for other in range(demand_starts[demand], demand_starts[demand + 1]):
                part = demand_parts[other]
                gains[items[other]] += weight * (
                    _worth(new + part, credit) - _worth(old + part, credit) + shift
                )
