"""Today's code beside an earlier commit's, and beside itself with links from the cache."""

import compileall
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.common import Cost
from benchmarks.runs import MESHPLAN, plan

ROOT = Path(__file__).parents[2]
COMMIT_VARIABLE, USUAL_COMMIT = "MESHPLAN_BENCHMARK_COMMIT", "6aa6fd1"


def _ready(tree: Path) -> tuple[str, dict[str, Any]]:
    """The arguments that every run there takes, and the options that start one."""
    compileall.compile_dir(tree / "meshplan", quiet=1)  # As installing does.
    options: dict[str, Any] = {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}}
    flags = subprocess.check_output([*MESHPLAN, "plan", "--help"], text=True, **options)
    return "--time-limit 3600" + " --draws 0" * ("--draws" in flags), options


def _beside_commit(arguments: str, repeats: int, to_compile: str) -> None:
    commit = os.environ.get(COMMIT_VARIABLE, USUAL_COMMIT)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"This part needs a clone that has the commit {commit}.")
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(earlier, filter="data")
        sides = {commit: _ready(Path(earlier)), "today": _ready(ROOT)}
        for label, (own, options) in sides.items():
            plan(f"{label}, compiling", f"{to_compile} {own}", 1, **options)
        costs: dict[str, list[Cost]] = {label: [] for label in sides}
        for _ in range(repeats):  # In turn, so that a slow minute hits both.
            for label, (own, options) in sides.items():
                costs[label].append(plan(label, f"{arguments} {own}", 1, **options))
    old, new = (Cost(*map(statistics.median, zip(*it, strict=True))) for it in costs.values())
    print(
        f"  {old.seconds / new.seconds:.2f}× as fast ({old.seconds:.1f} s, then {new.seconds:.1f}),"
        f" in {new.gigabytes / old.gigabytes:.2f}× the memory"
    )


def release(repeats: int) -> None:
    _beside_commit("helsinki", repeats, "helsinki")


def release_physical(repeats: int) -> None:
    """One run of each for every three repeats, as the earlier one takes minutes."""
    arguments = "helsinki --model physical --sites 20"
    _beside_commit(arguments, max(repeats // 3, 1), f"{arguments} --grid 6")


def reuse(repeats: int) -> None:
    """Linux only: elsewhere the user's own cache folder cannot be swapped for an empty one."""
    if sys.platform != "linux":
        print("  skipped: it needs Linux")
        return
    own, options = _ready(ROOT)
    plan("compiling", f"helsinki --sites 60 {own}", 1, **options)
    afresh = plan("60 sites, no cache", f"helsinki --sites 60 {own}", repeats, **options)
    with tempfile.TemporaryDirectory() as home:
        options["env"] |= {"XDG_CACHE_HOME": home}
        plan("20 sites, filling the cache", f"helsinki --sites 20 --cache {own}", 1, **options)
        reused = plan("60 sites, from it", f"helsinki --sites 60 --cache {own}", repeats, **options)
        sizes = [file.stat().st_size for file in Path(home, "meshplan", "links").iterdir()]
    print(
        f"  reuse takes {reused.seconds / afresh.seconds:.2f}× the time; the cache holds "
        f"{len(sizes)} entry of {sum(sizes) / 1e6:.0f} MB"
    )
