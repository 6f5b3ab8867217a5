"""Plates for gNBs that are already chosen, and the `reflectors` stage of a result."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.errors import counted
from meshplan.core.progress import report
from meshplan.planners.access.placement import Placement, fresh_ids, warn_of_search
from meshplan.planners.job import Job, Stage
from meshplan.planners.reflectors.proposals import Workshop
from meshplan.planners.reflectors.spots import collisions
from meshplan.propagation.access import Access, Service
from meshplan.readers.tables.plates import read_plates
from meshplan.readers.vector import Table
from meshplan.result.contents import BY_REFLECTOR
from meshplan.scene.mounts import positions
from meshplan.solve.additive.problem import NONE, AdditiveCovering
from meshplan.solve.additive.solver import compile_search, prove_additive, search_additive
from meshplan.solve.cover.problem import Covering

_AIMS_FOR_EACH_PLATE, _FEWEST_AIMS, _MOST_AIMS = 25, 1000, 40_000


@dataclass(frozen=True)
class Plates:
    """Attributes:
    aims: the chosen ones; see `plate_light`.
    figures: what was proved, for the `reflectors` object of summary.json.
    """

    workshop: Workshop
    aims: pd.DataFrame
    figures: dict[str, Any]


def aim_count(plates: float) -> int:
    return int(np.clip(_AIMS_FOR_EACH_PLATE * plates, _FEWEST_AIMS, _MOST_AIMS))


def left_dark(problem: Covering, gnbs: Ints) -> Floats:
    """The weight of each cell that none of these sites covers."""
    return np.where(problem.counts(gnbs) > 0, 0.0, problem.weights)


def plate_problem(
    workshop: Workshop, aims: pd.DataFrame, weights: Floats, cost: float, **goal: float
) -> AdditiveCovering:
    """The aims as items, over the cells that have weight."""
    power = workshop.light(aims, weights > 0)
    power.data = np.minimum(power.data, 1)
    used, spots = np.unique(aims["spot"].to_numpy(), return_inverse=True)
    return AdditiveCovering(
        power,
        weights,
        np.full(len(aims), cost),
        parents=np.full(len(aims), NONE),
        spots=spots,
        clashes=collisions(positions(workshop.spots)[used], workshop.plate.radius_m),
        **goal,
    )


def place_plates(job: Job, workshop: Workshop, placement: Placement, count: int) -> Plates:
    """Light the most of what the gNBs leave dark with at most `count` plates."""
    assert placement.problem is not None
    dark, total = left_dark(placement.problem, placement.chosen), placement.problem.total
    aims = workshop.propose(placement.chosen, dark, aim_count(count))
    problem = plate_problem(workshop, aims, dark, 1.0, budget=count)
    report("Choosing plates")
    compile_search()
    effort = job.effort()
    best = prove_additive(problem, effort, search_additive(problem, effort))
    warn_of_search(job, best)
    if len(best.chosen) < count:
        if not dark.any():
            reason = "the gNBs leave no cell dark"
        elif aims.empty:
            reason = "no usable wall or roof edge is seen from both a gNB and a cell in its shadow"
        else:
            reason = "no other plate was found that adds coverage"
        job.notes.warn(
            f"{len(best.chosen)} of the {counted(count, 'reflector')} asked for are placed: "
            f"{reason}."
        )
    lit = total - float(dark.sum())
    figures = {
        "bound": min((lit + best.bound) / total, 1.0),
        "bound_on": "coverage",
        "gap": (best.bound - best.value) / (lit + best.bound) if best.gap else 0.0,
        "status": best.status,
        "aims": len(aims),
        "joint": None,
    }
    return Plates(workshop, aims.iloc[best.chosen], figures)


def given_plates(job: Job, access: Access, gnbs: pd.DataFrame, table: Table) -> Plates | None:
    """The reflectors in a user's table of sites, if it has any."""
    layout = job.layout
    given = read_plates(table, gnbs["id"], layout.frame.crs is not None)
    if given is None or job.settings.min_links:
        return None
    job.settings = job.settings.model_copy(update={"reflector_size_m": given["size_m"][0]})
    points = layout.frame.to_metres(given[["x", "y"]].to_numpy(float))
    spots = pd.DataFrame(points, columns=["x", "y"]).assign(
        z=layout.built.ground_m(points) + given["height_m"],
        height_m=given["height_m"],
        mount="given",
    )
    figures = dict.fromkeys(("bound", "bound_on", "gap", "status", "aims", "joint"))
    return Plates(
        Workshop(access, job.settings, gnbs, spots), given.assign(spot=given.index), figures
    )


def light_up(
    job: Job, plates: Plates, placement: Placement, service: Service
) -> tuple[Service, Stage]:
    """Work the chosen plates out afresh, from the places and angles that will be written."""
    cells, radio = plates.workshop.access.cells, plates.workshop.access.radio
    power = plates.workshop.light(plates.aims, service.kind == 0)
    received = power.sum(axis=0)
    lit, shares = np.flatnonzero(received >= 1), cells.weights / cells.weights.sum()
    strongest = _strongest(power, lit)
    served = np.bincount(strongest, shares[lit], len(plates.aims)).astype(float)
    order = np.argsort(-served, kind="stable")
    gnb = pd.Index(placement.chosen).get_indexer(plates.aims["site"])

    service = Service(*(column.copy() for column in dataclasses.astuple(service)))
    service.loss_db[lit] = radio.max_loss_db - 10 * np.log10(received[lit])
    service.kind[lit], service.site[lit] = BY_REFLECTOR, gnb[strongest]
    number = np.full(len(shares), np.nan)
    number[lit] = np.argsort(order)[strongest] + 1

    cost, covered = job.settings.plates.cost, _share(cells.weights, service.kind > 0)
    figures = {
        "count": len(order),
        "cost": None if cost is None else cost * len(order),
        "coverage": covered,
        **plates.figures,
    }
    if figures["bound_on"] == "coverage":
        figures["bound"] = max(figures["bound"], covered)  # They differ in rounding alone at gap 0.
    names = placement.gnbs["id"].to_numpy()
    features = _features(job, plates, order, names[gnb], served, set(names))
    return service, Stage("reflectors", figures, features, data={"reflector": cells.raster(number)})


def _share(weights: Floats, covered: Bools) -> float:
    return float(weights[covered].sum() / weights.sum())


def _strongest(power: sparse.csr_array, cells: Ints) -> Ints:
    return np.asarray(power[:, cells].argmax(axis=0)) if len(cells) else cells


def _features(
    job: Job, plates: Plates, order: Ints, gnbs: Any, served: Floats, taken: set[str]
) -> gpd.GeoDataFrame:
    aims, frame = plates.aims.iloc[order], job.layout.frame
    spots = plates.workshop.spots.iloc[aims["spot"]]
    given = list(aims.get("id", [""] * len(aims)))
    fresh = fresh_ids("reflector", [*taken, *given])
    table = {
        "kind": "reflector",
        "id": [name or next(fresh) for name in given],
        "number": np.arange(1, len(order) + 1),
        "height_m": spots["height_m"].to_numpy(),
        "azimuth_deg": aims["azimuth_deg"].to_numpy(),
        "tilt_deg": aims["tilt_deg"].to_numpy(),
        "size_m": job.settings.reflector_size_m,
        "gnb": gnbs[order],
        "cost": job.settings.plates.cost,
        "mount": spots["mount"].to_numpy(),
        "served_share": served[order],
    }
    points = gpd.points_from_xy(*frame.to_user(spots[["x", "y"]].to_numpy(float)).T)
    return gpd.GeoDataFrame(table, geometry=points, crs=frame.user_crs)
