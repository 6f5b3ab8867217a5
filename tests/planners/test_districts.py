"""Plans in districts, against those made from the whole matrix."""

import sys
import tempfile

import pytest
from typer.testing import CliRunner

import meshplan
from meshplan.cli.main import app
from meshplan.core import limits
from meshplan.planners.access import district_choice, districts
from meshplan.propagation.links import LinkTracer
from tests import cities

RUN = {"grid": 4, "draws": 0}
OWN = cities.sites(
    ("a", 37, 37, 8, 1), ("b", 82, 82, 8, 0), ("c", 37, 82, 8, 2.5), ("d", 82, 37, 8, 40),
    ("e", -5, 37, 8, 1), ("f", 125, 82, 8, 0.5), ("g", 82, 82.5, 8, 0), ("h", 37, 125, 8, 1),
)  # fmt: skip
ZONES = cities.table(((-20, -20, 60, 140), {"weight": 0}), ((60, 60, 140, 140), {"weight": 2.5}))


@pytest.fixture(scope="module")
def town():
    return meshplan.load_scene(cities.town())


@pytest.fixture(autouse=True)
def small_districts(monkeypatch):
    monkeypatch.setattr(districts, "_MOST_LINKS", 3000)


@pytest.mark.parametrize(
    "asked",
    [
        {"sites": 3},
        {"coverage": 0.7, "weights": ZONES},
        {
            "sites": 2,
            "existing": cities.sites(("old", 37, 37, 8)),
            "model": "physical",
            "reflections": "specular",
        },
        {"budget": 2.5, "candidates": OWN},
        {"budget": sys.float_info.max, "candidates": OWN},
        {"candidates": OWN},
        {"coverage": 1, "candidates": OWN},
        {"budget": 0.2, "candidates": OWN[OWN["cost"] > 0]},
        {"sites": 1, "max_path_loss": 40},
    ],
    ids=lambda asked: "-".join(asked),
)
def test_the_whole_matrix_gives_an_optimum_between_plan_and_bound(town, asked):
    whole = meshplan.plan(town, **RUN, **asked, districts=False, target_gap=0)
    parted = meshplan.plan(town, **RUN, **asked, districts=True)
    best, found = whole.summary["gnbs"], parted.summary["gnbs"]
    assert best["status"] == "optimal"
    assert "districts" not in best
    for name in ("coverable", "goal", "candidates", "existing", "cells", "bound_on", "bound_over"):
        assert found[name] == best[name]
    assert parted.shortfall == whole.shortfall
    assert type(found["bound"]) is float
    if found["bound_on"] == "cost":
        assert found["bound"] <= best["cost"] <= found["cost"] <= best["cost"] + 1
    else:
        assert 0.9 * best["coverage"] <= found["coverage"] <= best["coverage"] <= found["bound"]


def test_a_free_site_that_adds_nothing_is_left_out(town):
    asked = {"grid": 5, "draws": 0, "candidates": OWN, "coverage": 1}
    whole, parted = (meshplan.plan(town, **asked, districts=it).features for it in (False, True))
    assert parted["added_share"].min() > 0
    assert parted.equals(whole)


def test_another_goal_traces_no_district_and_nothing_is_left_on_disk(town, monkeypatch, tmp_path):
    traced, trace = [], LinkTracer.__call__
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(
        LinkTracer, "__call__", lambda self, tile: traced.append(self.best) or trace(self, tile)
    )
    fresh = meshplan.plan(town, **RUN, sites=2, districts=True, weights=ZONES)
    assert traced.count(False) > fresh.summary["gnbs"]["districts"] > 2
    meshplan.plan(town, **RUN, sites=4, districts=True, cache=True)
    beside = {**RUN, "existing": cities.sites(("old", 37, 37, 8)), "districts": True, "cache": True}
    meshplan.plan(town, **beside, sites=1)
    traced.clear()
    again = meshplan.plan(town, **RUN, sites=2, districts=True, weights=ZONES, cache=True)
    assert traced == [True]
    assert again.features.equals(fresh.features)
    meshplan.plan(town, **beside, sites=2)
    assert traced == [True, True]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("tight", ["CANDIDATES", "PAIRS_IN_RANGE", "COVERING_PAIRS", "memory"])
def test_what_one_matrix_cannot_hold_goes_to_districts(town, monkeypatch, tight):
    most = {"CANDIDATES": 20, "PAIRS_IN_RANGE": 20_000, "COVERING_PAIRS": 8000}
    monkeypatch.setattr(district_choice, "_SAMPLE", 10)
    if tight == "memory":
        monkeypatch.setattr(district_choice, "machine_bytes", lambda: 1e5)
    else:
        monkeypatch.setattr(limits, tight, most[tight])
    plan = meshplan.plan(town, **RUN, sites=2)
    count = plan.summary["gnbs"]["districts"]
    assert any(f"planned in {count} districts" in it for it in plan.summary["warnings"])
    if tight != "memory":
        with pytest.raises(meshplan.InputError, match=r"limit.*with --districts\.$"):
            meshplan.plan(town, **RUN, sites=2, districts=False)
        with pytest.raises(meshplan.InputError, match="--districts, without --backhaul"):
            meshplan.plan(town, **RUN, sites=2, backhaul=True)


@pytest.mark.parametrize("limit", ["REGION_CANDIDATES", "REGION_LINKS"])
def test_districts_have_limits_too(town, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 20)
    with pytest.raises(meshplan.InputError, match=r"limit.* is 20\..*--bbox\.$"):
        meshplan.plan(town, **RUN, districts=True)


@pytest.mark.parametrize(
    "flags",
    [
        "--equipment nr-28", "--homes buildings", "--min-links 2", "--reflectors 3", "--backhaul",
        "--confidence 0.9",
    ],
)  # fmt: skip
def test_other_options_are_refused_before_the_map_is_read(flags):
    ran = CliRunner().invoke(app, ["plan", "missing.geojson", "--districts", *flags.split()])
    assert ran.exit_code == 2
    assert f"cannot take {flags.split()[0]}." in " ".join(ran.output.split())
