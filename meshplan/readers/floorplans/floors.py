"""The floors that barriers enclose: which faces are rooms, which are solid and which outdoors."""

from dataclasses import dataclass

import numpy as np
import shapely

from meshplan.core.arrays import Bools
from meshplan.core.shapes import Shapes, merged, polygons_of
from meshplan.readers.floorplans.barriers import LEAST_ROOM_M2, Barriers, Walls, is_thin
from meshplan.readers.floorplans.linework import (
    GRID_M,
    array_of,
    faces_of,
    filled,
    length_near,
    lines_of,
    loose_ends,
    opened,
    segments_of,
)

_TOUCH_M = 10 * GRID_M
_SHAFT_M2, _CORE_M2 = 2.0, 6.0
_SLOT_M, _JOG_M = 0.3, 0.025
_STUB_M = 0.15


@dataclass(frozen=True)
class Floor:
    """One drawing of a sheet, in metres.

    Attributes:
        footprint: its rooms and walls together.
        sealed: spaces with no way in, which are taken as solid.
        outdoors: spaces beside it, such as a patio, with no wall round them.
        doubtful: rooms that have the shape of a courtyard, or of the ground round a building.
    """

    footprint: shapely.Geometry
    rooms: Shapes
    sealed: Shapes
    outdoors: Shapes
    doubtful: Shapes
    has_doors: bool

    @property
    def area_m2(self) -> float:
        return float(shapely.area(self.rooms).sum())


def floors_of(barriers: Barriers, walls: Walls) -> list[Floor]:
    faces = faces_of(barriers.lines)
    spaces = _spaces(faces, barriers, walls)
    outside = _is_outdoors(spaces, faces, barriers, walls)
    indoors = merged(faces).difference(merged(spaces[outside]))
    spaces, outdoors = spaces[~outside], spaces[outside]
    sealed = _is_sealed(spaces, barriers)
    doubtful = np.zeros(len(spaces), np.bool_)
    doubtful[~sealed] = _is_doubtful(spaces[~sealed], barriers)
    floors = []
    for footprint in polygons_of(merged(filled(polygons_of(indoors)[0])))[0]:
        own = shapely.contains(footprint, shapely.point_on_surface(spaces))
        if (own & ~sealed).any():
            beside = outdoors[shapely.dwithin(outdoors, footprint, _TOUCH_M)]
            has_doors = bool(shapely.dwithin(walls.leaves, footprint, _TOUCH_M).any())
            groups = spaces[own & ~sealed], spaces[own & sealed], beside, spaces[own & doubtful]
            floors.append(Floor(footprint, *groups, has_doors))
    return floors


def cores_within(outline: shapely.Geometry, barriers: Barriers, walls: Walls) -> Shapes:
    """In a known outline, what single lines close off with no door, unless that is most of it."""
    spaces = _spaces(faces_of(barriers.lines), barriers, walls)
    on_rim = length_near(spaces, lines_of(outline)[0], walls.thickest_m) > 0.9 * shapely.length(
        spaces
    )
    cores = spaces[_is_bare(spaces, barriers) & ~_has_door(spaces, barriers) & ~on_rim]
    # What surrounds a core is a room.
    cores = cores[shapely.area(filled(cores)) < outline.area / 2]
    return cores if merged(cores).intersection(outline).area < outline.area / 2 else cores[:0]


def single_lines(barriers: Barriers, floor: shapely.Geometry) -> Shapes:
    """The walls on this floor that have no thickness."""
    pieces = shapely.linestrings(segments_of(barriers.lines)[0])
    inside = floor.buffer(-_JOG_M - _TOUCH_M, join_style="mitre")
    shapely.prepare(inside)
    solid = shapely.dwithin(barriers.bodies, shapely.centroid(pieces), _TOUCH_M)
    pieces = pieces[shapely.intersects(inside, pieces) & ~solid]
    lines = _joined(pieces)
    tips = shapely.multipoints(loose_ends(barriers.lines)[0])
    is_tick = (shapely.length(lines) < _STUB_M) & shapely.intersects(tips, lines)
    return shapely.simplify(_joined(lines[~is_tick]), _TOUCH_M)


def _joined(lines: Shapes) -> Shapes:
    return shapely.get_parts(shapely.line_merge(shapely.MultiLineString(list(lines))))


