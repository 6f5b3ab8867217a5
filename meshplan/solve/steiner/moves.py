"""Ruin and recreate: cut a few sites out of a tree, and reconnect the demands that hung on them.

A tree is, for each node, the slot of its parent among its neighbours, or `FIBRE` or `UNUSED`.
Every tree made here keeps all of the network's limits.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.rounding import ROUNDING
from meshplan.solve.steiner.network import Network

UNUSED, FIBRE = -1, -2
NEW, PAID, BUILT = 0, 1, 2  # A link that is paid for is free; one that is built has its radios too.
_NOISE = 0.4
_NEW_LINK_HOPS = 3.0  # One more pair of radios is worth a detour this long.
_RETRIES = 3  # Unserved demands that a move tries again, on average.


class Graph(NamedTuple):
    """A network for kernels. Node v's neighbours fill the slots from starts[v] to starts[v + 1]."""

    starts: Ints
    neighbour: Ints
    link: Ints
    link_cost: Floats  # These three are by slot.
    capacity_mbps: Floats
    strain: Floats
    pop: Bools
    demand: Bools
    forwards: Bools
    node_cost: Floats
    demand_mbps: Floats
    supply_mbps: Floats
    min_hops: Floats
    max_hops: int
    max_links: int
    usual_cost: float


class Offer(NamedTuple):
    """The terms on which demands are reconnected. Reconnecting updates them.

    Attributes:
        price: of opening each node; infinite where it may not be used.
        links: `NEW`, `PAID` or `BUILT`, for each link.
        radios: the links at each node.
        hop_price: what one more hop is worth.
        may_build: false to use only links that are `BUILT`.
    """

    price: Floats
    links: Ints
    radios: Ints
    hop_price: float
    may_build: bool


class Tree(NamedTuple):
    parent: Ints
    hops: Ints
    load_mbps: Floats


class Appraisal(NamedTuple):
    """Less is better, and each matters before the next."""

    faults: int
    cost: float
    detours: float  # A measure of hops and strain.


def graph_of(network: Network) -> Graph:
    near, far = np.r_[network.ends, network.ends[:, ::-1]].T
    order = np.argsort(near, kind="stable")
    link = order % max(len(network.ends), 1)
    costs = np.r_[network.node_cost[~network.demand], network.link_cost]
    return Graph(
        np.r_[0, np.cumsum(np.bincount(near, minlength=network.size))],
        far[order].astype(np.int64),
        link.astype(np.int32),
        network.link_cost[link].astype(float),
        np.where(network.capacity_mbps > 0, network.capacity_mbps * (1 + ROUNDING), -1.0)[link],
        network.strain[link].astype(float),
        network.pop.copy(),
        network.demand.copy(),
        network.forwards.copy(),
        network.node_cost.astype(float),
        network.demand_mbps.astype(float),
        network.supply_mbps * (1 + ROUNDING),
        network.min_hops,
        int(network.max_hops),
        int(network.max_links),
        float(np.quantile(costs[costs > 0], 0.25)) if costs.any() else 1.0,
    )


def among(graph: Graph, kept: Bools) -> tuple[Graph, Ints, Ints]:
    """Keep these nodes. Also returns the old numbers of the nodes and slots that remain."""
    nodes = np.flatnonzero(kept)
    slots = np.flatnonzero(kept.repeat(np.diff(graph.starts)) & kept[graph.neighbour])
    by_node = ("pop", "demand", "forwards", "node_cost", "demand_mbps", "supply_mbps", "min_hops")
    smaller = graph._replace(
        starts=np.r_[np.searchsorted(slots, graph.starts[nodes]), len(slots)],
        neighbour=(np.cumsum(kept) - 1)[graph.neighbour[slots]],
        link=np.unique(graph.link[slots], return_inverse=True)[1].astype(np.int32),
        **{name: getattr(graph, name)[nodes] for name in by_node},
        **{name: getattr(graph, name)[slots] for name in ("link_cost", "capacity_mbps", "strain")},
    )
    return smaller, nodes, slots


