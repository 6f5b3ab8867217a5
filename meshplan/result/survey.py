"""survey.csv in a result, and keeping what was typed into the one that a result replaces."""

import itertools
import shutil
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meshplan.core.errors import InputError, counted
from meshplan.core.notes import Notes
from meshplan.readers.tables.survey import (
    COLUMNS,
    NAMES_BUILDINGS,
    OTHER_COLUMNS,
    as_spreadsheets_write,
    is_row_number,
    read_survey,
)
from meshplan.result.contents import Contents

SURVEY = "survey.csv"
_TYPED = ["height_m", "usable"]
_TEXT = ("building", "usable")
_SAME_DEGREES = 2e-5  # What a spreadsheet's rounding can move a point by.


def as_records(table: pd.DataFrame) -> NDArray[Any]:
    """In a form that scene.npz can hold."""
    columns = [
        table[name].astype(object).fillna("").to_numpy(str)
        if name in _TEXT
        else table[name].to_numpy(float)
        for name in COLUMNS
    ]
    return np.rec.fromarrays(
        columns, np.dtype([(name, it.dtype) for name, it in zip(COLUMNS, columns, strict=True)])
    )


def survey_of(contents: Contents) -> pd.DataFrame:
    return pd.DataFrame(contents.data.get("survey", []), columns=COLUMNS)


def is_foreign(folder: Path, earlier: Collection[str]) -> bool:
    """Whether the folder has a file by that name which is no survey of roofs, nor a result's."""
    path = folder / SURVEY
    if SURVEY in earlier or not path.is_file() or not path.stat().st_size:
        return False
    try:
        return not read_survey(path, Notes()).attrs[NAMES_BUILDINGS]
    except InputError:
        return True


def with_survey_left_out(contents: Contents) -> Contents:
    summary = contents.summary.copy()
    warning = f"The folder's own {SURVEY} was left alone, so the roofs to measure are not listed."
    summary["warnings"] = [*summary["warnings"], warning]
    return replace(contents, summary=summary)


def with_typed_rows(contents: Contents, folder: Path) -> Contents:
    """With all that was typed into the folder's survey. If that cannot be, the file is copied."""
    path, table, notes = folder / SURVEY, survey_of(contents), Notes()
    if not path.is_file() or not path.stat().st_size:
        return contents
    try:
        typed = read_survey(path, Notes())
        whole = not typed.attrs[OTHER_COLUMNS]
    except InputError:
        typed, whole = table[:0], False
    unused, names = 0, as_spreadsheets_write(table["building"])
    for (_, row), name in zip(
        typed.iterrows(), as_spreadsheets_write(typed["building"]), strict=True
    ):
        near = (table[["lon", "lat"]] - row[["lon", "lat"]]).abs().max(
            axis=1, skipna=False
        ) < _SAME_DEGREES
        alike = (names == name).reindex(table.index, fill_value=False) & (name != "")
        if row["fine"] and is_row_number(pd.Series([name]))[0]:
            # Elsewhere, such a namesake is the same building only if this run took it to be.
            alike &= near | (
                table[_TYPED].astype(object).where(pd.notna, "") == row[_TYPED].where(pd.notna, "")
            ).all(axis=1)
        same = next((it for it in (alike & near, alike, near) if it.any()), None)
        if same is None:
            table.loc[len(table)], unused = row[COLUMNS], unused + 1
            continue
        place, added = same.idxmax(), False
        for key in _TYPED:
            mine, theirs = table.loc[place, key], row[key]
            if _is_blank(mine) and not _is_blank(theirs):
                table.loc[place, key], added = theirs, True
            elif not _is_blank(theirs):
                whole &= mine == theirs or (key == "height_m" and abs(mine - theirs) < 1e-6)
        unused += added
    if unused:
        notes.warn(
            f"{counted(unused, 'row')} typed into {SURVEY} went unused in this run. "
            f"That is kept; to use it, run again with --survey {path}."
        )
    if not whole:
        notes.warn(
            f"The earlier {SURVEY} holds more than the new one can, and is kept as {_copy(path)}."
        )
    summary = contents.summary.copy()
    summary["warnings"] = summary["warnings"] + notes.warnings
    data = contents.data | ({"survey": as_records(table)} if len(table) else {})
    return replace(contents, summary=summary, data=data)


def _is_blank(value: object) -> bool:
    return value == "" or pd.isna(value)


def _copy(path: Path) -> str:
    """Under a name that no result lists as its own, so that no later run removes it."""
    copies = (path.with_name(f"survey-earlier-{number}.csv") for number in itertools.count(1))
    free = next(it for it in copies if not it.exists() or it.read_bytes() == path.read_bytes())
    try:
        shutil.copyfile(path, free)
    except OSError as error:
        raise InputError(f"{free}: cannot be written ({error.strerror}).") from None
    return free.name
