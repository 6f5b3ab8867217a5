"""The ways in which a table may hold its positions, the likeliest first."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from meshplan.core.arrays import Bools, Floats
from meshplan.core.errors import InputError, some
from meshplan.readers import quantities
from meshplan.readers.columns import plain
from meshplan.readers.sheets import as_text
from meshplan.readers.tables import headers
from meshplan.readers.tables.rows import Rows, is_one_point
from meshplan.readers.vector import parse_crs
from meshplan.settings.tables import Tables

_SHAPE_TEXT = re.compile(
    r"(?:srid=\d+;)?(?:multi)?(?:point|linestring|polygon) ?[zm]* ?\(|"
    r'0[01][0-9a-f]{40,}$|\{.*"coor',
    re.IGNORECASE | re.DOTALL,
)
# `(40.73, -73.98)`, which Socrata puts after an address.
_PAIR = re.compile(r"(?:^|[(\[])\s*(-?\d+\.\d{3,})°?(?:\s*[,;]\s*|\s+)(-?\d+\.\d{3,})°?\s*[)\]]?$")
_GRID_UNIT = re.compile(r"(?i)^([\d.,]+) ?(?:m|ft|feet)(?: ?[ens])?$")  # `652338 m E`.
_SAMPLE = 20


@dataclass(frozen=True)
class Coordinates:
    """Attributes:
    columns: the headers that they are from; none for a format's own geometry.
    xy: (n, 2) as written, east first; NaN where blank or unreadable.
    typed: for messages, the text of both, under what to call them.
    crs: as the file declares it.
    not_point: rows whose shape is something else; `xy` is its middle.
    doubtful: the headers do not say that this is the position of the row itself.
    """

    columns: tuple[str, ...]
    xy: Floats
    typed: pd.DataFrame | None = None
    crs: pyproj.CRS | None = None
    not_point: Bools | None = None
    doubtful: bool = False

    @property
    def name(self) -> str:
        return " and ".join(self.columns) or "its geometry"

    @property
    def filled(self) -> Floats:
        """Less what is unreadable, and the 0, 0 that stands for no position."""
        return np.asarray(self.xy[np.isfinite(self.xy).all(axis=1) & self.xy.any(axis=1)])

    @property
    def look_like_degrees(self) -> bool:
        return bool(2 * np.sum(np.abs(self.filled).max(axis=1) <= 360) >= len(self.filled))


def find_coordinates(rows: Rows, on_earth: bool, tables: Tables) -> Iterator[Coordinates]:
    """Worked out one by one, since the first is usually right."""
    if named := _named_columns(rows, tables):
        yield _from_columns(rows, named, named, on_earth)
        return
    if rows.sheet.shapes is not None:
        yield _from_shapes((), rows.sheet.shapes.loc[rows.text.index])
    usual = []
    for keys in [("lon", "lat")] * on_earth + [("x", "y")]:
        for pair in zip(*(rows.headers.get(key, []) for key in keys), strict=False):
            usual.append(pair)
            yield _from_columns(rows, pair, keys, on_earth)
    shapes = [name for name in rows.names if _holds(rows, name, _SHAPE_TEXT.match)]
    yield from (_from_shape_text(rows, name) for name in shapes)
    others = [it for it in headers.coordinate_pairs(rows.names) if it[:2] not in usual]
    if not on_earth:  # A mesh's metres cannot be told from degrees by their size.
        others = [it for it in others if not re.search("lon|lng", plain(it[0]))]
    yield from (_from_columns(rows, it[:2], it[:2], on_earth) for it in others if it[2])
    for name in rows.names if on_earth else ():
        if _holds(rows, name, _PAIR.search):
            yield from _from_pair_text(rows, name)
    for east, north, _ in (it for it in others if not it[2]):
        yield replace(_from_columns(rows, (east, north), (east, north), on_earth), doubtful=True)


def has_positions(rows: Rows, on_earth: bool, tables: Tables) -> bool:
    return any(
        len(it.filled) or (it.typed is not None and (it.typed != "").any(axis=None))
        for it in find_coordinates(rows, on_earth, tables)
        if not it.doubtful
    )


def _named_columns(rows: Rows, tables: Tables) -> tuple[str, str] | None:
    if rows.is_result or not (tables.x_column or tables.y_column):
        return None
    if not (tables.x_column and tables.y_column):
        raise InputError("tables.x_column and tables.y_column go together. Give both.")
    east, north = rows.named(tables.x_column), rows.named(tables.y_column)
    if east and north:
        return east, north
    if not (east or north) and (rows.sheet.shapes is not None or {"lon", "lat"} <= {*rows.text}):
        return None  # They are about another of the run's tables.
    setting, name = ("y_column", tables.y_column) if east else ("x_column", tables.x_column)
    raise InputError(
        f"{rows.where}: has no column {name!r}, which tables.{setting} names, only "
        f"{some(rows.names, 20)}."
    )


def _from_columns(
    rows: Rows, columns: tuple[str, ...], called: tuple[str, ...], on_earth: bool
) -> Coordinates:
    axes = []
    for name in columns:
        cells = rows.column(name).str.lstrip("'")
        cells = cells.str.replace(_GRID_UNIT, r"\1", regex=True) if on_earth else cells
        for part in headers.angle_parts(name, rows.names):
            cells = (cells + " " + rows.column(part)).str.strip()
        axes.append(cells)
    typed = pd.concat(axes, axis=1, keys=called)

    def read(*readers: Callable[[str], float]) -> Coordinates:
        xy = [list(map(reader, it.tolist())) for reader, it in zip(readers, axes, strict=True)]
        return Coordinates(columns, np.array(xy, float).T, typed)

    if not on_earth:
        return read(_mesh_metres, _mesh_metres)
    angles = read(*(partial(quantities.degrees, hemispheres=sides) for sides in ("ew", "ns")))
    if len(angles.filled) and angles.look_like_degrees:
        return angles
    lengths = read(*[partial(quantities.number, decimal_comma=rows.decimal_comma)] * 2)
    return angles if lengths.look_like_degrees else lengths


def _mesh_metres(cell: str) -> float:
    return quantities.number(cell.replace(",", "."))


def _holds(rows: Rows, name: str, test: Callable[[str], object]) -> bool:
    cells = rows.sheet.cells[name]
    spread = cells.iloc[:: len(cells) // (10 * _SAMPLE) + 1].astype(object).map(as_text)
    sample = [cell for cell in spread if not quantities.is_blank(cell)][:_SAMPLE]
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def _from_shapes(columns: tuple[str, ...], shapes: gpd.GeoSeries) -> Coordinates:
    west, south, east, north = shapely.bounds(shapes.to_numpy()).reshape(-1, 4).T
    xy = np.column_stack([west + east, south + north]) / 2
    undeclared = shapes.crs is None or shapes.crs.name.lower().startswith("undefined")
    not_point = ~is_one_point(shapes).to_numpy() & np.isfinite(west)
    return Coordinates(columns, xy, None, None if undeclared else shapes.crs, not_point)


def _from_shape_text(rows: Rows, name: str) -> Coordinates:
    """WKT, GeoJSON or hexadecimal WKB, of which PostGIS's forms name their CRS."""
    cells = rows.column(name)
    text = cells.str.replace(r"(?i)^srid=\d+;", "", regex=True).to_numpy(object)
    shapes = np.full(len(text), None, object)
    for parse, wanted in (
        (shapely.from_wkt, cells.str.match("[A-Za-z]")),
        (shapely.from_geojson, cells.str.startswith("{")),
        (shapely.from_wkb, cells.str.fullmatch("(?:[0-9A-Fa-f]{2})+")),
    ):
        shapes[wanted] = parse(text[wanted], on_invalid="ignore")
    stated = cells.str.extract(r"(?i)^srid=(\d+);")[0].dropna().astype(int)
    code = max(shapely.get_srid(shapes).max(initial=0), max(stated, default=0))
    crs = parse_crs(f"EPSG:{code}", rows.where) if code > 0 else None
    return _from_shapes((name,), gpd.GeoSeries(shapes, index=cells.index, crs=crs))


def _from_pair_text(rows: Rows, name: str) -> list[Coordinates]:
    """Both ways round. Latitude usually comes first, unless the header says otherwise."""
    pairs = rows.column(name).str.extract(_PAIR).to_numpy(float)
    orders = [pairs, pairs[:, ::-1]]
    east_first = re.search("lo?ng?.*lat|xy", plain(name))
    return [Coordinates((name,), xy) for xy in (orders if east_first else orders[::-1])]
