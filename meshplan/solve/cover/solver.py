"""Maximum coverage and minimum cover on any matrix, each with a proven bound."""

import dataclasses
import math
import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.certificate import Certificate, Status
from meshplan.core.errors import InputError, some
from meshplan.solve.cover.problem import NOTHING, ROUNDING, Covering, binding_demands
from meshplan.solve.cover.runs import Runs
from meshplan.solve.cover.search import Search
from meshplan.solve.effort import Clock, Effort, Solver
from meshplan.solve.milp import check_solver

SearchType = type[Search[Any]]


@dataclass(frozen=True, eq=False)
class Cover:
    """A choice of candidates, and how far it can be from the best one.

    Attributes:
        chosen: row numbers, ascending. None is there that adds nothing.
        value: the weight covered (`max_cover`) or the cost (`min_cover`).
        bound: no choice covers more (`max_cover`) or costs less (`min_cover`).
        gap: |bound − value| as a share of the larger; 0 proves the choice optimal.
        status: `optimal`; `searched` if the search ran to its end; `time_limit` if the limit cut
            it short, the one case in which the same seed may give another choice.
        solver: the MILP solver that took part, if one did.
        warnings: sentences on anything that did not go as asked.
    """

    chosen: Ints
    value: float
    bound: float
    gap: float
    status: Status
    solver: str | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, chosen: Ints, proof: Certificate, solver: str | None, note: str | None) -> Self:
        warnings = (note,) if note else ()
        return cls(chosen, proof.value, proof.bound, proof.gap, proof.status, solver, warnings)


def max_cover(
    covers: Any,
    count: int | None = None,
    weights: ArrayLike | None = None,
    time_limit: float = 30,
    *,
    budget: float | None = None,
    costs: ArrayLike | None = None,
    target_gap: float = 0.005,
    solver: Solver = "auto",
    seed: int = 0,
) -> Cover:
    """Cover the most weight with at most `count` candidates, or at a cost within `budget`.

    Args:
        covers: candidates × demands, dense or sparse; any entry but zero covers.
        weights: of the demands; 1 each by default.
        time_limit: in seconds. The best answer so far is returned when it runs out.
        costs: of the candidates, with `budget`; 1 each by default.
        target_gap: a large problem's search may stop here. With 0 it goes on until the answer is
            proven optimal or the time is up.
    """
    effort = make_effort(time_limit, target_gap, solver, seed)
    if (count is None) == (budget is None):
        raise InputError("Give either count or budget.")
    if count is not None:
        if not isinstance(count, numbers.Real) or not count >= 0 or count % 1:
            raise InputError(f"count is {count!r}, but must be a whole number, zero or more.")
        if costs is not None:
            raise InputError("costs go with budget, not with count.")
    elif not isinstance(budget, numbers.Real) or not budget >= 0:
        raise InputError(f"budget is {budget!r}, but must be a number, zero or more.")
    problem = _checked(covers, weights, costs)
    return solve(dataclasses.replace(problem, budget=float(count or budget or 0)), effort)


def min_cover(
    covers: Any,
    costs: ArrayLike | None = None,
    time_limit: float = 30,
    *,
    share: float = 1.0,
    weights: ArrayLike | None = None,
    target_gap: float = 0.005,
    solver: Solver = "auto",
    seed: int = 0,
) -> Cover:
    """Cover every demand, or a `share` of their weight, at the least cost.

    The other arguments are those of `max_cover`.

    Raises:
        InputError: if all the candidates together fall short.
    """
    effort = make_effort(time_limit, target_gap, solver, seed)
    if not isinstance(share, numbers.Real) or not 0 <= share <= 1:
        raise InputError(f"share is {share!r}, but must be from 0 to 1.")
    problem = _checked(covers, weights, costs)
    bare = (Runs.of(problem.matrix).counts() == 0) & (problem.weights > 0)
    reachable = problem.total - problem.weights[bare].sum()
    if bare.any() and (share == 1 or reachable < share * problem.total * (1 - ROUNDING)):
        raise InputError(
            f"No candidate covers demand {some(np.flatnonzero(bare))}, so the most that can be "
            f"covered is a share of {reachable / problem.total:.6g}."
        )
    target = math.inf if share == 1 else share * problem.total
    return solve(dataclasses.replace(problem, target=target), effort)


