"""Dilution of precision: how the directions of its links magnify a receiver's ranging error."""

import numpy as np

from meshplan.core.arrays import Floats, Ints

_SINGULAR = 1e-12


def horizontal_dilution(receiver: Ints, offsets: Floats, count: int) -> tuple[Floats, Floats]:
    """For each receiver at a known height: the HDOP from ranges, and from their differences.

    HDOP is √(trace of the horizontal part of (GᵀG)⁻¹), where G has a row for each link: the
    horizontal part of its unit vector and, for differences, a 1 for the unknown clock. It is NaN
    with too few links (2 and 3), and infinite where they fix no position.

    Args:
        receiver, offsets: for each link, its receiver's number and the (3,) step to its station.
    """
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    x, y, _ = (offsets / np.maximum(lengths, 1e-9)).T
    links = np.bincount(receiver, minlength=count)

    def dilution(x: Floats, y: Floats, fewest: int) -> Floats:
        xx, xy, yy = (np.bincount(receiver, term, count) for term in (x * x, x * y, y * y))
        determinant = xx * yy - xy**2
        hdop = np.sqrt((xx + yy) / np.maximum(determinant, _SINGULAR))
        return np.where(links < fewest, np.nan, np.where(determinant > _SINGULAR, hdop, np.inf))

    # Solving for the clock too is the same as measuring directions from their mean.
    mean_x, mean_y = (np.bincount(receiver, part)[receiver] / links[receiver] for part in (x, y))
    return dilution(x, y, 2), dilution(x - mean_x, y - mean_y, 3)
