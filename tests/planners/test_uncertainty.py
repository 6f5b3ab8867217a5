"""Plans among guessed heights, against closed forms and against cities that are built for real."""

import numpy as np
import pytest
import shapely
from scipy import stats

import meshplan
from meshplan.api.result import contents_of
from meshplan.planners.evaluate.uncertainty import draws
from meshplan.scene.doubts import Doubts
from tests import cities

QUICK = {"grid_m": 4, "solver": "highs"}


def half_known_town():
    town = cities.town().assign(id=[f"b{n}" for n in range(9)])
    town.loc[::2, "height"] = None
    return town


@pytest.fixture(scope="module")
def scene():
    return meshplan.load_scene(half_known_town())


@pytest.fixture(scope="module")
def plan(scene):
    return meshplan.plan(scene, sites=3, draws=6, **QUICK)


def test_a_cells_chance_is_that_of_its_wall_being_low_enough():
    # Heights from levels are lognormal about their own, by 0.12 among cities and 0.15 within one.
    wall = cities.table(((20, -60, 21, 60), {"building:levels": 4}))
    scene = meshplan.load_scene(
        wall, bbox=cities.bbox(30, -3, 70, 3), buildings={"level_height_m": 3}
    )
    at = cities.sites(("pole", 0, 0, 20))
    result = meshplan.coverage(scene, at, draws=100, reflections="none", max_path_loss_db=130)
    contents = contents_of(result)
    pixels = np.flatnonzero(contents.coverage.kind >= 0)
    x = contents.coverage.grid.centres(pixels)[:, 0] - cities.place(scene, (0, 0, 0))[0][0]
    expected = stats.norm.cdf(np.log((20 - 18.5 * 21 / x) / 12) / np.hypot(0.12, 0.15))
    assert expected.min() < 0.05 < 0.8 < expected.max()
    np.testing.assert_allclose(contents.data["chance"].ravel()[pixels], expected, atol=0.1)
    assert result.summary["uncertainty"]["expected"] == pytest.approx(expected.mean(), abs=0.04)


def test_each_draw_is_what_that_city_would_give_if_it_were_mapped(scene, plan):
    town, shares = half_known_town(), []
    for top_m in Doubts.of(scene).tops_m(6, [0, draws.REPORTED]):
        roofs_m = dict(zip(scene.buildings["id"], top_m, strict=True))
        built = plan.gnbs[["id", "geometry"]].assign(
            height_m=plan.gnbs["building"].map(roofs_m) + 3
        )
        mapped = town.assign(height=town["id"].map(roofs_m))
        shares.append(meshplan.coverage(mapped, built, grid_m=4).coverage)
    figures = plan.summary["uncertainty"]
    assert np.ptp(shares) > 0.01
    assert [figures[key] for key in ("low", "expected", "high")] == pytest.approx(
        [min(shares), np.mean(shares), max(shares)], abs=0.002
    )


def test_the_saved_plan_gives_the_same_figures(scene, plan, tmp_path):
    again = meshplan.coverage(scene, plan.save(tmp_path) / "sites.csv", draws=6, grid_m=4)
    assert again.summary["uncertainty"] == plan.summary["uncertainty"]
    assert meshplan.load_plan(tmp_path).summary == plan.summary


def test_a_sample_of_the_cells_gives_about_the_same(scene, plan, monkeypatch):
    def figures():
        return meshplan.coverage(scene, plan.features, draws=6, grid_m=1).summary["uncertainty"]

    whole = figures()
    monkeypatch.setattr(draws, "_FEWEST_CELLS", 1200)
    assert figures() != whole
    assert figures() == pytest.approx(whole, abs=0.015)


def test_without_doubt_or_without_draws_there_is_no_estimate(scene, plan):
    assert meshplan.plan(cities.town(), sites=1, **QUICK).summary["uncertainty"] is None
    undrawn = meshplan.plan(scene, sites=3, draws=0, **QUICK)
    assert undrawn.summary["uncertainty"] is None
    assert undrawn.features.equals(plan.features)


