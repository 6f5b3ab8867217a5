"""Compare `--model physical` with Sionna RT's path solver on the Helsinki mesh.

Sionna RT is no dependency: install it beside meshplan (`pip install sionna-rt`). Without a GPU it
needs a recent LLVM, such as Debian's libllvm19, named in DRJIT_LIBLLVM_PATH.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import meshplan
from meshplan.api.result import contents_of
from meshplan.core.arrays import Floats
from meshplan.radio.physical import PhysicalModel
from meshplan.scene.model import layout_of
from meshplan.settings import Settings

RADIUS_M, CHUNK = 200, 50
# Sionna has no air, so ours is added to its paths; and no limit on the loss, so ours is lax.
PHYSICAL: dict[str, Any] = {"model": "physical", "max_path_loss_db": 170}


def sionna_scene(mesh: Any, folder: str) -> Any:
    import sionna.rt as rt

    mesh.export(path := str(Path(folder, "city.ply")), vertex_normal=False)
    scene = rt.load_scene()
    concrete = rt.ITURadioMaterial("walls", "concrete", thickness=1.0)
    scene.edit(add=rt.SceneObject(fname=path, name="city", radio_material=concrete))
    scene.frequency = 28e9
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")
    return scene


def sionna_loss_db(scene: Any, source: Floats, receivers: Floats, samples: int) -> Floats:
    """Of each receiver's strongest path; infinite where there is none."""
    import sionna.rt as rt

    air = PhysicalModel(Settings(**PHYSICAL))
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.add(rt.Transmitter("gnb", source.tolist()))
    for number, point in enumerate(receivers):
        scene.add(rt.Receiver(f"cell-{number}", point.tolist()))
    paths = rt.PathSolver()(
        scene, max_depth=1, samples_per_src=samples, max_num_paths_per_src=10**6, refraction=False
    )
    power = (paths.a[0].numpy() ** 2 + paths.a[1].numpy() ** 2).sum(axis=(1, 2, 3))
    absorbed_db = air.absorption_db_per_m * paths.tau.numpy()[:, 0] * 299_792_458
    with np.errstate(divide="ignore"):
        return np.asarray((absorbed_db - 10 * np.log10(power)).min(axis=1, initial=np.inf))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=4)
    parser.add_argument("--receivers", type=int, default=500, help="for each site")
    parser.add_argument("--samples", type=int, default=1_000_000, help="Sionna's rays")
    arguments = parser.parse_args()
    city = meshplan.load_scene("helsinki")
    scene = meshplan.Scene.from_mesh(city.mesh, crs=city.crs)  # With no tags: all concrete.
    gnbs = meshplan.plan(city, sites=40, grid_m=10, reflections="none").gnbs
    random, ours, theirs, kinds = np.random.default_rng(0), [], [], []
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        other = sionna_scene(city.mesh, folder)
        for row in random.choice(len(gnbs), arguments.sites, replace=False):
            site = gnbs.iloc[[row]]
            place = layout_of(city).frame.to_metres(site.get_coordinates().to_numpy())[0]
            image = contents_of(meshplan.coverage(scene, site, **PHYSICAL)).coverage
            assert image is not None
            pixels = np.flatnonzero(image.kind >= 0)
            pixels = pixels[np.hypot(*(image.grid.centres(pixels) - place).T) < RADIUS_M]
            pixels = random.choice(pixels, arguments.receivers, replace=False)
            cells = np.column_stack([image.grid.centres(pixels), np.full(len(pixels), 1.5)])
            ours.append(np.nan_to_num(image.loss_db.ravel()[pixels], nan=np.inf, posinf=np.inf))
            kinds.append(image.kind.ravel()[pixels])
            theirs += [
                sionna_loss_db(other, np.r_[place, site["height_m"]], part, arguments.samples)
                for part in np.array_split(cells, -(-len(cells) // CHUNK))
            ]
    mine, sionna, kind = map(np.concatenate, (ours, theirs, kinds))
    has, gets = np.isfinite(mine), np.isfinite(sionna)
    print(f"{len(mine):,} receivers in {time.perf_counter() - started:.0f} s")
    print(f"agree on having a path: {np.mean(has == gets):.2%}")
    print(f"meshplan alone: {np.sum(has & ~gets)}; Sionna alone: {np.sum(gets & ~has)}")
    for number, name in ((1, "direct"), (2, "specular")):
        both = gets & (kind == number)
        median, worst = np.quantile(np.abs(mine[both] - sionna[both]), [0.5, 0.99])
        print(
            f"{both.sum():,} {name}: loss differs by {median:.4f} dB (median), {worst:.3f} dB (99%)"
        )


if __name__ == "__main__":
    main()
