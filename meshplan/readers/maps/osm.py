"""OpenStreetMap files: PBF and XML through osmium, and Overpass JSON."""

import codecs
import dataclasses
import locale
import math
import re
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import osmium

from meshplan.core import limits
from meshplan.core.arrays import Floats, Ints
from meshplan.core.errors import InputError, first_line
from meshplan.core.notes import Notes
from meshplan.readers.files import opening_text, read_text
from meshplan.readers.maps import pbf_scan
from meshplan.readers.maps.osm_listed import elements_of, history_elements, xml_elements
from meshplan.readers.maps.osm_shapes import (
    MISSING,
    POINT_TAGS,
    Elements,
    assemble,
    is_area_relation,
    way_points,
)
from meshplan.readers.source import OSM_CREDIT, WANTED, Bbox, MapData, Source, is_wanted

_WORTH_A_SCAN = 200_000  # Nodes outside the box.
_WKB_HEADER = 9  # Bytes: the machine's byte order, the type and the count.
_SCAN_RIM_DEG = 0.02  # A shore or a wood whose nodes are all farther off than this is not read.
_NOT_PLAIN = [
    re.compile(mark)
    for mark in (
        rb"action=.delete",  # JOSM keeps what is deleted until it is uploaded.
        rb"visible=.false",
        rb"<osmChange",
        rb"<member [^>]*[^/]>\s*<nd",  # Overpass's `out geom`.
        rb"<(?:way|relation) [^>]*>\s*<(?:bounds|center)",
    )
]
_VERSIONED = [
    re.compile(rb"<%b(?=[^>]*\sversion=)[^>]*?\sid=.(-?\d{1,18})" % kind)
    for kind in (b"node", b"way", b"relation")
]


def osm_format(path: Path) -> str | None:
    """osmium's name for the file's format, if it is an OSM file."""
    with path.open("rb") as file:
        head = file.read(32)
    if b"OSMHeader" in head:
        return "pbf"
    text = opening_text(path)
    if text.startswith("<") and "<osm" in text:
        return "osm"
    return {".pbf": "pbf", ".osm": "osm"}.get(path.suffix.lower())


def read_osm(
    path: Path, file_format: str, source: Source, near: Bbox | None, notes: Notes
) -> MapData:
    """Of a large PBF file, only what is `near` a box is read."""
    try:
        if file_format == "osm" and not _is_plain_xml(path, notes):
            (elements, boxes), extent = xml_elements(path, notes), None
        else:
            elements, boxes, extent = _through_osmium(path, file_format, near)
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path}: this OSM file is damaged or cut short ({first_line(error)}). "
            "Download it again."
        ) from None
    bounds = tuple(box for box in boxes if box[0] < box[2] and box[1] < box[3])
    source = dataclasses.replace(source, credit=OSM_CREDIT)
    return MapData(assemble(elements, bounds), source, bounds, extent)


def _through_osmium(
    path: Path, file_format: str, near: Bbox | None
) -> tuple[Elements, list[Bbox], Bbox | None]:
    """The elements, the file's bounds and, if only some were read, the box of them all."""
    file = _osmium_file(path, file_format)
    header, elements, extent = osmium.FileProcessor(file).header, None, None
    if header.has_multiple_object_versions:
        if path.stat().st_size > limits.HISTORY_BYTES:
            raise InputError(
                f"{path}: is a history file of over {limits.HISTORY_BYTES / 1e6:g} MB, which is "
                "the limit. Keep the latest versions with `osmium time-filter`."
            )
        elements = history_elements(file)
    elif file_format == "pbf" and near is not None:
        with suppress(pbf_scan.UnusualPbfError):
            elements, extent = _elements_near(path, file, near)
    box, boxes = header.box(), []
    if box.valid():
        boxes = [(box.bottom_left.lon, box.bottom_left.lat, box.top_right.lon, box.top_right.lat)]
    return elements or _elements(file), boxes, extent


def _osmium_file(path: Path, file_format: str) -> Any:
    """osmium hands a name's bytes to C's `open`, which on Windows reads them in the code page."""
    name = str(path.resolve())  # Absolute, because osmium hands names like `http:...` to curl.
    if name.isascii():
        return osmium.io.File(name, file_format)
    for encoding in (sys.getfilesystemencoding(), locale.getencoding()):
        with suppress(RuntimeError, UnicodeError):
            encoded: Any = name.encode(encoding, "surrogateescape")
            osmium.io.Reader(file := osmium.io.File(encoded, file_format)).close()
            return file
    return osmium.io.FileBuffer(path.read_bytes(), file_format)


def _is_plain_xml(path: Path, notes: Notes) -> bool:
    """UTF-8 with one version of each element, none deleted, and one box: all that osmium reads."""
    decoder, rest, tail = codecs.getincrementaldecoder("utf-8")(), b"", b""
    plain, boxes = True, 0
    numbers: list[list[Ints]] = [[np.empty(0, np.int64)] for _ in _VERSIONED]
    with path.open("rb") as raw:
        try:
            while chunk := raw.read(1 << 22):
                decoder.decode(chunk.replace(b"\0", b"\xff"))
                tail = (tail + chunk[-2000:])[-2000:]
                whole, _, rest = (rest + chunk).rpartition(b">")
                plain = plain and not any(mark.search(whole) for mark in _NOT_PLAIN)
                boxes += whole.count(b"<bounds")
                for found, pattern in zip(numbers, _VERSIONED, strict=True):
                    found.append(np.array(pattern.findall(whole), np.int64))
        except UnicodeDecodeError:
            plain, tail = False, read_text(path, notes)[-2000:].encode()
    # Overpass ends a reply that timed out with a remark, and well-formed.
    if remark := re.search(rb"<remark>(.*?)</remark>", tail, re.DOTALL):
        said = " ".join(remark[1].decode(errors="replace").split())
        raise InputError(f"{path}: the server cut this reply short ({said}). Download it again.")
    once = all(np.diff(np.sort(np.concatenate(found))).all() for found in numbers)
    return plain and once and boxes <= 1


