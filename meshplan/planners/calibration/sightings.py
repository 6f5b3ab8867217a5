"""The best path from a site to each measured point, however weak it is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.core.paths import DIRECT, SPECULAR, UNTRACED, Bounces, Paths, lengths
from meshplan.core.progress import tracked
from meshplan.planners.calibration.spots import numbered
from meshplan.propagation.foliage import Foliage
from meshplan.propagation.service import Propagation
from meshplan.radio.model import PropagationModel
from meshplan.radio.physical import PhysicalModel
from meshplan.rays.points import PointTree
from meshplan.rays.specular import Mirrors
from meshplan.scene.mounts import positions

Pattern = Callable[[int, Floats], Floats]  # A site's row and unit vectors, to dB below its peak.
_AT_ONCE = 50_000
_LONGEST_PATH_M = 100_000.0


@dataclass(frozen=True)
class Sightings:
    """For each point. Pairs of columns are (the traced path, the straight line).

    Attributes:
        model_db: (n, models, 2), where the straight line is taken as a direct path.
        foliage_db: (n, 2) the published loss.
        pattern_db: (n, 2) how far the site's antenna is below its peak where each leaves.
    """

    kind: Ints
    distance_m: Floats
    model_db: Floats
    foliage_db: Floats
    pattern_db: Floats

    @classmethod
    def blank(cls, count: int, models: int) -> Self:
        shapes = (count, (count, models, 2), (count, 2), (count, 2))
        return cls(np.zeros(count, np.uint8), *(np.full(shape, np.nan) for shape in shapes))

    def only(self, rows: Ints) -> Self:
        return replace(
            self, **{it.name: getattr(self, it.name).take(rows, 0) for it in fields(self)}
        )

    def fill(self, rows: Ints, part: Self) -> None:
        for it in fields(self):
            getattr(self, it.name)[rows] = getattr(part, it.name)


class Sighter:
    """`models` are by name, and `propagation` must have no calibration."""

    def __init__(
        self, propagation: Propagation, models: Mapping[str, PropagationModel], pattern: Pattern
    ) -> None:
        settings, self._optics = propagation.settings, propagation.optics.ready()
        self._models, self._pattern = list(models.values()), pattern
        self._mirrors = Mirrors(self._optics) if settings.reflections != "none" else None
        self._path_m = settings.paths.max_specular_path_m or _LONGEST_PATH_M
        self._foliage = Foliage.of(
            propagation.scene, settings, settings.frequency_ghz, self._optics.origin
        )
        # Tells bounces apart for every model, since gbplm gives them all one loss.
        self._physical = next(it for it in self._models if isinstance(it, PhysicalModel))

    def sightings(self, sites: pd.DataFrame, site: Ints, points: Floats) -> Sightings:
        """A point whose `site` is −1 gets the kind 0."""
        rows, found = np.flatnonzero(site >= 0), Sightings.blank(len(site), len(self._models))
        same = numbered(*points[rows].T, site[rows])
        first = rows[np.unique(same, return_index=True)[1]]
        first = first[PointTree(points[first]).order]  # Neighbours share their mirrors.
        parts = [
            (number, its[start : start + _AT_ONCE].to_numpy())
            for number, its in pd.Series(first).groupby(site[first])
            for start in range(0, len(its), _AT_ONCE)
        ]
        origin, height_m = self._optics.origin, sites["height_m"].to_numpy(float)
        starts = positions(sites) - origin

        def sighted(part: tuple[int, Ints]) -> Sightings:
            number, its = part
            straight = Paths(starts[number], height_m[number], points[its] - origin, DIRECT)
            return self._from(number, straight)

        traced = tracked("Tracing to the measurements", on_all_cores(sighted, parts), len(parts))
        for (_, its), part in zip(parts, traced, strict=True):
            found.fill(its, part)
        found.fill(rows, found.only(rows[np.unique(same, return_index=True)[1]][same]))
        return found

    def _from(self, site: int, straight: Paths) -> Sightings:
        start, ends = straight.start, straight.ends
        view = self._optics.view(start)
        found = Sightings.blank(len(ends), len(self._models))
        found.kind[:], found.distance_m[:] = UNTRACED, straight.length_m
        found.kind[view.seen(ends)] = DIRECT
        self._note(found, np.arange(len(ends)), slice(None), site, straight)
        if self._mirrors is None:
            return found

        extra_db = found.foliage_db[:, 0] + found.pattern_db[:, 0]
        best_db = np.where(
            found.kind == DIRECT, self._physical.loss_db(straight) + extra_db, np.inf
        )
        dark = np.flatnonzero((found.kind != DIRECT) | (found.foliage_db[:, 0] > 0))
        range_m, never = float(found.distance_m.max()), np.zeros(len(dark), np.bool_)
        for rows, bounces in self._mirrors.bounces(view, ends[dark], range_m, self._path_m, never):
            rows = dark[rows]
            paths = replace(straight, ends=ends[rows], kinds=SPECULAR, bounces=bounces)
            loss_db = self._physical.loss_db(paths) + sum(self._extras_db(site, paths))
            np.minimum.at(best_db, rows, loss_db)
            won = np.flatnonzero(loss_db == best_db[rows])
            walls = Bounces(bounces.points[won], bounces.normals[won], bounces.materials[won])
            found.kind[rows[won]] = SPECULAR
            self._note(
                found,
                rows[won],
                slice(1),
                site,
                replace(paths, ends=ends[rows[won]], bounces=walls),
            )
        return found

    def _note(self, found: Sightings, rows: Ints, columns: slice, site: int, paths: Paths) -> None:
        for number, model in enumerate(self._models):
            found.model_db[rows, number, columns] = model.loss_db(paths)[:, None]
        foliage_db, pattern_db = self._extras_db(site, paths)
        found.foliage_db[rows, columns] = foliage_db[:, None]
        found.pattern_db[rows, columns] = pattern_db[:, None]

    def _extras_db(self, site: int, paths: Paths) -> tuple[Floats, Floats]:
        """What foliage takes, and the antenna's pattern."""
        legs = (paths.ends if paths.bounces is None else paths.bounces.points) - paths.start
        pattern_db = self._pattern(site, legs / np.maximum(lengths(legs), 1e-9)[:, None])
        return self._foliage.along_db(paths) if self._foliage else np.zeros(len(legs)), pattern_db
