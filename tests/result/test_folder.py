import contextlib
import json
import os
import shutil

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio
from typer.testing import CliRunner

import meshplan
from meshplan.cli.main import app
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


def test_a_failure_beside_the_other_files_changes_nothing(plan, folder, monkeypatch):
    def fill_up(path, **_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    before = snapshot(folder)
    monkeypatch.setattr("numpy.savez_compressed", fill_up)
    with pytest.raises(meshplan.InputError, match="No space left"):
        plan.save(folder)
    assert snapshot(folder) == before


def test_a_commit_that_was_cut_off_is_finished_by_the_next_reader(folder, monkeypatch):
    other = meshplan.coverage(cities.town(), cities.sites(("z", 37, 83, 25)), grid_m=8)
    with monkeypatch.context() as patch:
        patch.setattr(commit, "finish", lambda _: None)
        other.save(folder)
    assert meshplan.load_plan(folder).gnbs["id"].tolist() == ["z"]
    assert not list(folder.glob(".*"))


def hold_open(monkeypatch, held):
    """As on Windows, where an open file can be neither moved, replaced nor removed."""

    def refusing(call):
        def guarded(*paths, **options):
            if str(held) in map(str, paths):
                raise PermissionError(13, "The process cannot access the file")
            return call(*paths, **options)

        return guarded

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def test_a_file_open_in_excel_is_named_before_any_work(folder, monkeypatch):
    before = snapshot(folder)
    hold_open(monkeypatch, folder / "sites.csv")
    monkeypatch.setattr(meshplan, "plan", lambda **_: pytest.fail("the work began"))
    run = CliRunner().invoke(app, ["plan", "helsinki", "--out", str(folder)])
    assert run.exit_code == 2
    assert "sites.csv: cannot be replaced while open" in run.stderr
    assert snapshot(folder) == before


@pytest.mark.parametrize("seen_in_time", [True, False])
def test_a_file_opened_during_the_save_leaves_the_old_result_whole(
    folder, monkeypatch, seen_in_time
):
    other = meshplan.coverage(cities.town(), cities.sites(("z", 37, 83, 25)), grid_m=8)
    before, check = snapshot(folder), commit.check_not_in_use
    with monkeypatch.context() as patch:

        def check_and_open(*arguments):
            is_last = any(folder.glob(".meshplan-draft-*"))
            if is_last:
                hold_open(patch, folder / "sites.csv")
            if seen_in_time or not is_last:
                check(*arguments)

        patch.setattr(commit, "check_not_in_use", check_and_open)
        with pytest.raises(meshplan.InputError, match=r"sites\.csv: cannot be replaced"):
            other.save(folder)
        assert snapshot(folder) == before
        assert len(meshplan.load_plan(folder).gnbs) == 2


@pytest.mark.parametrize("moves", range(8))
def test_a_commit_killed_at_any_move_ends_as_the_new_files(tmp_path, monkeypatch, moves):
    for name in ("a.csv", "old.csv", "summary.json"):
        (tmp_path / name).write_text("old")
    replace, left = os.replace, iter(range(moves))

    def mortal(source, target):
        if source != target and next(left, None) is None:
            raise KeyboardInterrupt
        replace(source, target)

    with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
        patch.setattr(os, "replace", mortal)
        with commit.replacing(tmp_path, {"a.csv", "old.csv", "summary.json"}) as draft:
            for name in ("a.csv", "b.csv", "summary.json"):
                (draft / name).write_text("new")
    commit.finish(tmp_path)
    assert snapshot(tmp_path) == dict.fromkeys(("a.csv", "b.csv", "summary.json"), b"new")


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
