"""CityJSON and CityJSON sequences: footprints as for any map, and the real surfaces beside them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from meshplan.core import limits
from meshplan.core.arrays import Floats, Ints, runs
from meshplan.core.errors import InputError, first_line
from meshplan.core.notes import Notes
from meshplan.readers.source import GROUND, STRUCTURE, MapData, Model, Source, feature_table
from meshplan.readers.vector import parse_crs, vertices_in_degrees
from meshplan.settings.scene import Buildings

_BUILDINGS = {"Building", "BuildingPart", "BuildingInstallation", "BuildingConstructiveElement"}
_GROUNDS = {"TINRelief", "Road", "Railway", "TransportSquare", "LandUse", "PlantCover"}
_STRUCTURES = {"GenericCityObject", "OtherConstruction", "CityFurniture"}
_DEPTHS = {
    "MultiSurface": 0,
    "CompositeSurface": 0,
    "Solid": 1,
    "MultiSolid": 2,
    "CompositeSolid": 2,
}
_FLAT_M = 0.5  # A building no higher than this is a footprint.
_TAGS: dict[str, dict[str, str]] = {
    "building": {"building": "yes"},
    "water": {"natural": "water"},
    "bridge": {"man_made": "bridge"},
    "trees": {"natural": "wood"},
}


@dataclass
class _Surfaces:
    """Rings of vertex numbers; the first ring of each polygon is its outside."""

    vertices: list[Floats] = field(default_factory=list)
    vertex_count: int = 0
    corners: list[int] = field(default_factory=list)
    ring_sizes: list[int] = field(default_factory=list)
    ring_counts: list[int] = field(default_factory=list)
    owners: list[int] = field(default_factory=list)

    def add_vertices(self, vertices: Floats) -> range:
        self.vertices.append(vertices)
        self.vertex_count += len(vertices)
        return range(self.vertex_count - len(vertices), self.vertex_count)

    def add(self, geometry: dict[str, Any], numbers: range, owner: int) -> None:
        polygons = geometry["boundaries"]
        for _ in range(_DEPTHS[geometry["type"]]):
            polygons = [inner for outer in polygons for inner in outer]
        for polygon in polygons:
            if polygon and len(set(polygon[0])) >= 3:
                rings = [ring for ring in polygon if len(set(ring)) >= 3]
                self.corners += [numbers[corner] for ring in rings for corner in ring]
                self.ring_sizes += map(len, rings)
                self.ring_counts.append(len(rings))
                self.owners.append(owner)


def read_cityjson(
    documents: list[Any], where: str, source: Source, settings: Buildings, notes: Notes
) -> MapData:
    try:
        surfaces, things = _gather(documents)
        stated = (documents[0].get("metadata") or {}).get("referenceSystem")
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"{where}: is not valid CityJSON ({first_line(error)}). Export it again."
        ) from None
    if not any(thing["role"] == "building" for thing in things):
        raise InputError(f"{where}: has no Building with a surface or a solid.")
    if len(surfaces.corners) - 2 * len(surfaces.owners) > limits.TRIANGLES:
        raise InputError(
            f"{where}: has more than {limits.TRIANGLES:,} triangles, which is the limit. Cut out "
            "the part that you need, or keep a lower level of detail."
        )
    crs = parse_crs(name, where) if (name := settings.crs or stated) else None
    vertices = vertices_in_degrees(
        np.concatenate(surfaces.vertices), crs, settings.height_unit, where
    )
    faces, polygon = _triangulate(surfaces, _roughly_metres(vertices), notes)
    owner = np.array(surfaces.owners)[polygon]
    triangles = vertices[faces]

    labels = np.full(len(things), "", object)
    order = np.argsort(owner, kind="stable")
    starts = np.searchsorted(owner[order], np.arange(len(things) + 1))
    rows = []
    for place, thing in enumerate(things):
        role, own = thing["role"], triangles[order[starts[place] : starts[place + 1]]]
        labels[place] = {"ground": GROUND, "structure": STRUCTURE, "bridge": STRUCTURE}.get(
            role, ""
        )
        if role in _TAGS and len(own):
            row = {**_TAGS[role], **thing, "geometry": _seen_from_above(own)}
            if role in ("building", "trees") and (rise_m := np.ptp(own[..., 2])) > _FLAT_M:
                row["height"] = round(float(rise_m), 3)
                labels[place] = thing["id"] if role == "building" else ""
            rows.append(row)
    kept = labels[owner] != ""
    features = feature_table(gpd.GeoDataFrame(rows, geometry="geometry"))
    model = Model(triangles[kept], labels[owner[kept]]) if kept.any() else None
    return MapData(features, source, model=model)


def _gather(documents: list[Any]) -> tuple[_Surfaces, list[dict[str, Any]]]:
    """Every surface, owned by a building as a whole or by some other thing."""
    head, surfaces = documents[0], _Surfaces()
    transform = head.get("transform") or {"scale": 1, "translate": 0}
    things: list[dict[str, Any]] = []
    for document in documents:
        vertices = np.array(document["vertices"], float).reshape(-1, 3)
        vertices = vertices * transform["scale"] + transform["translate"]
        numbers = surfaces.add_vertices(vertices)
        for name, role, members in _things(document["CityObjects"]):
            drawn = [best for member in members if (best := _finest(member))]
            # A building's footprint often comes beside its parts' solids.
            drawn = [geometry for geometry in drawn if _detail(geometry) >= 1] or drawn
            for geometry in drawn:
                if geometry["type"] == "GeometryInstance":
                    template, placed = _instance(geometry, head["geometry-templates"], vertices)
                    surfaces.add(template, surfaces.add_vertices(placed), len(things))
                else:
                    surfaces.add(geometry, numbers, len(things))
            if drawn:
                said = members[0].get("attributes") or {}
                volume = members[0]["type"] == "PlantCover" and _DEPTHS.get(drawn[0]["type"])
                things.append(
                    {
                        "id": name.strip(),
                        "role": "trees" if volume else role,
                        "name": said.get("name"),
                        "height": said.get("measuredHeight"),
                        "building:levels": said.get("storeysAboveGround"),
                    }
                )
    return surfaces, things


def _things(objects: dict[str, Any]) -> Iterator[tuple[str, str, list[dict[str, Any]]]]:
    """Each thing's id, its role, and its objects."""
    families: dict[str, list[dict[str, Any]]] = {}
    for name, member in objects.items():
        kind = member["type"].lstrip("+")
        if kind in _BUILDINGS:
            root = name
            for _ in range(len(objects)):
                parents = [p for p in objects[root].get("parents") or () if p in objects]
                if not parents or objects[parents[0]]["type"] not in _BUILDINGS:
                    break
                root = parents[0]
            family = families.setdefault(root, [])
            family.insert(0 if root == name else len(family), member)
        elif kind in _GROUNDS or kind in _STRUCTURES:
            yield name, "ground" if kind in _GROUNDS else "structure", [member]
        elif kind.startswith("Bridge") and kind not in ("BridgeRoom", "BridgeFurniture"):
            yield name, "bridge", [member]
        elif kind in ("WaterBody", "Waterway", "SolitaryVegetationObject"):
            yield name, "water" if kind.startswith("Water") else "trees", [member]
    for name, family in families.items():
        yield name, "building", family


