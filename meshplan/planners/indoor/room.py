"""A room, what stands in it, and how its access points and clients are placed in height."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.shapes import Shapes, edges_of, merged, polygons_of
from meshplan.scene.grid import Grid

TOP, REALISATION = 4, 5  # The columns of `Room.edges` that follow its two ends.
FIXED = -1  # In place of a realisation's number: it stands in all of them.
_CLEARANCE_M = 2e-8  # Keeps an access point on a wall from being rounded into it.
_SPECK_M2, _HAIR_M = 1e-4, 1e-5


@dataclass(frozen=True)
class Obstacle:
    """An upright prism on the floor."""

    name: str
    outline: shapely.Geometry
    height_m: float = math.inf
    realisation: int = FIXED


@dataclass(frozen=True, eq=False)
class Room:
    """Attributes:
    realisations: their names. A room in which nothing moves has one, named None.
    clients: (n, 3) known positions.
    range_m: horizontal.
    narrowest_m: a gap beside an obstacle that is narrower than this is not floor.
    """

    outline: shapely.Geometry
    ceiling_m: float = 3.0
    ap_height_m: float = 3.0
    client_height_m: float = 1.0
    obstacles: tuple[Obstacle, ...] = ()
    realisations: tuple[str | None, ...] = (None,)
    clients: Floats = field(default_factory=lambda: np.empty((0, 3)))
    client_names: tuple[str, ...] = ()
    range_m: float = math.inf
    narrowest_m: float = 0.01

    @cached_property
    def span_m(self) -> float:
        return math.dist(self.outline.bounds[:2], self.outline.bounds[2:])

    @property
    def range_binds(self) -> bool:
        return self.range_m < self.span_m

    @cached_property
    def ceiling(self) -> shapely.Geometry:
        """Where no obstacle reaches the access points' height, in any realisation."""
        tall = [each.outline for each in self.obstacles if each.height_m >= self.ap_height_m]
        return self.outline.difference(merged(tall))

    @cached_property
    def mountable(self) -> shapely.Geometry:
        inset = self.ceiling.buffer(-_CLEARANCE_M, join_style="mitre")
        shapely.prepare(inset)
        return inset

    @cached_property
    def clearings(self) -> Shapes:
        """For each realisation, where no obstacle reaches above the clients."""
        high = [each for each in self.obstacles if each.height_m > self.client_height_m]
        solids = [
            merged([each.outline for each in high if each.realisation in (FIXED, number)])
            for number in range(len(self.realisations))
        ]
        return np.asarray(shapely.difference(self.outline, solids))

    @cached_property
    def floors(self) -> Shapes:
        """For each realisation, what is to be covered."""
        if not self.obstacles:
            return self.clearings
        return np.array([c.difference(narrow_parts(c, self.narrowest_m)) for c in self.clearings])

    @cached_property
    def edges(self) -> Floats:
        """Rows of x, y, x, y, top, realisation, with open air to the left. Full height is inf."""
        starts, ends, _, _ = edges_of(polygons_of(self.outline)[0])
        walls = np.column_stack([starts, ends, np.tile([np.inf, FIXED], (len(starts), 1))])
        if not self.obstacles:
            return walls
        parts, owner = polygons_of([each.outline for each in self.obstacles])
        starts, ends, _, part = edges_of(parts)
        facts = np.array([(each.height_m, each.realisation) for each in self.obstacles], float)
        facts[facts[:, 0] >= self.ap_height_m, 0] = np.inf
        return np.vstack([walls, np.column_stack([ends, starts, facts[owner[part]]])])

    @cached_property
    def compartments(self) -> list[tuple[shapely.Geometry, Floats]]:
        """The spaces that no sight leaves, each grown by a hair, with the edges in and round it."""
        walls = [
            each.outline
            for each in self.obstacles
            if each.realisation == FIXED and each.height_m >= self.ap_height_m
        ]
        spaces = polygons_of(
            self.outline.difference(merged(walls)).buffer(_HAIR_M, join_style="mitre")
        )[0]
        shapely.prepare(spaces)
        lines = shapely.STRtree(shapely.linestrings(self.edges[:, :4].reshape(-1, 2, 2)))
        return [(each, self.edges[np.sort(lines.query(each, "intersects"))]) for each in spaces]

    @cached_property
    def _compartment_tree(self) -> shapely.STRtree:
        return shapely.STRtree([space for space, _ in self.compartments])

    def around(self, point: Floats, area: shapely.Geometry) -> tuple[shapely.Geometry, Floats]:
        """As much of an area, and of the edges, as can matter to sight from this point."""
        if len(self.compartments) > 1:
            for number in self._compartment_tree.query(shapely.Point(point), "intersects"):
                space, edges = self.compartments[number]
                return merged(area.intersection(space)), edges
        return area, self.edges

    def edges_in(self, *realisations: int) -> Floats:
        return self.edges[np.isin(self.edges[:, REALISATION], realisations)]

    def buried(self, points: Floats, realisations: Ints) -> Bools:
        """Which (n, 3) points are inside an obstacle, each in its own realisation."""
        inside = np.zeros(len(points), np.bool_)
        for each in self.obstacles:
            there = (realisations == each.realisation) | (each.realisation == FIXED)
            below = np.flatnonzero(there & (points[:, 2] < each.height_m))
            inside[below] |= shapely.intersects_xy(each.outline, points[below, :2])
        return inside

    def onto_ceiling(self, points: Floats) -> Floats:
        """The nearest places where an access point can be."""
        return nearest_in(self.mountable, points)

    def shifted(self, offset: Floats) -> Self:
        moved = tuple(replace(each, outline=shift(each.outline, offset)) for each in self.obstacles)
        outline, clients = shift(self.outline, offset), self.clients + np.r_[offset, 0]
        return replace(self, outline=outline, obstacles=moved, clients=clients)


def grid_points(grid_area: shapely.Geometry, step_m: float, within: shapely.Geometry) -> Floats:
    """The centres of a grid over one area that lie within another."""
    grid = Grid.over(grid_area, step_m)
    centres = grid.centres(np.arange(math.prod(grid.shape)))
    return np.asarray(centres[shapely.contains_xy(within, centres)])


def shift(shapes: Shapes, offset: Floats) -> Shapes:
    return shapely.transform(shapes, lambda points: points + offset)


def nearest_in(area: shapely.Geometry, points: Floats) -> Floats:
    moved, outside = np.array(points, float), ~shapely.intersects_xy(area, points)
    if outside.any():
        lines = shapely.shortest_line(area, shapely.points(moved[outside]))
        moved[outside] = shapely.get_coordinates(lines)[::2]
    return moved


def narrow_parts(area: shapely.Geometry, width_m: float) -> shapely.Geometry:
    """Slots and cracks narrower than this. Corners, however sharp, are not among them."""
    core = area.buffer(-width_m / 2, join_style="mitre")
    wide = core.buffer(width_m / 2 + 1e-7, join_style="mitre", mitre_limit=1e3)
    parts = polygons_of(area.difference(wide))[0]
    # Grown a little, so that taking them away leaves no thread along the walls.
    return merged(parts[shapely.area(parts) > _SPECK_M2]).buffer(1e-6, join_style="mitre")
