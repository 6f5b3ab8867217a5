"""A floor plan checked and made into a room, and a user's own access points put in it."""

import dataclasses
import math
import re

import numpy as np
import pandas as pd
import shapely

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.core.shapes import merged
from meshplan.planners.indoor.room import FIXED, Obstacle, Room, narrow_parts, nearest_in
from meshplan.readers import quantities
from meshplan.readers.floorplans.drawn import Drawn
from meshplan.readers.floorplans.rooms import FloorPlan, RoomSource, read_floor_plan
from meshplan.readers.tables.rows import read_rows
from meshplan.readers.tables.sites import SITE_SPELLINGS, ids_of, places_of
from meshplan.readers.vector import Table, name_of
from meshplan.settings.indoor import IndoorSettings

DEFAULT_CEILING_M = 3.0
_LINE_M = 0.1  # The thickness of an obstacle that is drawn as a line.
_ON_THE_WALL_M = 0.01
_MOST_EDGES, _MOST_REALISATIONS = 20_000, 200


def read_room(source: RoomSource, settings: IndoorSettings, notes: Notes) -> tuple[Room, FloorPlan]:
    plan = read_floor_plan(source, settings, notes)
    return _Builder(plan.where, plan.scale, settings, notes).room(plan.drawn), plan


@dataclasses.dataclass(frozen=True)
class _Builder:
    where: str
    scale: float
    settings: IndoorSettings
    notes: Notes

    def room(self, drawn: list[Drawn]) -> Room:
        rooms, obstacles, clients = (
            [each for each in drawn if each.kind == kind] for kind in ("room", "obstacle", "client")
        )
        outline = merged([self._outline(each) for each in rooms])
        ceiling_m, ap_m = self._heights_m(rooms)
        solid, names = self._obstacles(obstacles, outline)
        room = Room(
            outline,
            ceiling_m,
            ap_m,
            self.settings.receiver_height_m,
            tuple(solid),
            tuple(names) or (None,),
            range_m=self.settings.range_m or math.inf,
            narrowest_m=self.settings.indoor.narrowest_m,
        )
        if len(room.edges) > _MOST_EDGES or len(names) > _MOST_REALISATIONS:
            raise InputError(
                f"{self.where}: has {len(room.edges):,} edges and {len(names):,} realisations; "
                f"the limits are {_MOST_EDGES:,} and {_MOST_REALISATIONS}. Simplify the plan."
            )
        if room.mountable.is_empty or (shapely.area(room.floors) < 1e-4).any():
            raise InputError(f"{self.where}: obstacles fill the whole room. Check their kind.")
        self._warn_of_slots(room)
        return self._with_clients(room, clients) if clients else room

    def _error(self, drawn: Drawn, fault: str) -> InputError:
        return InputError(f"{self.where}, {drawn.place}: {fault}")

    def _shape(self, drawn: Drawn) -> shapely.Geometry:
        return shapely.transform(drawn.shape, lambda points: points * self.scale)

    def _outline(self, drawn: Drawn) -> shapely.Geometry:
        shape = self._shape(drawn)
        if shape.geom_type == "LineString" and shape.is_closed and len(shape.coords) > 3:
            shape = shapely.Polygon(shape.coords)
        if not shape.is_valid and shapely.get_dimensions(shape) == 2:
            fault, _, at = shapely.is_valid_reason(shape).rstrip("]").partition("[")
            near = ", ".join(f"{float(value) / self.scale:.6g}" for value in at.split()[:2])
            mended = merged(shape)
            # A spike or a touching ring has one reading; a figure of eight is a slip of the pen.
            if drawn.kind == "room" and abs(mended.area - shape.area) > 1e-3 * mended.area:
                fault = "crosses itself" if "intersection" in fault else f"is invalid ({fault})"
                raise self._error(
                    drawn,
                    f"the outline {fault} near {near}. List its corners in order round the room.",
                )
            self.notes.count("invalid_outlines", 1)
        if drawn.kind == "obstacle" and shapely.get_dimensions(shape) == 1:
            self.notes.warn(f"Obstacles drawn as lines are taken to be {_LINE_M:g} m thick.")
            shape = shape.buffer(_LINE_M / 2, cap_style="square", join_style="mitre")
        if (shape := merged(shape)).is_empty:
            raise self._error(drawn, f"the {drawn.kind} has no area. Draw it as a polygon.")
        return shapely.simplify(shape, 0)

    def _height_m(self, drawn: Drawn) -> float | None:
        if drawn.height is None:
            return drawn.thickness * self.scale or None
        height_m = quantities.length_m(drawn.height)
        if height_m > 30 and self.scale < 1 and re.fullmatch(r"[\d.,]+", str(drawn.height)):
            self.notes.warn("Heights above 30 are taken to be in the drawing's units, not metres.")
            height_m *= self.scale
        if not 0 <= height_m <= 100:
            raise self._error(drawn, f"height_m is {drawn.height!r}, but must be 0 to 100 metres.")
        return height_m

    def _heights_m(self, rooms: list[Drawn]) -> tuple[float, float]:
        """Of the ceiling and of the access points."""
        indoor = self.settings.indoor
        stated = {height_m for each in rooms if (height_m := self._height_m(each)) is not None}
        if indoor.ceiling_m is None and len(stated) != 1:
            self.notes.warn(
                f"The ceilings differ in height; the lowest, {min(stated):g} m, is used for all."
                if stated
                else f"The room has no height; its ceiling is guessed as {DEFAULT_CEILING_M:g} m."
            )
        sized = (self.settings.size or ())[2:]
        ceiling_m = min(sized, default=indoor.ceiling_m) or min(stated, default=DEFAULT_CEILING_M)
        ap_m, client_m = indoor.ap_height_m or ceiling_m, self.settings.receiver_height_m
        if ap_m > ceiling_m:
            raise InputError(
                f"indoor.ap_height_m is {ap_m:g}, above the ceiling at {ceiling_m:g} m. Lower it."
            )
        if client_m >= ap_m:
            raise InputError(
                f"{self.where}: the access points at {ap_m:g} m are not above the clients at "
                f"{client_m:g} m. Check the ceiling's height, or lower --client-height."
            )
        return ceiling_m, ap_m

    def _obstacles(
        self, drawn: list[Drawn], outline: shapely.Geometry
    ) -> tuple[list[Obstacle], list[str]]:
        names = sorted({each.realisation for each in drawn} - {None}, key=lambda n: (len(n), n))
        obstacles, outside = [], []
        for each, name in zip(drawn, _names(drawn), strict=True):
            if each.realisation and re.search(r"[\[,;]", each.realisation):
                raise self._error(each, "names several realisations. Draw it once for each.")
            shape = merged(self._outline(each).intersection(outline))
            top_m = math.inf if (height_m := self._height_m(each)) is None else height_m
            if shape.area < 1e-8:
                outside.append(each.place)
                continue
            realisation = FIXED if each.realisation is None else names.index(each.realisation)
            obstacles.append(Obstacle(name, shape, top_m, realisation))
        if outside:
            self.notes.warn(f"Obstacles outside the room were ignored: {some(outside)}.")
        return obstacles, names

    def _warn_of_slots(self, room: Room) -> None:
        if not room.obstacles:
            return
        if (left_out_m2 := (shapely.area(room.clearings) - shapely.area(room.floors)).max()) > 1e-4:
            self.notes.warn(
                f"Gaps narrower than {room.narrowest_m:g} m, {left_out_m2:.2g} m² in all, "
                "do not count as floor."
            )
        slots = shapely.get_parts(narrow_parts(room.floors[0], 0.2))
        if len(slots := slots[shapely.area(slots) > 0.01]):
            x, y = slots[0].representative_point().coords[0]
            self.notes.warn(
                f"The floor has gaps narrower than 0.2 m, as at {x:.2f}, {y:.2f}, which can cost "
                "access points. If no client goes there, set indoor.narrowest_m = 0.2."
            )

    def _with_clients(self, room: Room, drawn: list[Drawn]) -> Room:
        points, names = [], []
        inside = room.outline.buffer(-1e-3, join_style="mitre")
        for each, name in zip(drawn, _names(drawn), strict=True):
            shape, height_m = self._shape(each), self._height_m(each)
            if shapely.get_dimensions(shape):
                raise self._error(each, "a client must be a point.")
            for number, point in enumerate(shapely.get_parts(shape)):
                if room.outline.distance(point) > _ON_THE_WALL_M:
                    raise self._error(each, "the client is outside the room. Move it inside.")
                x, y = nearest_in(inside, shapely.get_coordinates(point))[0]
                points.append(self._in_the_open(room, each, x, y, height_m))
                names.append(f"{name}-{number + 1}" if shape.geom_type != "Point" else name)
        room = dataclasses.replace(room, clients=np.array(points), client_names=tuple(names))
        numbers = range(len(room.realisations))
        under = np.array([room.buried(room.clients, np.full(len(names), n)) for n in numbers])
        if under.all(axis=0).any():
            raise InputError(
                f"{self.where}: client {names[under.all(axis=0).argmax()]} is inside an obstacle "
                "in every realisation. Move it, or give it a height_m above the obstacle."
            )
        if under.any():
            self.notes.warn(
                "Clients do not count in a realisation in which an obstacle stands on them: "
                f"{some(np.array(names)[under.any(axis=0)])}."
            )
        return room

    def _in_the_open(
        self, room: Room, drawn: Drawn, x: float, y: float, height_m: float | None
    ) -> tuple[float, float, float]:
        height_m = room.client_height_m if height_m is None else height_m
        if height_m >= room.ap_height_m:
            raise self._error(
                drawn,
                f"the client is not below the access points at {room.ap_height_m:g} m. Lower it.",
            )
        for each in room.obstacles:
            there = each.realisation == FIXED and height_m < each.height_m
            if there and shapely.dwithin(each.outline, point := shapely.Point(x, y), 1e-4):
                if each.outline.boundary.distance(point) > _ON_THE_WALL_M:
                    above = f", or give it a height_m of {each.height_m:g} or more"
                    raise self._error(
                        drawn,
                        f"the client, at {height_m:g} m, is inside obstacle {each.name}. Move it"
                        f"{above if each.height_m < room.ap_height_m else ''}.",
                    )
                free = room.outline.difference(each.outline).buffer(-1e-3, join_style="mitre")
                x, y = nearest_in(free, np.array([[x, y]]))[0]
        return x, y, height_m


