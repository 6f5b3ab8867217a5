"""Which cells each site serves: visibility and the path-loss model together."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from meshplan import limits
from meshplan.arrays import Bools, Floats, Ints
from meshplan.errors import InputError, counted
from meshplan.notes import Notes
from meshplan.radio import budget, tr38901
from meshplan.radio.gbplm import Gbplm
from meshplan.rays.visibility import DIRECT, Reach, Reflections, stack_rows, visible_rows
from meshplan.scene.cells import Cells
from meshplan.scene.model import Scene, layout_of
from meshplan.scene.mounts import positions
from meshplan.scene.sight import UNKNOWN_MATERIAL, surfaces_of
from meshplan.settings import Settings
from meshplan.settings.radio import DEFAULT_MAX_PATH_LOSS_DB

_FITTED_HEIGHT_FACTOR = 2.0  # A site this many times higher or lower than the fit is told of.
_WIDEST_MARGIN_M = 3000.0


@dataclass(frozen=True)
class Service:
    """For each cell, its best link. Where `kind` is 0 there is none, and the loss is NaN.

    Attributes:
        site: the serving site's row.
        first_site: the row with which the cell first has the links that it needs.
    """

    loss_db: Floats
    site: Ints
    kind: Ints
    first_site: Ints


class Radio:
    """The radio settings, as a model for each site and the distances worth tracing."""

    def __init__(self, settings: Settings) -> None:
        # Links that must be seen at once count only if they are direct.
        self.reflections: Reflections = "none" if settings.min_links else settings.reflections
        self.settings = settings
        self.max_loss_db = max_loss_db(settings)
        self._uma, self._umi = (
            Gbplm(environment, settings.frequency_ghz, settings.receiver_height_m)
            for environment in (tr38901.UMA, tr38901.UMI)
        )

    def is_street_level(self, height_m: Floats) -> Bools:
        paths = self.settings.paths
        limit_m = {"auto": paths.street_level_m, "uma": 0.0, "umi": np.inf}[paths.environment]
        return np.asarray(height_m < limit_m)

    def model_for(self, height_m: float) -> Gbplm:
        return self._umi if self.is_street_level(np.array([height_m]))[0] else self._uma

    def reach(self, height_m: Floats, drop_m: Floats) -> Reach:
        direct_m, indirect_m = (
            np.where(
                self.is_street_level(height_m),
                self._umi.reach_m(self.max_loss_db, height_m, drop_m, direct),
                self._uma.reach_m(self.max_loss_db, height_m, drop_m, direct),
            )
            for direct in (True, False)
        )
        # The model ignores a bounce's detour, but not even a perfect mirror beats free space.
        path_m = self.settings.paths.max_specular_path_m or budget.free_space_range_m(
            self.max_loss_db, self.settings.frequency_ghz
        )
        return Reach(direct_m, indirect_m, path_m, self._usual_reach_m(direct=True))

    def margin_m(self) -> float:
        """How far outside the area a building can still block or reflect."""
        reach = self.reach(np.array([tr38901.UMA.fitted_height_m]), np.zeros(1))
        bounce_m = (reach.specular_path_m + self._usual_reach_m(direct=False)) / 2
        widest_m = max(reach.diffuse_leg_m, bounce_m * (self.reflections != "none"))
        return min(widest_m, _WIDEST_MARGIN_M)

    def _usual_reach_m(self, direct: bool) -> float:
        site_m = np.array([tr38901.UMA.fitted_height_m])
        drop_m = site_m - self.settings.receiver_height_m
        return float(self._uma.reach_m(self.max_loss_db, site_m, drop_m, direct)[0])

    def warn_of_misuse(self, height_m: Floats, notes: Notes) -> None:
        """Say where these sites take the model outside what it was fitted for."""
        settings = self.settings
        for name, value, (low, high), unit in (
            ("frequency", settings.frequency_ghz, tr38901.FITTED_FREQUENCY_GHZ, "GHz"),
            ("receiver height", settings.receiver_height_m, tr38901.FITTED_RECEIVER_HEIGHT_M, "m"),
            ("range", self._usual_reach_m(direct=True), tr38901.FITTED_DISTANCE_M, "m"),
        ):
            if not low <= value <= high:
                notes.warn(
                    f"The {name} of {value:.4g} {unit} is outside the {low:g}–{high:g} {unit} "
                    "that TR 38.901 was fitted for."
                )
        if 52 <= settings.frequency_ghz <= 68:
            notes.warn("The model leaves out oxygen, which takes up to 15 dB/km near 60 GHz.")
        street = self.is_street_level(height_m)
        for environment, heights in (
            (tr38901.UMA, height_m[~street]),
            (tr38901.UMI, height_m[street]),
        ):
            fitted_m = environment.fitted_height_m
            far = heights[np.abs(np.log(heights / fitted_m)) > np.log(_FITTED_HEIGHT_FACTOR)]
            if len(far):
                span = "–".join(f"{height:.3g}" for height in np.unique([far.min(), far.max()]))
                notes.warn(
                    f"{environment.name} was fitted for gNBs at {fitted_m:g} m, and is used here "
                    f"for {counted(len(far), 'gNB')} at {span} m."
                )
        if self.reflections == "diffuse":
            notes.warn(
                "The model gives diffuse paths the loss of specular ones: that is optimistic."
            )


def max_loss_db(settings: Settings) -> float:
    link = settings.link_budget
    if link is None:
        return settings.max_path_loss_db or DEFAULT_MAX_PATH_LOSS_DB
    losses_db = (
        link.cable_loss_db
        + link.body_loss_db
        + link.foliage_loss_db
        + link.rain_margin_db
        + link.interference_margin_db
        + link.shadow_margin_db
        + link.other_loss_db
    )
    loss_db = budget.max_path_loss_db(
        link.power_dbm,
        link.gnb_gain_dbi + link.receiver_gain_dbi,
        losses_db,
        budget.noise_dbm(link.bandwidth_mhz, link.noise_figure_db),
        link.sinr_db,
    )
    if not 0 < loss_db <= 250:
        raise InputError(f"link_budget sums to a path loss of {loss_db:.1f} dB. Check its units.")
    return loss_db


@dataclass(frozen=True)
class Access:
    """The links from sites to the cells of one scene."""

    scene: Scene
    cells: Cells
    radio: Radio

    def warn_of_blind_spots(self, notes: Notes) -> None:
        layout = layout_of(self.scene)
        needed_m = self.radio.margin_m()
        if layout.margin_m is not None and layout.margin_m < needed_m:
            notes.warn(
                f"Buildings up to {needed_m:.0f} m outside the area can matter, but the scene "
                f"stops at {layout.margin_m:.0f} m. Raise the setting buildings.margin_m."
            )
        present = {name or UNKNOWN_MATERIAL for name in set(layout.materials)}
        for name in self.radio.settings.paths.non_reflecting:
            if name.lower() not in present:
                notes.warn(f"No wall is of {name!r}. The scene has: {', '.join(sorted(present))}.")

    def covers(self, sites: pd.DataFrame) -> sparse.csr_array:
        """Sites × cells: the kind of path, where its loss is within the maximum."""
        return stack_rows(((row[0], row[1]) for row in self._links(sites)), len(self.cells.pixels))

    def service(self, sites: pd.DataFrame) -> Service:
        count, needed = len(self.cells.pixels), self.radio.settings.min_links or 1
        best = Service(np.full(count, np.nan), *np.zeros((3, count), np.int32))
        links = np.zeros(count, np.int32)
        for site, (cells, kinds, loss_db) in enumerate(self._links(sites)):
            links[cells] += 1
            best.first_site[cells[links[cells] == needed]] = site
            better = ~(best.loss_db[cells] <= loss_db)
            cells = cells[better]
            best.loss_db[cells], best.kind[cells] = loss_db[better], kinds[better]
            best.site[cells] = site
        best.loss_db[links < needed], best.kind[links < needed] = np.nan, 0
        return best

    def _links(self, sites: pd.DataFrame) -> Iterator[tuple[Ints, Ints, Floats]]:
        settings, receivers = self.radio.settings, self.cells.points
        sources, height_m = positions(sites), sites["height_m"].to_numpy()
        lowest, highest = receivers[:, 2].min(), receivers[:, 2].max()
        reach = self.radio.reach(
            height_m, np.maximum(sources[:, 2] - lowest, highest - sources[:, 2])
        )
        in_range = np.minimum(np.pi * (reach.direct_m / settings.grid_m) ** 2, len(receivers)).sum()
        _check_pairs(in_range, limits.PAIRS_IN_RANGE, "pairs of site and cell in range")
        rows = visible_rows(
            surfaces_of(self.scene, settings.paths.non_reflecting),
            sources,
            receivers,
            reach,
            self.radio.reflections,
            settings.paths.diffuse_spacing_m,
        )
        total = 0
        for site, (cells, kinds) in enumerate(rows):
            dx, dy, dz = (receivers.take(cells, axis=0) - sources[site]).T
            ground_m2 = dx * dx + dy * dy
            loss_db = self.radio.model_for(height_m[site]).loss_db(
                np.sqrt(ground_m2 + dz * dz), np.sqrt(ground_m2), height_m[site], kinds == DIRECT
            )
            served = loss_db <= self.radio.max_loss_db
            total += int(served.sum())
            _check_pairs(total, limits.COVERING_PAIRS, "links from a site to a cell")
            yield cells[served], kinds[served], loss_db[served]


def _check_pairs(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"This needs more than {limit:,} {what}, which is the limit. Give a larger --grid, a "
            "smaller --bbox or a lower --max-path-loss."
        )
