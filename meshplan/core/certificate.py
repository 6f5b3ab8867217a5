"""What is proven about an answer. Gap and status are derived here and nowhere else."""

from dataclasses import dataclass
from typing import Literal

Objective = Literal["coverage", "cost"]  # The most of the one, or the least of the other.
Status = Literal["optimal", "searched", "time_limit"]

_ROUNDING = 1e-9  # Relative.


class CrossedBoundError(AssertionError):
    """An answer beats its own bound, so one of the two is wrong. This is a bug in meshplan."""


@dataclass(frozen=True)
class Certificate:
    """An answer's value beside a bound on every answer that `over` names.

    Attributes:
        bound: one that differs from the value in rounding alone becomes the value.
        over: the choices that the bound holds for, in words.
        whole: those are all the choices that the question allows.
        cut_short: the time limit ended the search.
    """

    objective: Objective
    value: float
    bound: float
    over: str = "the candidates"
    whole: bool = True
    cut_short: bool = False

    def __post_init__(self) -> None:
        if abs(self.bound - self.value) <= _ROUNDING * min(abs(self.bound), abs(self.value)):
            object.__setattr__(self, "bound", self.value)
        low, high = self._ends
        if not low <= high:
            raise CrossedBoundError(
                f"A {self.objective} of {self.value!r} beats the bound of {self.bound!r} over "
                f"{self.over}. This is a bug in meshplan; please report it."
            )

    @property
    def _ends(self) -> tuple[float, float]:
        ends = (self.value, self.bound)
        return ends if self.objective == "coverage" else ends[::-1]

    @property
    def gap(self) -> float:
        """The distance between value and bound, as a share of the larger."""
        low, high = self._ends
        return (high - low) / high if low < high else 0.0

    @property
    def status(self) -> Status:
        if self.cut_short:
            return "time_limit"
        return "optimal" if self.whole and not self.gap else "searched"
