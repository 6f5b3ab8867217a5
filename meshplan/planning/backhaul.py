"""The `backhaul` command, and backhaul for a plan's gNBs."""

from meshplan.errors import InputError
from meshplan.planning.access import Access
from meshplan.planning.job import Job, Stage
from meshplan.planning.placement import Placement


def connect_gnbs(job: Job, access: Access, placement: Placement) -> tuple[Placement, Stage]:
    """Connect the chosen gNBs to fibre, swapping any that cannot be reached for ones that can."""
    raise InputError("Backhaul is not available yet.")
