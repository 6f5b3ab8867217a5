"""A first look at a drawing: what its strokes stand for, its unit, and the storey to read."""

import math
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np
import shapely

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.core.shapes import merged
from meshplan.readers.floorplans import sheets, units
from meshplan.readers.floorplans.dxf import Sheet
from meshplan.readers.floorplans.heights import split_by_height, without_shading
from meshplan.readers.floorplans.layers import Layers
from meshplan.readers.floorplans.linework import faces_of, lines_of, scaled, segments_of, span_of
from meshplan.readers.floorplans.outlines import is_ring, outlined
from meshplan.readers.floorplans.roles import (
    Roles,
    layers_of,
    main_span,
    missing_from,
    sorted_by_role,
)
from meshplan.readers.floorplans.strokes import Stroke, shapes_of
from meshplan.readers.floorplans.swings import Swings, find_swings, parts_of_doors
from meshplan.readers.floorplans.walls import SKETCH, Context, by_layer, thicknesses_of
from meshplan.settings.indoor import Indoor

_DOORWAY_M = 1.3
_LEAVES_M = (0.35, 1.6)  # One leaf of a pair is narrower than any door, and a gate is wider.
_FEW_SEGMENTS = 30


@dataclass(frozen=True)
class Survey:
    """Attributes:
    level: the height of the floor, in the drawing's units.
    detailed: it is an architect's drawing, in which much is neither wall nor obstacle.
    stacked: `indoor.drawing` has been used to pick a storey.
    """

    roles: Roles
    layers: Layers
    level: float
    context: Context
    detailed: bool
    stacked: bool

    def by_height(
        self, walls: list[Stroke], outer: list[Stroke] | None = None
    ) -> tuple[list[Stroke], list[Stroke], Stroke | None]:
        """See `split_by_height`. The ceiling is that of the rooms, or else of `outer`."""
        outer = self.roles["room"] or outer or []
        return split_by_height(walls, outer, self.layers, self.level, self.context.metres)


def surveyed(path: Path, sheet: Sheet, layers: Layers, settings: Indoor, notes: Notes) -> Survey:
    roles = sorted_by_role(sheet.strokes, layers)
    if not (roles["room"] or roles["wall"] or roles[""]):
        roles[""] = [*roles.pop("other", []), *roles.pop("partition", [])]
    hosts = [it for role in ("wall", "partition", "door", "window", "") for it in roles[role]]
    swings = find_swings(shapes_of([each for each in hosts if each.form == "line"]))
    if _set_frame_aside(roles, swings):
        notes.warn(f"{path.name}: the rectangle round the drawing is taken as its sheet's frame.")

    sizes = _sizes(roles, swings, layers)
    if sizes is None:
        raise no_floor(path, sheet)
    claimed = units.HEADER_UNITS.get(sheet.insunits)
    unit = units.unit_of(sizes, claimed, settings.units, str(path), notes)
    if not settings.units:
        units.warn_if_unchecked(sizes, claimed, unit, notes)
    metres = units.metres_in(unit)

    levels = sheets.storeys(roles["wall"] or roles["room"] or roles[""], metres)
    stacked = len(levels) > 1
    number = sheets.chosen_storey(levels, settings.drawing, metres, str(path)) if stacked else 0
    level = levels[number] if stacked else min((it.base for it in roles["room"]), default=levels[0])
    for role, strokes in roles.items():
        roles[role] = without_shading(sheets.on_storey(strokes, levels, number, metres), level)

    context = _context(roles, swings, sizes, metres, settings)
    has_doors = bool(len(context.swings.arcs) or roles["door"] or roles["window"])
    is_intricate = len(segments_of(shapes_of(roles["wall"] or roles[""]))[0]) > _FEW_SEGMENTS
    unnamed = by_layer(roles[""]) if has_doors and not roles["wall"] else []
    is_double = bool(len(sizes.walls)) or any(len(thicknesses_of(each)) for each in unnamed)
    detailed = is_double and (has_doors or is_intricate)
    detailed |= len(roles[""]) > 3 * SKETCH
    if detailed:  # Walls run from column to column, and partitions have doors.
        roles["wall"] += [*roles.pop("partition", []), *map(_filled, roles.pop("column", []))]
        _set_dashes_aside(roles, layers, path.name, notes)
    return Survey(roles, layers, level, context, detailed, stacked)


