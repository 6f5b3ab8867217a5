"""The figures of line-of-sight statistics."""

from typing import NotRequired, TypedDict


class Fit(TypedDict):
    """Intervals show the error of sampling this map; `rms_error` shows how well the form suits."""

    a_m: float
    e_m: float
    a_interval_m: list[float]
    e_interval_m: list[float]
    rms_error: float
    max_error: float


class LosFigures(Fit):
    links: int
    tx_height_m: float
    max_distance_m: float


class TargetFigures(TypedDict, total=False):
    target: float
    stations_needed: dict[str, int | None]
    height_needed_m: int | None


class AvailabilityFigures(TargetFigures):
    stations: int
    links: int
    tx_height_m: float
    max_distance_m: float
    users: int
    simulated: float
    low: float
    high: float
    independent: NotRequired[float]
    correlated: NotRequired[float]
    two_dimensional: NotRequired[float]
    largest_departure: dict[str, dict[str, float]]
