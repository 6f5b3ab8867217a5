"""The mesh solver, its bounds and its build order, against enumeration."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from meshplan.solve.effort import Clock, Effort
from meshplan.solve.mesh import cuts
from meshplan.solve.mesh.order import build_order
from meshplan.solve.mesh.problem import Clients, Mesh, RadioRules
from meshplan.solve.mesh.proof import Proof
from meshplan.solve.mesh.radios import grouped
from meshplan.solve.mesh.search import MeshSearch
from meshplan.solve.steiner.network import Network
from tests import meshes

RULES = RadioRules(0.25, 3, 2, 90.0, 20.0, 40.0, 2.0)
SLOW = pytest.mark.slow


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for place in range(len(rest)):
            yield [*rest[:place], [items[0], *rest[place]], *rest[place + 1 :]]


def holds(rules, groups):
    """Each link is (azimuth, length, airtime)."""
    for group in groups:
        full = len(group) > rules.max_peers or sum(it[2] for it in group) > 1 + 1e-9
        if full or meshes.width_deg([it[0] for it in group]) > rules.scan_deg:
            return False
    pairs = (it for a, b in itertools.combinations(groups, 2) for it in itertools.product(a, b))
    close = any(meshes.too_close(rules._asdict(), *pair) for pair in pairs)
    return len(groups) <= rules.max_radios and not close


def fewest_radios(rules, links):
    return min((len(it) for it in partitions(links) if holds(rules, it)), default=math.inf)


def in_runs(groups):
    """No link lies between two of another radio's."""
    width = meshes.width_deg
    return all(
        width([it[0] for it in group] + [link[0]]) > width([it[0] for it in group]) + 1e-9
        for group, other in itertools.permutations(groups, 2)
        for link in other
    )


def test_radios_are_the_fewest_of_all_groupings():
    rng, counts = np.random.default_rng(0), set()
    for _ in range(300):
        count = rng.integers(1, 6)
        links = np.c_[
            rng.uniform(0, 360, count), rng.uniform(50, 200, count), rng.uniform(0, 0.7, count)
        ]
        assert cuts.fewest_radios(RULES, *links.T) == fewest_radios(RULES, links.tolist())
        valid = [
            it for it in partitions(sorted(links.tolist())) if holds(RULES, it) and in_runs(it)
        ]
        radio, fewest = grouped(RULES, *links.T), min(map(len, valid), default=math.inf)
        counts.add(fewest)
        if radio is None:
            assert fewest == math.inf
        else:
            groups = [links[radio == it].tolist() for it in range(radio.max() + 1)]
            assert holds(RULES, groups)
            assert len(groups) == fewest
    assert counts == {1, 2, 3, math.inf}


def town(seed, kinds, max_hops=3):
    """Nodes at random, of which those within 130 m are linked. `kinds` has p, r or d for each."""
    rng, kinds = np.random.default_rng(seed), np.array(list(kinds))
    points = rng.uniform(0, 200, (len(kinds), 2))
    ends = np.array(list(itertools.combinations(range(len(kinds)), 2)))
    step = points[ends[:, 1]] - points[ends[:, 0]]
    near = (np.hypot(*step.T) < 130) & (
        (kinds[ends] == "r").any(axis=1) | (kinds[ends[:, 0]] != kinds[ends[:, 1]])
    )
    ends, step = ends[near], step[near]
    network = Network(
        kinds == "p", kinds == "d", kinds != "d",
        np.where(kinds == "d", 0.0, rng.integers(2, 7, len(kinds)) / 4),
        rng.integers(1, 5, len(kinds)) * 100.0 * (kinds == "d"), np.full(len(kinds), 900.0),
        ends, np.zeros(len(ends)), rng.choice([600.0, 1000.0], len(ends)), np.zeros(len(ends)),
        max_hops,
    )  # fmt: skip
    out_deg = np.degrees(np.arctan2(*step.T))
    azimuth_deg, no_twins = np.c_[out_deg, out_deg + 180] % 360, np.full(len(kinds), -1)
    mesh = Mesh(network, azimuth_deg, np.hypot(*step.T), np.zeros(len(ends), bool), no_twins, RULES)
    return mesh, points


def cheapest_tree(mesh, own_mbps):
    """Over every choice of parents. `own_mbps` has the nodes to feed."""
    network, least = mesh.network, math.inf
    options = [
        [None] * bool(node not in own_mbps or network.pop[node])
        + [(link, side) for link, side in zip(*np.nonzero(network.ends == node), strict=True)
           if not network.pop[node] and network.forwards[network.ends[link, 1 - side]]]
        for node in range(network.size)
    ]  # fmt: skip
    for uplinks in itertools.product(*options):
        load = {}
        for node, mbps in own_mbps.items():
            for _ in range(network.max_hops + 1):
                load[node] = load.get(node, 0) + mbps
                if uplinks[node] is None:
                    break
                node = network.ends[uplinks[node][0], 1 - uplinks[node][1]]
            else:
                break
            if not network.pop[node] or load[node] > network.supply_mbps[node]:
                break
        else:
            cost, fans = network.node_cost[list(load)].sum(), {node: [] for node in load}
            if cost >= least or any(it and node not in load for node, it in enumerate(uplinks)):
                continue
            for node in load:
                for side in (0, 1) if uplinks[node] else ():
                    link = uplinks[node][0]
                    airtime = load[node] / network.capacity_mbps[link]
                    fans[network.ends[link, side]].append(
                        (mesh.azimuth_deg[link, side], mesh.length_m[link], airtime)
                    )
            least = min(
                least, cost + RULES.cost * sum(fewest_radios(RULES, it) for it in fans.values())
            )
    return least


