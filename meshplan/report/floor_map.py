"""floor.png: what was understood of a CAD drawing, over the drawing's own lines."""

from pathlib import Path

import matplotlib.style
import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from meshplan.core.shapes import Shapes
from meshplan.readers.floorplans.drawn import Reading
from meshplan.readers.floorplans.linework import lines_of, span_of
from meshplan.report.basemap import INK, PAPER, fill
from meshplan.result.contents import Contents

_FLOOR, _WALL, _LOW, _CLOSURE, _UNUSED = "#cfe8d5", "#7d8591", "#e3c98f", "#e4572e", "#8fb4dd"
_MAP_INCHES = (11.0, 10.0)
_MOST_SPANS = 8  # How far from the floor, in its own sizes, the other drawings are still shown.


def draw_floor(contents: Contents, title: str, path: Path) -> None:
    with matplotlib.style.context(["default", {"text.parse_math": False, "text.color": INK}]):
        _figure(contents, title).savefig(path, dpi=150)


def _figure(contents: Contents, title: str) -> Figure:
    reading, outline = Reading.of_arrays(contents.data), contents.of_kind("room").geometry[0]
    near = reading.drawings[
        shapely.dwithin(reading.drawings, outline, _MOST_SPANS * span_of(outline))
    ]
    low, high = np.reshape(shapely.total_bounds([outline, *near]), (2, 2))
    margin = 0.18 * (high - low).max() / max(len(near), 1)
    span = high - low + 2 * margin
    size = span * np.min(np.divide(_MAP_INCHES, span))
    figure = Figure((max(size[0], 8) + 0.8, size[1] + 1.7), facecolor=PAPER, layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    keys = _draw(axes, contents, reading)
    for number, drawing in enumerate(reading.drawings if len(reading.drawings) > 1 else (), 1):
        label = {"boxstyle": "round", "facecolor": PAPER, "edgecolor": INK}
        axes.annotate(
            f"Drawing {number}", drawing.centroid.coords[0], ha="center", bbox=label, zorder=9
        )
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.spines[:].set_visible(False)
    axes.set_title(title, loc="left", size=12, weight="bold")
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw(axes: Axes, contents: Contents, reading: Reading) -> list[Artist]:
    obstacles = contents.of_kind("obstacle").reindex(columns=["height_m", "geometry"])
    shapes = obstacles["geometry"].to_numpy()
    tall = obstacles["height_m"].to_numpy(float) >= contents.summary["indoor"]["ap_height_m"]
    closures = shapely.buffer(reading.closures, 0.02, join_style="mitre")
    keys: list[Artist] = []
    for layer, (areas, label, colour) in enumerate(
        (
            (contents.of_kind("room").geometry, "Floor", _FLOOR),
            (shapes[~tall], "Lower obstacle", _LOW),
            (np.r_[reading.walls, shapes[tall]], "Wall, or full height", _WALL),
            (closures, "Opening, taken as shut", _CLOSURE),
        )
    ):
        if fill(axes, areas, facecolor=colour, linewidth=0, zorder=layer):
            keys.append(Patch(facecolor=colour, label=label))
    for lines, label, colour, layer in (
        (reading.used, "Line that was used", INK, 6),
        (reading.unused, "Line that was not", _UNUSED, 5),
    ):
        if len(lines):
            axes.add_collection(LineCollection(_paths(lines), colors=colour, lw=0.5, zorder=layer))
            keys.append(Line2D([], [], color=colour, label=label))
    return keys


def _paths(shapes: Shapes) -> list[np.ndarray]:
    points, line = shapely.get_coordinates(lines_of(shapes)[0], return_index=True)
    return np.split(points, np.flatnonzero(np.diff(line)) + 1)
