"""Random blocks: Matérn's hard-core process of the second kind, with several types."""

from collections.abc import Sequence

import numpy as np
import trimesh
from scipy.spatial import KDTree

from meshplan.core.arrays import Floats, Ints
from meshplan.settings.statistics import Block


def sizes_m(blocks: Sequence[Block]) -> Floats:
    """(types, 3): width, length and height."""
    return np.array([(block.width_m, block.length_m, block.height_m) for block in blocks])


def parent_density_per_m2(blocks: Sequence[Block]) -> Floats:
    return np.array([block.density_per_km2 / 1e6 for block in blocks])


def hard_core_m(blocks: Sequence[Block]) -> Floats:
    """(types, types): the least distance between centres.

    A block's own part is midway between half its longer side and half its diagonal.
    """
    sides_m = sizes_m(blocks)[:, :2]
    own_m = (sides_m.max(axis=1) + np.hypot(*sides_m.T)) / 4
    return np.asarray(own_m[:, None] + own_m)


def density_per_m2(blocks: Sequence[Block]) -> Floats:
    """Of the blocks that remain: λ·(1 − e^−n)/n, with n parents in a hard core on average."""
    crowding = np.pi * hard_core_m(blocks) ** 2 @ parent_density_per_m2(blocks)
    return np.asarray(parent_density_per_m2(blocks) * -np.expm1(-crowding) / crowding)


def scatter(
    blocks: Sequence[Block], half_side_m: float, random: np.random.Generator
) -> tuple[Floats, Ints]:
    """The centres and types of every block that can reach into a square about the origin."""
    cores_m = hard_core_m(blocks)
    # Parents are drawn a hard core farther out, or more would survive along the edge.
    inner_m, outer_m = half_side_m + cores_m.max(), half_side_m + 2 * cores_m.max()
    counts = random.poisson(parent_density_per_m2(blocks) * (2 * outer_m) ** 2)
    types = random.permutation(np.repeat(np.arange(len(blocks)), counts))
    centres = random.uniform(-outer_m, outer_m, (len(types), 2))
    earlier, later = KDTree(centres).query_pairs(cores_m.max(), output_type="ndarray").T
    clash = np.hypot(*(centres[earlier] - centres[later]).T) < cores_m[types[earlier], types[later]]
    kept = np.abs(centres).max(axis=1) < inner_m
    kept[later[clash]] = False
    return centres[kept], types[kept]


def boxes(centres: Floats, sizes: Floats, angles: Floats) -> tuple[Floats, Ints]:
    """The vertices and faces of upright boxes that stand on z = 0."""
    unit = trimesh.creation.box(bounds=[[-0.5, -0.5, 0], [0.5, 0.5, 1]])
    x, y, z = np.moveaxis(unit.vertices * sizes[:, None], 2, 0)
    turned = (x + 1j * y) * np.exp(1j * angles)[:, None]
    vertices = np.stack([turned.real + centres[:, :1], turned.imag + centres[:, 1:], z], axis=2)
    faces = unit.faces + len(unit.vertices) * np.arange(len(centres))[:, None, None]
    return vertices.reshape(-1, 3), faces.reshape(-1, 3)
