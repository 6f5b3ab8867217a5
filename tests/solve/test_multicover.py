import dataclasses
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from meshplan.solve.cover.problem import Covering
from meshplan.solve.cover.solver import make_effort
from meshplan.solve.effort import Clock
from meshplan.solve.multicover import search as multicover_search
from meshplan.solve.multicover.annealing import filled
from meshplan.solve.multicover.problem import MultiCovering
from meshplan.solve.multicover.relaxation import HullRelaxation
from meshplan.solve.multicover.solver import solve_multicover

NONE = np.zeros(0, int)
GOALS = ("sites", "budget", "share", "all")


def case(seed, goal, count=11, demands=40):
    """A problem with kept, free and useless candidates, and demands that weigh nothing."""
    random = np.random.default_rng(seed)
    covers = random.random((count, demands)) < random.uniform(0.1, 0.6, (count, 1))
    weights = random.integers(0, 5, demands) * (1.0 if seed % 2 else random.random(demands))
    costs = np.ones(count) if goal == "sites" else random.integers(0, 8, count) / 2
    kept = np.arange(seed % 3)
    costs[kept] = 0
    limit = {
        "sites": {"budget": 2 + seed % 4},
        "budget": {"budget": 2.2 + seed % 6},
        "share": {"target": 0.35 * weights.sum()},
        "all": {"target": weights.sum()},
    }[goal]
    return Covering(sparse.csr_array(covers), weights, costs, **limit), 2 + seed // 2 % 2, kept


def enumerated(problem, links):
    choices = np.array(list(itertools.product((0, 1), repeat=len(problem.costs))))
    covered = (choices @ problem.matrix.toarray() >= links) @ problem.weights
    spent = choices @ problem.costs
    if problem.budget is not None:
        return covered[spent <= problem.budget].max()
    return spent[covered >= min(problem.target, covered.max()) - 1e-9].min()


def check(problem, links, kept, found):
    """The answer is what it claims to be, and the optimum lies between it and its bound."""
    best = enumerated(problem, links)
    matrix = problem.matrix.toarray()

    def covered(rows):
        return problem.weights @ (matrix[rows].sum(axis=0) >= links)

    assert set(kept) <= set(found.chosen)
    for spare in np.setdiff1d(found.chosen, kept):
        assert covered(np.setdiff1d(found.chosen, spare)) < covered(found.chosen)
    if problem.budget is None:
        assert covered(found.chosen) >= min(problem.target, covered(slice(None))) - 1e-9
        assert found.value == problem.costs[found.chosen].sum()
        assert found.bound - 1e-9 <= best <= found.value
    else:
        assert problem.costs[found.chosen].sum() <= problem.budget
        assert found.value == pytest.approx(covered(found.chosen))
        assert found.value - 1e-9 <= best <= found.bound + 1e-9
    return best


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("seed", range(3))
def test_small_problems_are_solved_to_the_optimum(goal, seed):
    problem, links, kept = case(seed, goal)
    found = solve_multicover(problem, links, make_effort(600, 0.005, "highs", 0), kept)
    assert found.value == pytest.approx(check(problem, links, kept, found))
    assert (found.gap, found.status) == (0, "optimal")


@pytest.mark.parametrize("goal", GOALS)
def test_annealing_and_prices_alone_bracket_the_optimum(goal, monkeypatch):
    monkeypatch.setattr(multicover_search, "_TINY", 0)
    monkeypatch.setattr(multicover_search, "_TRACTABLE", 0)
    monkeypatch.setattr(multicover_search, "_LATER_ANNEALING", ((400, 1.0, 1.0),))
    hits = 0
    for seed in range(10):
        problem, links, kept = case(seed, goal)
        found = solve_multicover(problem, links, make_effort(600, 0.005, "highs", 0), kept)
        hits += found.value == pytest.approx(check(problem, links, kept, found))
        assert found.solver is None
    assert hits >= 9


@pytest.mark.parametrize("goal", GOALS)
def test_with_no_time_the_answer_is_still_feasible_and_bounded(goal):
    problem, links, kept = case(6, goal)
    found = solve_multicover(problem, links, make_effort(1e-9, 0.005, "highs", 0), kept)
    check(problem, links, kept, found)
    assert found.status == "time_limit"


@pytest.mark.parametrize("links", [2, 3])
def test_prices_reach_the_convex_hull_written_out_in_full(links):
    random = np.random.default_rng(links)
    covers = random.random((14, 30)) < 0.1 * links
    matrix, needs = sparse.csr_array(covers.astype(float)), np.full(30, links)
    problem, _ = MultiCovering(matrix, np.ones(30), np.ones(14), needs=needs).among(np.arange(14))
    problem = dataclasses.replace(problem, budget=4.0)

    def relaxed(largest_subset):
        rows = [np.r_[np.ones(14), np.zeros(30)]]
        for demand, size in itertools.product(range(30), range(largest_subset + 1)):
            for subset in itertools.combinations(np.flatnonzero(covers[:, demand]), size):
                rows.append(np.r_[-1.0 * covers[:, demand], (links - size) * np.eye(30)[demand]])
                rows[-1][list(subset)] = 0
        limits = np.r_[4, np.zeros(len(rows) - 1)]
        return -linprog(np.r_[np.zeros(14), -np.ones(30)], rows, limits, bounds=(0, 1)).fun

    hull = HullRelaxation(problem, filled(problem, NONE))
    for _ in range(10):
        hull.improve(Clock(60))
    assert relaxed(links - 1) - 1e-6 <= hull.best.raw_bound <= 1.005 * relaxed(links - 1)
    assert hull.best.raw_bound < 0.95 * relaxed(0)


def test_a_budget_that_buys_too_few_covers_nothing():
    problem = Covering(sparse.csr_array(np.ones((4, 3))), np.ones(3), np.ones(4), budget=2)
    found = solve_multicover(problem, 3, make_effort(600, 0.005, "highs", 0), NONE)
    assert (len(found.chosen), found.value, found.bound, found.status) == (0, 0, 0, "optimal")


def test_compiling_does_not_come_out_of_the_time_limit(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("meshplan.solve.effort.time", SimpleNamespace(monotonic=lambda: now[0]))

    def compile_for_a_minute(relaxations):
        now[0] += 60

    monkeypatch.setattr(multicover_search, "compile_kernels", compile_for_a_minute)
    problem, links, kept = case(0, "sites")
    effort = make_effort(10, 0, "highs", 0)
    assert solve_multicover(problem, links, effort, kept).status == "optimal"
    assert (now[0], effort.clock.left_s) == (60, 10)
