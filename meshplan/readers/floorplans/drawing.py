"""A CAD drawing as a floor: its rooms, what stands in them, and how that was worked out."""

import re
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np
import shapely

from meshplan.core.errors import InputError, first_line
from meshplan.core.notes import Notes
from meshplan.core.progress import report
from meshplan.core.shapes import Shapes, merged, polygons_of
from meshplan.readers.floorplans import sheets
from meshplan.readers.floorplans.drawn import Drawn, Reading
from meshplan.readers.floorplans.dxf import Sheet, read_sheet
from meshplan.readers.floorplans.heights import has_height
from meshplan.readers.floorplans.layers import Layers
from meshplan.readers.floorplans.linework import array_of, lines_of, scaled
from meshplan.readers.floorplans.outlines import is_ring, outlined, rooms_and_holes, top_of
from meshplan.readers.floorplans.roles import account_for, layers_of
from meshplan.readers.floorplans.shell import Shell, enclosed_shell, warn_of_doubts
from meshplan.readers.floorplans.strokes import Stroke
from meshplan.readers.floorplans.survey import Survey, no_floor, surveyed
from meshplan.readers.floorplans.walls import Enclosure, enclosure_of, guessed_enclosure, walls_of
from meshplan.settings.indoor import Indoor

_APART_M = 2.0  # Outlined rooms that are farther apart are different drawings.
_INSET_M = 0.002


def read_drawing(path: Path, settings: Indoor, notes: Notes) -> tuple[list[Drawn], float, Reading]:
    """Its shapes, the metres in one of its units, and how it was understood."""
    report("Reading the drawing")
    layers = Layers(settings.layers or {})
    sheet = read_sheet(path, layers)
    layers.check_told(str(path))
    account_for(sheet, path.name, notes)
    try:
        survey = surveyed(path, sheet, layers, settings, notes)
        number = None if survey.stacked else settings.drawing
        drawn, reading = _Reader(path, sheet, layers, survey, number, notes).read()
    except shapely.errors.GEOSException as error:
        raise InputError(
            f"{path}: its lines are too tangled to read ({first_line(error)}). Name the walls' "
            "layers in indoor.layers, or outline the floor on a layer named room."
        ) from None
    return drawn, survey.context.metres, reading


