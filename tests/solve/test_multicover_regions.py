import dataclasses

import numpy as np
import pytest
from scipy import sparse

from meshplan.solve.cover.solver import make_effort
from meshplan.solve.effort import Clock
from meshplan.solve.multicover import regions, search
from meshplan.solve.multicover.problem import MultiCovering
from meshplan.solve.multicover.solver import solve_multicover
from tests.solve.test_multicover import case, check

pytestmark = pytest.mark.slow  # To compile.


@pytest.mark.parametrize("links", [2, 3])
def test_a_street_is_covered_by_whole_stacks_of_sites(links):
    """Each stretch has three sites of its own, and weighs more than the one before."""
    spans = [(10 * n, 10) for n in range(40) for _ in range(3)]
    covers = np.array([[0 <= cell - low < size for cell in range(400)] for low, size in spans])
    weights = np.arange(1.0, 41).repeat(10)
    problem = MultiCovering(
        sparse.csr_array(covers, dtype=float), weights, np.ones(len(spans)),
        target=weights[100:].sum(), needs=np.full(400, links),
    )  # fmt: skip
    annealer = regions.RegionAnnealer(problem)
    first, again = (
        annealer.anneal(np.arange(len(spans)), 30 * links, 3000, [0], Clock(np.inf)) for _ in "12"
    )
    assert len(first) == pytest.approx(30 * links, rel=0.1)
    assert problem.covered(first) >= 0.99 * weights[-10 * (len(first) // links) :].sum()
    assert first.tolist() == again.tolist()


def test_a_search_by_regions_brackets_the_optimum(monkeypatch):
    for name in ("_TINY", "_TRACTABLE"):
        monkeypatch.setattr(search, name, 0)
    monkeypatch.setattr(regions, "_FEWEST_CHOSEN", 0)
    for seed in range(6):
        problem, links, kept = case(seed, "share")
        problem = dataclasses.replace(problem, target=0.5 * problem.total)
        check(
            problem,
            links,
            kept,
            solve_multicover(problem, links, make_effort(600, 0.005, "highs", 0), kept),
        )
