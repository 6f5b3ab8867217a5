"""A scene from somebody's mesh."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyproj
import shapely
import trimesh

from meshplan.errors import InputError
from meshplan.notes import Notes
from meshplan.readers.maps import Source
from meshplan.readers.vector import parse_crs
from meshplan.scene.area import STREET_WIDTH_M
from meshplan.scene.extrusion import check_triangle_count
from meshplan.scene.frame import Frame
from meshplan.scene.model import Layout, Scene
from meshplan.scene.survey import Survey

_WORST_SCALE_ERROR = 0.005


def scene_from_mesh(
    given: Any, crs: Any, materials: Sequence[str] | None, source: Source | None = None
) -> Scene:
    name = source.name if source else "The mesh"
    if not isinstance(given, trimesh.Trimesh | trimesh.Scene):
        raise InputError(f"{name} must be a trimesh.Trimesh or Scene, not {type(given).__name__}.")
    pieces = given.dump() if isinstance(given, trimesh.Scene) else [given]
    pieces = [piece for piece in pieces if isinstance(piece, trimesh.Trimesh) and len(piece.faces)]
    if not pieces:
        raise InputError(f"{name} has no triangles.")
    counts = [len(piece.faces) for piece in pieces]
    check_triangle_count(sum(counts))
    if materials is None:
        names = np.repeat(np.array([_material_name(piece) for piece in pieces], object), counts)
    else:
        names = np.array([str(material).lower() for material in materials], object)
    if len(names) != sum(counts):
        raise InputError(f"There are {len(names):,} materials for {sum(counts):,} faces.")

    vertices, faces = trimesh.util.append_faces(
        [piece.vertices for piece in pieces], [piece.faces for piece in pieces]
    )
    notes = Notes()
    sound = np.isfinite(vertices).all(axis=1)[faces].all(axis=1)
    notes.count("broken_triangles", np.sum(~sound))
    if not sound.any():
        raise InputError(f"{name} has no triangle whose corners are numbers.")
    mesh = trimesh.Trimesh(np.nan_to_num(vertices, posinf=0, neginf=0), faces[sound], process=False)
    low, high = mesh.bounds[:, :2]
    digest = hashlib.sha256(mesh.vertices.tobytes() + mesh.faces.tobytes()).hexdigest()
    layout = Layout(
        frame=Frame(None if crs is None else _metric_crs(crs, (low + high) / 2)),
        area=shapely.box(*low - STREET_WIDTH_M, *high + STREET_WIDTH_M),
        built=Survey(mesh),
        materials=names[sound],
        source=source or Source("mesh", digest),
        facts={"buildings": None, "guessed_heights": 0},
        notes=notes,
    )
    return Scene(mesh, layout)


def _material_name(mesh: trimesh.Trimesh) -> str:
    return str(getattr(getattr(mesh.visual, "material", None), "name", None) or "").lower()


def _metric_crs(name: Any, centre: Any) -> pyproj.CRS:
    crs = parse_crs(name, "The mesh's CRS").to_2d()
    if crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1:
        projection = pyproj.Proj(crs)
        scale = projection.get_factors(
            *projection(centre[0], centre[1], inverse=True)
        ).parallel_scale
        if abs(scale - 1) <= _WORST_SCALE_ERROR:
            return crs
    raise InputError(
        f"{crs.name} is not in true metres where the mesh lies. Project the mesh to a local CRS, "
        "such as its UTM zone."
    )
