"""Slow float64 geometry and radio that share no code with the product."""

import numpy as np


def _crossings(triangles, start, end):
    """Möller–Trumbore: per triangle, the share along the segment, and how far inside it is hit."""
    a, ab, ac = triangles[:, 0], *(triangles[:, k] - triangles[:, 0] for k in (1, 2))
    step, offset = end - start, start - a
    p, q = np.cross(step, ac), np.cross(offset, ab)
    with np.errstate(all="ignore"):
        scale = 1 / np.sum(ab * p, axis=1)
        u, v = np.sum(offset * p, axis=1) * scale, q @ step * scale
        return np.sum(ac * q, axis=1) * scale, np.minimum(np.minimum(u, v), 1 - u - v)


def is_clear(triangles, start, end):
    along, inside = _crossings(triangles, np.asarray(start, float), np.asarray(end, float))
    return not np.any((inside >= -1e-12) & (along > 1e-8) & (along < 1 - 1e-8))


def bounces(triangles, source, target, reflects=None):
    """Each clear one-bounce path, as (triangle, bounce point), by the image method."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    above = np.sum((source - triangles[:, 0]) * normals, axis=1)
    beyond = np.sum((target - triangles[:, 0]) * normals, axis=1)
    images = source - 2 * above[:, None] * normals
    with np.errstate(all="ignore"):
        points = images + (target - images) * (above / (above + beyond))[:, None]
    inside = above * beyond > 0
    for k in range(3):
        edge = triangles[:, (k + 1) % 3] - triangles[:, k]
        inside &= np.sum(np.cross(edge, points - triangles[:, k]) * normals, axis=1) >= -1e-9
    for index in np.flatnonzero(inside if reflects is None else inside & reflects):
        if is_clear(triangles, source, points[index]) and is_clear(
            triangles, points[index], target
        ):
            yield index, points[index]


def path_kind(triangles, source, target, reflects=None):
    if is_clear(triangles, source, target):
        return 1
    return 2 if next(bounces(triangles, source, target, reflects), None) else 0


def uma_loss_db(source, target, direct):
    """Eq. 7 at 28 GHz for a receiver at 1.5 m, below the breakpoint."""
    d3, d2 = np.linalg.norm(source - target), np.linalg.norm((source - target)[:2])
    los = 28 + 22 * np.log10(d3) + 20 * np.log10(28)
    nlos = max(los, 13.54 + 39.08 * np.log10(d3) + 20 * np.log10(28))
    p = min(18 / d2, 1) * (1 - np.exp(-d2 / 63)) + np.exp(-d2 / 63) if direct else 0
    return p * los + (1 - p) * nlos
