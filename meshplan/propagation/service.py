"""Which receivers each transmitter serves, at what loss, and by way of which wall."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.cluster import Cluster
from meshplan.core.notes import Notes
from meshplan.core.paths import SPECULAR, Paths, Receivers, Transmitters, lengths
from meshplan.propagation.adjusted import adjusted
from meshplan.propagation.foliage import Foliage
from meshplan.propagation.links import Links, LinkTracer
from meshplan.radio.model import PropagationModel, SurfaceModel, model_of
from meshplan.radio.shadowing import Shadowing
from meshplan.radio.tr38901 import UMA
from meshplan.rays.facets import Surfaces
from meshplan.rays.optics import Optics
from meshplan.rays.samples import sample_rims
from meshplan.rays.specular import Mirrors
from meshplan.scene.model import Scene, layout_of
from meshplan.scene.sight import UNKNOWN_MATERIAL, blocking_faces, surfaces_of
from meshplan.settings.radio import RadioSettings

_WIDEST_MARGIN_M = 3000.0


@dataclass(frozen=True)
class Service:
    """For each receiver, its best link. Where `kind` is 0 there is none, and the loss is NaN.

    Attributes:
        site: the serving site's row.
        first_site: the row with which the cell first has the links that it needs.
    """

    loss_db: Floats
    site: Ints
    kind: Ints
    first_site: Ints


@dataclass(frozen=True)
class HomeService(Service):
    """`spot` is the mounting point at which each served home's terminal stands."""

    spot: Ints


@dataclass(frozen=True)
class Propagation:
    """The links in one scene, under the model that the settings name."""

    scene: Scene
    settings: RadioSettings
    cluster: Cluster | None = None
    shadowing: Shadowing | None = field(default=None, kw_only=True)

    @cached_property
    def materials(self) -> tuple[Ints, NDArray[Any]]:
        """Each face's material as a number, and each number's name."""
        numbers, names = pd.factorize(layout_of(self.scene).materials[blocking_faces(self.scene)])
        return numbers, np.asarray(names, object)

    @cached_property
    def surfaces(self) -> Surfaces:
        surfaces = surfaces_of(self.scene, self.settings.paths.non_reflecting)
        return replace(surfaces, material=self.materials[0])

    @cached_property
    def optics(self) -> Optics:
        return Optics.of(self.surfaces)

    @cached_property
    def model(self) -> PropagationModel:
        """Give it paths in the tracer's coordinates: the scene's own, less `optics.origin`."""
        settings = self.settings
        foliage = Foliage.of(self.scene, settings, settings.frequency_ghz, self.optics.origin)
        return adjusted(
            self.plain_model(settings.model, Notes()), settings, foliage, self.shadowing
        )

    def with_settings(self, settings: RadioSettings) -> Self:
        """For another limit on loss. The tracer, which is slow to build, is shared."""
        other = replace(self, settings=settings)
        vars(other).update(materials=self.materials, surfaces=self.surfaces, optics=self.optics)
        return other

    def plain_model(self, name: str, notes: Notes) -> PropagationModel:
        """Among this scene's walls, with no foliage and no calibration."""
        model = model_of(self.settings.model_copy(update={"model": name}))
        numbers, names = self.materials
        if not isinstance(model, SurfaceModel) or self.settings.counted_reflections == "none":
            return model
        used = np.isin(np.arange(len(names)), numbers[self.surfaces.reflects])
        return model.among(
            [name if use else None for name, use in zip(names, used, strict=True)], notes
        )

    def warn_of_blind_spots(self, notes: Notes) -> None:
        self.plain_model(self.settings.model, notes)
        layout, needed_m = layout_of(self.scene), margin_m(self.settings)
        if layout.margin_m is not None and layout.margin_m < needed_m:
            notes.warn(
                f"Buildings up to {needed_m:.0f} m outside the area can matter, but the scene "
                f"stops at {layout.margin_m:.0f} m. Raise the setting buildings.margin_m."
            )
        present = {name or UNKNOWN_MATERIAL for name in set(layout.materials)}
        for name in self.settings.paths.non_reflecting:
            if name.lower() not in present:
                notes.warn(f"No wall is of {name!r}. The scene has: {', '.join(sorted(present))}.")

    def covers(self, sites: Transmitters, receivers: Receivers) -> sparse.csr_array:
        """Transmitters × receivers: the kind of path, where its loss is within the maximum."""
        return self._links(sites, receivers, best=False).kinds

    def service(self, sites: Transmitters, receivers: Receivers) -> Service:
        count, needed = len(receivers.points), self.settings.min_links or 1
        best = Service(np.full(count, np.nan), *np.zeros((3, count), np.int32))
        links = np.zeros(count, np.int32)
        traced = self._links(sites, receivers, best=True)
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

    def _links(self, sites: Transmitters, receivers: Receivers, best: bool) -> Links:
        tracer = LinkTracer(self.model, self.settings, sites.height_m, len(receivers.points), best)
        return tracer.links(self.optics, sites.points, receivers.points, self.cluster)

    def bounce(
        self,
        start: Floats,
        height_m: float,
        end: Floats,
        kind: int,
        pattern_db: Callable[[Floats], Floats] | None = None,
    ) -> Floats:
        """Where one link's best path of this kind meets a wall: (1, 3), or (0, 3) if not found.

        Of paths with equal loss, and of diffuse ones, the shortest is the best. `pattern_db` is
        what the antenna loses toward points in the scene.
        """
        optics, reach = self.optics, self.model.reach(np.array([height_m]), np.zeros(1))
        start, ends = start - optics.origin, (end - optics.origin)[None]
        points, loss_db = np.empty((0, 3)), np.empty(0)
        if kind == SPECULAR:
            view, path_m = optics.view(start), reach.specular_path_m
            done = np.zeros(1, np.bool_)
            for rows, found in Mirrors(optics).bounces(view, ends, path_m, path_m, done):
                paths = Paths(start, height_m, ends[rows], kind, found)
                points, loss_db = (
                    np.r_[points, found.points],
                    np.r_[loss_db, self.model.loss_db(paths)],
                )
        else:
            facets, clear = optics.reflecting, optics.tracer.clear
            near = facets.only(lengths(facets.centres - ends) < reach.diffuse_leg_m + facets.radii)
            samples = sample_rims(near, ends, self.settings.paths.diffuse_spacing_m / 2)
            points = samples.points + optics.tracer.lift_m * samples.normals
            points = points[clear(points, start) & clear(points, ends)]
            loss_db = np.zeros(len(points))
        if pattern_db:
            loss_db = loss_db + pattern_db(points + optics.origin)
        order = np.lexsort((lengths(points - start) + lengths(points - ends), loss_db))
        return np.asarray(points[order[:1]] + optics.origin)


def margin_m(settings: RadioSettings) -> float:
    """How far outside the area a building can still block or reflect."""
    model = adjusted(model_of(settings), settings)
    reach = model.reach(np.array([UMA.fitted_height_m]), np.zeros(1))
    bounce_m = (reach.specular_path_m + float(reach.indirect_m[0])) / 2
    widest_m = max(float(reach.direct_m[0]), bounce_m * (settings.counted_reflections != "none"))
    return min(widest_m, _WIDEST_MARGIN_M)
