"""Each transmitter's links within the maximum loss: its receivers, ascending; kinds; and losses."""

from collections.abc import Iterator

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.core.paths import DIFFUSE, DIRECT, SPECULAR, UNTRACED, Bounces, Paths, lengths
from meshplan.core.progress import tracked
from meshplan.propagation.adjusted import AdjustedModel
from meshplan.radio.budget import decibels, max_loss_db
from meshplan.radio.model import PropagationModel, SurfaceModel
from meshplan.rays.beams import Beams
from meshplan.rays.fans import strike
from meshplan.rays.points import PointTree
from meshplan.rays.samples import sample_patches
from meshplan.rays.scatter import Scatterers
from meshplan.rays.specular import Mirrors
from meshplan.rays.tiles import Tile
from meshplan.rays.visibility import visible_rows
from meshplan.settings.radio import RadioSettings

Row = tuple[Ints, Ints, Floats]


def by_kind(
    tile: Tile, height_m: Floats, model: PropagationModel, settings: RadioSettings
) -> Iterator[Row]:
    """Where a bounce is does not matter, so the first that is found will do."""
    limit_db, spacing_m = max_loss_db(settings), settings.paths.diffuse_spacing_m
    rows = visible_rows(
        tile.optics, tile.sources, tile.targets, tile.reach, settings.counted_reflections, spacing_m
    )
    for source, height, (targets, kinds) in zip(tile.sources, height_m, rows, strict=True):
        loss_db = model.loss_db(Paths(source, height, tile.targets.take(targets, axis=0), kinds))
        served = loss_db <= limit_db
        if not served.all():
            targets, kinds, loss_db = targets[served], kinds[served], loss_db[served]
        yield targets, kinds, loss_db


def by_bounce(
    tile: Tile, height_m: Floats, model: SurfaceModel, settings: RadioSettings, best: bool
) -> Iterator[Row]:
    """With `best`, each receiver's best bounce; otherwise the first that is good enough."""
    optics, reach, limit_db = tile.optics, tile.reach, max_loss_db(settings)
    sources = np.ascontiguousarray(tile.sources - optics.origin)
    (tree, sight), path_m = optics.toward(tile.targets, len(sources)), reach.specular_path_m
    beams = None if settings.counted_reflections == "none" else Beams(sight, optics.mirrors)
    scatterers, fading = None, model.absorption_db_per_m * np.log(10) / 10
    if settings.counted_reflections == "diffuse" and len(tile.targets):
        patches = sample_patches(optics.reflecting, tree.points, settings.physical.patch_m)
        scatterers = Scatterers(optics, patches, sources, tree, reach.diffuse_leg_m)

    def row(index: int) -> Row:
        source, height, range_m = sources[index], height_m[index], reach.direct_m[index : index + 1]
        fans = sight.fans(source[None], range_m)
        near = fans.within(sight.targets, range_m)
        seen = sight.seen(fans, range_m, near)
        places, dark = fans.pairs(seen)[2], near ^ seen
        found = [(places, DIRECT, model.loss_db(Paths(source, height, tree.take(places), DIRECT)))]
        if beams:
            wanted = dark.copy()
            for bits, places, bounces in beams.bounces(fans, range_m, path_m, wanted):
                loss_db = model.loss_db(Paths(source, height, tree.take(places), SPECULAR, bounces))
                found.append((places, SPECULAR, loss_db))
                if not best:
                    strike(wanted, bits[loss_db <= limit_db])
        if scatterers:
            lit, places = scatterers.samples.only(scatterers.lit[index]), fans.pairs(dark)[2]
            walls = Bounces(lit.points, lit.normals, lit.materials)
            brightness = model.brightness(source, walls, lit.areas_m2)
            power = scatterers.gather(index, brightness, places, fading)
            found.append((places, DIFFUSE, -decibels(power)))
        return _best_of(found, tree.order, limit_db)

    return tracked("Tracing paths", on_all_cores(row, range(len(sources))), len(sources))


def _best_of(found: list[tuple[Ints, int, Floats]], order: Ints, limit_db: float) -> Row:
    """Of (places in a tree, kind, losses): each target's least loss, and of equals the first."""
    places, kinds, losses = zip(*found, strict=True)
    loss_db = np.concatenate(losses)
    served = np.flatnonzero(loss_db <= limit_db)
    keys = order.take(np.concatenate(places).take(served)).astype(np.int64) << 32 | served
    each_kind = np.repeat(np.array(kinds, np.uint8), [len(it) for it in places])
    return _least_of_each(np.sort(keys), each_kind, loss_db)


