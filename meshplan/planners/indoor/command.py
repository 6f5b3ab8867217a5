"""The `indoor` command: access points in a room."""

import dataclasses
import math

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError, counted, some
from meshplan.core.progress import tracked
from meshplan.planners.indoor import blockers, methods, mounting
from meshplan.planners.indoor.demand import Demand, Floor, Goal
from meshplan.planners.indoor.features import coverage_map, features_of
from meshplan.planners.indoor.load import read_aps, read_room
from meshplan.planners.indoor.methods import Answer
from meshplan.planners.indoor.radius import Voronoi
from meshplan.planners.indoor.room import Room
from meshplan.planners.indoor.simulation import Trials, simulate
from meshplan.planners.indoor.solids import scene_of
from meshplan.planners.job import Job, Stage
from meshplan.readers.floorplans.rooms import FloorPlan, RoomSource
from meshplan.result.contents import Contents
from meshplan.result.summary.indoor import DrawingFigures, Evaluation, IndoorFigures
from meshplan.result.summary.network import proof_of
from meshplan.settings.indoor import IndoorSettings

_CLIENT_HEIGHT_M = 1.0
_GRIDS_M = (0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0)
_USUAL_CELLS, _MOST_CELLS = 15_000, 150_000
_MOST_DISCS = 150
_FAR_M = 1000.0
_TRIALS = 1000
_FURNITURE_PER_M2, _PEOPLE_PER_M2 = 0.3, 0.1
_SPARE_SHARE = 0.005  # Of the floor: what a move within a region may cost a partial cover.
_SPARE_RADIUS = 1.05
_TIGHT_M2, _NOOK_M2 = 2e-4, 0.1


def place_access_points(job: Job[IndoorSettings], room: RoomSource) -> Contents:
    with job.timing("scene"):
        drawn, plan, given, names = _open(job, room)
    # Shadows are exact to a micrometre only near the origin, and survey coordinates are not.
    corner = np.array(drawn.outline.bounds[:2])
    origin = (corner / 10).round() * 10 * (np.abs(corner).max() > _FAR_M)
    chosen = job.settings
    if chosen.at or chosen.method != "auto":
        job.ignore(("solver", "time_limit_s", "target_gap"), "only the default method searches")
    floor = Floor(drawn.shifted(-origin), chosen.grid_m)
    demand = methods.demand_for(chosen.method, floor)
    goal = Goal(chosen.aps, 1 - (chosen.gap or 0))
    with job.timing("placement"):
        if given is None:
            answer = methods.place(chosen.method, demand, floor, goal, job.effort())
        else:
            answer, goal = Answer(given - origin), Goal(len(given))
        figures = _figures(chosen, demand, floor, goal, answer)
    for warning in sorted(answer.warnings):
        job.notes.warn(warning)
    job.warn_if_cut_short(answer.cut_short)
    with job.timing("regions"):
        regions = _regions(demand, floor, goal, answer, figures)
    with job.timing("evaluation"):
        if evaluation := _evaluation(chosen, floor, answer.aps, figures["covering_radius_m"]):
            figures["evaluation"] = evaluation
        names = names or [f"ap-{number + 1}" for number in range(len(answer.aps))]
        features = features_of(drawn, floor, origin, answer.aps, names, regions)
        _warn_of_tight_places(job, features, figures)
        worst = int(demand.coverage(answer.aps).argmin())
        image = coverage_map(drawn, answer.aps + origin, worst, chosen)
    if plan.reading:
        figures["drawing"] = _drawing_figures(drawn, plan)
    data = plan.reading.as_arrays() if plan.reading else {}
    stage = Stage({"indoor": figures}, features, _shortfall(demand, goal, figures), data)
    return job.result("indoor", [stage], image)


