"""Stops a Python process from reaching any host but this one, and writes down each attempt.

conftest.py imports this, and puts its folder on PYTHONPATH so that child processes do too.
"""

import ipaddress
import os
import sys

LOG = "MESHPLAN_TEST_OUTSIDE_LOG"
_LOOKUPS = ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr")


def is_local(host):
    host = os.fsdecode(host or "localhost")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def refuse_outside(event, arguments):
    if event in _LOOKUPS:
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if not is_local(host):
        # A library may swallow the error, so the test reads this file as well.
        with open(os.environ.get(LOG, os.devnull), "a") as log:  # noqa: PTH123
            print(host, file=log)
        raise PermissionError(f"a test tried to reach {host}")


sys.addaudithook(refuse_outside)
