import json
import shutil

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio

import meshplan
from meshplan.result import commit, geotiff
from tests import cities


@pytest.fixture(scope="module")
def plan():
    at = cities.sites(("007", 37, 37, 25), ("$x^$ <b>", 83, 83, 20))
    return meshplan.coverage(cities.town(), at, grid_m=4)


@pytest.fixture(scope="module")
def original(plan, tmp_path_factory):
    return plan.save(tmp_path_factory.mktemp("result") / "new" / "folder")


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


def snapshot(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_gdal_finds_the_sites_and_the_raster_at_the_right_place(plan, original):
    sites = gpd.read_file(original / "plan.geojson").to_crs(cities.METRES)
    assert sites["id"].tolist() == ["007", "$x^$ <b>"]
    np.testing.assert_allclose(sites.get_coordinates(), [(37, 37), (83, 83)], atol=2e-3)
    with rasterio.open(original / "coverage.tif") as raster:
        move = pyproj.Transformer.from_crs(cities.METRES, raster.crs.to_wkt(), always_xy=True)
        street, roof = raster.sample([move.transform(83, 100), move.transform(15, 15)])
        kinds = raster.read(3)
    assert street[1:].tolist() == [2, 1]
    assert np.isnan(roof).all()
    assert np.sum(kinds > 0) / np.sum(kinds >= 0) == pytest.approx(plan.coverage)


def test_a_loaded_result_saves_the_same_files(plan, original, tmp_path):
    loaded = meshplan.load_plan(original)
    assert loaded.summary == plan.summary
    assert loaded.gnbs.equals(plan.gnbs)
    assert snapshot(loaded.save(tmp_path / "again")) == snapshot(original)
    assert meshplan.coverage(loaded.scene, loaded.gnbs, grid_m=4).coverage == plan.coverage


def test_other_files_are_left_alone(plan, folder, tmp_path):
    (folder / "notes.txt").write_text("mine")
    assert snapshot(plan.save(folder))["notes.txt"] == b"mine"
    (tmp_path / "coverage.png").write_text("mine too")
    with pytest.raises(meshplan.InputError, match=r"holds coverage\.png"):
        plan.save(tmp_path)
    assert (tmp_path / "coverage.png").read_text() == "mine too"


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_changes_nothing(plan, folder, monkeypatch, error):
    def fail(*_):
        raise error

    before = snapshot(folder)
    monkeypatch.setattr(geotiff, "write_geotiff", fail)
    for target in (folder, folder / "new"):
        with pytest.raises((meshplan.InputError, KeyboardInterrupt)):
            plan.save(target)
    assert snapshot(folder) == before


def test_a_commit_that_was_cut_off_is_finished_by_the_next_reader(folder, monkeypatch):
    other = meshplan.coverage(cities.town(), cities.sites(("z", 37, 83, 25)), grid_m=8)
    with monkeypatch.context() as patch:
        patch.setattr(commit, "finish", lambda _: None)
        other.save(folder)
    assert meshplan.load_plan(folder).gnbs["id"].tolist() == ["z"]
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize("name", ["summary.json", "plan.geojson", "coverage.tif", "scene.npz"])
def test_a_damaged_or_missing_file_is_named(folder, name):
    content = (folder / name).read_bytes()
    (folder / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(meshplan.InputError, match=f"{name}: is damaged"):
        meshplan.load_plan(folder)
    (folder / name).unlink()
    with pytest.raises(meshplan.InputError, match=name):
        meshplan.load_plan(folder)


def test_a_newer_format_is_refused(folder):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"format_version": 99}))
    with pytest.raises(meshplan.InputError, match=r"format version 99.*Upgrade"):
        meshplan.load_plan(folder)
