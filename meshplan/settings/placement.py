"""Settings for what to reach, and from where."""

from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field

from meshplan.settings.table import AS_SHARE, Alternatives, Height, NotNegative, Positive, Table
from meshplan.settings.tables import TableSettings

DEFAULT_SHARE_OF_COVERABLE = 0.9


class Mounts(Table):
    roofs: bool = True
    mast_m: Annotated[float, Field(ge=0.1, le=100)] = 3.0
    spacing_m: Annotated[float, Field(ge=0.5)] = 15.0
    roof_cost: NotNegative = 1.0
    lamp_height_m: Height = 6.0
    lamp_cost: NotNegative = 1.0


class MountSettings(Table):
    mounts: Mounts = Mounts()


class SiteSettings(MountSettings, TableSettings):
    candidates: Path | None = None
    existing: Path | None = None
    lamps: bool = False


class GoalSettings(Table):
    alternatives: ClassVar[Alternatives] = (("sites", "coverage", "budget"),)

    sites: Annotated[int, Field(ge=1)] | None = None
    coverage: Annotated[float, Field(gt=0, le=1), AS_SHARE] | None = None
    budget: Positive | None = None
