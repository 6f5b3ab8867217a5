"""Every path from each transmitter, for antennas whose gain depends on the way that it leaves.

Unlike for an omni gNB, a bounce matters where the direct line is clear too, and so does each one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import Result, on_all_cores
from meshplan.core.departures import Departures
from meshplan.core.paths import DIRECT, SPECULAR, UNTRACED, Paths, Reach, Transmitters, lengths
from meshplan.core.progress import silenced, tracked
from meshplan.propagation.adjusted import AdjustedModel
from meshplan.propagation.links import check_links, reach_of, tiles_of
from meshplan.propagation.service import Propagation
from meshplan.radio.budget import max_loss_db, tolerated_loss_db
from meshplan.radio.model import PropagationModel, SurfaceModel
from meshplan.rays.points import PointTree
from meshplan.rays.specular import Mirrors
from meshplan.rays.tiles import Tile

Keep = Callable[[int, Departures], Result]
"""What is kept of one transmitter's paths, given its row. A cluster's workers are sent it."""


def all_of(_site: int, paths: Departures) -> Departures:
    return paths


def trace_departures(
    propagation: Propagation,
    sites: Transmitters,
    receivers: Floats,
    keep: Keep[Result],
    beyond_db: float = 0.0,
    range_m: float = np.inf,
) -> list[Result]:
    """For each site, its paths up to this far `beyond_db` the maximum loss."""
    settings, optics, cluster = propagation.settings, propagation.optics, propagation.cluster
    if not len(sites.points) or not len(receivers):
        return [keep(site, Departures.of_none()) for site in range(len(sites.points))]
    model = propagation.model
    serving_m = model.reach(sites.height_m[:1], np.zeros(1)).specular_path_m
    if beyond_db:
        farther = {"max_path_loss_db": tolerated_loss_db(settings) + beyond_db}
        model = propagation.with_settings(settings.model_copy(update=farther)).model
    reach = reach_of(model, sites.height_m, sites.points, receivers)
    reach = Reach(
        np.minimum(reach.direct_m, range_m),
        np.minimum(reach.indirect_m, range_m),
        min(reach.specular_path_m, range_m),
    )
    mirrored = settings.counted_reflections != "none"
    tracer = _Tracer(
        model, max_loss_db(settings), beyond_db, serving_m, mirrored, sites.height_m, keep
    )
    tiles = tiles_of(optics, sites.points, receivers, reach, settings, cluster)
    if len(tiles) == 1 and not cluster:
        return tracer(*tiles)[1]
    traced = cluster.results(tracer.quietly, tiles) if cluster else map(tracer.quietly, tiles)
    found: dict[int, Result] = {}
    total = 0
    for rows, kept, count in tracked("Tracing paths", traced, len(tiles)):
        check_links(total := total + count)
        found.update(zip(rows.tolist(), kept, strict=True))
    return [found[site] for site in range(len(sites.points))]


@dataclass(frozen=True)
class _Tracer(Generic[Result]):
    """`serving_m` is the longest bounce that a trace to the limit itself would find."""

    model: PropagationModel
    limit_db: float
    beyond_db: float
    serving_m: float
    mirrored: bool
    height_m: Floats
    keep: Keep[Result]

    def quietly(self, tile: Tile) -> tuple[Ints, list[Result], int]:
        with silenced():
            return self(tile)

    def __call__(self, tile: Tile) -> tuple[Ints, list[Result], int]:
        """The tile's rows, what is kept of each, and the number of paths."""
        optics = tile.optics.ready()
        tile = replace(tile, sources=np.ascontiguousarray(tile.sources - optics.origin))
        tree, mirrors = (
            PointTree(tile.targets - optics.origin),
            Mirrors(optics) if self.mirrored else None,
        )

        def row(index: int) -> tuple[Result, int]:
            paths = self._from(tile, index, tree, mirrors)
            return self.keep(int(tile.rows[index]), paths), len(paths.receivers)

        kept, total, count = [], 0, len(tile.rows)
        for result, paths in tracked("Tracing paths", on_all_cores(row, range(count)), count):
            check_links(total := total + paths)
            kept.append(result)
        return tile.rows, kept, total

    def _from(self, tile: Tile, index: int, tree: PointTree, mirrors: Mirrors | None) -> Departures:
        source, height_m, reach = tile.sources[index], self.height_m[tile.rows[index]], tile.reach
        near = tree.within(source, reach.direct_m[index])
        points, numbers = tree.take(near), tile.columns[tree.order[near]]
        path_m, indirect_m = (
            reach.specular_path_m,
            min(reach.indirect_m[index], reach.direct_m[index]),
        )
        view, weakest_db = tile.optics.view(source), self.limit_db + self.beyond_db

        def leaving(rows: Ints, paths: Paths, known_db: Floats | None = None) -> Departures:
            loss_db = self.model.loss_db(paths) if known_db is None else known_db
            turns = paths.bounces.points if paths.bounces else paths.ends
            its = np.flatnonzero(loss_db <= weakest_db)
            legs, loss_db, length_m = turns.take(its, 0) - source, loss_db[its], paths.length_m[its]
            kinds = paths.kinds
            if paths.bounces:  # A model may ignore the detour. Looking farther must not cover more.
                kinds = kinds * ((length_m <= self.serving_m) | (loss_db > self.limit_db))
            return Departures.of_one(numbers[rows[its]], kinds, loss_db, length_m, legs)

        seen = view.seen(points)
        parts = [leaving(seen, Paths(source, height_m, points.take(seen, 0), DIRECT))]
        close = np.flatnonzero(lengths(points - source) <= indirect_m)
        if isinstance(self.model, AdjustedModel) and self.model.serves_untraced:
            dark = np.setdiff1d(close, seen, assume_unique=True)
            parts.append(leaving(dark, Paths(source, height_m, points.take(dark, 0), UNTRACED)))
        if mirrors:
            any_db = None
            if not isinstance(self.model, SurfaceModel | AdjustedModel):  # Any bounce loses alike.
                any_db = self.model.loss_db(
                    Paths(source, height_m, points.take(close, 0), SPECULAR)
                )
                close, any_db = close[any_db <= weakest_db], any_db[any_db <= weakest_db]
            ends, never = points.take(close, 0), np.zeros(len(close), np.bool_)
            for rows, bounces in mirrors.bounces(view, ends, indirect_m, path_m, never):
                paths = Paths(source, height_m, ends.take(rows, 0), SPECULAR, bounces)
                parts.append(leaving(close[rows], paths, None if any_db is None else any_db[rows]))
        whole = Departures.joined(parts)
        return whole._replace(starts=whole.starts[[0, -1]])
