"""Buildings, terrain and trees, put together as one mesh."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import trimesh
from numpy.typing import NDArray

from meshplan.core.notes import Notes
from meshplan.readers.source import Model
from meshplan.scene import modelled
from meshplan.scene.bare_mesh import BareMesh
from meshplan.scene.extrusion import check_triangle_count, extrude
from meshplan.scene.ground import Ground, seat
from meshplan.scene.prisms import Prisms
from meshplan.scene.terrain import TERRAIN, Terrain
from meshplan.scene.trees import FOLIAGE, crown_mesh


@dataclass(frozen=True)
class Assembly:
    mesh: trimesh.Trimesh
    materials: NDArray[Any]
    built: Prisms


def assemble(
    solids: gpd.GeoDataFrame,
    ground: Ground | None,
    crowns: gpd.GeoDataFrame | None,
    model: Model | None,
    notes: Notes,
) -> Assembly:
    """The prisms' faces come first, then a model's, the terrain's and the trees'."""
    terrain = ground.terrain if ground else None
    ground_m, bottom_m = np.zeros(len(solids)), solids["base_m"].to_numpy()
    foot_m = np.full(len(solids), np.nan)
    if model is not None:
        foot_m = modelled.feet_m(model).reindex(solids["id"]).to_numpy()
    plain = np.isnan(foot_m)
    if terrain is not None:
        ground_m, bottom_m = foot_m.copy(), foot_m.copy()
        if plain.any():
            ground_m[plain], bottom_m[plain] = seat(solids[plain], terrain, notes)
    solids = solids.assign(ground_m=ground_m)
    if model is not None:
        solids = solids.assign(extruded=plain)

    pieces: list[tuple[trimesh.Trimesh, Any]] = []
    if plain.any():
        placed = solids.assign(base_m=bottom_m, top_m=ground_m + solids["top_m"])[plain]
        prisms, solid = extrude(placed)
        pieces.append((prisms, placed["material"].to_numpy(object)[solid]))
    if model is not None and terrain is not None:
        pieces.append((modelled.standing(model, terrain), ""))
    if ground is not None:
        pieces.append((ground.mesh, TERRAIN))
    if crowns is not None:
        pieces.append((crown_mesh(crowns, terrain), FOLIAGE))
    check_triangle_count(sum(len(piece.faces) for piece, _ in pieces))
    vertices, faces = trimesh.util.append_faces(
        [piece.vertices for piece, _ in pieces], [piece.faces for piece, _ in pieces]
    )
    mesh = trimesh.Trimesh(vertices, faces, process=False)
    materials = np.concatenate([np.full(len(piece.faces), name, object) for piece, name in pieces])
    built = built_of(solids, terrain, crowns, (mesh, materials) if model else None)
    return Assembly(mesh, materials, built)


def built_of(
    solids: gpd.GeoDataFrame,
    terrain: Terrain | None,
    crowns: gpd.GeoDataFrame | None,
    real: tuple[trimesh.Trimesh, NDArray[Any]] | None,
) -> Prisms:
    """`real` is the scene's mesh and materials, if its roofs are not those of the prisms."""
    if real is None:
        return Prisms(solids, terrain, crowns)
    mesh, materials = real
    faces = mesh.faces[~np.isin(materials, [TERRAIN, FOLIAGE])]
    roofs = BareMesh(trimesh.Trimesh(mesh.vertices, faces, process=False))
    return modelled.Modelled(solids, terrain, crowns, roofs=roofs)