def test_a_known_roof_that_is_nearly_as_good_wins():
    """Each of two squares is overlooked by one building, the guessed one's a little busier."""
    buildings = cities.table(
        ((0, 0, 10, 10), {"id": "known", "height": 20}), ((500, 0, 510, 10), {"id": "guessed"})
    )
    squares = cities.table(
        ((80, -10, 100, 20), {"weight": 1}), ((580, -10, 600, 20), {"weight": 1.04})
    )
    area = cities.bbox(-10, -30, 600, 40)
    options = {
        "sites": 1,
        "bbox": area,
        "weights": squares,
        "default_weight": 0,
        "draws": 0,
    }
    sure = meshplan.plan(buildings.assign(height=20), **options)
    wary = meshplan.plan(buildings, buildings={"default_height_m": 20}, **options)
    assert (sure.gnbs["building"][0], wary.gnbs["building"][0]) == ("guessed", "known")
    assert wary.bound == sure.coverage
    assert wary.gap == pytest.approx(1 - wary.coverage / sure.coverage)
    assert wary.summary["gnbs"]["status"] == "searched"


def test_a_site_of_known_height_is_never_buried_by_its_roof():
    block = cities.table(((0, 0, 30, 30), {}))
    at = cities.sites(("measured", 29.9, 15, 13))
    area, guess = cities.bbox(32, 0, 60, 30), {"default_height_m": 12}
    result = meshplan.coverage(block, at, bbox=area, buildings=guess, grid_m=4)
    assert result.summary["uncertainty"]["low"] == result.coverage == 1


def test_plates_are_aimed_anew_for_a_mast_that_rises(scene):
    plan = meshplan.plan(scene, sites=1, reflectors=6, reflections="none", draws=12, **QUICK)
    bare = meshplan.coverage(scene, plan.gnbs, reflections="none", draws=12, grid_m=4)
    stated = plan.coverage - bare.coverage
    expected = plan.summary["uncertainty"]["expected"] - bare.summary["uncertainty"]["expected"]
    assert expected > 0.6 * stated > 0.02


def test_a_link_over_a_guessed_roof_is_named():
    buildings = cities.table(((45, -10, 55, 10), {"id": "between", "building:levels": 4}))
    nodes = cities.sites(("pop", 100, 0, 13)).assign(kind="pop")
    plan = meshplan.plan(
        buildings, sites=1, candidates=cities.sites(("g", 0, 0, 13)),
        bbox=cities.bbox(-20, -20, 110, 20),
        buildings={"level_height_m": 3}, backhaul=True, nodes=nodes, relays=[], draws=2, **QUICK,
    )  # fmt: skip
    fresnel_m = 0.6 * np.sqrt(0.0107 * 45 * 55 / 100)
    chance = stats.norm.sf(np.log((13 - fresnel_m) / 12) / np.hypot(0.12, 0.15))
    assert contents_of(plan).data["survey"]["stake"][0] > 0.8 * chance * plan.coverage
    (risk,) = plan.summary["uncertainty"]["links_at_risk"]
    assert risk == {
        "id": "link-1",
        "building": "between",
        "chance": pytest.approx(chance, abs=0.08),
    }


@pytest.mark.slow
def test_confidence_makes_the_goal_hold_in_other_draws(scene):
    radio = {"grid_m": 6, "reflections": "none"}
    plain = meshplan.plan(scene, sites=2, draws=0, **radio)
    goal = plain.coverage - 0.001
    sure = meshplan.plan(
        scene, coverage=goal, confidence="80%", draws=12, solver="highs", reflectors=1, **radio
    )
    assert sure.summary["gnbs"]["bound_over"].endswith("of the stated scene")
    fresh = [meshplan.coverage(scene, it.gnbs, seed=7, draws=19, **radio) for it in (plain, sure)]
    assert (
        fresh[0].summary["uncertainty"]["expected"] < goal < fresh[1].summary["uncertainty"]["low"]
    )
    promise = sure.summary["uncertainty"]["confidence"]
    assert promise["holds_in"] >= promise["share"] == 0.8
    assert promise["extra_cost"] == len(sure.gnbs) - len(plain.gnbs) > 0
    assert (sure.shortfall, sure.summary["gnbs"]["status"]) == (None, "searched")
    assert sure.summary["gnbs"]["goal"] == {"coverage": goal}


