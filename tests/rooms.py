"""Rooms for the indoor tests, and lines of sight worked out in ways that the product does not."""

import json
import math

import numpy as np
import shapely
from scipy import optimize
from shapely import affinity

from meshplan.planners.indoor.room import FIXED, Obstacle, Room

L_SHAPE = shapely.Polygon([(0, 0), (9, 0), (9, 4), (4, 4), (4, 8), (0, 8)])
U_SHAPE = shapely.box(0, 0, 10, 7).difference(shapely.box(3, 3, 7, 7))


def comb(teeth):
    """Chvátal's comb, which needs one guard for each tooth."""
    spikes = [shapely.Polygon([(3 * n, 1), (3 * n + 1, 1), (3 * n + 0.5, 6)]) for n in range(teeth)]
    return shapely.union_all([shapely.box(0, 0, 3 * teeth - 2, 1), *spikes])


def random_room(seed, range_m=math.inf, fixed=3):
    """An L with turned boxes of any height in it, one of which has two places."""
    random = np.random.default_rng(seed)
    obstacles = []
    for number, realisation in enumerate([FIXED] * fixed + [0, 1]):
        x, y = random.uniform((0.5, 0.5), (8, 3) if number % 2 else (3, 7))
        box = shapely.box(x, y, x + random.uniform(0.1, 1), y + random.uniform(0.4, 1.2))
        shape = affinity.rotate(box, random.uniform(0, 90)).intersection(L_SHAPE)
        height_m = random.choice([1.4, 2.0, 2.6, math.inf])
        obstacles.append(Obstacle(f"box-{number}", shape, height_m, realisation))
    return Room(L_SHAPE, obstacles=tuple(obstacles), realisations=("a", "b"), range_m=range_m)


def points_in(area, count, seed=0):
    points = np.random.default_rng(seed).uniform(area.bounds[:2], area.bounds[2:], (count, 2))
    return points[shapely.contains_xy(area, points)]


def sees(room, ap, points, realisation=0, height_m=None):
    """Segment by segment: the stretch of each path that is below an obstacle must miss it."""
    height_m = room.client_height_m if height_m is None else height_m
    ap = np.broadcast_to(ap, np.broadcast_shapes(np.shape(ap), np.shape(points)))
    points = np.broadcast_to(points, ap.shape)

    def paths(share):
        return shapely.linestrings(np.stack([points, points + share * (ap - points)], axis=1))

    clear = shapely.covers(room.outline, paths(1))
    for each in room.obstacles:
        if each.realisation in (FIXED, realisation) and each.height_m > height_m:
            share = min((each.height_m - height_m) / (room.ap_height_m - height_m), 1)
            clear &= ~shapely.intersects(each.outline, paths(share))
    return clear & (np.linalg.norm(ap - points, axis=1) <= room.range_m)


def sampled_coverage(room, aps, count=3000):
    """The share of random floor points that are seen, in the worst realisation."""
    shares = []
    for number, floor in enumerate(room.floors):
        points = points_in(floor, count, number)
        shares.append(np.any([sees(room, ap, points, number) for ap in aps], axis=0).mean())
    return min(shares)


def _sides(polygon):
    rings = [np.array(ring.coords) for ring in shapely.get_rings(polygon)]
    return np.vstack([ring[:-1] for ring in rings]), np.vstack([np.diff(r, axis=0) for r in rings])


def _cross(one, two):
    return one[..., 0] * two[..., 1] - one[..., 1] * two[..., 0]


def swept_view(outline, point):
    """The visibility polygon, from rays to either side of every corner."""
    starts, sides = _sides(outline)
    offsets = starts - point
    angles = np.sort(
        np.add.outer(np.arctan2(offsets[:, 1], offsets[:, 0]), [-1e-10, 1e-10]).ravel()
    )
    rays = np.c_[np.cos(angles), np.sin(angles)][:, None]
    with np.errstate(all="ignore"):
        far, along = (_cross(offsets, v) / _cross(rays, sides) for v in (sides, rays))
    reach = np.where((far > 0) & (along >= 0) & (along <= 1), far, np.inf).min(axis=1)
    hit = np.isfinite(reach)
    return shapely.Polygon(point + rays[hit, 0] * reach[hit, None]).buffer(0)


def fewest_guards_for(outline, points):
    """How many guards, placed anywhere, it takes to see these points.

    Some best guards stand on corners of the overlay of the points' visibility polygons.
    """
    views = np.array([swept_view(outline, point) for point in points])
    places = np.unique(shapely.get_coordinates(shapely.union_all(shapely.boundary(views))), axis=0)
    grown = shapely.buffer(views, 1e-7)
    shapely.prepare(grown)
    return fewest_columns(shapely.intersects_xy(grown[:, None], places[:, 0], places[:, 1]))


def fewest_columns(matrix):
    matrix = np.unique(matrix, axis=1).astype(float)
    ones = np.ones(matrix.shape[1])
    return round(optimize.milp(ones, constraints=(matrix, 1, np.inf), integrality=ones).fun)


def feature(kind, shape, **properties):
    geometry = shape if isinstance(shape, dict) else shapely.geometry.mapping(shape)
    return {"type": "Feature", "properties": {"kind": kind, **properties}, "geometry": geometry}


def write_room(path, *features):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path
