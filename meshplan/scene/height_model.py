"""The height of each building as a distribution, from its footprint and the known heights.

    log height = prior + features·β + σ·(district field + local field + noise)

β starts at 0 and is learnt from the known heights, as is σ. The fields are kriged from the nearest
known buildings, where near means in place, size and shape. docs/heights.md has the errors.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import special
from scipy.spatial import KDTree

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.scene.heights import TYPICAL_M


class Prior(NamedTuple):
    """The log of an ordinary building's height in metres, for each unit of each feature."""

    constant: float
    smaller: float
    larger: float
    huge: float
    density: float
    larger_and_dense: float
    tall_use: float


# Fitted to seven cities by scripts/benchmark_heights.py.
PRIOR = Prior(2.35, 0.41, 0.3, -0.16, 0.19, 0.16, 0.35)

_TALL_USES = ("apartments", "office", "hotel", "residential", "dormitory", "hospital", "commercial")
_USUAL_LOG_M2, _HUGE_LOG_M2, _USUAL_LOG_WIDTH_M, _USUAL_LOG_DENSITY = 5.7, 7.5, 2.7, -1.2
_NEIGHBOURS, _MOST_KINDS, _WAVES = 12, 12, 48
# Standard deviations before any height is known: of a whole city, a feature's slope, a kind's
# offset, and one building. Sheds, houses and the like vary less.
_CITY_SD, _SLOPE_SD, _KIND_SD, _BUILDING_SD, _TYPICAL_SCALE = 0.55, 0.15, 0.2, 0.52, 0.5
_PRIOR_BUILDINGS = 6  # What `_BUILDING_SD` counts for, against known heights.
# Shares of one building's variance, and the distances over which each fades.
_LOCAL, _DISTRICT = 0.42, 0.1
_LOCAL_M, _DISTRICT_M, _LOG_AREA, _LOG_WIDTH = 100.0, 300.0, 0.7, 0.4
_NOISE = 1 - _LOCAL - _DISTRICT
_AT_ONCE = 1000  # Buildings, for the memory's sake.


def features_of(buildings: pd.DataFrame) -> tuple[Floats, Floats]:
    """Those of `Prior`, then three that are only ever learnt; and places for the local field."""
    shapes = buildings["geometry"].to_numpy()
    area_m2, centres = shapely.area(shapes), shapely.get_coordinates(shapely.centroid(shapes))
    size = np.log(area_m2.clip(10, 20_000)) - _USUAL_LOG_M2
    width = np.log((4 * area_m2 / shapely.length(shapes)).clip(2, 80)) - _USUAL_LOG_WIDTH_M
    ranks = range(1, min(_NEIGHBOURS + 1, len(shapes)) + 1)
    apart_m, near = KDTree(centres).query(centres, list(ranks))
    built = area_m2[near].sum(axis=1) / (np.pi * apart_m[:, -1] ** 2 + area_m2[near].mean(axis=1))
    # A few buildings alone say nothing of a town's density.
    density = (np.log(built.clip(0.03, 0.8)) - _USUAL_LOG_DENSITY) * (len(shapes) > _NEIGHBOURS)
    boxes = shapely.STRtree(shapes).query(shapes, "dwithin", distance=0.5)[0]
    attached = np.minimum(np.bincount(boxes, minlength=len(shapes)) - 1, 2) / 2 - 0.5
    larger, huge = np.maximum(size, 0), np.maximum(size + _USUAL_LOG_M2 - _HUGE_LOG_M2, 0)
    tall = buildings["kind"].isin(_TALL_USES)
    columns = [np.ones(len(size)), size - larger, larger, huge, density, larger * density, tall]
    features = np.column_stack([*columns, width, size[near].mean(axis=1), attached])
    return features, np.column_stack([centres / _LOCAL_M, size / _LOG_AREA, width / _LOG_WIDTH])


