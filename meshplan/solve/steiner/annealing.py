"""Simulated annealing over trees, or over trees with their standby sites and links."""

import math
from collections.abc import Callable

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.solve.annealing import Cooling, batches
from meshplan.solve.rounding import ROUNDING
from meshplan.solve.steiner import moves
from meshplan.solve.steiner.design import Design, guarded_design, plain_design
from meshplan.solve.steiner.moves import PAID, UNUSED, Graph
from meshplan.solve.steiner.network import Network

_COOLING = Cooling(0.35, 0.1)  # Of the mean cost of what a tree is built of.
_SLOTS_BETWEEN_LOOKS = 4_000_000  # Moves times the graph's size, between two looks at the clock.
_GUARDED_MOVE_COST = 12  # About how many plain moves take as long as one with standby routes.
_TIDYING_SWEEPS = 15


class Annealer:
    """Attributes:
    best: the best design so far.
    hints: for each node, from 0 to 1, how promising it is.
    core: if set, plain trees are annealed among these nodes and their own, which is far quicker.
    """

    def __init__(
        self, network: Network, graph: Graph, guarded: Bools, seed: list[int], best: Design | None
    ) -> None:
        """`guarded` are the demands that are to survive a relay's failure."""
        self._network, self.graph, self._guarded = network, graph, guarded
        self._rng = np.random.default_rng(seed)
        self._floor: Ints = np.zeros(network.size, np.int64)
        self.hints: Floats = np.zeros(network.size)
        self.core: Bools | None = None
        self.best = best or self._built_from(np.zeros(network.size, np.bool_), np.zeros(0, int))

    def fork(self, seed: list[int]) -> "Annealer":
        """Another that starts from here, and leaves this one's random numbers alone."""
        other = Annealer(self._network, self.graph, self._guarded, seed, self.best)
        other.hints, other.core, other._floor = self.hints, self.core, self._floor
        return other

    def settle_demands(self) -> None:
        """From now on, serve and guard just the demands that the best design does."""
        self._floor = routes = self.best.routes
        wanted = ~self.graph.demand | (routes > 0)
        self.graph = self.graph._replace(demand=routes > 0, forwards=self.graph.forwards & wanted)
        self._guarded = routes > 1

    def offer(self, design: Design) -> None:
        if design.beats(self.best) and (design.routes >= self._floor).all():
            self.best = design

    def follow(self, sites: Bools, links: Ints, sweeps: int, go_on: Callable[[], bool]) -> None:
        """Build a design as if these sites and links were free, and improve on it."""
        design = self._built_from(sites, links)
        self.offer(design)
        self._anneal(design, self._temperatures(sweeps) / 3, go_on)

    def run(self, sweeps: int, go_on: Callable[[], bool]) -> None:
        """Make this many moves for each node of the best design, while `go_on` says so."""
        self._anneal(self.best, self._temperatures(sweeps), go_on)

    def tidy(self, go_on: Callable[[], bool]) -> None:
        """Shorten the routes among the sites that are built."""
        self.graph = self.graph._replace(forwards=self.graph.forwards & self.best.sites)
        self._anneal(self.best, 0 * self._temperatures(_TIDYING_SWEEPS), go_on)

    def _temperatures(self, sweeps: int) -> Floats:
        best, network = self.best, self._network
        costs = np.r_[
            network.node_cost[best.sites & ~network.demand], network.link_cost[best.links]
        ]
        usual = costs[costs > 0].mean() if costs.any() else self.graph.usual_cost
        count = sweeps * int(np.sum(best.sites | self.graph.demand))
        if self._guarded.any():
            count = math.ceil(count / _GUARDED_MOVE_COST)
        return _COOLING.temperatures(usual, count)

    def _built_from(self, sites: Bools, paid: Ints) -> Design:
        graph, count = self.graph, self._network.size
        price = np.where(sites | graph.demand, 0.0, graph.node_cost)
        links = np.zeros(len(self._network.ends), np.int8)
        links[paid] = PAID
        nothing, everything = np.full(count, UNUSED), np.ones(count, np.bool_)
        tree = moves.rebuilt(graph, nothing, everything, price, links, self._rng)
        return self._completed(tree.parent, price, paid)

    def _completed(self, parent: Ints, price: Floats, paid: Ints) -> Design:
        design = plain_design(self.graph, parent)
        if not self._guarded.any():
            return design
        network, guarded = self._network, self._guarded
        return guarded_design(network, self.graph, design, guarded, price, paid, self._rng)

    def _anneal(self, start: Design, temperatures: Floats, go_on: Callable[[], bool]) -> None:
        if self._guarded.any():
            self._anneal_guarded(start, temperatures, go_on)
            return
        nodes: Ints = np.arange(self._network.size)
        graph, slots, parent = self.graph, None, start.tree.parent.copy()
        if self.core is not None:
            graph, nodes, slots = moves.among(graph, self.core | start.sites | graph.demand)
            parent = np.where(parent < 0, parent, np.searchsorted(slots, parent))[nodes]
        best, hints = parent.copy(), self.hints[nodes]
        step = max(_SLOTS_BETWEEN_LOOKS // (len(graph.link) + 20 * len(parent)), 1)
        for _, batch in batches([None], len(temperatures), step, go_on):
            moves.anneal(graph, parent, best, hints, temperatures[batch], self._rng)
            whole = np.full(self._network.size, UNUSED)
            whole[nodes] = best
            if slots is not None:
                whole[whole >= 0] = slots[whole[whole >= 0]]
            self.offer(plain_design(self.graph, whole))

    def _anneal_guarded(self, now: Design, temperatures: Floats, go_on: Callable[[], bool]) -> None:
        graph, rng, ends = self.graph, self._rng, self._network.ends
        links = np.zeros(len(ends), np.int8)
        for temperature, _ in batches(temperatures, 1, 1, go_on):
            cut, price = moves.ruin(graph, now.tree.parent, now.sites, self.hints, rng)
            # A tree that takes every radio leaves none for standby links.
            kept_back = int(graph.max_links > 2 and rng.random() < 0.5)
            roomy = graph._replace(max_links=graph.max_links - kept_back)
            tree = moves.rebuilt(roomy, now.tree.parent, cut, price, links, rng)
            paid = now.links[~cut[ends[now.links]].any(axis=1)]
            found = self._completed(tree.parent, price, paid)
            allowed = now.cost * (1 + ROUNDING) + temperature * rng.exponential()
            tolerable = temperature and found.faults == now.faults and found.cost <= allowed
            if tolerable or found.beats(now):
                now = found
                self.offer(found)
