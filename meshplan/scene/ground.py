"""Terrain from a raster, and buildings seated on it."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import trimesh
from scipy import ndimage

from meshplan.core.arrays import Bools, Floats
from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.core.shapes import Shapes, rim_points
from meshplan.readers.files import sha256_of
from meshplan.readers.rasters import Elevations, open_elevations
from meshplan.scene import heights
from meshplan.scene.frame import Frame
from meshplan.scene.raster_faults import share_under_roofs, zeros_under_cliffs
from meshplan.scene.terrain import Terrain, filled, triangulate
from meshplan.settings.scene import SceneSettings

FOOTING_M = 1.0  # Walls go this far below the lowest ground, so that no ray slips under them.
_RIM_STEP_M = 2.0
_HEADROOM_M = 2.5
_COARSE_PIXEL_M = 20.0
_ROOFED_SHARE = 0.3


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
    settings: SceneSettings,
    frame: Frame,
    area: shapely.Geometry,
    bounds: Floats,
    footprints: Shapes,
    notes: Notes,
) -> Ground:
    """The terrain over (west, south, east, north), which holds the area."""
    path = settings.terrain
    assert path is not None
    with open_elevations(path, frame.crs, settings.raster_unit, notes) as source:
        pixel_m = source.raster.pixel_m((bounds[:2] + bounds[2:]) / 2)
        # Twice as fine as the raster, whose pixels lie askew, so that crests keep their height.
        lattice = Terrain.blank(
            bounds, min(pixel_m / 2, float(np.min(bounds[2:] - bounds[:2])) / 8)
        )
        served = nodes_in(area, lattice)
        level_m, on_raster = elevations_on(lattice, served, source, pixel_m, notes)
        roofed = share_under_roofs(source, footprints) if pixel_m <= _COARSE_PIXEL_M else 0.0
    known = np.isfinite(level_m)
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
    if roofed > _ROOFED_SHARE:
        notes.warn(
            f"{path.name} looks like a surface model, not bare ground: {roofed:.0%} of the "
            "buildings rise out of it, so heights and streets beside them are wrong. Give a "
            "bare-ground model as --terrain, and this one as buildings.surface."
        )
    if pixel_m > _COARSE_PIXEL_M:
        notes.warn(
            f"{path.name} has pixels of {pixel_m:.0f} m: it shows hills, but the ground at any "
            "one street or building may be off by several metres."
        )
    elif lattice.step_m > 2 * max(pixel_m, 1):
        notes.warn(f"Over this large an area, {path.name} is read every {lattice.step_m:.1f} m.")
    return Ground.of(
        lattice,
        filled(level_m, voids),
        name=path.name,
        sha256=sha256_of(path.expanduser()),
        void_share=void_share,
        beyond_share=beyond_share,
    )


def nodes_in(area: shapely.Geometry, lattice: Terrain) -> Bools:
    inside = shapely.intersects_xy(area.buffer(lattice.step_m), *lattice.nodes().T)
    return np.asarray(inside.reshape(lattice.elevation_m.shape))


def elevations_on(
    lattice: Terrain,
    served: Bools,
    source: Elevations,
    pixel_m: float,
    notes: Notes,
    smooth: bool = True,
) -> tuple[Floats, Bools]:
    """At its nodes, NaN in a void; and which of them are on the raster."""
    pixels, shape = source.raster.pixels(lattice.nodes()), lattice.elevation_m.shape
    read = Elevations.smooth_m if smooth else Elevations.pixels_m
    level_m, zero = read(source, pixels).reshape(shape), source.is_zero(pixels).reshape(shape)
    if zero.any():
        declared = source.raster.file.nodata is not None
        nearest_m = source.pixels_m(pixels).reshape(shape)
        voids, doubted = zeros_under_cliffs(zero, nearest_m, served, pixel_m, declared)
        if doubted.any():
            notes.warn(
                f"Much of {source.raster.path.name} is exactly 0, below a cliff, and was taken for "
                "ground. If it is void, save the raster with 0 as its no-data value."
            )
        if voids.any():
            notes.warn(
                f"{source.raster.path.name} drops to exactly 0 in places, with a cliff all round. "
                "Those were taken for voids that it does not declare."
            )
            blended = ndimage.maximum_filter(voids, 2 * math.ceil(pixel_m / lattice.step_m) + 3)
            without = dataclasses.replace(source, zero_is_void=True)
            level_m[blended] = read(without, pixels[blended.ravel()])
    return level_m, source.raster.holds(pixels).reshape(shape)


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
