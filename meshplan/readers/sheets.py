"""CSV files and Excel workbooks, as tables of text under whichever row is their header."""

import csv
import datetime
import io
import operator
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from meshplan.core.errors import InputError, first_line, some
from meshplan.core.notes import Notes
from meshplan.readers.columns import choose_name
from meshplan.readers.files import check_parsable, read_text
from meshplan.readers.quantities import tidy

Score = Callable[[Sequence[str]], float]  # How like the header a row is; under 2, not at all.
SURE_SCORE = 4  # From here up, a higher score does not make one sheet likelier than another.
_HEADER_WITHIN = 50
_UNIT_FORMAT = re.compile(r"[#0,.]+ ?(ft|feet|'|[cm]m|in)\.? ?")  # Such as `0.0" ft"`.
_NO_HEADER = "has no header line that names its columns"


def read_csv(
    path: Path, score: Score, expected: str, notes: Notes, faults: dict[str, str] | None = None
) -> tuple[pd.DataFrame, str]:
    """The table, indexed like `line 7`, and its separator.

    A row with too many values is refused or, given `faults`, told of there and made to fit.
    """
    lines = io.StringIO(read_text(path, notes)).readlines()
    try:
        tries: list[tuple[int, str, list[str]]] = [
            (skipped, separator, next(_reader([line], separator), []))
            for skipped, line in enumerate(lines[:_HEADER_WITHIN])
            for separator in ",;\t|"
        ]
        skipped, separator, header = max(tries, key=lambda it: score(it[2]), default=(0, "", []))
        if score(header) < 2:
            raise InputError(f"{path}: {_NO_HEADER}. Add one, such as: {expected}.")
        reader, rows, line = _reader(lines[skipped + 1 :], separator), {}, skipped + 2
        for cells in reader:
            rows[f"line {line}"] = cells
            # Socrata ends an address of several lines with `(latitude, longitude)`.
            broken = [cell for cell in cells if "\n" in cell and not cell.endswith(")")]
            if any(cell.count(separator) >= len(header) - 1 for cell in broken):
                raise InputError(f"{path}, line {line}: a quote is not closed. Close it.")
            line = skipped + 2 + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}: is not a valid CSV file ({error}). Check its quotes.") from None
    kept: dict[str, list[str]] = {}
    rows = _filled(header, rows)
    usual = next((cells for cells in rows.values() if len(cells) == len(header)), header)
    for place, cells in rows.items():
        if any(map(tidy, cells[len(header) :])):
            fault = (
                "has more values than the header has columns. Put values that contain "
                f"{separator!r} in quotes."
            )
            if faults is None:
                raise InputError(f"{path}, {place}: {fault}")
            faults[place], kept[place] = fault, _rejoined(cells, usual, separator)
        else:
            kept[place] = _padded(cells, header)
    return _table(header, kept), separator


def _reader(lines: list[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _filled(header: list[str], rows: dict[str, list[str]]) -> dict[str, list[str]]:
    """Less empty rows, comments and repeats of the header."""
    kept, names = {}, [tidy(name) for name in header]
    for place, cells in rows.items():
        if not any(map(tidy, cells)):
            continue
        if tidy(cells[0]) == names[0] and [tidy(cell) for cell in cells] == names:
            continue
        if cells[0].startswith("# ") or (cells[0][:1] == "#" and not any(map(tidy, cells[1:]))):
            continue
        kept[place] = cells
    return kept


def _rejoined(cells: list[str], usual: list[str], separator: str) -> list[str]:
    """Join the cells that leave numbers where a `usual` row has them."""

    def numbers(row: list[str]) -> list[bool]:
        return [bool(re.fullmatch(r"[\d.,+-]+", cell)) for cell in row]

    extra, wanted = len(cells) - len(usual) + 1, numbers(usual)
    ways = [
        [*cells[:at], separator.join(cells[at : at + extra]), *cells[at + extra :]]
        for at in reversed(range(len(usual)))
    ]
    return max(ways, key=lambda way: sum(map(operator.eq, numbers(way), wanted)))


def _padded(cells: list[str], header: list[str]) -> list[str]:
    return (cells + [""] * len(header))[: len(header)]


def _table(header: list[str], rows: dict[str, list[str]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)


def read_workbook(path: Path, score: Score, expected: str, role: str) -> pd.DataFrame:
    """The one visible sheet that has the columns, or else the one named for the `role`."""
    found = {}
    for name, rows in _sheets(path).items():
        top = max(range(min(len(rows), _HEADER_WITHIN)), key=lambda n: score(rows[n]), default=None)
        if top is not None and score(rows[top]) >= 2:
            found[name] = top, rows
    if not found:
        raise InputError(f"{path}: {_NO_HEADER}. Add one, such as: {expected}.")
    likeness = {name: int(min(score(rows[top]), SURE_SCORE)) for name, (top, rows) in found.items()}
    found = {name: it for name, it in found.items() if likeness[name] == max(likeness.values())}
    chosen = 0 if len(found) == 1 else choose_name(list(found), role)
    if chosen is None:
        raise InputError(
            f"{path}: the sheets {some(found)} could each be the table. Call the right one "
            f"{role!r}, or save it as a file of its own."
        )
    top, rows = list(found.values())[chosen]
    header = rows[top] + [""] * (max(map(len, rows)) - len(rows[top]))
    below = {f"row {n}": cells for n, cells in enumerate(rows[top + 1 :], top + 2)}
    return _table(
        header, {place: _padded(it, header) for place, it in _filled(header, below).items()}
    )


def _sheets(path: Path) -> dict[str, list[list[str]]]:
    import openpyxl

    check_parsable(path)
    sheets = {}
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # About styles and extensions.
            values, formulas = (
                openpyxl.load_workbook(file, read_only=True, data_only=only)
                for only in (True, False)
            )
            for sheet, typed in zip(values.worksheets, formulas.worksheets, strict=True):
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Some programs state a size of one cell.
                    typed.reset_dimensions()
                    sheets[sheet.title] = [
                        [_cell_text(*pair) for pair in zip(*pairs, strict=True)]
                        for pairs in zip(sheet.rows, typed.rows, strict=True)
                    ]
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(
            f"{path}: is damaged, or is not an .xlsx workbook ({first_line(error)}). Save it again."
        ) from None
    return sheets


def _cell_text(cell: Any, typed: Any) -> str:
    """As it is shown, where that matters. A formula that was never worked out stays a formula."""
    value = cell.value
    if value is None and typed.data_type == "f" and cell.data_type != "str":
        return str(typed.value)
    if isinstance(value, int | float) and re.fullmatch("00+", cell.number_format or ""):
        return as_text(value).zfill(len(cell.number_format))
    if isinstance(value, int | float) and cell.number_format != "General":
        shown = re.sub(r'["\\]|_.', "", (cell.number_format or "").split(";")[0]).lower()
        if unit := _UNIT_FORMAT.fullmatch(shown):
            return f"{as_text(value)} {unit[1]}"
    return as_text(value)


def as_text(value: object) -> str:
    """Whole numbers lose the `.0` that a column of floats gave them."""
    if not isinstance(value, str) and pd.isna(value) is True:  # Of a list, it gives a list.
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else str(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).replace("\u200b", "").replace("\ufeff", "").replace("\xa0", " ").strip()
