"""Gaps in walls: where walls end, what lies across from them, and the shapes that shut them."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshplan.core.arrays import Bools, Floats
from meshplan.core.shapes import Shapes, edges_of, polygons_of
from meshplan.readers.floorplans.linework import (
    GRID_M,
    PARALLEL,
    array_of,
    dot,
    left_of,
    loose_ends,
    reach,
    segments_of,
    unit,
)

WIDEST_M = 6.5  # A double garage's door.
_CRACK_M, _JOINT_M = 0.05, 0.35  # How far a single line, and one of a pair, may stop short.
_CORNER_M = 2.5
_OVERLAP_M = 0.01


class Ends(NamedTuple):
    """Where walls stop: the middle of the jamb, the way on, and the wall's width and length.

    Attributes:
        splays_m: how far a slanting jamb reaches ahead of its middle.
    """

    points: Floats
    directions: Floats
    widths_m: Floats
    lengths_m: Floats
    splays_m: Floats

    def corners(self, inset_m: float = 0.0) -> Floats:
        half = (self.widths_m / 2 - inset_m).clip(0)[:, None] * left_of(self.directions)
        return np.stack([self.points - half, self.points + half], axis=1)


class Gaps(NamedTuple):
    """Attributes:
    plugs: what would shut each: an area, or a line if the wall is one.
    faced: the wall goes on beyond it.
    marked: a door or a window is drawn in it.
    """

    plugs: Shapes
    widths_m: Floats
    faced: Bools
    marked: Bools


def joints(lines: Shapes, thickest_m: float | None) -> Shapes:
    """Lines that finish what stops just short, and cap walls that are drawn as two open lines."""
    points, directions, _ = loose_ends(lines)
    segments = segments_of(lines)[0]
    ahead = reach(
        points, directions, segments, (GRID_M, _JOINT_M if thickest_m else _CRACK_M), 0.02
    )
    short = ahead.distance < np.inf
    links = [np.stack([points[short], ahead.point[short] + 2 * GRID_M * directions[short]], axis=1)]
    points, directions = points[~short], directions[~short]
    for side in (1, -1) if thickest_m and len(points) else ():
        across = side * left_of(directions)
        # From a little way back, since the two lines seldom stop quite level.
        hits = reach(points - 0.03 * directions, across, segments, (0.003, thickest_m or 0))
        level = points + hits.distance.clip(0, 1e3)[:, None] * across
        apart_m, partner = KDTree(points).query(level)
        both = (apart_m < 0.15) & (dot(directions, directions[partner]) > PARALLEL)
        both &= partner != np.arange(len(points))
        ends = np.where(both[:, None], points[partner], level + 2 * GRID_M * across)
        capped = hits.square & (both | (hits.distance < _JOINT_M))
        links.append(np.stack([points[capped], ends[capped]], axis=1))
    return shapely.linestrings(np.concatenate(links))


def wall_ends(bodies: shapely.Geometry, lines: Shapes, thickest_m: float) -> Ends:
    """The jambs of solid walls, and the loose ends of single lines."""
    starts, stops, ring, _ = edges_of(polygons_of(shapely.simplify(bodies, 0.004))[0])
    first, last = np.searchsorted(ring, ring), np.searchsorted(ring, ring, "right") - 1
    own = np.arange(len(ring))
    before, after = np.where(own == first, last, own - 1), np.where(own == last, first, own + 1)
    lengths_m, ways = np.linalg.norm(stops - starts, axis=1), unit(stops - starts)
    outward = -left_of(ways)
    turns_back = (dot(ways[before], outward) > 0.65) & (dot(ways[before], ways[after]) < -0.9)
    longer = np.where((lengths_m[before] > lengths_m[after])[:, None], ways[before], -ways[after])
    sides = np.column_stack([lengths_m[before], lengths_m[after]])
    short_m, long_m = sides.min(axis=1), sides.max(axis=1)
    # The head of a T is no wall's end.
    sides_m = np.where(short_m > lengths_m / 2, long_m, short_m)
    widths_m, splays_m = (np.abs(dot(stops - starts, way)) for way in (left_of(longer), longer / 2))
    jamb = turns_back & (widths_m <= thickest_m)
    solid = Ends((starts + stops) / 2, longer, widths_m, sides_m, splays_m)

    points, directions, stubs_m = loose_ends(lines)
    free = (stubs_m > _CRACK_M) & ~shapely.dwithin(bodies, shapely.points(points), _CRACK_M)
    single = Ends(points, directions, np.zeros(len(points)), stubs_m, np.zeros(len(points)))
    return Ends(*(np.concatenate([a[jamb], b[free]]) for a, b in zip(solid, single, strict=True)))


def gaps_ahead(ends: Ends, lines: Shapes, marks: Shapes, others: Shapes) -> Gaps:
    """From each end straight on to the next wall.

    `marks` are the lines of doors and windows; `others` count as such only between two jambs.
    """
    segments, within = segments_of(lines)[0], (0.005, WIDEST_M)
    half_m = np.where(ends.widths_m, (ends.widths_m / 2 - 0.01).clip(0), 0.03)
    splays = ends.splays_m[:, None] * ends.directions
    hits = reach(ends.points + splays, ends.directions, segments, within, half_m)
    real = hits.distance < np.inf
    if not real.any():
        return Gaps(array_of([]), np.empty(0), real[:0], real[:0])
    # The end that is met need not be the nearest: a thick pier has ends on all of its sides.
    apart_m, near = KDTree(ends.points).query(hits.point, [1, 2, 3], distance_upper_bound=1.0)
    near = near.clip(max=len(real) - 1)
    facing = dot(ends.directions[near], ends.directions[:, None]) < -0.9
    facing &= apart_m <= ends.widths_m[near] / 2 + ends.splays_m[near] + _CRACK_M
    other = near[np.arange(len(near)), facing.argmax(axis=1)]
    # Two columns in a row are no doorway.
    long = ends.lengths_m > 1.5 * ends.widths_m
    faced = facing.any(axis=1) & (long | long[other])
    alike = faced & (np.abs(ends.widths_m - ends.widths_m[other]) <= _CRACK_M)
    alike &= np.abs(dot(ends.points[other] - ends.points, left_of(ends.directions))) <= _CRACK_M

    corners, inset = ends.corners(), ends.corners(0.005) + splays[:, None]
    lengths_m = np.column_stack(
        [reach(inset[:, side], ends.directions, segments, within).distance for side in (0, 1)]
    )
    nearest_m = hits.distance.clip(max=WIDEST_M)[:, None]
    lengths_m = np.where(lengths_m < nearest_m + _JOINT_M, lengths_m, nearest_m) + _OVERLAP_M
    far = corners + splays[:, None] + lengths_m[..., None] * ends.directions[:, None]
    single = (ends.widths_m == 0)[:, None, None]
    far = np.where(single, (hits.point + 2 * GRID_M * ends.directions)[:, None], far)
    near_side = corners - _OVERLAP_M * ~single * ends.directions[:, None] - splays[:, None]
    far = np.where(alike[:, None, None], near_side[other], far)
    plugs = shapely.convex_hull(shapely.multipoints(np.hstack([near_side, far])))
    ends, gaps_m = Ends(*(field[real] for field in ends)), hits.distance[real]
    marked = _marked(ends, gaps_m, marks) | (faced[real] & _marked(ends, gaps_m, others, 2))
    return Gaps(plugs[real], gaps_m, faced[real], marked)


def _marked(ends: Ends, gaps_m: Floats, marks: Shapes, least: int = 1) -> Bools:
    """Whether this many marks run along enough of each gap. A door may be drawn half open."""
    segments = segments_of(marks)[0]
    steps = (np.arange(20) + 0.5) / 20
    points = ends.points[:, None] + (gaps_m[:, None] * steps)[..., None] * ends.directions[:, None]
    tree, beside_m = shapely.STRtree(shapely.linestrings(segments)), ends.widths_m / 2 + 0.08
    point, near = tree.query(shapely.points(points).ravel(), "dwithin", beside_m.repeat(len(steps)))
    ways = unit(segments[near, 1] - segments[near, 0])
    level = dot(segments[near] - points.reshape(-1, 1, 2)[point], ways[:, None]).prod(axis=1) <= 0
    along = level & (np.abs(dot(ways, ends.directions[point // len(steps)])) > 0.85)
    counts = np.bincount(point[along], minlength=len(gaps_m) * len(steps))
    share = (counts.reshape(-1, len(steps)) >= least).mean(axis=1)
    return np.asarray(share >= np.where(gaps_m > _CORNER_M, 0.7, 0.45))


def corner_links(ends: Ends) -> Shapes:
    """Between ends that are each other's nearest, as across a gap in a curve or at a corner."""
    if len(ends.points) < 2:
        return array_of([])
    apart_m, other = (each[:, 0] for each in KDTree(ends.points).query(ends.points, [2]))
    own = np.arange(len(other))
    onward = dot(unit(ends.points[other] - ends.points), ends.directions) > 0.1
    linked = (other[other] == own) & (own < other) & (apart_m < _CORNER_M) & onward & onward[other]
    corners = (
        ends.corners() - (ends.splays_m + _OVERLAP_M)[:, None, None] * ends.directions[:, None]
    )
    return shapely.convex_hull(shapely.multipoints(np.hstack([corners, corners[other]])))[linked]


