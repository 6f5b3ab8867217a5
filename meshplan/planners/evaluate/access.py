"""A run's scene with its cells, and the equipment that users say is there."""

from dataclasses import dataclass, field

import pandas as pd
from scipy import sparse

from meshplan.core.cluster import Cluster
from meshplan.planners.job import Job
from meshplan.propagation.service import Propagation, margin_m
from meshplan.readers.tables.plates import read_plates
from meshplan.readers.vector import Table
from meshplan.scene.cells import Cells, make_cells, weighted
from meshplan.scene.load import SceneSource
from meshplan.scene.model import Scene
from meshplan.scene.mounts import given_sites, surroundings_of, transmitters
from meshplan.settings.network import CoverageSettings


@dataclass(frozen=True)
class Access(Propagation):
    cells: Cells = field(kw_only=True)

    def cells_covered(self, sites: pd.DataFrame) -> sparse.csr_array:
        return self.covers(transmitters(sites), self.cells)


@dataclass(frozen=True)
class Equipment:
    """Tables of sites and of plates, with `id`, `cost` and `existing`.

    `plates` is None where none were given or asked for. An unpriced plate costs NaN.
    """

    gnbs: pd.DataFrame
    plates: pd.DataFrame | None = None


def open_access(
    job: Job[CoverageSettings], scene: Scene | SceneSource, cluster: Cluster | None
) -> Access:
    job.open(scene, margin_m(job.settings))
    with job.timing("scene"):
        cells = make_cells(job.layout, job.settings)
        cells = weighted(
            cells, job.tables.get("weights"), job.layout.frame, job.settings, job.notes
        )
    access = Access(job.scene, job.settings, cluster, cells=cells)
    access.warn_of_blind_spots(job.notes)
    return access


def given_equipment(job: Job[CoverageSettings], table: Table, existing: bool) -> Equipment:
    """The gNBs and plates in a user's table. What is `existing` costs nothing."""
    layout, tables = job.layout, job.settings.tables
    gnbs = given_sites(layout, table, "existing" if existing else "gnb", job.notes, tables)
    gnbs = gnbs.assign(existing=existing, cost=0.0 if existing else gnbs["cost"].fillna(1.0))
    on_earth, scene = layout.frame.crs is not None, surroundings_of(layout)
    plates = read_plates(table, gnbs["id"], on_earth, job.notes, existing, tables, scene)
    if plates is None:
        return Equipment(gnbs)
    if job.settings.min_links:
        job.notes.warn("--min-links counts direct links only, so the reflectors are left out.")
        return Equipment(gnbs)
    points = layout.frame.to_metres(plates[["x", "y"]].to_numpy(float))
    plates = plates.assign(x=points[:, 0], y=points[:, 1], mount="given", existing=existing)
    cost = 0.0 if existing else plates["cost"].fillna(job.settings.plates.cost or float("nan"))
    return Equipment(
        gnbs, plates.assign(z=layout.built.ground_m(points) + plates["height_m"], cost=cost)
    )
