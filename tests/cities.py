"""Small towns for tests, laid out in metres about a point in Helsinki."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio
import shapely

# Not the projection that the product uses, so that the two check each other.
METRES = pyproj.CRS("+proj=aeqd +lat_0=60.17 +lon_0=24.94 +datum=WGS84")
to_degrees = pyproj.Transformer.from_crs(METRES, 4326, always_xy=True).transform
to_metres = pyproj.Transformer.from_crs(4326, METRES, always_xy=True).transform
_SHARED = Path(__file__).parents[2] / "shared" / "data"


def shared(name):
    if not (_SHARED / name).exists():
        pytest.skip(f"../shared/data/{name} is not here")
    return _SHARED / name


def table(*features):
    """Each feature is (a shape or a box's four edges, in metres; its properties)."""
    shapes = [shapely.box(*s) if isinstance(s, tuple) else s for s, _ in features]
    frame = gpd.GeoDataFrame([tags for _, tags in features], geometry=shapes, crs=METRES)
    return frame.to_crs(4326)


def town():
    """Nine blocks, 30 m square with 15 m streets, from 0 to 120 m each way."""
    heights = iter([22, 15, 27, 18, 30, 12, 25, 20, 16])
    corners = [(x, y) for y in (0, 45, 90) for x in (0, 45, 90)]
    return table(*(((x, y, x + 30, y + 30), {"height": next(heights)}) for x, y in corners))


def bbox(west, south, east, north):
    return (*to_degrees(west, south), *to_degrees(east, north))


def sites(*rows):
    """Each row is (id, x, y, height) or (id, x, y, height, cost)."""
    names = ("id", "x", "y", "height_m", "cost")
    records = [dict(zip(names, row, strict=False)) for row in rows]
    return table(*((shapely.Point(r.pop("x"), r.pop("y")), r) for r in records))


def place(scene, *points):
    """Points given as (x, y, z) in the town's metres, in the scene's own."""
    move = pyproj.Transformer.from_crs(METRES, scene.crs, always_xy=True).transform
    return [(*move(x, y), z) for x, y, z in points]


def write_geojson(path, features):
    path.write_text(json.dumps(json.loads(features.to_json(na="drop", drop_id=True))))
    return path


class Osm:
    """Builds one OSM document, as XML or as an Overpass reply."""

    def __init__(self):
        self.elements = []

    def _add(self, kind, **fields):
        self.elements.append({"type": kind, "id": len(self.elements) + 1, **fields})
        return len(self.elements)

    def node(self, x, y, tags=None):
        lon, lat = to_degrees(x, y)
        return self._add("node", lon=round(lon, 7), lat=round(lat, 7), tags=tags or {})

    def way(self, points, tags=None, closed=True):
        nodes = [point if isinstance(point, int) else self.node(*point) for point in points]
        return self._add("way", nodes=nodes + nodes[:1] * closed, tags=tags or {})

    def box(self, west, south, east, north, tags=None):
        return self.way([(west, south), (east, south), (east, north), (west, north)], tags)

    def multipolygon(self, outer, inner, tags):
        roles = [(way, "outer") for way in outer] + [(way, "inner") for way in inner]
        members = [{"type": "way", "ref": way, "role": role} for way, role in roles]
        return self._add("relation", members=members, tags={"type": "multipolygon", **tags})

    def drop(self, number):
        self.elements[number - 1] = None

    def reply(self):
        return {"version": 0.6, "elements": [element for element in self.elements if element]}

    def xml(self, bounds=None, order=("node", "way", "relation"), sign=1):
        lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
        if bounds:
            lines.append(
                '<bounds minlon="{}" minlat="{}" maxlon="{}" maxlat="{}"/>'.format(*bounds)
            )
        for e in sorted(filter(None, self.elements), key=lambda e: order.index(e["type"])):
            at = f' lat="{e["lat"]}" lon="{e["lon"]}"' if "lat" in e else ""
            lines.append(f'<{e["type"]} id="{sign * e["id"]}"{at}>')
            lines += [f'<nd ref="{sign * node}"/>' for node in e.get("nodes", ())]
            lines += [
                f'<member type="way" ref="{sign * m["ref"]}" role="{m["role"]}"/>'
                for m in e.get("members", ())
            ]
            lines += [f'<tag k="{key}" v="{value}"/>' for key, value in e["tags"].items()]
            lines.append(f"</{e['type']}>")
        return "\n".join([*lines, "</osm>"])


def write_raster(path, value_at, bounds, pixel, crs=METRES, **profile):
    """`value_at(x, y)` takes the town's metres; `bounds` are in them too, `pixel` in the CRS's."""
    there = pyproj.Transformer.from_crs(METRES, crs, always_xy=True)
    west, south, east, north = there.transform_bounds(*bounds)
    x, y = np.meshgrid(np.arange(west, east, pixel), np.arange(north, south, -pixel))
    values = value_at(*there.transform(x + pixel / 2, y - pixel / 2, direction="INVERSE"))
    units = profile.pop("units", None)
    profile = {"driver": "GTiff", "dtype": "float32", "crs": pyproj.CRS(crs).to_wkt(), **profile}
    transform = rasterio.Affine(pixel, 0, west, 0, -pixel, north)
    height, width = x.shape
    with rasterio.open(
        path, "w", height=height, width=width, count=1, transform=transform, **profile
    ) as raster:
        raster.write(np.broadcast_to(values, x.shape).astype(profile["dtype"]), 1)
        if units:
            raster.units = [units]
    return path


def cityjson(objects, crs="EPSG:3067"):
    """`objects` maps an id to (type, polygons as rings of the town's (x, y, z), more keys)."""
    move = pyproj.Transformer.from_crs(METRES, pyproj.CRS(crs).to_2d(), always_xy=True).transform
    unit_m = pyproj.CRS(crs).axis_info[0].unit_conversion_factor
    origin, vertices = [*move(0, 0), 0], {}

    def number(x, y, z):
        offsets = np.subtract([*move(x, y), z / unit_m], origin)
        return vertices.setdefault(
            tuple(np.round(offsets * 1e4).astype(int).tolist()), len(vertices)
        )

    described = {}
    for name, (kind, polygons, *more) in objects.items():
        faces = [[[number(*point) for point in ring] for ring in rings] for rings in polygons]
        geometry = [{"type": "MultiSurface", "lod": "2", "boundaries": faces}] if faces else []
        described[name] = {"type": kind, "geometry": geometry, **dict(*more)}
    return {
        "type": "CityJSON",
        "version": "2.0",
        "transform": {"scale": [1e-4] * 3, "translate": origin},
        "metadata": {"referenceSystem": crs},
        "CityObjects": described,
        "vertices": list(vertices),
    }


def house(west, south, east, north, eaves, ridge=None, foot=0):
    """Polygons for `cityjson`; a ridge runs from west to east."""
    middle, ridge = (south + north) / 2, ridge or eaves
    gable = [(south, foot), (north, foot), (north, eaves), (middle, ridge), (south, eaves)]
    ends = [[[(x, y, z) for y, z in gable]] for x in (west, east)]
    sides = zip(gable, gable[1:] + gable[:1], strict=True)
    return ends + [[[(west, *a), (east, *a), (east, *b), (west, *b)]] for a, b in sides]
