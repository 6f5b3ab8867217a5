"""The `plan` and `coverage` commands. Optimisers propose equipment; one evaluator reports on it."""

from dataclasses import replace

import numpy as np

from meshplan.core.cluster import connected
from meshplan.core.errors import InputError
from meshplan.planners.access.placement import Proposal, place_gnbs, trace_candidates
from meshplan.planners.backhaul.command import connect_gnbs, possible_links, users_nodes
from meshplan.planners.backhaul.swaps import EQUALLY_GOOD, LinkGraph, swap_unreachable
from meshplan.planners.evaluate.access import given_equipment, open_access
from meshplan.planners.evaluate.stages import result_of
from meshplan.planners.job import Job
from meshplan.planners.reflectors.candidates import PlateCandidates
from meshplan.planners.reflectors.mix import STEP_SHARE, Mixer
from meshplan.planners.reflectors.placement import place_plates
from meshplan.propagation.plates import plate_of
from meshplan.readers.vector import Table
from meshplan.result.contents import Contents
from meshplan.scene.load import SceneSource
from meshplan.scene.model import Scene
from meshplan.settings.backhaul import TreeSettings
from meshplan.settings.network import CoverageSettings, PlanSettings


def coverage(
    job: Job[CoverageSettings], scene: Scene | SceneSource, at: Table | None, scheduler: str | None
) -> Contents:
    if at is None:
        raise InputError("Say where the gNBs are, with `at`.")
    with connected(scheduler) as cluster:
        access = open_access(job, scene, cluster)
        equipment = given_equipment(job, at, existing=False)
        if equipment.plates is not None:
            job.adjust(reflector_size_m=equipment.plates["size_m"][0])
        return result_of(job, access, equipment)


def plan(job: Job[PlanSettings], scene: Scene | SceneSource, scheduler: str | None) -> Contents:
    asked = job.settings
    mixing = asked.plates.cost is not None and asked.sites is None and asked.reflectors != 0
    _check(job, mixing or bool(asked.reflectors))
    with connected(scheduler) as cluster:
        access = open_access(job, scene, cluster)
        if asked.backhaul:
            users_nodes(job)  # A bad table is refused before the long steps.
        offer, effort, mixer, backhaul = trace_candidates(job, access), job.effort(), None, []
        proposal = place_gnbs(job, offer, effort.part(STEP_SHARE) if mixing else effort)
        if mixing:
            with job.timing("reflectors"):
                mixer = Mixer(job, PlateCandidates(access, asked, offer))
                proposal = mixer.mixed(proposal, effort)
        if asked.backhaul:
            graph = _within_reach(job, proposal, mixer)
            proposal, backhaul = graph.proposal, [connect_gnbs(job, graph)]
        if asked.reflectors and not mixing:
            with job.timing("reflectors"):
                candidates = PlateCandidates(access, asked, offer)
                proposal = place_plates(job, candidates, proposal, asked.reflectors)
        return result_of(job, access, proposal.equipment, proposal.claims, backhaul)


def _check(job: Job[PlanSettings], plates: bool) -> None:
    asked = job.settings
    if plates and asked.min_links:
        raise InputError(
            "--min-links counts direct links only, so reflectors cannot help. Drop one."
        )
    plate_of(asked, asked.reflector_size_m)
    if not (plates or asked.existing):
        job.ignore(("reflector_size_m", "plates"), "no reflectors are placed")
    if not job.tables.keys() & {"candidates", "existing", "nodes"}:
        job.ignore(("tables",), "no table of sites is given")
    if not asked.backhaul:
        for name in job.keywords(("nodes", "relays", "max_hops", "max_site_links", "redundant")):
            raise InputError(f"--{name.replace('_', '-')} is for backhaul. Add --backhaul.")
        job.ignore(TreeSettings.model_fields, "backhaul is off")


def _within_reach(job: Job[PlanSettings], proposal: Proposal, mixer: Mixer | None) -> LinkGraph:
    """Move gNBs that backhaul cannot reach, as far as the plates that they feed allow."""
    graph, problem, kept = (
        possible_links(job, proposal),
        proposal.offer.problem,
        proposal.offer.kept,
    )
    with job.timing("backhaul"):
        moved = swap_unreachable(job, graph, problem, kept)
    if not (moved.moves and mixer and proposal.plates is not None):
        return moved
    with job.timing("reflectors"):
        if refitted := mixer.refitted(proposal, moved.proposal.chosen, EQUALLY_GOOD):
            job.notes.warn("Backhaul moved some gNBs, so the reflectors were placed anew for them.")
            return replace(moved, proposal=refitted)
    feeding = np.r_[kept, proposal.plates["site"]]
    with job.timing("backhaul"):
        return swap_unreachable(job, graph, mixer.without_plated(proposal)[0], feeding)