def chords(lines: Shapes) -> Shapes:
    """Every short way across open space from one of these lines to another."""
    points = shapely.multipoints(shapely.get_coordinates(shapely.segmentize(lines, 0.5)))
    edges = shapely.get_parts(shapely.delaunay_triangles(points, 0.02, only_edges=True))
    edges = edges[shapely.length(edges) < _CORNER_M]
    along = shapely.STRtree(lines).query(shapely.centroid(edges), "dwithin", 0.02)[0]
    # A little too long, so that they surely cut the lines that they end on.
    ends = segments_of(np.delete(edges, along))[0]
    return shapely.linestrings(ends + 3 * GRID_M * unit(ends - ends[:, ::-1]))


def stretched(leaves: Shapes, lines: Shapes) -> Shapes:
    """Doors drawn on until they meet the walls at both sides."""
    ends = segments_of(leaves)[0]
    directions = unit(ends - ends[:, ::-1]).reshape(-1, 2)
    points = ends.reshape(-1, 2) - 0.02 * directions
    hits = reach(points, directions, segments_of(lines)[0], (GRID_M, _JOINT_M))
    onward_m = np.where(hits.distance < np.inf, hits.distance + 2 * GRID_M, 0.06)
    return shapely.linestrings((points + onward_m[:, None] * directions).reshape(-1, 2, 2))
