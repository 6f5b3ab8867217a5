"""Covering in which a demand counts only when several chosen candidates cover it."""

from meshplan.arrays import Ints
from meshplan.errors import InputError
from meshplan.solve.cover import Cover
from meshplan.solve.covering import Covering
from meshplan.solve.search import Effort


def solve_multicover(given: Covering, links: int, effort: Effort, kept: Ints) -> Cover:
    """As `cover.solve`, with `links` candidates needed for each demand."""
    raise InputError("--min-links is not available yet.")
