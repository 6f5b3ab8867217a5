"""Sight is worked out room by room, and must come out as it does among all the edges."""

import numpy as np
import pytest
import shapely

from meshplan.planners.indoor.room import Obstacle, Room, grid_points
from meshplan.planners.indoor.shadows import Shadows
from meshplan.planners.indoor.sight import Sites

WALL, SCREEN = shapely.box(3.9, 0, 4.1, 5), shapely.box(6, 1, 6.2, 3.3)
ROOM = Room(
    shapely.box(0, 0, 9, 5).union(shapely.box(0, 5.2, 9, 8)),
    obstacles=(Obstacle("wall", WALL), Obstacle("screen", SCREEN)),
)


def test_sites_see_just_what_no_wall_hides():
    sites = Sites(grid_points(ROOM.outline, 0.31, ROOM.mountable))
    points = grid_points(ROOM.outline, 0.73, ROOM.floors[0]) + 0.0013
    bits = sites.seeing(ROOM, points[:, None], np.ones(len(points)), np.zeros(len(points), int))
    ends = np.stack(np.broadcast_arrays(points[:, None], sites.points), axis=2)
    clear = shapely.covers(ROOM.floors[0], shapely.linestrings(ends))
    assert len(ROOM.compartments) == 3
    assert (sites.unpacked(bits) == clear).all()


def test_an_access_point_sees_its_own_room_alone():
    unseen = Shadows(ROOM).unseen(np.array([[2.0, 2.0]]), 0)
    assert shapely.area(unseen).sum() == pytest.approx(ROOM.floors[0].area - 3.9 * 5)
