"""Path loss from first principles: free space, air and rain, and Lambertian scattering."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from scipy.optimize import brentq

from meshplan.core.arrays import Floats
from meshplan.core.compute import kernel
from meshplan.core.notes import Notes
from meshplan.core.paths import Bounces, Paths, Reach, lengths
from meshplan.radio import atmosphere
from meshplan.radio.budget import decibels, max_loss_db
from meshplan.radio.materials import permittivities, reflectance
from meshplan.radio.tr38901 import LIGHT_M_PER_S
from meshplan.settings.radio import RadioSettings

_NEAREST_M = 0.1
_MEANT_FOR_GHZ = (24.0, 100.0)


class PhysicalModel:
    def __init__(self, settings: RadioSettings) -> None:
        ghz = settings.frequency_ghz
        rain_db = atmosphere.rain_db_per_km(ghz, settings.physical.rain_mm_per_h)
        self.absorption_db_per_m = (atmosphere.gas_db_per_km(ghz) + rain_db) / 1000
        self._settings, self._wavelength_m = settings, LIGHT_M_PER_S / (ghz * 1e9)
        self._permittivity = np.empty(0, complex)

    def among(self, materials: Sequence[str | None], notes: Notes) -> Self:
        model, settings = copy.copy(self), self._settings
        tags = [tag for tag in materials if tag is not None]
        model._permittivity = np.ones(len(materials), complex)
        model._permittivity[[tag is not None for tag in materials]] = permittivities(
            tags, settings.physical.default_material, settings.frequency_ghz, notes
        )
        return model

    def loss_db(self, paths: Paths) -> Floats:
        if paths.bounces is None:
            return self._spreading_db(_legs(paths.start, paths.ends)[0])
        leg_m, _, reflected = self._incidence(paths.start, paths.bounces)
        path_m = leg_m + lengths(paths.ends - paths.bounces.points)
        return self._spreading_db(path_m) - decibels(reflected)

    def least_loss_db(
        self, distance_m: Floats, height_m: Floats, drop_m: Floats, direct: bool
    ) -> Floats:
        return self._spreading_db(distance_m)

    def _spreading_db(self, path_m: Floats) -> Floats:
        """20·log(4π·d/λ), plus what air and rain absorb along the path."""
        spread = np.maximum(path_m, _NEAREST_M) * (4 * math.pi / self._wavelength_m)
        return np.asarray(20 * np.log10(spread) + self.absorption_db_per_m * path_m)

    def _incidence(self, start: Floats, walls: Bounces) -> tuple[Floats, Floats, Floats]:
        """The first leg's length and direction, and the share of its power that is reflected."""
        leg_m, incoming = _legs(start, walls.points)
        reflected = reflectance(self._permittivity[walls.materials], incoming, walls.normals)
        return leg_m, incoming, reflected

    def brightness(self, start: Floats, patches: Bounces, area_m2: Floats) -> Floats:
        """A patch takes cos θ/(4π·d²) of the power for each square metre.

        It sends S² of what it would reflect out as a Lambertian surface, 1/π of that to a
        steradian, and an isotropic antenna has an aperture of λ²/4π.
        """
        leg_m, incoming, reflected = self._incidence(start, patches)
        cosine = np.abs(np.einsum("ij,ij->i", incoming, patches.normals))
        lit = cosine / (4 * math.pi * (leg_m**2 + area_m2 / (2 * math.pi)))
        scattered = self._settings.physical.scattering**2 * reflected
        gain = scattered * lit / math.pi * self._wavelength_m**2 / (4 * math.pi)
        return np.asarray(gain * 10 ** (-self.absorption_db_per_m * leg_m / 10))

    def reach(self, height_m: Floats, drop_m: Floats) -> Reach:
        def excess_db(path_m: float) -> float:
            return float(self._spreading_db(np.array(path_m))) - max_loss_db(self._settings)

        range_m = float(brentq(excess_db, 0, 1e12, xtol=1e-6)) + 1e-5 if excess_db(0) < 0 else 0.0
        path_m = min(self._settings.paths.max_specular_path_m or range_m, range_m)
        each_m = np.full(len(height_m), range_m)
        # Scattering spreads out twice, so that only near walls add anything.
        return Reach(each_m, each_m, path_m, range_m / 4)

    def environment_of(self, height_m: float) -> None:
        return None

    def caveats(self, height_m: Floats) -> Iterator[str]:
        low, high = _MEANT_FOR_GHZ
        if not low <= self._settings.frequency_ghz <= high:
            yield f"The physical model is meant for {low:g}–{high:g} GHz: it has no diffraction."


@kernel
def _legs(start: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Their lengths and directions."""
    leg_m, directions = np.empty(len(ends)), np.empty((len(ends), 3))
    for row in range(len(ends)):
        x, y, z = ends[row, 0] - start[0], ends[row, 1] - start[1], ends[row, 2] - start[2]
        leg_m[row] = np.sqrt(x * x + y * y + z * z)
        per_m = 1 / max(leg_m[row], 1e-9)
        directions[row, 0], directions[row, 1], directions[row, 2] = x * per_m, y * per_m, z * per_m
    return leg_m, directions
