"""Annealing for a large problem whose candidates each reach only a few others.

The budget gives way to a rate: a candidate must cover that much weight for each unit of its cost.
A move then concerns one neighbourhood alone, so its work does not grow with the problem, and
regions that share no demand are annealed at once. The rate is steered to meet the goal.
"""

from functools import partial

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.solve.annealing import Cooling, batches
from meshplan.solve.cover.annealing import compiler, typical_weight
from meshplan.solve.cover.exchanges import Graph, State, sweep
from meshplan.solve.cover.problem import Covering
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


def resting_rate(problem: Covering, chosen: Ints) -> float:
    """Midway between the least that a member yields for its cost, and the most of any other."""
    counts = problem.counts(chosen)
    alone, added = (problem.runs.times(problem.weights * (counts == it)) for it in (1, 0))
    most = float((added / problem.costs).max())
    least = float((alone / problem.costs)[chosen].min()) if len(chosen) else most
    return max(least + most, 0.0) / 2


def _spans(problem: Covering) -> tuple[Ints, Ints]:
    """Each candidate's first demand and its last."""
    indices, starts = problem.matrix.indices, problem.matrix.indptr[:-1]
    return np.minimum.reduceat(indices, starts), np.maximum.reduceat(indices, starts)


def compile_kernels() -> None:
    compiler().join()