def _names(drawn: list[Drawn]) -> list[str]:
    """Unique within a kind: a name that is missing or repeated gets the shape's number."""
    given = pd.Series([each.name or each.kind for each in drawn], dtype=object)
    alike = given.duplicated(keep=False) | (given == [each.kind for each in drawn])
    return [f"{name}-{n + 1}" if alike[n] else name for n, name in enumerate(given)]


def read_aps(table: Table, room: Room, notes: Notes) -> tuple[Floats, list[str], float | None]:
    """A user's own access points: positions, ids, and their height if the table gives one."""
    rows = read_rows(table, "at", SITE_SPELLINGS, False, notes)
    text = rows.text
    if "kind" in text:
        text = text[text["kind"].str.lower().isin(["ap", ""])]
    if not len(text):
        raise InputError(f"{name_of(table, 'at')}: holds no access points. List them as id, x, y.")
    stated = "height_m" in text and (text["height_m"] != "").any()
    rows = dataclasses.replace(rows, text=text if stated else text.assign(height_m="1"))
    places = places_of(rows, on_earth=False)
    points, heights_m = places[["x", "y"]].to_numpy(float), places["height_m"]
    moved = room.onto_ceiling(points)
    if (astray := np.linalg.norm(moved - points, axis=1) > _ON_THE_WALL_M).any():
        raise InputError(
            f"{rows.where}, {text.index[astray.argmax()]}: is outside the room or inside a "
            "full-height obstacle. Give x and y in metres, in the room's coordinates."
        )
    lowest_m = max(room.client_height_m, room.clients[:, 2].max(initial=0))
    if stated:
        wanted = f"above the clients and at most the ceiling's {room.ceiling_m:g} m"
        rows.checked("height_m", heights_m, lowest_m + 1e-6, room.ceiling_m + 1e-6, wanted)
        if heights_m.nunique() > 1:
            notes.warn(f"The access points differ in height; all are put at {heights_m.min():g} m.")
    return moved, ids_of(rows, "ap").tolist(), float(heights_m.min()) if stated else None
