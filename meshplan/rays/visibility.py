"""The best kind of path between every source and target in range."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from meshplan.arrays import Floats, Ints
from meshplan.compute import on_all_cores
from meshplan.progress import tracked
from meshplan.rays.diffuse import Scatterers, sample_rims
from meshplan.rays.optics import Optics
from meshplan.rays.optics import Surfaces as Surfaces
from meshplan.rays.points import PointTree
from meshplan.rays.specular import Mirrors

Reflections = Literal["none", "specular", "diffuse"]
DIRECT, SPECULAR, DIFFUSE = 1, 2, 3
_WIDEST_HORIZON_M = 400.0  # Farther walls hide little more, and make its rings coarse.


@dataclass(frozen=True)
class Reach:
    """How far to look.

    Attributes:
        direct_m, indirect_m: for each source, the straight distance to a target.
        specular_path_m: the length of a specular path, both legs together.
        diffuse_leg_m: the length of either leg of a diffuse path.
    """

    direct_m: Floats
    indirect_m: Floats
    specular_path_m: float = np.inf
    diffuse_leg_m: float = np.inf


def visible_rows(
    surfaces: Surfaces | Optics,
    sources: Floats,
    targets: Floats,
    reach: Reach,
    reflections: Reflections,
    diffuse_spacing_m: float = 1.0,
) -> Iterator[tuple[Ints, Ints]]:
    """For each source in turn: the targets that it reaches, ascending, and each path's kind."""
    optics = surfaces if isinstance(surfaces, Optics) else Optics(surfaces)
    sources = np.ascontiguousarray(sources - optics.origin)
    tree = PointTree(targets - optics.origin)
    mirrors = scatterers = None
    if reflections != "none" and len(targets):
        mirrors = Mirrors(optics.reflecting)
        if reflections == "diffuse":
            samples = sample_rims(optics.reflecting, tree.points, diffuse_spacing_m)
            scatterers = Scatterers(optics, samples, sources, tree, reach.diffuse_leg_m)

    def row(index: int) -> tuple[Ints, Ints]:
        source, indirect_m = sources[index], reach.indirect_m[index]
        near = tree.within(source, reach.direct_m[index])
        points = tree.take(near)
        bounce_m = min((reach.specular_path_m + indirect_m) / 2, _WIDEST_HORIZON_M)
        view = optics.view(source, points, bounce_m if mirrors else 0.0)
        seen = view.seen(points)
        kinds = np.zeros(len(near), np.uint8)
        kinds[seen] = DIRECT
        if mirrors:
            offsets = points - source
            close = np.einsum("ij,ij->i", offsets, offsets) <= indirect_m**2
            dark = np.flatnonzero(close & (kinds == 0))
            if scatterers:
                kinds[dark[scatterers.reached(index, near[dark])]] = DIFFUSE
            found = mirrors.reached(view, points.take(dark, 0), indirect_m, reach.specular_path_m)
            kinds[dark[found]] = SPECULAR
            seen = np.flatnonzero(kinds)
        keys = np.sort(tree.order[near[seen]] << 2 | kinds[seen])
        return (keys >> 2).astype(np.int32), (keys & 3).astype(np.uint8)

    return tracked("Tracing paths", on_all_cores(row, range(len(sources))), len(sources))


def stack_rows(rows: Iterable[tuple[Ints, Ints]], width: int) -> sparse.csr_array:
    """Gather rows of (columns, kinds) into a matrix."""
    columns: list[Ints] = [np.empty(0, np.int32)]
    kinds: list[Ints] = [np.empty(0, np.uint8)]
    for row_columns, row_kinds in rows:
        columns.append(row_columns)
        kinds.append(row_kinds)
    starts = np.cumsum([len(row) for row in columns])
    if starts[-1] < 2**31:
        starts = starts.astype(np.int32)
    return sparse.csr_array(
        (np.concatenate(kinds), np.concatenate(columns), starts), shape=(len(starts) - 1, width)
    )
