"""The reflectors in a table of sites, such as a plan.geojson."""

import dataclasses

import pandas as pd

from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.readers import quantities
from meshplan.readers.tables.rows import read_rows
from meshplan.readers.tables.sites import SITE_SPELLINGS, places_of
from meshplan.readers.vector import Table

_RANGES = {"azimuth_deg": (0, 360), "tilt_deg": (-90, 90), "size_m": (0.1, 10)}
_SPELLINGS = {name: (name, name.rpartition("_")[0]) for name in _RANGES} | {"gnb": ("gnb",)}


def read_plates(
    table: Table, gnb_ids: pd.Series, on_earth: bool, notes: Notes, lenient: bool
) -> pd.DataFrame | None:
    """Rows of kind `reflector`: `id`, `x`, `y`, `height_m`, both angles, `size_m`, `cost`, `site`.

    `site` is the row of the plate's gNB among `gnb_ids`. If `lenient`, a plate whose gNB is not
    there is left out.
    """
    rows = read_rows(table, "gnb", {**SITE_SPELLINGS, **_SPELLINGS}, on_earth, Notes())
    if "kind" not in rows.text or not (plate := rows.text["kind"].str.lower() == "reflector").any():
        return None
    rows = dataclasses.replace(rows, text=rows.text[plate])
    if missing := [name for name in _SPELLINGS if name not in rows.text]:
        raise InputError(f"{rows.where}: has reflectors, but no column {missing[0]}.")
    plates = places_of(rows, on_earth).assign(id=rows.text.get("id", ""), cost=float("nan"))
    for name, (low, high) in _RANGES.items():
        values = rows.text[name].str.replace(",", ".").map(quantities.number)
        plates[name] = rows.checked(name, values, low, high, f"from {low} to {high}")
    if "cost" in rows.text:
        priced = dataclasses.replace(rows, text=rows.text[rows.text["cost"] != ""])
        plates["cost"] = priced.amounts("cost").astype(float)
    sites = pd.Series(pd.Index(gnb_ids).get_indexer(rows.text["gnb"]), plates.index)
    if not lenient:
        rows.checked("gnb", sites, 0, len(gnb_ids), "the id of a gNB in the same table")
    elif (sites < 0).any():
        notes.warn(
            f"Reflectors with no gNB to feed them were left out: {some(sites.index[sites < 0])}."
        )
    return (
        plates.assign(site=sites)[sites >= 0].reset_index(drop=True) if (sites >= 0).any() else None
    )
