"""A plan's unit, from its header and checked against its size, its doors and its walls."""

from dataclasses import dataclass, field, replace

import numpy as np

from meshplan.core.arrays import Floats
from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.floorplans.swings import DOOR_WIDTHS_M

_USUAL = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
_SURVEY_FOOT_M = 1200 / 3937
_METRES = _USUAL | {
    "mi": 1609.344, "km": 1e3, "µin": 2.54e-8, "mil": 2.54e-5, "yd": 0.9144, "µm": 1e-6,
    "dm": 0.1, "dam": 10.0, "hm": 100.0, "US ft": _SURVEY_FOOT_M, "US in": _SURVEY_FOOT_M / 12,
    "US yd": _SURVEY_FOOT_M * 3, "US mi": _SURVEY_FOOT_M * 5280,
}  # fmt: skip
# By $INSUNITS. The codes that are missing are for atoms and for stars.
HEADER_UNITS = {
    1: "in", 2: "ft", 3: "mi", 4: "mm", 5: "cm", 6: "m", 7: "km", 8: "µin", 9: "mil", 10: "yd",
    13: "µm", 14: "dm", 15: "dam", 16: "hm", 21: "US ft", 22: "US in", 23: "US yd", 24: "US mi",
}  # fmt: skip
_SPANS_M = (0.5, 500.0)  # What a room can plausibly measure, corner to corner.
_LIKELY_SPANS_M = (2.5, 200.0)
_WALLS_M, _CORRIDOR_M = (0.05, 1.0), 3.0
_SURELY_MM = 2000.0
_MEND = "Say what they are with --units m, cm, mm, ft or in."


@dataclass(frozen=True)
class Sizes:
    """In the plan's units: corner to corner, its doors' widths and its walls' thicknesses.

    Attributes:
        hall: one space is most of the drawing, so what look like walls may be racks and aisles.
    """

    span: float
    doors: Floats = field(default_factory=lambda: np.empty(0))
    walls: Floats = field(default_factory=lambda: np.empty(0))
    hall: bool = False

    def doors_fit(self, metres: float) -> bool:
        return _share_within(self.doors * metres, DOOR_WIDTHS_M) >= 0.3

    def walls_fit(self, metres: float) -> bool:
        return _share_within(self.walls * metres, _WALLS_M) >= 0.25

    def fit(self, metres: float) -> bool:
        # A sheet of several drawings is large, but then its doors and walls give the scale.
        least_m, most_m = _SPANS_M[0], _SPANS_M[1] * (100 if len(self.doors) > 1 else 1)
        return (
            least_m <= self.span * metres <= most_m
            and self.doors_fit(metres)
            and self.walls_fit(metres)
        )

    def told(self, metres: float = 1.0, unit: str = "units") -> str:
        parts = [f"the room is {self.span * metres:,.6g} {unit} across"]
        parts += (
            [f"its doors are {np.median(self.doors) * metres:.3g} wide"] if self.doors.size else []
        )
        parts += (
            [f"its walls are {np.median(self.walls) * metres:.3g} thick"] if self.walls.size else []
        )
        return ", ".join(parts[:-1]) + " and " * (len(parts) > 1) + parts[-1]


def _share_within(values: Floats, limits: tuple[float, float]) -> float:
    return float(((values >= limits[0]) & (values <= limits[1])).mean()) if len(values) else 1.0


def metres_in(unit: str | float) -> float:
    return _METRES[unit] if isinstance(unit, str) else unit


def unit_of(
    sizes: Sizes, claimed: str | None, told: str | float | None, where: str, notes: Notes
) -> str | float:
    """`claimed` is the file's word, without which metres are tried first; `told` is the user's."""
    if told:
        metres = metres_in(told)
        if not _SPANS_M[0] / 10 <= sizes.span * metres <= 4 * _SPANS_M[1] and not sizes.fit(metres):
            raise _doubt(sizes, where)
        if not (sizes.doors_fit(metres) and sizes.walls_fit(metres)):
            notes.warn(f"With --units {told}, {sizes.told(metres, 'm')}. Check that.")
        return told
    if _is_credible(sizes, claimed):
        return claimed or "m"
    if not (guess := _guess(sizes, claimed)):
        raise _doubt(sizes, where)
    notes.warn(
        f"{sizes.told().capitalize()}, so its units are taken to be {guess}"
        + (f", not {claimed} as the file says" if claimed else "")
        + ". If that is wrong, give --units."
    )
    return guess


def warn_if_unchecked(sizes: Sizes, claimed: str | None, unit: str | float, notes: Notes) -> None:
    """Where a CAD drawing's unit was taken on trust, and nothing that is drawn bears it out."""
    metres = metres_in(unit)
    if unit != (claimed or "m") or (len(sizes.doors) and sizes.doors_fit(metres)):
        return
    span_m = sizes.span * metres
    if len(sizes.walls):
        doubtful = not 0.07 <= np.quantile(sizes.walls, 0.75) * metres <= 0.45
    else:
        doubtful = not claimed or not 5 <= span_m <= 150
    if doubtful:
        reason = "as the file says" if claimed else "since the file names none"
        notes.warn(
            f"Units are taken to be {unit}, {reason}: {sizes.told(metres, 'm')}. "
            "If that is wrong, give --units."
        )


def _is_credible(sizes: Sizes, claimed: str | None) -> bool:
    metres = _METRES[claimed or "m"]
    span_m, (least_m, most_m) = sizes.span * metres, _LIKELY_SPANS_M
    if len(sizes.doors) and not any(map(sizes.fit, (metres, *_USUAL.values()))):
        sizes = replace(sizes, doors=np.empty(0))  # Then those arcs are no doors.
    apart_m = np.median(np.r_[sizes.walls, 0]) * metres
    if (
        span_m < most_m
        and apart_m >= 1
        and (sizes.hall or (metres == 1 and apart_m <= _CORRIDOR_M))
    ):
        sizes = Sizes(sizes.span, sizes.doors)  # Then those are the two sides of a corridor.
    # Inches and millimetres are the defaults of CAD programs, and so are often left unchanged.
    odd = span_m < least_m or (span_m > most_m and not len(sizes.doors) + len(sizes.walls))
    return sizes.fit(metres) and not (odd and metres != 1)


def _guess(sizes: Sizes, claimed: str | None) -> str | None:
    fitting = [
        unit
        for unit, metres in _USUAL.items()
        if sizes.fit(metres) and sizes.span * metres >= _LIKELY_SPANS_M[0] - 0.5
    ]
    if len(fitting) == 1 and len(sizes.doors) + len(sizes.walls):
        return fitting[0]
    if len(sizes.doors):
        return None
    # Inches say millimetres as often as millimetres say inches, so only walls tell them apart.
    by_size = "mm" if sizes.span >= _SURELY_MM else "m" if sizes.span <= 100 else None
    return by_size if by_size in fitting and by_size != claimed else None


def _doubt(sizes: Sizes, where: str) -> InputError:
    if sizes.span < 0.01:
        mend = "That looks like longitude and latitude; a room is drawn in plain metres."
    elif len(sizes.doors) and not any(map(sizes.fit, _USUAL.values())):
        metres = 0.85 / float(np.median(sizes.doors))
        mend = f"That fits no usual unit. Give the metres in one, such as --units {metres:.2g}."
    else:
        mend = _MEND
    return InputError(f"{where}: {sizes.told()}. {mend}")
