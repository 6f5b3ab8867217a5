import numpy as np
import pandas as pd
import pytest
import shapely

import meshplan
from meshplan.scene.estimates import whole_buildings
from meshplan.scene.height_model import HeightModel
from meshplan.scene.model import layout_of
from tests import cities


def hidden(buildings, share, seed=0):
    """The model of a town with this share of its heights known, and the errors of the others."""
    shown = np.random.default_rng(seed).random(len(buildings)) < share
    model = HeightModel(buildings.assign(known_m=buildings["known_m"].where(shown)))
    errors = np.log(buildings["known_m"] / model.median_m)[~shown].dropna()
    return model, errors


@pytest.fixture(scope="module")
def town():
    """Larger is taller, and the east is twice as tall as the west."""
    random = np.random.default_rng(1)
    x, y = 40.0 * np.mgrid[:30, :20].reshape(2, -1)
    side = random.uniform(8, 35, len(x))
    known_m = 1.5 * side * np.where(x > 600, 2, 1) * random.lognormal(0, 0.15, len(x))
    shapes = shapely.box(x, y, x + side, y + side)
    return pd.DataFrame({"geometry": shapes, "kind": "yes", "known_m": known_m})


def test_size_and_district_are_learnt(town):
    model, errors = hidden(town, 0.3)
    assert np.log(town["known_m"]).std() > 0.5
    assert np.sqrt(np.mean(errors**2)) < 0.25
    assert np.mean(np.abs(errors) < 1.645 * model.spread[errors.index]) > 0.85


def test_the_spread_is_that_of_the_draws_and_widens_with_ignorance(town):
    spreads = []
    for share in (0, 0.1, 0.5):
        model, errors = hidden(town, share)
        draws = np.array(list(model.errors(200, np.random.default_rng(0))))[:, errors.index]
        spreads.append(model.spread[errors.index].mean())
        assert draws.std(axis=0).mean() == pytest.approx(spreads[-1], rel=0.12)
        assert abs(draws.mean()) < 0.05
    assert spreads == sorted(spreads, reverse=True)


def test_errors_are_shared_by_neighbours_more_than_across_town(town):
    model, _ = hidden(
        town.assign(geometry=shapely.buffer(shapely.centroid(town["geometry"]), 9)), 0
    )
    together = np.corrcoef(np.array(list(model.errors(400, np.random.default_rng(0)))).T)
    assert np.diag(together, 1).mean() > np.diag(together, 300).mean() + 0.1 > 0.4


@pytest.mark.parametrize("name", ["suzhou.json", "lower-manhattan.osm.pbf", "delft.city.json"])
def test_real_heights_fall_within_their_intervals(name):
    scene = meshplan.load_scene(cities.shared(f"cities/{name}"))
    buildings = whole_buildings(layout_of(scene).built.solids)[0]
    model, errors = hidden(buildings, 0.1)
    assert np.sqrt(np.mean(errors**2)) < 0.92 * np.log(buildings["known_m"]).std()
    assert 0.85 < np.mean(np.abs(errors) < 1.645 * model.spread[errors.index]) < 0.98
