"""A table's cells and shapes, from CSV, workbooks, vector files and DataFrames."""

from dataclasses import dataclass, field
from pathlib import Path

import geopandas as gpd
import pandas as pd

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.files import existing_file
from meshplan.readers.kml import is_kml
from meshplan.readers.packed import is_zip, unpacked
from meshplan.readers.sheets import Score, read_csv, read_workbook
from meshplan.readers.tables.json_rows import read_json_rows
from meshplan.readers.vector import VECTOR_ENDINGS, Table, is_json, read_vector

_TEXT_ENDINGS = {".csv", ".tsv", ".txt", ""}
_ENDINGS = {*VECTOR_ENDINGS, ".csv", ".tsv", ".txt", ".xlsx"}


@dataclass(frozen=True)
class Sheet:
    """Attributes:
    cells: every column under its own header, indexed like `line 7` or `feature 3`.
    shapes: in the file's own CRS, if the format has geometry.
    separator: a CSV's.
    faults: by row, why it does not fit the header.
    """

    cells: pd.DataFrame
    shapes: gpd.GeoSeries | None = None
    separator: str = ""
    faults: dict[str, str] = field(default_factory=dict)


def load_sheet(table: Table, role: str, score: Score, expected: str, notes: Notes) -> Sheet:
    """`score` finds the header, and `expected` is an example of one."""
    if isinstance(table, gpd.GeoDataFrame | gpd.GeoSeries):
        return _numbered(read_vector(table, notes))
    if isinstance(table, pd.DataFrame):
        return _numbered(table)
    with unpacked(existing_file(table), _ENDINGS, role) as path:
        return _load_file(path, role, score, expected, notes)


def _load_file(path: Path, role: str, score: Score, expected: str, notes: Notes) -> Sheet:
    ending = path.suffix.lower()
    if ending in (".xlsx", ".xlsm") or (ending in (".xls", *_TEXT_ENDINGS) and is_zip(path)):
        return Sheet(read_workbook(path, score, expected, role))
    if ending in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: this kind of workbook is not read. Save it as .xlsx or CSV.")
    if is_json(path):
        return _numbered(read_json_rows(path, notes))
    if ending in _TEXT_ENDINGS and not is_kml(path):
        faults: dict[str, str] = {}
        cells, separator = read_csv(path, score, expected, notes, faults)
        return Sheet(cells, None, separator, faults)
    return _numbered(read_vector(path, notes, about=role))


def _numbered(table: pd.DataFrame) -> Sheet:
    unit = "feature" if isinstance(table, gpd.GeoDataFrame) else "row"
    table = table.set_axis([f"{unit} {n}" for n in range(1, len(table) + 1)])
    if not isinstance(table, gpd.GeoDataFrame):
        return Sheet(table.rename(columns=str))
    cells = pd.DataFrame(table.drop(columns=table.geometry.name))
    return Sheet(cells.rename(columns=str), table.geometry)
