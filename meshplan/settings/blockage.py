"""Settings for line-of-sight statistics and plans with several links."""

from typing import Annotated

from pydantic import Field

from meshplan.settings.table import Table


class BlockageSettings(Table):
    min_links: Annotated[int, Field(ge=1)] | None = None
