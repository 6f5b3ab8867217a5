"""A mesh made ready for tracing, and the view from one point in it."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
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

_CUTS_AT_ONCE = 4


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

    def parts(self, rectangles: Floats) -> Iterator["Optics"]:
        """For each (west, south, east, north), the part that answers alike for paths inside it.

        Neighbours should follow each other: they are cut out together first.
        """
        everything: list[Ints] = [np.arange(plans.shape[1]) for plans in self._plans]
        return self._parts(rectangles, everything, self._plans)

    def _parts(
        self, rectangles: Floats, rows: list[Ints], plans: list[Floats]
    ) -> Iterator["Optics"]:
        for some in filter(len, np.array_split(rectangles, _CUTS_AT_ONCE)):
            (west, south), (east, north) = some[:, :2].min(axis=0), some[:, 2:].max(axis=0)
            inside = [
                np.flatnonzero(
                    (it[0] <= east) & (it[1] <= north) & (it[2] >= west) & (it[3] >= south)
                )
                for it in plans
            ]
            faces, facets = (it[places] for it, places in zip(rows, inside, strict=True))
            if len(some) > 1:
                fewer = [it.take(places, axis=1) for it, places in zip(plans, inside, strict=True)]
                yield from self._parts(some, [faces, facets], fewer)
            elif len(faces) == len(self.surfaces.faces):
                yield self
            else:
                yield Optics(self.surfaces.only(faces), self.rounding, self.facets.only(facets))

    def toward(self, targets: Floats, source_count: int) -> tuple[PointTree, Sightlines]:
        """For targets in the mesh's own coordinates, which are put in the tree's order."""
        steps: list[Callable[[], Any]] = [lambda: PointTree(targets - self.origin), self.ready]
        tree, _ = on_all_cores(operator.call, steps)
        return tree, Sightlines(self.obstacles, tree.points, source_count)

    def view(self, source: Floats) -> View:
        return View(self.obstacles, source)

    @cached_property
    def _plans(self) -> list[Floats]:
        """Rows of west, south, east and north: for the faces, and for the facets."""
        vertices = self.surfaces.vertices[:, :2] - self.origin[:2]
        corners = (vertices[self.surfaces.faces.T], self.facets.corners[..., :2].swapaxes(0, 1))
        return [np.vstack([reduce(np.minimum, it).T, reduce(np.maximum, it).T]) for it in corners]
