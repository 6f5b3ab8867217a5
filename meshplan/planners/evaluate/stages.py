"""The result of `plan` and of `coverage`: every figure, from one evaluation of the equipment."""

import math
from collections.abc import Sequence

import numpy as np

from meshplan.core.paths import PATH_KINDS, UNTRACED
from meshplan.planners.evaluate.access import Access, Equipment
from meshplan.planners.evaluate.calibrated import warn_of_stretches
from meshplan.planners.evaluate.evaluation import Evaluation, evaluate
from meshplan.planners.evaluate.homes.access import HomeAccess
from meshplan.planners.evaluate.homes.stage import homes_stage
from meshplan.planners.evaluate.multilink import count_links
from meshplan.planners.evaluate.sectors.stage import sector_stage
from meshplan.planners.evaluate.uncertainty.stage import Context, uncertainty_stage
from meshplan.planners.evaluate.verdict import Claims, Verdict, judge
from meshplan.planners.job import Job, Stage
from meshplan.result.contents import Contents, CoverageMap
from meshplan.result.summary.network import GnbFigures, PlateFigures, proof_of
from meshplan.scene.model import layout_of
from meshplan.scene.mounts import fresh_ids, positions
from meshplan.scene.roof_masts import BESIDE_WALL_M, mast_fields
from meshplan.settings.network import CoverageSettings


def result_of(
    job: Job[CoverageSettings],
    access: Access,
    equipment: Equipment,
    claims: Claims | None = None,
    backhaul: Sequence[Stage] = (),
    context: Context | None = None,
) -> Contents:
    with job.timing("coverage"):
        found = evaluate(access, equipment)
    verdict, cells, service = judge(access, equipment, found, claims), access.cells, found.by_all
    job.warn_if_cut_short(
        any(proof and proof.cut_short for proof in (verdict.gnbs, verdict.plates))
    )
    for caveat in access.model.caveats(equipment.gnbs["height_m"].to_numpy(float)):
        job.notes.warn(caveat)
    warn_of_stretches(job, access, equipment.gnbs, service)
    stages = [_gnb_stage(access, equipment, found, verdict, claims)]
    if found.signal:
        stages.append(sector_stage(access, equipment, found.signal))
    if equipment.plates is not None:
        stages.append(_plate_stage(access, equipment, found, verdict, claims))
    if job.settings.min_links:
        stages.append(count_links(job, access, equipment.gnbs))
    if isinstance(access, HomeAccess):
        offered = context.candidates if context else None
        stages.append(homes_stage(access, equipment, found, offered))
    with job.timing("uncertainty"):
        stages.insert(0, uncertainty_stage(job, access, equipment, found, context or Context()))
    image = CoverageMap(
        cells.grid,
        loss_db=cells.raster(service.loss_db),
        gnb=cells.raster(np.where(service.kind > 0, service.site + 1, np.nan)),
        kind=cells.raster(service.kind),
        weight=cells.weight_raster(),
    )
    return job.result("plan" if claims else "coverage", [*stages, *backhaul], image)


def _gnb_stage(
    access: Access, equipment: Equipment, found: Evaluation, verdict: Verdict, claims: Claims | None
) -> Stage:
    gnbs, service, shares = equipment.gnbs, found.by_gnbs, access.cells.shares
    covered = service.kind > 0
    by_kind = np.bincount(service.kind, shares, minlength=UNTRACED + 1)
    kinds = PATH_KINDS | ({UNTRACED: "untraced"} if access.settings.calibration else {})
    figures: GnbFigures = {
        "count": len(gnbs),
        "existing": int(gnbs["existing"].sum()),
        "cost": equipment.gnbs_cost,
        "coverage": access.cells.share_of(covered),
        "coverable": claims.coverable if claims else access.cells.share_of(covered),
        "goal": dict([claims.goal]) if claims else None,
        **proof_of(verdict.gnbs),
        "solver": claims.solver if claims else None,
        "candidates": claims.candidates if claims else 0,
        "districts": claims.districts if claims else 0,
        "coverage_by_path": {name: float(by_kind[kind]) for kind, name in kinds.items()},
        "cells": len(shares),
    }
    if not claims:
        del figures["candidates"]
    if not (claims and claims.districts):
        del figures["districts"]
    table = gnbs[["id", "height_m", "cost", "existing", "mount", "building"]].assign(
        kind="gnb",
        number=np.arange(1, len(gnbs) + 1),
        height_guessed=gnbs["height_from"] == "guess",
        **mast_fields(layout_of(access.scene), gnbs),
        environment=[access.model.environment_of(height_m) for height_m in gnbs["height_m"]],
        served_share=np.bincount(service.site[covered], shares[covered], len(gnbs)),
        added_share=np.bincount(service.first_site[covered], shares[covered], len(gnbs)),
    )
    features = layout_of(access.scene).frame.user_table(table, positions(gnbs))
    return Stage({"gnbs": figures}, features, verdict.shortfall)


def _plate_stage(
    access: Access, equipment: Equipment, found: Evaluation, verdict: Verdict, claims: Claims | None
) -> Stage:
    """Plates are numbered by what they serve, the most first."""
    assert equipment.plates is not None
    lit, names = found.plate >= 0, equipment.gnbs["id"].to_numpy()
    served = np.bincount(found.plate[lit], access.cells.shares[lit], len(equipment.plates))
    order = np.argsort(-served, kind="stable")
    plates = equipment.plates.iloc[order].reset_index(drop=True)
    unpriced = plates["cost"].isna().any() if len(plates) else access.settings.plates.cost is None
    figures: PlateFigures = {
        "count": len(plates),
        "cost": None if unpriced else math.fsum(plates["cost"]),
        "coverage": verdict.coverage,
        **proof_of(verdict.plates),
        "aims": claims.aims if claims else None,
        "joint": None,
    }
    if claims and claims.mixes:
        figures["joint"] = claims.mixes | {
            "together": {
                "gnbs": len(names),
                "reflectors": len(plates),
                "cost": verdict.cost,
                "coverage": verdict.coverage,
            }
        }
    fresh = fresh_ids("reflector", [*names, *plates["id"]])
    table = plates[["height_m", "azimuth_deg", "tilt_deg", "size_m", "cost", "mount"]].assign(
        kind="reflector",
        id=[name or next(fresh) for name in plates["id"]],
        number=np.arange(1, len(plates) + 1),
        gnb=names[plates["site"].to_numpy(np.int64)],
        existing=plates["existing"].astype(object).where(plates["existing"]),
        **mast_fields(layout_of(access.scene), plates, BESIDE_WALL_M),
        served_share=served[order].astype(float),
    )
    if equipment.sectors is not None and found.feeds is not None:
        table["sector"] = equipment.sectors["id"].to_numpy()[found.feeds[order]]
    features = layout_of(access.scene).frame.user_table(table, positions(plates))
    numbers = np.r_[np.argsort(order) + 1, np.nan][found.plate]
    return Stage(
        {"reflectors": figures}, features, data={"reflector": access.cells.raster(numbers)}
    )
