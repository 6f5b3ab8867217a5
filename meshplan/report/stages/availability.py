"""The `availability` stage in words, as a table and as a plot."""

from pathlib import Path
from typing import cast

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from meshplan.core.errors import counted
from meshplan.report.basemap import INK
from meshplan.report.sight_charts import BLUE, GREEN, ORANGE, as_chances, chart, write_records
from meshplan.result.contents import Contents
from meshplan.result.summary import Summary, settings_of
from meshplan.result.summary.statistics import AvailabilityFigures
from meshplan.settings import Settings

METHODS = {
    "simulated": ("Ray traced", INK),
    "independent": ("Independent links", BLUE),
    "correlated": ("Correlated links", ORANGE),
    "two_dimensional": ("Two dimensions", GREEN),
}


def headline(summary: Summary) -> str:
    found = summary["availability"]
    return (
        f"{found['simulated']:.1%} of users outdoors see at least {found['links']} of "
        f"{counted(found['stations'], 'station')} at {found['tx_height_m']:g} m"
    )


def lines(summary: Summary) -> list[str]:
    found = summary["availability"]
    among = "the scene's buildings"
    if "scene" not in summary:
        block = "{width_m:g} × {length_m:g} × {height_m:g} m, {density_per_km2:,.10g} parents a km²"
        types = "; ".join(block.format(**vars(each)) for each in settings_of(summary).blocks)
        among = f"random blocks ({types})"
    told = [
        f"Ray traced for {found['users']:,} users among {among}, with stations at random within "
        f"{found['max_distance_m']:,.10g} m: {found['low']:.1%}–{found['high']:.1%} with 95% "
        "confidence."
    ]
    for name, worst in found["largest_departure"].items():
        share, stations = cast(float, found.get(name)), counted(int(worst["stations"]), "station")
        told.append(
            f"{METHODS[name][0]}: {share:.1%}, which is {100 * (share - found['simulated']):+.1f} "
            f"points off; at worst {100 * worst['by']:+.1f}, with {stations}."
        )
    return told + (_goal_lines(found, settings_of(summary)) if "target" in found else [])


def _goal_lines(found: AvailabilityFigures, settings: Settings) -> list[str]:
    needed, target, told = found["stations_needed"], f"{100 * found['target']:g}%", []
    if needed["simulated"]:
        line = f"Reaching {target} at {found['tx_height_m']:g} m takes "
        line += counted(needed["simulated"], "station")
        if needed["low"] != needed["high"]:
            line += f" ({needed['low']} to {needed['high'] or 'more'}, within the sampling error)"
        if others := [str(needed[name] or "more") for name in found["largest_departure"]]:
            line += f"; the analyses say {', '.join(others)}"
        told.append(line + ".")
    if settings.stations:
        height_m = found["height_needed_m"]
        how = f"from a height of {height_m} m" if height_m else "at no height that was tried"
        told.append(f"With {counted(found['stations'], 'station')}, {target} is reached {how}.")
    return told


def _draw(contents: Contents, path: Path) -> None:
    summary, table = contents.summary, pd.DataFrame(contents.data["availability"])
    found = summary["availability"]
    panels = 2 if "target" in found else 1
    with chart(path, summary, headline(summary), (4 + 4 * panels, 5)) as figure:
        here = table[table["tx_height_m"] == found["tx_height_m"]]
        _draw_chances(figure.add_subplot(1, panels, 1), here, found)
        if "target" in found:
            _draw_needs(figure.add_subplot(1, panels, 2), table, found["target"])


def _draw_chances(axes: Axes, table: pd.DataFrame, found: AvailabilityFigures) -> None:
    rising = table["stations"][table["simulated"] < 0.97 * table["simulated"].max()]
    needed = found.get("stations_needed", {}).get("simulated") or 0
    table = table[table["stations"] <= max([found["stations"], needed, *rising]) + 2]
    axes.fill_between(table["stations"], table["low"], table["high"], color=INK, alpha=0.2, lw=0)
    for name, (label, colour) in METHODS.items():
        if name in table:
            marks = "o-" if name == "simulated" else "--"
            axes.plot(table["stations"], table[name], marks, color=colour, ms=3.5, label=label)
    if "target" in found:
        axes.axhline(found["target"], color=INK, linestyle=":", linewidth=1, label="Target")
    as_chances(axes, "Stations", f"Users who see at least {found['links']}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _draw_needs(axes: Axes, table: pd.DataFrame, target: float) -> None:
    for name, (_, colour) in METHODS.items():
        if name in table:
            fewest = table[table[name] >= target].groupby("tx_height_m")["stations"].min()
            marks = "o-" if name == "simulated" else "--"
            axes.plot(fewest.index, fewest, marks, color=colour, ms=4)
    axes.set(xlabel="Station height (m)", ylabel=f"Stations needed for {100 * target:g}%")
    axes.set(xlim=(0, 1.03 * table["tx_height_m"].max()), ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def _write_table(contents: Contents, path: Path) -> None:
    write_records(contents.data["availability"], path)


FILES = {"availability.csv": _write_table, "availability.png": _draw}
