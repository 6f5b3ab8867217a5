"""A table as text under the names that meshplan knows, however its headers spell them."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import geopandas as gpd
import pandas as pd
import shapely

from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.readers import quantities
from meshplan.readers.columns import find_column, plain
from meshplan.readers.sheets import SURE_SCORE, Score, as_text
from meshplan.readers.tables import headers
from meshplan.readers.tables.formats import Sheet, load_sheet
from meshplan.readers.vector import Table, in_degrees, name_of

Spellings = Mapping[str, Sequence[str]]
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
_NAMES = ("id", "name", "site", "from", "to", "gnb", "building")  # Here `NA` may be a name.
_SETTLED_LATER = ("id", "name", "site", "lon", "lat", "x", "y", "height_m", "height_ft")
_MEASURED = re.compile(r"[+-]?(?:\d+[.,]\d{3,}|\d{5,}(?:[.,]\d*)?)")


class RowError(InputError):
    """Tells of the first of `rows`, which all have the same kind of fault."""

    def __init__(self, message: str, rows: Collection[str] = ()) -> None:
        super().__init__(message)
        self.rows = rows


@dataclass(frozen=True)
class Rows:
    """Attributes:
    where: the table's name, for messages.
    text: the columns that were found, trimmed, indexed like `line 7` or `feature 3`.
    points: each row's point, if the format has geometry; missing for any other shape.
    decimal_comma: the table writes one and a half as `1,5`.
    unsure: nothing in the table says whether it does.
    sheet: all of the table, as it came.
    headers: by key, the columns that it could be, of which `text` has the first.
    outside: rows that are beyond the scene, so that a fault in them only leaves them out.
    """

    where: str
    text: pd.DataFrame
    points: gpd.GeoSeries | None
    decimal_comma: bool
    unsure: bool = False
    sheet: Sheet = field(default_factory=lambda: Sheet(pd.DataFrame()))
    headers: Mapping[str, list[str]] = field(default_factory=dict)
    outside: pd.Index = field(default_factory=lambda: pd.Index([]))

    @property
    def file_name(self) -> str:
        return Path(self.where).name

    @property
    def names(self) -> list[str]:
        return list(self.sheet.cells.columns)

    @property
    def is_result(self) -> bool:
        """meshplan wrote it, so settings that describe a user's columns are not about it."""
        return {"kind", "height_m", "mount"} <= set(self.names)

    def only(self, wanted: pd.Series) -> Self:
        return replace(self, text=self.text[wanted])

    def column(self, name: str) -> pd.Series:
        """Any column by its header, with `n/a` and its kin as blanks."""
        return blanked(self.sheet.cells[name].loc[self.text.index].astype(object).map(as_text))

    def named(self, name: str) -> str | None:
        """The header that a setting means."""
        return name if name in self.names else find_column(self.names, [name], self.where)

    def refuse(self, bad: pd.Series, fault: Callable[[str], str]) -> None:
        """`fault` says what is wrong with a row, and how to mend it."""
        if bad.any():
            row = bad.idxmax()
            raise RowError(f"{self.where}, {row}: {fault(row)}", bad.index[bad])

    def checked(
        self, key: str, values: pd.Series, low: float, high: float, wanted: str
    ) -> pd.Series:
        """Refuse the first value that is out of range or not a number, by its row."""
        typed = self.text.get(key, values)
        self.refuse(
            ~values.between(low, high),
            lambda row: f"{key} is {str(typed[row])!r}, but must be {wanted}.",
        )
        return values.astype(float)

    def amounts(self, key: str, blank: float | None = None) -> pd.Series:
        """Numbers, zero or more. An empty cell is `blank`, or with None is refused."""
        typed = self.text.get(key, pd.Series("", self.text.index))
        filled = typed if blank is None else typed[typed != ""]
        filled = filled.map(lambda cell: re.sub(_CURRENCY, "", cell.lower()).strip())
        self.refuse(
            filled.map(lambda cell: self.unsure and bool(re.fullmatch(_EITHER_WAY, cell))),
            lambda row: (
                f"is {key} {(cell := filled[row])!r} {cell[:-4]}{cell[-3:]} or about {cell[:-4]}? "
                "Write it without a thousands mark, or with one more decimal."
            ),
        )
        values = filled.map(lambda cell: quantities.number(cell, self.decimal_comma))
        values = self.checked(key, values.astype(float), 0, 1e15, "a number, zero or more")
        return values.reindex(typed.index, fill_value=blank)


def read_rows(table: Table, role: str, spellings: Spellings, on_earth: bool, notes: Notes) -> Rows:
    """Find each column of `spellings` by its key's spellings, of which the first is the usual one.

    Geometry comes in longitude and latitude if the scene is `on_earth`, else as it is.
    """
    rows = _load(table, role, spellings, _scorer(spellings, False), (), notes)
    for row, fault in rows.sheet.faults.items():
        raise InputError(f"{rows.where}, {row}: {fault}")
    shapes = rows.sheet.shapes
    if shapes is None and not isinstance(table, pd.DataFrame):
        shapes = _wkt_shapes(rows.sheet.cells, on_earth)
    if shapes is None:
        return rows
    if on_earth:
        shapes = in_degrees(gpd.GeoDataFrame(geometry=shapes), rows.where).geometry
    return replace(rows, points=shapes.where(is_one_point(shapes)).representative_point())


def read_export(table: Table, role: str, spellings: Spellings, notes: Notes) -> Rows:
    """As `read_rows`, but it leaves positions, heights and each row's faults for `locate`."""
    return _load(table, role, spellings, _scorer(spellings, True), _SETTLED_LATER, notes)


