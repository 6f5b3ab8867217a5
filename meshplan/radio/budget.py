"""Free space, noise, and the link budget that gives the maximum path loss."""

import math

import numpy as np

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError
from meshplan.radio.tr38901 import LIGHT_M_PER_S
from meshplan.settings.radio import DEFAULT_MAX_PATH_LOSS_DB, RadioSettings

_THERMAL_NOISE_DBM_PER_HZ = -174.0


def decibels(gain: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(gain, 1e-300)))


def free_space_range_m(loss_db: float, frequency_ghz: float) -> float:
    """The distance d at which 20·log(4π·d/λ) equals the loss."""
    wavelength_m = LIGHT_M_PER_S / (frequency_ghz * 1e9)
    return wavelength_m / (4 * math.pi) * math.pow(10, loss_db / 20)


def noise_dbm(bandwidth_mhz: float, noise_figure_db: float) -> float:
    return _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_mhz * 1e6) + noise_figure_db


def max_loss_db(settings: RadioSettings) -> float:
    """As set, or power + gains − losses − sensitivity, where that is noise floor + SINR."""
    link = settings.link_budget
    if link is None:
        return settings.max_path_loss_db or DEFAULT_MAX_PATH_LOSS_DB
    losses_db = (
        link.cable_loss_db
        + link.body_loss_db
        + link.foliage_loss_db
        + link.rain_margin_db
        + link.interference_margin_db
        + link.shadow_margin_db
        + link.other_loss_db
    )
    gains_db = link.gnb_gain_dbi + link.receiver_gain_dbi
    sensitivity_dbm = noise_dbm(link.bandwidth_mhz, link.noise_figure_db) + link.sinr_db
    loss_db = link.power_dbm + gains_db - losses_db - sensitivity_dbm
    if not 0 < loss_db <= 250:
        raise InputError(f"link_budget sums to a path loss of {loss_db:.1f} dB. Check its units.")
    return loss_db
