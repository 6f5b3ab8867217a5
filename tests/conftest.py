import socket

import pytest


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch, tmp_path_factory):
    """No test reaches a public server, or the user's own cache."""

    def guarded(resolve):
        def lookup(host, *arguments, **options):
            assert host in ("127.0.0.1", "localhost", "::1", "", None), f"a test looked up {host}"
            return resolve(host, *arguments, **options)

        return lookup

    monkeypatch.setattr(socket, "getaddrinfo", guarded(socket.getaddrinfo))
    monkeypatch.setattr(socket, "gethostbyname", guarded(socket.gethostbyname))
    cache = tmp_path_factory.mktemp("cache")
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: cache / name)