def _open(
    job: Job[IndoorSettings], source: RoomSource
) -> tuple[Room, FloorPlan, Floats | None, list[str]]:
    """The room, its file, and the user's own access points and their names. Settles defaults."""
    _default(job, receiver_height_m=_CLIENT_HEIGHT_M, frequency_ghz=60.0, reflections="none")
    room, plan = read_room(source, job.settings, job.notes)
    area_m2 = room.outline.area
    _default(job, grid_m=next((m for m in _GRIDS_M if area_m2 / m**2 <= _USUAL_CELLS), 20.0))
    given, names = None, list[str]()
    if "at" in job.tables:
        if job.settings.method != "auto":
            raise InputError("at and method exclude each other; keep one.")
        given, names, height_m = read_aps(job.tables["at"], room, job.notes)
        height_m = min(height_m or room.ap_height_m, room.ceiling_m)
        room = dataclasses.replace(room, ap_height_m=height_m)
    _check_size(room, job.settings)
    job.open(scene_of(room, plan.source, job.notes))
    return room, plan, given, names


def _drawing_figures(room: Room, plan: FloorPlan) -> DrawingFigures:
    west, south, east, north = room.outline.bounds
    return {
        "unit_m": plan.scale,
        "size_m": [east - west, north - south],
        "rooms": int((shapely.area(shapely.get_parts(room.ceiling)) > _NOOK_M2).sum()),
    }


def _default(job: Job[IndoorSettings], **values: object) -> None:
    """Where a room's default differs from a city's."""
    job.adjust(**{k: v for k, v in values.items() if k not in job.settings.model_fields_set})


def _check_size(room: Room, settings: IndoorSettings) -> None:
    if (cells := room.outline.area / settings.grid_m**2) > _MOST_CELLS:
        raise InputError(
            f"A {settings.grid_m:g} m grid gives this room {cells:,.0f} candidates, and the limit "
            f"is {_MOST_CELLS:,}. Give a larger --grid."
        )
    discs = room.outline.area / (math.pi * room.range_m**2)
    for_clients = len(room.clients) and settings.method in ("auto", "cls")
    if discs > _MOST_DISCS and not (for_clients or settings.at):
        raise InputError(
            f"At a range of {room.range_m:g} m this room needs over {discs:,.0f} access points, "
            f"and the limit is {_MOST_DISCS}. Check --range, or plan the room in parts."
        )


def _figures(
    settings: IndoorSettings, demand: Demand, floor: Floor, goal: Goal, answer: Answer
) -> IndoorFigures:
    room, aps = floor.room, answer.aps
    coverages = demand.coverage(aps)
    anywhere, tightest, asked = methods.certificates(demand, goal, answer)
    proof = proof_of(asked)
    if settings.at or settings.method != "auto":  # Nothing was optimised, but a count has a bound.
        proof = proof_of(None if goal.count else asked)
        proof["gap"] = proof["status"] = None
    return {
        "count": len(aps),
        "coverage": float(coverages.min()),
        "lower_bound": int(tightest.bound),
        "lower_bound_for": "any position" if tightest is anywhere else "candidates",
        "lower_bound_anywhere": int(anywhere.bound),
        "covering_radius_m": Voronoi(room.outline).radius_m(aps) if len(aps) else None,
        "method": "given" if settings.at else settings.method,
        "demand": demand.name,
        **proof,
        "candidates": answer.candidates or None,
        "realisations": [
            {"name": name, "coverage": float(share)}
            for name, share in zip(room.realisations, coverages, strict=True)
        ],
        "floor_coverage": floor.worst(aps),
        "floor_m2": float(shapely.area(room.floors).min()),
        "ceiling_m": room.ceiling_m,
        "ap_height_m": room.ap_height_m,
        **answer.facts,
    }


