"""The covering radius, exactly, and a descent on it."""

import itertools
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import optimize
from scipy.spatial import Delaunay, KDTree

from meshplan.core.arrays import Floats, Ints
from meshplan.core.shapes import edges_of, polygons_of
from meshplan.planners.indoor.room import nearest_in

_FEW = 7  # Up to this many, trying every triple is quicker than triangulating.


@dataclass(frozen=True)
class _Peaks:
    """Where the distance to the nearest access point can peak: the corners of Voronoi cells.

    Attributes:
        owners: (n, 3) access points that fix each, repeated if fewer do.
        pulls: (n, 3) how much moving each owner straight away lengthens the distance.
    """

    points: Floats
    lengths_m: Floats
    owners: Ints
    pulls: Floats


class Voronoi:
    """Distances from the points of an area to the nearest access point, walls disregarded."""

    def __init__(self, area: shapely.Geometry) -> None:
        self._area = area
        shapely.prepare(area)
        self._starts, ends, _, _ = edges_of(polygons_of(area)[0])
        self._sides = ends - self._starts

    def radius_m(self, aps: Floats) -> float:
        return float(self._peaks(aps).lengths_m.max())

    def descend(self, aps: Floats, mountable: shapely.Geometry, steps: int) -> Floats:
        """Sequential linear programming on the peaks, within a trust region."""
        peaks = self._peaks(aps)
        radius_m = peaks.lengths_m.max()
        trust = 0.05
        for _ in range(steps):
            move = _best_move(aps, peaks, radius_m, trust)
            if move is None:
                break
            tried = nearest_in(mountable, aps + move)
            new = self._peaks(tried)
            if new.lengths_m.max() < radius_m:
                aps, peaks, radius_m, trust = tried, new, new.lengths_m.max(), min(1.4 * trust, 0.2)
            else:
                trust /= 3
        return aps

    def _peaks(self, aps: Floats) -> _Peaks:
        if len(aps) <= _FEW:
            pairs, triples = (
                np.array(list(itertools.combinations(range(len(aps)), n)), int).reshape(-1, n)
                for n in (2, 3)
            )
        else:
            triples = Delaunay(aps, qhull_options="QJ Qbb").simplices
            pairs = np.unique(np.sort(triples[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
        tree = KDTree(aps)
        nearest = tree.query(self._starts)[1]
        corners = self._starts, nearest[:, None].repeat(3, 1), np.tile([1, 0, 0], (len(nearest), 1))
        with np.errstate(all="ignore"):
            found = corners, self._on_walls(aps, pairs), self._inside(aps, triples)
        points, owners, pulls = (np.concatenate([part[n] for part in found]) for n in range(3))
        lengths_m, owners = tree.query(points)[0], owners.astype(np.int64)
        real = np.linalg.norm(points - aps[owners[:, 0]], axis=1) <= lengths_m * (1 + 1e-7)
        return _Peaks(points[real], lengths_m[real], owners[real], pulls[real])

    def _on_walls(self, aps: Floats, pairs: Ints) -> tuple[Floats, Ints, Floats]:
        one, two = aps[pairs[:, 0]], aps[pairs[:, 1]]
        apart = two - one
        level = ((one + two) / 2 * apart).sum(axis=1)
        along = (level[:, None] - apart @ self._starts.T) / (apart @ self._sides.T)
        pair, wall = np.nonzero((along >= 0) & (along <= 1))
        sides = self._sides[wall]
        points = self._starts[wall] + along[pair, wall, None] * sides
        pull = ((two[pair] - points) * sides).sum(axis=1) / (apart[pair] * sides).sum(axis=1)
        return points, pairs[pair][:, [0, 1, 1]], np.c_[pull, 1 - pull, 0 * pull]

    def _inside(self, aps: Floats, triples: Ints) -> tuple[Floats, Ints, Floats]:
        corners = aps[triples]
        squares = ((corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]]) ** 2).sum(axis=2)
        pulls = squares * (squares.sum(axis=1, keepdims=True) - 2 * squares)
        pulls /= pulls.sum(axis=1, keepdims=True)  # The circumcentre's barycentric coordinates.
        points = (pulls[..., None] * corners).sum(axis=1)
        real = np.isfinite(points).all(axis=1)
        real[real] = shapely.intersects_xy(self._area, points[real])
        return points[real], triples[real], pulls[real]


def _best_move(aps: Floats, peaks: _Peaks, radius_m: float, trust: float) -> Floats | None:
    """The step that most lowers the highest peak, to first order. Lengths are in radii."""
    near = (peaks.lengths_m > radius_m * (1 - 4 * trust)) & (np.abs(peaks.pulls).max(axis=1) < 20)
    owners, lengths_m = peaks.owners[near], peaks.lengths_m[near]
    if trust < 1e-6 or not near.any():
        return None
    away = (aps[owners] - peaks.points[near, None]) / lengths_m[:, None, None]
    rows = np.arange(len(owners))
    columns = (2 * owners[..., None] + np.arange(2)).ravel()
    slopes = np.zeros((len(rows), aps.size))
    np.add.at(slopes, (rows.repeat(6), columns), (peaks.pulls[near, :, None] * away).ravel())
    headroom = (1 - lengths_m / radius_m) / trust
    answer = optimize.milp(
        np.r_[np.zeros(aps.size), 1],
        constraints=(np.c_[slopes, -np.ones(len(rows))], -np.inf, headroom),
        bounds=(np.r_[-np.ones(aps.size), -np.inf], 1),
        options={"presolve": False},
    )
    if answer.x is None or answer.x[-1] * trust > -1e-7:
        return None
    used = slopes.any(axis=0)
    return np.asarray(np.where(used, answer.x[:-1], 0).reshape(-1, 2) * trust * radius_m)
