"""Large things that stay where they were made, while work on them comes and goes."""

import itertools
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from meshplan.core.compute import Item, Result, core_count, on_all_cores, on_one_core
from meshplan.core.errors import InputError


class Bulky(Protocol):
    @property
    def nbytes(self) -> int: ...


Thing = TypeVar("Thing", bound=Bulky)
Other = TypeVar("Other", bound=Bulky)


class Kept(Generic[Thing]):
    """A thing in a store. Only the store knows what `place` means."""

    def __init__(self, place: Any) -> None:
        self.place = place


class Store(Protocol):
    """Work must depend on its arguments alone and change none, as it may be done twice."""

    def threads(self) -> int: ...

    def keep(self, make: Callable[[Item], Thing], items: Iterable[Item]) -> Iterator[Kept[Thing]]:
        """Keep `make(item)` for each, in order. Only a few items are made ahead."""

    def derive(
        self, make: Callable[[Thing, Item], Other], work: Sequence[tuple[Kept[Thing], Item]]
    ) -> list[Kept[Other]]:
        """Keep `make(thing, item)` for each pair."""

    def ask(
        self, answer: Callable[[Thing, Item], Result], work: Sequence[tuple[Kept[Thing], Item]]
    ) -> list[Result]:
        """`answer(thing, item)` for each pair."""


class DiskStore:
    """On this machine. Each core has one thing in memory at a time."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._numbers = folder, itertools.count()

    def threads(self) -> int:
        return core_count()

    def keep(self, make: Callable[[Item], Thing], items: Iterable[Item]) -> Iterator[Kept[Thing]]:
        return (self._written(make(item)) for item in items)

    def derive(
        self, make: Callable[[Thing, Item], Other], work: Sequence[tuple[Kept[Thing], Item]]
    ) -> list[Kept[Other]]:
        return self.ask(lambda thing, item: self._written(make(thing, item)), work)

    def ask(
        self, answer: Callable[[Thing, Item], Result], work: Sequence[tuple[Kept[Thing], Item]]
    ) -> list[Result]:
        def one(pair: tuple[Kept[Thing], Item]) -> Result:
            with on_one_core(), pair[0].place.open("rb") as file:
                return answer(pickle.load(file), pair[1])

        return list(on_all_cores(one, work))

    def _written(self, thing: Thing) -> Kept[Thing]:
        path = self._folder / str(next(self._numbers))
        try:
            with path.open("wb") as file:
                pickle.dump(thing, file, protocol=5)
        except OSError as error:
            raise InputError(
                f"The districts' links cannot be kept in {self._folder.parent}: {error.strerror}. "
                "Make room there, or name another folder in the environment variable TMPDIR."
            ) from None
        return Kept(path)


@contextmanager
def on_disk() -> Iterator[DiskStore]:
    """In a temporary folder that no other user can read or write."""
    with tempfile.TemporaryDirectory(prefix="meshplan-districts-") as folder:
        yield DiskStore(Path(folder))
