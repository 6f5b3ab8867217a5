"""What some equipment covers and costs, traced afresh from the places and angles to be written."""

import copy
from dataclasses import dataclass

import numpy as np

from meshplan.core.arrays import Bools, Ints
from meshplan.core.paths import BY_REFLECTOR
from meshplan.planners.evaluate.access import Access, Equipment
from meshplan.propagation.plates import plate_power
from meshplan.propagation.service import Service
from meshplan.radio.budget import max_loss_db
from meshplan.scene.mounts import transmitters


@dataclass(frozen=True)
class Evaluation:
    """Attributes:
    by_gnbs, by_all: each cell's best link, without the plates and with them.
    plate: the row of each cell's strongest plate, where plates serve it; else −1.
    without_new_plates: the cells that the gNBs and the existing plates cover.
    """

    by_gnbs: Service
    by_all: Service
    plate: Ints
    without_new_plates: Bools


def evaluate(access: Access, equipment: Equipment) -> Evaluation:
    gnbs, plates = equipment.gnbs, equipment.plates
    by_gnbs = access.service(transmitters(gnbs), access.cells)
    dark, plate = by_gnbs.kind == 0, np.full(len(by_gnbs.kind), -1)
    if plates is None or plates.empty:
        return Evaluation(by_gnbs, by_gnbs, plate, ~dark)
    power = plate_power(access, gnbs, plates, access.cells, dark)
    received, by_all = power.sum(axis=0), copy.deepcopy(by_gnbs)
    if len(lit := np.flatnonzero(received >= 1)):
        plate[lit] = power[:, lit].argmax(axis=0)
    by_all.loss_db[lit] = max_loss_db(access.settings) - 10 * np.log10(received[lit])
    by_all.kind[lit], by_all.site[lit] = BY_REFLECTOR, plates["site"].to_numpy()[plate[lit]]
    from_existing = power[np.flatnonzero(plates["existing"])].sum(axis=0)
    return Evaluation(by_gnbs, by_all, plate, ~dark | (from_existing >= 1))
