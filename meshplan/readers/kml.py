"""KML and KMZ. GDAL makes each folder a layer, and drops fields that the first placemark lacks."""

import html
import os
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.readers.columns import plain
from meshplan.readers.files import decoded, opening_text, read_text
from meshplan.readers.packed import check_zip, is_zip

_BREAK = re.compile(r"<br\s*/?>|</tr>|</p>|</div>|</li>|\n", re.IGNORECASE)
_NEXT_CELL = re.compile(r"\s*</t[dh]>\s*<t[dh][^>]*>\s*", re.IGNORECASE)


def is_kml(path: Path) -> bool:
    return path.suffix.lower() in (".kml", ".kmz") or "<kml" in opening_text(path)


def read_kml(path: Path, notes: Notes) -> gpd.GeoDataFrame:
    """Every placemark in every folder and linked document, with its name and data as fields."""
    rows, shapes = [], []
    unread: list[str] = []
    try:
        for document in _documents(path, notes, unread):
            for mark in document.iterfind(".//{*}Placemark"):
                rows.append(_fields(mark))
                shapes.append(_shape(mark))
    except ElementTree.ParseError as error:
        raise InputError(
            f"{path}: the KML is damaged or cut short ({error}). Save it again."
        ) from None
    except InputError:
        raise
    except (ValueError, IndexError, shapely.errors.ShapelyError):
        raise InputError(
            f"{path}, feature {len(shapes) + 1}: its coordinates must be longitude,latitude pairs."
        ) from None
    if unread:
        missing = (
            f"links to {some(unread)}, which meshplan does not fetch or cannot find. Open it in "
            "Google Earth, and save what it shows as a KMZ."
        )
        if not rows:
            raise InputError(f"{path}: has no placemark, and only {missing}")
        notes.warn(f"{path.name} also {missing}")
    table = pd.DataFrame(rows, dtype=object, index=range(len(rows)))
    return gpd.GeoDataFrame(
        table.drop(columns="geometry", errors="ignore"), geometry=shapes, crs=4326
    )


def _documents(path: Path, notes: Notes, unread: list[str]) -> Iterator[ElementTree.Element]:
    """The root and what it links to, in its archive or in or below its folder, each once."""
    folder = path.resolve().parent
    waiting: list[tuple[Path, str | None]] = [(path, None)]  # A file, and a member if it is a KMZ.
    seen = set()
    while waiting:
        file, member = waiting.pop(0)
        members = _members(file) if is_zip(file) else {}
        member = member or _root_member(file, members)
        if (file.resolve(), member) in seen:
            continue
        seen.add((file.resolve(), member))
        text = _member_text(file, members[member], notes) if member else read_text(file, notes)
        yield (document := _parsed(text))
        for link in document.iterfind(".//{*}NetworkLink/*/{*}href"):
            href = unquote((link.text or "").strip()).replace("\\", "/")
            inner = posixpath.normpath(posixpath.join(posixpath.dirname(member or ""), href))
            # As text: on Windows, even asking whether //host/file exists reaches that host.
            beside = Path(os.path.normpath(file.resolve().parent / href))
            if inner.casefold() in members:
                waiting.append((file, inner.casefold()))
            elif ":" not in href and beside.is_relative_to(folder) and beside.is_file():
                waiting.append((beside, None))
            else:
                unread.append(href)


def _members(path: Path) -> dict[str, str]:
    """A KMZ's documents, by their names as links give them."""
    check_zip(path)
    with zipfile.ZipFile(path) as archive:
        names = {name.replace("\\", "/").casefold(): name for name in archive.namelist()}
    # macOS adds a hidden twin of every file.
    return {key: name for key, name in names.items() if re.search(r"(^|/)(?!\._)[^/]*\.kml$", key)}


def _root_member(path: Path, members: dict[str, str]) -> str | None:
    if is_zip(path) and not members:
        raise InputError(f"{path}: is damaged, or holds no KML. Save it again.")
    return min(members, key=lambda name: (name.count("/"), name != "doc.kml"), default=None)


def _member_text(path: Path, member: str, notes: Notes) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            return decoded(archive.read(member), path, notes)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError):
        raise InputError(f"{path}: is damaged, or holds no KML. Save it again.") from None


def _parsed(text: str) -> ElementTree.Element:
    text = re.sub(r"^\s*<\?xml[^>]*>", "", text)
    for prefix in ("xsi", "gx", "atom"):  # ArcGIS uses these without declaring them.
        if f"xmlns:{prefix}" not in text:
            text = re.sub(r"<kml\b", f'<kml xmlns:{prefix}="{prefix}"', text, count=1)
    return ElementTree.fromstring(text)


def _fields(mark: ElementTree.Element) -> dict[str, str]:
    fields = {}
    # Google Earth has no editor for data, so people type `height: 25` in the description.
    # ArcGIS puts a table there.
    for line in _BREAK.split(_NEXT_CELL.sub(":", mark.findtext("{*}description") or "")):
        line = html.unescape(re.sub(r"<[^>]*>", "", line))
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
        lifts_m = [
            _points(tuples)[:, 2].max(initial=0) for tuples in mark.iterfind(".//{*}coordinates")
        ]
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
    spots = [shapely.Point(points[0]) for points in flat(mark, "{*}Point/") if len(points)]
    for parts, join in (
        (polygons, shapely.MultiPolygon),
        (lines, shapely.MultiLineString),
        (spots, shapely.MultiPoint),
    ):
        if parts:
            return parts[0] if len(parts) == 1 else join(parts)
    return None
