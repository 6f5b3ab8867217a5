"""Saying why a row, or a whole table, has no place in the scene."""

from typing import NoReturn

import numpy as np
import pyproj

from meshplan.core.arrays import Bools
from meshplan.core.errors import InputError, some
from meshplan.readers.tables.projections import likely_crs
from meshplan.readers.tables.rows import Rows
from meshplan.readers.tables.surroundings import Reading

_SWAPPED_BY_MISTAKE = 0.05  # Up to this share of the rows, swapped ones are a list's own noise.
NAME_THE_COLUMNS = "name them in the settings tables.x_column and tables.y_column"


def faults_of(rows: Rows, reading: Reading, wanted: Bools) -> dict[str, str]:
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


def check_not_swapped(rows: Rows, reading: Reading, far: Bools) -> None:
    swapped = far & reading.near(reading.source.xy[:, ::-1])
    if swapped.sum() > _SWAPPED_BY_MISTAKE * np.sum(~far):
        axes = "longitude and latitude" if reading.source.look_like_degrees else "x and y"
        mend = "Put each in its own column" if reading.source.typed is not None else "Swap them"
        if far.all() and reading.source.typed is not None:
            mend += f", or {NAME_THE_COLUMNS}"
        raise InputError(
            f"{rows.where}, {rows.text.index[swapped][0]}: {axes} look swapped for "
            f"{some(rows.text['id'][swapped])}. {mend}."
        )


def explain_none_near(
    rows: Rows, noun: str, on_earth: bool, tried: list[Reading], crs: pyproj.CRS | None
) -> NoReturn:
    """Say why no row is near the scene."""
    everything = np.ones(len(rows.text), bool)
    if not tried:
        axes = ("lon", "lat") if on_earth and "x" not in rows.text else ("x", "y")
        raise InputError(
            f"{rows.where}: has no column {axes[axes[0] in rows.text]}, only "
            f"{some(rows.names, 20)}. Call the coordinates {' and '.join(axes)}, or "
            f"{NAME_THE_COLUMNS}."
        )
    filled = [reading for reading in tried if len(reading.source.filled)]
    for reading in filled if tried[0].scene else ():
        check_not_swapped(rows, reading, everything)
    first = (filled or tried)[0]
    source, scene = first.source, first.scene
    projected = on_earth and not source.look_like_degrees
    if projected and len(rows.sheet.faults) < len(rows.text):
        _ask_for_crs(rows, first, crs)
    distance_m = first.distance_m(source.xy).min()
    if scene is None or not filled or rows.sheet.faults or np.isinf(distance_m):
        faults = faults_of(rows, first, everything)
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


def _ask_for_crs(rows: Rows, reading: Reading, named: pyproj.CRS | None) -> None:
    source = reading.source
    likely = likely_crs(source.filled, *reading.scene.middle) if reading.scene else []
    if named is None and source.crs is not None and source.crs.is_projected and not likely:
        return  # The file knows its CRS, and is of another place.
    example = [f"{value:.10g}" for value in source.filled[0]]
    if source.typed is not None:
        example = source.typed[(source.xy == source.filled[0]).all(axis=1)].iloc[0].tolist()
    cause = "are not longitude and latitude"
    if reading.crs is not None and reading.crs.is_projected:
        cause = f"are not near the area if they are in {reading.crs.name}"
    hint = f"These would put them in the area: {some(likely, 3)}."
    raise InputError(
        f"{rows.where}: the coordinates in {source.name}, such as {' and '.join(example)}, "
        f"{cause}. Name their CRS in the setting tables.crs. "
        + (hint if likely else "If they are degrees, restore their decimal marks.")
    )
