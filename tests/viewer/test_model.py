import io

import numpy as np
import pandas as pd
import pytest
import trimesh

import meshplan
from meshplan.api.result import contents_of
from meshplan.viewer.model import Model
from meshplan.viewer.probe import Probe
from tests import cities, reference
from tests.awkward import SCRIPT, awkward_plan


def places_of_kind(contents, kind, count=6):
    pixels = np.flatnonzero(contents.coverage.kind == kind)
    assert len(pixels)
    return contents.coverage.grid.centres(pixels[:: len(pixels) // count + 1])


def is_clear(contents, start, end):
    return reference.is_clear(contents.scene.mesh.triangles, start, end)


def test_every_kind_of_path_is_explained_by_legs_that_are_clear():
    plain = contents_of(awkward_plan())
    gnb = cities.sites(("g", 37, 83, 18))
    diffuse = contents_of(meshplan.coverage(cities.town(), gnb, reflections="diffuse", grid_m=4))
    for contents, kind, words in (
        (plain, 1, "direct sight"),
        (plain, 2, f"specular bounce off {SCRIPT}"),
        (plain, 4, "by way of reflector-"),
        (diffuse, 3, "diffuse bounce off building"),
    ):
        probe = Probe(contents)
        for place in places_of_kind(contents, kind):
            found = probe.at(*place)
            assert words in found.lines[0]
            assert len(found.path) == (2 if kind == 1 else 3)
            assert all(map(is_clear, [contents] * 2, found.path, found.path[1:]))
            if kind == 2:
                mirrors = reference.bounces(contents.scene.mesh.triangles, *found.path[::2])
                assert min(np.linalg.norm(point - found.path[1]) for _, point in mirrors) < 1e-3


def test_a_dark_place_names_what_blocks_it():
    features = cities.table(((0, 0, 9, 60), {"name": "Barn"}), ((-40, 0, -39, 1), {"height": 2}))
    plan = meshplan.coverage(
        features,
        cities.sites(("g", -20, 30, 5)),
        reflections="none",
        buildings={"default_height_m": 12},
    )
    probe = Probe(contents_of(plan))
    (*behind, _), (*inside, _) = cities.place(plan.scene, (13, 30, 0), (4, 30, 0))
    found = probe.at(*behind)
    assert found.lines[1] == "It is blocked by Barn (12 m high, a guess)."
    assert found.path[-1, 0] == pytest.approx(cities.place(plan.scene, (0, 30, 0))[0][0], abs=0.01)
    assert "outside the service area" in probe.at(*inside).lines[0]


def test_plates_are_drawn_at_their_size_and_aim():
    model, plates = (
        Model(contents_of(awkward_plan())),
        awkward_plan().features.query("kind == 'reflector'"),
    )
    (piece,) = [p for p in model.pieces if p.layer == "Reflectors" and p.corners.shape[1] == 3]
    east, north, up = trimesh.triangles.cross(piece.corners)[::2].T
    np.testing.assert_allclose(
        np.degrees(np.arctan2(east, north)) % 360, list(plates["azimuth_deg"]), atol=0.01
    )
    np.testing.assert_allclose(np.degrees(np.arcsin(up)), list(plates["tilt_deg"]), atol=0.01)


def test_gltf_is_y_up_and_sets_guessed_buildings_apart():
    scene = trimesh.load_scene(
        io.BytesIO(awkward_plan().to_trimesh().export(file_type="glb")), "glb"
    )
    assert scene.geometry["Building"].bounds[:, 1].tolist() == [0, 30]
    assert scene.geometry["Building, height guessed"].extents == pytest.approx(
        [30, 12, 30], abs=0.01
    )
    ground = scene.geometry["Ground"]
    pixels = np.array(ground.visual.material.baseColorTexture.size)
    assert ground.extents[[0, 2]] == pytest.approx(3 * pixels)


def test_a_network_without_coordinates_is_drawn_as_a_diagram(tmp_path):
    nodes = pd.DataFrame(
        {"id": [*"prd"], "kind": ["pop", "relay", "demand"], "demand_mbps": [0, 0, 5]}
    )
    plan = meshplan.plan_backhaul(nodes=nodes, links=pd.DataFrame({"from": [*"pr"], "to": [*"rd"]}))
    model = Model(contents_of(meshplan.load_plan(plan.save(tmp_path))))
    assert model.sites.sort_values("x")["id"].tolist() == [*"prd"]
    assert len(model.link_ends) == 2
    assert (model.link_ends[..., 2] > model.ground[..., 2].max()).all()
    page = (tmp_path / "report.html").read_text()
    assert "Diagram" in page
    assert "taken on trust" in page


def test_a_diagram_sets_unserved_demands_apart_and_no_three_nodes_in_a_row():
    nodes = pd.DataFrame({"id": [*"pabcx"], "kind": ["pop", *["demand"] * 4], "demand_mbps": 0})
    plan = meshplan.plan_backhaul(nodes=nodes, links=pd.DataFrame({"from": "p", "to": [*"abc"]}))
    model = Model(contents_of(plan))
    counts = {piece.label: len(piece.corners) for piece in model.pieces if piece.label}
    assert counts == {"Fibre point": 1, "Demand": 3, "Demand, not served": 1}
    a, b, c = model.sites.set_index("id").loc[[*"abc"], "x"]
    assert a == pytest.approx(c)
    assert a - b > 5
