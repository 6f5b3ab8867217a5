"""Cuts on triples of demands, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import meshplan
from meshplan.solve.cover import cuts, search
from meshplan.solve.cover.problem import Covering
from meshplan.solve.cover.triples import broken_triples
from tests.solve.test_cover import discs, enumerated, small_case
from tests.solve.test_regions import blocks


@pytest.mark.parametrize("seed", range(12))
def test_no_choice_beats_any_prices_and_tolls_on_any_groups(seed):
    covers, weights, costs = small_case(seed)
    weights, random = weights + 0.5, np.random.default_rng(seed)
    problem = Covering(sparse.csr_array(covers), weights, costs + 1.0)
    merged = random.permutation(np.arange(40) % 16) - 1
    triples, tolls = random.integers(15, size=(25, 3)), random.uniform(-0.2, 1, 25)
    prices = cuts.priced(problem, merged, random.uniform(-1, 3, 15), triples, tolls)
    subsets, covered, _ = enumerated(covers, weights, costs)
    assert (prices.unpriced + subsets @ prices.scores >= covered).all()

    scores = covers[:, merged < 0] @ weights[merged < 0]
    shares = weights / np.bincount(merged + 1, weights)[merged + 1]
    for groups, toll in zip(triples, np.maximum(tolls, 0), strict=True):
        for three in map(list, itertools.product(*(np.flatnonzero(merged == it) for it in groups))):
            scores += toll * shares[three].prod() * np.ceil(covers[:, three].sum(axis=1) / 2)
    assert cuts.priced(problem, merged, np.zeros(15), triples, tolls).scores == pytest.approx(
        scores
    )


def test_the_triples_found_break_the_rule():
    covers = discs(0, 120, 40, 7)
    fractions = np.random.default_rng(0).uniform(0.02, 0.25, 120)
    credits = np.minimum(fractions @ covers, 1)
    problem = Covering(covers, np.ones(1600), np.ones(120))
    triples = broken_triples(problem, fractions, credits, [0])
    allowed = 1 + fractions @ np.ceil(covers.toarray()[:, triples].sum(axis=2) / 2)
    assert len(triples) > 10
    assert (credits[triples].sum(axis=1) > allowed).all()


@pytest.fixture
def without_milp(monkeypatch):
    monkeypatch.setattr(search, "_TINY", 0)
    monkeypatch.setattr(search.Search, "_solve_exactly", lambda _: None)


def test_cuts_close_the_gap_of_triangles(without_milp, monkeypatch):
    """The first candidate in a triangle covers two corners, and the second adds one."""
    covers = sparse.block_diag([1 - np.eye(3)] * 20)
    assert meshplan.max_cover(covers, 30).bound == 60
    monkeypatch.setattr(search, "_SMALL", 0)
    most, least = meshplan.max_cover(covers, 30), meshplan.min_cover(covers, share=0.9)
    assert (most.value, most.bound) == (50, 50)
    assert (least.value, least.bound) == (34, 34)


@pytest.mark.parametrize("equal_costs", [True, False])
def test_cuts_tighten_the_bound_but_never_past_the_optimum(without_milp, monkeypatch, equal_costs):
    covers, costs, most = blocks(equal_costs)
    plain = meshplan.max_cover(covers, budget=520, costs=costs, target_gap=0)
    loose = meshplan.min_cover(covers, costs, share=0.88, target_gap=0)
    monkeypatch.setattr(search, "_SMALL", 0)
    cut = meshplan.max_cover(covers, budget=520, costs=costs, target_gap=0)
    assert most[520] <= cut.bound < plain.bound - (plain.bound - most[520]) / 3
    least = meshplan.min_cover(covers, costs, share=0.88, target_gap=0)
    assert loose.bound < least.bound <= np.searchsorted(most, 0.88 * covers.shape[1]) <= least.value
