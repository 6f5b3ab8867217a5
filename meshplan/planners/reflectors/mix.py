"""The cheapest or best mix of gNBs and plates.

First gNBs and then plates, for fewer and fewer gNBs; then both at once, from the best of those.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from meshplan.core.arrays import Ints
from meshplan.core.errors import counted
from meshplan.core.progress import report
from meshplan.planners.access.placement import Proposal, build_order, certificate_of
from meshplan.planners.job import Job
from meshplan.planners.reflectors.candidates import PlateCandidates
from meshplan.result.summary.network import MixFigures
from meshplan.settings.network import PlanSettings
from meshplan.solve.additive.problem import NONE, AdditiveCovering
from meshplan.solve.additive.solver import (
    compile_search,
    prove_additive,
    search_additive,
    solve_additive,
)
from meshplan.solve.cover.problem import ROUNDING, Covering
from meshplan.solve.cover.solver import solve
from meshplan.solve.effort import Clock, Effort

STEP_SHARE = 0.3  # Of the time that is left: what any one step may take.
_STEPPING_SHARE = 0.6  # Of the limit: no step down begins after this.
_CUT = 0.05  # Of the gNBs' cost, at each step down.
_PATIENCE, _MOST_CUTS = 2, 10
_FEWEST_ALTERNATIVES = 30
_THINLY_COVERED = 0.25  # The worth, when proposing aims, of a cell that one gNB alone covers.


@dataclass(frozen=True)
class _Mix:
    """`chosen` are rows of `aims`, and `covered` is weight."""

    gnbs: Ints
    aims: pd.DataFrame
    chosen: Ints
    covered: float
    cost: float


class Mixer:
    def __init__(self, job: Job[PlanSettings], candidates: PlateCandidates) -> None:
        assert candidates.price is not None
        self.job, self.candidates, self.price = job, candidates, candidates.price
        self.problem, self.kept = candidates.offer.problem, candidates.offer.kept
        self.most = math.inf if job.settings.reflectors is None else job.settings.reflectors

    def mixed(self, proposal: Proposal, effort: Effort) -> Proposal:
        with effort.clock.stopped():
            compile_search()
        mixes = self.in_turn(proposal.chosen, effort)
        first = max(mixes, key=self.rank)
        simpler = {"gnbs_alone": self.alone(proposal.chosen), "gnbs_then_plates": first}
        claims = replace(proposal.claims, mixes={k: self.describe(v) for k, v in simpler.items()})
        return self.bounded(replace(proposal, claims=claims), mixes, effort, search=True)

    def refitted(self, before: Proposal, moved: Ints, share: float) -> Proposal | None:
        """With plates for gNBs that have moved; None if that loses the goal.

        Under a budget, they must make up this `share` of what they and their plates covered.
        """
        assert before.plates is not None
        effort, stayed = self.job.effort(), np.intersect1d(before.chosen, moved)
        mix, covered = self.plates_after(moved, effort), self.without_plated(before)[1]
        least = min(covered, self.problem.target)
        if self.problem.budget is not None:
            rest = replace(before, chosen=stayed, plates=before.plates.query("site in @stayed"))
            least -= (1 - share) * (covered - self.without_plated(rest)[1])
        if mix.covered < least * (1 - ROUNDING):
            return None
        return self.bounded(replace(before, chosen=moved), [mix], effort, search=False)

    def without_plated(self, proposal: Proposal) -> tuple[Covering, float]:
        """What is left to the gNBs while the plates stay; and the weight that both cover."""
        assert proposal.plates is not None
        problem, dark = self.problem, self.candidates.left_dark(self.kept)
        plates = self.candidates.problem(proposal.plates, dark, self.price, Clock(math.inf))
        lit = plates.served(np.arange(len(proposal.plates)))
        banked = float(problem.weights[lit].sum())
        rest = replace(problem, weights=problem.weights * ~lit, target=problem.target - banked)
        if problem.budget is not None:
            rest = replace(rest, budget=problem.budget - self.price * len(proposal.plates))
        return rest, banked + rest.covered(proposal.chosen)

    def rank(self, mix: _Mix) -> tuple[float, float]:
        """Higher is better."""
        covered, cost = round(mix.covered / self.problem.total, 12), round(mix.cost, 9)
        return 2 if self.meets_target(mix) else covered, -cost

    def meets_target(self, mix: _Mix) -> bool:
        return mix.covered >= self.problem.target * (1 - ROUNDING)

    def describe(self, mix: _Mix) -> MixFigures:
        share = mix.covered / self.problem.total
        return MixFigures(
            gnbs=len(mix.gnbs), reflectors=len(mix.chosen), cost=mix.cost, coverage=share
        )

    def alone(self, gnbs: Ints) -> _Mix:
        nothing = self.candidates.propose(gnbs[:0], 0 * self.problem.weights, 0, Clock(math.inf))
        return _Mix(gnbs, nothing, gnbs[:0], self.problem.covered(gnbs), self.problem.cost(gnbs))

    def plates_after(self, gnbs: Ints, effort: Effort) -> _Mix:
        problem, mix, expected = self.problem, self.alone(gnbs), self.most
        funds = None if problem.budget is None else problem.budget - mix.cost
        if funds is not None:
            expected = min(funds * (1 + ROUNDING) / self.price, self.most)
        if expected < 1 or self.meets_target(mix):
            return mix
        dark, plates = self.candidates.left_dark(gnbs), min(expected, 3 * len(gnbs))
        aims = self.candidates.propose(gnbs, dark, plates, effort.part(STEP_SHARE).clock)
        items = self.candidates.problem(aims, dark, self.price, effort.part(STEP_SHARE).clock)
        items = replace(
            items, budget=funds, target=problem.target - mix.covered, most_spots=self.most
        )
        report("Choosing plates")
        chosen = search_additive(items, effort.part(STEP_SHARE))
        covered, cost = mix.covered + items.covered(chosen), mix.cost + items.cost(chosen)
        return _Mix(gnbs, aims[: len(items.costs)], chosen, covered, cost)

    def in_turn(self, start: Ints, effort: Effort) -> list[_Mix]:
        problem, mixes, gnbs, idle = self.problem, [self.plates_after(start, effort)], start, 0
        while idle < _PATIENCE and len(mixes) <= _MOST_CUTS and problem.cost(gnbs) > 0:
            if not effort.clock.allows_more(_STEPPING_SHARE):
                break
            costs = problem.costs[gnbs]
            budget = problem.cost(gnbs) - max(_CUT * problem.cost(start), costs[costs > 0].min())
            report("Choosing sites")
            fewer = replace(problem, budget=max(budget, 0.0), target=math.inf)
            if not len(gnbs := solve(fewer, effort.part(STEP_SHARE), self.kept).chosen):
                break
            mixes.append(self.plates_after(gnbs, effort))
            idle = 0 if self.rank(mixes[-1]) > max(map(self.rank, mixes[:-1])) else idle + 1
        return mixes

    def alternatives(self, gnbs: Ints) -> Ints:
        """For each gNB, the sites that would best take its place."""
        problem, movable = self.problem, np.setdiff1d(gnbs, self.kept)
        counts, covers = problem.counts(gnbs), problem.matrix.astype(np.bool_)
        own = covers[movable].multiply(problem.weights * (counts == 1)).tocsr()
        scores = (covers @ own.T).toarray() + (covers @ self.candidates.left_dark(gnbs))[:, None]
        scores[gnbs] = 0
        best = np.argsort(-scores, axis=0)[: max(1, _FEWEST_ALTERNATIVES // max(len(movable), 1))]
        return np.unique(best[np.take_along_axis(scores, best, axis=0) > 0])

    def together(
        self, near: list[_Mix], effort: Effort
    ) -> tuple[AdditiveCovering, pd.DataFrame, Ints]:
        """One problem over every site and the aims round these mixes; those aims; its likely items.

        The first mix's plates are the first aims.
        """
        problem, sites, start = self.problem, len(self.problem.costs), near[0]
        others, counts = self.alternatives(start.gnbs), problem.counts(start.gnbs)
        wanted = problem.weights * np.select([counts == 0, counts == 1], [1, _THINLY_COVERED])
        # gNBs that needed no plates have no aims yet, though plates might stand in for one of them.
        more = [
            self.candidates.propose(
                gnbs, wanted, len(start.chosen) + len(gnbs), effort.part(STEP_SHARE).clock
            )
            for gnbs in ([others] if len(start.aims) else [others, start.gnbs])
        ]
        aims = pd.concat([start.aims.iloc[start.chosen], *(mix.aims for mix in near), *more])
        aims = aims.drop_duplicates().reset_index(drop=True)

        weights, clock = self.candidates.left_dark(self.kept), effort.part(2 * STEP_SHARE).clock
        lit = self.candidates.problem(aims, weights, self.price, clock, len(start.chosen))
        aims = aims[: len(lit.costs)]
        parents, none = aims["site"].mask(aims["site"].isin(self.kept), NONE), np.full(sites, NONE)
        both = AdditiveCovering(
            sparse.vstack([problem.matrix.astype(np.bool_).astype(float), lit.matrix], "csr"),
            weights,
            np.r_[problem.costs, lit.costs],
            problem.budget,
            problem.target - problem.covered(self.kept),
            parents=np.r_[none, parents],
            spots=np.r_[none, lit.spots],
            clashes=lit.clashes,
            most_spots=self.most,
        )
        pool = np.concatenate([others, *(mix.gnbs for mix in near)])
        return both, aims, np.r_[np.unique(pool), sites + np.arange(len(aims))]

    def bounded(
        self, proposal: Proposal, mixes: list[_Mix], effort: Effort, search: bool
    ) -> Proposal:
        """The best of these mixes, or with `search` a better one, and a bound on all mixes."""
        near = sorted(mixes, key=self.rank, reverse=True)[:3]
        (both, aims, items), sites = self.together(near, effort), len(self.problem.costs)
        report("Mixing gNBs and plates")
        chosen, last = np.r_[near[0].gnbs, sites + np.arange(len(near[0].chosen))], effort.part(1)
        best = (
            solve_additive(both, last, chosen, items)
            if search
            else prove_additive(both, last, chosen)
        )
        if search:
            chosen = best.chosen
            order = build_order(self.problem, self.kept, chosen[chosen < sites])
            proposal = replace(proposal, chosen=order)
        over = f"the candidates and the {counted(len(aims), 'aim')} tried"
        proof = certificate_of(self.job, best, self.problem, over, self.problem.covered(self.kept))
        cut_short = effort.clock.cut_short or (proposal.claims.plates or proof).cut_short
        proof = replace(proof, whole=False, cut_short=cut_short)
        claims = replace(proposal.claims, plates=proof, aims=len(aims))
        return replace(proposal, claims=claims, plates=aims.iloc[chosen[chosen >= sites] - sites])
