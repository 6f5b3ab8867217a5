"""Where a table's rows are. The scene settles which columns say so, and which rows matter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NoReturn, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from meshplan.core.arrays import Bools, Floats
from meshplan.core.errors import InputError, counted, some
from meshplan.core.notes import Notes
from meshplan.readers.tables.coordinates import Coordinates, find_coordinates
from meshplan.readers.tables.projections import likely_crs, to_degrees
from meshplan.readers.tables.rows import RowError, Rows
from meshplan.readers.vector import parse_crs
from meshplan.settings.tables import Tables

Parsed = TypeVar("Parsed")
Unplaced = Literal["skip", "keep", "refuse"]
FAR_FROM_AREA_M = 2000
_SAME_REGION_M = 500_000  # Farther than this, a row that does not fit its header was misread.
_SWAPPED_BY_MISTAKE = 0.05  # Up to this share of the rows, swapped ones are a list's own noise.
_NAME_THE_COLUMNS = "name them in the settings tables.x_column and tables.y_column"


@dataclass(frozen=True)
class Surroundings:
    """The scene, in the coordinates that users give.

    Attributes:
        distance_m: of (n, 2) finite points from the area.
        margin_m: the scene reaches this far beyond the area.
    """

    distance_m: Callable[[Floats], Floats]
    margin_m: float
    middle: tuple[float, float]


@dataclass(frozen=True)
class _Reading:
    """Coordinates taken in one CRS. With no scene, any place on Earth is 0 m from it."""

    source: Coordinates
    crs: pyproj.CRS | None
    on_earth: bool
    scene: Surroundings | None

    def points(self, xy: Floats) -> Floats:
        if self.on_earth:
            return to_degrees(xy, self.crs)
        return np.where((np.abs(xy) <= 1e9).all(axis=1, keepdims=True), xy, np.nan)

    def distance_m(self, xy: Floats) -> Floats:
        points = self.points(xy)
        real, distance_m = np.isfinite(points).all(axis=1), np.full(len(xy), np.inf)
        distance_m[real] = self.scene.distance_m(points[real]) if self.scene and real.any() else 0
        return distance_m

    def near(self, xy: Floats) -> Bools:
        return self.distance_m(xy) <= FAR_FROM_AREA_M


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
    blank = np.isnan(xy).any(axis=1) & ~unreadable
    misfit = index.isin(list(rows.sheet.faults))
    distance_m[misfit & (distance_m > _SAME_REGION_M)] = 0
    far = (distance_m > FAR_FROM_AREA_M) & (scene is not None)
    _check_not_swapped(rows, reading, far)
    faults = _faults(rows, reading, ~far & ~(blank & (unplaced == "keep")))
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
) -> _Reading:
    """The first reading that puts any row near the scene."""
    crs = parse_crs(tables.crs, "tables.crs") if tables.crs and not rows.is_result else None
    tried: list[_Reading] = []
    for reading in _readings(rows, on_earth, tables, crs if on_earth else None, scene):
        if reading.near(reading.source.xy).any() and not _is_coarse(reading.source, tried):
            break
        tried.append(reading)
    else:
        _explain(rows, noun, on_earth, tried, crs)
    source = reading.source
    if crs is not None and reading.crs is not crs:
        notes.warn(f"{rows.file_name}: tables.crs was not used, as it does not fit {source.name}.")
    named = {rows.named(name) for name in (tables.x_column, tables.y_column) if name}
    if source.doubtful or (named and not rows.is_result and named != set(source.columns)):
        notes.warn(
            f"{rows.file_name}: positions were read from {source.name}. If other columns hold "
            f"them, {_NAME_THE_COLUMNS}."
        )
    return reading


def _readings(
    rows: Rows, on_earth: bool, tables: Tables, crs: pyproj.CRS | None, scene: Surroundings | None
) -> Iterator[_Reading]:
    """With `tables.crs` first, but a run's other tables may be in degrees all the same."""
    later, last = [], []
    for source in find_coordinates(rows, on_earth, tables):
        as_declared = _Reading(source, source.crs, on_earth, scene)
        if crs is None:
            yield as_declared
        elif source.look_like_degrees == crs.is_geographic:
            later.append(as_declared)
            yield replace(as_declared, crs=crs)
        else:
            later.append(as_declared)
            last.append(replace(as_declared, crs=crs))
    yield from later + last


def _is_coarse(source: Coordinates, tried: list[_Reading]) -> bool:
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


