"""Door swings, known by their shape: an arc, and a leaf from its centre to one of its ends."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from meshplan.core.arrays import Bools, Floats
from meshplan.core.shapes import Shapes
from meshplan.readers.floorplans.linework import (
    array_of,
    dot,
    left_of,
    lines_of,
    segments_of,
    snapped,
    span_of,
    unit,
)

DOOR_WIDTHS_M = (0.55, 1.3)
_TURNS = (math.radians(0.5), math.radians(31))  # From one chord of an arc to the next.
_SWEEPS = (math.radians(10), math.radians(125))
_AJAR = math.radians(35)
_SLACK = 0.15  # Of the radius: how far a leaf's ends may be from the hinge and from the arc.
_AT_A_WALL_M = 0.2


class Swings(NamedTuple):
    """Attributes:
    hinges, tips: (n, 2) and (n, 2, 2); the tips are the ends of the arcs.
    """

    hinges: Floats
    tips: Floats
    arcs: Shapes

    @property
    def radii(self) -> Floats:
        return np.asarray(np.linalg.norm(self.tips[:, 0] - self.hinges, axis=1))

    @property
    def leaves(self) -> Shapes:
        """(n, 2): each door in both of its positions."""
        hinges = np.broadcast_to(self.hinges[:, None], self.tips.shape)
        return shapely.linestrings(np.stack([hinges, self.tips], axis=2))

    def where(self, chosen: Bools) -> "Swings":
        return Swings(self.hinges[chosen], self.tips[chosen], self.arcs[chosen])


def find_swings(shapes: Shapes) -> Swings:
    """In any unit. Arcs drawn by eye are not centred on the hinge, so the leaf gives that."""
    arcs = _arcs(shapes)
    if not len(arcs.arcs):
        return arcs
    segments = segments_of(shapes)[0]
    leaves = np.concatenate([segments, segments[:, ::-1]])  # From the hinge to the tip.
    tips, radii = arcs.tips.reshape(-1, 2), arcs.radii.repeat(2)
    tree = shapely.STRtree(shapely.points(leaves[:, 1]))
    tip, leaf = tree.query(shapely.points(tips), "dwithin", _SLACK * radii)
    door, hinges = tip // 2, leaves[leaf, 0]
    astray = np.linalg.norm(hinges - arcs.hinges[door], axis=1) / radii[tip]
    spokes = arcs.tips[door] - hinges[:, None]
    lengths = np.linalg.norm(spokes, axis=2)
    sweeps = np.arccos(dot(unit(spokes[:, 0]), unit(spokes[:, 1])).clip(-1, 1))
    fits = (np.ptp(lengths, axis=1) < _SLACK * lengths.max(axis=1)) & (astray < 1)
    fits &= (sweeps > _SWEEPS[0]) & ((astray < _SLACK) | (sweeps < _AJAR))
    # A fan-shaped hall has the same parts as a door.
    best = np.flatnonzero(fits & (lengths[:, 0] < span_of(shapes) / 4))
    best = best[np.argsort(astray[best], kind="stable")]
    best = best[np.unique(door[best], return_index=True)[1]]
    hinges = np.where(astray[best, None] < _SLACK, arcs.hinges[door[best]], hinges[best])
    return Swings(hinges, arcs.tips[door[best]], arcs.arcs[door[best]])


def _arcs(shapes: Shapes) -> Swings:
    """Runs of like chords that turn one way, however they were drawn."""
    lines = lines_of(shapes)[0]
    if len(single := lines[shapely.get_num_points(lines) == 2]):
        joined = shapely.multilinestrings(snapped(single, 1e-9 * span_of(single)))
        curved = lines[shapely.get_num_points(lines) > 2]
        lines = array_of(curved, shapely.get_parts(shapely.line_merge(joined)))
    chords, line = segments_of(lines)
    along = chords[:, 1] - chords[:, 0]
    lengths, ways = np.linalg.norm(along, axis=1), unit(along)
    turns = np.arctan2(dot(left_of(ways[:-1]), ways[1:]), dot(ways[:-1], ways[1:]))
    gentle = (np.abs(turns) > _TURNS[0]) & (np.abs(turns) < _TURNS[1])
    alike = np.abs(np.log(lengths[1:] / lengths[:-1])) < 0.8
    bend = np.r_[0, np.sign(turns) * (gentle & alike & (line[:-1] == line[1:])), 0]
    changes = np.flatnonzero(np.diff(bend))
    first, last = changes[:-1], changes[1:]
    real = (bend[first + 1] != 0) & (last - first >= 2)
    first, last = first[real], last[real]

    start, end = chords[first, 0], chords[last, 1]
    middle = chords[(first + last + 1) // 2, 0]
    # The centre of the circle through three of its points.
    a, b = middle - start, end - start
    twice_area = 2 * dot(left_of(a), b)[:, None]
    offset = left_of(dot(a, a)[:, None] * b - dot(b, b)[:, None] * a)
    hinges = start - offset / np.where(twice_area, twice_area, np.inf)
    sweeps = np.arccos(dot(unit(start - hinges), unit(end - hinges)).clip(-1, 1))
    short = dot(middle - hinges, (start + end) / 2 - hinges) > 0
    arcs = [
        shapely.LineString([*chords[i : j + 1, 0], chords[j, 1]])
        for i, j in zip(first, last, strict=True)
    ]
    swings = Swings(hinges, np.stack([start, end], axis=1), array_of(arcs))
    return swings.where(short & (sweeps > _SWEEPS[0]) & (sweeps < _SWEEPS[1]))


def parts_of_doors(shapes: Shapes, swings: Swings) -> Bools:
    """Which shapes are nothing but arcs and leaves. In metres."""
    found = np.zeros(len(shapes), np.bool_)
    zones = shapely.buffer(shapely.multilinestrings(swings.leaves), 0.075)
    zones = shapely.union(zones, shapely.buffer(swings.arcs, 0.02))
    door, part = shapely.STRtree(shapes).query(zones, "covers")
    on_arc = shapely.dwithin(shapely.centroid(shapes[part]), swings.arcs[door], 0.002)
    found[part[on_arc | (shapely.length(shapes[part]) > 0.4 * swings.radii[door])]] = True
    return found


def sketched_doors(shapes: Shapes) -> Bools:
    """Among single-line walls, doors drawn ajar by eye: a short curve and a slanting leaf."""
    lengths_m, counts = shapely.length(shapes), shapely.get_num_points(shapes)
    found = (counts > 4) & (lengths_m < DOOR_WIDTHS_M[0]) & ~shapely.is_closed(shapes)
    straight = np.flatnonzero((counts == 2) & (lengths_m > DOOR_WIDTHS_M[0]))
    if not len(straight):
        return np.asarray(found)
    along = np.diff(segments_of(shapes[straight])[0], axis=1)[:, 0]
    angles = np.arctan2(along[:, 1], along[:, 0])
    slanting = np.abs(np.sin(2 * (angles - angles[lengths_m[straight].argmax()]))) > 0.2
    leaves = straight[slanting & (lengths_m[straight] < DOOR_WIDTHS_M[1])]
    curves = shapely.MultiLineString(list(shapes[found]))
    found[leaves[shapely.dwithin(shapes[leaves], curves, 0.1)]] = True
    return np.asarray(found)


def shut_leaves(swings: Swings, walls: Shapes) -> Shapes:
    """Each door where it is when shut: with its tip at a wall, or at the other of a pair."""
    if not len(swings.arcs) or not len(walls):
        return array_of([])
    tree, leaves = shapely.STRtree(walls), swings.leaves

    def clearance(points: Shapes) -> Floats:
        nearest = tree.query_nearest(points.ravel(), return_distance=True, all_matches=False)
        return np.asarray(nearest[1]).reshape(points.shape)

    tips = shapely.points(swings.tips)
    tip, other = shapely.STRtree(tips.ravel()).query(tips.ravel(), "dwithin", 0.06)
    apart = np.linalg.norm(swings.hinges[tip // 2] - swings.hinges[other // 2], axis=1)
    paired = np.isin(np.arange(tips.size), tip[apart > 1.9 * swings.radii[tip // 2]])
    at_wall = (clearance(tips) < _AT_A_WALL_M) | paired.reshape(tips.shape)
    # A door may stand open against a wall, but then all of it is near that wall.
    shut = np.where(at_wall, clearance(shapely.centroid(leaves)), -1).argmax(axis=1)
    hung = at_wall.any(axis=1) & (clearance(shapely.points(swings.hinges)) < _AT_A_WALL_M)
    return leaves[np.arange(len(leaves)), shut][hung]
