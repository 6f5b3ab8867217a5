"""A surface raster as the scene: one sheet over the ground, the roofs and the trees."""

import dataclasses
from pathlib import Path

import numpy as np
import trimesh

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.rasters import open_elevations, raster_bbox
from meshplan.scene import area as areas
from meshplan.scene.ground import elevations_on, nodes_in
from meshplan.scene.place import Place
from meshplan.scene.terrain import Terrain, filled, triangulate
from meshplan.settings.scene import SceneSettings

_COARSEST_M = 3.0  # On a coarser lattice, walls lean too far to be told from slopes.
_COARSEST_PIXEL_M = 5.0


def drape(
    path: Path, place: Place | None, margin_m: float, settings: SceneSettings, notes: Notes
) -> tuple[trimesh.Trimesh, Place]:
    """The sheet, and the area to serve: the given one, or else all of the raster."""
    around = raster_bbox(path)
    chosen = place or Place.of_bbox(around, "file bounds")
    with open_elevations(path, chosen.frame.crs, settings.raster_unit, notes) as source:
        if (pixel_m := source.raster.pixel_m(np.zeros(2))) > _COARSEST_PIXEL_M:
            raise InputError(
                f"{path}: its pixels of {pixel_m:.0f} m cannot show buildings. Give a map of "
                "buildings or a --bbox to download, and this raster as --terrain."
            )
        reach = chosen.area.buffer(margin_m).envelope
        if areas.fits(*areas.size_km(around)):
            reach = reach.intersection(areas.outline_of(around, chosen.frame))
        if not reach.intersects(chosen.area):
            raise InputError(
                f"The area lies outside {path.name}, which spans "
                f"{','.join(f'{edge:.4f}' for edge in around)}. Give an area there."
            )
        lattice = Terrain.blank(np.array(reach.bounds), pixel_m / 2)
        if lattice.step_m > _COARSEST_M:
            raise InputError(
                f"{path}: {reach.area / 1e6:,.0f} km² of it are too much to read with walls that "
                "are upright. Give a smaller --bbox."
            )
        served = nodes_in(chosen.area, lattice)
        level_m, on_raster = elevations_on(lattice, served, source, pixel_m, notes, smooth=False)
    known = np.isfinite(level_m)
    if not known[served].any():
        raise InputError(f"{path}: has no elevation anywhere in the area. Give another area.")
    if (voids := on_raster & ~known).any():
        share = voids.sum() / on_raster.sum()
        notes.warn(f"{share:.1%} of {path.name} is void, and was filled from the rims.")
    sheet = dataclasses.replace(lattice, elevation_m=filled(level_m, voids))
    mesh = triangulate(sheet)[1]
    steps = (mesh.triangles_center[:, :2] - (lattice.west, lattice.south)) / lattice.step_m
    columns, rows = np.round(steps).astype(np.int64).T
    mesh.update_faces(on_raster[rows, columns])
    mesh.remove_unreferenced_vertices()
    notes.warn(
        f"{path.name} was read as a surface model: whatever rises steeply from the ground, trees "
        "included, blocks and may carry a mast, and its stepped walls reflect poorly. With a map "
        "of footprints, give that as the scene and this as buildings.surface."
    )
    return mesh, chosen
