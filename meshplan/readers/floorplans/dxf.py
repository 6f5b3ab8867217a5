"""DXF floor plans, as the same shapes that a room's GeoJSON has."""

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshplan.core.errors import InputError, first_line, some
from meshplan.core.notes import Notes
from meshplan.core.shapes import merged, polygons_of

_UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m"}
_LINES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "SOLID"}
# In this order: A-FLOR-FURN is furniture, and so is ROOM_FURNITURE.
_LAYER_WORDS = {
    "client": r"client",
    "obstacle": r"obstacle|furn|column|cols\b|pillar|cabinet|shel[fv]|partition|desk|rack",
    "note": r"anno|text|dim|grid|title|label|defpoints",
    "room": r"room|outline",
    "wall": r"wall",
}
_SNAP = 1e-4  # Of the drawing's size: line ends this near each other are joined.
_SAG = 0.004  # Of a curve's size: how far its chords may stray.


@dataclass(frozen=True)
class Drawn:
    """One shape of a plan, in the plan's own units.

    Attributes:
        place: where it is in the file, for messages.
        height: as typed, in metres, or None. `thickness` is a height in the plan's units.
    """

    place: str
    kind: str
    shape: shapely.Geometry
    name: str | None = None
    height: Any = None
    realisation: Any = None
    thickness: float = 0.0


def read_dxf(path: Path, notes: Notes) -> tuple[list[Drawn], str | None]:
    """The shapes, and the units that the file claims."""
    document = _open(path)
    layers: dict[str, list[Any]] = defaultdict(list)
    try:
        for layer, entity in _entities(document.modelspace(), "0"):
            entry = document.layers.get(layer) if layer in document.layers else None
            if entry is None or (entry.is_on() and not entry.is_frozen()):
                layers[layer].append(entity)
        drawn = [each for layer, held in layers.items() for each in _shapes(layer, held)]
    except (RecursionError, ValueError, TypeError, ArithmeticError) as error:
        raise InputError(f"{path}: is damaged ({first_line(error)}). Export it again.") from None
    return _sorted_out(drawn, path, notes), _UNITS.get(document.header.get("$INSUNITS", 0))


def _open(path: Path) -> Any:
    from ezdxf import recover
    from ezdxf.filemanagement import readfile
    from ezdxf.lldxf.const import DXFError

    try:
        data = path.read_bytes()
        if data.startswith(b"AutoCAD Binary DXF"):
            return readfile(path)
        # ezdxf silently finds nothing in a file whose lines end in spaces or a bare return.
        return recover.read(
            io.BytesIO(b"".join(line.rstrip() + b"\n" for line in data.splitlines()))
        )[0]
    except (DXFError, OSError, ValueError, IndexError, StopIteration) as error:
        raise InputError(
            f"{path}: is damaged, or is not DXF ({first_line(error)}). Export it again."
        ) from None


def _entities(space: Iterable[Any], parent: str) -> Iterator[tuple[str, Any]]:
    """With blocks opened up. What a block has on layer 0 is on the block's layer."""
    for entity in space:
        layer = entity.dxf.get("layer", "0")
        layer = parent if layer == "0" else layer
        if entity.dxftype() != "INSERT" or _kind_of(layer) == "client":
            yield layer, entity
        elif entity.block() is not None:
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _entities(copy.virtual_entities(), layer)


def _kind_of(layer: str) -> str:
    return next((k for k, words in _LAYER_WORDS.items() if re.search(words, layer.lower())), "")


def _shapes(layer: str, entities: list[Any]) -> Iterator[Drawn]:
    kind, words = _kind_of(layer), layer.lower()
    height = re.search(r"(?<![a-z])h(\d+(?:[.,]\d+)?(?:cm|m)?)(?![a-z\d])", words)
    realisation = re.search(r"(?<![a-z])r(\d+)(?![a-z\d])", words)

    def drawn(shape: shapely.Geometry, thickness: float) -> Drawn:
        x, y = shapely.get_coordinates(shape)[0]
        place = f"layer {layer}, at {x:.6g}, {y:.6g}"
        told = height and height[1], realisation and realisation[1]
        return Drawn(place, kind, shape, None, *told, abs(thickness))

    loose: dict[float, list[shapely.Geometry]] = defaultdict(list)
    for entity in entities if kind != "note" else ():
        if kind == "client":
            if anchor := {"POINT": "location", "CIRCLE": "center", "INSERT": "insert"}.get(
                entity.dxftype()
            ):
                at = entity.dxf.get(anchor, (0, 0, 0))
                x, y, z = at if anchor == "location" else entity.ocs().to_wcs(at)
                yield drawn(shapely.Point(x, y), z)
        elif (line := _line_of(entity)) is not None:
            thickness = entity.dxf.thickness if entity.dxf.hasattr("thickness") else 0.0
            if line.is_closed and len(line.coords) > 3:
                yield drawn(shapely.Polygon(line.coords), thickness)
            else:
                loose[thickness].append(line)
    for thickness, lines in loose.items():
        faces, strays = _joined(lines)
        yield from (drawn(face, thickness) for face in faces)
        if kind in ("wall", "obstacle", "room"):
            yield from (drawn(line, thickness) for line in strays)


