"""What a file says in passing: units beside its heights, and that it is only one page."""

import json

import geopandas as gpd
import numpy as np
import openpyxl
import pytest
import rasterio
import shapely

import meshplan
from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.rasters import open_elevations
from meshplan.readers.tables.sites import read_sites
from meshplan.readers.vector import read_vector
from meshplan.settings.tables import Tables
from tests import cities

HOUSE = shapely.box(2.35, 48.85, 2.3503, 48.8502)


def sites_of(path, **tables):
    notes = Notes()
    sites = read_sites(path, "gnb", True, notes, tables=Tables(**tables))
    return sites, " ".join(notes.warnings)


@pytest.mark.parametrize(
    ("header", "cells", "height_m", "warning"),
    [
        ("Height (mm)", "12.000", 12, "was read as the height"),
        ("Height (cm)", "1,200", 12, "was read as the height"),
        ("Height (cm)", "800.000", 8, "was read as the height"),
        ("Height (in)", "240", 6.096, "was read as the height"),
        ("Height (dm)", "80", 8, "was read as the height"),
        ("Hauteur (pieds)", "10", 3.048, "was read as the height"),
        ("POLEHTFT", "10", 3.048, "was read as the height"),
        ("Height (')", "10", 3.048, ""),
        ("Height in m", "10", 10, ""),
        ("height;height_unit", "240;inches", 6.096, ""),
        ("antenna_height;antenna_height_unit", "10;ft", 3.048, ""),
        ("height;height_unit;height_m", "10;ft;3.05", 3.05, ""),
        ("height;Units", "10;ft", 3.048, "Units was read as the unit of height"),
        ("height;Units", "10;2", 10, ""),
        ("height_m;Units", "10;ft", 10, ""),
        ("height;height_type", "60;AMSL", 60, "height_type is 'AMSL' in line 2"),
        ("height;height_type", "10;AGL", 10, ""),
    ],
)
def test_the_unit_of_a_site(tmp_path, header, cells, height_m, warning):
    (path := tmp_path / "a.csv").write_text(f"lon;lat;{header}\n2.35;48.85;{cells}\n")
    sites, told = sites_of(path)
    assert sites["height_m"].tolist() == pytest.approx([height_m])
    assert warning in told if warning else not told


@pytest.mark.parametrize(
    ("shown", "height_m"),
    [('0" ft"', 3.048), ('0.0\\ "ft"', 3.048), ("0\\'", 3.048), ('0.0 "m"', 10), ("0.00", 10)],
)
def test_a_unit_in_a_cells_format(tmp_path, shown, height_m):
    book = openpyxl.Workbook()
    for row in (["lon", "lat", "height"], [2.35, 48.85, 10]):
        book.active.append(row)
    book.active["C2"].number_format = shown
    book.save(tmp_path / "a.xlsx")
    assert sites_of(tmp_path / "a.xlsx")[0]["height_m"].tolist() == pytest.approx([height_m])


def test_grid_coordinates_with_their_unit(tmp_path):
    (path := tmp_path / "a.csv").write_text("Easting,Northing,height\n500000.0 m E,0.0 m N,8\n")
    sites, _ = sites_of(path, crs="EPSG:32631")
    assert [*sites["x"], *sites["y"]] == pytest.approx([3, 0])


def test_a_list_in_a_placemarks_description(tmp_path):
    (path := tmp_path / "a.kml").write_text(
        "<kml><Placemark><description><![CDATA[<ul><li>height: 8</li><li>cost: 4</li></ul>]]>"
        "</description><Point><coordinates>2.35,48.85</coordinates></Point></Placemark></kml>"
    )
    assert sites_of(path)[0][["height_m", "cost"]].to_numpy().tolist() == [[8, 4]]


@pytest.mark.parametrize(
    ("said", "partial"),
    [
        ({"exceededTransferLimit": True}, True),
        ({"properties": {"exceededTransferLimit": True}}, True),
        ({"numberMatched": 2}, True),
        ({"numberMatched": 1, "totalFeatures": "unknown", "exceededTransferLimit": False}, False),
    ],
)
def test_one_page_of_a_reply(tmp_path, said, partial):
    poles = gpd.GeoDataFrame({"height": [8]}, geometry=[HOUSE.centroid], crs=4326)
    (path := tmp_path / "a.json").write_text(json.dumps(json.loads(poles.to_json()) | said))
    assert ("more rows than the 1 in it" in sites_of(path)[1]) == partial


