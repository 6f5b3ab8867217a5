import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import trimesh

import meshplan
from meshplan import availability, los_probability
from tests import cities

FEW = {"samples": 40_000}


@pytest.fixture(autouse=True)
def quick_intervals(monkeypatch):
    """The fit's intervals have tests of their own."""
    monkeypatch.setattr("meshplan.planners.statistics.fit._REPLICATES", 10)


@pytest.fixture(scope="module")
def town():
    return meshplan.load_scene(cities.town())


def curve(result, folder):
    return pd.read_csv(result.save(folder) / "los_probability.csv")


def poisson_city(per_m2, side_m, across_m, height_m=100):
    random = np.random.default_rng(0)
    count = round(per_m2 * across_m**2)
    corners = np.exp(2j * np.pi * random.random((count, 1))) * 1j ** np.arange(4) * side_m / 2**0.5
    rings = random.uniform(0, across_m, (count, 1, 2)) + np.dstack([corners.real, corners.imag])
    return gpd.GeoDataFrame(
        {"height": np.full(count, height_m)}, geometry=shapely.polygons(rings), crs=cities.METRES
    )


def test_a_sparse_poisson_city_decays_as_the_closed_form_says():
    found = los_probability(poisson_city(6e-4, 4, 2500), grid_m=5, samples=200_000).summary
    assert found["los_probability"]["e_m"] == pytest.approx(np.pi / (2 * 6e-4 * 8), rel=0.05)
    assert found["los_probability"]["a_m"] < 10


def test_e_falls_with_density_and_rises_with_height():
    def e_m(per_m2, **settings):
        city = poisson_city(per_m2, 12, 600, height_m=20)
        return los_probability(city, **FEW, **settings).summary["los_probability"]["e_m"]

    usual_m = e_m(6e-4)
    assert e_m(12e-4) < 0.7 * usual_m < 1.5 * usual_m < e_m(6e-4, tx_height=45)


def test_on_real_cities_too_e_rises_with_height():
    scene = meshplan.load_scene(cities.shared("cities/gothenburg.shp"))
    low, high = (los_probability(scene, tx_height_m=h, **FEW).summary for h in (1.5, 40))
    assert low["los_probability"]["e_m"] < high["los_probability"]["e_m"]


def test_a_mast_beside_a_wall_sees_the_arc_that_the_wall_leaves(tmp_path):
    wall = trimesh.creation.box(bounds=[[30, -150, 0], [30.2, 150, 50]])
    result = los_probability(
        wall, bbox=(-110, -110, 110, 110), tx=(0, 0), tx_height=20, max_distance=100, grid=0.5,
        samples=200_000,
    )  # fmt: skip
    table = curve(result, tmp_path)
    exact = 1 - np.arccos(np.minimum(30 / table["distance_m"], 1)) / np.pi
    assert table["probability"].to_numpy() == pytest.approx(exact, abs=0.025)
    assert ((table["low"] <= exact) & (exact <= table["high"])).mean() > 0.85
    assert table["links"].sum() == 200_000
    assert meshplan.load_plan(tmp_path).summary == result.summary
    assert curve(meshplan.load_plan(tmp_path), tmp_path / "again").equals(table)


def test_the_empty_corners_of_a_round_extract_do_not_pass_for_open_space():
    city = poisson_city(10e-4, 10, 900)
    round_city = city[city.distance(shapely.Point(450, 450)) < 450]
    whole, cut = (los_probability(each, **FEW, max_distance=200) for each in (city, round_city))
    e_m = whole.summary["los_probability"]["e_m"]
    assert cut.summary["los_probability"]["e_m"] == pytest.approx(e_m, rel=0.08)


def test_an_area_that_runs_past_the_map_is_cut_back_to_it():
    near, far = (
        los_probability(cities.town(), bbox=cities.bbox(-m, -m, 120 + m, 120 + m), **FEW)
        for m in (150, 900)
    )
    e_m = near.summary["los_probability"]["e_m"]
    assert far.summary["los_probability"]["e_m"] == pytest.approx(e_m, rel=0.05)
    assert any("may be unmapped" in warning for warning in far.warnings)


def test_the_seed_alone_decides_the_sample(town):
    for measure, name, settings in (
        (los_probability, "los_probability", FEW),
        (availability, "availability", FEW | {"stations": 4}),
    ):
        a, b, c = (measure(town, seed=seed, **settings).summary[name] for seed in (1, 1, 2))
        assert a == b != c


def test_availability_on_a_scene_is_that_of_its_geometry():
    """Users on one side of a tall wall see the stations on that side: a third of them."""
    wall = trimesh.creation.box(bounds=[[0, -60, 0], [0.1, 60, 90]])
    west = gpd.GeoDataFrame({"weight": [1]}, geometry=[shapely.box(-30, -5, -20, 5)])
    found = availability(
        wall, bbox=(-40, -20, 80, 20), weights=west, default_weight=0, max_distance=120,
        stations=5, links=2, samples=200_000,
    ).summary["availability"]  # fmt: skip
    assert found["simulated"] == pytest.approx(1 - (2 / 3) ** 5 - 5 / 3 * (2 / 3) ** 4, abs=0.01)
    assert "correlated" not in found


def test_the_stations_and_height_for_a_target_are_the_least_that_reach_it(tmp_path):
    question = {"links": 2, "max_distance": 80, **FEW}
    result = availability(stations=3, target=0.8, **question)
    found = result.summary["availability"]
    count, height_m = found["stations_needed"]["simulated"], found["height_needed_m"]

    def share(**settings):
        return availability(**question, **settings).summary["availability"]["simulated"]

    assert share(stations=count - 1) < 0.8 <= share(stations=count)
    assert share(stations=3, tx_height=height_m - 1) < 0.8 <= share(stations=3, tx_height=height_m)
    assert meshplan.load_plan(result.save(tmp_path)).summary == result.summary
    table = pd.read_csv(tmp_path / "availability.csv").query("tx_height_m == 40")
    worst = found["largest_departure"]["correlated"]["by"]
    assert (table["correlated"] - table["simulated"]).abs().max() == pytest.approx(abs(worst), 1e-3)


@pytest.mark.parametrize(
    ("measure", "settings", "message"),
    [
        (los_probability, {"max_distance": 900}, "900 m is longer than the map"),
        (los_probability, {"max_distance": 5}, "too short for the 2 m grid"),
        (los_probability, {"tx": cities.to_degrees(60, 60), "tx_height": 12}, "inside a building"),
        (los_probability, {"tx": cities.to_degrees(37, 37)[::-1]}, "look swapped"),
        (los_probability, {"tx": cities.to_degrees(900, 37)}, "outside the mapped area"),
        (los_probability, {"tx": "24.9"}, "two numbers"),
        (availability, {"stations": 2, "links": 3}, "cannot see 3 of 2 stations"),
        (availability, {"stations": 2, "max_distance": 900}, "longer than the map"),
        (availability, {"links": 2}, "Give the number of --stations"),
        (availability, {"target": 80}, "less than 1"),
        (availability, {"stations": 2, "blocks": ["20x15"]}, "as in 20x15x20,1500"),
    ],
)
def test_bad_input_is_explained(town, measure, settings, message):
    with pytest.raises(meshplan.InputError, match=message):
        measure(town, **settings)


def test_too_many_blocks_are_refused():
    with pytest.raises(meshplan.InputError, match="too many to simulate"):
        availability(stations=3, blocks=[{"density_per_km2": 1e6}])
