"""Wall lines made into barriers: solid walls and single lines, with their openings shut."""

from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from meshplan.core.arrays import Bools
from meshplan.core.shapes import Shapes, merged, polygons_of
from meshplan.readers.floorplans import openings
from meshplan.readers.floorplans.linework import (
    GRID_M,
    array_of,
    faces_of,
    filled,
    length_near,
    lines_of,
    noded,
    opened,
    snapped,
)
from meshplan.readers.floorplans.pairs import cavities

LEAST_ROOM_M2 = 0.9
_SNAP_M, _CRACK_M, _PANE_M = 0.005, 0.1, 0.02
_WALLED, _NEARLY_CLOSED = 0.6, 0.87  # Shares of a space's edge.
_ONE_SIDED_M = 2.5  # The widest bare gap that is shut where no wall goes on beyond it.


def _nothing() -> Shapes:
    return array_of([])


@dataclass(frozen=True)
class Walls:
    """What is drawn of a building, in metres.

    Attributes:
        fills: areas that are known to be solid.
        leaves: doors, as they are when shut.
        windows, marks: the lines of windows, and those of doors other than their swings.
        others: lines that mean nothing known, but in a gap of a wall may be a window.
        pair_m: how far apart the two lines of a wall can be; 0 if most walls are single lines.
        thickest_m: what is narrower is inside a wall, and what is wider is a room.
        named: their layers say that these are walls.
        cluttered: there are other things among the lines, so only what looks like wall is kept.
    """

    lines: Shapes
    fills: Shapes = field(default_factory=_nothing)
    leaves: Shapes = field(default_factory=_nothing)
    windows: Shapes = field(default_factory=_nothing)
    marks: Shapes = field(default_factory=_nothing)
    others: Shapes = field(default_factory=_nothing)
    pair_m: float = 0.0
    thickest_m: float = 0.6
    named: bool = False
    cluttered: bool = False

    @property
    def double(self) -> bool:
        return self.pair_m > 0


@dataclass(frozen=True)
class Barriers:
    """Attributes:
    lines: all of them, noded, with the rims of bodies and closures.
    bodies: the solid walls, with their closures.
    closures: what was added to shut openings.
    doors: where there is a way through, be it shut or not.
    """

    lines: Shapes
    bodies: shapely.Geometry
    closures: Shapes
    doors: Shapes


def barriers_of(walls: Walls, doorway_m: float, outline: shapely.Geometry | None) -> Barriers:
    """Within a known `outline`, a gap is only shut if a door or a window is drawn in it."""
    found = _barriers(walls, doorway_m, outline)
    # Glass that stands in no gap of a wall is a wall itself.
    windows = lines_of(walls.windows)[0]
    near_m = length_near(windows, array_of(found.lines), 0.25)
    glass = windows[shapely.length(windows) - near_m > 0.5]
    if not len(glass) or not doorway_m:
        return found
    panes = shapely.buffer(glass, _PANE_M / 2, cap_style="square", join_style="mitre")
    return _barriers(replace(walls, fills=array_of(walls.fills, panes)), doorway_m, outline)


def is_thin(faces: Shapes, thickest_m: float) -> Bools:
    """Which are too narrow to be rooms. Where walls cross they are wider, but only there."""
    wide_m2 = shapely.area(opened(faces, thickest_m))
    return np.asarray(wide_m2 < np.maximum(LEAST_ROOM_M2, 0.2 * shapely.area(faces)))


