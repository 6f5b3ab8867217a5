"""One DXF entity as lines in space."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import shapely

from meshplan.core.shapes import Shapes

_CURVES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"}
_FILLS = {"HATCH", "MPOLYGON", "SOLID", "TRACE"}
FLAT_TYPES = _CURVES | _FILLS | {"MLINE", "3DFACE"}  # With no lines, these are of no size.
_BODIES = {"3DSOLID", "REGION", "BODY"}
SNAP = 1e-4  # Of a shape's size: line ends this near each other are joined.
_SAG = 0.004  # Of a curve's size: how far its chords may stray.

Form = Literal["line", "fill", "face", "point"]


@dataclass(frozen=True)
class Stroke:
    """A line, a filled area, a face of a 3D model or a point, in the drawing's units.

    Attributes:
        shape: in space, with a fill as its rings, until `flattened` lays it on the plan.
        rise: how far it is extruded upwards, which DXF calls its thickness.
        width: of a polyline's pen.
        dashed: it is drawn with dashes, or filled with a pattern.
        block, block_size: the innermost block that it is part of, and its diagonal.
        base, top: heights, once flattened. They are equal for what is only drawn in plan.
    """

    layer: str
    form: Form
    shape: shapely.Geometry
    rise: float = 0.0
    width: float = 0.0
    dashed: bool = False
    block: str = ""
    block_size: float = math.inf
    base: float = 0.0
    top: float = 0.0

    @property
    def place(self) -> str:
        x, y = shapely.get_coordinates(self.shape)[0]
        return f"layer {self.layer}, at {x:.6g}, {y:.6g}"


def shapes_of(strokes: list[Stroke]) -> Shapes:
    return np.array([each.shape for each in strokes], object)


def outlines_of(entity: Any) -> Iterator[tuple[Form, shapely.Geometry]]:
    """In the coordinates of the block or sheet that holds it. Nothing for an unknown type."""
    from ezdxf.path.converter import make_path

    kind = entity.dxftype()
    if kind == "LINE":
        yield "line", shapely.LineString([entity.dxf.start.xyz, entity.dxf.end.xyz])
    elif kind == "MLINE":
        yield from _multiline(entity)
    elif kind == "3DFACE":
        yield from _faces([entity.wcs_vertices()])
    elif kind in _BODIES or kind == "MESH" or (kind == "POLYLINE" and _is_mesh(entity)):
        yield from _faces(face for mesh in _meshes(entity) for face in mesh.faces_as_vertices())
    elif kind in _CURVES:
        if points := _points(make_path(entity)):
            yield "line", shapely.LineString(points)
    elif kind in _FILLS:
        rings = [_points(ring) for ring in make_path(entity).sub_paths()]
        if closed := [[*ring, ring[0]] for ring in rings if len(ring) > 2]:
            yield "fill", shapely.MultiLineString(closed)


def rise_of(entity: Any) -> float:
    if not entity.dxf.is_supported("thickness") or not entity.dxf.thickness:
        return 0.0
    return float(entity.dxf.thickness * entity.dxf.extrusion.normalize().z)


def width_of(entity: Any) -> float:
    """Only if it is even: a polyline that tapers is an arrow."""
    if entity.dxftype() == "LWPOLYLINE":
        widths = {float(width) for pair in entity.get_points("se")[:-1] for width in pair}
        return float(entity.dxf.const_width or (widths.pop() if len(widths) == 1 else 0))
    if entity.dxftype() == "POLYLINE":
        widths = {
            float(vertex.dxf.get(name, entity.dxf.get(f"default_{name}", 0)))
            for vertex in entity.vertices[:-1]
            for name in ("start_width", "end_width")
        }
        return widths.pop() if len(widths) == 1 else 0.0
    return 0.0


def _points(outline: Any) -> list[tuple[float, float, float]]:
    corners = np.array([point.xyz[:2] for point in outline.control_vertices()])
    if len(corners) < 2 or not 0 < (size := float(np.ptp(corners, axis=0).max())) < math.inf:
        return []
    points = [point.xyz for point in outline.flattening(size * _SAG, segments=2)]
    if math.dist(points[0][:2], points[-1][:2]) <= size * SNAP:
        points[-1] = points[0]
    return points


def _multiline(entity: Any) -> Iterator[tuple[Form, shapely.Geometry]]:
    """The band between its outermost lines, whether or not its style caps or fills that."""
    corners = [each for each in entity.vertices if each.line_params]
    offsets = [[params[0] for params in each.line_params if params] for each in corners]
    if len(corners) < 2 or not all(offsets):
        return
    sides = [
        [
            (corner.location + corner.miter_direction * outermost(offset)).xyz
            for corner, offset in zip(corners, offsets, strict=True)
        ]
        for outermost in (min, max)
    ]
    if sides[0] == sides[1]:
        yield "line", shapely.LineString(sides[0] + sides[0][: entity.is_closed])
    else:
        rings = sides if entity.is_closed else [sides[0] + sides[1][::-1]]
        yield "fill", shapely.MultiLineString([[*ring, ring[0]] for ring in rings])


def _is_mesh(polyline: Any) -> bool:
    return bool(polyline.is_poly_face_mesh or polyline.is_polygon_mesh)


def _meshes(entity: Any) -> list[Any]:
    from ezdxf.acis import api as acis
    from ezdxf.render import MeshBuilder

    if entity.dxftype() == "MESH":
        return [MeshBuilder.from_mesh(entity)]
    if entity.dxftype() == "POLYLINE":
        return [MeshBuilder.from_polyface(entity)]
    try:  # ezdxf reads the flat faces of most solids, and promises no more.
        return [mesh for body in acis.load_dxf(entity) for mesh in acis.mesh_from_body(body)]
    except (acis.AcisException, LookupError, AttributeError, ValueError):
        return []


def _faces(faces: Any) -> Iterator[tuple[Form, shapely.Geometry]]:
    for corners in faces:
        if len(corners) > 1:
            yield "face", shapely.LineString([corner.xyz for corner in (*corners, corners[0])])
