"""Proposing plates for given gNBs, and working out exactly what each one lights.

A table of aims has the columns `site` (its gNB's row among the sites), `spot`, `azimuth_deg`
(clockwise from true north) and `tilt_deg`.
"""

import math

import numpy as np
import pandas as pd
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.core.errors import InputError
from meshplan.core.progress import tracked
from meshplan.planners.reflectors.aims import best_aims
from meshplan.planners.reflectors.spots import have_room, plate_spots
from meshplan.propagation.access import Access
from meshplan.radio.plates import Plate, axes_of
from meshplan.radio.tr38901 import LIGHT_M_PER_S
from meshplan.rays.points import PointTree
from meshplan.scene.frame import Frame
from meshplan.scene.model import layout_of
from meshplan.scene.mounts import positions
from meshplan.settings import Settings

FAINTEST = 0.02  # A plate that gives a cell less than this of the power it needs gives none.
_MOST_FACETS = 10_000
_LONGEST_LEG_M = 250.0  # For proposing aims; what an aim lights is worked out at any range.
_NEAREST_CELL_M = 10.0
_AIM_CELLS = 20_000  # About this many cells are sampled to propose aims, 4 m apart at the most.
_PAIRS_FOR_EACH_AIM = 5
_PATCH_M, _AIMS_FOR_A_PATCH = 10.0, 8
_RAYS_AT_ONCE = 500_000
_CORNERS = np.array([(-1, -1, 0), (-1, 1, 0), (1, -1, 0), (1, 1, 0)]) / 2


def plate_of(settings: Settings) -> Plate:
    plates, wavelength_m = settings.plates, LIGHT_M_PER_S / (settings.frequency_ghz * 1e9)
    plate = Plate(
        settings.reflector_size_m, plates.facet_m, wavelength_m, plates.pattern == "two-axis"
    )
    if plate.facets_across**2 > _MOST_FACETS:
        raise InputError(
            f"A plate may have {_MOST_FACETS:,} facets at the most. Raise plates.facet_m."
        )
    return plate


def north_deg(frame: Frame, points: Floats) -> Floats:
    """The bearing of true north at (n, 2) points, clockwise from the mesh's y axis."""
    if frame.crs is None:
        return np.zeros(len(points))
    here = frame.to_user(points)
    east, north = (frame.to_metres(here + np.array([0, 1e-4])) - frame.to_metres(here)).T
    return np.asarray(np.degrees(np.arctan2(east, north)))


def normals_of(frame: Frame, points: Floats, azimuth_deg: Floats, tilt_deg: Floats) -> Floats:
    bearing, tilt = np.radians(azimuth_deg + north_deg(frame, points)), np.radians(tilt_deg)
    return np.column_stack(
        [np.sin(bearing) * np.cos(tilt), np.cos(bearing) * np.cos(tilt), np.sin(tilt)]
    )


