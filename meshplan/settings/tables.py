"""Settings for reading a user's tables of sites and nodes."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from meshplan.settings.table import Height, Table


class Tables(Table):
    height_m: Height | None = None
    height_column: str | None = None
    height_unit: Literal["m", "ft", "cm", "mm"] | None = None
    crs: Annotated[str, BeforeValidator(str)] | None = None
    x_column: str | None = None
    y_column: str | None = None
    id_column: str | None = None


NO_SETTINGS = Tables()


class TableSettings(Table):
    tables: Tables = NO_SETTINGS
