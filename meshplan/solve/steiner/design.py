"""A network as it would be built, and the standby sites and links that let it survive failures."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.solve.steiner import moves
from meshplan.solve.steiner.moves import BUILT, NEW, PAID, UNUSED, Graph, Offer, Tree
from meshplan.solve.steiner.network import Network

_STANDBY_LINK_HOPS = 5.0  # In ranking designs of one cost, a standby link is as bad as this many.
_REROUTINGS = 3


@dataclass(frozen=True)
class Design:
    """Attributes:
    tree: the routes in use while nothing has failed.
    sites, links: all that is built, standby included.
    routes: for each node, 1 if it is a demand that is served, and 2 if it also survives.
    fallbacks: by relay, the tree that takes over when it fails.
    """

    tree: Tree
    sites: Bools
    links: Ints
    routes: Ints
    cost: float
    detours: float
    fallbacks: dict[int, Ints] = field(default_factory=dict)

    @property
    def faults(self) -> int:
        """Lower is better. One more demand served outweighs any number that survive."""
        return -int(np.sum(self.routes > 0) * (len(self.routes) + 1) + np.sum(self.routes > 1))

    def beats(self, other: "Design") -> bool:
        mine, theirs = (moves.Appraisal(d.faults, d.cost, d.detours) for d in (self, other))
        return moves.is_better(mine, theirs)


def plain_design(graph: Graph, parent: Ints) -> Design:
    tree = moves.surviving(graph, parent, np.zeros(len(parent), np.bool_))
    _, cost, detours = moves.appraise(graph, tree)
    sites, links = tree.parent != UNUSED, graph.link[tree.parent[tree.parent >= 0]]
    return Design(tree, sites, links, (sites & graph.demand).astype(np.int64), cost, detours)


def guarded_design(
    network: Network,
    graph: Graph,
    plain: Design,
    guarded: Bools,
    price: Floats,
    paid_links: Ints,
    rng: Generator,
) -> Design:
    """Fail each relay in turn, and build what it takes to reconnect the `guarded` demands."""
    parent, routes = plain.tree.parent, plain.routes * (1 + guarded)
    links = np.zeros(len(network.ends), np.int8)
    links[paid_links], links[plain.links] = PAID, BUILT
    price = np.where(plain.sites, 0.0, np.where(graph.demand, np.inf, price))
    radios = moves.radios_of(graph, parent)
    offer = Offer(price, links, radios, graph.usual_cost * 1e-4, True)
    fallbacks = {}
    for relay in rng.permutation(np.flatnonzero((radios > 1) & ~graph.pop)).tolist():
        cut = np.zeros(network.size, np.bool_)
        cut[relay], price[relay] = True, np.inf
        tree, wanted = moves.surviving(graph, parent, cut), (routes > 1) & ~cut
        moves.reconnect(graph, tree, wanted & (tree.parent == UNUSED), offer, rng)
        routes[wanted & (tree.parent == UNUSED)] = 1
        fallbacks[relay], price[relay] = tree.parent, 0.0
    built, sites = np.flatnonzero(links == BUILT), radios > 0
    cost = float(network.node_cost[sites].sum() + network.link_cost[built].sum())
    detours = plain.detours + _STANDBY_LINK_HOPS * (len(built) - len(plain.links))
    return Design(plain.tree, sites, built, routes, cost, detours, fallbacks)


def losses_mbps(network: Network, graph: Graph, design: Design) -> tuple[Floats, Floats]:
    """For each node and each link, the demand that goes unserved when it alone fails."""
    parent = design.tree.parent
    fed = np.flatnonzero(parent >= 0)
    by_node, by_link = design.tree.load_mbps.copy(), np.zeros(len(network.ends))
    by_link[graph.link[parent[fed]]] = by_node[fed]
    if len(design.links) == len(fed):
        return by_node, by_link

    rng, served = np.random.default_rng(0), design.routes > 0
    links = np.zeros(len(network.ends), np.int8)
    links[design.links] = BUILT
    price = np.where(design.sites, 0.0, np.inf)
    offer = Offer(price, links, np.zeros(network.size, np.int64), 1.0, False)

    def lost_mbps(node: int, upstream: int) -> float:
        """Reroute from the tree in use, and from the fallbacks for failures at either end."""
        cut, least_mbps = np.arange(network.size) == node, np.inf
        known = [design.fallbacks[end] for end in (node, upstream) if end in design.fallbacks]
        for start in [parent] * _REROUTINGS + known:
            tree = moves.surviving(graph, start, cut & (start == parent))
            wanted = served & (tree.parent == UNUSED) & (price == 0)
            moves.reconnect(graph, tree, wanted, offer, rng)
            least_mbps = min(least_mbps, graph.demand_mbps[served & (tree.parent == UNUSED)].sum())
        return float(least_mbps)

    for node in np.flatnonzero(parent != UNUSED).tolist():
        price[node] = np.inf
        by_node[node] = lost_mbps(node, node)
        price[node] = 0.0
    for node in fed.tolist():
        link = graph.link[parent[node]]
        links[link] = NEW
        by_link[link] = lost_mbps(node, int(graph.neighbour[parent[node]]))
        links[link] = BUILT
    return by_node, by_link
