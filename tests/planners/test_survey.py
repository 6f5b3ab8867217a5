"""survey.csv: out to the field, through a spreadsheet, and back."""

import numpy as np
import pandas as pd
import pytest
import shapely
from typer.testing import CliRunner

import meshplan
from meshplan.cli.main import app
from meshplan.report import files
from tests import cities

QUICK = {"grid_m": 6, "reflections": "none", "draws": 4}
IDS = ["007", "7", "123456789012345", "way/4", "=5", "6", "1E3", "8", "9"]
AT = cities.sites(("pole", 37, 37, 25))


@pytest.fixture(scope="module")
def town():
    return cities.town().assign(id=IDS, height=[None] * 7 + [20, 16])


@pytest.fixture(scope="module")
def scene(town):
    return meshplan.load_scene(town)


@pytest.fixture(scope="module")
def plan(scene):
    return meshplan.plan(scene, sites=2, solver="highs", **QUICK)


def sheet(folder):
    return pd.read_csv(folder / "survey.csv", dtype=str, keep_default_na=False)


def heights(scene, survey):
    result = meshplan.coverage(scene, AT, survey=survey, **QUICK | {"draws": 0})
    table = result.scene.buildings.query("height_from == 'survey'")
    return dict(zip(table["id"], table["top_m"].round(2), strict=True)), " ".join(result.warnings)


def test_the_table_ranks_every_roof_in_doubt_with_a_point_on_it(plan, town, tmp_path):
    table = sheet(plan.save(tmp_path))
    assert ",".join(table) == "building,lon,lat,guessed_height_m,stake,height_m,usable"
    ids = table["building"].str.lstrip("'")
    assert sorted(ids) == sorted(IDS[:7])
    stakes = table["stake"].astype(float)
    assert stakes.is_monotonic_decreasing
    assert 0 < stakes.sum() < 1
    footprints = town.set_index("id").geometry[ids].to_numpy()
    assert shapely.contains_xy(footprints, table[["lon", "lat"]].to_numpy(float)).all()


def test_a_blocker_outranks_a_bystander_and_a_passed_over_roof_is_listed(tmp_path):
    buildings = cities.table(
        ((20, -60, 21, 60), {"id": "wall"}), ((-90, -10, -70, 10), {"id": "bystander"})
    )
    options = {"bbox": cities.bbox(30, -3, 70, 3), "buildings": {"default_height_m": 12}}
    result = meshplan.coverage(buildings, cities.sites(("pole", 0, 0, 20)), **options)
    stakes = sheet(result.save(tmp_path)).set_index("building")["stake"].astype(float)
    assert stakes["wall"] > 0.1 > stakes["bystander"] == 0

    # At its guess the second roof reaches less far than the first, and at a greater height farther.
    buildings = cities.table(
        ((0, 0, 9, 9), {"id": "known", "height": 11}), ((0, 12, 9, 21), {"id": "rival"})
    )
    options = {
        "bbox": cities.bbox(-5, -40, 120, 60),
        "buildings": {"default_height_m": 4.5},
        "sites": 1,
    }
    result = meshplan.plan(buildings, grid_m=4, draws=2, **options)
    assert result.gnbs["building"][0] == "known"
    assert sheet(result.save(tmp_path))["stake"].astype(float)[0] > 0.01


@pytest.mark.parametrize(
    ("saved", "typed"),
    [
        ({}, ["21.5", "30", "9 m"]),
        ({"sep": ";", "encoding": "cp1252"}, ["21,5", "30", "9"]),
        ({"sep": "\t", "encoding": "utf-16"}, ["70.54 ft", "98' 5\"", "9.0"]),
    ],
)
def test_heights_come_back_through_a_spreadsheet(scene, plan, tmp_path, saved, typed):
    table = sheet(plan.save(tmp_path)).set_index("building", drop=False)
    table.loc[["007", "123456789012345", "1E3"], "height_m"] = typed
    table["building"] = table["building"].replace(
        {"007": "7", "123456789012345": "1.23457E+14", "1E3": "1000"}
    )
    table.to_csv(tmp_path / "back.csv", index=False, **saved)
    assert heights(scene, tmp_path / "back.csv")[0] == {
        "007": 21.5,
        "123456789012345": 30,
        "1E3": 9,
    }


