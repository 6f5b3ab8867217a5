"""Annealing for a large problem whose candidates each reach only a few others.

The budget gives way to a rate: a candidate must cover that much weight for each unit of its cost.
A move then concerns one neighbourhood alone, so its work does not grow with the problem, and
regions that share no demand are annealed at once. The rate is steered to meet the goal.
"""

from functools import partial

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.solve.annealing import Cooling, batches
from meshplan.solve.cover.annealing import accumulate, compiler, toggle, typical_weight
from meshplan.solve.cover.exchanges import Graph, State, sweep
from meshplan.solve.cover.problem import Covering, Incidence
from meshplan.solve.effort import Clock

_REGIONS = 2  # Fixed, so that the answer does not depend on the machine's cores.
_COOLING = Cooling(0.06, 0.003)  # Of the weight that a typical chosen candidate alone covers.
_STAGES = 150
_AIMING_STAGES = 40  # The last ones, in which little cover is still lost to random moves.
_STAGES_BETWEEN_SHIFTS = 5
_STEERING = 0.4
_FEWEST_CHOSEN = 200
_WIDEST_SPAN = 0.2  # Of all the demands, for a typical candidate.
_MOVES_BETWEEN_LOOKS = 100_000


def suits(problem: Covering, start: Ints) -> bool:
    if len(start) < _FEWEST_CHOSEN or problem.needs_all:
        return False
    first, last = _spans(problem)
    return bool(np.mean(last - first) < _WIDEST_SPAN * len(problem.weights))


