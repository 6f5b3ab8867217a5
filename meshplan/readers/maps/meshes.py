"""Mesh files, through trimesh."""

import zipfile
from pathlib import Path

import trimesh

from meshplan.core.errors import InputError, first_line
from meshplan.readers.files import check_parsable, sha256_of
from meshplan.readers.packed import check_zip, unpacked
from meshplan.readers.source import Source

MESH_ENDINGS = {".obj", ".ply", ".stl", ".off", ".glb", ".gltf"}
_Y_UP_TO_Z_UP = [[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]


def is_mesh(path: Path) -> bool:
    """A mesh file, packed or not."""
    names = [path.name.lower().removesuffix(".gz").removesuffix(".bz2")]
    if zipfile.is_zipfile(path) and path.suffix.lower() == ".zip":
        check_zip(path)
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    return any(Path(name).suffix.lower() in MESH_ENDINGS for name in names)


def read_mesh_file(path: Path, up: str | None) -> tuple[trimesh.Scene, Source]:
    with unpacked(path, MESH_ENDINGS) as inner:
        return read_mesh(inner, up), Source(path.name, sha256_of(path))


def read_mesh(path: Path, up: str | None = None) -> trimesh.Scene:
    """With z up. glTF has y up and the other formats z, unless `up` says otherwise."""
    check_parsable(path)
    try:
        scene = trimesh.load_scene(path, process=False)
    except Exception as error:  # Each of trimesh's parsers fails in its own way.
        raise InputError(
            f"{path}: this mesh is damaged or cut short ({first_line(error)}). Export it again."
        ) from None
    if (up or ("y" if path.suffix.lower() in {".glb", ".gltf"} else "z")) == "y":
        scene.apply_transform(_Y_UP_TO_Z_UP)
    return scene