class HeightModel:
    """For a table of buildings with `geometry`, `kind` and `known_m`, which is NaN if not known.

    Attributes:
        median_m, spread: of each building as if it were unknown. The spread is that of the log.
    """

    def __init__(self, buildings: pd.DataFrame) -> None:
        features, places = features_of(buildings)
        typical_m = buildings["kind"].map(TYPICAL_M).to_numpy(float)
        ordinary = np.isnan(typical_m)
        prior = np.where(ordinary, features[:, : len(PRIOR)] @ PRIOR, np.log(typical_m))
        kinds = buildings["kind"][buildings["kind"] != "yes"].value_counts().index[:_MOST_KINDS]
        slopes_sd = np.r_[_CITY_SD, np.full(features.shape[1] - 1, _SLOPE_SD)]
        of_kind = buildings["kind"].to_numpy(object)[:, None] == kinds.to_numpy(object)
        self._scale = np.where(ordinary, 1.0, _TYPICAL_SCALE)
        # In these units every coefficient starts as a standard normal.
        design = np.c_[features * slopes_sd * ordinary[:, None], _KIND_SD * of_kind]
        design /= self._scale[:, None]
        self._places = np.c_[places, 5.0 * ~ordinary]

        known = np.flatnonzero(buildings["known_m"].notna())
        misses = ((np.log(buildings["known_m"].to_numpy(float)) - prior) / self._scale)[known]
        self._freedom, variance = _PRIOR_BUILDINGS + len(known), _BUILDING_SD**2
        for _ in range(3):
            precision = np.eye(design.shape[1]) + design[known].T @ design[known] / variance
            covariance = np.linalg.inv(precision)
            beta = covariance @ design[known].T @ misses / variance
            residuals = misses - design[known] @ beta
            unsure = np.sum(design[known] @ covariance * design[known])
            squares = _PRIOR_BUILDINGS * _BUILDING_SD**2 + residuals @ residuals + unsure
            variance = squares / self._freedom
        self._sd = np.sqrt(variance)

        near, self._weights, unexplained = _kriging(self._places, self._places[known])
        self._near = known[near]
        fitted = design @ beta + np.sum(self._weights * residuals[near], axis=1)
        self.median_m: Floats = np.exp(prior + self._scale * fitted)
        # What an error in β does to each building, less what kriging makes good.
        left = design.copy()
        for part in _parts(len(design)):
            left[part] -= np.einsum("ij,ijk->ik", self._weights[part], design[self._near[part]])
        self._shared = left @ np.linalg.cholesky(covariance)
        total = variance * unexplained + np.sum(self._shared**2, axis=1)
        self.spread: Floats = self._scale * np.sqrt(total)

    def errors(self, count: int, random: np.random.Generator) -> Iterator[Floats]:
        """In each of so many cities, the log of each building's height over its median."""
        for normals in stratified_normals(count, self._shared.shape[1], random):
            sd = self._sd * np.sqrt(self._freedom / random.chisquare(self._freedom))
            fields = np.sqrt(_LOCAL) * _field(self._places, random) + np.sqrt(_DISTRICT) * _field(
                self._places[:, :2] * _LOCAL_M / _DISTRICT_M, random
            )
            noise, theirs = np.sqrt(_NOISE) * random.standard_normal((2, len(fields)))
            own = fields + noise - np.sum(self._weights * (fields + theirs)[self._near], axis=1)
            errors = self._scale * (sd * own + self._shared @ normals)
            yield errors.clip(-3 * self.spread, 3 * self.spread)


def stratified_normals(count: int, width: int, random: np.random.Generator) -> Floats:
    """Each column has one draw from each of `count` equally likely slices: few draws do better."""
    slices = random.permuted(np.tile(np.arange(count), (width, 1)), axis=1).T
    return np.asarray(special.ndtri((slices + random.uniform(1e-9, 1, slices.shape)) / count))


def _correlation(offsets: Floats) -> Floats:
    squares = offsets**2
    across = squares[..., 0] + squares[..., 1]
    local = np.exp(-np.sqrt(across + squares[..., 2] + squares[..., 3] + squares[..., 4]))
    return np.asarray(
        _LOCAL * local + _DISTRICT * np.exp(-np.sqrt(across) * _LOCAL_M / _DISTRICT_M)
    )


def _kriging(places: Floats, known: Floats) -> tuple[Ints, Floats, Floats]:
    """For each place: its nearest known ones, their weights, and the share of variance left."""
    count = min(_NEIGHBOURS, len(known))
    if not count:
        return (
            np.zeros((len(places), 0), np.int64),
            np.zeros((len(places), 0)),
            np.ones(len(places)),
        )
    near = KDTree(known).query(places, list(range(1, count + 1)))[1]

    def solved(part: slice) -> tuple[Floats, Floats]:
        around = known[near[part]]
        toward = _correlation(around - places[part, None])
        among = _correlation(around[:, :, None] - around[:, None]) + _NOISE * np.eye(count)
        weights = np.linalg.solve(among, toward[..., None])[..., 0]
        return weights, 1 - np.sum(weights * toward, axis=1)

    weights, unexplained = zip(*on_all_cores(solved, _parts(len(places))), strict=True)
    return near, np.concatenate(weights), np.concatenate(unexplained)


def _parts(count: int) -> list[slice]:
    return [slice(start, start + _AT_ONCE) for start in range(0, count, _AT_ONCE)]


def _field(places: Floats, random: np.random.Generator) -> Floats:
    """Of variance 1 and correlation exp(−distance): a sum of waves with Cauchy frequencies."""
    waves = random.standard_normal((places.shape[1], _WAVES)) / random.standard_normal(_WAVES)
    phases = np.einsum("ij,jk->ik", places, waves) + random.uniform(0, 2 * np.pi, _WAVES)
    return np.asarray(np.sqrt(2 / _WAVES) * np.cos(phases).sum(axis=1))
