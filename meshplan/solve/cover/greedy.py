"""The greedy cover: a first answer, and the way any partial answer is finished."""

import math

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.cover.problem import NOTHING as NOTHING
from meshplan.solve.cover.problem import Covering


def greedy(problem: Covering, start: Ints = NOTHING) -> Ints:
    """Add the most new weight for the cost, until the target is met or nothing more fits."""
    open_weights = np.where(problem.served(start), 0.0, problem.weights)
    missing = math.inf if problem.needs_all else problem.target - problem.covered(start)
    funds = math.inf if problem.budget is None else problem.budget - problem.cost(start)
    runs, costs = problem.runs, np.array(problem.costs, np.float64)
    added = _add(runs.starts, runs.edges, open_weights, costs, float(missing), float(funds))
    return np.concatenate([start, added]).astype(np.int64)


@kernel
def _add(
    starts: Ints, edges: Ints, open_weights: Floats, costs: Floats, missing: float, funds: float
) -> Ints:
    """Gains only fall, so a stale one that leads is all that needs a second look.

    `leaders` is a binary tree with a leaf for each candidate. A node holds the best below it.
    """
    count, leaves = len(costs), 1
    while leaves < count:
        leaves *= 2
    ratios, leaders = np.zeros(leaves), np.empty(2 * leaves, np.int64)
    for node in range(2 * leaves - 1, 0, -1):
        leaders[node] = node - leaves if node >= leaves else leaders[2 * node]
    for candidate in range(count):
        ratios[candidate] = np.inf
    added, size = np.empty(count, np.int64), 0
    while missing > 0 and ratios[leaders[1]] > 0:
        candidate, gain = leaders[1], 0.0
        if costs[candidate] <= funds:
            for run in range(starts[candidate], starts[candidate + 1]):
                for demand in range(edges[run, 0], edges[run, 1]):
                    gain += open_weights[demand]
        ratio = min(gain, missing) / costs[candidate] if gain > 0 else 0.0
        if ratio >= ratios[candidate]:
            for run in range(starts[candidate], starts[candidate + 1]):
                for demand in range(edges[run, 0], edges[run, 1]):
                    open_weights[demand] = 0.0
            added[size], ratio = candidate, 0.0
            size, missing, funds = size + 1, missing - gain, funds - costs[candidate]
        ratios[candidate], node = ratio, (candidate + leaves) // 2
        while node:
            left, right = leaders[2 * node], leaders[2 * node + 1]
            leaders[node] = left if ratios[left] >= ratios[right] else right
            node //= 2
    return added[:size]
