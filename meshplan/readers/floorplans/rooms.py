"""Rooms: from a size, GeoJSON in plain metres, a DXF floor plan, or shapes in memory."""

import dataclasses
import hashlib
import math
import re
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.readers import quantities
from meshplan.readers.bundled import bundled_scenes
from meshplan.readers.columns import find_column, plain
from meshplan.readers.files import existing_file, sha256_of
from meshplan.readers.floorplans.dxf import Drawn, read_dxf
from meshplan.readers.source import Source
from meshplan.readers.vector import Table, is_json, read_vector
from meshplan.settings.indoor import IndoorSettings

RoomSource: TypeAlias = Table | shapely.Geometry | None

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
_SPANS_M = (0.5, 500.0)  # What a room can plausibly measure, corner to corner.
_SURELY_MM = 2000.0
_RESULT_KINDS = {"ap", "mountingregion", "shadow"}
_SPELLINGS = {
    "kind": ("kind", "type"),
    "name": ("id",),
    "label": ("name",),
    "height": ("height_m", "height"),
    "realisation": ("realisation", "realization"),
}


@dataclasses.dataclass(frozen=True)
class FloorPlan:
    """Attributes:
    scale: metres to a unit of the drawing.
    where: its name, for messages.
    """

    drawn: list[Drawn]
    scale: float
    where: str
    source: Source


def bundled_rooms() -> dict[str, Path]:
    folder = next(iter(bundled_scenes().values())).parent
    return {path.stem: path for path in sorted(folder.glob("*.geojson"))}


def read_floor_plan(source: RoomSource, settings: IndoorSettings, notes: Notes) -> FloorPlan:
    if (source is None) == (settings.size is None):
        raise InputError(
            f"Give either a room (a GeoJSON or DXF file, or {' or '.join(bundled_rooms())}) "
            "or a --size such as 12x8x3."
        )
    units: str | None = None
    if settings.size is not None:
        length_m, width_m, *ceiling_m = settings.size
        where, units = "x".join(f"{side:g}" for side in settings.size), "m"
        drawn = [Drawn("--size", "room", shapely.box(0, 0, length_m, width_m), None, *ceiling_m)]
        origin = Source(f"a {where} m room", hashlib.sha256(where.encode()).hexdigest())
    elif isinstance(source, shapely.Geometry | pd.DataFrame | gpd.GeoSeries):
        table = gpd.GeoSeries([source]) if isinstance(source, shapely.Geometry) else source
        where, drawn = "The room", _features(table, "The room", notes)
        origin = Source("a room in memory", hashlib.sha256(repr(drawn).encode()).hexdigest())
    else:
        path = _find(Path(str(source)))
        where, origin = str(path), Source(path.name, sha256_of(path))
        if path.suffix.lower() == ".dxf" and not is_json(path):
            drawn, units = read_dxf(path, notes)
        else:
            drawn = _features(path, where, notes)
    if not any(each.kind == "room" for each in drawn):
        raise InputError(f'{where}: has no room. Give its outline the property "kind": "room".')
    scale = 1.0 if settings.size else _scale(drawn, units, settings.indoor.units, where, notes)
    return FloorPlan(drawn, scale, where, origin)


def _find(path: Path) -> Path:
    if path.suffix.lower() == ".dwg":
        raise InputError(f"{path}: DWG cannot be read. Export the plan as DXF.")
    if not path.is_file() and not path.suffix:
        if str(path).lower() in bundled_rooms():
            return bundled_rooms()[str(path).lower()]
        raise InputError(f"{path}: is no file, and no bundled room ({some(bundled_rooms())}).")
    return existing_file(path)


def _features(table: Table, where: str, notes: Notes) -> list[Drawn]:
    shapes = read_vector(table, notes)
    rows = pd.DataFrame(shapes).drop(columns=shapes.geometry.name).rename(columns=str).iterrows()
    drawn = []
    for number, (shape, row) in enumerate(
        zip(shapes.geometry, (row for _, row in rows), strict=True), 1
    ):
        # Feature by feature, since a file that was typed need not spell them all alike.
        filled = {column: text for column, value in row.items() if (text := _given(value))}
        told = {
            key: filled.get(find_column(filled, names, f"{where}, feature {number}") or "")
            for key, names in _SPELLINGS.items()
        }
        name = told["name"] or told["label"]
        place = f"feature {number}" + (f" ({name})" if name else "")
        kind = plain(told["kind"] or ("room" if len(shapes) == 1 else ""))
        if kind in _RESULT_KINDS:
            continue
        if kind not in ("room", "obstacle", "client"):
            found = f"its kind is {told['kind']!r}" if kind else "it has no kind"
            raise InputError(f"{where}, {place}: {found}. Make that room, obstacle or client.")
        if shape is None or shape.is_empty or not np.isfinite(shapely.get_coordinates(shape)).all():
            raise InputError(f"{where}, {place}: has no usable geometry. Draw it, or delete it.")
        drawn.append(Drawn(place, kind, shape, name, told["height"], told["realisation"]))
    return drawn


def _given(value: Any) -> str | None:
    """As text, with 2.0 the same as 2; None where blank."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None
    return re.sub(r"^(\d+)\.0$", r"\1", quantities.tidy(value)) or None


def _scale(
    drawn: list[Drawn], claimed: str | None, told: str | None, where: str, notes: Notes
) -> float:
    """Metres to a unit of the drawing."""
    bounds = shapely.total_bounds([each.shape for each in drawn if each.kind == "room"])
    span = math.dist(bounds[:2], bounds[2:])
    least_m, most_m = _SPANS_M
    if told and least_m / 10 <= span * _METRES[told] <= 4 * most_m:
        return _METRES[told]
    if not told and least_m <= span * _METRES[claimed or "m"] <= most_m:
        return _METRES[claimed or "m"]
    guess = "mm" if _SURELY_MM <= span <= most_m * 1000 else "m" if 2 <= span <= 100 else None
    if guess and not told:
        notes.warn(
            f"The room is {span:,.6g} units across, so its units are taken to be {guess}"
            + (f", not {claimed} as the file says" if claimed else "")
            + ". If that is wrong, give --units."
        )
        return _METRES[guess]
    mend = "Say what they are with --units m, cm, mm, ft or in."
    if span < 0.01:
        mend = "That looks like longitude and latitude; a room is drawn in plain metres."
    raise InputError(f"{where}: the room is {span:,.6g} units across. {mend}")