@kernel
def surviving(graph: Graph, parent: Ints, cut: Bools) -> Tree:
    """The routes of the demands that pass no cut node."""
    count, neighbour = len(parent), graph.neighbour
    tree = Tree(np.full(count, UNUSED), np.zeros(count, np.int64), np.zeros(count))
    for demand in range(count):
        if not graph.demand[demand] or parent[demand] == UNUSED:
            continue
        node, hops = demand, 0
        while not cut[node] and parent[node] != FIBRE:
            node, hops = neighbour[parent[node]], hops + 1
        if cut[node]:
            continue
        node = demand
        for depth in range(hops, -1, -1):
            tree.parent[node], tree.hops[node] = parent[node], depth
            tree.load_mbps[node] += graph.demand_mbps[demand]
            if depth:
                node = neighbour[parent[node]]
    return tree


@kernel
def radios_of(graph: Graph, parent: Ints) -> Ints:
    radios = np.zeros(len(parent), np.int64)
    for node in range(len(parent)):
        if parent[node] >= 0:
            radios[node] += 1
            radios[graph.neighbour[parent[node]]] += 1
    return radios


@kernel
def reconnect(graph: Graph, tree: Tree, wanted: Bools, offer: Offer, rng: Generator) -> None:
    """Give each wanted demand in turn its cheapest route to the tree, if it has one.

    Dijkstra's search runs from the demand toward the fibre. Each node keeps only its cheapest
    route, so under tight limits a dearer one that fits can be missed.
    """
    starts, neighbour, capacity_mbps = graph.starts, graph.neighbour, graph.capacity_mbps
    forwards, link, link_cost, strain = graph.forwards, graph.link, graph.link_cost, graph.strain
    parent, price, links, radios = tree.parent, offer.price, offer.links, offer.radios
    count = len(parent)
    cost, carried_mbps = np.empty(count), np.empty(count)
    searched_for, below = np.full(count, -1), np.empty(count, np.int64)
    slot_below, hops = np.empty(count, np.int64), np.empty(count, np.int64)

    by_hops, by_size = rng.random() - 0.3, 2.0 * (rng.random() < 0.3)
    queue = [(0.0, 0)]
    queue.pop()
    for node in range(count):
        if wanted[node]:
            size = np.log(1 + graph.demand_mbps[node])
            rank = 2 * by_hops * min(graph.min_hops[node], count) - 2 * by_size * size
            heapq.heappush(queue, (rank + 2 * rng.random(), node))
    while queue:
        demand = heapq.heappop(queue)[1]
        if parent[demand] != UNUSED:
            continue
        searched_for[demand], cost[demand], hops[demand] = demand, 0.0, 0
        carried_mbps[demand] = graph.demand_mbps[demand]
        frontier, best, last, last_slot = [(0.0, demand)], np.inf, -1, -1
        while frontier:
            so_far, node = heapq.heappop(frontier)
            if so_far >= best:
                break
            if so_far > cost[node]:
                continue
            spare = graph.max_links - radios[node]
            spare -= node != demand and links[link[slot_below[node]]] != BUILT
            load_mbps, reach = carried_mbps[node], hops[node] + 1
            for slot in range(starts[node], starts[node + 1]):
                other = neighbour[slot]
                in_tree = parent[other] != UNUSED
                total = so_far if in_tree else so_far + price[other]
                if total >= best or not forwards[other] or capacity_mbps[slot] < load_mbps:
                    continue
                if searched_for[other] == demand and total >= cost[other]:
                    continue
                total += offer.hop_price * (1 + 0.5 * strain[slot])
                state = links[link[slot]]
                if state != BUILT:
                    if not offer.may_build or spare < 1 or radios[other] >= graph.max_links:
                        continue
                    total += offer.hop_price * _NEW_LINK_HOPS
                    if state == NEW and link_cost[slot]:
                        total += link_cost[slot] * (1 + _NOISE * (rng.random() - 0.5))
                if in_tree or graph.pop[other]:
                    total += offer.hop_price * (1 + _NEW_LINK_HOPS) * tree.hops[other]
                    fits = total < best and tree.hops[other] + reach <= graph.max_hops
                    if fits and _has_room(graph, tree, other, load_mbps):
                        best, last, last_slot = total, node, slot
                elif total < best and graph.min_hops[other] + reach <= graph.max_hops:
                    if searched_for[other] == demand and total >= cost[other]:
                        continue
                    searched_for[other], cost[other], hops[other] = demand, total, reach
                    carried_mbps[other] = load_mbps + graph.demand_mbps[other]
                    below[other], slot_below[other] = node, slot
                    heapq.heappush(frontier, (total, other))
        if last < 0:
            continue
        node = neighbour[last_slot]
        if parent[node] == UNUSED:
            parent[node], price[node] = FIBRE, 0.0
        tree.load_mbps[node] += carried_mbps[last]
        while parent[node] != FIBRE:
            node = neighbour[parent[node]]
            tree.load_mbps[node] += carried_mbps[last]
        node, slot = last, last_slot
        while True:
            parent[node], price[node], tree.load_mbps[node] = slot, 0.0, carried_mbps[node]
            tree.hops[node] = tree.hops[neighbour[slot]] + 1
            if links[link[slot]] != BUILT:
                links[link[slot]] = BUILT
                radios[node] += 1
                radios[neighbour[slot]] += 1
            if node == demand:
                break
            node, slot = below[node], slot_below[node]


