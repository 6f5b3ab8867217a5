"""Gap and status, and that no solver hides a bound that its own answer beats."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import sparse

from meshplan.core.certificate import Certificate, CrossedBoundError
from meshplan.solve import milp
from meshplan.solve.additive.problem import NONE, AdditiveCovering
from meshplan.solve.additive.solver import prove_additive
from meshplan.solve.cover.greedy import NOTHING
from meshplan.solve.cover.prices import Prices
from meshplan.solve.cover.problem import Covering
from meshplan.solve.cover.solver import make_effort, solve
from meshplan.solve.multicover.solver import solve_multicover
from meshplan.solve.steiner.network import Network
from meshplan.solve.steiner.solver import compile_kernels, solve_network


def test_gap_and_status():
    assert Certificate("coverage", 3, 4).gap == Certificate("cost", 4, 3).gap == 0.25
    assert Certificate("cost", 4, 3).status == "searched"
    assert Certificate("cost", 0, 0).status == "optimal"
    assert Certificate("cost", 4, 4, whole=False).status == "searched"
    assert Certificate("cost", 4, 4, cut_short=True).status == "time_limit"
    assert Certificate("cost", 0.3, 0.1 + 0.2).bound == 0.3


@pytest.mark.parametrize(
    "crossed", [("cost", 3, 3.000001), ("coverage", 3, 2.999999), ("cost", 3, math.nan)]
)
def test_a_crossed_bound_raises(crossed):
    with pytest.raises(CrossedBoundError):
        Certificate(*crossed)


def test_a_solvers_bound_is_allowed_its_tolerance_and_no_more():
    assert milp.proven_bound(5 + 1e-7, 0, 5) == milp.proven_bound(5 - 1e-7, 0, 5) == 5
    assert milp.proven_bound(5.00001, 0, 5) == 5.00001
    assert [milp.proven_bound(b, 1, 5) for b in (3.00001, 4.2, 5.00001, 5.2)] == [3, 5, 5, 6]
    assert milp.proven_bound(-math.inf, 1, 5) == -math.inf


def covering(**goal):
    covers = np.random.default_rng(0).random((10, 40)) < 0.35
    return Covering(sparse.csr_array(covers, dtype=float), np.ones(40), np.ones(10), **goal)


def additive(problem):
    none = np.full(len(problem.costs), NONE)
    return AdditiveCovering(
        **vars(problem), parents=none, spots=none, clashes=np.empty((0, 2), int)
    )


def effort():
    return make_effort(60, 0, "highs", 0)


COVER_SOLVERS = {
    "cover": lambda problem: solve(problem, effort()),
    "multicover": lambda problem: solve_multicover(problem, 2, effort(), NOTHING),
    "additive": lambda problem: prove_additive(
        additive(problem), effort(), np.arange(problem.budget or 10)
    ),
}
GOALS = [{"budget": 3}, {"target": 30}]


def overclaiming(*given):
    outcome = milp.solve_program(*given)
    return dataclasses.replace(outcome, bound=outcome.bound + 1)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("name", COVER_SOLVERS)
def test_a_wrong_bound_from_prices_raises(name, goal, monkeypatch):
    monkeypatch.setattr(Prices, "bound", 1.0 if "budget" in goal else -11.0)
    with pytest.raises(CrossedBoundError):
        COVER_SOLVERS[name](covering(**goal))


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("name", COVER_SOLVERS)
def test_a_wrong_bound_from_the_milp_solver_raises(name, goal, monkeypatch):
    monkeypatch.setattr(Prices, "bound", 41.0 if "budget" in goal else 0.0)
    monkeypatch.setattr("meshplan.solve.cover.search.solve_program", overclaiming)
    with pytest.raises(CrossedBoundError):
        COVER_SOLVERS[name](covering(**goal))


@pytest.mark.parametrize("cost", [1.0, math.pi])
@pytest.mark.slow
def test_a_wrong_bound_on_a_network_raises(cost, monkeypatch):
    """Each of three relays reaches two of three demands, so cuts alone prove one and a half."""
    kind, ones = np.array(list("prrrddd")), np.ones(9)
    ends = np.array([[0, 1], [0, 2], [0, 3], [1, 4], [1, 5], [2, 5], [2, 6], [3, 6], [3, 4]])
    costs, demand = np.array([9, cost, cost, cost, 0, 0, 0]), kind == "d"
    network = Network(
        kind == "p", demand, ~demand, costs, 1.0 * demand, np.full(7, 9.0), ends, 0 * ones,
        9 * ones, ones,
    )  # fmt: skip
    compile_kernels()
    assert solve_network(network, effort()).certificate.status == "optimal"
    monkeypatch.setattr("meshplan.solve.steiner.cuts.Cuts.tighten", lambda *_: False)
    monkeypatch.setattr("meshplan.solve.steiner.search.solve_program", overclaiming)
    with pytest.raises(CrossedBoundError):
        solve_network(network, effort())


def test_a_choice_that_misses_its_target_is_bounded_for_what_it_reaches():
    found = prove_additive(additive(covering(target=39)), effort(), np.array([0]))
    assert (found.value, found.bound) == (1, 1)


def test_a_choice_is_not_optimal_where_nothing_is_needed():
    found = prove_additive(additive(covering(target=0)), effort(), np.array([0]))
    assert (found.bound, found.status) == (0, "searched")
