"""The ground as a lean triangle mesh, and its elevation anywhere.

The mesh is a right-triangulated irregular network (Evans, Kirkpatrick and Townsend, 2001): a
triangle is halved only while it strays from the lattice by more than a tolerance. The lattice is
then set to the mesh's own elevations, so that looking up a point gives exactly what a ray meets.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import trimesh
from scipy import ndimage
from scipy.spatial import QhullError

from meshplan.core import limits
from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.scene.grid import Grid

TERRAIN = "terrain"  # The material of its faces.
_HALVINGS = 4
_TILE = 2**_HALVINGS
_FINEST_STEP_M = 1.0
_AT_ONCE = 100_000
TOLERANCE_M, _TOLERANCE_OF_STEP = 0.2, 0.02


@dataclass(frozen=True)
class Terrain:
    """Elevations on a lattice whose first row is the southernmost."""

    west: float
    south: float
    step_m: float
    elevation_m: Floats

    @classmethod
    def blank(cls, bounds: Floats, step_m: float) -> Self:
        """Over (west, south, east, north), as fine as asked if the limit allows."""
        size_m = bounds[2:] - bounds[:2]
        step_m = max(step_m, _FINEST_STEP_M, math.sqrt(size_m.prod() / limits.TERRAIN_POINTS))
        return cls.reaching(np.floor(bounds[:2] / step_m) * step_m, bounds[2:], step_m)

    @classmethod
    def reaching(cls, first: Floats, last: Floats, step_m: float) -> Self:
        """From a south-western node to at least this north-eastern point."""
        columns, rows = np.maximum(np.ceil((last - first) / step_m / _TILE), 1) * _TILE + 1
        return cls(float(first[0]), float(first[1]), step_m, np.zeros((int(rows), int(columns))))

    @property
    def grid(self) -> Grid:
        """Pixels about the nodes. Its rows run the other way."""
        west, _, _, north = self.bounds
        rows, columns = self.elevation_m.shape
        return Grid(west - self.step_m / 2, north + self.step_m / 2, self.step_m, (rows, columns))

    def nearest(self, points: Floats) -> tuple[Ints, Ints]:
        """The row and column of the node nearest to each point."""
        rows, columns = self.grid.nearest(points)
        return len(self.elevation_m) - 1 - rows, columns

    def on(self, other: "Terrain") -> Floats:
        """The elevations at another lattice's nodes."""
        strips = np.array_split(other.nodes(), other.elevation_m.size // _AT_ONCE + 1)
        return np.concatenate([self.at(it) for it in strips]).reshape(other.elevation_m.shape)

    def nodes(self) -> Floats:
        """(n, 2), row by row."""
        rows, columns = np.indices(self.elevation_m.shape).reshape(2, -1)
        return np.column_stack([self.west + columns * self.step_m, self.south + rows * self.step_m])

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        height_m, width_m = (np.array(self.elevation_m.shape) - 1) * self.step_m
        return self.west, self.south, self.west + width_m, self.south + height_m

    def at(self, points: Floats) -> Floats:
        """The elevation under each point. Beyond the edge, the ground is level with it."""
        z = self.elevation_m
        x = np.clip((points[:, 0] - self.west) / self.step_m, 0, z.shape[1] - 1)
        y = np.clip((points[:, 1] - self.south) / self.step_m, 0, z.shape[0] - 1)
        # Every square's diagonal runs from its even corner to its odd one.
        column, row = 2 * np.round(x / 2).astype(np.int64), 2 * np.round(y / 2).astype(np.int64)
        across, up = np.abs(x - column), np.abs(y - row)
        odd_column, odd_row = (
            column + np.sign(x - column).astype(int),
            row + np.sign(y - row).astype(int),
        )
        side_m = np.where(across > up, z[row, odd_column], z[odd_row, column])
        far, near = np.maximum(across, up), np.minimum(across, up)
        return np.asarray(
            (1 - far) * z[row, column] + (far - near) * side_m + near * z[odd_row, odd_column]
        )


def filled(elevation_m: Floats, voids: Bools) -> Floats:
    """Span the voids with a sheet; whatever else is unknown is level with the nearest known."""
    elevation_m, known = elevation_m.copy(), np.isfinite(elevation_m)
    if (holes := voids & ~known).any():
        from scipy.interpolate import LinearNDInterpolator  # Slow to load, and seldom needed.

        rim = known & ndimage.binary_dilation(holes)
        with suppress(QhullError, ValueError):  # Too few points to span a sheet.
            sheet = LinearNDInterpolator(np.argwhere(rim), elevation_m[rim])
            elevation_m[holes] = sheet(np.argwhere(holes))
        known = np.isfinite(elevation_m)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.asarray(elevation_m[tuple(nearest)])


def triangulate(
    terrain: Terrain, most_faces: int | None = None
) -> tuple[Terrain, trimesh.Trimesh, float]:
    """The terrain as meshed, its mesh, and how far at most that is from the given one."""
    z = terrain.elevation_m.astype(np.float64).ravel()
    levels = [_tiles(*terrain.elevation_m.shape)]
    for _ in range(2 * _HALVINGS - 1):
        levels.append(_halves(levels[-1]))

    # At the middle of each hypotenuse: a bound on the error of leaving its triangles whole.
    error_m, below_m = np.zeros(len(z)), np.zeros(len(levels[-1].T))
    for a, b, _ in reversed(levels):
        middle = (a + b) // 2
        np.maximum.at(error_m, middle, np.abs(z[middle] - (z[a] + z[b]) / 2) + below_m)
        below_m = error_m[middle].reshape(2, -1).max(axis=0)
    tolerance_m = max(TOLERANCE_M, _TOLERANCE_OF_STEP * terrain.step_m)
    if np.sum(error_m > tolerance_m) > (most := (most_faces or limits.TERRAIN_TRIANGLES) // 2):
        tolerance_m = float(np.partition(error_m, -most)[-most])
    split = error_m > tolerance_m

    faces, open_ = [], levels[0]
    for a, b, _ in levels:
        middle = (a + b) // 2
        z[middle] = np.where(split[middle], z[middle], (z[a] + z[b]) / 2)
        halved = split[(open_[0] + open_[1]) // 2]
        faces.append(open_[:, ~halved])
        open_ = _halves(open_[:, halved])
    corners, used = np.hstack([*faces, open_]).T, np.zeros(len(z), np.bool_)
    used[corners] = True
    vertices, corners = (
        np.column_stack([terrain.nodes()[used], z[used]]),
        (used.cumsum() - 1)[corners],
    )
    meshed = Terrain(
        terrain.west, terrain.south, terrain.step_m, z.reshape(terrain.elevation_m.shape)
    )
    return meshed, trimesh.Trimesh(vertices, corners, process=False), tolerance_m


def _tiles(rows: int, columns: int) -> Ints:
    """(3, n) nodes of anticlockwise triangles: the ends of the hypotenuse, then the right angle."""
    nodes = np.arange(rows * columns, dtype=np.int32).reshape(rows, columns)
    south_west = nodes[:-1:_TILE, :-1:_TILE].ravel()
    north_west = south_west + _TILE * columns
    south_east, north_east = south_west + _TILE, north_west + _TILE
    return np.hstack([[south_west, north_east, north_west], [north_east, south_west, south_east]])


def _halves(triangles: Ints) -> Ints:
    a, b, c = triangles
    middle = (a + b) // 2
    return np.hstack([[c, a, middle], [b, c, middle]])
