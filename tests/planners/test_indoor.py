import json
import math

import numpy as np
import pytest
import rasterio
import shapely
from shapely import affinity
from typer.testing import CliRunner

import meshplan
from meshplan import plan_indoor
from meshplan.cli.main import app
from meshplan.planners.indoor import mounting
from meshplan.report.stages.indoor import lines
from tests.rooms import U_SHAPE, feature, write_room


def of_kind(plan, kind):
    return plan.features[plan.features["kind"] == kind]


@pytest.fixture(scope="module")
def room_file(tmp_path_factory):
    return write_room(
        tmp_path_factory.mktemp("room") / "u.geojson",
        feature("room", U_SHAPE, height_m=3),
        feature("obstacle", shapely.box(4, 1, 5, 2), height_m=2),
        feature("obstacle", shapely.box(1, 4, 2, 5), realisation="left"),
        feature("obstacle", shapely.box(8, 4, 9, 5), realisation="right"),
    )


def test_a_result_survives_saving_and_can_be_tried_again(room_file, tmp_path):
    plan = plan_indoor(room_file, aps=2, method="ses", grid=0.2)
    folder = plan.save(tmp_path / "out")
    again = meshplan.load_plan(folder)
    assert again.summary == json.loads(json.dumps(plan.summary))
    assert again.scene.crs is None
    assert again.scene.mesh.bounds[:, 2].tolist() == [0, 3]
    assert set(again.features["kind"]) == {"ap", "room", "obstacle", "mounting_region", "shadow"}
    assert again.features["id"].is_unique
    again.save(tmp_path / "copy")

    figures = plan.summary["indoor"]
    assert 0.8 < plan.coverage < 1
    assert of_kind(plan, "shadow").area.max() == pytest.approx((1 - plan.coverage) * 52)
    with rasterio.open(folder / "coverage.tif") as raster:
        assert np.nanmean(raster.read(3)) == pytest.approx(plan.coverage, abs=0.015)
        # Free space at 60 GHz, straight down from 3 m to 1 m.
        assert np.nanmin(raster.read(1)) == pytest.approx(74.03, abs=0.05)

    written = folder / "plan.geojson"
    tried = plan_indoor(written, at=written, indoor={"trials": 50}).summary["indoor"]
    assert tried["coverage"] == pytest.approx(figures["coverage"], abs=1e-7)
    assert (tried["method"], tried["evaluation"]["trials"]) == ("given", 50)


@pytest.mark.parametrize(("size", "range_m", "count"), [("1x1", 0.505, 3), ("12x8x3", 5, 2)])
def test_an_empty_room_gets_the_thinnest_covering_that_is_in_range(size, range_m, count):
    plan = plan_indoor(size=size, range=range_m, grid=range_m / 10)
    figures = plan.summary["indoor"]
    assert (figures["count"], figures["lower_bound"], plan.coverage) == (count, count, 1)
    assert figures["covering_radius_m"] <= range_m * (1 + 1e-9)


def test_survey_coordinates_come_back_as_they_went_in():
    outline = affinity.translate(affinity.rotate(U_SHAPE, 33), 385_000, 6_672_000)
    plan = plan_indoor(outline, grid=0.4)
    assert (plan.coverage, plan.bound, plan.gap) == (1, 2, 0)
    assert of_kind(plan, "ap").within(outline).tolist() == [True, True]


def test_known_clients_are_the_demand(tmp_path):
    clients = [feature("client", shapely.Point(x, 6)) for x in (1, 2)]
    plan = plan_indoor(
        write_room(tmp_path / "u.geojson", feature("room", U_SHAPE), *clients), grid=0.5
    )
    figures = plan.summary["indoor"]
    assert (figures["demand"], figures["count"], plan.coverage) == ("clients", 1, 1)
    assert figures["floor_coverage"] < 1
    assert of_kind(plan, "client")["covered"].tolist() == [True, True]
    assert (plan.save(tmp_path / "out") / "coverage.png").stat().st_size > 10_000


def furnished(path, boxes, heights_m):
    obstacles = [
        feature("obstacle", shapely.box(*box), height_m=height_m)
        for box, height_m in zip(boxes, heights_m, strict=True)
    ]
    return write_room(path, feature("room", shapely.box(0, 0, 8, 6), height_m=3), *obstacles)


def test_a_gap_that_one_meets_only_off_the_grid_takes_one(tmp_path):
    boxes = [(2.1, 3.6, 2.4, 4.5), (4.5, 1.2, 4.8, 1.7), (3.6, 1.1, 4.3, 2.1), (2.8, 2.9, 4.2, 3.9)]
    room = furnished(tmp_path / "room.geojson", boxes, [1.8, 1.8, 2.2, 2.2])
    one = plan_indoor(room, aps=1, grid=0.5).summary
    assert one["indoor"]["status"] == "searched"
    assert "counting the floor by cells" in one["indoor"]["bound_over"]
    fewest = plan_indoor(room, gap=1.0001 - one["indoor"]["coverage"], grid=0.5).summary["indoor"]
    assert (fewest["count"], fewest["status"]) == (1, "optimal")

    # Two are the fewest among the candidates, and nothing shows that no other place will do.
    two = plan_indoor(room, gap=0.1, grid=0.5).summary
    assert [two["indoor"][key] for key in ("count", "bound", "status")] == [2, 2, "searched"]
    assert "optimal" not in " ".join(lines(two))


