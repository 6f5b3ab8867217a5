"""Finding the cuts that a choice of sites and links, whole or fractional, leaves too narrow.

Node v is split into an entry 2v and an exit 2v + 1, so that a site is an edge like any link. A
root feeds every fibre point.
"""

import heapq
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.effort import Clock
from meshplan.solve.steiner.network import Network

FREE = -1  # The column of a site or link that has no variable, and is always there.
VIOLATION = 1e-3
_NESTED_CUTS = 3
_WIDE_CUT = 150  # Edges. The cuts beyond one this wide are slow to find, and seldom bind.


class Cut(NamedTuple):
    """weights · x[columns] ≥ need."""

    columns: Ints
    weights: Floats
    need: int


class _Split(NamedTuple):
    """Edges by the vertex that they enter, then by lead. Last come the twins, for the residual.

    Attributes:
        width: how many routes an edge can stand for once built; 0 for a twin.
        lead: the fewest hops from the fibre to an edge's head, along it.
        outward: the vertices, by their hops from the fibre.
        first_tail, first_lead: of each vertex's first edge, side by side so that they stay cached.
    """

    starts: Ints
    tail: Ints
    twin: Ints
    column: Ints
    width: Floats
    lead: Floats
    outward: Ints
    first_tail: Ints
    first_lead: Floats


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
        rank = np.r_[np.minimum(lead, root), np.full(len(lead), root + 1)].astype(np.int64)
        order = np.argsort(np.r_[heads, tails] * (root + 2) + rank, kind="stable")
        place = np.empty(len(order), np.int64)
        place[order] = np.arange(len(order))
        starts = np.r_[0, np.cumsum(np.bincount(np.r_[heads, tails], minlength=root + 1))]
        entered = np.flatnonzero(np.bincount(heads))
        first_tail, first_lead = np.arange(root + 1), np.zeros(root + 1)
        first = order[starts[entered]]
        first_tail[entered], first_lead[entered] = tails[first], lead[first]
        self._split = _Split(
            starts,
            np.r_[tails, heads][order].astype(np.int64),
            place[(order + len(tails)) % len(order)],
            np.r_[column, column][order].astype(np.int32),
            np.r_[width, 0 * width][order],
            np.r_[lead, lead][order],
            np.argsort(hops.repeat(2), kind="stable"),
            first_tail,
            first_lead,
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
            for edges in self._narrow(demand, room[need], need, _NESTED_CUTS):
                yield self._as_cut(edges, need)

    def ascent_cuts(self, costs: Floats, routes: Ints, clock: Clock) -> Iterator[Cut]:
        """The cuts of Wong's dual ascent, which alone give a good bound where links cost.

        The demand with the smallest cut around it pays off that cut's cheapest edge, and as much
        of each other edge, until paid edges reach the fibre.
        """
        unpaid = np.r_[costs, 0.0][self._split.column] * (self._split.width > 0)
        room = self._split.width * (unpaid == 0)
        waiting = [(0, demand) for demand in np.flatnonzero(routes).tolist()]
        while waiting and clock.allows_more():
            demand = heapq.heappop(waiting)[1]
            for edges in self._narrow(demand, room, 1, 1):
                if not len(edges):
                    break
                if not waiting or len(edges) <= 1.25 * waiting[0][0]:
                    unpaid[edges] -= unpaid[edges].min()
                    room[edges[unpaid[edges] <= 0]] = 1
                    yield self._as_cut(edges, int(routes[demand]))
                heapq.heappush(waiting, (len(edges), demand))

    def _narrow(self, demand: int, room: Floats, need: int, most: int) -> list[Ints]:
        return _cuts(self._split, room, self._latest[demand], 2 * demand, float(need), most)

    def _as_cut(self, edges: Ints, need: int) -> Cut:
        columns, place = np.unique(self._split.column[edges], return_inverse=True)
        return Cut(columns, np.minimum(np.bincount(place, self._split.width[edges]), need), need)

    def routes_possible(self) -> Ints:
        """For each demand, 2 if no one relay lies on all of its routes, else 1. For others, 0."""
        split, routes = self._split, self._network.demand.astype(np.int64)
        room = split.width.copy()
        for demand in np.flatnonzero(routes).tolist():
            routes[demand] += not self._narrow(demand, room, 2, 1)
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
                if values[columns].sum() < 1 - VIOLATION:
                    yield Cut(columns, np.ones(len(columns)), 1)


@kernel
def _cuts(
    split: _Split, room: Floats, latest: Floats, sink: int, need: float, most: int
) -> list[Ints]:
    """Sets of edges with too little room between the root and the sink, nearest the sink first.

    Each cut found is then widened, so that the next lies beyond it. `room` is left as it was.
    """
    starts, tail, twin, width, lead = split.starts, split.tail, split.twin, split.width, split.lead
    root, first_tail, first_lead = len(starts) - 2, split.first_tail, split.first_lead
    visit, onward = np.zeros(root + 1, np.int64), np.empty(root + 1, np.int64)
    queue, earlier_room = np.empty(root + 1, np.int64), [(0, room[0])]
    found: list[Ints] = [queue[:0]]
    found.pop()
    carries = np.zeros(root + 1, np.bool_)
    flow, search = 0.0, 0
    while flow < need - VIOLATION and len(found) < most:
        search += 1
        visit[sink], queue[0], done, reached = search, sink, 0, 1
        while done < reached and visit[root] != search:
            vertex, done = queue[done], done + 1
            for edge in range(starts[vertex], starts[vertex + 1]):
                if not width[edge] and not carries[vertex]:
                    break  # Twins have room only where there is flow.
                if room[edge] > 1e-9 and visit[tail[edge]] != search:
                    if width[edge] and lead[edge] > latest[vertex // 2]:
                        continue
                    visit[tail[edge]], onward[tail[edge]] = search, edge
                    queue[reached], reached = tail[edge], reached + 1
        if visit[root] == search:
            more, vertex = need, root
            while vertex != sink:
                more, vertex = min(more, room[onward[vertex]]), tail[twin[onward[vertex]]]
            flow, vertex = flow + more, root
            while vertex != sink:
                for edge, change in ((onward[vertex], -more), (twin[onward[vertex]], more)):
                    earlier_room.append((edge, room[edge]))
                    room[edge] += change
                carries[vertex] = True
                vertex = tail[twin[onward[vertex]]]
            continue

        # Only edges that the root can get to without crossing the cut need be in it. Taken in
        # order of hops, most vertices are shown to be such by their first edge.
        visit[root], spreading = -search, True
        while spreading:
            spreading = False
            for vertex in split.outward:
                if abs(visit[vertex]) == search:
                    continue
                if (
                    visit[first_tail[vertex]] == -search
                    and first_lead[vertex] <= latest[vertex // 2]
                ):
                    visit[vertex], spreading = -search, True
                    continue
                for edge in range(starts[vertex], starts[vertex + 1]):
                    if not width[edge] or lead[edge] > latest[vertex // 2]:
                        break
                    if visit[tail[edge]] == -search:
                        visit[vertex], spreading = -search, True
                        break
        before = len(earlier_room)
        for vertex in queue[:reached]:
            for edge in range(starts[vertex], starts[vertex + 1]):
                if not width[edge] or lead[edge] > latest[vertex // 2]:
                    break
                if visit[tail[edge]] == -search:
                    earlier_room.append((edge, room[edge]))
                    room[edge] = 2 * need
        edges = np.empty(len(earlier_room) - before, np.int64)
        for place in range(len(edges)):
            edges[place] = earlier_room[before + place][0]
        found.append(edges)
        if len(edges) > _WIDE_CUT:
            break
    while earlier_room:
        edge, earlier = earlier_room.pop()
        room[edge] = earlier
    return found
