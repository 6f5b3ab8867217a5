"""The rooms and walls of one floor, from outlines that are drawn or from walls that enclose it."""

from dataclasses import dataclass, field

import numpy as np
import shapely

from meshplan.core.notes import Notes
from meshplan.core.shapes import Shapes, merged, polygons_of
from meshplan.readers.floorplans.barriers import Barriers, Walls, barriers_of
from meshplan.readers.floorplans.floors import Floor, cores_within, single_lines, tidied
from meshplan.readers.floorplans.linework import array_of, filled, length_near, lines_of
from meshplan.readers.floorplans.strokes import Stroke
from meshplan.readers.floorplans.walls import Context, Enclosure

_DIVIDER_M = 0.01  # Rooms that single lines divide are measured to those lines.
_SPECK_M2, _TOUCH_M = 1e-4, 0.01


@dataclass(frozen=True)
class Shell:
    """In metres.

    Attributes:
        obstacles: full-height areas and lines within the outline.
        strokes: those that it was made from.
        walls, closures: for the picture.
    """

    outline: shapely.Geometry
    obstacles: Shapes = field(default_factory=lambda: array_of([]))
    strokes: list[Stroke] = field(default_factory=list)
    walls: Shapes = field(default_factory=lambda: array_of([]))
    closures: Shapes = field(default_factory=lambda: array_of([]))

    def with_walls(
        self, strokes: list[Stroke], walls: Walls, context: Context, tidy: bool
    ) -> "Shell":
        """With what these strokes' walls put within its outline."""
        if not strokes:
            return self
        barriers = barriers_of(walls, context.doorway_m, self.outline)
        solid = merged(array_of(barriers.bodies, cores_within(self.outline, barriers, walls)))
        if tidy and solid.intersection(self.outline).area > 0.01 * self.outline.area:
            rooms = merged(tidied(polygons_of(self.outline.difference(solid))[0]))
            solid = solid.difference(self.outline).union(self.outline.difference(rooms))
        lines = single_lines(barriers, self.outline.difference(solid))
        near = self.outline.buffer(walls.thickest_m, join_style="mitre")
        return Shell(
            self.outline,
            array_of(self.obstacles, _parts(solid.intersection(self.outline)), lines),
            self.strokes + _on(strokes, barriers, near, context),
            array_of(self.walls, solid.intersection(near)),
            array_of(self.closures, barriers.closures[shapely.intersects(barriers.closures, near)]),
        )


def enclosed_shell(found: Enclosure, floor: Floor, context: Context, detailed: bool) -> Shell:
    rooms = merged(floor.rooms)
    ring = None if detailed else _ring_round(rooms, found.walls.lines)
    if ring is None and found.walls.double:
        rooms = merged(tidied(polygons_of(rooms)[0]))
    outline = ring or merged(filled(polygons_of(rooms)[0]))
    lines = single_lines(found.barriers, rooms)
    if ring is None and len(floor.rooms) > 1:
        thin = shapely.buffer(lines, _DIVIDER_M / 2, cap_style="square", join_style="mitre")
        lines = shapely.simplify(polygons_of(merged(thin))[0], _DIVIDER_M / 10)
    closures = found.barriers.closures
    return Shell(
        outline,
        array_of(_parts(outline.difference(rooms)), lines),
        _on(found.strokes, found.barriers, floor.footprint, context),
        array_of(floor.footprint.difference(rooms)),
        closures[shapely.dwithin(closures, floor.footprint, _TOUCH_M)],
    )


def warn_of_doubts(found: Enclosure, floor: Floor, notes: Notes) -> None:
    for spaces, verdict in (
        (floor.outdoors, "have no wall round them, and are taken as outdoors"),
        (floor.sealed, "are closed, with no doorway, and are taken as solid"),
        (floor.doubtful, "may be a courtyard, the plot or the sheet, but are taken as floor"),
    ):
        if len(spaces):
            x, y = spaces[shapely.area(spaces).argmax()].representative_point().coords[0]
            notes.warn(
                f"{shapely.area(spaces).sum():,.1f} m², as at {x:.1f}, {y:.1f} m, {verdict}. "
                "If that is wrong, outline the rooms on a layer named room."
            )
    if found.leaks:
        astray_m, total_m = found.astray_m
        notes.warn(
            f"{astray_m:,.0f} m of the {total_m:,.0f} m of wall lines enclose no floor. If a room "
            "is missing in floor.png, close its outer wall, or outline it on a layer named room."
        )


def _ring_round(rooms: shapely.Geometry, lines: Shapes) -> shapely.Geometry | None:
    """The smallest closed line that holds all the rooms: a sketch's outline, just as drawn."""
    rings = lines[shapely.is_ring(lines)]
    areas = array_of([shapely.Polygon(ring.coords) for ring in rings])
    areas = areas[shapely.contains(areas, rooms.buffer(-_TOUCH_M))]
    return areas[shapely.area(areas).argmin()] if len(areas) else None


def _parts(area: shapely.Geometry) -> Shapes:
    """Without the threads that rounding leaves along an outline."""
    parts = polygons_of(area)[0]
    return parts[shapely.area(parts) > np.maximum(_SPECK_M2, 2e-4 * shapely.length(parts))]


def _on(
    strokes: list[Stroke], barriers: Barriers, area: shapely.Geometry, context: Context
) -> list[Stroke]:
    """The strokes that became barriers in this area."""
    shapes = context.in_metres(strokes)
    lines = lines_of(
        shapely.get_parts(shapely.intersection(barriers.lines, area.buffer(_TOUCH_M)))
    )[0]
    kept = length_near(shapes, array_of(lines), _TOUCH_M) > 0.3 * shapely.length(shapes)
    kept |= shapely.intersects(barriers.bodies.intersection(area), shapely.point_on_surface(shapes))
    return [each for each, used in zip(strokes, kept, strict=True) if used]
