"""Lower bounds on the number of access points, wherever they are put."""

import dataclasses
import math

import numpy as np
import shapely
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.shapes import Shapes
from meshplan.planners.indoor.demand import Demand, Floor, Targets
from meshplan.planners.indoor.shadows import DISC_SIDES, SLIVER_M
from meshplan.planners.indoor.swaps import extremes
from meshplan.solve.cover.problem import Covering
from meshplan.solve.cover.solver import Cover, solve
from meshplan.solve.effort import Clock, Effort

_MOST_TRIED = 400
_SOLVER_SHARE = 0.25  # Of the time limit, for any one call.


class SlicedSolver:
    """The covering solver, which each call gives a part of the time. Keeps what it warns of."""

    def __init__(self, effort: Effort) -> None:
        self.effort, self._slice_s = effort, effort.clock.left_s * _SOLVER_SHARE
        self.warnings: set[str] = set()

    def solve(self, problem: Covering, target_gap: float) -> Cover:
        clock = Clock(max(min(self._slice_s, self.effort.clock.left_s), 0.01), self.effort.clock)
        cover = solve(problem, dataclasses.replace(self.effort, clock=clock, target_gap=target_gap))
        self.warnings.update(cover.warnings)
        return cover


def by_area(demand: Demand, share: float) -> int:
    """No access point covers more than its disc, which coverage measures as a polygon."""
    if not isinstance(demand, Floor):
        return int(share > 0)
    disc_m2 = DISC_SIDES * math.tan(math.pi / DISC_SIDES) * demand.room.range_m**2
    discs = share * shapely.area(demand.room.floors).max() / disc_m2
    return max(int(share > 0), math.ceil(discs - 1e-9))


def independent_targets(demand: Demand) -> Targets:
    """Points of which no place sees two, so that each needs an access point of its own."""
    room, sample = demand.room, demand.sample
    targets = Targets.joined([demand.hardest(), sample[:: max(1, len(sample) // 4000)]])
    bits = targets.seen_from(demand.sites, room)
    sizes = np.bitwise_count(bits).sum(axis=1)
    waiting = np.argsort(sizes, kind="stable")[np.sum(sizes == 0) :]
    taken, taken_places = list[int](), shapely.Polygon()
    # The candidates only propose; the exact polygons decide.
    while len(waiting) and len(taken) < _MOST_TRIED:
        row, waiting = waiting[0], waiting[1:]
        places = targets[row : row + 1].viewsheds(room)[0]
        if not shapely.dwithin(places, taken_places, SLIVER_M):
            taken.append(row)
            taken_places = taken_places.union(places)
            waiting = waiting[~(bits[waiting] & bits[row]).any(axis=1)]
        else:
            waiting = waiting[(bits[waiting] & bits[row] != bits[row]).any(axis=1)]
    return targets[np.array(taken, np.int64)]


def best_places(viewsheds: Shapes) -> tuple[Floats, Bools]:
    """One point for each best face of the polygons' overlay, and polygons × points.

    Whatever set of these polygons any place lies in, one of the points lies in them too.
    """
    # Grown, so that polygons which only touch have a face in common.
    grown = shapely.buffer(viewsheds, SLIVER_M, join_style="mitre")
    lines = shapely.get_parts(shapely.union_all(shapely.boundary(grown)))
    faces = shapely.get_parts(shapely.polygonize(lines))
    points = shapely.get_coordinates(shapely.point_on_surface(faces))
    shapely.prepare(grown)
    inside = shapely.intersects_xy(grown[:, None], points[:, 0], points[:, 1])
    best = extremes(inside.T, largest=True)
    return points[best], inside[:, best]


def least_cover(seen: Bools, solver: SlicedSolver) -> tuple[Ints, int]:
    """The covering solver on demands × sites: its choice and its bound."""
    demands = extremes(seen, largest=False)
    sites = extremes(seen[demands].T, largest=True)
    part = seen[np.ix_(demands, sites)]
    part = part[extremes(part, largest=False)]
    useful = extremes(part.T, largest=True)
    matrix = sparse.csr_array(part[:, useful].T)
    cover = solver.solve(Covering(matrix, np.ones(len(part)), np.ones(len(useful))), target_gap=0)
    return sites[useful[cover.chosen]], math.ceil(cover.bound - 1e-6)