def is_one_point(shapes: gpd.GeoSeries) -> pd.Series:
    return (shapes.count_geometries() == 1) & shapes.geom_type.isin(["Point", "MultiPoint"])


def _load(
    table: Table,
    role: str,
    spellings: Spellings,
    score: Score,
    may_repeat: Collection[str],
    notes: Notes,
) -> Rows:
    where = name_of(table, role)
    expected = "from, to" if "from" in spellings else "id, lon, lat, height_m"
    sheet = load_sheet(table, role, score, expected, notes)
    known = _known(spellings)
    names = [_header_name(name, known) for name in sheet.cells.columns]
    sheet = replace(sheet, cells=sheet.cells.set_axis(_unique(sheet.cells.columns), axis=1))
    found = {}
    for key, others in spellings.items():
        if key not in may_repeat:
            find_column(names, others, where)
        if places := _places(names, others[:1]) or _places(names, others[1:]):
            found[key] = list(sheet.cells.columns[places])
    text = pd.DataFrame(
        {
            key: sheet.cells[columns[0]].astype(object).map(as_text)
            for key, columns in found.items()
        },
        index=sheet.cells.index,
    )
    if sheet.separator:
        text = text.map(lambda cell: _GUARD.sub("", cell))
    text = text.assign(**{key: blanked(text[key]) for key in found if key not in _NAMES})
    _warn_of_near_misses(list(sheet.cells.columns), spellings, found, where, notes)
    pairs = headers.coordinate_pairs(sheet.cells.columns) if may_repeat else []
    numbers = [
        *(text[key] for key in found if key not in ("id", "name", "from", "to")),
        *(sheet.cells[name] for name, _, own in pairs if own and not {"lon", "x"} & set(found)),
    ]
    # A mark with other than three digits after it cannot be grouping thousands.
    typed = "\n".join(str(cell) for column in numbers for cell in column.tolist())
    comma, point = (bool(re.search(rf"\d\{m}(\d\d?|\d{{4,}})(?![\d.,])", typed)) for m in ",.")
    # Between commas, and in a format that stores numbers, a point is a decimal point.
    unsure = comma == point and (comma or sheet.separator == ";")
    return Rows(where, text, None, comma and not point, unsure, sheet, found)


def _places(names: Sequence[str], spellings: Sequence[str]) -> list[int]:
    wanted = set(map(plain, spellings))
    return [place for place, name in enumerate(names) if plain(name) in wanted]


def _unique(names: Sequence[str]) -> list[str]:
    repeats = pd.Series(names).groupby(list(names)).cumcount() if len(names) else []
    return [f"{name} ({n + 1})" if n else name for name, n in zip(names, repeats, strict=True)]


def blanked(cells: pd.Series) -> pd.Series:
    return cells.mask(
        cells.isin([cell for cell in cells.unique() if quantities.is_blank(cell)]), ""
    )


def _known(spellings: Spellings) -> set[str]:
    return {plain(name) for names in spellings.values() for name in names}


def _scorer(spellings: Spellings, any_names: bool) -> Score:
    """With `any_names`, a line of words is a header at need, so that a refusal can list them."""
    known = _known(spellings) | {"wkt", "geometry"}

    def score(cells: Sequence[str]) -> float:
        filled = [cell.strip() for cell in cells if cell.strip()]
        exact = len(known.intersection(plain(_header_name(cell, known)) for cell in filled))
        if any_names and exact < 3 and any(map(_MEASURED.fullmatch, filled)):
            return 0  # A row of data, whose flags may well be X and Y.
        if exact >= 2 or not any_names:
            return SURE_SCORE + exact if exact >= 2 else 0
        if exact + headers.lookalikes(filled) >= 2:
            return SURE_SCORE - 1 / len(filled)  # Of two such lines, the title is the shorter.
        wordy = len(filled) >= 2 and all(re.search(r"[^\W\d_]{2}|^\D$", cell) for cell in filled)
        return SURE_SCORE - 1 - 1 / len(filled) if wordy else 0

    return score


def _header_name(name: str, known: set[str]) -> str:
    """`Latitude (WGS 84)` is `latitude`, but `Height (m ASL)` is not `height`."""
    words = quantities.tidy(name).lower().replace("_", " ")
    short = " ".join(_METRES.sub("m", _ASIDES.sub("", words)).split())
    return short if plain(name) not in known and plain(short) in known else name


def _warn_of_near_misses(
    names: list[str], keys: Collection[str], found: dict[str, list[str]], where: str, notes: Notes
) -> None:
    """An optional column that is passed over would change the plan unseen."""
    used = {key.split("_")[0] for key in found}
    unread = [name for name in names if not any(name in columns for columns in found.values())]
    for key in keys:
        stem = key.split("_")[0]
        missed = [name for name in unread if any(w in plain(name) for w in _HINTS.get(stem, ()))]
        if missed and stem not in used:
            used.add(stem)
            notes.warn(
                f"{Path(where).name}: {some(missed)} was not read. To use it, call it {key}."
            )


def _wkt_shapes(cells: pd.DataFrame, on_earth: bool) -> gpd.GeoSeries | None:
    """QGIS and GeoPandas write a CSV's geometry as text. Columns of coordinates come first."""
    names = [plain(name) for name in cells.columns]
    column = next((names.index(name) for name in ("wkt", "geometry") if name in names), None)
    if column is None or any(name.startswith("lat") or name == "y" for name in names):
        return None
    text = cells.iloc[:, column].map(as_text).to_numpy(object)
    shapes = shapely.from_wkt(text, on_invalid="ignore")
    return gpd.GeoSeries(shapes, index=cells.index, crs=4326 if on_earth else None)
