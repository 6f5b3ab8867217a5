"""Asking a server through osmnx, and saying what went wrong.

osmnx retries a busy server without end and accepts a partial reply, so each reply is checked
before osmnx sees or caches it.
"""

import json
import re
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urljoin, urlsplit

import osmnx
import platformdirs
import requests
from urllib3.exceptions import ProtocolError

from meshplan.core.errors import InputError, first_line
from meshplan.core.notes import Notes
from meshplan.core.version import VERSION
from meshplan.settings.scene import Download

_BUSY = {429, 502, 503, 504}
_SAME_REQUEST = {307, 308}  # The other redirects drop the query of a POST.
Answer = TypeVar("Answer")


class BadReplyError(Exception):
    """Says what is wrong with a reply's content."""


class EmptyReplyError(Exception):
    """Raised before osmnx can cache the reply, which a server in trouble also gives."""


class _BusyError(Exception):
    """Worth another try."""


@dataclass(frozen=True)
class Server:
    """Attributes:
    kind: `Overpass` or `Nominatim`.
    setting: the one that names this server.
    check: raises `BadReplyError` or `EmptyReplyError` unless a reply's JSON is worth keeping.
    instead: what the user can give to do without the server.
    """

    kind: str
    url: str
    setting: str
    check: Callable[[Any], None]
    instead: str

    def ask(self, question: Callable[[], Answer], settings: Download, notes: Notes) -> Answer:
        """The answer of an osmnx function that talks to this server."""
        if not re.match(r"https?://[^/\s]", self.url, re.IGNORECASE):
            raise InputError(f"{self.setting} is {self.url!r}, but must start with https://.")
        for attempt in range(settings.retries + 1):
            time.sleep(attempt * settings.retry_pause_s)
            try:
                with self._osmnx_set_up(settings, notes):
                    return question()
            except _BusyError as error:
                reason = str(error)
            except requests.exceptions.ChunkedEncodingError:
                reason = "the reply was cut off"
            except requests.RequestException as error:
                if not any(isinstance(cause, ProtocolError) for cause in error.args):
                    raise self._unreachable(error) from None
                reason = "the connection was cut"
            except (OSError, json.JSONDecodeError) as error:
                raise InputError(
                    f"The download cache {self._cache_folder()} cannot be used "
                    f"({first_line(error)}). Delete it, or set download.cache = false."
                ) from None
        raise self._failure(reason)

    def _cache_folder(self) -> Path:
        return platformdirs.user_cache_path("meshplan") / self.kind.lower()

    def _failure(self, reason: str, mend: str = "") -> InputError:
        mend = mend or f"Try later, set {self.setting}, or give {self.instead}."
        return InputError(f"The download from {self.url} failed: {reason}. {mend}")

    def _unreachable(self, error: requests.RequestException) -> InputError:
        check = f"Check {self.setting}."
        if isinstance(error, requests.exceptions.SSLError):
            if why := re.search(r"certificate verify failed: (.*?)\.? \(_ssl", str(error)):
                return self._failure(
                    f"its certificate is not trusted ({why[1]})",
                    f"{check} If the server or your proxy has a certificate authority of its own, "
                    "name that file in the environment variable REQUESTS_CA_BUNDLE.",
                )
            return self._failure("no secure connection (TLS)", f"{check} Is it http://?")
        if isinstance(error, requests.exceptions.ProxyError):
            return self._failure("the proxy cannot be used", "Check HTTPS_PROXY and HTTP_PROXY.")
        if isinstance(error, requests.exceptions.TooManyRedirects):
            return self._failure("it redirects in a circle", check)
        if isinstance(error, requests.exceptions.InvalidURL):
            return self._failure("that is no valid address", check)
        return self._failure("no reply in time" if "timed out" in str(error) else "no connection")

    def _check_reply(self, reply: requests.Response, notes: Notes) -> None:
        if reply.is_redirect:
            target = urlsplit(urljoin(reply.url, reply.headers["location"]))._replace(query="")
            base = re.sub(r"/(interpreter|search)$", "", target.geturl())
            if reply.status_code not in _SAME_REQUEST:
                raise self._failure(
                    f"it redirects to {target.geturl()} (HTTP {reply.status_code})",
                    f"If the server has moved there, set {self.setting} to {base}. If that is "
                    "your network's login page, log in.",
                )
            notes.warn(f"{self.url} redirects to {base}, which was asked in its place.")
            return
        if reply.status_code in _BUSY:
            raise _BusyError(f"the server is busy (HTTP {reply.status_code})")
        if reply.status_code != 200:
            raise self._failure(f"HTTP {reply.status_code}")
        try:
            self.check(reply.json())
        except BadReplyError as error:
            raise self._failure(str(error)) from None
        except (ValueError, LookupError, AttributeError, TypeError) as error:
            where = "" if reply.url.startswith(self.url) else f" after a redirect to {reply.url}"
            raise self._failure(
                f"the reply{where} is not {self.kind} JSON ({first_line(error)})"
            ) from None

    @contextmanager
    def _osmnx_set_up(self, settings: Download, notes: Notes) -> Iterator[None]:
        """osmnx is set up through globals; put back the caller's, and the resolver it patches."""
        ours = {
            f"{self.kind.lower()}_url": self.url,
            "overpass_rate_limit": False,  # Its wait for a free slot has no bound either.
            "doh_url_template": None,  # Talk to the chosen server and to no other.
            "requests_timeout": settings.timeout_s,
            "use_cache": settings.cache,
            "cache_folder": self._cache_folder(),
            "http_user_agent": f"meshplan/{VERSION} (mmWave network planner; via OSMnx)",
            "requests_kwargs": {
                **osmnx.settings.requests_kwargs,
                "hooks": {"response": lambda reply, **_: self._check_reply(reply, notes)},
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
