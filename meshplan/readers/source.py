"""What every reader of buildings returns."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
from numpy.typing import NDArray

from meshplan.core.arrays import Floats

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
WANTED_WITH_TREES = WANTED | {
    "natural": ["water", "coastline", "tree", "tree_row", "wood"],
    "landuse": ["reservoir", "forest"],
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
    "roof:shape",
    "roof:direction",
    "roof:orientation",
    "layer",
    "location",
    "parking",
    "bridge",
    "tunnel",
    "diameter_crown",
)
GROUND, STRUCTURE = " ground", " structure"  # No id begins with a space.


@dataclass(frozen=True)
class Source:
    name: str
    sha256: str
    credit: str | None = None


@dataclass(frozen=True)
class Model:
    """The real surfaces of a city.

    Attributes:
        triangles: (n, 3, 3) longitude, latitude and elevation in metres.
        owners: for each, the id of its building among the features, `GROUND` or `STRUCTURE`.
    """

    triangles: Floats
    owners: NDArray[Any]


@dataclass(frozen=True)
class MapData:
    """Features in longitude and latitude, with OSM's tags whatever the format was.

    Attributes:
        features: `id`, `geometry`, `fault` and a text column for each of `TAGS`; empty text is
            no value. `fault` is `cut` for an outline closed at the file's edge, `incomplete` for
            one that could not be closed.
        bounds: the boxes that the file says it holds.
        extent: if only the features near the area were read, the box of all the file's buildings.
    """

    features: gpd.GeoDataFrame
    source: Source
    bounds: tuple[Bbox, ...] = ()
    extent: Bbox | None = None
    model: Model | None = None


def is_wanted(tags: dict[str, str]) -> bool:
    return any(
        key in tags and (isinstance(values, bool) or tags[key] in values)
        for key, values in WANTED_WITH_TREES.items()
    )


def feature_table(table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Put a table into the form of `MapData.features`."""
    text = table.drop(columns=table.geometry.name).reindex(columns=["id", "fault", *TAGS])
    text = (
        text.astype(object).where(text.notna(), "").astype(str).apply(lambda tag: tag.str.strip())
    )
    return gpd.GeoDataFrame(
        text.astype(str).reset_index(drop=True), geometry=table.geometry.to_numpy(), crs=4326
    )
