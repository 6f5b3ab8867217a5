import numpy as np
import pytest
import shapely

import meshplan
from meshplan.scene.model import layout_of
from tests import cities

AROUND = (-60, -60, 180, 180)
AREA = cities.bbox(-20, -20, 140, 140)
NEAR = {"margin_m": 20}


def sees(scene, start, end, reflections="none"):
    ends = cities.place(scene, start, end)
    return int(meshplan.trace_visibility(scene, ends[:1], ends[1:], reflections=reflections)[0, 0])


@pytest.fixture(scope="module")
def park(tmp_path_factory):
    osm = cities.Osm()
    osm.box(-15, -15, -5, -5, {"building": "yes", "height": "6"})
    osm.node(20, 0, {"natural": "tree", "height": "15", "diameter_crown": "10"})
    osm.node(20, 1, {"highway": "street_lamp"})
    osm.node(40, 1, {"highway": "street_lamp"})
    osm.way([(0, 30), (40, 30)], {"natural": "tree_row"}, closed=False)
    osm.box(50, 50, 130, 130, {"landuse": "forest", "height": "20"})
    path = tmp_path_factory.mktemp("park") / "park.osm"
    path.write_text(osm.xml())
    return path


@pytest.fixture(scope="module")
def bare_and_leafy(park):
    return [meshplan.load_scene(park, bbox=AREA, trees={"mapped": on}) for on in (False, True)]


@pytest.mark.parametrize(
    ("start", "end", "clear"),
    [
        ((0, 0, 14.5), (40, 0, 14.5), False),
        ((0, 0, 15.5), (40, 0, 15.5), True),
        ((0, 0, 2), (40, 0, 2), True),  # Under the crown.
        ((0, 4.5, 8), (40, 4.5, 8), False),
        ((0, 5.5, 8), (40, 5.5, 8), True),
        ((10, 20, 11), (10, 40, 11), False),  # The row, at the guessed 12 m.
        ((55, 90, 8), (125, 90, 8), False),  # Both ends within the wood.
        ((45, 90, 21), (135, 90, 21), True),
    ],
)
def test_mapped_trees_block_when_switched_on(bare_and_leafy, start, end, clear):
    assert [sees(scene, start, end) for scene in bare_and_leafy] == [True, clear]


def test_trees_do_not_reflect_or_take_ground_and_bury_lamps(park):
    options = {"bbox": AREA, "grid_m": 8, "sites": 1, "lamps": True, "mounts": {"roofs": False}}
    bare, leafy = (meshplan.plan(park, trees={"mapped": on}, **options) for on in (False, True))
    assert leafy.summary["gnbs"]["cells"] == bare.summary["gnbs"]["cells"]
    assert [it.summary["gnbs"]["candidates"] for it in (bare, leafy)] == [2, 1]
    assert any("1 of 3 trees, rows and woods is guessed" in told for told in leafy.warnings)
    assert set(layout_of(leafy.scene).materials) == {"", "foliage"}
    # The wood's west face would mirror this path round the end of the row.
    assert not sees(leafy.scene, (35, 20, 8), (35, 100, 8), "specular")


def test_a_canopy_raster_rides_on_the_terrain(tmp_path):
    def canopy(x, y):
        return np.where((np.abs(x - 60) < 6) & (np.abs(y - 37) < 6), 16, 0)

    trees = {"canopy": cities.write_raster(tmp_path / "canopy.tif", canopy, AROUND, 1)}
    dem = cities.write_raster(tmp_path / "dem.tif", lambda x, y: 50 + 0.1 * x, AROUND, 4)
    scene = meshplan.load_scene(cities.town(), terrain=dem, trees=trees, buildings=NEAR)
    assert layout_of(scene).built.crowns.area.sum() == pytest.approx(144, rel=0.2)
    for height_m, clear in ((2, True), (3, False), (15.5, False), (16.5, True)):
        assert sees(scene, (0, 37, 50 + height_m), (120, 37, 62 + height_m)) == clear
    cities.write_raster(trees["canopy"], lambda x, y: canopy(x, y) + 300, AROUND, 4)
    with pytest.raises(meshplan.InputError, match="heights above the ground, not elevations"):
        meshplan.load_scene(cities.town(), trees=trees, buildings=NEAR)


@pytest.mark.parametrize(
    ("ground_m", "with_terrain"), [(0, False), (80, False), (80, True), (0, True)]
)
def test_a_surface_gives_heights_to_footprints_that_lack_them(tmp_path, ground_m, with_terrain):
    """Whether it holds elevations or heights, and whether or not the terrain is given."""
    boxes = [(x, 0, x + 20, 20) for x in (0, 20, 50, 80, 110, 300)]
    tags = [{}, {"levels": 2}, {"height": 30}, {}, {}, {}]

    def surface(x, y):
        inside = [(x > w) & (x < e) & (y > s) & (y < n) for w, s, e, n in boxes[:4]]
        chimney = 9 * (np.hypot(x - 10, y - 10) < 2)
        return ground_m + np.select(inside, [17, 9.5, 22, 41]) + chimney

    dsm = cities.write_raster(tmp_path / "dsm.tif", surface, AROUND, 1, 3067)
    dem = cities.write_raster(tmp_path / "dem.tif", lambda x, y: 80, (-60, -60, 400, 90), 8)
    scene = meshplan.load_scene(
        cities.table(*zip(boxes, tags, strict=True)),
        terrain=dem if with_terrain else None,
        buildings={"surface": dsm, "default_height_m": 12, **NEAR},
    )
    assert scene.buildings["top_m"].tolist() == [17, 9.5, 30, 41, 12, 12]
    origins = ["surface", "surface", "tag", "surface", "guess", "guess"]
    assert scene.buildings["height_from"].tolist() == origins
    layout = layout_of(scene)
    assert (layout.facts["heights_from_surface"], layout.facts["guessed_heights"]) == (3, 2)
    assert layout.notes.skipped == {"not_on_surface": 1}


def test_bare_ground_is_no_surface(tmp_path):
    dem = cities.write_raster(tmp_path / "dem.tif", lambda x, y: 80, AROUND, 2)
    with pytest.raises(meshplan.InputError, match=r"dem\.tif: shows none of the buildings"):
        meshplan.load_scene(cities.table(((0, 0, 20, 20), {})), buildings={"surface": dem})


def test_gothenburg_with_heights_from_its_surface():
    import geopandas as gpd
    import rasterio

    ground, surface = (
        cities.shared(f"terrain/gothenburg-{it}.tif") for it in ("ground", "surface")
    )
    scene = meshplan.load_scene(
        cities.shared("cities/gothenburg.shp"),
        terrain=ground,
        buildings={"surface": surface, "margin_m": 0},
    )
    measured = scene.buildings.query("height_from == 'surface'").to_crs(3007)
    with rasterio.open(surface) as raster:
        measured = measured[measured.within(shapely.box(*raster.bounds))]
        spots = gpd.GeoSeries(measured.representative_point()).get_coordinates().to_numpy()
        roofs_m = np.ravel(list(raster.sample(spots)))
    assert len(measured) > 10
    assert np.median(np.abs(measured["ground_m"] + measured["top_m"] - roofs_m)) < 1.5
