import math

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from meshplan.planners.indoor.layouts import closed_forms
from meshplan.planners.indoor.radius import Voronoi
from meshplan.planners.indoor.room import Room
from meshplan.planners.indoor.thinnest import thinnest
from tests.rooms import L_SHAPE, U_SHAPE, points_in

BEST_KNOWN = {1: 0.70711, 2: 0.55902, 3: 0.50389, 4: 0.35355, 5: 0.32616, 6: 0.29873, 10: 0.21823}


def voronoi_radius_m(outline, aps):
    """By GEOS's Voronoi cells, cut to the room."""
    cells = shapely.voronoi_polygons(shapely.multipoints(aps), extend_to=outline).geoms
    corners = shapely.get_coordinates([cell.intersection(outline) for cell in cells] or outline)
    return KDTree(aps).query(corners)[0].max()


@pytest.mark.parametrize(("count", "radius"), BEST_KNOWN.items())
def test_unit_square_reaches_the_best_known_radius(count, radius):
    square = shapely.box(0, 0, 1, 1)
    aps = thinnest(Room(square), count, 0)
    assert len(aps) == count
    assert voronoi_radius_m(square, aps) == pytest.approx(radius, rel=1e-3)


@pytest.mark.parametrize("count", [2, 3, 7, 8, 30])
def test_radius_is_that_of_the_voronoi_cells(count):
    outline = U_SHAPE.difference(shapely.box(1, 1, 2, 2))
    for seed in range(5):
        aps = points_in(outline, 200, seed)[:count]
        assert Voronoi(outline).radius_m(aps) == pytest.approx(voronoi_radius_m(outline, aps))


@pytest.mark.parametrize(
    ("count", "length", "radius"),
    [
        (3, 1.0, math.sqrt(65) / 16),
        (3, 1.4, math.sqrt(16 * 1.4**4 + 40 * 1.4**2 + 9) / (16 * 1.4)),
        (4, 1.5, math.hypot(1.5, 1) / 4),
        (4, 2.0, (2 * math.sqrt(7) - 2) / 6),
        (5, 2.2, math.sqrt(5 * 2.2**2 - 4.4 * math.sqrt(4 * 2.2**2 - 9)) / 6),
        (5, 2.6, (3 * math.sqrt(2.6**2 + 8) - 2.6) / 16),
        (6, 1.0, math.sqrt(13) / 12),
        (6, 3.2, (4 * math.sqrt(3.2**2 + 15) - 3.2) / 30),
        (9, 6.0, math.hypot(6 / 9, 1) / 2),
    ],
)
def test_closed_forms_reach_the_papers_radii(count, length, radius):
    outline = shapely.box(0, 0, length, 1)
    radii = [voronoi_radius_m(outline, aps) for aps in closed_forms(length, 1, count)]
    assert min(radii) == pytest.approx(radius, rel=1e-6)


def test_a_turned_corridor_gets_the_linear_arrangement():
    corridor = shapely.affinity.rotate(shapely.box(0, 0, 20, 2), 30)
    aps = thinnest(Room(corridor), 4, 0)
    assert voronoi_radius_m(corridor, aps) == pytest.approx(math.hypot(5, 2) / 2)


def test_an_l_shape_beats_covering_its_two_rectangles_apart():
    aps = thinnest(Room(L_SHAPE), 4, 0)
    assert shapely.contains_xy(L_SHAPE, np.array(aps)).all()
    # However the L is cut in two and the four are shared out, one has a 4 × 4 m square or worse.
    assert voronoi_radius_m(L_SHAPE, aps) < 0.95 * math.hypot(4, 4) / 2
