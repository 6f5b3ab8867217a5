"""Where an access point may be mounted and still see what it answers for."""

import dataclasses

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from meshplan.core.arrays import Floats
from meshplan.core.shapes import Shapes, edges_of, merged, polygons_of
from meshplan.planners.indoor.demand import Demand, Floor
from meshplan.planners.indoor.room import FIXED, Room, nearest_in
from meshplan.planners.indoor.shadows import SLIVER_M, disc
from meshplan.planners.indoor.sight import hiding_places
from meshplan.solve.effort import Clock

_MARGINS_M = (0.4, 0.2, 0.1, 0.05, 0.02, 0.01, 0.003)
_BATCH_ENDS = 2 ** np.arange(20)


def region_seeing(room: Room, service_areas: Shapes) -> shapely.Geometry:
    """Every place that sees the whole of each realisation's service area.

    If a point is hidden, so is the area's edge between it and the obstacle: edges are enough.
    """
    # Closing joins triangles that meet within rounding; the inset keeps the edges off the walls.
    closed = shapely.buffer(service_areas, SLIVER_M, join_style="mitre")
    service_areas = shapely.buffer(closed, -3 * SLIVER_M, join_style="mitre")
    everything = merged(service_areas)
    region = _in_range_of(room, shapely.get_coordinates(everything.convex_hull))
    for number, served in [(FIXED, everything), *enumerate(service_areas)]:
        starts, ends, _, _ = edges_of(polygons_of(shapely.simplify(served, SLIVER_M / 2))[0])
        segments = np.random.default_rng(0).permutation(np.stack([starts, ends], axis=1))
        edges = room.edges_in(number)
        # In batches, since a region that has shrunk rules most later shadows out at once.
        for batch in np.split(segments, _BATCH_ENDS[len(segments) > _BATCH_ENDS]):
            region = _less_hidden(room, region, batch, room.client_height_m, edges)
    return region


def _in_range_of(room: Room, points: Floats) -> shapely.Geometry:
    if not room.range_binds or not len(points):
        return room.mountable
    discs = disc(points, room.range_m, inside=True)
    return merged(room.mountable.intersection(shapely.intersection_all(discs)))


def _less_hidden(
    room: Room, region: shapely.Geometry, corners: Floats, height_m: float, edges: Floats
) -> shapely.Geometry:
    if region.is_empty or not len(edges):
        return region
    box = np.add(region.bounds, [-0.01, -0.01, 0.01, 0.01])
    hidden = hiding_places(room, corners, height_m, edges, box)
    shapely.prepare(region)
    return merged(region.difference(merged(hidden[shapely.intersects(region, hidden)])))


def own_region(demand: Demand, aps: Floats, slot: int, spare: float) -> shapely.Geometry:
    """Where one may move while the others stay, losing at most a `spare` share of the floor."""
    room, others = demand.room, np.delete(aps, slot, axis=0)
    if not isinstance(demand, Floor):
        seen = demand.sample.seen_by(aps, room)
        alone = demand.sample[seen[:, slot] & (seen.sum(axis=1) == 1)]
        places = shapely.intersection_all([room.mountable, *alone.viewsheds(room)])
        return merged(merged(places).intersection(_in_range_of(room, alone.points[:, :2])))
    service_areas = []
    for number in demand.realisations:
        left = merged(demand.shadows.unseen(others, number))
        served = merged(left.intersection(demand.shadows.view(aps[slot], number)))
        # Where its own shadow bounds what it serves, any move loses a little: give up a margin.
        for margin_m in _MARGINS_M if spare > 0 else ():
            core = served.buffer(-margin_m, join_style="mitre").simplify(margin_m / 4)
            if served.area - core.area <= spare * room.floors[number].area:
                served = merged(core.intersection(served))
                break
        service_areas.append(served)
    return region_seeing(room, np.array(service_areas))


def centred(demand: Demand, aps: Floats, clock: Clock) -> Floats:
    """Move each well inside its region, toward the middle of what is nearest to it."""
    room, before = demand.room, demand.worst(aps)
    moved = aps.copy()
    for slot in range(len(aps)):
        if not clock.allows_more():
            break
        region = own_region(demand, moved, slot, 0.0)
        if region.area > 1e-8:
            depth_m = shapely.maximum_inscribed_circle(region).length
            core = region.buffer(-min(depth_m * 0.7, 0.5))
            moved[slot] = nearest_in(core, _middle_of_cell(demand, moved, slot))[0].round(6)
    inside = shapely.contains_xy(room.ceiling, moved).all()
    return moved if inside and demand.worst(moved) >= before else aps


def _middle_of_cell(demand: Demand, aps: Floats, slot: int) -> Floats:
    points = demand.sample.points[:, :2]
    cell = points[cdist(points, aps).argmin(axis=1) == slot]
    if (cell == cell[:1]).all():
        return cell[:1] if len(cell) else aps[slot : slot + 1]
    circle = shapely.minimum_bounding_circle(shapely.linestrings(cell).convex_hull)
    return np.asarray(shapely.get_coordinates(circle.centroid))


def with_range(floor: Floor, range_m: float) -> Floor:
    room = dataclasses.replace(floor.room, range_m=min(range_m, floor.room.range_m))
    return Floor(room, floor.step_m)
