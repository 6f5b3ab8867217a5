"""Fitting eq. 1 of Han and others to a measured curve."""

import numpy as np
from scipy.optimize import least_squares

from meshplan.core.arrays import Floats
from meshplan.planners.statistics.curve import CONFIDENCE, Curve
from meshplan.radio.tr38901 import fitted_probability
from meshplan.result.summary.statistics import Fit

_REPLICATES = 200
_DECAY_RANGE = (1e-3, 1e3)  # Times the longest distance.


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

    random = np.random.default_rng(seed)
    counts = random.binomial(curve.links, measured, (_REPLICATES, len(measured)))
    replicates = np.array([refined(row / curve.links, best) for row in counts])
    lower, upper = np.quantile(replicates, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)
    a, log_e = np.transpose([best, np.minimum(lower, best), np.maximum(upper, best)])
    errors = fitted_probability(distance_m, a[0], np.exp(log_e[0])) - measured
    a_m, e_m = ([round(float(value), 3) for value in values] for values in (a, np.exp(log_e)))
    return Fit(
        a_m=a_m[0],
        e_m=e_m[0],
        a_interval_m=a_m[1:],
        e_interval_m=e_m[1:],
        rms_error=float(np.sqrt(np.mean(errors**2))),
        max_error=float(np.abs(errors).max()),
    )
