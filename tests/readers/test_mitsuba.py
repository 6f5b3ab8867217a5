import shutil

import numpy as np
import pytest
import trimesh

import meshplan
from meshplan.scene.model import layout_of
from tests import cities

SCENE = """<?xml version="1.0"?><!-- From Blender -->
<scene version="2.1.0">
  <default name="folder" value="meshes"/>
  <include filename="materials.xml"/>
  <shape type="ply"><string name="filename" value="$folder\\block.ply"/><ref id="wall"/></shape>
  <shape type="shapegroup" id="tower">
    <shape type="obj">
      <string name="filename" value="meshes/block.obj"/><ref id="mat-itu_glass.001"/>
    </shape>
  </shape>
  <shape type="instance">
    <ref id="tower"/>
    <transform name="to_world">
      <scale z="3"/><rotate z="1" angle="90"/><translate value="60, 0, 0"/>
    </transform>
  </shape>
  <shape type="rectangle">
    <transform name="to_world"><scale value="100"/></transform>
    <bsdf type="diffuse" id="itu_concrete"/>
  </shape>
</scene>"""
MATERIALS = """<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="wall"><string name="type" value="brick"/></bsdf>
  <bsdf type="twosided" id="mat-itu_glass.001"><bsdf type="diffuse"/></bsdf>
</scene>"""


@pytest.fixture
def path(tmp_path):
    (meshes := tmp_path / "city/meshes").mkdir(parents=True)
    for name in ("block.ply", "block.obj"):
        trimesh.creation.box(bounds=[(0, 0, 0), (20, 10, 12)]).export(meshes / name)
    (meshes.parent / "materials.xml").write_text(MATERIALS)
    (meshes.parent / "scene.xml").write_text(SCENE)
    return meshes.parent / "scene.xml"


@pytest.mark.parametrize("zipped", [False, True])
def test_shapes_transforms_and_materials(path, tmp_path, zipped):
    source = shutil.make_archive(tmp_path / "a", "zip", path.parent) if zipped else path
    scene = meshplan.load_scene(source)
    layout = layout_of(scene)
    for material, bounds in (
        ("brick", [(0, 0, 0), (20, 10, 12)]),
        ("glass", [(50, 0, 0), (60, 20, 36)]),
        ("concrete", [(-100, -100, 0), (100, 100, 0)]),
    ):
        corners = scene.mesh.triangles[layout.materials == material].reshape(-1, 3)
        np.testing.assert_allclose([corners.min(axis=0), corners.max(axis=0)], bounds, atol=1e-9)
    assert (layout.facts["buildings"], scene.crs) == (2, None)


def test_a_scene_that_tells_its_place(path):
    said = {"UTM_zone": "EPSG:32635", "center_lon": 24.94, "center_lat": 60.17}
    defaults = "".join(f'<default name="scenegen_{k}" value="{v}"/>' for k, v in said.items())
    path.write_text(SCENE.replace("<include", defaults + "<include"))
    scene = meshplan.load_scene(path)
    np.testing.assert_allclose(scene.mesh.vertices[0], cities.place(scene, (0, 0, 0))[0], atol=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("block.obj", "gone.obj", "needs meshes/gone.obj.*whole folder"),
        ("rectangle", "serialized", "'serialized'.*as PLY"),
        ("materials.xml", "scene.xml", "includes itself"),
        ('<ref id="wall"', '<ref id="fence"', "nothing has the id 'fence'"),
        ("</scene>", "", "damaged or cut short"),
    ],
)
def test_unusable_scenes(path, old, new, message):
    path.write_text(SCENE.replace(old, new))
    with pytest.raises(meshplan.InputError, match=message):
        meshplan.load_scene(path)
