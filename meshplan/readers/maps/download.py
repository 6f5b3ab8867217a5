"""Buildings from an Overpass server, through osmnx.

osmnx retries a busy server without end and accepts a partial reply, so each reply is checked
before osmnx sees or caches it.
"""

import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import osmnx
import pandas as pd
import platformdirs
import requests
from osmnx._errors import InsufficientResponseError
from urllib3.exceptions import ProtocolError

from meshplan.core.errors import InputError, first_line
from meshplan.core.version import VERSION
from meshplan.readers.maps.footprints import digest
from meshplan.readers.source import (
    OSM_CREDIT,
    WANTED,
    WANTED_WITH_TREES,
    Bbox,
    MapData,
    Source,
    feature_table,
)
from meshplan.settings.scene import Download

_BUSY = {429, 502, 503, 504}


class _BusyError(Exception):
    """Worth another try."""


class _EmptyError(Exception):
    """Raised before osmnx can cache the reply, which a server in trouble also gives."""


def download_map(bbox: Bbox, settings: Download, trees: bool = False) -> MapData:
    server = settings.server or os.environ.get("MESHPLAN_OVERPASS_URL")
    server = (server or osmnx.settings.overpass_url).rstrip("/").removesuffix("/interpreter")
    west, south, east, north = bbox
    boxes = [bbox] if west < east else [(west, south, 180, north), (-180, south, east, north)]
    with _osmnx_set_up(server, settings):
        found = [
            _fetch(box, WANTED_WITH_TREES if trees else WANTED, server, settings) for box in boxes
        ]
    if all(table is None for table in found):
        raise InputError(
            "OpenStreetMap has no buildings there. Check that the area is given as "
            "west,south,east,north, longitude first."
        )
    table = pd.concat(found)
    table = table[~table.index.duplicated()]
    table = table.assign(id=[f"{element}/{number}" for element, number in table.index])
    features = feature_table(table)
    name = "OpenStreetMap download of " + ",".join(f"{edge:.5f}" for edge in bbox)
    return MapData(features, Source(name, digest(features), OSM_CREDIT))


def _fetch(bbox: Bbox, tags: dict[str, Any], server: str, settings: Download) -> Any:
    for attempt in range(settings.retries + 1):
        time.sleep(attempt * settings.retry_pause_s)
        try:
            return osmnx.features_from_bbox(bbox, tags)
        except (_EmptyError, InsufficientResponseError):
            return None
        except (_BusyError, requests.exceptions.ChunkedEncodingError) as error:
            reason = str(error) if isinstance(error, _BusyError) else "the reply was cut off"
        except requests.RequestException as error:
            reason = "the connection was cut"
            if not any(isinstance(cause, ProtocolError) for cause in error.args):
                reason = "no reply in time" if "timed out" in str(error) else "no connection"
                break
        except (OSError, json.JSONDecodeError) as error:
            raise InputError(
                f"The download cache {_cache_folder()} cannot be used ({first_line(error)}). "
                "Delete it, or set download.cache = false."
            ) from None
    raise _failure(server, reason)


def _cache_folder() -> Path:
    return platformdirs.user_cache_path("meshplan") / "overpass"


def _failure(server: str, reason: str) -> InputError:
    return InputError(
        f"The download from {server} failed: {reason}. Try later or with a smaller area, set "
        "download.server, or give a map file."
    )


def _check_reply(server: str, reply: requests.Response) -> None:
    if reply.is_redirect:
        return
    if reply.status_code in _BUSY:
        raise _BusyError(f"the server is busy (HTTP {reply.status_code})")
    if not reply.ok:
        raise _failure(server, f"HTTP {reply.status_code}")
    try:
        content = reply.json()
        remark, elements = content.get("remark"), content["elements"]
    except (ValueError, KeyError, AttributeError) as error:
        raise _failure(server, f"the reply is not Overpass JSON ({first_line(error)})") from None
    if remark:
        raise _failure(server, f"the reply is partial ({remark})")
    if not elements:
        raise _EmptyError


@contextmanager
def _osmnx_set_up(server: str, settings: Download) -> Iterator[None]:
    """osmnx is set up through globals; put back the caller's, and the resolver that it patches."""
    ours = {
        "overpass_url": server,
        "overpass_rate_limit": False,  # Its wait for a free slot has no bound either.
        "doh_url_template": None,  # Talk to the chosen server and to no other.
        "requests_timeout": settings.timeout_s,
        "use_cache": settings.cache,
        "cache_only_mode": False,
        "cache_folder": _cache_folder(),
        "http_user_agent": f"meshplan/{VERSION} (mmWave network planner; via OSMnx)",
        "requests_kwargs": {
            **osmnx.settings.requests_kwargs,
            "hooks": {"response": lambda reply, **_: _check_reply(server, reply)},
        },
    }
    theirs = {name: getattr(osmnx.settings, name) for name in ours}
    resolver = socket.getaddrinfo
    try:
        vars(osmnx.settings).update(ours)
        yield
    finally:
        vars(osmnx.settings).update(theirs)
        socket.getaddrinfo = resolver
