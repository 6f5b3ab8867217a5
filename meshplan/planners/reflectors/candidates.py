"""The plates worth weighing for given gNBs. An aim is a row of a table of plates, with a `spot`."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.core.progress import tracked
from meshplan.planners.access.placement import Offer, Proposal
from meshplan.planners.evaluate.access import Access
from meshplan.planners.evaluate.evaluation import evaluate
from meshplan.planners.evaluate.sectors.plates import as_fed, feeds_of
from meshplan.planners.reflectors.aims import best_aims
from meshplan.planners.reflectors.spots import collisions, have_room, plate_spots
from meshplan.propagation.plates import needed_gain, plate_of, plate_power
from meshplan.rays.points import PointTree
from meshplan.scene.model import layout_of
from meshplan.scene.mounts import positions
from meshplan.settings.reflectors import ReflectorSettings
from meshplan.solve.additive.problem import NONE, AdditiveCovering
from meshplan.solve.effort import Clock

_LONGEST_LEG_M = 250.0  # For proposing aims; what an aim lights is worked out at any range.
_NEAREST_CELL_M = 10.0
_AIM_CELLS = 20_000  # About this many cells are sampled to propose aims, 4 m apart at the most.
_AIMS_FOR_EACH_PLATE, _FEWEST_AIMS, _MOST_AIMS = 25, 1000, 40_000
_PAIRS_FOR_EACH_AIM = 5
_LEAST_FEED = 0.1  # Of a sector's peak gain: a spot that is lit less is not worth an aim.
_PATCH_M, _AIMS_FOR_A_PATCH = 10.0, 8


class Feeds(NamedTuple):
    """The sectors that feed plates, by the offer's sites; and `Signal.noise_rise`."""

    sectors: pd.DataFrame
    noise_rise: Floats