def test_a_confidence_that_cannot_be_had_is_a_shortfall():
    wall = cities.table(((20, -60, 21, 60), {"building:levels": 4}))
    options = {"candidates": cities.sites(("pole", 0, 0, 20)), "bbox": cities.bbox(30, -3, 70, 3)}
    plan = meshplan.plan(
        wall, coverage=0.4, confidence=0.8, draws=10, reflections="none", **options
    )
    assert plan.coverage > 0.4
    assert "of the drawn cities, not in 80%" in plan.shortfall


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sites": 2}, "is for a coverage goal"),
        ({"draws": 0}, "Give at least 10"),
        ({"confidence": 1}, "0.99"),
    ],
)
def test_confidence_is_refused_where_it_means_nothing(scene, options, message):
    with pytest.raises(meshplan.InputError, match=message):
        meshplan.plan(scene, **{"confidence": 0.9} | options)


def test_the_report_and_the_kml_lead_to_the_roofs(plan, tmp_path):
    folder, figures = plan.save(tmp_path), plan.summary["uncertainty"]
    page = (folder / "report.html").read_text()
    assert f"<h1>Expect {figures['expected']:.1%} coverage" in page
    assert all(words in page for words in ("Chance of coverage", "Roofs most worth measuring"))
    marks = (folder / "plan.kml").read_text().partition("Roofs to measure")[2]
    assert "<name>b4</name>" in marks


def test_on_a_hill_a_drawn_roof_counts_from_its_own_ground(tmp_path):
    hill = cities.write_raster(
        tmp_path / "a.tif", lambda x, y: 50 + 0.1 * x, (-60, -60, 180, 180), 4
    )
    scene = meshplan.load_scene(half_known_town(), terrain=hill, buildings={"margin_m": 20})
    doubts = Doubts.of(scene)
    drawn = doubts.scene_with(top_m := next(doubts.tops_m(1, [3])))
    middles = shapely.get_coordinates(scene.buildings.centroid)
    down = np.tile([0, 0, -1.0], (9, 1))
    hits, rays, _ = drawn.mesh.ray.intersects_location(np.c_[middles, np.full(9, 900)], down, False)
    np.testing.assert_allclose(
        hits[np.argsort(rays), 2], scene.buildings["ground_m"] + top_m, atol=1e-3
    )
    assert (
        (top_m != scene.buildings["top_m"]) == (scene.buildings["height_from"] == "guess")
    ).all()


def test_an_estimate_gives_way_to_a_site_high_within_its_outline():
    flats = cities.town().assign(height=None, building="apartments")
    assert meshplan.load_scene(flats).buildings["top_m"].min() > 18
    nodes = cities.sites(("roof", 29.5, 29.5, 18), ("street", 37, 100, 6))
    nodes = nodes.assign(kind=["pop", "demand"], demand_mbps=[None, 100])
    backhaul = meshplan.plan_backhaul(flats, nodes=nodes, solver="highs")
    assert backhaul.shortfall is None
    at = cities.sites(("roof", 29.5, 29.5, 18), ("lamp", 50, 5, 8))
    access = meshplan.coverage(flats, at, draws=0, grid_m=6)
    for result in (backhaul, access):
        assert (result.scene.buildings["top_m"] < 18).sum() == 1
        assert result.scene.buildings["top_m"].min() == 17
        assert "below the height given for: roof." in " ".join(result.warnings)
    assert (access.gnbs["served_share"] > 0).tolist() == [True, False]


def test_no_link_is_at_risk_from_the_roof_that_its_node_stands_on():
    block = cities.table(((0, 0, 30, 30), {"building:levels": 4}))
    plan = meshplan.plan(
        block, sites=1, candidates=cities.sites(("g", 60, 15, 14)),
        nodes=cities.sites(("pop", 25, 15, 14)).assign(kind="pop"),
        bbox=cities.bbox(-20, -20, 80, 40), backhaul=True, relays=[], draws=2, **QUICK,
    )  # fmt: skip
    assert plan.summary["backhaul"]["links"] == 1
    assert plan.summary["uncertainty"]["links_at_risk"] == []


def test_given_sites_have_a_coverage_for_each_confidence(scene, plan):
    options = {"draws": 20, "grid_m": 6, "reflections": "none"}
    sure, even = (
        meshplan.coverage(scene, plan.gnbs, confidence=it, **options) for it in (0.95, 0.5)
    )
    figures = sure.summary["uncertainty"]
    assert figures["assured"] == pytest.approx(figures["low"])
    assert figures["low"] < even.summary["uncertainty"]["assured"] < figures["high"]
    with pytest.raises(meshplan.InputError, match="Give at least 10"):
        meshplan.coverage(scene, plan.gnbs, confidence=0.9, draws=0)