def test_rows_by_id_or_position_alone_and_unknown_ones(scene):
    lon, lat = cities.to_degrees(105, 105)
    rows = [
        ("way/4", None, None, 40),
        ("", lon, lat, 60),
        ("nowhere", 24.0, 60.0, 9),
        ("6.0", None, None, 20),
    ]
    found, told = heights(
        scene, pd.DataFrame(rows, columns=["building", "lon", "lat", "Height (ft)"])
    )
    assert found == {"way/4": 12.19, "9": 18.29, "6": 6.1}  # It beats the map's own height too.
    assert "1 building that the scene does not have, by id or by position: nowhere" in told


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"building": ["6"], "height_m": ["tall"]}, "row 1: height_m is 'tall'"),
        ({"building": ["6"], "height_m": [-3]}, "from 0.5 to 1,000 m"),
        ({"building": ["6"], "usable": ["maybe"]}, "yes, no or blank"),
        ({"building": ["6", "6"], "height_m": [9, 10]}, "row 1, row 2 give one building"),
        ({"building": ["6"], "lon": [24.9]}, "has no column height_m"),
    ],
)
def test_a_bad_table_is_refused(scene, rows, message):
    with pytest.raises(meshplan.InputError, match=message):
        heights(scene, pd.DataFrame(rows))


def test_a_surveyed_scene_is_the_mapped_one(town):
    scene = meshplan.load_scene(town.assign(height=None))
    plan = meshplan.plan(scene, sites=2, solver="highs", **QUICK)
    survey = pd.DataFrame({"building": IDS, "height_m": cities.town()["height"]})
    mapped = cities.town().assign(id=IDS)
    options = {"sites": 2, "solver": "highs", **QUICK}
    surveyed = meshplan.plan(scene, survey=survey, **options)
    assert surveyed.features.equals(meshplan.plan(mapped, **options).features)
    assert surveyed.summary["uncertainty"] is None
    assert surveyed.summary["scene"]["guessed_heights"] == 0
    assert not surveyed.warnings

    # An earlier plan's masts stand on the roofs as measured, unless their height was edited.
    roofs_m = mapped.set_index("id")["height"][plan.gnbs["building"]].to_numpy()
    assert plan.gnbs["height_guessed"].all()
    edited = plan.gnbs.assign(height_m=[plan.gnbs["height_m"][0], 50])
    built = meshplan.coverage(scene, edited, survey=survey, **QUICK)
    assert built.gnbs["height_m"].tolist() == [roofs_m[0] + 3, 50]


def test_a_mast_of_an_early_result_is_lifted_out_of_a_taller_guess(scene, plan):
    early = plan.gnbs.drop(columns=["roof_m", "mast_m"])
    early.loc[early["height_guessed"], "height_m"] = 4.0
    assert early["height_guessed"].any()
    assert meshplan.coverage(scene, early, **QUICK).coverage == plan.coverage


def test_an_unusable_roof_carries_nothing(scene, plan):
    hosts = list(plan.gnbs["building"])
    survey = pd.DataFrame({"building": hosts, "usable": ["no", "FALSE"]})
    again = meshplan.plan(scene, sites=2, survey=survey, solver="highs", **QUICK)
    assert len(again.gnbs) == 2
    assert not again.gnbs["building"].isin(hosts).any()
    with pytest.raises(meshplan.InputError, match="not usable"):
        meshplan.plan(scene, candidates=plan.gnbs, survey=survey, **QUICK)


def test_what_is_typed_into_a_result_is_never_lost(town, tmp_path, monkeypatch):
    for slow in ("draw_map", "write_report"):
        monkeypatch.setattr(files, slow, lambda _, path: path.touch())
    out, path = tmp_path / "out", cities.write_geojson(tmp_path / "town.geojson", town)
    at = cities.write_geojson(tmp_path / "at.geojson", AT)

    def run(*more):
        done = CliRunner().invoke(
            app,
            [
                "coverage",
                str(path),
                "--at",
                str(at),
                "--grid",
                "8",
                "--draws",
                "2",
                "--out",
                str(out),
                *more,
            ],
        )
        assert done.exit_code == 0, done.output
        filled = sheet(out).query("height_m != '' or usable != ''")
        return done.stdout, sorted(filled[["building", "height_m", "usable"]].to_numpy().tolist())

    run()
    table = sheet(out).set_index("building")
    table.loc["6", "height_m"], table.loc["way/4", "usable"] = "17,5", "no"
    table.loc["elsewhere"] = ["25.1", "60.2", "", "", "33", ""]
    table.to_csv(out / "survey.csv", sep=";")
    typed = [["6", "17.5", ""], ["elsewhere", "33", ""], ["way/4", "", "no"]]
    said, kept = run()
    assert kept == typed
    assert "3 rows typed into survey.csv went unused" in said
    said, kept = run("--survey", str(out / "survey.csv"))
    assert kept == typed
    assert "went unused in this run" not in said
    meshplan.availability(stations=2, samples=10_000).save(out)
    assert run("--draws", "0")[1] == typed
    assert not list(out.glob("survey-*"))

    for number, text in enumerate(
        ["building,height_m,notes\n6,17.5,ask the porter\n", "building,height_m\n6,about 12\n"], 1
    ):
        (out / "survey.csv").write_text(text)
        assert f"survey-earlier-{number}.csv" in run()[0]
    assert "ask the porter" in (out / "survey-earlier-1.csv").read_text()
    assert (out / "survey-earlier-2.csv").read_text() == text


