"""Simulated annealing: the most weight within a budget, by swapping candidates."""

import threading
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.annealing import Chain, Cooling, batches, run_chains
from meshplan.solve.cover import exchanges
from meshplan.solve.cover.exchanges import drawn
from meshplan.solve.cover.greedy import greedy
from meshplan.solve.cover.problem import NOTHING, Covering, Incidence
from meshplan.solve.effort import Clock

SMALLEST = Covering(sparse.csr_array(np.ones((1, 1))), np.ones(1), np.ones(1))  # For compiling.
_COOLING = Cooling(0.05, 0.003)  # Of the weight that a typical chosen candidate alone covers.
_STAGES = 40
_WORK_BETWEEN_LOOKS = 2e8  # Matrix entries touched between looks at the clock.


def anneal(
    problem: Covering, budget: float, start: Ints, sweeps: int, seed: list[int], clock: Clock
) -> Ints:
    """Improve on `start`, which fits the budget, and stop early at the problem's target."""
    graph, costs = problem.incidence, problem.costs
    if (costs == costs[0]).all():
        return _anneal_equals(problem, budget, start, sweeps, seed, clock)
    with clock.stopped():
        compile_for_unequal_costs()
    temperatures = _COOLING.temperatures(typical_weight(problem, start), _STAGES)
    moves = max(1, sweeps * max(len(start), 5) // _STAGES)
    at_once = max(1, int(_WORK_BETWEEN_LOOKS / _work_of_a_move(problem)))
    goal = min(problem.target, problem.total * (1 - 1e-12))

    def run(_number: int, random: np.random.Generator) -> Ints:
        chain, best = Chain.at(start, len(costs)), problem.covered(start)

        def go_on() -> bool:
            return best < goal and clock.allows_more()

        for temperature, batch in batches(temperatures, moves, at_once, go_on):
            draws = random.random((len(batch), 8))
            best = _swap(graph, costs, budget, temperature, draws, chain, best)
        return np.flatnonzero(chain.best)

    return max(run_chains(run, seed), key=problem.covered)


def _anneal_equals(
    problem: Covering, budget: float, start: Ints, sweeps: int, seed: list[int], clock: Clock
) -> Ints:
    """With equal costs the budget is a count, and every move puts one in the place of another."""
    start = greedy(replace(problem, budget=budget), start)
    goal = min(problem.target, problem.total * (1 - 1e-12))
    if not len(start) or problem.covered(start) >= goal:
        return start
    graph, prices = exchanges.Graph.of(problem), np.zeros(len(problem.costs))
    temperatures = _COOLING.temperatures(typical_weight(problem, start), _STAGES)
    turns = max(1, sweeps * max(len(start), 5) // len(start) // _STAGES)
    at_once = max(1, int(_WORK_BETWEEN_LOOKS / _work_of_a_move(problem) / len(start)))

    def run(_number: int, random: np.random.Generator) -> Ints:
        state = exchanges.State.at(graph, start)

        def go_on() -> bool:
            return state.values[1] < goal and clock.allows_more()

        for temperature, batch in batches(temperatures, turns, at_once, go_on):
            draws = random.random((len(batch), len(start) + 2))
            exchanges.sweep(graph, state, prices, True, temperature, draws)
        return np.flatnonzero(state.best)

    return max(run_chains(run, seed), key=problem.covered)


def _work_of_a_move(problem: Covering) -> float:
    products = np.square(np.diff(problem.incidence.demand_starts), dtype=float).sum()
    return float(products / len(problem.costs) + len(problem.costs))


def typical_weight(problem: Covering, chosen: Ints) -> float:
    """What one of the chosen alone covers, on average."""
    alone = float(problem.weights[problem.counts(chosen) == 1].sum()) / max(len(chosen), 1)
    return max(alone, float(problem.weights.min()))


@cache
def compiler() -> threading.Thread:
    """Compiles or loads the kernels for equal costs in the background: a deadline need not wait."""
    thread = threading.Thread(target=exchanges.compile_kernels, args=(SMALLEST,))
    thread.start()
    return thread


def compile_for_unequal_costs() -> None:
    chain = Chain.at(NOTHING, 1)
    _swap(SMALLEST.incidence, SMALLEST.costs, 1.0, 1.0, np.zeros((1, 8)), chain, 0.0)


@kernel
def _swap(
    graph: Incidence,
    costs: Floats,
    budget: float,
    temperature: float,
    draws: Floats,
    chain: Chain,
    best: float,
) -> float:
    """One move for each row of draws: take candidates out, then refill by Gibbs sampling.

    Up to three go out, and Metropolis's rule decides whether the move stands. Returns the best
    weight seen, whose set is `chain.best`.
    """
    starts, demands, weights, count = graph.starts, graph.demands, graph.weights, len(costs)
    covers, gains = np.zeros(len(weights), np.int64), np.zeros(count)
    members, out, odds = np.zeros(count, np.int64), np.zeros(count + 3, np.int64), np.zeros(count)
    size, value, spent = 0, 0.0, 0.0
    for candidate in range(count):
        for entry in range(starts[candidate], starts[candidate + 1]):
            gains[candidate] += weights[demands[entry]]
    for candidate in range(count):
        if chain.current[candidate]:
            value += toggle(candidate, 1.0, graph, covers, gains)
            spent += costs[candidate]
            members[size] = candidate
            size += 1

    for move in range(len(draws)):
        before, taken = value, min(size, 1 + int(3 * draws[move, 0] ** 3))
        for turn in range(taken):
            place = int(draws[move, 1 + turn] * size)
            size -= 1
            out[turn], members[place] = members[place], members[size]
            value += toggle(out[turn], -1.0, graph, covers, gains)
            spent -= costs[out[turn]]
        kept = size
        # Half the moves favour gain for the cost, and half gain itself, to use up the budget.
        rate = max(2 * draws[move, 4] - 1, 0.0) * 2 * before / budget
        draw = draws[move, 5]
        while True:
            candidate = pick(gains, costs, budget - spent, rate, temperature, draw, odds)
            if candidate < 0:
                break
            value += toggle(candidate, 1.0, graph, covers, gains)
            spent += costs[candidate]
            members[size] = candidate
            size += 1
            draw = (draw * 997) % 1
        if value > best * (1 + 1e-12):
            best = value
            _mark(chain.best, members, size)
        if value - before < temperature * np.log(draws[move, 6]):
            while size > kept:
                size -= 1
                value += toggle(members[size], -1.0, graph, covers, gains)
                spent -= costs[members[size]]
            for turn in range(taken):
                value += toggle(out[turn], 1.0, graph, covers, gains)
                spent += costs[out[turn]]
                members[size] = out[turn]
                size += 1

    _mark(chain.current, members, size)
    return best


@kernel
def _mark(flags: Ints, members: Ints, size: int) -> None:
    for candidate in range(len(flags)):
        flags[candidate] = 0
    for place in range(size):
        flags[members[place]] = 1


@kernel
def toggle(candidate: int, sign: float, graph: Incidence, covers: Ints, gains: Floats) -> float:
    """Put a candidate in (+1) or take it out (−1). Returns the change in covered weight."""
    starts, demands, demand_starts, candidates, weights = graph
    step, flips_at, change = int(sign), int(sign > 0), 0.0
    for demand in demands[starts[candidate] : starts[candidate + 1]]:
        covers[demand] += step
        if covers[demand] == flips_at:
            weight = sign * weights[demand]
            change += weight
            for entry in range(demand_starts[demand], demand_starts[demand + 1]):
                gains[candidates[np.uint64(entry)]] -= weight
    return change


@kernel
def pick(
    gains: Floats,
    costs: Floats,
    funds: float,
    rate: float,
    temperature: float,
    draw: float,
    odds: Floats,
) -> int:
    """An affordable candidate that adds cover, or −1. Odds: exp((gain − rate·cost)/temperature)."""
    top = -np.inf
    for candidate in range(len(gains)):
        useful = (costs[candidate] <= funds) & (gains[candidate] > 1e-6 * temperature)
        odds[candidate] = gains[candidate] - rate * costs[candidate] if useful else -np.inf
        top = max(top, odds[candidate])
    if top == -np.inf:
        return -1
    return drawn(odds, len(gains), top, temperature, draw)
