import dataclasses
import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from meshplan.solve.effort import Clock
from meshplan.solve.multicover import sets
from meshplan.solve.multicover.annealing import filled
from meshplan.solve.multicover.decomposition import GroupRelaxation
from meshplan.solve.multicover.groups import Groups
from meshplan.solve.multicover.problem import MultiCovering
from meshplan.solve.multicover.relaxation import HullRelaxation

COUNT = 12
CHOICES = np.array(list(itertools.product((0, 1), repeat=COUNT)))


def words(rows):
    return np.packbits(rows, axis=1, bitorder="little").copy().view(np.int64).ravel()


@pytest.mark.parametrize("links", [1, 2, 3, 4])
def test_a_groups_best_profit_is_that_of_trying_every_set(links):
    random, table, loosened = np.random.default_rng(links), np.empty((8, 256)), 0
    for _ in range(60):
        covers = random.random((COUNT, 64)) < random.uniform(0.05, 1.1, (COUNT, 1))
        covers[0] = covers[1]
        weights, needs = random.random(64), random.integers(max(links - 1, 1), links + 1, 64)
        prices = covers @ weights / links * random.uniform(random.uniform(-0.2, 0.9), 1.1, COUNT)
        prices = np.maximum(prices, 0)
        profits = (CHOICES @ covers >= needs) @ weights - CHOICES @ prices
        sets.tabulate(weights, table)
        levels = words(links - needs >= np.arange(links + 1)[:, None])
        market = sets.Market(words(covers), prices, table, levels)
        members = np.zeros(COUNT, np.int64)

        bound, size = sets.most_profit(market, 0.0, 10**9, members)
        assert bound == pytest.approx(profits.max())
        assert profits[np.sum(2 ** (COUNT - 1 - members[:size]))] == pytest.approx(bound)
        hurried, _ = sets.most_profit(market, 0.0, 2, members)
        assert hurried >= profits.max() - 1e-9
        loosened += hurried > profits.max() + 1e-9
    assert loosened


def square(seed, links):
    """Candidates that see discs of a square, and need to share them."""
    random = np.random.default_rng(seed)
    apart = np.linalg.norm(random.random((COUNT, 1, 2)) - random.random((1500, 2)), axis=2)
    covers = sparse.csr_array((apart < 0.45).astype(float))
    needs = links - (random.random(1500) < 0.1)
    problem = MultiCovering(covers, np.ones(1500), np.ones(COUNT), needs=needs)
    return dataclasses.replace(problem.among(np.arange(COUNT))[0], budget=links + 2.0)


@pytest.mark.parametrize("links", [2, 3])
def test_the_bound_reaches_the_groups_hulls_written_out_in_full(links):
    problem = square(links, links)
    groups = Groups.of(problem)
    assert len(groups.weights) > 1
    values = np.zeros((len(groups.weights), len(CHOICES)))
    for group, (low, high) in enumerate(itertools.pairwise(groups.starts)):
        covers = groups.masks[low:high, None] >> np.arange(64) & 1
        head_start = (groups.levels[group, 1:, None] >> np.arange(64) & 1).sum(axis=0)
        counts = CHOICES[:, groups.candidates[low:high]] @ covers + head_start
        values[group] = (counts >= links) @ groups.weights[group]
    covered = (CHOICES @ problem.matrix >= problem.needs) @ problem.weights
    assert values.sum(axis=0) == pytest.approx(covered)

    each = sparse.eye_array(len(values))
    uses = sparse.kron(each, np.vstack([CHOICES.T, np.ones(len(CHOICES))]))
    whole = np.tile(np.vstack([-np.eye(COUNT), np.zeros(COUNT)]), (len(values), 1))
    rows = sparse.block_array([[uses, sparse.csr_array(whole)], [None, np.ones((1, COUNT))]])
    limits = np.r_[np.tile(np.eye(COUNT + 1)[-1], len(values)), problem.budget]
    best = -linprog(np.r_[-values.ravel(), np.zeros(COUNT)], rows, limits, bounds=(0, 1)).fun

    start, clock = filled(problem, np.zeros(0, int)), Clock(600)
    hull = HullRelaxation(problem, start)
    for _ in range(10):
        hull.improve(clock)
    grouped = GroupRelaxation(problem, hull, start, problem.budget, 0)
    for _ in range(20):
        grouped.improve(clock)
    assert covered[CHOICES.sum(axis=1) <= problem.budget].max() <= best + 1e-6
    assert best - 1e-6 <= grouped.best.raw_bound <= 1.005 * best < hull.best.raw_bound
