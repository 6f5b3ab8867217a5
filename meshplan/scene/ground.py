"""Terrain from a raster, and buildings seated on it."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import trimesh

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.core.shapes import Shapes, rim_points
from meshplan.readers.files import sha256_of
from meshplan.readers.rasters import open_elevations
from meshplan.scene import heights
from meshplan.scene.frame import Frame
from meshplan.scene.terrain import Terrain, filled, triangulate

FOOTING_M = 1.0  # Walls go this far below the lowest ground, so that no ray slips under them.
_RIM_STEP_M = 2.0
_HEADROOM_M = 2.5
_COARSE_PIXEL_M = 20.0


@dataclass(frozen=True)
class Ground:
    """`facts` is the `scene.terrain` object of summary.json."""

    terrain: Terrain
    mesh: trimesh.Trimesh
    facts: dict[str, str | float]

    @classmethod
    def of(cls, lattice: Terrain, elevation_m: Floats, **facts: str | float) -> Self:
        terrain, mesh, tolerance_m = triangulate(
            dataclasses.replace(lattice, elevation_m=elevation_m)
        )
        sizes = {"step_m": round(terrain.step_m, 2), "tolerance_m": round(tolerance_m, 2)}
        return cls(terrain, mesh, facts | sizes)


def read_ground(
    path: Path, unit: str | None, frame: Frame, area: shapely.Geometry, bounds: Floats, notes: Notes
) -> Ground:
    """The terrain over (west, south, east, north), which holds the area."""
    with open_elevations(path, frame.crs, unit) as source:
        pixel_m = source.raster.pixel_m((bounds[:2] + bounds[2:]) / 2)
        # Twice as fine as the raster, whose pixels lie askew, so that crests keep their height.
        lattice = Terrain.blank(
            bounds, min(pixel_m / 2, float(np.min(bounds[2:] - bounds[:2])) / 8)
        )
        nodes = lattice.nodes()
        elevation_m, on_raster = source.smooth_m(nodes)
    served = shapely.intersects_xy(area.buffer(lattice.step_m), *nodes.T)
    known = np.isfinite(elevation_m)
    if not known[served].any():
        lon, lat = frame.to_user(shapely.get_coordinates(area.centroid))[0]
        raise InputError(
            f"{path}: has no elevation anywhere in the area, which lies at longitude {lon:.3f}, "
            f"latitude {lat:.3f}. Give the raster for that place, and check its CRS."
        )
    voids = on_raster & ~known
    void_share, beyond_share = float(voids[served].mean()), float(1 - on_raster[served].mean())
    if voids.any():
        where = f"{void_share:.2%} of the area" if void_share else "ground near the area"
        notes.warn(f"{path.name} has voids under {where}, which were filled from their rims.")
    if beyond_share:
        notes.warn(
            f"{beyond_share:.1%} of the area lies beyond {path.name}, and its ground is guessed "
            "as level with the raster's edge. Give a larger raster or a smaller --bbox."
        )
    if pixel_m > _COARSE_PIXEL_M:
        notes.warn(
            f"{path.name} has pixels of {pixel_m:.0f} m: it shows hills, but the ground at any "
            "one street or building may be off by several metres."
        )
    elif lattice.step_m > 2 * max(pixel_m, 1):
        notes.warn(f"Over this large an area, {path.name} is read every {lattice.step_m:.1f} m.")
    shape = lattice.elevation_m.shape
    return Ground.of(
        lattice,
        filled(elevation_m.reshape(shape), voids.reshape(shape)),
        name=path.name,
        sha256=sha256_of(path.expanduser()),
        void_share=void_share,
        beyond_share=beyond_share,
    )


def ground_range_m(terrain: Terrain, shapes: Shapes) -> tuple[Floats, Floats]:
    """The lowest and the highest ground along each shape's outline."""
    points, shape = rim_points(shapes, _RIM_STEP_M)
    under = pd.Series(terrain.at(points)).groupby(shape).agg(["min", "max"])
    low_m, high_m = under.reindex(range(len(shapes))).to_numpy().T
    return low_m, high_m


def seat(solids: gpd.GeoDataFrame, terrain: Terrain, notes: Notes) -> tuple[Floats, Floats]:
    """For each prism, the elevation that its heights count from, and that of its lowest point.

    A stated height counts from a building's lowest ground, as in OSM; a guess from midway up.
    """
    low_m, high_m = ground_range_m(terrain, solids.geometry.to_numpy())
    whole = solids.assign(low_m=low_m, high_m=high_m).groupby("building")
    lowest_m, highest_m = whole["low_m"].transform("min"), whole["high_m"].transform("max")
    tallest_m = whole["top_m"].transform("max")

    def throughout(origin: str) -> pd.Series:
        return (solids["height_from"] == origin).groupby(solids["building"]).transform("all")

    ground_m = lowest_m.mask(throughout(heights.GUESSED), (lowest_m + highest_m) / 2)
    clear_m = highest_m + np.minimum(_HEADROOM_M, tallest_m / 2) - tallest_m
    sunken = (clear_m > ground_m) & ~throughout(heights.FROM_SURFACE)
    notes.count("sunken_roofs", solids["building"][sunken].nunique())
    ground_m = ground_m.mask(sunken, clear_m).to_numpy()
    base_m = solids["base_m"].to_numpy()
    return ground_m, np.where(base_m > 0, ground_m + base_m, np.fmin(low_m, ground_m) - FOOTING_M)
