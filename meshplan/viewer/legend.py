"""The window's legend, drawn by matplotlib because VTK's own cannot mix ramps and keys."""

import re
from typing import Any

import matplotlib.style
import numpy as np
import pyvista as pv
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from vtkmodules.vtkRenderingCore import vtkActor2D, vtkCoordinate, vtkImageMapper

from meshplan.report.basemap import INK
from meshplan.report.paint import Ramp

_WIDTH, _ROW, _RAMP, _PAD = 215, 21, 60, 10  # Pixels.


def literal(text: str) -> str:
    """VTK reads $…$ as a formula and | as a column break."""
    return re.sub(r"\$", r"\\$", text).replace("|", "¦")


def legend_actor(keys: dict[str, str], ramps: list[Ramp]) -> Any:
    """A picture that keeps to the window's upper right corner."""
    pixels = _draw(keys, ramps)
    image = pv.ImageData(dimensions=(pixels.shape[1], pixels.shape[0], 1))
    image["colour"] = pixels[::-1].reshape(-1, 4)
    mapper, actor, corner = vtkImageMapper(), vtkActor2D(), vtkCoordinate()
    mapper.SetInputData(image)
    mapper.SetColorWindow(255)
    mapper.SetColorLevel(127.5)
    actor.SetMapper(mapper)
    corner.SetCoordinateSystemToNormalizedViewport()
    corner.SetValue(1, 1)
    actor.GetPositionCoordinate().SetReferenceCoordinate(corner)
    actor.SetPosition(-pixels.shape[1] - _PAD, -pixels.shape[0] - _PAD)
    return actor


def _draw(keys: dict[str, str], ramps: list[Ramp]) -> Any:
    height = 2 * _PAD + _ROW * len(keys) + _RAMP * len(ramps)
    with matplotlib.style.context(["default", {"font.size": 10, "text.color": INK}]):
        figure = Figure((_WIDTH / 100, height / 100), dpi=100, facecolor=(1, 1, 1, 0.9))
        axes, y = figure.add_axes((0, 0, 1, 1)), _PAD
        for ramp in ramps:
            axes.text(_PAD, y, ramp.title, va="top")
            extent = (_PAD, _WIDTH - _PAD, y + 32, y + 19)
            axes.imshow(
                to_rgba_array(ramp.colours)[None],
                extent=extent,
                aspect="auto",
                interpolation="bilinear",
            )
            axes.text(_PAD, y + 36, ramp.low, va="top", size=9)
            axes.text(_WIDTH - _PAD, y + 36, ramp.high, va="top", ha="right", size=9)
            y += _RAMP
        for label, colour in keys.items():
            axes.add_patch(
                Rectangle((_PAD, y + 4), 13, 13, facecolor=colour, edgecolor="#00000055", lw=0.5)
            )
            axes.text(_PAD + 20, y + 11, label, va="center")
            y += _ROW
        axes.set(xlim=(0, _WIDTH), ylim=(height, 0))
        axes.set_axis_off()
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())
