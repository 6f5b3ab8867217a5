import itertools
import threading

import numpy as np
import pytest
from scipy import optimize, sparse

import meshplan
from meshplan.solve.cover import annealing, search
from meshplan.solve.cover.greedy import greedy
from meshplan.solve.cover.prices import Prices
from meshplan.solve.cover.problem import Covering, binding_demands, undominated_candidates
from meshplan.solve.effort import Clock
from tests.cities import shared


def small_case(seed, candidates=11, demands=40):
    random = np.random.default_rng(seed)
    covers = random.random((candidates, demands)) < 0.22
    covers[random.integers(candidates, size=demands), np.arange(demands)] = True
    weights = [np.ones(demands), random.integers(0, 9, demands), random.lognormal(0, 2, demands)]
    costs = [
        random.uniform(1, 4, candidates),
        np.ones(candidates),
        random.integers(0, 5, candidates),
    ]
    return covers, weights[seed % 3], costs[seed // 3 % 3]


def enumerated(covers, weights, costs):
    """Every subset, with its weight covered and its cost."""
    subsets = np.array(list(itertools.product([0, 1], repeat=len(covers))))
    return subsets, (subsets @ covers > 0) @ weights, subsets @ costs


def discs(seed, candidates, side, radius):
    random = np.random.default_rng(seed)
    cells = np.indices((side, side)).reshape(2, -1).T
    centres = random.uniform(0, side, (candidates, 1, 2))
    radii = random.uniform(0.6, 1, (candidates, 1)) * radius
    return sparse.csr_array(np.linalg.norm(cells - centres, axis=2) < radii)


@pytest.fixture(params=["highs", "gurobi", "search alone"])
def way(request, monkeypatch):
    """The solver to ask for, and whether the answer must be optimal."""
    if request.param == "gurobi":
        pytest.importorskip("gurobipy")
    if request.param != "search alone":
        return request.param, True
    monkeypatch.setattr(search, "_TINY", 0)
    monkeypatch.setattr(search.Search, "_solve_exactly", lambda _: None)
    return "highs", False


@pytest.mark.parametrize("seed", [0, 4, 5, 7, 11])
def test_every_goal_against_enumeration(way, seed):
    solver, exact = way
    covers, weights, costs = small_case(seed)
    subsets, covered, spent = enumerated(covers, weights, costs)
    options = {"solver": solver, "weights": weights}
    for found, optimum in (
        (meshplan.max_cover(covers, 3, **options), covered[subsets.sum(axis=1) <= 3].max()),
        (meshplan.max_cover(covers, budget=6, costs=costs, **options), covered[spent <= 6].max()),
    ):
        assert found.value == pytest.approx(covers[found.chosen].any(axis=0) @ weights)
        assert found.value == pytest.approx(optimum)
        assert found.bound >= optimum * (1 - 1e-9)
        assert found.gap == pytest.approx(1 - found.value / found.bound, abs=1e-8)
        assert found.status == "optimal" or not exact
        assert found.solver in (solver, None)
    for share in (0.8, 1):
        found = meshplan.min_cover(covers, costs, share=share, **options)
        optimum = spent[covered >= share * weights.sum() - 1e-9].min()
        assert covers[found.chosen].any(axis=0) @ weights >= share * weights.sum() - 1e-9
        assert found.value == pytest.approx(costs[found.chosen].sum())
        assert found.bound <= optimum + 1e-9 <= found.value + 2e-9
        assert found.value == pytest.approx(optimum) == found.bound or not exact


@pytest.mark.parametrize("seed", range(27))
def test_bounds_and_fixing_never_cut_off_the_optimum(seed):
    covers, weights, costs = small_case(seed)
    weights, costs = weights + 1.0, costs + 1.0
    subsets, covered, spent = enumerated(covers, weights, costs)
    matrix, target = sparse.csr_array(covers.astype(float)), 0.85 * weights.sum()
    for problem, merits in (
        (Covering(matrix, weights, costs, budget=8), np.where(spent <= 8, covered, -np.inf)),
        (
            Covering(matrix, weights, costs, target=target),
            np.where(covered >= target, -spent, -np.inf),
        ),
    ):
        any_prices = Prices.of(problem, np.random.default_rng(seed).uniform(-1, 2, len(weights)))
        assert any_prices.bound >= merits.max() - 1e-9
        run = search.Search(problem, search.Effort(Clock(60), 0, "highs", 0), 0)
        run._price()
        assert run.bound >= merits.max() - 1e-9
        in_better = np.flatnonzero(subsets[merits > run.merit + 1e-6].any(axis=0))
        assert set(in_better) <= set(run._could_improve())


@pytest.mark.parametrize("seed", range(5))
def test_reductions_keep_the_optimum(seed):
    covers, _, costs = small_case(seed, demands=14)
    problem = Covering(sparse.csr_array(covers.astype(float)), np.ones(14), costs + 1.0)

    def cheapest(rows, columns):
        _, covered, spent = enumerated(
            covers[rows][:, columns], np.ones(len(columns)), costs[rows] + 1
        )
        return spent[covered == len(columns)].min()

    rows, columns = undominated_candidates(problem, Clock(9)), binding_demands(problem, Clock(9))
    assert len(rows) + len(columns) < 11 + 14
    assert cheapest(rows, columns) == pytest.approx(cheapest(np.arange(11), np.arange(14)))
    merged, _ = problem.among(np.arange(4))
    assert merged.matrix.shape[1] == len({tuple(c) for c in covers[:4].T if c.any()})
    assert merged.covered(np.array([1, 3])) == covers[[1, 3]].any(axis=0).sum()


def test_a_large_search_beats_greedy_reaches_the_lp_bound_and_repeats(monkeypatch):
    monkeypatch.setattr(search.Search, "_solve_exactly", lambda _: None)
    covers = discs(0, 250, 40, 6.5)
    count, cells = covers.shape
    found = meshplan.max_cover(covers, 14, time_limit=600, seed=3)
    plain = Covering(covers.astype(float), np.ones(cells), np.ones(count), 14)
    assert found.value > plain.covered(greedy(plain))
    rows = sparse.block_array(
        [[-plain.by_demand, sparse.eye_array(cells)], [np.ones((1, count)), None]]
    )
    costs = np.r_[np.zeros(count), -np.ones(cells)]
    lp = -optimize.linprog(costs, rows, np.r_[np.zeros(cells), 14], bounds=(0, 1)).fun
    assert int(lp) <= found.bound <= lp * 1.002
    again = meshplan.max_cover(covers, 14, time_limit=500, seed=3)
    assert (found.status, found.chosen.tolist()) == (again.status, again.chosen.tolist())
    assert found.status != "time_limit"


@pytest.mark.parametrize("goal", ["count", "share", "all"])
def test_with_no_time_the_answer_is_still_feasible_and_bounded(goal):
    covers = discs(1, 400, 50, 8)
    if goal == "count":
        found = meshplan.max_cover(covers, 12, time_limit=1e-6)
        assert len(found.chosen) == 12
        assert found.value == np.count_nonzero(covers[found.chosen].sum(axis=0)) < found.bound
    else:
        share = 0.9 if goal == "share" else 1
        found = meshplan.min_cover(covers, time_limit=1e-6, share=share)
        assert np.count_nonzero(covers[found.chosen].sum(axis=0)) >= share * 2500
        assert 0 <= found.bound < found.value
    assert found.status == "time_limit"


def test_the_deadline_does_not_wait_for_the_compiler(monkeypatch):
    release = threading.Event()
    stuck = threading.Thread(target=release.wait)
    stuck.start()
    monkeypatch.setattr(annealing, "compiler", lambda: stuck)
    try:
        assert meshplan.max_cover(discs(1, 400, 50, 8), 12, time_limit=1).status == "time_limit"
    finally:
        release.set()


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("scp41", 429), ("scp42", 512), ("scp51", 253), ("scp61", 138), ("scpe1", 5)],
)
def test_published_set_cover_optima(name, optimum):
    numbers = map(int, shared(f"benchmarks/set-cover/{name}.txt").read_text().split())
    demands, count = next(numbers), next(numbers)
    costs, covers = list(itertools.islice(numbers, count)), np.zeros((count, demands))
    for demand in range(demands):
        covers[[next(numbers) - 1 for _ in range(next(numbers))], demand] = 1
    found = meshplan.min_cover(covers, costs, time_limit=120, solver="highs")
    assert covers[found.chosen].any(axis=0).all()
    assert (found.value, found.bound, found.gap) == (optimum, optimum, 0)


