"""One site's map of direct and specular paths, beside Sionna RT's radio map."""

import importlib.util
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import trimesh
from benchmark_sionna import sionna_scene

from benchmarks.common import helsinki, timed
from benchmarks.rays import trimesh_clear
from meshplan.core.arrays import Bools, Floats
from meshplan.core.compute import on_all_cores, on_one_core
from meshplan.core.paths import Reach
from meshplan.rays.visibility import visible_rows
from meshplan.scene.model import layout_of
from meshplan.scene.mounts import positions

SITES, SIDE_M, CELL_M, HEIGHT_M, SAMPLES = 8, 400, 2, 1.5, 10_000_000


def sionna_map(scene: Any, site: Floats) -> tuple[Floats, Bools]:
    """Each cell's centre, and whether any sample landed in it."""
    import sionna.rt as rt

    for name in list(scene.transmitters):
        scene.remove(name)
    scene.add(rt.Transmitter("gnb", site.tolist()))
    found = rt.RadioMapSolver()(
        scene,
        center=[*site[:2].tolist(), HEIGHT_M],
        orientation=[0, 0, 0],
        size=[SIDE_M, SIDE_M],
        cell_size=[CELL_M, CELL_M],
        samples_per_tx=SAMPLES,
        max_depth=1,
        refraction=False,
    )
    centres = found.cell_centers.numpy().reshape(-1, 3).astype(float)
    return centres, found.path_gain.numpy().ravel() > 0


def float64_clear(mesh: Any, start: Floats, ends: Floats) -> Bools:
    """Against every triangle. trimesh's float32 lets through a ray that just clips a corner."""
    a, b, c = np.moveaxis(mesh.triangles - start, 1, 0)
    volumes = np.einsum("ij,ij->i", a, np.cross(b, c))
    with np.errstate(all="ignore"):  # An end as a sum of the corners, each taken from the start.
        shares = np.cross([b, c, a], [c, a, b]) @ (ends - start).T / volumes[:, None]
        return np.asarray(~((shares >= 0).all(axis=0) & (shares.sum(axis=0) > 1)).any(axis=0))


def has_path(clear: Callable[..., Bools], mesh: Any, site: Floats, cell: Floats) -> bool:
    """By trying every triangle as a mirror."""
    normals, corners = mesh.face_normals, mesh.triangles
    site_m, cell_m = (np.einsum("ij,ij->i", end - corners[:, 0], normals) for end in (site, cell))
    faces = np.flatnonzero((site_m > 0) & (cell_m > 0))
    images = site - 2 * site_m[faces, None] * normals[faces]
    points = images + (cell - images) * (site_m[faces] / (site_m + cell_m)[faces])[:, None]
    with np.errstate(all="ignore"):  # Slivers.
        inside = (trimesh.triangles.points_to_barycentric(corners[faces], points) >= 0).all(axis=1)
    points = (points + 1e-3 * normals[faces])[inside]
    if clear(mesh, site, cell[None])[0]:
        return True
    return bool(len(points) and (clear(mesh, site, points) & clear(mesh, cell, points)).any())


def radio_map(repeats: int) -> None:
    if not importlib.util.find_spec("sionna"):
        print("  skipped: it needs Sionna RT, as scripts/benchmark_sionna.py says")
        return
    access, candidates = helsinki()
    mesh, built = access.scene.mesh, layout_of(access.scene).built
    sites = positions(candidates.sample(SITES, random_state=0))
    with tempfile.TemporaryDirectory() as folder:
        scene = sionna_scene(mesh, folder)
        sionna_map(scene, sites[0])
        theirs_s, maps = timed(lambda: [sionna_map(scene, site) for site in sites], repeats)
    outdoors = [np.flatnonzero(~built.buried(centres)) for centres, _ in maps]
    reach = Reach(*np.full((2, 1), SIDE_M * 0.75))  # Past the map's corners.

    def our_map(number: int) -> Any:
        cells = maps[number][0].take(outdoors[number], axis=0)
        with on_one_core():
            ((reached, _),) = visible_rows(access.optics, sites[[number]], cells, reach, "specular")
        return outdoors[number][reached]

    our_map(0)
    ours_s, found = timed(lambda: list(on_all_cores(our_map, range(SITES))), 3 * repeats)
    print(
        f"  for each of {SITES} sites: Sionna {theirs_s / SITES:.2f} s, meshplan "
        f"{1000 * ours_s / SITES:.1f} ms: {theirs_s / ours_s:.0f}×"
    )
    counts = np.zeros(5, int)
    for site, (centres, lit), reached in zip(sites, maps, found, strict=True):
        extra = np.setdiff1d(np.flatnonzero(lit), reached)
        suspects = list(filter(partial(has_path, trimesh_clear, mesh, site), centres[extra]))
        missed = sum(map(partial(has_path, float64_clear, mesh, site), suspects))
        counts += len(reached), np.sum(~lit[reached]), len(extra), len(suspects), missed
    print("  meshplan finds {:,} cells, of which Sionna misses {:,}".format(*counts))
    print(
        "  Sionna alone lights {2:,}. trimesh finds a path to the centre of {3:,} of those, and "
        "float64 confirms {4:,}".format(*counts)
    )
