"""OSM elements listed as Overpass JSON lists them, whichever file or server they came from.

This is slower than osmium, but knows versions, deletions and places that are given in line.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import osmium

from meshplan.core.arrays import Floats
from meshplan.core.notes import Notes
from meshplan.readers.maps.osm_shapes import (
    MISSING,
    Elements,
    is_area_relation,
    is_wanted_point,
    way_points,
)
from meshplan.readers.maps.xml_stream import root_children
from meshplan.readers.source import Bbox

Listed = dict[str, Any]
_KINDS = {"n": "node", "w": "way", "r": "relation"}


def elements_of(listed: Iterable[Listed]) -> Elements:
    """Of each element its latest version, unless that is deleted."""
    latest: dict[tuple[str, int], Listed] = {}
    for element in listed:
        key = element["type"], element["id"]
        latest[key] = _later(latest[key], element) if key in latest else element
    standing = [element for element in latest.values() if element.get("visible", True)]
    nodes = {
        e["id"]: (float(e["lon"]), float(e["lat"]))
        for e in standing
        if e["type"] == "node" and "lon" in e
    }

    def points(way: Listed) -> Floats:
        if "geometry" in way:
            return way_points([(p["lon"], p["lat"]) if p else MISSING for p in way["geometry"]])
        return way_points([nodes.get(node, MISSING) for node in way.get("nodes", ())])

    found = Elements()
    in_line: dict[int, Floats] = {}
    for element in standing:
        number, tags = element["id"], element.get("tags", {})
        if element["type"] == "node" and number in nodes and is_wanted_point(tags):
            found.points[number] = tags, *nodes[number]
        elif element["type"] == "way":
            found.ways[number] = tags, points(element)
        elif element["type"] == "relation" and is_area_relation(tags):
            ways = [member for member in element.get("members", ()) if member["type"] == "way"]
            found.relations[number] = tags, [(way["ref"], way.get("role", "")) for way in ways]
            in_line |= {way["ref"]: points(way) for way in ways if "geometry" in way}
    for number, places in in_line.items():
        found.ways[number] = found.ways.get(number, ({},))[0], places
    return found


def _later(first: Listed, second: Listed) -> Listed:
    """Overpass may list one version twice, once without its tags."""
    versions = first.get("version"), second.get("version")
    if all(versions) and versions[0] != versions[1]:
        return max(first, second, key=lambda element: element["version"])
    return first | {key: value for key, value in second.items() if value or key == "visible"}


def xml_elements(path: Path, notes: Notes) -> tuple[Elements, list[Bbox]]:
    """Also the boxes that the file says it holds."""
    boxes: list[Bbox] = []

    def listed() -> Iterator[Listed]:
        for child in root_children(path, "OSM file", notes):
            if child.tag == "bounds":
                edges = (float(child.attrib[k]) for k in ("minlon", "minlat", "maxlon", "maxlat"))
                boxes.append((next(edges), next(edges), next(edges), next(edges)))
            elif child.tag in _KINDS.values():
                yield _from_xml(child)
            elif child.tag in ("create", "modify", "delete"):  # Of a change file.
                yield from (_from_xml(it) | {"visible": child.tag != "delete"} for it in child)

    return elements_of(listed()), boxes


def _from_xml(element: Element) -> Listed:
    listed = {
        "type": element.tag,
        "id": int(element.attrib["id"]),
        "version": int(element.get("version", 0)),
        "visible": element.get("visible") != "false" and element.get("action") != "delete",
        **_place(element),
    }
    if len(element):
        listed["tags"] = {tag.attrib["k"]: tag.get("v", "") for tag in element.findall("tag")}
        listed["members"] = [
            {**member.attrib, "ref": int(member.attrib["ref"]), **_course(member)}
            for member in element.findall("member")
        ]
        listed |= _course(element)
    return listed


def _place(element: Element) -> Listed:
    return {key: float(element.attrib[key]) for key in ("lon", "lat") if "lon" in element.attrib}


def _course(way: Element) -> Listed:
    """`out geom` puts the places on the ways, and on a relation's members."""
    nodes = way.findall("nd")
    if any("lon" in node.attrib for node in nodes):
        return {"geometry": [_place(node) for node in nodes]}
    return {"nodes": [int(node.get("ref", 0)) for node in nodes]}


def history_elements(file: osmium.io.File) -> Elements:
    return elements_of(map(_from_osmium, osmium.FileProcessor(file)))


def _from_osmium(element: Any) -> Listed:
    listed = {
        "type": _KINDS[element.type_str()],
        "id": element.id,
        "version": element.version,
        "visible": element.visible,
        "tags": dict(element.tags),
    }
    if element.is_way():
        listed["nodes"] = [node.ref for node in element.nodes]
    elif element.is_relation():
        listed["members"] = [
            {"type": _KINDS[it.type], "ref": it.ref, "role": it.role} for it in element.members
        ]
    elif element.location.valid():
        listed |= {"lon": element.lon, "lat": element.lat}
    return listed
