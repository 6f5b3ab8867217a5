"""Which cells each site serves: visibility and the path-loss model together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from meshplan import limits
from meshplan.arrays import Floats, Ints
from meshplan.errors import InputError
from meshplan.notes import Notes
from meshplan.planning.physical import PhysicalLinks, permittivities
from meshplan.planning.radio import Radio as Radio
from meshplan.radio.materials import Complexes
from meshplan.rays.optics import Optics
from meshplan.rays.visibility import DIRECT, Reach, stack_rows, visible_rows
from meshplan.scene.cells import Cells
from meshplan.scene.model import Scene, layout_of
from meshplan.scene.mounts import positions
from meshplan.scene.sight import UNKNOWN_MATERIAL, surfaces_of


@dataclass(frozen=True)
class Service:
    """For each cell, its best link. Where `kind` is 0 there is none, and the loss is NaN.

    Attributes:
        site: the serving site's row.
        first_site: the row with which the cell first has the links that it needs.
    """

    loss_db: Floats
    site: Ints
    kind: Ints
    first_site: Ints


@dataclass(frozen=True)
class Access:
    """The links from sites to the cells of one scene."""

    scene: Scene
    cells: Cells
    radio: Radio

    @cached_property
    def optics(self) -> Optics:
        surfaces = surfaces_of(self.scene, self.radio.settings.paths.non_reflecting)
        return Optics(replace(surfaces, material=pd.factorize(layout_of(self.scene).materials)[0]))

    def permittivity(self, notes: Notes) -> Complexes:
        """Of each face that reflects."""
        settings, reflects = self.radio.settings, self.optics.reflects
        material, tags = pd.factorize(layout_of(self.scene).materials[reflects])
        values = np.ones(len(reflects), complex)
        known = permittivities(list(tags), settings.physical, settings.frequency_ghz, notes)
        values[reflects] = known[material]
        return values

    def warn_of_blind_spots(self, notes: Notes) -> None:
        layout = layout_of(self.scene)
        if self.radio.physical and self.radio.reflections != "none":
            self.permittivity(notes)
        needed_m = self.radio.margin_m()
        if layout.margin_m is not None and layout.margin_m < needed_m:
            notes.warn(
                f"Buildings up to {needed_m:.0f} m outside the area can matter, but the scene "
                f"stops at {layout.margin_m:.0f} m. Raise the setting buildings.margin_m."
            )
        present = {name or UNKNOWN_MATERIAL for name in set(layout.materials)}
        for name in self.radio.settings.paths.non_reflecting:
            if name.lower() not in present:
                notes.warn(f"No wall is of {name!r}. The scene has: {', '.join(sorted(present))}.")

    def covers(self, sites: pd.DataFrame) -> sparse.csr_array:
        """Sites × cells: the kind of path, where its loss is within the maximum."""
        return stack_rows(
            ((row[0], row[1]) for row in self._links(sites, best=False)), len(self.cells.pixels)
        )

    def service(self, sites: pd.DataFrame) -> Service:
        count, needed = len(self.cells.pixels), self.radio.settings.min_links or 1
        best = Service(np.full(count, np.nan), *np.zeros((3, count), np.int32))
        links = np.zeros(count, np.int32)
        for site, (cells, kinds, loss_db) in enumerate(self._links(sites)):
            links[cells] += 1
            best.first_site[cells[links[cells] == needed]] = site
            better = ~(best.loss_db[cells] <= loss_db)
            cells = cells[better]
            best.loss_db[cells], best.kind[cells] = loss_db[better], kinds[better]
            best.site[cells] = site
        best.loss_db[links < needed], best.kind[links < needed] = np.nan, 0
        return best

    def _links(self, sites: pd.DataFrame, best: bool = True) -> Iterator[tuple[Ints, Ints, Floats]]:
        settings, receivers = self.radio.settings, self.cells.points
        sources, height_m = positions(sites), sites["height_m"].to_numpy()
        lowest, highest = receivers[:, 2].min(), receivers[:, 2].max()
        reach = self.radio.reach(
            height_m, np.maximum(sources[:, 2] - lowest, highest - sources[:, 2])
        )
        in_range = np.minimum(np.pi * (reach.direct_m / settings.grid_m) ** 2, len(receivers)).sum()
        _check_pairs(in_range, limits.PAIRS_IN_RANGE, "pairs of site and cell in range")
        if model := self.radio.physical:
            walls, limit_db = self.permittivity(Notes()), self.radio.max_loss_db
            links = PhysicalLinks(self.optics, model, settings.physical, walls, limit_db, best)
            rows = links.rows(sources, receivers, reach, self.radio.reflections)
        else:
            rows = self._gbplm_rows(sources, height_m, reach)
        total = 0
        for row in rows:
            total += len(row[0])
            _check_pairs(total, limits.COVERING_PAIRS, "links from a site to a cell")
            yield row

    def _gbplm_rows(
        self, sources: Floats, height_m: Floats, reach: Reach
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        radio, receivers = self.radio, self.cells.points
        spacing_m = radio.settings.paths.diffuse_spacing_m
        rows = visible_rows(self.optics, sources, receivers, reach, radio.reflections, spacing_m)
        for site, (cells, kinds) in enumerate(rows):
            dx, dy, dz = (receivers.take(cells, axis=0) - sources[site]).T
            ground_m2 = dx * dx + dy * dy
            loss_db = radio.model_for(height_m[site]).loss_db(
                np.sqrt(ground_m2 + dz * dz), np.sqrt(ground_m2), height_m[site], kinds == DIRECT
            )
            served = loss_db <= radio.max_loss_db
            yield cells[served], kinds[served], loss_db[served]


def _check_pairs(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"This needs more than {limit:,} {what}, which is the limit. Give a larger --grid, a "
            "smaller --bbox or a lower --max-path-loss."
        )
