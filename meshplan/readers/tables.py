"""Tables as people save them: CSV from any spreadsheet, vector files and DataFrames."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from meshplan.errors import InputError
from meshplan.notes import Notes
from meshplan.readers import quantities
from meshplan.readers.columns import find_column, plain
from meshplan.readers.files import existing_file, read_text
from meshplan.readers.vector import Table, in_degrees, is_json, name_of, read_vector

Spellings = Mapping[str, Sequence[str]]
_TEXT_ENDINGS = {".csv", ".tsv", ".txt", ""}


@dataclass(frozen=True)
class Rows:
    """Attributes:
    where: the table's name, for messages.
    text: the columns that were found, trimmed, indexed like `line 7` or `feature 3`.
    points: each row's point, if the format has geometry; missing for any other shape.
    decimal_comma: the table writes one and a half as `1,5`.
    """

    where: str
    text: pd.DataFrame
    points: gpd.GeoSeries | None
    decimal_comma: bool

    def checked(
        self, key: str, values: pd.Series, low: float, high: float, wanted: str
    ) -> pd.Series:
        """Refuse the first value that is out of range or not a number, by its row."""
        bad = ~values.between(low, high)
        if bad.any():
            row = bad.idxmax()
            typed = self.text[key][row] if key in self.text else str(values[row])
            raise InputError(f"{self.where}, {row}: {key} is {typed!r}, but must be {wanted}.")
        return values.astype(float)

    def amounts(self, key: str, blank: float | None = None) -> pd.Series:
        """Numbers, zero or more. An empty cell is `blank`, or with None is refused."""
        typed = self.text.get(key, pd.Series("", self.text.index))
        filled = typed if blank is None else typed[typed != ""]
        values = filled.map(lambda cell: quantities.number(cell.strip("€$£ "), self.decimal_comma))
        values = self.checked(key, values.astype(float), 0, 1e15, "a number, zero or more")
        return values.reindex(typed.index, fill_value=blank)


def read_rows(table: Table, role: str, spellings: Spellings, on_earth: bool, notes: Notes) -> Rows:
    """Find each column of `spellings` by its key's spellings, of which the first is the usual one.

    Geometry comes in longitude and latitude if the scene is `on_earth`, else as it is.
    """
    where = name_of(table, role)
    rows, points = _load(table, where, spellings, on_earth, notes)
    found = {key: find_column(rows.columns, names, where) for key, names in spellings.items()}
    text = pd.DataFrame(
        {key: rows[column].map(_as_text) for key, column in found.items() if column is not None},
        index=rows.index,
    )
    # A comma with other than three digits after it cannot be grouping thousands.
    commas = text.map(lambda cell: re.fullmatch(r"-?\d+,(\d\d?|\d{4,})", cell) is not None)
    return Rows(where, text, points, bool(commas.any(axis=None)))


def _as_text(value: object) -> str:
    return "" if value is None or value is pd.NA or value != value else str(value).strip()


def _load(
    table: Table, where: str, spellings: Spellings, on_earth: bool, notes: Notes
) -> tuple[pd.DataFrame, gpd.GeoSeries | None]:
    """Rows indexed by their place in the file, and their points if the format has geometry."""
    if not isinstance(table, pd.DataFrame):
        path = existing_file(table)
        if path.suffix.lower() in _TEXT_ENDINGS and not is_json(path):
            return _read_csv(path, spellings, notes), None
    elif not isinstance(table, gpd.GeoDataFrame):
        return _numbered(table, "row"), None
    shapes = _numbered(read_vector(table, notes), "feature")
    if on_earth:
        shapes = in_degrees(shapes, where)
    single = (shapes.geometry.count_geometries() == 1) & shapes.geom_type.str.endswith("Point")
    return shapes, shapes.geometry.where(single).representative_point()


def _numbered(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    return table.set_axis([f"{unit} {n}" for n in range(1, len(table) + 1)]).rename(columns=str)


def _read_csv(path: Path, spellings: Spellings, notes: Notes) -> pd.DataFrame:
    """The header is the first line that names two known columns, with whichever separator."""
    lines = io.StringIO(read_text(path, notes)).readlines()
    known = {plain(name) for names in spellings.values() for name in names}
    try:
        for skipped, line in enumerate(lines[:50]):
            for separator in ",;\t|":
                header = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                if len(known.intersection(map(plain, header))) >= 2:
                    return _rows(path, lines, skipped, separator, header)
    except csv.Error as error:
        raise InputError(f"{path}: is not a valid CSV file ({error}). Check its quotes.") from None
    raise InputError(f"{path}: has no header line that names its columns. Add one.")


def _rows(
    path: Path, lines: list[str], skipped: int, separator: str, header: list[str]
) -> pd.DataFrame:
    reader = csv.reader(lines[skipped + 1 :], delimiter=separator, skipinitialspace=True)
    rows = {}
    for cells in reader:
        place = f"line {skipped + 1 + reader.line_num}"
        filled = np.flatnonzero([bool(cell.strip()) for cell in cells])
        if not len(filled) or cells == header or (len(filled) == 1 and re.match("#", cells[0])):
            continue
        if filled[-1] >= len(header):
            raise InputError(
                f"{path}, {place}: has more values than the header has columns. Put values that "
                f"contain {separator!r} in quotes."
            )
        rows[place] = (cells + [""] * len(header))[: len(header)]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)
