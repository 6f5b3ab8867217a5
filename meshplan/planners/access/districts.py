"""Choosing gNB sites in a region whose links are never in one place."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from meshplan.core import limits
from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError, counted
from meshplan.core.progress import silenced, tracked
from meshplan.core.stores import Store, on_disk
from meshplan.planners.access.district_choice import expected_links
from meshplan.planners.access.placement import (
    Offer,
    Proposal,
    offer_of,
    proposal_of,
    with_existing_plates,
)
from meshplan.planners.access.reuse import covered_by, digest_of
from meshplan.planners.evaluate.access import Access, Equipment
from meshplan.planners.job import Job
from meshplan.propagation.cache import LinkCache
from meshplan.propagation.links import LinkTracer, reach_of
from meshplan.rays.tiles import Tile, Tiling
from meshplan.scene.doubts import Doubts
from meshplan.scene.mounts import transmitters
from meshplan.settings.network import PlanSettings
from meshplan.settings.shared import CacheSettings
from meshplan.solve.cover.problem import Covering
from meshplan.solve.cover.solver import Cover
from meshplan.solve.districts.region import District, Region
from meshplan.solve.districts.solver import Finalists, solve_region
from meshplan.solve.effort import Clock
from meshplan.solve.rounding import ROUNDING

_MOST_LINKS = 8_000_000  # In an average district.
_OUT_OF_REACH = 1e6  # Times the budget: the cost that stands for any above it.


@dataclass(frozen=True)
class _Order:
    """All that it takes to trace a district. `digest` names the whole trace, if it is cached."""

    tile: Tile
    tracer: LinkTracer
    weights: Floats
    costs: Floats
    cache: CacheSettings
    digest: str | None


def place_in_districts(job: Job[PlanSettings], access: Access, built: Equipment) -> Proposal:
    """Its offer has only the sites that cost nothing, and the finalists."""
    sites, cells = built.gnbs, access.cells
    job.ignore(("solver",), "districts use no MILP solver")
    no_links = sparse.csr_array((len(sites), len(cells.weights)), dtype=np.uint8)
    question = offer_of(job, access, built, no_links, np.zeros(0)).problem
    free, paid = question.free, np.flatnonzero(question.costs)
    with job.timing("visibility"):
        covers = covered_by(access, sites.iloc[free], job.settings) if len(free) else no_links[:0]
        covers, power = with_existing_plates(access, built, covers)
    served = covers.count_nonzero(axis=0) > 0
    banked = float(cells.weights[served].sum())
    weights, costs = cells.weights * ~served, question.costs[paid]
    if (too_dear := costs > question.funds).any():
        costs = np.where(too_dear, _OUT_OF_REACH * math.ceil(question.funds + 1), costs)

    with nullcontext(access.cluster) if access.cluster else on_disk() as store:
        region = _traced(job, access, Equipment(sites.iloc[paid]), weights, costs, store)
        coverable = cells.share_of(served | region.reached)
        question = offer_of(job, access, built, no_links, power, coverable).problem
        # The limit is for each district, and a thread takes its districts in turn.
        clock = Clock(job.settings.time_limit_s * max(math.ceil(len(region) / store.threads()), 1))
        with job.timing("placement"):
            effort, target = replace(job.effort(), clock=clock), question.target * (1 - ROUNDING)
            found = solve_region(region, weights, costs, effort, question.budget, target - banked)

    if len(found.chosen) and not sites["existing"].iloc[free].all():
        # Districts leave out the cells of free candidates, some of which may now add nothing.
        bought = found.candidates[found.chosen]
        with job.timing("visibility"):
            links = access.cells_covered(sites.iloc[paid[bought]])
        found = Finalists(bought, links, np.arange(len(bought)), found.bound)
    few = replace(
        built, gnbs=sites.iloc[np.r_[free, paid[found.candidates]]].reset_index(drop=True)
    )
    offer = offer_of(
        job, access, few, sparse.vstack([covers, found.matrix], "csr"), power, coverable
    )
    with job.timing("placement"):
        proposal = proposal_of(job, offer, _cover_of(offer, found, banked, clock))
    _tell(job, len(region))
    useful = paid[
        np.concatenate([np.empty(0, np.int64), *(it.candidates for it in region.outlines)])
    ]
    claims = replace(
        proposal.claims,
        candidates=len(sites) - len(offer.kept),
        cheapest=sites["cost"].to_numpy()[useful].min(initial=proposal.claims.cheapest),
        districts=len(region),
    )
    return replace(proposal, claims=claims)


def _traced(
    job: Job[PlanSettings],
    access: Access,
    candidates: Equipment,
    weights: Floats,
    costs: Floats,
    store: Store,
) -> Region:
    """The districts depend on the scene alone, so any cluster gives the same plan."""
    if not len(costs):
        return Region(store, [], len(weights))
    links, settings = expected_links(job, access, candidates), job.settings
    if links > limits.REGION_LINKS:
        raise InputError(
            f"This needs about {links:,.0f} links from a site to a cell, and the limit in "
            f"districts is {limits.REGION_LINKS:,}. Give a larger --grid or a smaller --bbox."
        )
    with job.timing("visibility"):
        sites, points = transmitters(candidates.gnbs), access.cells.points
        reach = reach_of(access.model, sites.height_m, sites.points, points)
        fewest = max(math.ceil(links / _MOST_LINKS), 1)
        tiles = Tiling(
            access.optics, sites.points, points, reach, settings.counted_reflections, fewest
        )
        cached = LinkCache.of(settings).folder is not None
        cache = CacheSettings(cache=cached, cache_gb=settings.cache_gb)
        digest = digest_of(access, candidates.gnbs) if cached else None

        def order(tile: Tile) -> _Order:
            heights_m, count = sites.height_m[tile.rows], len(tile.columns)
            tracer = LinkTracer(access.model, settings, heights_m, count, best=False)
            return _Order(tile, tracer, weights[tile.columns], costs[tile.rows], cache, digest)

        districts = store.keep(_district, map(order, tiles))
        return Region(store, tracked("Tracing districts", districts, len(tiles)), len(weights))


def _district(order: _Order) -> District:
    tile = order.tile
    alone = replace(tile, rows=np.arange(len(tile.rows)), columns=np.arange(len(tile.columns)))
    with silenced():
        covers = LinkCache.of(order.cache).matrix(
            lambda: ("district", order.digest, tile.rows, tile.columns),
            lambda: order.tracer(alone).kinds,
        )
    return District.of(covers, tile.rows, tile.columns, order.weights, order.costs)


def _cover_of(offer: Offer, found: Finalists, banked: float, clock: Clock) -> Cover:
    """With the free sites that add something."""
    problem, kept, free = offer.problem, offer.kept, offer.problem.free
    unlimited: Covering = replace(problem, budget=math.inf, target=math.inf)
    new = np.setdiff1d(np.r_[free, len(free) + found.chosen], kept)
    chosen = np.union1d(kept, unlimited.without_spares(new, kept))
    if problem.budget is None:
        merit, bound = -problem.cost(chosen), found.bound
    else:
        merit, bound = problem.covered(chosen), banked + found.bound
    return Cover.of(chosen, problem.certificate(merit, bound, clock.cut_short), None, None)


def _tell(job: Job[PlanSettings], count: int) -> None:
    if not job.settings.districts:
        job.notes.warn(
            f"The links are too many to hold in one place, so this was planned in "
            f"{counted(count, 'district')}."
        )
    if Doubts.of(job.scene):
        job.notes.warn(
            "In districts, sites are chosen for the heights as stated, and are not swapped for "
            "ones that do better if guessed heights are wrong."
        )