@kernel
def _has_room(graph: Graph, tree: Tree, node: int, more_mbps: float) -> bool:
    while tree.parent[node] >= 0:
        if tree.load_mbps[node] + more_mbps > graph.capacity_mbps[tree.parent[node]]:
            return False
        node = graph.neighbour[tree.parent[node]]
    return bool(tree.load_mbps[node] + more_mbps <= graph.supply_mbps[node])


@kernel
def ruin(
    graph: Graph, parent: Ints, built: Bools, hints: Floats, rng: Generator
) -> tuple[Bools, Floats]:
    """Choose a few neighbouring sites to cut, and price every node for the repair.

    What stays built is free. A node is cheaper the more it sees of what the cut leaves stranded,
    and, half of the time, the higher its hint (from 0 to 1).
    """
    starts, neighbour, count = graph.starts, graph.neighbour, len(parent)
    cut, radios = np.zeros(count, np.bool_), radios_of(graph, parent)
    centre, seen = 0, 0.0
    for node in range(count):
        if built[node] or graph.demand[node]:
            weight = 0.2 if built[node] and not graph.forwards[node] else 1.0
            seen += weight
            if rng.random() * seen < weight:
                centre = node
    cut[centre] = True
    node, more = centre, int(rng.random() ** 2 * 5) + (not built[centre])
    for _ in range(6 * more):
        if not more or starts[node] == starts[node + 1]:
            break
        choice, seen = -1, 0.0
        for slot in range(starts[node], starts[node + 1]):
            other = neighbour[slot]
            if built[other] and not cut[other] and (graph.forwards[other] or rng.random() < 0.1):
                seen += 1
                if rng.random() * seen < 1:
                    choice = other
        if choice >= 0 and rng.random() < 0.7:
            cut[choice], more = True, more - 1
        step = int(rng.random() * (starts[node + 1] - starts[node]))
        node = centre if rng.random() < 0.2 else neighbour[starts[node] + step]

    # A chain of relays that only passes traffic on is of no use once a part of it goes.
    spreading = rng.random() < 0.6
    while spreading:
        spreading = False
        for node in range(count):
            if parent[node] >= 0 and cut[node] != cut[neighbour[parent[node]]]:
                other = neighbour[parent[node]] if cut[node] else node
                if radios[other] + graph.pop[other] == 2 and not graph.demand[other]:
                    cut[other] = spreading = True

    stranded = np.zeros(count)
    for node in range(count):
        if parent[node] >= 0 and not cut[node] and cut[neighbour[parent[node]]]:
            alone = True
            for slot in range(starts[node], starts[node + 1] * (not graph.forwards[node])):
                other = neighbour[slot]
                alone &= cut[other] or not (built[other] and graph.forwards[other])
            for slot in range(starts[node], starts[node + 1] * alone):
                stranded[neighbour[slot]] += 1
    trust, price = 0.8 * (rng.random() < 0.5), np.zeros(count)
    for node in range(count):
        if not graph.demand[node] and (cut[node] or not built[node]):
            share = (1 - trust * hints[node]) / max(stranded[node], 1.0)
            price[node] = graph.node_cost[node] * share * (1 + _NOISE * (rng.random() - 0.5))
    if not graph.demand[centre] and rng.random() < 0.7:
        price[centre] += 4 * graph.node_cost[centre]
    return cut, price


