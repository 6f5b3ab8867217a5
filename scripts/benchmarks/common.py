"""Timing, and shared work. Imports are late, since a child counts its parent's memory."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")

os.environ["MESHPLAN_CACHE"] = "off"  # A repeat must do the work again.


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The median time, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def child(command: Sequence[str], **options: Any) -> Cost:
    process = subprocess.Popen(command, **options)
    seconds, (_, status, usage) = timed(lambda: os.wait4(process.pid, 0))
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return Cost(seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6))


def helsinki(reflections: Any = "specular") -> tuple[Any, Any]:
    """Its `Access` and its candidates, at the default settings."""
    import meshplan
    from meshplan.core.notes import Notes
    from meshplan.planners.evaluate.access import Access
    from meshplan.scene.cells import make_cells
    from meshplan.scene.model import layout_of
    from meshplan.scene.mounts import candidate_sites
    from meshplan.settings import Settings

    scene, settings = meshplan.load_scene("helsinki"), Settings(reflections=reflections)
    cells = make_cells(layout_of(scene), settings)
    sites = candidate_sites(layout_of(scene), settings, None, Notes())
    return Access(scene, settings, cells=cells), sites
