"""The part of a scene in which links are sampled: land that the map is known to describe."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from meshplan.core.arrays import Floats, Ints
from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.rays.tracer import Tracer
from meshplan.scene.cells import Cells, make_cells
from meshplan.scene.layout import Layout
from meshplan.scene.model import Scene, layout_of
from meshplan.scene.sight import surfaces_of
from meshplan.settings.statistics import SamplingSettings

_OPEN_FRINGE_M = 100.0  # Open ground this near the outermost buildings is taken to be real.
_TOLD_LOSS = 0.05


@dataclass(frozen=True)
class Ground:
    """Attributes:
    layout: the scene's, with its area cut down to what is mapped.
    cells: the receivers in it.
    """

    layout: Layout
    cells: Cells
    tracer: Tracer

    @classmethod
    def of(cls, scene: Scene, settings: SamplingSettings, notes: Notes) -> Self:
        layout = dataclasses.replace(layout_of(scene), area=_mapped_area(scene, notes))
        surfaces = surfaces_of(scene, ())
        cells = make_cells(layout, settings)
        return cls(layout, cells, Tracer(surfaces.vertices, surfaces.faces))

    @cached_property
    def _cell_of_pixel(self) -> Ints:
        numbers = np.full(self.cells.grid.shape, -1, np.int32)
        numbers.ravel()[self.cells.pixels] = np.arange(len(self.cells.pixels))
        return numbers

    def cells_at(self, points: Floats) -> Ints:
        """The cell under each (x, y), or −1 indoors, on water and off the map."""
        west, east, south, north = self.cells.grid.extent
        x, y = points.T
        inside = (x >= west) & (x < east) & (y > south) & (y <= north)
        return np.where(inside, self._cell_of_pixel[self.cells.grid.nearest(points)], -1)

    def longest_link_m(self, start: Floats | None = None) -> float:
        """Across the area, or from one point to its far end."""
        corners = shapely.get_coordinates(self.layout.area.convex_hull)
        starts = corners if start is None else start[None, :2]
        return float(np.linalg.norm(corners[:, None] - starts, axis=2).max())

    def check_distance(self, distance_m: float, start: Floats | None = None) -> None:
        if distance_m > (longest_m := self.longest_link_m(start)):
            raise InputError(
                f"A distance of {distance_m:,.10g} m is longer than the map, in which no link "
                f"{'' if start is None else 'from the mast '}exceeds {longest_m:,.0f} m. Give a "
                "smaller --max-distance, or a larger map."
            )
        if distance_m < 5 * self.cells.grid.step_m:
            raise InputError(
                f"A distance of {distance_m:g} m is too short for the {self.cells.grid.step_m:g} m "
                f"grid. Give a --grid of {distance_m / 5:g} or less."
            )


def _mapped_area(scene: Scene, notes: Notes) -> shapely.Geometry:
    """An area can run past the extract, and the empty land there is not a park."""
    layout, outlines = layout_of(scene), scene.buildings.geometry
    if outlines.empty:
        return layout.area
    built_up = shapely.multipoints(shapely.get_coordinates(outlines)).convex_hull
    mapped = layout.area.intersection(built_up.buffer(_OPEN_FRINGE_M, join_style="mitre"))
    if not mapped.area:
        raise InputError("The area lies beyond the map's buildings. Give an area among them.")
    if (lost := 1 - mapped.area / layout.area.area) > _TOLD_LOSS:
        notes.warn(
            f"{lost:.0%} of the area lies over {_OPEN_FRINGE_M:g} m beyond the outermost "
            "buildings. It may be unmapped, so no link starts or ends there."
        )
    return mapped
