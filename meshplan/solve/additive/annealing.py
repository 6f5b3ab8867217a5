"""Annealing: take a few items out, refill greedily with some chance, and keep or undo."""

from functools import partial
from typing import NamedTuple

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.additive.problem import AdditiveCovering
from meshplan.solve.annealing import Chain, Cooling, batches, run_chains
from meshplan.solve.cover.problem import Incidence
from meshplan.solve.effort import Clock

_STAGES = 20
_COOLING = Cooling(0.05, 0.003)  # Of what a typical item adds.
# One for each chain. Credit draws the refill toward power that a second item can complete.
_PART_CREDITS = (0.0, 0.2)
_ENOUGH = 2**24  # Powers are counted in whole parts of this, so that undoing is exact.
_MOST_MOVES_AT_ONCE = 500
_TIME_SHARE = 0.6  # The rest is for the bound.
_SERVED, _COST, _SPOTS = range(3)


class _Rules(NamedTuple):
    parts: Ints  # The power of each of the incidence's `demands`, and of each of its `candidates`.
    demand_parts: Ints
    spot_starts: Ints  # Where the spots that each one excludes begin.
    excluded: Ints
    parents: Ints
    spots: Ints
    costs: Floats
    budget: float
    target: float
    most_spots: float


class _Stage(NamedTuple):
    temperature: float
    rate: float  # The weight that a unit of cost is worth.
    credit: float


class _Tally(NamedTuple):
    chosen: Ints
    power: Ints
    crowding: Ints  # For each spot, how many of the chosen exclude it.
    gains: Floats
    totals: Floats  # The weight `_SERVED`, the `_COST`, and the `_SPOTS` taken.


def improve(
    problem: AdditiveCovering, start: Ints, moves_for_each: int, seed: int, clock: Clock
) -> Ints:
    """Complete `start` greedily, then search. The answer may miss a target that is out of reach."""
    graph, costs = problem.incidence, np.maximum(problem.costs, 1e-12 * problem.costs.max())
    budget = np.inf if problem.budget is None else problem.budget
    parts = [np.floor(rows.data * _ENOUGH) for rows in (problem.matrix, problem.by_demand)]
    exclusions = problem.neighbours.indptr, problem.neighbours.indices
    numbers = (a.astype(np.int64) for a in (*exclusions, problem.parents, problem.spots))
    limits = map(float, (budget, problem.target, problem.most_spots))
    rules = _Rules._make((*(a.astype(np.int32) for a in parts), *numbers, costs, *limits))

    def completed(items: Ints, credit: float = 0.0) -> Ints:
        _search(graph, rules, chain := Chain.at(items, len(costs)), 1, _Stage(0.0, 0.0, credit), 0)
        return problem.without_idle(np.flatnonzero(chain.best))

    def rank(items: Ints) -> tuple[float, float]:
        return problem.merit(items), problem.covered(items)

    chosen = max((completed(start, credit) for credit in _PART_CREDITS), key=rank)
    if not len(chosen):
        return chosen
    typical = max(float(np.median(_alone(problem, chosen))), float(problem.weights.min()))
    # Under a target, surplus cover is worth something: enough of it lets an item go.
    rate = 0.0 if problem.budget is not None else typical / float(np.median(costs[chosen]))
    moves = moves_for_each * max(len(chosen), 10) // _STAGES
    temperatures = _COOLING.temperatures(typical, _STAGES).tolist()
    go_on = partial(clock.allows_more, _TIME_SHARE)

    def run(number: int, random: np.random.Generator) -> Ints:
        chain = Chain.at(chosen, len(costs))
        stages = (_Stage(each, rate, _PART_CREDITS[number]) for each in temperatures)
        for stage, batch in batches(stages, moves, _MOST_MOVES_AT_ONCE, go_on):
            _search(graph, rules, chain, len(batch), stage, int(random.integers(1, 2**31)))
        return completed(problem.without_idle(np.flatnonzero(chain.best)))

    return max(run_chains(run, [seed]), key=rank)


def _alone(problem: AdditiveCovering, chosen: Ints) -> Floats:
    """The weight that would be lost without each item."""
    rows = problem.matrix[chosen].tocoo()
    power = problem.matrix[chosen].sum(axis=0)[rows.col]
    lost = (power >= 1) & (power - rows.data < 1)
    return np.bincount(rows.row, problem.weights[rows.col] * lost, len(chosen)).astype(float)


