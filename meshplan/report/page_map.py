"""The report's map as plain data, in the scene's metres with north up."""

import base64
import dataclasses
import io
from typing import Any

import numpy as np
import shapely
from matplotlib.colors import to_hex, to_rgba_array
from PIL import Image

from meshplan.core.shapes import polygons_of
from meshplan.report import equipment
from meshplan.report.basemap import (
    CLUTTER,
    GUESSED_BUILDING,
    KNOWN_BUILDING,
    TREES,
    WATER,
    in_metres,
    tree_image,
)
from meshplan.report.homes import page_homes
from meshplan.report.paint import (
    CHANCE_COLOURS,
    CHANCE_RAMP,
    LOAD_COLOURS,
    LOAD_RAMP,
    Painter,
)
from meshplan.report.sectors import SECTOR, load_ramp, wedges_of
from meshplan.report.stages.edits import BROKEN_LOOK, placed_broken
from meshplan.result.broken import BROKEN
from meshplan.result.contents import Contents
from meshplan.scene.draped import Draped
from meshplan.scene.grid import Grid
from meshplan.scene.heights import GUESSED
from meshplan.scene.layout import Layout
from meshplan.scene.model import Scene, layout_of
from meshplan.scene.prisms import LOWEST_ROOF_M, Prisms

_MOST_CORNERS = 100_000  # More than this are drawn as an image, to keep the page light.
_WIDEST_IMAGE = 3000
_ROOM_SHAPES = {
    "obstacle": ("Obstacle", "#a9825a"),
    "mounting_region": ("Mounting region", "#e6194b"),
    "shadow": ("Shadow", "#1c2430"),
}


