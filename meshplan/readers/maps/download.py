"""Buildings from an Overpass server, read as its reply would be from a file."""

import os
from contextlib import suppress
from functools import partial
from typing import Any

import osmnx
from osmnx._overpass import _download_overpass_features

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.maps.footprints import digest
from meshplan.readers.maps.osm_listed import elements_of
from meshplan.readers.maps.osm_shapes import assemble
from meshplan.readers.maps.servers import BadReplyError, EmptyReplyError, Server
from meshplan.readers.source import OSM_CREDIT, WANTED, WANTED_WITH_TREES, Bbox, MapData, Source
from meshplan.settings.scene import Download


def download_map(bbox: Bbox, settings: Download, trees: bool, notes: Notes) -> MapData:
    url = settings.server or os.environ.get("MESHPLAN_OVERPASS_URL") or osmnx.settings.overpass_url
    url = url.rstrip("/").removesuffix("/interpreter")
    server = Server("Overpass", url, "download.server", _check, "a smaller area or a map file")
    west, south, east, north = bbox
    boxes = [bbox] if west < east else [(west, south, 180, north), (-180, south, east, north)]
    tags, listed = WANTED_WITH_TREES if trees else WANTED, []
    for box in boxes:
        listed += server.ask(partial(_listed_in, box, tags), settings, notes)
    if not listed:
        raise InputError(
            "OpenStreetMap has no buildings there. Check that the area is given as "
            "west,south,east,north, longitude first."
        )
    features = assemble(elements_of(listed), ())
    name = "OpenStreetMap download of " + ",".join(f"{edge:.5f}" for edge in bbox)
    return MapData(features, Source(name, digest(features), OSM_CREDIT))


def _listed_in(bbox: Bbox, tags: dict[str, Any]) -> list[dict[str, Any]]:
    """osmnx's public functions would assemble the shapes too, by rules of their own."""
    with suppress(EmptyReplyError):
        replies = _download_overpass_features(osmnx.utils_geo.bbox_to_poly(bbox), tags)
        return [element for reply in replies for element in reply["elements"]]
    return []


def _check(reply: Any) -> None:
    if remark := reply.get("remark"):
        raise BadReplyError(f"the reply is partial ({remark})")
    if not reply["elements"]:
        raise EmptyReplyError
    elements_of(reply["elements"])  # What cannot be read must not be cached.
