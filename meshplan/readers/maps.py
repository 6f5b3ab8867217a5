"""What every reader of buildings returns."""

from dataclasses import dataclass

import geopandas as gpd

Bbox = tuple[float, float, float, float]

OSM_CREDIT = "Map data © OpenStreetMap contributors, ODbL (openstreetmap.org/copyright)"

# What is asked of an OSM file or server; True means any value.
WANTED: dict[str, bool | str | list[str]] = {
    "building": True,
    "building:part": True,
    "highway": True,
    "natural": ["water", "coastline"],
    "waterway": ["riverbank", "dock"],
    "landuse": ["reservoir"],
    "man_made": ["pier", "bridge"],
}
TAGS = (
    *WANTED,
    "name",
    "height",
    "min_height",
    "building:height",
    "building:levels",
    "building:min_level",
    "building:material",
    "building:facade:material",
    "material",
    "roof:height",
    "roof:levels",
    "layer",
    "location",
    "parking",
    "bridge",
    "tunnel",
)


@dataclass(frozen=True)
class Source:
    name: str
    sha256: str
    credit: str | None = None


@dataclass(frozen=True)
class MapData:
    """Features in longitude and latitude, with OSM's tags whatever the format was.

    Attributes:
        features: `id`, `geometry`, `fault` and a text column for each of `TAGS`; empty text is
            no value. `fault` is `cut` for an outline closed at the file's edge, `incomplete` for
            one that could not be closed.
        bounds: the area that the file says it holds.
    """

    features: gpd.GeoDataFrame
    source: Source
    bounds: Bbox | None = None


def is_wanted(tags: dict[str, str]) -> bool:
    return any(
        key in tags and (isinstance(values, bool) or tags[key] in values)
        for key, values in WANTED.items()
    )


def feature_table(table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Put a table into the form of `MapData.features`."""
    text = table.drop(columns=table.geometry.name).reindex(columns=["id", "fault", *TAGS])
    text = text.astype(object).where(text.notna(), "").map(lambda value: str(value).strip())
    return gpd.GeoDataFrame(
        text.astype(str).reset_index(drop=True), geometry=table.geometry.to_numpy(), crs=4326
    )