def _each(file: osmium.io.File, kind: osmium.osm.osm_entity_bits, *filters: Any) -> Any:
    processor: Any = osmium.FileProcessor(file, kind)
    for test in filters:
        processor.with_filter(test)
    return (element for element in processor if element.visible)


def _add_relations(
    file: osmium.io.File, found: Elements, touching: set[int] | None = None
) -> set[int]:
    """Add the areas, or those with one of these ways. Returns the ways that they are made of."""
    multipolygons = osmium.filter.TagFilter(("type", "multipolygon"))
    for relation in _each(file, osmium.osm.RELATION, multipolygons):
        if is_area_relation(tags := dict(relation.tags)):
            members = [(way.ref, way.role) for way in relation.members if way.type == "w"]
            if touching is None or any(way in touching for way, _ in members):
                found.relations[relation.id] = tags, members
    return {way for _, members in found.relations.values() for way, _ in members}


def _elements_near(
    path: Path, file: osmium.io.File, near: Bbox
) -> tuple[Elements | None, Bbox | None]:
    """Those elements and the box of the whole file; or None if it may as well be read whole."""
    west, south, east, north = near
    rim_deg = _SCAN_RIM_DEG / max(math.cos(math.radians(north)), 0.05)
    wider = west - rim_deg, south - _SCAN_RIM_DEG, east + rim_deg, north + _SCAN_RIM_DEG
    census = pbf_scan.nodes_in(path, wider)
    if census.count - len(census.inside) < _WORTH_A_SCAN or (census.inside < 0).any():
        return None, None
    found, touching = Elements(), pbf_scan.ways_through(path, census.inside)
    members = _add_relations(file, found, touching)
    ways = {}
    for way in _each(file, osmium.osm.WAY, osmium.filter.IdFilter(touching | members)):
        if is_wanted(tags := dict(way.tags)) or way.id in members:
            ways[way.id] = tags, np.array([node.ref for node in way.nodes] or [0])
    nodes = np.unique(np.concatenate([np.zeros(1, np.int64), *(refs for _, refs in ways.values())]))
    places = pbf_scan.places_of_nodes(path, nodes)
    for number, (tags, refs) in ways.items():
        found.ways[number] = tags, places[np.searchsorted(nodes, refs)]
    for node in _each(file, osmium.osm.NODE, osmium.filter.TagFilter(*POINT_TAGS)):
        if (
            node.location.valid()
            and south <= node.lat <= north
            and (node.lon - west) % 360 <= (east - west) % 360
        ):
            found.points[node.id] = dict(node.tags), node.lon, node.lat
    return found, census.extent


def _elements(file: osmium.io.File) -> Elements:
    """One pass for each kind of element, so their order in the file does not matter."""
    found, each = Elements(), partial(_each, file)
    members = _add_relations(file, found)

    index = osmium.index.create_map("flex_mem")
    locations = osmium.NodeLocationsForWays(index)
    locations.ignore_errors()
    for node in each(osmium.osm.NODE, locations, osmium.filter.TagFilter(*POINT_TAGS)):
        if node.location.valid():
            found.points[node.id] = dict(node.tags), node.lon, node.lat

    # Editors give unsaved elements negative ids, which osmium neither indexes nor filters.
    unsaved: dict[int, tuple[float, float]] = {}
    unsaved_read = False

    def place(node: Any) -> tuple[float, float]:
        nonlocal unsaved_read
        if node.location.valid():
            return node.lon, node.lat
        if node.ref < 0 and not unsaved_read:
            unsaved.update({n.id: (n.lon, n.lat) for n in each(osmium.osm.NODE) if n.id < 0})
            unsaved_read = True
        return unsaved.get(node.ref, MISSING)

    factory = osmium.geom.WKBFactory()

    def places(way: Any) -> Floats:
        try:  # Far quicker than asking node by node, but only for a way that has them all.
            line = bytes.fromhex(factory.create_linestring(way, osmium.geom.use_nodes.ALL))
        except (RuntimeError, osmium.InvalidLocationError):
            return way_points([place(node) for node in way.nodes])
        return np.frombuffer(line, np.float64, offset=_WKB_HEADER).reshape(-1, 2).copy()

    def keep(way: Any) -> None:
        tags = {**found.ways.get(way.id, ({},))[0], **dict(way.tags)}
        found.ways[way.id] = tags, places(way)

    # Overpass's `out geom` and osmium's add-locations-to-ways put the places on the ways.
    first = next(
        ([node.location.valid() for node in way.nodes] for way in each(osmium.osm.WAY)), []
    )
    located = [] if any(first) else [locations]
    for way in each(osmium.osm.WAY, osmium.filter.KeyFilter(*WANTED), *located):
        keep(way)
    needed = members - found.ways.keys()
    if needed:
        only_needed = [osmium.filter.IdFilter(needed)] if min(needed) > 0 else []
        for way in each(osmium.osm.WAY, *only_needed, *located):
            if way.id in needed:
                keep(way)
    return found


def read_overpass_json(path: Path, reply: dict[str, Any], source: Source) -> MapData:
    if remark := reply.get("remark"):
        raise InputError(f"{path}: the server cut this reply short ({remark}). Download it again.")
    try:
        elements = elements_of(reply["elements"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: is not an Overpass reply ({first_line(error)}).") from None
    return MapData(assemble(elements, ()), dataclasses.replace(source, credit=OSM_CREDIT))
