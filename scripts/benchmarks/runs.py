"""Whole commands, from file to result folder."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.common import Cost, child

MESHPLAN = [sys.executable, "-m", "meshplan"]


def plan(label: str, arguments: str, repeats: int, *files: Path, **options: Any) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        command = [*MESHPLAN, "plan", *map(str, files), *arguments.split(), "--quiet", "--out", out]
        costs = [child(command, **options) for _ in range(repeats)]
        summary = json.loads(Path(out, "summary.json").read_text())
    cost = Cost(*map(statistics.median, zip(*costs, strict=True)))
    gnbs, plates = summary["gnbs"], summary.get("reflectors")
    print(
        f"  {label}: {cost.seconds:.1f} s, {cost.gigabytes:.2f} GB; {gnbs['count']:,} gNBs cover "
        f"{gnbs['coverage']:.2%}, gap {gnbs['gap']:.2%} ({gnbs['status']})"
        + (f"; with plates {plates['coverage']:.2%}, bound {plates['bound']:.2%}" if plates else "")
    )
    print(f"    {summary['timings']}")
    return cost


def start(repeats: int) -> None:
    helps = [child([*MESHPLAN, "--help"], stdout=subprocess.DEVNULL) for _ in range(2 * repeats)]
    print(f"  --help: {statistics.median(cost.seconds for cost in helps):.2f} s")
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        first = plan("plan helsinki, first run", "helsinki", 1, env=environment)
        later = plan("later runs", "helsinki", repeats, env=environment)
    print(f"  compiling adds {first.seconds - later.seconds:.1f} s, once")


def plates(repeats: int) -> None:
    alone = plan("60 sites", "helsinki --sites 60", repeats)
    both = plan("and 100 plates", "helsinki --sites 60 --reflectors 100", repeats)
    print(f"  plates take {both.seconds / alone.seconds:.1f}× as long")


def write_copies(path: Path, columns: int, rows: int, source: str = "helsinki") -> None:
    """A map's buildings, repeated side by side."""
    import pandas as pd

    import meshplan

    solids = meshplan.load_scene(source).buildings
    west, south, east, north = solids.total_bounds
    one = solids.assign(height=solids["top_m"], min_height=solids["base_m"])
    one = one[["height", "min_height", "geometry"]]
    copies = [
        one.set_geometry(one.translate(column * (east - west), row * (north - south)))
        for column in range(columns)
        for row in range(rows)
    ]
    pd.concat(copies, ignore_index=True).to_file(path)


def area(repeats: int) -> None:
    costs = []
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as elsewhere:
        for columns, rows in ((1, 1), (5, 2)):
            times, path = columns * rows, Path(folder, f"{columns}.gpkg")
            elsewhere.submit(write_copies, path, columns, rows).result()
            arguments = f"--sites {60 * times} --time-limit 3600"
            costs.append(plan(f"{times}× Helsinki", arguments, repeats, path))
    seconds, gigabytes = (large / small for small, large in zip(*costs, strict=True))
    print(f"  ten times the area takes {seconds:.1f}× the time and {gigabytes:.1f}× the memory")