@kernel
def _search(
    graph: Incidence, rules: _Rules, chain: Chain, moves: int, stage: _Stage, seed: int
) -> None:
    """With a `seed` of 0, a move takes nothing out and refills by gain for the cost."""
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator, one for each thread)
    (temperature, rate, credit), weights, count = stage, graph.weights, len(rules.costs)
    costs, parents, spots, target = rules.costs, rules.parents, rules.spots, rules.target
    chosen, barred = np.zeros(count, np.int64), np.zeros(count, np.int64)
    power, crowding = np.zeros(len(weights), np.int64), np.zeros(len(rules.spot_starts), np.int64)
    gains, totals = np.zeros(count), np.zeros(3)
    for item in range(count):
        for entry in range(graph.starts[item], graph.starts[item + 1]):
            gains[item] += weights[graph.demands[entry]] * _worth(rules.parts[entry], credit)
    tally = _Tally(chosen, power, crowding, gains, totals)

    value, cost = 0.0, 0.0
    for wanted in (chain.best, chain.current):
        best_value, best_cost = value, cost
        for item in range(count):
            if chosen[item] != wanted[item]:
                _toggle(item, graph, rules, credit, tally)
        value, cost = totals[_SERVED], totals[_COST]

    toggled, negligible = np.zeros(2 * count + 1, np.int64), 1e-11 * weights.sum()
    for move in range(1, moves + 1):
        before, changes = totals[_SERVED] - rate * totals[_COST], 0
        was_met = totals[_SERVED] >= target
        for _ in range(1 + int(3 * _uniform() ** 2) if seed else 0):
            members = np.flatnonzero(chosen)
            if not len(members):
                break
            leaving = members[int(_uniform() * len(members))]
            barred[leaving] = move * (_uniform() < 0.7)
            for member in members:
                if member == leaving or parents[member] == leaving:
                    toggled[changes], changes = member, changes + 1
                    _toggle(toggled[changes - 1], graph, rules, credit, tally)
        by_cost, skip = (_uniform() >= 0.35, 0.6 * _uniform() ** 2) if seed else (True, 0.0)
        while totals[_SERVED] < target:
            top, pick, spare = 0.0, -1, totals[_SPOTS] < rules.most_spots
            lacking, spent = target - totals[_SERVED], totals[_COST]
            for item in range(count):
                score = min(gains[item], lacking) / (costs[item] if by_cost else 1.0)
                if score <= top or chosen[item] or barred[item] == move:
                    continue
                free = spots[item] < 0 or (spare and crowding[spots[item]] == 0)
                fits = spent + costs[item] <= rules.budget and gains[item] > negligible
                fed = parents[item] < 0 or chosen[parents[item]] > 0
                if free and fits and fed and _uniform() >= skip:
                    top, pick = score, item
            if pick < 0:
                break
            _toggle(pick, graph, rules, credit, tally)
            toggled[changes], changes = pick, changes + 1

        value, cost = totals[_SERVED], totals[_COST]
        if best_value < target:
            better = value > best_value * (1 + 1e-12)
        else:
            tie = cost <= best_cost * (1 + 1e-12) and value > best_value * (1 + 1e-12)
            better = value >= target and (tie or cost < best_cost * (1 - 1e-12))
        if better:
            best_value, best_cost = value, cost
            for item in range(count):
                chain.best[item] = chosen[item]
        worse = value - rate * cost - before < temperature * np.log(_uniform())
        if (was_met and value < target) or (worse and (was_met or value < target)):
            for place in range(changes - 1, -1, -1):
                _toggle(toggled[place], graph, rules, credit, tally)
    for item in range(count):
        chain.current[item] = chosen[item]


@kernel
def _uniform() -> float:
    return np.random.random()  # noqa: NPY002


@kernel
def _worth(power: int, credit: float) -> float:
    return 1.0 if power >= _ENOUGH else power * (credit / _ENOUGH)


@kernel
def _toggle(item: int, graph: Incidence, rules: _Rules, credit: float, tally: _Tally) -> None:
    starts, demands, demand_starts, items, weights = graph
    parts, demand_parts = rules.parts, rules.demand_parts
    chosen, power, crowding, gains, totals = tally
    sign, spot = 1 - 2 * chosen[item], rules.spots[item]
    chosen[item] += sign
    totals[_COST] += sign * rules.costs[item]
    if spot >= 0:
        totals[_SPOTS] += sign
        for entry in range(rules.spot_starts[spot], rules.spot_starts[spot + 1]):
            crowding[rules.excluded[entry]] += sign
    for entry in range(starts[item], starts[item + 1]):
        demand = demands[entry]
        old, weight = power[demand], weights[demand]
        new = power[demand] = old + sign * parts[entry]
        if min(old, new) < _ENOUGH:
            totals[_SERVED] += weight * (int(new >= _ENOUGH) - int(old >= _ENOUGH))
            low, high = np.uint64(demand_starts[demand]), np.uint64(demand_starts[demand + 1])
            # Written without branches, which powers at random would send the wrong way.
            slope = weight * credit / _ENOUGH
            lacked, lacks = _ENOUGH - old, _ENOUGH - new
            was_open, is_open = slope * (lacked > 0), slope * (lacks > 0)
            had, has = (weight - slope * old) * (lacked > 0), (weight - slope * new) * (lacks > 0)
            for other in range(low, high):
                part = demand_parts[other]
                before = max(was_open * part, had * (part >= lacked))
                gains[items[other]] += max(is_open * part, has * (part >= lacks)) - before
