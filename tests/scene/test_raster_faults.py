import numpy as np
import pytest
import rasterio

import meshplan
from meshplan.core.notes import Notes
from meshplan.readers.rasters import open_elevations
from meshplan.scene.model import layout_of
from tests import cities

AROUND = (-40, -40, 160, 160)
NEAR = {"margin_m": 10}


def on(path):
    return meshplan.load_scene(cities.town(), terrain=path, buildings=NEAR)


def ground_m(scene, *points):
    places = np.array(cities.place(scene, *((*point, 0) for point in points)))
    return layout_of(scene).built.ground_m(places[:, :2]).tolist()


def told(scene):
    return " ".join(layout_of(scene).notes.warnings)


def roofs_m(x, y):
    inside = (x % 45 < 30) & (y % 45 < 30) & (np.maximum(abs(x - 60), abs(y - 60)) < 60)
    return 20 * inside


@pytest.mark.parametrize(
    ("unit", "stored", "scale", "offset", "expected_m"),
    [
        ("centimetre", 1500, 1, 0, 15),
        ("cm", -600, 1, 0, -6),
        ("Decimeters", 150, 1, 0, 15),
        ("US survey foot", 1000, 1, 0, 304.8006),
        ("feet above sea level", 100, 0.5, 50, 30.48),
        ("m a.s.l.", -2000, 0.01, 100, 80),
    ],
)
def test_a_bands_unit_scale_and_offset(tmp_path, unit, stored, scale, offset, expected_m):
    def values(x, y):
        return np.where(np.hypot(x - 37, y - 37) < 15, -9999, stored)

    path = cities.write_raster(tmp_path / "a.tif", values, AROUND, 10, dtype="int16", units=unit)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [scale], [offset]
    with open_elevations(path, cities.METRES, None, Notes()) as source:
        read_m = source.nearest_m(np.array([(37.0, 37.0), (82.0, 82.0)]))
    np.testing.assert_allclose(read_m, [np.nan, expected_m], atol=1e-4)


def test_an_unknown_unit_is_told(tmp_path):
    path = cities.write_raster(tmp_path / "a.tif", lambda x, y: 5, AROUND, 10, units="fathom")
    assert "'fathom', which was taken for metres" in told(on(path))


@pytest.mark.parametrize(
    ("value_m", "expected_m", "message"),
    [
        (lambda x, y: (100 + x / 10) * (np.hypot(x - 37, y - 37) > 9), 103.7, "taken for voids"),
        (lambda x, y: 80 * (x > 45), 80, "taken for voids"),
        (lambda x, y: 20 * (x > 60), 0, "taken for ground"),
        (lambda x, y: np.maximum(x - 60, 0) / 5, 0, None),  # A beach.
        (lambda x, y: np.round(x / 30) - 1, 0, None),  # Whole metres, through sea level.
    ],
)
def test_zeros_are_voids_only_under_a_cliff(tmp_path, value_m, expected_m, message):
    scene = on(cities.write_raster(tmp_path / "a.tif", value_m, AROUND, 4))
    assert ground_m(scene, (37, 37)) == pytest.approx([expected_m], abs=0.25)
    assert message in told(scene) if message else not told(scene)


def test_a_surface_model_is_told_from_a_steep_slope(tmp_path):
    slope = cities.write_raster(tmp_path / "a.tif", lambda x, y: 50 + x / 2, AROUND, 4)
    roofed = cities.write_raster(tmp_path / "b.tif", lambda x, y: 50 + roofs_m(x, y), AROUND, 4)
    assert "surface model" not in told(on(slope))
    assert "looks like a surface model, not bare ground: 100%" in told(on(roofed))


def test_zero_voids_in_the_streets_do_not_raise_measured_roofs(tmp_path):
    def values(x, y):
        return (100 + roofs_m(x, y)) * ((x < 32) | (x > 43))

    path = cities.write_raster(tmp_path / "a.tif", values, AROUND, 1)
    scene = meshplan.load_scene(cities.town().drop(columns="height"), buildings={"surface": path})
    assert set(scene.buildings["top_m"]) == {20}


def test_a_surface_raster_is_a_scene(tmp_path):
    path = cities.write_raster(tmp_path / "a.tif", lambda x, y: 70 + roofs_m(x, y), AROUND, 2)
    scene = meshplan.load_scene(path, bbox=cities.bbox(-10, -10, 130, 130))
    assert scene.area.area == pytest.approx(140**2, rel=0.002)
    assert ground_m(scene, (37, 37), (60, 60)) == pytest.approx([70, 70], abs=0.3)
    assert set(layout_of(scene).built.roof_edges(10, 3)["roof_m"].round()) == {90}
    ends = cities.place(scene, (37, 15, 75), (37, 110, 72), (82, 15, 72))
    seen = meshplan.trace_visibility(scene, ends[:1], ends[1:], reflections="none")
    assert seen.toarray().tolist() == [[1, 0]]
    with pytest.raises(meshplan.InputError, match=r"30 m cannot show buildings.*--terrain"):
        meshplan.load_scene(cities.write_raster(tmp_path / "b.tif", roofs_m, AROUND, 30))
