"""Tables as people save them: CSV from any spreadsheet, workbooks, vector files and DataFrames."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely

from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.readers import quantities
from meshplan.readers.columns import find_column, plain
from meshplan.readers.files import existing_file
from meshplan.readers.kml import is_kml
from meshplan.readers.packed import is_zip, unpacked
from meshplan.readers.sheets import as_text, read_csv, read_workbook
from meshplan.readers.vector import VECTOR_ENDINGS, Table, in_degrees, is_json, name_of, read_vector

Spellings = Mapping[str, Sequence[str]]
_TEXT_ENDINGS = {".csv", ".tsv", ".txt", ""}
_ENDINGS = {*VECTOR_ENDINGS, ".csv", ".tsv", ".txt", ".xlsx"}
_CURRENCY = r"[€$£¥]|\b(?:eur|usd|gbp|chf|sek|nok|dkk|pln|czk|aud|cad|nzd|jpy|cny|inr|brl|zar)\b"
# What a header may add without changing the meaning of its numbers.
_ASIDES = re.compile(
    rf"{_CURRENCY}|\b(?:decimal|deg|degrees|dd|wgs ?84|"
    r"agl|above(?: the)? ground(?: level)?|in(?= \w))\b"
)
_METRES = re.compile(r"\b(?:meters?|metres?)\b")
# Words in a header which suggest that it means one of the optional columns.
_HINTS = {
    "cost": ("cost", "price", "capex"),
    "demand": ("demand", "traffic"),
    "capacity": ("capacity", "throughput", "bandwidth", "speed", "bitrate", "datarate"),
}
_GUARD = re.compile(r"^'(?=\s*[=+\-@])")  # sites.csv and links.csv put this before a formula.
_EITHER_WAY = r"[1-9]\d{0,2}[.,]\d{3}"  # `1,200` and `1.200`.


@dataclass(frozen=True)
class Rows:
    """Attributes:
    where: the table's name, for messages.
    text: the columns that were found, trimmed, indexed like `line 7` or `feature 3`.
    points: each row's point, if the format has geometry; missing for any other shape.
    decimal_comma: the table writes one and a half as `1,5`.
    unsure: nothing in the table says whether it does.
    """

    where: str
    text: pd.DataFrame
    points: gpd.GeoSeries | None
    decimal_comma: bool
    unsure: bool = False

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
        filled = filled.map(lambda cell: re.sub(_CURRENCY, "", cell.lower()).strip())
        for row, cell in filled.items() if self.unsure else ():
            if re.fullmatch(_EITHER_WAY, cell):
                raise InputError(
                    f"{self.where}, {row}: is {key} {cell!r} {cell[:-4]}{cell[-3:]} or about "
                    f"{cell[:-4]}? Write it without a thousands mark, or with one more decimal."
                )
        values = filled.map(lambda cell: quantities.number(cell, self.decimal_comma))
        values = self.checked(key, values.astype(float), 0, 1e15, "a number, zero or more")
        return values.reindex(typed.index, fill_value=blank)


def read_rows(table: Table, role: str, spellings: Spellings, on_earth: bool, notes: Notes) -> Rows:
    """Find each column of `spellings` by its key's spellings, of which the first is the usual one.

    Geometry comes in longitude and latitude if the scene is `on_earth`, else as it is.
    """
    where = name_of(table, role)
    rows, points, separator = _load(table, role, spellings, on_earth, notes)
    known = _known(spellings)
    names = [_header_name(name, known) for name in rows.columns]
    found = {key: find_column(names, others, where) for key, others in spellings.items()}
    text = pd.DataFrame(
        {
            key: rows.iloc[:, names.index(column)].astype(object).map(as_text)
            for key, column in found.items()
            if column is not None
        },
        index=rows.index,
    )
    if separator:
        text = text.map(lambda cell: _GUARD.sub("", cell))
    _warn_of_near_misses(names, found, where, notes)
    # A mark with other than three digits after it cannot be grouping thousands.
    numbers = text.drop(columns=["id", "name", "from", "to"], errors="ignore")
    comma, point = (
        any(
            re.search(rf"\d\{mark}(\d\d?|\d{{4,}})(?![\d.,])", cell)
            for cell in numbers.to_numpy().flat
        )
        for mark in ",."
    )
    # Between commas, and in a format that stores numbers, a point is a decimal point.
    unsure = comma == point and (comma or separator == ";")
    return Rows(where, text, points, comma and not point, unsure)


def _known(spellings: Spellings) -> set[str]:
    return {plain(name) for names in spellings.values() for name in names}


def _header_name(name: str, known: set[str]) -> str:
    """`Latitude (WGS 84)` is `latitude`, but `Height (m ASL)` is not `height`."""
    words = quantities.tidy(name).lower().replace("_", " ")
    short = " ".join(_METRES.sub("m", _ASIDES.sub("", words)).split())
    return short if plain(name) not in known and plain(short) in known else name


def _warn_of_near_misses(
    names: list[str], found: dict[str, str | None], where: str, notes: Notes
) -> None:
    """An optional column that is passed over would change the plan unseen."""
    used = {key.split("_")[0] for key, column in found.items() if column}
    for key in found:
        stem = key.split("_")[0]
        unread = (name for name in names if name not in found.values())
        missed = [name for name in unread if any(w in plain(name) for w in _HINTS.get(stem, ()))]
        if missed and stem not in used:
            used.add(stem)
            notes.warn(
                f"{Path(where).name}: {some(missed)} was not read. To use it, call it {key}."
            )


def _load(
    table: Table, role: str, spellings: Spellings, on_earth: bool, notes: Notes
) -> tuple[pd.DataFrame, gpd.GeoSeries | None, str]:
    """Rows indexed by their place in the file, their points if any, and a CSV's separator."""
    where = name_of(table, role)
    if isinstance(table, pd.DataFrame | gpd.GeoSeries):
        if not isinstance(table, gpd.GeoDataFrame | gpd.GeoSeries):
            return _numbered(table, "row"), None, ""
        shapes = read_vector(table, notes)
    else:
        with unpacked(existing_file(table), _ENDINGS, role) as path:
            if sheet := _read_sheet(path, role, spellings, notes):
                return sheet[0], _wkt_points(sheet[0], where, on_earth), sheet[1]
            shapes = read_vector(path, notes, about=role)
    shapes = _numbered(shapes, "feature")
    return shapes, _points(in_degrees(shapes, where) if on_earth else shapes), ""


