"""A backhaul problem as a graph, and the reductions that leave its optimum alone."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.rounding import ROUNDING, common_step

NO_LIMIT = 2**20
NO_LINK, NO_ROUTE, NO_CAPACITY = "no clear link", "no route", "no capacity"


class Arcs(NamedTuple):
    """Links in each direction that traffic may take, away from the fibre."""

    tail: Ints
    head: Ints
    link: Ints


@dataclass(frozen=True)
class Network:
    """Feed every demand from some fibre point, each node through one parent, at the least cost.

    Attributes:
        pop, demand, forwards: for each node. A relay only forwards; a gNB is a demand that does.
        supply_mbps: the most that a fibre point gives.
        ends: (links, 2) nodes. A link can be used either way.
        strain: for each link, from 0 to 1; among equally cheap plans, less is preferred.
        max_hops: links between a demand and its fibre point.
        max_links: at one node.
        redundant: every demand should still be fed when any one relay or other gNB fails.
    """

    pop: Bools
    demand: Bools
    forwards: Bools
    node_cost: Floats
    demand_mbps: Floats
    supply_mbps: Floats
    ends: Ints
    link_cost: Floats
    capacity_mbps: Floats
    strain: Floats
    max_hops: int = NO_LIMIT
    max_links: int = NO_LIMIT
    redundant: bool = False

    @property
    def size(self) -> int:
        return len(self.pop)

    @cached_property
    def cost_step(self) -> float:
        costs = np.r_[self.node_cost, self.link_cost]
        return common_step(costs[costs > 0]) if costs.any() else 1.0

    @cached_property
    def arcs(self) -> Arcs:
        tail, head = np.r_[self.ends, self.ends[:, ::-1]].T
        link = np.tile(np.arange(len(self.ends)), 2)
        usable = self.forwards[tail] & ~self.pop[head] & (self.capacity_mbps[link] > 0)
        if self.max_links < 2:
            usable &= self.pop[tail]
        demands_mbps = self.demand_mbps[self.demand]
        least_mbps = demands_mbps.min() if len(demands_mbps) else 0.0
        usable &= self.capacity_mbps[link] >= np.maximum(self.demand_mbps[head], least_mbps)
        return Arcs(tail[usable], head[usable], link[usable])

    @cached_property
    def min_hops(self) -> Floats:
        """From the nearest fibre point; infinite if there is no way."""
        return self.hops_from(self.pop, self.arcs.tail, self.arcs.head)

    @property
    def capacity_can_bind(self) -> bool:
        narrowest_mbps = np.r_[self.capacity_mbps, self.supply_mbps[self.pop]].min(initial=np.inf)
        return bool(narrowest_mbps < self.demand_mbps.sum() or narrowest_mbps <= 0)

    @property
    def limited(self) -> bool:
        """Whether demands compete for capacity or radios."""
        return self.capacity_can_bind or self.max_links < NO_LIMIT

    def usable_mbps(self, capacity_mbps: Floats) -> Floats:
        """The most that whole demands can load these with: a multiple of their common step."""
        step_mbps = common_step(self.demand_mbps[self.demand_mbps > 0])
        most_mbps = np.minimum(capacity_mbps, self.demand_mbps.sum())
        if not step_mbps:
            return np.asarray(most_mbps)
        return np.asarray(np.floor(most_mbps * (1 + ROUNDING) / step_mbps) * step_mbps)

    def matrix(self, tail: Ints, head: Ints) -> sparse.csr_array:
        ends = tail.astype(np.int32), head.astype(np.int32)
        return sparse.csr_array((np.ones(len(tail), np.bool_), ends), (self.size, self.size))

    def hops_from(self, sources: Bools, tail: Ints, head: Ints) -> Floats:
        if not sources.any():
            return np.full(self.size, np.inf)
        graph, starts = self.matrix(tail, head), np.flatnonzero(sources)
        return np.asarray(csgraph.dijkstra(graph, indices=starts, unweighted=True, min_only=True))

    def among(self, kept: Bools) -> tuple[Self, Ints, Ints]:
        """Keep these nodes. Also returns the old numbers of the nodes and links that remain."""
        nodes, links = np.flatnonzero(kept), np.flatnonzero(kept[self.ends].all(axis=1))
        by_node = ("pop", "demand", "forwards", "node_cost", "demand_mbps", "supply_mbps")
        smaller = dataclasses.replace(
            self,
            ends=(np.cumsum(kept) - 1)[self.ends[links]],
            **{name: getattr(self, name)[nodes] for name in by_node},
            **{n: getattr(self, n)[links] for n in ("link_cost", "capacity_mbps", "strain")},
        )
        return smaller, nodes, links


def hopeless(network: Network) -> dict[int, str]:
    """The demands that could not be served even with the network to themselves, and why."""
    unlimited = dataclasses.replace(network, capacity_mbps=np.full(len(network.ends), np.inf))
    reasons = dict.fromkeys(np.flatnonzero(network.demand & _starved(network)), NO_CAPACITY)
    cut_off = network.demand & (unlimited.min_hops > network.max_hops)
    reasons |= dict.fromkeys(np.flatnonzero(cut_off), NO_ROUTE)
    near, far = np.r_[network.ends, network.ends[:, ::-1]].T
    linked = np.bincount(near[network.forwards[far]], minlength=network.size) > 0
    reasons |= dict.fromkeys(np.flatnonzero(network.demand & ~linked), NO_LINK)
    return {int(node): reason for node, reason in sorted(reasons.items())}


def _starved(network: Network) -> Bools:
    """Nodes with no route, within the hop limit, that is wide enough for their own demand."""
    tail, head, link = network.arcs
    widest_mbps = np.where(network.pop, network.supply_mbps, -1.0)
    capacity_mbps = network.capacity_mbps[link]
    wanted = network.demand & (network.min_hops < np.inf)
    for _ in range(min(network.max_hops, network.size)):
        before = widest_mbps.copy()
        np.maximum.at(widest_mbps, head, np.minimum(before[tail], capacity_mbps))
        if (before == widest_mbps).all() or (widest_mbps >= network.demand_mbps)[wanted].all():
            break
    return np.asarray(widest_mbps * (1 + ROUNDING) < network.demand_mbps)


def on_some_route(network: Network) -> Bools:
    """Demands, and the nodes on a walk from fibre to a demand within the hop limit."""
    onward = network.hops_from(network.demand, network.arcs.head, network.arcs.tail)
    return np.asarray(network.demand | (network.min_hops + onward <= network.max_hops))


def undominated(network: Network) -> Bools:
    """Drop each relay whose neighbours are all those of another relay that costs no more.

    This holds where links are free and nothing limits what one relay can take on.
    """
    linked = network.matrix(*np.r_[network.ends, network.ends[:, ::-1]].T)
    # A gNB is there anyway, so as a relay it is free.
    costs = np.where(network.demand, 0.0, network.node_cost)
    relays = network.forwards & ~network.pop
    return _undominated(linked.indptr, linked.indices, relays, relays & ~network.demand, costs)


@kernel
def _undominated(starts: Ints, others: Ints, relays: Bools, spare: Bools, costs: Floats) -> Bools:
    kept, seen_by = np.ones(len(costs), np.bool_), np.full(len(costs), -1)
    dropping = True
    while dropping:
        dropping = False
        for better in range(len(costs)):
            if not relays[better] or not kept[better]:
                continue
            seen_by[better] = better
            for slot in range(starts[better], starts[better + 1]):
                seen_by[others[slot]] = better
            for worse in others[starts[better] : starts[better + 1]]:
                if spare[worse] and kept[worse] and costs[worse] >= costs[better]:
                    slot, end = starts[worse], starts[worse + 1]
                    while slot < end and (
                        seen_by[others[slot]] == better or not kept[others[slot]]
                    ):
                        slot += 1
                    if slot == end:
                        kept[worse], dropping = False, True
    return kept
