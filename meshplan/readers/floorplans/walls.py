"""Which of a drawing's lines are its walls, where the layers' names say so and where not."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshplan.core.arrays import Bools, Floats
from meshplan.core.shapes import Shapes, polygons_of
from meshplan.readers.floorplans.barriers import Barriers, Walls, barriers_of, is_thin
from meshplan.readers.floorplans.floors import Floor, floors_of
from meshplan.readers.floorplans.linework import (
    PARALLEL,
    array_of,
    dot,
    left_of,
    length_near,
    lines_of,
    scaled,
    segments_of,
    span_of,
    unit,
)
from meshplan.readers.floorplans.pairs import paired_share, thickest_usual, wall_thicknesses
from meshplan.readers.floorplans.strokes import Stroke, shapes_of
from meshplan.readers.floorplans.swings import Swings, parts_of_doors, shut_leaves, sketched_doors

SKETCH = 60  # The most lines in a drawing in which every line is taken to be meant.
_SYMBOL_M = 4.0
_PENS_M = (0.05, 1.0)
_MOST_LAYERS = 6
_RULINGS_M = (0.02, 0.65)  # From a hatch's spacing to a large tile's.
_OVERSHOOT_M, _EXTENSION_M = (0.04, 0.35), 4.0
_MOST_ASTRAY, _LEAST_FLOOR_M2 = 0.6, 3.0


@dataclass(frozen=True)
class Context:
    """What helps to read a drawing's walls. Shapes are in metres.

    Attributes:
        metres: in a unit of the drawing.
        core_m2: the most that a solid core can measure.
        windows, marks: as in `Walls`.
    """

    metres: float
    doorway_m: float
    core_m2: float
    swings: Swings
    windows: Shapes
    marks: Shapes

    def in_metres(self, strokes: list[Stroke]) -> Shapes:
        return scaled(shapes_of(strokes), self.metres)


@dataclass(frozen=True)
class Enclosure:
    """One reading of some strokes as walls. `hinges` are those of all the sheet's doors."""

    strokes: list[Stroke]
    walls: Walls
    barriers: Barriers
    floors: list[Floor]
    hinges: Shapes

    @cached_property
    def astray_m(self) -> tuple[float, float]:
        """The length of wall line that is beside no floor, and of all of it."""
        lines = self.barriers.lines
        places = array_of(*(array_of(it.rooms, it.sealed, it.outdoors) for it in self.floors), [])
        total_m = float(shapely.length(lines).sum())
        beside_m = length_near(lines, places, self.walls.thickest_m + 0.3)
        return total_m - float(beside_m.sum()), total_m

    @property
    def leaks(self) -> bool:
        """Enough wall is left over for a room to be missing."""
        astray_m, total_m = self.astray_m
        return astray_m > max(0.1 * total_m, 5)

    @property
    def is_plausible(self) -> bool:
        astray_m, total_m = self.astray_m
        least_m2 = _LEAST_FLOOR_M2 * (len(self.strokes) > 4)  # More than a bare outline.
        large = any(each.area_m2 >= least_m2 for each in self.floors)
        footprints = shapely.MultiPolygon([each.footprint for each in self.floors])
        hung = shapely.dwithin(self.hinges, footprints, 0.3)
        has_its_doors = len(hung) < 3 or hung.mean() > 1 - _MOST_ASTRAY
        return large and bool(has_its_doors) and astray_m <= _MOST_ASTRAY * total_m

    @property
    def rooms(self) -> Shapes:
        return array_of(*(each.rooms for each in self.floors), [])


def by_layer(strokes: list[Stroke]) -> list[list[Stroke]]:
    """The few layers with the most line on them, in that order."""
    layers = defaultdict(list)
    for each in strokes:
        layers[each.layer].append(each)
    ranked = sorted(layers.values(), key=lambda held: -shapely.length(shapes_of(held)).sum())
    return ranked[: 3 * _MOST_LAYERS]


def thicknesses_of(strokes: list[Stroke]) -> Floats:
    """In the drawing's units, and without its furniture, as far as blocks show that."""
    span = span_of(shapes_of(strokes)) if strokes else 0.0
    large = [each for each in strokes if each.block_size > span / 4] or strokes
    return wall_thicknesses(shapes_of(large))


