"""Ground and roofs among extruded buildings, from their outlines."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.core.arrays import Bools, Floats, Ints, runs
from meshplan.core.shapes import edges_of
from meshplan.rays.canopy import Canopy
from meshplan.scene.grid import Grid
from meshplan.scene.terrain import Terrain

INSET_M = 0.05  # A mast stands on the roof, but so near the edge that it sees the wall's foot.
LOWEST_ROOF_M = 2.5
CLEARANCE_M = 0.5  # Between a mast and a taller wall.
ON_EDGE_M = 0.02  # How far from its roof a mast may stand.
_SMALLEST_ROOF_M2 = 10.0
PITCHED_ROOF = "pitched roof"  # The `kind` of the steps that stand for one.
POROUS = "porous"  # Crowns with this column weaken paths, and do not block them.
NO_MASTS = ("ship", "boat", "houseboat", "greenhouse", "glasshouse", "tent", "ruins", "container")
_WIGGLE_M = 0.75  # Bends shallower than this make no corner.
_OUTLOOK_M = 1.5
_EIGHTHS = np.array([0, 4, 2, 6, 1, 5, 3, 7])  # Opposites first: one of them is mostly open.
_COMPASS = np.array([[np.cos(angle), np.sin(angle)] for angle in _EIGHTHS * np.pi / 4])


@dataclass(frozen=True)
class Prisms:
    """Attributes:
    solids: `base_m` and `top_m` are heights above the elevation `ground_m` (0 if absent).
    terrain: None for flat ground at 0.
    crowns: of trees; `base_m` and `top_m` are heights above the ground beneath each point.
    """

    solids: gpd.GeoDataFrame
    terrain: Terrain | None = None
    crowns: gpd.GeoDataFrame | None = None

    def ground_m(self, points: Floats) -> Floats:
        return np.zeros(len(points)) if self.terrain is None else self.terrain.at(points)

    def outdoor(self, grid: Grid, pixels: Ints, height_m: float) -> tuple[Ints, Floats]:
        """The pixels where a receiver at this height is in the open, and the ground's elevation."""
        solids, (bottom_m, top_m) = self.solids, self._spans_m
        is_open = solids["open"].to_numpy(bool)
        raised = is_open | (solids["base_m"].to_numpy() > 0)
        pixels = pixels[~grid.covered_by(solids.geometry[~raised]).ravel()[pixels]]
        points = grid.centres(pixels)
        ground_m = self.ground_m(points)
        under = np.flatnonzero(grid.covered_by(solids.geometry[raised]).ravel()[pixels])
        point, solid = solids.sindex.query(shapely.points(points[under]), "intersects")
        z = ground_m[under[point]] + height_m
        in_the_way = (
            raised[solid] & (bottom_m[solid] <= z) & (~is_open[solid] | (top_m[solid] >= z))
        )
        gone = under[point[in_the_way]]
        return np.delete(pixels, gone), np.delete(ground_m, gone)

    def buried(self, points: Floats) -> Bools:
        """Which (n, 3) points are inside a building, or a tree that blocks."""
        inside = self._in_building(points)
        return inside if self.porous else inside | self._in_foliage(points)

    @property
    def porous(self) -> bool:
        return self.crowns is not None and POROUS in self.crowns

    @cached_property
    def canopy(self) -> Canopy:
        """Each crown stands on the plane that the ground has across its middle."""
        assert self.crowns is not None
        outlines = self.crowns.geometry.to_numpy()
        low, high = np.hsplit(shapely.bounds(outlines), 2)
        middle, half = (low + high) / 2, (high - low) / 2
        ahead_m, behind_m = (
            np.column_stack([self.ground_m(middle + side * half * axis) for axis in np.eye(2)])
            for side in (1, -1)
        )
        rise = (ahead_m - behind_m) / (2 * half)
        at_origin_m = self.ground_m(middle) - np.einsum("ij,ij->i", rise, middle)
        heights_m = self.crowns[["base_m", "top_m"]].to_numpy(float)
        return Canopy.of(outlines, np.hstack([heights_m + at_origin_m[:, None], rise]))

    def roof_edges(self, spacing_m: float, mast_m: float) -> pd.DataFrame:
        """Columns `x`, `y`, `roof_m` (an elevation), `corner`, `building` and `height_from`."""
        rims = self._roof_rims(spacing_m, mast_m)
        masts = rims[["x", "y", "roof_m"]].to_numpy(float) + np.array([0, 0, mast_m])
        free = ~self._in_foliage(masts) & ~self.on_unusable_roof(masts)
        return rims[(rims["roof_m"] > self.ground_m(masts)) & free]

    def roof_under(self, points: Floats, within_m: float = ON_EDGE_M) -> Ints:
        """For (n, 3) points, the row of the highest prism below or level with each; else −1."""
        feet, top_m = shapely.points(points[:, :2]), self._spans_m[1]
        point, solid = self.solids.sindex.query(feet, "dwithin", distance=within_m)
        order = np.argsort(top_m[solid], kind="stable")
        order = order[top_m[solid[order]] <= points[point[order], 2] + ON_EDGE_M]
        under = np.full(len(points), -1)
        under[point[order]] = solid[order]
        return under

    def on_unusable_roof(self, points: Floats) -> Bools:
        """Which (n, 3) points stand over a roof that a survey has ruled out."""
        if "usable" not in self.solids:
            return np.zeros(len(points), np.bool_)
        ruled_out = self.solids[~self.solids["usable"].astype(bool)]
        whole = np.r_[self.solids["usable"].to_numpy(bool), True]
        under, feet = self.roof_under(points), shapely.points(points[:, :2])
        # A real roof can be lower than the prism that encloses it.
        within = np.isin(np.arange(len(feet)), ruled_out.sindex.query(feet, "within")[0])
        return np.asarray(~whole[under] | (within & (under < 0)))

    @cached_property
    def _spans_m(self) -> tuple[Floats, Floats]:
        """The elevations of each prism's underside and roof."""
        ground_m, base_m = self.solids.get("ground_m", 0.0), self.solids["base_m"]
        bottom_m = np.where(base_m > 0, ground_m + base_m, -np.inf)
        return bottom_m, (ground_m + self.solids["top_m"]).to_numpy()

    def _in_building(self, points: Floats) -> Bools:
        return self._meets(points[:, :2], points[:, 2], points[:, 2], 0.0)

    def _in_foliage(self, points: Floats) -> Bools:
        if self.crowns is None:
            return np.zeros(len(points), np.bool_)
        point, crown = self.crowns.sindex.query(shapely.points(points[:, :2]), "intersects")
        height_m = (points[:, 2] - self.ground_m(points))[point]
        base_m, top_m = self.crowns[["base_m", "top_m"]].to_numpy()[crown].T
        inside = (base_m < height_m) & (height_m < top_m)
        return np.bincount(point[inside], minlength=len(points)) > 0

    def _roof_rims(self, spacing_m: float, mast_m: float) -> pd.DataFrame:
        solids = self.solids.assign(roof_m=self._spans_m[1])
        roofs = solids[
            ~solids["open"]
            & (solids["top_m"] >= LOWEST_ROOF_M)
            & ~solids["kind"].isin([*NO_MASTS, PITCHED_ROOF])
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
        top_m = roofs["roof_m"].to_numpy()
        free = ~self._meets(points, top_m + 0.01, top_m + mast_m, 0.0)
        free &= ~self._meets(points, top_m + mast_m, top_m + mast_m, CLEARANCE_M)
        # Where a neighbour continues the roof, this is a party wall and not an edge.
        walled = np.flatnonzero(free)
        for step_m in _OUTLOOK_M * _COMPASS:
            below_m = top_m[walled] - 0.5
            walled = walled[self._meets(points[walled] + step_m, below_m, below_m, 0.0)]
        free[walled] = False
        return pd.DataFrame(
            {
                "x": points[:, 0],
                "y": points[:, 1],
                "roof_m": top_m,
                "corner": step == 0,
                "building": roofs["id"].to_numpy(),
                "height_from": roofs["height_from"].to_numpy(),
            }
        )[free]

    def _meets(self, points: Floats, low_m: Floats, high_m: Floats, radius_m: float) -> Bools:
        """Which upright poles, of this radius, pass through a building."""
        feet, index = shapely.points(points), self.solids.sindex
        point, solid = (
            index.query(feet, "dwithin", distance=radius_m)
            if radius_m
            else index.query(feet, "within")
        )
        bottom_m, top_m = self._spans_m
        meets = (top_m[solid] > low_m[point]) & (bottom_m[solid] < high_m[point])
        return np.bincount(point[meets], minlength=len(points)) > 0
