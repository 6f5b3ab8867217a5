"""CityJSON and CityJSON sequences."""

from typing import Any

import numpy as np

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError, first_line
from meshplan.core.notes import Notes
from meshplan.readers.maps.city_model import CityObject, Geometry, city_map
from meshplan.readers.maps.reference_systems import Reference
from meshplan.readers.maps.surfaces import Surfaces
from meshplan.readers.source import MapData, Source
from meshplan.settings.scene import Buildings

# How many lists lie around a geometry's list of polygons.
_DEPTHS = {
    "MultiSurface": 0,
    "CompositeSurface": 0,
    "Solid": 1,
    "MultiSolid": 2,
    "CompositeSolid": 2,
}


def read_cityjson(
    documents: list[Any], where: str, source: Source, settings: Buildings, notes: Notes
) -> MapData:
    try:
        surfaces = Surfaces()
        objects = _objects(documents, surfaces)
        reference = Reference(_stated_crs(documents[0].get("metadata") or {}), settings, where)
        return city_map(objects, surfaces, reference, source, notes)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"{where}: is not valid CityJSON ({first_line(error)}). Export it again."
        ) from None


def _stated_crs(metadata: dict[str, Any]) -> str | None:
    if code := (metadata.get("crs") or {}).get("epsg"):  # Before version 0.8.
        return f"EPSG:{code}"
    return str(name) if (name := metadata.get("referenceSystem")) else None


def _objects(documents: list[Any], surfaces: Surfaces) -> dict[str, CityObject]:
    head, objects = documents[0], {}
    for document in documents:
        head = document if document.get("type") == "CityJSON" else head  # Tiles, one after another.
        transform = head.get("transform") or {"scale": 1, "translate": 0}
        vertices = np.array(document["vertices"], float).reshape(-1, 3)
        vertices = vertices * transform["scale"] + transform["translate"]
        numbers = surfaces.add_vertices(vertices)
        for name, member in document["CityObjects"].items():
            geometries = []
            for geometry in member.get("geometry") or ():
                own_numbers = numbers
                if geometry["type"] == "GeometryInstance":
                    geometry, placed = _instance(geometry, head["geometry-templates"], vertices)
                    own_numbers = surfaces.add_vertices(placed)
                if geometry["type"] in _DEPTHS:
                    geometries.append(_geometry(geometry, own_numbers))
            parents, attributes = member.get("parents") or [], member.get("attributes") or {}
            objects[name] = CityObject(member["type"], list(parents), attributes, geometries)
        for name, member in document["CityObjects"].items():  # Some files link one way only.
            for child in objects.keys() & (member.get("children") or ()):
                objects[child].parents.append(name)
    return objects


def _geometry(geometry: dict[str, Any], numbers: range) -> Geometry:
    polygons, depth = geometry["boundaries"], _DEPTHS[geometry["type"]]
    for _ in range(depth):
        polygons = [inner for outer in polygons for inner in outer]
    lod = geometry.get("lod")
    return Geometry(1.0 if lod in (None, "") else float(lod), depth > 0, polygons, numbers)


def _instance(
    geometry: dict[str, Any], templates: dict[str, Any], vertices: Floats
) -> tuple[dict[str, Any], Floats]:
    matrix = np.reshape(geometry["transformationMatrix"], (4, 4))
    moved = np.array(templates["vertices-templates"], float) @ matrix[:3, :3].T + matrix[:3, 3]
    return templates["templates"][geometry["template"]], moved + vertices[geometry["boundaries"][0]]
