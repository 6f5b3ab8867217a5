"""The figures in docs/indoor.md.

python scripts/benchmark_indoor.py radii | office | table [RANGE ...] | galleries DIR
"""

import os
import sys
import time
from fractions import Fraction
from pathlib import Path
from typing import Any

import shapely

from meshplan import plan_indoor

BEST_KNOWN = {1: 0.70711, 2: 0.55902, 3: 0.50389, 4: 0.35355, 5: 0.32616, 6: 0.29873, 10: 0.21823}


def measured(room: Any = None, **settings: Any) -> tuple[dict[str, Any], str]:
    """The `indoor` figures, and the time taken. CPU time includes the MILP solver's process."""
    cpu_s, wall_s = sum(os.times()[:4]), time.perf_counter()
    figures = plan_indoor(room, **settings).summary["indoor"]
    return figures, f"{time.perf_counter() - wall_s:.1f} s ({sum(os.times()[:4]) - cpu_s:.1f} CPU)"


def row(label: str, room: Any, **settings: Any) -> None:
    figures, took = measured(room, **settings)
    print(
        f"{label}: {figures['count']} APs, {figures['coverage']:.2%}, bound "
        f"{figures['lower_bound']} ({figures['lower_bound_anywhere']} anywhere), "
        f"{figures['status'] or 'heuristic'}, {took}",
        flush=True,
    )


def radii() -> None:
    for count, best in BEST_KNOWN.items():
        figures, took = measured(size="1x1x3", aps=count, method="thinnest")
        radius = figures["covering_radius_m"]
        print(f"{count}: {radius:.5f}, {radius / best - 1:+.4%} of the best known, {took}")


def office() -> None:
    for height_m in (1.0, 0.1):
        for method in ("ses", "auto"):
            label = f"clients at {height_m:g} m, {method}"
            row(label, "office", grid=0.1, client_height=height_m, method=method)


def table(*ranges_m: str) -> None:
    for range_m in ranges_m or ("inf", "10", "5"):
        reach = None if range_m == "inf" else float(range_m)
        for gap in (0, 0.05, 0.25):
            for method in ("mcp" if gap else "mcc", "auto"):
                label = f"range {range_m}, gap {gap:g}, {method}"
                row(label, "hall", range=reach, gap=gap, method=method)


def _gallery(path: Path) -> shapely.Geometry:
    numbers = map(Fraction, path.read_text().split())

    def ring() -> list[list[float]]:
        return [[float(next(numbers)) for _ in "xy"] for _ in range(int(next(numbers)))]

    return shapely.Polygon(ring(), [ring() for _ in range(int(next(numbers, 0)))])


def galleries(folder: str) -> None:
    for path in sorted(Path(folder).glob("*.pol")):
        row(path.stem, _gallery(path))


if __name__ == "__main__":
    parts: dict[str, Any] = {part.__name__: part for part in (radii, office, table, galleries)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    # So that compiling the kernels is not timed.
    measured(shapely.box(0, 0, 4, 3), range=1.5, grid=0.5, time_limit=20)
    parts[sys.argv[1]](*sys.argv[2:])
