"""A grid's pixels on a map, each of the map's taking the nearest."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import NDArray

from meshplan.scene.grid import Grid


def draw_pixels(axes: Axes, rgba: NDArray[np.uint8], grid: Grid, zorder: float) -> None:
    """As `imshow`, which would resample in floats: slowly, and in 40 bytes for each pixel."""
    axes.add_artist(_Pixels(rgba, grid)).set_zorder(zorder)


class _Pixels(Artist):
    def __init__(self, rgba: NDArray[np.uint8], grid: Grid) -> None:
        super().__init__()
        self._packed, self._grid = np.ascontiguousarray(rgba).view(np.uint32)[..., 0], grid

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        west, east, south, north = self._grid.extent
        low, high = self.axes.transData.transform([(west, south), (east, north)])
        seen_low, seen_high = self.axes.bbox.get_points()
        first = np.round(np.maximum(low, seen_low)).astype(int)
        last = np.round(np.minimum(high, seen_high)).astype(int)
        if (last <= first).any():
            return

        def nearest(axis: int, count: int) -> NDArray[np.int64]:
            shares = (np.arange(first[axis], last[axis]) + 0.5 - low[axis]) / (high - low)[axis]
            return np.asarray(np.clip((shares * count).astype(np.int64), 0, count - 1))

        rows, columns = self._packed.shape
        shown = self._packed.take(rows - 1 - nearest(1, rows), 0).take(nearest(0, columns), 1)
        context = renderer.new_gc()
        renderer.draw_image(context, *first, shown[..., None].view(np.uint8))
        context.restore()
