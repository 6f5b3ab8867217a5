"""Urban path loss and line-of-sight probability of 3GPP TR 38.901, tables 7.4.1-1 and 7.4.2-1."""

from dataclasses import dataclass

import numpy as np

from meshplan.core.arrays import Floats

LIGHT_M_PER_S = 299_792_458.0
FITTED_FREQUENCY_GHZ = (0.5, 100.0)
FITTED_RECEIVER_HEIGHT_M = (1.5, 22.5)
FITTED_DISTANCE_M = (10.0, 5000.0)


def fitted_probability(distance_m: Floats, a_m: float | Floats, e_m: float | Floats) -> Floats:
    """min(A/d, 1)·(1 − exp(−d/E)) + exp(−d/E)."""
    decay = np.exp(-distance_m / e_m)
    return np.asarray(np.minimum(a_m / distance_m, 1) * (1 - decay) + decay)


@dataclass(frozen=True)
class Environment:
    """One scenario's coefficients. Below, d is the 3D distance in metres and f is in GHz."""

    name: str
    fitted_height_m: float
    los_intercept_db: float
    los_slope_db: float
    nlos_intercept_db: float
    nlos_slope_db: float
    nlos_frequency_slope_db: float
    nlos_height_gain_db_per_m: float
    los_decay_m: float
    favours_high_receivers: bool

    def los_db(
        self, distance_m: Floats, frequency_ghz: float, site_m: float | Floats, receiver_m: float
    ) -> Floats:
        """intercept + slope·log d + 20·log f, steepening to 40·log d past the breakpoint.

        The breakpoint's ground distance is b = 4·(site − 1)·(receiver − 1)·f/c.
        """
        breakpoint_m = 4 * (site_m - 1) * (receiver_m - 1) * frequency_ghz * 1e9 / LIGHT_M_PER_S
        knee_m = np.hypot(np.maximum(breakpoint_m, FITTED_DISTANCE_M[0]), site_m - receiver_m)
        log_distance = np.log10(distance_m)
        return np.asarray(
            self.los_intercept_db
            + 20 * np.log10(frequency_ghz)
            + self.los_slope_db * log_distance
            + (40 - self.los_slope_db) * np.maximum(log_distance - np.log10(knee_m), 0)
        )

    def nlos_db(
        self, distance_m: Floats, frequency_ghz: float, site_m: float | Floats, receiver_m: float
    ) -> Floats:
        """intercept + slope·log d + k·log f − gain·(receiver − 1.5), and never below LoS."""
        fitted = (
            self.nlos_intercept_db
            + self.nlos_frequency_slope_db * np.log10(frequency_ghz)
            - self.nlos_height_gain_db_per_m * (receiver_m - 1.5)
            + self.nlos_slope_db * np.log10(distance_m)
        )
        los = self.los_db(distance_m, frequency_ghz, site_m, receiver_m)
        return np.asarray(np.maximum(fitted, los))

    def los_probability(self, ground_m: Floats, receiver_m: float) -> Floats:
        """18/r + (1 − 18/r)·exp(−r/decay) at a ground distance r over 18 m, else 1."""
        near = 18 / np.maximum(ground_m, 18)
        probability = near + (1 - near) * np.exp(-ground_m / self.los_decay_m)
        if self.favours_high_receivers and receiver_m > 13:
            lift = ((min(receiver_m, 23) - 13) / 10) ** 1.5
            probability *= 1 + 1.25 * lift * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)
        return np.asarray(np.minimum(probability, 1))


UMA = Environment("UMa", 25, 28.0, 22, 13.54, 39.08, 20.0, 0.6, 63, favours_high_receivers=True)
UMI = Environment("UMi", 10, 32.4, 21, 22.40, 35.30, 21.3, 0.3, 36, favours_high_receivers=False)
