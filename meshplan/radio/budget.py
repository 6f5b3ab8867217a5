"""Free space, noise, and the link budget that gives the maximum path loss."""

import math

from meshplan.radio.tr38901 import LIGHT_M_PER_S

_THERMAL_NOISE_DBM_PER_HZ = -174.0


def free_space_range_m(loss_db: float, frequency_ghz: float) -> float:
    """The distance d at which 20·log(4π·d/λ) equals the loss."""
    wavelength_m = LIGHT_M_PER_S / (frequency_ghz * 1e9)
    return wavelength_m / (4 * math.pi) * math.pow(10, loss_db / 20)


def noise_dbm(bandwidth_mhz: float, noise_figure_db: float) -> float:
    return _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_mhz * 1e6) + noise_figure_db


def max_path_loss_db(
    power_dbm: float, gains_db: float, losses_db: float, noise_floor_dbm: float, sinr_db: float
) -> float:
    """power + gains − losses − sensitivity, where sensitivity = noise floor + SINR."""
    return power_dbm + gains_db - losses_db - (noise_floor_dbm + sinr_db)
