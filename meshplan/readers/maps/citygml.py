"""CityGML 0.4 to 3.0. Elements are told by their local names, which the versions share.

GDAL reads neither solids made of references nor a building's parts.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError, first_line
from meshplan.core.notes import Notes
from meshplan.readers.files import opening_text
from meshplan.readers.maps.city_model import CityObject, Geometry, city_map, role_of
from meshplan.readers.maps.reference_systems import Reference
from meshplan.readers.maps.surfaces import Rings, Surfaces
from meshplan.readers.maps.xml_stream import local_name, root_children
from meshplan.readers.source import MapData, Source
from meshplan.settings.scene import Buildings

_IDS = ("{http://www.opengis.net/gml}id", "{http://www.opengis.net/gml/3.2}id")
_HREF = "{http://www.w3.org/1999/xlink}href"
_MEMBERS = ("cityObjectMember", "featureMember", "featureMembers", "member")
_CONTAINERS = ("ReliefFeature", "CityModel", "FeatureCollection", "CityObjectGroup")
_NOT_READ = ("appearance", "appearanceMember", "Appearance", "address", "externalReference")
_GEOMETRY = re.compile(r"lod(\d)(?!Terrain|MultiCurve|Network|Point)\w+|tin")
_POLYGONS = ("Polygon", "PolygonPatch", "Triangle", "Rectangle")
_ATTRIBUTES = ("name", "measuredHeight", "storeysAboveGround")
_FEET = re.compile(r"ft|feet|foot|900[23]$")

Piece = int | str  # A polygon's number, or the id of a geometry that may come later in the file.


@dataclass
class _Drawing:
    """A geometry of an object. `placing` moves a template, which an implicit one refers to."""

    owner: CityObject
    lod: int
    solid: bool
    pieces: list[Piece]
    placing: Floats | None = None


@dataclass
class _Model:
    """What has been read so far."""

    objects: dict[str, CityObject] = field(default_factory=dict)
    drawings: list[_Drawing] = field(default_factory=list)
    polygons: list[list[Floats]] = field(default_factory=list)
    by_id: dict[str, list[Piece]] = field(default_factory=dict)
    crs_name: str | None = None

    def read(self, element: Element, owner: str | None, is_member: bool = False) -> None:
        """Find the objects and geometries in an element that lies within the object `owner`."""
        tag = local_name(element)
        if tag in _NOT_READ:
            return
        if tag == "Envelope":
            self.crs_name = self.crs_name or element.get("srsName")
        elif owner is not None and (geometry := _GEOMETRY.fullmatch(tag)):
            self._draw(element, self.objects[owner], int(geometry[1] or 1), "Solid" in tag)
        else:
            known = tag[0].isupper() and role_of(tag) != "other"
            if (known or is_member) and tag not in _CONTAINERS:
                name = _id_of(element) or f"{tag} {len(self.objects) + 1}"
                name += f" ({len(self.objects) + 1})" * (name in self.objects)
                self.objects[name] = CityObject(tag, [owner] if owner else [], _attributes(element))
                owner = name
            for child in element:
                self.read(child, owner, tag in _MEMBERS)

    def _draw(self, element: Element, owner: CityObject, lod: int, solid: bool) -> None:
        placing = None
        if (implicit := element.find("{*}ImplicitGeometry")) is not None:
            numbers = (implicit.findtext("{*}transformationMatrix") or "").split()
            placing = np.array(numbers, float).reshape(4, 4) if numbers else np.eye(4)
            placing[:3, 3] += self._points(implicit.findall("{*}referencePoint/*")[0])[0]
        else:  # A template's own CRS is not the model's.
            self.crs_name = self.crs_name or next(
                filter(None, (it.get("srsName") for it in element.iter())), None
            )
        self.drawings.append(_Drawing(owner, lod, solid, self._pieces(element), placing))

    def _pieces(self, element: Element, axes: int = 3) -> list[Piece]:
        if href := element.get(_HREF):
            return [href.rpartition("#")[2]]
        axes = int(element.get("srsDimension", axes))
        pieces: list[Piece]
        if local_name(element) in _POLYGONS:  # The outside is always the first ring.
            pieces = [len(self.polygons)]
            self.polygons.append(
                [self._ring(ring, axes) for ring in element.iterfind("*/{*}LinearRing")]
            )
        else:
            pieces = [piece for child in element for piece in self._pieces(child, axes)]
        if name := _id_of(element):
            self.by_id[name] = pieces
        return pieces

    def _ring(self, ring: Element, axes: int) -> Floats:
        points = self._points(ring, int(ring.get("srsDimension", axes)))
        return points[:-1] if len(points) > 1 and (points[0] == points[-1]).all() else points

    def _points(self, holder: Element, axes: int = 3) -> Floats:
        if (listed := holder.find("{*}posList")) is not None:
            points = np.array((listed.text or "").replace(",", " ").split(), float)
            points = points.reshape(-1, int(listed.get("srsDimension", axes)))
        else:
            rows = [(it.text or "").split() for it in holder.iterfind(".//{*}pos")]
            rows += [it.split(",") for it in (holder.findtext("{*}coordinates") or "").split()]
            points = np.array(rows, float) if rows else np.empty((0, 3))
        return points if points.shape[1] == 3 else np.c_[points[:, :2], np.zeros(len(points))]

    def polygons_of(self, pieces: list[Piece], seen: set[Piece]) -> Iterator[list[Floats] | None]:
        """Each once, with references followed; None for one that leads out of the file."""
        for piece in pieces:
            if piece not in seen:
                seen.add(piece)
                if isinstance(piece, int):
                    yield self.polygons[piece]
                elif piece in self.by_id:
                    yield from self.polygons_of(self.by_id[piece], seen)
                else:
                    yield None


def is_citygml(path: Path) -> bool:
    text = opening_text(path)
    return text.startswith("<") and bool(re.search(r"[<:]CityModel\b|/citygml/", text))


def read_citygml(path: Path, source: Source, settings: Buildings, notes: Notes) -> MapData:
    on_root = re.search(r"CityModel\b[^>]*\ssrsName=.([^\"']+)", opening_text(path))
    model, surfaces = _Model(crs_name=on_root[1] if on_root else None), Surfaces()
    try:
        for child in root_children(path, "CityGML", notes):
            model.read(child, None)
    except InputError:
        raise
    except (ValueError, IndexError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid CityGML, near {next(reversed(model.objects), 'its start')} "
            f"({first_line(error)}). Export it again."
        ) from None
    reference = Reference(model.crs_name, settings, str(path), crs_order=True)
    _give_geometries(model, surfaces, bool(reference.crs and reference.crs.is_geographic), notes)
    return city_map(model.objects, surfaces, reference, source, notes)


def _give_geometries(model: _Model, surfaces: Surfaces, in_degrees: bool, notes: Notes) -> None:
    """One for each object and level of detail: a solid and its named walls share polygons."""
    levels: dict[tuple[int, int], list[_Drawing]] = {}
    for drawing in model.drawings:
        levels.setdefault((id(drawing.owner), drawing.lod), []).append(drawing)
    for drawings in levels.values():
        distinct: dict[bytes, list[Floats]] = {}
        seen: set[Piece] = set()
        for drawing in drawings:
            placing = drawing.placing
            for rings in model.polygons_of(drawing.pieces, seen if placing is None else set()):
                if not rings or (placing is not None and in_degrees):
                    notes.count("unread_surfaces", 1)
                    continue
                if placing is not None:
                    rings = [ring @ placing[:3, :3].T + placing[:3, 3] for ring in rings]
                distinct[np.sort(rings[0], axis=0).tobytes()] = rings
        if distinct:
            vertices, polygons = _numbered(list(distinct.values()))
            solid, first = any(it.solid for it in drawings), drawings[0]
            geometry = Geometry(first.lod, solid, polygons, surfaces.add_vertices(vertices))
            first.owner.geometries.append(geometry)


def _numbered(polygons: list[list[Floats]]) -> tuple[Floats, list[Rings]]:
    vertices = np.concatenate([ring for rings in polygons for ring in rings])
    numbers = iter(range(len(vertices)))
    return vertices, [[list(islice(numbers, len(ring))) for ring in rings] for rings in polygons]


def _id_of(element: Element) -> str | None:
    return element.get(_IDS[0]) or element.get(_IDS[1])


def _attributes(element: Element) -> dict[str, str]:
    found = {local_name(child): child for child in reversed(element)}
    if (height := element.find("{*}height/{*}Height/{*}value")) is not None:  # Version 3.
        found["measuredHeight"] = height
    return {
        name: text + " ft" * bool(_FEET.search(found[name].get("uom", "").lower()))
        for name in _ATTRIBUTES
        if name in found and (text := (found[name].text or "").strip())
    }
