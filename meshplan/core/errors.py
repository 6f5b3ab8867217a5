"""The error that users can mend, and help in wording it."""

from collections.abc import Iterable


class InputError(ValueError):
    """A file, argument or setting cannot be used. The message names it and the mend."""


class PastOneMatrixError(InputError):
    """Past a limit that a plan in districts does not have."""


def some(names: Iterable[object], most: int = 5) -> str:
    """List the first few names, and count the rest."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def counted(number: int, noun: str) -> str:
    """`1 site`, `2,000 sites`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def square_km(area_km2: float) -> str:
    """`1.69 km²`, `1,050 km²`."""
    return f"{float(f'{area_km2:.3g}'):,g} km²"


def first_line(error: BaseException) -> str:
    """A library's complaint, short enough to quote."""
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(".")
