"""The `plan` and `coverage` commands. Optimisers propose equipment; one evaluator reports on it."""

from dataclasses import replace

import numpy as np

from meshplan.core.arrays import Ints
from meshplan.core.cluster import Cluster, connected
from meshplan.core.errors import InputError
from meshplan.planners.access.care import drawn_covering, with_care
from meshplan.planners.access.district_choice import (
    check_districts,
    may_use_districts,
    needs_districts,
    pointing_to_districts,
)
from meshplan.planners.access.districts import place_in_districts
from meshplan.planners.access.home_care import drawn_home_covering
from meshplan.planners.access.placement import (
    Offer,
    Proposal,
    buildable,
    place_gnbs,
    trace_candidates,
)
from meshplan.planners.access.sector_offer import trace_sector_candidates
from meshplan.planners.access.sector_placement import place_sectors
from meshplan.planners.backhaul.command import connect_gnbs, possible_links, users_nodes
from meshplan.planners.backhaul.links import clearance_m
from meshplan.planners.backhaul.swaps import EQUALLY_GOOD, LinkGraph, swap_unreachable
from meshplan.planners.confidence import check_confidence, with_confidence
from meshplan.planners.evaluate.access import Access, Equipment, given_equipment, open_access
from meshplan.planners.evaluate.equipped import check_equipment
from meshplan.planners.evaluate.homes.access import HomeAccess
from meshplan.planners.evaluate.homes.opening import check_homes, open_homes
from meshplan.planners.evaluate.stages import result_of
from meshplan.planners.evaluate.uncertainty.draws import shadowing_of
from meshplan.planners.evaluate.uncertainty.links import BuiltLinks
from meshplan.planners.evaluate.uncertainty.stage import Context, check_draws
from meshplan.planners.evaluate.uncertainty.stakes import Candidates
from meshplan.planners.job import Job
from meshplan.planners.mesh.command import check_network, plan_network
from meshplan.planners.reflectors.candidates import PlateCandidates
from meshplan.planners.reflectors.mix import STEP_SHARE, Mixer
from meshplan.planners.reflectors.placement import place_plates
from meshplan.propagation.plates import plate_of
from meshplan.readers.vector import Table
from meshplan.result.contents import Contents
from meshplan.scene.doubts import Doubts
from meshplan.scene.load import SceneSource
from meshplan.scene.model import Scene
from meshplan.settings.backhaul import TreeSettings
from meshplan.settings.network import CoverageSettings, PlanSettings
from meshplan.solve.cover.problem import Covering


def coverage(
    job: Job[CoverageSettings], scene: Scene | SceneSource, at: Table | None, scheduler: str | None
) -> Contents:
    if at is None:
        raise InputError("Say where the gNBs are, with `at`.")
    check_draws(job.settings)
    check_equipment(job)
    check_homes(job, scheduler)
    with connected(scheduler) as cluster:
        access = _open(job, scene, cluster, at)
        equipment = given_equipment(job, at, existing=False)
        if equipment.plates is not None:
            job.adjust(reflector_size_m=equipment.plates["size_m"][0])
        return result_of(job, access, equipment)


def plan(job: Job[PlanSettings], scene: Scene | SceneSource, scheduler: str | None) -> Contents:
    asked = job.settings
    mixing = asked.mixes_plates
    check_districts(job)
    _check(job, mixing or bool(asked.reflectors))
    check_homes(job, scheduler, mixing or bool(asked.reflectors))
    budget = check_network(job) if asked.backhaul and job.radios else None
    with connected(scheduler) as cluster:
        access, built = _open(job, scene, cluster), None
        if may_use_districts(job):
            with job.timing("scene"):
                built = buildable(job, in_districts=True)
            if needs_districts(job, access, built):
                proposal = place_in_districts(job, access, built)
                return result_of(job, access, proposal.equipment, proposal.claims)
        if asked.backhaul:
            users_nodes(job)  # A bad table is refused before the long steps.
        with pointing_to_districts(job):
            placer = _Placer(job, access, built, mixing)
        backhaul, links, promise = [], None, None
        if asked.confidence and (placer.doubts or shadowing_of(access)):
            proposal, promise = with_confidence(
                job, access, placer.doubts, placer.offer, placer.propose
            )
        else:
            proposal = placer.propose(placer.offer)
        if budget:
            return plan_network(job, access, proposal, budget)
        if asked.backhaul:
            graph = _within_reach(job, proposal, placer.mixer(proposal.offer))
            proposal, backhaul = graph.proposal, [connect_gnbs(job, graph)]
            links = BuiltLinks.of(
                job.layout, backhaul[0].features, proposal.equipment.gnbs, clearance_m(asked)
            )
        if asked.reflectors and not mixing:
            with job.timing("reflectors"):
                plates = PlateCandidates.beside(access, asked, proposal)
                proposal = place_plates(job, plates, proposal, asked.reflectors)
        sites = Candidates(proposal.offer.sites, proposal.offer.problem.matrix, proposal.chosen)
        context, claims = Context(sites, links, promise), proposal.claims
        # A cheaper plan with less coverage in the stated scene might be as safe.
        if promise and promise.stated_goal > promise.goal:
            claims = claims.narrowed(f"for {promise.stated_goal:.2%} of the stated scene")
        return result_of(job, access, proposal.equipment, claims, backhaul, context)


