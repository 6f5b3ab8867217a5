"""Plan copies of a map, side by side, in districts. See docs/performance.md.

With --workers it starts a Dask cluster on loopback, plans twice, and kills a worker the second
time. Other arguments go to `meshplan plan`. Run it on an idle Linux machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.common import child
from benchmarks.runs import MESHPLAN, write_copies

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WORKER = ["--nthreads", "1", "--no-nanny"]


def peak_gb(process: subprocess.Popen[bytes]) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


@contextmanager
def dask(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def plan(label: str, arguments: list[str], out: Path) -> dict[str, float]:
    """Returns the timings."""
    cost = child([*MESHPLAN, "plan", *arguments, "--districts", "--quiet", "--out", str(out)])
    summary = json.loads((out / "summary.json").read_text())
    gnbs, scene = summary["gnbs"], summary["scene"]
    print(
        f"{label}: {cost.seconds:.0f} s, {cost.gigabytes:.2f} GB; {scene['area_km2']:,.1f} km², "
        f"{scene['buildings']:,} buildings, {scene['triangles']:,} triangles, {gnbs['cells']:,} "
        f"cells, {gnbs['candidates']:,} candidates in {gnbs['districts']} districts; "
        f"{gnbs['count']:,} gNBs cover {gnbs['coverage']:.2%}, gap {gnbs['gap']:.2%} "
        f"({gnbs['status']})\n  {summary['timings']}",
        flush=True,
    )
    return dict(summary["timings"])


def on_cluster(arguments: list[str], count: int, memory: str, folder: Path) -> None:
    file = folder / "scheduler.json"
    file.unlink(missing_ok=True)
    with ExitStack() as stack:
        server = stack.enter_context(dask("scheduler", "--port=0", f"--scheduler-file={file}"))
        while not (file.exists() and file.read_text().endswith("}")):
            if server.poll() is not None:
                sys.exit("The scheduler did not start.")
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        workers = [
            stack.enter_context(dask("worker", address, *WORKER, f"--memory-limit={memory}"))
            for _ in range(count)
        ]
        arguments = [*arguments, "--scheduler", address]
        spent = plan(f"{count} workers", arguments, folder / "cluster")
        print(
            f"  scheduler {peak_gb(server):.2f} GB; workers",
            *(f"{peak_gb(it):.2f}" for it in workers),
        )
        after_s = spent["scene_s"] + spent["visibility_s"] + spent["placement_s"] / 2
        killer = threading.Timer(after_s, workers[0].kill)
        killer.start()
        plan(f"One killed after {after_s:.0f} s", arguments, folder / "killed")
        killer.cancel()
        if workers[0].poll() is None:
            sys.exit("The plan was done before the worker was killed.")
        print("  the others", *(f"{peak_gb(it):.2f}" for it in workers[1:]))
    first, second = ((folder / it / "plan.geojson").read_bytes() for it in ("cluster", "killed"))
    print(f"  the plans are {'the same' if first == second else 'DIFFERENT'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("map")
    parser.add_argument("columns", type=int)
    parser.add_argument("rows", type=int)
    parser.add_argument("--workers", type=int, default=0, help="by default, districts run in turn")
    parser.add_argument("--memory", default="1.5GB", help="of each worker")
    parser.add_argument("--keep", type=Path, help="a folder for the copies and the results")
    asked, others = parser.parse_known_args()
    os.environ["MESHPLAN_CACHE"] = "off"
    with tempfile.TemporaryDirectory() as temporary:
        folder = asked.keep or Path(temporary)
        folder.mkdir(exist_ok=True)
        copies = folder / f"{Path(asked.map).name}-{asked.columns}x{asked.rows}.gpkg"
        if not copies.exists():
            with ProcessPoolExecutor(1) as elsewhere:
                elsewhere.submit(
                    write_copies, copies, asked.columns, asked.rows, asked.map
                ).result()
        if asked.workers:
            on_cluster([str(copies), *others], asked.workers, asked.memory, folder)
        else:
            plan("In turn", [str(copies), *others], folder / "in-turn")


if __name__ == "__main__":
    main()
