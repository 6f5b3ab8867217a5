"""Mesh files, through trimesh."""

from pathlib import Path

import trimesh

from meshplan.errors import InputError, first_line

MESH_ENDINGS = {".obj", ".ply", ".stl", ".off", ".glb", ".gltf"}
_Y_UP_TO_Z_UP = [[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]


def read_mesh(path: Path) -> trimesh.Scene:
    try:
        scene = trimesh.load_scene(path, process=False)
    except Exception as error:  # Each of trimesh's parsers fails in its own way.
        raise InputError(
            f"{path}: this mesh is damaged or cut short ({first_line(error)}). Export it again."
        ) from None
    if path.suffix.lower() in {".glb", ".gltf"}:
        scene.apply_transform(_Y_UP_TO_Z_UP)
    return scene
