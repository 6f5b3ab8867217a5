"""One town, written in every format and several CRSs, must give one plan."""

import gzip
import json
import zipfile

import geopandas as gpd
import numpy as np
import osmium
import pyproj
import pytest
import shapely
import trimesh

import meshplan
from meshplan.readers import layers
from meshplan.scene.model import layout_of
from tests import cities

FEET = "+proj=utm +zone=35 +datum=WGS84 +units=us-ft"
TOWN = cities.town()
BLOCKS = list(
    zip(TOWN.to_crs(cities.METRES).bounds.round(3).to_numpy(), TOWN["height"], strict=True)
)
CANDIDATES = [
    (f"{x}-{y}", x + 1.3, y + 0.7, 19 + x / 20 + y / 30)
    for x in (-5, 36, 81)
    for y in (36, 81, 124)
    if (x, y) != (36, 81)  # Its mirror image would tie with the best plan.
]


def plan(source, **buildings):
    return meshplan.plan(
        source,
        sites=3,
        candidates=cities.sites(*CANDIDATES),
        bbox=cities.bbox(-9, -9, 129, 129),
        grid_m=3.1,
        target_gap=0,
        buildings={"margin_m": 30, **buildings},
    )


@pytest.fixture(scope="module")
def expected():
    return plan(TOWN)


def osm():
    document = cities.Osm()
    for box, height in BLOCKS:
        document.box(*box, {"building": "yes", "height": f"{height} m"})
    return document


def pbf(path):
    path.with_suffix(".xml").write_text(osm().xml())
    with osmium.SimpleWriter(path) as writer:
        for element in osmium.FileProcessor(osmium.io.File(str(path.with_suffix(".xml")), "osm")):
            writer.add(element)


def layered(path):
    TOWN.assign(geometry=TOWN.envelope, height=1)[:2].to_file(path, layer="plots")
    TOWN.to_crs(3857).rename(columns={"height": "HEIGHT"}).to_file(path, layer="Buildings")