def test_a_pitched_roof_stays_on_its_walls_when_they_are_measured():
    tags = {
        "id": "a",
        "building": "yes",
        "building:levels": 3,
        "roof:shape": "gabled",
        "roof:height": 5,
    }
    hall = cities.table(((0, 0, 30, 12), tags))
    survey = pd.DataFrame({"building": ["a"], "height_m": [20]})
    measured = meshplan.coverage(hall, AT, survey=survey, **QUICK).scene
    mapped = meshplan.load_scene(hall.assign(height=20))
    assert len(mapped.buildings) > 2
    np.testing.assert_allclose(measured.mesh.vertices, mapped.mesh.vertices)


def test_a_row_number_gives_way_to_the_position(town, tmp_path):
    numbered = town.drop(columns="id")
    meshplan.coverage(numbered, AT, **QUICK).save(tmp_path)
    table = sheet(tmp_path)
    table.loc[table["building"] == "1", "height_m"] = "60"
    table.to_csv(tmp_path / "survey.csv", index=False)
    found, told = heights(numbered[::-1].reset_index(drop=True), tmp_path / "survey.csv")
    assert found == {"9": 60}
    assert "id and position name different buildings" in told

    lon, lat = cities.to_degrees(15, 15)
    named = pd.DataFrame({"building": ["way/4"], "lon": [lon], "lat": [lat], "height_m": [9]})
    assert heights(town, named)[0] == {"way/4": 9}

    # Nor does it pass to its namesake in another town.
    moved = numbered.set_geometry(numbered.translate(0.01, 0))
    meshplan.plan(moved, sites=1, **QUICK).save(tmp_path)
    rows = sheet(tmp_path).query("building == '1'")
    assert sorted(rows["height_m"]) == ["", "60"]


def test_measuring_a_porch_leaves_the_main_part_its_estimate(tmp_path):
    osm = cities.Osm()
    osm.box(0, 0, 60, 30, {"building": "yes"})
    osm.box(0, 0, 50, 30, {"building:part": "yes"})
    osm.box(50, 0, 60, 30, {"building:part": "yes"})
    (tmp_path / "map.osm").write_text(osm.xml())
    parts = (scene := meshplan.load_scene(tmp_path / "map.osm")).buildings
    survey = pd.DataFrame({"building": [parts["id"][parts.area.idxmin()]], "height_m": [3.5]})
    after = meshplan.coverage(scene, AT, survey=survey, **QUICK).scene.buildings
    assert sorted(after["top_m"]) == [3.5, parts["top_m"].max()]


def test_masts_and_plates_follow_roofs_that_are_measured_anew():
    low, radio = cities.town().assign(id=IDS), QUICK | {"draws": 0, "grid_m": 4}
    plan = meshplan.plan(low, sites=1, reflectors=6, plates={"min_height_m": 12}, **radio)
    plates = plan.features.query("kind == 'reflector'")
    on_roofs = plates["mount"] == "roof"
    assert on_roofs.any()
    same = meshplan.coverage(low, plan.features, **radio)
    assert (same.coverage, same.warnings) == (plan.coverage, ())

    survey = pd.DataFrame({"building": IDS, "height_m": low["height"] + 2})
    built = meshplan.coverage(low, plan.features, survey=survey, **radio)
    after, before = (it.features.set_index("id")["height_m"].astype(float) for it in (built, plan))
    rise_m = after - before
    np.testing.assert_allclose(rise_m[plan.gnbs["id"]], 2)
    np.testing.assert_allclose(rise_m[plates["id"]], 2 * on_roofs, atol=1e-9)
    assert built.coverage - built.summary["gnbs"]["coverage"] > 0.6 * plates["served_share"].sum()


def test_a_file_of_the_users_by_the_same_name_is_left_alone(plan, tmp_path):
    text = "id,lon,lat,height_m\npole,24.9,60.1,8\n"
    (tmp_path / "survey.csv").write_text(text)
    for _ in range(2):
        plan.save(tmp_path)
    assert (tmp_path / "survey.csv").read_text() == text
    assert "survey.csv was left alone" in meshplan.load_plan(tmp_path).warnings[-1]
