"""Search, a bound from prices, and the binary program where it is small."""

import dataclasses
import math

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.solve.additive.annealing import improve
from meshplan.solve.additive.problem import NONE, AdditiveCovering
from meshplan.solve.additive.relaxation import Relaxed, relax
from meshplan.solve.cover import relaxation
from meshplan.solve.cover.bilp import Model, as_program
from meshplan.solve.cover.prices import Prices
from meshplan.solve.cover.problem import NOTHING, ROUNDING
from meshplan.solve.cover.search import Incumbent
from meshplan.solve.cover.solver import Cover
from meshplan.solve.effort import Clock, Effort

_MOVES_FOR_EACH = 100
_PRICING_ROUNDS, _ITERATIONS = 3, 80
_LARGE = 1_000_000  # Matrix entries.
_PRICING_SHARE, _TAKEN = 0.5, 0.02
_SMALL = 4000  # Matrix entries. Knapsack rows make this program far harder than plain covering.


def compile_search() -> None:
    """Call this before a clock starts, or a first run spends its time limit on compiling."""
    one, none, clashes = np.ones(1), np.full(1, NONE), np.empty((0, 2), int)
    matrix = sparse.csr_array(one[None])
    problem = AdditiveCovering(matrix, one, one, 1, parents=none, spots=none, clashes=clashes)
    relax(problem, improve(problem, NOTHING, 0, 0, Clock(math.inf)), Clock(math.inf))


def search_additive(problem: AdditiveCovering, effort: Effort, start: Ints = NOTHING) -> Ints:
    """A choice that is no worse than `start`; under a target out of reach, the most found."""
    part = _prepared(problem)
    if not part.matrix.nnz:
        return start
    found = improve(part, start, _MOVES_FOR_EACH, effort.seed, effort.clock)
    return max(found, start, key=lambda items: (part.merit(items), part.covered(items)))


def solve_additive(problem: AdditiveCovering, effort: Effort, start: Ints, likely: Ints) -> Cover:
    """Search from `start` among the `likely` items, which hold their parents, and prove over all.

    Where those are many, the relaxation comes first, and the search is among what it takes.
    """
    relaxed = None
    if problem.budget is not None and np.diff(problem.matrix.indptr)[likely].sum() > _LARGE:
        relaxed = relax(_prepared(problem), start, effort.part(_PRICING_SHARE).clock)
        likely = np.union1d(np.flatnonzero(relaxed.fractions > _TAKEN), start)
    places = np.searchsorted(likely, np.sort(start))
    found = search_additive(problem.only(likely), effort.part(1), places)
    return prove_additive(problem, effort, likely[found], relaxed)


def prove_additive(
    problem: AdditiveCovering, effort: Effort, chosen: Ints, relaxed: Relaxed | None = None
) -> Cover:
    """Bound the problem, and better `chosen` if it is small enough to solve exactly.

    If `chosen` misses the target, the bound is on the cost of what it does reach.
    """
    part = _prepared(problem)
    if part.budget is None and part.covered(chosen) < part.target:
        part = dataclasses.replace(part, target=part.covered(chosen) * (1 - ROUNDING))
    best = _Proof(part, effort, chosen, 0.0)
    if part.matrix.nnz and part.target > 0:
        best.run(relaxed or relax(part, chosen, effort.clock))
    proof = part.certificate(best.merit, best.bound, effort.clock.cut_short)
    return Cover.of(np.sort(best.chosen), proof, best.solver, best.note)


class _Proof(Incumbent[AdditiveCovering]):
    def run(self, relaxed: Relaxed) -> None:
        problem, effort = self._problem, self._effort
        self.bound = relaxed.bound
        if problem.budget is None:  # Those prices aim at a guess of the cost, which can be far off.
            self.bound = min(self.bound, _plain_bound(problem, self.chosen, effort))
        small = problem.matrix.nnz <= _SMALL or not effort.target_gap
        if self.gap and small and effort.clock.allows_more():
            self._hand_over(np.arange(len(problem.costs)), _as_program(problem, self.chosen), 0.0)

    def _offer(self, chosen: Ints) -> bool:
        chosen = self._problem.without_idle(chosen)
        if better := (merit := self._problem.merit(chosen)) > self.merit:
            self.chosen, self.merit = chosen, merit
        return better


def _prepared(problem: AdditiveCovering) -> AdditiveCovering:
    part = problem.only(np.arange(len(problem.costs)))
    if part.budget is None:
        return dataclasses.replace(part, target=part.target * (1 - ROUNDING))
    return part.with_budget(part.budget)


def _plain_bound(problem: AdditiveCovering, chosen: Ints, effort: Effort) -> float:
    """Of the relaxation that has no parents or spots, and gives part credit for part power."""
    useful = np.flatnonzero(np.diff(problem.matrix.indptr))
    costs = np.maximum(problem.costs[useful], 1e-9 * problem.costs.max())
    part = dataclasses.replace(problem, matrix=problem.matrix[useful], costs=costs)
    shares: Floats = np.where(problem.served(chosen), 0.5, 1.0)
    fractions: Floats = np.isin(useful, chosen).astype(float)
    rate = float(np.quantile(part.matrix @ (part.weights * shares) / costs, 0.9))
    bound = Prices.of(problem, shares).bound
    for _ in range(_PRICING_ROUNDS):
        fractions, shares = relaxation.iterate(
            part, fractions, shares, rate, _ITERATIONS, effort.clock, 1.0
        )
        top = 1.0 if problem.budget is not None else max(float(shares.max()), 1e-30)
        bound = min(bound, Prices.of(problem, shares.astype(float) / top).bound)
    return bound


def _as_program(problem: AdditiveCovering, start: Ints) -> Model:
    """Eq. 16 of Anjinappa, Erden and Güvenç, with powers as capped shares of the threshold."""
    program, values, unit = as_program(problem, start)
    count, width = len(problem.costs), len(values)
    children, placed = (np.flatnonzero(links != NONE) for links in (problem.parents, problem.spots))
    each = sparse.eye_array(count, width, format="csr")
    takers = sparse.csr_array(
        (np.ones(len(placed)), (problem.spots[placed], placed)),
        (problem.neighbours.shape[0], width),
    )
    blocks = [
        (each[children] - each[problem.parents[children]], 0.0),
        (takers[np.unique(problem.spots[placed])], 1.0),
        (takers[problem.clashes[:, 0]] + takers[problem.clashes[:, 1]], 1.0),
        (sparse.csr_array(takers.sum(axis=0)[None]), min(problem.most_spots, count)),
    ]
    high = np.concatenate([np.full(rows.shape[0], limit) for rows, limit in blocks])
    program = dataclasses.replace(
        program,
        rows=sparse.vstack([program.rows, *(rows for rows, _ in blocks)], format="csr"),
        low=np.r_[program.low, np.full(len(high), -np.inf)],
        high=np.r_[program.high, high],
        integer=np.ones(width, np.bool_),
    )
    return Model(program, values, unit)
