"""Annealing in which a move is weighed without looking at any demand.

Each chosen candidate holds a slot. A table says, for each slot, how much of the weight that it
alone covers each neighbouring candidate covers too. Most moves leave things as they are, and cost
one row of that table. The others touch only the demands in which the two candidates differ.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import in_place, internal, kernel
from meshplan.solve.cover.problem import Covering, adjacency

_CROWDED = 0.05  # With this share of all for neighbours, candidates cannot share many columns.
_REMOTE = 12.0  # Temperatures below the best outcome, past which the odds count as none.


class Graph(NamedTuple):
    """`Incidence`; each candidate's neighbours, itself included; and its column in the table."""

    starts: Ints
    demands: Ints
    demand_starts: Ints
    candidates: Ints
    weights: Floats
    near_starts: Ints
    neighbours: Ints
    columns: Ints
    sizes: Floats  # The weight that each candidate covers.

    @classmethod
    def of(cls, problem: Covering) -> Self:
        pattern = problem.matrix.astype(np.bool_)
        near = adjacency(sparse.csr_array(pattern @ pattern.T))
        count = len(problem.costs)
        crowded = len(near[1]) > _CROWDED * count**2
        columns = np.arange(count, dtype=np.uint32) if crowded else _colours(*near)
        return cls(*problem.incidence, *near, columns, pattern @ problem.weights)


class State(NamedTuple):
    """Attributes:
    members: the candidate in each slot, or −1.
    chosen: the same as flags; `best` is the best such set that a fixed count has reached.
    covers, owners: for each demand, how many members cover it, and the sum of their slots.
    gains: the weight that each candidate would add.
    shared: the table, slots × columns.
    values: the weight covered now, and by `best`.
    """

    members: Ints
    chosen: Bools
    best: Bools
    covers: Ints
    owners: Ints
    gains: Floats
    shared: Floats
    values: Floats
    marks: Bools
    listed: Ints
    odds: Floats

    @classmethod
    def at(cls, graph: Graph, start: Ints, vacant: int = 0) -> Self:
        count, demands, slots = len(graph.sizes), len(graph.weights), len(start) + vacant
        state = cls(
            np.full(slots, -1),
            np.zeros(count, np.bool_),
            np.zeros(count, np.bool_),
            np.zeros(demands, np.uint32),
            np.zeros(demands, np.uint32),
            graph.sizes.copy(),
            np.zeros((slots, graph.columns.max() + 1)),
            np.array([0.0, np.inf]),
            np.zeros(demands, np.bool_),
            np.empty(demands + 1, np.uint32),
            np.empty(count + slots + 1),
        )
        _seat(graph, state, np.asarray(start, np.int64))
        if not vacant:
            state.best[:], state.values[1] = state.chosen, state.values[0]
        return state


def compile_kernels(smallest: Covering) -> None:
    graph = Graph.of(smallest)
    _colours(graph.near_starts, graph.neighbours)
    sweep(graph, State.at(graph, np.arange(1)), smallest.costs, True, 1.0, np.zeros((0, 3)))


@kernel
def _colours(near_starts: Ints, neighbours: Ints) -> Ints:
    """Few numbers, such that the neighbours of any one candidate all have different ones."""
    count = len(near_starts) - 1
    colours, taken = np.zeros(count, np.uint32), np.zeros(count + 1, np.int64)
    for candidate in range(count):
        for near in range(near_starts[candidate], near_starts[candidate + 1]):
            for far in range(near_starts[neighbours[near]], near_starts[neighbours[near] + 1]):
                taken[colours[neighbours[np.uint64(far)]]] = candidate + 1
        while taken[colours[candidate]] == candidate + 1:
            colours[candidate] += 1
    return colours


@in_place
def _seat(graph: Graph, state: State, start: Ints) -> None:
    for slot in range(len(start)):
        _exchange(graph, state, slot, start[slot])