def _read_sheet(
    path: Path, role: str, spellings: Spellings, notes: Notes
) -> tuple[pd.DataFrame, str] | None:
    known, ending = _known(spellings) | {"wkt", "geometry"}, path.suffix.lower()
    expected = "from, to" if "from" in spellings else "id, lon, lat, height_m"

    def score(cells: Sequence[str]) -> int:
        return len(known.intersection(plain(_header_name(cell, known)) for cell in cells))

    if ending in (".xlsx", ".xlsm") or (ending in (".xls", *_TEXT_ENDINGS) and is_zip(path)):
        return read_workbook(path, score, expected, role), ""
    if ending in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: this kind of workbook is not read. Save it as .xlsx or CSV.")
    if ending in _TEXT_ENDINGS and not is_json(path) and not is_kml(path):
        return read_csv(path, score, expected, notes)
    return None


def _wkt_points(rows: pd.DataFrame, where: str, on_earth: bool) -> gpd.GeoSeries | None:
    """QGIS and GeoPandas write a CSV's geometry as text. Columns of coordinates come first."""
    names = [plain(name) for name in rows.columns]
    column = next((names.index(name) for name in ("wkt", "geometry") if name in names), None)
    if column is None or any(name.startswith("lat") or name == "y" for name in names):
        return None
    shapes = shapely.from_wkt(rows.iloc[:, column].to_numpy(object), on_invalid="ignore")
    table = gpd.GeoDataFrame(geometry=shapes, index=rows.index, crs=4326 if on_earth else None)
    return _points(in_degrees(table, where) if on_earth else table)


def _points(shapes: gpd.GeoDataFrame) -> gpd.GeoSeries:
    single = (shapes.geometry.count_geometries() == 1) & shapes.geom_type.isin(
        ["Point", "MultiPoint"]
    )
    return shapes.geometry.where(single).representative_point()


def _numbered(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    return table.set_axis([f"{unit} {n}" for n in range(1, len(table) + 1)]).rename(columns=str)
