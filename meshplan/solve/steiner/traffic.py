"""Cuts that know about capacity: what parts some demands from the fibre must carry their sum.

They come from one maximum flow to all demands at once, with each node split into an entry 2v and
an exit 2v + 1.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.solve.rounding import ROUNDING
from meshplan.solve.steiner.network import Network
from meshplan.solve.steiner.separator import FREE, VIOLATION, Cut

_UNITS = 10**7  # The whole demand, in the integers that the maximum flow takes.
_MOST_REGIONS = 20


class Traffic:
    """Rates are shares of the whole demand."""

    def __init__(
        self, network: Network, site_column: Ints, arc_column: Ints, served: Bools
    ) -> None:
        tail, head, link = network.arcs
        total_mbps = network.demand_mbps[served].sum()

        def usable(mbps: Floats) -> Floats:
            return np.asarray(np.minimum(network.usable_mbps(mbps) / total_mbps, 1))

        self._demand = network.demand_mbps * served / total_mbps
        carried = usable(network.capacity_mbps[link])
        carried = np.where(network.forwards[head], carried, np.minimum(carried, self._demand[head]))
        widest_in, widest_out = np.zeros((2, network.size))
        np.maximum.at(widest_in, head, carried)
        np.maximum.at(widest_out, tail, carried)
        supplied = np.minimum(usable(network.supply_mbps), network.max_links * widest_out)
        through = np.where(network.pop, supplied, widest_in)

        nodes, pops = np.arange(network.size), np.flatnonzero(network.pop)
        self._root, self._sink = 2 * network.size, 2 * network.size + 1
        self._tail = np.r_[2 * tail + 1, 2 * nodes, np.full(len(pops), self._root)]
        self._head = np.r_[2 * head, 2 * nodes + 1, 2 * pops]
        self._rate = np.r_[carried, through, through[pops]]
        # An edge carries nothing unless every one of these columns is built.
        own = np.r_[site_column, site_column[pops]]
        self._columns = np.array(
            [np.r_[c, own] for c in (site_column[head], site_column[tail], arc_column)]
        )
        self._most = np.ones(max(site_column.max(), arc_column.max()) + 2)
        self._most[site_column] = through
        self._most[FREE] = np.inf

    def cuts(self, values: Floats) -> Iterator[Cut]:
        padded = np.r_[values.clip(0, 1), 1 + ROUNDING]
        scarcest = padded[self._columns].argmin(axis=0)
        column = self._columns[scarcest, np.arange(len(scarcest))]
        room = np.ceil(_UNITS * self._rate * padded[column])
        open_, served = room > 0, np.flatnonzero(self._demand)
        tail = np.r_[self._tail[open_], 2 * served + 1]
        head = np.r_[self._head[open_], np.full(len(served), self._sink)]
        graph = self._matrix(
            tail, head, np.r_[room[open_], np.floor(_UNITS * self._demand[served])]
        )
        flow = csgraph.maximum_flow(graph, self._root, self._sink).flow
        left = sparse.csr_array((graph - flow) > 0)
        for beyond in (self._reached(left.T, self._sink), ~self._reached(left, self._root)):
            beyond[self._sink] = False
            # Regions that are short of capacity on their own give tighter cuts than their union.
            inner = open_ & beyond[self._tail] & beyond[self._head]
            joined = self._matrix(self._tail[inner], self._head[inner], np.ones(inner.sum()))
            region = csgraph.connected_components(joined, directed=False)[1]
            short = np.unique(region[2 * served + 1][beyond[2 * served + 1]])[:_MOST_REGIONS]
            for members in (beyond, *(region == number for number in short if len(short) > 1)):
                yield from self._cuts_around(members, column, padded)

    def _cuts_around(self, members: Bools, column: Ints, padded: Floats) -> Iterator[Cut]:
        crossing = members[self._head] & ~members[self._tail]
        rates = np.bincount(column[crossing] % len(padded), self._rate[crossing], len(padded))
        need = self._demand[members[1 : self._root : 2]].sum() - rates[FREE]
        columns = np.flatnonzero(rates[:FREE])
        if need < 1e-6 or not len(columns):
            return
        rates = np.minimum(np.minimum(rates, self._most)[columns], need)
        # Sites come whole: counted in loads of the usual site, both sides round up.
        load = np.median(rates[rates >= rates[rates < need].max(initial=0) / 2]) or need
        loads = int(np.ceil(need / load - 1e-6))
        rounded = np.minimum(np.ceil(rates / load - 1e-12), loads)
        for cut in (Cut(columns, rates / need * (1 + 1e-9), 1), Cut(columns, rounded, loads)):
            if cut.weights @ padded[columns] < cut.need - VIOLATION:
                yield cut

    def _matrix(self, tail: Ints, head: Ints, entries: Floats) -> sparse.csr_array:
        ends, size = (tail.astype(np.int32), head.astype(np.int32)), self._sink + 1
        return sparse.csr_array((entries.astype(np.int32), ends), (size, size))

    def _reached(self, graph: sparse.sparray, start: int) -> Bools:
        reached = np.zeros(self._sink + 1, np.bool_)
        reached[csgraph.breadth_first_order(graph, start, return_predecessors=False)] = True
        return reached
