"""Points on surfaces that may scatter, and the sources that light them."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from meshplan.core import limits
from meshplan.core.arrays import Floats, Ints, runs
from meshplan.core.compute import on_all_cores
from meshplan.core.errors import InputError
from meshplan.core.progress import tracked
from meshplan.rays.facets import Facets
from meshplan.rays.optics import Optics
from meshplan.rays.points import PointTree

_INSET_M = 0.01  # Keeps the outermost samples on the facet.


@dataclass(frozen=True)
class Samples:
    """Points on surfaces, each with the normal of its side, its material and its area."""

    points: Floats
    normals: Floats
    materials: Ints
    areas_m2: Floats

    def only(self, rows: Ints) -> "Samples":
        return Samples(*(column.take(rows, axis=0) for column in vars(self).values()))


class Lighting:
    """Samples with neighbours together, their points `lifted` off the surface for tracing, and
    for each source the samples that it has `lit`."""

    def __init__(self, optics: Optics, samples: Samples, sources: Floats, leg_m: float) -> None:
        tree = PointTree(samples.points + optics.tracer.lift_m * samples.normals)
        self.samples, self.lifted = samples.only(tree.order), tree.points

        def lit_by(index: int) -> Ints:
            near = tree.within(sources[index], leg_m)
            offsets = sources[index] - tree.take(near)
            near = near[np.einsum("ij,ij->i", offsets, self.samples.normals.take(near, 0)) > 0]
            points = tree.take(near)
            seen = optics.view(sources[index]).seen(points, from_points=True)
            return np.asarray(near[seen], np.int32)

        self.lit = list(
            tracked("Lighting walls", on_all_cores(lit_by, range(len(sources))), len(sources))
        )


def sample_rims(facets: Facets, targets: Floats, spacing_m: float) -> Samples:
    """Samples that reach to each facet's edges, where a path is likeliest to get through."""
    facets = dataclasses.replace(facets, corners=_walls_as_top_edges(facets))
    return _sample(facets, targets, spacing_m, to_edges=True)


def sample_patches(facets: Facets, targets: Floats, size_m: float) -> Samples:
    """The centres of patches that tile each facet."""
    return _sample(facets, targets, size_m, to_edges=False)


def _sample(facets: Facets, targets: Floats, spacing_m: float, to_edges: bool) -> Samples:
    """Points at most `spacing_m` apart, on the sides that face some target."""
    corners, normals, materials = facets.corners, facets.normals, facets.materials
    if not facets.solid:
        corners, normals, materials = (
            np.r_[corners, corners],
            np.r_[normals, -normals],
            np.r_[materials, materials],
        )
    farthest = np.where(normals > 0, targets.max(axis=0), targets.min(axis=0))
    useful = np.einsum("ij,ij->i", farthest - corners[:, 0], normals) > 0
    corners, normals, materials = corners[useful], normals[useful], materials[useful]

    edges = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
    lengths = np.maximum(edges[:, :2], edges[:, 2:])
    counts = np.maximum(np.ceil((lengths - 2 * _INSET_M) / spacing_m) + to_edges, 1)
    if counts.prod(axis=1).sum() > limits.DIFFUSE_SAMPLES:
        raise InputError(
            f"Diffuse paths need more than {limits.DIFFUSE_SAMPLES:,} wall samples here. Raise "
            "paths.diffuse_spacing_m, plan a smaller area, or use --reflections specular."
        )
    facet, position = runs(counts.prod(axis=1).astype(np.int64))
    counts = counts[facet]
    steps = np.column_stack(np.divmod(position, counts[:, 1]))
    if to_edges:
        inset = _INSET_M / np.maximum(lengths[facet], 2 * _INSET_M)
        shares = inset + steps / np.maximum(counts - 1, 1) * (1 - 2 * inset)
    else:
        shares = (steps + 0.5) / counts
    u, v = shares.T[..., None]
    a, b, c, d = (corners[facet, corner] for corner in range(4))
    along, across = (1 - v) * (b - a) + v * (c - d), (1 - u) * (d - a) + u * (c - b)
    areas_m2 = np.linalg.norm(np.cross(along, across), axis=1) / counts.prod(axis=1)
    return Samples(a + v * (d - a) + u * along, normals[facet], materials[facet], areas_m2)


def _walls_as_top_edges(facets: Facets) -> Floats:
    corners, walls = facets.corners.copy(), facets.open_tops
    tops = corners[walls, :, 2].max(axis=1, keepdims=True)
    corners[walls, :, 2] = np.maximum(corners[walls, :, 2], tops - 2 * _INSET_M + 1e-9)
    return corners