def walls_of(strokes: list[Stroke], context: Context, named: bool) -> tuple[list[Stroke], Walls]:
    """The strokes that are kept, and their walls. `named` strokes are known to be walls."""
    shapes, is_sketch = context.in_metres(strokes), len(strokes) <= SKETCH
    # A wall layer's lines are spared, unless its doors are drawn on it too.
    hung = shapely.STRtree(shapes).query(shapely.centroid(context.swings.arcs), "dwithin", 0.1)[0]
    doors = parts_of_doors(
        shapes, context.swings.where(np.isin(range(len(context.swings.arcs)), hung))
    )
    if len(hung) and not len(wall_thicknesses(shapes)):
        doors |= sketched_doors(shapes)
    strokes, shapes = list(compress(strokes, ~doors)), shapes[~doors]

    widths_m = np.array([each.width for each in strokes]) * context.metres
    penned = (widths_m >= _PENS_M[0]) & (widths_m <= _PENS_M[1])
    shapes[penned] = shapely.buffer(
        shapes[penned], widths_m[penned] / 2, cap_style="flat", join_style="mitre"
    )
    large = np.array([each.block_size * context.metres > _SYMBOL_M for each in strokes], bool)
    usual_m = thickest_usual(wall_thicknesses(shapes[large] if large.any() else shapes))
    usual_m *= usual_m <= _PENS_M[1]  # Else they are the two sides of a corridor.
    thickest_m = float(np.clip(1.3 * usual_m, 0.6, 1.3))
    is_area = shapely.get_dimensions(shapes) == 2
    kept = np.ones(len(shapes), np.bool_)
    may_be_core = np.array([named or not each.dashed for each in strokes], bool) & (
        named or is_sketch
    )
    kept[is_area] = _is_solid(shapes[is_area], thickest_m, context.core_m2 * may_be_core[is_area])
    walls = Walls(
        shapes[kept & ~is_area],
        shapes[kept & is_area],
        shut_leaves(context.swings, lines_of(shapes[kept])[0]),
        context.windows,
        context.marks,
        pair_m=min(1.3 * usual_m, thickest_m),
        thickest_m=thickest_m,
        named=named,
    )
    return list(compress(strokes, kept)), walls


def enclosure_of(strokes: list[Stroke], walls: Walls, context: Context) -> Enclosure:
    barriers = barriers_of(walls, context.doorway_m, None)
    return Enclosure(
        strokes, walls, barriers, floors_of(barriers, walls), shapely.points(context.swings.hinges)
    )


def guessed_enclosure(
    known: list[Stroke], strokes: list[Stroke], context: Context, apart: bool
) -> Enclosure:
    """From walls, and lines that may be anything. With `apart`, not all layers need be walls."""
    if not apart and len(strokes) <= SKETCH and not len(context.swings.arcs):
        return enclosure_of(*walls_of(known + strokes, context, named=False), context)
    unmarked = _without_markings(strokes, context)
    large = [each for each in unmarked if each.block_size * context.metres >= _SYMBOL_M]
    drawn = [each for each in large if each.form != "line" or not each.dashed] or strokes
    layers = by_layer(drawn)
    double = [held for held in layers if len(thicknesses_of(held))]
    options = (double or layers)[:_MOST_LAYERS]

    def reading(chosen: list[Stroke]) -> Enclosure:
        own = set(map(id, chosen))
        others = context.in_metres([each for each in strokes if id(each) not in own])
        return _decluttered(known + chosen, context, others)

    def merit(found: Enclosure) -> float:
        """Walls give more edge of room than do footings, frames or the lines of a grid."""
        return float(shapely.length(found.rooms).sum()) * found.is_plausible

    readings = [reading(held) for held in options]
    first = int(np.argmax([merit(each) for each in readings]))
    best, chosen = readings[first], options.pop(first)
    for held in options:  # Inner and outer walls often have a layer each.
        both = reading(chosen + held)
        if len(both.rooms) > len(best.rooms) and (
            merit(both) > 1.1 * merit(best) or not merit(best)
        ):
            best, chosen = both, chosen + held
    return best if best.is_plausible or len(layers) == 1 else reading(drawn)


def _without_markings(strokes: list[Stroke], context: Context) -> list[Stroke]:
    """Treads, tiles, and exploded hatches and dimensions run in pairs just as walls do."""
    shapes = context.in_metres(strokes)
    straight = np.flatnonzero(shapely.get_num_points(shapes) == 2)
    if not len(straight):
        return strokes
    segments, owner = segments_of(shapes[straight])
    kept = np.ones(len(strokes), np.bool_)
    kept[straight[owner[_are_rulings(segments) | _are_dimensions(segments, shapes)]]] = False
    return list(compress(strokes, kept)) or strokes


