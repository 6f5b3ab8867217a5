"""Finding a column by what it means, however it is spelt."""

import re
from collections.abc import Iterable, Sequence

from meshplan.core.errors import InputError
from meshplan.readers.quantities import tidy


def plain(name: object) -> str:
    """`Height (m)` and `height_m` both give `heightm`."""
    return re.sub(r"[\W_]+", "", tidy(name).casefold())


def find_column(
    columns: Iterable[str],
    spellings: Sequence[str],
    where: str,
    mend: str = "Keep one, or give that name to the right one alone.",
) -> str | None:
    """The column with the first spelling, or else the only one with any of the others."""
    columns = list(columns)
    for wanted in (spellings[:1], spellings[1:]):
        found = [column for column in columns if plain(column) in set(map(plain, wanted))]
        if len(found) > 1:
            raise InputError(
                f"{where}: the columns {' and '.join(map(repr, found))} could each be "
                f"{spellings[0]}. {mend}"
            )
        if found:
            return found[0]
    return None


def choose_name(names: Sequence[str], about: str, named: str | None = None) -> int | None:
    """The place of the layer or file that is `named`, or else of the one `about` a thing."""
    words, topic = [plain(name) for name in names], plain(about).removesuffix("s")
    if named is not None:
        found = [place for place, word in enumerate(words) if word == plain(named)]
    else:
        found = [place for place, word in enumerate(words) if word.removesuffix("s") == topic]
        found = found or [place for place, word in enumerate(words) if topic and topic in word]
    return found[0] if len(found) == 1 else None
