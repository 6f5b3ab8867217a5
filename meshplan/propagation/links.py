"""The links from transmitters to receivers, traced tile by tile on this machine or a cluster."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from meshplan.core import limits
from meshplan.core.arrays import Floats, Ints
from meshplan.core.cluster import Cluster
from meshplan.core.errors import PastOneMatrixError
from meshplan.core.paths import Reach
from meshplan.core.progress import silenced, tracked
from meshplan.propagation.adjusted import AdjustedModel
from meshplan.propagation.rows import Row, by_bounce, by_kind, by_path
from meshplan.radio.model import PropagationModel, SurfaceModel
from meshplan.rays.optics import Optics
from meshplan.rays.tiles import Tile, Tiling
from meshplan.rays.visibility import stack_rows
from meshplan.settings.radio import RadioSettings

_TILES_FOR_EACH_THREAD = 4  # So that a cluster's workers finish at about the same time.
_RELIEF_SQUARES = 1000


@dataclass(frozen=True)
class Links:
    """Attributes:
    rows: the site of each row.
    kinds, loss_db: sites × cells, with the same entries. Losses are kept only where asked for.
    """

    rows: Ints
    kinds: sparse.csr_array
    loss_db: sparse.csr_array | None


@dataclass(frozen=True)
class LinkTracer:
    """All that a tile needs besides itself.

    Attributes:
        height_m: of every site.
        best: find each cell's best path and keep its loss, not only whether there is one.
    """

    model: PropagationModel
    settings: RadioSettings
    height_m: Floats
    cell_count: int
    best: bool

    def links(self, optics: Optics, sites: Floats, cells: Floats, cluster: Cluster | None) -> Links:
        reach = reach_of(self.model, self.height_m, sites, cells)
        tiles = tiles_of(optics, sites, cells, reach, self.settings, cluster)
        if len(tiles) == 1 and not cluster:
            return self(*tiles)
        traced = cluster.results(self.quietly, tiles) if cluster else map(self.quietly, tiles)
        return self._joined(tracked("Tracing paths", traced, len(tiles)))

    def quietly(self, tile: Tile) -> Links:
        with silenced():
            return self(tile)

    def __call__(self, tile: Tile) -> Links:
        losses: list[Floats] = [np.empty(0)]

        def rows() -> Iterator[tuple[Ints, Ints]]:
            total = 0
            for cells, kinds, loss_db in self._rows(tile):
                total += len(cells)
                check_links(total)
                if self.best:
                    losses.append(loss_db)
                yield columns.take(cells), kinds

        columns = tile.columns.astype(np.int32)
        kinds, loss_db = stack_rows(rows(), self.cell_count), None
        if self.best:
            entries = (np.concatenate(losses), kinds.indices, kinds.indptr)
            loss_db = sparse.csr_array(entries, kinds.shape)
        return Links(tile.rows, kinds, loss_db)

    def _joined(self, traced: Iterable[Links]) -> Links:
        nothing = stack_rows([], self.cell_count)
        parts, total = [Links(np.empty(0, np.int64), nothing, nothing.astype(float))], 0
        for part in traced:
            total += part.kinds.nnz
            check_links(total)
            parts.append(part)
        order = np.argsort(np.concatenate([part.rows for part in parts]))
        kinds = sparse.vstack([part.kinds for part in parts], "csr")
        loss_db = sparse.vstack([p.loss_db for p in parts], "csr")[order] if self.best else None
        del parts
        return Links(np.arange(len(order)), kinds[order], loss_db)

    def _rows(self, tile: Tile) -> Iterator[Row]:
        model, height_m = self.model, self.height_m[tile.rows]
        if isinstance(model, AdjustedModel):
            scattered = None
            if self.settings.counted_reflections == "diffuse":
                scattered = replace(self, model=model.base, best=True)._rows(tile)
            return by_path(tile, height_m, model, self.best, scattered)
        if isinstance(model, SurfaceModel):
            return by_bounce(tile, height_m, model, self.settings, self.best)
        return by_kind(tile, height_m, model, self.settings)


def reach_of(model: PropagationModel, height_m: Floats, sites: Floats, cells: Floats) -> Reach:
    """Over the ground, no link is longer than a level one: cells past that do not count."""
    level_m = model.reach(height_m, np.zeros(len(sites))).direct_m.max(initial=1.0)
    return model.reach(height_m, _greatest_drops_m(sites, cells, level_m))


def pairs_in_range(reach: Reach, settings: RadioSettings, cell_count: int) -> float:
    return float(np.minimum(np.pi * (reach.direct_m / settings.grid_m) ** 2, cell_count).sum())


def tiles_of(
    optics: Optics,
    sites: Floats,
    cells: Floats,
    reach: Reach,
    settings: RadioSettings,
    cluster: Cluster | None,
) -> Tiling:
    in_range = pairs_in_range(reach, settings, len(cells))
    _check_pairs(in_range, limits.PAIRS_IN_RANGE, "pairs of site and cell in range")
    at_least = _TILES_FOR_EACH_THREAD * cluster.threads() if cluster else 1
    return Tiling(optics, sites, cells, reach, settings.counted_reflections, at_least)


def _greatest_drops_m(sites: Floats, cells: Floats, radius_m: float) -> Floats:
    """For each site, no cell within the radius over the ground is more above or below it."""
    corner = np.array([cells[:, 0].min(), cells[:, 1].min()])
    step_m = max(
        radius_m, np.ptp(cells[:, 0]) / _RELIEF_SQUARES, np.ptp(cells[:, 1]) / _RELIEF_SQUARES
    )
    squares = ((cells[:, :2] - corner) / step_m).astype(np.int64)
    shape = squares.max(axis=0) + 1
    at_sites = tuple(np.clip((sites[:, :2] - corner) // step_m, 0, shape - 1).astype(np.int64).T)
    drops_m = np.zeros(len(sites))
    for sign in (1, -1):
        highest_m = np.full(shape.prod(), -np.inf)
        np.maximum.at(highest_m, squares @ (shape[1], 1), sign * cells[:, 2])
        nearby_m = ndimage.maximum_filter(highest_m.reshape(shape), 3, mode="nearest")
        drops_m = np.maximum(drops_m, nearby_m[at_sites] - sign * sites[:, 2])
    return drops_m


def check_links(count: int) -> None:
    _check_pairs(count, limits.COVERING_PAIRS, "links from a site to a cell")


def _check_pairs(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise PastOneMatrixError(
            f"This needs more than {limit:,} {what}, which is the limit. Give a larger --grid, a "
            "smaller --bbox or a lower --max-path-loss."
        )
