"""A bound on a network's cost, from cuts.

Every set of sites and links that parts a demand from the fibre must have one member built, or two
if the demand is to survive a relay's failure. Only what costs something gets a variable, so where
links are free the program has one column for each site and stays small.
"""

import math

import highspy
import numpy as np
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.solve.effort import Clock
from meshplan.solve.milp import Program
from meshplan.solve.steiner.network import NO_LIMIT, Network
from meshplan.solve.steiner.separator import FREE, VIOLATION, Cut, Separator
from meshplan.solve.steiner.traffic import Traffic

_IDLE_ROUNDS = 8  # A cut that has been slack for longer is dropped.


class Cuts:
    """Attributes:
    site_column, arc_column: each node's and each of the network's arcs' variable, or −1.
    values: the last solution of the linear program.
    bound: no plan that gives each demand its `routes` costs less.
    """

    def __init__(self, network: Network, routes: Ints) -> None:
        self._network, self._routes = network, routes
        self._choose_columns()
        self._separator = Separator(network, self.site_column, self.arc_column)
        self._traffic, self._ascended = None, False
        if network.capacity_can_bind and network.demand_mbps[routes > 0].any():
            self._traffic = Traffic(network, self.site_column, self.arc_column, routes > 0)
        self._sites_first = bool(self.arc_column.max(initial=FREE) >= 0)
        self.values: Floats = np.zeros(len(self.costs))
        self._most_values = self.values
        self.bound = self._fixed_cost + float(network.node_cost[network.pop].min())
        self._proof = self._fixed_cost, self.costs
        self._highs = highspy.Highs()
        for name, value in {"output_flag": False, "presolve": "off"}.items():
            self._highs.setOptionValue(name, value)
        count = len(self.costs)
        self._unit = float(np.median(self.costs[self.costs > 0])) if self.costs.any() else 1.0
        self._highs.addVars(count, np.zeros(count), np.ones(count))
        self._highs.changeColsCost(count, np.arange(count), self.costs / self._unit)
        self.rows, self.low = sparse.csr_array((0, count)), np.zeros(0)
        self._idle: Ints = np.zeros(0, np.int64)
        nodes = np.flatnonzero(self.site_column >= 0)
        entries = np.ones(len(nodes)), (nodes, self.site_column[nodes])
        sites = sparse.csr_array(entries, (network.size, count))
        self._ties = self._tie_rows(sites)
        self._add(*self._counting_rows(sites))
        self._lasting = len(self.low)

    def _choose_columns(self) -> None:
        network, (_, head, link) = self._network, self._network.arcs
        node_cost, arc_cost = network.node_cost, network.link_cost[link]
        if not network.redundant:
            # Where every way into a node costs the same, that is part of the node's own cost.
            least, most = np.full(network.size, np.inf), np.zeros(network.size)
            np.minimum.at(least, head, arc_cost)
            np.maximum.at(most, head, arc_cost)
            alike = most * (least == most)
            node_cost, arc_cost = node_cost + alike, arc_cost - alike[head]
        self._fixed_cost = float(node_cost[self._routes > 0].sum())
        sites = (~network.demand & (node_cost > 0)) | network.pop
        if network.redundant:
            sites = network.forwards
        self.site_column: Ints = np.where(sites, np.cumsum(sites) - 1, FREE)
        # A tree uses a link one way, but routes round a failure may share it in both.
        key, priced = link if network.redundant else np.arange(len(link)), arc_cost > 0
        _, first, place = np.unique(key[priced], return_index=True, return_inverse=True)
        self.arc_column: Ints = np.full(len(link), FREE)
        self.arc_column[priced] = sites.sum() + place
        self.costs: Floats = np.r_[(node_cost * ~network.demand)[sites], arc_cost[priced][first]]

    def _counting_rows(self, to_columns: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
        """One parent to a node, enough capacity at the fibre, and enough radios in all."""
        network, (tail, head, link) = self._network, self._network.arcs
        count, served, most = len(self.costs), self._routes > 0, network.max_links
        rows = [sparse.csr_array((0, count))]
        low: list[Floats] = [np.zeros(0)]
        if (priced := self.arc_column >= 0).any() and not network.redundant:
            entries = np.ones(priced.sum()), (head[priced], self.arc_column[priced])
            parents = sparse.csr_array(entries, to_columns.shape)
            fed, has_column = np.unique(head[priced]), self.site_column >= 0
            paying = np.setdiff1d(fed[(has_column | served)[fed]], head[~priced])
            rows += [(to_columns - parents)[fed], (parents - to_columns)[paying]]
            low += [has_column[fed] - 1.0, 1.0 * served[paying]]
        if network.capacity_can_bind and (total_mbps := network.demand_mbps[served].sum()):
            capacity_mbps = np.minimum(network.capacity_mbps[link], total_mbps)
            widest_mbps = np.zeros(network.size)
            np.maximum.at(widest_mbps, tail, capacity_mbps)
            out_mbps = np.minimum(
                np.bincount(tail, capacity_mbps, network.size), most * widest_mbps
            )
            share = np.minimum(np.minimum(out_mbps, network.supply_mbps) / total_mbps, 1)
            share *= network.pop * (1 + 1e-9)
            fewest = np.searchsorted(np.cumsum(np.sort(share)[::-1]), 1) + 1.0
            rows.append(sparse.csr_array(np.array([share, network.pop])) @ to_columns)
            low.append(np.array([1.0, min(fewest, network.pop.sum())]))
        if 2 <= most < NO_LIMIT:
            # A relay takes one radio upstream and one of its own before it offers any.
            spare = np.where(network.pop, most, (most - 2) * ~network.demand)
            given = spare[self.site_column < 0].sum() + (most - 1) * network.forwards[served].sum()
            rows.append(sparse.csr_array(spare[None].astype(float)) @ to_columns)
            low.append(np.array([float(served.sum() - given)]))
        return sparse.vstack(rows, format="csr"), np.concatenate(low)

    def separate(self, values: Floats, clock: Clock) -> int:
        """Add cuts that these values violate. Returns their number."""
        if not len(self.costs):
            return 0
        values, routes = np.maximum(values, 0), self._routes
        is_link = np.arange(len(values)) > self.site_column.max()
        cuts: list[Cut] = []
        if not self._ascended:
            cuts = list(self._separator.ascent_cuts(self.costs, routes, clock))
            self._ascended = True
        elif self._sites_first:  # Cuts of sites alone are far shorter than cuts of links.
            cuts = list(self._separator.narrow_cuts(np.where(is_link, 2.0, values), routes, clock))
            self._sites_first = bool(cuts)
        cuts = cuts or list(self._separator.narrow_cuts(values, routes, clock))
        cuts += self._separator.hop_cuts(values, routes, clock)
        if self._traffic and clock.allows_more():
            cuts += self._traffic.cuts(values)
        cuts = list({(c.columns.tobytes(), c.weights.tobytes(), c.need): c for c in cuts}.values())
        if cuts:
            columns, weights, needs = zip(*cuts, strict=True)
            starts = np.cumsum([0, *map(len, columns)])
            entries = np.concatenate(weights), np.concatenate(columns), starts
            self._add(sparse.csr_array(entries, (len(cuts), len(values))), np.array(needs, float))
        return len(cuts) + self._tie_links_to_sites(values)

    def _tie_links_to_sites(self, values: Floats) -> int:
        """Whichever way a link is used, it needs both of its sites."""
        broken = self._ties @ values < -VIOLATION
        self._add(self._ties[broken], np.zeros(broken.sum()))
        return int(broken.sum())

    def _tie_rows(self, sites: sparse.csr_array) -> sparse.csr_array:
        network, priced = self._network, self.arc_column >= 0
        links, row = np.unique(network.arcs.link[priced], return_inverse=True)
        entries = np.ones(len(row), np.bool_), (row, self.arc_column[priced])
        used = sparse.csr_array(entries, (len(links), len(self.costs))).astype(float)
        ends = network.ends[links].T
        rows = [(sites[end] - used)[self.site_column[end] >= 0] for end in ends]
        return sparse.vstack(rows, format="csr")

    def _add(self, rows: sparse.csr_array, low: Floats) -> None:
        high = np.full(len(low), math.inf)
        self._highs.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
        self.rows = sparse.vstack([self.rows, rows], format="csr")
        self.low, self._idle = np.r_[self.low, low], np.r_[self._idle, np.zeros(len(low), int)]

    def tighten(self, clock: Clock) -> bool:
        """One round of cuts. False if there were none to add, or no time."""
        # Cuts are of no use without time to price them.
        if not self.separate(self.values, Clock(0.7 * clock.left_s, clock)):
            return False
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + min(clock.left_s, 1e8))
        highs.run()
        solution = highs.getSolution()
        if solution.dual_valid:
            # Any prices on the rows give a bound, so this one does not rest on tolerances.
            prices = np.maximum(solution.row_dual, 0) * self._unit
            reduced = self.costs - self.rows.T @ prices
            bound = self._fixed_cost + prices @ self.low + np.minimum(reduced, 0).sum()
            if bound >= self.bound:
                self.bound, self._proof = float(bound), (float(bound), reduced)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            clock.allows_more()
            return False
        self.values = np.array(solution.col_value)
        self._most_values = np.maximum(0.9 * self._most_values, self.values)
        self._idle = (self._idle + 1) * (self.rows @ self.values > self.low + 1e-6)
        self._idle[: self._lasting] = 0
        if (stale := self._idle > _IDLE_ROUNDS).any():
            highs.deleteRows(stale.sum(), np.flatnonzero(stale))
            self.rows, self.low = self.rows[~stale], self.low[~stale]
            self._idle = self._idle[~stale]
        return True

    def affordable(self, cost: float) -> Bools:
        """The columns that can be in a plan that costs no more than this."""
        bound, reduced = self._proof
        return np.asarray(bound + np.maximum(reduced, 0) <= cost + 1e-7 * abs(cost))

    def promising(self, count: int) -> Bools:
        """Nodes: the free ones, and so many that were used lately or else are priced best."""
        sites = int(self.site_column.max()) + 1
        order = np.lexsort((self._proof[1][:sites], -self._most_values[:sites]))
        return np.isin(self.site_column, np.r_[order[:count], FREE])

    def by_node(self) -> sparse.csr_array:
        """Cuts × nodes: the rows, for a network that `hitting.suits`."""
        rows = self.rows
        nodes = np.flatnonzero(self.site_column >= 0)[rows.indices]
        return sparse.csr_array(
            (rows.data, nodes, rows.indptr), (rows.shape[0], self._network.size)
        )

    def in_network(self, values: Floats, free: float) -> tuple[Floats, Floats]:
        """Values of the columns as values of the nodes and arcs; `free` where there is none."""
        padded = np.r_[values, free]
        return padded[self.site_column], padded[self.arc_column]

    def in_columns(self, sites: Bools, arcs: Bools) -> Floats:
        padded = np.zeros(len(self.costs) + 1)
        padded[self.site_column[sites]] = padded[self.arc_column[arcs]] = 1
        return padded[:-1]

    def program(self, columns: Bools) -> tuple[Program, float, float]:
        """The cuts so far in whole numbers, and the unit and offset that make its value a cost."""
        count, high = int(columns.sum()), np.full(len(self.low), math.inf)
        rows, costs = self.rows[:, columns], self.costs[columns] / self._unit
        program = Program(costs, rows, self.low, high, np.ones(count), np.ones(count, np.bool_))
        return program, self._unit, self._fixed_cost
