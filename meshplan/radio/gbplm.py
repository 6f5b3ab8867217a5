"""The geometry-and-blockage-aided path-loss model of Anjinappa, Erden and Güvenç (their eq. 7)."""

from dataclasses import dataclass

import numpy as np

from meshplan.core.arrays import Bools, Floats
from meshplan.radio.tr38901 import Environment

_NEAREST_M = 1.0  # Keeps the logarithms finite for a receiver at the antenna.
_FARTHEST_M = 1e5


@dataclass(frozen=True)
class Gbplm:
    environment: Environment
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

    def reach_m(self, max_loss_db: float, site_m: Floats, drop_m: Floats, direct: bool) -> Floats:
        """A 3D distance past which the loss exceeds the limit, for each site.

        `drop_m` is the largest difference in elevation to any receiver: at a given 3D distance,
        that receiver is the nearest over the ground and so has the least loss.
        """
        low, high = np.zeros(len(site_m)), np.full(len(site_m), _FARTHEST_M)
        for _ in range(30):
            middle = (low + high) / 2
            ground_m = np.sqrt(np.maximum(middle**2 - drop_m**2, 0))
            within = self.loss_db(middle, ground_m, site_m, direct) <= max_loss_db
            low, high = np.where(within, middle, low), np.where(within, high, middle)
        return high