@internal
def _exchange(graph: Graph, state: State, slot: int, new: int) -> None:
    """Put a candidate in a slot, or with −1 empty it."""
    starts, demands, demand_starts, candidates, weights, _, _, columns, _ = graph
    members, chosen, best, covers, owners, gains, shared, values, marks, listed, _ = state
    old, members[slot] = members[slot], new
    for candidate in (old, new):
        if candidate >= 0:
            chosen[candidate] = candidate == new
            for entry in range(np.uint64(starts[candidate]), np.uint64(starts[candidate + 1])):
                marks[demands[entry]] ^= True
    for candidate in (old, new):
        if candidate < 0:
            continue
        # Listing first spares the processor a wrong guess at each demand.
        count, step = np.uint64(0), 1 if candidate == new else -1
        for entry in range(np.uint64(starts[candidate]), np.uint64(starts[candidate + 1])):
            listed[count] = demands[entry]
            count += np.uint64(marks[demands[entry]])
        for place in range(count):
            demand = listed[place]
            others, owner = covers[demand] - (step < 0), owners[demand] - (step < 0) * slot
            covers[demand] += step
            owners[demand] += step * slot
            marks[demand], weight = False, step * weights[demand]
            first, end = demand_starts[demand], demand_starts[demand + np.uint32(1)]
            if others == 0:
                values[0] += weight
                for entry in range(np.uint64(first), np.uint64(end)):
                    gains[candidates[entry]] -= weight
                    shared[np.uint64(slot), columns[candidates[entry]]] += weight
            elif others == 1:
                for entry in range(np.uint64(first), np.uint64(end)):
                    shared[np.uint64(owner), columns[candidates[entry]]] -= weight
    if values[0] > values[1] * (1 + 1e-12):
        values[1] = values[0]
        for candidate in range(len(best)):
            best[candidate] = chosen[candidate]


@internal
def drawn(odds: Floats, count: int, top: float, temperature: float, draw: float) -> int:
    """One of these profits, of which `top` is the highest, with odds exp(profit/temperature)."""
    total = 0.0
    for row in range(count):
        if odds[row] > top - _REMOTE * temperature:
            total += np.exp((odds[row] - top) / temperature)
        odds[row] = total
    row = 0
    while odds[row] <= draw * total and odds[row] < total:
        row += 1
    return row


@in_place
def sweep(
    graph: Graph,
    state: State,
    prices: Floats,
    fixed_count: bool,
    temperature: float,
    draws: Floats,
) -> None:
    """For each row of draws, one for each slot and two more: put every slot up among neighbours.

    Each outcome has the odds exp((gain − price)/temperature). A candidate whose price is infinite
    stays as it is. Under a `fixed_count`, one of the weakest members is then put up among all the
    candidates. Otherwise a slot may fall vacant, and every candidate is offered a vacant one.
    """
    near_starts, neighbours, columns = graph.near_starts, graph.neighbours, graph.columns
    members, chosen, _, _, _, gains, shared, _, _, _, odds = state
    slots, count = len(members), len(gains)
    for turn in range(len(draws)):
        for slot in range(slots):
            member = members[slot]
            if member < 0 or prices[member] == np.inf:
                continue
            begin, size = near_starts[member], near_starts[member + 1] - near_starts[member]
            top = odds[size] = -np.inf if fixed_count else 0.0
            chosen[member] = False
            for row in range(size):
                other = neighbours[np.uint64(begin + row)]
                profit = gains[other] + shared[np.uint64(slot), columns[other]] - prices[other]
                odds[row] = -np.inf if chosen[other] else profit
                top = max(top, odds[row])
            chosen[member] = True
            row = drawn(odds, size + 1, top, temperature, draws[turn, slot])
            new = int(neighbours[begin + row]) if row < size else -1
            if new != member:
                _exchange(graph, state, slot, new)

        if fixed_count:
            top = -np.inf
            for slot in range(slots):
                odds[slot] = -shared[slot, columns[members[slot]]]
                top = max(top, odds[slot])
            slot = drawn(odds, slots, top, temperature, draws[turn, slots])
            top = odds[count] = shared[slot, columns[members[slot]]]
            for candidate in range(count):
                odds[candidate] = -np.inf if chosen[candidate] else gains[candidate]
                top = max(top, odds[candidate])
            new = drawn(odds, count + 1, top, temperature, draws[turn, slots + 1])
            if new < count:
                _exchange(graph, state, slot, new)
            continue
        slot = 0
        for candidate in range(count):
            profit = (gains[candidate] - prices[candidate]) / temperature
            if profit > -_REMOTE and not chosen[candidate]:
                while slot < slots and members[slot] >= 0:
                    slot += 1
                draw = (draws[turn, candidate % slots] * 997) % 1
                if slot < slots and draw * (1 + np.exp(-profit)) < 1:
                    _exchange(graph, state, slot, candidate)
