"""The whole tree problem as a mixed-integer program, with flows on arcs away from the fibre.

    x  a node is built          y  an arc is its head's link to its parent
    f  the traffic on an arc    g  the demands behind an arc      h  a node's hops

Each node that is built has one parent, which is built too. Flows balance and fit their links.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.solve.milp import Program
from meshplan.solve.steiner.cuts import Cuts
from meshplan.solve.steiner.design import Design
from meshplan.solve.steiner.moves import FIBRE, UNUSED, Graph, surviving
from meshplan.solve.steiner.network import NO_LIMIT, Network

_FAINT = 1e-4  # A demand below this share of the total could hide in a solver's tolerances.

Blocks = dict[str, sparse.sparray]


@dataclass(frozen=True)
class FlowModel:
    """Attributes:
    arcs: those of the network's arcs that may be used.
    required: the demands that must be served.
    reward: for serving each of the others; with none, they may not be served.
    """

    network: Network
    graph: Graph
    arcs: Ints
    required: Bools
    reward: float = 0.0

    @property
    def unit(self) -> float:
        """The cost that the program calls 1."""
        return self.graph.usual_cost

    def _flows(self) -> dict[str, tuple[Floats, Floats, Floats]]:
        """By name: what each node takes, what each link carries and what each node supplies."""
        network, flows = self.network, {}
        total_mbps = network.demand_mbps.sum()
        if network.capacity_can_bind and total_mbps:
            carried = network.usable_mbps(network.capacity_mbps) / total_mbps
            supplied = network.usable_mbps(network.supply_mbps) / total_mbps
            flows["f"] = network.demand_mbps / total_mbps, carried, supplied
        if not flows or network.demand_mbps[network.demand].min() < _FAINT * total_mbps:
            taken = network.demand / network.demand.sum()
            flows["g"] = taken, np.ones(len(network.ends)), np.ones(network.size)
        return flows

    def program(self, cuts: Cuts | None) -> Program:
        network, count, arcs = self.network, self.network.size, np.arange(len(self.arcs))
        tail, head, link = (part[self.arcs] for part in network.arcs)
        out, into = (
            sparse.csr_array((np.ones(len(arcs)), (end, arcs)), (count, len(arcs)))
            for end in (tail, head)
        )
        widths = {"x": count, "y": len(arcs)} | dict.fromkeys(self._flows(), len(arcs))
        upper = [~network.demand | self.required | bool(self.reward), np.ones(len(arcs))]
        each_node, each_arc = _diagonal(np.ones(count)), _diagonal(np.ones(len(arcs)))
        fed = ~network.pop
        rows: list[tuple[Blocks, float | Floats, float]] = [
            ({"x": -each_node[fed], "y": into[fed]}, 0, 0),
            ({"x": -out.T, "y": each_arc}, -np.inf, 0),
            ({"x": each_node[self.required]}, 1, 1),
            ({"x": -each_node[~network.demand], "y": out[~network.demand]}, 0, np.inf),
        ]
        for name, (taken, carried, supplied) in self._flows().items():
            most = np.minimum(carried[link], np.where(network.forwards, 1, taken)[head])
            rows += [
                ({"x": -_diagonal(taken)[fed], name: (into - out)[fed]}, 0, 0),
                ({"x": -_diagonal(supplied)[~fed], name: out[~fed]}, -np.inf, 0),
                ({"y": -_diagonal(most), name: each_arc}, -np.inf, 0),
            ]
            upper.append(most)
        if network.max_links < NO_LIMIT:
            rows.append(({"x": -network.max_links * each_node, "y": into + out}, -np.inf, 0))
        if (hops := network.max_hops) < count:
            rows.append(({"y": -(hops + 1) * each_arc, "h": (into - out).T}, -hops, np.inf))
            widths["h"] = count
            upper.append(hops * fed)
        if cuts is not None:
            padded = sparse.hstack([cuts.rows, sparse.csr_array((len(cuts.low), 1))], format="csc")
            blocks = {"x": padded[:, cuts.site_column], "y": padded[:, cuts.arc_column[self.arcs]]}
            rows.append((blocks, cuts.low, np.inf))

        grid, low, high = [], [], []
        for blocks, least, greatest in rows:
            height = next(iter(blocks.values())).shape[0]
            grid.append([blocks.get(k, sparse.csr_array((height, n))) for k, n in widths.items()])
            low.append(np.broadcast_to(least, height))
            high.append(np.full(height, greatest))
        costs = np.zeros(sum(widths.values()))
        costs[:count] = network.node_cost - self.reward * (network.demand & ~self.required)
        costs[count:][: len(arcs)] = network.link_cost[link]
        matrix = sparse.block_array(grid, format="csr")
        matrix.eliminate_zeros()
        integer = np.arange(len(costs)) < count + len(arcs)
        limits = [np.concatenate(part, dtype=float) for part in (low, high, upper)]
        return Program(costs / self.unit, matrix, limits[0], limits[1], limits[2], integer)

    def values_of(self, design: Design) -> Floats:
        network, tree = self.network, design.tree
        used, head = arcs_of(network, self.graph, design)[self.arcs], network.arcs.head[self.arcs]
        parts: list[NDArray[Any]] = [design.sites, used]
        for taken, _, _ in self._flows().values():
            graph, nothing = self.graph._replace(demand_mbps=taken), np.zeros(network.size, bool)
            parts.append(used * surviving(graph, tree.parent, nothing).load_mbps[head])
        if network.max_hops < network.size:
            parts.append(tree.hops)
        return np.concatenate(parts, dtype=float)

    def parent_from(self, values: Floats) -> Ints | None:
        """The tree in a solver's answer, or None if its tolerances let it break a limit."""
        network, graph = self.network, self.graph
        chosen = self.arcs[values[network.size :][: len(self.arcs)] > 0.5]
        tail, head, link = (part[chosen] for part in network.arcs)
        owner = np.repeat(np.arange(network.size), np.diff(graph.starts))
        parent_link = np.full(network.size, -1)
        parent_link[head] = link
        slots = np.flatnonzero(parent_link[owner] == graph.link)
        parent = np.where(network.pop, FIBRE, UNUSED)
        parent[owner[slots]] = slots
        parent[network.hops_from(network.pop, tail, head) > network.max_hops] = UNUSED
        load_mbps = surviving(graph, parent, np.zeros(network.size, np.bool_)).load_mbps
        limit_mbps = np.where(parent >= 0, graph.capacity_mbps[parent.clip(0)], graph.supply_mbps)
        return parent if (load_mbps <= limit_mbps).all() else None


def arcs_of(network: Network, graph: Graph, design: Design) -> Bools:
    """Which of the network's arcs a design pays for."""
    _, head, link = network.arcs
    if network.redundant:
        return np.isin(link, design.links)
    slot = design.tree.parent[head]
    return np.asarray((slot >= 0) & (graph.link[slot.clip(0)] == link))


def _diagonal(values: Floats) -> sparse.csr_array:
    return sparse.diags_array(values, format="csr", dtype=float)
