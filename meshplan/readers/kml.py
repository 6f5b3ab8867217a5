"""KML and KMZ. GDAL makes each folder a layer, and drops fields that the first placemark lacks."""

import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.columns import plain
from meshplan.readers.files import decoded, opening_text, read_text
from meshplan.readers.packed import check_zip, is_zip

_BREAK = re.compile(r"<br\s*/?>|</tr>|</p>|</div>|\n", re.IGNORECASE)


def is_kml(path: Path) -> bool:
    return path.suffix.lower() in (".kml", ".kmz") or "<kml" in opening_text(path)


def read_kml(path: Path, notes: Notes) -> gpd.GeoDataFrame:
    """Every placemark in every folder, with its name and data as fields."""
    text = re.sub(r"^\s*<\?xml[^>]*>", "", _text(path, notes))
    rows, shapes = [], []
    try:
        for mark in ElementTree.fromstring(text).iterfind(".//{*}Placemark"):
            rows.append(_fields(mark))
            shapes.append(_shape(mark))
    except ElementTree.ParseError as error:
        raise InputError(
            f"{path}: the KML is damaged or cut short ({error}). Save it again."
        ) from None
    except (ValueError, IndexError, shapely.errors.ShapelyError):
        raise InputError(
            f"{path}, feature {len(shapes) + 1}: its coordinates must be longitude,latitude pairs."
        ) from None
    table = pd.DataFrame(rows, dtype=object, index=range(len(rows)))
    return gpd.GeoDataFrame(
        table.drop(columns="geometry", errors="ignore"), geometry=shapes, crs=4326
    )


def _text(path: Path, notes: Notes) -> str:
    if not is_zip(path):
        return read_text(path, notes)
    check_zip(path)
    try:
        with zipfile.ZipFile(path) as archive:
            name = next(name for name in archive.namelist() if name.lower().endswith(".kml"))
            return decoded(archive.read(name), path, notes)
    except (StopIteration, zipfile.BadZipFile, OSError, EOFError):
        raise InputError(f"{path}: is damaged, or holds no KML. Save it again.") from None


def _fields(mark: ElementTree.Element) -> dict[str, str]:
    fields = {}
    # Google Earth has no editor for data, so people type `height: 25` in the description.
    for line in _BREAK.split(mark.findtext("{*}description") or ""):
        line = re.sub(r"<[^>]*>", "", re.sub(r"</t[dh]>\s*<t[dh][^>]*>", ":", line))
        if pair := re.fullmatch(r"\s*([^:=]{1,40}?)\s*[:=]+\s*(.*?)\s*", line):
            fields[pair[1]] = pair[2]
    data = {d.get("name", ""): d.findtext("{*}value") or "" for d in mark.iterfind(".//{*}Data")}
    data |= {d.get("name", ""): d.text or "" for d in mark.iterfind(".//{*}SimpleData")}
    if (name := mark.findtext("{*}name")) and "name" not in map(plain, data):
        data["name"] = name
    stated = set(map(plain, data))
    fields = {key: value for key, value in fields.items() if plain(key) not in stated} | data
    # An absolute altitude counts from the sea, and a clamped one means nothing.
    if (mark.findtext(".//{*}altitudeMode") or "").strip() == "relativeToGround":
        lifts_m = [_points(tuples)[:, 2].max() for tuples in mark.iterfind(".//{*}coordinates")]
        if max(lifts_m, default=0) > 0 and not any("height" in plain(key) for key in fields):
            fields["height_m"] = str(max(lifts_m))
    return fields


def _points(tuples: ElementTree.Element | None) -> Floats:
    text = re.sub(r"\s*,\s*", ",", "" if tuples is None else tuples.text or "")
    return np.array([[*one.split(","), "0"][:3] for one in text.split()], float).reshape(-1, 3)


def _shape(mark: ElementTree.Element) -> shapely.Geometry | None:
    def flat(element: ElementTree.Element, below: str = "") -> list[Floats]:
        return [_points(it)[:, :2] for it in element.iterfind(f".//{below}{{*}}coordinates")]

    polygons = [
        shapely.Polygon(flat(it, "{*}outerBoundaryIs//")[0], flat(it, "{*}innerBoundaryIs//"))
        for it in mark.iterfind(".//{*}Polygon")
    ]
    lines = [shapely.LineString(points) for points in flat(mark, "{*}LineString/")]
    spots = [shapely.Point(points[0]) for points in flat(mark, "{*}Point/")]
    for parts, join in (
        (polygons, shapely.MultiPolygon),
        (lines, shapely.MultiLineString),
        (spots, shapely.MultiPoint),
    ):
        if parts:
            return parts[0] if len(parts) == 1 else join(parts)
    return None
