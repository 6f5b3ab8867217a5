"""A city model's objects: footprints as for any map, and the real surfaces beside them.

CityJSON and CityGML share one data model, so both are read into `CityObject`s.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.readers.maps.elevations import height_between_levels
from meshplan.readers.maps.reference_systems import Reference
from meshplan.readers.maps.surfaces import (
    Rings,
    Surfaces,
    by_owner,
    roughly_metres,
    seen_from_above,
)
from meshplan.readers.source import GROUND, STRUCTURE, MapData, Model, Source, feature_table

# By the pattern of its type, what an object is to us. The first match holds.
_ROLES = {
    "inside": r".*(Room|Storey|Unit)|(Building|Bridge)Furniture|Int(Building|Bridge)Installation",
    "unused": r"Tunnel.*|CityObjectGroup",
    "fitting": r".*BuildingInstallation",
    "building": r".*Building(Part|ConstructiveElement)?",
    "bridge": r"Bridge.*",
    "ground": r"TINRelief|Road|Railway|Track|(Transport)?Square|LandUse|PlantCover",
    "water": r"WaterBody|Waterway",
    "trees": r"SolitaryVegetationObject",
    "structure": r"Generic(CityObject|OccupiedSpace)|OtherConstruction|CityFurniture",
}
_OF_A_BUILDING = ("building", "fitting", "inside")
_TAGS: dict[str, dict[str, str]] = {
    "building": {"building": "yes"},
    "footprint": {"building": "yes"},
    "part": {"building:part": "yes"},
    "water": {"natural": "water"},
    "bridge": {"man_made": "bridge"},
    "trees": {"natural": "wood"},
}
_LABELS = {"ground": GROUND, "structure": STRUCTURE, "bridge": STRUCTURE}
FLAT_M = 0.5  # A building no higher than this is a footprint.
_NOT_AT_ZERO_M = 2.0
_LEFT_OUT_SHARE = 0.5
_FLAT_ROLES = ("footprint", "part")


class Geometry(NamedTuple):
    """`numbers` are those that `Surfaces.add_vertices` gave to the polygons' vertices."""

    lod: float
    solid: bool
    polygons: list[Rings]
    numbers: range


@dataclass
class CityObject:
    kind: str
    parents: list[str] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    geometries: list[Geometry] = field(default_factory=list)

    def finest(self) -> list[Geometry]:
        """Surfaces beside a solid of the same detail only repeat it."""
        best = max(((it.lod, it.solid) for it in self.geometries if it.polygons), default=None)
        return [it for it in self.geometries if (it.lod, it.solid) == best]

    def lod(self) -> float:
        return next((it.lod for it in self.finest()), -1.0)


class _Thing(NamedTuple):
    """Objects that are one feature. `coarse` is a rougher whole that `members` may replace."""

    name: str
    role: str
    attributes: dict[str, Any]
    members: list[CityObject]
    coarse: CityObject | None = None


@cache
def role_of(kind: str) -> str:
    """An extension's type begins with `+`, and is usually named after the one that it extends."""
    bare = kind.lstrip("+")
    return next((role for role, kinds in _ROLES.items() if re.fullmatch(kinds, bare)), "other")


