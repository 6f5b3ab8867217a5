"""Settings for what to cover, from where, and how hard to search."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from meshplan.settings.table import Alternatives, Height, NotNegative, Positive, Table

DEFAULT_SHARE_OF_COVERABLE = 0.9


class Mounts(Table):
    roofs: bool = True
    mast_m: Annotated[float, Field(ge=0.1, le=100)] = 3.0
    spacing_m: Annotated[float, Field(ge=0.5)] = 15.0
    roof_cost: NotNegative = 1.0
    lamp_height_m: Height = 6.0
    lamp_cost: NotNegative = 1.0


class PlacementSettings(Table):
    flag_names: ClassVar = {"grid": "grid_m", "time_limit": "time_limit_s"}
    alternatives: ClassVar[Alternatives] = (("sites", "coverage", "budget"),)

    sites: Annotated[int, Field(ge=1)] | None = None
    coverage: Annotated[float, Field(gt=0, le=1)] | None = None
    budget: Positive | None = None

    candidates: Path | None = None
    existing: Path | None = None
    weights: Path | None = None
    default_weight: NotNegative | None = None
    lamps: bool = False

    grid_m: Annotated[float, Field(ge=0.05, le=1000)] = 2.0
    mounts: Mounts = Mounts()

    solver: Literal["auto", "highs", "gurobi"] = "auto"
    time_limit_s: Positive = 60.0
    target_gap: Annotated[float, Field(ge=0, lt=1)] = 0.005
    seed: Annotated[int, Field(ge=0)] = 0
