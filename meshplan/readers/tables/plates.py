"""The reflectors in a table of sites, such as a plan.geojson."""

import dataclasses
import math

import pandas as pd

from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.readers import quantities
from meshplan.readers.tables.heights import heights_of
from meshplan.readers.tables.positions import locate, parse_rows
from meshplan.readers.tables.rows import Rows, read_export
from meshplan.readers.tables.sites import SITE_SPELLINGS, points_of, roofs_of
from meshplan.readers.tables.surroundings import Surroundings
from meshplan.readers.vector import Table
from meshplan.settings.tables import Tables

_RANGES = {"azimuth_deg": (0, 360), "tilt_deg": (-90, 90), "size_m": (0.1, 10)}
_SPELLINGS = {name: (name, name.rpartition("_")[0]) for name in _RANGES} | {"gnb": ("gnb",)}


def read_plates(
    table: Table,
    gnb_ids: pd.Series,
    on_earth: bool,
    notes: Notes,
    lenient: bool,
    tables: Tables,
    scene: Surroundings,
) -> pd.DataFrame | None:
    """Rows of kind `reflector`: `id`, `x`, `y`, `height_m`, both angles, `size_m`, `cost`, `site`.

    Also those of `roofs_of`. `site` is the row of the plate's gNB among `gnb_ids`. A plate whose
    gNB was left out goes with it, and so, if `lenient`, does one whose gNB is not in the table.
    """
    rows = read_export(table, "gnb", {**SITE_SPELLINGS, **_SPELLINGS}, Notes())
    if "kind" not in rows.text or not (plate := rows.text["kind"].str.lower() == "reflector").any():
        return None
    if missing := [name for name in _SPELLINGS if name not in rows.text]:
        raise InputError(f"{rows.where}: has reflectors, but no column {missing[0]}.")
    ids, feeds = rows.text.get("id", pd.Series("", rows.text.index)), rows.text["gnb"]
    unfed = plate & ~feeds.isin(gnb_ids) & (lenient | feeds.isin(ids[~plate & (ids != "")]))
    if unfed.any():
        notes.warn(
            f"Reflectors with no gNB to feed them were left out: {some(unfed.index[unfed])}."
        )
    # With the gNBs, which show where the table's coordinates are even if no plate is near.
    rows = dataclasses.replace(rows, text=rows.text.assign(id=ids))
    near = locate(rows, "site", on_earth, tables, scene, Notes())
    wanted = plate & ~unfed
    if (gone := wanted & ~wanted.index.isin(near.text.index)).any():
        notes.warn(f"Reflectors that are not in the scene were left out: {some(gone.index[gone])}.")
        notes.count("rows_outside", gone.sum())
    rows = near.only(wanted[near.text.index])

    def parse(rows: Rows, notes: Notes) -> pd.DataFrame:
        height_m = heights_of(rows, tables, on_earth, notes)["height_m"]
        cost = rows.amounts("cost", math.nan)
        plates = points_of(rows).assign(height_m=height_m, id=rows.text["id"], cost=cost)
        for name, (low, high) in _RANGES.items():
            values = rows.text[name].str.replace(",", ".").map(quantities.number)
            plates[name] = rows.checked(name, values, low, high, f"from {low} to {high}")
        sites = pd.Series(pd.Index(gnb_ids).get_indexer(rows.text["gnb"]), plates.index)
        rows.checked("gnb", sites, 0, len(gnb_ids), "the id of a gNB in the same table")
        return plates.assign(site=sites).join(roofs_of(rows))

    return parse_rows(rows, parse, notes).reset_index(drop=True) if len(rows.text) else None
