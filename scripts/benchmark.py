"""Time the main job on Helsinki beside its peers, in one run. Run it on an idle machine."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

import meshplan
from meshplan.arrays import Bools, Floats
from meshplan.compute import core_count
from meshplan.notes import Notes
from meshplan.planning.access import Access
from meshplan.planning.radio import Radio
from meshplan.scene.cells import make_cells
from meshplan.scene.model import layout_of
from meshplan.scene.mounts import candidate_sites, positions
from meshplan.settings import Settings
from meshplan.solve import annealing
from meshplan.solve.covering import Covering
from meshplan.solve.greedy import greedy

RANGE_M, EVERY_NTH_SITE, REPEATS = 200, 8, 3


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - start, result


def helsinki() -> tuple[Access, Any]:
    scene, settings = meshplan.load_scene("helsinki"), Settings()
    cells = make_cells(layout_of(scene), settings, None, Notes())
    return Access(scene, cells, Radio(settings)), candidate_sites(
        layout_of(scene), settings, None, Notes()
    )


def trimesh_clear(mesh: Any, source: Floats, ends: Floats) -> Bools:
    lengths = np.linalg.norm(ends - source, axis=1)
    starts, directions = np.broadcast_to(source, ends.shape), (ends - source) / lengths[:, None]
    hits, rays, _ = mesh.ray.intersects_location(starts, directions, multiple_hits=False)
    clear = np.ones(len(ends), np.bool_)
    clear[rays] = np.linalg.norm(hits - source, axis=1) >= lengths[rays]
    return clear


def rays() -> None:
    """trimesh is timed on its rays alone; meshplan also finds the pairs and builds the matrix."""
    access, sites = helsinki()
    scene, cells, sources = access.scene, access.cells.points, positions(sites)[::EVERY_NTH_SITE]
    trace = meshplan.trace_visibility
    first_s, seen = timed(trace, scene, sources, cells, RANGE_M, "none")
    ours_s = statistics.median(
        timed(trace, scene, sources, cells, RANGE_M, "none")[0] for _ in range(REPEATS)
    )
    assert type(scene.mesh.ray).__module__.endswith("ray_pyembree")
    trimesh_clear(scene.mesh, sources[0], cells[:9])
    tree, theirs_s, count, differ = KDTree(cells), 0.0, 0, 0
    for row, source in enumerate(sources):
        near = np.sort(tree.query_ball_point(source, RANGE_M))
        seconds, clear = timed(trimesh_clear, scene.mesh, source, cells[near])
        theirs_s, count = theirs_s + seconds, count + len(near)
        differ += len(np.setxor1d(near[clear], seen[[row]].indices))
    print(f"Direct visibility, {count:,} segments, of which {differ:,} differ")
    print(f"  trimesh {theirs_s:.2f} s; meshplan {ours_s:.2f} s (first call {first_s:.2f} s)")
    print(f"  {theirs_s / ours_s:.1f} times as fast")


def covering() -> None:
    access, sites = helsinki()
    covers, weights = access.covers(sites), access.cells.weights
    annealing.compiler().join()
    print(f"Covering, {covers.shape[0]:,} candidates and {covers.shape[1]:,} cells")
    for count in (20, 60, 150):
        seconds, best = timed(meshplan.max_cover, covers, count, time_limit=30)
        plain = Covering(covers.astype(np.bool_), weights, np.ones(len(sites)), count)
        shares = np.array([plain.covered(greedy(plain)), best.value, best.bound]) / len(weights)
        print(
            "  {} sites: greedy {:.2%}, meshplan {:.2%}, bound {:.2%}".format(count, *shares),
            f"gap {best.gap:.2%} in {seconds:.1f} s ({best.status})",
        )


def whole_run(arguments: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "meshplan", "plan", "helsinki", "--quiet", "--out", out]
        child = subprocess.Popen([*command, *arguments.split()])
        seconds, (_, status, usage) = timed(os.wait4, child.pid, 0)
        assert status == 0
        gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        print(
            f"plan helsinki {arguments}: {seconds:.1f} s, {gigabytes:.2f} GB",
            meshplan.load_plan(out),
        )
    return seconds


def runs() -> None:
    whole_run("")
    ratio = whole_run("--sites 60 --reflectors 100") / whole_run("--sites 60")
    print(f"  Plates take {ratio:.2f} times as long")


def main() -> None:
    # Whole runs go first: a child's peak memory counts what it inherits.
    parts = {part.__name__: part for part in (runs, rays, covering)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    print(f"{core_count()} cores")
    for name in [only] if only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