def _set_frame_aside(roles: Roles, swings: Swings) -> bool:
    """Whether there is one. It lands on whichever layer was current, which may be the walls'."""
    found = False
    for role in ("", "wall") if len(swings.arcs) else ("",):
        if strokes := roles[role]:
            # Walls close round the building only with its doors and windows.
            shapes = shapes_of(strokes + (roles["door"] + roles["window"] if role else []))
            framing = sheets.in_frame(shapes, swings, named=bool(role))[: len(strokes)]
            roles["ignore"] += compress(strokes, framing)
            roles[role] = list(compress(strokes, ~framing))
            found |= bool(framing.any())
    return found


def _set_dashes_aside(roles: Roles, layers: Layers, name: str, notes: Notes) -> None:
    """Among solid lines, dashes are axes, or what is overhead or is to be pulled down."""
    walls = roles["wall"]
    dashed = np.array(
        [it.dashed and it.form == "line" and not layers[it.layer].told for it in walls], bool
    )
    lengths = shapely.length(shapes_of(walls))
    if 0 < lengths[dashed].sum() < 0.4 * lengths.sum():
        dashes, roles["wall"] = list(compress(walls, dashed)), list(compress(walls, ~dashed))
        roles["ignore"] += dashes
        notes.warn(
            f"{name}: the dashed lines on {layers_of(dashes)} are not taken as walls. If they "
            'are, name the layer "wall" in indoor.layers.'
        )


def _filled(stroke: Stroke) -> Stroke:
    area = merged(shapely.Polygon(stroke.shape.coords)) if is_ring(stroke) else None
    return replace(stroke, form="fill", shape=area) if area else stroke


def no_floor(path: Path, sheet: Sheet, tried: list[Stroke] | None = None) -> InputError:
    cause = f": the lines on {layers_of(tried)} enclose too little" if tried else ""
    others = f" It has {layers_of(sheet.strokes, 40)}." if sheet.strokes else ""
    return InputError(
        f"{path}: has no closed outline{cause}. Name the walls' layers in a --config file, as in "
        'indoor.layers = {"A-1" = "wall"}, or outline the floor on a layer named room.'
        f"{others} {missing_from(sheet)}".rstrip()
    )


def _sizes(roles: Roles, swings: Swings, layers: Layers) -> units.Sizes | None:
    """Also settles whether the room layers hold outlines; if not, their strokes change role."""
    walls = roles["wall"]
    if len(segments_of(shapes_of(walls))[0]) < 3 and not roles["room"]:
        walls = walls + roles[""]
    thicknesses = thicknesses_of(walls)
    if not roles["wall"] and not len(thicknesses) and len(walls) > SKETCH:
        thicknesses = next(filter(len, map(thicknesses_of, by_layer(walls))), thicknesses)

    faces = [it.shape for it in outlined(roles["room"], "room", layers, 0) if it.shape.area]
    faces += [it.shape for it in roles["room"] if it.shape.is_closed]  # A figure of eight has none.
    widths = np.r_[2 * swings.radii, 12 * thicknesses]
    largest = max((math.sqrt(face.envelope.area) for face in faces), default=0)
    if not largest:
        roles["wall"] = roles["wall"] + roles["room"]
        walls, roles["room"] = walls + roles["room"] if walls else roles["room"] + roles[""], []
    elif len(widths) and walls and largest < min(np.median(widths), main_span(walls) / 5):
        roles["ignore"], roles["room"] = roles["ignore"] + roles["room"], []  # Boxes round names.
    if not (roles["room"] or walls):
        return None
    span = span_of(faces) if roles["room"] else main_span(walls)
    return units.Sizes(span, swings.radii, thicknesses, bool(len(thicknesses)) and _is_hall(walls))


def _is_hall(walls: list[Stroke]) -> bool:
    """Whether the outermost lines bound a large space, and not the inside of a wall."""
    lines = shapely.union_all(lines_of(shapes_of(walls))[0])
    faces = faces_of(shapely.get_parts(lines))
    hull = lines.convex_hull
    outermost = faces[shapely.dwithin(faces, hull.boundary, 1e-6 * hull.length)]
    return bool((shapely.area(outermost) > 0.4 * hull.area).any())


def _context(
    roles: Roles, swings: Swings, sizes: units.Sizes, metres: float, settings: Indoor
) -> Context:
    swings = Swings(swings.hinges * metres, swings.tips * metres, scaled(swings.arcs, metres))
    swings = swings.where((swings.radii > _LEAVES_M[0]) & (swings.radii < _LEAVES_M[1]))
    doors, windows = (
        lines_of(scaled(shapes_of(roles[it]), metres))[0] for it in ("door", "window")
    )
    return Context(
        metres,
        _DOORWAY_M if settings.doorway_m is None else settings.doorway_m,
        (sizes.span * metres) ** 2 / 8,
        swings,
        windows[~parts_of_doors(windows, swings)],
        doors[~parts_of_doors(doors, swings)],
    )
