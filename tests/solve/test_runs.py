"""Runs, and the annealer's table, against dense matrices."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from meshplan.solve.cover import exchanges, runs
from meshplan.solve.cover.greedy import greedy
from meshplan.solve.cover.problem import Covering
from meshplan.solve.cover.runs import Runs


def streaks(seed, rows=30, columns=80):
    """Rows of streaks, with an empty row, a full one and empty columns among them."""
    random = np.random.default_rng(seed)
    dense = np.cumsum(random.random((rows, columns)) < 0.15, axis=1) % 3 == 1
    dense[3], dense[4] = False, True
    dense[:, random.integers(columns, size=seed % 4)] = False
    return dense, random


@pytest.mark.parametrize("seed", range(8))
def test_runs_are_the_matrix(seed, monkeypatch):
    monkeypatch.setattr(runs, "_CHUNK", 7)
    dense, random = streaks(seed)
    matrix = sparse.csr_array(dense)
    if seed % 2:
        matrix = sparse.csr_array(dense[:, ::-1])[:, np.arange(80)[::-1]]  # Unsorted.
    found = Runs.of(matrix)
    rows, kept = random.permutation(30)[:12], random.random(80) < 0.6
    assert (found.rows(rows).columns(kept).matrix(bool).toarray() == dense[rows][:, kept]).all()
    assert (found.counts() == dense.sum(axis=0)).all()
    across, down = random.random(80), random.random(30)
    assert found.times(across) == pytest.approx(dense @ across)
    assert found.transposed_times(down) == pytest.approx(down @ dense)
    columns = dense[rows].T.tolist()
    firsts = [columns.index(it) if any(it) else -1 for it in columns]
    assert found.rows(rows).alike().tolist() == firsts


def test_sums_of_quanta_are_exact_whatever_their_sizes():
    dense, random = streaks(0)
    values = random.lognormal(0, 9, 80)
    step = runs.quantum(values.sum())
    values = np.floor(values / step) * step
    sums = Runs.of(sparse.csr_array(dense)).times(values)
    assert list(map(Fraction, sums)) == [sum(map(Fraction, values[row])) for row in dense]


@pytest.mark.parametrize("seed", range(4))
def test_greedy_takes_the_best_ratio_each_time(seed):
    dense, random = streaks(seed)
    weights, costs = random.lognormal(0, 2, 80), random.uniform(1, 3, 30)
    costs[4], left, funds, expected = 99, weights.copy(), 9.0, []
    while (ratios := (dense @ left) / costs * (costs <= funds)).any():
        expected.append(best := ratios.argmax())
        left[dense[best]], funds = 0, funds - costs[best]
    assert greedy(Covering(sparse.csr_array(dense), weights, costs, 9.0)).tolist() == expected


@pytest.mark.parametrize("fixed_count", [True, False])
def test_the_table_stays_true_through_exchanges(fixed_count):
    random = np.random.default_rng(0)
    near = np.abs(np.arange(900) - random.integers(900, size=(300, 1))) < 9
    dense, weights = near & (random.random(near.shape) < 0.8), random.uniform(1, 2, 900)
    graph = exchanges.Graph.of(Covering(sparse.csr_array(dense), weights, np.ones(300)))
    assert graph.columns.max() < 100
    state = exchanges.State.at(graph, np.arange(70), 0 if fixed_count else 30)
    prices = np.zeros(300) if fixed_count else np.r_[np.full(5, np.inf), np.full(295, 6.0)]
    draws = random.random((40, len(state.members) + 2))
    exchanges.sweep(graph, state, prices, fixed_count, 2.0, draws)

    members = state.members[state.members >= 0]
    assert sorted(members) == np.flatnonzero(state.chosen).tolist()
    assert len(np.setdiff1d(members, np.arange(70))) > 20
    covers = dense[members].sum(axis=0)
    assert state.values[0] == pytest.approx(weights @ (covers > 0))
    assert state.gains == pytest.approx(dense @ (weights * (covers == 0)), abs=1e-9)
    for slot in np.flatnonzero(state.members >= 0):
        own = dense[state.members[slot]]
        rivals = dense[:, own].any(axis=1)
        alone = dense[rivals] @ (weights * own * (covers == 1))
        assert state.shared[slot, graph.columns[rivals]] == pytest.approx(alone, abs=1e-9)
    if fixed_count:
        assert len(members) == state.best.sum() == 70
        assert state.values[1] == pytest.approx(weights @ dense[state.best].any(axis=0))
        assert state.values[1] >= state.values[0]
    else:
        assert state.chosen[:5].all()
