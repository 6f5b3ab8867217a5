"""Values of a raster at given points."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.windows import Window

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.errors import InputError, first_line
from meshplan.readers.files import existing_file
from meshplan.readers.packed import unpacked
from meshplan.readers.quantities import UNITS_M
from meshplan.readers.vector import vertical_unit_m

_RASTER_ENDINGS = {".tif", ".tiff", ".asc", ".img", ".jp2", ".hgt", ".vrt", ".bil", ".dem"}
_BLOCK_PIXELS = 4096  # A side of what is in memory at once, however fine or vast the raster.
_ON_EARTH_M = (-500.0, 9000.0)  # Beyond these lie the marks for no data that files do not declare.


def is_raster(path: Path) -> bool:
    with path.open("rb") as file:
        tiff = file.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    return tiff or bool(_RASTER_ENDINGS.intersection(map(str.lower, path.suffixes[-2:])))


@dataclass(frozen=True)
class Raster:
    """Band 1 of an open file, asked in the coordinates of `move`'s source."""

    path: Path
    file: rasterio.DatasetReader
    move: pyproj.Transformer | None

    def pixels(self, points: Floats) -> Floats:
        """(n, 2) points as column and row, from the corner of the first pixel."""
        x, y = points.T
        if self.move is not None:
            x, y = np.array(self.move.transform(*np.c_[points.T, (0.0, 0.0)]))[:, :-1]
            if self.file.crs.is_geographic:
                middle = (self.file.bounds.left + self.file.bounds.right) / 2
                x = x - 360 * np.round((x - middle) / 360)
        a, b, c, d, e, f = (~self.file.transform)[:6]
        with np.errstate(invalid="ignore"):
            pixels = np.column_stack([a * x + b * y + c, d * x + e * y + f])
        return np.where(np.isfinite(pixels), pixels, -9.0)

    def holds(self, pixels: Floats) -> Bools:
        return np.asarray(((pixels >= 0) & (pixels < self.file.shape[::-1])).all(axis=1))

    def pixel_m(self, point: Floats) -> float:
        """The shorter side of a pixel near a point."""
        here, *steps = self.pixels(point + np.array([[0, 0], [1, 0], [0, 1]]))
        return float(1 / max(np.linalg.norm(np.array(steps) - here, axis=0).max(), 1e-9))

    def values(self, pixels: Floats) -> Floats:
        """Of the pixels that hold these places; NaN where there is none."""
        inside = self.holds(pixels)
        values = np.full(len(pixels), np.nan)
        values[inside] = self._read(*pixels[inside].astype(np.int64).T)
        return np.asarray(values * self.file.scales[0] + self.file.offsets[0])

    def _read(self, columns: Ints, rows: Ints) -> Floats:
        values = np.empty(len(rows))
        blocks = rows // _BLOCK_PIXELS * self.file.width + columns // _BLOCK_PIXELS
        for block in np.unique(blocks):
            here = blocks == block
            row, column = rows[here], columns[here]
            window = Window(column.min(), row.min(), np.ptp(column) + 1, np.ptp(row) + 1)
            band = self.file.read(1, window=window, masked=True)
            values[here] = band[row - row.min(), column - column.min()].astype(float).filled(np.nan)
        return values


@dataclass(frozen=True)
class Elevations:
    """A raster of elevations or heights, answering in metres."""

    raster: Raster
    unit_m: float

    def nearest_m(self, points: Floats) -> Floats:
        return self._metres(self.raster.pixels(points))

    def smooth_m(self, points: Floats) -> tuple[Floats, Bools]:
        """Bilinear between pixel centres, NaN in a void; and which points are on the raster."""
        pixels = self.raster.pixels(points)
        inside = self.raster.holds(pixels)
        first, share = np.divmod(pixels[inside] - 0.5, 1)
        total, weight = np.zeros((2, len(first)))
        for corner in np.array([[0, 0], [0, 1], [1, 0], [1, 1]]):
            values = self._metres(first + corner)
            part = np.where(corner, share, 1 - share).prod(axis=1) * np.isfinite(values)
            total += part * np.nan_to_num(values)
            weight += part
        smooth = self._metres(pixels)
        smooth[inside] = total / np.where(np.isnan(smooth[inside]), np.nan, weight)
        return smooth, inside

    def _metres(self, pixels: Floats) -> Floats:
        values = self.raster.values(pixels)
        real = (values > _ON_EARTH_M[0]) & (values * self.unit_m < _ON_EARTH_M[1])
        return np.where(real, values * self.unit_m, np.nan)


@contextmanager
def _open(path: Path, crs: pyproj.CRS | None) -> Iterator[Raster]:
    try:
        with warnings.catch_warnings(), unpacked(path, _RASTER_ENDINGS) as inner:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(inner.resolve()) as file:
                move = None
                if crs is not None:
                    if not file.crs or file.transform.is_identity:
                        raise InputError(f"{path}: has no CRS. Save it as a GeoTIFF with one.")
                    theirs = pyproj.CRS(file.crs.to_wkt()).to_2d()
                    move = pyproj.Transformer.from_crs(crs, theirs, always_xy=True)
                yield Raster(path, file, move)
    except (rasterio.errors.RasterioError, pyproj.exceptions.ProjError) as error:
        srtm = " An SRTM tile must keep its name, like N43E007.hgt." * (".hgt" in path.name.lower())
        raise InputError(
            f"{path}: this raster is damaged or cannot be placed ({first_line(error)}).{srtm}"
        ) from None


def sample_raster(path: Path, points: Floats, crs: pyproj.CRS | None) -> Floats:
    """Band 1 at (n, 2) points in `crs` (or the raster's own), NaN where it has no value."""
    with _open(path, crs) as raster:
        return raster.values(raster.pixels(points))


@contextmanager
def open_elevations(path: Path, crs: pyproj.CRS | None, unit: str | None) -> Iterator[Elevations]:
    """`unit` overrides what the file says its values are in."""
    with _open(existing_file(path), crs) as raster:
        if raster.file.count >= 3 and raster.file.dtypes[0] == "uint8":
            raise InputError(f"{path}: is a colour picture. Give a raster of elevations.")
        yield Elevations(raster, UNITS_M[unit] if unit else _stated_unit_m(raster))


def _stated_unit_m(raster: Raster) -> float:
    crs = pyproj.CRS(raster.file.crs.to_wkt())
    unit = (raster.file.units[0] or "").lower()
    if "ft" in unit or "foot" in unit or "feet" in unit:
        return 1200 / 3937 if "us" in unit else UNITS_M["ft"]
    if unit == "m" or unit.startswith("met"):
        return 1.0
    if unit in ("cm", "dm", "mm"):
        return {"dm": 0.1, "cm": 0.01, "mm": 0.001}[unit]
    if stated_m := vertical_unit_m(crs):
        return stated_m
    if crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(
            f"{raster.path}: is laid out in feet, and does not say what its values are in. Set "
            'raster_unit to "ft" or "m".'
        )
    return 1.0
