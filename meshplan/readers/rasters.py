"""Values of a raster at given points."""

import warnings
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.windows import Window

from meshplan.arrays import Floats
from meshplan.errors import InputError, first_line

_RASTER_ENDINGS = {".tif", ".tiff", ".asc", ".img", ".jp2"}
_STRIP_PIXELS = 16_000_000


def is_raster(path: Path) -> bool:
    with path.open("rb") as file:
        tiff = file.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    return tiff or path.suffix.lower() in _RASTER_ENDINGS


def sample_raster(path: Path, points: Floats, crs: pyproj.CRS | None) -> Floats:
    """Band 1 at (n, 2) points in `crs` (or the raster's own), NaN where it has no value."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.resolve()) as raster:
                x, y = points.T
                if crs is not None:
                    if not raster.crs:
                        raise InputError(f"{path}: has no CRS. Save it as a GeoTIFF with one.")
                    move = pyproj.Transformer.from_crs(crs, raster.crs.to_wkt(), always_xy=True)
                    x, y = move.transform(x, y)
                return _sample(raster, x, y)
    except (rasterio.errors.RasterioError, pyproj.exceptions.ProjError) as error:
        raise InputError(
            f"{path}: this raster is damaged or cannot be placed ({first_line(error)})."
        ) from None


def _sample(raster: rasterio.DatasetReader, x: Floats, y: Floats) -> Floats:
    a, b, c, d, e, f = (~raster.transform)[:6]
    columns, rows = np.floor(a * x + b * y + c), np.floor(d * x + e * y + f)
    inside = (columns >= 0) & (columns < raster.width) & (rows >= 0) & (rows < raster.height)
    values = np.full(len(x), np.nan)
    # In strips, so that a fine or vast raster is never in memory at once.
    strips = np.where(inside, rows // max(1, _STRIP_PIXELS // raster.width), -1)
    for strip in np.unique(strips[inside]):
        here = strips == strip
        row, column = rows[here].astype(int), columns[here].astype(int)
        window = Window(column.min(), row.min(), np.ptp(column) + 1, np.ptp(row) + 1)
        band = raster.read(1, window=window, masked=True)
        values[here] = band[row - row.min(), column - column.min()].astype(float).filled(np.nan)
    return np.asarray(values * raster.scales[0] + raster.offsets[0])
