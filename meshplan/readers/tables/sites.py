"""Tables of sites."""

import dataclasses
import math
from functools import partial

import pandas as pd

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers import quantities
from meshplan.readers.tables.rows import Rows, read_rows
from meshplan.readers.vector import Table

SITE_SPELLINGS = {
    "id": ("id", "site_id", "site_no", "site_code"),
    "name": ("name", "site_name"),
    "site": ("site",),
    "lon": ("lon", "longitude", "lng", "long", "lon_deg", "longitude_deg", "site_longitude"),
    "lat": ("lat", "latitude", "lat_deg", "latitude_deg", "site_latitude"),
    "x": ("x", "x_m"),
    "y": ("y", "y_m"),
    "height_m": ("height_m", "height", "height_agl", "height_agl_m", "antenna_height",
                 "antenna_height_m", "agl", "agl_m", "mast_height", "mast_height_m", "pole_height",
                 "pole_height_m"),
    "height_ft": ("height_ft", "height_feet", "antenna_height_ft", "agl_ft", "pole_height_ft"),
    "cost": ("cost", "price", "cost_eur", "cost_usd", "cost_gbp"),
    "kind": ("kind",),
}  # fmt: skip
_NOT_GNBS = {"reflector", "pop", "relay", "demand", "ap", "link"}
_HIGHEST_SITE_M = 1000


def read_sites(table: Table, role: str, on_earth: bool, notes: Notes) -> pd.DataFrame:
    """Columns `id`, `x`, `y`, `height_m` and `cost` (NaN with no such column)."""
    rows = read_rows(table, role, SITE_SPELLINGS, on_earth, notes)
    if "kind" in rows.text:
        gnbs = rows.text[~rows.text["kind"].str.lower().isin(_NOT_GNBS)]
        rows = dataclasses.replace(rows, text=gnbs)
    if not len(rows.text):
        raise InputError(f"{rows.where}: holds no sites.")
    priced = "cost" in rows.text and (rows.text["cost"] != "").any()
    sites = places_of(rows, on_earth).assign(
        id=ids_of(rows, role), cost=rows.amounts("cost") if priced else math.nan
    )
    return sites.reset_index(drop=True)


def places_of(rows: Rows, on_earth: bool) -> pd.DataFrame:
    """`x`, `y` and `height_m`: longitude and latitude, or a mesh's metres if not `on_earth`."""
    text = rows.text
    if "height_m" not in text and "height_ft" in text:
        text = text.assign(height_m=text["height_ft"].str.replace(r"(?<=\d)$", " ft", regex=True))
    axes = ("lon", "lat") if on_earth and ("lon" in text or "x" not in text) else ("x", "y")
    for key in ("height_m", *(axes if rows.points is None else ())):
        if key not in text:
            needed = f"id, {', '.join(axes)}, height_m"
            raise InputError(f"{rows.where}: has no column {key}. A site needs {needed}.")

    if rows.points is not None and (shapeless := rows.points.loc[text.index].isna()).any():
        raise InputError(f"{rows.where}, {shapeless.idxmax()}: is not a point. Give each site one.")

    places = pd.DataFrame(index=text.index)
    for out, key, limit in zip("xy", axes, (180, 90), strict=True):
        if rows.points is None and on_earth:
            values = text[key].map(
                partial(quantities.degrees, hemispheres="ew" if out == "x" else "ns")
            )
        elif rows.points is None:
            values = text[key].str.replace(",", ".").map(quantities.number)
        else:
            values = getattr(rows.points.loc[text.index], out)
        if on_earth:
            wanted = f"decimal degrees within ±{limit}"
            if values.notna().all():
                wanted += " (are longitude and latitude swapped?)"
            places[out] = rows.checked(key, values, -limit, limit, wanted)
        else:
            places[out] = rows.checked(key, values, -1e9, 1e9, "a number of metres")
    heights = text["height_m"].map(lambda v: math.nan if ";" in v else quantities.length_m(v))
    wanted = f"metres above the ground, up to {_HIGHEST_SITE_M}"
    return places.assign(height_m=rows.checked("height_m", heights, 0.01, _HIGHEST_SITE_M, wanted))


def ids_of(rows: Rows, role: str) -> pd.Series:
    """Unique text; a row with none is numbered."""
    text, where = rows.text, rows.where
    numbered = pd.Series([f"{role}-{n}" for n in range(1, len(text) + 1)], index=text.index)
    ids = numbered
    for key in ("name", "site", "id"):
        if key in text:
            ids = text[key].where(text[key] != "", ids)
    if (again := ids.duplicated()).any():
        name = ids[again].iloc[0]
        raise InputError(
            f"{where}, {again.idxmax()}: the id {name!r} is already used in "
            f"{(ids == name).idxmax()}. Give each site its own."
        )
    return ids
