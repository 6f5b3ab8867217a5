"""Reduce, search, bound, fix by the bound, and hand what remains to a MILP solver."""

from typing import Generic, TypeVar

import numpy as np

from meshplan.core.arrays import Ints
from meshplan.core.progress import report
from meshplan.solve.annealing import Cooling
from meshplan.solve.cover import annealing, cuts, regions, relaxation
from meshplan.solve.cover.bilp import Model, as_program
from meshplan.solve.cover.greedy import greedy
from meshplan.solve.cover.problem import NOTHING, Covering, undominated_candidates
from meshplan.solve.effort import Effort
from meshplan.solve.milp import proven_bound, rounded_bound, solve_program
from meshplan.solve.rounding import ROUNDING, step_up

# Sizes are matrix entries. All of these count work, never time, so that a run can be repeated.
_TINY = 3_000  # Goes straight to the MILP solver.
_SMALL = 30_000  # Is solved to optimality even where the target gap is already met.
_TRACTABLE = 300_000  # Above this a MILP solver does not get past its first relaxation.
_NEVER_TRACTABLE = 20_000_000  # Not even after merging, which would take as much memory again.
_MOST_PRICING_ROUNDS = 20
_MOST_CUTTING_ROUNDS, _GAINS_TO_COME = 10, 3
_CUT_WELL = 2.5e-3  # The share by which more cuts could still tighten the bound.
_PRICED_WELL = 5e-4  # The share by which better prices could still tighten the bound.
_SHARE_OF_GAP = 0.02  # Nor is it worth tightening by less than this much of the gap.
# Moves for each chosen candidate, and how far past the relaxation's own choice to look.
_ANNEALING_ROUNDS = ((1000, 0.0), (2000, 1.5), (4000, 0.5), (8000, 1.0))
_MOST_IDLE_ROUNDS = 2  # After so many in a row that cover no more, a longer one seldom does.
# The same, and the cooling. Below 0, only the candidates that the relaxation takes most of.
_REGIONAL_ROUNDS = (
    (300, 0.0, Cooling(0.06, 0.003)),
    (3000, -1.0, Cooling(0.04, 0.005)),
    (300, 2.0, Cooling(0.008, 0.001)),
)
_WELL_USED = 0.03


Problem = TypeVar("Problem", bound=Covering)


class Incumbent(Generic[Problem]):
    """The best answer so far, and what is proven about it.

    Attributes:
        bound: no answer has more merit.
        solver, note: of the MILP solver that ran, if one did.
    """

    def __init__(
        self, problem: Problem, effort: Effort, chosen: Ints, bound: float, banked: float = 0.0
    ) -> None:
        """`banked` is merit that is certain already, and counts in the gap."""
        self._problem, self._effort, self._banked = problem, effort, banked
        self.chosen, self.merit, self.bound = chosen, problem.merit(chosen), bound
        self.solver: str | None = None
        self.note: str | None = None

    @property
    def gap(self) -> float:
        return self._problem.certificate(self.merit + self._banked, self.bound + self._banked).gap

    def _offer(self, chosen: Ints) -> bool:
        """Tidy a choice, and keep it if it is better. Returns whether it was."""
        raise NotImplementedError

    def _hand_over(self, candidates: Ints, model: Model, gap: float) -> None:
        """Give a MILP solver the model of these candidates.

        They hold the best answer so far, and as good a one as any that is better, so the solver's
        bound over them is a bound over all.
        """
        effort, (program, start, unit) = self._effort, model
        outcome = solve_program(program, start, effort.clock, effort.solver, effort.seed, gap)
        self.solver, self.note = outcome.solver, outcome.note
        if outcome.values is not None:
            self._offer(candidates[outcome.values[: len(candidates)] > 0.5])
        # The program minimises, so its cost is minus the merit.
        least = proven_bound(-unit * outcome.bound, self._problem.merit_step, -self.merit)
        self.bound = min(self.bound, -least)


