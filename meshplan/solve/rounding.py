"""Sums that are equal but for rounding, and the steps in which costs and weights add up."""

import math

import numpy as np

from meshplan.core.arrays import Floats

ROUNDING = 1e-10  # Relative: sums that differ by less are equal.


def common_step(values: Floats) -> float:
    """The largest decimal step, of six places at most, that divides every value; else 0."""
    distinct = np.unique(values)
    if len(distinct) == 1:
        return float(distinct[0])
    for places in range(7):
        scaled = distinct * 10**places
        whole = np.round(scaled)
        if len(whole) and whole[-1] < 2**50 and (np.abs(scaled - whole) <= 1e-12 * scaled).all():
            return float(np.gcd.reduce(whole.astype(np.int64)) / 10**places)
    return 0.0


def step_down(value: float, step: float) -> float:
    """The largest multiple of a step that is not above a value."""
    return math.floor(value / step * (1 + ROUNDING)) * step if step and value < math.inf else value


def step_up(value: float, step: float) -> float:
    return math.ceil(value / step * (1 - ROUNDING)) * step if step and value < math.inf else value
