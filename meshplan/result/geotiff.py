"""coverage.tif and signal.tif."""

from pathlib import Path

import numpy as np
import rasterio

from meshplan.core.arrays import Floats
from meshplan.result.contents import Contents, CoverageMap
from meshplan.result.signal import SIGNAL
from meshplan.scene.grid import Grid

_BANDS = (
    "best path loss in dB",
    "number of the serving gNB",
    "0 not covered, 1 direct, 2 specular, 3 diffuse, 4 by reflector",
)
_SIGNAL_BANDS = (
    "received power in dBm",
    "SINR in dB",
    "rate in Mb/s",
    "number of the serving sector",
)
_PLAIN_METRES = 'LOCAL_CS["Scene metres",UNIT["metre",1]]'


def write_geotiff(contents: Contents, path: Path) -> None:
    image = contents.coverage
    assert image is not None
    layers = (image.loss_db, image.gnb, image.kind)
    write_bands(contents, image.grid, dict(zip(_BANDS, layers, strict=True)), path)


def write_signal(contents: Contents, path: Path) -> None:
    assert contents.coverage is not None
    bands = dict(zip(_SIGNAL_BANDS, contents.data[SIGNAL], strict=True))
    write_bands(contents, contents.coverage.grid, bands, path)


def write_bands(contents: Contents, grid: Grid, bands: dict[str, Floats], path: Path) -> None:
    """Images over the scene, by their descriptions."""
    crs = contents.scene and contents.scene.crs
    # Built in memory, because GDAL can close a file on a full disk without raising.
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=grid.shape[0],
            width=grid.shape[1],
            count=len(bands),
            dtype="float32",
            nodata=np.nan,
            crs=crs.to_wkt() if crs else _PLAIN_METRES,
            transform=grid.transform,
            compress="deflate",
            interleave="band",
        ) as raster:
            raster.write(np.stack(list(bands.values()), dtype=np.float32))
            raster.descriptions = tuple(bands)
            if credit := contents.summary["attribution"]:
                raster.update_tags(TIFFTAG_COPYRIGHT=credit.replace("©", "(c)"))
        path.write_bytes(memory.read())


def read_geotiff(path: Path, weight: Floats) -> CoverageMap:
    with rasterio.open(path.resolve(), driver="GTiff") as raster:
        if raster.shape != weight.shape:
            raise ValueError("it belongs to another result")
        place = raster.transform
        loss_db, gnb, kind = raster.read((1, 2, 3))
        return CoverageMap(
            Grid(place.c, place.f, place.a, raster.shape), loss_db, gnb, kind, weight
        )
