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
from meshplan.readers.floorplans import units
from meshplan.readers.floorplans.drawing import read_drawing
from meshplan.readers.floorplans.drawn import Drawn, Reading
from meshplan.readers.floorplans.linework import span_of
from meshplan.readers.source import Source
from meshplan.readers.vector import Table, is_json, read_vector
from meshplan.settings.indoor import IndoorSettings

RoomSource: TypeAlias = Table | shapely.Geometry | None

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
    reading: only of a CAD drawing.
    """

    drawn: list[Drawn]
    scale: float
    where: str
    source: Source
    reading: Reading | None = None


def bundled_rooms() -> dict[str, Path]:
    folder = next(iter(bundled_scenes().values())).parent
    return {path.stem: path for path in sorted(folder.glob("*.geojson"))}


def read_floor_plan(source: RoomSource, settings: IndoorSettings, notes: Notes) -> FloorPlan:
    if (source is None) == (settings.size is None):
        raise InputError(
            f"Give either a room (a GeoJSON or DXF file, or {' or '.join(bundled_rooms())}) "
            "or a --size such as 12x8x3."
        )
    if settings.size is not None:
        length_m, width_m, *ceiling_m = settings.size
        where = "x".join(f"{side:g}" for side in settings.size)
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
            drawn, scale, reading = read_drawing(path, settings.indoor, notes)
            return FloorPlan(drawn, scale, where, origin, reading)
        drawn = _features(path, where, notes)
    for key in ("layers", "drawing", "doorway_m"):
        if getattr(settings.indoor, key) is not None:
            notes.warn(f"indoor.{key} has no effect here: it is for DXF drawings.")
    if not any(each.kind == "room" for each in drawn):
        raise InputError(f'{where}: has no room. Give its outline the property "kind": "room".')
    sizes = units.Sizes(span_of([each.shape for each in drawn if each.kind == "room"]))
    unit = "m" if settings.size else units.unit_of(sizes, None, settings.indoor.units, where, notes)
    return FloorPlan(drawn, units.metres_in(unit), where, origin)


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
