import json

import numpy as np
import pytest

import meshplan
from meshplan.scene.bare_mesh import BareMesh
from meshplan.scene.model import layout_of
from tests import cities


def flat(west, south, east, north, z):
    return [(west, south, z), (east, south, z), (east, north, z), (west, north, z)]


def village():
    courtyard = [[flat(40, 0, 70, 30, 112), flat(50, 10, 60, 20, 112)]]
    return cities.cityjson(
        {
            "gabled": ("Building", cities.house(0, 0, 30, 20, 106, 116, foot=100)),
            "block": ("Building", [], {"children": ["wing"]}),
            "wing": (
                "BuildingPart",
                courtyard + cities.house(40, 0, 70, 30, 112, foot=100)[:2],
                {"parents": ["block"]},
            ),
            "plan": (
                "Building",
                [[flat(0, 40, 20, 60, 100)]],
                {"attributes": {"measuredHeight": 9}},
            ),
            "ground": ("TINRelief", [[flat(-30, -30, 100, 90, 100)]]),
            "pond": ("WaterBody", [[flat(40, 40, 60, 50, 99)]]),
            "oak": ("SolitaryVegetationObject", cities.house(30, 50, 36, 56, 110, foot=100)),
        }
    )


def load(tmp_path, *documents, **settings):
    (tmp_path / "a.json").write_text("\n".join(map(json.dumps, documents)))
    settings["buildings"] = {"margin_m": 10, **settings.get("buildings", {})}
    return meshplan.load_scene(tmp_path / "a.json", **settings)


def tops_m(scene, *points):
    return BareMesh(scene.mesh).top_m(
        np.array(cities.place(scene, *((*p, 0) for p in points)))[:, :2]
    )


def test_real_roofs_holes_parts_ground_and_water(tmp_path):
    scene = load(tmp_path, village())
    points = (15, 2), (15, 10), (45, 5), (55, 15), (10, 50), (33, 53)
    np.testing.assert_allclose(tops_m(scene, *points), [108, 116, 112, 100, 109, 100], atol=0.01)
    table = scene.buildings.set_index("id").sort_index()
    assert table["top_m"].to_dict() == {"block": 12, "gabled": 16, "plan": 9}
    assert table.area.tolist() == pytest.approx([800, 600, 400], rel=1e-3)
    assert layout_of(scene).water.area == pytest.approx(200, rel=1e-3)
    assert tops_m(load(tmp_path, village(), trees={"mapped": True}), (33, 53)) == pytest.approx(110)
    # Along the roof's slope, where a box to the ridge would block.
    ends = cities.place(scene, (-5, 2, 109), (35, 2, 109), (35, 9, 109))
    seen = meshplan.trace_visibility(scene, ends[:1], ends[1:], reflections="none")
    assert seen.toarray().tolist() == [[1, 0]]


def test_masts_stand_on_the_real_roof_also_after_saving(tmp_path):
    scene = load(tmp_path, village())
    result = meshplan.plan(scene, sites=2, grid_m=4)
    loaded = meshplan.load_plan(result.save(tmp_path / "out")).scene
    for it in (scene, loaded):
        rims = layout_of(it).built.roof_edges(5, 3).query("building == 'gabled'")
        y = rims["y"] - cities.place(it, (0, 0, 0))[0][1]
        np.testing.assert_allclose(rims["roof_m"], 116 - np.abs(y - 10), atol=0.01)
        assert len(rims) >= 20
    assert meshplan.coverage(loaded, result.gnbs, grid_m=4).coverage == result.coverage


def test_without_ground_it_runs_through_the_feet_and_a_terrain_replaces_it(tmp_path):
    document = cities.cityjson(
        {
            str(x): ("Building", cities.house(x, 0, x + 10, 10, z + 8, foot=z))
            for x, z in ((0, 20), (50, 30))
        }
    )
    np.testing.assert_allclose(
        tops_m(load(tmp_path, document), (30, 5), (5, 5)), [25, 28], atol=0.3
    )
    dem = cities.write_raster(tmp_path / "a.tif", lambda x, y: 300, (-50, -50, 120, 60), 5)
    lifted = load(tmp_path, document, terrain=dem)
    np.testing.assert_allclose(tops_m(lifted, (30, 5), (5, 5), (55, 5)), [300, 308, 308], atol=0.01)