def city_map(
    objects: dict[str, CityObject],
    surfaces: Surfaces,
    reference: Reference,
    source: Source,
    notes: Notes,
) -> MapData:
    """`surfaces` holds the objects' vertices, and as yet no polygon."""
    vertices = np.concatenate([np.empty((0, 3)), *surfaces.vertices])
    for member in objects.values():
        if role_of(member.kind) == "building":
            _drop_roof_alone(member, vertices[:, 2])
    things = list(_things(objects, notes))
    for place, thing in enumerate(things):
        for side, members in enumerate((thing.members, [thing.coarse] if thing.coarse else [])):
            for geometry in (it for member in members for it in member.finest()):
                surfaces.add(geometry.polygons, geometry.numbers, 2 * place + side)
    if not any(things[it // 2].role in ("building", *_FLAT_ROLES) for it in set(surfaces.owners)):
        raise InputError(f"{reference.where}: has no Building with a surface or a solid.")
    degrees = reference.in_degrees(vertices, notes)
    owned = by_owner(*surfaces.triangles(degrees, reference.where, notes), 2 * len(things))

    rows, pieces = [], []
    for thing, own, coarse in zip(things, owned[::2], owned[1::2], strict=True):
        if thing.coarse and len(coarse) and (rest := _left_out(own, coarse)):
            if thing.coarse.lod() >= 1:
                own = np.concatenate([coarse, own])
            else:
                name = f"{thing.name} footprint"
                rows.append({"building": "yes", **_tags(thing), "id": name, "geometry": rest})
        if not len(own):
            continue
        label, rise_m = _LABELS.get(thing.role, ""), round(float(np.ptp(own[..., 2])), 3)
        if thing.role in _TAGS:
            row = {**_TAGS[thing.role], **_tags(thing), "geometry": seen_from_above(own)}
            if rise_m > FLAT_M and thing.role in ("building", "trees"):
                row["height"], label = rise_m, thing.name if thing.role == "building" else ""
            elif thing.role in _FLAT_ROLES and rise_m > FLAT_M and _has_two_levels(own, row):
                row["height"] = row["height"] or rise_m
            rows.append(row)
        if label or thing.role in _FLAT_ROLES:
            pieces.append((own, label))
    features = feature_table(gpd.GeoDataFrame(rows, geometry="geometry"))
    return MapData(features, source, model=_model(pieces, notes))


def _drop_roof_alone(building: CityObject, z: Floats) -> None:
    """Some models have only the roof in their finest detail, and the walls in a rougher one."""

    def span(geometry: Geometry) -> tuple[float, float]:
        corners = [geometry.numbers[it] for polygon in geometry.polygons for it in polygon[0]]
        return z[corners].min(), z[corners].max()

    finest = building.finest()
    blocks = [it for it in building.geometries if 1 <= it.lod < building.lod() and it.polygons]
    if blocks and not finest[0].solid:
        foot, top = span(blocks[0])
        if min(span(it)[0] for it in finest if it.polygons) > (foot + top) / 2:
            building.geometries = blocks


def _things(objects: dict[str, CityObject], notes: Notes) -> Iterator[_Thing]:
    roles = {name: role_of(member.kind) for name, member in objects.items()}
    families: dict[str, list[str]] = {}
    unknown: Counter[str] = Counter()
    for name, member in objects.items():
        root, role = _root(name, objects, roles), roles[name]
        if role in _OF_A_BUILDING:
            families.setdefault(root, []).append(name)
        elif not member.finest() or root != name:  # An extension's zones, say, inside a building.
            continue
        elif role == "unused":
            notes.count("underground", member.kind.startswith("Tunnel"))
        else:
            unknown.update([member.kind] * (role == "other"))
            role = "trees" if member.kind == "PlantCover" and member.finest()[0].solid else role
            role = "structure" if role == "other" else role
            yield _Thing(name.strip(), role, member.attributes, [member])
    if unknown:
        kinds = some(f"{kind} ({count:,})" for kind, count in unknown.items())
        notes.warn(f"City objects of a type that meshplan does not know block as drawn: {kinds}.")
    for root, names in families.items():
        yield from _building(root, {name: roles[name] for name in names}, objects, notes)


def _root(name: str, objects: dict[str, CityObject], roles: dict[str, str]) -> str:
    """The building that an object is a part of, or else itself."""
    seen = {name}
    while parent := next(
        (p for p in objects[name].parents if roles.get(p) in _OF_A_BUILDING and p not in seen), None
    ):
        seen.add(name := parent)
    return name


def _building(
    root: str, roles: dict[str, str], objects: dict[str, CityObject], notes: Notes
) -> Iterator[_Thing]:
    """Its parts and installations are one with it, but for those that are only a footprint."""

    def in_3d(role: str) -> list[CityObject]:
        return [objects[it] for it in roles if roles[it] == role and objects[it].lod() >= 1]

    whole, bodies, fittings = objects[root], in_3d("building"), in_3d("fitting")
    flat = [it for it in roles if roles[it] == "building" and 0 <= objects[it].lod() < 1]
    if not bodies and not flat and roles[root] == "building":
        bodies = in_3d("inside")
        notes.count("no_area", not bodies)
    for name in flat:
        if name != root or not bodies:
            role = "footprint" if name == root else "part"
            yield _Thing(
                name.strip(), role, whole.attributes | objects[name].attributes, [objects[name]]
            )
    if bodies:
        parts = [it for it in bodies if it is not whole]
        rougher = whole.lod() >= 0 and any(int(it.lod()) > whole.lod() for it in parts)
        # What 3DBAG's footprint has beyond its parts is underground.
        coarse = whole if rougher and height_between_levels(whole.attributes) is None else None
        members = (parts if rougher else bodies) + fittings
        yield _Thing(root.strip(), "building", whole.attributes, members, coarse)
    elif fittings:
        yield _Thing(root.strip(), "structure", {}, fittings)


def _tags(thing: _Thing) -> dict[str, Any]:
    said = thing.attributes
    return {
        "id": thing.name,
        "name": said.get("name"),
        "height": said.get("measuredHeight") or height_between_levels(said),
        "building:levels": said.get("storeysAboveGround"),
    }


def _left_out(fine: Floats, coarse: Floats) -> shapely.Geometry | None:
    """What a building's parts leave of its outline, if they are only an addition to it."""
    outline = seen_from_above(coarse)
    rest = outline.difference(seen_from_above(fine)) if len(fine) else outline
    return rest if rest.area > _LEFT_OUT_SHARE * outline.area else None


def _has_two_levels(triangles: Floats, row: dict[str, Any]) -> bool:
    """A footprint and a roof's edge above it; one outline alone may rise with a slope."""
    area = shapely.area(shapely.polygons(triangles[..., :2])).sum()
    return bool(area > 1.5 * row["geometry"].area)


def _model(pieces: list[tuple[Floats, str]], notes: Notes) -> Model | None:
    """Of (triangles, owner) pairs. Footprints have no owner, and at most show the ground."""
    owners = pd.Series([label for _, label in pieces], dtype=object)
    standing = ~owners.isin([GROUND, STRUCTURE, ""]).to_numpy()
    if (owners == "").all():
        return None
    feet = np.array([own.reshape(-1, 3)[own[..., 2].argmin()] for own, _ in pieces])
    if not standing.any() and not (owners == GROUND).any():
        owners[owners == ""] = GROUND  # Or a chimney would hang over a plain at sea level.
    kept = (owners != "").to_numpy(copy=True)
    # What was mapped in two dimensions is written at exactly 0, however high the town lies.
    at_zero = np.array([label == GROUND and not own[..., 2].any() for own, label in pieces])
    if at_zero.any() and standing.any():
        flat = roughly_metres(feet)[:, :2]
        _, nearest = KDTree(flat[standing]).query(flat[at_zero])
        kept[at_zero] = np.abs(feet[standing, 2][nearest]) <= _NOT_AT_ZERO_M
        notes.count("ground_without_elevation", np.sum(at_zero & ~kept))
    triangles = [own for (own, _), keep in zip(pieces, kept, strict=True) if keep]
    labels = owners.to_numpy(object)[kept].repeat(list(map(len, triangles)))
    return Model(np.concatenate(triangles), labels)
