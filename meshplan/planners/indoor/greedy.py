"""One access point at a time: Liu et al.'s SES, mSES and CLS, and the finish of every method."""

import math

import numpy as np
import shapely
from shapely import affinity

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.shapes import edges_of, merged, polygons_of
from meshplan.planners.indoor.demand import Clients, Demand, Goal, Targets
from meshplan.planners.indoor.sight import Bits, Sites, column, reached, tally

_SQUARE_M = 0.005  # How far a wall may stray from straight along or across the room.


def gains(bits: Bits, targets: Targets, rows: Ints) -> Floats:
    """For each site, the weight of these rows that it sees."""
    return tally(bits, rows, targets.weights, np.zeros(len(targets), np.int64), 1).ravel()


def eliminate_shadows(demand: Demand, goal: Goal) -> Floats:
    """SES on the floor, CLS on clients: take the site that sees most of what is left."""
    unseen = np.ones(len(demand.sample), np.bool_)
    chosen = _pick(demand, goal, unseen, np.ones(len(demand.sites.points), np.bool_))
    return finished(demand, goal, demand.sites.points[chosen])


def eliminate_by_section(demand: Demand, goal: Goal, sections: list[shapely.Geometry]) -> Floats:
    """mSES: clear each rectangle from within it, counting what earlier ones already see."""
    sample, points = demand.sample, demand.sites.points
    chosen: list[int] = []
    for section in sections:
        unseen = shapely.intersects_xy(section, sample.points[:, :2])
        unseen[unseen] = ~sample[unseen].seen_by_any(points[chosen], demand.room)
        chosen += _pick(demand, Goal(), unseen, shapely.intersects_xy(section, points))
    if not goal.is_full_cover:
        allowed = np.isin(np.arange(len(points)), chosen)
        chosen = _pick(demand, goal, np.ones(len(sample), np.bool_), allowed)
    return finished(demand, goal, points[chosen])


def _pick(demand: Demand, goal: Goal, unseen: Bools, allowed: Bools) -> list[int]:
    sample, bits, points = demand.sample, demand.sample_bits, demand.sites.points
    gain = np.where(allowed, gains(bits, sample, np.flatnonzero(unseen))[: len(points)], 0)
    chosen: list[int] = []
    while gain.max() > 1e-9:
        if goal.reached(len(chosen), min(demand.sampled_coverage(~unseen))):
            break
        ties = np.flatnonzero(gain >= gain.max() - 1e-9)
        chosen.append(_nearest_of(demand, ties, unseen))
        newly = np.flatnonzero(unseen & column(bits, chosen[-1]))
        gain -= gains(bits, sample, newly)[: len(points)]
        unseen[newly] = False
    return chosen


def _nearest_of(demand: Demand, ties: Ints, unseen: Bools) -> int:
    """The site whose farthest new client is nearest; on the floor, the one nearest the middle."""
    targets, points = demand.sample.points[unseen, :2], demand.sites.points[ties]
    if not isinstance(demand, Clients):
        return int(ties[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()])
    farthest_m = np.zeros(len(ties))
    for start in range(0, len(targets), 256):
        seen = demand.sites.unpacked(demand.sample_bits[unseen][start : start + 256])[:, ties]
        lengths_m = np.linalg.norm(targets[start : start + 256, None] - points, axis=2)
        farthest_m = np.maximum(farthest_m, (lengths_m * seen).max(axis=0))
    return int(ties[farthest_m.argmin()])


def finished(demand: Demand, goal: Goal, aps: Floats) -> Floats:
    """Add access points until the exact coverage meets the goal, or no place sees what is left."""
    while not goal.reached(len(aps), demand.worst(aps)):
        missed = Targets.joined([demand.missed(aps, number) for number in demand.realisations])
        missed = missed[~missed.seen_by_any(aps, demand.room)]
        sites, bits = reaching(demand, demand.sites, missed)
        gain = gains(bits, missed, np.arange(len(missed)))
        if not gain.any():
            break
        best = sites.points[np.flatnonzero(gain >= gain.max() * (1 - 1e-9))]
        aps = np.vstack([aps, best[np.linalg.norm(best - best.mean(axis=0), axis=1).argmin()]])
    return aps


def reaching(demand: Demand, sites: Sites, targets: Targets) -> tuple[Sites, Bits]:
    """The sites, plus one for each target that only places between them see; and their bits."""
    room = demand.room
    bits = targets.seen_from(sites, room)
    lost = ~reached(bits)
    if lost.any():
        places = shapely.intersection(targets[lost].viewsheds(room), room.mountable)
        places = places[shapely.area(places) > 0]
        sites = sites.plus(shapely.get_coordinates(shapely.point_on_surface(places)))
        bits = targets.seen_from(sites, room)
    return sites, bits


def rectangles_of(outline: shapely.Geometry) -> list[shapely.Geometry] | None:
    """A room with square corners as rectangles, largest first; None for any other room."""
    starts, ends, _, _ = edges_of(polygons_of(outline)[0])
    across, up = max(ends - starts, key=lambda side: math.hypot(*side))
    angle = math.degrees(math.atan2(up, across)) % 90
    left = affinity.rotate(outline, -angle, (0, 0))
    starts, ends, _, _ = edges_of(polygons_of(left)[0])
    if np.abs(ends - starts).min(axis=1).max() > _SQUARE_M:
        return None
    xs, ys = (np.unique(starts[:, axis].round(6)) for axis in (0, 1))
    middles = np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2, indexing="ij")
    free, found = shapely.contains_xy(left, *middles), []
    while free.any():
        west, east, south, north = _largest_block(free, xs, ys)
        free[west:east, south:north] = False
        block = shapely.box(xs[west], ys[south], xs[east], ys[north])
        found.append(merged(affinity.rotate(block, angle, (0, 0))))
    return found


def _largest_block(free: Bools, xs: Floats, ys: Floats) -> tuple[int, int, int, int]:
    best, most_m2, rows = (0, 0, 0, 0), 0.0, np.arange(free.shape[1])
    for west in range(len(free)):
        clear = np.logical_and.accumulate(free[west:])
        south = np.maximum.accumulate(np.where(clear, 0, rows + 1), axis=1)
        areas_m2 = (xs[west + 1 :, None] - xs[west]) * (ys[1:] - ys[south])
        east, north = np.unravel_index(areas_m2.argmax(), areas_m2.shape)
        if areas_m2[east, north] > most_m2:
            most_m2 = areas_m2[east, north]
            best = west, west + int(east) + 1, int(south[east, north]), int(north) + 1
    return best
