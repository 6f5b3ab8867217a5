import itertools

import numpy as np
import pytest
import rasterio

import meshplan
from meshplan.api.result import contents_of
from tests import cities

PLACES = [(37, 37), (83, 37), (37, 83), (83, 83), (37, 0), (120, 83), (60, 37)]
CANDIDATES = cities.sites(*((f"s{n}", x, y, 20 + n, 1 + n % 3) for n, (x, y) in enumerate(PLACES)))


@pytest.fixture(scope="module")
def town():
    return meshplan.load_scene(cities.town())


@pytest.fixture(scope="module")
def seen(town):
    """Candidates × cells, from each candidate's own ordinary coverage."""
    alone = (
        meshplan.coverage(town, CANDIDATES.iloc[[n]], reflections="none", grid=4)
        for n in range(len(PLACES))
    )
    kinds = np.array([contents_of(result).coverage.kind for result in alone])
    return kinds[:, ~np.isnan(kinds[0])].astype(int)


@pytest.mark.parametrize(
    ("links", "goal"), [(2, {"sites": 3}), (3, {"budget": 7}), (2, {"coverage": 0.3})]
)
def test_every_goal_finds_what_enumeration_does(town, seen, links, goal):
    result = meshplan.plan(town, candidates=CANDIDATES, min_links=links, grid=4, **goal)
    choices = np.array(list(itertools.product((0, 1), repeat=len(PLACES))))
    shares, costs = (choices @ seen >= links).mean(axis=1), choices @ CANDIDATES["cost"]
    if "coverage" in goal:
        assert result.gnbs["cost"].sum() == result.bound == costs[shares >= 0.3].min()
    else:
        allowed = costs <= 7 if "budget" in goal else choices.sum(axis=1) <= 3
        assert (result.coverage, result.bound) == pytest.approx([shares[allowed].max()] * 2)
    assert result.gap == 0


def test_the_raster_counts_links_and_survives_saving(town, seen, tmp_path):
    result = meshplan.coverage(town, CANDIDATES, min_links=3, grid=4)
    with rasterio.open(result.save(tmp_path) / "links.tif") as raster:
        counts, by_range, by_difference = raster.read()
    assert np.array_equal(counts[~np.isnan(counts)], seen.sum(axis=0))
    assert np.array_equal(~np.isnan(by_range), counts >= 2)
    assert np.array_equal(~np.isnan(by_difference), counts >= 3)
    assert sum(result.summary["links"]["share_by_links"][3:]) == pytest.approx(result.coverage)
    again = meshplan.load_plan(tmp_path)
    assert "with 3 direct links" in repr(again)
    bands = contents_of(again).data["links_bands"]
    assert np.array_equal(bands, [counts, by_range, by_difference], equal_nan=True)


def test_gnbs_along_one_street_are_warned_of(town):
    row = cities.sites(*((f"s{y}", 37, y, 25) for y in (0, 15, 30)))
    result = meshplan.coverage(town, row, min_links=3, grid=4)
    assert result.summary["links"]["good_hdop_share"] < 0.2 * result.coverage
    assert any("fix a position" in warning for warning in result.warnings)


def test_more_links_than_sites_is_refused_unless_existing_ones_make_it_up(town):
    asked = {"candidates": CANDIDATES[2:], "sites": 1, "min_links": 3, "grid": 4}
    with pytest.raises(meshplan.InputError, match="3 gNBs when there are only 1"):
        meshplan.plan(town, **asked)
    assert meshplan.plan(town, existing=CANDIDATES[:2], **asked).coverage > 0


def test_a_budget_too_small_for_the_links_is_a_shortfall(town, tmp_path):
    result = meshplan.plan(town, candidates=CANDIDATES, budget=2, min_links=3, grid=4)
    assert "gives no cell 3 links" in meshplan.load_plan(result.save(tmp_path)).shortfall