def _are_rulings(segments: Floats) -> Bools:
    """The inner ones of five or more like lines at even steps. The outer two may be a wall's."""
    along = segments[:, 1] - segments[:, 0]
    lengths_m, ways = np.linalg.norm(along, axis=1), unit(along)
    # Squared as a complex number, a direction is the same whichever end a line was drawn from.
    kinds = lengths_m * (ways @ [1, 1j]) ** 2
    places = np.c_[segments.mean(axis=1), 10 * kinds.real, 10 * kinds.imag]
    tree = KDTree(places)
    nearest = tree.query(places, [2])[1][:, 0].clip(max=len(places) - 1)
    steps = (places[nearest] - places) * [1, 1, 0, 0]
    apart_m, like = tree.query([places + count * steps for count in range(-2, 3)])
    across_m, onward_m = (np.abs(dot(steps[:, :2], way)) for way in (left_of(ways), ways))
    in_run = (across_m > _RULINGS_M[0]) & (across_m < _RULINGS_M[1]) & (onward_m < 0.9 * lengths_m)
    in_run &= (apart_m < 0.1 * across_m).all(axis=0)
    return np.isin(np.arange(len(segments)), like[1:-1, in_run])


def _are_dimensions(segments: Floats, shapes: Shapes) -> Bools:
    """Lines with an extension line at each end, and those extension lines.

    An extension line is short and ends in the open. It has a tick, or a tail towards the wall.
    """
    lines, ways = shapely.linestrings(segments), unit(segments[:, 1] - segments[:, 0])
    lengths_m, tips = shapely.length(lines), shapely.points(segments)
    others = segments_of(shapes)[0]
    tip, other = shapely.STRtree(shapely.linestrings(others)).query(tips.ravel(), "dwithin", 0.02)
    # In a chain of dimensions, extension lines lie on one another.
    askew = np.abs(dot(ways[tip // 2], unit(others[other, 1] - others[other, 0]))) < PARALLEL
    short = np.setdiff1d(np.flatnonzero(lengths_m < _EXTENSION_M), tip[askew] // 2)
    extension, line = shapely.STRtree(lines).query(lines[short], "dwithin", 0.002)
    extension = short[extension]
    slant = np.abs(dot(ways[extension], ways[line]))
    is_tick = np.isin(line, short) & (np.abs(slant - 0.7) < 0.2)
    ticked = extension[is_tick]
    extension, line = extension[slant < 0.02], line[slant < 0.02]

    clear_m = np.full(tips.shape, np.inf)
    np.minimum.at(clear_m, extension, shapely.distance(tips[extension], lines[line, None]))
    least_m, most_m = _OVERSHOOT_M
    nearer_m, farther_m = np.sort(clear_m[extension], axis=1).T
    real = (nearer_m > least_m) & (nearer_m < most_m)
    real &= (farther_m > most_m) | np.isin(extension, ticked)
    extension, line = extension[real], line[real]
    bounded = np.zeros(tips.shape, np.bool_)
    np.logical_or.at(bounded, line, shapely.dwithin(tips[line], lines[extension, None], most_m))
    found = np.asarray(bounded.all(axis=1))
    found[extension[found[line]]] = True
    return found


def _decluttered(strokes: list[Stroke], context: Context, others: Shapes) -> Enclosure:
    """By the double lines alone if those make a building, and else by all the lines."""
    strokes, walls = walls_of(strokes, context, named=False)
    walls = replace(walls, others=others)
    if len(walls.lines):
        pair_m = float(np.clip(walls.pair_m or 0.4, 0.2, 0.6))
        paired = paired_share(walls.lines, (0.04, pair_m)) > 0.4
        lengths_m = shapely.length(walls.lines)
        if lengths_m[paired].sum() + shapely.length(walls.fills).sum() > 0.3 * lengths_m.sum():
            kept = paired | (lengths_m <= pair_m)
            others = array_of(others, walls.lines[~kept])
            tidy = replace(walls, lines=walls.lines[kept], others=others, pair_m=pair_m)
            found = enclosure_of(strokes, replace(tidy, cluttered=True), context)
            if found.is_plausible:
                return found
    return enclosure_of(strokes, walls, context)


def _is_solid(areas: Shapes, thickest_m: float, most_m2: Floats) -> Bools:
    """A wide fill of more than this area is a slab or a floor's finish."""
    parts, owner = polygons_of(areas)
    wide_m2 = shapely.area(parts) * ~is_thin(parts, thickest_m)
    return np.asarray(np.bincount(owner, wide_m2, len(areas)) <= most_m2)
