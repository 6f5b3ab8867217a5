import math

import numpy as np
import pytest
import shapely

from meshplan.planners.indoor.demand import Floor, Targets
from meshplan.planners.indoor.mounting import region_seeing
from meshplan.planners.indoor.room import Obstacle, Room
from meshplan.planners.indoor.sight import Sites
from meshplan.planners.indoor.solids import Rays
from tests.rooms import points_in, random_room, sees

ROOMS = [random_room(0), random_room(1, range_m=4.0), random_room(2, range_m=6.0)]


def spots_of(room, realisation, count):
    points = points_in(room.floors[realisation], count, 5)
    heights_m = np.full(len(points), room.client_height_m)
    return Targets(np.c_[points, heights_m], np.full(len(points), realisation), heights_m)


@pytest.mark.parametrize("room", ROOMS)
def test_half_planes_polygons_and_embree_agree_with_plain_segments(room):
    aps, targets = points_in(room.mountable, 120, 1), spots_of(room, 1, 150)
    points = targets.points[:, :2]
    expected = np.array([sees(room, ap, points, 1) for ap in aps]).T
    assert 0.1 < expected.mean() < 0.9
    assert (targets.seen_by(aps, room) == expected).all()

    shadows = Floor(room, 1).shadows
    by_polygon = np.array([shapely.contains_xy(shadows.view(ap, 1), points) for ap in aps]).T
    assert (by_polygon == expected).all()

    rays = Rays(room)
    starts = aps[:, None].repeat(len(points), 1)
    traced = np.array(
        [rays.clear(start, targets.points, targets.realisations) for start in starts]
    ).T
    assert (traced != expected).mean() < 1e-3


@pytest.mark.parametrize("room", ROOMS)
def test_outlooks_hold_every_place_that_sees_the_spot(room):
    aps, targets = points_in(room.mountable, 400, 2), spots_of(room, 0, 20)
    for point, outlook in zip(targets.points[:, :2], targets.viewsheds(room), strict=True):
        expected, inside = sees(room, aps, point), shapely.contains_xy(outlook, aps)
        assert inside[expected].all()
        beyond = np.linalg.norm(aps - point, axis=1) > room.range_m
        assert not inside[~expected & ~beyond].any()


def test_shadow_of_a_box_below_the_access_point_is_its_scaled_top():
    box = Obstacle("box", shapely.box(4, 4, 6, 6), 2.0)
    floor = Floor(Room(shapely.box(0, 0, 10, 10), obstacles=(box,)), 1)
    # From 3 m, a 2 m top is thrown onto the 1 m plane at twice its size.
    assert floor.worst(np.array([[5.0, 5.0]])) == pytest.approx(1 - (16 - 4) / 96, abs=1e-12)


def test_a_thin_post_spoils_a_triangle_whose_corners_are_all_seen():
    room = Room(
        shapely.box(0, 0, 10, 10), obstacles=(Obstacle("post", shapely.box(4.9, 5, 5.1, 5.1)),)
    )
    triangle, ap = np.array([[3.0, 8], [7, 8], [7, 9]]), np.array([5.0, 1.0])
    assert sees(room, ap, triangle).all()
    sites = Sites(np.array([ap, [5, 7]]))
    bits = sites.seeing(room, triangle[None], np.ones(1), np.zeros(1, int))
    assert sites.unpacked(bits).tolist() == [[False, True]]


def test_a_ray_through_a_corner_does_not_slip_into_the_obstacle():
    room = Room(shapely.box(0, 0, 6, 6), obstacles=(Obstacle("box", shapely.box(2, 2, 4, 4)),))
    spot = Targets(np.array([[1.0, 1, 1]]), np.zeros(1, int), np.ones(1))
    assert spot.seen_by(np.array([[5.0, 5], [5, 1]]), room).tolist() == [[False, True]]


@pytest.mark.parametrize("seed", range(3))
def test_a_region_is_exactly_where_the_whole_duty_is_seen(seed):
    room = random_room(seed, range_m=math.inf if seed else 5.0)
    floor = Floor(room, 1)
    service_areas = shapely.intersection(room.floors, shapely.box(5.5, 3.2, 7.5, 4))
    region = region_seeing(room, service_areas)
    aps = points_in(room.mountable, 250, seed)
    hidden_m2 = [
        max(
            served.difference(floor.shadows.view(ap, n)).area
            for n, served in enumerate(service_areas)
        )
        for ap in aps
    ]
    inside = shapely.contains_xy(region, aps)
    assert inside.any()
    assert (inside == (np.array(hidden_m2) < 1e-9)).all()