def test_any_entry_but_zero_covers_and_the_input_is_left_alone():
    covers = sparse.csr_array(([3, 0, 2, 1], [0, 1, 2, 1], [0, 3, 4]), dtype=np.uint8)
    found = meshplan.max_cover(covers, 1)
    assert (found.chosen.tolist(), found.value) == ([0], 2)
    assert covers.data.tolist() == [3, 0, 2, 1]


def test_edge_cases():
    covers = np.array([[1, 1, 0], [1, 0, 0], [0, 0, 0]])
    assert meshplan.max_cover(covers, 9).chosen.tolist() == [0]
    assert meshplan.max_cover(covers, 0).value == 0
    assert meshplan.max_cover(np.zeros((0, 3)), 2).gap == 0
    assert meshplan.min_cover(np.zeros((2, 0))).chosen.tolist() == []
    assert meshplan.min_cover(covers, share=0).value == 0
    assert meshplan.min_cover(covers, weights=[1, 1, 0], costs=[0, 0, 0]).chosen.tolist() == [0]
    assert meshplan.max_cover(np.eye(4), budget=0.3, costs=[0.1] * 4).value == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: meshplan.min_cover([[1, 0, 1]]), "No candidate covers demand 1"),
        (lambda: meshplan.max_cover([[1]], -1), "count is -1"),
        (lambda: meshplan.max_cover([[1]]), "either count or budget"),
        (lambda: meshplan.max_cover([1, 0], 1), "must be a matrix"),
        (lambda: meshplan.max_cover([[1, 1]], 1, [1]), "weights has the shape"),
        (lambda: meshplan.min_cover([[1]], [-2]), r"costs\[0\] is -2"),
        (lambda: meshplan.min_cover([[1]], time_limit=0), "time_limit"),
        (lambda: meshplan.min_cover([[1]], target_gap=None), "target_gap is None"),
        (lambda: meshplan.min_cover([[1]], solver="cplex"), "auto, highs or gurobi"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(meshplan.InputError, match=message):
        call()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cheapest", [0.3, 0.7 - 0.4])  # The second is a hair under the first.
@pytest.mark.parametrize("share", [1e-6, 1e-12])
def test_a_tiny_share_takes_the_cheapest_candidate(share, cheapest):
    random = np.random.default_rng(0)
    covers, weights = random.random((14, 3000)) < 0.3, random.random(3000)
    costs = np.r_[cheapest, np.full(13, 0.6)]
    least = meshplan.min_cover(covers, costs, share=share, weights=weights)
    assert list(least.chosen) == [0]
    assert least.bound == pytest.approx(0.3)
