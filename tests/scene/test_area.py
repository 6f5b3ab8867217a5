import pytest

import meshplan
from meshplan.scene.model import layout_of
from tests import cities


def test_a_stray_building_does_not_become_the_area():
    blocks = [((x, 0, x + 30, 30), {"height": 9}) for x in (0, 45, 90)]
    scene = meshplan.load_scene(cities.table(*blocks, ((100_000, 0, 100_020, 20), {"height": 9})))
    assert scene.area.area == pytest.approx(140 * 50, rel=0.01)
    assert layout_of(scene).notes.skipped == {"stray_buildings": 1}
    assert len(scene.buildings) == 3


def test_the_unmapped_corners_of_a_slanted_town_are_not_the_area():
    blocks = [
        ((x, x + y, x + 10, x + y + 10), {"height": 9}) for x in range(0, 1000, 20) for y in (0, 20)
    ]
    scene = meshplan.load_scene(cities.table(*blocks))
    assert scene.area.area == pytest.approx(1000 * 70, rel=0.05)
    assert scene.buildings.within(scene.area).all()


def test_a_building_that_sticks_out_of_an_osm_extract_does_not_widen_the_area():
    tags = {"osm_id": 1, "building": "yes"}
    blocks = [((x, y, x + 10, y + 10), tags) for x in range(0, 200, 20) for y in range(0, 200, 20)]
    hall, station = ((180, 191, 260, 199), tags), ((900, 0, 950, 50), tags | {"layer": "-2"})
    scene = meshplan.load_scene(cities.table(*blocks, hall, station))
    assert scene.area.area == pytest.approx(190 * 201, rel=0.01)


def test_buildings_just_outside_the_area_block_and_reflect():
    features = cities.table(
        ((-2, -8, 2, 30), {"height": 20}),
        ((-30, -60, 30, -50), {"height": 20}),
        ((0, 900, 9, 909), {"height": 20}),
    )
    scene = meshplan.load_scene(features, bbox=cities.bbox(-40, -5, 40, 5))
    assert len(scene.buildings) == 2
    ends = cities.place(scene, (-20, 0, 9), (20, 0, 2))
    assert meshplan.trace_visibility(scene, ends[:1], ends[1:])[0, 0] == 2


def test_an_area_of_polygons():
    scene = meshplan.load_scene(cities.town(), area=cities.table(((0, 0, 50, 40), {})))
    assert scene.area.area == pytest.approx(2000, rel=1e-4)


def test_an_area_past_the_map_is_told():
    scene = meshplan.load_scene(cities.town(), bbox=cities.bbox(0, 0, 900, 120))
    assert "of the area lies beyond the map" in layout_of(scene).notes.warnings[0]


@pytest.mark.parametrize(
    ("bbox", "message"),
    [
        ((24.95, 60.16, 24.93, 60.18), "west and east swapped"),
        ((24.93, 60.18, 24.95, 60.16), "south and north swapped"),
        ((60.16, 24.93, 60.18, 24.95), "Longitude and latitude look swapped"),
        ((31.3, 120.5, 31.4, 120.6), "not on Earth"),
        ((24.93, 60.16, 24.93, 60.18), "is empty"),
        ((20, 55, 30, 65), "too large"),
        ((-180, -90, 180, 90), "too large"),
        ((25.5, 60.5, 25.51, 60.51), "area is empty.*within 24.94"),
        ((1, 2, 3), "four numbers"),
    ],
)
def test_bad_boxes(bbox, message):
    with pytest.raises(meshplan.InputError, match=message):
        meshplan.load_scene(cities.town(), bbox=bbox)
