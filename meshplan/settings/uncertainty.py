"""Settings for heights that are in doubt."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from meshplan.settings.shared import SeedSettings


class UncertaintySettings(SeedSettings):
    draws: Annotated[int, Field(ge=0, le=2000)] | None = None
    survey: Path | None = None
