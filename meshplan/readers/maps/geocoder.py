"""The outline of a named place, from a Nominatim server.

Nominatim's usage policy asks for at most one request a second, a User-Agent that names the
program, a cache, and a way to change the server. osmnx waits a second before each request.
"""

import os
from typing import Any

import osmnx
import shapely
from shapely.geometry import shape

from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.readers.maps.servers import BadReplyError, EmptyReplyError, Server
from meshplan.settings.scene import Download


def find_place(name: str, settings: Download, notes: Notes) -> tuple[str, shapely.Geometry]:
    """The full name and the outline, in degrees, of the best-known match that is an area."""

    def check(matches: Any) -> None:
        if not _outlines_among(matches):
            raise InputError(
                f"The place {name!r} has no outline in OpenStreetMap, only a point or a line: "
                f"{some((repr(match['display_name']) for match in matches), 3)}. Name the district "
                f"around it, or give a box such as --bbox {_box_around(matches[0])}."
            )

    url = settings.geocoder or os.environ.get("MESHPLAN_NOMINATIM_URL")
    url = (url or osmnx.settings.nominatim_url).rstrip("/").removesuffix("/search")
    server = Server("Nominatim", url, "download.geocoder", check, "--bbox or --area")
    try:
        found = server.ask(lambda: osmnx.geocode_to_gdf(name), settings, notes).iloc[0]
    except EmptyReplyError:
        raise InputError(
            f"{url} knows no place called {name!r}. Check the spelling, write it like "
            '"Kallio, Helsinki", or give --bbox.'
        ) from None
    return str(found["display_name"]), found["geometry"]


def _outlines_among(matches: Any) -> bool:
    """Raises unless every match has what osmnx reads of it."""
    if not isinstance(matches, list):
        raise BadReplyError("the reply is not Nominatim's list of places")
    if not matches:
        raise EmptyReplyError
    needed = {"display_name", "importance", "lon", "lat", "boundingbox", "geojson"}
    if missing := {key for match in matches for key in needed if match.get(key) is None}:
        raise BadReplyError(f"the places in the reply have no {some(sorted(missing))}")
    return any(shape(match["geojson"]).area > 0 for match in matches)


def _box_around(match: dict[str, Any]) -> str:
    """About a kilometre across."""
    lon, lat = float(match["lon"]), float(match["lat"])
    edges = lon - 0.007, lat - 0.0045, lon + 0.007, lat + 0.0045
    return ",".join(f"{edge:.4f}" for edge in edges)
