"""The geometry-and-blockage-aided path-loss model of Anjinappa, Erden and Güvenç (their eq. 7)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshplan.core.arrays import Bools, Floats
from meshplan.core.compute import kernel
from meshplan.core.errors import counted
from meshplan.core.paths import DIRECT, Paths, Reach
from meshplan.radio import tr38901
from meshplan.radio.budget import free_space_range_m, max_loss_db
from meshplan.settings.radio import RadioSettings

_NEAREST_M = 1.0  # Keeps the logarithms finite for a receiver at the antenna.
_FARTHEST_M = 1e5
_FAR_FROM_FIT = 2.0  # A site this many times higher or lower than the fit is told of.


class _Terms(NamedTuple):
    """What `tr38901.Environment`'s formulas come to for one site."""

    los_db: float
    los_slope_db: float
    knee_decades: float
    nlos_db: float
    nlos_slope_db: float
    decay_m: float
    lift: float


@dataclass(frozen=True)
class Gbplm:
    environment: tr38901.Environment
    frequency_ghz: float
    receiver_m: float

    def loss_db(
        self, distance_m: Floats, ground_m: Floats, site_m: float | Floats, direct: bool | Bools
    ) -> Floats:
        """P·LoS + (1 − P)·NLoS where the path is direct, NLoS where it bounces.

        P is the LoS probability, which stands for passing people and vehicles. `distance_m` is
        the straight 3D distance, for a bounced path too.
        """
        link = (np.maximum(distance_m, _NEAREST_M), self.frequency_ghz, site_m, self.receiver_m)
        los, nlos = self.environment.los_db(*link), self.environment.nlos_db(*link)
        unblocked = self.environment.los_probability(ground_m, self.receiver_m) * direct
        return np.asarray(nlos - unblocked * (nlos - los))

    def site_loss_db(self, start: Floats, site_m: float, ends: Floats, direct: Bools) -> Floats:
        """The same from one site to (n, 3) points, in one pass, since every link comes by here."""
        it, ghz, receiver_m = self.environment, self.frequency_ghz, self.receiver_m
        breakpoint_m = 4 * (site_m - 1) * (receiver_m - 1) * ghz * 1e9 / tr38901.LIGHT_M_PER_S
        knee_m = math.hypot(max(breakpoint_m, tr38901.FITTED_DISTANCE_M[0]), site_m - receiver_m)
        terms = _Terms(
            it.los_intercept_db + 20 * math.log10(ghz),
            float(it.los_slope_db),
            math.log10(knee_m),
            it.nlos_intercept_db
            + it.nlos_frequency_slope_db * math.log10(ghz)
            - it.nlos_height_gain_db_per_m * (receiver_m - 1.5),
            it.nlos_slope_db,
            float(it.los_decay_m),
            it.favours_high_receivers * (min(max(receiver_m - 13, 0), 10) / 10) ** 1.5,
        )
        return _site_loss_db(start, ends, direct, terms)

    def reach_m(self, max_loss_db: float, site_m: Floats, drop_m: Floats, direct: bool) -> Floats:
        """A 3D distance past which the loss exceeds the limit, for each site.

        `drop_m` is the largest difference in elevation to any receiver: at a given 3D distance,
        that receiver is the nearest over the ground and so has the least loss.
        """
        distinct, each = np.unique(site_m + 1j * drop_m, return_inverse=True)
        site_m, drop_m = distinct.real, distinct.imag
        low, high = np.zeros(len(site_m)), np.full(len(site_m), _FARTHEST_M)
        for _ in range(30):
            middle = (low + high) / 2
            ground_m = np.sqrt(np.maximum(middle**2 - drop_m**2, 0))
            within = self.loss_db(middle, ground_m, site_m, direct) <= max_loss_db
            low, high = np.where(within, middle, low), np.where(within, high, middle)
        return high[each]


@kernel
def _site_loss_db(start: Floats, ends: Floats, direct: Bools, terms: _Terms) -> Floats:
    loss_db = np.empty(len(ends))
    for row in range(len(ends)):
        x, y, z = ends[row, 0] - start[0], ends[row, 1] - start[1], ends[row, 2] - start[2]
        decades = np.log(max(x * x + y * y + z * z, _NEAREST_M**2)) * (0.5 / np.log(10.0))
        los = terms.los_db + terms.los_slope_db * decades
        los += (40 - terms.los_slope_db) * max(decades - terms.knee_decades, 0.0)
        loss_db[row] = nlos = max(terms.nlos_db + terms.nlos_slope_db * decades, los)
        if direct[row]:
            ground_m = np.sqrt(x * x + y * y)
            near = 18 / max(ground_m, 18.0)
            unblocked = near + (1 - near) * np.exp(-ground_m / terms.decay_m)
            if terms.lift:
                unblocked *= 1 + 1.25 * terms.lift * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)
            loss_db[row] -= min(unblocked, 1.0) * (nlos - los)
    return loss_db


