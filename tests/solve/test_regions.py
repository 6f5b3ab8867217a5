"""Many small problems side by side, whose joint optimum is a knapsack over their enumerations."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import meshplan
from meshplan.solve.cover import regions, search
from meshplan.solve.cover.greedy import greedy
from meshplan.solve.cover.problem import Covering

BLOCKS, CANDIDATES, DEMANDS = 150, 9, 40


def blocks(equal_costs):
    """The matrix, the costs, and the most that each whole budget covers."""
    random = np.random.default_rng(0)
    covers = random.random((BLOCKS, CANDIDATES, DEMANDS)) < 0.35
    costs = random.integers(1, 2 if equal_costs else 3, (BLOCKS, CANDIDATES))
    subsets = np.array(list(itertools.product([0, 1], repeat=CANDIDATES)))
    most = np.zeros(1000)
    for block, prices in zip(covers, costs, strict=True):
        values, spent = (subsets @ block > 0).sum(axis=1), subsets @ prices
        most = np.max(
            [
                np.r_[
                    np.full(cost, -np.inf), most[: len(most) - cost] + values[spent == cost].max()
                ]
                for cost in np.unique(spent)
            ],
            axis=0,
        )
    return sparse.block_diag(list(map(sparse.csr_array, covers)), "csr"), costs.ravel(), most


@pytest.fixture
def rounds(monkeypatch):
    """The results of annealing by regions, with no MILP solver after it."""
    found, anneal = [], regions.anneal
    monkeypatch.setattr(regions, "anneal", lambda *given: found.append(anneal(*given)) or found[-1])
    monkeypatch.setattr(search.Search, "_solve_exactly", lambda self: None)
    return found


@pytest.mark.parametrize("equal_costs", [True, False])
def test_a_budget_is_spent_almost_as_well_as_it_can_be(rounds, equal_costs):
    covers, costs, most = blocks(equal_costs)
    best = meshplan.max_cover(covers, budget=520, costs=costs, target_gap=0)
    assert rounds
    assert costs[best.chosen].sum() <= 520
    assert best.value == np.count_nonzero(covers[best.chosen].sum(axis=0))
    assert 0.999 * most[520] <= best.value <= most[520] <= best.bound
    plain = Covering(sparse.csr_array(covers, dtype=float), np.ones(covers.shape[1]), costs, 520)
    assert plain.covered(greedy(plain)) < 0.999 * most[520]
    again = meshplan.max_cover(covers, budget=520, costs=costs, target_gap=0)
    assert again.chosen.tolist() == best.chosen.tolist()


@pytest.mark.parametrize("equal_costs", [True, False])
def test_a_share_is_reached_at_almost_the_least_cost(rounds, equal_costs):
    covers, costs, most = blocks(equal_costs)
    least = np.searchsorted(most, 0.88 * covers.shape[1])
    best = meshplan.min_cover(covers, costs, share=0.88, target_gap=0)
    assert rounds
    assert np.count_nonzero(covers[best.chosen].sum(axis=0)) >= 0.88 * covers.shape[1]
    assert best.bound <= least <= best.value <= least + 2


def test_demands_in_no_order_are_left_to_the_plain_search():
    covers, costs, _ = blocks(True)
    problem = Covering(sparse.csr_array(covers), np.ones(covers.shape[1]), costs, 500)
    assert regions.suits(problem, np.arange(500))
    shuffled = problem.matrix[:, np.random.default_rng(1).permutation(covers.shape[1])]
    assert not regions.suits(Covering(shuffled, problem.weights, costs, 500), np.arange(500))