def solved(mesh):
    effort = Effort(Clock(600), 0.0, "highs", 0)  # The first also compiles the search.
    search = MeshSearch(mesh, effort)
    search.search(1.0)
    return search, Proof(mesh, effort)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(it, marks=SLOW) for it in range(2, 25))])
def test_trees_and_their_bounds_match_enumeration(seed):
    mesh = town(seed, "pprrrddd")[0]
    network, (search, proof) = mesh.network, solved(mesh)
    demands = np.flatnonzero(network.demand)
    served = demands[search.best.built[demands]]
    least = cheapest_tree(mesh, {it: network.demand_mbps[it] for it in served})
    assert search.best.cost == pytest.approx(least)
    for more in itertools.combinations(demands, len(served) + 1):
        assert cheapest_tree(mesh, {it: network.demand_mbps[it] for it in more}) == math.inf
    plan = mesh.standing(search.best)
    proof.from_trees(search.best, 1.0)
    assert proof.bound(plan) <= least + 1e-9
    proof.close(plan, search.offer, 1.0)
    assert proof.on_cost(plan, True).gap == 0


def with_homes(seed, **goal):
    """Four sites, with sectors of 180° in four directions that take two homes each."""
    (mesh, points), rng = town(seed, "rrrrrp"), np.random.default_rng([seed, 1])
    step = rng.uniform(0, 200, (7, 2)) - points[:4, None]
    off_deg = meshes.apart_deg(np.degrees(np.arctan2(*step.T)).T[..., None], np.arange(4) * 90)
    masks = (off_deg <= 90) @ (1 << np.arange(4)) * (np.hypot(*step.T).T < 95)
    weights = rng.integers(1, 6, 7).astype(float)
    goal = goal or {"target": 0.7 * weights[masks.any(axis=0)].sum()}
    clients = Clients(
        sparse.csr_array(masks.astype(np.uint64)), weights, np.zeros(7), None, 0.5, 2,
        1 << np.arange(4), 2, gnb_mbps=350.0, **goal,
    )  # fmt: skip
    return replace(mesh, clients=clients)


def all_plans(mesh):
    """(cost, weight) of each choice of sectors, on its cheapest tree."""
    clients, trees = mesh.clients, {}
    masks, order = clients.masks.toarray().astype(int), np.argsort(-clients.weights)
    choices = [it for count in range(3) for it in itertools.combinations(range(4), count)]
    seen = {}
    for plan in itertools.product(choices, repeat=4):
        sites = tuple(site for site in range(4) if plan[site])
        if sites not in trees:
            trees[sites] = cheapest_tree(mesh, dict.fromkeys(sites, clients.gnb_mbps))
        places = tuple(sorted(tuple(masks[site] >> it & 1) for site in sites for it in plan[site]))
        if trees[sites] == math.inf or len(places) > 4:
            continue
        if places not in seen:
            matrix, kept = np.array(places * 2, int).reshape(-1, 7).T, []
            for home in order:
                matched = maximum_bipartite_matching(
                    sparse.csr_array(matrix[[*kept, home]]), "column"
                )
                kept += [home] * bool((matched >= 0).all())
            seen[places] = clients.weights[kept].sum()
        yield trees[sites] + clients.sector_cost * len(places), seen[places]


@pytest.mark.parametrize("seed", [0, *(pytest.param(it, marks=SLOW) for it in range(1, 12))])
def test_joint_plans_and_their_bounds_match_enumeration(seed):
    plans = set(all_plans(with_homes(seed)))
    for mesh in (with_homes(seed), with_homes(seed, budget=4.0)):
        search, proof = solved(mesh)
        plan, clients = mesh.standing(search.best), mesh.clients
        optimum = -max(weight for cost, weight in plans if cost <= 4)
        if not clients.budget:
            reached = min(clients.target, max(weight for _, weight in plans)) - 1e-9
            assert plan.served >= reached
            optimum = min(cost for cost, weight in plans if weight >= reached)
        proof.from_prices(plan, 1.0)
        assert proof.bound(plan) <= optimum + 1e-9
        proof.close(plan, search.offer, 1.0)
        plan = mesh.standing(search.best)
        assert (-plan.served if clients.budget else plan.cost) == pytest.approx(optimum)
        assert proof.bound(plan) == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(5))
def test_no_order_of_building_serves_sooner(seed):
    rng = np.random.default_rng(seed)
    parent = np.array([-2, -2, *(rng.integers(node) for node in range(2, 7))])
    cost, gain = rng.uniform(0.5, 2, 7), rng.uniform(0, 5, 7) * (rng.random(7) < 0.7)

    def waiting(order):
        step = np.argsort(order)
        connected = (step[parent[2:]] < step[2:]).all()
        return gain[order] @ np.cumsum(cost[order]) if connected else math.inf

    least = min(waiting(np.array(it)) for it in itertools.permutations(range(7)))
    assert waiting(build_order(parent, cost, gain)) == pytest.approx(least)
