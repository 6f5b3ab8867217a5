"""Paths by Embree alone: a ray for every pair, and every facet tried as a mirror."""

import numpy as np

from meshplan.rays.optics import Optics
from meshplan.scene.sight import surfaces_of


def bounces_by_rays(optics, source, targets):
    """Rows of (target, x, y, z), in the tracer's coordinates."""
    facets, tracer, found = optics.reflecting, optics.tracer, [np.empty((0, 4))]
    for corners, normal in zip(facets.corners, facets.normals, strict=True):
        height = (source - corners[0]) @ normal
        if (height if facets.solid else abs(height)) <= tracer.lift_m:
            continue
        front, image = normal * np.sign(height), source - 2 * height * normal
        rise = (targets - corners[0]) @ front
        rows = np.flatnonzero(rise > tracer.lift_m)
        points = image + (targets[rows] - image) * (abs(height) / (abs(height) + rise[rows, None]))
        inward = np.cross(normal, np.roll(corners, -1, axis=0) - corners)
        inside = (points @ inward.T - np.sum(inward * corners, axis=1) >= -1e-9).all(axis=1)
        if inside.any():
            found.append(np.c_[rows[inside], points[inside] + tracer.lift_m * front])
    found = np.concatenate(found)
    if len(found):
        ends = targets[found[:, 0].astype(int)]
        found = found[tracer.clear(found[:, 1:], source) & tracer.clear(found[:, 1:], ends)]
    return found


def kinds_by_rays(scene, sources, targets, range_m):
    optics = Optics.of(surfaces_of(scene, ()))
    targets, kinds = targets - optics.origin, np.zeros((len(sources), len(targets)), np.uint8)
    for row, source in zip(kinds, sources - optics.origin, strict=True):
        near = np.flatnonzero(np.linalg.norm(targets - source, axis=1) <= range_m)
        row[near[bounces_by_rays(optics, source, targets[near])[:, 0].astype(int)]] = 2
        row[near[optics.tracer.clear(source, targets[near])]] = 1
    return kinds
