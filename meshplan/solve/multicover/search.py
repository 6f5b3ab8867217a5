"""The search of `cover.search`, with the steps that differ when demands need several candidates."""

from functools import cache

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Ints
from meshplan.core.progress import report
from meshplan.solve.cover.problem import NOTHING
from meshplan.solve.cover.search import Search
from meshplan.solve.effort import Clock
from meshplan.solve.multicover import decomposition, regions, relaxation
from meshplan.solve.multicover.annealing import anneal, filled
from meshplan.solve.multicover.bilp import as_program
from meshplan.solve.multicover.decomposition import GroupRelaxation
from meshplan.solve.multicover.problem import MultiCovering
from meshplan.solve.multicover.relaxation import HullRelaxation

# Sizes are matrix entries. All of these count work, never time, so that a run can be repeated.
_TINY = 1_000  # Goes straight to the MILP solver.
_TRACTABLE = 10_000  # Above this a MILP solver adds little to the bound within a minute.
_HULL_ROUNDS = 4
# Iterations, and the effort of the proof after them. What a hasty proof gives away is far more
# than further iterations gain, so there are few proofs, and the last is patient.
_GROUP_ROUNDS = ((60, 0.5), (160, 14.0))
_HOPE = 0.99  # Of the best cost so far: what a longer search aims at.
_MOST_GROUPED_LINKS = 4  # With more, a group has too many sets to search.
_PRICED_WELL = 2e-3  # The share by which better prices could still tighten the bound.
# Moves for each chosen candidate, how far to reheat, and how far past the relaxation to look.
_FIRST_ANNEALING = (200, 0.8, 1.5)
_LATER_ANNEALING = ((4000, 0.75, 0.7), (3000, 1.0, 1.0), (300, 0.4, 4.0))
_FIRST_REGIONAL_SWEEPS, _LATER_REGIONAL_SWEEPS, _REGIONAL_BREADTH = 900, 7200, 2.0


class MultiSearch(Search[MultiCovering]):
    def _begin(self) -> tuple[Ints, HullRelaxation]:
        problem = self._problem
        with self._effort.clock.stopped():
            compile_kernels(relaxations=problem.matrix.nnz > _TINY)
        chosen = filled(problem, NOTHING)
        self._hull = HullRelaxation(problem, chosen)
        return chosen, self._hull

    def run(self) -> None:
        if self._problem.matrix.nnz > _TINY:
            self._improve()
        if self.gap and self._effort.clock.allows_more():
            self._solve_exactly()

    def _completed(self, chosen: Ints) -> Ints:
        return filled(self._problem, self._problem.without_spares(chosen))

    def _improve(self) -> None:
        problem, effort = self._problem, self._effort
        self._tighten(_HULL_ROUNDS, relaxation.TIME_SHARE)
        greedy = self.merit
        if regional := regions.suits(problem, self.chosen):
            with effort.clock.stopped():
                _compile_regions()
            self._search_regions(_FIRST_REGIONAL_SWEEPS, -(self.merit + self.bound) / 2)
            # Where all places pay alike, no rate meets the target: it buys everything or nothing.
            regional = self.merit > greedy
        if not regional:
            self._search(*_FIRST_ANNEALING)
        share = decomposition.TIME_SHARE
        groupable = problem.needs.max() <= _MOST_GROUPED_LINKS and not problem.needs_all
        if groupable and self.gap > effort.target_gap and effort.clock.allows_more(share):
            budget = problem.budget or -(self.merit + self.bound) / 2
            self._tighten_groups(
                GroupRelaxation(problem, self._hull, self.chosen, budget, effort.seed)
            )
        if regional and self.gap > effort.target_gap:
            self._search_regions(_LATER_REGIONAL_SWEEPS, _HOPE * -self.merit)
        for plan in _LATER_ANNEALING[-1:] if regional else _LATER_ANNEALING:
            if self.gap > effort.target_gap:
                self._search(*plan)

    def _tighten(self, rounds: int, time_share: float) -> None:
        relaxed, clock = self._relaxation, self._effort.clock
        while rounds and self.gap > self._effort.target_gap and clock.allows_more(time_share):
            relaxed.improve(clock)
            self.bound, rounds = relaxed.best.bound, rounds - 1
            self._tell()
            if abs(relaxed.best.raw_bound - relaxed.estimate) <= _PRICED_WELL * abs(self.bound):
                return

    def _tighten_groups(self, relaxed: GroupRelaxation) -> None:
        self._relaxation, clock = relaxed, self._effort.clock
        for iterations, patience in _GROUP_ROUNDS:
            if self.gap > self._effort.target_gap and clock.allows_more(decomposition.TIME_SHARE):
                relaxed.mix(iterations, clock)
                relaxed.prove(patience, clock)
                self.bound = relaxed.best.bound
                self._tell()

    def _search_regions(self, sweeps: int, budget: float) -> None:
        effort = self._effort
        if self.gap and effort.clock.allows_more():
            core, part, start = self._core(self._relaxation.promising(_REGIONAL_BREADTH))
            annealer, seed = regions.RegionAnnealer(part), [effort.seed, sweeps]
            self._offer(core[annealer.anneal(start, budget, sweeps, seed, effort.clock)])

    def _search(self, sweeps: int, reheat: float, breadth: float) -> None:
        effort = self._effort
        if self.gap and effort.clock.allows_more():
            core, part, start = self._core(self._relaxation.promising(breadth))
            if part.total:
                seed = [effort.seed, sweeps]
                self._offer(core[anneal(part, start, sweeps, reheat, seed, effort.clock)])

    def _solve_exactly(self) -> None:
        effort = self._effort
        hopeful, part, start = self._core(self._could_improve())
        if not part.total:  # Any better answer is among these, and they cover nothing.
            self.bound = 0.0
        elif not effort.target_gap or part.matrix.nnz <= _TRACTABLE:
            gap = effort.target_gap if part.matrix.nnz > _TINY else 0.0
            self._hand_over(hopeful, as_program(part, start), gap)


@cache
def _compile_regions() -> None:
    matrix, ones = sparse.csr_array(1 - np.eye(3)), np.ones(3)
    problem = MultiCovering(matrix, ones, ones, target=1.0, needs=np.full(3, 2))
    regions.RegionAnnealer(problem).anneal(np.arange(3), 2.0, 1, [0], Clock(0.0))


@cache
def compile_kernels(relaxations: bool) -> None:
    """Compile the kernels, or load them, so that this need not come out of a time limit."""
    report("Preparing the search")
    matrix, ones = sparse.csr_array(1 - np.eye(3)), np.ones(3)
    problem = MultiCovering(matrix, ones, ones, 2.0, needs=np.full(3, 2))
    chosen = filled(problem, NOTHING)
    if relaxations:
        hull = HullRelaxation(problem, chosen)
        hull.improve(Clock(np.inf))
        GroupRelaxation(problem, hull, chosen, 2.0, 0).improve(Clock(np.inf))
