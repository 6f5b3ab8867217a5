"""Settings for heights that are in doubt."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from meshplan.settings.shared import SeedSettings
from meshplan.settings.table import AS_SHARE


class UncertaintySettings(SeedSettings):
    draws: Annotated[int, Field(ge=0, le=2000)] | None = None
    confidence: Annotated[float, Field(ge=0.5, le=0.99), AS_SHARE] | None = None
    survey: Path | None = None
