import dataclasses
import itertools
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import shapely

from meshplan.core.certificate import CrossedBoundError
from meshplan.planners.indoor import bounds, greedy, methods, mounting
from meshplan.planners.indoor.cliques import Graph, hyper_triangulation, longest_side_m
from meshplan.planners.indoor.demand import Clients, Floor, Goal
from meshplan.planners.indoor.full import FullCover
from meshplan.planners.indoor.partial import PartialCover
from meshplan.planners.indoor.room import Obstacle, Room
from meshplan.planners.indoor.shadows import areas_of
from meshplan.planners.indoor.swaps import extremes
from meshplan.solve.cover.solver import make_effort
from tests import rooms
from tests.rooms import L_SHAPE, U_SHAPE, points_in, random_room, sampled_coverage, sees

GALLERIES = Path(__file__).parents[4] / "shared" / "data" / "benchmarks" / "art-gallery"


def effort():
    return make_effort(600, 0.005, "highs", 0)


def placed(method, demand, goal):
    floor = demand if isinstance(demand, Floor) else Floor(demand.room, demand.step_m)
    return methods.place(method, demand, floor, goal, effort())


def unguarded_share(outline, aps):
    views = shapely.union_all([rooms.swept_view(outline, ap) for ap in aps])
    return outline.difference(views).area / outline.area


@pytest.mark.parametrize(
    ("goal", "names"),
    [
        (Goal(), ["ses", "mses", "thinnest", "mcc", "mcp"]),
        (Goal(share=0.9), ["ses", "mses", "thinnest", "mcp"]),
        (Goal(count=2), ["ses", "mses", "thinnest", "mcp"]),
    ],
)
def test_every_method_meets_the_goal_and_the_default_is_never_worse(goal, names):
    floor = Floor(random_room(3, fixed=2), 0.4)
    best = placed("auto", floor, goal)
    for name in ["auto", *names]:
        aps = best.aps if name == "auto" else placed(name, floor, goal).aps
        exact, sampled = floor.worst(aps), sampled_coverage(floor.room, aps)
        assert sampled == (1 if exact == 1 else pytest.approx(exact, abs=0.025)), name
        if goal.count:
            assert len(aps) == goal.count
            assert floor.worst(best.aps) >= exact, name
        else:
            assert exact >= goal.share, name
            assert best.bound <= len(best.aps) <= len(aps), name


def test_a_comb_needs_one_for_each_tooth_wherever_they_are():
    floor = Floor(Room(rooms.comb(4)), 0.3)
    answer = placed("auto", floor, Goal())
    assert len(answer.aps) == answer.bound_anywhere == len(bounds.independent_targets(floor)) == 4
    assert unguarded_share(floor.room.outline, answer.aps) < 1e-8
    assert unguarded_share(floor.room.outline, answer.aps[1:]) > 1e-3


def read_gallery(name):
    if not GALLERIES.is_dir():
        pytest.skip("the art-gallery instances are not beside the repository")
    numbers = map(Fraction, (GALLERIES / f"{name}.pol").read_text().split())

    def ring():
        return [(float(next(numbers)), float(next(numbers))) for _ in range(int(next(numbers)))]

    return shapely.Polygon(ring(), [ring() for _ in range(int(next(numbers, 0)))])


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("randsimple-20-1", 4),
        ("randsimple-40-1", 6),
        ("random-20-1", 3),
        ("random-40-1", 7),
        # Listed as 12. The check below shows, without the product's geometry, that 12 are too few.
        ("gB_simple-simple_25_100v-10h_10", 13),
    ],
)
def test_art_galleries_are_solved_and_proven(name, count):
    outline = read_gallery(name)
    floor = Floor(Room(outline), math.sqrt(outline.area / 1500))
    full = FullCover(
        floor, [greedy.eliminate_shadows(floor, Goal())], bounds.SlicedSolver(effort())
    )
    full.minimise()
    assert len(full.best) == full.bound_anywhere == count
    assert unguarded_share(outline, full.best) < 1e-7
    assert rooms.fewest_guards_for(outline, full.evidence.points[:, :2]) == count


def with_clients(room, count):
    points = points_in(shapely.intersection_all(room.floors), 4 * count, 7)[:count]
    return dataclasses.replace(room, clients=np.c_[points, np.full(count, 0.6)])


@pytest.mark.parametrize("seed", range(2))
def test_clients_get_no_more_than_the_optimum_over_the_candidates(seed):
    clients = Clients(with_clients(random_room(seed, range_m=2.5), 25), 0.4)
    room, sites = clients.room, clients.sites.points
    seen = [sees(room, sites, client[:2], n, 0.6) for client in room.clients for n in (0, 1)]
    answer = placed("auto", clients, Goal())
    assert len(answer.aps) == answer.bound_anywhere <= rooms.fewest_columns(np.array(seen))
    assert len(answer.aps) <= len(placed("cls", clients, Goal()).aps)
    assert all(sees(room, answer.aps, c[:2], n, 0.6).any() for c in room.clients for n in (0, 1))