class GbplmModel:
    """Eq. 7 with UMi's coefficients for sites at street level, and UMa's for the rest."""

    absorption_db_per_m = 0.0

    def __init__(self, settings: RadioSettings) -> None:
        self._settings, self._max_loss_db, paths = settings, max_loss_db(settings), settings.paths
        self._street_m = {"uma": 0.0, "umi": np.inf}.get(paths.environment, paths.street_level_m)
        self._uma, self._umi = (
            Gbplm(environment, settings.frequency_ghz, settings.receiver_height_m)
            for environment in (tr38901.UMA, tr38901.UMI)
        )
        site_m = np.array([tr38901.UMA.fitted_height_m])
        drop_m = site_m - settings.receiver_height_m
        self._usual_reach_m = float(self._uma.reach_m(self._max_loss_db, site_m, drop_m, True)[0])

    def _at(self, height_m: float) -> Gbplm:
        return self._umi if height_m < self._street_m else self._uma

    def environment_of(self, height_m: float) -> str:
        return self._at(height_m).environment.name

    def loss_db(self, paths: Paths) -> Floats:
        direct = np.empty(len(paths.ends), np.bool_)
        direct[:] = paths.kinds == DIRECT
        return self._at(paths.height_m).site_loss_db(
            paths.start, paths.height_m, paths.ends, direct
        )

    def least_loss_db(
        self, distance_m: Floats, height_m: Floats, drop_m: Floats, direct: bool
    ) -> Floats:
        link = (distance_m, np.sqrt(np.maximum(distance_m**2 - drop_m**2, 0)), height_m, direct)
        street = height_m < self._street_m
        return np.where(street, self._umi.loss_db(*link), self._uma.loss_db(*link))

    def reach(self, height_m: Floats, drop_m: Floats) -> Reach:
        direct_m, indirect_m = np.empty((2, len(height_m)))
        street, drop_m = height_m < self._street_m, np.broadcast_to(drop_m, len(height_m))
        for model, its in ((self._umi, street), (self._uma, ~street)):
            if its.any():
                direct_m[its], indirect_m[its] = (
                    model.reach_m(self._max_loss_db, height_m[its], drop_m[its], direct)
                    for direct in (True, False)
                )
        # The model ignores a bounce's detour, but not even a perfect mirror beats free space.
        free_m = free_space_range_m(self._max_loss_db, self._settings.frequency_ghz)
        path_m = self._settings.paths.max_specular_path_m or free_m
        return Reach(direct_m, indirect_m, path_m, self._usual_reach_m)

    def caveats(self, height_m: Floats) -> Iterator[str]:
        settings, street = self._settings, height_m < self._street_m
        for name, value, (low, high), unit in (
            ("frequency", settings.frequency_ghz, tr38901.FITTED_FREQUENCY_GHZ, "GHz"),
            ("receiver height", settings.receiver_height_m, tr38901.FITTED_RECEIVER_HEIGHT_M, "m"),
            ("range", self._usual_reach_m, tr38901.FITTED_DISTANCE_M, "m"),
        ):
            if not low <= value <= high:
                yield (
                    f"The {name} of {value:.4g} {unit} is outside the {low:g}–{high:g} {unit} "
                    "that TR 38.901 was fitted for."
                )
        if 52 <= settings.frequency_ghz <= 68:
            yield "The model leaves out oxygen, up to 15 dB/km near 60 GHz; try --model physical."
        for environment, users in ((tr38901.UMA, ~street), (tr38901.UMI, street)):
            fitted_m = environment.fitted_height_m
            far = height_m[users & (np.abs(np.log(height_m / fitted_m)) > np.log(_FAR_FROM_FIT))]
            if len(far):
                span = "–".join(f"{height:.3g}" for height in np.unique([far.min(), far.max()]))
                yield (
                    f"{environment.name} was fitted for gNBs at {fitted_m:g} m, and is used here "
                    f"for {counted(len(far), 'gNB')} at {span} m."
                )
        if settings.counted_reflections == "diffuse":
            yield "The model gives diffuse paths the loss of specular ones: that is optimistic."
