import numpy as np
import pytest
import shapely

import meshplan
from meshplan.scene.model import layout_of
from tests import cities

BOX = (0, 0, 20, 20)


def load(*features, **buildings):
    return meshplan.load_scene(cities.table(*features), buildings=buildings)


def prisms(scene):
    table = scene.buildings
    return sorted(zip(table.area.round(), table["base_m"], table["top_m"], strict=True))


@pytest.mark.parametrize(
    ("tags", "base_m", "top_m", "origin"),
    [
        ({"height": "21 m", "building:levels": "2", "roof:height": "4"}, 0, 21, "tag"),
        ({"building:levels": "4", "roof:levels": "1"}, 0, 15, "levels"),
        ({"building:levels": "4", "roof:height": "2.5"}, 0, 14.5, "levels"),
        ({"height": "0", "building:levels": "2"}, 0, 6, "levels"),
        ({"height": "tall"}, 0, 12, "guess"),
        ({"building": "garage"}, 0, 3, "guess"),
        ({"height": "20", "min_height": "6"}, 6, 20, "tag"),
        ({"building:levels": "5", "building:min_level": "2"}, 6, 15, "levels"),
        ({"min_height": "15"}, 15, 18, "guess"),
        ({"building": "roof", "height": "5"}, 4.5, 5, "tag"),
        ({"layer": "-1", "building:levels": "2"}, 0, 6, "levels"),
    ],
)
def test_heights(tags, base_m, top_m, origin):
    scene = load((BOX, {"building": "yes", **tags}), default_height_m=12)
    assert prisms(scene) == [(400, base_m, top_m)]
    assert scene.buildings["height_from"].tolist() == [origin]
    assert layout_of(scene).facts["guessed_heights"] == (origin == "guess")
    assert scene.mesh.volume == pytest.approx(400 * (top_m - base_m), rel=1e-4)


def test_the_guess_follows_the_known_heights_or_the_setting_and_is_told():
    known = [((30 * k, 0, 30 * k + 20, 20), {"height": 40}) for k in range(21)]
    for settings, expected in (({}, pytest.approx(40, abs=2)), ({"default_height_m": 33}, 33)):
        scene = load(*known, ((0, 40, 20, 60), {}), **settings)
        top_m, told = scene.buildings["top_m"].iloc[-1], layout_of(scene).notes.warnings[0]
        assert top_m == expected
        assert told.startswith("The height of 1 of 22 buildings is guessed")
        assert f" {top_m:.0f} m" in told


def test_an_estimate_keeps_to_what_the_map_does_say():
    blocks = [((50 * k, 50, 50 * k + 40, 90), {"building": "yes", "height": 25}) for k in range(9)]
    cases = {
        "kiosk": ((100, -80, 108, -72), {}),
        "garage": ((0, 0, 20, 20), {"building": "garage"}),
        "canopy": ((30, 0, 50, 20), {"building": "roof"}),
        "bridge": ((60, 0, 80, 20), {"min_height": "60"}),
        "podium": ((100, 0, 140, 40), {}),
        "part": ((100, 0, 110, 10), {"building": "", "building:part": "yes", "height": 6}),
    }
    named = [
        (box, {"building": "yes", "name": name, **tags}) for name, (box, tags) in cases.items()
    ]
    table = load(*blocks, *named).buildings.set_index("name")
    assert table["top_m"]["kiosk"] < 8
    spans = table.loc[["garage", "canopy", "bridge", "podium"], ["base_m", "top_m"]]
    assert spans.to_numpy().tolist() == [[0, 3], [3.5, 4], [60, 63], [0, 6]]


def test_a_courtyard_is_open_and_the_mesh_is_watertight():
    scene = load((shapely.box(0, 0, 40, 40) - shapely.box(10, 10, 30, 30), {"height": 10}))
    assert scene.mesh.is_volume
    assert scene.mesh.volume == pytest.approx(12_000, rel=1e-4)
    sky, street, yard = cities.place(scene, (20, 20, 50), (-9, 20, 2), (21, 20, 2))
    assert meshplan.trace_visibility(scene, [sky, street], [yard]).toarray().tolist() == [[1], [0]]


def test_parts_replace_the_outline_only_where_they_cover_it():
    scene = load(
        ((0, 0, 40, 20), {"building": "yes", "height": 20, "building:material": "Brick"}),
        ((0, 0, 10, 20), {"building:part": "yes", "height": 50}),
        ((10, 0, 15, 20), {"building:part": "yes", "min_height": 4}),
        ((30, 5, 35, 10), {"building:part": "yes", "min_height": 20, "height": 26}),
    )
    assert prisms(scene) == [(25, 20, 26), (100, 4, 20), (200, 0, 50), (500, 0, 20)]
    assert layout_of(scene).facts["buildings"] == 1
    assert set(scene.buildings["material"]) == {"brick"}
    ends = cities.place(scene, (12, -9, 2), (12, 29, 2))
    assert meshplan.trace_visibility(scene, ends[:1], ends[1:])[0, 0] == 1


def test_a_sliver_between_parts_and_outline_is_no_wall():
    scene = load(
        (BOX, {"building": "yes", "height": 200}),
        ((0.1, 0, 20, 20), {"building:part": "yes", "height": 10}),
    )
    assert prisms(scene) == [(398, 0, 10)]


def test_what_is_repaired_or_skipped_is_counted():
    bow_tie = shapely.Polygon([(30, 0), (50, 20), (50, 0), (30, 20)])
    scene = load(
        (bow_tie, {"building": "yes", "height": "9"}),
        (BOX, {"building": "yes", "height": "-4"}),
        ((0, 30, 9, 39), {"building": "yes", "height": "5", "min_height": "8"}),
        ((0, 50, 20, 70), {"building": "yes", "location": "underground"}),
        ((30, 50, 50, 70), {"building": "yes", "layer": "-2"}),
        (shapely.Point(5, 5), {"building": "yes"}),
        ((60, 0, 90, 30), {"leisure": "park"}),
    )
    notes = layout_of(scene).notes
    assert notes.repaired == {"invalid_outlines": 1, "unusable_heights": 1, "undersides": 1}
    assert notes.skipped == {"underground": 2, "no_area": 1, "not_buildings": 1}
    assert np.isclose(scene.buildings.area.sum(), 200 + 400 + 81, rtol=1e-4)
    assert len(notes.sentences()) == 7


def test_a_city_built_in_parts_is_the_same(monkeypatch):
    town = cities.town()
    town.loc[::2, "height"] = None
    whole = meshplan.load_scene(town)
    for module in ("extrusion", "height_model"):
        monkeypatch.setattr(f"meshplan.scene.{module}._AT_ONCE", 2)
    parts = meshplan.load_scene(town)
    np.testing.assert_array_equal(parts.mesh.faces, whole.mesh.faces)
    np.testing.assert_array_equal(parts.mesh.vertices, whole.mesh.vertices)
