"""The layers and furniture that every map of a scene has."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LightSource, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from meshplan.core.shapes import polygons_of
from meshplan.result.contents import Contents
from meshplan.scene.area import bbox_around, frame_of
from meshplan.scene.draped import TREE, Draped
from meshplan.scene.grid import Grid
from meshplan.scene.heights import GUESSED
from meshplan.scene.model import Scene, layout_of
from meshplan.scene.prisms import LOWEST_ROOF_M, Prisms
from meshplan.scene.terrain import Terrain

INK, PAPER = "#1c2430", "#ffffff"
WATER, STREET = "#cfe0ee", "#00000022"
KNOWN_BUILDING, GUESSED_BUILDING, BUILDING_EDGE = "#70767f", "#c4c7cc", "#585d66"
TREES, CONTOUR = "#2f7d32", "#7a5c3a"
CLUTTER = "Trees etc. (not counted)"
_LEAVES_ALPHA, _WIDEST_TREE_IMAGE = 0.6, 2000
_RELIEF_PIXELS, _LEAST_RELIEF_M = 700, 5.0


def in_metres(contents: Contents, features: gpd.GeoDataFrame) -> Any:
    """The features' shapes in the coordinates that the map is drawn in."""
    shapes = features.geometry.to_numpy()
    if contents.scene is not None:
        return layout_of(contents.scene).frame.project(shapes)
    points = shapely.get_coordinates(contents.features.geometry)
    return frame_of(bbox_around(points)).project(shapes) if len(points) else shapes


def fill(axes: Axes, shapes: Any, **style: Any) -> bool:
    """Draw polygons, holes and all, as one patch. False if there are none."""
    rings = shapely.get_rings(shapely.orient_polygons(polygons_of(shapes)[0]))
    if not len(rings):
        return False
    points, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring, prepend=-1), Outline.MOVETO, Outline.LINETO)
    axes.add_artist(PathPatch(Outline(points, codes), **style))
    return True


def draw_scene(axes: Axes, scene: Scene) -> list[Artist]:
    """Water below layer 1, then streets, buildings and the area's edge. Returns legend keys."""
    layout = layout_of(scene)
    keys: list[Artist] = []
    points, street = shapely.get_coordinates(shapely.get_parts(layout.streets), return_index=True)
    streets = np.split(points, np.flatnonzero(np.diff(street, prepend=-1)))[1:]
    axes.add_collection(LineCollection(streets, colors=STREET, linewidths=0.5, zorder=2))
    edge: dict[str, Any] = {"edgecolor": BUILDING_EDGE, "linewidth": 0.3, "zorder": 3}
    if isinstance(layout.built, Prisms):
        solids = layout.built.solids
        shapes, guessed = solids.geometry.to_numpy(), solids["height_from"] == GUESSED
        raised = solids["open"] | (solids["base_m"] > 1.5)
        for label, colour, members in (
            ("Building", KNOWN_BUILDING, ~raised & ~guessed),
            ("Building, height guessed", GUESSED_BUILDING, ~raised & guessed),
        ):
            if fill(axes, shapes[members], facecolor=colour, **edge):
                keys.append(Patch(facecolor=colour, label=label, **edge))
        fill(axes, shapes[raised], facecolor="none", **edge)
        if layout.built.terrain is not None:
            keys += _draw_relief(axes, layout.built.terrain, layout.area.difference(layout.water))
        if isinstance(layout.built, Draped):
            pixels, grid = tree_image(layout.built)
            axes.imshow(pixels, extent=grid.extent, interpolation="antialiased", zorder=2.5)
            keys.append(Patch(color=TREES, alpha=_LEAVES_ALPHA, label=CLUTTER))
        if layout.built.crowns is not None:
            leaves: dict[str, Any] = {"facecolor": TREES, "alpha": _LEAVES_ALPHA, "linewidth": 0}
            fill(axes, layout.built.crowns.geometry.to_numpy(), zorder=2.5, **leaves)
            keys.append(Patch(label="Trees", **leaves))
    else:
        triangles = scene.mesh.triangles
        centres = triangles.mean(axis=1)
        above_m = centres[:, 2] - layout.built.ground_m(centres[:, :2])
        roofs = triangles[above_m >= LOWEST_ROOF_M / 2, :, :2]
        axes.add_collection(PolyCollection(roofs, color=KNOWN_BUILDING, linewidths=0.4, zorder=3))
        keys.append(Patch(color=KNOWN_BUILDING, label="Building"))
    if fill(axes, layout.water, facecolor=WATER, linewidth=0, zorder=0):
        keys.append(Patch(color=WATER, label="Water (not counted)"))
    outside = layout.area.envelope.buffer(1e5, join_style="mitre").difference(layout.area)
    fill(axes, outside, facecolor=(1, 1, 1, 0.6), edgecolor=INK, linewidth=0.7, zorder=4)
    return keys


