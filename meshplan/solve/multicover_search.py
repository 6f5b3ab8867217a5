"""The search of `search.py`, with the steps that differ when demands need several candidates."""

import numpy as np

from meshplan.arrays import Ints
from meshplan.solve.covering import ROUNDING
from meshplan.solve.greedy import NOTHING
from meshplan.solve.milp import solve_program
from meshplan.solve.multicover_annealing import anneal, filled
from meshplan.solve.multicover_bilp import as_program
from meshplan.solve.multicover_problem import MultiCovering
from meshplan.solve.multicover_relaxation import TIME_SHARE, HullRelaxation
from meshplan.solve.search import Effort, Search, rounded_bound

# Sizes are matrix entries. All of these count work, never time, so that a run can be repeated.
_TINY = 1_000  # Goes straight to the MILP solver.
_TRACTABLE = 10_000  # Above this a MILP solver adds little to the bound within a minute.
_MOST_PRICING_ROUNDS = 10
_PRICED_WELL = 2e-3  # The share by which better prices could still tighten the bound.
# Moves for each chosen candidate, how warm to start, and how far past the relaxation to look.
_ANNEALING_ROUNDS = ((500, 1.0, 1.5), (3000, 1.0, 1.5), (500, 0.5, 6.0))


class MultiSearch(Search):
    _problem: MultiCovering

    def __init__(self, problem: MultiCovering, effort: Effort, banked: float) -> None:
        self._problem, self._effort, self._banked = problem, effort, banked
        self.chosen = filled(problem, NOTHING)
        self.merit = problem.merit(self.chosen)
        self._relaxation = HullRelaxation(problem, self.chosen)
        self.bound = self._relaxation.best.bound
        self.solver = self.note = None

    def run(self) -> None:
        if self._problem.matrix.nnz > _TINY:
            self._price()
            self._anneal()
        if self.gap and self._effort.clock.allows_more():
            self._solve_exactly()

    def _offer(self, chosen: Ints) -> bool:
        chosen = filled(self._problem, self._problem.without_spares(chosen))
        merit = self._problem.merit(chosen)
        if better := merit > self.merit + ROUNDING * abs(self.merit):
            self.chosen, self.merit = chosen, merit
        self._tell()
        return better

    def _price(self) -> None:
        relaxed, clock, rounds = self._relaxation, self._effort.clock, _MOST_PRICING_ROUNDS
        while rounds and self.gap and clock.allows_more(TIME_SHARE):
            relaxed.improve(clock)
            self.bound, rounds = relaxed.best.bound, rounds - 1
            self._tell()
            if abs(relaxed.best.raw_bound - relaxed.estimate) <= _PRICED_WELL * abs(self.bound):
                return

    def _anneal(self) -> None:
        effort = self._effort
        for number, (sweeps, warmth, breadth) in enumerate(_ANNEALING_ROUNDS):
            if self.gap <= effort.target_gap * bool(number) or not effort.clock.allows_more():
                return
            core = np.union1d(self._relaxation.promising(breadth), self.chosen)
            part, start = self._problem.among(core)[0], np.searchsorted(core, self.chosen)
            if part.total:
                seed = [effort.seed, number]
                self._offer(core[anneal(part, start, sweeps, warmth, seed, effort.clock)])

    def _solve_exactly(self) -> None:
        effort = self._effort
        hopeful = np.union1d(self._could_improve(), self.chosen)
        part, _ = self._problem.among(hopeful)
        if not part.total:
            self.bound = self.merit
            return
        if effort.target_gap and part.matrix.nnz > _TRACTABLE:
            return
        program, values, unit = as_program(part, np.searchsorted(hopeful, self.chosen))
        gap = effort.target_gap if part.matrix.nnz > _TINY else 0.0
        outcome = solve_program(program, values, effort.clock, effort.solver, effort.seed, gap)
        self.solver, self.note = outcome.solver, outcome.note
        if outcome.values is not None:
            self._offer(hopeful[outcome.values[: len(hopeful)] > 0.5])
        if np.isfinite(outcome.bound):
            proven = rounded_bound(self._problem, outcome.bound * unit)
            self.bound = min(self.bound, max(proven, self.merit))
