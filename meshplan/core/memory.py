"""How much memory a run may count on."""

import math
import os
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_bytes() -> float:
    """All that the machine or the container has, free or not, so that a run can be repeated."""
    sizes = [math.inf]
    with suppress(AttributeError, OSError, ValueError):  # Windows does not tell it this way.
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(file).read_text()))
    return min(size for size in sizes if size > 0)