@kernel
def _least_of_each(keys: Ints, kinds: Ints, loss_db: Floats) -> Row:
    row = np.empty(len(keys), np.int32), np.empty(len(keys), np.uint8), np.empty(len(keys))
    last = -1
    for key in keys:
        target, path = key >> 32, key & 0xFFFFFFFF
        new = last < 0 or row[0][last] != target
        last += new
        if new or loss_db[path] < row[2][last]:
            row[0][last], row[1][last], row[2][last] = target, kinds[path], loss_db[path]
    return row[0][: last + 1], row[1][: last + 1], row[2][: last + 1]


def by_path(
    tile: Tile, height_m: Floats, model: AdjustedModel, best: bool, scattered: Iterator[Row] | None
) -> Iterator[Row]:
    """As `by_bounce`, where a bounce may beat a direct path that crosses foliage.

    `scattered` are the plain model's rows, from which the diffuse paths are taken.
    """
    optics, reach, limit_db = tile.optics.ready(), tile.reach, max_loss_db(model.settings)
    sources = np.ascontiguousarray(tile.sources - optics.origin)
    tree, path_m = PointTree(tile.targets - optics.origin), reach.specular_path_m
    mirrors = None if model.settings.counted_reflections == "none" else Mirrors(optics)

    def row(index: int) -> Row:
        source, height = sources[index], height_m[index]
        near = tree.within(source, reach.direct_m[index])
        points = tree.take(near)
        indirect_m = min(reach.indirect_m[index], reach.direct_m[index])
        view = optics.view(source)
        seen = view.seen(points)
        kinds, loss_db = np.full(len(near), UNTRACED, np.uint8), np.full(len(near), np.inf)
        kinds[seen] = DIRECT
        loss_db[seen] = model.loss_db(Paths(source, height, points[seen], DIRECT))
        dark = np.flatnonzero(kinds != DIRECT if best else loss_db > limit_db)
        if best and model.foliage:
            wooded = seen[model.foliage.loss_db(source, points[seen]) > 0]
            dark = np.sort(np.r_[dark, wooded])
        dark = dark[lengths(points[dark] - source) <= indirect_m]
        if model.serves_untraced:
            unseen = dark[kinds[dark] != DIRECT]
            loss_db[unseen] = model.loss_db(Paths(source, height, points[unseen], UNTRACED))
            dark = dark if best else dark[loss_db[dark] > limit_db]
        if mirrors:
            ends, done = points.take(dark, 0), np.zeros(len(dark), np.bool_)
            bounced_db = np.full(len(dark), np.inf)
            for rows, bounces in mirrors.bounces(view, ends, indirect_m, path_m, done):
                each_db = model.loss_db(Paths(source, height, ends[rows], SPECULAR, bounces))
                np.minimum.at(bounced_db, rows, each_db)
                done[rows[each_db <= limit_db]] = not best
            better = bounced_db < loss_db[dark]
            kinds[dark[better]], loss_db[dark[better]] = SPECULAR, bounced_db[better]
        served = np.flatnonzero(loss_db <= limit_db)
        served = served[np.argsort(tree.order[near[served]])]
        return tree.order[near[served]].astype(np.int32), kinds[served], loss_db[served]

    def with_diffuse(index: int, traced: Row, plain: Row) -> Row:
        assert model.foliage is not None
        rows = plain[1] == DIFFUSE
        foliage_db = model.foliage.loss_db(
            sources[index], tile.targets[plain[0][rows]] - optics.origin
        )
        targets, kinds = np.r_[traced[0], plain[0][rows]], np.r_[traced[1], plain[1][rows]]
        loss_db = np.r_[traced[2], plain[2][rows] + foliage_db]
        order = np.lexsort((loss_db, targets))
        order = order[(np.diff(targets[order], prepend=-1) > 0) & (loss_db[order] <= limit_db)]
        return targets[order], kinds[order], loss_db[order]

    numbers = range(len(sources))
    rows = tracked("Tracing paths", on_all_cores(row, numbers), len(sources))
    return rows if scattered is None else map(with_diffuse, numbers, list(rows), scattered)
