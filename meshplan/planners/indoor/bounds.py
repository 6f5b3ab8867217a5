"""Lower bounds on the number of access points, wherever they are put."""

import dataclasses
import math

import numpy as np
import shapely
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.shapes import Shapes
from meshplan.planners.indoor.demand import Demand, Floor, Spots
from meshplan.planners.indoor.shadows import DUST_M
from meshplan.planners.indoor.swaps import extremes
from meshplan.solve.cover.problem import Covering
from meshplan.solve.cover.solver import Cover, solve
from meshplan.solve.effort import Clock, Effort

_MOST_TRIED = 400


def by_area(demand: Demand, share: float) -> int:
    """No access point covers more than its disc."""
    if not isinstance(demand, Floor):
        return int(share > 0)
    discs = share * shapely.area(demand.room.floors).max() / (math.pi * demand.room.range_m**2)
    return max(int(share > 0), math.ceil(discs - 1e-9))


def independent_spots(demand: Demand) -> Spots:
    """Points of which no place sees two, so that each needs an access point of its own."""
    room, sample = demand.room, demand.sample
    spots = Spots.joined([demand.hardest(), sample[:: max(1, len(sample) // 4000)]])
    bits = spots.seen_from(demand.sites, room)
    sizes = np.bitwise_count(bits).sum(axis=1)
    waiting = np.argsort(sizes, kind="stable")[np.sum(sizes == 0) :]
    taken, taken_places = list[int](), shapely.Polygon()
    # The candidates only propose; the exact polygons decide.
    while len(waiting) and len(taken) < _MOST_TRIED:
        row, waiting = waiting[0], waiting[1:]
        places = spots[row : row + 1].outlooks(room)[0]
        if not shapely.dwithin(places, taken_places, DUST_M):
            taken.append(row)
            taken_places = taken_places.union(places)
            waiting = waiting[~(bits[waiting] & bits[row]).any(axis=1)]
        else:
            waiting = waiting[(bits[waiting] & bits[row] != bits[row]).any(axis=1)]
    return spots[np.array(taken, np.int64)]


def best_places(outlooks: Shapes) -> tuple[Floats, Bools]:
    """One point for each best face of the polygons' overlay, and polygons × points.

    Whatever set of these polygons any place lies in, one of the points lies in them too.
    """
    # Grown, so that polygons which only touch have a face in common.
    grown = shapely.buffer(outlooks, DUST_M, join_style="mitre")
    lines = shapely.get_parts(shapely.union_all(shapely.boundary(grown)))
    faces = shapely.get_parts(shapely.polygonize(lines))
    points = shapely.get_coordinates(shapely.point_on_surface(faces))
    shapely.prepare(grown)
    inside = shapely.intersects_xy(grown[:, None], points[:, 0], points[:, 1])
    best = extremes(inside.T, largest=True)
    return points[best], inside[:, best]


def least_cover(seen: Bools, effort: Effort, seconds: float) -> tuple[Ints, int, Cover]:
    """The covering solver on demands × sites: its choice, its bound and its whole answer."""
    demands = extremes(seen, largest=False)
    sites = extremes(seen[demands].T, largest=True)
    part = seen[np.ix_(demands, sites)]
    part = part[extremes(part, largest=False)]
    useful = extremes(part.T, largest=True)
    matrix = sparse.csr_array(part[:, useful].T)
    problem = Covering(matrix, np.ones(len(part)), np.ones(len(useful)))
    cover = solve_within(problem, dataclasses.replace(effort, target_gap=0), seconds)
    return sites[useful[cover.chosen]], math.ceil(cover.bound - 1e-6), cover


def solve_within(problem: Covering, effort: Effort, seconds: float) -> Cover:
    """Solve in a part of the time that is left."""
    clock = Clock(max(min(seconds, effort.clock.left_s), 0.01))
    cover = solve(problem, dataclasses.replace(effort, clock=clock))
    effort.clock.cut_short |= clock.cut_short
    return cover
