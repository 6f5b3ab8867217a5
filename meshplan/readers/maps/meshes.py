"""Mesh files, through trimesh."""

import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import trimesh

from meshplan.core.errors import InputError, first_line
from meshplan.core.notes import Notes
from meshplan.readers.files import check_parsable, opening_text, sha256_of
from meshplan.readers.maps.mitsuba import is_mitsuba, read_mitsuba
from meshplan.readers.packed import check_zip, is_zip, unpacked
from meshplan.readers.source import Source
from meshplan.settings.scene import Buildings

MESH_ENDINGS = {".obj", ".ply", ".stl", ".off", ".glb", ".gltf"}
_Y_UP_TO_Z_UP = [[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]


@dataclass(frozen=True)
class GivenMesh:
    """A mesh with z up; and what else its file tells: each face's material, and a CRS."""

    mesh: trimesh.Trimesh | trimesh.Scene
    source: Source | None = None
    materials: Sequence[str] | None = None
    crs: str | None = None


def is_mesh(path: Path) -> bool:
    """A mesh file or a Sionna RT scene, packed or not."""
    names = [path.name.lower().removesuffix(".gz").removesuffix(".bz2")]
    if zipfile.is_zipfile(path) and path.suffix.lower() == ".zip":
        check_zip(path)
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    return any(Path(name).suffix.lower() in MESH_ENDINGS for name in names) or _is_sionna(path)


def _is_sionna(path: Path) -> bool:
    if not is_zip(path):
        return is_mitsuba(opening_text(path))
    with suppress(zipfile.BadZipFile, RuntimeError, zlib.error), zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith(".xml"):
                with archive.open(name) as file:
                    if is_mitsuba(file.read(4096).decode("utf-8-sig", errors="ignore")):
                        return True
    return False


def read_mesh_file(path: Path, settings: Buildings, notes: Notes) -> GivenMesh:
    source = Source(path.name, sha256_of(path))
    if not _is_sionna(path):
        with unpacked(path, MESH_ENDINGS) as inner:
            return GivenMesh(read_mesh(inner, settings.up), source)
    with unpacked(path, {".xml"}, "scene", settings.layer) as inner:
        mesh, materials, place = read_mitsuba(inner, notes)
    if settings.up == "y":
        mesh.apply_transform(_Y_UP_TO_Z_UP)
    if place is None or settings.crs or settings.origin:
        return GivenMesh(mesh, source, materials)
    return GivenMesh(mesh.apply_translation(place[1]), source, materials, place[0])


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
