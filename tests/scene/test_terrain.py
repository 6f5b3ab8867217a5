import zipfile

import numpy as np
import pytest
import shapely
import trimesh
from scipy.ndimage import gaussian_filter

import meshplan
from meshplan import plan_backhaul
from meshplan.api.result import contents_of
from meshplan.core import limits
from meshplan.scene.bare_mesh import BareMesh
from meshplan.scene.model import layout_of
from meshplan.scene.sight import surfaces_of
from meshplan.scene.terrain import Terrain, triangulate
from tests import cities

AROUND = (-100, -100, 220, 220)
NEAR = {"margin_m": 20}


def slope(x, y):
    return 100 + 0.2 * x + 0.05 * y


def ground_m(scene, *points):
    spots = cities.place(scene, *((x, y, 0) for x, y in points))
    return layout_of(scene).built.ground_m(np.array(spots))


def warned(scene, words):
    return any(words in sentence for sentence in layout_of(scene).notes.sentences())


@pytest.fixture(scope="module")
def hillside(tmp_path_factory):
    return cities.write_raster(tmp_path_factory.mktemp("dem") / "a.tif", slope, AROUND, 4)


@pytest.mark.parametrize("most", [10**6, 600])
def test_the_mesh_is_within_its_tolerance_has_no_cracks_and_is_what_is_looked_up(most, monkeypatch):
    monkeypatch.setattr(limits, "TERRAIN_TRIANGLES", most)
    random = np.random.default_rng(most)
    given = Terrain(-7, 3, 2.0, 60 * gaussian_filter(random.normal(size=(49, 65)), 5))
    terrain, mesh, tolerance_m = triangulate(given)
    assert np.abs(terrain.elevation_m - given.elevation_m).max() <= tolerance_m
    assert len(mesh.faces) < min(2 * 48 * 64, most + 24)
    assert (mesh.face_normals[:, 2] > 0).all()
    once = mesh.edges[trimesh.grouping.group_rows(mesh.edges_sorted, require_count=1)]
    rim_m = np.linalg.norm(np.diff(mesh.vertices[once][..., :2], axis=1), axis=2).sum()
    assert rim_m == pytest.approx(2 * (96 + 128))
    points = random.uniform((-7, 3), (121, 99), (2000, 2))
    np.testing.assert_allclose(terrain.at(points), BareMesh(mesh).top_m(points), atol=1e-3)


def test_a_ridge_shadows_the_valley_as_far_as_similar_triangles_say(tmp_path):
    """From 30 m up at x = 0, a crest 20 m high at x = 40 hides 1.5 m receivers up to x = 114."""

    def ridge(x, y):
        return 500 + np.clip(22 - np.abs(x - 38), 0, 20)

    dem = cities.write_raster(tmp_path / "ridge.tif", ridge, (-200.5, -60, 200, 60), 1)
    result = meshplan.coverage(
        cities.table(((-20, 8, -10, 15), {"height": 5})),
        cities.sites(("a", 0, 0, 30)),
        bbox=cities.bbox(-170, -4, 170, 4),
        terrain=dem,
        grid_m=1,
        max_path_loss_db=150,
        reflections="none",
        buildings=NEAR,
    )
    image = contents_of(result).coverage
    x = image.grid.centres(np.arange(image.kind.size))[:, 0].reshape(image.kind.shape)
    x -= cities.place(result.scene, (0, 0, 0))[0][0]
    dark = x[image.kind == 0]
    assert dark.max() == pytest.approx(40 * (30 - 1.5) / (30 - 20), abs=0.6)
    assert dark.min() == pytest.approx(42, abs=1)  # Where the far slope drops under the sight line.
    assert not image.kind[(x > 43.5) & (x < 112)][
        np.isfinite(image.kind[(x > 43.5) & (x < 112)])
    ].any()


@pytest.mark.parametrize(
    ("crs", "pixel", "scale", "profile"),
    [
        (3067, 3, 1, {}),
        (3857, 9, 1, {}),
        (4326, 1e-4, 1, {}),
        (3067, 3, 1 / 0.3048, {"units": "ft"}),
        ("+proj=utm +zone=35 +datum=WGS84 +units=ft", 10, 1 / 0.3048, {"units": "foot"}),
    ],
)
def test_any_crs_and_unit_gives_the_same_ground(tmp_path, crs, pixel, scale, profile):
    dem = cities.write_raster(
        tmp_path / "a.tif", lambda x, y: slope(x, y) * scale, AROUND, pixel, crs, **profile
    )
    scene = meshplan.load_scene(cities.town(), terrain=dem, buildings=NEAR)
    points = np.random.default_rng(0).uniform(0, 120, (50, 2))
    np.testing.assert_allclose(ground_m(scene, *points), slope(*points.T), atol=0.01)
    assert np.sum(layout_of(scene).materials == "terrain") < 400  # A plane needs few.


