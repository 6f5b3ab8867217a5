"""Path loss from first principles: free space, air and rain, and Lambertian scattering."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from meshplan.core.arrays import Floats
from meshplan.radio.tr38901 import LIGHT_M_PER_S

_NEAREST_M = 0.1


@dataclass(frozen=True)
class Physical:
    frequency_ghz: float
    absorption_db_per_m: float

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / (self.frequency_ghz * 1e9)

    def loss_db(self, path_m: Floats) -> Floats:
        """20·log(4π·d/λ), plus what air and rain absorb along the path."""
        spread = np.maximum(path_m, _NEAREST_M) * (4 * math.pi / self.wavelength_m)
        return np.asarray(20 * np.log10(spread) + self.absorption_db_per_m * path_m)

    def range_m(self, max_loss_db: float) -> float:
        def excess_db(path_m: float) -> float:
            return float(self.loss_db(np.array(path_m))) - max_loss_db

        return float(brentq(excess_db, 0, 1e12, xtol=1e-6)) + 1e-5 if excess_db(0) < 0 else 0.0

    def brightness(
        self, scattered: Floats, cosine: Floats, leg_m: Floats, area_m2: Floats
    ) -> Floats:
        """The path gain that a lit patch gives for each steradian that it fills at a receiver.

        It takes cos θ/(4π·d²) of the power for each square metre, sends the share `scattered` of
        that out as a Lambertian surface, 1/π of it to a steradian, and an isotropic antenna has an
        aperture of λ²/4π.
        """
        lit = cosine / (4 * math.pi * (leg_m**2 + area_m2 / (2 * math.pi)))
        return np.asarray(scattered * lit / math.pi * self.wavelength_m**2 / (4 * math.pi))
