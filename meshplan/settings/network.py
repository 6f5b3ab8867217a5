"""The settings of `coverage`, `plan` and `calibrate`."""

from meshplan.settings.backhaul import BackhaulSettings
from meshplan.settings.calibration import MeasurementSettings
from meshplan.settings.equipment import EquipmentSettings, ServiceSettings
from meshplan.settings.homes import HomeSettings
from meshplan.settings.placement import GoalSettings, SiteSettings
from meshplan.settings.radio import RadioSettings
from meshplan.settings.reflectors import ReflectorSettings
from meshplan.settings.scene import SceneSettings
from meshplan.settings.shared import CacheSettings, CellSettings
from meshplan.settings.tables import TableSettings
from meshplan.settings.uncertainty import UncertaintySettings


class CoverageSettings(
    ServiceSettings,
    RadioSettings,
    CellSettings,
    HomeSettings,
    UncertaintySettings,
    SceneSettings,
    TableSettings,
):
    pass


class PlanSettings(
    ReflectorSettings, CoverageSettings, BackhaulSettings, SiteSettings, GoalSettings, CacheSettings
):
    backhaul: bool = False
    districts: bool | None = None

    @property
    def mixes_plates(self) -> bool:
        """Whether priced plates are traded against gNBs."""
        return self.plates.cost is not None and self.sites is None and self.reflectors != 0


class CalibrateSettings(
    MeasurementSettings,
    EquipmentSettings,
    RadioSettings,
    UncertaintySettings,
    SceneSettings,
    TableSettings,
):
    pass