def tidied(rooms: Shapes) -> Shapes:
    """Without the slots and tiny steps of a drawing, which would each cost an access point."""
    parts = polygons_of(shapely.intersection(rooms, opened(rooms, _SLOT_M)))[0]
    return shapely.simplify(parts[shapely.area(parts) >= LEAST_ROOM_M2], _JOG_M)


def _spaces(faces: Shapes, barriers: Barriers, walls: Walls) -> Shapes:
    shapely.prepare(barriers.bodies)
    solid = shapely.contains(barriers.bodies, shapely.point_on_surface(faces))
    return faces[~solid][~is_thin(faces[~solid], walls.thickest_m)]


def _is_bare(spaces: Shapes, barriers: Barriers) -> Bools:
    """Which have a good part of their outer edge on single lines."""
    rims = shapely.get_exterior_ring(spaces)
    walled_m = length_near(rims, lines_of(barriers.bodies)[0], _TOUCH_M)
    return np.asarray(walled_m < 0.7 * shapely.length(rims))


def _has_door(spaces: Shapes, barriers: Barriers) -> Bools:
    return np.asarray(length_near(shapely.get_exterior_ring(spaces), barriers.doors, 0.2) > 0.55)


def _is_sealed(spaces: Shapes, barriers: Barriers) -> Bools:
    """Shafts, and cores that are drawn as one line within a much larger room."""
    areas_m2, shells = shapely.area(spaces), filled(spaces)
    space, other = shapely.STRtree(spaces).query(shells, "intersects")
    host_m2 = np.zeros(len(spaces))
    np.maximum.at(host_m2, space, areas_m2[other])
    around, inner = shapely.STRtree(spaces).query(shells, "contains_properly")
    is_island = np.isin(np.arange(len(spaces)), inner[areas_m2[around] > areas_m2[inner]])
    is_core = _is_bare(spaces, barriers) & (
        is_island | (areas_m2 < np.minimum(_CORE_M2, host_m2 / 8))
    )
    is_shaft = (areas_m2 < min(_SHAFT_M2, areas_m2.max(initial=0) / 4)) & (len(barriers.doors) > 0)
    return np.asarray((is_core | is_shaft) & ~_has_door(spaces, barriers))


def _is_doubtful(rooms: Shapes, barriers: Barriers) -> Bools:
    outer, inner = shapely.STRtree(rooms).query(filled(rooms), "contains_properly")
    numbers = np.arange(len(rooms))
    is_yard = np.isin(numbers, inner) & ~_has_door(rooms, barriers)
    # A garden's wall or kerb goes round several rooms, and has no more openings than a gate or two.
    rims = shapely.get_exterior_ring(rooms)
    is_blind = length_near(rims, barriers.doors, 0.2) < 0.05 * shapely.length(rims)
    is_garden = is_blind & (np.bincount(outer, _has_door(rooms, barriers)[inner], len(rooms)) > 1)
    return np.asarray(is_yard | is_garden | (np.isin(numbers, outer) & _is_bare(rooms, barriers)))


def _is_outdoors(spaces: Shapes, faces: Shapes, barriers: Barriers, walls: Walls) -> Bools:
    """Where walls have two lines, one line is the edge of a patio, of a plot or of the sheet."""
    if not walls.double or not len(spaces):
        return np.zeros(len(spaces), np.bool_)
    rim = lines_of(filled(polygons_of(merged(faces))[0]))[0]
    regions = polygons_of(merged(spaces))[0]
    shut = barriers.closures[shapely.area(barriers.closures) == 0]
    open_m = length_near(regions, rim, _TOUCH_M) - length_near(regions, shut, _TOUCH_M)
    exposed = shapely.contains(merged(regions[open_m > 0.5]), shapely.point_on_surface(spaces))
    # A shop with a glass front is exposed too, but has walls that serve no other room.
    rims = shapely.get_exterior_ring(spaces)
    own_walls = barriers.bodies.boundary if not barriers.bodies.is_empty else barriers.bodies
    served = merged(spaces[~exposed]).buffer(walls.thickest_m + 0.1, join_style="mitre")
    own_m = length_near(rims, array_of(lines_of(own_walls.difference(served))[0]), _TOUCH_M)
    outdoors = exposed & (own_m < 0.4 * shapely.length(rims))
    if walls.named:  # A line on a wall layer that goes all round is a hall's, not the sheet's.
        outdoors &= ~shapely.intersects(filled(spaces), merged(spaces[~exposed]).centroid)
    return np.asarray(outdoors & ~outdoors.all())
