"""A table's coordinates held against the scene."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyproj

from meshplan.core.arrays import Bools, Floats
from meshplan.readers.tables.coordinates import Coordinates
from meshplan.readers.tables.projections import to_degrees

FAR_FROM_AREA_M = 2000


@dataclass(frozen=True)
class Surroundings:
    """The scene, in the coordinates that users give.

    Attributes:
        distance_m: of (n, 2) finite points from the area.
        margin_m: the scene reaches this far beyond the area.
    """

    distance_m: Callable[[Floats], Floats]
    margin_m: float
    middle: tuple[float, float]


@dataclass(frozen=True)
class Reading:
    """Coordinates taken in one CRS. With no scene, any place on Earth is 0 m from it."""

    source: Coordinates
    crs: pyproj.CRS | None
    on_earth: bool
    scene: Surroundings | None

    def points(self, xy: Floats) -> Floats:
        if self.on_earth:
            return to_degrees(xy, self.crs)
        return np.where((np.abs(xy) <= 1e9).all(axis=1, keepdims=True), xy, np.nan)

    def distance_m(self, xy: Floats) -> Floats:
        points = self.points(xy)
        real, distance_m = np.isfinite(points).all(axis=1), np.full(len(xy), np.inf)
        distance_m[real] = self.scene.distance_m(points[real]) if self.scene and real.any() else 0
        return distance_m

    def near(self, xy: Floats) -> Bools:
        return self.distance_m(xy) <= FAR_FROM_AREA_M
