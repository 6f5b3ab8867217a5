"""Where a table's rows are. The scene settles which columns say so, and which rows matter."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from meshplan.core.arrays import Bools
from meshplan.core.errors import counted, some
from meshplan.core.notes import Notes
from meshplan.readers.tables.coordinates import Coordinates, find_coordinates
from meshplan.readers.tables.misplaced import (
    NAME_THE_COLUMNS,
    check_not_swapped,
    explain_none_near,
    faults_of,
)
from meshplan.readers.tables.rows import RowError, Rows
from meshplan.readers.tables.surroundings import FAR_FROM_AREA_M, Reading, Surroundings
from meshplan.readers.vector import parse_crs
from meshplan.settings.tables import Tables

Parsed = TypeVar("Parsed")
Unplaced = Literal["skip", "keep", "refuse"]
_SAME_REGION_M = 500_000  # Farther than this, a row that does not fit its header was misread.


def locate(
    rows: Rows,
    noun: str,
    on_earth: bool,
    tables: Tables,
    scene: Surroundings | None,
    notes: Notes,
    unplaced: Unplaced = "skip",
) -> Rows:
    """The rows in or near the scene with their `points`; the others are counted.

    `rows.text` must have an `id`. A row with no point is left out if `unplaced` is `skip` and
    there is a scene, is kept if it is `keep`, and is else refused.
    """
    reading = _choose(rows, noun, on_earth, tables, scene, notes)
    source, index = reading.source, rows.text.index
    xy, unreadable = source.xy, _unreadable(source)
    # What can be read of a row may be enough to put it outside the scene.
    middle = np.median(xy[reading.near(xy)], axis=0)
    distance_m = reading.distance_m(np.where(np.isnan(xy), middle, xy))
    distance_m[np.isnan(xy).all(axis=1)] = 0
    blank = np.isnan(xy).any(axis=1) & ~unreadable
    empty = blank if source.typed is None else (source.typed == "").all(axis=1).to_numpy()
    misfit = index.isin(list(rows.sheet.faults))
    distance_m[misfit & (distance_m > _SAME_REGION_M)] = 0
    far = (distance_m > FAR_FROM_AREA_M) & (scene is not None)
    check_not_swapped(rows, reading, far)
    faults = faults_of(rows, reading, ~far & ~(empty & (unplaced == "keep")))
    if unplaced == "skip" and scene is not None:
        pointless = (blank | (False if source.not_point is None else source.not_point)) & ~misfit
    else:
        pointless = np.zeros(len(index), bool)
    if far.any():
        notes.warn(
            f"{counted(int(far.sum()), noun)} over {FAR_FROM_AREA_M / 1000:g} km from the area "
            f"had to be left out: {some(rows.text['id'][far])}."
        )
    if (pointless & ~far).any():
        notes.warn(
            f"{rows.file_name}: what has no position, or is not a point, was left out: "
            f"{some(index[pointless & ~far])}."
        )
    notes.count("rows_outside", far.sum())
    notes.count("rows_unplaced", np.sum(pointless & ~far))
    points = reading.points(xy)
    shapes = gpd.GeoSeries(gpd.points_from_xy(*points.T), index).where(~np.isnan(points[:, 0]))
    return replace(
        rows,
        text=rows.text[~(far | pointless)],
        points=shapes,
        sheet=replace(rows.sheet, faults=faults),
        outside=index[distance_m > (scene.margin_m if scene else np.inf)],
    )


def parse_rows(rows: Rows, parse: Callable[[Rows, Notes], Parsed], notes: Notes) -> Parsed:
    """Parse located rows, less those outside the scene that have any fault."""
    dropped: list[str] = []
    while True:
        told = Notes()
        try:
            faulty = pd.Series(rows.text.index.isin(list(rows.sheet.faults)), rows.text.index)
            rows.refuse(faulty, rows.sheet.faults.__getitem__)
            parsed = parse(rows, told)
            break
        except RowError as error:
            spare = rows.text.index.isin(error.rows) & rows.text.index.isin(rows.outside)
            if not spare.any() or spare.all():
                raise
            dropped += list(rows.text.index[spare])
            rows = rows.only(~spare)
    if dropped:
        notes.warn(
            f"{rows.file_name}: what is outside the scene and has a fault was left out: "
            f"{some(dropped)}."
        )
    notes.count("rows_outside", len(dropped))
    for warning in told.warnings:
        notes.warn(warning)
    return parsed


def _choose(
    rows: Rows, noun: str, on_earth: bool, tables: Tables, scene: Surroundings | None, notes: Notes
) -> Reading:
    """The first reading that puts any row near the scene."""
    crs = parse_crs(tables.crs, "tables.crs") if tables.crs and not rows.is_result else None
    tried: list[Reading] = []
    for reading in _readings(rows, on_earth, tables, crs if on_earth else None, scene):
        if reading.near(reading.source.xy).any() and not _is_coarse(reading.source, tried):
            break
        tried.append(reading)
    else:
        explain_none_near(rows, noun, on_earth, tried, crs)
    source = reading.source
    if crs is not None and reading.crs is not crs:
        notes.warn(f"{rows.file_name}: tables.crs was not used, as it does not fit {source.name}.")
    named = {rows.named(name) for name in (tables.x_column, tables.y_column) if name}
    if source.doubtful or (named and not rows.is_result and named != set(source.columns)):
        notes.warn(
            f"{rows.file_name}: positions were read from {source.name}. If other columns hold "
            f"them, {NAME_THE_COLUMNS}."
        )
    return reading


def _readings(
    rows: Rows, on_earth: bool, tables: Tables, crs: pyproj.CRS | None, scene: Surroundings | None
) -> Iterator[Reading]:
    """With `tables.crs` first, but a run's other tables may be in degrees all the same."""
    later, last = [], []
    for source in find_coordinates(rows, on_earth, tables):
        as_declared = Reading(source, source.crs, on_earth, scene)
        if crs is None:
            yield as_declared
        elif source.look_like_degrees == crs.is_geographic:
            later.append(as_declared)
            yield replace(as_declared, crs=crs)
        else:
            later.append(as_declared)
            last.append(replace(as_declared, crs=crs))
    yield from later + last


def _is_coarse(source: Coordinates, tried: list[Reading]) -> bool:
    """The middle of each row's district is no stand-in for coordinates that need a CRS."""
    if not source.doubtful:
        return False
    most = max((len(np.unique(it.source.filled, axis=0)) for it in tried), default=0)
    return 2 * len(np.unique(source.filled, axis=0)) <= most


def _unreadable(source: Coordinates) -> Bools:
    """Rows with a mistyped coordinate, but not those with words for both, such as a footnote."""
    if source.typed is None:
        return np.zeros(len(source.xy), bool)
    typed = source.typed.to_numpy(object)
    bad = (np.isnan(source.xy) & (typed != "")).any(axis=1)
    bad[bad] = [any(map(str.isdigit, east + north)) for east, north in typed[bad]]
    return np.asarray(bad)
