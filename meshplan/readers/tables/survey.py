"""survey.csv, as it comes back from the field and from a spreadsheet."""

import math
import re

import pandas as pd

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers import quantities
from meshplan.readers.columns import plain
from meshplan.readers.tables.rows import read_rows
from meshplan.readers.vector import Table

COLUMNS = ["building", "lon", "lat", "guessed_height_m", "stake", "height_m", "usable"]
OTHER_COLUMNS, NAMES_BUILDINGS = "other columns", "names buildings"
_SPELLINGS = {
    "building": ("building", "building_id", "id"),
    "lon": ("lon", "longitude", "lng"),
    "lat": ("lat", "latitude"),
    "guessed_height_m": ("guessed_height_m",),
    "height_m": ("height_m", "height", "measured_height_m", "measured_height"),
    "height_ft": ("height_ft", "height_feet", "measured_height_ft"),
    "usable": ("usable", "useable"),
}
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1", "1.0", "ok", "ja", "oui", "wahr", "vrai"), "yes"),
    **dict.fromkeys(("no", "n", "false", "0", "0.0", "nein", "non", "falsch", "faux"), "no"),
    "": "",
}
_FINE_DEGREES = r"[.,]\d{5}|['′]"  # Coarser ones may lie in a neighbour.


def read_survey(table: Table, notes: Notes) -> pd.DataFrame:
    """The rows in which a height or an answer is filled in, with `COLUMNS` and `row`.

    `lon` and `lat` are NaN where they are missing. `fine` says that they can tell one roof.
    The attribute `OTHER_COLUMNS` says that the table holds more than was read, and
    `NAMES_BUILDINGS` that it has a column `building`.
    """
    rows = read_rows(table, "survey", _SPELLINGS, True, notes)
    if not rows.text.columns.isin(["height_m", "height_ft", "usable"]).any():
        raise InputError(f"{rows.where}: has no column height_m or usable. Start from survey.csv.")
    text = rows.text.reindex(columns=list(_SPELLINGS), fill_value="").astype(str)
    in_feet = text["height_ft"].str.replace(r"(?<=\d)$", " ft", regex=True)
    text["height_m"] = text["height_m"].where(text["height_m"] != "", in_feet)
    text = text[(text["height_m"] != "") | (text["usable"] != "")]

    found = pd.DataFrame({"building": text["building"], "row": text.index, "stake": 0.0})
    for key, hemispheres in (("lon", "ew"), ("lat", "ns")):
        found[key] = [quantities.degrees(cell, hemispheres) for cell in text[key]]
    found["fine"] = [
        any(re.search(_FINE_DEGREES, it) for it in at) for at in text[["lon", "lat"]].values
    ]
    if rows.points is not None:
        points = rows.points.loc[text.index]
        found = found.assign(lon=points.x, lat=points.y, fine=points.notna())
    for key in ("guessed_height_m", "height_m"):
        found[key] = [math.nan if ";" in cell else quantities.length_m(cell) for cell in text[key]]
    found["usable"] = text["usable"].str.lower().map(_ANSWERS)
    for key, bad, wanted in (
        (
            "height_m",
            (text["height_m"] != "") & ~found["height_m"].between(0.5, 1000),
            "from 0.5 to 1,000 m above the ground, as 21.5 or 70 ft",
        ),
        ("usable", found["usable"].isna(), "yes, no or blank"),
    ):
        for row in text.index[bad]:
            raise InputError(
                f"{rows.where}, {row}: {key} is {text[key][row]!r}, but must be {wanted}."
            )
    read = {"stake", *(names[0] for names in rows.headers.values())}
    found.attrs[OTHER_COLUMNS] = any(rows.column(it).ne("").any() for it in set(rows.names) - read)
    found.attrs[NAMES_BUILDINGS] = "building" in map(plain, rows.names)
    return found.astype({"lon": float, "lat": float, "height_m": float}).reset_index(drop=True)


def as_spreadsheets_write(ids: pd.Series) -> pd.Series:
    """Ids in a form that is the same for `007`, `7` and `7.0`."""
    return ids.astype(str).str.replace(r"^0*(\d+)([.,]0+)?$", r"\1", regex=True)


def is_row_number(ids: pd.Series) -> pd.Series:
    """Such an id names another building once a map is sorted, cropped or swapped for another."""
    return as_spreadsheets_write(ids).str.fullmatch(r"\d{1,6}")