def anneal(
    problem: Covering,
    budget: float,
    rate: float,
    start: Ints,
    sweeps: int,
    seed: list[int],
    clock: Clock,
    cooling: Cooling = _COOLING,
) -> Ints:
    """A choice just over or under the budget, which for a target is only a first guess."""
    graph, (first, last) = Graph.of(problem), _spans(problem)
    temperatures = cooling.temperatures(typical_weight(problem, start), _STAGES)
    chosen = np.zeros(len(problem.costs), np.bool_)
    chosen[start] = True
    random, turns = np.random.default_rng(seed), max(sweeps // _STAGES, 1)

    def work(task: tuple[State, Floats, float, np.random.Generator]) -> None:
        state, prices, temperature, stream = task
        at_once = max(_MOVES_BETWEEN_LOOKS // len(state.members), 1)
        for _, batch in batches([temperature], turns, at_once, clock.allows_more):
            draws = stream.random((len(batch), len(state.members) + 2))
            sweep(graph, state, prices, False, temperature, draws)

    for stage, temperature in enumerate(temperatures):
        if stage % _STAGES_BETWEEN_SHIFTS == 0:
            # The borders shift, so that no candidate stays frozen on one.
            shares = (np.arange(1, _REGIONS) + random.uniform(-0.2, 0.2)) / _REGIONS
            borders = np.quantile((first + last)[chosen] / 2, shares) if chosen.any() else shares
            begins, ends = np.searchsorted(borders, first), np.searchsorted(borders, last)
            regions = [(begins == number) & (ends == number) for number in range(_REGIONS)]
            members = np.flatnonzero(chosen)
            seat = partial(State.at, graph, vacant=len(members) // 8 + 8)
            states = list(on_all_cores(seat, [members] * _REGIONS))
            before = states[0].values[0]
        tasks = [
            (state, np.where(region, rate * problem.costs, np.inf), float(temperature), stream)
            for state, region, stream in zip(states, regions, random.spawn(_REGIONS), strict=True)
        ]
        list(on_all_cores(work, tasks))
        for region, state in zip(regions, states, strict=True):
            chosen[region] = state.chosen[region]
        spent = float(problem.costs[chosen].sum())
        if problem.budget is None and stage >= _STAGES - _AIMING_STAGES:
            covered = before + sum(state.values[0] - before for state in states)
            budget = max(spent + (problem.target - covered) / rate, budget / 2)
        rate *= np.exp(np.clip(_STEERING * (spent / budget - 1), -0.2, 0.2))
        if not clock.allows_more():
            break
    return np.flatnonzero(chosen)


def _spans(problem: Covering) -> tuple[Ints, Ints]:
    """Each candidate's first demand and its last."""
    indices, starts = problem.matrix.indices, problem.matrix.indptr[:-1]
    return np.minimum.reduceat(indices, starts), np.maximum.reduceat(indices, starts)


def compile_kernels() -> None:
    compiler().join()


@kernel
def _tallies(graph: Incidence, chosen: Bools) -> tuple[Ints, Floats]:
    """How many of the chosen cover each demand, and what each candidate would add."""
    starts, demands, demand_starts, candidates, weights = graph
    covers, gains = np.zeros(len(weights), np.int32), np.zeros(len(chosen))
    for candidate in range(len(chosen)):
        if chosen[candidate]:
            for entry in range(starts[candidate], starts[candidate + 1]):
                covers[demands[entry]] += 1
    for demand in range(len(weights)):
        if covers[demand] == 0:
            for entry in range(demand_starts[demand], demand_starts[demand + 1]):
                gains[candidates[entry]] += weights[demand]
    return covers, gains


@kernel
def _move(
    graph: Incidence,
    near: tuple[Ints, Ints],
    prices: Floats,
    temperature: float,
    movable: Bools,
    draws: Floats,
    chosen: Bools,
    covers: Ints,
    gains: Floats,
) -> None:
    """For each row of draws: offer one candidate a place, then put one member's place up.

    Each outcome has the odds exp((gain − price)/temperature), and an empty place has 1.
    """
    starts, demands, demand_starts, candidates, weights = graph
    near_starts, neighbours = near
    pool, members, size = np.empty(len(chosen), np.int64), np.empty(len(chosen), np.int64), 0
    pooled = 0
    for candidate in range(len(chosen)):
        pool[pooled], members[size] = candidate, candidate
        pooled += movable[candidate]
        size += movable[candidate] & chosen[candidate]
    freed, odds = np.zeros(len(chosen)), np.empty(len(chosen))
    for move in range(len(draws) if pooled else 0):
        offered = pool[int(draws[move, 0] * pooled)]
        profit = (gains[offered] - prices[offered]) / temperature
        if profit > -12 and not chosen[offered] and draws[move, 1] * (1 + np.exp(-profit)) < 1:
            toggle(offered, 1.0, graph, covers, gains)
            chosen[offered], members[size] = True, offered
            size += 1
        if not size:
            continue

        place = int(draws[move, 2] * size)
        member = members[place]
        for entry in range(starts[member], starts[member + 1]):
            demand = demands[np.uint64(entry)]
            if covers[demand] == 1:
                for other in range(demand_starts[demand], demand_starts[demand + np.uint32(1)]):
                    freed[candidates[np.uint64(other)]] += weights[demand]
        begin, count, top = near_starts[member], near_starts[member + 1] - near_starts[member], 0.0
        for row in range(count):
            other = neighbours[begin + row]
            free = movable[other] & ((other == member) | (not chosen[other]))
            odds[row] = gains[other] + freed[other] - prices[other] if free else -np.inf
            freed[other], top = 0.0, max(top, odds[row])
        total = accumulate(odds, count, top, temperature)
        draw, row = draws[move, 3] * (total + np.exp(-top / temperature)), 0
        while row < count and odds[row] <= draw:
            row += 1
        replacement = int(neighbours[begin + row]) if row < count else -1
        if replacement == member:
            continue
        if replacement >= 0:
            toggle(replacement, 1.0, graph, covers, gains)
            chosen[replacement], members[place] = True, replacement
        else:
            size -= 1
            members[place] = members[size]
        toggle(member, -1.0, graph, covers, gains)
        chosen[member] = False
