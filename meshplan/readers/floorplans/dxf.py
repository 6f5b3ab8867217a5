"""The visible lines of a DXF file, with its blocks and external references opened up."""

import codecs
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import shapely

from meshplan.core.errors import InputError, first_line
from meshplan.readers.floorplans.layers import Layers
from meshplan.readers.floorplans.strokes import Stroke, outlines_of, rise_of, shapes_of, width_of

_ANNOTATIONS = {
    "TEXT", "MTEXT", "ATTDEF", "DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "LEADER",
    "MLEADER", "MULTILEADER", "TOLERANCE", "ACAD_TABLE", "POINT", "XLINE", "RAY", "VIEWPORT",
    "WIPEOUT", "LIGHT",
}  # fmt: skip
# The repairs by which ezdxf deletes an entity; by name, since 1.3 lacks the second.
_LOSSES = ("UNDEFINED_BLOCK", "REMOVED_ENTITY_WITH_INVALID_OWNER_HANDLE")
_ANCHORS = {"POINT": "location", "CIRCLE": "center", "INSERT": "insert"}
_DASHED = r"dash|hidden|cent(er|re)|phantom|dot|divide|iso\d"
_MOST_STROKES, _MOST_NESTING = 500_000, 50


@dataclass
class Sheet:
    """Attributes:
    insunits: the header's code for the drawing's unit; 0 if it has none.
    hidden, annotations: how many entities were passed over as such.
    unreadable: how many of each type hold no lines that can be read.
    absent: the external references that are not there to be read.
    """

    strokes: list[Stroke] = field(default_factory=list)
    insunits: int = 0
    hidden: int = 0
    annotations: int = 0
    unreadable: Counter[str] = field(default_factory=Counter)
    absent: set[str] = field(default_factory=set)


