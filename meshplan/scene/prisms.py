"""Ground and roofs among extruded buildings, from their outlines."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.arrays import Bools, Floats, Ints, runs
from meshplan.scene.grid import Grid
from meshplan.scene.shapes import edges_of

INSET_M = 0.05  # A mast stands on the roof, but so near the edge that it sees the wall's foot.
LOWEST_ROOF_M = 2.5
CLEARANCE_M = 0.5  # Between a mast and a taller wall.
_SMALLEST_ROOF_M2 = 10.0
_NO_MASTS = ("ship", "boat", "houseboat", "greenhouse", "glasshouse", "tent", "ruins", "container")
_WIGGLE_M = 0.75  # Bends shallower than this make no corner.
_OUTLOOK_M = 1.5
_COMPASS = np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(8) * np.pi / 4])


@dataclass(frozen=True)
class Prisms:
    solids: gpd.GeoDataFrame

    def ground_m(self, points: Floats) -> Floats:
        return np.zeros(len(points))

    def outdoor(self, grid: Grid, pixels: Ints, height_m: float) -> tuple[Ints, Floats]:
        """The pixels where a receiver at this height is in the open, and the ground's elevation."""
        solids = self.solids
        in_the_way = (solids["base_m"] <= height_m) & (
            ~solids["open"] | (solids["top_m"] >= height_m)
        )
        pixels = pixels[~grid.covered_by(solids.geometry[in_the_way]).ravel()[pixels]]
        return pixels, np.zeros(len(pixels))

    def buried(self, points: Floats) -> Bools:
        """Which (n, 3) points are inside a building."""
        return self._meets(points[:, :2], points[:, 2], points[:, 2], 0.0)

    def roof_edges(self, spacing_m: float, mast_m: float) -> pd.DataFrame:
        """Columns `x`, `y`, `roof_m`, `corner`, `building` and `height_from`."""
        solids = self.solids
        roofs = solids[
            ~solids["open"]
            & (solids["top_m"] >= LOWEST_ROOF_M)
            & ~solids["kind"].isin(_NO_MASTS)
            & (solids.area >= _SMALLEST_ROOF_M2)
        ]
        inset = roofs.buffer(-INSET_M, join_style="mitre").to_numpy()
        polygons, roof = shapely.get_parts(shapely.simplify(inset, _WIGGLE_M), return_index=True)
        starts, ends, _, polygon = edges_of(polygons)
        pieces = np.ceil(np.hypot(*(ends - starts).T) / spacing_m).astype(np.int64)
        edge, step = runs(pieces)
        points = starts[edge] + (ends - starts)[edge] * (step / pieces[edge])[:, None]
        roof = roof[polygon[edge]]
        # Back from the simplified outline onto the true one.
        nearest = shapely.shortest_line(shapely.boundary(inset)[roof], shapely.points(points))
        points = shapely.get_coordinates(nearest)[::2]

        roofs = roofs.iloc[roof]
        top_m = roofs["top_m"].to_numpy()
        free = ~self._meets(points, top_m + 0.01, top_m + mast_m, 0.0)
        free &= ~self._meets(points, top_m + mast_m, top_m + mast_m, CLEARANCE_M)
        # Where a neighbour continues the roof, this is a party wall and not an edge.
        around = (points[:, None] + _OUTLOOK_M * _COMPASS).reshape(-1, 2)
        below_m = (top_m - 0.5).repeat(len(_COMPASS))
        walled = self._meets(around, below_m, below_m, 0.0).reshape(-1, len(_COMPASS))
        return pd.DataFrame(
            {
                "x": points[:, 0],
                "y": points[:, 1],
                "roof_m": top_m,
                "corner": step == 0,
                "building": roofs["id"].to_numpy(),
                "height_from": roofs["height_from"].to_numpy(),
            }
        )[free & ~walled.all(axis=1)]

    def _meets(self, points: Floats, low_m: Floats, high_m: Floats, radius_m: float) -> Bools:
        """Which upright poles, of this radius, pass through a building."""
        feet, index = shapely.points(points), self.solids.sindex
        point, solid = (
            index.query(feet, "dwithin", distance=radius_m)
            if radius_m
            else index.query(feet, "within")
        )
        meets = (self.solids["top_m"].to_numpy()[solid] > low_m[point]) & (
            self.solids["base_m"].to_numpy()[solid] < high_m[point]
        )
        return np.bincount(point[meets], minlength=len(points)) > 0
