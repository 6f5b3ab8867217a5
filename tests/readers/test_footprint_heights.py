"""Heights from 3D shapes, from levels above the sea, and in feet; and shapes in a CSV."""

import gzip
import json
import struct

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import shapely

import meshplan
from meshplan.core.notes import Notes
from meshplan.readers import wkt_csv
from meshplan.readers.maps.footprints import read_footprints
from meshplan.readers.vector import read_vector
from meshplan.scene.model import layout_of
from meshplan.settings.scene import Buildings
from tests import cities

EAST, NORTH = 385_000, 6_672_000


def faces(x, top):
    shift = np.array([EAST, NORTH, 0])
    house = cities.house(x, 0, x + 20, 10, top - 4, top, foot=500)
    return [shapely.Polygon(np.array(ring) + shift) for (ring,) in house]


def solids(**columns):
    shapes = [shapely.MultiPolygon(faces(0, 512)), shapely.MultiPolygon(faces(40, 530))]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=3067)


def load(source, **buildings):
    return meshplan.load_scene(source, buildings={"margin_m": 10, **buildings})


def check_solids(scene):
    table = scene.buildings.sort_values("top_m")
    assert table["top_m"].tolist() == [12, 30]
    assert table.area.tolist() == pytest.approx([200, 200], rel=0.002)
    eaves_m = layout_of(scene).built.roof_edges(5, 3).groupby("building")["roof_m"].min()
    assert sorted(eaves_m) == pytest.approx([508, 526], abs=0.1)


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "patch.shp", "a.shp", "a.csv"])
def test_solids_keep_their_shape(tmp_path, name):
    table, path = solids(id=["x", "x"], max_height=[512, 530]), tmp_path / name
    if name == "a.csv":
        table.assign(shape="SRID=3067;" + table.to_wkt()["geometry"]).iloc[:, -1:].to_csv(path)
    else:
        table.to_file(path, **{"SHPT": "MULTIPATCH"} if "patch" in name else {})
    check_solids(load(path))


@pytest.mark.filterwarnings("ignore:Registering non-standard")
def test_polyhedra_and_a_row_for_each_face(tmp_path):
    wkb = shapely.to_wkb(solids().geometry.to_numpy(), flavor="iso", byte_order=1)
    polyhedra = np.array([b"\1" + struct.pack("<I", 1015) + it[5:] for it in wkb], object)
    pyogrio.raw.write(
        tmp_path / "a.gpkg", polyhedra, [], [], geometry_type="Unknown", crs="EPSG:3067"
    )
    check_solids(load(tmp_path / "a.gpkg"))
    check_solids(load(solids().explode()))


def test_a_named_column_beats_solids_and_a_sloping_outline_is_none():
    assert load(solids(h=[7, 8]), height_column="h").buildings["top_m"].tolist() == [7, 8]
    sloping = gpd.GeoDataFrame({"height": [9]}, geometry=faces(0, 512)[4:5], crs=3067)
    assert load(sloping).mesh.bounds[:, 2].tolist() == [0, 9]


