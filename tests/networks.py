"""Backhaul problems for tests, and a checker and an enumerator that share nothing with the solver.

A problem is a table of nodes, a table of links and the limits, as a user gives them.
"""

import itertools
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest

_ENUMERABLE = 9  # Nodes.


def nodes_of(*rows):
    """Each row is (id, kind, cost, demand) or (id, kind, cost, demand, capacity)."""
    names = ("id", "kind", "cost", "demand_mbps", "capacity_mbps")
    return pd.DataFrame([dict(zip(names, row, strict=False)) for row in rows], columns=names)


def links_of(*rows):
    """Each row is (from, to), then optionally the capacity and the cost."""
    names = ("from", "to", "capacity_mbps", "cost")
    table = pd.DataFrame([dict(zip(names, row, strict=False)) for row in rows], columns=names)
    return table.fillna({"cost": 0.0})


def random_problem(seed, relays=4, demands=3, density=0.55, gnbs=0):
    rng = np.random.default_rng(seed)
    kinds = ["pop"] * 2 + ["relay"] * relays + ["demand"] * demands + ["gnb"] * gnbs
    tight, priced = rng.random() < 0.7, rng.random() < 0.5
    nodes = nodes_of(
        *(
            (f"n{n}", kind, 0, int(rng.choice([0, 30, 40, 60, 70])))
            if kind in ("demand", "gnb")
            else (f"n{n}", kind, int(rng.integers(0, 5)), 0)
            for n, kind in enumerate(kinds)
        )
    )
    if tight:
        nodes.loc[:1, "capacity_mbps"] = rng.choice([70, 100, 1000], 2)
    links = links_of(
        *(
            (
                f"n{a}",
                f"n{b}",
                rng.choice([50, 70, 100, 130, 200]) if tight else None,
                rng.integers(0, 8) / 2 * priced,
            )
            for a, b in itertools.combinations(range(len(kinds)), 2)
            if {kinds[a], kinds[b]} not in ({"pop"}, {"demand"})
            and rng.random() < density * (0.3 if (kinds[a], kinds[b]) == ("pop", "demand") else 1)
        )
    )
    limits = {
        "max_hops": [None, None, 2, 3][rng.integers(4)],
        "max_site_links": [None, None, 2, 3][rng.integers(4)],
    }
    return nodes, links, limits


def graph_of(nodes, links):
    graph = nx.Graph()
    for row in nodes.fillna({"capacity_mbps": math.inf}).to_dict("records"):
        graph.add_node(row["id"], **row)
    for row in links.fillna({"capacity_mbps": math.inf}).to_dict("records"):
        graph.add_edge(row["from"], row["to"], **row)
    return graph


def wanting(graph):
    return {node for node, kind in graph.nodes("kind") if kind in ("demand", "gnb")}


def trees(graph, max_hops=None, max_site_links=None):
    """Every forest that keeps the rules, as {node: parent}; a fibre point's parent is None."""
    kind, wants = dict(graph.nodes("kind")), sorted(wanting(graph))

    def routes(path, parents):
        node = path[-1]
        if node in parents or kind[node] == "pop":
            yield {node: None} | parents | dict(itertools.pairwise(path))
            return
        for other in graph[node]:
            if other not in path and kind[other] != "demand":
                yield from routes([*path, other], parents)

    def grow(done, parents):
        if done == len(wants):
            yield parents
            return
        yield from grow(done + 1, parents)
        if wants[done] not in parents:
            for larger in routes([wants[done]], parents):
                if not broken_rule(graph, larger, max_hops, max_site_links):
                    yield from grow(done + 1, larger)

    return grow(0, {})


def route(parents, node):
    path = [node]
    while parents[path[-1]] is not None:
        path.append(parents[path[-1]])
        assert len(path) <= len(parents), "a cycle"
    return path


def loads(graph, parents):
    load = dict.fromkeys(parents, 0)
    for node in parents:
        for above in route(parents, node):
            load[above] += graph.nodes[node]["demand_mbps"]
    return load


def broken_rule(graph, parents, max_hops, max_site_links):
    above = list(parents.values())
    for node, load in loads(graph, parents).items():
        parent = parents[node]
        feed = graph.nodes[node] if parent is None else graph.edges[parent, node]
        if load > feed["capacity_mbps"] + 1e-6:
            return f"capacity into {node}"
        if len(route(parents, node)) - 1 > (max_hops or math.inf):
            return f"hops to {node}"
        if above.count(node) + (parent is not None) > (max_site_links or math.inf):
            return f"links at {node}"
    return None


def cost_of(graph, sites, links):
    return sum(graph.nodes[s]["cost"] for s in sites) + sum(graph.edges[e]["cost"] for e in links)


