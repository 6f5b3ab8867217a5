"""Finding the cuts that a choice of sites and links, whole or fractional, leaves too narrow.

Node v is split into an entry 2v and an exit 2v + 1, so that a site is an edge like any link. A
root feeds every fibre point.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from meshplan.arrays import Floats, Ints
from meshplan.compute import kernel
from meshplan.solve.clock import Clock
from meshplan.solve.network import Network

FREE = -1  # The column of a site or link that has no variable, and is always there.
_VIOLATION = 1e-3
_NESTED_CUTS = 3


class Cut(NamedTuple):
    """weights · x[columns] ≥ need."""

    columns: Ints
    weights: Floats
    need: int


class _Split(NamedTuple):
    """Edges by the vertex that they enter. Each has a twin the other way, for the residual.

    Attributes:
        width: how many routes an edge can stand for once built; 0 for a twin.
        lead: the fewest hops from the fibre to an edge's head, along it.
    """

    starts: Ints
    tail: Ints
    twin: Ints
    column: Ints
    width: Floats
    lead: Floats


class Separator:
    def __init__(self, network: Network, site_column: Ints, arc_column: Ints) -> None:
        self._network, self._site_column, self._arc_column = network, site_column, arc_column
        tail, head, _ = network.arcs
        nodes, pops = np.flatnonzero(network.forwards), np.flatnonzero(network.pop)
        root, hops = 2 * network.size, network.min_hops
        tails = np.r_[2 * tail + 1, 2 * nodes, np.full(len(pops), root)]
        heads = np.r_[2 * head, 2 * nodes + 1, 2 * pops]
        column = np.r_[arc_column, site_column[nodes], np.full(len(pops), FREE)]
        # Fibre points do not fail, so a link straight from one is as good as two routes.
        width = 1.0 + np.r_[network.pop[tail] & network.demand[head], network.pop[nodes], pops >= 0]
        width[column == FREE] = 2
        lead = np.r_[hops[tail] + 1, hops[nodes], hops[pops]]
        order = np.argsort(np.r_[heads, tails], kind="stable")
        place = np.empty(len(order), np.int32)
        place[order] = np.arange(len(order))
        self._split = _Split(
            np.r_[0, np.cumsum(np.bincount(np.r_[heads, tails], minlength=root + 1))],
            np.r_[tails, heads][order].astype(np.int32),
            place[(order + len(tails)) % len(order)],
            np.r_[column, column][order].astype(np.int32),
            np.r_[width, 0 * width][order],
            np.r_[lead, lead][order],
        )

    @cached_property
    def _latest(self) -> dict[int, Floats]:
        """For each demand: the most hops from the fibre at which each node can still feed it."""
        network, demands = self._network, np.flatnonzero(self._network.demand)
        if network.max_hops >= network.size:
            return dict.fromkeys(demands.tolist(), np.full(network.size, np.inf))
        backward = network.matrix(network.arcs.head, network.arcs.tail)
        onward = csgraph.dijkstra(backward, indices=demands, unweighted=True)
        return dict(zip(demands.tolist(), network.max_hops - onward, strict=True))

    def narrow_cuts(self, values: Floats, routes: Ints, clock: Clock) -> Iterator[Cut]:
        split = self._split
        built = np.r_[values, 2.0][split.column]
        room = {need: built * np.minimum(split.width, need) for need in set(routes) - {0}}
        for demand in np.flatnonzero(routes).tolist():
            if not clock.allows_more():
                return
            need = int(routes[demand])
            for edges in _cuts(split, room[need], self._latest[demand], 2 * demand, float(need)):
                columns, place = np.unique(split.column[edges], return_inverse=True)
                yield Cut(columns, np.minimum(np.bincount(place, split.width[edges]), need), need)

    def routes_possible(self) -> Ints:
        """For each demand, 2 if no one relay lies on all of its routes, else 1. For others, 0."""
        split, routes = self._split, self._network.demand.astype(np.int64)
        for demand in np.flatnonzero(routes).tolist():
            routes[demand] += not _cuts(split, split.width, self._latest[demand], 2 * demand, 2.0)
        return routes

    def hop_cuts(self, values: Floats, routes: Ints, clock: Clock) -> Iterator[Cut]:
        """Where what is built is too many hops long, a short route has a first part that is not."""
        network, (tail, head, _) = self._network, self._network.arcs
        if network.max_hops >= network.size:
            return
        for least in (1e-6, 0.3):
            built = np.r_[values > least, True]
            site, arc = built[self._site_column], built[self._arc_column]
            onward = arc & site[tail]
            hops = network.hops_from(network.pop, tail[onward], head[onward])
            sites, arcs = np.flatnonzero(~site), np.flatnonzero(~arc & site[tail])
            for demand in np.flatnonzero((routes > 0) & (hops > network.max_hops)).tolist():
                if not clock.allows_more():
                    return
                latest = self._latest[demand]
                columns = np.union1d(
                    self._site_column[sites[hops[sites] <= latest[sites]]],
                    self._arc_column[arcs[hops[tail[arcs]] < latest[head[arcs]]]],
                )
                if values[columns].sum() < 1 - _VIOLATION:
                    yield Cut(columns, np.ones(len(columns)), 1)


@kernel
def _cuts(split: _Split, given: Floats, latest: Floats, sink: int, need: float) -> list[Ints]:
    """Sets of edges with too little room between the root and the sink, nearest the sink first.

    Each cut found is then widened, so that the next lies beyond it.
    """
    starts, tail, twin, width = split.starts, split.tail, split.twin, split.width
    root, room = len(starts) - 2, given.copy()
    visit, onward = np.zeros(root + 1, np.int64), np.empty(root + 1, np.int64)
    queue, edges = np.empty(root + 1, np.int64), np.empty(len(tail) // 2, np.int64)
    found: list[Ints] = [edges[:0].copy()]
    found.pop()
    flow, search = 0.0, 0
    while flow < need - _VIOLATION and len(found) < _NESTED_CUTS:
        search += 1
        visit[sink], queue[0], done, reached = search, sink, 0, 1
        while done < reached and visit[root] != search:
            vertex, done = queue[done], done + 1
            for edge in range(starts[vertex], starts[vertex + 1]):
                if room[edge] > 1e-9 and visit[tail[edge]] != search:
                    if width[edge] and split.lead[edge] > latest[vertex // 2]:
                        continue
                    visit[tail[edge]], onward[tail[edge]] = search, edge
                    queue[reached], reached = tail[edge], reached + 1
        if visit[root] == search:
            more, vertex = need, root
            while vertex != sink:
                more, vertex = min(more, room[onward[vertex]]), tail[twin[onward[vertex]]]
            flow, vertex = flow + more, root
            while vertex != sink:
                room[onward[vertex]] -= more
                room[twin[onward[vertex]]] += more
                vertex = tail[twin[onward[vertex]]]
            continue
        # Only edges that the root can get to without crossing the cut need be in it.
        visit[root], queue[0], done, reached, size = -search, root, 0, 1, 0
        while done < reached:
            vertex, done = queue[done], done + 1
            for back in range(starts[vertex], starts[vertex + 1]):
                head = tail[back]
                if width[back] or visit[head] == -search or split.lead[back] > latest[head // 2]:
                    continue
                if visit[head] == search:
                    edges[size], size = twin[back], size + 1
                    room[twin[back]] = 2 * need
                else:
                    visit[head], queue[reached], reached = -search, head, reached + 1
        found.append(edges[:size].copy())
    return found
