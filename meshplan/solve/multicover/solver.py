"""Covering in which a demand counts only when several chosen candidates cover it."""

import dataclasses

import numpy as np

from meshplan.core.arrays import Ints
from meshplan.solve.cover.problem import Covering
from meshplan.solve.cover.solver import Cover, searched
from meshplan.solve.effort import Effort
from meshplan.solve.multicover.problem import MultiCovering
from meshplan.solve.multicover.search import MultiSearch


def solve_multicover(given: Covering, links: int, effort: Effort, kept: Ints) -> Cover:
    """As `cover.solver.solve`, with `links` candidates needed for each demand."""
    needs = np.full(len(given.weights), links)
    whole = MultiCovering(
        given.matrix, given.weights, given.costs, given.budget, given.target, needs=needs
    )
    return searched(whole, kept, *_undecided(whole), MultiSearch, effort)


def _undecided(whole: MultiCovering) -> tuple[MultiCovering, Ints]:
    """What the free candidates leave to decide, and its candidates' numbers."""
    missing = whole.missing(whole.free)
    candidates = np.flatnonzero((whole.costs > 0) & (whole.costs <= whole.funds))
    most = np.searchsorted(np.cumsum(np.sort(whole.costs[candidates])), whole.funds, side="right")
    wanted = np.flatnonzero((whole.weights > 0) & (missing > 0) & (missing <= most))
    problem, _ = MultiCovering(
        whole.matrix[:, wanted], whole.weights[wanted], whole.costs, needs=missing[wanted]
    ).among(candidates)
    useful = np.flatnonzero(np.diff(problem.matrix.indptr))
    rest = dataclasses.replace(problem, matrix=problem.matrix[useful], costs=problem.costs[useful])
    return rest.as_rest_of(whole), candidates[useful]