class Workshop:
    def __init__(
        self,
        access: Access,
        settings: Settings,
        sites: pd.DataFrame,
        spots: pd.DataFrame | None = None,
    ) -> None:
        self.access = access
        self.plate = plate_of(settings)
        self.spots = (
            plate_spots(access, settings.plates, self.plate.radius_m) if spots is None else spots
        )
        origin = access.optics.origin
        self._gnbs, self._cells = positions(sites) - origin, access.cells.points - origin
        self._centres = positions(self.spots) - origin
        self._frame = layout_of(access.scene).frame
        self._needed_gain = 10 ** (-access.radio.max_loss_db / 10)
        # One plate serves no cell whose two legs multiply to more than this.
        self._legs_m2 = math.sqrt(self.plate.peak_m4 / self._needed_gain)
        self._nearest_m = max(settings.plates.min_distance_m, 2 * self.plate.radius_m)

    def propose(self, gnbs: Ints, wanted: Floats, most: int) -> pd.DataFrame:
        """At most so many aims from these sites, at the cells that have weight in `wanted`."""
        cells = self._sample(wanted)
        tree, optics = PointTree(self._cells[cells]), self.access.optics
        weights = wanted[cells][tree.order]
        pairs = (
            self._lit_spots(gnbs, _PAIRS_FOR_EACH_AIM * most)
            if len(cells)
            else np.empty((0, 2), np.int64)
        )
        groups = np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1) if len(pairs) else []

        def aims_from(group: Ints) -> list[Floats]:
            spot, found = group[0, 0], []
            centre = self._centres[spot]
            to_gnbs = self._gnbs[group[:, 1]] - centre
            # Far enough for two plates together.
            reach_m = math.sqrt(2) * self._legs_m2 / np.linalg.norm(to_gnbs, axis=1).min()
            near = tree.within(centre, min(reach_m, _LONGEST_LEG_M))
            points = tree.take(near)
            near = near[optics.view(centre, points).seen(points)]
            points = tree.take(near)
            for site, to_gnb in zip(group[:, 1], to_gnbs, strict=True):
                dark = ~optics.tracer.clear(self._gnbs[site], points)
                if dark.any():
                    aims = best_aims(
                        self.plate,
                        self._needed_gain,
                        to_gnb,
                        points[dark] - centre,
                        weights[near[dark]],
                    )
                    aims[:, 4:] += centre
                    found.append(np.column_stack([aims, np.tile((spot, site), (len(aims), 1))]))
            return found

        results = tracked("Aiming plates", on_all_cores(aims_from, groups), len(groups))
        rows = np.concatenate([np.empty((0, 9)), *(aims for found in results for aims in found)])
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
        turn_deg = north_deg(self._frame, positions(self.spots)[spot, :2])
        return pd.DataFrame(
            {
                "site": site,
                "spot": spot,
                "azimuth_deg": ((np.degrees(np.arctan2(east, north)) - turn_deg) % 360).round(2)
                % 360,
                "tilt_deg": np.degrees(np.arcsin(np.clip(up, -1, 1))).round(2),
            }
        )

    def light(self, aims: pd.DataFrame, among: Bools) -> sparse.csr_array:
        """Aims × cells: the power that arrives at some of the cells, where 1 is just enough."""
        cells = np.flatnonzero(among)
        tree = PointTree(self._cells[cells])
        spots, sites = aims["spot"].to_numpy(), aims["site"].to_numpy()
        angles = aims[["azimuth_deg", "tilt_deg"]].to_numpy(float).T
        normals = normals_of(self._frame, positions(self.spots)[spots, :2], angles[0], angles[1])

        def row(aim: int) -> sparse.csr_array:
            places, power = self._light(
                self._gnbs[sites[aim]], self._centres[spots[aim]], normals[aim], tree
            )
            lit = cells[tree.order[places]]
            order = np.argsort(lit)
            return sparse.csr_array((power[order], lit[order], [0, len(lit)]), (1, len(among)))

        rows = tracked("Summing facets", on_all_cores(row, range(len(aims))), len(aims))
        return sparse.vstack([sparse.csr_array((0, len(among))), *rows], format="csr")

    def _light(
        self, gnb: Floats, centre: Floats, normal: Floats, tree: PointTree
    ) -> tuple[Ints, Floats]:
        plate, clear, axes = self.plate, self.access.optics.tracer.clear, axes_of(normal)
        source, floor = axes @ (gnb - centre), FAINTEST * self._needed_gain
        first_m = float(np.linalg.norm(source))
        reach_m = (
            self._legs_m2 / math.sqrt(FAINTEST) / max(first_m - plate.radius_m, 1e-3)
            + plate.radius_m
        )
        near = tree.within(centre, reach_m, normal)
        local = np.einsum("ij,kj->ik", tree.take(near) - centre, axes)
        rows = np.flatnonzero(plate.gain_bound(source, local) >= floor)
        rows = rows[clear(centre, tree.take(near[rows]))]
        # Where the gNB is in sight, its own path beats the plate's, whatever the two models say.
        rows = rows[~clear(gnb, tree.take(near[rows]))]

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
        if model := self.access.radio.physical:
            path_m = first_m + np.linalg.norm(local[rows], axis=1)
            gain *= 10 ** (-model.absorption_db_per_m * path_m / 10)
        return near[rows[gain >= floor]], gain[gain >= floor] / self._needed_gain