class PlateCandidates:
    """Where a method takes a clock, it gives fewer aims once the time is up."""

    def __init__(
        self, access: Access, settings: ReflectorSettings, offer: Offer, feeds: Feeds | None = None
    ) -> None:
        self._feeds = feeds
        self.access, self.offer, self.price = access, offer, settings.plates.cost
        self.plate = plate_of(access.settings, settings.reflector_size_m)
        self.spots = plate_spots(access, settings.plates, self.plate.radius_m, offer.plates)
        origin = access.optics.origin
        self._gnbs, self._cells = positions(offer.sites) - origin, access.cells.points - origin
        self._centres = positions(self.spots) - origin
        self._needed_gain = needed_gain(access.settings)
        # One plate serves no cell whose two legs multiply to more than this.
        self._legs_m2 = math.sqrt(self.plate.peak_m4 / self._needed_gain)
        self._nearest_m = max(settings.plates.min_distance_m, 2 * self.plate.radius_m)

    @classmethod
    def beside(cls, access: Access, settings: ReflectorSettings, proposal: Proposal) -> Self:
        """For gNBs that are chosen. With sectors, what is dark is what the evaluator finds so."""
        offer, equipment = proposal.offer, proposal.equipment
        if proposal.sectors is None or not len(proposal.chosen):
            return cls(access, settings, offer)
        signal = evaluate(access, equipment).signal
        assert signal is not None
        cells = np.flatnonzero(signal.covered)
        entries = (np.ones(len(cells)), (np.full(len(cells), proposal.chosen[0]), cells))
        problem = replace(
            offer.problem, matrix=sparse.csr_array(entries, offer.problem.matrix.shape)
        )
        offer = replace(offer, problem=problem, plate_power=offer.plate_power / signal.noise_rise)
        return cls(access, settings, offer, Feeds(proposal.sectors, signal.noise_rise))

    def _gain_toward(self, plates: pd.DataFrame) -> Floats:
        assert self._feeds is not None
        return feeds_of(self.access, self.offer.sites, self._feeds.sectors, plates)[1]

    def left_dark(self, gnbs: Ints) -> Floats:
        """The weight of each cell that none of these sites covers."""
        return np.where(self.offer.problem.counts(gnbs) > 0, 0.0, self.offer.problem.weights)

    def problem(
        self, aims: pd.DataFrame, weights: Floats, cost: float, clock: Clock, first: int = 0
    ) -> AdditiveCovering:
        """The aims as items, over the cells that have weight. The `first` few are always there."""
        access, offer = self.access, self.offer
        power = plate_power(
            access, offer.sites, aims, access.cells, weights > 0,
            lambda aim: aim < first or clock.allows_more(),
        )  # fmt: skip
        if self._feeds:
            power = as_fed(power, self._gain_toward(aims), self._feeds.noise_rise)
        # What existing plates bring to a cell is that much less to find.
        power.data = np.minimum(power.data / (1 - offer.plate_power[power.indices]), 1)
        used, spots = np.unique(aims["spot"].to_numpy()[: power.shape[0]], return_inverse=True)
        clashes = collisions(positions(self.spots)[used], self.plate.radius_m)
        costs, parents = np.full(len(spots), cost), np.full(len(spots), NONE)
        return AdditiveCovering(
            power, weights, costs, parents=parents, spots=spots, clashes=clashes
        )

    def propose(self, gnbs: Ints, wanted: Floats, plates: float, clock: Clock) -> pd.DataFrame:
        """Aims enough for so many plates, from these sites at the cells with weight in `wanted`."""
        most = int(np.clip(_AIMS_FOR_EACH_PLATE * plates, _FEWEST_AIMS, _MOST_AIMS))
        cells = self._sample(wanted)
        tree, optics = PointTree(self._cells[cells]), self.access.optics
        weights = wanted[cells][tree.order]
        pairs = self._lit_spots(gnbs if len(cells) else gnbs[:0], _PAIRS_FOR_EACH_AIM * most)
        groups = np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1) if len(pairs) else []

        def aims_from(group: Ints) -> list[Floats]:
            found: list[Floats] = []
            spot = group[0, 0]
            centre = self._centres[spot]
            to_gnbs = self._gnbs[group[:, 1]] - centre
            # Far enough for two plates together.
            reach_m = math.sqrt(2) * self._legs_m2 / np.linalg.norm(to_gnbs, axis=1).min()
            near = tree.within(centre, min(reach_m, _LONGEST_LEG_M))
            if not len(near):
                return []
            points = tree.take(near)
            near = near[optics.tracer.clear(centre, points)]
            if not len(near):
                return []
            points = tree.take(near)
            for site, to_gnb in zip(group[:, 1], to_gnbs, strict=True):
                dark = ~optics.tracer.clear(self._gnbs[site], points)
                if dark.any():
                    to_cells, worth = points[dark] - centre, weights[near[dark]]
                    aims = best_aims(self.plate, self._needed_gain, to_gnb, to_cells, worth)
                    rows = np.empty((len(aims), 9))
                    rows[:, :7], rows[:, 7], rows[:, 8] = aims, spot, site
                    rows[:, 4:7] += centre
                    found.append(rows)
            return found

        results = tracked("Aiming plates", on_all_cores(aims_from, groups), len(groups))
        in_time = itertools.takewhile(lambda _: clock.allows_more(), results)
        rows = np.concatenate([np.empty((0, 9)), *(aims for found in in_time for aims in found)])
        return self._shortlist(rows[np.argsort(-rows[:, 0], kind="stable")], most)

    def _sample(self, wanted: Floats) -> Ints:
        cells, grid = np.flatnonzero(wanted), self.access.cells.grid
        step = int(min(math.sqrt(len(cells) / _AIM_CELLS) + 0.7, 4 / grid.step_m))
        rows, columns = np.divmod(self.access.cells.pixels[cells], grid.shape[1])
        return cells if step < 2 else cells[(rows % step == 0) & (columns % step == 0)]

    def _lit_spots(self, gnbs: Ints, most: int) -> Ints:
        """Sorted (spot, site) pairs that see each other, where the plate has room.

        The closest are kept, since a plate passes on no more than it intercepts.
        """
        tree, optics = PointTree(self._centres), self.access.optics
        reach_m = min(math.sqrt(2) * self._legs_m2 / _NEAREST_CELL_M, _LONGEST_LEG_M)
        pairs = [np.empty((0, 2), np.int64)]
        for site in gnbs:
            near = tree.within(self._gnbs[site], reach_m)
            near = near[
                np.linalg.norm(tree.take(near) - self._gnbs[site], axis=1) >= self._nearest_m
            ]
            seen = tree.order[near[optics.tracer.clear(self._gnbs[site], tree.take(near))]]
            pairs.append(np.column_stack([seen, np.full(len(seen), site)]))
        lit = np.concatenate(pairs)
        apart_m = np.linalg.norm(self._centres[lit[:, 0]] - self._gnbs[lit[:, 1]], axis=1)
        if self._feeds:
            gain = self._gain_toward(self.spots.iloc[lit[:, 0]].assign(site=lit[:, 1]))
            lit, apart_m = lit[gain >= _LEAST_FEED], (apart_m / np.sqrt(gain))[gain >= _LEAST_FEED]
        lit = np.unique(lit[np.argsort(apart_m, kind="stable")[:most]], axis=0)
        spots, spot = np.unique(lit[:, 0], return_inverse=True)
        centres = self._centres[spots] + optics.origin
        return lit[have_room(self.access.scene.mesh, centres, self.plate.radius_m)[spot]]

    def _shortlist(self, rows: Floats, most: int) -> pd.DataFrame:
        """The best aims, spread so that no patch of ground takes them all."""
        patches = pd.DataFrame(rows[:, 4:6] // _PATCH_M)
        turn = patches.groupby([0, 1]).cumcount().to_numpy() // _AIMS_FOR_A_PATCH
        rows = rows[np.argsort(-rows[:, 0] / (1 + turn) ** 2, kind="stable")[:most]]
        spot, site = rows[:, 7:].T.astype(np.int64)
        east, north, up = rows[:, 1:4].T
        spots = self.spots.iloc[spot].reset_index(drop=True)
        north_deg = layout_of(self.access.scene).frame.north_deg(positions(spots)[:, :2])
        return spots.assign(
            id="",
            existing=False,
            cost=self.price or np.nan,
            size_m=self.plate.size_m,
            site=site,
            spot=spot,
            azimuth_deg=((np.degrees(np.arctan2(east, north)) - north_deg) % 360).round(2) % 360,
            tilt_deg=np.degrees(np.arcsin(np.clip(up, -1, 1))).round(2),
        )
