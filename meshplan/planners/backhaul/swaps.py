"""Moving gNBs that backhaul cannot reach to equally good sites that it can."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from meshplan.core.arrays import Floats, Ints
from meshplan.core.progress import report
from meshplan.planners.access.placement import Proposal
from meshplan.planners.backhaul.links import LinkFinder, network_of
from meshplan.planners.backhaul.nodes import as_nodes
from meshplan.planners.job import Job
from meshplan.settings.network import PlanSettings
from meshplan.solve.cover.problem import ROUNDING, Covering
from meshplan.solve.steiner.solver import quickly_unserved

EQUALLY_GOOD = 0.9  # The share of a gNB's own coverage that its stand-in must give.
_MOST_TRIED = 30


@dataclass(frozen=True)
class LinkGraph:
    """Attributes:
    nodes: the proposal's gNBs are the first.
    moves: for each gNB that has moved, its row, how far in metres, and the share of cover gained.
    """

    proposal: Proposal
    finder: LinkFinder
    nodes: pd.DataFrame
    links: pd.DataFrame
    moves: tuple[tuple[int, float, float], ...] = ()


def swap_unreachable(
    job: Job[PlanSettings], graph: LinkGraph, problem: Covering, pinned: Ints
) -> LinkGraph:
    """`problem` says what is equally good. `pinned` sites stay."""
    settings, clock, sites = job.settings, job.effort().clock, graph.proposal.offer.sites
    nodes, links, chosen, moves = graph.nodes, graph.links, graph.proposal.chosen.copy(), []

    def unserved_in(nodes: pd.DataFrame, links: pd.DataFrame) -> set[int]:
        return quickly_unserved(network_of(nodes, links, settings), settings.seed, clock)

    unserved, total = unserved_in(nodes, links), graph.proposal.offer.problem.total
    for gnb in sorted(unserved.intersection(range(len(chosen)))):
        if gnb not in unserved or chosen[gnb] in pinned:
            continue
        report("Moving gNBs into reach")
        for site, gain in zip(
            *_stand_ins(problem, chosen, gnb, settings.min_links or 1), strict=True
        ):
            if not clock.allows_more():
                break
            row = as_nodes(sites.iloc[[site]], "gnb", 0.0, nodes["demand_mbps"][gnb])
            trial = _replaced(graph.finder, nodes, links, gnb, row)
            if trial and len(left := unserved_in(*trial)) < len(unserved) and gnb not in left:
                moved_m = np.hypot(*(row.iloc[0][axis] - nodes[axis][gnb] for axis in "xy"))
                moves.append((gnb, round(float(moved_m), 1), gain / total))
                (nodes, links), unserved, chosen[gnb] = trial, left, site
                break
    job.warn_if_cut_short(clock.cut_short, "the search for backhaul")
    return LinkGraph(
        replace(graph.proposal, chosen=chosen), graph.finder, nodes, links, tuple(moves)
    )


def _stand_ins(problem: Covering, chosen: Ints, gnb: int, needed: int) -> tuple[Ints, list[float]]:
    """Sites that cost no more and keep any coverage goal, best first, and the weight each adds."""
    counts = problem.counts(np.delete(chosen, gnb))
    adds: Floats = problem.matrix.astype(np.bool_) @ (problem.weights * (counts == needed - 1))
    own, least = adds[chosen[gnb]], EQUALLY_GOOD * adds[chosen[gnb]]
    if problem.budget is None:
        missing = problem.target - problem.weights[counts >= needed].sum()
        least = max(least, min(missing, own))
    fit = (adds >= least * (1 - ROUNDING)) & (problem.costs <= problem.costs[chosen[gnb]])
    fit[chosen] = False
    sites = np.flatnonzero(fit)
    sites = sites[np.argsort(-adds[sites], kind="stable")][:_MOST_TRIED]
    return sites, (adds[sites] - own).tolist()


def _replaced(
    finder: LinkFinder, nodes: pd.DataFrame, links: pd.DataFrame, gnb: int, row: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The nodes and links with this gNB at another site; None if that site sees nothing."""
    longer = pd.concat([nodes, row], ignore_index=True)
    new = finder.clear_links(longer, len(nodes)).query("first != @gnb").assign(second=gnb)
    if new.empty:
        return None
    order = np.arange(len(nodes))
    order[gnb] = len(nodes)
    others = links[(links["first"] != gnb) & (links["second"] != gnb)]
    return longer.iloc[order].reset_index(drop=True), pd.concat([others, new], ignore_index=True)
