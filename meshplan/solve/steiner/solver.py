"""The cheapest trees from fibre points to demands, with a proven bound."""

import dataclasses
from dataclasses import dataclass
from functools import cache

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.certificate import Certificate
from meshplan.core.progress import report
from meshplan.solve.effort import Clock, Effort
from meshplan.solve.steiner.cuts import Cuts
from meshplan.solve.steiner.design import losses_mbps
from meshplan.solve.steiner.hitting import SiteCuts
from meshplan.solve.steiner.moves import UNUSED
from meshplan.solve.steiner.network import (
    NO_CAPACITY,
    NO_ROUTE,
    Network,
    hopeless,
    on_some_route,
    undominated,
)
from meshplan.solve.steiner.search import STEP, TreeSearch, first_annealer

_QUICK_SWEEPS = 30


@dataclass(frozen=True)
class Solution:
    """Attributes:
    nodes: all that is built or served. The next three are for each of these.
    hops: from the fibre; −1 for a standby site.
    links: all that is built. The next four are for each of these.
    ends: (links, 2) nodes, the one nearer to the fibre first.
    standby: carries traffic only after a failure.
    unserved: by demand, the reason.
    exposed: served demands that were to survive any relay's failure, and do not.
    certificate: on the cost of plans that serve and guard the same demands. It is `whole`
        if no other choice of demands is better.
    serves_most: it is proven that no plan serves more demands.
    """

    nodes: Ints
    hops: Ints
    load_mbps: Floats
    node_lost_mbps: Floats
    links: Ints
    ends: Ints
    flow_mbps: Floats
    link_lost_mbps: Floats
    standby: Bools
    unserved: dict[int, str]
    exposed: Ints
    certificate: Certificate
    serves_most: bool
    solver: str | None
    note: str | None


def solve_network(given: Network, effort: Effort) -> Solution:
    """Serve as many demands as can be, at the least cost, over the fewest hops."""
    report(STEP)
    network, nodes, links, unserved = _reduced(given)
    if not network.demand.any():
        none, empty = np.zeros(0, np.int64), np.zeros(0)
        return Solution(
            none, none, empty, empty, none, none.reshape(0, 2), empty, empty, none > 0, unserved,
            none, Certificate("cost", 0.0, 0.0), True, None, None,
        )  # fmt: skip
    search = TreeSearch(network, effort)
    search.run()
    design, graph = search.best, search.annealer.graph
    tree, built = design.tree, np.flatnonzero(design.sites)
    crowded_out = nodes[network.demand & ~design.sites].tolist()
    unserved |= dict.fromkeys(crowded_out, NO_CAPACITY)

    fed = np.flatnonzero(tree.parent >= 0)
    flow_mbps, in_use = np.zeros(len(links)), graph.link[tree.parent[fed]]
    flow_mbps[in_use] = tree.load_mbps[fed]
    ends, standby = network.ends[design.links], ~np.isin(design.links, in_use)
    hops = np.where(tree.parent != UNUSED, tree.hops, -1)
    nearest = network.hops_from(network.pop & design.sites, *np.r_[ends, ends[:, ::-1]].T)
    # A standby link points away from the fibre too, and never out of a demand that is a leaf.
    rank = np.where(standby[:, None], np.where(network.forwards, nearest, np.inf)[ends], hops[ends])
    ends = np.where(rank[:, :1] > rank[:, 1:], ends[:, ::-1], ends)
    node_lost_mbps, link_lost_mbps = losses_mbps(network, graph, design)
    return Solution(
        nodes=nodes[built],
        hops=hops[built],
        load_mbps=tree.load_mbps[built],
        node_lost_mbps=node_lost_mbps[built],
        links=links[design.links],
        ends=nodes[ends],
        flow_mbps=flow_mbps[design.links],
        link_lost_mbps=link_lost_mbps[design.links],
        standby=standby,
        unserved=dict(sorted(unserved.items())),
        exposed=nodes[(design.routes == 1) & network.redundant],
        certificate=search.certificate,
        serves_most=search.serves_most,
        solver=search.solver,
        note=search.note,
    )


def quickly_unserved(given: Network, seed: int, clock: Clock) -> set[int]:
    """The demands that a short search leaves unserved."""
    network, nodes, _, unserved = _reduced(dataclasses.replace(given, redundant=False))
    if not network.demand.any() or not network.limited:
        return set(unserved)
    annealer, _ = first_annealer(network, seed)

    def lacking() -> bool:
        return not annealer.best.sites[network.demand].all() and clock.allows_more()

    annealer.run(_QUICK_SWEEPS, lacking)
    return {*unserved, *nodes[network.demand & ~annealer.best.sites].tolist()}


def _reduced(given: Network) -> tuple[Network, Ints, Ints, dict[int, str]]:
    """What is left to decide, its nodes' and links' old numbers, and the hopeless demands."""
    network, nodes, links = given, np.arange(given.size), np.arange(len(given.ends))

    def keep(kept: Bools) -> None:
        nonlocal network, nodes, links
        if not kept.all():
            network, kept_nodes, kept_links = network.among(kept)
            nodes, links = nodes[kept_nodes], links[kept_links]

    unserved: dict[int, str] = {}
    while reasons := hopeless(network):
        # After the first pass, these are demands that lay behind a gNB that cannot be served.
        later = bool(unserved)
        unserved |= {int(nodes[n]): NO_ROUTE if later else why for n, why in reasons.items()}
        keep(~np.isin(np.arange(network.size), list(reasons)))
    keep(on_some_route(network))
    if not (network.limited or network.redundant or network.link_cost.any()):
        keep(undominated(network))
    return network, nodes, links, unserved


@cache
def compile_kernels() -> None:
    """Compile the kernels, or load them, so that this need not come out of a time limit."""
    pop, one = np.array([True, False]), np.ones(1)
    network = Network(
        pop, ~pop, pop, 1.0 * pop, 1.0 * ~pop, one[[0, 0]], np.array([[0, 1]]), one, one, one
    )
    undominated(network)
    first_annealer(network, 0)[0].run(1, lambda: True)
    cuts = Cuts(network, network.demand.astype(np.int64))
    cuts.tighten(Clock(np.inf))
    SiteCuts(network, cuts.by_node(), 0).gather(1.0, lambda: True)
