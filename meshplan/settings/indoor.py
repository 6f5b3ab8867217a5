"""Settings for indoor access points."""

import contextlib
import math
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from meshplan.settings.shared import FrequencySettings, GridSettings, SearchSettings
from meshplan.settings.table import AS_SHARE, Alternatives, Positive, Table

Method = Literal["auto", "thinnest", "ses", "mses", "cls", "mcc", "mcp"]
Density = Annotated[float, Field(ge=0, le=5)]
Unit = Literal["m", "cm", "mm", "ft", "in"]
_SIDES_M, _TALLEST_M = (0.1, 1000), 100
_ROLES = ("wall", "door", "window", "room", "obstacle", "client", "ignore")
RoomHeight = Annotated[float, Field(gt=0, le=_TALLEST_M)]


def _sides(value: Any) -> Any:
    parts = re.split(r"[x×*]", value.lower()) if isinstance(value, str) else value
    try:
        sides = tuple(float(str(part).replace(",", ".").rstrip("m ")) for part in parts)
    except (TypeError, ValueError):
        sides = ()
    if len(sides) not in (2, 3):
        raise ValueError("it should be length x width x height in metres, such as 12x8x3")
    if not all(_SIDES_M[0] <= side <= _SIDES_M[1] for side in sides):
        raise ValueError("each side should be {:g} to {:,g} metres, as in 12x8x3".format(*_SIDES_M))
    if sides[2:] > (_TALLEST_M,):
        raise ValueError(f"its height should be at most {_TALLEST_M:g} metres, as in 12x8x3")
    return sides


def _unit(value: Any) -> Any:
    if value is None or (isinstance(value, str) and value.lower() in get_args(Unit)):
        return value and value.lower()
    with contextlib.suppress(TypeError, ValueError):
        if 0 < float(value) < math.inf and not isinstance(value, bool):
            return float(value)
    raise ValueError("it should be 'm', 'cm', 'mm', 'ft' or 'in', or the metres in one unit")


def _role(value: str) -> str:
    if not re.fullmatch(rf"({'|'.join(_ROLES)})( +h\d+([.,]\d+)?(cm|m)?)?( +r\d+)?", value.lower()):
        raise ValueError(
            f"it should be one of {', '.join(_ROLES)}; a height may follow, as in 'obstacle h1.8'"
        )
    return value.lower()


class Indoor(Table):
    units: Annotated[Unit | float | None, BeforeValidator(_unit)] = None
    layers: dict[str, Annotated[str, AfterValidator(_role)]] | None = None
    drawing: Annotated[int, Field(ge=1)] | None = None
    doorway_m: Annotated[float, Field(ge=0, le=6)] | None = None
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
