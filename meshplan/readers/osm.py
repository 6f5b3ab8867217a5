"""OpenStreetMap files: PBF and XML through osmium, and Overpass JSON."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import osmium

from meshplan.arrays import Floats
from meshplan.errors import InputError, first_line
from meshplan.readers.files import opening_text, sha256_of
from meshplan.readers.maps import OSM_CREDIT, WANTED, Bbox, MapData, Source
from meshplan.readers.osm_shapes import Elements, assemble, is_area_relation

_MISSING = (math.nan, math.nan)


def osm_format(path: Path) -> str | None:
    """osmium's name for the file's format, if it is an OSM file."""
    with path.open("rb") as file:
        head = file.read(32)
    if b"OSMHeader" in head:
        return "pbf"
    if ".osm" in path.suffixes or ".xml" in path.suffixes or len(path.suffixes) == 1:
        if head.startswith(b"\x1f\x8b"):
            return "osm.gz"
        if head.startswith(b"BZh"):
            return "osm.bz2"
    text = opening_text(path)
    if text.startswith("<") and "<osm" in text:
        return "osm"
    return {".pbf": "pbf", ".osm": "osm"}.get(path.suffix.lower())


def read_osm(path: Path, file_format: str) -> MapData:
    # An absolute path, because osmium hands names like `http:...` to curl.
    file = osmium.io.File(str(path.resolve()), file_format)
    try:
        box = osmium.FileProcessor(file).header.box()
        elements = _elements(file)
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path}: this OSM file is damaged or cut short ({first_line(error)}). "
            "Download it again."
        ) from None
    bounds: Bbox | None = None
    if box.valid() and box.size() > 0:
        bounds = (box.bottom_left.lon, box.bottom_left.lat, box.top_right.lon, box.top_right.lat)
    source = Source(path.name, sha256_of(path), OSM_CREDIT)
    return MapData(assemble(elements, bounds), source, bounds)


def _elements(file: osmium.io.File) -> Elements:
    """One pass for each kind of element, so their order in the file does not matter."""

    def each(kind: osmium.osm.osm_entity_bits, *filters: Any) -> Any:
        processor: Any = osmium.FileProcessor(file, kind)
        for test in filters:
            processor.with_filter(test)
        return (element for element in processor if element.visible)

    found = Elements()
    for relation in each(osmium.osm.RELATION, osmium.filter.TagFilter(("type", "multipolygon"))):
        if is_area_relation(tags := dict(relation.tags)):
            members = [(way.ref, way.role) for way in relation.members if way.type == "w"]
            found.relations[relation.id] = tags, members

    index = osmium.index.create_map("flex_mem")
    locations = osmium.NodeLocationsForWays(index)
    locations.ignore_errors()
    lamps = osmium.filter.TagFilter(("highway", "street_lamp"))
    for node in each(osmium.osm.NODE, locations, lamps):
        if node.location.valid():
            found.lamps[node.id] = dict(node.tags), node.lon, node.lat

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
        return unsaved.get(node.ref, _MISSING)

    def keep(way: Any) -> None:
        tags = {**found.ways.get(way.id, ({},))[0], **dict(way.tags)}
        found.ways[way.id] = tags, _points([place(node) for node in way.nodes])

    for way in each(osmium.osm.WAY, osmium.filter.KeyFilter(*WANTED), locations):
        keep(way)
    needed = {way for _, members in found.relations.values() for way, _ in members}
    needed -= found.ways.keys()
    if needed:
        only_needed = [osmium.filter.IdFilter(needed)] if min(needed) > 0 else []
        for way in each(osmium.osm.WAY, *only_needed, locations):
            if way.id in needed:
                keep(way)
    return found


def read_overpass_json(path: Path, reply: dict[str, Any]) -> MapData:
    if remark := reply.get("remark"):
        raise InputError(f"{path}: the server cut this reply short ({remark}). Download it again.")
    try:
        elements = _json_elements(reply["elements"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: is not an Overpass reply ({first_line(error)}).") from None
    return MapData(assemble(elements, None), Source(path.name, sha256_of(path), OSM_CREDIT))


def _json_elements(listed: list[dict[str, Any]]) -> Elements:
    found = Elements()
    nodes = {e["id"]: (e["lon"], e["lat"]) for e in listed if e["type"] == "node" and "lon" in e}

    def points(way: dict[str, Any]) -> Floats:
        if "geometry" in way:
            return _points([(p["lon"], p["lat"]) if p else _MISSING for p in way["geometry"]])
        return _points([nodes.get(node, _MISSING) for node in way.get("nodes", ())])

    for element in listed:
        number, tags = element["id"], element.get("tags", {})
        if element["type"] == "node" and tags.get("highway") == "street_lamp":
            found.lamps[number] = tags, *nodes[number]
        elif element["type"] == "way" and (tags or number not in found.ways):
            found.ways[number] = tags, points(element)
        elif element["type"] == "relation" and is_area_relation(tags):
            ways = [member for member in element.get("members", ()) if member["type"] == "way"]
            found.relations[number] = tags, [(way["ref"], way["role"]) for way in ways]
            for way in ways:
                if "geometry" in way:
                    found.ways.setdefault(way["ref"], ({}, points(way)))
    return found


def _points(pairs: list[tuple[float, float]]) -> Floats:
    return np.array(pairs or [_MISSING], np.float64)
