"""Links under the physical model, in which the loss depends on the path taken."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.core.errors import some
from meshplan.core.notes import Notes
from meshplan.core.progress import tracked
from meshplan.radio.materials import MATERIALS, STAND_IN, Complexes, material_named, reflectance
from meshplan.radio.physical import Physical
from meshplan.rays.optics import Optics, View
from meshplan.rays.points import PointTree
from meshplan.rays.samples import sample_patches
from meshplan.rays.scatter import Scatterers
from meshplan.rays.specular import Mirrors
from meshplan.rays.visibility import DIFFUSE, DIRECT, SPECULAR, Reach, Reflections
from meshplan.settings.radio import PhysicalModel


def permittivities(
    tags: list[str], settings: PhysicalModel, frequency_ghz: float, notes: Notes
) -> Complexes:
    """For each material tag. Whatever stands in for another is told."""
    default = settings.default_material
    if unknown := [tag for tag in tags if tag and not material_named(tag)]:
        notes.warn(
            f"ITU-R P.2040 has no figures for walls of {some(unknown)}; {default} stands in."
        )
    if "" in tags:
        notes.warn(f"Walls with no material in the map are taken to be {default}.")
    names = [material_named(tag) or default for tag in tags]
    for name in sorted(set(names)):
        highest_ghz = MATERIALS[name].highest_ghz
        if highest_ghz < min(frequency_ghz, MATERIALS[STAND_IN].highest_ghz):
            notes.warn(
                f"ITU-R P.2040 gives {name} only up to {highest_ghz} GHz; {STAND_IN} stands in."
            )
            names = [STAND_IN if other == name else other for other in names]
    return np.array([MATERIALS[name].complex_permittivity(frequency_ghz) for name in names])


@dataclass(frozen=True)
class PhysicalLinks:
    """Attributes:
    permittivity: of each material.
    best: find each cell's best bounce. Otherwise the first that is good enough will do.
    """

    optics: Optics
    model: Physical
    settings: PhysicalModel
    permittivity: Complexes
    max_loss_db: float
    best: bool

    def rows(
        self, sources: Floats, targets: Floats, reach: Reach, reflections: Reflections
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """For each source: the targets within the maximum loss, ascending; kinds; and losses."""
        optics = self.optics.ready()
        sources = np.ascontiguousarray(sources - optics.origin)
        tree = PointTree(targets - optics.origin)
        mirrors = None if reflections == "none" else Mirrors(optics)
        scatterers = None
        if reflections == "diffuse" and len(targets):
            patches = sample_patches(optics.reflecting, tree.points, self.settings.patch_m)
            scatterers = Scatterers(optics, patches, sources, tree, reach.diffuse_leg_m)

        def row(index: int) -> tuple[Ints, Ints, Floats]:
            source = sources[index]
            near = tree.within(source, reach.direct_m[index])
            points = tree.take(near)
            view = optics.view(source, points, reach.specular_path_m if mirrors else 0.0)
            seen = view.seen(points)
            kinds, loss_db = np.full(len(near), SPECULAR, np.uint8), np.full(len(near), np.inf)
            kinds[seen], loss_db[seen] = DIRECT, self.model.loss_db(_lengths(points[seen] - source))
            dark = np.flatnonzero(kinds != DIRECT)
            if mirrors:
                loss_db[dark] = self._specular_db(mirrors, view, points.take(dark, 0), reach)
            if scatterers:
                diffuse_db = self._diffuse_db(scatterers, index, source, near[dark])
                kinds[dark[diffuse_db < loss_db[dark]]] = DIFFUSE
                loss_db[dark] = np.minimum(loss_db[dark], diffuse_db)
            served = np.flatnonzero(loss_db <= self.max_loss_db)
            served = served[np.argsort(tree.order[near[served]])]
            return tree.order[near[served]].astype(np.int32), kinds[served], loss_db[served]

        return tracked("Tracing paths", on_all_cores(row, range(len(sources))), len(sources))

    def _specular_db(self, mirrors: Mirrors, view: View, targets: Floats, reach: Reach) -> Floats:
        least_db, done = np.full(len(targets), np.inf), np.zeros(len(targets), np.bool_)
        path_m = reach.specular_path_m
        for paths in mirrors.bounces(view, targets, path_m, path_m, done):
            incoming = paths.points - view.source
            first_m, second_m = _lengths(incoming), _lengths(targets[paths.targets] - paths.points)
            reflected = reflectance(
                self.permittivity[paths.materials], incoming / first_m[:, None], paths.normals
            )
            loss_db = self.model.loss_db(first_m + second_m) - _decibels(reflected)
            np.minimum.at(least_db, paths.targets, loss_db)
            done[paths.targets[loss_db <= self.max_loss_db]] = not self.best
        return least_db

    def _diffuse_db(
        self, scatterers: Scatterers, index: int, source: Floats, places: Ints
    ) -> Floats:
        lit = scatterers.samples.only(scatterers.lit[index])
        incoming = lit.points - source
        leg_m = np.maximum(_lengths(incoming), 1e-9)
        incoming /= leg_m[:, None]
        reflected = reflectance(self.permittivity[lit.materials], incoming, lit.normals)
        cosine = np.abs(np.einsum("ij,ij->i", incoming, lit.normals))
        brightness = self.model.brightness(
            self.settings.scattering**2 * reflected, cosine, leg_m, lit.areas_m2
        )
        fading = self.model.absorption_db_per_m * np.log(10) / 10
        return -_decibels(
            scatterers.gather(index, brightness * np.exp(-fading * leg_m), places, fading)
        )


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def _decibels(gain: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(gain, 1e-300)))
