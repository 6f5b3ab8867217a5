"""OSM nodes, ways and multipolygon relations, assembled into shapes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from meshplan.core.arrays import Floats
from meshplan.readers.source import TAGS, Bbox, feature_table, is_wanted

Tags = dict[str, str]
POINT_TAGS = (("highway", "street_lamp"), ("natural", "tree"))
MISSING = (np.nan, np.nan)  # The place of a node that the file lacks.
_EDGE_DEG = 0.001  # A broken outline this near the file's bounds was cut by them.


@dataclass
class Elements:
    """By OSM id. A way's points are (n, 2) longitudes and latitudes, NaN where a node is missing.

    A relation's members are (way id, role).
    """

    points: dict[int, tuple[Tags, float, float]] = field(default_factory=dict)
    ways: dict[int, tuple[Tags, Floats]] = field(default_factory=dict)
    relations: dict[int, tuple[Tags, list[tuple[int, str]]]] = field(default_factory=dict)


def way_points(pairs: list[tuple[float, float]]) -> Floats:
    return np.array(pairs or [MISSING], np.float64)


def is_wanted_point(tags: Tags) -> bool:
    return any(tags.get(key) == value for key, value in POINT_TAGS)


def is_area_relation(tags: Tags) -> bool:
    """Old files tag the outer way and leave the relation bare."""
    return tags.get("type") == "multipolygon" and (is_wanted(tags) or len(tags) == 1)


def assemble(elements: Elements, bounds: Sequence[Bbox]) -> gpd.GeoDataFrame:
    rows = [
        _row(f"node/{number}", tags, shapely.Point(lon, lat))
        for number, (tags, lon, lat) in sorted(elements.points.items())
    ]
    absent: tuple[Tags, Floats] = ({}, np.full((1, 2), np.nan))
    replaced = set()
    for number, (tags, members) in sorted(elements.relations.items()):
        outer = [way for way, role in members if role != "inner" and way in elements.ways]
        if outer and not is_wanted(tags):
            tags = elements.ways[outer[0]][0]
        if is_wanted(tags) and "highway" not in tags:
            # An outer way that repeats the relation's tags would fill its courtyards.
            replaced |= {way for way in outer if _kind(elements.ways[way][0]) == _kind(tags)}
            rings = [elements.ways.get(way, absent)[1] for way, _ in members] or [absent[1]]
            edge = bounds if _is_building(tags) else ()  # A chord is no stand-in for a shore.
            rows.append(_row(f"relation/{number}", tags, *_area(rings, edge)))
    for number, (tags, points) in sorted(elements.ways.items()):
        if number in replaced or not is_wanted(tags):
            continue
        open_ended = len(points) > 1 and np.abs(points[0] - points[-1]).sum() > 0
        linear = "highway" in tags or tags.get("natural") in ("coastline", "tree_row")
        if not _is_building(tags) and (linear or (open_ended and "man_made" in tags)):
            rows.append(_row(f"way/{number}", tags, _line(points)))
        else:
            rows.append(_row(f"way/{number}", tags, *_area([points], bounds)))
    table = gpd.GeoDataFrame(rows, columns=["id", "fault", *TAGS, "geometry"], geometry="geometry")
    return feature_table(table)


def _row(name: str, tags: Tags, shape: shapely.Geometry, fault: str = "") -> dict[str, Any]:
    return {**tags, "id": name, "fault": fault, "geometry": shape}


def _is_building(tags: Tags) -> bool:
    return "building" in tags or "building:part" in tags


def _kind(tags: Tags) -> tuple[bool, bool, bool]:
    return "building" in tags, "building:part" in tags, tags.get("natural") == "coastline"


def _line(points: Floats) -> shapely.Geometry:
    """The stretches of a way whose nodes are all there."""
    if len(points) > 1 and not np.isnan(points).any():
        return shapely.multilinestrings(points[None])
    stretches = np.split(points, np.flatnonzero(np.isnan(points[:, 0])))
    known = [stretch[~np.isnan(stretch[:, 0])] for stretch in stretches]
    return shapely.MultiLineString([stretch for stretch in known if len(stretch) > 1])


def _area(ways: list[Floats], bounds: Sequence[Bbox]) -> tuple[shapely.Geometry, str]:
    """The area that these ways enclose, and its fault, if any."""
    if len(ways) == 1 and len(ways[0]) > 3 and np.isfinite(ways[0]).all():
        closed = (ways[0][0] == ways[0][-1]).all()
        if closed:
            return shapely.polygons(ways[0]), ""
    known = [points[~np.isnan(points[:, 0])] for points in ways]
    lines = shapely.MultiLineString([points for points in known if len(points) > 1])
    chains = shapely.get_parts(shapely.line_merge(lines))
    whole = sum(map(len, known)) == sum(map(len, ways)) and shapely.is_closed(chains).all()
    corners = np.concatenate(known)
    if whole or _near_edge(corners, bounds):
        rings = [shapely.LinearRing(chain.coords) for chain in chains if len(chain.coords) > 2]
        area = shapely.build_area(shapely.union_all(rings))
        if area.area > 0:
            return area, "" if whole else "cut"
    return shapely.MultiPoint(corners), "incomplete"


def _near_edge(points: Floats, bounds: Sequence[Bbox]) -> bool:
    """Whether any point is well inside none of the boxes."""
    inside = [np.minimum(points - box[:2], np.subtract(box[2:], points)) for box in bounds]
    return bool(bounds) and bool((np.array(inside) < _EDGE_DEG).any(axis=2).all(axis=0).any())
