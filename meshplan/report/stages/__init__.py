"""How each stage of a result is told and drawn.

A stage's module is named for its key in summary.json. It has `lines(summary)`, a few sentences,
and may have `headline(summary)`, `overlay(axes, contents)`, which draws on the map and returns
legend keys, and `FILES`, writers by file name, which add to or replace the usual ones;
`files(summary)` gives those that only some results have. `cards(summary)` and `tables(summary)`
add to the page.
"""

from importlib import import_module
from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from meshplan.core.errors import counted, square_km
from meshplan.result.contents import Contents
from meshplan.result.folder import Writer
from meshplan.result.summary import Summary

# In the order of telling; the first that ran and has a headline gives the result's.
_STAGES = (
    "uncertainty",
    "reflectors",
    "links",
    "homes",
    "network",
    "gnbs",
    "sectors",
    "backhaul",
    "edits",
    "indoor",
    "los_probability",
    "availability",
    "calibration",
)


def _ran(summary: Summary, having: str) -> list[Any]:
    modules = [import_module(f"{__name__}.{name}") for name in _STAGES if summary.get(name)]
    return [getattr(module, having) for module in modules if hasattr(module, having)]


def headline(summary: Summary) -> str:
    return str(_ran(summary, "headline")[0](summary))


def lines(summary: Summary) -> list[str]:
    parts = [tell(summary) for tell in _ran(summary, "lines")]
    if summary.get("uncertainty"):
        stated = _ran(summary, "headline")[1](summary)
        parts.insert(1, [f"{_ran(summary, 'as_stated')[0](summary)}, {stated}."])
    if (scene := summary.get("scene")) and "place" in scene:
        parts.append([f"The place is {scene['place']} (outline © OpenStreetMap contributors)."])
    return [line for part in parts for line in part]


def overlay(axes: Axes, contents: Contents) -> list[Artist]:
    return [key for draw in _ran(contents.summary, "overlay") for key in draw(axes, contents)]


def cards(summary: Summary) -> list[tuple[str, str]]:
    return [card for own in _ran(summary, "cards") for card in own(summary)]


def tables(summary: Summary) -> dict[str, pd.DataFrame]:
    return {title: it for own in _ran(summary, "tables") for title, it in own(summary).items()}


def writers(summary: Summary) -> dict[str, Writer]:
    groups = _ran(summary, "FILES") + [files(summary) for files in _ran(summary, "files")]
    return {name: write for files in groups for name, write in files.items()}


def digest(summary: Summary) -> list[str]:
    """The short summary that a command prints."""
    took = f"Worked out in {summary['timings']['total_s']:.1f} s"
    if summary["input"]:
        took += f" from {summary['input']['name']}"
    if (scene := summary.get("scene")) and scene["buildings"]:
        took += f": {counted(scene['buildings'], 'building')}, {square_km(scene['area_km2'])}"
    credit = [summary["attribution"]] if summary["attribution"] else []
    return [headline(summary) + ".", *lines(summary), took + ".", *credit]
