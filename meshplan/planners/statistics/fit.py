"""Fitting eq. 1 of Han and others to a measured curve."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from meshplan.core.arrays import Floats
from meshplan.planners.statistics.curve import CONFIDENCE, Curve
from meshplan.radio.tr38901 import fitted_probability

_REPLICATES = 200
_DECAY_RANGE = (1e-3, 1e3)  # Times the longest distance.


@dataclass(frozen=True)
class Fit:
    """Intervals show the error of sampling this map; `rms_error` shows how well the form suits."""

    a_m: float
    e_m: float
    a_interval_m: tuple[float, float]
    e_interval_m: tuple[float, float]
    rms_error: float
    max_error: float


def fit_curve(curve: Curve, seed: int) -> Fit:
    """Least squares with every distance alike; intervals from redrawing each band's count."""
    distance_m, measured = curve.distance_m, curve.probability
    longest_m = float(distance_m[-1])
    low, high = np.log(np.multiply(_DECAY_RANGE, longest_m))

    def refined(shares: Floats, start: Floats) -> Floats:
        def errors(guess: Floats) -> Floats:
            return fitted_probability(distance_m, guess[0], np.exp(guess[1])) - shares

        bounds = ([0, low], [longest_m, high])
        return np.asarray(least_squares(errors, start, bounds=bounds, x_scale=(100, 1)).x)

    # The kink at d = A makes local minima, so the start comes from a grid.
    grid = np.meshgrid(longest_m * np.linspace(0, 1, 60) ** 2, np.linspace(low, high, 140))
    guesses = np.reshape(grid, (2, -1)).T
    curves = fitted_probability(distance_m, guesses[:, :1], np.exp(guesses[:, 1:]))
    best = refined(measured, guesses[np.square(curves - measured).sum(axis=1).argmin()])

    counts = np.random.default_rng(seed).binomial(
        curve.links, measured, (_REPLICATES, len(measured))
    )
    replicates = np.array([refined(row / curve.links, best) for row in counts])
    lower, upper = np.quantile(replicates, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)
    lower, upper = np.minimum(lower, best), np.maximum(upper, best)
    errors = fitted_probability(distance_m, best[0], np.exp(best[1])) - measured
    return Fit(
        a_m=round(float(best[0]), 3),
        e_m=round(float(np.exp(best[1])), 3),
        a_interval_m=(round(float(lower[0]), 3), round(float(upper[0]), 3)),
        e_interval_m=(round(float(np.exp(lower[1])), 3), round(float(np.exp(upper[1])), 3)),
        rms_error=float(np.sqrt(np.mean(errors**2))),
        max_error=float(np.abs(errors).max()),
    )
