"""Terrain and trees for somebody's mesh, whose buildings are first told apart."""

import dataclasses

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.core.errors import InputError
from meshplan.core.shapes import polygons_of
from meshplan.readers.source import Model, feature_table
from meshplan.scene import modelled
from meshplan.scene.assembly import assemble
from meshplan.scene.bare_mesh import BareMesh
from meshplan.scene.ground import read_ground
from meshplan.scene.heights import FROM_TAG
from meshplan.scene.model import Scene, layout_of
from meshplan.scene.trees import make_crowns

_SEAM_M = 0.01


def with_landscape(scene: Scene) -> Scene:
    """The same scene if its settings ask for neither terrain nor trees."""
    layout = layout_of(scene)
    settings, notes = layout.settings, layout.notes
    if settings.trees.mapped or settings.buildings.surface:
        notes.warn("A mesh has no mapped trees and no missing heights; those settings do nothing.")
    if not (settings.terrain or settings.trees.canopy):
        return scene
    if layout.frame.crs is None:
        raise InputError(
            "The mesh has no place on Earth, so no raster can be laid under it. Set "
            "buildings.origin to its longitude and latitude, or buildings.crs."
        )
    if isinstance(layout.built, BareMesh) and layout.built.has_own_ground:
        raise InputError(
            f"{layout.source.name}: has a ground of its own, so --terrain and trees.canopy cannot "
            "be added to it. Leave them out, or give a mesh of the buildings alone."
        )
    solids, model = _buildings(scene)
    bounds = shapely.total_bounds([layout.area, *solids.geometry])
    if settings.terrain:
        footprints = solids.geometry.to_numpy()
        ground = read_ground(settings, layout.frame, layout.area, bounds, footprints, notes)
        model = modelled.on_terrain(model, solids, ground.terrain, notes)
    else:
        ground = modelled.ground_of(model, bounds, notes)
    no_features = feature_table(gpd.GeoDataFrame(geometry=[]))
    crowns = make_crowns(
        no_features, layout.frame, layout.area, shapely.box(*bounds), settings, notes
    )
    whole = assemble(solids, ground, crowns, model, notes)
    whole.materials[: len(layout.materials)] = layout.materials
    facts = layout.facts.copy()
    facts.update({"buildings": len(solids), "terrain": ground.facts})
    facts.setdefault("area_from", "buildings")
    return Scene(
        whole.mesh,
        dataclasses.replace(layout, built=whole.built, materials=whole.materials, facts=facts),
    )


def _buildings(scene: Scene) -> tuple[gpd.GeoDataFrame, Model]:
    """Whatever hangs together when seen from above is one building."""
    triangles = np.array(scene.mesh.triangles)
    tiles = shapely.polygons(triangles[..., :2])
    cover = shapely.union_all(tiles[shapely.area(tiles) > _SEAM_M**2], grid_size=_SEAM_M / 100)
    outlines, _ = polygons_of(cover)
    if not len(outlines):
        raise InputError("The mesh has no roofs, so its buildings cannot be stood on a terrain.")
    centres = shapely.points(triangles[..., :2].mean(axis=1))
    owner = shapely.STRtree(outlines).query_nearest(centres, all_matches=False)[1]
    ids = (np.arange(len(outlines)) + 1).astype(str).astype(object)
    top_m = pd.Series(triangles[..., 2].max(axis=1)).groupby(owner).max()
    foot_m = pd.Series(triangles[..., 2].min(axis=1)).groupby(owner).min()
    plain = {"name": "", "kind": "yes", "material": "", "open": False, "height_from": FROM_TAG}
    solids = gpd.GeoDataFrame(
        {"building": np.arange(len(ids)), "id": ids, "base_m": 0.0, **plain},
        geometry=outlines,
        crs=scene.crs,
    ).assign(top_m=top_m - foot_m)
    return solids.dropna(subset="top_m").reset_index(drop=True), Model(triangles, ids[owner])
