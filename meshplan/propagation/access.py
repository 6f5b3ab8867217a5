"""Which cells each site serves: visibility and the path-loss model together."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.cluster import Cluster
from meshplan.core.notes import Notes
from meshplan.propagation.bounces import permittivities
from meshplan.propagation.links import Links, LinkTracer
from meshplan.propagation.radio import Radio
from meshplan.radio.materials import Complexes
from meshplan.rays.optics import Optics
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
    cluster: Cluster | None = None

    @cached_property
    def materials(self) -> tuple[Ints, NDArray[Any]]:
        """Each face's material as a number, and each number's name."""
        numbers, names = pd.factorize(layout_of(self.scene).materials)
        return numbers, np.asarray(names, object)

    @cached_property
    def optics(self) -> Optics:
        surfaces = surfaces_of(self.scene, self.radio.settings.paths.non_reflecting)
        return Optics.of(replace(surfaces, material=self.materials[0]))

    def permittivity(self, notes: Notes) -> Complexes:
        """By number, of each material that reflects."""
        settings, (numbers, names) = self.radio.settings, self.materials
        used = pd.unique(numbers[self.optics.surfaces.reflects])
        values = np.ones(len(names), complex)
        tags = list(names[used])
        values[used] = permittivities(tags, settings.physical, settings.frequency_ghz, notes)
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
        return self._links(sites, best=False).kinds

    def service(self, sites: pd.DataFrame) -> Service:
        count, needed = len(self.cells.pixels), self.radio.settings.min_links or 1
        best = Service(np.full(count, np.nan), *np.zeros((3, count), np.int32))
        links = np.zeros(count, np.int32)
        traced = self._links(sites, best=True)
        assert traced.loss_db is not None
        for site, ends in enumerate(itertools.pairwise(traced.kinds.indptr)):
            row = slice(*ends)
            cells, kinds = traced.kinds.indices[row], traced.kinds.data[row]
            loss_db = traced.loss_db.data[row]
            links[cells] += 1
            best.first_site[cells[links[cells] == needed]] = site
            better = ~(best.loss_db[cells] <= loss_db)
            cells = cells[better]
            best.loss_db[cells], best.kind[cells] = loss_db[better], kinds[better]
            best.site[cells] = site
        best.loss_db[links < needed], best.kind[links < needed] = np.nan, 0
        return best

    def _links(self, sites: pd.DataFrame, best: bool) -> Links:
        walls = self.permittivity(Notes()) if self.radio.physical else None
        cells, height_m = self.cells.points, sites["height_m"].to_numpy(float)
        tracer = LinkTracer(self.radio, height_m, len(cells), walls, best)
        return tracer.links(self.optics, positions(sites), cells, self.cluster)