def make_effort(time_limit: float, target_gap: float, solver: Solver, seed: int) -> Effort:
    check_solver(solver)
    if not isinstance(time_limit, numbers.Real) or not time_limit > 0:
        raise InputError(f"time_limit is {time_limit!r}, but must be more than zero seconds.")
    if not isinstance(target_gap, numbers.Real) or not 0 <= target_gap < 1:
        raise InputError(f"target_gap is {target_gap!r}, but must be a share from 0 to below 1.")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}, but must be a whole number, zero or more.")
    return Effort(Clock(float(time_limit)), target_gap, solver, int(seed))


def _checked(covers: Any, weights: ArrayLike | None, costs: ArrayLike | None) -> Covering:
    try:
        matrix = sparse.csr_array(covers if sparse.issparse(covers) else np.asarray(covers, float))
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or matrix.ndim != 2 or np.isnan(matrix.data).any():
        raise InputError("covers must be a matrix of numbers, candidates × demands.")
    if not matrix.has_canonical_format or not matrix.data.all():
        matrix = matrix.astype(np.bool_)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    count, demands = matrix.shape
    return Covering(matrix, _amounts(weights, demands, "weights"), _amounts(costs, count, "costs"))


def _amounts(given: ArrayLike | None, length: int, name: str) -> Floats:
    try:
        values = np.ones(length) if given is None else np.array(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers.") from None
    if values.shape != (length,):
        raise InputError(f"{name} has the shape {values.shape}, but covers needs ({length},).")
    if (bad := ~np.isfinite(values) | (values < 0)).any():
        raise InputError(f"{name}[{bad.argmax()}] is {values[bad][0]}, but must be zero or more.")
    return values


def solve(given: Covering, effort: Effort, kept: Ints = NOTHING) -> Cover:
    """Solve a problem that may hold zero weights and costs, and demands that nobody covers.

    A target beyond reach means all that is within reach. `kept` cost nothing and always stay.
    """
    return searched(given, kept, *_reduced(given, effort.clock), Search, effort)


def searched(
    given: Covering, kept: Ints, rest: Covering, places: Ints, kind: SearchType, effort: Effort
) -> Cover:
    """Take all the free candidates, search the `rest`, and let go of those that add nothing.

    `places` are the numbers in `given` of the candidates of `rest`.
    """
    chosen, bound, solver, note = given.free, 0.0, None, None
    banked = 0.0 if given.budget is None else given.covered(given.free)
    if len(places) and rest.target > 0:
        search = kind(rest, effort, banked)
        search.run()
        chosen = np.union1d(chosen, places[search.chosen])
        bound, solver, note = search.bound, search.solver, search.note
    unlimited = dataclasses.replace(given, budget=math.inf, target=math.inf)
    chosen = np.union1d(kept, unlimited.without_spares(np.setdiff1d(chosen, kept), kept))
    merit = -given.cost(chosen) if given.budget is None else given.covered(chosen)
    proof = given.certificate(merit, banked + bound, effort.clock.cut_short)
    return Cover.of(chosen, proof, solver, note)


def _reduced(given: Covering, clock: Clock) -> tuple[Covering, Ints]:
    """What is left to decide, with positive costs and weights; and its candidates' numbers."""
    wanted = (given.weights > 0) & (given.counts(given.free) == 0)
    runs = Runs.of(given.matrix)
    runs = runs if wanted.all() else runs.columns(wanted)
    candidates = np.flatnonzero((np.diff(runs.starts) > 0) & (given.costs <= given.funds))
    runs = runs.rows(candidates)
    problem, _ = given.merged(runs, given.weights[wanted], given.costs[candidates], np.bool_)
    problem = problem.with_goal_left_by(given)
    if problem.needs_all and problem.target > 0 and len(candidates):
        matrix = problem.matrix[:, binding_demands(problem, clock)]
        useful = np.flatnonzero(np.diff(matrix.indptr))
        demands = matrix.shape[1]
        problem = Covering(matrix[useful], np.ones(demands), problem.costs[useful], target=demands)
        candidates = candidates[useful]
    return problem, candidates
