"""How many gNBs each cell sees directly, and how well they fix its position."""

import pandas as pd

from meshplan.errors import InputError
from meshplan.planning.access import Access
from meshplan.planning.job import Job, Stage


def count_links(job: Job, access: Access, gnbs: pd.DataFrame) -> Stage:
    """The `links` stage of a result."""
    raise InputError("--min-links is not available yet.")
