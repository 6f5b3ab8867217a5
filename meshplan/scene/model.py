"""A scene: a mesh in metres, its place on Earth, and the area to serve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
import trimesh
from numpy.typing import NDArray

from meshplan.core.notes import Notes
from meshplan.readers.source import Source
from meshplan.scene.bare_mesh import BareMesh
from meshplan.scene.frame import Frame
from meshplan.scene.prisms import Prisms
from meshplan.settings import Settings


@dataclass(frozen=True)
class Layout:
    """What meshplan knows of a scene besides its mesh. Shapes are in the mesh's coordinates.

    Attributes:
        materials: one name for each face; empty where unknown.
        facts: the `scene` object of summary.json.
        lamps: `id`, `x`, `y` and `height_m` (NaN where unknown).
        margin_m: buildings farther than this from the area were left out; None if there are none.
    """

    frame: Frame
    area: shapely.Geometry
    built: Prisms | BareMesh
    materials: NDArray[Any]
    source: Source
    facts: dict[str, Any]
    notes: Notes
    settings: Settings = field(default_factory=Settings)
    water: shapely.Geometry = field(default_factory=shapely.Polygon)
    streets: shapely.Geometry = field(default_factory=shapely.MultiLineString)
    lamps: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["id", "x", "y", "height_m"])
    )
    margin_m: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Scene:
    """Buildings to plan among. Make one with `load_scene` or `Scene.from_mesh`.

    Attributes:
        mesh: in metres, z up.
    """

    mesh: trimesh.Trimesh
    _layout: Layout

    @staticmethod
    def from_mesh(
        mesh: trimesh.Trimesh | trimesh.Scene,
        *,
        crs: Any = None,
        materials: Sequence[str] | None = None,
    ) -> Scene:
        """Take any triangle mesh, in metres with z up. Both sides of every face reflect.

        Args:
            crs: the projected CRS of the mesh's x and y, if it has a place on Earth.
            materials: a name for each face; by default, the names of the mesh's own materials.
        """
        from meshplan.scene.meshes import scene_from_mesh

        return scene_from_mesh(mesh, crs, materials)

    @property
    def crs(self) -> pyproj.CRS | None:
        """The CRS of the mesh's x and y, or None if it has no place on Earth."""
        return self._layout.frame.crs

    @property
    def area(self) -> shapely.Geometry:
        """The area to serve, in the mesh's coordinates."""
        return self._layout.area

    @property
    def buildings(self) -> gpd.GeoDataFrame:
        """One row for each prism, in the mesh's coordinates. Empty for a scene made from a mesh.

        `base_m` and `top_m` are heights above the elevation `ground_m`.
        """
        columns = [
            "id",
            "name",
            "ground_m",
            "base_m",
            "top_m",
            "height_from",
            "material",
            "geometry",
        ]
        if isinstance(self._layout.built, Prisms):
            return self._layout.built.solids.reindex(columns=columns, fill_value=0.0)
        return gpd.GeoDataFrame(
            np.empty((0, len(columns))), columns=columns, geometry=[], crs=self.crs
        )

    def __repr__(self) -> str:
        layout = self._layout
        size = f"{len(self.mesh.faces):,} triangles, {layout.area.area / 1e6:.3g} km²"
        return f"<Scene {layout.source.name}: {size}>"


def layout_of(scene: Scene) -> Layout:
    return scene._layout
