"""Settings for the links from gNBs to receivers."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from meshplan.settings.table import Alternatives, NotNegative, Positive, Table

DEFAULT_MAX_PATH_LOSS_DB = 114.0


class Paths(Table):
    environment: Literal["auto", "uma", "umi"] = "auto"
    street_level_m: NotNegative = 15.0
    non_reflecting: tuple[str, ...] = ()
    max_specular_path_m: Positive | None = None
    diffuse_spacing_m: Annotated[float, Field(ge=0.05)] = 2.0


class PhysicalModel(Table):
    default_material: Literal["concrete", "brick", "glass", "wood", "marble", "metal"] = "concrete"
    rain_mm_per_h: Annotated[float, Field(ge=0, le=300)] = 0.0
    scattering: Annotated[float, Field(ge=0, le=1)] = 0.3
    patch_m: Annotated[float, Field(ge=0.05)] = 4.0


class LinkBudget(Table):
    power_dbm: float = 49.0
    gnb_gain_dbi: float = 21.5
    receiver_gain_dbi: float = 5.5
    cable_loss_db: NotNegative = 2.0
    body_loss_db: NotNegative = 13.0
    foliage_loss_db: NotNegative = 16.0
    rain_margin_db: NotNegative = 3.0
    interference_margin_db: NotNegative = 1.0
    shadow_margin_db: NotNegative = 7.0
    other_loss_db: NotNegative = 3.0
    bandwidth_mhz: Positive = 100.0
    noise_figure_db: NotNegative = 5.0
    sinr_db: float = 6.0


class RadioSettings(Table):
    flag_names: ClassVar = {"frequency": "frequency_ghz", "max_path_loss": "max_path_loss_db"}
    alternatives: ClassVar[Alternatives] = (("max_path_loss_db", "link_budget"),)

    receiver_height_m: Annotated[float, Field(ge=0.1, le=100)] = 1.5
    reflections: Literal["none", "specular", "diffuse"] = "specular"
    model: Literal["gbplm", "physical"] = "gbplm"
    frequency_ghz: Annotated[float, Field(ge=0.1, le=300)] = 28.0
    max_path_loss_db: Annotated[float, Field(gt=0, le=250)] | None = None
    link_budget: LinkBudget | None = None

    paths: Paths = Paths()
    physical: PhysicalModel = PhysicalModel()
