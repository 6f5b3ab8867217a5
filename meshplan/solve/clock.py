"""A deadline that remembers whether it cut anything short."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._end = time.monotonic() + seconds
        self.cut_short = False

    @property
    def left_s(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    def allows_more(self, share: float = 1.0) -> bool:
        """Ask only with work still to do. `share` is the part of the limit that it may run to."""
        allowed = self.left_s > (1 - share) * self._seconds or self._seconds == float("inf")
        self.cut_short |= not allowed
        return allowed

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """For what should not come out of the limit, such as compiling."""
        start = time.monotonic()
        yield
        self._end += time.monotonic() - start