def test_two_for_the_most_clients_match_trying_every_pair():
    room = with_clients(dataclasses.replace(random_room(4, 2.0), realisations=("a",)), 40)
    clients = Clients(room, 0.5)
    seen = np.array([sees(room, clients.sites.points, c[:2], 0, 0.6) for c in room.clients]).T
    most = (seen[:, None] | seen).sum(axis=2).max() / 40
    answer = placed("auto", clients, Goal(2))
    assert most - 1e-9 <= clients.worst(answer.aps) <= round(answer.most_coverage, 12) < 1
    # The bound is the solver's own: beside a poor placement it still holds for the best pair.
    poor = clients.sites.points[seen.sum(axis=1).argsort()[:2]]
    bound = PartialCover(clients, bounds.SlicedSolver(effort())).coverage_bound(poor)
    assert clients.worst(poor) < most <= bound + 1e-9


@pytest.mark.parametrize(
    ("goal", "claim"),
    [(Goal(), {"bound": 3}), (Goal(), {"bound_anywhere": 3}), (Goal(2), {"most_coverage": 0.9})],
)
def test_a_bound_that_the_plan_beats_is_not_hidden(goal, claim):
    answer = methods.Answer(np.array([[1.5, 1.5], [8.5, 1.5]]), **claim)
    with pytest.raises(CrossedBoundError):
        methods.certificates(Floor(Room(U_SHAPE), 0.5), goal, answer)


def test_cls_breaks_ties_by_the_farthest_client():
    room = Room(shapely.box(0, 0, 10, 6), clients=np.array([[1.25, 1.25, 1], [3.25, 1.25, 1]]))
    assert placed("cls", Clients(room, 0.5), Goal()).aps.tolist() == [[2.25, 1.25]]


def test_ses_starts_with_the_site_that_sees_most():
    floor = Floor(dataclasses.replace(random_room(1), realisations=("a",)), 0.7)
    cells = floor.sample.points[:, :2]
    most = max(sees(floor.room, site, cells).sum() for site in floor.sites.points)
    assert sees(floor.room, placed("ses", floor, Goal(1)).aps[0], cells).sum() == most


def test_rectangles_partition_a_room_with_square_corners_only():
    turned = shapely.affinity.rotate(U_SHAPE, 25)
    sections = greedy.rectangles_of(turned)
    assert [round(each.area, 4) for each in sections] == [30, 12, 12]
    assert shapely.union_all(sections).symmetric_difference(turned).area < 1e-4
    assert greedy.rectangles_of(rooms.comb(2)) is None


def test_hyper_triangulation_tiles_the_floor_within_its_parameter():
    triangles = hyper_triangulation(L_SHAPE, 1.3)
    assert np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=2).max() <= 1.3
    assert areas_of(triangles).sum() == pytest.approx(L_SHAPE.area)
    assert shapely.union_all(shapely.polygons(triangles)).area == pytest.approx(L_SHAPE.area)


def test_the_lemmas_bound_the_triangles():
    room = Room(
        shapely.box(0, 0, 24, 36), obstacles=(Obstacle("box", shapely.box(5, 5, 7.5, 7.5)),)
    )
    assert longest_side_m(room) == pytest.approx(2.5, abs=1e-3)
    assert longest_side_m(dataclasses.replace(room, range_m=4)) == 4
    x = longest_side_m(dataclasses.replace(room, range_m=10)) / 2
    assert 1.25 < x < 2
    assert x**3 - 10 * x**2 + 1.25**2 * (x + 10) == pytest.approx(0, abs=1e-2)


def test_the_graph_has_as_many_independent_triangles_as_a_comb_has_teeth():
    assert Graph(Floor(Room(rooms.comb(3)), 0.2)).independent_count() == 3


def test_clique_regions_hold_all_at_once():
    floor = Floor(random_room(5, range_m=5.0, fixed=1), 0.3)
    answer = placed("mcc", floor, Goal())
    regions = [mounting.region_seeing(floor.room, served) for served in answer.service_areas]
    assert shapely.dwithin(regions, shapely.points(answer.aps), 1e-3).all()
    random = np.random.default_rng(0)
    for _ in range(4):
        corners = [random.choice(shapely.get_coordinates(region)) for region in regions]
        assert floor.worst(np.array(corners)) > 1 - 1e-5


def test_one_may_move_within_its_own_region_and_no_farther():
    floor = Floor(Room(U_SHAPE), 0.5)
    aps = np.array([[1.5, 1.5], [8.5, 1.5]])
    region = mounting.own_region(floor, aps, 0, 0.0)
    places = points_in(U_SHAPE, 150)
    full = [unguarded_share(U_SHAPE, [place, aps[1]]) < 1e-8 for place in places]
    assert 10 < sum(full) < len(full)
    assert shapely.contains_xy(region, places).tolist() == full


@pytest.mark.parametrize("largest", [True, False])
def test_extremes_are_the_rows_that_no_other_nests(largest):
    sets = np.random.default_rng(0).random((60, 7)).repeat(11, axis=1) < 0.5
    rows = {frozenset(np.flatnonzero(row)) for row in sets}
    nested = {(a if largest else b) for a, b in itertools.permutations(rows, 2) if a < b}
    kept = [frozenset(np.flatnonzero(row)) for row in sets[extremes(sets, largest)]]
    assert len(kept) == len(rows - nested)
    assert set(kept) == rows - nested
