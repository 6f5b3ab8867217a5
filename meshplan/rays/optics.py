"""A mesh made ready for tracing, and the view from one point in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel
from meshplan.rays.facets import Facets, Surfaces, find_facets
from meshplan.rays.horizon import Horizon, Walls, upright_walls
from meshplan.rays.points import PointTree
from meshplan.rays.tracer import Rounding, Tracer

_WORTH_A_HORIZON = 1000  # With fewer points than this, tracing them all is quicker.
_PLUMB = np.array([0.0, 0.0, 20_000.0])  # Longer than any terrain is high.
_CLEAR_OF_GROUND_M = 0.1


@dataclass(frozen=True)
class View:
    tracer: Tracer
    source: Floats
    horizon: Horizon | None

    def seen(self, points: Floats, from_points: bool = False) -> Ints:
        """The rows of (n, 3) points in direct sight. Rays start `from_points` on a surface."""
        rows = None if self.horizon is None else self.horizon.undecided(points)
        ends = (self.source, points if rows is None else points.take(rows, axis=0))
        clear = self.tracer.clear(*(ends[::-1] if from_points else ends))
        return np.flatnonzero(clear) if rows is None else rows[clear]

    def seen_within(self, tree: PointTree, radius_m: float, facing: Floats | None = None) -> Ints:
        """The places that `tree.within` gives and that are in direct sight, ascending."""
        if self.horizon is None:
            places = tree.within(self.source, radius_m, facing)
            points = tree.take(places)
        else:
            places, points = self.horizon.undecided_within(tree, radius_m, facing)
        return np.asarray(places.compress(self.tracer.clear(self.source, points)))


@dataclass(frozen=True)
class Optics:
    """Points are in the tracer's coordinates: the mesh's own, less `origin`."""

    surfaces: Surfaces
    rounding: Rounding
    facets: Facets

    @classmethod
    def of(cls, surfaces: Surfaces) -> Self:
        rounding = Rounding.of(surfaces.vertices, surfaces.faces)
        optics = cls(surfaces, rounding, find_facets(surfaces, rounding.origin))
        if surfaces.ground is None:
            return optics
        return replace(optics, facets=replace(optics.facets, footed=optics._footed()))

    def __reduce__(self) -> tuple[Any, ...]:
        """Embree's scenes stay behind, and are built again where they are needed."""
        return type(self), (self.surfaces, self.rounding, self.facets)

    @property
    def origin(self) -> Floats:
        return self.rounding.origin

    @cached_property
    def tracer(self) -> Tracer:
        return Tracer(self.surfaces.vertices, self.surfaces.faces, self.rounding)

    @cached_property
    def reflecting(self) -> Facets:
        return self.facets.only(self.facets.reflects)

    @cached_property
    def indexed_mirrors(self) -> tuple[PointTree, Facets, Floats]:
        """A tree of the reflecting facets' centres, then those facets and radii in its order."""
        centres = PointTree(self.reflecting.centres)
        facets = self.reflecting.only(centres.order)
        return centres, facets, facets.radii

    def ready(self) -> Self:
        """Build what threads will share, before they start."""
        _ = self.tracer, self._walls, self._ground
        return self

    def around(self, low: Floats, high: Floats) -> "Optics":
        """The part that gives the same answers for paths inside a rectangle of the ground."""
        faces, facets = (
            np.asarray(((lows <= high) & (highs >= low)).all(axis=1)) for lows, highs in self._plans
        )
        if faces.all():
            return self
        return Optics(self.surfaces.only(faces), self.rounding, self.facets.only(facets))

    def view(self, source: Floats, points: Floats, radius_m: float = 0.0) -> View:
        """The view of these points, and of walls up to `radius_m` away that bounce to them."""
        return self._view(source, len(points), *_extent(source, points), radius_m)

    def view_of(
        self, source: Floats, tree: PointTree, within_m: float, radius_m: float = 0.0
    ) -> View:
        """The same, for the points of a tree that are `within_m` of the source."""
        return self._view(source, *tree.extent(source, within_m), radius_m)

    def _view(
        self, source: Floats, count: int, floor_m: float, farthest_m: float, radius_m: float
    ) -> View:
        if count * (20 if radius_m else 1) < _WORTH_A_HORIZON:
            return View(self.tracer, source, None)
        above_ground = self._ground is not None and not self._ground.clear(
            source - (0, 0, _CLEAR_OF_GROUND_M), source - _PLUMB
        )
        horizon = self._walls.horizon(source, max(farthest_m, radius_m), floor_m, above_ground)
        return View(self.tracer, source, horizon)

    @cached_property
    def _walls(self) -> Walls:
        return Walls(self.facets, self.rounding.trim_m)

    @cached_property
    def _ground(self) -> Tracer | None:
        mesh = self.surfaces
        if mesh.ground is None:
            return None
        return Tracer(mesh.vertices, mesh.faces[mesh.ground], self.rounding)

    @cached_property
    def _plans(self) -> list[tuple[Floats, Floats]]:
        """The corners of each face's rectangle on the ground, and of each facet's."""
        triangles = (self.surfaces.vertices - self.origin)[self.surfaces.faces]
        outlines = (triangles[..., :2], self.facets.corners[..., :2])
        return [(corners.min(axis=1), corners.max(axis=1)) for corners in outlines]

    def _footed(self) -> Bools:
        """Both ends of the foot are under the terrain, and it does not come out between them."""
        assert self._ground is not None
        rows, walls = upright_walls(self.facets)
        foot_m = walls[:, 4:5] + _CLEAR_OF_GROUND_M
        start, end = np.hstack([walls[:, :2], foot_m]), np.hstack([walls[:, 2:4], foot_m])
        clear, footed = self._ground.clear, np.zeros(len(self.facets.corners), np.bool_)
        footed[rows] = ~clear(start, start + _PLUMB) & ~clear(end, end + _PLUMB) & clear(start, end)
        return footed


@kernel
def _extent(source: Floats, points: Floats) -> tuple[float, float]:
    """The lowest elevation, and the longest distance over the ground."""
    lowest, farthest = np.inf, 0.0
    for row in range(len(points)):
        x, y = points[row, 0] - source[0], points[row, 1] - source[1]
        lowest, farthest = min(lowest, points[row, 2]), max(farthest, x * x + y * y)
    return lowest, np.sqrt(farthest)