def _faults(rows: Rows, reading: _Reading, wanted: Bools) -> dict[str, str]:
    """By row, what is wrong with its position or its layout."""
    source, faults = reading.source, {}
    nowhere = np.isnan(reading.points(source.xy)[:, 0])
    not_point = nowhere if source.not_point is None else nowhere | source.not_point
    for place in np.flatnonzero(not_point & wanted):
        fault = "is not a point. Give each site one."
        if source.typed is not None:
            xy = source.xy[place]
            axis = int(np.isfinite(xy[0]) and (np.isnan(xy[1]) or abs(xy[0]) <= 180))
            form = f"decimal degrees within ±{(180, 90)[axis]}"
            form += " (are longitude and latitude swapped?)" * bool(np.isfinite(xy).all())
            form = form if reading.on_earth and source.look_like_degrees else "a number"
            name, typed = source.typed.columns[axis], source.typed.iloc[place, axis]
            fault = f"{name} is {typed!r}, but must be {form}."
        faults[rows.text.index[place]] = fault
    return faults | rows.sheet.faults


def _check_not_swapped(rows: Rows, reading: _Reading, far: Bools) -> None:
    swapped = far & reading.near(reading.source.xy[:, ::-1])
    if swapped.sum() > _SWAPPED_BY_MISTAKE * np.sum(~far):
        axes = "longitude and latitude" if reading.source.look_like_degrees else "x and y"
        mend = "Put each in its own column" if reading.source.typed is not None else "Swap them"
        if far.all() and reading.source.typed is not None:
            mend += f", or {_NAME_THE_COLUMNS}"
        raise InputError(
            f"{rows.where}, {rows.text.index[swapped][0]}: {axes} look swapped for "
            f"{some(rows.text['id'][swapped])}. {mend}."
        )


def _explain(
    rows: Rows, noun: str, on_earth: bool, tried: list[_Reading], crs: pyproj.CRS | None
) -> NoReturn:
    """Say why no row is near the scene."""
    everything = np.ones(len(rows.text), bool)
    if not tried:
        axes = ("lon", "lat") if on_earth and "x" not in rows.text else ("x", "y")
        raise InputError(
            f"{rows.where}: has no column {axes[axes[0] in rows.text]}, only "
            f"{some(rows.names, 20)}. Call the coordinates {' and '.join(axes)}, or "
            f"{_NAME_THE_COLUMNS}."
        )
    filled = [reading for reading in tried if len(reading.source.filled)]
    for reading in filled if tried[0].scene else ():
        _check_not_swapped(rows, reading, everything)
    first = (filled or tried)[0]
    source, scene = first.source, first.scene
    projected = on_earth and not source.look_like_degrees
    if projected and len(rows.sheet.faults) < len(rows.text):
        _ask_for_crs(rows, first, crs)
    distance_m = first.distance_m(source.xy).min()
    if scene is None or not filled or rows.sheet.faults or np.isinf(distance_m):
        faults = _faults(rows, first, everything)
        for row, fault in (rows.sheet.faults or faults).items():
            raise InputError(f"{rows.where}, {row}: {fault}")
    mend = "Check the coordinates."
    for signs, side in (((-1, 1), "west"), ((1, -1), "south"), ((-1, -1), "west and south")):
        if on_earth and first.near(source.xy * signs).any():
            mend = f"They would be with the other sign: degrees {side} are negative."
    raise InputError(
        f"{rows.where}: no {noun.split()[-1]} is in or near the area; by {source.name}, the "
        f"nearest is {distance_m / 1000:,.0f} km away. {mend}"
    )


def _ask_for_crs(rows: Rows, reading: _Reading, named: pyproj.CRS | None) -> None:
    source = reading.source
    likely = likely_crs(source.filled, *reading.scene.middle) if reading.scene else []
    if named is None and source.crs is not None and source.crs.is_projected and not likely:
        return  # The file knows its CRS, and is of another place.
    x, y = source.filled[0]
    cause = "are not longitude and latitude"
    if reading.crs is not None and reading.crs.is_projected:
        cause = f"are not near the area if they are in {reading.crs.name}"
    guess = f" These would put them in the area: {some(likely, 3)}." if likely else ""
    raise InputError(
        f"{rows.where}: the coordinates in {source.name}, such as {x:.10g}, {y:.10g}, {cause}. "
        f"Name their CRS in the setting tables.crs.{guess}"
    )
