"""The most coverage from so many sites on Helsinki, and the least cost in two larger cities."""

from functools import partial
from pathlib import Path

import numpy as np

import meshplan
from benchmarks.common import helsinki, timed
from benchmarks.runs import plan
from meshplan.solve.cover import annealing
from meshplan.solve.cover.bilp import as_program
from meshplan.solve.cover.greedy import NOTHING, greedy
from meshplan.solve.cover.problem import Covering
from meshplan.solve.effort import Clock
from meshplan.solve.milp import solve_program

LIMIT_S = 10
DATA = Path(__file__).parents[3] / "shared/data"


def covering(repeats: int) -> None:
    access, sites = helsinki()
    covers, weights = access.cells_covered(sites), access.cells.weights
    annealing.compiler().join()
    print(f"  {covers.shape[0]:,} candidates, {covers.shape[1]:,} cells, {LIMIT_S} s for each")
    ones = covers.astype(np.bool_).astype(float)
    for count in (20, 60, 150):
        ours = partial(meshplan.max_cover, covers, count, time_limit=LIMIT_S, solver="highs")
        seconds, best = timed(ours, repeats)
        print(
            f"  {count} sites: meshplan {best.value / len(weights):.2%}, bound "
            f"{best.bound / len(weights):.2%}, gap {best.gap:.2%}, {seconds:.1f} s ({best.status})"
        )
        plain = Covering(ones, weights, np.ones(len(sites)), count)
        seconds, chosen = timed(partial(greedy, plain), repeats)
        print(f"    greedy {plain.covered(chosen) / len(weights):.2%}, {seconds:.1f} s")
        program, _, unit = as_program(plain, NOTHING)
        outcome = solve_program(program, None, Clock(LIMIT_S), "highs", 0)
        taken = NOTHING if outcome.values is None else outcome.values[: len(sites)] > 0.5
        print(
            f"    the plain BILP on HiGHS {plain.covered(np.flatnonzero(taken)) / len(weights):.2%}"
            f", bound {min(outcome.bound * unit / len(weights), 1):.2%}"
        )


def gaps(_repeats: int) -> None:
    """One run of each, at the default goal and time limit."""
    suzhou, riviera = DATA / "cities/suzhou.json", DATA / "cities/riviera.osm.pbf"
    terrain = DATA / "terrain/N43E007.hgt.zip"
    if missing := [path for path in (suzhou, riviera, terrain) if not path.exists()]:
        print(f"  skipped: there is no {missing[0]}")
        return
    plan("Suzhou", "--draws 0", 1, suzhou)
    plan("Riviera", "--grid 5 --draws 0", 1, riviera, Path(f"--terrain={terrain}"))