def _barriers(walls: Walls, doorway_m: float, outline: shapely.Geometry | None) -> Barriers:
    lines = noded(snapped(array_of(walls.lines, merged(walls.fills)), _SNAP_M))
    if walls.double or outline is None:
        lines = noded(lines, openings.joints(lines, walls.thickest_m if walls.double else None))
    bodies = _bodies(lines, walls)
    if walls.double:  # Where the lines of a wall are not joined up, its inside is open to a room.
        between = cavities(lines, walls.pair_m)
        if len(missed := between[~shapely.intersects(bodies, shapely.centroid(between))]):
            grown = shapely.buffer(missed, 2 * GRID_M, join_style="mitre")
            lines = noded(lines, merged(grown))
            bodies = _bodies(lines, replace(walls, fills=array_of(walls.fills, grown)))
    if walls.cluttered:
        lines = noded(bodies)
    ends = openings.wall_ends(bodies, lines, walls.thickest_m)
    targets = lines if outline is None else array_of(lines, outline)
    gaps = openings.gaps_ahead(
        ends, targets, array_of(walls.leaves, walls.windows, walls.marks), walls.others
    )
    is_doorway = gaps.faced & (gaps.widths_m <= doorway_m) & (outline is None)
    is_crack = (gaps.widths_m <= _CRACK_M) & (outline is None)
    shut = is_crack | is_doorway | (gaps.marked & (doorway_m > 0))
    closures = gaps.plugs[shut]
    if doorway_m:  # Doors between two corners have no jambs to go by.
        closed_m = length_near(walls.leaves, array_of(lines, closures), 0.15)
        hung = walls.leaves[closed_m < 0.6 * shapely.length(walls.leaves)]
        leaves = openings.stretched(hung, targets)
        closures = array_of(closures, shapely.buffer(leaves, _PANE_M / 2, cap_style="square"))
    if outline is None:
        likely = gaps.faced | gaps.marked | (gaps.widths_m <= _ONE_SIDED_M)
        unplugged = ~shapely.dwithin(shapely.union_all(closures), shapely.points(ends.points), 0.01)
        corners = openings.corner_links(openings.Ends(*(each[unplugged] for each in ends)))
        for options in (gaps.plugs[likely & ~shut], corners, array_of(walls.leaves, walls.marks)):
            closures = array_of(closures, _outer(options, noded(lines, closures), _WALLED))
        # A gap of any other shape shows as the neck of a space with wall nearly all round it.
        whole = noded(lines, closures)
        outermost = whole[~shapely.contains_properly(_envelope(whole), whole)]
        closures = array_of(closures, _outer(openings.chords(outermost), whole, _NEARLY_CLOSED))
    closures = _distinct(closures)
    bodies = merged(array_of(bodies, closures[shapely.area(closures) > 0]))
    doors = array_of(gaps.plugs[(gaps.faced | gaps.marked) & ~is_crack], closures, walls.leaves)
    return Barriers(noded(lines, closures), bodies, closures, doors)


def _bodies(lines: Shapes, walls: Walls) -> shapely.Geometry:
    faces, fills = faces_of(lines), merged(walls.fills)
    shapely.prepare(fills)
    # A worktop or a bath is as narrow as a wall can be, but wider than this drawing's are.
    solid = (
        shapely.is_empty(opened(faces, 1.5 * walls.pair_m))
        if walls.cluttered
        else is_thin(faces, walls.thickest_m)
    )
    solid |= fills.contains(shapely.point_on_surface(faces))
    parts = polygons_of(merged(faces[solid]))[0]
    if walls.cluttered:  # A wall is long, or stands beside one.
        size_m = 2 * shapely.minimum_bounding_radius(parts)
        slim = 2 * shapely.area(parts) / shapely.length(parts) < size_m / 6
        parts = parts[slim | (size_m < 1) | shapely.intersects(parts, fills)]
    whole = merged(parts)
    shapely.prepare(whole)
    return whole


def _envelope(lines: Shapes) -> shapely.Geometry:
    area = merged(filled(polygons_of(merged(faces_of(lines)))[0]))
    shapely.prepare(area)
    return area


def _outer(options: Shapes, lines: Shapes, walled_share: float) -> Shapes:
    """Those of the closures without which a room would be open to the outside."""
    if not len(options):
        return options
    before, after = _envelope(lines), _envelope(noded(lines, options))
    gains = polygons_of(after.difference(before))[0]
    gains = gains[~is_thin(gains, 0.6)]
    # The space between two buildings, or two wings, has too little wall round it.
    walled = length_near(gains, lines, 10 * GRID_M) > walled_share * shapely.length(gains)
    rim = merged(gains[walled]).boundary.intersection(after.boundary)
    return options[length_near(options, lines_of(shapely.get_parts(rim))[0], 10 * GRID_M) > 0.2]


def _distinct(closures: Shapes) -> Shapes:
    """A gap is found from both of its sides."""
    areas = shapely.area(closures) > 0
    lines = closures[~areas]
    if len(lines):
        middles = shapely.get_coordinates(shapely.centroid(lines)).round(2)
        lines = lines[np.unique(middles, axis=0, return_index=True)[1]]
    return array_of(polygons_of(merged(closures[areas]))[0], lines)