def test_poles_from_an_overpass_query_that_timed_out(tmp_path):
    pole = {"type": "node", "id": 1, "lon": 2.35, "lat": 48.85, "tags": {"height": "8"}}
    (path := tmp_path / "a.json").write_text(json.dumps({"elements": [pole], "remark": "late"}))
    assert "may be partial" in sites_of(path)[1]


@pytest.mark.parametrize(
    ("columns", "named", "top_m"),
    [
        ({"HeightFt": 100}, None, 30.48),
        ({"HEIGHTFEET": 100}, None, 30.48),
        ({"Height (ft AGL)": 100}, "Height (ft AGL)", 30.48),
        ({"height_cm": 800}, "height_cm", 8),
        ({"height_ft_to_m": 20}, "height_ft_to_m", 20),
        ({"height": 100, "height_unit": "Feet"}, None, 30.48),
        ({"height_m": 20, "height_unit": "ft"}, None, 20),
        ({"height": 999, "levels": 3}, None, 9),
    ],
)
def test_the_unit_of_a_building(columns, named, top_m):
    table = gpd.GeoDataFrame([columns], geometry=[HOUSE], crs=4326)
    scene = meshplan.load_scene(table, buildings={"height_column": named} if named else {})
    assert scene.buildings["top_m"].tolist() == pytest.approx([top_m])


@pytest.mark.parametrize(
    "text",
    [
        f'Buildings,exported 2020\nid,outline,height\n1,"{HOUSE}",12.5\n',
        f'Buildings,exported 2020\ngeom,height\n"{HOUSE}",12.5\n',
        f'id,address,geom,height\n1,"1 High St\nTown","{HOUSE}",12.5\n',
        f"id,geom,height\n1,\\x{HOUSE.wkb_hex.lower()},12.5\n",
        f'id,geom,height\n1,"{HOUSE}",12.5,\n',
    ],
    ids=["title", "wide title", "two lines", "bytea", "trailing comma"],
)
def test_the_header_over_shapes_in_a_csv(tmp_path, text):
    (path := tmp_path / "a.csv").write_text(text)
    table = read_vector(path, Notes())
    assert table["height"].tolist() == ["12.5"]
    assert table.geometry[0].equals(HOUSE)


def test_a_decimal_comma_between_commas_is_refused(tmp_path):
    (path := tmp_path / "a.csv").write_text(f'id,geom,height\n1,"{HOUSE}",12,5\n')
    with pytest.raises(InputError, match="more values than the header"):
        read_vector(path, Notes())


@pytest.mark.parametrize(
    ("unit", "band", "tags", "value_m", "warning"),
    [
        ("metres (converted from feet)", 0, {}, 100, ""),
        ("0.1 m", 0, {}, 10, ""),
        ("", 0, {"VERTICAL_UNITS": "feet"}, 100, "VERTICAL_UNITS=feet"),
        ("", 1, {"scale_factor": "0.1"}, 100, "scale_factor of 0.1"),
    ],
)
def test_what_a_raster_says_in_passing(tmp_path, unit, band, tags, value_m, warning):
    path = tmp_path / "a.tif"
    cities.write_raster(path, lambda x, y: 100, (0, 0, 40, 40), 10, dtype="int16", units=unit)
    with rasterio.open(path, "r+") as file:
        file.update_tags(band, **tags)
    with open_elevations(path, None, None, notes := Notes()) as raster:
        assert raster.pixels_m(np.array([[1.0, 1.0]])).tolist() == pytest.approx([value_m])
    assert warning in notes.warnings[0] if warning else not notes.warnings


def test_a_citys_own_kinds_are_not_dropped_unsaid(tmp_path):
    path = tmp_path / "poles.csv"
    path.write_text("id,lon,lat,height_m,kind\na,2.35,48.85,8,LED\nb,2.351,48.85,8,Reflector\n")
    sites, told = sites_of(path)
    assert sites["id"].tolist() == ["a"]
    assert "rows of kind reflector are not taken as sites" in told


def test_a_turn_about_no_axis_is_refused(tmp_path):
    turn = '<transform name="to_world"><rotate angle="90"/></transform>'
    (tmp_path / "scene.xml").write_text(
        f'<scene version="2.1.0"><shape type="cube">{turn}</shape></scene>'
    )
    with pytest.raises(InputError, match="no axis"):
        meshplan.load_scene(tmp_path / "scene.xml")