def _open(
    job: Job[CoverageSettings],
    scene: Scene | SceneSource,
    cluster: Cluster | None,
    at: Table | None = None,
) -> Access:
    if job.settings.homes is None:
        return open_access(job, scene, cluster, at)
    return open_homes(job, scene, at)


class _Placer:
    """Chooses the gNBs, and any priced plates, for one goal after another."""

    def __init__(
        self, job: Job[PlanSettings], access: Access, built: Equipment | None, mixing: bool
    ) -> None:
        self._job, self._access, self._mixing = job, access, mixing
        self.offer = (
            trace_sector_candidates(job, access)
            if job.radios
            else trace_candidates(job, access, built)
        )
        self.doubts = Doubts.of(access.scene)
        self._drawn: Covering | None = None

    def mixer(self, offer: Offer) -> Mixer | None:
        job = self._job
        return (
            Mixer(job, PlateCandidates(self._access, job.settings, offer)) if self._mixing else None
        )

    def propose(self, offer: Offer) -> Proposal:
        job, effort, stated, pinned = self._job, self._job.effort(), offer.problem, offer.kept
        if offer.sectors:
            return place_sectors(job, self._access, offer, effort)
        proposal = place_gnbs(job, offer, effort.part(STEP_SHARE) if self._mixing else effort)
        if mixer := self.mixer(offer):
            with job.timing("reflectors"):
                proposal = mixer.mixed(proposal, effort)
                stated, pinned = mixer.without_plated(proposal)[0], _feeding(proposal)
        if not self.doubts or np.isin(proposal.chosen, pinned).all():
            return proposal
        with job.timing("care"):
            access, asked = (
                self._access,
                (self.doubts, offer, len(proposal.chosen), job.settings.seed),
            )
            self._drawn = self._drawn or (
                drawn_home_covering(access, *asked)
                if isinstance(access, HomeAccess)
                else drawn_covering(access, *asked)
            )
            return with_care(job, proposal, self._drawn, stated, pinned)


def _feeding(proposal: Proposal) -> Ints:
    """The sites that must stay: those that exist, and those that feed plates."""
    assert proposal.plates is not None
    return np.asarray(np.r_[proposal.offer.kept, proposal.plates["site"]], np.int64)


def _check(job: Job[PlanSettings], plates: bool) -> None:
    asked = job.settings
    if plates and asked.min_links:
        raise InputError(
            "--min-links counts direct links only, so reflectors cannot help. Drop one."
        )
    check_confidence(asked)
    check_equipment(job)
    if job.radios and plates and asked.traffic_mbps_per_km2:
        raise InputError(
            "--traffic is carried on the sectors' own paths. Drop it, or the reflectors."
        )
    if job.radios and plates and asked.plates.cost is not None and asked.sites is None:
        raise InputError(
            "plates.cost trades reflectors against omni gNBs, and not against sectors. With "
            "--equipment leave it out, and add plates with --reflectors N."
        )
    plate_of(asked, asked.reflector_size_m)
    if not (plates or asked.existing):
        job.ignore(("reflector_size_m", "plates"), "no reflectors are placed")
    if not job.tables.keys() & {"candidates", "existing", "nodes", "homes"}:
        job.ignore(("tables",), "no table of sites is given")
    if not asked.backhaul:
        for name in job.keywords(("nodes", "relays", "max_hops", "max_site_links", "redundant")):
            raise InputError(f"--{name.replace('_', '-')} is for backhaul. Add --backhaul.")
        job.ignore(TreeSettings.model_fields, "backhaul is off")


def _within_reach(job: Job[PlanSettings], proposal: Proposal, mixer: Mixer | None) -> LinkGraph:
    """Move gNBs that backhaul cannot reach, as far as the plates that they feed allow."""
    graph = possible_links(job, proposal)
    with job.timing("backhaul"):
        moved = swap_unreachable(job, graph, proposal.offer.problem, proposal.offer.kept)
    if not (moved.moves and mixer and proposal.plates is not None):
        return moved
    with job.timing("reflectors"):
        if refitted := mixer.refitted(proposal, moved.proposal.chosen, EQUALLY_GOOD):
            job.notes.warn("Backhaul moved some gNBs, so the reflectors were placed anew for them.")
            return replace(moved, proposal=refitted)
    with job.timing("backhaul"):
        return swap_unreachable(job, graph, mixer.without_plated(proposal)[0], _feeding(proposal))
