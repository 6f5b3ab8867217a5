"""Search for a tree, bound it with cuts, and hand what remains to a MILP solver."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.certificate import Certificate
from meshplan.core.compute import core_count
from meshplan.core.progress import report
from meshplan.solve.effort import Clock, Effort
from meshplan.solve.milp import Outcome, Program, proven_bound, solve_program
from meshplan.solve.steiner import hitting
from meshplan.solve.steiner.annealing import Annealer
from meshplan.solve.steiner.cuts import Cuts
from meshplan.solve.steiner.design import Design, plain_design
from meshplan.solve.steiner.milp import FlowModel, arcs_of
from meshplan.solve.steiner.moves import graph_of
from meshplan.solve.steiner.network import Network
from meshplan.solve.steiner.separator import FREE, Separator

STEP = "Choosing links"
# Sizes are arcs. Like the sweeps they count work, never time, so that a run can be repeated.
_TINY = 300  # Goes straight to the flow model.
_SMALL = 3_000  # Is solved to optimality even where the target gap is already met.
_TRACTABLE = 60_000  # Above this a MILP solver does not get past the flow model's relaxation.
_DENSE = 100_000  # Above this, annealing waits for the cuts to say which sites are promising.
_CORE_SITES = 12  # How many that is, for each site of the best design.
_FIRST_SWEEPS, _FIRST_DENSE_SWEEPS, _FOLLOWING_SWEEPS = 20, 3, 10
_ROUND_SWEEPS = (60, 200, 600)
_STALLED_ROUNDS = 40  # Of cuts, without the bound rising by a thousandth.
_PATIENCE = 6  # The same, once the bound has ruled out all but a small problem.
_ROUNDS_BEFORE_HITTING = 6  # In a dense network more are slow, and whole numbers gain more.
_TIDYING_S = 0.5  # Past the deadline, if need be.


def first_annealer(network: Network, seed: int) -> tuple[Annealer, Bools]:
    """Also returns the demands that have routes enough to survive, where that is asked for."""
    guarded = np.zeros(network.size, np.bool_)
    if network.redundant:
        columns, arcs = np.arange(network.size), np.full(len(network.arcs.link), FREE)
        guarded = Separator(network, columns, arcs).routes_possible() > 1
    return Annealer(network, graph_of(network), guarded, [seed], None), guarded


class TreeSearch:
    """Attributes:
    bound: no design that serves and guards the same demands as the best costs less.
    serves_most: it is proven that no design serves more demands.
    solver: the MILP solver that ran, if one did.
    """

    def __init__(self, network: Network, effort: Effort) -> None:
        self._network, self._effort, self._clock = network, effort, effort.clock
        self.annealer, self._guarded = first_annealer(network, effort.seed)
        self._overtime, self._forks = self.best, 0
        self._target_gap = effort.target_gap * (len(network.arcs.link) > _SMALL)
        # The cuts know too little of limits and standby routes to say where else to look.
        self._dense = len(network.arcs.link) > _DENSE and not (network.limited or network.redundant)
        self._hitting = len(network.arcs.link) > _TINY and hitting.suits(network)
        self.bound, self.serves_most = 0.0, False
        self._whole = False  # No design serves or guards more, nor as many others for less.
        self.solver: str | None = None
        self.note: str | None = None

    @property
    def best(self) -> Design:
        return self.annealer.best

    @property
    def certificate(self) -> Certificate:
        over, cut_short = "plans that serve and guard the same demands", self._clock.cut_short
        return Certificate("cost", self.best.cost, self.bound, over, self._whole, cut_short)

    @property
    def gap(self) -> float:
        return self.certificate.gap

    def _open(self, share: float = 1.0) -> bool:
        """Whether there is a gap to close, and time for it."""
        report(STEP, None, f"gap {self.gap:.2%}")
        return self.gap > self._target_gap and self._clock.allows_more(share)

    def run(self) -> None:
        sweeps = _FIRST_DENSE_SWEEPS if self._dense else _FIRST_SWEEPS
        self.annealer.run(sweeps, lambda: self._clock.allows_more(0.15))
        self._serve_more()
        self.annealer.settle_demands()
        if self.gap:
            self._close_gap()
        if self._clock.cut_short:
            self.annealer.offer(self._overtime)
        self.annealer.tidy(Clock(self._clock.left_s + _TIDYING_S, self._clock).allows_more)

    def _serve_more(self) -> None:
        network, wanted = self._network, self._network.demand.astype(int) + self._guarded

        def lacking() -> bool:
            return bool((self.best.routes < wanted).any()) and self._clock.allows_more(0.3)

        for sweeps in _ROUND_SWEEPS:
            self.annealer.run(sweeps, lacking)
        self.serves_most = bool(self.best.routes[network.demand].all())
        self._whole = bool((self.best.routes >= wanted).all())
        arcs = np.arange(len(network.arcs.link))
        if self.serves_most or network.redundant or len(arcs) > _TRACTABLE:
            return
        # One more demand served is worth more than any tree can cost.
        dearest = np.zeros(network.size)
        np.maximum.at(dearest, network.arcs.head, network.link_cost[network.arcs.link])
        graph = self.annealer.graph
        reward = float(network.node_cost.sum() + dearest.sum() + graph.usual_cost)
        model = FlowModel(network, graph, arcs, np.zeros(network.size, np.bool_), reward)
        bound = self._solve_flows(model, None, 0.4)
        rewards = reward * self.best.routes.sum()
        self.serves_most = bool(bound + rewards > -0.5 * graph.usual_cost)
        # Unlike the later bounds, this one is over every choice of as many demands.
        self._raise_bound(bound, rewards)
        self._whole = self.serves_most and not (self.gap and (self.best.routes < wanted).any())

    def _close_gap(self) -> None:
        network, annealer = self._network, self.annealer
        cuts = Cuts(network, self.best.routes)
        self._raise_bound(cuts.bound)
        if not self._relax(cuts, 0.4):
            self._relax(cuts, 0.9)
        rounds = iter(_ROUND_SWEEPS)
        annealer.run(next(rounds), self._open)

        if self._hitting and self._open():
            self._hit_cuts(cuts)
        if network.redundant or len(network.arcs.link) > _TINY:
            self._solve_cuts_in_turn(cuts, rounds)
            for sweeps in rounds:
                annealer.run(sweeps, self._open)
        if self._flows_fit(cuts, _TRACTABLE) and self._open():
            model = FlowModel(
                network, annealer.graph, self._hopeful_arcs(cuts), self.best.routes > 0
            )
            self._raise_bound(self._solve_flows(model, cuts, 1.0))

    def _flows_fit(self, cuts: Cuts, most_arcs: int) -> bool:
        return not self._network.redundant and len(self._hopeful_arcs(cuts)) <= most_arcs

    def _hit_cuts(self, relaxed: Cuts) -> None:
        annealer, no_links = self.annealer, np.zeros(0, np.int64)
        cuts = hitting.SiteCuts(self._network, relaxed.by_node(), self._effort.seed)
        while self._open() and not cuts.full:
            if cuts.gather(self.bound, self._open):
                annealer.follow(cuts.sites, no_links, _FOLLOWING_SWEEPS, self._open)
                return
            if not self._open():
                return
            (program, unit, nodes), before = cuts.program(), self.bound
            outcome = self._solve(program, cuts.start(before + unit), 1.0, 0.0)
            self._raise_bound(outcome.bound * unit, cuts.fixed_cost)
            if outcome.values is None:
                return
            cuts.sites = np.isin(np.arange(self._network.size), nodes[outcome.values > 0.5])
            if annealer.core is not None:
                annealer.core = annealer.core | cuts.sites
            annealer.follow(cuts.sites, no_links, _FOLLOWING_SWEEPS, self._open)
            if self.bound > before:
                annealer.run(_ROUND_SWEEPS[1], self._open)
            elif self._flows_fit(relaxed, _SMALL):
                return

    def _solve_cuts_in_turn(self, cuts: Cuts, rounds: Iterator[int]) -> None:
        # Cuts let traffic split, and know little of radios, so where those bind, flows decide.
        share = 0.6 if self._network.limited and self._flows_fit(cuts, _TRACTABLE) else 1.0
        while self._open(share):
            before = self.gap
            if not self._solve_cuts(cuts, share):
                return
            self.annealer.run(next(rounds, _ROUND_SWEEPS[0]), lambda: self._open(share))
            if self.gap == before and self._flows_fit(cuts, _SMALL):
                return

    def _relax(self, cuts: Cuts, share: float) -> bool:
        """Add cuts until the bound stops rising. False if its time ran out first."""
        stalled, last = 0, 0.0
        left = _ROUNDS_BEFORE_HITTING if self._dense and self._hitting else math.inf
        with self._annealing_meanwhile(share) as clock:
            while left and self._open() and stalled < _STALLED_ROUNDS and cuts.tighten(clock):
                left -= 1
                self._raise_bound(cuts.bound)
                rising = cuts.bound > 1.001 * last
                stalled, last = (0, cuts.bound) if rising else (stalled + 1, last)
                if stalled % _PATIENCE == _PATIENCE - 1 and self._flows_fit(cuts, _SMALL):
                    break
        self._raise_bound(cuts.bound)
        self.annealer.hints = cuts.in_network(cuts.values, 0.0)[0].clip(0, 1)
        if self._dense:
            built = int(np.sum(self.best.sites & ~self._network.demand))
            self.annealer.core = cuts.promising(_CORE_SITES * built)
        self._follow(cuts, cuts.values > 0.4)
        return not clock.cut_short

    def _follow(self, cuts: Cuts, columns: Bools) -> None:
        if self._open():
            sites, arcs = cuts.in_network(columns.astype(float), 0.0)
            links = self._network.arcs.link[arcs > 0]
            self.annealer.follow(sites > 0, links, _FOLLOWING_SWEEPS, self._open)

    def _hopeful(self, cuts: Cuts) -> tuple[Bools, Floats]:
        """The columns of the best design, and all that can be in a better one; and its values.

        The cheapest design is among them, so a bound over them is a bound over all.
        """
        start = cuts.in_columns(
            self.best.sites, arcs_of(self._network, self.annealer.graph, self.best)
        )
        return cuts.affordable(self.best.cost - self._network.cost_step) | (start > 0), start

    def _hopeful_arcs(self, cuts: Cuts) -> Ints:
        sites, arcs = cuts.in_network(self._hopeful(cuts)[0].astype(float), 1.0)
        tail, head, _ = self._network.arcs
        return np.flatnonzero(arcs * sites[tail] * sites[head])

    def _solve_cuts(self, cuts: Cuts, share: float) -> bool:
        """Solve the cuts so far in whole numbers. False once that answer violates no new ones."""
        columns, start = self._hopeful(cuts)
        if not columns.any():
            return False
        program, unit, offset = cuts.program(columns)
        outcome = self._solve(program, start[columns], share, self._target_gap)
        self._raise_bound(outcome.bound * unit, offset)
        if outcome.values is None or not self._open():
            return False
        start[columns] = outcome.values.round()
        self._follow(cuts, start > 0)
        return self._open() and cuts.separate(start, self._clock) > 0

    def _solve_flows(self, model: FlowModel, cuts: Cuts | None, share: float) -> float:
        gap = 0.0 if model.reward else self._target_gap
        outcome = self._solve(model.program(cuts), model.values_of(self.best), share, gap)
        if outcome.values is not None and (tree := model.parent_from(outcome.values)) is not None:
            self.annealer.offer(plain_design(model.graph, tree))
        return outcome.bound * model.unit

    def _solve(self, program: Program, start: Floats | None, share: float, gap: float) -> Outcome:
        effort = self._effort
        with self._annealing_meanwhile(share) as clock:
            outcome = solve_program(program, start, clock, effort.solver, effort.seed, gap)
        self.solver, self.note = outcome.solver, outcome.note or self.note
        return outcome

    @contextmanager
    def _annealing_meanwhile(self, share: float) -> Iterator[Clock]:
        """Give a step this share of the time that is left, and anneal on a spare core.

        How far that gets depends on timing, so it counts only in a run that time cuts short.
        """
        clock, done = self._effort.part(share).clock, threading.Event()
        self._forks += 1
        spare = self.annealer.fork([self._effort.seed, self._forks])
        spare.offer(self._overtime)
        with ThreadPoolExecutor(1) as pool:
            annealing = pool.submit(_anneal_until, spare, done.is_set)
            try:
                yield clock
            finally:
                done.set()
            annealing.result()
        self._overtime = spare.best
        if self._clock.cut_short:
            self.annealer.offer(spare.best)

    def _raise_bound(self, bound: float, offset: float = 0.0) -> None:
        proven = proven_bound(bound, self._network.cost_step, self.best.cost, offset)
        self.bound = max(self.bound, float(proven))


def _anneal_until(annealer: Annealer, done: Callable[[], bool]) -> None:
    while core_count() > 1 and not done():
        annealer.run(_ROUND_SWEEPS[-1], lambda: not done())
