"""Any table of footprints, with its columns mapped to OSM's tags."""

import hashlib

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.errors import InputError, some
from meshplan.notes import Notes
from meshplan.readers.columns import find_column, plain
from meshplan.readers.maps import OSM_CREDIT, TAGS, MapData, Source, feature_table
from meshplan.readers.vector import in_degrees, parse_crs
from meshplan.settings.scene import Buildings

_SPELLINGS = {
    "height": ("height_m", "bldg_height", "measured_height", "roof_top_height"),
    "building:levels": ("levels", "floors", "floor", "num_floors", "storeys", "stories"),
    "min_height": ("min_height_m", "base_height"),
    "building:min_level": ("min_level", "min_floor"),
    "building:material": ("facade_material",),
    "id": ("@id", "osm_id", "fid"),
}
_FEET_SPELLINGS = ("height_ft", "height_feet")
# With one of these and no building tag or height, a polygon is not a building.
_OTHER_KEYS = (
    "natural", "landuse", "leisure", "amenity", "highway", "waterway", "man_made", "boundary",
    "place", "railway", "barrier",
)  # fmt: skip


def read_footprints(
    table: gpd.GeoDataFrame, name: str, sha256: str | None, settings: Buildings, notes: Notes
) -> MapData:
    from_osm = _is_from_osm(table)
    if settings.crs:
        table = table.set_crs(parse_crs(settings.crs, "buildings.crs"), allow_override=True)
    table = in_degrees(table, name)
    if list(table.index.names) == ["element", "id"]:
        table = table.assign(id=[f"{element}/{number}" for element, number in table.index])
    table = table.reset_index(drop=True).rename(columns=str)

    chosen = {"height": settings.height_column, "building:levels": settings.levels_column}
    columns = {}
    column: str | None
    for tag in ("id", *TAGS):
        # In OSM data every tag has its one spelling, and near ones mean other things.
        others = () if from_osm and tag != "id" else _SPELLINGS.get(tag, ())
        named = chosen.get(tag)
        if (named or tag) in table.columns:
            column = named or tag
        elif tag == "id":
            column = next((c for c in table.columns if c.lower() in ("id", *others)), None)
        else:
            column = find_column(table.columns, [named] if named else [tag, *others], name)
        if column is not None:
            columns[tag] = table[column]
        elif named:
            raise InputError(f"{name}: has no column {named!r}, only {some(table.columns, 20)}.")
    if "height" not in columns and (feet := find_column(table.columns, _FEET_SPELLINGS, name)):
        columns["height"] = table[feet].map("{} ft".format, na_action="ignore")
    if not columns.keys() & {"height", "building:height"} and not from_osm:
        likely = [c for c in table.columns if "height" in plain(c) and plain(c) != "minheight"]
        if likely:
            notes.warn(
                f"No column was read as the height. If {some(likely)} holds it, name that in the "
                "setting buildings.height_column."
            )

    features = feature_table(gpd.GeoDataFrame(pd.DataFrame(columns), geometry=table.geometry))
    _mark_buildings(features, table, notes)
    features["id"] = features["id"].where(features["id"] != "", (features.index + 1).astype(str))
    credit = OSM_CREDIT if from_osm else None
    return MapData(features, Source(name.rpartition("/")[2], sha256 or digest(features), credit))


def _is_from_osm(table: gpd.GeoDataFrame) -> bool:
    names = {str(name).lower() for name in (*table.columns, *table.index.names)}
    ids = table["id"].astype(str) if "id" in table.columns else pd.Series(dtype=str)
    marked = bool(names & {"@id", "osm_id", "osm_way_id", "osmid", "element"})
    return marked or bool(ids.str.match(r"(way|relation)/\d").any())


def _mark_buildings(features: gpd.GeoDataFrame, table: gpd.GeoDataFrame, notes: Notes) -> None:
    """A shape that is not tagged as anything else is a building."""
    untagged = (features["building"] == "") & (features["building:part"] == "")
    others = table.reindex(columns=_OTHER_KEYS)
    other = (others.notna() & (others != "")).any(axis=1)
    if untagged.all():  # Not OSM's scheme: here `landuse` and the like describe the buildings.
        other = (features["natural"] != "") | (features["highway"] != "")
    known = (features[["natural", "highway", "man_made", "waterway"]] != "").any(axis=1)
    tall = (features["height"] != "") | (features["building:levels"] != "")
    polygon = shapely.get_dimensions(features.geometry.to_numpy()) == 2
    building = untagged & (~other | (tall & polygon & (features["natural"] == "")))
    features.loc[building, "building"] = "yes"
    notes.count("not_buildings", np.sum(untagged & ~building & polygon & ~known))


def digest(features: gpd.GeoDataFrame) -> str:
    """A fingerprint for features that came from no file."""
    return hashlib.sha256(features.to_wkb(hex=True).to_csv().encode()).hexdigest()
