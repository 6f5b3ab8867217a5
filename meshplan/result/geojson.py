"""plan.geojson."""

import json
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from meshplan.result.contents import Contents, joined
from meshplan.scene.model import Scene, layout_of


def write_geojson(contents: Contents, path: Path) -> None:
    """One feature to a line, so that two plans can be compared with diff."""
    table = contents.features
    records = table.drop(columns="geometry").astype(object).to_dict("records")
    lines = [
        json.dumps(
            {
                "type": "Feature",
                "id": record["id"],
                "properties": {name: value for name, value in record.items() if _is_set(value)},
                "geometry": None if shape is None else shapely.geometry.mapping(shape),
            },
            ensure_ascii=False,
            allow_nan=False,
        )
        for record, shape in zip(records, table.geometry, strict=True)
    ]
    credit = contents.summary["attribution"]
    head = f'"attribution": {json.dumps(credit, ensure_ascii=False)}, ' if credit else ""
    body = ",\n".join(lines)
    text = f'{{"type": "FeatureCollection", {head}"features": [\n{body}\n]}}\n'
    path.write_text(text, "utf-8", errors="replace")


def read_geojson(path: Path, scene: Scene | None) -> gpd.GeoDataFrame:
    features = json.loads(path.read_bytes())["features"]
    table = pd.DataFrame([feature["properties"] for feature in features], dtype=object)
    if features and (missing := {"kind", "id"} - set(table.columns)):
        raise KeyError(missing.pop())
    shapes = [f["geometry"] and shapely.geometry.shape(f["geometry"]) for f in features]
    crs = layout_of(scene).frame.user_crs if scene else "EPSG:4326"
    table = table if features else table.reindex(columns=["kind", "id"])
    return joined(gpd.GeoDataFrame(table, geometry=shapes, crs=crs))


def _is_set(value: Any) -> bool:
    return isinstance(value, list | dict) or bool(pd.notna(value))
