"""The flat, convex pieces of a mesh that can reflect."""

from dataclasses import dataclass

import numpy as np

from meshplan.arrays import Bools, Floats, Ints

_COPLANAR_M = 1e-7


@dataclass(frozen=True)
class Facets:
    """Quadrilaterals; a triangle repeats a corner.

    Attributes:
        corners: (n, 4, 3), anticlockwise about the normal.
        normals: (n, 3), of unit length.
        faces: (n,) a face of the mesh that each one holds.
        solid: the mesh is closed prisms with outward normals, so only fronts reflect.
    """

    corners: Floats
    normals: Floats
    faces: Ints
    solid: bool

    def only(self, rows: Bools | Ints) -> "Facets":
        return Facets(self.corners[rows], self.normals[rows], self.faces[rows], self.solid)

    @property
    def centres(self) -> Floats:
        return np.asarray(self.corners.mean(axis=1))

    @property
    def radii(self) -> Floats:
        return np.asarray(np.linalg.norm(self.corners - self.centres[:, None], axis=2).max(axis=1))


def find_facets(triangles: Floats, labels: Ints, solid: bool) -> Facets:
    """Join coplanar triangles of one label that share their longest edge: half the beams.

    Such a pair is always convex, since the angles at a triangle's longest edge are acute.
    """
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    real = np.flatnonzero(areas > 1e-10)
    triangles, normals = triangles[real], normals[real] / areas[real, None]
    longest = np.linalg.norm(np.roll(triangles, -1, axis=1) - triangles, axis=2).argmax(axis=1)
    # Corners 0 and 1 span the longest edge; corner 2 is the apex.
    triangles = np.take_along_axis(triangles, (longest[:, None] + np.arange(3))[..., None] % 3, 1)

    left, right = _pairs(triangles, normals, labels[real])
    corners = triangles[:, [0, 0, 1, 2]]
    corners[left, 1] = triangles[right, 2]
    return Facets(corners, normals, real, solid).only(np.delete(np.arange(len(real)), right))


def _pairs(triangles: Floats, normals: Floats, labels: Ints) -> tuple[Ints, Ints]:
    keys = np.column_stack([triangles[:, 0] + triangles[:, 1], normals.round(3), labels])
    order = np.lexsort(keys.T)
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
