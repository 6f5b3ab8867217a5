"""A mesh made ready for tracing, and the view from one point in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshplan.arrays import Bools, Floats, Ints
from meshplan.compute import kernel
from meshplan.rays.facets import Facets, find_facets
from meshplan.rays.horizon import Horizon, Walls
from meshplan.rays.tracer import Tracer

_WORTH_A_HORIZON = 1000  # With fewer points than this, tracing them all is quicker.


@dataclass(frozen=True)
class Surfaces:
    """A mesh to trace.

    Attributes:
        reflects: for each face. Every face blocks.
        solid: the mesh is closed, upright prisms with outward normals.
        material: a number for each face, if faces that differ in it must be told apart.
    """

    vertices: Floats
    faces: Ints
    reflects: Bools
    solid: bool
    material: Ints | None = None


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


class Optics:
    """Points are in the tracer's coordinates: the mesh's own, less `origin`."""

    def __init__(self, surfaces: Surfaces) -> None:
        self.tracer = Tracer(surfaces.vertices, surfaces.faces)
        self.origin = self.tracer.origin
        self.reflects = surfaces.reflects
        labels = 2 * (0 if surfaces.material is None else surfaces.material) + surfaces.reflects
        triangles = (surfaces.vertices - self.origin)[surfaces.faces]
        self.facets = find_facets(triangles, labels, surfaces.solid)
        self._walls = Walls(self.facets)

    @cached_property
    def reflecting(self) -> Facets:
        return self.facets.only(self.reflects[self.facets.faces])

    def view(self, source: Floats, points: Floats, radius_m: float = 0.0) -> View:
        """The view of these points, and of walls up to `radius_m` away that bounce to them."""
        if len(points) * (20 if radius_m else 1) < _WORTH_A_HORIZON:
            return View(self.tracer, source, None)
        floor_m, farthest_m = _extent(source, points)
        return View(
            self.tracer, source, self._walls.horizon(source, max(farthest_m, radius_m), floor_m)
        )


@kernel
def _extent(source: Floats, points: Floats) -> tuple[float, float]:
    """The lowest elevation, and the longest distance over the ground."""
    lowest, farthest = np.inf, 0.0
    for row in range(len(points)):
        x, y = points[row, 0] - source[0], points[row, 1] - source[1]
        lowest, farthest = min(lowest, points[row, 2]), max(farthest, x * x + y * y)
    return lowest, np.sqrt(farthest)
