"""Choosing gNB sites."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.core.errors import InputError, counted, some
from meshplan.core.progress import report
from meshplan.planners.job import Job
from meshplan.propagation.access import Access
from meshplan.propagation.radio import max_loss_db
from meshplan.scene.mounts import candidate_sites, given_sites
from meshplan.settings.placement import DEFAULT_SHARE_OF_COVERABLE
from meshplan.solve.cover import annealing
from meshplan.solve.cover.greedy import greedy
from meshplan.solve.cover.problem import ROUNDING, Covering
from meshplan.solve.cover.solver import Cover, solve
from meshplan.solve.multicover.solver import solve_multicover

_LONG_TRACE = 500  # With this many candidates, the search compiles while the rays are traced.


@dataclass(frozen=True)
class Placement:
    """Attributes:
    sites: every site that could be chosen, existing ones first.
    chosen: rows of `sites`, in the order of the gNBs' numbers.
    figures: what the optimiser proved, for the `gnbs` object of summary.json.
    shortfall: why the goal is missed, if it is.
    problem: the covering problem over `sites`, if there was a choice to make.
    """

    sites: pd.DataFrame
    chosen: Ints
    figures: dict[str, Any]
    shortfall: str | None = None
    problem: Covering | None = None

    @property
    def gnbs(self) -> pd.DataFrame:
        """The chosen sites, each with an id."""
        sites = self.sites.iloc[self.chosen].reset_index(drop=True)
        fresh = fresh_ids("gnb", sites["id"])
        return sites.assign(id=[name or next(fresh) for name in sites["id"]])


def fresh_ids(prefix: str, taken: Iterable[str]) -> Iterator[str]:
    """`prefix-1`, `prefix-2` and so on, less those in use."""
    used = set(taken)
    return (name for number in itertools.count(1) if (name := f"{prefix}-{number}") not in used)


def _all_sites(job: Job) -> pd.DataFrame:
    """Existing sites, then candidates."""
    sites = candidate_sites(job.layout, job.settings, job.tables.get("candidates"), job.notes)
    sites = sites.assign(existing=False)
    if "existing" not in job.tables:
        return sites
    built = given_sites(job.layout, job.tables["existing"], "existing", job.notes)
    sites = pd.concat([built.assign(existing=True, cost=0.0), sites], ignore_index=True)
    named = sites["id"] != ""
    sites = sites[~(named & sites.duplicated(["id", "x", "y", "height_m"]))].reset_index(drop=True)
    if len(twice := sites["id"][(sites["id"] != "") & sites["id"].duplicated()]):
        raise InputError(
            f"An existing site and a different candidate share the id {some(twice)}. Rename one."
        )
    return sites


def place(job: Job, access: Access) -> Placement:
    settings, weights = job.settings, access.cells.weights
    with job.timing("scene"):
        sites = _all_sites(job)
    most = int(sites["existing"].sum()) + (settings.sites or 0)
    if settings.sites is not None and most < (settings.min_links or 0):
        raise InputError(
            f"No cell can see {settings.min_links} gNBs when there are only {most}. "
            "Raise --sites, or lower --min-links."
        )
    if len(sites) > _LONG_TRACE:
        annealing.compiler()
    with job.timing("visibility"):
        covers = access.covers(sites)
    total, kept = float(weights.sum()), np.flatnonzero(sites["existing"])
    reached = covers.count_nonzero(axis=0) >= (settings.min_links or 1)
    coverable = float(weights[reached].sum()) / total

    costs = sites["cost"].to_numpy()
    goal: dict[str, float]
    if settings.sites is not None:
        goal = {"sites": settings.sites}
        problem = Covering(covers, weights, 1.0 - sites["existing"].to_numpy(), settings.sites)
    elif settings.budget is not None:
        goal = {"budget": settings.budget}
        problem = Covering(covers, weights, costs, settings.budget)
    else:
        goal = {"coverage": settings.coverage or DEFAULT_SHARE_OF_COVERABLE * coverable}
        problem = Covering(covers, weights, costs, target=goal["coverage"] * total)
    report("Choosing sites")
    with job.timing("placement"):
        if (settings.min_links or 1) > 1:
            best = solve_multicover(problem, settings.min_links or 1, job.effort(), kept)
        else:
            best = solve(problem, job.effort(), kept)

    order = build_order(covers, weights, kept, np.setdiff1d(best.chosen, kept))
    warn_of_search(job, best)
    if settings.sites and len(order) - len(kept) < settings.sites:
        job.notes.warn(
            f"Only {len(order) - len(kept)} of the {counted(settings.sites, 'site')} asked for are "
            "placed: no other candidate adds coverage."
        )
    figures = {
        "coverable": coverable,
        "goal": goal,
        "bound": best.bound if "coverage" in goal else min(best.bound / total, coverable),
        "bound_on": "cost" if "coverage" in goal else "coverage",
        "gap": best.gap,
        "status": best.status,
        "solver": best.solver,
        "candidates": len(sites) - len(kept),
    }
    useful = costs[(np.diff(covers.indptr) > 0) & ~sites["existing"]]
    return Placement(sites, order, figures, _shortfall(job, goal, coverable, useful), problem)


def build_order(covers: sparse.csr_array, weights: Floats, kept: Ints, new: Ints) -> Ints:
    """Existing sites, then each new one in turn that adds the most."""
    rows = np.r_[kept, new]
    matrix = covers[rows].astype(np.bool_)
    order = greedy(Covering(matrix, weights, np.ones(len(rows))), np.arange(len(kept)))
    return np.asarray(rows[np.r_[order, np.setdiff1d(np.arange(len(rows)), order)]])


def warn_of_search(job: Job, best: Cover) -> None:
    for warning in best.warnings:
        job.notes.warn(warning)
    job.cut_short |= best.status == "time_limit"
    if job.cut_short:
        job.notes.warn(
            f"The time limit of {job.settings.time_limit_s:g} s cut the search short. The bound "
            "holds, but another run may give another plan."
        )


def _shortfall(job: Job, goal: dict[str, float], coverable: float, costs: Floats) -> str | None:
    mend = "Add candidates (--lamps, --candidates) or raise --max-path-loss."
    if not coverable:
        return f"No site covers any cell within {max_loss_db(job.settings):g} dB. {mend}"
    if goal.get("coverage", 0) * (1 - ROUNDING) > coverable:
        return (
            f"{goal['coverage']:.2%} cannot be covered: all the candidates together reach "
            f"{np.floor(coverable * 1e4) / 1e4:.2%}, and this plan reaches that. {mend}"
        )
    if len(costs) and goal.get("budget", np.inf) < costs.min():
        return f"The budget of {goal['budget']:g} buys no site: the cheapest costs {costs.min():g}."
    return None
