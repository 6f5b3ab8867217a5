"""From a file, a table, a bundled name or a download to a scene."""

import dataclasses
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import trimesh

from meshplan.core import limits
from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.core.progress import report
from meshplan.core.shapes import merged
from meshplan.readers.bundled import bundled_scenes
from meshplan.readers.files import PathLike, existing_file
from meshplan.readers.maps.buildings import read_buildings
from meshplan.readers.maps.footprints import read_footprints
from meshplan.readers.maps.meshes import is_mesh, read_mesh_file
from meshplan.readers.source import Bbox, MapData, Source
from meshplan.readers.vector import Table, in_degrees, name_of, read_vector
from meshplan.scene import area as areas
from meshplan.scene.city import Place, build_city, place_of_map
from meshplan.scene.frame import Frame
from meshplan.scene.landscape import with_landscape
from meshplan.scene.meshes import place_mesh
from meshplan.scene.model import Scene
from meshplan.settings.scene import SceneSettings

DEFAULT_MARGIN_M = 300.0
SceneSource: TypeAlias = PathLike | gpd.GeoDataFrame | trimesh.Trimesh | trimesh.Scene | None


def open_scene(source: SceneSource, settings: SceneSettings, area: Table | None) -> Scene:
    report("Reading the map")
    notes = Notes()
    for raster in filter(
        None, (settings.terrain, settings.buildings.surface, settings.trees.canopy)
    ):
        existing_file(raster)
    if isinstance(source, trimesh.Trimesh | trimesh.Scene):
        return _mesh_scene(source, None, settings, area)
    path = (
        None
        if source is None or isinstance(source, pd.DataFrame | gpd.GeoSeries)
        else _find(source)
    )
    if path and is_mesh(path):
        return _mesh_scene(*read_mesh_file(path, settings.buildings.up), settings, area)

    margin_m = settings.buildings.margin_m
    margin_m = DEFAULT_MARGIN_M if margin_m is None else margin_m
    place = _given_place(settings.bbox, area, notes)
    if path:
        near = areas.surroundings(place.area, place.frame, margin_m) if place else None
        data = read_buildings(path, near, settings.buildings, notes)
    elif source is not None:
        table = read_vector(source, notes)
        data = read_footprints(table, name_of(source, "buildings"), None, settings.buildings, notes)
    elif place is None:
        raise InputError(
            "There is nothing to plan. Give a map file, an area to download (--bbox W,S,E,N), or "
            f"a bundled scene ({some(bundled_scenes())})."
        )
    else:
        data = _download(place, margin_m, settings)
    report("Building the scene")
    return build_city(data, place or place_of_map(data, notes), margin_m, settings, notes)


def _find(source: Any) -> Path:
    try:
        path = Path(source).expanduser()
    except TypeError:
        raise InputError(f"A scene cannot be made from {type(source).__name__}.") from None
    if not path.is_file() and str(source).lower() in bundled_scenes():
        return bundled_scenes()[str(source).lower()]
    if not path.exists() and not path.suffix:
        raise InputError(f"{path}: no such file. The bundled scenes are: {some(bundled_scenes())}.")
    return existing_file(path)


def _download(place: Place, margin_m: float, settings: SceneSettings) -> MapData:
    from meshplan.readers.maps.download import download_map

    size_km2 = place.area.envelope.area / 1e6
    if size_km2 > limits.DOWNLOAD_KM2:
        raise InputError(
            f"The area is too large to download: {size_km2:,.0f} km², where the limit is "
            f"{limits.DOWNLOAD_KM2}. Give a smaller --bbox, or an .osm.pbf extract."
        )
    report("Downloading from OpenStreetMap")
    around = areas.surroundings(place.area, place.frame, margin_m)
    return download_map(around, settings.download, settings.trees.mapped)


def _given_place(bbox: Bbox | None, area: Table | None, notes: Notes) -> Place | None:
    if bbox is not None:
        areas.check_bbox(bbox)
        return Place.of_bbox(bbox, "bbox")
    if area is None:
        return None
    where = name_of(area, "area")
    shapes = in_degrees(_polygons(area, notes), where).geometry.to_numpy()
    around = areas.bbox_around(shapely.get_coordinates(shapes))
    areas.check_size(*areas.size_km(around), where)
    frame = areas.frame_of(around)
    return Place(frame, merged(frame.project(shapes)), "area")


def _polygons(area: Table, notes: Notes) -> gpd.GeoDataFrame:
    table = read_vector(area, notes, about="area")
    if merged(table.geometry.to_numpy()).is_empty:
        raise InputError(f"{name_of(area, 'area')}: the area is empty. Draw it as a polygon.")
    return table[shapely.get_dimensions(table.geometry.to_numpy()) == 2]


def _mesh_scene(
    mesh: Any, source: Source | None, settings: SceneSettings, area: Table | None
) -> Scene:
    mesh, layout = place_mesh(mesh, source, settings.buildings)
    outline = _mesh_area(layout.frame, settings.bbox, area, layout.notes) or layout.area
    if not outline.intersects(layout.area):
        raise InputError(
            f"The area lies outside the mesh, which spans {np.round(layout.area.bounds).tolist()}."
        )
    scene = Scene(mesh, dataclasses.replace(layout, area=outline, settings=settings))
    return with_landscape(scene)


def _mesh_area(frame: Frame, bbox: Bbox | None, area: Table | None, notes: Notes) -> Any:
    if area is not None:
        return merged(frame.place(_polygons(area, notes), name_of(area, "area")))
    if bbox is None:
        return None
    if frame.crs is not None:
        areas.check_bbox(bbox)
        return areas.outline_of(bbox, frame)
    if bbox[0] >= bbox[2] or bbox[1] >= bbox[3]:
        raise InputError("The bounding box is empty or swapped. Give it as xmin,ymin,xmax,ymax.")
    return shapely.box(*bbox)