def test_positions_whose_third_number_is_null(tmp_path):
    ring = [[*cities.to_degrees(x, y), None] for x, y in ((0, 0), (20, 0), (0, 20), (0, 0))]
    (tmp_path / "a.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    assert load(tmp_path / "a.json").buildings.area.sum() == pytest.approx(200, rel=0.002)


def test_3dbag_layers_and_levels(tmp_path):
    path, keys = tmp_path / "a.gpkg", {"identificatie": ["a", "b"]}
    flat = [shapely.box(EAST + x, NORTH, EAST + x + 20, NORTH + 10) for x in (0, 40)]
    for layer, columns in (
        ("pand", {"b3_h_maaiveld": [-2.0, 30.0]}),
        ("lod12_2d", {"b3_h_70p": [99, 99]}),
        ("lod13_2d", {"b3_h_70p": [10, 48], "b3_h_max": [11, 50]}),
    ):
        gpd.GeoDataFrame(keys | columns, geometry=flat, crs=3067).to_file(path, layer=layer)
    assert load(path).buildings["top_m"].tolist() == [12, 18]
    assert load(path, height_column="b3_h_max").buildings["top_m"].tolist() == [13, 20]
    with pytest.raises(meshplan.InputError, match="'b3_h_70p' counts from the sea"):
        load(gpd.read_file(path, layer="lod13_2d"))
    solids(**keys).to_file(path, layer="lod12_3d")
    check_solids(load(path))


@pytest.mark.parametrize(
    ("lon", "side_m", "columns", "sign"),
    [
        (-74, 30, {"height": [24, 29, 32, 35]}, "hardly a building is under"),
        (-74, 12, {"height": [11, 18, 22, 25]}, "smallest buildings would be about 20 m"),
        (-74, 30, {"height": [12, 14, 18, 30], "area_sqft": 1}, "'area_sqft' is in feet"),
        (25, 30, {"height": [20, 22, 40, 44], "floors": [2, 2, 4, 4]}, "storey would be 10 m"),
        (-74, 30, {"height": [12, 18, 30, 45]}, None),
        (-74, 30, {"height": [24, 29, 32, 35], "floors": 9}, None),
        (-74, 30, {"height_m": [24, 29, 32, 35]}, None),
        (25, 30, {"height": [24, 29, 32, 35]}, None),
    ],
)
def test_heights_that_look_like_feet(lon, side_m, columns, sign):
    west, side = lon + np.arange(12) * 5e-4, side_m / 97_000
    rows = {name: np.resize(values, 12) for name, values in columns.items()}
    table = gpd.GeoDataFrame(rows, geometry=shapely.box(west, 41, west + side, 41 + side), crs=4326)
    notes, settled = Notes(), Notes()
    read_footprints(table, "a", "digest", Buildings(), notes)
    assert sign in notes.warnings[0] if sign else not notes.warnings
    if sign and lon > 0:
        read_footprints(table, "a", "digest", Buildings(height_unit="m"), settled)
        assert not settled.warnings


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", lambda t: t.to_wkt(rounding_precision=9).to_csv(index=False).encode()),
        ("a.csv.gz", lambda t: gzip.compress(t.to_csv(index=False).encode())),
        ("excel.csv", lambda t: ("Töölö;\n" + t.to_csv(index=False, sep=";")).encode("cp1252")),
        ("a.tsv", lambda t: t.to_wkb(hex=True).to_csv(sep="\t").encode("utf-16")),
        (
            "a.csv",
            lambda t: t.to_wkb().assign(geometry=shapely.to_geojson(t.geometry)).to_csv().encode(),
        ),
    ],
)
def test_shapes_in_a_csv(tmp_path, name, write):
    (tmp_path / name).write_bytes(write(cities.town()))
    table = read_vector(tmp_path / name, Notes()).to_crs(cities.METRES)
    assert table["height"].astype(int).tolist() == cities.town()["height"].tolist()
    assert table.area.tolist() == pytest.approx([900] * 9, rel=0.002)


def test_a_csv_with_no_header_a_long_one_and_bad_ones(tmp_path, monkeypatch):
    path, town = tmp_path / "a.csv", cities.town()
    town.to_csv(path, header=False)
    monkeypatch.setattr(wkt_csv, "_CHUNK_ROWS", 2)
    corner = meshplan.load_scene(
        path, bbox=cities.bbox(85, 85, 125, 125), buildings={"margin_m": 1}
    )
    assert corner.buildings.area.tolist() == pytest.approx([900], rel=0.002)
    for text, message in (
        (town.to_crs(3067).to_csv(), r"which CRS.*buildings\.crs"),
        (town.to_csv().replace('"', ""), "line 2: a shape is split among columns"),
        (town.to_csv()[:-30] + '"', "row 9: its shape is damaged"),
        ("lon,lat\n24.9,60.1\n", "needs a column of polygons"),
    ):
        path.write_text(text)
        with pytest.raises(meshplan.InputError, match=message):
            load(path)
