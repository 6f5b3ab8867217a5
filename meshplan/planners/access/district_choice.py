"""Whether a plan is made as one matrix or in districts, and what districts cannot do."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from meshplan.core import limits
from meshplan.core.errors import InputError, PastOneMatrixError
from meshplan.core.memory import machine_bytes
from meshplan.core.progress import silenced
from meshplan.planners.access.reuse import covered_by
from meshplan.planners.evaluate.access import Access, Equipment
from meshplan.planners.job import Job
from meshplan.propagation.links import pairs_in_range, reach_of
from meshplan.scene.mounts import transmitters
from meshplan.settings.network import PlanSettings

_BYTES_FOR_EACH_LINK = 50  # At the peak of a run on one matrix, with room to spare.
_MOST_LINKS_BESIDE_CLUSTER = 40_000_000
_SAMPLE = 128
_FOR_DIFFUSE = 2  # Links for each direct or specular one. Sampling diffuse paths would be slow.


def in_the_way(job: Job[PlanSettings]) -> list[str]:
    """The options of this run that districts do not support."""
    asked = job.settings
    used = {
        "--equipment": job.radios,
        "--homes": asked.homes,
        "--min-links": (asked.min_links or 1) > 1,
        "--reflectors": asked.reflectors,
        "plates.cost": asked.mixes_plates,
        "--backhaul": asked.backhaul,
        "--confidence": asked.confidence,
    }
    return [name for name, value in used.items() if value]


def check_districts(job: Job[PlanSettings]) -> None:
    if job.settings.districts and (options := in_the_way(job)):
        raise InputError(
            f"A plan in districts places omni gNBs alone, and cannot take {' or '.join(options)}. "
            "Leave that out, or drop --districts and plan a part at a time with --bbox."
        )


def may_use_districts(job: Job[PlanSettings]) -> bool:
    return job.settings.districts is not False and not in_the_way(job)


@contextmanager
def pointing_to_districts(job: Job[PlanSettings]) -> Iterator[None]:
    """For the errors of a matrix that is too large."""
    try:
        yield
    except PastOneMatrixError as error:
        without = f", without {' and '.join(options)}" if (options := in_the_way(job)) else ""
        raise InputError(f"{error} Or plan with --districts{without}.") from None


def needs_districts(job: Job[PlanSettings], access: Access, built: Equipment) -> bool:
    if job.settings.districts:
        return True
    sites = transmitters(built.gnbs)
    reach = reach_of(access.model, sites.height_m, sites.points, access.cells.points)
    pairs = pairs_in_range(reach, job.settings, len(access.cells.points))
    if len(sites.points) > limits.CANDIDATES or pairs > limits.PAIRS_IN_RANGE:
        return True
    room = min(limits.COVERING_PAIRS, machine_bytes() / _BYTES_FOR_EACH_LINK)
    if access.cluster:
        room = min(room, _MOST_LINKS_BESIDE_CLUSTER)
    return pairs > room and expected_links(job, access, built) > room


def expected_links(job: Job[PlanSettings], access: Access, built: Equipment) -> float:
    """From a few sites, traced on this machine."""
    sites, settings, factor = built.gnbs, job.settings, 1
    rows = np.sort(np.random.default_rng(0).permutation(len(sites))[:_SAMPLE])
    if settings.counted_reflections == "diffuse":
        settings, factor = settings.model_copy(update={"reflections": "specular"}), _FOR_DIFFUSE
    here = replace(access, settings=settings, cluster=None)
    vars(here).update(materials=access.materials, surfaces=access.surfaces, optics=access.optics)
    with job.timing("visibility"), silenced():
        links: int = covered_by(here, sites.iloc[rows], job.settings).nnz
    return factor * links * len(sites) / len(rows)
