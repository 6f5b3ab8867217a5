"""Compressing files on other cores while the next ones are drawn."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

from meshplan.core.compute import core_count

_open: ContextVar[tuple[ThreadPoolExecutor, list[Future[None]]] | None] = ContextVar(
    "background", default=None
)
_MOST_THREADS = 3  # Each holds a file in memory.


@contextmanager
def side_by_side() -> Iterator[None]:
    """Work given to `meanwhile` is over when this ends, and its first error is raised."""
    pool = ThreadPoolExecutor(min(max(core_count() - 1, 1), _MOST_THREADS))
    token = _open.set((pool, []))
    try:
        yield
        wait()
    finally:
        _open.reset(token)
        pool.shutdown(cancel_futures=True)


def meanwhile(work: Callable[[], None]) -> None:
    """Only for work that mostly frees the GIL, and uses neither tables nor matplotlib's styles."""
    if (found := _open.get()) is None:
        return work()
    pool, started = found
    return started.append(pool.submit(work))


def wait() -> None:
    """Until the files that were begun are written."""
    if found := _open.get():
        for future in found[1]:
            future.result()
