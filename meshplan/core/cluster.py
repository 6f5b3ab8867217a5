"""Sending work to a Dask cluster."""

import asyncio
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from meshplan.core.compute import on_one_core
from meshplan.core.errors import InputError
from meshplan.core.stores import Bulky, Kept, Other, Thing
from meshplan.core.version import VERSION

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_S = 5.0
_WORKERS_S = 60.0  # How long the cluster may be without a worker.
_LOOK_S = 1.0
_ADDRESS = re.compile(r"((tcp|tls)://)?(\[[0-9a-fA-F:]+\]|[\w.-]+):(?P<port>\d{1,5})")


class Cluster:
    """A `Store` too, whose things stay on the workers."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def threads(self) -> int:
        """Of all workers together. Waits a while for the first worker."""
        with self._explaining_loss():
            try:
                self._client.wait_for_workers(1, timeout=_WORKERS_S)
            except TimeoutError:
                raise InputError(
                    f"The Dask scheduler at {self._address} has had no worker for "
                    f"{_WORKERS_S:g} s. Start one with `dask worker {self._address}`."
                ) from None
            return max(sum(self._client.nthreads().values()), 1)

    def results(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield `work(item)` in any order. Only a few items are made ahead of the workers."""
        tasks = (self._submit(_run, _Sealed(work, item)) for item in items)
        return (result for _, result in self._finished(tasks, fetch=True))

    def keep(self, make: Callable[[Item], Thing], items: Iterable[Item]) -> Iterator[Kept[Thing]]:
        tasks = (self._submit(_make, _Sealed(make, item)) for item in items)
        done: dict[int, Any] = {}
        turn = 0
        for number, future in self._finished(tasks, fetch=False):
            done[number] = future
            while turn in done:
                yield Kept(done.pop(turn))
                turn += 1

    def derive(
        self, make: Callable[[Thing, Item], Other], work: Sequence[tuple[Kept[Thing], Item]]
    ) -> list[Kept[Other]]:
        with self._explaining_loss():
            return [Kept(self._submit(_make, _Sealed(make, it), kept.place)) for kept, it in work]

    def ask(
        self, answer: Callable[[Thing, Item], Result], work: Sequence[tuple[Kept[Thing], Item]]
    ) -> list[Result]:
        tasks = (self._submit(_run, _Sealed(answer, item), kept.place) for kept, item in work)
        found = dict(self._finished(tasks, fetch=True, ahead=len(work)))
        return [found[number] for number in range(len(work))]

    def _submit(self, run: Callable[..., Any], task: "_Sealed", *held: Any) -> Any:
        """An item rides in its task, so the scheduler can run it again if a worker dies."""
        return self._client.submit(run, VERSION, task, *held, pure=False)

    def _finished(
        self, tasks: Iterator[Any], fetch: bool, ahead: int | None = None
    ) -> Iterator[tuple[int, Any]]:
        """Each task's number with its result, or else with its future, as it is done."""
        from distributed import wait

        todo, running = enumerate(tasks), dict[Any, int]()
        while True:
            with self._explaining_loss():
                room = max((ahead or 2 * self.threads()) - len(running), 0)
                running |= {future: number for number, future in itertools.islice(todo, room)}
                if not running:
                    return
                until = "ALL_COMPLETED" if ahead else "FIRST_COMPLETED"
                try:
                    with self._client.as_current():
                        done = wait(list(running), _LOOK_S, until).done
                except TimeoutError:
                    self.threads()
                    continue
                found = _fetched(done, fetch)
            yield from ((running.pop(future), result) for future, result in found.items())

    @contextmanager
    def _explaining_loss(self) -> Iterator[None]:
        from distributed import CancelledError, KilledWorker

        try:
            if self._client.status != "running":
                raise ConnectionError
            yield
        except KilledWorker:
            raise InputError(
                "The same task ended several Dask workers, which may be out of memory. Give them "
                "more with --memory-limit, or fewer threads with --nthreads."
            ) from None
        except (OSError, CancelledError):
            raise InputError(
                f"The connection to the Dask scheduler at {self._address} was lost."
            ) from None


def _fetched(done: set[Any], fetch: bool) -> dict[Any, Any]:
    """Leaves out the futures whose worker died with their result: those are being run again."""
    found = {}
    for future in done:
        with suppress(TimeoutError):
            wanted = fetch or future.status in ("error", "cancelled")
            found[future] = future.result(timeout=_WORKERS_S) if wanted else future
    return found


class _Sealed:
    """Keeps Dask from looking inside dataclasses and rebuilding them."""

    def __init__(self, work: Callable[..., Any], item: Any) -> None:
        self.work, self.item = work, item


class _Held:
    """Tells Dask its size, so that work comes to it and a full worker can put it on disk."""

    def __init__(self, thing: Bulky) -> None:
        self.thing = thing

    def __sizeof__(self) -> int:
        return self.thing.nbytes


def _run(version: str, task: _Sealed, *held: _Held) -> Any:
    _check_versions(version, [VERSION])
    with on_one_core():  # Dask's own threads fill the worker's cores.
        return task.work(*(it.thing for it in held), task.item)


def _make(version: str, task: _Sealed, *held: _Held) -> _Held:
    return _Held(_run(version, task, *held))


def _check_versions(own: str, theirs: Iterable[str | None]) -> None:
    for version in set(theirs) - {own}:
        found = f"meshplan {version}" if version else "no meshplan"
        raise InputError(f"A Dask worker has {found}. Install meshplan {own} on the whole cluster.")


async def _greet(address: str) -> None:
    """Dask's own timeout leaves out the handshake, so a silent server would hold it for ever."""
    from distributed import Security
    from distributed.comm import connect

    arguments = Security().get_connection_args("client")
    line = await asyncio.wait_for(connect(address, _CONNECT_S, **arguments), _CONNECT_S)
    await line.close()


@contextmanager
def connected(address: str | None) -> Iterator[Cluster | None]:
    if address is None:
        yield None
        return
    match = isinstance(address, str) and _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(f"scheduler is {address!r}, but must be like tcp://10.0.0.1:8786.")
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. In meshplan's folder, run `pip install '.[cluster]'`."
        ) from None
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
        try:
            with ThreadPoolExecutor(1) as thread:  # A notebook's own event loop is running.
                thread.submit(asyncio.run, _greet(address)).result()
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except Exception:  # Another kind of server's reply can fail in any way.
            raise InputError(
                f"No Dask scheduler answered at {address} within {_CONNECT_S:g} s. Check the "
                "address, or leave out --scheduler to work on this machine."
            ) from None
        try:
            cluster = Cluster(client, address)
            cluster.threads()
            installed = client.get_versions(packages=["meshplan"])["workers"].values()
            _check_versions(VERSION, (w["packages"]["meshplan"] for w in installed))
            yield cluster
        finally:
            client.close(timeout=_CONNECT_S)