def _detail(geometry: dict[str, Any]) -> float:
    return float(geometry.get("lod", 1))


def _finest(member: dict[str, Any]) -> dict[str, Any] | None:
    usable = [
        g for g in member.get("geometry") or () if g["type"] in (*_DEPTHS, "GeometryInstance")
    ]
    return max(usable, key=_detail, default=None)


def _instance(
    geometry: dict[str, Any], templates: dict[str, Any], vertices: Floats
) -> tuple[dict[str, Any], Floats]:
    matrix = np.reshape(geometry["transformationMatrix"], (4, 4))
    moved = np.array(templates["vertices-templates"], float) @ matrix[:3, :3].T + matrix[:3, 3]
    return templates["templates"][geometry["template"]], moved + vertices[geometry["boundaries"][0]]


def _roughly_metres(vertices: Floats) -> Floats:
    offsets = vertices - vertices[0]
    offsets[:, 0] = ((offsets[:, 0] + 180) % 360 - 180) * np.cos(np.radians(vertices[0, 1]))
    return np.asarray(offsets * (111_200, 111_200, 1))


def _triangulate(surfaces: _Surfaces, vertices: Floats, notes: Notes) -> tuple[Ints, Ints]:
    """Triangles of vertex numbers, and the polygon that each is part of."""
    corners, sizes = np.array(surfaces.corners), np.array(surfaces.ring_sizes)
    ring, step = runs(sizes)
    polygon, nth = runs(np.array(surfaces.ring_counts))
    first = np.arange(len(ring)) - step
    after = first + (step + 1) % sizes[ring]
    spokes = vertices[corners] - vertices[corners[first]]
    normals = np.zeros((len(surfaces.owners), 3))
    np.add.at(normals, polygon[ring], np.cross(spokes, spokes[after]) * (nth[ring, None] == 0))

    # Each polygon is laid on the plane that it faces most, and z carries the vertex's number.
    axes = (np.abs(normals).argmax(axis=1)[polygon[ring], None] + (1, 2)) % 3
    laid = np.column_stack([np.take_along_axis(vertices[corners], axes, 1), corners])
    shapes = shapely.polygons(shapely.linearrings(laid, indices=ring), indices=polygon)
    simple = np.bincount(polygon, sizes) == 3
    valid = ~simple & shapely.is_valid(shapes)
    tiles, tiled = shapely.get_parts(
        shapely.constrained_delaunay_triangles(shapes[valid]), return_index=True
    )
    cut = shapely.get_coordinates(tiles, include_z=True)[:, 2].reshape(-1, 4)[:, :3].astype(int)

    notes.count("invalid_surfaces", np.sum(~simple & ~valid & (np.abs(normals).max(axis=1) > 0.01)))
    fan = np.flatnonzero(~valid[polygon[ring]] & (nth[ring] == 0) & (step > 0) & (after > first))
    fans = corners[np.column_stack([first[fan], fan, after[fan]])]
    return np.r_[cut, fans], np.r_[np.flatnonzero(valid)[tiled], polygon[ring[fan]]]


def _seen_from_above(triangles: Floats) -> shapely.Geometry:
    flat = triangles[..., :2].copy()
    flat[..., 0] -= 360 * np.round((flat[..., 0] - flat[0, 0, 0]) / 360)
    tiles = shapely.polygons(flat)
    return shapely.union_all(tiles[shapely.area(tiles) > 1e-14], grid_size=1e-9)
