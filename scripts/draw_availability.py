"""Redraw Figs. 6, 7 and 10 of Mahbas and others, "LOS Analysis for Localisation in High Frequency
Systems", and print the station counts of their Figs. 11 and 12.

Usage: python scripts/draw_availability.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from meshplan.planners.statistics.analysis import analyses
from meshplan.planners.statistics.simulation import Simulation, among_blocks
from meshplan.report.sight_charts import as_chances
from meshplan.report.stages.availability import METHODS
from meshplan.settings.statistics import Block

RADIUS_M, USER_M, USERS_EACH, STATIONS = 200, 1.5, 250, 20
DENSITIES_PER_KM2 = range(250, 2501, 250)
PUBLISHED_COUNTS = {45: [2, 5, 7, 9], 30: [4, 7, 10, 13]}
DENSITY_LABEL = "Parent density of blocks (per km²)"


def measure(block: Block, heights_m: list[int], needs: list[int]) -> pd.DataFrame:
    groups = among_blocks([block], RADIUS_M, USER_M, USERS_EACH, seed=0)
    simulation = Simulation(groups, RADIUS_M, STATIONS, seed=0)
    return pd.concat(
        pd.DataFrame(
            {
                "density": block.density_per_km2,
                "height_m": height_m,
                "links": links,
                "stations": np.arange(1, STATIONS + 1),
                "simulated": simulation.availability(links, height_m)[0],
                **analyses([block], RADIUS_M, height_m, USER_M, links, STATIONS),
            }
        )
        for height_m in heights_m
        for links in needs
    )


def figure_6(axes: Axes, table: pd.DataFrame) -> None:
    rows = table.query("density == 1500 and height_m == 40 and links == 1 and stations <= 10")
    for name, (label, colour) in METHODS.items():
        marks = "o" if name == "simulated" else "-"
        axes.plot(rows["stations"], rows[name], marks, color=colour, label=label)
    axes.set_title("Fig. 6: 1,500 parents a km², stations at 40 m")
    as_chances(axes, "Stations", "Users who see at least 1")


def figure_7(axes: Axes, table: pd.DataFrame) -> None:
    against_density(axes, table.query("height_m == 40"))
    axes.set_title("Fig. 7: correlated links (lines) and ray tracing (marks)")


def figure_10(axes: Axes, table: pd.DataFrame) -> None:
    against_density(axes, table)
    axes.set_title("Fig. 10: correlated links (lines) and ray tracing (marks)")


def against_density(axes: Axes, table: pd.DataFrame) -> None:
    chosen = table.query("links == 3 and stations in (3, 6, 9)")
    for (stations, height_m), rows in chosen.groupby(["stations", "height_m"]):
        line, mark = {20: (":", "v"), 40: ("-", "o"), 60: ("--", "^")}[height_m]
        colour, label = f"C{stations // 3 - 1}", f"{stations} stations at {height_m} m"
        axes.plot(rows["density"], rows["correlated"], line, color=colour, label=label)
        axes.plot(rows["density"], rows["simulated"], mark, color=colour, markersize=4)
    as_chances(axes, DENSITY_LABEL, "Users who see at least 3")


def print_counts() -> None:
    table = measure(Block(height_m=15, density_per_km2=1000), [45, 30], [1, 2, 3, 4])
    print("Stations for 80% availability of 1, 2, 3 and 4 links")
    for height_m, published in PUBLISHED_COUNTS.items():
        print(f"  at {height_m} m, published: {published}")
        for name in ("simulated", "correlated", "independent"):
            enough = table[(table["height_m"] == height_m) & (table[name] >= 0.8)]
            counts = enough.groupby("links")["stations"].min().tolist()
            print(f"  at {height_m} m, {name}: {counts}")


def print_departures(table: pd.DataFrame) -> None:
    print("Analysis less simulation, in points: least and most over 1 or 3 links, 1–20 stations")
    names = list(METHODS)[1:]
    rows = table[table["height_m"] == 40].set_index("density")
    errors = 100 * (rows[names] - rows[["simulated"]].to_numpy())
    print(errors.groupby("density").agg(["min", "max"]).round(1).to_string())


def main(folder: Path) -> None:
    blocks = (Block(density_per_km2=density) for density in DENSITIES_PER_KM2)
    table = pd.concat([measure(block, [20, 40, 60], [1, 3]) for block in blocks], ignore_index=True)
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (figure_6, figure_7, figure_10):
        figure = Figure((9, 5), layout="constrained")
        draw(figure.add_subplot(), table)
        figure.legend(loc="outside right center", frameon=False)
        figure.savefig(folder / f"{draw.__name__}.png", dpi=130)
    print_departures(table)
    print_counts()
    print(f"The figures are in {folder}.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/availability-figures"))
