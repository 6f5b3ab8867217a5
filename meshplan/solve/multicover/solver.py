"""Covering in which a demand counts only when several chosen candidates cover it."""

import dataclasses
import math

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Ints
from meshplan.core.certificate import Status
from meshplan.solve.cover.problem import ROUNDING, Covering, common_step, step_down
from meshplan.solve.cover.search import relative_gap
from meshplan.solve.cover.solver import Cover
from meshplan.solve.effort import Effort
from meshplan.solve.multicover.problem import MultiCovering
from meshplan.solve.multicover.search import MultiSearch


def solve_multicover(given: Covering, links: int, effort: Effort, kept: Ints) -> Cover:
    """As `cover.solve`, with `links` candidates needed for each demand."""
    needs = np.full(len(given.weights), links)
    whole = MultiCovering(given.matrix, given.weights, given.costs, math.inf, needs=needs)
    free = np.flatnonzero(given.costs == 0)
    banked = whole.covered(free)
    problem, candidates = _undecided(whole, free, given.budget)
    if given.budget is None:
        target = min(given.target * (1 - ROUNDING) - banked, problem.total)
        problem = dataclasses.replace(problem, target=target)

    chosen, slack, solver, warnings = free, 0.0, None, []
    if len(candidates) and problem.target > 0:
        search = MultiSearch(problem, effort, 0.0 if given.budget is None else banked)
        search.run()
        chosen, solver = np.r_[free, candidates[search.chosen]], search.solver
        slack = search.bound - search.merit if search.gap else 0.0
        warnings = [search.note] if search.note else []
    beside_kept = dataclasses.replace(whole, needs=whole.missing(kept))
    chosen = np.union1d(kept, beside_kept.without_spares(np.setdiff1d(chosen, kept)))

    value = whole.cost(chosen) if given.budget is None else whole.covered(chosen)
    bound = value - slack if given.budget is None else value + slack
    gap = relative_gap(value, bound)
    status: Status = "time_limit" if effort.clock.cut_short else "searched" if gap else "optimal"
    return Cover(chosen, value, bound, gap, status, solver, tuple(warnings))


def _undecided(
    whole: MultiCovering, free: Ints, budget: float | None
) -> tuple[MultiCovering, Ints]:
    """What the free candidates leave to decide, and its candidates' numbers."""
    missing, funds = whole.missing(free), math.inf if budget is None else budget * (1 + ROUNDING)
    candidates = np.flatnonzero((whole.costs > 0) & (whole.costs <= funds))
    most = np.searchsorted(np.cumsum(np.sort(whole.costs[candidates])), funds, side="right")
    wanted = np.flatnonzero((whole.weights > 0) & (missing > 0) & (missing <= most))
    problem, _ = MultiCovering(
        whole.matrix[:, wanted], whole.weights[wanted], whole.costs, needs=missing[wanted]
    ).among(candidates)
    useful = np.flatnonzero(np.diff(problem.matrix.indptr))
    matrix, costs = problem.matrix[useful], problem.costs[useful]
    ones = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    if budget is not None:
        budget = step_down(min(budget, costs.sum()), common_step(costs)) * (1 + ROUNDING)
    return dataclasses.replace(problem, matrix=ones, costs=costs, budget=budget), candidates[useful]
