"""Settings for line-of-sight statistics."""

import re
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, model_validator

from meshplan.settings.scene import SceneSettings
from meshplan.settings.shared import CellSettings, GridSettings, LinkCountSettings, SeedSettings
from meshplan.settings.table import AS_SHARE, Height, Positive, Table

MOST_STATIONS = 300
_Side = Annotated[float, Field(ge=0.1, le=1000)]


def _two_numbers(value: Any) -> Any:
    parts = value.replace(",", " ").split() if isinstance(value, str) else value
    try:
        lon, lat = map(float, parts)
    except (TypeError, ValueError):
        raise ValueError("it should be two numbers: longitude,latitude") from None
    return lon, lat


class Block(Table):
    """One type of random block. The density is that before blocks too near others are removed."""

    width_m: _Side = 20.0
    length_m: _Side = 15.0
    height_m: Height = 20.0
    density_per_km2: Positive = 1500.0

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        parts = re.split(r"[x×,]", value.lower())
        if len(parts) != len(cls.model_fields):
            raise ValueError("it should be WIDTHxLENGTHxHEIGHT,PER_KM2, as in 20x15x20,1500")
        return dict(zip(cls.model_fields, parts, strict=True))


class SamplingSettings(GridSettings, SeedSettings, SceneSettings):
    flag_names: ClassVar = {"tx_height": "tx_height_m", "max_distance": "max_distance_m"}

    tx_height_m: Height | None = None
    max_distance_m: Annotated[float, Field(ge=1, le=100_000)] | None = None
    samples: Annotated[int, Field(ge=10_000, le=20_000_000)] = 1_000_000


class LosSettings(SamplingSettings):
    tx: Annotated[tuple[float, float], BeforeValidator(_two_numbers)] | None = None


class AvailabilitySettings(LinkCountSettings, CellSettings, SamplingSettings):
    stations: Annotated[int, Field(ge=1, le=MOST_STATIONS)] | None = None
    target: Annotated[float, Field(gt=0, lt=1), AS_SHARE] | None = None
    blocks: Annotated[tuple[Block, ...], Field(min_length=1)] = (Block(),)
