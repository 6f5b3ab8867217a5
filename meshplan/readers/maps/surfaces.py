"""Polygons in space, gathered from a city model and cut into triangles."""

from dataclasses import dataclass, field

import numpy as np
import shapely

from meshplan.core import limits
from meshplan.core.arrays import Floats, Ints, runs
from meshplan.core.errors import InputError
from meshplan.core.notes import Notes

Rings = list[list[int]]  # Of vertex numbers; the first ring is the polygon's outside.
M_PER_DEGREE = 111_200


@dataclass
class Surfaces:
    """No ring repeats its first corner. Each polygon has a count of rings and an owner."""

    vertices: list[Floats] = field(default_factory=list)
    vertex_count: int = 0
    corners: list[int] = field(default_factory=list)
    ring_sizes: list[int] = field(default_factory=list)
    ring_counts: list[int] = field(default_factory=list)
    owners: list[int] = field(default_factory=list)

    def add_vertices(self, vertices: Floats) -> range:
        self.vertices.append(vertices)
        self.vertex_count += len(vertices)
        return range(self.vertex_count - len(vertices), self.vertex_count)

    def add(self, polygons: list[Rings], numbers: range, owner: int) -> None:
        for polygon in polygons:
            if polygon and len(set(polygon[0])) >= 3:
                rings = [ring for ring in polygon if len(set(ring)) >= 3]
                self.corners += [numbers[corner] for ring in rings for corner in ring]
                self.ring_sizes += map(len, rings)
                self.ring_counts.append(len(rings))
                self.owners.append(owner)

    def triangles(self, degrees: Floats, where: str, notes: Notes) -> tuple[Floats, Ints]:
        """(n, 3, 3) corners, given the vertices in `degrees`; and each triangle's owner."""
        if len(self.corners) - 2 * len(self.owners) > limits.TRIANGLES:
            raise InputError(
                f"{where}: has more than {limits.TRIANGLES:,} triangles, which is the limit. Cut "
                "out the part that you need, or keep a lower level of detail."
            )
        faces, polygon = _triangulate(self, roughly_metres(degrees), notes)
        return degrees[faces], np.array(self.owners)[polygon]


def roughly_metres(vertices: Floats) -> Floats:
    """From the first of these longitudes, latitudes and elevations."""
    offsets = vertices - vertices[0]
    offsets[:, 0] = ((offsets[:, 0] + 180) % 360 - 180) * np.cos(np.radians(vertices[0, 1]))
    return np.asarray(offsets * (M_PER_DEGREE, M_PER_DEGREE, 1))


def by_owner(triangles: Floats, owner: Ints, count: int) -> list[Floats]:
    order = np.argsort(owner, kind="stable")
    return np.split(triangles[order], np.searchsorted(owner[order], np.arange(1, count)))


def _triangulate(surfaces: Surfaces, vertices: Floats, notes: Notes) -> tuple[Ints, Ints]:
    """Triangles of vertex numbers, and the polygon that each is part of."""
    corners, sizes = np.array(surfaces.corners), np.array(surfaces.ring_sizes)
    ring, step = runs(sizes)
    polygon, nth = runs(np.array(surfaces.ring_counts))
    first = np.arange(len(ring)) - step
    after = first + (step + 1) % sizes[ring]
    spokes = vertices[corners] - vertices[corners[first]]
    normals = np.zeros((len(surfaces.owners), 3))
    np.add.at(normals, polygon[ring], np.cross(spokes, spokes[after]) * (nth[ring, None] == 0))

    # Each polygon is laid on the plane that it faces most, and z carries the vertex's number.
    axes = (np.abs(normals).argmax(axis=1)[polygon[ring], None] + (1, 2)) % 3
    laid = np.column_stack([np.take_along_axis(vertices[corners], axes, 1), corners])
    shapes = shapely.polygons(shapely.linearrings(laid, indices=ring), indices=polygon)
    simple = np.bincount(polygon, sizes) == 3
    valid = ~simple & shapely.is_valid(shapes)
    tiles, tiled = shapely.get_parts(
        shapely.constrained_delaunay_triangles(shapes[valid]), return_index=True
    )
    cut = shapely.get_coordinates(tiles, include_z=True)[:, 2].reshape(-1, 4)[:, :3].astype(int)

    notes.count("invalid_surfaces", np.sum(~simple & ~valid & (np.abs(normals).max(axis=1) > 0.01)))
    fan = np.flatnonzero(~valid[polygon[ring]] & (nth[ring] == 0) & (step > 0) & (after > first))
    fans = corners[np.column_stack([first[fan], fan, after[fan]])]
    return np.r_[cut, fans], np.r_[np.flatnonzero(valid)[tiled], polygon[ring[fan]]]


def seen_from_above(triangles: Floats) -> shapely.Geometry:
    flat = triangles[..., :2].copy()
    flat[..., 0] -= 360 * np.round((flat[..., 0] - flat[0, 0, 0]) / 360)
    tiles = shapely.polygons(flat)
    return shapely.union_all(tiles[shapely.area(tiles) > 1e-14], grid_size=1e-9)
