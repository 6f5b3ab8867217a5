"""Random furniture and people, as Liu et al. draw them, and the chance of seeing past them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from meshplan.core.arrays import Floats

CLIENT_HEIGHTS_M = (0.3, 1.5)
_EVEN_SHARES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class Size:
    """A normal distribution, cut off at both ends."""

    mean_m: float
    deviation_m: float
    least_m: float
    most_m: float

    def quantiles(self, shares: Floats) -> Floats:
        ends = (np.array([self.least_m, self.most_m]) - self.mean_m) / self.deviation_m
        return np.asarray(stats.truncnorm.ppf(shares, *ends, self.mean_m, self.deviation_m))

    def spread(self) -> Floats:
        """Values that are all equally likely."""
        return self.quantiles(_EVEN_SHARES)


@dataclass(frozen=True)
class Blockers:
    """Boxes on the floor, turned at random, whose centres are a Poisson process."""

    per_m2: float
    width: Size
    length: Size
    height: Size


def furniture(per_m2: float) -> Blockers:
    width, length = Size(0.56, 0.08, 0.25, 1.25), Size(1.08, 0.18, 0.5, 1.75)
    return Blockers(per_m2, width, length, Size(0.9, 0.6, 0.5, 2.0))


def people(per_m2: float) -> Blockers:
    width, length = Size(0.25, 0.05, 0.1, 0.5), Size(0.5, 0.1, 0.2, 0.9)
    return Blockers(per_m2, width, length, Size(1.65, 0.2, 1.4, 1.9))


def blocking_share(tops_m: Floats, clients_m: Floats, ap_m: float) -> Floats:
    """For each client height: the share of the obstacles on a path that are high enough to cut it.

    Eq. 3 with the positive part that it omits: the mean of clip((top − c) / (ap − c), 0, 1).
    """
    below = (tops_m[:, None] - clients_m) / (ap_m - clients_m)
    return np.asarray(below.clip(0, 1).mean(axis=0))


def _cuts_per_m(kinds: list[Blockers], ap_m: float) -> Floats:
    """Eq. 9's C1, for equally likely client heights."""
    clients_m = np.interp(_EVEN_SHARES, (0, 1), CLIENT_HEIGHTS_M)
    rates = np.zeros(len(clients_m))
    for kind in kinds:
        breadth_m = 2 * (kind.width.spread().mean() + kind.length.spread().mean()) / math.pi
        rates += kind.per_m2 * breadth_m * blocking_share(kind.height.spread(), clients_m, ap_m)
    return rates


def los_probability(kinds: list[Blockers], ap_m: float, distances_m: Floats) -> Floats:
    """Eq. 4, corrected, for a client that is not itself inside an obstacle."""
    return np.asarray(np.exp(-np.outer(distances_m, _cuts_per_m(kinds, ap_m))).mean(axis=1))


def disc_expectation(kinds: list[Blockers], ap_m: float, radius_m: float) -> float:
    """Eq. 9: the mean over a disc, 2·(1 − (1 + x)·e^−x) / x² with x = C1·radius."""
    cuts = np.maximum(_cuts_per_m(kinds, ap_m) * radius_m, 1e-9)
    return float(np.mean(2 * special.gammainc(2, cuts) / cuts**2))
