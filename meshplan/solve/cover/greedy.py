"""The greedy cover: a first answer, and the way any partial answer is finished."""

import heapq
import math

import numpy as np

from meshplan.core.arrays import Ints
from meshplan.solve.cover.problem import NOTHING as NOTHING
from meshplan.solve.cover.problem import Covering


def greedy(problem: Covering, start: Ints = NOTHING) -> Ints:
    """Add the most new weight for the cost, until the target is met or nothing more fits."""
    chosen = start.tolist()
    open_weights = np.where(problem.served(start), 0.0, problem.weights)
    missing = math.inf if problem.needs_all else problem.target - problem.covered(start)
    funds = math.inf if problem.budget is None else problem.budget - problem.cost(start)
    ratios = np.minimum(problem.matrix @ open_weights, missing) / problem.costs
    useful = np.flatnonzero(ratios > 0)
    # Gains only fall, so a stale one at the top of the heap is all that needs a second look.
    heap = list(zip((-ratios[useful]).tolist(), useful.tolist(), strict=True))
    heapq.heapify(heap)
    while heap and missing > 0:
        _, candidate = heapq.heappop(heap)
        cost = problem.costs[candidate]
        if cost > funds:
            continue
        demands = problem.demands_of(candidate)
        gain = open_weights[demands].sum()
        entry = (-min(gain, missing) / cost, candidate)
        if gain > 0 and heap and entry > heap[0]:
            heapq.heappush(heap, entry)
        elif gain > 0:
            chosen.append(candidate)
            open_weights[demands] = 0
            missing, funds = missing - gain, funds - cost
    return np.array(chosen, np.int64)
