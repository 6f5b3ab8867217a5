"""Visibility matrices on Helsinki."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

import meshplan
from benchmarks.common import helsinki, timed
from meshplan.core.arrays import Bools, Floats
from meshplan.core.compute import core_count, on_all_cores
from meshplan.scene.mounts import positions

RANGE_M, SITES_AT_ONCE = 200, 64


def trimesh_clear(mesh: Any, source: Floats, ends: Floats) -> Bools:
    lengths = np.linalg.norm(ends - source, axis=1)
    starts, directions = np.broadcast_to(source, ends.shape), (ends - source) / lengths[:, None]
    hits, rays, _ = mesh.ray.intersects_location(starts, directions, multiple_hits=False)
    clear = np.ones(len(ends), np.bool_)
    clear[rays] = np.linalg.norm(hits - source, axis=1) >= lengths[rays]
    return clear


def direct(repeats: int) -> None:
    """Peers are timed on their rays alone; meshplan also finds the pairs and builds a matrix."""
    from embreex.mesh_construction import TriangleMesh
    from embreex.rtcore_scene import EmbreeScene

    access, sites = helsinki()
    mesh, cells = access.scene.mesh, access.cells.points
    # A few masts touch an overhang, which the peers would count as a hit at no distance.
    sources = positions(sites) - (0, 0, 0.01)
    assert type(mesh.ray).__module__.endswith("ray_pyembree")
    plain = EmbreeScene()
    TriangleMesh(plain, mesh.vertices.astype(np.float32), mesh.faces.astype(np.int32))

    def embreex_clear(source: Floats, ends: Floats) -> Bools:
        steps = (ends - source).astype(np.float32)
        lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        starts = np.tile(source.astype(np.float32), (len(ends), 1))
        return np.asarray(
            plain.run(starts, steps / lengths[:, None], dists=lengths, query="OCCLUDED") < 0
        )

    peers: dict[str, Callable[[Any], list[Bools]]] = {
        "trimesh": lambda work: [trimesh_clear(mesh, *pair) for pair in work],
        f"embreex on {core_count()} threads": lambda work: list(
            on_all_cores(lambda pair: embreex_clear(*pair), work)
        ),
    }
    for peer in peers.values():
        peer([(sources[0], cells[:9])])
    trace = partial(meshplan.trace_visibility, access.scene, max_range=RANGE_M, reflections="none")
    trace(sources[:9], cells)
    ours_s, seen = timed(lambda: trace(sources, cells), repeats)

    tree, pairs = KDTree(cells), 0
    seconds, differ = {name: np.zeros(repeats) for name in peers}, dict.fromkeys(peers, 0)
    for rows in np.array_split(np.arange(len(sources)), len(sources) // SITES_AT_ONCE):
        near = [
            np.array(tree.query_ball_point(sources[r], RANGE_M, return_sorted=True)) for r in rows
        ]
        work = [(sources[row], cells[places]) for row, places in zip(rows, near, strict=True)]
        pairs += sum(map(len, near))
        for name, peer in peers.items():
            for repeat in range(repeats):
                spent_s, answers = timed(partial(peer, work))
                seconds[name][repeat] += spent_s
            for row, places, clear in zip(rows, near, answers, strict=True):
                differ[name] += len(np.setxor1d(places[clear], seen[[row]].indices))
    print(f"  {pairs:,} pairs within {RANGE_M} m, {seen.nnz:,} clear: meshplan {ours_s:.2f} s")
    for name in peers:
        peer_s = statistics.median(seconds[name])
        print(f"  {name}: {peer_s:.1f} s, {peer_s / ours_s:.1f}×; {differ[name]:,} answers differ")


def diffuse(repeats: int) -> None:
    seconds = {}
    for reflections in ("none", "specular", "diffuse"):
        access, sites = helsinki(reflections)
        access.cells_covered(sites[:2])
        seconds[reflections], covers = timed(partial(access.cells_covered, sites), repeats)
        print(f"  --reflections {reflections}: {covers.nnz:,} links, {seconds[reflections]:.1f} s")
    print(f"  diffuse takes {seconds['diffuse'] / seconds['specular']:.1f}× as long as specular")
