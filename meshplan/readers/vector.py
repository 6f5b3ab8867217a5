"""Vector files and GeoDataFrames, as tables of shapes."""

import warnings
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely
from shapely.geometry import shape

from meshplan.errors import InputError, first_line, some
from meshplan.notes import Notes
from meshplan.readers.files import PathLike, existing_file, opening_text, read_json

Table: TypeAlias = PathLike | pd.DataFrame


def is_json(path: Path) -> bool:
    return opening_text(path).startswith(("{", "[")) or path.suffix.lower().endswith("json")


def name_of(table: Table, role: str) -> str:
    """What to call a file or a table in a message."""
    return f"The {role} table" if isinstance(table, pd.DataFrame | pd.Series) else str(table)


def read_vector(table: Table, notes: Notes, layer: str | None = None) -> gpd.GeoDataFrame:
    """Shapes in the file's own CRS."""
    if isinstance(table, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=table)
    if isinstance(table, pd.DataFrame):
        if getattr(table, "active_geometry_name", None) is None:
            raise InputError("The table has no geometry. Pass a GeoDataFrame.")
        return table
    path = existing_file(table)
    if is_json(path):
        return from_geojson(read_json(path, notes), str(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Open rings and the like are counted later.
            chosen = _choose_layer(path, layer)
            return pyogrio.read_dataframe(path.resolve(), layer=chosen, on_invalid="fix")
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(
            f"{path}: is damaged, or is not a map format that meshplan reads "
            f"({first_line(error).split(';')[0]}). See docs/inputs.md."
        ) from None


def _choose_layer(path: Path, layer: str | None) -> str:
    names = [str(name) for name, kind in pyogrio.list_layers(path.resolve()) if kind]
    if not names:
        raise InputError(f"{path}: holds no shapes.")
    if layer is not None:
        matches = [name for name in names if name.casefold() == layer.casefold()]
    else:
        matches = names if len(names) == 1 else [n for n in names if "building" in n.casefold()]
    if len(matches) != 1:
        raise InputError(
            f"{path}: has the layers {some(names, 10)}. Save the right one as a file of its own, "
            "or, for buildings, name it in the setting buildings.layer."
        )
    return matches[0]


def from_geojson(document: Any, where: str) -> gpd.GeoDataFrame:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "FeatureCollection" and isinstance(document.get("features"), list):
        features = document["features"]
    elif kind == "Feature":
        features = [document]
    elif kind and ("coordinates" in document or "geometries" in document):
        features = [{"geometry": document}]
    else:
        raise InputError(f"{where}: is JSON, but not GeoJSON. Export it as GeoJSON.")
    rows, shapes = [], []
    for place, feature in enumerate(features, 1):
        try:
            row = dict(feature.get("properties") or {})
            row.pop("geometry", None)
            rows.append({"id": feature["id"], **row} if "id" in feature else row)
            shapes.append(_shape(feature.get("geometry")))
        except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError):
            raise InputError(f"{where}, feature {place}: is not a valid GeoJSON feature.") from None
    try:
        named = (document.get("crs") or {}).get("properties", {}).get("name")
    except AttributeError:
        named = document["crs"]
    return gpd.GeoDataFrame(
        pd.DataFrame(rows, dtype=object, index=range(len(rows))),
        geometry=shapes,
        crs=parse_crs(named or "EPSG:4326", where),
    )


def _shape(geometry: Any) -> shapely.Geometry | None:
    if geometry and geometry["type"] == "Polygon":
        rings = [ring for ring in geometry["coordinates"][:1] if len(ring) >= 3]
        holes = [ring for ring in geometry["coordinates"][1:] if len(ring) >= 3]
        return shapely.Polygon(rings[0], holes) if rings else None
    return shape(geometry) if geometry else None


def parse_crs(name: Any, where: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{where}: {name!r} is no known CRS. Name one like EPSG:3067.") from None


def in_degrees(table: gpd.GeoDataFrame, where: str) -> gpd.GeoDataFrame:
    """The same shapes, flat, in longitude and latitude."""
    mend = "Save it with its CRS or, for buildings, name that in the setting buildings.crs."
    if table.crs is None:
        raise InputError(f"{where}: does not say which CRS its coordinates are in. {mend}")
    try:
        table = table.set_geometry(table.geometry.force_2d()).to_crs(4326)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{where}: its CRS has no place on Earth. {mend}") from None
    points = shapely.get_coordinates(table.geometry.to_numpy())
    if not (np.abs(points) <= (360, 90)).all():
        if (np.abs(points) <= (90, 180)).all():
            raise InputError(f"{where}: longitude and latitude are swapped. Put longitude first.")
        raise InputError(f"{where}: its coordinates are not in the CRS that it claims. {mend}")
    return table
