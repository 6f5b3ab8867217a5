"""Settings for indoor access points."""

import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from meshplan.settings.shared import FrequencySettings, GridSettings, SearchSettings
from meshplan.settings.table import AS_SHARE, Alternatives, Positive, Table

Method = Literal["auto", "thinnest", "ses", "mses", "cls", "mcc", "mcp"]
Density = Annotated[float, Field(ge=0, le=5)]
RoomHeight = Annotated[float, Field(gt=0, le=100)]


def _sides(value: Any) -> Any:
    parts = re.split(r"[x×*]", value.lower()) if isinstance(value, str) else value
    try:
        sides = tuple(float(str(part).replace(",", ".").rstrip("m ")) for part in parts)
    except (TypeError, ValueError):
        sides = ()
    if len(sides) not in (2, 3) or not all(0.1 <= side <= 1000 for side in sides):
        raise ValueError("it should be length x width x height in metres, such as 12x8x3")
    return sides


class Indoor(Table):
    units: Literal["m", "cm", "mm", "ft", "in"] | None = None
    ceiling_m: RoomHeight | None = None
    ap_height_m: RoomHeight | None = None
    narrowest_m: Annotated[float, Field(ge=0.001, le=2)] = 0.01
    furniture_per_m2: Density | None = None
    people_per_m2: Density | None = None
    trials: Annotated[int, Field(ge=0, le=100_000)] | None = None
    clients_per_trial: Annotated[int, Field(ge=1, le=1000)] = 10


class IndoorSettings(GridSettings, FrequencySettings, SearchSettings):
    flag_names: ClassVar = {"range": "range_m"}
    alternatives: ClassVar[Alternatives] = (("aps", "gap", "at"),)

    size: Annotated[tuple[float, ...], BeforeValidator(_sides)] | None = None
    aps: Annotated[int, Field(ge=1, le=300)] | None = None
    gap: Annotated[float, Field(ge=0, lt=1), AS_SHARE] | None = None
    at: Path | None = None
    range_m: Positive | None = None
    method: Method = "auto"
    indoor: Indoor = Indoor()
