"""Moving gNBs that backhaul cannot reach to equally good sites that it can."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from meshplan.core.arrays import Floats, Ints
from meshplan.core.progress import report
from meshplan.planners.access.placement import Placement
from meshplan.planners.backhaul.links import LinkFinder, network_of
from meshplan.planners.backhaul.nodes import as_nodes
from meshplan.planners.job import Job
from meshplan.solve.cover.problem import ROUNDING, Covering
from meshplan.solve.steiner.solver import quickly_unserved

_EQUALLY_GOOD = 0.9  # The share of a gNB's own coverage that its stand-in must give.
_MOST_TRIED = 30


def swap_unreachable(
    job: Job, finder: LinkFinder, placement: Placement, nodes: pd.DataFrame, links: pd.DataFrame
) -> tuple[Placement, pd.DataFrame, pd.DataFrame, list[dict[str, Any]]]:
    """The gNBs are the first nodes. Returns all three after the moves, and a record of each."""
    problem, settings, clock = placement.problem, job.settings, job.effort().clock
    if problem is None:
        return placement, nodes, links, []

    def unserved_in(nodes: pd.DataFrame, links: pd.DataFrame) -> set[int]:
        return quickly_unserved(network_of(nodes, links, settings), settings.seed, clock)

    unserved, moves = unserved_in(nodes, links), {}
    for gnb in sorted(unserved.intersection(range(len(placement.chosen)))):
        if gnb not in unserved or placement.sites["existing"].iloc[placement.chosen[gnb]]:
            continue
        report("Moving gNBs into reach")
        sites, changes = _stand_ins(problem, placement.chosen, gnb, settings.min_links or 1)
        for site, change in zip(sites, changes, strict=True):
            if not clock.allows_more():
                break
            row = as_nodes(placement.sites.iloc[[site]], "gnb", 0.0, nodes["demand_mbps"][gnb])
            trial = _replaced(finder, nodes, links, gnb, row)
            if trial and len(left := unserved_in(*trial)) < len(unserved) and gnb not in left:
                moved_m = np.hypot(*(row.iloc[0][axis] - nodes[axis][gnb] for axis in "xy"))
                moves[gnb] = {"distance_m": round(float(moved_m), 1), "coverage_change": change}
                (nodes, links), unserved = trial, left
                placement = _moved(placement, gnb, site, change)
                break
    job.cut_short |= clock.cut_short
    ids = placement.gnbs["id"]
    nodes = nodes.assign(id=[*ids, *nodes["id"][len(ids) :]])
    return placement, nodes, links, [{"id": ids[gnb], **move} for gnb, move in moves.items()]


def _stand_ins(problem: Covering, chosen: Ints, gnb: int, needed: int) -> tuple[Ints, list[float]]:
    """Sites that cost no more and keep any coverage goal, best first, and the share each adds."""
    counts = problem.counts(np.delete(chosen, gnb))
    adds: Floats = problem.matrix.astype(np.bool_) @ (problem.weights * (counts == needed - 1))
    own, least = adds[chosen[gnb]], _EQUALLY_GOOD * adds[chosen[gnb]]
    if problem.budget is None:
        missing = problem.target - problem.weights[counts >= needed].sum()
        least = max(least, min(missing, own))
    fit = (adds >= least * (1 - ROUNDING)) & (problem.costs <= problem.costs[chosen[gnb]])
    fit[chosen] = False
    sites = np.flatnonzero(fit)
    sites = sites[np.argsort(-adds[sites], kind="stable")][:_MOST_TRIED]
    return sites, ((adds[sites] - own) / problem.total).tolist()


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


def _moved(placement: Placement, gnb: int, site: int, change: float) -> Placement:
    chosen, figures = placement.chosen.copy(), dict(placement.figures)
    chosen[gnb] = site
    if figures["bound_on"] == "coverage" and abs(change) > ROUNDING:
        figures["gap"] = max(figures["gap"] - change / figures["bound"], 0.0)
        if figures["gap"] and figures["status"] == "optimal":
            figures["status"] = "searched"
    return dataclasses.replace(placement, chosen=chosen, figures=figures)
