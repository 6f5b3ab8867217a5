"""How high a drawing's strokes reach, and which walls stop short of the ceiling."""

from collections import defaultdict

import shapely

from meshplan.readers import quantities
from meshplan.readers.floorplans.layers import Layers
from meshplan.readers.floorplans.linework import span_of
from meshplan.readers.floorplans.outlines import is_ring, top_of
from meshplan.readers.floorplans.strokes import Stroke, shapes_of
from meshplan.readers.floorplans.walls import SKETCH

_OVERHEAD_M = 2.0


def has_height(stroke: Stroke, layers: Layers, level: float) -> bool:
    return layers[stroke.layer].height is not None or top_of(stroke, level) > 0


def without_shading(strokes: list[Stroke], level: float) -> list[Stroke]:
    """Without the hatches and undersides of what has a height: flat, they would be full height."""
    standing = [each for each in strokes if top_of(each, level) > 0]
    layers = {each.layer for each in standing}
    rings = shapely.STRtree([shapely.Polygon(it.shape.coords) for it in standing if is_ring(it)])

    def is_shading(stroke: Stroke) -> bool:
        if stroke.form == "face":
            return stroke.layer in layers
        around = rings.geometries[rings.query(stroke.shape.point_on_surface(), "intersects")]
        return bool((shapely.area(around) < 1.5 * stroke.shape.area).any())

    flat = (each for each in strokes if each.form in ("face", "fill") and not top_of(each, level))
    shading = {id(each) for each in flat if is_shading(each)}
    return [each for each in strokes if id(each) not in shading]


def split_by_height(
    walls: list[Stroke], rooms: list[Stroke], layers: Layers, level: float, metres: float
) -> tuple[list[Stroke], list[Stroke], Stroke | None]:
    """The walls that reach the ceiling; those that are low or that move; and one of the outer."""

    def height_m(stroke: Stroke) -> float:
        typed = layers[stroke.layer].height
        return round(quantities.length_m(typed) if typed else top_of(stroke, level) * metres, 2)

    alike = defaultdict(list)
    for each in rooms or walls:
        alike[height_m(each)].append(each)
    if not alike:
        return [], [], None
    spans = {height: span_of(shapes_of(members)) for height, members in alike.items()}
    ceiling_m = max(height for height, span in spans.items() if span > 0.9 * max(spans.values()))
    least_m = 0.95 * (ceiling_m or 3.0)
    if len(walls) > SKETCH:  # Its walls stop at beams and slabs, at many heights.
        least_m = min(least_m, _OVERHEAD_M)
    low = {
        id(each) for each in walls if 0 < height_m(each) < least_m or layers[each.layer].realisation
    }
    return (
        [each for each in walls if id(each) not in low],
        [each for each in walls if id(each) in low],
        alike[ceiling_m][0],
    )
