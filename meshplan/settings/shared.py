"""Small groups of settings that several planners share."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from meshplan.settings.table import AS_SHARE, NotNegative, Positive, Table


class SeedSettings(Table):
    seed: Annotated[int, Field(ge=0)] = 0


class SearchSettings(SeedSettings):
    flag_names: ClassVar = {"time_limit": "time_limit_s"}

    solver: Literal["auto", "highs", "gurobi"] = "auto"
    time_limit_s: Positive = 60.0
    target_gap: Annotated[float, Field(ge=0, lt=1), AS_SHARE] = 0.005


class CacheSettings(Table):
    cache: bool | None = None
    cache_gb: Positive = 4.0


class GridSettings(Table):
    flag_names: ClassVar = {"grid": "grid_m", "client_height": "receiver_height_m"}

    grid_m: Annotated[float, Field(ge=0.05, le=1000)] = 2.0
    receiver_height_m: Annotated[float, Field(ge=0.1, le=100)] = 1.5


class CellSettings(GridSettings):
    weights: Path | None = None
    default_weight: NotNegative | None = None


class FrequencySettings(Table):
    flag_names: ClassVar = {"frequency": "frequency_ghz"}

    frequency_ghz: Annotated[float, Field(ge=0.1, le=300)] = 28.0


class LinkCountSettings(Table):
    min_links: Annotated[int, Field(ge=1)] | None = None
