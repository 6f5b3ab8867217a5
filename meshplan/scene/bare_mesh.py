"""Ground and roofs in a mesh that says nothing of either, found by looking down on it."""

from functools import cached_property

import numpy as np
import pandas as pd
import shapely
import trimesh
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from meshplan.core.arrays import Bools, Floats, Ints, runs
from meshplan.scene.grid import Grid
from meshplan.scene.heights import FROM_TAG
from meshplan.scene.prisms import CLEARANCE_M, INSET_M, LOWEST_ROOF_M

_MOST_PIXELS = 2_000_000
_STEP_M = 1.5  # A rise of more than this, and steeper than 1.5 to 1, is a wall.
_COURTYARD_M = 2.0  # An enclosed surface this near the level of the ground outside is ground.
_STEEPEST_ROOF = 0.3  # The least upward part of a roof's unit normal.


class BareMesh:
    """Answers the questions that `Prisms` does, for any mesh."""

    def __init__(self, mesh: trimesh.Trimesh) -> None:
        self._mesh = mesh

    @property
    def has_own_ground(self) -> bool:
        return self._ground[2]

    def count_blocks(self) -> int:
        """Buildings, of which those that touch count as one."""
        grid, ground_m, _ = self._ground
        top_m = self.top_m(grid.centres(np.arange(ground_m.size))).reshape(grid.shape)
        return int(ndimage.label(top_m - ground_m >= LOWEST_ROOF_M)[1])

    def ground_m(self, points: Floats) -> Floats:
        """The elevation of the nearest ground."""
        grid, ground_m, _ = self._ground
        near_m, top_m = ground_m[grid.nearest(points)], self.top_m(points)
        return np.where(np.abs(top_m - near_m) < self._wall_m, top_m, near_m)

    def outdoor(self, grid: Grid, pixels: Ints, height_m: float) -> tuple[Ints, Floats]:
        points = grid.centres(pixels)
        top_m, ground_m = self.top_m(points), self.ground_m(points)
        # Beyond the edge of a mesh that has its own ground, there is nothing to stand on.
        keep = np.where(np.isnan(top_m), not self.has_own_ground, top_m == ground_m)
        return pixels[keep], ground_m[keep]

    def buried(self, points: Floats) -> Bools:
        return np.asarray(self.top_m(points[:, :2]) > points[:, 2] + 1e-3)

    def roof_edges(self, spacing_m: float, mast_m: float) -> pd.DataFrame:
        rims = self.rims(spacing_m)
        grid, ground_m, _ = self._ground
        above_m = rims["roof_m"] - ground_m[grid.nearest(rims[["x", "y"]].to_numpy())]
        return rims[above_m >= LOWEST_ROOF_M]

    def rims(self, spacing_m: float) -> pd.DataFrame:
        """Like `roof_edges`, however near the ground they are."""
        triangles = self._mesh.triangles[np.abs(self._mesh.face_normals[:, 2]) > _STEEPEST_ROOF]
        starts, ends, apexes = (np.roll(triangles, -k, axis=1).reshape(-1, 3) for k in range(3))
        along = (ends - starts)[:, :2]
        lengths = np.maximum(np.hypot(*along.T), 1e-9)
        inward = along[:, ::-1] * (-1, 1) / lengths[:, None]
        inward *= np.sign(np.einsum("ij,ij->i", inward, (apexes - starts)[:, :2]))[:, None]

        pieces = np.ceil(lengths / spacing_m).astype(np.int64)
        edge, step = runs(pieces + 1)
        margin = np.minimum(2 * INSET_M / lengths[edge], 0.5)
        share = np.clip(step / pieces[edge], margin, 1 - margin)
        rim = starts[edge] + (ends - starts)[edge] * share[:, None]
        points = rim[:, :2] + INSET_M * inward[edge]
        roof_m = self.top_m(points)
        beyond_m = self.top_m(rim[:, :2] - CLEARANCE_M * inward[edge])
        keep = (np.abs(roof_m - rim[:, 2]) < 0.25) & ~(beyond_m > roof_m - _STEP_M)
        edges = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "roof_m": roof_m})
        corner = (step == 0) | (step == pieces[edge])
        return edges.assign(corner=corner, building="", height_from=FROM_TAG)[keep]

    def top_m(self, points: Floats) -> Floats:
        """The highest surface over each (x, y), or NaN."""
        if not len(points):
            return np.empty(0)
        low, high = self._mesh.bounds
        starts = np.column_stack([points, np.full(len(points), high[2] + 1)]) - low
        down = np.broadcast_to([0.0, 0.0, -1.0], starts.shape)
        face = self._at_origin.ray.intersects_first(starts, down)
        # Embree finds the face; its plane gives the elevation in full precision.
        normal, corner = self._mesh.face_normals[face], self._mesh.triangles[face, 0]
        run = np.einsum("ij,ij->i", normal[:, :2], points - corner[:, :2])
        flat = (face >= 0) & (np.abs(normal[:, 2]) > 1e-9)
        return np.asarray(corner[:, 2] - run / np.where(flat, normal[:, 2], np.nan))

    @cached_property
    def _at_origin(self) -> trimesh.Trimesh:
        mesh = self._mesh
        return trimesh.Trimesh(mesh.vertices - mesh.bounds[0], mesh.faces, process=False)

    @property
    def _wall_m(self) -> float:
        return _STEP_M * max(1.0, self._ground[0].step_m)

    @cached_property
    def _ground(self) -> tuple[Grid, Floats, bool]:
        """A raster of the ground's elevation, and whether the mesh has a ground of its own."""
        low, high = self._mesh.bounds
        box = shapely.box(*low[:2] - 2, *high[:2] + 2)
        grid = Grid.over(box, max(1.0, np.sqrt(box.area / _MOST_PIXELS)))
        top_m = self.top_m(grid.centres(np.arange(np.prod(grid.shape)))).reshape(grid.shape)
        missed = np.isnan(top_m)
        level_m = np.where(missed, low[2], top_m)
        surface, sunken = _surfaces(level_m, missed, _STEP_M * grid.step_m)
        # The mesh's own ground is a surface that walls rise from, and the largest one.
        sizes = np.bincount(surface[~missed], minlength=len(sunken)) * sunken
        own = bool(sizes.max() > 0.1 * np.sum(~missed) and sizes.max() > 0.5 * missed.sum())
        main = surface == sizes.argmax() if own else missed
        above_m = level_m - _spread(level_m, main)
        mean_m = np.bincount(surface.ravel(), above_m.ravel()) / np.bincount(surface.ravel())
        ground = main | ((mean_m < _COURTYARD_M)[surface] & ~(missed & own))
        return grid, _spread(level_m, ground), own


def _surfaces(level_m: Floats, missed: Bools, wall_m: float) -> tuple[Ints, Bools]:
    """Label the stretches that no wall divides, and say which lie mostly at the foot of walls."""
    pixel = np.arange(level_m.size).reshape(level_m.shape)
    first = np.r_[pixel[:-1].ravel(), pixel[:, :-1].ravel()]
    second = np.r_[pixel[1:].ravel(), pixel[:, 1:].ravel()]
    rise_m = level_m.ravel()[second] - level_m.ravel()[first]
    alike = missed.ravel()[first] == missed.ravel()[second]
    joined = alike & (np.abs(rise_m) <= wall_m)
    graph = sparse.coo_array((joined[joined], (first[joined], second[joined])), (pixel.size,) * 2)
    count, surface = csgraph.connected_components(graph, directed=False)
    wall = alike & ~joined
    climb = np.sign(rise_m[wall])
    climbs = np.bincount(surface[first[wall]], climb, count)
    climbs -= np.bincount(surface[second[wall]], climb, count)
    return surface.reshape(level_m.shape), climbs > 0


def _spread(values: Floats, known: Bools) -> Floats:
    """Every pixel takes the value of the nearest known one."""
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.asarray(values[tuple(nearest)])
