"""Buildings that come with their own walls and roofs, and the ground that they stand on."""

from dataclasses import dataclass, field

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import trimesh
from scipy.ndimage import grey_opening

from meshplan.core.arrays import Bools, Floats
from meshplan.core.notes import Notes
from meshplan.readers.source import GROUND, STRUCTURE, Model
from meshplan.scene.bare_mesh import BareMesh
from meshplan.scene.frame import Frame
from meshplan.scene.ground import FOOTING_M, Ground, ground_range_m
from meshplan.scene.prisms import LOWEST_ROOF_M, Prisms
from meshplan.scene.terrain import Terrain, filled

_STEP_M, _SPIKE_STEPS = 2.0, 9
_FOOT_M = 1.0  # A corner this near the ground, or a building's lowest one, is a wall's foot.
_SAME_DATUM_M = 2.0


@dataclass(frozen=True)
class Modelled(Prisms):
    """`solids` only encloses the buildings; `roofs` looks down on their real shapes."""

    roofs: BareMesh = field(kw_only=True)

    def _in_building(self, points: Floats) -> Bools:
        return super()._in_building(points) & self.roofs.buried(points)

    def _roof_rims(self, spacing_m: float, mast_m: float) -> pd.DataFrame:
        rims = self.roofs.rims(spacing_m).reset_index(drop=True)
        points = rims[["x", "y"]].to_numpy()
        rim, solid = self.solids.sindex.query(shapely.points(points), "within")
        rim, first = np.unique(rim, return_index=True)
        owners = self.solids.iloc[solid[first]]
        rims = rims.iloc[rim].assign(
            building=owners["id"].to_numpy(), height_from=owners["height_from"].to_numpy()
        )
        return rims[rims["roof_m"] - self.ground_m(points[rim]) >= LOWEST_ROOF_M]


def in_frame(model: Model, frame: Frame, bounds: Floats, buildings: pd.Series) -> Model:
    """In metres: the surfaces of these buildings, and whatever else meets the bounds."""
    flat = frame.to_metres(model.triangles.reshape(-1, 3)).reshape(-1, 3, 2)
    near = ((flat.max(axis=1) >= bounds[:2]) & (flat.min(axis=1) <= bounds[2:])).all(axis=1)
    owners = pd.Series(model.owners)
    kept = (owners.isin(buildings) | (owners.isin([GROUND, STRUCTURE]) & near)).to_numpy()
    return Model(np.dstack([flat, model.triangles[..., 2]])[kept], model.owners[kept])


def feet_m(model: Model) -> pd.Series:
    """By id, the elevation of each building's lowest point."""
    lowest_m = pd.Series(model.triangles[..., 2].min(axis=1)).groupby(model.owners).min()
    return lowest_m.drop([GROUND, STRUCTURE], errors="ignore")


def ground_of(model: Model, bounds: Floats, notes: Notes) -> Ground:
    """The model's own ground surfaces; where it has none, a sheet through its buildings' feet."""
    lattice = Terrain.blank(bounds, _STEP_M)
    nodes, is_ground = lattice.nodes(), model.owners == GROUND
    elevation_m = np.full(len(nodes), np.nan)
    corners = model.triangles.reshape(-1, 3)
    low, high = corners.min(axis=0, initial=np.inf), corners.max(axis=0, initial=-np.inf)
    within = ((nodes >= low[:2]) & (nodes <= high[:2])).all(axis=1)
    if is_ground.any():
        elevation_m[within] = BareMesh(as_mesh(model.triangles[is_ground])).top_m(nodes[within])
    else:
        notes.warn(
            "The city model has no ground, so that is guessed from the feet of its buildings. "
            "Give --terrain if there are hills between them."
        )
    foot_m = feet_m(model).reindex(model.owners).to_numpy()[:, None]
    feet = model.triangles[model.triangles[..., 2] <= foot_m + 0.01]
    columns, rows = np.round((feet[:, :2] - nodes[0]) / lattice.step_m).astype(np.int64).T
    image = elevation_m.reshape(lattice.elevation_m.shape)
    pegs = np.full(image.shape, np.nan)
    np.fmin.at(pegs, (rows.clip(0, len(image) - 1), columns.clip(0, len(image.T) - 1)), feet[:, 2])
    image = np.where(np.isnan(image), pegs, image)
    if np.isnan(image).all():
        image[:] = 0.0
    # A tree that the survey took for ground, at the rim of a gap, must not become a ridge.
    guess_m = grey_opening(filled(image, np.ones(image.shape, np.bool_)), _SPIKE_STEPS)
    return Ground.of(lattice, np.where(np.isnan(image), guess_m, image))


def is_buried(model: Model, terrain: Terrain) -> bool:
    """Whether most buildings are wholly under the model's own ground, as when drawn from 0."""
    built = ~pd.Series(model.owners).isin([GROUND, STRUCTURE]).to_numpy()
    corners = model.triangles[built].reshape(-1, 3)
    above_m = pd.Series(corners[:, 2] - terrain.at(corners))
    return bool((above_m.groupby(model.owners[built].repeat(3)).max() <= 0).mean() > 0.5)


def on_terrain(model: Model, solids: gpd.GeoDataFrame, terrain: Terrain, notes: Notes) -> Model:
    """As it is if it stands on this terrain; otherwise with each building moved onto it."""
    low_m = pd.Series(ground_range_m(terrain, solids.geometry.to_numpy())[0])
    lift_m = (low_m.groupby(solids["id"].to_numpy()).min() - feet_m(model)).dropna()
    if not lift_m.abs().median() > _SAME_DATUM_M:
        return model
    notes.warn(
        f"The buildings stood about {lift_m.abs().median():.1f} m off the terrain, and each was "
        "moved onto it."
    )
    lifts_m = lift_m.reindex(model.owners).fillna(lift_m.median()).to_numpy()
    return Model(model.triangles + lifts_m[:, None, None] * (0, 0, 1), model.owners)


def standing(model: Model, terrain: Terrain) -> trimesh.Trimesh:
    """All but the ground, with the feet of walls sunk into the terrain."""
    kept = model.owners != GROUND
    triangles, owners = model.triangles[kept].copy(), model.owners[kept]
    z, foot_m = triangles[..., 2], feet_m(model).reindex(owners).to_numpy()[:, None]
    ground_m = terrain.at(triangles.reshape(-1, 3)).reshape(-1, 3)
    foot = np.isfinite(foot_m) & ((z <= foot_m + 0.01) | (np.abs(z - ground_m) < _FOOT_M))
    z[foot] = np.minimum(z, ground_m)[foot] - FOOTING_M
    return as_mesh(triangles)


def as_mesh(triangles: Floats) -> trimesh.Trimesh:
    vertices, faces = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    return trimesh.Trimesh(vertices, faces.reshape(-1, 3), process=False)