def _line_of(entity: Any) -> shapely.Geometry | None:
    from ezdxf.path.converter import make_path

    if entity.dxftype() not in _LINES:
        return None
    if entity.dxftype() == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline):
        return None
    outline = make_path(entity)
    corners = np.array([point.xyz[:2] for point in outline.control_vertices()])
    if len(corners) < 2 or not (size := float(np.ptp(corners, axis=0).max())):
        return None
    points = [point.xyz[:2] for point in outline.flattening(size * _SAG, segments=2)]
    if math.dist(points[0], points[-1]) <= size * _SNAP:
        points[-1] = points[0]
    return shapely.LineString(points)


def _joined(lines: list[shapely.Geometry]) -> tuple[list[Any], list[Any]]:
    """The faces that loose lines enclose, and the lines that enclose nothing."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    near = KDTree(points).query_ball_point(points, np.ptp(points, axis=0).max() * _SNAP)
    snapped = shapely.linestrings(points[[min(group) for group in near]], indices=line)
    faces, *rest = shapely.polygonize_full(shapely.get_parts(shapely.union_all(snapped)))
    strays = shapely.line_merge(shapely.union_all(rest))
    return list(shapely.get_parts(faces)), [p for p in shapely.get_parts(strays) if p.length]


def _sorted_out(drawn: list[Drawn], path: Path, notes: Notes) -> list[Drawn]:
    """Settle which shape is the room, and what the shapes on unknown layers are."""
    faces = [each for each in drawn if each.shape.geom_type == "Polygon"]
    rooms = [each for each in faces if each.kind == "room"]
    if not rooms:
        options = [each for each in faces if each.kind == "wall"]
        options = options or [each for each in faces if not each.kind]
        if not options:
            raise InputError(
                f"{path}: has no closed outline. Draw the room as a closed polyline on a layer "
                "named room; close its doorways."
            )
        rooms = [_innermost(options)]
        notes.warn(f"{path.name} has no room layer; the room is taken from {rooms[0].place}.")
    outline = merged([each.shape for each in rooms])
    kept = [replace(each, kind="room") for each in rooms if not _is_hole(each, rooms)]
    rest = [each for each in drawn if not any(each.shape is room.shape for room in kept)]
    named = any(each.kind == "obstacle" for each in rest)
    if named and (unknown := {each.place.rsplit(", at", 1)[0] for each in rest if not each.kind}):
        notes.warn(
            f"{path.name}: ignored {some(sorted(unknown))}. Name obstacles' layers obstacle."
        )
    core = outline.buffer(-math.sqrt(outline.area) * _SNAP)
    for each in rest:
        if each.kind in ("obstacle", "client"):
            kept.append(each)
        elif each.kind or not named:
            shape = merged(each.shape) or each.shape
            # A wall's outer face goes round the room, and is no obstacle in it.
            if core.intersects(shape) and not shape.contains(core):
                kept.append(replace(each, kind="obstacle"))
    return kept


def _innermost(faces: list[Drawn]) -> Drawn:
    """The largest face or, where that is the outer side of a wall, the inner side."""
    areas = [merged(each.shape).area for each in faces]
    largest = merged(faces[int(np.argmax(areas))].shape).buffer(math.sqrt(max(areas)) * _SNAP)
    inner = [
        (area, place)
        for place, (area, each) in enumerate(zip(areas, faces, strict=True))
        if area >= 0.7 * max(areas) and largest.contains(merged(each.shape))
    ]
    return faces[min(inner)[1]] if inner else faces[0]


def _is_hole(face: Drawn, faces: list[Drawn]) -> bool:
    parts = polygons_of([each.shape for each in faces if each is not face])[0]
    own = merged(face.shape)
    return bool((shapely.contains(parts, own) & (shapely.area(parts) > own.area)).any())