def tree_image(built: Draped) -> tuple[NDArray[np.uint8], Grid]:
    """RGBA, north up."""
    whole = built.top.grid
    stride = max(whole.shape) // _WIDEST_TREE_IMAGE + 1
    trees = built.scan.cover[::-1][stride // 2 :: stride, stride // 2 :: stride] == TREE
    ink = np.round(255 * to_rgba_array(TREES, _LEAVES_ALPHA)[0]).astype(np.uint8)
    grid = Grid(whole.west, whole.north, stride * whole.step_m, (len(trees), len(trees.T)))
    return trees[..., None] * ink, grid


def _draw_relief(axes: Axes, terrain: Terrain, area: shapely.Geometry) -> list[Artist]:
    """Shade the slopes that face away from a north-west sun, and draw contours."""
    if area.is_empty:
        return []
    west, south, east, north = area.bounds
    step_m = max(east - west, north - south) / _RELIEF_PIXELS
    x, y = np.meshgrid(
        np.arange(west, east + 2 * step_m, step_m), np.arange(south, north + 2 * step_m, step_m)
    )
    elevation_m = terrain.at(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    shapely.prepare(area)
    land = shapely.intersects_xy(area, x, y)
    served_m = elevation_m[land]
    if not len(served_m) or np.ptp(np.percentile(served_m, [1, 99])) < _LEAST_RELIEF_M:
        return []
    north_slope, east_slope = np.gradient(
        gaussian_filter(elevation_m, np.clip(terrain.step_m / step_m / 2, 1, 20)), step_m
    )
    normals = np.dstack([-east_slope, -north_slope, np.ones_like(x)])
    sun = LightSource(315, 45).direction
    lit = normals @ sun / np.linalg.norm(normals, axis=2)
    shade = np.zeros((*x.shape, 4))
    shade[..., 3] = np.clip(0.4 * (sun[2] - lit), 0, 0.22) * land  # Colours stay readable.
    extent = x.min() - step_m / 2, x.max() + step_m / 2, y.min() - step_m / 2, y.max() + step_m / 2
    axes.imshow(shade, origin="lower", extent=extent, interpolation="bilinear", zorder=1.5)
    levels = MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(served_m.min(), served_m.max())
    lines = axes.contour(
        x,
        y,
        np.ma.masked_where(~land, elevation_m),
        levels,
        colors=CONTOUR,
        linewidths=0.45,
        zorder=2,
        linestyles="solid",
    )
    axes.clabel(lines, levels[::2], fmt="%g", fontsize=6, zorder=2)
    label = f"Ground, every {levels[1] - levels[0]:g} m"
    return [Line2D([], [], color=CONTOUR, linewidth=0.8, label=label)]


def draw_scale_and_north(axes: Axes, on_earth: bool) -> None:
    west, east = axes.get_xlim()
    quarter_m = (east - west) / 4
    decade = 10 ** np.floor(np.log10(quarter_m))
    length_m = decade * max(step for step in (1, 2, 5) if step * decade <= quarter_m)
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    # In the margin below the map, in points, so that neither hides any of it.
    share = length_m / (east - west)
    below: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    start = axes.annotate(" ", (0, 0), (0, -14), **below, va="center")
    end = axes.annotate(f"  {label}", (share, 0), (0, -14), **below, va="center", fontsize=9)
    bar = {"arrowstyle": "|-|,widthA=0.3,widthB=0.3", "color": INK, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (0, 0.5), (0, 0.5), xycoords=end, textcoords=start, arrowprops=bar)
    north = axes.annotate(
        "N" if on_earth else "+y",
        (1, 0),
        (-16, -16),
        **below,
        ha="right",
        va="center",
        weight="bold",
    )
    arrow = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0}
    axes.annotate(
        "", (1.8, 1.5), (0, -22), xycoords=north, textcoords="offset points", arrowprops=arrow
    )
