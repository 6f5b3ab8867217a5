"""A scene from map features."""

from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.quantities import length_m
from meshplan.readers.source import OSM_CREDIT, Bbox, MapData
from meshplan.scene import area as areas
from meshplan.scene import heights, modelled
from meshplan.scene.assembly import assemble
from meshplan.scene.estimates import height_facts
from meshplan.scene.frame import Frame
from meshplan.scene.ground import read_ground
from meshplan.scene.layout import Layout
from meshplan.scene.model import Scene
from meshplan.scene.solids import is_building, make_solids
from meshplan.scene.surface import Surface
from meshplan.scene.trees import make_crowns
from meshplan.scene.water import open_water
from meshplan.settings.scene import SceneSettings

_NOT_STREETS = ("footway", "path", "steps", "cycleway", "corridor", "platform", "proposed", "")
_LAMP_HEIGHTS_M = (2.0, 50.0)
_ENOUGH_FOR_A_HULL, _FULL_BOX = 100, 0.85
_LEAST_EXTRACT_M = 100.0


@dataclass(frozen=True)
class Place:
    """The area to serve, in its own frame. `chosen_by` goes to summary.json."""

    frame: Frame
    area: shapely.Geometry
    chosen_by: str

    @classmethod
    def of_bbox(cls, bbox: Bbox, chosen_by: str) -> Self:
        frame = areas.frame_of(bbox)
        return cls(frame, areas.outline_of(bbox, frame), chosen_by)


def place_of_map(data: MapData, notes: Notes) -> Place:
    """The file's own bounds, or else the box or the hull around the bulk of its buildings."""
    shapes = _building_shapes(data)
    bounds = _stated_bounds(data)
    if bounds and areas.overlaps(shapely.bounds(shapes), bounds).any():
        return Place.of_bbox(bounds, "file bounds")
    kept = areas.bulk(shapely.bounds(shapes)[:, :2])
    notes.count("stray_buildings", int(np.sum(~kept)))
    around = areas.bbox_around(shapely.get_coordinates(shapes[kept]))
    areas.check_size(*areas.size_km(around), data.source.name)
    frame = areas.frame_of(around)
    outline = areas.outline_of(around, frame)
    if kept.sum() >= _ENOUGH_FOR_A_HULL:
        outline = _mapped_part(
            outline, frame.project(shapes[kept]), data.source.credit == OSM_CREDIT
        )
    widened = outline.buffer(areas.STREET_WIDTH_M, join_style="mitre", mitre_limit=2)
    return Place(frame, widened, "buildings")


def _mapped_part(box: shapely.Polygon, shapes: Any, from_osm: bool) -> shapely.Geometry:
    """Ground that is only missing from an extract would pass for a park, and draw gNBs to it."""
    hull = shapely.linestrings(shapely.get_coordinates(shapes)).convex_hull
    mapped = hull if hull.area < _FULL_BOX * box.area else box
    # OSM extracts hold the whole of each building that meets their box, and none of its neighbours.
    bounds = shapely.bounds(shapes)
    low, high = bounds[:, 2:].min(axis=0), bounds[:, :2].max(axis=0)
    if from_osm and (high - low > _LEAST_EXTRACT_M).all():
        return mapped.intersection(shapely.box(*low, *high))
    return mapped


def _stated_bounds(data: MapData) -> Bbox | None:
    """Some tools write the whole world, or the region that an extract came from."""
    return data.bounds if data.bounds and areas.fits(*areas.size_km(data.bounds)) else None


def _building_shapes(data: MapData) -> Any:
    buildings = data.features[is_building(data.features)]
    standing = ~heights.is_underground(buildings)
    shapes = (buildings[standing] if standing.any() else buildings).geometry.to_numpy()
    shapes = shapes[(shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)]
    if not len(shapes):
        raise InputError(
            f"{data.source.name}: has no building outlines. It needs polygons, tagged `building` "
            "if it is OSM data; if it should have them, it may be cut short."
        )
    return shapes