def tree_cost(graph, parents):
    return cost_of(graph, parents, [link for link in parents.items() if link[1] is not None])


def best_tree(graph, **limits):
    """The most demands that can be served, and the least cost of serving that many."""
    wants = wanting(graph)
    fewest, cost = min((-len(wants & set(t)), tree_cost(graph, t)) for t in trees(graph, **limits))
    return -fewest, cost


def hops_in(graph):
    """From the fibre, through no demand that is a leaf."""
    kind = dict(graph.nodes("kind"))
    pops = [node for node in graph if kind[node] == "pop"]

    def hop(start, *_):
        return None if kind[start] == "demand" else 1

    return nx.multi_source_dijkstra_path_length(graph, pops, weight=hop) if pops else {}


def check_plan(plan, graph, max_hops=None, max_site_links=None, redundant=False):
    """Assert every rule of a plan, from its features and summary alone."""
    figures, features = plan.summary["backhaul"], plan.features
    assert features["id"].is_unique
    links = features[features["kind"] == "link"].to_dict("records")
    points = {row["id"]: row for row in features[features["kind"] != "link"].to_dict("records")}
    unserved = {row["id"] for row in figures["unserved"]}
    kind, served = dict(graph.nodes("kind")), wanting(graph) - unserved
    built = graph.edge_subgraph((link["from"], link["to"]) for link in links).copy()
    assert built.number_of_edges() == len(links), "a link is made up, or built twice"
    assert set(built) == set(points) - unserved
    assert wanting(built) == served
    assert bool(plan.shortfall) == bool(unserved or figures["unprotected"])

    in_use = [link for link in links if not link["standby"]]
    assert redundant or in_use == links
    parents = {link["to"]: link["from"] for link in in_use}
    assert len(parents) == len(in_use), "a node has two parents"
    assert not any(kind[node] == "pop" for node in parents)
    assert not any(kind[link["from"]] == "demand" for link in links), "a demand is not a leaf"
    parents |= {node: None for node in parents.values() if kind[node] == "pop"}
    assert served <= set(parents)
    assert {node for demand in served for node in route(parents, demand)} == set(parents)
    assert not broken_rule(graph, parents, max_hops, max_site_links)
    assert all(count <= (max_site_links or math.inf) for _, count in built.degree)

    load = loads(graph, parents)
    for link in links:
        assert link["flow_mbps"] == pytest.approx(0 if link["standby"] else load[link["to"]])
        rest = nx.restricted_view(built, [], [(link["from"], link["to"])])
        _check_loss(link["lost_mbps"], link["flow_mbps"], built, rest, max_hops)
    for node in built:
        if kind[node] != "gnb" or "lost_mbps" in points[node]:
            row, rest = points[node], nx.restricted_view(built, [node], [])
            assert row["flow_mbps"] == pytest.approx(load.get(node, 0))
            assert node not in parents or row["hops"] == len(route(parents, node)) - 1
            _check_loss(row["lost_mbps"], row["flow_mbps"], built, rest, max_hops)
    assert figures["cost"] == pytest.approx(cost_of(graph, built, built.edges))
    assert figures["bound"] <= cost_of(graph, built, built.edges) + 1e-9
    if len(graph) <= _ENUMERABLE and not redundant:
        rivals = (t for t in trees(graph, max_hops, max_site_links) if served <= set(t))
        assert figures["bound"] <= min(tree_cost(graph, t) for t in rivals) + 1e-9
    assert figures["gap"] == pytest.approx(
        1 - figures["bound"] / (figures["cost"] or 1) if figures["cost"] else 0
    )

    for node in built if redundant else ():
        if kind[node] in ("relay", "gnb"):
            hops = hops_in(nx.restricted_view(built, [node], []))
            for demand in served - {node, *figures["unprotected"]}:
                assert hops.get(demand, math.inf) <= (max_hops or len(built))
    return built


def _check_loss(stated_mbps, flow_mbps, built, rest, max_hops):
    """It is what the failure cuts off; more only where capacity or hops can bar a detour."""
    hops, demand = hops_in(rest), dict(built.nodes("demand_mbps"))
    cut_off = sum(demand[n] for n in built if hops.get(n, math.inf) > (max_hops or len(built)))
    assert cut_off - 1e-6 <= stated_mbps <= flow_mbps + 1e-6
    limits = [c for *_, c in (*built.edges(data="capacity_mbps"), *built.nodes("capacity_mbps"))]
    if not max_hops and min(limits) >= sum(demand.values()):
        assert stated_mbps == pytest.approx(cut_off)
