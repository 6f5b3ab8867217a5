"""What every candidate would cover with a sector in each orientation."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.paths import DIRECT
from meshplan.planners.access.placement import Offer, SectorOffer, buildable, offer_of
from meshplan.planners.access.reuse import lit_by
from meshplan.planners.evaluate.access import Access, Equipment
from meshplan.planners.evaluate.sectors.plates import as_fed, feeds_of
from meshplan.planners.evaluate.sectors.signal import signal_of
from meshplan.planners.job import Job
from meshplan.propagation.plates import plate_power
from meshplan.radio.orientations import Lighting, clashes_of
from meshplan.scene.mounts import positions
from meshplan.scene.sectors import sectors_at
from meshplan.settings.network import PlanSettings
from meshplan.solve.sectors.problem import Capacity, Sectoring

_OTHER_UNITS = 20  # A sector that costs this many sites, or so many times less, is told of.


def trace_sector_candidates(job: Job[PlanSettings], access: Access) -> Offer:
    """Its own `problem` has what any orientation covers. Existing sites stay as they are."""
    assert access.radios is not None
    radios, cells, sheet = access.radios, access.cells, access.radios.sheet.access
    with job.timing("scene"):
        built = buildable(job)
    sites, kept = built.gnbs, int(built.gnbs["existing"].sum())
    _warn_of_units(job, sites["cost"][kept:], sheet.sector_cost)
    sectors = (
        sectors_at(np.empty(0, int), np.empty(0), np.empty(0), 0.0)
        if built.sectors is None
        else built.sectors
    )
    with job.timing("visibility"):
        north_deg = job.layout.frame.north_deg(positions(sites[kept:])[:, :2])
        counts, lit = lit_by(access, sites[kept:], Lighting(radios, north_deg), job.settings)
        given, power = _already(access, replace(built, gnbs=sites[:kept], sectors=sectors))
    starts = np.r_[np.zeros(kept + 1, int), np.cumsum(counts)].astype(np.int32)
    receivers, masks, kinds, snr_db = lit
    shape = (len(sites), len(cells.weights))
    covers = sparse.csr_array((kinds, receivers, starts), shape)
    if kept:
        covers = sparse.vstack(
            [sparse.csr_array(given[None] * np.uint8(DIRECT)), covers[1:]], "csr"
        )
    offer = offer_of(job, access, built, covers, power)
    counting = offer.goal.kind == "sites"
    sectoring = Sectoring(
        sparse.csr_array((masks, receivers, starts), shape),
        cells.weights.astype(float),
        offer.problem.costs,
        0.0 if counting else sheet.sector_cost,
        sheet.max_sectors,
        clashes_of(radios),
        given,
        offer.problem.budget,
        offer.problem.target,
        capacity_of(access, receivers, snr_db),
    )
    return replace(offer, sectors=SectorOffer(sectoring, snr_db, sectors))


def capacity_of(
    access: Access, receivers: Ints, snr_db: Floats, margin_db: float = 0.0
) -> Capacity | None:
    """Airtime at the best orientation's rate. The search reckons with `margin_db` less signal."""
    assert access.radios is not None
    radios, offered_mbps = access.radios, access.offered_mbps
    peers = radios.sheet.access.max_peers if access.are_terminals else None
    if offered_mbps is None and not peers:
        return None
    wanted_mbps = np.zeros(len(receivers)) if offered_mbps is None else offered_mbps[receivers]
    airtime, planned = (
        (
            wanted_mbps
            / radios.rate_at(np.maximum(snr_db - less_db, radios.needed_sinr_db, dtype=float))
        ).astype(np.float32)
        for less_db in (-1e-4, margin_db)
    )
    # Either limit alone gives a bound; the greater of the two for each link would not.
    place = np.float32(1 / peers if peers else 0)
    usage = airtime if not len(airtime) or airtime.mean() > place else np.full_like(airtime, place)
    safely = np.float32(1 - 1e-6)
    return Capacity(usage * safely, np.maximum(planned, place) * safely)


def _already(access: Access, existing: Equipment) -> tuple[Bools, Floats]:
    """What the existing equipment would cover if nothing interfered; and its plates' power."""
    assert access.radios is not None
    assert existing.sectors is not None
    count = len(access.cells.weights)
    if existing.gnbs.empty:
        return np.zeros(count, np.bool_), np.zeros(count)
    alone = replace(access, offered_mbps=None, radios=access.radios.undisturbed())
    given, power = signal_of(alone, existing).covered, np.zeros(count)
    if (plates := existing.plates) is not None:
        gain = feeds_of(access, existing.gnbs, existing.sectors, plates)[1]
        each = plate_power(access, existing.gnbs, plates, access.cells, np.ones(count, np.bool_))
        power = as_fed(each, gain, np.ones(count)).sum(axis=0)
    return given | (power >= 1), power


def _warn_of_units(job: Job[PlanSettings], site_costs: pd.Series, sector_cost: float) -> None:
    usual = float(site_costs.median())
    if usual and sector_cost and not 1 / _OTHER_UNITS**2 < sector_cost / usual < _OTHER_UNITS:
        job.notes.warn(
            f"A sector costs {sector_cost:g} (access.sector_cost) and a typical site {usual:,g}. "
            "Check that both are in the same unit."
        )
