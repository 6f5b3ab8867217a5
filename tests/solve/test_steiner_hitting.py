import numpy as np
import pytest
from scipy import sparse

from meshplan.solve.cover.solver import make_effort
from meshplan.solve.steiner import hitting, search
from meshplan.solve.steiner.network import hopeless
from meshplan.solve.steiner.solver import solve_network
from tests.networks import best_tree, graph_of, random_problem
from tests.solve.test_steiner import as_network, optimum, scattered, solved


@pytest.mark.parametrize("seed", range(20))
def test_cuts_in_whole_numbers_rise_to_the_enumerated_optimum(seed):
    nodes, links, _ = random_problem(seed, relays=4, demands=2, density=0.5, gnbs=seed % 2)
    nodes, links = nodes.assign(capacity_mbps=np.nan), links.assign(capacity_mbps=np.nan, cost=0)
    network = as_network(nodes, links, {})
    network = network.among(~np.isin(np.arange(network.size), list(hopeless(network))))[0]
    assert hitting.suits(network)
    cuts, bound = hitting.SiteCuts(network, sparse.csr_array((0, network.size)), 0), 0.0
    cost = best_tree(graph_of(nodes, links))[1]
    while cost and not cuts.gather(bound, lambda: True):
        program, unit, _ = cuts.program()
        before, bound = bound, optimum(program).fun * unit + cuts.fixed_cost
        assert before < bound <= cost + 1e-9
    assert bound == pytest.approx(cost)


def test_a_dense_search_ends_where_the_flow_model_does(monkeypatch):
    nodes, links = scattered(1, relays=80, demands=12)
    with monkeypatch.context() as patch:
        patch.setattr(hitting, "suits", lambda _: False)
        flows = solve_network(as_network(nodes, links, {}), make_effort(60, 0, "highs", 0))
    for name, value in {
        "_TINY": 0,
        "_DENSE": 0,
        "_CORE_SITES": 1,
        "_ROUNDS_BEFORE_HITTING": 1,
    }.items():
        monkeypatch.setattr(search, name, value)
    figures, _ = solved(nodes, links)
    assert figures["cost"] == figures["bound"] == flows.certificate.value == flows.certificate.bound
