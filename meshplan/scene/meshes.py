"""A scene from somebody's mesh."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
import trimesh

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.maps.meshes import GivenMesh
from meshplan.readers.quantities import UNITS_M
from meshplan.readers.source import Source
from meshplan.readers.vector import parse_crs, vertices_in_degrees
from meshplan.scene.area import STREET_WIDTH_M, bbox_around, frame_of
from meshplan.scene.bare_mesh import BareMesh
from meshplan.scene.extrusion import check_triangle_count
from meshplan.scene.frame import Frame
from meshplan.scene.layout import Layout
from meshplan.settings.scene import Buildings

Adopted = tuple[trimesh.Trimesh, Layout]
_WORST_SCALE_ERROR = 0.005
_TALL_FOR_A_SCENE_M = 60.0


def adopt_mesh(
    given: Any, crs: Any, materials: Sequence[str] | None, source: Source | None = None
) -> Adopted:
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
    elif isinstance(materials, str):
        raise InputError(f"materials is {materials!r}, but must list a name for each face.")
    else:
        names = np.array(["" if pd.isna(it) else str(it).lower() for it in materials], object)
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
        area=_around(mesh),
        built=BareMesh(mesh),
        materials=names[sound],
        source=source or Source("mesh", digest),
        facts={"buildings": None, "guessed_heights": 0},
        notes=notes,
    )
    return mesh, layout


def place_mesh(given: GivenMesh, settings: Buildings) -> Adopted:
    """Like `adopt_mesh`, but brought into true metres where the settings put it."""
    mesh, layout = adopt_mesh(given.mesh, None, given.materials, given.source)
    settings = settings.model_copy(update={"crs": settings.crs or given.crs})
    vertices = np.array(mesh.vertices)
    frame, unit_m = Frame(None), UNITS_M[settings.height_unit or "m"]
    if settings.crs and settings.origin:
        raise InputError("buildings.crs and buildings.origin exclude each other; keep one.")
    if settings.crs:
        frame, vertices = _in_true_metres(vertices, settings, layout.source.name)
    else:
        vertices *= unit_m
    if settings.origin:
        frame = Frame.at(*settings.origin)
    mesh = trimesh.Trimesh(vertices, mesh.faces, process=False)
    across_m, along_m, up_m = mesh.extents
    if settings.up is None and min(across_m, up_m) > 1.5 * along_m and up_m > _TALL_FOR_A_SCENE_M:
        layout.notes.warn(
            f"The mesh is {up_m:,.0f} m high but only {along_m:,.0f} m deep. If it lies on its "
            'side, set buildings.up to "y", or for glTF to "z".'
        )
    placed = dataclasses.replace(layout, frame=frame, area=_around(mesh), built=BareMesh(mesh))
    return mesh, placed


def _in_true_metres(vertices: Floats, settings: Buildings, name: str) -> tuple[Frame, Floats]:
    """A mesh in a CRS that is true to scale keeps its own coordinates."""
    crs = parse_crs(settings.crs, "buildings.crs")
    degrees = vertices_in_degrees(vertices, crs, settings.height_unit, name)
    if _is_true_to_scale(crs.to_2d(), np.median(vertices, axis=0)):
        return Frame(crs.to_2d()), np.column_stack([vertices[:, :2], degrees[:, 2]])
    frame = frame_of(bbox_around(degrees))
    return frame, np.column_stack([frame.to_metres(degrees), degrees[:, 2]])


def _around(mesh: trimesh.Trimesh) -> shapely.Polygon:
    low, high = mesh.bounds[:, :2]
    return shapely.box(*low - STREET_WIDTH_M, *high + STREET_WIDTH_M)


def _material_name(mesh: trimesh.Trimesh) -> str:
    return str(getattr(getattr(mesh.visual, "material", None), "name", None) or "").lower()


def _is_true_to_scale(crs: pyproj.CRS, centre: Any) -> bool:
    if not crs.is_projected or crs.axis_info[0].unit_conversion_factor != 1:
        return False
    projection = pyproj.Proj(crs)
    factors = projection.get_factors(*projection(centre[0], centre[1], inverse=True))
    scales = np.array([factors.parallel_scale, factors.meridional_scale])
    # Web Mercator's are stated for a sphere, and are never quite true on the real Earth.
    return bool(np.abs(scales - 1).max() <= _WORST_SCALE_ERROR) and "Pseudo" not in crs.name


def _metric_crs(name: Any, centre: Any) -> pyproj.CRS:
    crs = parse_crs(name, "The mesh's CRS").to_2d()
    if _is_true_to_scale(crs, centre):
        return crs
    raise InputError(
        f"{crs.name} is not in true metres where the mesh lies. Project the mesh to a local CRS, "
        "such as its UTM zone."
    )
