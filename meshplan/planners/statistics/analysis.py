"""The chance of seeing K of N stations among random blocks, after Mahbas and others."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from meshplan.core.arrays import Floats
from meshplan.planners.statistics.blocks import density_per_m2, sizes_m
from meshplan.settings.statistics import Block

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(256)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


def analyses(
    blocks: Sequence[Block],
    radius_m: float,
    station_m: float,
    user_m: float,
    links: int,
    most_stations: int,
) -> dict[str, Floats]:
    """By name, each analysis's availability with 1, 2, ... `most_stations` stations."""
    width_m, length_m, height_m = sizes_m(blocks).T
    radii_m = (width_m + length_m) / np.pi  # Half the mean width of a turned rectangle.
    crossings_per_m = 2 * radii_m * density_per_m2(blocks)
    # Eq. 7: the share of a link that runs below each type's roof.
    low_m, high_m = sorted((user_m, station_m))
    exposed = np.clip((height_m - low_m) / max(high_m - low_m, 1e-9), 0, 1)

    def availability(exposed: Floats, correlated: bool) -> Floats:
        blocking_per_m = crossings_per_m * (exposed > 0)
        # A block whose centre lies past the exposed stretch reaches back by half a chord.
        past_the_end = np.exp(-blocking_per_m @ (np.pi / 4 * radii_m))
        clear = past_the_end * clear_by_rank(blocking_per_m @ exposed * radius_m, most_stations)
        return at_least(links, clear, shadow_share(radii_m, blocking_per_m) if correlated else 0.0)

    return {
        "independent": availability(exposed, correlated=False),
        "correlated": availability(exposed, correlated=True),
        "two_dimensional": availability(np.ones(len(blocks)), correlated=True),
    }


def clear_by_rank(blockers_at_rim: float, most_stations: int) -> Floats:
    """Eq. 16: [n − 1, k − 1] is the chance that the kth nearest of n stations is in sight.

    That is the mean of exp(−blockers·r/R), where (r/R)² has the law Beta(k, n − k + 1).
    """
    ranks = np.arange(1, most_stations + 1)
    law = stats.beta.pdf(_NODES**2, ranks[:, None], ranks[::-1, None]) * 2 * _NODES * _WEIGHTS
    clear = np.zeros((most_stations, most_stations))
    clear[-1] = law @ np.exp(-blockers_at_rim * _NODES) / law.sum(axis=1)
    # Taking away one of n + 1 stations at random leaves, as the kth, the kth or the next.
    for count in range(most_stations - 1, 0, -1):
        moves = ranks[:count] / (count + 1)
        clear[count - 1, :count] = (
            moves * clear[count, 1 : count + 1] + (1 - moves) * clear[count, :count]
        )
    return clear


def shadow_share(radii_m: Floats, crossings_per_m: Floats) -> float:
    """Eq. 29: the mean share of the horizon that the first block along a link hides."""
    total = float(crossings_per_m.sum())
    if not total:
        return 0.0
    tangents = radii_m[:, None] * total  # The first block stands 1/total away.
    angles = np.arctan(tangents * (1 - _NODES)) + np.arctan(tangents * (1 + _NODES))
    return float(crossings_per_m @ angles @ _WEIGHTS / total / (2 * np.pi))


def at_least(links: int, clear: Floats, shadow: float) -> Floats:
    """Eqs. 15 and 32 for every number of stations, as a recursion from the nearest outward.

    The state is the number of links found and of blocks met. A station is in sight if it lies
    outside those blocks' shadows and its own path is clear. With no shadow, links are independent.
    """
    most = len(clear)
    met = np.arange(int(min(most, 1 / shadow + 1)) + 1 if shadow else 1)
    unshaded = np.maximum(1 - met * shadow, 0)
    another = np.where(met < met[-1], unshaded, 0)
    state = np.zeros((most, links, len(met)))
    state[:, 0, 0] = 1
    done = np.zeros(most)
    for rank in range(most):
        active = state[rank:]
        seen = active * unshaded * clear[rank:, rank, None, None]
        active -= seen
        newly_blocked = active * another
        active -= newly_blocked
        active[:, :, 1:] += newly_blocked[:, :, :-1]
        active[:, 1:] += seen[:, :-1]
        done[rank:] += seen[:, -1].sum(axis=1)
    return np.minimum(done, 1)
