"""Finding the aims worth having, by a quick Gaussian stand-in for the facet model.

The stand-in only proposes. Every aim that is kept is then worked out in full.
"""

import math

import numpy as np

from meshplan.core.arrays import Floats
from meshplan.core.compute import kernel
from meshplan.radio.plates import Plate

AIMS_FOR_A_PAIR = 3
_MOST_CELLS, _MOST_SEEDS = 300, 12
_PART_CREDIT = 0.3  # For power below the threshold, which a second plate may complete.


def best_aims(
    plate: Plate, needed_gain: float, to_gnb: Floats, to_cells: Floats, weights: Floats
) -> Floats:
    """Rows of (score, normal, the vector to the cell aimed at). Vectors start at the plate."""
    step = len(to_cells) // _MOST_CELLS + 1
    # The widths of Gaussians with the areas of a facet's lobe and of the plate's own outline.
    lobe = (plate.wavelength_m / plate.facet_m) ** 2 / math.pi
    outline = plate.size_m**2 / math.pi
    cells, shares = np.ascontiguousarray(to_cells[::step]), weights[::step] * float(step)
    return _best_aims(to_gnb, cells, shares, plate.peak_m4 / needed_gain, lobe, outline)


@kernel
def _best_aims(
    to_gnb: Floats, to_cells: Floats, weights: Floats, peak: float, lobe: float, outline: float
) -> Floats:
    count = len(to_cells)
    first = math.sqrt(to_gnb[0] ** 2 + to_gnb[1] ** 2 + to_gnb[2] ** 2)
    beams = np.empty((count, 5))  # The sum of both unit vectors, the peak, and 1/width².
    for cell in range(count):
        second = math.sqrt(to_cells[cell, 0] ** 2 + to_cells[cell, 1] ** 2 + to_cells[cell, 2] ** 2)
        cosine_squared = 0.0
        for axis in range(3):
            beams[cell, axis] = to_gnb[axis] / first + to_cells[cell, axis] / second
            cosine_squared += beams[cell, axis] ** 2 / 4
        width = lobe + outline * cosine_squared * (1 / first + 1 / second) ** 2
        beams[cell, 3] = peak * cosine_squared / (first * second) ** 2 * lobe / width
        beams[cell, 4] = 1 / width

    aims, wanted = np.zeros((AIMS_FOR_A_PAIR, 7)), weights.copy()
    normal, lit = np.empty(3), np.empty(count)
    for aim in range(AIMS_FOR_A_PAIR):
        stride = count // _MOST_SEEDS + 1
        for seed in range(aim * stride // AIMS_FOR_A_PAIR, count, stride):
            if beams[seed, 3] < 0.05:
                continue
            for axis in range(3):
                normal[axis] = beams[seed, axis]
            _recentre(normal, beams, wanted, lit)
            score = _recentre(normal, beams, wanted, lit)
            if score > aims[aim, 0]:
                aims[aim, 0] = score
                for axis in range(3):
                    aims[aim, 1 + axis], aims[aim, 4 + axis] = normal[axis], to_cells[seed, axis]
        if aims[aim, 0] == 0:
            return aims[:aim]
        for axis in range(3):
            normal[axis] = aims[aim, 1 + axis]
        _recentre(normal, beams, wanted, lit)
        for cell in range(count):
            wanted[cell] *= 1 - lit[cell]
    return aims


@kernel
def _recentre(normal: Floats, beams: Floats, weights: Floats, lit: Floats) -> float:
    """Score this normal, note what it lights, and turn it toward the middle of that."""
    length = math.sqrt(normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
    nx, ny, nz = normal[0] / length, normal[1] / length, normal[2] / length
    score, mx, my, mz = 0.0, 1e-30 * nx, 1e-30 * ny, 1e-30 * nz
    for cell in range(len(beams)):
        x, y, z = beams[cell, 0], beams[cell, 1], beams[cell, 2]
        miss = (x * x + y * y + z * z - (x * nx + y * ny + z * nz) ** 2) * beams[cell, 4]
        power = beams[cell, 3] * math.exp(-miss) if miss < 8 else 0.0
        lit[cell] = 1.0 if power >= 1 else _PART_CREDIT * power
        worth = lit[cell] * weights[cell]
        score, mx, my, mz = score + worth, mx + worth * x, my + worth * y, mz + worth * z
    length = math.sqrt(mx * mx + my * my + mz * mz)
    normal[0], normal[1], normal[2] = mx / length, my / length, mz / length
    return score
