"""Points in JSON: GeoJSON, and what ArcGIS, Socrata, Opendatasoft and Overpass serve."""

import json
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from meshplan.core.notes import Notes
from meshplan.readers.files import read_json_sequence
from meshplan.readers.vector import from_geojson_sequence, parse_crs

_HOLDERS = ("elements", "results", "records")  # Keys under which a reply has its rows.
_NESTED = ("tags", "fields")


def read_json_rows(path: Path, notes: Notes) -> pd.DataFrame:
    """A GeoDataFrame, if the format has geometry."""
    documents = read_json_sequence(path, notes)
    top = documents[0]
    if isinstance(top, dict) and "elements" in top and top.get("remark"):
        notes.warn(f"{path.name} may be partial, as its server remarked: {top['remark']}")
    features = top["features"] if isinstance(top, dict) and "features" in top else documents
    features = features if _are_objects(features) else []
    if features and all("attributes" in feature for feature in features):
        return _from_arcgis(top, features, str(path))
    if records := _records(documents):
        return pd.DataFrame([_flat(record) for record in records], dtype=object)
    for feature in features:
        shape = feature.get("geometry")
        is_point = isinstance(shape, dict) and shape.get("type") == "Point"
        if is_point and _point(shape.get("coordinates")) is None:
            feature["geometry"] = None  # Exports write [null, null] for what was never surveyed.
    return from_geojson_sequence(documents, str(path))


def _are_objects(values: Any) -> bool:
    return isinstance(values, list) and all(isinstance(value, dict) for value in values)


def _records(documents: list[Any]) -> list[dict[str, Any]]:
    top = documents[0]
    held = [top.get(key) for key in _HOLDERS] if isinstance(top, dict) else [top]
    for records in [documents] if len(documents) > 1 else held:
        if records and _are_objects(records) and records[0].get("type") != "Feature":
            return list(records)
    return []


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for key, value in record.items():
        if not isinstance(value, dict):
            row[key] = value
        elif key in _NESTED:
            row |= _flat(value)
        elif "coordinates" in value:
            row[key] = json.dumps(value)
        else:
            row |= {f"{key} {inner}": held for inner, held in value.items()}
    return row


def _point(coordinates: Any) -> shapely.Point | None:
    try:
        return shapely.Point(float(coordinates[0]), float(coordinates[1]))
    except (TypeError, ValueError, IndexError, KeyError):
        return None


def _from_arcgis(top: Any, features: list[dict[str, Any]], where: str) -> gpd.GeoDataFrame:
    shapes = [feature.get("geometry") or {} for feature in features]
    reference = top.get("spatialReference") or shapes[0].get("spatialReference") or {}
    code = reference.get("latestWkid") or reference.get("wkid")
    name = f"{'ESRI' if code >= 100_000 else 'EPSG'}:{code}" if code else reference.get("wkt")
    return gpd.GeoDataFrame(
        pd.DataFrame([feature["attributes"] for feature in features], dtype=object),
        geometry=[_point((shape.get("x"), shape.get("y"))) for shape in shapes],
        crs=parse_crs(name, where) if name else None,
    )
