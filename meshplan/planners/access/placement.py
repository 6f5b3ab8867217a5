"""Choosing gNB sites."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.certificate import Certificate
from meshplan.core.errors import InputError, counted, some
from meshplan.core.progress import report
from meshplan.planners.access.reuse import covered_by
from meshplan.planners.evaluate.access import Access, Equipment, given_equipment
from meshplan.planners.evaluate.verdict import Claims, Goal
from meshplan.planners.job import Job
from meshplan.propagation.plates import plate_power
from meshplan.readers.tables.sectors import has_azimuths
from meshplan.scene.mounts import candidate_sites, fresh_ids
from meshplan.scene.roof_masts import on_unusable_roofs
from meshplan.scene.sectors import named as with_names
from meshplan.settings.network import PlanSettings
from meshplan.settings.placement import DEFAULT_SHARE_OF_COVERABLE
from meshplan.solve.cover import annealing
from meshplan.solve.cover.greedy import greedy
from meshplan.solve.cover.problem import Covering
from meshplan.solve.cover.solver import Cover, solve
from meshplan.solve.effort import Effort
from meshplan.solve.multicover.solver import solve_multicover
from meshplan.solve.sectors.problem import Sectoring

_LONG_TRACE = 500  # With this many candidates, the search compiles while the rays are traced.


@dataclass(frozen=True)
class SectorOffer:
    """`snr_db` is at the best orientation, for each entry of the problem's matrix."""

    problem: Sectoring
    snr_db: Floats
    existing: pd.DataFrame


@dataclass(frozen=True)
class Offer:
    """All that could be built, and what it would cover.

    Attributes:
        sites: existing ones first, then the candidates.
        plates, plate_power: those that exist, and their power at each cell.
        problem: over `sites`. The first one's row also has the cells that those plates serve.
    """

    sites: pd.DataFrame
    plates: pd.DataFrame | None
    plate_power: Floats
    problem: Covering
    goal: Goal
    coverable: float
    sectors: SectorOffer | None = None

    @property
    def kept(self) -> Ints:
        return np.flatnonzero(self.sites["existing"])


@dataclass(frozen=True)
class Proposal:
    """Attributes:
    chosen: rows of the offer's sites, in the order of the gNBs' numbers.
    plates: the new ones, if any were asked for.
    sectors: with equipment, all of them. As for plates, `site` is a row of the offer's sites.
    """

    offer: Offer
    chosen: Ints
    claims: Claims
    plates: pd.DataFrame | None = None
    sectors: pd.DataFrame | None = None

    @property
    def equipment(self) -> Equipment:
        gnbs = self.offer.sites.iloc[self.chosen].reset_index(drop=True)
        fresh = fresh_ids("gnb", gnbs["id"])
        gnbs = gnbs.assign(id=[name or next(fresh) for name in gnbs["id"]])
        rows, sectors, plates = pd.Index(self.chosen), self.sectors, None
        if sectors is not None:
            sectors = with_names(sectors.assign(site=rows.get_indexer(sectors["site"])), gnbs["id"])
        if tables := [it for it in (self.offer.plates, self.plates) if it is not None]:
            plates = pd.concat([it for it in tables if len(it)] or tables, ignore_index=True)
            plates = plates.assign(site=rows.get_indexer(plates["site"]))
        return Equipment(gnbs, plates, sectors)


def buildable(job: Job[PlanSettings], in_districts: bool = False) -> Equipment:
    """Existing equipment, then the candidates."""
    own = job.tables.get("candidates")
    sites = candidate_sites(job.layout, job.settings, own, job.notes, in_districts)
    if (ruled_out := on_unusable_roofs(job.layout, sites)).any():
        if ruled_out.all():
            raise InputError(
                "Every candidate stands on a roof that the survey marks as not usable."
            )
        unused = counted(int(ruled_out.sum()), "candidate")
        job.notes.warn(f"{unused} on roofs that the survey marks as not usable went unused.")
    sites = job.offered(sites[~ruled_out]).reset_index(drop=True).assign(existing=False)
    if job.radios and "candidates" in job.tables and has_azimuths(job.tables["candidates"]):
        job.notes.warn(
            "The candidates' azimuths go unused: the planner chooses them. Give sectors that must "
            "stay as they are with --existing."
        )
    if "existing" not in job.tables:
        return Equipment(sites)
    built = given_equipment(job, job.tables["existing"], existing=True)
    sites = pd.concat([built.gnbs, sites], ignore_index=True)
    named = sites["id"] != ""
    sites = sites[~(named & sites.duplicated(["id", "x", "y", "height_m"]))].reset_index(drop=True)
    if len(twice := sites["id"][(sites["id"] != "") & sites["id"].duplicated()]):
        raise InputError(
            f"An existing site and a different candidate share the id {some(twice)}. Rename one."
        )
    return replace(built, gnbs=sites)