@kernel
def rebuilt(
    graph: Graph, parent: Ints, cut: Bools, price: Floats, links: Ints, rng: Generator
) -> Tree:
    """The tree after a cut and its repair. `links` is all `NEW` before and after."""
    tree, count = surviving(graph, parent, cut), len(parent)
    wanted, unserved = np.zeros(count, np.bool_), 0
    for node in range(count):
        unserved += graph.demand[node] and parent[node] == UNUSED
    for node in range(count):
        if parent[node] >= 0 and not cut[node] and not cut[graph.neighbour[parent[node]]]:
            links[graph.link[parent[node]]] = PAID
        if graph.demand[node] and tree.parent[node] == UNUSED:
            served = parent[node] != UNUSED
            wanted[node] = served or cut[node] or rng.random() * unserved < _RETRIES
    hop_price = graph.usual_cost * 1e-4
    if graph.max_hops < count and rng.random() < 0.4:
        hop_price *= 10 ** (2 + 2 * rng.random())
    offer = Offer(price, links, radios_of(graph, tree.parent), hop_price, True)
    reconnect(graph, tree, wanted, offer, rng)
    for slots in (parent, tree.parent):
        for slot in slots:
            if slot >= 0:
                links[graph.link[slot]] = NEW
    return tree


@kernel
def appraise(graph: Graph, tree: Tree) -> Appraisal:
    unserved, cost, detours = 0, 0.0, 0.0
    for node in range(len(tree.parent)):
        slot = tree.parent[node]
        if slot == UNUSED:
            unserved += graph.demand[node]
            continue
        cost += graph.node_cost[node]
        if slot >= 0:
            cost += graph.link_cost[slot]
            detours += tree.hops[node] * graph.demand[node] + 0.25 * graph.strain[slot]
    return Appraisal(unserved, cost, detours)


@kernel
def anneal(
    graph: Graph, parent: Ints, best: Ints, hints: Floats, temperatures: Floats, rng: Generator
) -> None:
    """Make one move at each temperature, changing `parent` and `best` in place.

    At a temperature of zero, a move must not add detours either.
    """
    count = len(parent)
    links, nothing = np.zeros(len(graph.link) // 2, np.int8), np.zeros(count, np.bool_)
    now = appraise(graph, surviving(graph, parent, nothing))
    record = appraise(graph, surviving(graph, best, nothing))
    built = np.empty(count, np.bool_)
    for temperature in temperatures:
        for node in range(count):
            built[node] = parent[node] != UNUSED
        cut, price = ruin(graph, parent, built, hints, rng)
        tree = rebuilt(graph, parent, cut, price, links, rng)
        found = appraise(graph, tree)
        if temperature:
            allowed = now.cost * (1 + ROUNDING) - temperature * np.log(rng.random())
            taken = (found.faults, found.cost) <= (now.faults, allowed)
        else:
            taken = not is_better(now, found)
        if taken:
            now, improved = found, is_better(found, record)
            record = found if improved else record
            for node in range(count):
                parent[node] = tree.parent[node]
                best[node] = parent[node] if improved else best[node]


@kernel
def is_better(one: Appraisal, other: Appraisal) -> bool:
    if one.faults != other.faults:
        return one.faults < other.faults
    as_dear = abs(one.cost - other.cost) <= ROUNDING * other.cost
    return one.detours < other.detours if as_dear else one.cost < other.cost
