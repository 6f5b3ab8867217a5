"""Why a place is covered or dark: the path that serves it, or what is in the way."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
import trimesh

from meshplan.core.arrays import Floats
from meshplan.core.notes import Notes
from meshplan.propagation.access import Access
from meshplan.propagation.radio import Radio
from meshplan.radio.materials import reflectance
from meshplan.rays.samples import sample_rims
from meshplan.rays.specular import Mirrors
from meshplan.rays.visibility import DIRECT, SPECULAR
from meshplan.report.equipment import placed_sites
from meshplan.result.contents import BY_REFLECTOR, Contents
from meshplan.scene.cells import Cells
from meshplan.scene.heights import GUESSED
from meshplan.scene.model import layout_of
from meshplan.scene.prisms import Prisms
from meshplan.settings import Settings
from meshplan.settings.radio import RadioSettings


@dataclass(frozen=True)
class Finding:
    """Attributes:
    path: (n, 3) from the site on; it ends at the obstacle if it is `blocked`.
    """

    lines: list[str]
    path: Floats
    blocked: bool = False


class Probe:
    def __init__(self, contents: Contents) -> None:
        assert contents.scene is not None
        assert contents.coverage is not None
        self._contents, self._scene, self._image = contents, contents.scene, contents.coverage
        sites = placed_sites(contents)
        self._servers = sites[sites["kind"].isin(["gnb", "ap"])]
        self._plates = sites[sites["kind"] == "reflector"]
        self._indoors = "indoor" in contents.summary

    def at(self, x: float, y: float) -> Finding:
        image, grid = self._image, self._image.grid
        west, east, south, north = grid.extent
        (row,), (column,) = grid.nearest(np.array([[x, y]]))
        kind = image.kind[row, column]
        if not (west <= x <= east and south <= y <= north) or np.isnan(kind):
            return Finding(["This is outside the service area."], np.empty((0, 3)))
        centre = grid.centres(np.array([row * grid.shape[1] + column]))
        height_m = self._contents.summary["settings"]["receiver_height_m"]
        cell = np.r_[centre[0], layout_of(self._scene).built.ground_m(centre)[0] + height_m]
        if not kind:
            return self._why_dark(cell)

        name, site = _place(self._servers.iloc[int(image.gnb[row, column]) - 1])
        if kind == DIRECT:
            how, via = "in direct sight", []
        elif kind == BY_REFLECTOR:
            number = int(self._contents.data["reflector"][row, column])
            plate, centre = _place(self._plates.iloc[number - 1])
            how, via = f"by way of {plate}", [centre]
        else:
            via = (
                self._mirror_point(site, cell)
                if kind == SPECULAR
                else self._scatter_point(site, cell)
            )
            how = f"by a {'specular' if kind == SPECULAR else 'diffuse'} bounce"
            how += f" off {self._name_at(via[0])}" if via else ""
        path = np.array([site, *via, cell])
        length_m = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
        figures = f"Path loss {image.loss_db[row, column]:.1f} dB over {length_m:.1f} m."
        return Finding([f"Served by {name}, {how}.", figures], path)

    def _why_dark(self, cell: Floats) -> Finding:
        if self._servers.empty:
            return Finding(["Not covered: the plan has no site."], np.empty((0, 3)))
        distances_m = np.linalg.norm(self._servers[["x", "y", "z"]].to_numpy(float) - cell, axis=1)
        name, site = _place(self._servers.iloc[int(distances_m.argmin())])
        nearest = f"Not covered. The nearest site is {name}, {distances_m.min():.1f} m away."
        shift, toward = self._scene.mesh.bounds[0], (cell - site) / distances_m.min()
        hits = self._mesh_at_origin.ray.intersects_location(
            [site + 1e-3 * toward - shift], [toward], multiple_hits=False
        )[0]
        if len(hits) and np.linalg.norm(hits[0] + shift - site) < distances_m.min():
            hit = hits[0] + shift
            return Finding(
                [nearest, f"It is blocked by {self._name_at(hit)}."], np.array([site, hit]), True
            )
        reason = "It is in sight, but the path loss is too high."
        if self._indoors:
            reason = "It is out of range, or behind a movable obstacle."
        elif (self._contents.summary["settings"]["min_links"] or 1) > 1:
            reason = "It is in sight, but this place has too few direct links."
        return Finding([nearest, reason], np.array([site, cell]))

    @cached_property
    def _mesh_at_origin(self) -> trimesh.Trimesh:
        mesh = self._scene.mesh
        return trimesh.Trimesh(mesh.vertices - mesh.bounds[0], mesh.faces, process=False)

    @cached_property
    def _access(self) -> Access:
        used = self._contents.summary["settings"]
        radio = {k: used[k] for k in RadioSettings.model_fields if k in used and k != "link_budget"}
        nothing: Any = np.empty(0)
        return Access(
            self._scene,
            Cells(self._image.grid, nothing, nothing, nothing),
            Radio(Settings(**radio)),
        )

    @cached_property
    def _mirrors(self) -> Mirrors:
        return Mirrors(self._access.optics)

    def _mirror_point(self, site: Floats, cell: Floats) -> list[Floats]:
        """Of the shortest path, or under the physical model of the strongest."""
        access, optics = self._access, self._access.optics
        source, target = site - optics.origin, (cell - optics.origin)[None]
        path_m = access.radio.reach(np.ones(1), np.zeros(1)).specular_path_m
        best, point = np.inf, []
        view = optics.view(source, target)
        for paths in self._mirrors.bounces(view, target, path_m, path_m, np.zeros(1, np.bool_)):
            first_m = np.linalg.norm(paths.points - source, axis=1)
            cost = first_m + np.linalg.norm(paths.points - target, axis=1)
            if model := access.radio.physical:
                incoming = (paths.points - source) / first_m[:, None]
                walls = access.permittivity(Notes())[paths.materials]
                cost = model.loss_db(cost) - 10 * np.log10(
                    reflectance(walls, incoming, paths.normals)
                )
            if len(cost) and cost.min() < best:
                best, point = cost.min(), [paths.points[cost.argmin()] + optics.origin]
        return point

    def _scatter_point(self, site: Floats, cell: Floats) -> list[Floats]:
        """The wall point on the shortest of the diffuse paths."""
        access, optics = self._access, self._access.optics
        source, target, facets = site - optics.origin, cell - optics.origin, optics.reflecting
        leg_m = access.radio.reach(np.ones(1), np.zeros(1)).diffuse_leg_m
        near = facets.only(np.linalg.norm(facets.centres - target, axis=1) < leg_m + facets.radii)
        samples = sample_rims(near, target[None], access.radio.settings.paths.diffuse_spacing_m / 2)
        points = samples.points + optics.tracer.lift_m * samples.normals
        points = points[optics.tracer.clear(points, source) & optics.tracer.clear(points, target)]
        lengths_m = np.linalg.norm(points - source, axis=1) + np.linalg.norm(
            points - target, axis=1
        )
        return [points[lengths_m.argmin()] + optics.origin] if len(points) else []

    def _name_at(self, point: Floats) -> str:
        """What a point on the mesh belongs to."""
        built = layout_of(self._scene).built
        if not isinstance(built, Prisms):
            return "the mesh"
        solids = built.solids
        solids = solids.iloc[
            solids.sindex.query(shapely.Point(point[:2]), "dwithin", distance=0.05)
        ]
        solids = solids[solids["top_m"] + solids.get("ground_m", 0.0) >= point[2] - 0.05]
        if solids.empty:
            above_m = point[2] - built.ground_m(point[None, :2])[0]
            return "the ground" if above_m < 0.5 else "trees"
        solid = solids.iloc[int(solids["top_m"].argmin())]
        guess = ", a guess" if solid["height_from"] == GUESSED else ""
        name = solid["name"] or f"building {solid['id']}"
        return f"{name} ({solid['top_m']:.3g} m high{guess})"


def _place(site: Any) -> tuple[str, Floats]:
    return site["id"], site[["x", "y", "z"]].to_numpy(float)
