"""How hard to search, and a deadline that remembers whether it cut anything short."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, Self

Solver = Literal["auto", "highs", "gurobi"]


class Clock:
    def __init__(self, seconds: float, within: "Clock | None" = None) -> None:
        """The clock that this one runs `within` is cut short and stopped along with it."""
        self._seconds, self._end = seconds, time.monotonic() + seconds
        self._clocks: list[Clock] = [self, *(within._clocks if within else ())]
        self.cut_short = False

    @property
    def left_s(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    def allows_more(self, share: float = 1.0) -> bool:
        """Ask only with work still to do. `share` is the part of the limit that it may run to."""
        allowed = self.left_s > (1 - share) * self._seconds or self._seconds == math.inf
        if not allowed:
            self.cut()
        return allowed

    def cut(self) -> None:
        for clock in self._clocks:
            clock.cut_short = True

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """For what should not come out of the limit, such as compiling."""
        start = time.monotonic()
        yield
        for clock in self._clocks:
            clock._end += time.monotonic() - start


@dataclass(frozen=True)
class Effort:
    clock: Clock
    target_gap: float
    solver: Solver
    seed: int

    def part(self, share: float) -> Self:
        """For one step, which may take this share of the time that is left."""
        return replace(self, clock=Clock(share * self.clock.left_s, self.clock))
