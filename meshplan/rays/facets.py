"""The flat, convex pieces of a mesh that can reflect."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from meshplan.core.arrays import Bools, Floats, Ints

_COPLANAR_M = 1e-7
_OVERHANG_REACH_M = 30.0


@dataclass(frozen=True)
class Surfaces:
    """A mesh to trace.

    Attributes:
        reflects: for each face. Every face blocks.
        solid: the mesh is closed, upright prisms with outward normals.
        material: a number for each face, if faces that differ in it must be told apart.
        ground: which faces make up terrain: one height for each place in a rectangle.
        faceted: if not all faces, those that are worth the memory of a facet: walls and mirrors.
    """

    vertices: Floats
    faces: Ints
    reflects: Bools
    solid: bool
    material: Ints | None = None
    ground: Bools | None = None
    faceted: Bools | None = None

    def only(self, rows: Bools | Ints) -> "Surfaces":
        used, faces = np.unique(self.faces[rows], return_inverse=True)
        return Surfaces(
            self.vertices[used],
            faces.reshape(-1, 3),
            self.reflects[rows],
            self.solid,
            None if self.material is None else self.material[rows],
            None if self.ground is None else self.ground[rows],
            None if self.faceted is None else self.faceted[rows],
        )


@dataclass(frozen=True)
class Facets:
    """Quadrilaterals; a triangle repeats a corner.

    Attributes:
        corners: (n, 4, 3), anticlockwise about the normal.
        normals: (n, 3), of unit length.
        open_tops: walls of which whoever sees any point also sees the top above it.
        solid: the mesh is closed prisms with outward normals, so only fronts reflect.
    """

    corners: Floats
    normals: Floats
    materials: Ints
    reflects: Bools
    open_tops: Bools
    solid: bool

    def only(self, rows: Bools | Ints) -> "Facets":
        return Facets(
            self.corners[rows],
            self.normals[rows],
            self.materials[rows],
            self.reflects[rows],
            self.open_tops[rows],
            self.solid,
        )

    @property
    def centres(self) -> Floats:
        return np.asarray(self.corners.mean(axis=1))

    @property
    def radii(self) -> Floats:
        return np.asarray(np.linalg.norm(self.corners - self.centres[:, None], axis=2).max(axis=1))


def find_facets(surfaces: Surfaces, origin: Floats) -> Facets:
    """Join coplanar triangles of one kind that share their longest edge: half the beams.

    Such a pair is always convex, since the angles at a triangle's longest edge are acute.
    """
    if surfaces.faceted is not None:
        surfaces = surfaces.only(surfaces.faceted)
    triangles = (surfaces.vertices - origin)[surfaces.faces]
    materials = np.zeros(len(triangles), int) if surfaces.material is None else surfaces.material
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    real = np.flatnonzero(areas > 1e-10)
    triangles, normals = triangles[real], normals[real] / areas[real, None]
    longest = np.linalg.norm(np.roll(triangles, -1, axis=1) - triangles, axis=2).argmax(axis=1)
    # Corners 0 and 1 span the longest edge; corner 2 is the apex.
    triangles = np.take_along_axis(triangles, (longest[:, None] + np.arange(3))[..., None] % 3, 1)

    left, right = _pairs(triangles, normals, (2 * materials + surfaces.reflects)[real])
    corners = triangles[:, [0, 0, 1, 2]]
    corners[left, 1] = triangles[right, 2]
    unknown = np.zeros(len(real), np.bool_)
    facets = Facets(
        corners, normals, materials[real], surfaces.reflects[real], unknown, surfaces.solid
    ).only(np.delete(np.arange(len(real)), right))
    return replace(facets, open_tops=_open_tops(facets)) if facets.solid else facets


def _open_tops(facets: Facets) -> Bools:
    """Among prisms that is every wall, but for those where an overhang can hide the top alone."""
    corners, heights_m = facets.corners, facets.corners[:, :, 2]
    walls = np.abs(facets.normals[:, 2]) < 1e-9
    raised = (facets.normals[:, 2] < -0.5) & (heights_m.max(axis=1) > heights_m.min(initial=np.inf))
    if raised.any():
        upright = facets.only(walls)
        reach_m = _OVERHANG_REACH_M + upright.radii
        distances, _ = KDTree(corners[raised, :, :2].reshape(-1, 2)).query(
            upright.centres[:, :2], distance_upper_bound=reach_m.max(initial=0.0) + 1
        )
        walls[np.flatnonzero(walls)] = distances > reach_m
    return np.asarray(walls)


def _pairs(triangles: Floats, normals: Floats, labels: Ints) -> tuple[Ints, Ints]:
    keys = np.column_stack([triangles[:, 0] + triangles[:, 1], normals.round(3), labels])
    # One number stands for each key, since only equal ones need to be neighbours.
    order = np.argsort(
        sum(map(np.multiply, keys.T, np.sqrt([2, 3, 5, 7, 11, 13, 17]))), kind="stable"
    )
    left, right = order[:-1], order[1:]
    height = np.einsum("ij,ij->i", triangles[right, 2] - triangles[left, 2], normals[left])
    joins = (
        (triangles[left, :2] == triangles[right, 1::-1]).all(axis=(1, 2))
        & (labels[left] == labels[right])
        & (np.abs(height) < _COPLANAR_M)
        & (np.einsum("ij,ij->i", normals[left], normals[right]) > 0)
    )
    joins[1:] &= ~joins[:-1].copy()  # Doubled faces must not put a triangle in two pairs.
    return left[joins], right[joins]
