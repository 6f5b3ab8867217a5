"""A north-up grid of square cells over an area."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import rasterio.features
import shapely
from rasterio.transform import Affine

from meshplan.core import limits
from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.errors import InputError
from meshplan.core.shapes import Shapes

_AT_ONCE = 50_000  # Shapes, for the memory's sake.


@dataclass(frozen=True)
class Grid:
    west: float
    north: float
    step_m: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, area: shapely.Geometry, step_m: float) -> Self:
        west, south, east, north = (edge / step_m for edge in area.bounds)
        shape = math.ceil(north) - math.floor(south), math.ceil(east) - math.floor(west)
        if math.prod(shape) > limits.GRID_PIXELS:
            raise InputError(
                f"A {step_m:g} m grid over this area has {math.prod(shape):,} cells, and the "
                f"limit is {limits.GRID_PIXELS:,}. Give a larger --grid or a smaller --bbox."
            )
        return cls(math.floor(west) * step_m, math.ceil(north) * step_m, step_m, shape)

    @property
    def transform(self) -> Affine:
        return Affine(self.step_m, 0, self.west, 0, -self.step_m, self.north)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """West, east, south, north."""
        height_m, width_m = self.shape[0] * self.step_m, self.shape[1] * self.step_m
        return self.west, self.west + width_m, self.north - height_m, self.north

    def centres(self, pixels: Ints) -> Floats:
        """Of pixels numbered row by row."""
        rows, columns = np.divmod(pixels, self.shape[1])
        offsets = np.column_stack([columns + 0.5, -rows - 0.5]) * self.step_m
        return np.asarray(offsets + np.array([self.west, self.north]))

    def nearest(self, points: Floats) -> tuple[Ints, Ints]:
        """The row and column of the pixel nearest to each point."""
        rows = np.clip((self.north - points[:, 1]) // self.step_m, 0, self.shape[0] - 1)
        columns = np.clip((points[:, 0] - self.west) // self.step_m, 0, self.shape[1] - 1)
        return rows.astype(np.int64), columns.astype(np.int64)

    def outlines(self, labels: Ints) -> tuple[Shapes, Ints]:
        """The polygons of an image's patches of one label other than 0, and their labels."""
        labels = np.ascontiguousarray(labels, np.int32)
        found = list(rasterio.features.shapes(labels, labels != 0, transform=self.transform))
        shapes = np.array([shapely.geometry.shape(outline) for outline, _ in found], object)
        return shapes, np.array([label for _, label in found], np.int64)

    def covered_by(self, shapes: Any) -> Bools:
        """Which pixels have their centre in any of the shapes."""
        shapes, burnt = np.fromiter(shapes, object), np.zeros(self.shape, np.uint8)
        shapes = shapes[~shapely.is_empty(shapes)]
        for first in range(0, len(shapes), _AT_ONCE):
            described = _described(shapes[first : first + _AT_ONCE])
            rasterio.features.rasterize(described, out=burnt, transform=self.transform)
        return burnt.view(np.bool_)


def _described(shapes: Any) -> list[Any]:
    """Polygons as GeoJSON, far sooner than each would describe itself. Other shapes stay."""
    plain = shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON
    if not plain.any():
        return list(shapes)
    _, points, (ring_starts, starts) = shapely.to_ragged_array(shapes[plain], include_z=False)
    corners = points.tolist()
    rings = [corners[start:end] for start, end in pairwise(ring_starts.tolist())]
    spans = pairwise(starts.tolist())
    return [*shapes[~plain], *({"type": "Polygon", "coordinates": rings[a:b]} for a, b in spans)]
