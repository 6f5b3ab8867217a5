"""The solver, through surveyed links, against enumeration and published optima."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy import optimize

from meshplan import plan_backhaul
from meshplan.planners.backhaul.links import network_of
from meshplan.settings import Settings
from meshplan.solve.cover.solver import make_effort
from meshplan.solve.effort import Clock
from meshplan.solve.steiner.annealing import Annealer
from meshplan.solve.steiner.cuts import Cuts
from meshplan.solve.steiner.design import plain_design
from meshplan.solve.steiner.milp import FlowModel
from meshplan.solve.steiner.search import first_annealer
from meshplan.solve.steiner.solver import solve_network
from tests import cities, networks
from tests.networks import best_tree, check_plan, graph_of, links_of, nodes_of, random_problem


def solved(nodes, links, solver="highs", time_limit=60, **limits):
    plan = plan_backhaul(nodes=nodes, links=links, solver=solver, time_limit=time_limit, **limits)
    built = check_plan(plan, graph_of(nodes, links), **limits)
    return plan.summary["backhaul"], built


def as_network(nodes, links, limits):
    number = {name: row for row, name in enumerate(nodes["id"])}
    nodes = nodes.assign(x=np.nan, y=np.nan, z=np.nan).fillna({"capacity_mbps": np.inf})
    links = links.assign(first=links["from"].map(number), second=links["to"].map(number))
    return network_of(nodes, links.fillna({"capacity_mbps": np.inf}), Settings(**limits))


def optimum(program):
    rows = optimize.LinearConstraint(program.rows, program.low, program.high)
    bounds = optimize.Bounds(0, program.upper)
    return optimize.milp(
        program.costs, constraints=rows, integrality=program.integer, bounds=bounds
    )


@pytest.mark.parametrize("seed", range(24))
def test_small_cases_match_enumeration(seed):
    nodes, links, limits = random_problem(seed)
    figures, _ = solved(nodes, links, **limits)
    most, cost = best_tree(graph_of(nodes, links), **limits)
    assert figures["demands"] - len(figures["unserved"]) == most
    assert (figures["cost"], figures["bound"]) == pytest.approx((cost, cost))
    assert figures["status"] == "optimal"


@pytest.mark.parametrize("seed", range(100, 110))
def test_gnbs_relay_for_each_other(seed):
    nodes, links, limits = random_problem(seed, relays=2, demands=1, gnbs=3)
    found = solve_network(as_network(nodes, links, limits), make_effort(60, 0, "highs", 0))
    most, cost = best_tree(graph_of(nodes, links), **limits)
    proof = found.certificate
    assert (4 - len(found.unserved), proof.value, proof.bound) == pytest.approx((most, cost, cost))


@pytest.mark.parametrize("seed", range(200, 240))
def test_the_program_and_the_cuts_alone_match_enumeration(seed):
    """The search would hide a fault in either, by finding the optimum first."""
    nodes, links, limits = random_problem(seed, relays=3, demands=2, gnbs=1, density=0.7)
    network, (most, cost) = (
        as_network(nodes, links, limits),
        best_tree(graph_of(nodes, links), **limits),
    )
    annealer, _ = first_annealer(network, 0)
    arcs, nobody = np.arange(len(network.arcs.link)), np.zeros(network.size, bool)
    model = FlowModel(network, annealer.graph, arcs, nobody, reward=1000.0)
    program = model.program(None)
    answer = optimum(program)
    assert answer.fun * model.unit == pytest.approx(cost - 1000 * most, abs=1e-4)
    design = plain_design(annealer.graph, model.parent_from(answer.x))
    assert (design.routes.sum(), design.cost) == pytest.approx((most, cost))
    sums = program.rows @ model.values_of(annealer.best)
    assert ((sums >= program.low - 1e-9) & (sums <= program.high + 1e-9)).all()
    if most < 3:
        return
    cuts = Cuts(network, network.demand.astype(int))
    while cuts.tighten(Clock(60)):
        assert cuts.bound <= cost + 1e-6
    with_cuts = FlowModel(network, annealer.graph, arcs, network.demand).program(cuts)
    assert optimum(with_cuts).fun * model.unit == pytest.approx(cost, abs=1e-4)


TWO_DEMANDS = [("a", "demand", 0, 60), ("b", "demand", 0, 60)]


@pytest.mark.parametrize(("trunk_mbps", "relays", "cost"), [(120, 1, 3), (119, 2, 4.5)])
def test_capacity_forces_a_second_branch(trunk_mbps, relays, cost):
    nodes = nodes_of(("p", "pop", 2, 0), ("r", "relay", 1, 0), ("s", "relay", 1.5, 0), *TWO_DEMANDS)
    links = links_of(("p", "r", trunk_mbps), ("p", "s", 100), *itertools.product("rs", "ab"))
    figures, _ = solved(nodes, links)
    assert (figures["relays"], figures["cost"], figures["gap"]) == (relays, cost, 0)


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
@pytest.mark.parametrize(("fibre_mbps", "pops", "cost"), [(120, 1, 3), (119, 2, 9)])
def test_capacity_forces_a_second_fibre_point(fibre_mbps, pops, cost, solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    fibre = [("p", "pop", 2, 0, fibre_mbps), ("q", "pop", 5, 0, 100)]
    nodes = nodes_of(*fibre, ("r", "relay", 1, 0), ("s", "relay", 1, 0), *TWO_DEMANDS)
    links = links_of(*itertools.product("pq", "rs"), *itertools.product("rs", "ab"))
    figures, _ = solved(nodes, links, solver)
    assert (figures["pops"], figures["cost"], figures["gap"]) == (pops, cost, 0)


def test_each_unserved_demand_has_its_reason():
    demands = {"fed": 10, "alone": 10, "island": 10, "far": 10, "big": 500, "x": 60, "y": 70}
    nodes = nodes_of(
        ("p", "pop", 2, 0),
        *((name, "relay", 1, 0) for name in "rstu"),
        *((name, "demand", 0, mbps) for name, mbps in demands.items()),
    )
    links = links_of(
        ("p", "fed"), ("fed", "alone"), ("s", "island"), ("p", "r", 100), ("r", "big"),
        ("r", "x", None, 1), ("r", "y"), ("p", "t"), ("t", "u"), ("u", "far"),
    )  # fmt: skip
    figures, _ = solved(nodes, links, max_hops=2)
    assert {row["id"]: row["reason"] for row in figures["unserved"]} == {
        "alone": "no clear link",
        "island": "no route",
        "far": "no route",
        "big": "no capacity",
        "x": "no capacity",
    }


def test_of_equally_cheap_trees_the_one_with_fewest_hops_is_taken():
    relays = [f"r{n}" for n in range(6)]
    nodes = nodes_of(
        ("p", "pop", 2, 0),
        *((name, "relay", 1, 0) for name in relays),
        *((f"d{name}", "demand", 0, 1) for name in relays),
    )
    links = links_of(*itertools.combinations(["p", *relays], 2), *((r, f"d{r}") for r in relays))
    assert solved(nodes, links)[0]["most_hops"] == 2


def survivors(graph):
    """Demands that have a route whichever one relay is gone."""
    relays = [node for node, kind in graph.nodes("kind") if kind == "relay"]
    views = [graph, *(nx.restricted_view(graph, [relay], []) for relay in relays)]
    return networks.wanting(graph).intersection(*map(networks.hops_in, views))


@pytest.mark.parametrize("seed", range(8))
def test_redundant_plans_match_enumeration(seed):
    nodes, links, _ = random_problem(seed, relays=6, density=0.45)
    nodes, links = nodes.assign(capacity_mbps=np.nan), links.assign(capacity_mbps=np.nan, cost=0)
    graph = graph_of(nodes, links)
    wants = networks.wanting(graph)
    served, safe, least = wants & set(networks.hops_in(graph)), survivors(graph), math.inf
    for count in range(len(graph) - len(wants) + 1):
        for sites in itertools.combinations(set(graph) - wants, count):
            part = graph.subgraph([*sites, *wants])
            if (cost := networks.cost_of(graph, sites, [])) < least:
                fine = served <= set(networks.hops_in(part)) and survivors(part) == safe
                least = cost if fine else least
    figures, _ = solved(nodes, links, redundant=True)
    assert set(figures["unprotected"]) == served - safe
    assert (figures["cost"], figures["bound"]) == (least, least)


@pytest.mark.parametrize("seed", range(6))
def test_after_any_relay_fails_a_tree_within_the_limits_remains(seed, monkeypatch):
    monkeypatch.setattr("meshplan.solve.steiner.search._ROUND_SWEEPS", (20, 20))
    nodes, links, limits = random_problem(seed, relays=5, density=0.8)
    figures, built = solved(nodes, links, redundant=True, **limits)
    safe = networks.wanting(built) - set(figures["unprotected"])
    assert safe
    for relay in (node for node, kind in built.nodes("kind") if kind == "relay"):
        rest = nx.restricted_view(built, [relay], [])
        assert any(safe <= set(tree) for tree in networks.trees(rest, **limits))


def scattered(seed, relays=150, demands=25):
    rng = np.random.default_rng(seed)
    kinds = ["pop"] * 3 + ["relay"] * relays + ["demand"] * demands
    places = rng.random((len(kinds), 2))
    costs = {"pop": 2, "relay": 1, "demand": 0}
    nodes = nodes_of(*((f"n{n}", k, costs[k], 100 * (k == "demand")) for n, k in enumerate(kinds)))
    near = np.argwhere(np.triu(np.linalg.norm(places[:, None] - places, axis=2) < 0.19, 1))
    return nodes, links_of(*((f"n{a}", f"n{b}") for a, b in near if kinds[a] != "demand"))


def test_the_solver_mends_what_a_poor_search_leaves(monkeypatch):
    nodes, links = scattered(1, relays=80, demands=12)
    good, _ = solved(nodes, links)
    monkeypatch.setattr(Annealer, "_anneal", lambda *_: None)
    monkeypatch.setattr("meshplan.solve.steiner.search._anneal_until", lambda *_: None)
    exact, _ = solved(nodes, links)
    assert (exact["cost"], exact["gap"], good["gap"]) == (good["cost"], 0, 0)


def test_the_checker_refuses_a_bound_that_another_tree_beats():
    nodes = nodes_of(("p", "pop", 2, 0), ("r", "relay", 1, 0), ("s", "relay", 3, 0), *TWO_DEMANDS)
    links = links_of(("p", "s"), *itertools.product("rs", "ab"), ("p", "r"))
    plan = plan_backhaul(nodes=nodes, links=links[:-1])
    with pytest.raises(AssertionError):
        check_plan(plan, graph_of(nodes, links))


@pytest.mark.parametrize("redundant", [False, True])
def test_a_plan_is_not_optimal_unless_none_serves_or_guards_more(redundant, monkeypatch):
    """Two radios at the fibre serve two of three demands, and only the flow model can tell."""
    monkeypatch.setattr("meshplan.solve.steiner.search._TRACTABLE", 0)
    monkeypatch.setattr("meshplan.solve.steiner.search._ROUND_SWEEPS", (20, 20))
    nodes = nodes_of(("p", "pop", 2, 0), *TWO_DEMANDS, ("c", "demand", 0, 60))
    links = links_of(*itertools.product("p", "abc"))
    figures, _ = solved(nodes, links, max_site_links=2, redundant=redundant)
    assert (len(figures["unserved"]), figures["gap"], figures["status"]) == (1, 0, "searched")


def test_a_plan_cut_short_keeps_every_rule_and_says_so():
    nodes, links = scattered(2)
    figures, _ = solved(nodes, links.assign(capacity_mbps=700), time_limit=1e-3, max_site_links=4)
    assert figures["status"] == "time_limit"
    assert figures["links"]


def test_the_same_seed_gives_the_same_plan():
    nodes, links = scattered(3, relays=60, demands=6)
    first, second = (plan_backhaul(nodes=nodes, links=links, seed=5) for _ in range(2))
    assert first.summary["backhaul"]["status"] == "optimal"
    assert first.features.equals(second.features)


def steiner_problem(edges, terminals):
    """The first terminal has the fibre. The others may pass traffic on, so each gets a leaf."""
    names = sorted({end for *ends, _ in edges for end in ends})
    nodes = nodes_of(
        *((f"v{n}", "pop" if n == terminals[0] else "relay", 0, 0) for n in names),
        *((f"t{n}", "demand", 0, 1) for n in terminals[1:]),
    )
    leaves = ((f"v{n}", f"t{n}") for n in terminals[1:])
    return nodes, links_of(*((f"v{a}", f"v{b}", None, cost) for a, b, cost in edges), *leaves)


@pytest.mark.parametrize(
    ("name", "published"),
    [("b01", 82), ("b02", 83), ("b18", 218), ("c01", 85), ("c06", 55), ("c11", 32)],
)
def test_steinlib(name, published):
    text = cities.shared(f"benchmarks/steiner/{name}.stp").read_text()
    rows = [line.split() for line in text.splitlines()]
    edges = [tuple(map(int, row[1:])) for row in rows if row[:1] == ["E"]]
    figures, _ = solved(*steiner_problem(edges, [int(r[1]) for r in rows if r[:1] == ["T"]]))
    assert (figures["cost"], figures["bound"]) == (published, published)


def test_three_terminals_on_a_grid_take_half_the_perimeter_of_their_box():
    grid = nx.grid_2d_graph(9, 9)
    edges = [(9 * a[0] + a[1], 9 * b[0] + b[1], 1) for a, b in grid.edges]
    figures, _ = solved(*steiner_problem(edges, [9 * 0 + 3, 9 * 8 + 1, 9 * 5 + 7]))
    assert (figures["cost"], figures["bound"]) == (8 + 6, 8 + 6)