@dataclass
class _Reader:
    """Attributes:
    number: of the drawing that the user picked.
    used: the strokes that have become rooms, obstacles or clients.
    drawings: the outline of each on the sheet, in metres.
    """

    path: Path
    sheet: Sheet
    layers: Layers
    survey: Survey
    number: int | None
    notes: Notes
    used: list[Stroke] = field(default_factory=list)
    drawings: Shapes = field(default_factory=list)

    def read(self) -> tuple[list[Drawn], Reading]:
        survey, context = self.survey, self.survey.context
        named, unknown = survey.roles["wall"], survey.roles[""]
        walls, low, outer = survey.by_height(named)
        if survey.roles["room"] and not self._outlines_are_not_rooms(walls):
            drawn, shell = self._outlined_rooms()
            guessed = survey.detailed and not any(each.form == "line" for each in walls)
            found = self._guessed() if guessed else None
            held = (found.strokes, found.walls) if found else walls_of(walls, context, named=True)
            shell = shell.with_walls(*held, context, survey.detailed)
        else:
            found, guessed = self._enclosure(walls)
            outer = survey.by_height(named + unknown)[2] if guessed else outer
            shell = self._enclosed_shell(found)
            drawn = [self._room(shell, outer or found.strokes[0])]
        if guessed:
            low = survey.by_height(named + unknown)[1]
        elif self._trusts_unknown():
            others, more, _ = survey.by_height(unknown, named)
            shell, low = self._with_unknown(shell, others), low + more
        self._warn_of_ignored(shell.strokes + low)

        solids = scaled(shell.obstacles, 1 / context.metres)
        drawn += [Drawn(f"a wall at {_position(each)}", "obstacle", each) for each in solids]
        drawn += self._low_walls(low, shell) + self._things(shell)
        return drawn, self._reading(shell)

    def _outlined(self, strokes: list[Stroke], kind: str) -> list[Drawn]:
        self.used += strokes
        return list(outlined(strokes, kind, self.layers, self.survey.level))

    def _outlined_rooms(self) -> tuple[list[Drawn], Shell]:
        strokes, metres = self.survey.roles["room"], self.survey.context.metres
        # A hatch beside an outline only colours it.
        drawn = self._outlined([it for it in strokes if it.form != "fill"], "room")
        if not any(each.shape.geom_type == "Polygon" for each in drawn):
            drawn += self._outlined([it for it in strokes if it.form == "fill"], "room")
        lines = [each for each in drawn if each.shape.geom_type == "LineString"]
        faces = [each for each in drawn if each.shape.geom_type != "LineString"]
        rooms, holes = rooms_and_holes(faces, metres)
        areas = scaled(array_of([merged(each.shape) for each in rooms]), metres)
        groups = polygons_of(merged(shapely.buffer(areas, _APART_M / 2, join_style="mitre")))[0]
        groups = groups[sheets.reading_order(groups)]
        self.drawings = shapely.intersection(groups, merged(areas))
        listing = sheets.listed(self.drawings, list(shapely.area(self.drawings)))
        if self.number:
            own = groups[sheets.checked_number(self.number, len(groups), listing, str(self.path))]
            kept = shapely.intersects(areas, own)
            rooms, areas = list(compress(rooms, kept)), areas[kept]
        elif len(groups) > 1:
            self.notes.warn(
                f"{len(groups)} outlines that lie apart are planned together: {listing}. "
                "Set indoor.drawing to pick one."
            )
        shell = Shell(merged(areas))
        return rooms + self._inside(holes + lines, shell), shell

    def _outlines_are_not_rooms(self, walls: list[Stroke]) -> bool:
        """An architect's OUTLINE may be that of the plot, and BATHROOM may hold the bath."""
        rooms, context = self.survey.roles["room"], self.survey.context
        if not (self.survey.detailed and walls) or self._told("room"):
            return False
        found = enclosure_of(*walls_of(walls, context, named=True), context)
        if not found.is_plausible:
            return False
        walled = merged([each.footprint for each in found.floors])
        drawn = outlined(rooms, "room", self.layers, self.survey.level)
        outline = merged(scaled(array_of([each.shape for each in drawn]), context.metres))
        meant = any(re.search("(?<![a-z])room", each.layer.lower()) for each in rooms)
        if not meant and not 0.3 * walled.area < outline.area < 1.5 * walled.area:
            self.notes.warn(
                f"{self.path.name}: ignored {layers_of(rooms)}, which does not follow the walls. "
                'If it is the floor, name it "room" in indoor.layers.'
            )
            return True
        if (left_m2 := merged(found.rooms).difference(outline).area) > 0.2 * outline.area:
            self.notes.warn(
                f"{left_m2:,.0f} m² within the walls are not outlined on {layers_of(rooms)}, and "
                'are not planned. To plan them, name that "ignore" in indoor.layers.'
            )
        return False

    def _enclosure(self, walls: list[Stroke]) -> tuple[Enclosure, bool]:
        """By the named walls if they will do, and whether unnamed layers were needed."""
        context, unknown = self.survey.context, self.survey.roles[""]
        strokes, drawn = walls_of(walls, context, named=True)
        others = lines_of(context.in_metres(unknown))[0]
        found = enclosure_of(strokes, replace(drawn, others=others), context) if strokes else None
        found = found if found and found.is_plausible else None
        unknown = [] if self._told("wall") else unknown
        if unknown and (not found or found.leaks):
            guess = self._guessed()
            if guess and (not found or merged(guess.rooms).area > 1.2 * merged(found.rooms).area):
                return guess, True
        if not found:
            raise no_floor(self.path, self.sheet, walls + unknown)
        return found, False

    def _guessed(self) -> Enclosure | None:
        roles = self.survey.roles
        tall = set(map(id, self.survey.by_height(roles["wall"] + roles[""])[0]))
        walls, unknown = ([it for it in roles[role] if id(it) in tall] for role in ("wall", ""))
        if not unknown:
            return None
        found = guessed_enclosure(walls, unknown, self.survey.context, self._names_obstacles())
        return found if found.is_plausible else None

    def _enclosed_shell(self, found: Enclosure) -> Shell:
        order = sheets.reading_order([each.footprint for each in found.floors])
        floors = [found.floors[number] for number in order]
        self.drawings = [each.footprint for each in floors]
        floor = floors[
            sheets.chosen_drawing(
                floors, self.number, self.survey.stacked, str(self.path), self.notes
            )
        ]
        shell = enclosed_shell(found, floor, self.survey.context, self.survey.detailed)
        self.notes.warn(
            f"{self.path.name} has no room layer; the floor is what the walls on "
            f"{layers_of(shell.strokes or found.strokes)} enclose. Check it in floor.png."
        )
        warn_of_doubts(found, floor, self.notes)
        return shell

    def _room(self, shell: Shell, like: Stroke) -> Drawn:
        outline = scaled(shell.outline, 1 / self.survey.context.metres)
        height, top = self.layers[like.layer].height, top_of(like, self.survey.level)
        return Drawn(f"layer {like.layer}", "room", outline, None, height, None, top)

    def _names_obstacles(self) -> bool:
        roles = self.survey.roles
        return any(roles[role] for role in ("obstacle", "column", "partition", "furniture"))

    def _told(self, role: str) -> bool:
        return any(self.layers[each.layer].told for each in self.survey.roles[role])

    def _trusts_unknown(self) -> bool:
        """In a sketch, whatever is drawn in a room stands in it."""
        return not (self._told("wall") or self._names_obstacles() or self.survey.detailed)

    def _with_unknown(self, shell: Shell, strokes: list[Stroke]) -> Shell:
        """With those on the floor, but not a line that runs round it, as a footing does."""
        context = self.survey.context
        shapes = context.in_metres(strokes)
        inside = shapely.intersects(shapes, shell.outline.buffer(-_INSET_M))
        round_it = np.array([is_ring(each) for each in strokes], bool)
        round_it &= shapely.area(shapely.convex_hull(shapes)) > 0.7 * shell.outline.area
        held = walls_of(list(compress(strokes, inside & ~round_it)), context, named=False)
        fuller = shell.with_walls(*held, context, tidy=False)
        if taken := fuller.strokes[len(shell.strokes) :]:
            self.notes.warn(f"{self.path.name}: took {layers_of(taken)} as walls.")
        return fuller

    def _inside(self, drawn: list[Drawn], shell: Shell) -> list[Drawn]:
        """As obstacles. A wall's outer face goes round the room, and is no obstacle in it."""
        core = scaled(shell.outline.buffer(-_INSET_M), 1 / self.survey.context.metres)
        shapely.prepare(core)
        shapes = [merged(each.shape) or each.shape for each in drawn]
        return [
            replace(each, kind="obstacle")
            for each, shape in zip(drawn, shapes, strict=True)
            if core.intersects(shape) and not shape.contains(core)
        ]

    def _low_walls(self, strokes: list[Stroke], shell: Shell) -> list[Drawn]:
        """A low wall that goes round much of the floor is hollow."""
        most = shell.outline.area / self.survey.context.metres**2 / 4
        drawn = self._inside(self._outlined(strokes, "obstacle"), shell)
        hollow = [
            replace(it, shape=it.shape.boundary) if it.shape.area > most else it for it in drawn
        ]
        return self._inside(hollow, shell)

    def _things(self, shell: Shell) -> list[Drawn]:
        roles, name = self.survey.roles, self.path.name

        def flat(strokes: list[Stroke]) -> list[Stroke]:
            return [it for it in strokes if not has_height(it, self.layers, self.survey.level)]

        if desks := flat(roles["furniture"]):
            self.notes.warn(
                f"{name}: furniture with no height, on {layers_of(desks)}, is taken to be "
                'below the clients. To give it one: indoor.layers = {"NAME" = "obstacle h1.8"}.'
            )
        shelves = [it for it in flat(roles["obstacle"]) if "obstacle" not in it.layer.lower()]
        if shelves := [it for it in shelves if not self.layers[it.layer].told]:
            self.notes.warn(f"{name}: what has no height on {layers_of(shelves)} is full height.")
        left_out = set(map(id, desks))
        furniture = [each for each in roles["furniture"] if id(each) not in left_out]
        fittings = roles["column"] + roles["partition"]
        things = self._outlined(roles["obstacle"] + fittings + furniture, "obstacle")
        things += self._outlined([it for it in roles["client"] if it.form == "point"], "client")
        # What belongs to another drawing is not astray.
        drawings = scaled(array_of(self.drawings), 1 / self.survey.context.metres)
        others = merged(drawings[~shapely.intersects(self.drawings, shell.outline)])
        return [each for each in things if not others.intersects(each.shape)]

    def _warn_of_ignored(self, used: list[Stroke]) -> None:
        taken = {each.layer for each in used}
        unknown = self.survey.roles[""] + self.survey.roles["other"]
        if ignored := [each for each in unknown if each.layer not in taken]:
            self.notes.warn(
                f"{self.path.name}: ignored {layers_of(ignored, 12)}. Name any that hold walls or "
                "obstacles in indoor.layers."
            )

    def _reading(self, shell: Shell) -> Reading:
        roles, context = self.survey.roles, self.survey.context
        used = {
            id(each.shape) for each in self.used + shell.strokes + roles["door"] + roles["window"]
        }
        is_used = np.array([id(each.shape) in used for each in self.sheet.strokes], bool)
        shapes = context.in_metres(self.sheet.strokes)
        self.notes.count("closed_openings", len(shell.closures))
        self.notes.count("unused_lines", (~is_used).sum())
        return Reading(
            shapes[is_used],
            shapes[~is_used],
            shell.walls,
            shell.closures,
            array_of(self.drawings),
        )


def _position(shape: shapely.Geometry) -> str:
    return "{:.6g}, {:.6g}".format(*shapely.get_coordinates(shape)[0])