@pytest.mark.parametrize("seed", range(2))
def test_verdicts_agree_across_goals_and_with_the_saved_plan(tmp_path, seed):
    random = np.random.default_rng(seed)
    corners = random.uniform(0.5, (6, 4), (3, 2))
    boxes = np.c_[corners, corners + random.uniform(0.3, 1.4, (3, 2))]
    room = furnished(tmp_path / "room.geojson", boxes, random.choice([1.8, 2.4, 3.0], 3))
    one = plan_indoor(room, aps=1, grid=0.5)
    gaps = [0, random.uniform(0.01, 0.1), 1.0001 - one.coverage]
    plans = [one, *(plan_indoor(room, gap=gap, grid=0.5) for gap in gaps)]
    figures = [plan.summary["indoor"] for plan in plans]
    for gap, own in zip(gaps, figures[1:], strict=True):
        assert own["coverage"] >= 1 - gap
        fewest = min(each["count"] for each in figures if each["coverage"] >= 1 - gap)
        assert own["lower_bound_anywhere"] <= fewest
        if own["status"] == "optimal":
            assert (own["count"], own["bound_over"]) == (fewest, "any position")
    for number, (plan, own) in enumerate(zip(plans, figures, strict=True)):
        saved = plan.save(tmp_path / str(number)) / "plan.geojson"
        again = plan_indoor(saved, at=saved, grid=0.5, indoor={"trials": 0})
        assert again.summary["indoor"]["count"] == own["count"]
        assert again.coverage == pytest.approx(own["coverage"], abs=1e-6)


def test_a_named_method_has_no_use_for_a_time_limit():
    with pytest.warns(UserWarning, match="time_limit has no effect"):
        plan_indoor(size="4x3", method="ses", grid=0.5, time_limit=5)


def run(*arguments):
    return CliRunner().invoke(app, ["indoor", *map(str, arguments)])


def test_the_command_plans_a_room_by_its_size(tmp_path):
    result = run("--size", "12x8x3", "--aps", 2, "--grid", 0.5, "--trials", 100, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    figures = json.loads((tmp_path / "summary.json").read_text())["indoor"]
    assert figures["covering_radius_m"] == pytest.approx(math.hypot(3, 4))
    shares = {k: v["los_probability"] for k, v in figures["evaluation"]["placements"].items()}
    assert shares["plan"] == shares["linear"] > max(shares["edge"], shares["random"])


def test_floor_that_no_place_sees_is_a_shortfall(tmp_path):
    # Each half of the ceiling is taken in one realisation, and only the strip at the end is free.
    path = write_room(
        tmp_path / "store.geojson",
        feature("room", shapely.box(0, 0, 6, 2)),
        feature("obstacle", shapely.box(1, 0, 3, 2), realisation=1),
        feature("obstacle", shapely.box(3, 0, 6, 2), realisation=2),
    )
    result = run(path, "--grid", 0.5, "--out", tmp_path / "out")
    assert result.exit_code == 3, result.output
    plan = meshplan.load_plan(tmp_path / "out")
    assert plan.coverage == pytest.approx(2 / 8)
    assert plan.summary["indoor"]["status"] == "searched"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give either a room"),
        (["--size", "12"], "such as 12x8x3"),
        (["--size", "12x8", "--aps", 2, "--gap", 0.1], "exclude each other"),
        (["--size", "12x8", "--method", "cls"], "needs known clients"),
        (["--size", "12x8", "--method", "mcc", "--gap", 0.1], "use --method mcp"),
        (["--size", "12x8", "--range", 0.1], "Check --range"),
        (["--size", "100x80", "--grid", 0.05], "larger --grid"),
        (["ofice"], "no bundled room (hall, office)"),
    ],
)
def test_bad_arguments_are_explained(tmp_path, arguments, message):
    result = run(*arguments, "--out", tmp_path)
    assert result.exit_code == 2
    assert message in result.output


def test_a_time_limit_that_is_spent_stops_the_centring_and_is_warned_of(room_file, monkeypatch):
    regions, own_region = [], mounting.own_region
    monkeypatch.setattr(mounting, "own_region", lambda *a: regions.append(a) or own_region(*a))
    plan = plan_indoor(room_file, grid=0.5, time_limit=1e-9)
    assert plan.coverage == 1
    assert len(regions) == plan.summary["indoor"]["count"]  # Those of the result alone.
    assert any("cut the search short" in warning for warning in plan.warnings)
    assert any("took longer than the time limit" in warning for warning in plan.warnings)