def _regions(
    demand: Demand, floor: Floor, goal: Goal, answer: Answer, figures: IndoorFigures
) -> list[shapely.Geometry]:
    """Each access point's mounting region. Adds what the regions promise to the figures."""
    aps, coverage = answer.aps, figures["coverage"]
    slots = tracked("Finding mounting regions", range(len(aps)), len(aps))
    if answer.service_areas is not None:
        figures["regions"] = {"hold": "together", "coverage": None if goal.count else goal.share}
        return [mounting.region_seeing(floor.room, answer.service_areas[slot]) for slot in slots]
    spare = 0.0
    if demand is floor and coverage < 1:
        spare = min(_SPARE_SHARE, coverage) if goal.count else max(coverage - goal.share, 0)
    figures["regions"] = {"hold": "one at a time", "coverage": coverage - spare}
    if answer.thinnest and demand is floor and not floor.room.obstacles:
        # Else the whole of an empty room would do, though the plan was made for its radius.
        near = mounting.with_range(floor, _SPARE_RADIUS * (figures["covering_radius_m"] or 0))
        if near.room.range_m < floor.room.range_m and near.worst(aps) >= coverage:
            demand, figures["regions"]["within_m"] = near, near.room.range_m
    return [mounting.own_region(demand, aps, slot, spare) for slot in slots]


def _evaluation(
    settings: IndoorSettings, floor: Floor, aps: Floats, radius_m: float | None
) -> Evaluation | None:
    """Against obstacles that nobody drew: furniture in a bare room, and else people."""
    indoor, room = settings.indoor, floor.room
    bare = not room.obstacles
    furniture, people = told = indoor.furniture_per_m2, indoor.people_per_m2
    furniture = _FURNITURE_PER_M2 * bare if furniture is None else furniture
    people = _PEOPLE_PER_M2 * (not bare) if people is None else people
    asked = told != (None, None) or bool(settings.at)
    trials = _TRIALS * asked if indoor.trials is None else indoor.trials
    if radius_m is None or not (bare or asked or trials):
        return None
    if room.ap_height_m <= blockers.CLIENT_HEIGHTS_M[1]:
        if trials:
            raise InputError("The simulation needs access points above its clients' 1.5 m.")
        return None
    kinds = [blockers.furniture(furniture), blockers.people(people)]
    distances_m = KDTree(aps).query(floor.sample.points[:, :2])[0]
    steps_m = np.linspace(0, radius_m, 200)
    chances = blockers.los_probability(kinds, room.ap_height_m, steps_m)
    figures: Evaluation = {
        "furniture_per_m2": furniture,
        "people_per_m2": people,
        "assumed": told == (None, None),
        "nearest_ap": {
            "mean": float(np.interp(distances_m, steps_m, chances).mean()),
            "farthest": float(chances[-1]),
            "disc": blockers.disc_expectation(kinds, room.ap_height_m, radius_m),
        },
    }
    if trials:
        clients = len(room.clients) or indoor.clients_per_trial
        placements = simulate(room, aps, Trials(kinds, trials, clients, settings.seed))
        figures |= {"trials": trials, "clients": clients, "placements": placements}
    return figures


def _warn_of_tight_places(
    job: Job[IndoorSettings], features: gpd.GeoDataFrame, figures: IndoorFigures
) -> None:
    regions = features[features["kind"] == "mounting_region"]
    tight = regions["ap"][regions["area_m2"] < _TIGHT_M2]
    if len(tight) and figures["coverage"] == 1 and figures["regions"]["hold"] != "together":
        job.notes.warn(
            f"The full cover depends on mounting {some(tight)} to within about a centimetre. "
            "One more access point, or a small --gap, leaves room for error."
        )


def _shortfall(demand: Demand, goal: Goal, figures: IndoorFigures) -> str | None:
    if goal.count or goal.reached(figures["count"], figures["coverage"]):
        return None
    return (
        f"{counted(figures['count'], 'access point')} leave {1 - figures['coverage']:.3%} of the "
        f"{demand.name} unseen, and no place on the ceiling that is free in every realisation sees "
        "the rest. Allow a --gap, or give a longer --range."
    )
