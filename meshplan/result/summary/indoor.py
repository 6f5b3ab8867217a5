"""The figures of an indoor plan. docs/indoor.md says what each means."""

from typing import NotRequired, TypedDict

from meshplan.result.summary.network import Proof


class Realisation(TypedDict):
    name: str | None
    coverage: float


class Regions(TypedDict):
    hold: str
    coverage: float | None
    within_m: NotRequired[float]


class TrialFigures(TypedDict):
    los_probability: float
    los_probability_interval: list[float]
    all_clients: float
    all_clients_interval: list[float]


class Evaluation(TypedDict):
    furniture_per_m2: float
    people_per_m2: float
    assumed: bool
    nearest_ap: dict[str, float]
    trials: NotRequired[int]
    clients: NotRequired[int]
    placements: NotRequired[dict[str, TrialFigures]]


class DrawingFigures(TypedDict):
    unit_m: float
    size_m: list[float]
    rooms: int


class IndoorDetails(TypedDict, total=False):
    drawing: DrawingFigures
    methods: dict[str, dict[str, float]]
    graph: dict[str, float]
    regions: Regions
    evaluation: Evaluation


class IndoorFigures(Proof, IndoorDetails):
    count: int
    coverage: float
    lower_bound: int
    lower_bound_for: str
    lower_bound_anywhere: int
    covering_radius_m: float | None
    method: str
    demand: str
    candidates: int | None
    realisations: list[Realisation]
    floor_coverage: float
    floor_m2: float
    ceiling_m: float
    ap_height_m: float
