"""coverage.png and its kin, drawn without a screen or OpenGL."""

import textwrap
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from meshplan.report import stages
from meshplan.report.basemap import INK, PAPER, draw_scale_and_north, draw_scene, in_metres
from meshplan.report.paint import Colouring, Painter
from meshplan.report.pixels import draw_pixels
from meshplan.report.stages.homes import OVER_BUILDINGS
from meshplan.report.wording import footnote
from meshplan.result.background import meanwhile
from meshplan.result.contents import Contents

_DPI = 170
_MAP_INCHES = (9.0, 11.0)  # At most this wide and high.
_FOOT_INCHES, _EDGE_INCHES, _KEY_INCHES = 1.05, 0.4, 2.5


def draw_map(contents: Contents, path: Path, colouring: Colouring = "loss") -> None:
    # Users' names are text, never formulas.
    with matplotlib.style.context(["default", {"text.parse_math": False, "text.color": INK}]):
        canvas: Any = FigureCanvasAgg(_figure(contents, colouring))
        canvas.figure.dpi = _DPI
        canvas.draw()
    picture, told = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), PngInfo()
    if credit := contents.summary["attribution"]:
        told.add_text("Copyright", credit)
    meanwhile(lambda: picture.save(path, "png", dpi=(_DPI, _DPI), pnginfo=told, compress_level=4))


def _figure(contents: Contents, colouring: Colouring) -> Figure:
    scene, summary = contents.scene, contents.summary
    corners = shapely.get_coordinates(in_metres(contents, contents.features))
    if scene is not None:
        corners = np.r_[corners, np.reshape(scene.area.bounds, (2, 2))]
    middle, span = (corners.max(axis=0) + corners.min(axis=0)) / 2, np.ptp(corners, axis=0) + 1e-3
    span = np.maximum(span + 0.04 * span.max(), 0.55 * span.max())
    width, height = span * np.min(np.divide(_MAP_INCHES, span))
    page_width = _EDGE_INCHES + width + _KEY_INCHES

    def wrap(lines: list[str], size: float) -> list[str]:
        letters = int((page_width - 2 * _EDGE_INCHES) * 135 / size)
        return [piece for line in lines for piece in textwrap.wrap(line, letters)]

    title, told = wrap([stages.headline(summary)], 17), wrap(stages.lines(summary), 10)
    told_at = 0.3 + 0.3 * len(title)
    page = np.array([page_width, told_at + 0.21 * len(told) + 0.15 + height + _FOOT_INCHES])
    figure = Figure(tuple(page), facecolor=PAPER)

    def box(x: float, y: float, across: float, up: float) -> tuple[float, float, float, float]:
        return x / page[0], y / page[1], across / page[0], up / page[1]

    def write(y: float, lines: list[str], **style: Any) -> None:
        figure.text(_EDGE_INCHES / page[0], y / page[1], "\n".join(lines), va="top", **style)

    axes = figure.add_axes(box(_EDGE_INCHES, _FOOT_INCHES, width, height), xticks=[], yticks=[])
    axes.spines[:].set_color("#c9ccd1")
    key_x, key_top = _EDGE_INCHES + width + 0.25, _FOOT_INCHES + height
    keys = stages.overlay(axes, contents)
    if contents.coverage is not None:
        bar = figure.add_axes(box(key_x + 0.05, key_top - 0.5, 1.9, 0.16))
        keys += _draw_coverage(axes, bar, Painter(contents), colouring, "homes" in summary)
        key_top -= 0.9
    if scene is not None:
        keys += draw_scene(axes, scene)
    (west, south), (east, north) = middle - span / 2, middle + span / 2
    axes.set(xlim=(west, east), ylim=(south, north), aspect="auto")
    draw_scale_and_north(axes, scene is None or scene.crs is not None)
    anchor = box(key_x - 0.1, key_top, 0, 0)[:2]
    figure.legend(
        handles=keys, loc="upper left", bbox_to_anchor=anchor, frameon=False, fontsize=9.5
    )

    write(page[1] - 0.25, title, size=16, weight="bold")
    write(page[1] - told_at, told, size=10, linespacing=1.45)
    write(0.55, wrap([footnote(summary)], 8.5), size=8.5, color="#555b66")
    return figure


def _draw_coverage(
    axes: Axes, bar_axes: Axes, painter: Painter, colouring: Colouring, homes: bool
) -> list[Artist]:
    layer = OVER_BUILDINGS if homes else 1
    draw_pixels(axes, painter.paint(colouring), painter.image.grid, layer)
    scale = painter.scales[colouring]
    ramp = ScalarMappable(Normalize(scale.low, scale.high), scale.colours)
    beyond = {"loss": "min", "sinr": "both"}.get(colouring, "neither")
    bar = axes.figure.colorbar(ramp, cax=bar_axes, orientation="horizontal", extend=beyond)
    bar.ax.tick_params(labelsize=9)
    bar.ax.set_title(f"{scale.title} ({scale.unit})", loc="left", fontsize=9.5)
    return [Patch(color=colour, label=label) for label, colour in painter.keys(colouring).items()]