def trace_candidates(
    job: Job[PlanSettings], access: Access, built: Equipment | None = None
) -> Offer:
    with job.timing("scene"):
        built = built or buildable(job)
    settings, sites = job.settings, built.gnbs
    most = int(sites["existing"].sum()) + (settings.sites or 0)
    if settings.sites is not None and most < (settings.min_links or 0):
        raise InputError(
            f"No cell can see {settings.min_links} gNBs when there are only {most}. "
            "Raise --sites, or lower --min-links."
        )
    if len(sites) > _LONG_TRACE:
        annealing.compiler()
    with job.timing("visibility"):
        covers, power = with_existing_plates(access, built, covered_by(access, sites, settings))
    return offer_of(job, access, built, covers, power)


def with_existing_plates(
    access: Access, built: Equipment, covers: sparse.csr_array
) -> tuple[sparse.csr_array, Floats]:
    """`covers` with the plates' cells in its first row; and the plates' power at each cell."""
    power = np.zeros(len(access.cells.weights))
    if built.plates is None:
        return covers, power
    power = plate_power(access, built.gnbs, built.plates, access.cells, power == 0).sum(axis=0)
    first = (covers[:1].toarray() > 0) | (power >= 1)
    return sparse.vstack([sparse.csr_array(first, dtype=np.uint8), covers[1:]], "csr"), power


def offer_of(
    job: Job[PlanSettings],
    access: Access,
    built: Equipment,
    covers: sparse.csr_array,
    power: Floats,
    coverable: float | None = None,
) -> Offer:
    """`coverable` is for where `covers` is not of all the candidates."""
    settings, cells, sites = job.settings, access.cells, built.gnbs
    if coverable is None:
        coverable = cells.share_of(covers.count_nonzero(axis=0) >= (settings.min_links or 1))

    problem = Covering(covers, cells.weights, sites["cost"].to_numpy(), settings.budget)
    if settings.sites is not None:
        goal = Goal("sites", settings.sites)
        problem = replace(problem, costs=1.0 - sites["existing"].to_numpy(), budget=goal.value)
    elif settings.budget is not None:
        goal = Goal("budget", settings.budget)
    else:
        goal = Goal("coverage", settings.coverage or DEFAULT_SHARE_OF_COVERABLE * coverable)
        problem = replace(problem, target=goal.value * problem.total)
    return Offer(sites, built.plates, power, problem, goal, coverable)


def place_gnbs(job: Job[PlanSettings], offer: Offer, effort: Effort) -> Proposal:
    problem, kept, links = offer.problem, offer.kept, job.settings.min_links or 1
    report("Choosing sites")
    with job.timing("placement"):
        best = (
            solve_multicover(problem, links, effort, kept)
            if links > 1
            else solve(problem, effort, kept)
        )
    return proposal_of(job, offer, best)


def proposal_of(job: Job[PlanSettings], offer: Offer, best: Cover) -> Proposal:
    problem, kept = offer.problem, offer.kept
    order = build_order(problem, kept, best.chosen)
    if (wanted := job.settings.sites) and len(order) - len(kept) < wanted:
        job.notes.warn(
            f"Only {len(order) - len(kept)} of the {counted(wanted, 'site')} asked for are "
            "placed: no other candidate adds coverage."
        )
    useful = (np.diff(problem.matrix.indptr) > 0) & ~offer.sites["existing"].to_numpy()
    cheapest = offer.sites["cost"].to_numpy()[useful].min(initial=np.inf)
    proof = certificate_of(job, best, problem, "the candidates", most=offer.coverable)
    candidates = len(offer.sites) - len(kept)
    return Proposal(
        offer, order, Claims(offer.goal, offer.coverable, cheapest, candidates, best.solver, proof)
    )


def certificate_of(
    job: Job[PlanSettings],
    best: Cover,
    problem: Covering,
    over: str,
    banked: float = 0,
    most: float = 1,
) -> Certificate:
    """A solver's, with coverage as a share: `banked` weight is added, and `most` bounds it too."""
    for warning in best.warnings:
        job.notes.warn(warning)
    cut_short = best.status == "time_limit"
    if problem.budget is None:
        return Certificate("cost", best.value, best.bound, over, cut_short=cut_short)
    value, bound = ((banked + weight) / problem.total for weight in (best.value, best.bound))
    return Certificate("coverage", value, min(bound, most), over, cut_short=cut_short)


def build_order(problem: Covering, kept: Ints, chosen: Ints) -> Ints:
    """Existing sites, then each new one in turn that adds the most."""
    rows = np.r_[kept, np.setdiff1d(chosen, kept)]
    matrix = problem.matrix[rows].astype(np.bool_)
    order = greedy(Covering(matrix, problem.weights, np.ones(len(rows))), np.arange(len(kept)))
    return np.asarray(rows[np.r_[order, np.setdiff1d(np.arange(len(rows)), order)]])
