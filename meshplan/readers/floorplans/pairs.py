"""Walls drawn as pairs of parallel lines: how thick they are, and what lies between the two."""

import numpy as np
import shapely

from meshplan.core.arrays import Floats
from meshplan.core.shapes import Shapes
from meshplan.readers.floorplans.linework import (
    PARALLEL,
    dot,
    left_of,
    reach,
    segments_of,
    span_of,
    unit,
)

_SAMPLES = 1500
_COMMON = 0.12  # The share of a drawing's walls that one of its usual thicknesses has.


def _gaps_beside(
    points: Floats, along: Floats, segments: Floats, within: tuple[float, float]
) -> Floats:
    """(n, 2) distances to a parallel line on either side; inf where another is nearer, or none."""
    sides = [reach(points, side * left_of(unit(along)), segments, within) for side in (1, -1)]
    return np.column_stack([np.where(hits.square, hits.distance, np.inf) for hits in sides])


def wall_thicknesses(shapes: Shapes) -> Floats:
    """Samples of the gap between the two lines of a wall; none if most walls are single lines.

    In any unit: a gap counts if it is small beside the lines' length and the drawing's size.
    """
    segments, _ = segments_of(shapes)
    if not len(segments):
        return np.empty(0)
    along = segments[:, 1] - segments[:, 0]
    lengths = np.linalg.norm(along, axis=1)
    total = np.cumsum(lengths)
    stations = (np.arange(_SAMPLES) + 0.5) * total[-1] / _SAMPLES
    which = np.searchsorted(total, stations)
    points = segments[which, 1] - unit(along[which]) * (total[which] - stations)[:, None]
    usual = float(np.quantile(lengths[which], 0.75))
    widest = min(0.25 * usual, 0.06 * span_of(shapes))
    gaps = _gaps_beside(points, along[which], segments, (widest / 200, widest))
    return np.asarray(
        gaps[gaps < np.inf] if (gaps.min(axis=1) < np.inf).mean() > 0.5 else [], float
    )


def paired_share(shapes: Shapes, within: tuple[float, float]) -> Floats:
    """How much of each shape has a parallel line beside it, between these two distances."""
    pieces, owner = segments_of(shapely.segmentize(shapes, within[1]))
    along = pieces[:, 1] - pieces[:, 0]
    gaps = _gaps_beside(pieces.mean(axis=1), along, segments_of(shapes)[0], within)
    paired = np.linalg.norm(along, axis=1) * (gaps.min(axis=1) < np.inf)
    return np.asarray(np.bincount(owner, paired, len(shapes)) / shapely.length(shapes))


def thickest_usual(thicknesses: Floats) -> float:
    """The outer walls', as a rule. Gaps beside furniture are as wide, but seldom alike."""
    if not len(thicknesses):
        return 0.0
    ranked = np.sort(thicknesses)
    alike = np.searchsorted(ranked, 1.06 * ranked) - np.searchsorted(ranked, ranked / 1.06)
    return float(ranked[alike >= min(_COMMON * len(ranked), alike.max())].max())


def cavities(lines: Shapes, widest: float) -> Shapes:
    """The areas between parallel segments that run side by side for longer than they are apart."""
    segments = segments_of(lines)[0]
    pieces, ways = shapely.linestrings(segments), unit(segments[:, 1] - segments[:, 0])
    one, other = shapely.STRtree(pieces).query(pieces, "dwithin", widest)
    parallel = (one < other) & (np.abs(dot(ways[one], ways[other])) > PARALLEL)
    one, other = one[parallel], other[parallel]
    start, way = segments[one, :1], ways[one, None]
    stations = dot(segments[other] - start, way)
    shared = stations.clip(0, shapely.length(pieces[one])[:, None])
    shares = (shared - stations[:, :1]) / (stations[:, 1:] - stations[:, :1])
    near = start + shared[..., None] * way
    far = segments[other, :1] + shares[..., None] * (segments[other, 1:] - segments[other, :1])
    apart = dot(far - near, left_of(way))
    width = np.abs(apart).max(axis=1)
    real = (np.ptp(shared, axis=1) > width) & (width <= widest) & (apart.prod(axis=1) > 1e-4)
    return shapely.polygons(np.concatenate([near, far[:, ::-1]], axis=1)[real])
