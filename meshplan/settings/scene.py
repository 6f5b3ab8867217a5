"""Settings that shape a scene."""

from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from meshplan.settings.table import Alternatives, Height, NotNegative, Table


def _four_numbers(value: Any) -> Any:
    parts = value.replace(",", " ").split() if isinstance(value, str) else value
    try:
        west, south, east, north = map(float, parts)
    except (TypeError, ValueError):
        raise ValueError("it should be four numbers: west,south,east,north") from None
    return west, south, east, north


class Buildings(Table):
    default_height_m: Height | None = None
    level_height_m: Annotated[float, Field(ge=1, le=10)] = 3.0
    margin_m: Annotated[float, Field(ge=0, le=10_000)] | None = None
    layer: str | None = None
    height_column: str | None = None
    levels_column: str | None = None
    crs: str | None = None


class Download(Table):
    server: str | None = None
    timeout_s: Annotated[int, Field(ge=1)] = 180
    retries: Annotated[int, Field(ge=0, le=10)] = 2
    retry_pause_s: NotNegative = 30.0
    cache: bool = True


class SceneSettings(Table):
    alternatives: ClassVar[Alternatives] = (("bbox", "area"),)

    bbox: Annotated[tuple[float, float, float, float], BeforeValidator(_four_numbers)] | None = None
    area: Path | None = None
    terrain: Path | None = None
    buildings: Buildings = Buildings()
    download: Download = Download()
