"""Compiled kernels, and the threads that run them."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

_one_core = ContextVar("one core", default=False)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL."""
    return _compiled(function)


def inlined(function: Function) -> Function:
    """A small kernel for inner loops, where a call would count references to its arrays."""
    return _compiled(function, forceinline=True)


def in_place(function: Function) -> Function:
    """A kernel that allocates nothing, and so counts no references to the arrays that it is given.

    That is most of the work where small functions pass each other tuples of many arrays.
    """
    return _compiled(function, _nrt=False)


def internal(function: Function) -> Function:
    """The same, for kernels to call. Python must not: it has no code to take Python's arguments."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable folder for the cache.
        return cast(Function, numba.njit(**options)(function))


@contextmanager
def on_one_core() -> Iterator[None]:
    token = _one_core.set(True)
    try:
        yield
    finally:
        _one_core.reset(token)


def core_count() -> int:
    if _one_core.get():
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_all_cores(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield `work(item)` in order. Ctrl-C waits only for the items under way."""
    if min(len(items), core_count()) <= 1:
        yield from map(work, items)
        return
    batch = max(1, min(16, len(items) // (8 * core_count())))
    pool = ThreadPoolExecutor(core_count())
    try:
        for results in pool.map(
            lambda start: [work(item) for item in items[start : start + batch]],
            range(0, len(items), batch),
        ):
            yield from results
    finally:
        pool.shutdown(cancel_futures=True)