def read_sheet(path: Path, layers: Layers) -> Sheet:
    from ezdxf.lldxf.const import DXFError

    sheet = Sheet()
    document, sheet.insunits = _open(path, sheet)
    try:
        # Some programs draw on the paper, and leave the model empty.
        spaces = map(document.layouts.get, document.layouts.names_in_taborder())
        space = next(filter(len, (document.modelspace(), *spaces)), ())
        strokes = list(_Walk(path, document, layers, sheet).strokes(space, "0", ()))
        sheet.strokes = [flat for each in strokes if (flat := _flattened(each))]
    except InputError:
        raise
    except (DXFError, ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise InputError(f"{path}: is damaged ({first_line(error)}). Export it again.") from None
    return sheet


def _open(path: Path, sheet: Sheet) -> tuple[Any, int]:
    """The document and its $INSUNITS. What repairing it costs is counted on the sheet."""
    from ezdxf import recover
    from ezdxf.filemanagement import readfile
    from ezdxf.lldxf.const import DXFError

    try:
        data = path.read_bytes()
        if data.startswith(b"AutoCAD Binary DXF"):
            document = readfile(path)
        else:
            data = _tidied(data)
            document, audit = recover.read(io.BytesIO(data))
            told = [fix.message for fix in audit.fixes if getattr(fix.code, "name", "") in _LOSSES]
            sheet.unreadable.update("damaged" for it in told if not re.search("DIMEN|LEADER", it))
    except (DXFError, OSError, ValueError, IndexError, StopIteration) as error:
        raise InputError(
            f"{path}: is damaged, or is not DXF ({first_line(error)}). Export it again."
        ) from None
    # ezdxf makes up a header, in metres, for a file without one.
    return document, document.header.get("$INSUNITS", 0) if b"$INSUNITS" in data else 0


def _tidied(data: bytes) -> bytes:
    """ezdxf silently finds nothing where lines end in spaces, and part of a file that is cut."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
    data = b"".join(line.rstrip() + b"\n" for line in lines)
    if not re.search(rb"\n *(ENDSEC|EOF)\n", data.partition(b"ENTITIES\n")[2]):
        raise ValueError("it ends before its entities do")
    return data


@dataclass
class _Walk:
    """Through one file. A block is read once for each layer that it is put on."""

    path: Path
    document: Any
    layers: Layers
    sheet: Sheet
    blocks: dict[tuple[str, str], list[Stroke]] = field(default_factory=dict)

    def strokes(self, space: Iterable[Any], parent: str, within: tuple[str, ...]) -> list[Stroke]:
        """What a block has on layer 0 is on the block's layer, `parent`."""
        found: list[Stroke] = []
        for entity in space:
            layer, kind = _attribute(entity, "layer", "0"), entity.dxftype()
            layer = parent if layer == "0" else layer
            if self._is_hidden(entity, layer):
                self.sheet.hidden += 1
            elif self.layers[layer].role == "client" and kind in _ANCHORS:
                at = entity.dxf.get(_ANCHORS[kind], (0, 0, 0))
                at = at if kind == "POINT" else entity.ocs().to_wcs(at)
                found.append(Stroke(layer, "point", shapely.Point(*at)))
            elif kind in _ANNOTATIONS:
                self.sheet.annotations += 1
            elif kind == "INSERT":
                for copy in self._copies(entity, layer, within):
                    found += copy
                    self._check_size(found)
            else:
                found += self._drawn(entity, layer, within)
        return found

    def _check_size(self, strokes: list[Stroke]) -> None:
        if len(strokes) > _MOST_STROKES:
            raise InputError(
                f"{self.path}: has over {_MOST_STROKES:,} lines, which is the limit. Freeze the "
                "layers that are not needed, or export one floor."
            )

    def _is_hidden(self, entity: Any, layer: str) -> bool:
        if _attribute(entity, "invisible", 0):
            return True
        entry = self._entry(layer)
        if entry is None or self.layers[layer].told:
            return False
        # Freezing a block's layer hides all of it; turning that off hides only what is on layer 0.
        whole = entity.dxftype() != "INSERT" or self.layers[layer].role == "client"
        return bool(entry.is_frozen() or (entry.is_off() and whole))

    def _entry(self, layer: str) -> Any:
        return self.document.layers.get(layer) if layer in self.document.layers else None

    def _drawn(self, entity: Any, layer: str, within: tuple[str, ...]) -> list[Stroke]:
        if outlines := list(outlines_of(entity)):
            linetype, entry = entity.dxf.linetype, self._entry(layer)
            linetype = entry.dxf.linetype if entry and linetype.lower() == "bylayer" else linetype
            dashed = re.search(_DASHED, linetype.lower()) or not _attribute(entity, "solid_fill", 1)
            pen = rise_of(entity), width_of(entity), bool(dashed)
            return [Stroke(layer, form, shape, *pen) for form, shape in outlines]
        if getattr(entity, "proxy_graphic", None):  # Another program's object, with a picture.
            from ezdxf.proxygraphic import ProxyGraphic, ProxyGraphicError

            try:
                parts = list(ProxyGraphic(entity.proxy_graphic, self.document).virtual_entities())
            except ProxyGraphicError:
                parts = []
            if found := self.strokes(parts, layer, within):
                return found
        if self.layers[layer].role in ("ignore", "other"):
            self.sheet.annotations += 1
        else:
            self.sheet.unreadable[entity.dxftype()] += 1
        return []

    def _copies(self, insert: Any, layer: str, within: tuple[str, ...]) -> Iterator[list[Stroke]]:
        name = insert.dxf.get("name", "")
        if name in within or len(within) > _MOST_NESTING:
            raise InputError(
                f"{self.path}: is damaged (block {name} holds itself). Export it again."
            )
        if (name, layer) not in self.blocks:
            self.blocks[name, layer] = self._block(insert, layer, (*within, name))
        strokes = _clipped(self.blocks[name, layer], insert)
        for copy in (insert.multi_insert() if insert.mcount > 1 else [insert]) if strokes else ():
            yield _placed(strokes, np.reshape(list(copy.matrix44()), (4, 4)), name)

    def _block(self, insert: Any, layer: str, within: tuple[str, ...]) -> list[Stroke]:
        if (block := insert.block()) is None:
            self.sheet.absent.add(within[-1])
            return []
        if len(block) or not (block.block.is_xref or block.block.is_xref_overlay):
            return self.strokes(block, layer, within)
        named = PureWindowsPath(block.block.dxf.get("xref_path", "") or within[-1])
        beside = self.path.with_name(f"{named.stem}.dxf")
        if not beside.is_file() or beside == self.path:
            self.sheet.absent.add(f"{within[-1]} ({named.name})")
            return []
        document = _open(beside, self.sheet)[0]
        walk = _Walk(beside, document, self.layers, self.sheet)
        return walk.strokes(document.modelspace(), layer, within)


def _attribute(entity: Any, name: str, default: Any) -> Any:
    """An entity of a type that ezdxf does not know keeps its attributes as raw tags."""
    if entity.dxf.is_supported(name):
        return entity.dxf.get(name, default)
    raw = entity.graphic_properties() if hasattr(entity, "graphic_properties") else {}
    return raw.get(name, default)


def _clipped(strokes: list[Stroke], insert: Any) -> list[Stroke]:
    """What XCLIP leaves of a block."""
    from ezdxf.xclip import XClip

    clip = XClip(insert)
    if not (clip.has_clipping_path and clip.is_clipping_enabled):
        return strokes
    path = clip.get_block_clipping_path()
    corners = path.inner_polygon() if path.is_inverted_clip else path.vertices
    window = shapely.make_valid(shapely.Polygon([(corner.x, corner.y) for corner in corners]))
    keep = shapely.difference if path.is_inverted_clip else shapely.intersection
    whole = shapely.disjoint if path.is_inverted_clip else shapely.covered_by
    found = []
    for each in strokes:
        if whole(each.shape, window):
            found.append(each)
        elif each.form != "point":
            parts = shapely.get_parts(keep(each.shape, window))
            found += [replace(each, form="line", shape=part) for part in parts if part.length]
    return found


def _placed(strokes: list[Stroke], matrix: Any, block: str) -> list[Stroke]:
    """ezdxf's own copies lose their thickness where a block is stretched."""
    turn, offset = matrix[:3, :3], matrix[3, :3]
    shapes = shapely.transform(shapes_of(strokes), lambda at: at @ turn + offset, include_z=True)
    bounds, stretch = shapely.total_bounds(shapes), math.sqrt(abs(np.linalg.det(turn[:2, :2])))
    size = math.dist(bounds[:2], bounds[2:])
    return [
        replace(
            each,
            shape=shape,
            rise=each.rise * turn[2, 2],
            width=each.width * stretch,
            block=each.block or block,
            block_size=each.block_size * stretch if each.block else size,
        )
        for each, shape in zip(strokes, shapes, strict=True)
    ]


def _flattened(stroke: Stroke) -> Stroke | None:
    """As seen from above. A fill or a face becomes its area, and an upright face its line."""
    points = shapely.get_coordinates(stroke.shape, include_z=True)
    if not np.isfinite(points[:, :2]).all():
        raise ValueError(f"a coordinate on layer {stroke.layer} is not a number")
    heights, shape, form = np.nan_to_num(points[:, 2]), shapely.force_2d(stroke.shape), stroke.form
    # A line that slopes is a slip of the pen; a face that does is a surface.
    base, top = heights.min(), heights.max() if form == "face" else heights.min()
    if form in ("fill", "face"):
        area = shapely.build_area(shapely.union_all(shape))
        if area.area > 1e-6 * shape.length**2:
            shape = area
        elif form == "face":
            along = points[:, np.ptp(points[:, :2], axis=0).argmax()]
            shape, form = shapely.LineString(points[[along.argmin(), along.argmax()], :2]), "line"
        else:
            form = "line"
    if form != "point" and not shape.length:
        return None
    base, top = float(base + min(stroke.rise, 0)), float(top + max(stroke.rise, 0))
    return replace(stroke, form=form, shape=shape, base=base, top=top)
