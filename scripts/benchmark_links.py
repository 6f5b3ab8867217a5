"""The figures of docs/line-of-sight.md.

Usage: python scripts/benchmark_links.py placement | sampling | cities MAP...
"""

import sys
from collections.abc import Callable
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

import meshplan
from meshplan import availability, los_probability
from meshplan.core.notes import Notes
from meshplan.planners.statistics.ground import Ground
from meshplan.settings import Settings

HEIGHTS_M = (1.5, 10, 25, 50)
GOALS = ((2, 60), (3, 60), (2, None), (3, None))


def placement() -> None:
    scene = meshplan.load_scene("helsinki")
    print("links  goal      gNBs  coverage     bound     gap  median HDOP  search")
    for links, sites in GOALS:
        summary = meshplan.plan(scene, sites=sites, min_links=links).summary
        gnbs, goal = summary["gnbs"], f"{sites} sites" if sites else "default"
        print(
            f"{links:5}  {goal:8} {gnbs['count']:5}  {gnbs['coverage']:8.2%}  {gnbs['bound']:8.4g}"
            f"  {gnbs['gap']:6.2%}  {summary['links']['median_hdop'] or np.inf:11.1f}"
            f"  {summary['timings']['placement_s']:.1f} s, {gnbs['status']}",
            flush=True,
        )


def sampling() -> None:
    scene = meshplan.load_scene("helsinki")
    los_probability(scene, samples=10_000)  # Loads the compiled kernels.
    runs: dict[str, Callable[[], meshplan.Plan]] = {
        "los-probability helsinki": lambda: los_probability(scene),
        "availability helsinki": lambda: availability(scene, stations=7, links=3),
        "availability": lambda: availability(stations=7, links=3),
        "availability --target": lambda: availability(stations=7, links=3, target=0.8),
    }
    for name, run in runs.items():
        print(f"{name}: {run().summary['timings']}")


def poisson_city(per_km2: int, side_m: float, across_m: float) -> gpd.GeoDataFrame:
    """Tall squares, placed and turned at random."""
    random, count = np.random.default_rng(0), round(per_km2 * across_m**2 / 1e6)
    corners = np.exp(2j * np.pi * random.random((count, 1))) * 1j ** np.arange(4) * side_m / 2**0.5
    rings = random.uniform(0, across_m, (count, 1, 2)) + np.dstack([corners.real, corners.imag])
    shapes = shapely.polygons(rings + np.array([500_000, 0]))
    return gpd.GeoDataFrame({"height": np.full(count, 100)}, geometry=shapes, crs=32631)


def cities(maps: list[str]) -> None:
    for per_km2 in (100, 200, 400):
        fit = los_probability(poisson_city(per_km2, 8, 5000), grid_m=5).summary["los_probability"]
        exact_m = np.pi / (2 * per_km2 / 1e6 * 16)
        print(f"Poisson, {per_km2} a km²: E {fit['e_m']:.1f} m, closed form {exact_m:.1f} m")
    print(f"map | built on | wall km/km² | guessed | A / E (RMS error) at {HEIGHTS_M} m")
    for name in maps:
        scene = meshplan.load_scene(name)
        area = Ground.of(scene, Settings(grid_m=10), Notes()).layout.area
        built = scene.buildings.union_all().intersection(area)
        runs = [los_probability(scene, tx_height_m=height_m).summary for height_m in HEIGHTS_M]
        facts, fits = runs[0]["scene"], (run["los_probability"] for run in runs)
        print(
            f"{Path(name).name} | {built.area / area.area:.0%} | "
            f"{1000 * built.length / area.area:.0f} | "
            f"{facts['guessed_heights'] / facts['buildings']:.0%} | "
            + " | ".join(f"{f['a_m']:.0f} / {f['e_m']:.0f} ({f['rms_error']:.1%})" for f in fits),
            flush=True,
        )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["placement"]:
            placement()
        case ["sampling"]:
            sampling()
        case ["cities", *maps]:
            cities(maps)
        case _:
            sys.exit(__doc__)
