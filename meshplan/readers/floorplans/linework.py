"""Operations on the lines of a plan: their segments, faces and loose ends, and what lies ahead."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.shapes import Shapes

GRID_M = 1e-4
PARALLEL = math.cos(math.radians(8))


class Hits(NamedTuple):
    """For each ray: how far it gets, or inf; where it ends; and whether that is square on."""

    distance: Floats
    point: Floats
    square: Bools


def array_of(*groups: Shapes) -> Shapes:
    """One array from several shapes, lists or arrays."""
    return np.concatenate([np.array(group, object, ndmin=1) for group in groups])


def scaled(shapes: Shapes, factor: float) -> Shapes:
    return shapely.transform(shapes, lambda points: points * factor)


def span_of(shapes: Shapes) -> float:
    """Corner to corner."""
    bounds = shapely.total_bounds(shapes)
    return math.dist(bounds[:2], bounds[2:])


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300))


def left_of(vectors: Floats) -> Floats:
    return np.asarray(vectors[..., ::-1] * [-1, 1])


def dot(first: Floats, second: Floats) -> Floats:
    return np.asarray((first * second).sum(axis=-1))


def lines_of(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Single lines, with areas as their rims, and the shape that each came from."""
    shapes = array_of(shapes)
    areas = shapely.get_dimensions(shapes) == 2
    shapes[areas] = shapely.boundary(shapes[areas])
    lines, owner = shapely.get_parts(shapes, return_index=True)
    real = shapely.length(lines) > 0
    return lines[real], owner[real]


def segments_of(shapes: Shapes) -> tuple[Floats, Ints]:
    """(n, 2, 2) starts and ends, and the shape that each came from."""
    lines, owner = lines_of(shapes)
    points, line = shapely.get_coordinates(lines, return_index=True)
    real = (line[:-1] == line[1:]) & (points[:-1] != points[1:]).any(axis=1)
    return np.stack([points[:-1][real], points[1:][real]], axis=1), owner[line[:-1][real]]


def snapped(shapes: Shapes, tolerance: float) -> Shapes:
    """Their lines, with corners that all but meet made one."""
    points, line = shapely.get_coordinates(lines_of(shapes)[0], return_index=True)
    if not len(points):
        return array_of([])
    pairs = KDTree(points).query_pairs(tolerance, output_type="ndarray")
    first = np.arange(len(points))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    return shapely.linestrings(points[first], indices=line)


def noded(*groups: Shapes) -> Shapes:
    """Lines in metres, cut wherever three or more meet and joined wherever two do."""
    whole = shapely.union_all(lines_of(array_of(*groups))[0], grid_size=GRID_M)
    lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines_of(whole)[0])))
    return shapely.set_precision(lines, 0)


def faces_of(lines: Shapes) -> Shapes:
    """Of noded lines."""
    return shapely.get_parts(shapely.polygonize(lines))


def filled(areas: Shapes) -> Shapes:
    """Single polygons without their holes."""
    return shapely.polygons(shapely.get_exterior_ring(areas))


def opened(areas: Shapes, width: float) -> Shapes:
    """The parts that are at least this wide, with their corners, and grown by a hair."""
    core = shapely.buffer(areas, -width / 2, join_style="mitre")
    return shapely.buffer(core, width / 2 + 2 * GRID_M, join_style="mitre", mitre_limit=20)


def length_near(lines: Shapes, others: Shapes, distance: float) -> Floats:
    """How much of each line is within this distance of any of the others, to a few centimetres."""
    segments, owner = segments_of(shapely.segmentize(lines_of(lines)[0], 0.1))
    middles = shapely.points(segments.mean(axis=1))
    near = np.unique(shapely.STRtree(middles).query(array_of(others), "dwithin", distance)[1])
    lengths = np.linalg.norm(segments[near, 1] - segments[near, 0], axis=1)
    return np.bincount(lines_of(lines)[1][owner[near]], lengths, len(lines)).astype(float)


def loose_ends(lines: Shapes) -> tuple[Floats, Floats, Floats]:
    """Where noded lines stop without meeting another: the point, the way on, the line's length."""
    tips, behind = (
        shapely.get_coordinates(shapely.get_point(lines[:, None], places).ravel())
        for places in ([0, -1], [1, -2])
    )
    _, which, count = np.unique(tips, axis=0, return_inverse=True, return_counts=True)
    loose = count[which.ravel()] == 1
    return tips[loose], unit(tips - behind)[loose], np.repeat(shapely.length(lines), 2)[loose]


def reach(
    points: Floats,
    directions: Floats,
    segments: Floats,
    within: tuple[float, float],
    half_width: Floats | float = 0.0,
) -> Hits:
    """The first segment that each ray meets between two distances, as a beam of this width."""
    nearest, farthest = within
    half = np.broadcast_to(half_width, len(points)) + 1e-6 * nearest
    aside = left_of(directions)
    steps = np.array([[nearest, -1], [nearest, 1], [farthest, 1], [farthest, -1]])
    beams = points[:, None] + steps[:, :1] * directions[:, None]
    beams = beams + steps[:, 1:] * (half[:, None] * aside)[:, None]
    ray, met = shapely.STRtree(shapely.linestrings(segments)).query(shapely.polygons(beams))
    offsets = segments[met] - points[ray, None]
    ahead, across = dot(offsets, directions[ray, None]), dot(offsets, aside[ray, None])
    # Cut each segment to the beam's width.
    slope = across[:, 1:] - across[:, :1]
    edges = half[ray, None] * [-1, 1] - across[:, :1]
    shares = (edges / np.where(slope, slope, 1e-300)).clip(0, 1)
    cut = ahead[:, :1] + shares * (ahead[:, 1:] - ahead[:, :1])
    distance = cut.min(axis=1).clip(nearest)
    inside = (across.min(axis=1) <= half[ray]) & (across.max(axis=1) >= -half[ray])
    real = np.flatnonzero(inside & (cut.max(axis=1) > nearest) & (distance <= farthest))
    real = real[np.argsort(distance[real], kind="stable")]
    first = real[np.unique(ray[real], return_index=True)[1]]

    hits = Hits(np.full(len(points), np.inf), points.copy(), np.zeros(len(points), np.bool_))
    along = segments[met[first], 1] - segments[met[first], 0]
    middle = (-across[first, 0] / np.where(slope[first, 0], slope[first, 0], 1e-300)).clip(0, 1)
    nearer = shares[first, cut[first].argmin(axis=1)]
    square = np.abs(dot(unit(along), aside[ray[first]])) > PARALLEL
    hits.distance[ray[first]], hits.square[ray[first]] = distance[first], square
    share = np.where(square, middle, nearer)[:, None]
    hits.point[ray[first]] = segments[met[first], 0] + share * along
    return hits
