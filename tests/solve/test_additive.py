import itertools

import numpy as np
import pytest
from scipy import sparse

from meshplan.solve.additive import solver as powers_search
from meshplan.solve.additive.problem import AdditiveCovering
from meshplan.solve.additive.relaxation import relax
from meshplan.solve.cover.solver import make_effort
from meshplan.solve.effort import Clock


def case(seed, **goal):
    """Three gNBs and eight plates on five spots, of which two clash."""
    random = np.random.default_rng(seed)
    gnbs = random.random((3, 30)) < 0.2
    plates = np.minimum(random.uniform(0.1, 1.3, (8, 30)), 1) * (random.random((8, 30)) < 0.3)
    return AdditiveCovering(
        sparse.csr_array(np.r_[gnbs, plates]),
        random.integers(1, 6, 30).astype(float),
        np.r_[random.choice([1, 1.5], 3), np.full(8, 0.25)],
        parents=np.r_[[-1] * 3, random.integers(-1, 3, 8)],
        spots=np.r_[[-1] * 3, random.integers(0, 3, 6), 3, 4],
        clashes=np.array([[3, 4]]),
        most_spots=3,
        **goal,
    )


def allowed_choices(problem):
    """Every lawful subset, with its weight served and its cost."""
    dense = problem.matrix.toarray()
    for mask in itertools.product([False, True], repeat=11):
        items = np.flatnonzero(mask)
        spots = [spot for spot in problem.spots[items] if spot >= 0]
        fed = all(parent < 0 or mask[parent] for parent in problem.parents[items])
        if fed and len(set(spots)) == len(spots) <= 3 and not {3, 4} <= set(spots):
            yield (
                tuple(items),
                (problem.weights @ (dense[items].sum(axis=0) >= 1), problem.costs[items].sum()),
            )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("goal", [{"budget": 2.0}, {"target": 45.0}])
@pytest.mark.parametrize("exact", [True, False])
def test_against_enumeration(monkeypatch, seed, goal, exact):
    problem, effort = case(seed, **goal), make_effort(60, 0.005, "highs", 0)
    choices = dict(allowed_choices(problem))
    if "budget" in goal:
        optimum = max(served for served, cost in choices.values() if cost <= 2)
    else:
        optimum = min(cost for served, cost in choices.values() if served >= 45)
    if exact:  # From a poor start, so that the program has work to do.
        start = np.array(max(choices, key=lambda c: choices[c][0]) if "target" in goal else [], int)
    else:
        monkeypatch.setattr(powers_search, "_SMALL", 0)
        start = powers_search.search_additive(problem, effort)
    found = powers_search.prove_additive(problem, effort, start)
    served, cost = choices[tuple(found.chosen)]
    assert found.value == (served if "budget" in goal else cost) == optimum
    assert found.bound >= optimum if "budget" in goal else found.bound <= optimum
    assert found.gap == 0 or not exact


def test_two_halves_make_a_whole():
    matrix = sparse.csr_array(np.array([[1, 0, 0, 0], [0, 0.5, 0.5, 0.5], [0, 0.5, 0.5, 0.6]]))
    free = {"parents": np.full(3, -1), "spots": np.arange(3), "clashes": np.empty((0, 2), int)}
    problem = AdditiveCovering(matrix, np.ones(4), np.ones(3), 2, **free)
    assert powers_search.search_additive(problem, make_effort(60, 0, "highs", 0)).tolist() == [1, 2]


@pytest.mark.parametrize("seed", range(10))
def test_a_search_that_the_relaxation_guides_is_lawful_and_bounded(monkeypatch, seed):
    monkeypatch.setattr(powers_search, "_SMALL", 0)
    monkeypatch.setattr(powers_search, "_LARGE", 0)
    problem, effort = case(seed, budget=2.0), make_effort(60, 0.005, "highs", 0)
    choices = {items: served for items, (served, cost) in allowed_choices(problem) if cost <= 2}
    found = powers_search.solve_additive(problem, effort, np.zeros(0, int), np.arange(11))
    assert 0 < found.value == choices[tuple(found.chosen)] <= max(choices.values()) <= found.bound


@pytest.mark.parametrize(
    ("plate", "parent_cost"), [(0.6, 0.1), (1.0, 100.0)], ids=["too weak", "its gNB is too dear"]
)
def test_the_bound_gives_little_for_a_plate_that_cannot_serve(plate, parent_cost):
    matrix = sparse.csr_array(np.array([[1, 0, 0], [0, 1, 0], [0, 0, plate]]))
    problem = AdditiveCovering(
        matrix, np.array([10.0, 0.001, 10.0]), np.array([1, parent_cost, 0.1]), 1.2,
        parents=np.array([-1, -1, 1]), spots=np.array([-1, -1, 0]), clashes=np.empty((0, 2), int),
    )  # fmt: skip
    assert 10 <= relax(problem, np.array([0]), Clock(np.inf)).bound < 11
