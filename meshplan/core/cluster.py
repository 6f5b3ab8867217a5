"""Sending work to a Dask cluster."""

import asyncio
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from meshplan.core.compute import on_one_core
from meshplan.core.errors import InputError
from meshplan.core.version import VERSION

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_S = 5.0
_WORKERS_S = 60.0  # How long the cluster may be without a worker.
_LOOK_S = 1.0
_ADDRESS = re.compile(r"((tcp|tls)://)?(\[[0-9a-fA-F:]+\]|[\w.-]+):(?P<port>\d{1,5})")


class Cluster:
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
        from distributed import wait

        todo, running = iter(items), set[Any]()
        while True:
            with self._explaining_loss():
                # An item rides in its task, so the scheduler can rerun it if a worker dies.
                running |= {
                    self._client.submit(_run, VERSION, _Sealed(work, item), pure=False)
                    for item in itertools.islice(todo, max(2 * self.threads() - len(running), 0))
                }
                if not running:
                    return
                try:
                    with self._client.as_current():
                        done, running = wait(running, _LOOK_S, "FIRST_COMPLETED")
                except TimeoutError:
                    continue
                found, lost = _fetched(done)
                running |= lost
            yield from found

    @contextmanager
    def _explaining_loss(self) -> Iterator[None]:
        from distributed import CancelledError, KilledWorker

        try:
            if self._client.status != "running":
                raise ConnectionError
            yield
        except KilledWorker:
            raise InputError(
                "The same tile ended several Dask workers, which may be out of memory. Give them "
                "more with --memory-limit, or fewer threads with --nthreads."
            ) from None
        except (OSError, CancelledError):
            raise InputError(
                f"The connection to the Dask scheduler at {self._address} was lost."
            ) from None


def _fetched(done: set[Any]) -> tuple[list[Any], set[Any]]:
    """The results, and the futures whose worker died with theirs: those are being run again."""
    found, lost = [], set()
    for future in done:
        try:
            found.append(future.result(timeout=_WORKERS_S))
        except TimeoutError:
            lost.add(future)
    return found, lost


class _Sealed:
    """Keeps Dask from looking inside dataclasses and rebuilding them."""

    def __init__(self, work: Callable[[Any], Any], item: Any) -> None:
        self.work, self.item = work, item


def _run(version: str, task: _Sealed) -> Any:
    _check_versions(version, [VERSION])
    with on_one_core():  # Dask's own threads fill the worker's cores.
        return task.work(task.item)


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
