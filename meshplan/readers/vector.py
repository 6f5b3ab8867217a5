"""Vector files and GeoDataFrames, as tables of shapes."""

from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from shapely.geometry import shape

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.files import PathLike, existing_file, opening_text, read_json_sequence
from meshplan.readers.kml import is_kml, read_kml
from meshplan.readers.layers import read_layer
from meshplan.readers.packed import unpacked
from meshplan.readers.quantities import UNITS_M
from meshplan.readers.source import Bbox
from meshplan.readers.wkt_csv import has_shapes_as_text, read_shapes_csv

Table: TypeAlias = PathLike | pd.DataFrame
VECTOR_ENDINGS = {
    ".shp", ".gpkg", ".fgb", ".geojson", ".json", ".jsonl", ".geojsonl", ".geojsons", ".parquet",
    ".geoparquet", ".kml", ".gml", ".tab", ".csv",
}  # fmt: skip


def is_json(path: Path) -> bool:
    return opening_text(path).startswith(("{", "[")) or path.suffix.lower().endswith("json")


def name_of(table: Table, role: str) -> str:
    """What to call a file or a table in a message."""
    return f"The {role} table" if isinstance(table, pd.DataFrame | pd.Series) else str(table)


def read_vector(
    table: Table, notes: Notes, layer: str | None = None, about: str = "", near: Bbox | None = None
) -> gpd.GeoDataFrame:
    """Shapes in the file's own CRS.

    Of several layers, the one named `layer` is read, or the one whose name says that it is `about`
    the right thing. Of a large file, only what is `near` a box in degrees is sure to be read.
    """
    if isinstance(table, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=table)
    if isinstance(table, pd.DataFrame):
        if getattr(table, "active_geometry_name", None) is None:
            raise InputError("The table has no geometry. Pass a GeoDataFrame.")
        return table
    with unpacked(existing_file(table), VECTOR_ENDINGS, about, layer) as path:
        if is_json(path):
            return from_geojson_sequence(read_json_sequence(path, notes), str(path))
        if is_kml(path):
            return read_kml(path, notes)
        if has_shapes_as_text(path):
            return read_shapes_csv(path, near)
        return read_layer(path, notes, layer, about, near)


def from_geojson_sequence(
    documents: list[Any], where: str, with_z: bool = False
) -> gpd.GeoDataFrame:
    """One GeoJSON document, or features one after another. Polygons are flat unless `with_z`."""
    if len(documents) == 1:
        return from_geojson(documents[0], where, with_z)
    if not all(isinstance(it, dict) and it.get("type") == "Feature" for it in documents):
        raise InputError(f"{where}: holds several JSON documents. Save it as one.")
    return from_geojson({"type": "FeatureCollection", "features": documents}, where, with_z)


def from_geojson(document: Any, where: str, with_z: bool = False) -> gpd.GeoDataFrame:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "FeatureCollection" and isinstance(document.get("features"), list):
        features = document["features"]
    elif kind == "Feature":
        features = [document]
    elif kind == "CityJSON":
        raise InputError(f"{where}: CityJSON can only be the scene. Give this as GeoJSON.")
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
            shapes.append(_shape(feature.get("geometry"), with_z))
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


def _shape(geometry: Any, with_z: bool) -> shapely.Geometry | None:
    if geometry and geometry["type"] == "Polygon":
        return _polygon(geometry["coordinates"], with_z)
    if geometry and geometry["type"] == "MultiPolygon":
        parts = (_polygon(rings, with_z) for rings in geometry["coordinates"])
        return shapely.MultiPolygon(list(filter(None, parts)))
    return shape(geometry) if geometry else None


def _polygon(rings: list[Any], with_z: bool) -> shapely.Polygon | None:
    """Positions may have a third and a fourth number, and rings need not be closed."""
    if not rings or len(rings[0]) < 3:
        return None
    with_z = with_z and all(
        isinstance(point[2:3] and point[2], int | float) for ring in rings for point in ring
    )
    axes = 3 if with_z else 2
    shell, *holes = ([point[:axes] for point in ring] for ring in rings if len(ring) >= 3)
    return shapely.Polygon(shell, holes)


def vertical_unit_m(crs: pyproj.CRS) -> float | None:
    """None if the CRS says nothing of heights."""
    return next((it.unit_conversion_factor for it in crs.axis_info if it.direction == "up"), None)


def parse_crs(name: Any, where: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{where}: {name!r} is no known CRS. Name one like EPSG:3067.") from None


def vertices_in_degrees(
    vertices: Floats, crs: pyproj.CRS | None, unit: str | None, where: str
) -> Floats:
    """Longitude, latitude and metres up. z is in `unit`, or else in the CRS's own."""
    flat = gpd.GeoDataFrame(
        geometry=[shapely.linestrings(vertices[:, :2])], crs=crs and crs.to_2d()
    )
    degrees = shapely.get_coordinates(in_degrees(flat, where).geometry.to_numpy())
    assert crs is not None
    return np.column_stack(
        [degrees, vertices[:, 2] * (UNITS_M[unit] if unit else height_unit_m(crs))]
    )


def height_unit_m(crs: pyproj.CRS) -> float:
    """The CRS's vertical unit, or else that of its map."""
    return vertical_unit_m(crs) or (
        crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1.0
    )


def in_degrees(table: gpd.GeoDataFrame, where: str) -> gpd.GeoDataFrame:
    """The same shapes, flat, in longitude and latitude."""
    mend = "Save it with its CRS or, for buildings, name that in the setting buildings.crs."
    if table.crs is None or table.crs.name.lower().startswith("undefined"):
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
