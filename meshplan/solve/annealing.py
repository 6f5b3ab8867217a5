"""What the annealers share: cooling, batches of moves between looks at the clock, and chains."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.random import Generator

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import on_all_cores

CHAINS = 2  # Fixed, so that the answer does not depend on the machine's cores.

Stage = TypeVar("Stage")


class Cooling(NamedTuple):
    """The first temperature and the last, as shares of what a typical move is worth."""

    hot: float
    cold: float

    def temperatures(self, typical: float, stages: int) -> Floats:
        return np.geomspace(self.hot, self.cold, stages) * typical


class Chain(NamedTuple):
    """For each candidate, 1 if it is in the chain's current set, and 1 if in its best."""

    current: Ints
    best: Ints

    @classmethod
    def at(cls, start: Ints, count: int) -> Self:
        flags = np.isin(np.arange(count), start).astype(np.int64)
        return cls(flags, flags.copy())


def batches(
    stages: Iterable[Stage], moves: int, at_once: int, go_on: Callable[[], bool]
) -> Iterator[tuple[Stage, range]]:
    """Each stage's moves, so many at once, for as long as `go_on` says so."""
    for stage in stages:
        for done in range(0, moves, at_once):
            if not go_on():
                return
            yield stage, range(done, min(done + at_once, moves))


def run_chains(run: Callable[[int, Generator], Ints], seed: list[int]) -> Iterator[Ints]:
    """Each chain's answer, from its number and its own random stream."""
    return on_all_cores(lambda n: run(n, np.random.default_rng([*seed, n])), range(CHAINS))