def test_a_zipped_srtm_tile_with_a_void(tmp_path):
    lon, lat = np.meshgrid(np.linspace(24, 25, 1201), np.linspace(61, 60, 1201))
    metres = np.round(1200 * (lat - 60) + 2400 * (lon - 24))
    metres[995, 1129] = -32768
    with zipfile.ZipFile(tmp_path / "N60E024.SRTMGL3.hgt.zip", "w") as archive:
        archive.writestr("N60E024.hgt", metres.astype(">i2").tobytes())
    scene = meshplan.load_scene(cities.town(), terrain=archive.filename)
    points = np.random.default_rng(0).uniform(0, 120, (50, 2))
    lon, lat = cities.to_degrees(*points.T)
    expected = 1200 * (lat - 60) + 2400 * (lon - 24)
    np.testing.assert_allclose(ground_m(scene, *points), expected, atol=1)
    assert warned(scene, "has voids under")
    assert 0 < layout_of(scene).facts["terrain"]["void_share"] < 0.3


def test_an_undeclared_nodata_is_a_void_and_ground_past_the_edge_is_told(tmp_path):
    def holed(x, y):
        return np.where(np.hypot(x - 37, y - 37) < 8, -9999, slope(x, y))

    dem = cities.write_raster(tmp_path / "a.tif", holed, (-50, -50, 100, 200), 2)
    scene = meshplan.load_scene(cities.town(), terrain=dem, buildings=NEAR)
    np.testing.assert_allclose(ground_m(scene, (37, 37), (125, 0)), [109.25, 119.8], atol=0.4)
    facts = layout_of(scene).facts["terrain"]
    assert facts["void_share"] == pytest.approx(np.pi * 64 / 140**2, rel=0.3)
    assert facts["beyond_share"] == pytest.approx(30 / 140, abs=0.02)
    assert warned(scene, "lies beyond a.tif")


def test_buildings_cells_and_masts_stand_on_the_slope(hillside):
    features = cities.table(
        ((0, 0, 30, 20), {"height": 20}),
        ((50, 0, 80, 20), {}),
        ((0, 60, 100, 80), {"height": 8}),
        ((0, 100, 60, 110), {"height": 30, "min_height": 7.5}),
    )
    result = meshplan.plan(
        features, terrain=hillside, sites=2, grid_m=3, buildings=NEAR | {"default_height_m": 12}
    )
    scene = result.scene
    # From the lowest corner; a guess from midway; a roof in the slope is raised clear of it.
    expected = [slope(0, 0), slope(65, 10), slope(100, 80) + 2.5 - 8, slope(0, 100)]
    np.testing.assert_allclose(scene.buildings["ground_m"], expected, atol=0.01)
    assert scene.buildings["top_m"].tolist() == [20, 12, 8, 30]
    assert result.summary["scene"]["repaired"] == {"sunken_roofs": 1}

    gnbs = result.gnbs.to_crs(cities.METRES)
    roofs = scene.buildings.set_index("id").eval("ground_m + top_m")[gnbs["building"]]
    tips_m = slope(gnbs.geometry.x, gnbs.geometry.y) + gnbs["height_m"]
    np.testing.assert_allclose(tips_m, roofs + 3, atol=0.01)

    # Under the raised one there is headroom downhill only.
    image = contents_of(result).coverage
    under = np.array(cities.place(scene, (10, 105, 0), (50, 105, 0)))
    assert np.isnan(image.kind[image.grid.nearest(under)]).tolist() == [False, True]
    # No ray slips under a downhill wall, and neither ground nor floors reflect.
    ends = cities.place(scene, (-5, 70, slope(-5, 70) + 0.1), (105, 70, slope(105, 70) + 0.1))
    assert not meshplan.trace_visibility(scene, ends[:1], ends[1:], reflections="none").nnz
    reflects, up = surfaces_of(scene, ()).reflects, scene.mesh.face_normals[:, 2]
    assert not reflects[layout_of(scene).materials == "terrain"].any()
    assert np.sum(reflects & (up < -0.9)) == 2  # The raised underside alone.