def test_a_sequence_the_finest_detail_and_a_template(tmp_path):
    whole = cities.cityjson({"a": ("Building", cities.house(0, 0, 30, 20, 6, 16))})
    fine = whole["CityObjects"]["a"]["geometry"][0]
    solid = {"type": "Solid", "lod": "2.2", "boundaries": [fine["boundaries"]]}
    coarse = fine | {"lod": "1.3", "boundaries": fine["boundaries"][:3]}
    roof = {"type": "MultiSurface", "lod": "2", "boundaries": [[[0, 1, 2, 3]]]}
    matrix = [2, 0, 0, 0, 0, 2, 0, -20, 0, 0, 1, 0, 0, 0, 0, 1]
    shelter = {
        "type": "GeometryInstance",
        "template": 0,
        "boundaries": [0],
        "transformationMatrix": matrix,
    }
    templates = {"templates": [roof], "vertices-templates": flat(0, 0, 8, 8, 3)}
    objects = {
        "a": {"type": "Building", "geometry": [coarse, solid]},
        "b": {"type": "CityFurniture", "geometry": [shelter]},
    }
    head = whole | {"CityObjects": {}, "vertices": [], "geometry-templates": templates}
    feature = {"type": "CityJSONFeature", "CityObjects": objects, "vertices": whole["vertices"]}
    scene = load(tmp_path, head, feature)
    np.testing.assert_allclose(tops_m(scene, (15, 10), (14, -6), (19, -6)), [16, 3, 0], atol=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"metadata": {}}, r"does not say which CRS.*buildings\.crs"),
        ({"vertices": [[0, 0, 0]]}, "is not valid CityJSON"),
        ({"CityObjects": {}}, "has no Building"),
    ],
)
def test_unusable_models(tmp_path, change, message):
    with pytest.raises(meshplan.InputError, match=rf"a\.json: {message}"):
        load(tmp_path, village() | change)


def block(x, top, foot=100):
    return cities.house(x, 0, x + 20, 20, top, foot=foot)


def with_lods(document, **lods):
    for name, lod in lods.items():
        document["CityObjects"][name]["geometry"][0]["lod"] = lod
    return document


def test_extensions_block_and_a_road_with_no_elevation_digs_no_trench(tmp_path):
    objects = {
        "a": ("+NoiseBuilding", block(0, 110)),
        "zone": ("+ThermalZone", block(0, 150), {"parents": ["a"]}),
        "barrier": ("+NoiseBarrier", block(50, 104)),
        "road": ("Road", [[flat(25, -10, 45, 30, 0)]]),
    }
    scene = load(tmp_path, cities.cityjson(objects), buildings={"margin_m": 50})
    np.testing.assert_allclose(tops_m(scene, (10, 10), (35, 10), (60, 10)), [110, 100, 104])
    assert scene.buildings["id"].tolist() == ["a"]
    notes = layout_of(scene).notes
    assert "+NoiseBarrier (1)" in notes.warnings[0]
    assert notes.skipped == {"ground_without_elevation": 1}


def test_a_footprint_stays_beside_a_small_solid_and_gives_way_to_a_whole_one(tmp_path):
    def plan(x, *children):
        said = {"attributes": {"measuredHeight": 30}, "children": children}
        return "Building", [[flat(x, 0, x + 20, 20, 100)]], said

    objects = {
        "a": plan(0, "chimney"),
        "chimney": ("BuildingInstallation", cities.house(2, 2, 4, 4, 132, foot=130)),
        "b": plan(30, "porch"),
        "porch": ("BuildingPart", cities.house(30, 0, 35, 5, 103, foot=100)),
        "c": plan(60, "body"),
        "body": ("BuildingPart", block(60, 108)),
        "d": ("Building", block(90, 125), {"children": ["finer"]}),
        "finer": ("BuildingPart", block(90, 107)),
        "e": plan(120, "wing"),
        "wing": (
            "BuildingPart",
            [[flat(140, 0, 145, 20, 100)]],
            {"attributes": {"measuredHeight": 5}},
        ),
    }
    document = with_lods(cities.cityjson(objects), a="0", b="0", c="0", d="1", e="0", wing="0")
    points = (10, 10), (3, 3), (45, 15), (32, 2), (70, 9), (99, 9), (130, 9), (142, 9)
    expected_m = [130, 132, 130, 103, 108, 107, 130, 105]
    np.testing.assert_allclose(tops_m(load(tmp_path, document), *points), expected_m, atol=0.01)
