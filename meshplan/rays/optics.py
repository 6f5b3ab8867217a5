"""A mesh made ready for tracing, and the view from one point in it."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.rays.beams import MirrorTable
from meshplan.rays.facets import Facets, Surfaces, find_facets
from meshplan.rays.fans import as_bits
from meshplan.rays.points import PointTree
from meshplan.rays.shadows import Walls
from meshplan.rays.sightlines import Obstacles, Sightlines
from meshplan.rays.tracer import Rounding, Tracer

_WORTH_SHADING = 1000  # With fewer points than this, tracing them all is quicker.
_ANY_RANGE_M = np.array([np.inf])


@dataclass(frozen=True)
class View:
    """From one point. `Sightlines` are quicker where many points share their targets."""

    obstacles: Obstacles
    source: Floats

    def seen(self, points: Floats, from_points: bool = False) -> Ints:
        """The rows of (n, 3) points in direct sight. Rays start `from_points` on a surface."""
        if len(points) < _WORTH_SHADING:
            ends = (points, self.source) if from_points else (self.source, points)
            return np.flatnonzero(self.obstacles.tracer.clear(*ends))
        sight = Sightlines(self.obstacles, points, 0)
        fans = sight.fans(self.source[None], _ANY_RANGE_M)
        radii_m = np.array([sight.targets.farthest_m(self.source)])
        wanted = as_bits(np.ones(len(points), np.bool_))[fans.groups]
        return fans.pairs(sight.seen(fans, radii_m, wanted, from_points))[2]


@dataclass(frozen=True)
class Optics:
    """Points are in the tracer's coordinates: the mesh's own, less `origin`."""

    surfaces: Surfaces
    rounding: Rounding
    facets: Facets

    @classmethod
    def of(cls, surfaces: Surfaces) -> Self:
        rounding = Rounding.of(surfaces.vertices, surfaces.faces)
        return cls(surfaces, rounding, find_facets(surfaces, rounding.origin))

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
    def mirrors(self) -> MirrorTable:
        return MirrorTable.of(self.reflecting)

    @cached_property
    def obstacles(self) -> Obstacles:
        mesh, terrain = self.surfaces, None
        if mesh.ground is not None:
            terrain = Tracer(mesh.vertices, mesh.faces[mesh.ground], self.rounding)
        return Obstacles(Walls.of(self.facets), self.tracer, terrain, 2 * self.rounding.trim_m)

    def ready(self) -> Self:
        """Build what threads will share, before they start."""
        _ = self.obstacles
        return self

    def around(self, low: Floats, high: Floats) -> "Optics":
        """The part that gives the same answers for paths inside a rectangle of the ground."""
        faces, facets = (
            np.asarray(((lows <= high) & (highs >= low)).all(axis=1)) for lows, highs in self._plans
        )
        if faces.all():
            return self
        return Optics(self.surfaces.only(faces), self.rounding, self.facets.only(facets))

    def toward(self, targets: Floats, source_count: int) -> tuple[PointTree, Sightlines]:
        """For targets in the mesh's own coordinates, which are put in the tree's order."""
        steps: list[Callable[[], Any]] = [lambda: PointTree(targets - self.origin), self.ready]
        tree, _ = on_all_cores(operator.call, steps)
        return tree, Sightlines(self.obstacles, tree.points, source_count)

    def view(self, source: Floats) -> View:
        return View(self.obstacles, source)

    @cached_property
    def _plans(self) -> list[tuple[Floats, Floats]]:
        """The corners of each face's rectangle on the ground, and of each facet's."""
        triangles = (self.surfaces.vertices - self.origin)[self.surfaces.faces]
        outlines = (triangles[..., :2], self.facets.corners[..., :2])
        return [(corners.min(axis=1), corners.max(axis=1)) for corners in outlines]
