"""Heights from a roof's and the ground's elevation above the sea, as 3DBAG gives them."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.columns import plain
from meshplan.readers.quantities import number

# The best first. 3DBAG extrudes its own blocks to the 70th percentile of the roof.
_BAG_ROOFS = tuple(
    prefix + level for level in ("70p", "50p", "max", "min") for prefix in ("b3h", "b3hdak", "hdak")
)
_ROOFS = (
    *_BAG_ROOFS, "b3hdak7", "b3hdak5", "roof075", "roofelevation", "roofelev", "topelevation",
    "topelev", "roofz", "zroof",
)  # fmt: skip
_GROUNDS = (
    "b3hmaaiveld", "b3hmaaiv", "hmaaiveld", "ground050", "groundelevation", "groundelev",
    "baseelevation", "baseelev", "groundz", "zground",
)  # fmt: skip


def _first(names: Iterable[str], spellings: tuple[str, ...]) -> str | None:
    by_spelling = {plain(name): name for name in names}
    return next((by_spelling[it] for it in spellings if it in by_spelling), None)


def has_roof_levels(table: pd.DataFrame) -> bool:
    return bool(_first(table.columns, _ROOFS) and _first(table.columns, _GROUNDS))


def height_between_levels(attributes: Mapping[str, Any]) -> float | None:
    roof, ground = _first(attributes, _ROOFS), _first(attributes, _GROUNDS)
    if roof is None or ground is None:
        return None
    return round(number(attributes[roof]) - number(attributes[ground]), 3)


def heights_between_levels(
    table: pd.DataFrame, chosen: str | None, where: str, notes: Notes
) -> pd.Series | None:
    """Named for the roof's column. None unless the table, or the `chosen` column, has levels."""
    roof = _first([chosen] if chosen else table.columns, _ROOFS)
    ground = _first(table.columns, _GROUNDS)
    if roof is None:
        return None
    if ground is None:
        if chosen is None and plain(roof) in _BAG_ROOFS:
            raise InputError(
                f"{where}: {roof!r} counts from the sea, and no column gives the ground's level. "
                f'Add b3_h_maaiveld or, if that is near 0, set buildings.height_column = "{roof}".'
            )
        return None
    if plain(roof) not in _BAG_ROOFS or chosen:
        notes.warn(f"Heights are {roof!r} less {ground!r}, both taken to count from the sea.")
    return (table[roof].map(number) - table[ground].map(number)).round(3).rename(roof)