class Search(Incumbent[Problem]):
    def __init__(self, problem: Problem, effort: Effort, banked: float) -> None:
        self._problem, self._effort = problem, effort
        chosen, self._relaxation = self._begin()
        super().__init__(problem, effort, chosen, self._relaxation.best.bound, banked)

    def _begin(self) -> tuple[Ints, relaxation.Relaxation]:
        chosen = self._completed(NOTHING)
        return chosen, relaxation.Relaxation(self._problem, chosen)

    def run(self) -> None:
        if self.gap and self._problem.matrix.nnz > _TINY:
            annealing.compiler()
            self._price()
            if not self._anneal_by_regions():
                self._anneal()
            if self._suits_cuts:
                self._cut()
        if self.gap:
            self._solve_exactly()

    def _completed(self, chosen: Ints) -> Ints:
        return self._problem.without_spares(greedy(self._problem, chosen))

    def _offer(self, chosen: Ints) -> bool:
        chosen = self._completed(chosen)
        merit = self._problem.merit(chosen)
        if better := merit > self.merit + ROUNDING * abs(self.merit):
            self.chosen, self.merit = chosen, merit
        self._tell()
        return better

    def _core(self, others: Ints) -> tuple[Ints, Problem, Ints]:
        """These candidates and the chosen; the problem among them; the chosen by its numbers."""
        core = np.union1d(others, self.chosen)
        return core, self._problem.among(core)[0], np.searchsorted(core, self.chosen)

    def _tell(self) -> None:
        report("Choosing sites", None, f"gap {self.gap:.2%}")

    def _price(self) -> None:
        relaxed, clock = self._relaxation, self._effort.clock
        for _ in range(_MOST_PRICING_ROUNDS):
            self._tell()
            if not self.gap or not clock.allows_more(relaxation.TIME_SHARE):
                return
            relaxed.improve(clock)
            self.bound = relaxed.best.bound
            slack = max(_PRICED_WELL, _SHARE_OF_GAP * self.gap) * abs(self.bound)
            if -rounded_bound(-relaxed.estimate, self._problem.merit_step) >= self.bound - slack:
                return
            # Cuts take the bound over any step that it is just short of.
            if self._suits_cuts and relaxed.estimate >= relaxed.best.raw_bound - slack:
                return

    @property
    def _suits_cuts(self) -> bool:
        return self._problem.matrix.nnz > _SMALL and not self._problem.needs_all

    def _cut(self) -> None:
        problem, effort = self._problem, self._effort
        if self.gap <= effort.target_gap or not effort.clock.allows_more(cuts.TIME_SHARE):
            return
        with effort.clock.stopped():
            cuts.compile_kernels()
        relaxed = cuts.CutRelaxation(problem, self._relaxation, self.chosen, effort.seed)
        self._relaxation = relaxed
        for _ in range(_MOST_CUTTING_ROUNDS):
            before = relaxed.estimate
            relaxed.improve(effort.clock)
            self.bound = relaxed.best.bound
            self._tell()
            # Gains shrink from round to round, so a few times the last is all there is to come.
            hoped = relaxed.estimate - _GAINS_TO_COME * max(before - relaxed.estimate, 0)
            if (
                self.gap <= effort.target_gap
                or relaxed.best.raw_bound - hoped < _CUT_WELL * abs(self.bound)
                or -rounded_bound(-hoped, problem.merit_step) >= self.bound
                or not effort.clock.allows_more(cuts.TIME_SHARE)
            ):
                return

    def _anneal_by_regions(self) -> bool:
        """Returns whether that suits the problem."""
        problem, effort = self._problem, self._effort
        rate = self._relaxation.best.rate(problem.budget or -self.bound)
        if not rate or not regions.suits(problem, self.chosen):
            return False
        with effort.clock.stopped():
            regions.compile_kernels()
        enough, budget = 0.0, self._budget_to_beat()
        latest = self.chosen
        for sweeps, breadth, cooling in _REGIONAL_ROUNDS:
            if self.gap <= enough or not effort.clock.allows_more():
                break
            relaxed = self._relaxation
            others = (
                relaxed.promising(breadth)
                if breadth >= 0
                else np.flatnonzero(relaxed.fractions > _WELL_USED)
            )
            core, part, _ = self._core(np.union1d(others, latest))
            start, seed = np.searchsorted(core, latest), [effort.seed, sweeps]
            found = regions.anneal(part, budget, rate, start, sweeps, seed, effort.clock, cooling)
            latest, rate = core[found], regions.resting_rate(part, found) or rate
            self._offer(core[_shrunk(part, found, problem.budget or np.inf)])
            enough, budget = effort.target_gap, problem.budget or -self.merit
        return True

    def _anneal(self) -> None:
        effort = self._effort
        if self.gap and effort.clock.allows_more():
            annealing.compiler().join(min(effort.clock.left_s, 1e6))
        enough = 0.0  # The first round is cheap, and runs whatever the target gap.
        most, idle_rounds = 0.0, 0  # The most that was covered at the present budget.
        for sweeps, breadth in _ANNEALING_ROUNDS:
            if idle_rounds == _MOST_IDLE_ROUNDS and effort.target_gap:
                return
            while self.gap > enough and effort.clock.allows_more():
                found, enough = self._anneal_once(sweeps, breadth), effort.target_gap
                covered = self._problem.covered(found)
                most, idle_rounds = (covered, 0) if covered > most else (most, idle_rounds + 1)
                # Under a target, each success sets a lower budget to try with the same effort.
                if not self._offer(found) or self._problem.budget is not None:
                    break
                most = 0.0

    def _anneal_once(self, sweeps: int, breadth: float) -> Ints:
        core, part, start = self._core(self._relaxation.promising(breadth))
        budget = self._budget_to_beat()
        start = _shrunk(part, start, budget)
        seed, clock = [self._effort.seed, sweeps], self._effort.clock
        return core[annealing.anneal(part, budget, start, sweeps, seed, clock)]

    def _budget_to_beat(self) -> float:
        problem = self._problem
        if problem.budget is not None:
            return problem.budget
        cheaper = max(-self.merit - max(problem.cost_step, -1e-3 * self.merit), 0.0)
        # Far from the bound, aim halfway to it and let the greedy finish make up what is missing.
        halfway = step_up((cheaper - self.bound) / 2, problem.cost_step)
        return min(cheaper, halfway) * (1 + ROUNDING)

    def _solve_exactly(self) -> None:
        effort = self._effort
        if not effort.clock.allows_more():
            return
        hopeful = self._could_improve()
        entries = np.diff(self._problem.matrix.indptr)[hopeful].sum()
        if entries > _NEVER_TRACTABLE and effort.target_gap:
            return
        hopeful, part, start = self._core(hopeful)
        good_enough = self.gap <= effort.target_gap
        if part.matrix.nnz > 3 * _TRACTABLE and effort.target_gap:
            return
        kept = np.union1d(undominated_candidates(part, effort.clock), start)
        part, hopeful = part.among(kept)[0], hopeful[kept]
        size = part.matrix.nnz
        if effort.target_gap and size > (_SMALL if good_enough else _TRACTABLE):
            return
        model = as_program(part, np.searchsorted(kept, start))
        self._hand_over(hopeful, model, effort.target_gap if size > _SMALL else 0.0)

    def _could_improve(self) -> Ints:
        """Every candidate that can be in an answer better than the best so far."""
        problem, prices = self._problem, self._relaxation.best
        if problem.budget is None:
            budget, needed = (-self.merit - problem.cost_step) * (1 + ROUNDING), problem.target
        else:
            budget, needed = problem.budget, self.merit + problem.weight_step
        with_each = prices.most_covered(budget) - np.maximum(prices.penalties(budget), 0)
        return np.flatnonzero((with_each >= needed) & (problem.costs <= budget))


def _shrunk(problem: Covering, chosen: Ints, budget: float) -> Ints:
    """Drop the candidates that alone cover the least for their cost, until the rest fit."""
    while problem.cost(chosen) > budget:
        alone = problem.matrix[chosen] @ (problem.weights * (problem.missing(chosen) == 0))
        chosen = np.delete(chosen, np.argmin(alone / problem.costs[chosen]))
    return chosen