def zipped(path):
    TOWN.to_crs(3067).to_file(path.with_name("Rakennus.shp"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("__MACOSX/data/._Rakennus.shp", "junk")
        for file in path.parent.glob("Rakennus.*"):
            archive.write(file, f"data/{file.name}")


def in_feet(path):
    table = TOWN.to_crs(FEET).assign(height=TOWN["height"] / 0.3048)
    table.rename(columns={"height": "Height_ft"}).to_file(path)


def features():
    return json.loads(TOWN.to_json())["features"]


def model(crs):
    houses = {str(n): ("Building", cities.house(*box, top)) for n, (box, top) in enumerate(BLOCKS)}
    return json.dumps(cities.cityjson(houses, crs))


WRITERS = {
    "a.osm.pbf": pbf,
    "a.osm.gz": lambda path: path.write_bytes(gzip.compress(osm().xml().encode())),
    "overpass.json": lambda path: path.write_text(json.dumps(osm().reply())),
    "geo.json": lambda path: path.write_text(TOWN.to_json(), "utf-16"),
    "utm.geojson": lambda path: TOWN.to_crs(32635).to_file(path),
    "a.geojson.gz": lambda path: path.write_bytes(gzip.compress(TOWN.to_json().encode())),
    "a.geojsonl": lambda path: path.write_text("\n".join(map(json.dumps, features()))),
    "a.gpkg": layered,
    "feet.shp": in_feet,
    "a.zip": zipped,
    "next-zone.fgb": lambda path: TOWN.to_crs(32634).to_file(path),
    "a.parquet": lambda path: TOWN.to_crs(3879).to_parquet(path),
    "city.json": lambda path: path.write_text(model("EPSG:3067")),
    "city-feet.json": lambda path: path.write_text(model(FEET)),
}


def check_same(result, expected, within=0.003):
    assert sorted(result.gnbs["id"]) == sorted(expected.gnbs["id"])
    assert result.coverage == pytest.approx(expected.coverage, abs=within)
    assert not result.summary["scene"]["guessed_heights"]


@pytest.mark.parametrize("name", WRITERS)
def test_every_map_format_gives_the_same_plan(tmp_path, expected, name):
    WRITERS[name](tmp_path / name)
    result = plan(tmp_path / name)
    check_same(result, expected)
    table = result.scene.buildings.sort_values("top_m")
    np.testing.assert_allclose(table["top_m"], sorted(TOWN["height"]), atol=0.002)
    np.testing.assert_allclose(table.area, 900, rtol=0.001)
    assert result.summary["input"]["name"] == name


@pytest.mark.parametrize("name", ["a.obj", "a.ply", "a.stl", "a.glb", "y-up.obj", "mercator.obj"])
def test_every_mesh_format_gives_the_same_plan(tmp_path, expected, name):
    boxes = [trimesh.creation.box(bounds=[(*b[:2], 0), (*b[2:], top)]) for b, top in BLOCKS]
    mesh, settings = trimesh.util.concatenate(boxes), {"origin": (24.94, 60.17)}
    x, y, z = np.array(mesh.vertices).T
    if name in ("a.glb", "y-up.obj"):
        mesh.vertices = np.column_stack([x, z, -y])
        settings |= {"up": "y"} if name == "y-up.obj" else {}
    if name == "mercator.obj":
        move = pyproj.Transformer.from_crs(cities.METRES, 3857, always_xy=True)
        mesh.vertices, settings = np.column_stack([*move.transform(x, y), z]), {"crs": 3857}
    mesh.export(tmp_path / name)
    check_same(plan(tmp_path / name, **settings), expected, within=0.02)  # On another grid.
    if name == "y-up.obj":
        assert "buildings.up" in layout_of(meshplan.load_scene(tmp_path / name)).notes.warnings[0]


@pytest.mark.parametrize(
    ("lon", "lat"), [(151.2, -33.87), (5.9995, 50), (179.9995, -16.8), (-70, 78)]
)
def test_anywhere_on_earth(tmp_path, expected, lon, lat):
    there = f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84"

    def moved(table):
        return table.to_crs(cities.METRES).set_crs(there, allow_override=True).to_crs(4326)

    path = cities.write_geojson(tmp_path / "a.geojson", moved(TOWN))
    scene = meshplan.load_scene(path)
    assert scene.area.area == pytest.approx(140**2, rel=0.001)
    move = pyproj.Transformer.from_crs(there, 4326, always_xy=True).transform
    bbox = (*move(-9, -9), *move(129, 129))
    options = {"sites": 3, "grid_m": 3.1, "target_gap": 0, "bbox": bbox}
    result = meshplan.plan(path, candidates=moved(cities.sites(*CANDIDATES)), **options)
    check_same(result, expected, within=0.02)
    assert np.abs(result.gnbs.geometry.x).max() <= 180


def test_overture_buildings_and_parts(tmp_path):
    blank = {"sources": "x", "has_parts": False, "is_underground": False}
    cities.table(
        ((0, 0, 40, 20), blank | {"id": "a", "height": 10.0, "names": {"primary": "Hall"}}),
        ((0, 0, 10, 20), blank | {"id": "b", "building_id": "a", "height": 30.0}),
        ((50, 0, 70, 20), blank | {"id": "c", "num_floors": 4, "roof_height": 2.0}),
        ((80, 0, 99, 20), blank | {"id": "d", "height": 9.0, "is_underground": True}),
        ((0, 40, 20, 60), blank | {"id": "e", "height": 5.0, "class": "roof"}),
    ).to_parquet(tmp_path / "a.parquet")
    scene = meshplan.load_scene(tmp_path / "a.parquet")
    table = scene.buildings.set_index("id").sort_index()
    assert table["top_m"].to_dict() == {"a": 10, "b": 30, "c": 14, "e": 5}
    assert table.area.tolist() == pytest.approx([600, 200, 400, 400], rel=1e-3)
    assert (table["name"]["b"], table["base_m"]["e"]) == ("Hall", 4.5)
    assert "Overture" in layout_of(scene).source.credit


@pytest.mark.parametrize(
    ("fields", "settings", "expected"),
    [
        ({"Height (m)": "4,85"}, {}, 4.85),
        ({"FLOORS": "7-7"}, {}, 21),
        ({"building_l": 5, "osm_id": 1}, {}, 15),
        ({"osm_id": 1, "HEIGHT_M": 17}, {}, 17),
        ({"osm_id": 1, "other_tags": '"name"=>"a \\"b\\"","height"=>"19"'}, {}, 19),
        ({"height": 25, "base_height": 140}, {}, 25),
        ({"HEIGHTROOF": 100}, {"height_column": "heightroof", "height_unit": "ft"}, 30.48),
        ({"roof_ft": 100}, {"height_column": "roof_ft"}, 30.48),
        ({"roof_height": 31, "floors": 2}, {"height_column": "roof_height"}, 31),
        ({"max_height": 90, "floors": 2}, {"height_column": ""}, 6),
        ({"max_height": 90, "mean_height": 70}, {}, "'max_height' or 'mean_height'.*height_column"),
        ({"height_m": 9, "bldg_height": 8}, {}, "could each be height.*height_column"),
        ({"total_floors": 9}, {}, "'total_floors'.*levels_column"),
        ({"height": 9}, {"height_column": "tall"}, "no column 'tall', only"),
    ],
)
def test_the_height_column_is_found_named_or_asked_for(fields, settings, expected):
    table = cities.table(((0, 0, 20, 20), fields))
    if isinstance(expected, str):
        with pytest.raises(meshplan.InputError, match=expected):
            meshplan.load_scene(table, buildings=settings)
    else:
        row = meshplan.load_scene(table, buildings=settings).buildings.iloc[0]
        assert (row["base_m"], row["top_m"]) == pytest.approx((0, expected))


def test_a_missing_crs_or_sidecar_is_a_question(tmp_path):
    TOWN.to_crs(3067).to_file(path := tmp_path / "a.shp")
    path.with_suffix(".prj").unlink()
    with pytest.raises(
        meshplan.InputError, match=r"a\.shp: does not say which CRS.*buildings\.crs"
    ):
        meshplan.load_scene(path)
    assert len(meshplan.load_scene(path, buildings={"crs": "EPSG:3067"}).buildings) == 9
    path.with_suffix(".dbf").unlink()
    with pytest.raises(meshplan.InputError, match=r"its \.dbf must be beside it"):
        meshplan.load_scene(path)


def test_layers_are_chosen_for_what_they_are_for(tmp_path):
    layered(path := tmp_path / "a.gpkg")
    assert len(meshplan.load_scene(path, buildings={"layer": "PLOTS"}).buildings) == 2
    with pytest.raises(meshplan.InputError, match="has the layers plots, Buildings"):
        meshplan.load_scene(TOWN, area=path)
    cities.table(((0, 0, 50, 40), {})).to_file(path, layer="service_area")
    cities.table(((0, 0, 10, 10), {"height": 99})).to_file(path, layer="building_parts")
    scene = meshplan.load_scene(path, area=path)
    assert scene.area.area == pytest.approx(2000, rel=1e-3)
    assert (layout_of(scene).facts["buildings"], scene.buildings["top_m"].max()) == (9, 99)


@pytest.mark.parametrize(
    "name", ["a.zip", "a.geojson.gz", "a.gpkg", "next-zone.fgb", "a.parquet", "feet.shp"]
)
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(meshplan.InputError, match=f"{name}: .*(cut short|damaged)"):
        meshplan.load_scene(path)


@pytest.mark.parametrize("name", ["a.gpkg", "a.parquet"])
def test_of_a_large_table_only_the_surroundings_are_read(tmp_path, monkeypatch, name):
    monkeypatch.setattr(layers, "_WORTH_A_FILTER", 5)
    row = cities.table(*(((x, 0, x + 50, 50), {"height": 9}) for x in range(0, 5000, 100)))
    if name == "a.gpkg":
        row.to_crs(3067).to_file(tmp_path / name)
    else:
        row.to_parquet(tmp_path / name, write_covering_bbox=True)
    bbox = cities.bbox(1010, 0, 1240, 50)
    assert len(layers.read_layer(tmp_path / name, None, None, "buildings", bbox)) == 3
    assert len(meshplan.load_scene(tmp_path / name, bbox=bbox).buildings) == 9
    with pytest.raises(meshplan.InputError, match=r"area is empty.*within 24\.9"):
        meshplan.load_scene(tmp_path / name, bbox=cities.bbox(0, 9000, 100, 9100))


def test_positions_with_four_numbers_and_open_rings(tmp_path):
    ring = [[*cities.to_degrees(x, y), 0, 0] for x, y in ((0, 0), (20, 0), (20, 20), (0, 20))]
    shape = {"type": "MultiPolygon", "coordinates": [[ring], [ring[:2]]]}
    (tmp_path / "a.json").write_text(json.dumps({"type": "Feature", "geometry": shape}))
    assert meshplan.load_scene(tmp_path / "a.json").buildings.area.sum() == pytest.approx(400, 1e-3)


@pytest.mark.parametrize(
    ("name", "buildings"),
    [("prague.gpkg", 144), ("overture-sample.parquet", 3), ("delft.city.json", 160)],
)
def test_real_files(name, buildings):
    scene = meshplan.load_scene(path := cities.shared(f"cities/{name}"), buildings={"margin_m": 0})
    assert layout_of(scene).facts["buildings"] == buildings
    if name == "prague.gpkg":
        shapes = gpd.read_file(path, layer="buildings").to_crs(4326).geometry
        geod = pyproj.Geod(ellps="WGS84")
        true_m2 = sum(geod.geometry_area_perimeter(it)[0] for it in shapely.orient_polygons(shapes))
        assert scene.buildings.area.sum() == pytest.approx(true_m2, rel=1e-4)
