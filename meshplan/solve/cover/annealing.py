"""Simulated annealing: the most weight within a budget, by swapping candidates."""

import threading
from functools import cache

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.solve.cover.problem import Covering
from meshplan.solve.effort import Clock

Graph = tuple[Ints, Ints, Ints, Ints, Floats]  # Both adjacencies, then the weights.

_CHAINS = 2  # Fixed, so that the answer does not depend on the machine's cores.
_HOT, _COLD = 0.05, 0.003  # Of the weight that a typical chosen candidate alone covers.
_STAGES = 40
_WORK_BETWEEN_LOOKS = 2e8  # Matrix entries touched between looks at the clock.


def anneal(
    problem: Covering, budget: float, start: Ints, sweeps: int, seed: list[int], clock: Clock
) -> Ints:
    """Improve on `start`, which fits the budget, and stop early at the problem's target."""
    matrix, by_demand = problem.matrix, problem.by_demand
    graph = (*adjacency(matrix), *adjacency(by_demand))
    typical = typical_weight(problem, start)
    steps = max(1, sweeps * max(len(start), 5) // _STAGES)
    work = float(np.square(np.diff(by_demand.indptr), dtype=float).mean() * matrix.shape[1])
    chunk = max(1, int(_WORK_BETWEEN_LOOKS / (work / matrix.shape[0] + matrix.shape[0])))
    goal = min(problem.target, problem.total * (1 - 1e-12))

    def chain(number: int) -> Ints:
        random = np.random.default_rng([*seed, number])
        state = np.zeros((2, len(problem.costs)), np.int64)  # Rows: the current set, the best.
        state[:, start] = 1
        best = problem.covered(start)
        for heat in np.geomspace(_HOT, _COLD, _STAGES) * typical:
            for done in range(0, steps, chunk):
                if best >= goal or not clock.allows_more():
                    return np.flatnonzero(state[1])
                draws = random.random((min(chunk, steps - done), 8))
                best = _swap(
                    *graph, problem.weights, problem.costs, budget, heat, draws, state, best
                )
        return np.flatnonzero(state[1])

    return max(on_all_cores(chain, range(_CHAINS)), key=problem.covered)


def typical_weight(problem: Covering, chosen: Ints) -> float:
    """What one of the chosen alone covers, on average."""
    alone = float(problem.weights[problem.counts(chosen) == 1].sum()) / max(len(chosen), 1)
    return max(alone, float(problem.weights.min()))


def adjacency(rows: sparse.csr_array) -> tuple[Ints, Ints]:
    """Unsigned indices spare the kernel its check for negative ones."""
    return rows.indptr.astype(np.int64), rows.indices.astype(np.uint32)


@cache
def compiler() -> threading.Thread:
    """Compiles the kernel, or loads it, in the background: a deadline need not wait for that."""

    def compile_kernel() -> None:
        starts, members, one = np.arange(2), np.zeros(1, np.uint32), np.ones(1)
        state = np.zeros((2, 1), np.int64)
        _swap(starts, members, starts, members, one, one, 1.0, 1.0, np.zeros((1, 8)), state, 0.0)

    thread = threading.Thread(target=compile_kernel)
    thread.start()
    return thread


@kernel
def _swap(
    starts: Ints,
    demands: Ints,
    demand_starts: Ints,
    candidates: Ints,
    weights: Floats,
    costs: Floats,
    budget: float,
    heat: float,
    draws: Floats,
    state: Ints,
    best: float,
) -> float:
    """One move for each row of draws: take candidates out, then refill by Gibbs sampling.

    With equal costs one goes out and the move always stands. Otherwise up to three go out, and
    Metropolis's rule decides. Returns the best weight seen, whose set is `state[1]`.
    """
    count = len(costs)
    graph = (starts, demands, demand_starts, candidates, weights)
    covers, gains = np.zeros(len(weights), np.int64), np.zeros(count)
    members, log, odds = np.zeros(count, np.int64), np.zeros(count + 3, np.int64), np.zeros(count)
    size, value, spent, equal_costs = 0, 0.0, 0.0, True
    for candidate in range(count):
        equal_costs &= costs[candidate] == costs[0]
        for entry in range(starts[candidate], starts[candidate + 1]):
            gains[candidate] += weights[demands[entry]]
    for candidate in range(count):
        if state[0, candidate]:
            value += toggle(candidate, 1.0, graph, covers, gains)
            spent += costs[candidate]
            members[size] = candidate
            size += 1

    for move in range(len(draws)):
        before, taken = value, min(size, 1 if equal_costs else 1 + int(3 * draws[move, 0] ** 3))
        for turn in range(taken):
            place = int(draws[move, 1 + turn] * size)
            size -= 1
            log[turn], members[place] = members[place], members[size]
            value += toggle(log[turn], -1.0, graph, covers, gains)
            spent -= costs[log[turn]]
        kept = size
        # Half the moves favour gain for the cost, and half gain itself, to use up the budget.
        rate = 0.0 if equal_costs else max(2 * draws[move, 4] - 1, 0.0) * 2 * before / budget
        draw = draws[move, 5]
        while True:
            candidate = pick(gains, costs, budget - spent, rate, heat, draw, odds)
            if candidate < 0:
                break
            value += toggle(candidate, 1.0, graph, covers, gains)
            spent += costs[candidate]
            members[size] = candidate
            size += 1
            draw = (draw * 997) % 1
        if value > best * (1 + 1e-12):
            best = value
            for candidate in range(count):
                state[1, candidate] = 0
            for place in range(size):
                state[1, members[place]] = 1
        if not equal_costs and value - before < heat * np.log(draws[move, 6]):
            while size > kept:
                size -= 1
                value += toggle(members[size], -1.0, graph, covers, gains)
                spent -= costs[members[size]]
            for turn in range(taken):
                value += toggle(log[turn], 1.0, graph, covers, gains)
                spent += costs[log[turn]]
                members[size] = log[turn]
                size += 1

    for candidate in range(count):
        state[0, candidate] = 0
    for place in range(size):
        state[0, members[place]] = 1
    return best


@kernel
def toggle(
    candidate: int,
    sign: float,
    graph: Graph,
    covers: Ints,
    gains: Floats,
) -> float:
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
    gains: Floats, costs: Floats, funds: float, rate: float, heat: float, draw: float, odds: Floats
) -> int:
    """An affordable candidate that adds cover, with odds exp((gain − rate·cost)/heat); or −1."""
    top = -np.inf
    for candidate in range(len(gains)):
        useful = (costs[candidate] <= funds) & (gains[candidate] > 1e-6 * heat)
        odds[candidate] = gains[candidate] - rate * costs[candidate] if useful else -np.inf
        top = max(top, odds[candidate])
    if top == -np.inf:
        return -1
    total = 0.0
    for candidate in range(len(gains)):
        if odds[candidate] > top - 12 * heat:
            total += np.exp((odds[candidate] - top) / heat)
        odds[candidate] = total
    candidate = 0
    while odds[candidate] <= draw * total and odds[candidate] < total:
        candidate += 1
    return candidate