def data_uri(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def map_data(contents: Contents) -> dict[str, Any] | None:
    sites, scene = equipment.placed_sites(contents), contents.scene
    if sites.empty and contents.coverage is None:
        return None
    corners = sites[["x", "y"]].to_numpy(float)
    if scene is not None:
        corners = np.r_[corners, np.reshape(scene.area.bounds, (2, 2))]
    table = equipment.site_table(contents).loc[sites.index].to_dict("records")
    links, ends = equipment.link_ends(contents, sites)
    looks = {"survey": equipment.TO_MEASURE} | equipment.looks(contents)
    colours = LOAD_COLOURS(equipment.link_loads(links))
    broken_sites, broken_links = _broken(contents)
    looks |= {BROKEN: BROKEN_LOOK} if broken_sites else {}
    return {
        "bounds": _flipped([corners.min(axis=0), corners.max(axis=0)]),
        "toScale": scene is not None or bool(contents.features.geometry.notna().any()),
        "north": equipment.on_earth(contents),
        "grounds": _grounds(contents),
        "shapes": [*(_scene_shapes(scene) if scene else ()), *_room_shapes(contents)],
        "area": _rings(scene.area) if scene else [],
        "kinds": {kind: vars(look) for kind, look in looks.items()},
        "sites": _roofs(contents)
        + broken_sites
        + [
            {
                "kind": kind,
                "id": site["id"],
                "at": at,
                "figures": equipment.figures_of(site),
            }
            for kind, site, at in zip(
                sites["kind"], table, _flipped(sites[["x", "y"]]), strict=True
            )
        ],
        "links": broken_links
        + [
            {
                "id": link["id"],
                "at": _flipped(at[:, :2]),
                "colour": to_hex(colour),
                "standby": bool(link.get("standby")),
                "figures": equipment.figures_of(link),
            }
            for link, at, colour in zip(links.to_dict("records"), ends, colours, strict=True)
        ],
        "homes": page_homes(contents),
        "sectors": _sectors(contents),
        "loadRamp": dataclasses.asdict(LOAD_RAMP),
    }


def _broken(contents: Contents) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """As sites, and as dashed links."""
    sites, links = [], list[dict[str, Any]]()
    for it, at in placed_broken(contents):
        told = {"id": it["id"], "figures": [(BROKEN_LOOK.label, it["reason"])]}
        if len(at) == 1:
            sites.append({**told, "kind": BROKEN, "at": _flipped(at[0])})
        else:
            links.append(
                {**told, "at": _flipped(at), "colour": BROKEN_LOOK.colour, "standby": True}
            )
    return sites, links


def _sectors(contents: Contents) -> dict[str, Any] | None:
    if (wedges := wedges_of(contents)) is None:
        return None
    drawn = zip(wedges.outlines, wedges.pointers()[..., :2], wedges.colours, strict=True)
    return {
        **vars(SECTOR),
        "ramp": (ramp := load_ramp(contents.summary)) and dataclasses.asdict(ramp),
        "rows": [
            {
                "id": sector["id"],
                "at": _flipped(outline),
                "pointer": _flipped(pointer),
                "colour": to_hex(colour),
                "figures": equipment.figures_of(sector),
            }
            for sector, (outline, pointer, colour) in zip(
                wedges.table.to_dict("records"), drawn, strict=True
            )
        ],
    }


def _roofs(contents: Contents) -> list[dict[str, Any]]:
    roofs = equipment.roofs_to_measure(contents)
    if contents.scene is None or roofs.empty:
        return []
    places = layout_of(contents.scene).frame.to_metres(roofs[["lon", "lat"]].to_numpy(float))
    return [
        {
            "kind": "survey",
            "id": roof["id"],
            "at": _flipped(at),
            "figures": equipment.figures_of(roof),
        }
        for (_, roof), at in zip(roofs.iterrows(), places, strict=True)
    ]


def _flipped(points: Any) -> Any:
    """Leaflet takes north first."""
    return np.asarray(points, float)[..., ::-1].round(2).tolist()


def _rings(shapes: Any) -> list[Any]:
    return [
        [_flipped(ring.coords[:-1]) for ring in shapely.get_rings(polygon)]
        for polygon in polygons_of(shapes)[0]
    ]


def _image(pixels: Any, grid: Grid) -> dict[str, Any]:
    picture, png = Image.fromarray(pixels), io.BytesIO()
    picture.thumbnail((_WIDEST_IMAGE, _WIDEST_IMAGE), Image.Resampling.NEAREST, reducing_gap=None)
    picture.quantize(255, Image.Quantize.FASTOCTREE).save(png, "png")
    west, east, south, north = grid.extent
    return {"image": data_uri(png.getvalue(), "png"), "bounds": [[south, west], [north, east]]}


def _grounds(contents: Contents) -> list[dict[str, Any]]:
    if contents.coverage is None:
        return []
    painter, by_chance = Painter(contents), []
    if (chance := contents.data.get("chance")) is not None:
        image = _image(CHANCE_COLOURS(chance, bytes=True), painter.image.grid)
        ramp_of_chance = dataclasses.asdict(CHANCE_RAMP)
        by_chance = [{"label": CHANCE_RAMP.title, **image, "keys": [], "ramp": ramp_of_chance}]
    return by_chance + [
        {
            "label": label,
            **_image(painter.paint(colouring), painter.image.grid),
            "keys": list(painter.keys(colouring).items()),
            "ramp": (ramp := painter.ramp(colouring)) and dataclasses.asdict(ramp),
        }
        for colouring, label in painter.colourings.items()
    ]


def _scene_shapes(scene: Scene) -> list[dict[str, Any]]:
    layout = layout_of(scene)
    groups = [("Water", WATER, polygons_of(layout.water)[0]), *_buildings(scene, layout)]
    corners = sum(int(shapely.get_num_coordinates(shapes).sum()) for _, _, shapes in groups)
    drawn = []
    if isinstance(layout.built, Draped):
        drawn.append({"label": CLUTTER, "colour": TREES, **_image(*tree_image(layout.built))})
    for label, colour, shapes in groups:
        if len(shapes) and corners <= _MOST_CORNERS:
            drawn.append({"label": label, "colour": colour, "rings": _rings(shapes)})
        elif len(shapes):
            span_m = np.ptp(np.reshape(layout.area.bounds, (2, 2)), axis=0).max()
            grid = Grid.over(layout.area, span_m / (_WIDEST_IMAGE - 2))
            ink = np.round(255 * to_rgba_array(colour)[0]).astype(np.uint8)
            drawn.append(
                {
                    "label": label,
                    "colour": colour,
                    **_image(grid.covered_by(shapes)[..., None] * ink, grid),
                }
            )
    return drawn


def _buildings(scene: Scene, layout: Layout) -> list[tuple[str, str, Any]]:
    if not isinstance(layout.built, Prisms):
        centres = scene.mesh.triangles_center
        high = centres[:, 2] - layout.built.ground_m(centres[:, :2]) >= LOWEST_ROOF_M / 2
        roofs = scene.mesh.triangles[high & (np.abs(scene.mesh.face_normals[:, 2]) > 0.01), :, :2]
        return [("Building", KNOWN_BUILDING, shapely.polygons(roofs))]
    solids = layout.built.solids
    solids = solids[~solids["open"] & (solids["base_m"] <= 1.5)]
    shapes, guessed = solids.geometry.simplify(0.02).to_numpy(), solids["height_from"] == GUESSED
    return [
        (
            "Building" if layout.facts["buildings"] else "Wall or solid",
            KNOWN_BUILDING,
            shapes[~guessed],
        ),
        ("Building, height guessed", GUESSED_BUILDING, shapes[guessed]),
    ]


def _room_shapes(contents: Contents) -> list[dict[str, Any]]:
    return [
        {
            "label": label,
            "colour": colour,
            "faint": True,
            "rings": _rings(in_metres(contents, rows)),
        }
        for kind, (label, colour) in _ROOM_SHAPES.items()
        if len(rows := contents.of_kind(kind))
    ]
