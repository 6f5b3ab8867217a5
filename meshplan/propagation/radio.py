"""The radio settings, as a model for each site and the distances worth tracing."""

import numpy as np

from meshplan.core.arrays import Bools, Floats
from meshplan.core.errors import InputError, counted
from meshplan.core.notes import Notes
from meshplan.radio import atmosphere, budget, tr38901
from meshplan.radio.gbplm import Gbplm
from meshplan.radio.physical import Physical
from meshplan.rays.visibility import Reach, Reflections
from meshplan.settings import Settings
from meshplan.settings.radio import DEFAULT_MAX_PATH_LOSS_DB

_FITTED_HEIGHT_FACTOR = 2.0  # A site this many times higher or lower than the fit is told of.
_WIDEST_MARGIN_M = 3000.0
_PHYSICAL_GHZ = (24.0, 100.0)


class Radio:
    """Attributes:
    physical: the physical model, if that is the one in use.
    """

    def __init__(self, settings: Settings) -> None:
        # Links that must be seen at once count only if they are direct.
        self.reflections: Reflections = "none" if settings.min_links else settings.reflections
        self.settings = settings
        self.max_loss_db = max_loss_db(settings)
        self.physical = _physical(settings) if settings.model == "physical" else None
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

    def environment_of(self, height_m: float) -> str | None:
        return None if self.physical else self.model_for(height_m).environment.name

    def reach(self, height_m: Floats, drop_m: Floats) -> Reach:
        if self.physical:
            range_m = self.physical.range_m(self.max_loss_db)
            path_m = min(self.settings.paths.max_specular_path_m or range_m, range_m)
            # Scattering spreads out twice, so that only near walls add anything.
            each_m = np.full(len(height_m), range_m)
            return Reach(each_m, each_m, path_m, range_m / 4)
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
        bounce_m = (reach.specular_path_m + float(reach.indirect_m[0])) / 2
        widest_m = max(float(reach.direct_m[0]), bounce_m * (self.reflections != "none"))
        return min(widest_m, _WIDEST_MARGIN_M)

    def _usual_reach_m(self, direct: bool) -> float:
        site_m = np.array([tr38901.UMA.fitted_height_m])
        drop_m = site_m - self.settings.receiver_height_m
        return float(self._uma.reach_m(self.max_loss_db, site_m, drop_m, direct)[0])

    def warn_of_misuse(self, height_m: Floats, notes: Notes) -> None:
        """Say where these sites take the model outside what it was fitted for."""
        settings = self.settings
        if self.physical:
            low, high = _PHYSICAL_GHZ
            if not low <= settings.frequency_ghz <= high:
                notes.warn(
                    f"The physical model is meant for {low:g}–{high:g} GHz: it has no diffraction."
                )
            return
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
            notes.warn(
                "The model leaves out oxygen, up to 15 dB/km near 60 GHz; try --model physical."
            )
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


def _physical(settings: Settings) -> Physical:
    frequency_ghz = settings.frequency_ghz
    rain_db = atmosphere.rain_db_per_km(frequency_ghz, settings.physical.rain_mm_per_h)
    return Physical(frequency_ghz, (atmosphere.gas_db_per_km(frequency_ghz) + rain_db) / 1000)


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
