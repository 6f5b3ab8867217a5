"""CSV files with a column of shapes: WKT, PostGIS's hexadecimal WKB, or GeoJSON."""

import codecs
import csv
import re
import warnings
from itertools import islice
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from meshplan.core.errors import InputError, first_line
from meshplan.core.shapes import Shapes
from meshplan.readers.files import encoding_of
from meshplan.readers.layers import EXTENT
from meshplan.readers.source import Bbox

_SHAPE = re.compile(
    r"(SRID=\d+;)?((MULTI)?POLYGON|GEOMETRYCOLLECTION) ?[ZM]* ?\(|(\\x)?0[01][0-9A-F]{80}"
    r'|\{.{0,60}"type"+: ?"+(Multi)?Polygon',
    re.IGNORECASE,
)
_SHAPE_HEADER = re.compile(r"geom|wk[tb]|shape|polygon$|footprint$|geojson", re.IGNORECASE)
_SHAPES_WITHIN = 200  # Lines.
_CHUNK_ROWS = 200_000


def has_shapes_as_text(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt", ".psv") and any(
        map(_SHAPE.search, _opening_lines(path))
    )


def read_shapes_csv(path: Path, near: Bbox | None) -> gpd.GeoDataFrame:
    """Of a large file in degrees, only the shapes `near` a box are kept."""
    tables: list[gpd.GeoDataFrame] = []
    lines, boxes = _opening_lines(path), []
    separator, header, column = _layout(lines, path)
    try:
        with (
            warnings.catch_warnings(action="error", category=pd.errors.ParserWarning),
            pd.read_csv(
                path,
                sep=separator,
                skiprows=header or 0,
                header=None if header is None else 0,
                dtype=str,
                index_col=False,
                skipinitialspace=True,
                encoding=_encoding(path),
                encoding_errors="replace",
                chunksize=_CHUNK_ROWS,
            ) as chunks,
        ):
            for rows in chunks:
                texts = rows.pop(rows.columns[column]).fillna("").str.strip()
                shapes = _parsed(texts, path)
                if not tables:
                    crs = _crs(path, texts, shapes)
                rows = rows.drop(columns="geometry", errors="ignore")
                table = gpd.GeoDataFrame(rows, geometry=shapes, crs=crs)
                boxes.append(table.total_bounds)
                if near and near[0] < near[2] and crs == "EPSG:4326" and tables:
                    table = table.cx[near[0] : near[2], near[1] : near[3]]
                tables.append(table)
    except pd.errors.ParserWarning:  # pandas would drop the last values, so that 12,5 became 12.
        raise InputError(
            f"{path}: its rows have more values than the header has columns. Put values that "
            f"contain {separator!r} in quotes."
        ) from None
    except (pd.errors.ParserError, pyproj.exceptions.CRSError) as error:
        raise InputError(
            f"{path}: cannot be read ({first_line(error)}). Export it again, with each shape in "
            "quotes."
        ) from None
    whole = pd.concat(tables, ignore_index=True)
    if near and crs == "EPSG:4326" and len(tables) > 1:
        whole.attrs[EXTENT] = (*np.nanmin(boxes, axis=0)[:2], *np.nanmax(boxes, axis=0)[2:])
    return whole


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(1 << 16)
    try:
        codecs.getincrementaldecoder(encoding_of(head))().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # Only names can come out wrong.
    return encoding_of(head)


def _opening_lines(path: Path) -> list[str]:
    with path.open(encoding=_encoding(path), errors="replace") as file:
        return list(islice(iter(lambda: file.readline(1 << 24), ""), _SHAPES_WITHIN))


def _layout(lines: list[str], path: Path) -> tuple[str, int | None, int]:
    """The separator, the header's row if there is one, and the column of shapes."""
    first = next(place for place, line in enumerate(lines) if _SHAPE.search(line))
    # Python's reader has a limit on a cell's length, which is set for the whole process.
    short = [re.sub(r"[-+\d.,() ]{1000,}(?=\))|(?<=[\dA-F]{99})[\dA-F]+", "", it) for it in lines]
    for separator in ",;\t|":
        try:
            # Together, as an address or a note may run over several lines.
            *above, row = csv.reader(short[: first + 1], delimiter=separator, skipinitialspace=True)
        except csv.Error:
            continue
        for column, cell in enumerate(row):
            if _SHAPE.match(cell) and re.search(r"[)}]\s*$|^(\\x)?[\dA-Fa-f]+$", cell):
                # A title above the header has fewer cells, and a row with no shape has a gap.
                heads = [n for n, it in enumerate(above) if len(it) > column and it[column]]
                wide = [n for n in heads if sum(map(bool, above[n])) > len(row) / 2]
                named = [n for n in wide if _SHAPE_HEADER.search(above[n][column])]
                widest = max(named or wide, key=lambda n: len(above[n]), default=None)
                return separator, widest, column
    raise InputError(f"{path}, line {first + 1}: a shape is split among columns. Put it in quotes.")


def _parsed(texts: pd.Series, path: Path) -> Shapes:
    """None where a row has no shape."""
    bare = texts.str.replace(r"^SRID=\d+;|^\\x", "", regex=True, case=False)
    shapes = np.full(len(texts), None, object)
    for start, parse in (
        ("[A-Za-z]", shapely.from_wkt),
        ("0", shapely.from_wkb),
        (r"\{", shapely.from_geojson),
    ):
        own = bare.str.match(start).to_numpy(bool)
        shapes[own] = parse(
            bare[own].to_numpy(object), on_invalid="ignore" if start == r"\{" else "fix"
        )
    if (broken := shapely.is_missing(shapes) & bare.str.match(_SHAPE).to_numpy(bool)).any():
        raise InputError(
            f"{path}, row {texts.index[broken][0] + 1}: its shape is damaged or cut short. Export "
            "it again, and not through a spreadsheet, which cuts long cells."
        )
    return shapes


def _crs(path: Path, texts: pd.Series, shapes: Shapes) -> str | None:
    """That of a .prj beside the file or of the shapes; else degrees, if they can be."""
    if (beside := path.with_suffix(".prj")).is_file():
        return beside.read_text(errors="replace")
    codes = texts.str.extract(r"^SRID=(\d+);", re.IGNORECASE)[0].dropna().astype(int)
    if code := max([*codes[:1], shapely.get_srid(shapes).max()]):
        return f"EPSG:{code}" if code > 0 else None
    return "EPSG:4326" if (np.abs(shapely.get_coordinates(shapes)) <= 180).all() else None
