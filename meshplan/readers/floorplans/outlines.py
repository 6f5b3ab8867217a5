"""Rooms, obstacles and clients that are drawn as such, each on its own kind of layer."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from meshplan.core.shapes import merged, polygons_of
from meshplan.readers.floorplans.drawn import Drawn
from meshplan.readers.floorplans.layers import Layers
from meshplan.readers.floorplans.linework import opened, snapped, span_of
from meshplan.readers.floorplans.strokes import SNAP, Stroke

_WALL_M = 0.6


def outlined(strokes: list[Stroke], kind: str, layers: Layers, level: float) -> Iterator[Drawn]:
    """Closed shapes, the faces that loose lines enclose, and the lines that are left.

    `level` is the height of the floor.
    """

    def drawn(like: Stroke, shape: shapely.Geometry) -> Drawn:
        layer, place = layers[like.layer], replace(like, shape=shape).place
        return Drawn(place, kind, shape, None, layer.height, layer.realisation, top_of(like, level))

    loose: dict[tuple[str, float], list[Stroke]] = defaultdict(list)
    faces: dict[tuple[str, float], list[Stroke]] = defaultdict(list)
    for each in strokes:
        if each.form == "face":
            faces[each.layer, top_of(each, level)].append(each)
        elif each.form != "line":
            yield drawn(each, each.shape)
        elif is_ring(each):
            yield drawn(each, shapely.Polygon(each.shape.coords))
        elif each.width and kind == "obstacle":
            yield drawn(each, each.shape.buffer(each.width / 2, cap_style="flat"))
        else:
            loose[each.layer, top_of(each, level)].append(each)
    for members in faces.values():
        area = merged([each.shape for each in members])
        yield from (drawn(members[0], part) for part in polygons_of(area)[0])
    for members in loose.values():
        lines = [each.shape for each in members]
        whole = shapely.union_all(snapped(lines, span_of(lines) * SNAP))
        enclosed, *rest = shapely.polygonize_full(shapely.get_parts(whole))
        strays = shapely.get_parts(shapely.line_merge(shapely.union_all(rest)))
        parts = (*shapely.get_parts(enclosed), *strays)
        yield from (drawn(members[0], part) for part in parts if part.length)


def is_ring(stroke: Stroke) -> bool:
    return bool(stroke.form == "line" and stroke.shape.is_closed and len(stroke.shape.coords) > 3)


def top_of(stroke: Stroke, level: float) -> float:
    """Above the floor, or 0 for what has no height. Many flat plans are drawn at odd elevations."""
    if stroke.top == stroke.base and stroke.form not in ("face", "point"):
        return 0.0
    if stroke.form == "point" and not stroke.top:
        return 0.0
    return stroke.top - level if stroke.top > level else stroke.top - stroke.base


def rooms_and_holes(faces: list[Drawn], metres: float) -> tuple[list[Drawn], list[Drawn]]:
    """A shape within a room is a hole in it, unless such shapes leave nothing of it but walls."""
    shapes = np.array([merged(each.shape) for each in faces], object)
    outer, inner = shapely.STRtree(shapes).query(shapes, "contains")
    nested = shapely.area(shapes[outer]) > shapely.area(shapes[inner]) * (1 + 1e-9)
    outer, inner = outer[nested], inner[nested]
    gross = []
    for number in np.unique(outer):
        rest = shapes[number].difference(merged(shapes[inner[outer == number]]))
        if opened(rest, _WALL_M / metres).area < 0.2 * shapes[number].area:
            gross.append(number)
    holes = set(inner[~np.isin(outer, gross)])
    rooms = [each for number, each in enumerate(faces) if number not in {*holes, *gross}]
    return rooms, [replace(faces[number], kind="obstacle") for number in sorted(holes)]
