"""Triples of demands that fractions of candidates cover better than whole ones could.

Three candidates that each cover two of three demands cover all three at half each, though whole
ones need two. So the number of the three that are covered is at most 1, plus 1 for each chosen
candidate that covers one or two of them, plus 2 for each that covers all three.
"""

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.solve.cover.problem import Covering, Incidence

_USED = 0.01  # A smaller fraction of a candidate does not guide the search.
_LEAST_COVER, _MOST_COVER = 0.6, 1.25  # Other demands are seldom in a broken triple.
_LEAST_EXCESS = 0.04
_STARTS, _TURNS = 3, 3
_TILE_ROWS, _TILE_DEMANDS, _TILE_SOURCES = 256, 1024, 10
_ONE = 120  # A whole candidate, in a byte that must hold half as much again, and rounding.
_PARTS = 2  # Fixed, so that the answer does not depend on the machine's cores.


def broken_triples(problem: Covering, fractions: Floats, credits: Floats, seed: list[int]) -> Ints:
    """Rows of three demands whose `credits`, the shares counted as covered, break the rule."""
    used, cover = np.flatnonzero(fractions > _USED), problem.runs.transposed_times(fractions)
    runs = problem.runs.rows(used)
    tight = (cover > _LEAST_COVER) & (cover < _MOST_COVER) & (runs.counts() > 1)
    demands, matrix = np.flatnonzero(tight), runs.columns(tight).matrix(np.bool_)
    graph = Covering(matrix, problem.weights[demands], problem.costs[used]).incidence
    fractions, credits = fractions[used], credits[demands].astype(float)

    def search(part: int) -> Ints:
        random = np.random.default_rng([*seed, part])
        untried = np.arange(len(demands)) * _PARTS // max(len(demands), 1) == part
        found = np.empty((len(demands), 3), np.int64)
        pivots, draws = random.permutation(len(used)), random.random(1 << 12)
        return found[: _search(graph, fractions, credits, pivots, untried, draws, found)]

    return np.asarray(demands[np.concatenate(list(on_all_cores(search, range(_PARTS))))])


@kernel
def _search(
    graph: Incidence,
    fractions: Floats,
    credits: Floats,
    pivots: Ints,
    untried: Bools,
    draws: Floats,
    found: Ints,
) -> int:
    """Give each demand of a pivot a partner, then in turn the best third and the best second.

    Those come from a tile of demands around the pivot, held as bytes so that the processor weighs
    dozens at once. A demand joins triples until they take up its weight. Returns how many it found.
    """
    starts, demands, demand_starts, candidates, weights = graph
    left, tile = weights.copy(), np.zeros(_TILE_DEMANDS, np.int64)
    table, rows = (
        np.zeros((_TILE_ROWS, _TILE_DEMANDS), np.uint8),
        np.zeros(len(fractions), np.int64),
    )
    bases, sums, free = (
        np.zeros(_TILE_DEMANDS, np.uint8),
        np.zeros(_TILE_DEMANDS, np.uint8),
        np.zeros(_TILE_DEMANDS, np.uint8),
    )
    marks, row_pivots = np.zeros(len(fractions), np.int64), np.zeros(len(fractions), np.int64)
    place_pivots, places = np.zeros(len(weights), np.int64), np.zeros(len(weights), np.int64)
    count, drawn = 0, 0
    for pivot in pivots:
        begin, end, waiting = starts[pivot], starts[pivot + 1], 0
        for entry in range(begin, end):
            waiting += untried[demands[entry]]
        if 10 * waiting <= end - begin:
            continue

        size, row_count, stamp = 0, 0, pivot + 1
        for source in range(_TILE_SOURCES):
            drawn = (drawn + 3) % (len(draws) - 3)
            demand = demands[begin + int(draws[drawn] * (end - begin))]
            first_entry = demand_starts[demand]
            near = candidates[
                first_entry + int(draws[drawn + 1] * (demand_starts[demand + 1] - first_entry))
            ]
            stride = 1 + (starts[near + 1] - starts[near]) * (_TILE_SOURCES - source) // (
                2 * (_TILE_DEMANDS - size) + 1
            )
            for entry in range(
                starts[near] + int(draws[drawn + 2] * stride), starts[near + 1], stride
            ):
                demand = demands[entry]
                if place_pivots[demand] == stamp or left[demand] <= 0 or size == _TILE_DEMANDS:
                    continue
                base = 0.5 + credits[demand]
                for other in range(demand_starts[demand], demand_starts[demand + 1]):
                    candidate = candidates[other]
                    base -= fractions[candidate]
                    if row_pivots[candidate] != stamp and row_count < _TILE_ROWS:
                        row_pivots[candidate], rows[candidate] = stamp, row_count
                        for place in range(_TILE_DEMANDS):
                            table[row_count, place] = 0
                        row_count += 1
                    if row_pivots[candidate] == stamp:
                        table[rows[candidate], size] = int(_ONE * fractions[candidate] + 0.5)
                bases[size], free[size], tile[size] = int(_ONE * max(base, 0.0) + 0.5), 1, demand
                place_pivots[demand], places[demand] = stamp, size
                size += 1
        width = min((size + 127) // 128 * 128, _TILE_DEMANDS)
        for place in range(size, width):
            free[place] = 0

        for entry in range(begin, end if size else begin):
            first = np.int64(demands[entry])
            if not untried[first] or left[first] <= 0:
                continue
            untried[first], best, second = False, _LEAST_EXCESS, first
            for step in range(_STARTS * _TURNS):
                if step % _TURNS == 0:
                    drawn = (drawn + 1) % (len(draws) - 3)
                    second = tile[int(draws[drawn] * size)]
                # A third gains by the candidates that cover just one of these two.
                excess = credits[first] + credits[second] - 1.5
                for place in range(width):
                    sums[place] = bases[place]
                for demand in (first, second):
                    for other in range(demand_starts[demand], demand_starts[demand + 1]):
                        marks[candidates[other]] += 1
                for demand in (first, second):
                    for other in range(demand_starts[demand], demand_starts[demand + 1]):
                        candidate = candidates[other]
                        if marks[candidate]:
                            excess -= fractions[candidate]
                        if marks[candidate] == 1 and row_pivots[candidate] == stamp:
                            row = np.uint64(rows[candidate])
                            for place in range(width):
                                sums[place] += table[row, place]
                        marks[candidate] = 0
                top = np.int32(0)
                for place in range(width):
                    top = max(top, np.int32(sums[place] * free[place] * _TILE_DEMANDS + place))
                third, excess = tile[top % _TILE_DEMANDS], excess + top // _TILE_DEMANDS / _ONE
                if excess > best and left[second] > 0:
                    best, found[count, 0], found[count, 1], found[count, 2] = (
                        excess,
                        first,
                        second,
                        third,
                    )
                second = third
            if best > _LEAST_EXCESS:
                taken = min(weights[first], weights[found[count, 1]], weights[found[count, 2]])
                for corner in range(3):
                    demand = found[count, corner]
                    left[demand] -= taken
                    if left[demand] <= 0 and place_pivots[demand] == stamp:
                        free[places[demand]] = 0
                count += 1
    return count