def build_city(
    data: MapData, place: Place, margin_m: float, settings: SceneSettings, notes: Notes
) -> Scene:
    if data.extent is None:
        _building_shapes(data)
    features = _nearby(data.features, place, margin_m)
    if not is_building(features).any():
        _no_buildings_inside(data, place, 0, notes)
    box = _scene_box(features, place, margin_m)
    bounds = np.array(box.bounds)
    ground, model = None, None
    if data.model is not None:
        model = modelled.in_frame(data.model, place.frame, bounds, features["id"])
    if settings.terrain:
        ground = read_ground(
            settings.terrain, settings.raster_unit, place.frame, place.area, bounds, notes
        )
    elif model is not None:
        ground = modelled.ground_of(model, bounds, notes)

    measure = None
    if path := settings.buildings.surface:
        terrain = ground.terrain if ground else None
        measure = Surface(path, settings.raster_unit, place.frame, terrain, notes).heights_m
    solids = make_solids(features, settings.buildings, notes, measure)
    if not solids.intersects(place.area).any():
        _no_buildings_inside(data, place, len(solids), notes)
    if model and ground and settings.terrain:
        model = modelled.on_terrain(model, solids, ground.terrain, notes)
    crowns = make_crowns(features, place.frame, place.area, box, settings, notes)
    whole = assemble(solids, ground, crowns, model, notes)

    facts = height_facts(solids, settings.buildings, notes)
    facts["area_from"] = place.chosen_by
    if ground is not None:
        facts["terrain"] = ground.facts
    _warn_of_unmapped(data, place, notes)
    left_out = is_building(features).sum() < is_building(data.features).sum()
    left_out |= data.extent is not None

    shapes = features.geometry.to_numpy()
    street = ~features["highway"].isin(_NOT_STREETS) & features["tunnel"].isin(["", "no"])
    streets = shapely.get_parts(shapes[street & (shapely.get_dimensions(shapes) == 1)])
    layout = Layout(
        frame=place.frame,
        area=place.area,
        built=whole.built,
        materials=whole.materials,
        source=data.source,
        facts=facts,
        notes=notes,
        settings=settings,
        water=open_water(features, place.area, notes),
        streets=shapely.MultiLineString(list(streets)),
        lamps=_lamps(features),
        margin_m=margin_m if left_out else None,
    )
    return Scene(whole.mesh, layout)


def _scene_box(features: gpd.GeoDataFrame, place: Place, margin_m: float) -> shapely.Polygon:
    """Around the area, its margin, and the whole of every building that reaches into that."""
    reach = place.area.envelope.buffer(margin_m, join_style="mitre")
    return shapely.box(*shapely.total_bounds([reach, *features.geometry[is_building(features)]]))


def _nearby(features: gpd.GeoDataFrame, place: Place, margin_m: float) -> gpd.GeoDataFrame:
    """What lies within the margin, in metres. Features with no shape stay, to be counted."""
    bounds = shapely.bounds(features.geometry.to_numpy())
    box = areas.surroundings(place.area, place.frame, margin_m)
    features = features[areas.overlaps(bounds, box) | np.isnan(bounds[:, 0])]
    shapes = place.frame.project(features.geometry.to_numpy())
    shapely.prepare(place.area)
    shapeless = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    near = shapely.dwithin(place.area, shapes, margin_m) | shapeless
    return gpd.GeoDataFrame(
        features[near].drop(columns="geometry"), geometry=shapes[near], crs=place.frame.crs
    )


def _no_buildings_inside(data: MapData, place: Place, nearby: int, notes: Notes) -> None:
    if nearby:
        notes.warn("No building stands inside the area, only near it.")
        return
    if data.extent is None:
        shapes = _building_shapes(data)
        shapes = shapes[areas.bulk(shapely.bounds(shapes)[:, :2])]
    west, south, east, north = data.extent or areas.bbox_around(shapely.get_coordinates(shapes))
    asked = np.array([areas.surroundings(place.area, place.frame, 0)])
    if areas.overlaps(asked[:, [1, 0, 3, 2]], (west, south, east, north))[0]:
        mend = "Longitude and latitude look swapped: the order is west,south,east,north."
    elif notes.skipped:
        mend = " ".join(notes.sentences())
    else:
        mend = "Give an area there."
    raise InputError(
        f"The area is empty: {data.source.name} has no buildings in or near it. Its buildings lie "
        f"within {west:.4f},{south:.4f},{east:.4f},{north:.4f}. {mend}"
    )


def _warn_of_unmapped(data: MapData, place: Place, notes: Notes) -> None:
    """Where the area runs past the map, missing buildings would pass for open ground."""
    if place.chosen_by not in ("bbox", "area"):
        return
    if bounds := _stated_bounds(data):
        mapped = areas.outline_of(bounds, place.frame)
    else:
        around = data.extent or areas.bbox_around(shapely.get_coordinates(_building_shapes(data)))
        if not areas.fits(*areas.size_km(around)):
            return
        mapped = areas.outline_of(around, place.frame).buffer(100)
    share = place.area.difference(mapped).area / place.area.area
    if share > 0.05:
        notes.warn(f"{share:.0%} of the area lies beyond the map, and counts as open ground.")


def _lamps(features: gpd.GeoDataFrame) -> pd.DataFrame:
    lamps = features[(features["highway"] == "street_lamp") & (features.geom_type == "Point")]
    height_m = lamps["height"].map(length_m).astype(float)
    return pd.DataFrame(
        {
            "id": lamps["id"],
            "x": lamps.geometry.x,
            "y": lamps.geometry.y,
            "height_m": height_m.where(height_m.between(*_LAMP_HEIGHTS_M)),
        }
    )
