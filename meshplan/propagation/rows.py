"""Each transmitter's links within the maximum loss: its receivers, ascending; kinds; and losses."""

from collections.abc import Iterator

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.core.paths import DIFFUSE, DIRECT, SPECULAR, Bounces, Paths
from meshplan.core.progress import tracked
from meshplan.radio.budget import decibels, max_loss_db
from meshplan.radio.model import PropagationModel, SurfaceModel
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
        yield targets[served], kinds[served], loss_db[served]


def by_bounce(
    tile: Tile, height_m: Floats, model: SurfaceModel, settings: RadioSettings, best: bool
) -> Iterator[Row]:
    """With `best`, each receiver's best bounce; otherwise the first that is good enough."""
    optics, reach, limit_db = tile.optics.ready(), tile.reach, max_loss_db(settings)
    sources = np.ascontiguousarray(tile.sources - optics.origin)
    tree, path_m = PointTree(tile.targets - optics.origin), reach.specular_path_m
    mirrors = None if settings.counted_reflections == "none" else Mirrors(optics)
    scatterers, fading = None, model.absorption_db_per_m * np.log(10) / 10
    if settings.counted_reflections == "diffuse" and len(tile.targets):
        patches = sample_patches(optics.reflecting, tree.points, settings.physical.patch_m)
        scatterers = Scatterers(optics, patches, sources, tree, reach.diffuse_leg_m)

    def row(index: int) -> Row:
        source, height = sources[index], height_m[index]
        near = tree.within(source, reach.direct_m[index])
        points = tree.take(near)
        view = optics.view(source, points, path_m if mirrors else 0.0)
        seen = view.seen(points)
        kinds, loss_db = np.full(len(near), SPECULAR, np.uint8), np.full(len(near), np.inf)
        kinds[seen], loss_db[seen] = (
            DIRECT,
            model.loss_db(Paths(source, height, points[seen], DIRECT)),
        )
        dark = np.flatnonzero(kinds != DIRECT)
        if mirrors:
            ends, done = points.take(dark, 0), np.zeros(len(dark), np.bool_)
            for rows, bounces in mirrors.bounces(view, ends, path_m, path_m, done):
                bounced_db = model.loss_db(Paths(source, height, ends[rows], SPECULAR, bounces))
                np.minimum.at(loss_db, dark[rows], bounced_db)
                done[rows[bounced_db <= limit_db]] = not best
        if scatterers:
            lit = scatterers.samples.only(scatterers.lit[index])
            walls = Bounces(lit.points, lit.normals, lit.materials)
            brightness = model.brightness(source, walls, lit.areas_m2)
            diffuse_db = -decibels(scatterers.gather(index, brightness, near[dark], fading))
            kinds[dark[diffuse_db < loss_db[dark]]] = DIFFUSE
            loss_db[dark] = np.minimum(loss_db[dark], diffuse_db)
        served = np.flatnonzero(loss_db <= limit_db)
        served = served[np.argsort(tree.order[near[served]])]
        return tree.order[near[served]].astype(np.int32), kinds[served], loss_db[served]

    return tracked("Tracing paths", on_all_cores(row, range(len(sources))), len(sources))
