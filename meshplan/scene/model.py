"""A scene: a mesh in metres, its place on Earth, and the area to serve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely
import trimesh

from meshplan.core.errors import square_km
from meshplan.scene.layout import Layout
from meshplan.scene.meshes import adopt_mesh
from meshplan.scene.prisms import Prisms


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
        return Scene(*adopt_mesh(mesh, crs, materials))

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
        size = f"{len(self.mesh.faces):,} triangles, {square_km(layout.area.area / 1e6)}"
        return f"<Scene {layout.source.name}: {size}>"


def layout_of(scene: Scene) -> Layout:
    return scene._layout
