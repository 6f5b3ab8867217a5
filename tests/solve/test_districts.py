"""Districts against enumeration, and against the linear relaxation of the whole matrix."""

import itertools
import math
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import optimize, sparse

from meshplan.core.errors import InputError
from meshplan.core.stores import DiskStore
from meshplan.solve.districts.region import District, Region
from meshplan.solve.districts.solver import solve_region
from meshplan.solve.effort import Clock, Effort


class Memory(DiskStore):
    """Does all work twice, as a cluster may, and in no thread."""

    def __init__(self):
        pass

    def keep(self, make, items):
        return map(make, items)

    def derive(self, make, work):
        return self.ask(make, work)

    def ask(self, answer, work):
        return [(answer(*pair), answer(*pair))[1] for pair in work]


def region_of(covers, weights, costs, district, store=None):
    store, columns = store or Memory(), np.arange(len(weights))

    def make(rows):
        return District.of(sparse.csr_array(covers[rows]), rows, columns, weights, costs[rows])

    groups = [np.flatnonzero(district == number) for number in np.unique(district)]
    return Region(store, store.keep(make, groups), len(weights))


def solved(covers, weights, costs, district, store=None, seconds=math.inf, **goal):
    region = region_of(covers, weights, costs, district, store)
    found = solve_region(region, weights, costs, Effort(Clock(seconds), 0.005, "auto", 0), **goal)
    np.testing.assert_array_equal(found.matrix.toarray(), covers[found.candidates] * (weights > 0))
    chosen = found.candidates[found.chosen]
    return chosen, weights[covers[chosen].any(axis=0)].sum(), found.bound


def discs(seed, count, side):
    """Discs of several sizes over a grid, in four quarters."""
    random = np.random.default_rng(seed)
    centres, cells = random.uniform(0, side, (count, 2)), np.indices((side, side)).reshape(2, -1).T
    covers = np.linalg.norm(centres[:, None] - cells, axis=2) < random.uniform(2, 5, (count, 1))
    return covers, (centres > side / 2) @ (1, 2)


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_lies_between_plan_and_bound(seed):
    random = np.random.default_rng(seed)
    covers, district = random.random((11, 30)) < 0.2, random.integers(0, 3, 11)
    weights, costs = random.integers(0, 9, 30) / 4, random.integers(1, 5, 11) / 2
    sets = np.array(list(itertools.product([0, 1], repeat=11)))
    covered, spent = (sets @ covers > 0) @ weights, sets @ costs
    if seed % 2:
        budget = (0.25, 2.0, 4.5, 100.0)[seed // 2]
        chosen, value, bound = solved(covers, weights, costs, district, budget=budget)
        best = covered[spent <= budget].max()
        assert costs[chosen].sum() <= budget
        assert 0.8 * best <= value <= best <= bound
    else:
        target = (0.3, 0.8, 1.0, 2.0)[seed // 2] * covered.max()
        chosen, value, bound = solved(covers, weights, costs, district, target=target)
        least = spent[covered >= min(target, covered.max())].min()
        assert value >= min(target, covered.max())
        assert 0 < -bound <= least <= costs[chosen].sum() <= 1.5 * least


def test_districts_agree_on_the_bound_of_the_whole_matrix(tmp_path):
    covers, district = discs(0, 400, 40)
    (count, demands), budget = covers.shape, 20
    rows = sparse.block_array([[-sparse.csr_array(covers.T * 1.0), sparse.eye(demands)]])
    limits = sparse.vstack([rows, [np.r_[np.ones(count), np.zeros(demands)]]])
    objective = -np.r_[np.zeros(count), np.ones(demands)]
    relaxed = -optimize.linprog(
        objective, limits, np.r_[np.zeros(demands), budget], bounds=(0, 1)
    ).fun
    given = covers, np.ones(demands), np.ones(count), district
    chosen, value, bound = solved(*given, DiskStore(tmp_path), budget=budget)
    assert math.floor(relaxed) <= bound <= 1.005 * relaxed
    assert value >= 0.97 * relaxed
    np.testing.assert_array_equal(chosen, solved(*given, budget=budget)[0])

    # With no time at all, the plan still fits and the bound still holds.
    chosen, value, bound = solved(*given, seconds=1e-9, budget=budget)
    assert len(chosen) == budget
    assert 0.8 * relaxed <= value <= relaxed <= bound
    assert solved(*given, seconds=1e-9, target=1500)[1] >= 1500


def test_compiling_does_not_come_out_of_the_time_limit(monkeypatch):
    used = set()

    class Compiling(Memory):
        def ask(self, answer, work):
            used.add(answer)
            return super().ask(answer, work)

    covers, district = discs(2, 40, 12)
    given = covers, np.ones(144), np.ones(40), district
    region = region_of(*given, Compiling())
    monkeypatch.setattr("meshplan.solve.effort.time", Mock(monotonic=lambda: 100.0 * len(used)))
    effort = Effort(Clock(10), 0.0, "auto", 0)
    solve_region(region, *given[1:3], effort, budget=4)
    assert not effort.clock.cut_short


def test_districts_of_one_turn_share_no_demand():
    covers, _ = discs(1, 200, 60)
    district = np.arange(200) // 2
    region = region_of(covers, np.ones(3600), np.ones(200), district)
    assert sorted(np.concatenate(region.turns)) == list(range(100))
    for turn in region.turns:
        assert sum(covers[district == it].any(axis=0).astype(int) for it in turn).max() == 1


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match=f"cannot be kept in {tmp_path}.*TMPDIR"):
        list(DiskStore(tmp_path / "gone").keep(np.ones, [3]))
