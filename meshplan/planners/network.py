"""The `plan` and `coverage` commands: gNBs, and what they cover."""

import dataclasses
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from meshplan.core.arrays import Floats
from meshplan.core.cluster import Cluster, connected
from meshplan.core.errors import InputError
from meshplan.planners.access.placement import Placement, place
from meshplan.planners.backhaul.command import connect_gnbs, users_nodes
from meshplan.planners.evaluate.multilink import count_links
from meshplan.planners.job import Job, Stage
from meshplan.planners.reflectors.mix import mix_with_plates
from meshplan.planners.reflectors.placement import Plates, given_plates, light_up, place_plates
from meshplan.planners.reflectors.proposals import Workshop, plate_of
from meshplan.propagation.access import Access, Service
from meshplan.propagation.radio import Radio
from meshplan.readers.files import PathLike
from meshplan.readers.vector import Table
from meshplan.result.contents import PATH_KINDS, CoverageMap, Plan
from meshplan.scene.cells import make_cells
from meshplan.scene.load import SceneSource
from meshplan.scene.model import Scene, layout_of
from meshplan.scene.mounts import given_sites

_NOT_OPTIMISED = dict.fromkeys(("goal", "bound", "bound_on", "gap", "status", "solver"))


def plan(
    scene: Scene | SceneSource = None,
    *,
    sites: int | None = None,
    coverage: float | None = None,
    budget: float | None = None,
    candidates: Table | None = None,
    existing: Table | None = None,
    weights: Table | None = None,
    scheduler: str | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Plan:
    """Place gNBs. With no goal, reach 90% of what the candidates can cover at the least cost.

    A goal that cannot be met gives the best plan there is, with `Plan.shortfall` set.

    Args:
        scene: a `Scene`, or anything that `load_scene` takes.
        sites: cover the most with this many new gNBs.
        coverage: cover this share of the weighted service area at the least cost.
        budget: cover the most within this cost.
        candidates: sites to choose from in place of roof edges, as a file or a table.
        existing: sites that are kept, and cost nothing.
        weights: polygons with a `weight`, or a raster file.
        scheduler: the address of a Dask scheduler, whose workers then trace the paths.
        config: a TOML settings file.
        **settings: override the file, as in `reflectors=50`, `grid_m=4` or `mounts={"mast_m": 2}`.
    """
    goals = {"sites": sites, "coverage": coverage, "budget": budget}
    tables = {"candidates": candidates, "existing": existing, "weights": weights}
    job = Job(config, settings | goals | tables)
    chosen = job.settings
    mixing = chosen.plates.cost is not None and chosen.sites is None and chosen.reflectors != 0
    if (mixing or chosen.reflectors) and chosen.min_links:
        raise InputError(
            "--min-links counts direct links only, so reflectors cannot help. Drop one."
        )
    plate_of(chosen)
    _check_backhaul_is_on(job, settings)
    with connected(scheduler) as cluster:
        return _planned(job, _open(job, scene, cluster), mixing)


def _check_backhaul_is_on(job: Job, given: dict[str, Any]) -> None:
    """A settings file may hold these for other runs, but an argument is meant for this one."""
    for name in ("nodes", "relays", "max_hops", "max_site_links", "redundant"):
        if not job.settings.backhaul and given.get(name) is not None and given[name] is not False:
            raise InputError(f"--{name.replace('_', '-')} is for backhaul. Add --backhaul.")


def _planned(job: Job, access: Access, mixing: bool) -> Plan:
    chosen = job.settings
    if chosen.backhaul:
        users_nodes(job)  # A bad table is refused before the long steps.
    placement, plates, network = place(job, access), None, None
    if mixing:
        with job.timing("reflectors"):
            placement, plates = mix_with_plates(
                job, Workshop(access, chosen, placement.sites), placement
            )
    if chosen.backhaul:
        before = placement
        placement, network = connect_gnbs(job, access, placement)
        if plates and set(before.chosen) != set(placement.chosen):
            job.notes.warn("Backhaul moved some gNBs, so the reflectors were placed anew for them.")
            with job.timing("reflectors"):
                plates = place_plates(job, plates.workshop, placement, len(plates.aims))
    if chosen.reflectors and not mixing:
        with job.timing("reflectors"):
            workshop = Workshop(access, chosen, placement.sites)
            plates = place_plates(job, workshop, placement, chosen.reflectors)
    return _result(job, access, "plan", placement, plates, network)


def coverage(
    scene: Scene | SceneSource = None,
    at: Table | None = None,
    *,
    weights: Table | None = None,
    scheduler: str | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Plan:
    """Work out what the sites in `at` cover: a file, such as a plan.geojson, or a table.

    Reflectors among them count too. The other arguments are those of `plan`.
    """
    if at is None:
        raise InputError("Say where the gNBs are, with `at`.")
    job = Job(config, settings | {"weights": weights})
    with connected(scheduler) as cluster:
        access = _open(job, scene, cluster)
        sites = given_sites(job.layout, at, "gnb", job.notes)
        sites = sites.assign(existing=False, cost=sites["cost"].fillna(1.0))
        placement = Placement(sites, np.arange(len(sites)), _NOT_OPTIMISED)
        plates = given_plates(job, access, sites, at)
        return _result(job, access, "coverage", placement, plates, None)


def _open(job: Job, scene: Scene | SceneSource, cluster: Cluster | None) -> Access:
    radio = Radio(job.settings)
    job.open(scene, radio.margin_m())
    with job.timing("scene"):
        cells = make_cells(job.layout, job.settings, job.tables.get("weights"), job.notes)
    access = Access(job.scene, cells, radio, cluster)
    access.warn_of_blind_spots(job.notes)
    return access


def _result(
    job: Job,
    access: Access,
    command: str,
    placement: Placement,
    plates: Plates | None,
    network: Stage | None,
) -> Plan:
    sites, cells = placement.gnbs, access.cells
    with job.timing("coverage"):
        service = access.service(sites)
    access.radio.warn_of_misuse(sites["height_m"].to_numpy(), job.notes)
    shares = cells.weights / cells.weights.sum()
    covered = float(cells.weights[service.kind > 0].sum() / cells.weights.sum())
    by_kind = np.bincount(service.kind, shares, minlength=max(PATH_KINDS) + 1)
    gnbs = {
        "count": len(sites),
        "existing": int(sites["existing"].sum()),
        "cost": float(sites["cost"].sum()),
        "coverage": covered,
        "coverable": covered,
        **placement.figures,
        "coverage_by_path": {name: float(by_kind[kind]) for kind, name in PATH_KINDS.items()},
        "cells": len(shares),
    }
    if gnbs["bound_on"] == "coverage":
        gnbs["bound"] = max(gnbs["bound"], covered)  # They differ in rounding alone at gap 0.
    stages = [Stage("gnbs", gnbs, _features(access, sites, service, shares), placement.shortfall)]
    if plates:
        service, lighting = light_up(job, plates, placement, service)
        stages.append(lighting)
        # The default goal is zero where nothing can be covered, and that is no success.
        if 0 < (gnbs["goal"] or {}).get("coverage", 0) <= lighting.figures["coverage"]:
            stages[0] = dataclasses.replace(stages[0], shortfall=None)
    image = CoverageMap(
        cells.grid,
        loss_db=cells.raster(service.loss_db),
        gnb=cells.raster(np.where(service.kind > 0, service.site + 1, np.nan)),
        kind=cells.raster(service.kind),
        weight=cells.raster(cells.weights),
    )
    if job.settings.min_links:
        stages.append(count_links(job, access, sites))
    return job.result(command, [*stages, *filter(None, [network])], image)


def _features(
    access: Access, sites: pd.DataFrame, service: Service, shares: Floats
) -> gpd.GeoDataFrame:
    frame = layout_of(access.scene).frame
    covered = service.kind > 0
    table = {
        "kind": "gnb",
        "id": sites["id"],
        "number": np.arange(1, len(sites) + 1),
        "height_m": sites["height_m"],
        "cost": sites["cost"],
        "existing": sites["existing"],
        "mount": sites["mount"],
        "building": sites["building"],
        "height_guessed": sites["height_from"] == "guess",
        "environment": [access.radio.environment_of(m) for m in sites["height_m"]],
        "served_share": np.bincount(service.site[covered], shares[covered], len(sites)),
        "added_share": np.bincount(service.first_site[covered], shares[covered], len(sites)),
    }
    points = gpd.points_from_xy(*frame.to_user(sites[["x", "y"]].to_numpy(float)).T)
    return gpd.GeoDataFrame(table, geometry=points, crs=frame.user_crs)
