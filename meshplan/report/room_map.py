"""A room's coverage.png: its access points, their mounting regions and the remaining shadow."""

import textwrap
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import shapely
from matplotlib import colormaps, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from meshplan.core.shapes import merged
from meshplan.report.basemap import INK, PAPER, fill
from meshplan.result.contents import Contents
from meshplan.result.summary import settings_of

_FLOOR, _WALL, _LOW, _FLAT, _SHADOW = "#f7f6f2", "#4a505a", "#a9aeb6", "#e2ddd2", "#d7263d"
# Red is kept for shadow, and grey for obstacles.
_AP_COLOURS = colormaps["tab10"]([0, 1, 2, 4, 9, 8, 5, 6])
_MAP_INCHES = (9.0, 10.0)
_KEY_INCHES, _EDGE_INCHES = 2.6, 0.7
_MOST_LABELS = 60


def draw_room(contents: Contents, headline: str, lines: list[str], path: Path) -> None:
    with matplotlib.style.context(["default", {"text.parse_math": False, "text.color": INK}]):
        _figure(contents, headline, lines).savefig(path, dpi=150)


def _figure(contents: Contents, headline: str, lines: list[str]) -> Figure:
    outline = contents.of_kind("room").geometry[0]
    low, high = np.reshape(outline.bounds, (2, 2))
    margin = 0.025 * (high - low).max()
    span = high - low + 2 * margin
    size = span * np.min(np.divide(_MAP_INCHES, span))
    width = max(_EDGE_INCHES + size[0] + _KEY_INCHES, 9.5)
    told = [piece for line in lines for piece in textwrap.wrap(line, int(13 * (width - 1)))]
    top = _EDGE_INCHES + max(size[1], 2.2)
    page = np.array([width, top + 0.85 + 0.21 * len(told)])

    figure = Figure(tuple(page), facecolor=PAPER)
    left = _EDGE_INCHES / width
    axes = figure.add_axes((left, (top - size[1]) / page[1], size[0] / width, size[1] / page[1]))
    keys = _draw_plan(axes, contents)
    keys = _draw_room(axes, contents, outline.buffer(margin / 3, join_style="mitre")) + keys
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.spines[:].set_visible(False)
    anchor = (_EDGE_INCHES + size[0] + 0.05) / width, top / page[1]
    figure.legend(
        handles=keys, loc="upper left", bbox_to_anchor=anchor, frameon=False, fontsize=9.5
    )
    figure.text(left, 1 - 0.25 / page[1], headline, va="top", size=14, weight="bold")
    figure.text(left, 1 - 0.65 / page[1], "\n".join(told), va="top", size=10, linespacing=1.45)
    return figure


def _layer(axes: Axes, shapes: Any, label: str, **style: Any) -> list[Artist]:
    return [Patch(label=label, **style)] if fill(axes, shapes, **style) else []


def _draw_room(axes: Axes, contents: Contents, walls: shapely.Geometry) -> list[Artist]:
    summary = contents.summary
    fill(axes, walls, facecolor=_WALL, linewidth=0, zorder=0)
    fill(axes, contents.of_kind("room").geometry, facecolor=_FLOOR, linewidth=0, zorder=1)
    obstacles = contents.of_kind("obstacle").reindex(
        columns=["height_m", "realisation", "geometry"]
    )
    shapes, heights_m = obstacles["geometry"].to_numpy(), obstacles["height_m"].to_numpy(float)
    fixed = obstacles["realisation"].isna().to_numpy()
    tall = heights_m >= summary["indoor"]["ap_height_m"]
    flat = heights_m <= settings_of(summary).receiver_height_m
    keys = []
    for label, members, colour, layer in (
        ("Obstacle, full height", tall, _WALL, 4),
        ("Obstacle, height in m", ~tall & ~flat, _LOW, 1.6),
        ("Below the clients", flat, _FLAT, 1.5),
    ):
        keys += _layer(axes, shapes[fixed & members], label, facecolor=colour, lw=0, zorder=layer)
    dashed = {"facecolor": "#4a505a14", "edgecolor": _WALL, "linestyle": "--", "linewidth": 0.8}
    keys += _layer(axes, shapes[~fixed], "In one realisation", zorder=4, **dashed)
    if (~tall).sum() <= _MOST_LABELS:
        for shape, height_m in zip(shapes[~tall], heights_m[~tall], strict=True):
            x, y = shape.representative_point().coords[0]
            axes.text(x, y, f"{height_m:.3g}", size=6.5, ha="center", va="center", zorder=5)
    return keys


def _draw_plan(axes: Axes, contents: Contents) -> list[Artist]:
    aps, clients, shadows = (contents.of_kind(kind) for kind in ("ap", "client", "shadow"))
    colours = _AP_COLOURS[np.arange(len(aps)) % len(_AP_COLOURS)]
    for region, colour in zip(contents.of_kind("mounting_region").geometry, colours, strict=True):
        fill(axes, region, facecolor=to_rgba(colour, 0.25), ec=colour, lw=0.9, zorder=3)
    points, first = shapely.get_coordinates(aps.geometry), _AP_COLOURS[0]
    x, y = points.T
    marks: dict[str, Any] = {"edgecolors": INK, "linewidths": 0.8, "zorder": 7, "clip_on": False}
    keys: list[Artist] = [
        axes.scatter(x, y, s=110, c=colours, marker="^", label="Access point", **marks),
        Patch(facecolor=to_rgba(first, 0.25), ec=first, label="Its mounting region"),
    ]
    halo = [patheffects.withStroke(linewidth=2.5, foreground=PAPER)]
    for number, point in enumerate(points, 1):
        axes.annotate(
            str(number), point, (7, 4), textcoords="offset points", zorder=8, path_effects=halo
        )
    for seen, label, colour in ((True, "Client", PAPER), (False, "Unseen client", _SHADOW)):
        if len(clients) and (members := clients["covered"].to_numpy(bool) == seen).any():
            x, y = shapely.get_coordinates(clients.geometry[members]).T
            keys.append(axes.scatter(x, y, s=28, c=colour, label=label, **marks))
    if len(shadows):
        several = len(contents.summary["indoor"]["realisations"]) > 1
        worst = shadows.geometry[shadows["area_m2"].idxmax()]
        # Where only the clients matter, shadow is no fault.
        strength = 0.6 if contents.summary["indoor"]["demand"] == "floor" else 0.25
        label = "Shadow, at its largest" if several else "Shadow"
        keys += _layer(axes, worst, label, color=_SHADOW, alpha=strength, linewidth=0.5, zorder=2)
        rest = merged(shadows.geometry).difference(worst)
        faint = {"facecolor": _SHADOW, "alpha": strength / 3, "linewidth": 0, "zorder": 2}
        keys += _layer(axes, rest, "In other realisations", **faint) if several else []
    return keys
