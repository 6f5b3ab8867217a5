"""Any table of footprints, with its columns mapped to OSM's tags."""

import hashlib
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.readers.columns import find_column, plain
from meshplan.readers.layers import EXTENT
from meshplan.readers.maps.elevations import has_roof_levels, heights_between_levels
from meshplan.readers.maps.feet import sign_of_feet
from meshplan.readers.maps.solid_shapes import solids_among
from meshplan.readers.quantities import length_m, level_count
from meshplan.readers.sheets import as_text
from meshplan.readers.source import OSM_CREDIT, TAGS, MapData, Model, Source, feature_table
from meshplan.readers.tables.headers import unit_column, unit_in, words_of
from meshplan.readers.vector import height_unit_m, in_degrees, parse_crs
from meshplan.settings.scene import Buildings

OVERTURE_CREDIT = "Map data © OpenStreetMap contributors, Overture Maps Foundation, ODbL"
# A Shapefile cuts names to ten letters.
_SPELLINGS = {
    "height": (
        "height_m", "bldg_height", "bldg_heigh", "bldg_hgt", "building_h", "building_height_m",
        "measured_height", "measuredhe", "roof_top_height", "height_agl", "hgt", "höhe", "hoehe",
        "hauteur", "altura", "altezza", "hoogte", "korkeus", "höjd",
    ),
    "building:levels": (
        "levels", "floors", "floor", "num_floors", "storeys", "stories", "building_l", "n_floors",
        "number_of_floors", "floor_count", "num_levels", "num_stories", "storeys_above_ground",
    ),
    "building:part": ("building_p",),
    "min_height": ("min_height_m",),
    "building:min_level": ("min_level", "min_floor"),
    "building:material": ("facade_material",),
}  # fmt: skip
_ID_SPELLINGS = ("id", "@id", "osm_id", "fid")
_FEET_SPELLINGS = ("height_ft", "height_feet", "bldg_height_ft", "building_height_ft", "hgt_ft")
_HEIGHT_WORDS = re.compile("heigh|hgt|hoehe|höhe|hauteur|altura|hoogte")
_NOT_HEIGHT_WORDS = re.compile("ground|base|min|eave|source|accura|confid|error|floor|storey|level")
_LEVEL_WORDS = re.compile("floors|storeys|stories|levels")
_HSTORE_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')
_LENGTH_TAGS = ("height", "building:height", "min_height", "roof:height")
# With one of these and no building tag or height, a polygon is not a building.
_OTHER_KEYS = (
    "natural", "landuse", "leisure", "amenity", "highway", "waterway", "man_made", "boundary",
    "place", "railway", "barrier",
)  # fmt: skip


def read_footprints(
    table: gpd.GeoDataFrame, name: str, sha256: str | None, settings: Buildings, notes: Notes
) -> MapData:
    extent, from_osm = table.attrs.get(EXTENT), _is_from_osm(table)
    credit = OSM_CREDIT if from_osm else None
    if settings.crs:
        table = table.set_crs(parse_crs(settings.crs, "buildings.crs"), allow_override=True)
    crs, flat = table.crs, in_degrees(table, name)
    table, solids = solids_among(table, flat, settings.height_unit, name, notes)
    if list(table.index.names) == ["element", "id"]:
        table = table.assign(id=[f"{element}/{number}" for element, number in table.index])
    table = _with_other_tags(table.reset_index(drop=True).rename(columns=str))
    if "sources" in table and not {"has_parts", "building_id"}.isdisjoint(table.columns):
        table, credit = _from_overture(table), OVERTURE_CREDIT

    if solids and settings.height_column:
        solids = {}
    ask = not solids and not has_roof_levels(table)
    names = _tag_columns(table, name, settings, from_osm, ask)
    columns = {tag: table[column] for tag, column in names.items()}
    if settings.height_column or (
        settings.height_column is None and not solids and "height" not in names
    ):
        between = heights_between_levels(table, names.get("height"), name, notes)
        if between is not None:
            columns["height"], names["height"] = between, str(between.name)
    if "id" in columns:
        columns["id"] = columns["id"].astype(object).map(as_text)
    features = feature_table(gpd.GeoDataFrame(pd.DataFrame(columns), geometry=table.geometry))
    _mark_buildings(features, table, notes)
    for tag in set(_LENGTH_TAGS).intersection(names):
        units = _units_of(table, names[tag], settings).set_axis(features.index)
        other = ~units.isin(["", "m"])
        if other.any():
            bare = other & features[tag].str.fullmatch(r"[\d.,; –-]+")
            features[tag] = features[tag].mask(bare, features[tag] + " " + units)
        elif (units == "").all() and tag == "height" and not solids:
            sign = "the map is laid out in feet" if height_unit_m(crs) != 1 else None
            if not sign and not credit:  # OSM and Overture are in metres by rule.
                sign = sign_of_feet(features, list(table.columns))
            if sign:
                notes.warn(
                    f"{names[tag]!r} was read as metres, but may hold feet: {sign}. Set "
                    'buildings.height_unit to "ft" or "m".'
                )
    features["id"] = features["id"].where(features["id"] != "", (features.index + 1).astype(str))
    model = _model_of(features, solids) if solids else None
    source = Source(name.rpartition("/")[2], sha256 or digest(features), credit)
    return MapData(features, source, extent=extent, model=model)