@pytest.mark.parametrize("obstacle", ["terrain", "canopy"])
def test_a_hill_or_a_wood_blocks_backhaul(tmp_path, obstacle):
    def bump(x, y):
        return 30 * (np.hypot(x - 60, y - 37) < 7)

    path = cities.write_raster(tmp_path / "a.tif", bump, AROUND, 2)
    blocked = {"terrain": path} if obstacle == "terrain" else {"trees": {"canopy": path}}
    rows = ("p", 0, 37, 20), ("d", 120, 37, 20), ("r", 60, 105, 70)
    nodes = cities.sites(*rows).assign(kind=["pop", "demand", "relay"])
    for more, hops in (({}, {"p>d"}), (blocked, {"p>r", "r>d"})):
        result = plan_backhaul(cities.town(), nodes=nodes, buildings=NEAR, **more)
        links = result.features.query("kind == 'link'")
        assert set(links["from"] + ">" + links["to"]) == hops


def test_a_level_terrain_changes_nothing(tmp_path):
    dem = cities.write_raster(tmp_path / "a.tif", lambda x, y: 1234.5, AROUND, 8)
    at = cities.sites(("a", 37, 37, 25), ("b", 83, 100, 8))
    for reflections in ("specular", "diffuse"):
        flat, lifted = (
            contents_of(
                meshplan.coverage(cities.town(), at, grid_m=4, reflections=reflections, **more)
            ).coverage
            for more in ({}, {"terrain": dem})
        )
        np.testing.assert_allclose(lifted.loss_db, flat.loss_db, atol=1e-3)


def test_a_result_with_terrain_and_trees_survives_saving(hillside, tmp_path):
    features = cities.table(
        ((0, 0, 30, 20), {"height": 20}), (shapely.Point(35, 30), {"natural": "tree"})
    )
    at, more = cities.sites(("a", 35, 45, 9)), {"bbox": cities.bbox(-10, -10, 70, 60)}
    result = meshplan.coverage(features, at, terrain=hillside, trees={"mapped": True}, **more)
    loaded = meshplan.load_plan(result.save(tmp_path / "out"))
    again = meshplan.coverage(loaded.scene, at)
    np.testing.assert_array_equal(
        contents_of(again).coverage.loss_db, contents_of(result).coverage.loss_db
    )
    crown = np.array(cities.place(loaded.scene, (35, 30, slope(35, 30) + 6)))
    assert layout_of(loaded.scene).built.buried(crown).all()


def test_a_placed_mesh_of_buildings_is_stood_on_the_terrain(hillside):
    boxes = [trimesh.creation.box(bounds=[(x, 0, 0), (x + 20, 20, 15)]) for x in (0, 60)]
    mesh = trimesh.util.concatenate(boxes)
    scene = meshplan.load_scene(mesh, terrain=hillside, buildings={"origin": (24.94, 60.17)})
    roofs_m = BareMesh(scene.mesh).top_m(np.array([[10.0, 10], [70, 10], [40, 10]]))
    np.testing.assert_allclose(roofs_m, [115, 127, slope(40, 10)], atol=0.01)
    with pytest.raises(meshplan.InputError, match=r"no place on Earth.*buildings\.origin"):
        meshplan.load_scene(mesh, terrain=hillside)


@pytest.mark.parametrize(
    ("bounds", "crs", "message"),
    [
        ((5000, 5000, 5200, 5200), cities.METRES, "no elevation anywhere in the area.*24.941"),
        (AROUND, "+proj=utm +zone=35 +datum=WGS84 +units=ft", "laid out in feet.*raster_unit"),
    ],
)
def test_unusable_terrain(tmp_path, bounds, crs, message):
    dem = cities.write_raster(tmp_path / "a.tif", slope, bounds, 20, crs)
    with pytest.raises(meshplan.InputError, match=f"a.tif.*{message}"):
        meshplan.load_scene(cities.town(), terrain=dem, buildings=NEAR)


def test_a_terrain_that_is_cut_short(hillside, tmp_path):
    (tmp_path / "a.tif").write_bytes(hillside.read_bytes()[:9000])
    with pytest.raises(meshplan.InputError, match=r"a\.tif.*damaged"):
        meshplan.load_scene(cities.town(), terrain=tmp_path / "a.tif", buildings=NEAR)


def test_monaco_on_its_terrain():
    scene = meshplan.load_scene(
        cities.shared("cities/monaco.osm.gz"), terrain=cities.shared("terrain/N43E007.hgt.zip")
    )
    layout = layout_of(scene)
    # The palace stands on a rock some 60 m high, and the harbour is at the sea.
    places = layout.frame.to_metres(np.array([[7.4202, 43.7312], [7.4260, 43.7352]]))
    palace_m, harbour_m = layout.built.ground_m(places)
    assert 30 < palace_m < 70
    assert abs(harbour_m) < 8
    assert np.sum(layout.materials == "terrain") < 100_000
