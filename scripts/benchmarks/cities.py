"""Real cities whose heights are known, as plain footprints, for hiding those heights."""

from functools import cache
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

import meshplan
from meshplan.scene.estimates import whole_buildings
from meshplan.scene.height_model import Prior, features_of
from meshplan.scene.heights import TYPICAL_M
from meshplan.scene.model import layout_of

FILES = {
    "Suzhou": "cities/suzhou.json",
    "Lower Manhattan": "cities/lower-manhattan.osm.pbf",
    "Delft": "cities/delft.city.json",
    "Barcelona": "cities/barcelona.overpass.json",
    "Duke": "measurements/duke.osm.pbf",
    "Gothenburg": "cities/gothenburg.shp",
    "Helsinki": "",
}
_RIDGE = 0.02


@cache
def buildings_of(data: Path, city: str) -> gpd.GeoDataFrame:
    """One footprint for each building, with its `kind` and, where the map has it, `known_m`."""
    more: Any = {}
    if city == "Gothenburg":
        ground, surface = (data / f"terrain/gothenburg-{it}.tif" for it in ("ground", "surface"))
        more = {"terrain": ground, "buildings": {"surface": surface}}
    scene = meshplan.load_scene(data / FILES[city] if FILES[city] else "helsinki", **more)
    built: Any = layout_of(scene).built
    table = whole_buildings(built.solids)[0]
    shapes = [shapely.union_all(shapely.get_parts(shape)) for shape in table.pop("geometry")]
    return gpd.GeoDataFrame(table, geometry=shapes, crs=scene.crs)


def fitted_prior(data: Path, without: str = "") -> Prior:
    """By ridge regression, in which every large city counts alike."""
    rows, logs, weights = [], [], []
    for city in FILES.keys() - {without}:
        table = buildings_of(data, city)
        used = (table["known_m"].notna() & ~table["kind"].isin(TYPICAL_M)).to_numpy()
        rows.append(features_of(table)[0][used, : len(Prior._fields)])
        logs.append(np.log(table["known_m"].to_numpy()[used]))
        weights.append(np.full(used.sum(), 1 / (used.sum() + 50)))
    x, y, weight = np.vstack(rows), np.concatenate(logs), np.concatenate(weights)
    weighted = x.T * weight / weight.sum()
    ridge = _RIDGE * np.diag(np.arange(x.shape[1]) > 0)
    return Prior(*np.linalg.solve(weighted @ x + ridge, weighted @ y).round(2).tolist())
