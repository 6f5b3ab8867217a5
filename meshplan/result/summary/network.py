"""The figures of gNBs, plates and backhaul."""

from typing import NotRequired, TypedDict

from meshplan.core.certificate import Certificate, Objective, Status


class Proof(TypedDict):
    """All null where nothing was optimised. Early results lack `bound_over`."""

    bound: float | None
    bound_on: Objective | None
    bound_over: NotRequired[str | None]
    gap: float | None
    status: Status | None


def proof_of(certificate: Certificate | None) -> Proof:
    return {
        "bound": certificate.bound if certificate else None,
        "bound_on": certificate.objective if certificate else None,
        "bound_over": certificate.over if certificate else None,
        "gap": certificate.gap if certificate else None,
        "status": certificate.status if certificate else None,
    }


class GnbFigures(Proof):
    count: int
    existing: int
    cost: float
    coverage: float
    coverable: float
    goal: dict[str, float] | None
    solver: str | None
    candidates: NotRequired[int]
    districts: NotRequired[int]
    coverage_by_path: dict[str, float]
    cells: int


class MixFigures(TypedDict):
    gnbs: int
    reflectors: int
    cost: float
    coverage: float


class PlateFigures(Proof):
    count: int
    cost: float | None
    coverage: float
    aims: int | None
    joint: dict[str, MixFigures] | None


class LinkFigures(TypedDict):
    min_links: int
    share_by_links: list[float]
    hdop_from: str
    median_hdop: float | None
    good_hdop: float
    good_hdop_share: float


class LinkRisk(TypedDict):
    id: str
    chance: float
    building: str


class ConfidenceFigures(TypedDict):
    share: float
    holds_in: float
    stated_goal: float
    extra_cost: float


class UncertaintyFigures(TypedDict):
    draws: int
    expected: float
    low: float
    high: float
    of: NotRequired[list[str]]
    assured: NotRequired[float]
    links_at_risk: NotRequired[list[LinkRisk]]
    confidence: NotRequired[ConfidenceFigures]


class Move(TypedDict):
    id: str
    distance_m: float
    coverage_change: float


class BackhaulFigures(Proof):
    cost: float
    solver: str | None
    demands: int
    served_mbps: float
    unserved: list[dict[str, str]]
    unprotected: list[str] | None
    pops: int
    assumed_pops: list[str]
    relays: int
    links: int
    standby_links: int
    most_hops: int
    worst_relay_loss_mbps: float
    least_margin_db: float | None
    relay_candidates: int
    candidate_links: int
    moved_gnbs: NotRequired[list[Move]]
    radios: NotRequired[int]
    busiest_radio_load: NotRequired[float]


class NetworkFigures(Proof):
    """Of access and backhaul together. The staged plan places first and connects second."""

    cost: float
    coverage: float
    staged_cost: float
    staged_coverage: float
    solver: str | None
