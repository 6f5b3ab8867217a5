"""The cheapest or best mix of gNBs and plates.

First gNBs and then plates, for fewer and fewer gNBs; then both at once, from the best of those.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.progress import report
from meshplan.planners.access.placement import Placement, build_order, warn_of_search
from meshplan.planners.job import Job
from meshplan.planners.reflectors.placement import Plates, aim_count, left_dark, plate_problem
from meshplan.planners.reflectors.proposals import Workshop
from meshplan.solve.additive.problem import NONE, AdditiveCovering
from meshplan.solve.additive.solver import compile_search, prove_additive, search_additive
from meshplan.solve.cover.problem import ROUNDING
from meshplan.solve.cover.solver import solve

_CUT = 0.05  # Of the gNBs' cost, at each step down.
_PATIENCE, _MOST_CUTS = 2, 10
_FEWEST_ALTERNATIVES = 30
_THINLY_COVERED = 0.25  # The worth, when proposing aims, of a cell that one gNB alone covers.


@dataclass(frozen=True)
class _Mix:
    gnbs: Ints
    aims: pd.DataFrame
    chosen: Ints
    covered: float
    cost: float


class _Mixer:
    def __init__(self, job: Job, workshop: Workshop, placement: Placement) -> None:
        assert placement.problem is not None
        assert job.settings.plates.cost is not None
        self.job, self.workshop, self.problem = job, workshop, placement.problem
        self.price = job.settings.plates.cost
        self.most = math.inf if job.settings.reflectors is None else job.settings.reflectors
        self.kept: Ints = np.flatnonzero(placement.sites["existing"])

    def rank(self, mix: _Mix) -> tuple[float, float]:
        """Higher is better."""
        covered, cost = round(mix.covered / self.problem.total, 12), round(mix.cost, 9)
        if self.meets_target(mix):
            return 2, -cost
        return covered, -cost

    def meets_target(self, mix: _Mix) -> bool:
        return mix.covered >= self.problem.target * (1 - ROUNDING)

    def alone(self, gnbs: Ints) -> _Mix:
        nothing = self.workshop.propose(gnbs[:0], np.zeros(len(self.problem.weights)), 0)
        return _Mix(gnbs, nothing, gnbs[:0], self.problem.covered(gnbs), self.problem.cost(gnbs))

    def plates_after(self, gnbs: Ints) -> _Mix:
        problem, mix = self.problem, self.alone(gnbs)
        if problem.budget is None:
            goal, expected = {"target": problem.target - mix.covered}, self.most
            needed = not self.meets_target(mix)
        else:
            goal = {"budget": problem.budget - mix.cost}
            expected = min(goal["budget"] * (1 + ROUNDING) / self.price, self.most)
            needed = expected >= 1
        if not needed:
            return mix
        dark = left_dark(problem, gnbs)
        aims = self.workshop.propose(gnbs, dark, aim_count(min(expected, 3 * len(gnbs))))
        plates = plate_problem(self.workshop, aims, dark, self.price, most_spots=self.most, **goal)
        report("Choosing plates")
        effort = self.job.effort()
        chosen = search_additive(plates, effort)
        self.job.cut_short |= effort.clock.cut_short
        return _Mix(
            gnbs, aims, chosen, mix.covered + plates.covered(chosen), mix.cost + plates.cost(chosen)
        )

    def in_turn(self, start: Ints) -> list[_Mix]:
        mixes, gnbs, idle = [self.plates_after(start)], start, 0
        step = _CUT * self.problem.cost(start)
        while idle < _PATIENCE and len(mixes) <= _MOST_CUTS and self.problem.cost(gnbs) > 0:
            budget = self.problem.cost(gnbs) - max(step, self._cheapest(gnbs))
            report("Choosing sites")
            fewer = dataclasses.replace(self.problem, budget=max(budget, 0.0), target=math.inf)
            found = solve(fewer, self.job.effort(), self.kept)
            self.job.cut_short |= found.status == "time_limit"
            if not len(gnbs := found.chosen):
                break
            mixes.append(self.plates_after(gnbs))
            idle = 0 if self.rank(mixes[-1]) > max(map(self.rank, mixes[:-1])) else idle + 1
        return mixes

    def _cheapest(self, gnbs: Ints) -> float:
        costs = self.problem.costs[gnbs]
        return float(costs[costs > 0].min())

    def alternatives(self, gnbs: Ints) -> Ints:
        """For each gNB, the sites that would best take its place."""
        problem, movable = self.problem, np.setdiff1d(gnbs, self.kept)
        counts, covers = problem.counts(gnbs), problem.matrix.astype(np.bool_)
        own = covers[movable].multiply(problem.weights * (counts == 1)).tocsr()
        scores = (covers @ own.T).toarray() + (covers @ left_dark(problem, gnbs))[:, None]
        scores[gnbs] = 0
        best = np.argsort(-scores, axis=0)[: max(1, _FEWEST_ALTERNATIVES // max(len(movable), 1))]
        return np.unique(best[np.take_along_axis(scores, best, axis=0) > 0])

    def together(
        self, mixes: list[_Mix], start: _Mix
    ) -> tuple[AdditiveCovering, pd.DataFrame, Ints, Ints]:
        """One problem over every site and all aims; the aims; the items to search; the start."""
        problem, sites = self.problem, len(self.problem.costs)
        others, counts = self.alternatives(start.gnbs), problem.counts(start.gnbs)
        wanted = problem.weights * np.select([counts == 0, counts == 1], [1, _THINLY_COVERED])
        more = self.workshop.propose(others, wanted, aim_count(len(start.chosen) + len(others)))
        near = sorted(mixes, key=self.rank, reverse=True)[:3]
        aims = pd.concat([start.aims.iloc[start.chosen], *(mix.aims for mix in near), more])
        aims = aims.drop_duplicates().reset_index(drop=True)

        weights: Floats = left_dark(problem, self.kept)
        plates = plate_problem(self.workshop, aims, weights, self.price)
        parents = aims["site"].to_numpy()
        both = AdditiveCovering(
            sparse.vstack(
                [problem.matrix.astype(np.bool_).astype(float), plates.matrix], format="csr"
            ),
            weights,
            np.r_[problem.costs, plates.costs],
            problem.budget,
            problem.target - problem.covered(self.kept),
            parents=np.r_[
                np.full(sites, NONE), np.where(np.isin(parents, self.kept), NONE, parents)
            ],
            spots=np.r_[np.full(sites, NONE), plates.spots],
            clashes=plates.clashes,
            most_spots=self.most,
        )
        pool = np.concatenate([others, start.gnbs, *(mix.gnbs for mix in near)])
        items = np.r_[np.unique(pool), sites + np.arange(len(aims))]
        return both, aims, items, np.r_[start.gnbs, sites + np.arange(len(start.chosen))]

    def describe(self, mix: _Mix) -> dict[str, Any]:
        return {
            "gnbs": len(mix.gnbs),
            "reflectors": len(mix.chosen),
            "cost": mix.cost,
            "coverage": mix.covered / self.problem.total,
        }


def mix_with_plates(job: Job, workshop: Workshop, placement: Placement) -> tuple[Placement, Plates]:
    compile_search()
    mixer = _Mixer(job, workshop, placement)
    problem, alone = mixer.problem, mixer.alone(placement.chosen)
    mixes = mixer.in_turn(placement.chosen)
    first = max(mixes, key=mixer.rank)
    both, aims, items, start = mixer.together(mixes, first)
    report("Mixing gNBs and plates")
    effort = job.effort()
    chosen = items[search_additive(both.only(items), effort, np.searchsorted(items, start))]
    banked, sites = problem.covered(mixer.kept), len(problem.costs)
    missed = both.merit(chosen) == -math.inf and both.covered(chosen) < both.target * (1 - ROUNDING)
    if missed:  # Then the bound is on the cost of what was reached.
        both = dataclasses.replace(both, target=both.covered(chosen))
    best = prove_additive(both, effort, chosen)
    warn_of_search(job, best)

    chosen = best.chosen
    gnbs, plates = np.union1d(chosen[chosen < sites], mixer.kept), chosen[chosen >= sites] - sites
    joint = _Mix(gnbs, aims, plates, banked + both.covered(chosen), both.cost(chosen))
    on_cost = problem.budget is None
    proved = {
        "bound": best.bound if on_cost else min((banked + best.bound) / problem.total, 1.0),
        "bound_on": "cost" if on_cost else "coverage",
        "gap": best.gap
        if on_cost or not best.gap
        else (best.bound - best.value) / (banked + best.bound),
        "status": "time_limit" if job.cut_short else best.status,
    }
    shortfall = placement.shortfall
    if on_cost and shortfall and problem.target > 0:
        shortfall = None
        if missed:
            shortfall = (
                f"{problem.target / problem.total:.2%} was not reached: the most that gNBs and the "
                f"reflectors tried were found to cover is {joint.covered / problem.total:.2%}."
            )
    order = build_order(problem.matrix, problem.weights, mixer.kept, np.setdiff1d(gnbs, mixer.kept))
    placement = dataclasses.replace(
        placement, chosen=order, figures=placement.figures | proved, shortfall=shortfall
    )
    compared = {"gnbs_alone": alone, "gnbs_then_plates": first, "together": joint}
    figures = proved | {
        "aims": len(aims),
        "joint": {k: mixer.describe(v) for k, v in compared.items()},
    }
    return placement, Plates(workshop, aims.iloc[plates], figures)
