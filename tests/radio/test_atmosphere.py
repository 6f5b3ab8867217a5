"""Reference values are from ITU-Rpy, another implementation of the same recommendations."""

import numpy as np
import pytest

from meshplan.radio.atmosphere import gas_db_per_km, rain_db_per_km, rain_fade_db


@pytest.mark.parametrize(
    ("frequency_ghz", "gas", "rain_at_42_mm_per_h"),
    [
        (10, 0.014199, 1.335871),
        (22.235, 0.192271, 5.573561),
        (24, 0.173161, 6.215317),
        (28, 0.101756, 7.639255),
        (39, 0.123352, 11.067004),
        (52, 0.737479, 13.893836),
        (57, 10.205852, 14.661462),
        (60, 14.778317, 15.052893),
        (64, 7.020353, 15.505162),
        (73, 0.393232, 16.286345),
        (86, 0.359008, 17.007569),
        (100, 0.458059, 17.456861),
        (118.75, 1.948928, 17.767557),
        (183.31, 28.020467, 17.867189),
        (300, 5.247089, 17.134883),
    ],
)
def test_specific_losses(frequency_ghz, gas, rain_at_42_mm_per_h):
    assert gas_db_per_km(frequency_ghz) == pytest.approx(gas, abs=1e-6)
    assert rain_db_per_km(frequency_ghz, 42) == pytest.approx(rain_at_42_mm_per_h, abs=1e-6)


@pytest.mark.parametrize(
    ("length_m", "frequency_ghz", "rain_mm_per_h", "availability", "fade_db"),
    [
        (50, 28, 42, 0.9999, 0.95305),
        (300, 28, 42, 0.9999, 5.71829),
        (300, 60, 42, 0.99999, 20.2461),
        (2000, 60, 25, 0.999, 7.80486),
        (5000, 80, 95, 0.99, 8.23685),
        (1000, 6, 60, 0.99999, 1.37103),
        (20000, 24, 30, 0.9999, 44.08769),
        (300, 28, 0, 0.9999, 0),
    ],
)
def test_rain_fade(length_m, frequency_ghz, rain_mm_per_h, availability, fade_db):
    fade = rain_fade_db(np.array([length_m]), frequency_ghz, rain_mm_per_h, availability)
    assert fade == pytest.approx([fade_db], abs=1e-4)