def _units_of(table: pd.DataFrame, column: str, settings: Buildings) -> pd.Series:
    """Of each row's bare number; blank where nothing states one."""
    last = words_of(column).rpartition("_")[2]  # It settles `height_ft_to_m`.
    unit = settings.height_unit or unit_in(last) or unit_in(column) or ""
    if not unit and (own := unit_column(list(table.columns), column)):
        cells = table[own].astype(object).map(as_text)
        return cells.map({cell: unit_in(cell) or "" for cell in cells.unique()})
    return pd.Series(unit, table.index)


def _model_of(features: gpd.GeoDataFrame, solids: dict[int, Floats]) -> Model:
    """Gives the features of these rows their solids' heights, and ids that no other has."""
    twins = features["id"].duplicated(keep=False)
    features.loc[twins, "id"] += "/" + (features[twins].groupby("id").cumcount() + 1).astype(str)
    rows = list(solids)
    features.loc[rows, "height"] = [f"{np.ptp(own[..., 2]):.3f}" for own in solids.values()]
    features.loc[rows, ["min_height", "building:min_level"]] = ""
    owners = features["id"].to_numpy(object)[rows].repeat(list(map(len, solids.values())))
    return Model(np.concatenate(list(solids.values())), owners)


def _tag_columns(
    table: gpd.GeoDataFrame, name: str, settings: Buildings, from_osm: bool, ask: bool
) -> dict[str, str]:
    """By tag, the column that holds it. `ask` if heights can come from nothing but a column."""
    chosen = {"height": settings.height_column, "building:levels": settings.levels_column}
    columns = [column for column in table.columns if column != table.geometry.name]
    found: dict[str, str | None] = {
        "id": next((c for key in _ID_SPELLINGS for c in columns if c.lower() == key), None)
    }
    for tag in TAGS:
        named = chosen.get(tag)
        others = [it for it in _SPELLINGS.get(tag, ()) if not (from_osm and it == "floor")]
        if named is not None:
            found[tag] = named if named in columns else find_column(columns, [named], name)
            if named and found[tag] is None:
                raise InputError(f"{name}: has no column {named!r}, only {some(columns, 20)}.")
        elif tag in columns:
            found[tag] = tag
        elif tag in chosen:
            setting = "height_column" if tag == "height" else "levels_column"
            mend = f"Name the right one in the setting buildings.{setting}."
            found[tag] = find_column(columns, [tag, *others], name, mend)
        else:
            found[tag] = next((c for c in columns if plain(c) in map(plain, [tag, *others])), None)
    if settings.height_column is not None:
        found["building:height"] = None
    elif not found["height"] and not found["building:height"]:
        found["height"] = find_column(columns, _FEET_SPELLINGS, name)
        if ask and not found["height"] and "building" not in columns:
            _ask_about_lookalikes(table[columns], name, settings, bool(found["building:levels"]))
    if found["roof:height"] == found["height"]:
        found["roof:height"] = None
    return {tag: column for tag, column in found.items() if column}


def _ask_about_lookalikes(
    table: pd.DataFrame, name: str, settings: Buildings, has_levels: bool
) -> None:
    """A column like `max_height` may be above the ground or the sea, in metres or feet."""
    tests = [("height", _HEIGHT_WORDS, _NOT_HEIGHT_WORDS, length_m)]
    if not has_levels and settings.levels_column is None:
        tests.append(("levels", _LEVEL_WORDS, re.compile("under|below|roof"), level_count))
    for what, words, other_words, parse in tests:
        likely = [
            column
            for column in table.columns
            if words.search(plain(column))
            and not other_words.search(plain(column))
            and any(parse(value) > 0 for value in table[column].dropna()[:200])
        ]
        if likely:
            raise InputError(
                f"{name}: does {' or '.join(map(repr, likely[:6]))} hold each building's {what} "
                f"above the ground? Name the column in the setting buildings.{what}_column, or "
                'set that to "" for none.'
            )


def _with_other_tags(table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """GDAL packs the OSM tags that it has no column for into one."""
    if "other_tags" not in table:
        return table
    pairs = [dict(_HSTORE_PAIR.findall(as_text(packed))) for packed in table["other_tags"]]
    tags = pd.DataFrame(pairs, index=table.index).filter([*TAGS, *_OTHER_KEYS])
    return table.join(tags.loc[:, ~tags.columns.duplicated() & ~tags.columns.isin(table.columns)])


def _from_overture(table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Buildings and their parts, which name a building, in Overture's schema."""
    own = table.reindex(columns=["building_id", "class", "names", "is_underground", "level"])
    is_part = own["building_id"].notna()
    return table.drop(columns="eave_height", errors="ignore").assign(
        **{
            "building": own["class"].astype(object).fillna("yes").mask(is_part, ""),
            "building:part": np.where(is_part, "yes", ""),
            "name": [it.get("primary") if isinstance(it, dict) else None for it in own["names"]],
            "location": np.where(own["is_underground"].isin([True]), "underground", ""),
            "layer": own["level"],
        }
    )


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
    wild = (features["natural"] != "") | (features["landuse"] == "forest")
    if untagged.all():  # Not OSM's scheme: here `landuse` and the like describe the buildings.
        other = wild | (features["highway"] != "")
    known = wild | (features[["highway", "man_made", "waterway"]] != "").any(axis=1)
    tall = (features["height"] != "") | (features["building:levels"] != "")
    polygon = shapely.get_dimensions(features.geometry.to_numpy()) == 2
    building = untagged & (~other | (tall & polygon & ~wild))
    features.loc[building, "building"] = "yes"
    notes.count("not_buildings", np.sum(untagged & ~building & polygon & ~known))


def digest(features: gpd.GeoDataFrame) -> str:
    """A fingerprint for features that came from no file."""
    return hashlib.sha256(features.to_wkb(hex=True).to_csv().encode()).hexdigest()
