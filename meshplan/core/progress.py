"""How long steps tell the command line where they are, without touching the terminal."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[str, float | None, str], None]

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


@contextmanager
def reporting_to(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def silenced() -> AbstractContextManager[None]:
    """For the parts of a step that reports its progress as a whole."""
    return reporting_to(lambda _step, _share_done, _note: None)


def report(step: str, share_done: float | None = None, note: str = "") -> None:
    if listener := _listener.get():
        listener(step, share_done, note)


def tracked(step: str, items: Iterable[Item], total: int) -> Iterator[Item]:
    report(step, 0.0)
    for done, item in enumerate(items, 1):
        if done % max(1, total // 200) == 0:
            report(step, done / total)
        yield item
