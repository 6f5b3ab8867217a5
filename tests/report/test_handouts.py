import csv

import geopandas as gpd
import numpy as np
import pytest

import meshplan
from tests import cities, desktop
from tests.awkward import FORMULA, QUOTED, SCRIPT, awkward_plan


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return awkward_plan().save(tmp_path_factory.mktemp("result"))


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_spreadsheets_get_text_and_full_coordinates(folder):
    sites, links = rows(folder / "sites.csv"), rows(folder / "links.csv")
    assert {SCRIPT, f"'{FORMULA}", QUOTED} <= {site["id"] for site in sites}
    assert {(link["from"], link["to"]) for link in links} == {
        (QUOTED, SCRIPT),
        (QUOTED, f"'{FORMULA}"),
    }
    assert all(float(link["received_dbm"]) < 0 for link in links)
    again = meshplan.coverage(awkward_plan().scene, folder / "sites.csv", grid_m=3)
    assert again.coverage == awkward_plan().coverage
    assert set(again.gnbs["id"]) == {SCRIPT, FORMULA}


def test_gdal_reads_the_kml_with_its_names_places_and_heights(folder):
    marks = gpd.read_file(folder / "plan.kml", layer=0).to_crs(cities.METRES)
    assert len(marks) == len(awkward_plan().features)
    places = marks.set_index("Name").get_coordinates(include_z=True)
    expected = [(37, 37, 24), (82, 83, 24), (82, 37, 8), (82, 37, 8)]
    found = [places.loc[name] for name in (SCRIPT, FORMULA, QUOTED)] + [
        places.loc["link-1"].iloc[0]
    ]
    np.testing.assert_allclose(found, expected, atol=2e-3)
    assert not marks.filter(regex="(?i)^description$").squeeze().str.contains("<script").any()


def test_the_report_in_a_browser(folder):
    plan = awkward_plan()
    with desktop.page_of(folder / "report.html") as page:
        assert page.inner_text("h1").startswith("Expect ")
        assert "as stated, 2 gNBs and 3 reflectors cover" in page.inner_text("main")
        assert f"{np.floor(plan.coverage * 1e4) / 100:.2f}%" in page.inner_text(".cards")
        assert {SCRIPT, FORMULA, QUOTED} <= set(page.locator("main td").all_inner_texts())
        assert "height of 1 of 9 buildings is guessed" in page.inner_text("main ul")
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        assert page.locator(".charts img").count() == page.locator("path.link").count() == 2

        page.locator("path.gnb").nth(plan.gnbs["id"].tolist().index(SCRIPT)).click()
        assert page.inner_text(".leaflet-popup-content b") == SCRIPT
        page.get_by_label("Kind of path").click()
        assert "By reflector" in page.inner_text("#legend")
        zoom = page.evaluate("map.getZoom()")
        page.click(".leaflet-control-zoom-in")
        page.wait_for_function(f"() => map.getZoom() > {zoom}")


def test_a_loaded_plan_with_every_kind_of_equipment_saves_the_same_files(folder, tmp_path):
    again = meshplan.load_plan(folder).save(tmp_path)
    for name in ("plan.geojson", "sites.csv", "links.csv", "plan.kml", "report.html"):
        assert (again / name).read_bytes() == (folder / name).read_bytes(), name
    assert '"building"' not in (folder / "plan.geojson").read_text()  # No site is on a mapped roof.
    assert "<value>1.0</value>" not in (folder / "plan.kml").read_text()
