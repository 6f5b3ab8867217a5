"""Finding a column by what it means, however it is spelt."""

import re
from collections.abc import Iterable, Sequence

from meshplan.errors import InputError
from meshplan.readers.quantities import tidy


def plain(name: object) -> str:
    """`Height (m)` and `height_m` both give `heightm`."""
    return re.sub(r"[\W_]+", "", tidy(name).casefold())


def find_column(columns: Iterable[str], spellings: Sequence[str], where: str) -> str | None:
    """The column with the first spelling, or else the only one with any of the others."""
    columns = list(columns)
    for wanted in (spellings[:1], spellings[1:]):
        found = [column for column in columns if plain(column) in set(map(plain, wanted))]
        if len(found) > 1:
            raise InputError(
                f"{where}: the columns {' and '.join(map(repr, found))} could each be "
                f"{spellings[0]}. Keep one, or give that name to the right one alone."
            )
        if found:
            return found[0]
    return None
