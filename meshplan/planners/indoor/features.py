"""A placement as the features and images of a result."""

import math

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike
from scipy import constants

from meshplan.core.arrays import Floats
from meshplan.core.shapes import merged
from meshplan.planners.indoor.demand import Floor, Targets
from meshplan.planners.indoor.room import FIXED, Room, shift
from meshplan.planners.indoor.solids import Rays
from meshplan.result.contents import CoverageMap
from meshplan.scene.grid import Grid
from meshplan.settings.indoor import IndoorSettings


def features_of(
    room: Room,
    floor: Floor,
    origin: Floats,
    aps: Floats,
    names: list[str],
    regions: list[shapely.Geometry],
) -> gpd.GeoDataFrame:
    """In the room's own coordinates; the floor, `aps` and `regions` are relative to `origin`."""
    rows: list[dict[str, object]] = []

    def add(kind: str, name: str, shape: shapely.Geometry, **fields: object) -> None:
        shape = shapely.orient_polygons(shape)
        rows.append({"kind": kind, "id": name, **fields, "geometry": shape})

    for number, (name, ap, region) in enumerate(zip(names, aps, regions, strict=True), 1):
        point, place = shapely.Point(ap), shapely.Point((ap + origin).round(9))
        free_m = round(region.boundary.distance(point), 4) if region.contains(point) else 0.0
        add("ap", name, place, number=number, height_m=room.ap_height_m, tolerance_m=free_m)
    add("room", "room", room.outline, height_m=room.ceiling_m)
    for each in room.obstacles:
        realisation = None if each.realisation == FIXED else room.realisations[each.realisation]
        height_m = min(each.height_m, room.ceiling_m)
        add("obstacle", each.name, each.outline, height_m=height_m, realisation=realisation)
    served = _served(floor.room, aps)
    for name, client, seen in zip(room.client_names, room.clients, served, strict=True):
        add("client", name, shapely.Point(client[:2]), height_m=client[2], covered=seen)
    for name, ap, region in zip(names, aps, regions, strict=True):
        # A place can be the only one that will do. It gets a speck, to be a polygon like the rest.
        shape = region if region.area else shapely.box(*ap - 1e-7, *ap + 1e-7)
        add("mounting_region", f"{name}-region", shift(shape, origin), ap=name, area_m2=region.area)
    for number, realisation in enumerate(room.realisations):
        if area_m2 := (shadow := merged(floor.shadows.unseen(aps, number))).area:
            name = f"shadow-{number + 1}"
            add("shadow", name, shift(shadow, origin), realisation=realisation, area_m2=area_m2)
    table = pd.DataFrame(rows, dtype=object)
    return gpd.GeoDataFrame(table.drop(columns="geometry"), geometry=list(table["geometry"]))


def _served(room: Room, aps: Floats) -> list[bool]:
    """For each client: is it seen in every realisation in which it counts?"""
    served = np.ones(len(room.clients), np.bool_)
    for number in range(len(room.realisations)):
        targets = Targets(room.clients, np.full(len(served), number), np.ones(len(served)))
        served &= targets.seen_by_any(aps, room) | room.buried(room.clients, targets.realisations)
    return list(served.tolist())


def coverage_map(
    room: Room, aps: Floats, realisation: int, settings: IndoorSettings
) -> CoverageMap:
    """One realisation's floor, on Embree, with the free-space loss to the nearest in sight."""
    grid = Grid.over(room.outline, settings.grid_m)
    centres = grid.centres(np.arange(math.prod(grid.shape)))
    pixels = np.flatnonzero(shapely.contains_xy(room.floors[realisation], centres))
    points = np.c_[centres[pixels], np.full(len(pixels), room.client_height_m)]
    rays, realisations = Rays(room), np.full(len(pixels), realisation)
    nearest_m, serving = np.full((2, len(pixels)), np.nan)
    for number, ap in enumerate(aps, 1):
        lengths_m = np.linalg.norm(points - [*ap, room.ap_height_m], axis=1)
        clear = rays.clear(np.tile(ap, (len(points), 1)), points, realisations)
        better = clear & ~(lengths_m >= nearest_m)
        nearest_m[better], serving[better] = lengths_m[better], number

    def image(values: ArrayLike) -> Floats:
        whole = np.full(len(centres), np.nan, np.float32)
        whole[pixels] = values
        return whole.reshape(grid.shape)

    loss_db = 20 * np.log10(4 * math.pi * nearest_m * settings.frequency_ghz * 1e9 / constants.c)
    return CoverageMap(grid, image(loss_db), image(serving), image(~np.isnan(serving)), image(1))
