"""Where a plan is made: the area that the user gives, or else the one that the map covers."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.core.shapes import Shapes, merged
from meshplan.readers.source import OSM_CREDIT, Bbox, MapData
from meshplan.scene import area as areas
from meshplan.scene import heights
from meshplan.scene.frame import Frame
from meshplan.scene.layout import SceneFacts
from meshplan.scene.solids import is_building

_ENOUGH_FOR_A_HULL, _FULL_BOX = 100, 0.85
_LEAST_EXTRACT_M = 100.0


@dataclass(frozen=True)
class Place:
    """The area to serve, in its own frame. `name` is what `--place` resolved to."""

    frame: Frame
    area: shapely.Geometry
    chosen_by: str
    name: str | None = None

    @classmethod
    def of_bbox(cls, bbox: Bbox, chosen_by: str) -> Self:
        frame = areas.frame_of(bbox)
        return cls(frame, areas.outline_of(bbox, frame), chosen_by)

    @classmethod
    def of_shapes(cls, shapes: Shapes, chosen_by: str, what: str, name: str | None = None) -> Self:
        """From polygons in degrees; `what` they are is for a refusal."""
        around = areas.bbox_around(shapely.get_coordinates(shapes))
        areas.check_size(*areas.size_km(around), what)
        frame = areas.frame_of(around)
        return cls(frame, merged(frame.project(shapes)), chosen_by, name)

    def facts(self, facts: SceneFacts) -> SceneFacts:
        """With what summary.json says of the area."""
        told = facts.copy()
        told["area_from"] = self.chosen_by
        if self.name:
            told["place"] = self.name
        return told


def place_of_map(data: MapData, notes: Notes) -> Place:
    """The file's own bounds, or else the box or the hull around the bulk of its buildings."""
    shapes = building_shapes(data)
    boxes = _stated_bounds(data)
    if any(areas.overlaps(shapely.bounds(shapes), box).any() for box in boxes):
        frame = areas.frame_of(boxes[0] if len(boxes) == 1 else _box_of(boxes))
        return Place(frame, _covered(boxes, frame), "file bounds")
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


def _stated_bounds(data: MapData) -> tuple[Bbox, ...]:
    """Some tools write the whole world, or the region that an extract came from."""
    sizes = (areas.size_km(box) for box in data.bounds)
    boxes = tuple(box for box, size in zip(data.bounds, sizes, strict=True) if areas.fits(*size))
    return boxes if boxes and areas.fits(*areas.size_km(_box_of(boxes))) else ()


def _box_of(boxes: tuple[Bbox, ...]) -> Bbox:
    return areas.bbox_around(np.reshape(boxes, (-1, 2)))


def _covered(boxes: tuple[Bbox, ...], frame: Frame) -> shapely.Geometry:
    if len(boxes) == 1:
        return areas.outline_of(boxes[0], frame)
    # Joined in degrees, where boxes that touch share their edge exactly.
    return frame.project(shapely.union_all(shapely.box(*np.transpose(boxes))).segmentize(0.002))


def building_shapes(data: MapData) -> Any:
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


def warn_of_unmapped(data: MapData, place: Place, notes: Notes) -> None:
    """Where the area runs past the map, missing buildings would pass for open ground."""
    if place.chosen_by not in ("bbox", "area", "place"):
        return
    if boxes := _stated_bounds(data):
        mapped = _covered(boxes, place.frame)
    else:
        around = data.extent or areas.bbox_around(shapely.get_coordinates(building_shapes(data)))
        if not areas.fits(*areas.size_km(around)):
            return
        mapped = areas.outline_of(around, place.frame).buffer(100)
    share = place.area.difference(mapped).area / place.area.area
    if share > 0.05:
        notes.warn(f"{share:.0%} of the area lies beyond the map, and counts as open ground.")
