"""The power that plates send into shadows, facet by facet.

A table of plates has the columns of a table of sites (see `scene.mounts`), and `site` (its gNB's
row among the sites), `azimuth_deg` (clockwise from true north), `tilt_deg` and `size_m`.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.core.errors import InputError
from meshplan.core.paths import Receivers
from meshplan.core.progress import tracked
from meshplan.propagation.adjusted import AdjustedModel
from meshplan.propagation.service import Propagation
from meshplan.radio.budget import max_loss_db
from meshplan.radio.plates import Plate, axes_of
from meshplan.radio.tr38901 import LIGHT_M_PER_S
from meshplan.rays.points import PointTree
from meshplan.scene.model import layout_of
from meshplan.scene.mounts import positions
from meshplan.settings.radio import RadioSettings

_FAINTEST = 0.02  # A plate that gives a receiver less than this of the power it needs gives none.
_MOST_FACETS = 10_000
_RAYS_AT_ONCE = 500_000
_CORNERS = np.array([(-1, -1, 0), (-1, 1, 0), (1, -1, 0), (1, 1, 0)]) / 2
_BALL = 16  # Receivers in a small ball, and small balls in a large one.


class _Balls(NamedTuple):
    """Round runs of neighbouring receivers, so that a whole run can be ruled out at once."""

    centres: Floats
    radii_m: Floats
    members: int  # Of all the balls together: receivers, or smaller balls.

    @classmethod
    def around(cls, points: Floats, size: int) -> Self:
        starts = np.arange(0, len(points), size)
        low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
        members = math.ceil(len(points) / (size // _BALL))
        return cls((low + high) / 2, np.linalg.norm(high - low, axis=1) / 2 + 1e-6, members)


def plate_of(settings: RadioSettings, size_m: float) -> Plate:
    plates, wavelength_m = settings.plates, LIGHT_M_PER_S / (settings.frequency_ghz * 1e9)
    plate = Plate(size_m, plates.facet_m, wavelength_m, plates.pattern == "two-axis")
    if plate.facets_across**2 > _MOST_FACETS:
        raise InputError(
            f"A plate may have {_MOST_FACETS:,} facets at the most. Raise plates.facet_m."
        )
    return plate


def needed_gain(settings: RadioSettings) -> float:
    return math.pow(10, -max_loss_db(settings) / 10)


def plate_power(
    propagation: Propagation,
    sites: pd.DataFrame,
    plates: pd.DataFrame,
    receivers: Receivers,
    among: Bools,
    wanted: Callable[[int], bool] = lambda _: True,
) -> sparse.csr_array:
    """Plates × receivers: the power that arrives `among` them, where 1 is just enough.

    The rows end before the first that is not `wanted`.
    """
    origin, numbers = propagation.optics.origin, np.flatnonzero(among)
    tree, centres = PointTree(receivers.points[numbers] - origin), positions(plates)
    angles_deg, sizes_m = (
        plates[["azimuth_deg", "tilt_deg"]].to_numpy(float),
        plates["size_m"].tolist(),
    )
    normals = layout_of(propagation.scene).frame.directions(centres[:, :2], *angles_deg.T)
    feeds = positions(sites)[plates["site"].to_numpy(np.int64)] - origin
    by_size = {size_m: plate_of(propagation.settings, size_m) for size_m in set(sizes_m)}

    balls = [_Balls.around(tree.points, size) for size in (_BALL**2, _BALL)]

    def row(number: int) -> tuple[Ints, Floats]:
        plate, centre = by_size[sizes_m[number]], centres[number] - origin
        places, power = _light(
            propagation, plate, feeds[number], centre, normals[number], tree, balls
        )
        lit = numbers[tree.order[places]]
        order = np.argsort(lit)
        return lit[order], power[order]

    rows = tracked("Summing facets", on_all_cores(row, range(len(plates))), len(plates))
    turns = itertools.takewhile(wanted, range(len(plates)))
    kept = [lit for _, lit in zip(turns, rows, strict=False)]
    lit, power = zip((np.zeros(0, np.int64), np.zeros(0)), *kept, strict=True)
    entries = np.concatenate(power), np.concatenate(lit), np.cumsum([len(each) for each in lit])
    return sparse.csr_array(entries, (len(kept), len(among)))


@kernel
def _turned(points: Floats, places: Ints, centre: Floats, axes: Floats) -> Floats:
    """Some of the points, in a plate's own frame."""
    local = np.zeros((len(places), 3))
    for row, place in enumerate(places):
        for axis in range(3):
            for along in range(3):
                local[row, axis] += (points[place, along] - centre[along]) * axes[axis, along]
    return local


def _light(
    propagation: Propagation,
    plate: Plate,
    gnb: Floats,
    centre: Floats,
    normal: Floats,
    tree: PointTree,
    balls: list[_Balls],
) -> tuple[Ints, Floats]:
    clear, axes = propagation.optics.tracer.clear, axes_of(normal)
    needed = needed_gain(propagation.settings)
    source, floor = axes @ (gnb - centre), _FAINTEST * needed
    first_m = float(np.linalg.norm(source))
    near = np.arange(len(balls[0].radii_m))
    for level in balls:
        local = _turned(level.centres, near, centre, axes)
        near = near[plate.gain_bound(source, local, level.radii_m[near]) >= floor]
        near = (near[:, None] * _BALL + np.arange(_BALL)).ravel()
        near = near[near < level.members]
    local = _turned(tree.points, near, centre, axes)
    rows = np.flatnonzero(plate.gain_bound(source, local) >= floor)
    rows = rows[clear(centre, tree.take(near[rows]))]
    # Where the gNB is in clear sight, its own path beats the plate's, whatever the two models say.
    model = propagation.model
    shadowed = ~clear(gnb, tree.take(near[rows]))
    if isinstance(model, AdjustedModel) and model.foliage:
        shadowed |= model.foliage.loss_db(gnb, tree.take(near[rows])) > 0
    rows = rows[shadowed]

    facets = centre + plate.facets @ axes
    fed = clear(gnb, facets)[None]
    gain = plate.gain(source, local[rows], fed)
    rows, gain = rows[gain >= floor], gain[gain >= floor]
    points = tree.take(near[rows])
    corners = centre + plate.size_m * _CORNERS @ axes
    shaded = np.flatnonzero(~np.all([clear(corner, points) for corner in corners], axis=0))
    for start in range(0, len(shaded), step := _RAYS_AT_ONCE // len(facets)):
        part = shaded[start : start + step]
        seen = clear(np.tile(facets, (len(part), 1)), points[part].repeat(len(facets), axis=0))
        gain[part] = plate.gain(source, local[rows[part]], seen.reshape(len(part), -1) & fed)
    path_m = first_m + np.linalg.norm(local[rows], axis=1)
    loss_db = model.absorption_db_per_m * path_m
    if isinstance(model, AdjustedModel):
        loss_db += model.by_plate_db(gnb, centre, points)
    gain *= 10 ** (-loss_db / 10)
    return near[rows[gain >= floor]], gain[gain >= floor] / needed
