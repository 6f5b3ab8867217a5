import numpy as np
import pytest
import rasterio
import shapely
import trimesh

import meshplan
from meshplan.core.notes import Notes
from meshplan.scene.cells import make_cells, weighted
from meshplan.scene.model import layout_of
from meshplan.scene.mounts import candidate_sites
from meshplan.settings import Settings
from tests import cities

AREA = cities.table(((0, 0, 100, 100), {}))
HOUSE = ((10, 10, 30, 30), {"building": "yes", "height": 10})


def cells_of(scene, weights=None, **settings):
    layout, chosen = layout_of(scene), Settings(grid_m=1, **settings)
    return weighted(make_cells(layout, chosen), weights, layout.frame, chosen, Notes())


def sites_of(scene, own=None, notes=None, **settings):
    return candidate_sites(layout_of(scene), Settings(**settings), own, notes or Notes())


def test_cells_are_outdoor_ground_with_roofs_and_bridges_but_no_water():
    features = cities.table(
        HOUSE,
        ((40, 10, 60, 30), {"building": "roof"}),
        ((0, 70, 100, 90), {"natural": "water"}),
        (shapely.LineString([(50, 60), (50, 100)]), {"highway": "primary", "bridge": "yes"}),
    )
    cells = cells_of(meshplan.load_scene(features, area=AREA))
    assert len(cells.points) == 10_000 - 400 - 2000 + 8 * 20
    assert set(cells.points[:, 2]) == {1.5}


@pytest.mark.parametrize(
    ("coast", "land_m2"),
    [
        ([(60, -50), (60, 150)], 6000),
        ([(60, 150), (60, -50)], 4000 + 400),
        ([(60, 9), (60, 95)], 6000),
    ],
)
def test_the_sea_is_right_of_the_coastline(coast, land_m2):
    features = cities.table(HOUSE, (shapely.LineString(coast), {"natural": "coastline"}))
    assert len(cells_of(meshplan.load_scene(features, area=AREA)).points) == land_m2 - 400


def test_polygon_weights_with_the_smallest_on_top():
    zones = cities.table(((50, 50, 60, 60), {"Weight": 9}), ((40, 40, 100, 100), {"Weight": 0.5}))
    scene = meshplan.load_scene(cities.table(HOUSE), area=AREA)
    assert cells_of(scene, zones).weights.sum() == 900 + 0.5 * 3500 + 6000
    assert cells_of(scene, zones, default_weight=0).weights.sum() == 900 + 0.5 * 3500


def test_raster_weights(tmp_path):
    place = {"crs": cities.METRES.to_wkt(), "transform": rasterio.Affine(50, 0, 0, 0, -50, 100)}
    with rasterio.open(
        tmp_path / "w.tif", "w", "GTiff", 2, 2, 1, dtype="int16", nodata=-9, **place
    ) as out:
        out.write(np.array([[[7, -9], [2, 0]]], "int16"))
    scene = meshplan.load_scene(cities.table(HOUSE), area=AREA)
    assert cells_of(scene, tmp_path / "w.tif").weights.sum() == 7 * 2500 + 2 * 2100


@pytest.mark.parametrize(
    ("zone", "message"),
    [
        (((0, 0, 9, 9), {"people": 1}), "no field `weight`"),
        (((0, 0, 9, 9), {"weight": -1}), "feature 1"),
        (((500, 0, 509, 9), {"weight": 1}), "no weight anywhere"),
        (((-9, -9, 200, 200), {"weight": 0}), "every cell weighs nothing"),
    ],
)
def test_bad_weights(zone, message):
    with pytest.raises(meshplan.InputError, match=message):
        cells_of(meshplan.load_scene(cities.table(HOUSE), area=AREA), cities.table(zone))


def test_masts_stand_on_roof_edges_and_none_is_buried():
    scene = meshplan.load_scene(
        cities.table(
            ((0, 0, 40, 40), {"height": 10}),
            ((30, -10, 60, 50), {"height": 30}),
            ((0, 60, 20, 80), {"building": "roof"}),
        )
    )
    sites = sites_of(scene)
    low, tall = scene.buildings.geometry[:2]
    assert set(sites["height_m"]) == {13, 33}
    for roof, height_m in ((low, 13), (tall, 33)):
        feet = shapely.points(sites[sites["height_m"] == height_m][["x", "y"]])
        assert shapely.within(feet, roof).all()
        assert shapely.distance(feet, roof.exterior).max() < 0.06
    assert (
        shapely.distance(shapely.points(sites[sites["height_m"] == 13][["x", "y"]]), tall).min()
        > 0.5
    )
    assert (sites["height_m"] == 33).sum() == 12


def test_lamps_come_on_request():
    lamps = [((50, 50), {}), ((60, 50), {"height": "9"}), ((20, 20), {}), ((150, 50), {})]
    features = [(shapely.Point(at), {"highway": "street_lamp", **tags}) for at, tags in lamps]
    scene = meshplan.load_scene(cities.table(HOUSE, *features), area=AREA)
    assert "lamp" not in set(sites_of(scene)["mount"])
    assert sites_of(scene, lamps=True, mounts={"roofs": False})["height_m"].tolist() == [6, 9]


def test_buried_and_distant_sites_are_named():
    own, notes = cities.sites(("in", 20, 20, 5), ("up", 20, 20, 12), ("far", 9000, 0, 9)), Notes()
    sites = sites_of(meshplan.load_scene(cities.table(HOUSE), area=AREA), own, notes)
    assert sites["id"].tolist() == ["in", "up"]
    assert "left out: far." in notes.warnings[0]
    assert "outdoors: in." in notes.warnings[1]


@pytest.mark.parametrize("ground", ["none", "flat", "sloping"])
def test_ground_and_roofs_are_found_in_a_bare_mesh(ground):
    ring = cities.table((shapely.box(0, 0, 40, 40) - shapely.box(10, 10, 30, 30), {"height": 20}))
    mesh = meshplan.load_scene(ring).mesh.copy()
    mesh.apply_translation(np.array([500_000, 6_000_000, 30]) - mesh.bounds[0])
    slope = 0.05 * (ground == "sloping")
    if ground != "none":
        corners = [(x, y, slope * x) for x, y in ((-30, -30), (70, -30), (70, 70), (-30, 70))]
        mesh += trimesh.Trimesh(corners + mesh.bounds[0], [(0, 1, 2), (0, 2, 3)])
    scene = meshplan.Scene.from_mesh(mesh)
    points = cells_of(scene).points
    assert len(points) == pytest.approx((60 if ground == "none" else 100) ** 2 - 1200, rel=0.001)
    np.testing.assert_allclose(points[:, 2], 31.5 + slope * (points[:, 0] - 500_000), atol=1e-3)
    sites = sites_of(scene)
    assert len(sites) >= 20
    np.testing.assert_allclose(sites["z"], 53, atol=1e-3)
