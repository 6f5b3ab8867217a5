"""The thinnest covering: the placement that leaves no point of the room far from an AP."""

import math
from collections.abc import Iterable

import numpy as np
import shapely

from meshplan.core.arrays import Floats
from meshplan.core.compute import kernel
from meshplan.planners.indoor.demand import Demand, Goal
from meshplan.planners.indoor.greedy import finished
from meshplan.planners.indoor.layouts import fitted_forms, random_points
from meshplan.planners.indoor.radius import Voronoi
from meshplan.planners.indoor.room import Room, grid_points

_POINTS_PER_AP = 50
_HOPELESS = 1.04  # The rest of the search does not gain this much on its first descent.


def thinnest(room: Room, count: int, seed: int, worth_m: float = math.inf) -> Floats:
    """The closed forms, and many random starts relaxed on sample points; the best are descended.

    The search is cut short if its first descent ends far above `worth_m`.
    """
    voronoi, random = Voronoi(room.outline), np.random.default_rng([seed, count])
    step_m = math.sqrt(room.outline.area / (_POINTS_PER_AP * count + 100))
    rim = shapely.get_coordinates(shapely.segmentize(room.outline.boundary, step_m))
    sample = np.vstack([grid_points(room.outline, step_m, room.outline), rim])

    def descended(starts: Iterable[Floats], steps: int) -> list[Floats]:
        ends = (voronoi.descend(room.onto_ceiling(aps), room.mountable, steps) for aps in starts)
        return sorted(ends, key=voronoi.radius_m)

    form = min(map(room.onto_ceiling, fitted_forms(room.outline, count)), key=voronoi.radius_m)
    tries = int(np.clip(12_000 // count**2, 3, 8 * count))
    starts = random_points(room.outline, tries * count, random).reshape(tries, count, 2)
    relaxed = sorted((_relaxed(aps, sample) for aps in starts), key=voronoi.radius_m)
    found = descended(relaxed[:1], 12)
    if min(map(voronoi.radius_m, (form, *found))) < _HOPELESS * worth_m:
        # Spaced out, since the very best are often one arrangement found again and again.
        found += descended(relaxed[1 : tries // 2 : max(1, tries // 16)], 12)
        # A closed form can be a saddle, which a nudge leaves: in a square, six gain 0.6% so.
        nudges_m = random.normal(0, 0.08 * voronoi.radius_m(form), (3 * (1 < count <= 6), count, 2))
        found = descended([*sorted(found, key=voronoi.radius_m)[:3], *form + nudges_m], 60)
    return found[0] if voronoi.radius_m(found[0]) < voronoi.radius_m(form) * (1 - 1e-7) else form


def thinnest_for(demand: Demand, goal: Goal, seed: int) -> Floats:
    """With no count given: as many as bring the room into range, and more for what is hidden."""
    room = demand.room
    if goal.count is not None:
        return thinnest(room, goal.count, seed)
    voronoi = Voronoi(room.outline)
    count = max(1, math.ceil(goal.share * room.outline.area / (math.pi * room.range_m**2)))
    most = 3 * count + 8  # Beyond it, tall obstacles are keeping the access points from spreading.
    while True:
        aps = thinnest(room, count, seed, room.range_m)
        excess = voronoi.radius_m(aps) / room.range_m
        if excess <= 1 + 1e-9 or count >= most or goal.reached(count, demand.worst(aps)):
            return finished(demand, goal, aps)
        # Among many, the radius falls with the root of the count; stop short of that estimate.
        hoped = int(0.9 * count * excess**2 * goal.share**6) if count > 8 else 0
        count = max(count + 1 + count // 40, min(hoped, most))


def _relaxed(start: Floats, sample: Floats) -> Floats:
    """Lloyd's iteration, on ever higher powers of the distance so that the farthest point rules."""
    aps, sums = np.array(start, order="C"), np.empty((len(start), 3))
    for half_power, steps in ((0, 15), (2, 15), (6, 30)):
        _pull(aps, sample, half_power, steps, sums)
    return aps


@kernel
def _pull(aps: Floats, sample: Floats, half_power: int, steps: int, sums: Floats) -> None:
    for _ in range(steps):
        for ap in range(len(aps)):
            sums[ap, 0], sums[ap, 1], sums[ap, 2] = 0.0, 0.0, 1e-300
        for point in range(len(sample)):
            x, y = sample[point, 0], sample[point, 1]
            least, owner = np.inf, 0
            for ap in range(len(aps)):
                square = (aps[ap, 0] - x) ** 2 + (aps[ap, 1] - y) ** 2
                if square < least:
                    least, owner = square, ap
            weight = least**half_power
            sums[owner, 0] += weight * (x - aps[owner, 0])
            sums[owner, 1] += weight * (y - aps[owner, 1])
            sums[owner, 2] += weight
        for ap in range(len(aps)):
            stride = 1.5 / (1 + half_power) / sums[ap, 2]
            aps[ap, 0] += stride * sums[ap, 0]
            aps[ap, 1] += stride * sums[ap, 1]
