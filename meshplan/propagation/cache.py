"""Traced links, kept in the user's cache folder under a digest of all that they depend on.

An entry is a zip of plain arrays, whose checksums show damage. It is written under another name
and then renamed, so that runs need no lock.
"""

import hashlib
import os
import re
import shutil
import tempfile
import time
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np
import platformdirs
from llvmlite import binding
from numpy.typing import NDArray
from scipy import sparse

from meshplan.core.errors import InputError
from meshplan.core.fingerprint import fingerprint
from meshplan.core.progress import report
from meshplan.core.version import VERSION
from meshplan.settings.shared import CacheSettings

Arrays = Sequence[NDArray[Any]]
Terms = Callable[[], object]
"""Gives all that a trace depends on besides the code. It is not called if the cache is off."""

_VARIABLE = "MESHPLAN_CACHE"
_SWITCH = dict.fromkeys(("", "on", "1", "true", "yes"), True)
_SWITCH |= dict.fromkeys(("off", "0", "false", "no"), False)
_OWN_FILE = re.compile(r"[0-9a-f]{64}\.(npz|\w+\.part)")
_MOST_ENTRIES = 5000  # A region has one for each district.
_ABANDONED_S = 24 * 3600
# Readers come before the terms, and the others after the links. Any other code might bear on them.
_NO_PART_IN_TRACING = ("api", "cli", "readers", "report", "result", "solve", "viewer")
_LIBRARIES = ("embreex", "numba", "numpy", "scipy", "shapely")


def _sources_digest(package: Path) -> str:
    digest = hashlib.sha256()
    for folder in sorted(package.iterdir()):
        if folder.name not in _NO_PART_IN_TRACING:
            for file in sorted(folder.rglob("*.py")):
                digest.update(file.read_bytes() + b"\0")
    return digest.hexdigest()


try:  # Now, and not when it is needed: a long session's code may be upgraded under it.
    _SOURCES: str | None = _sources_digest(Path(__file__).parents[1])
except OSError:
    _SOURCES = None


@cache
def _platform() -> list[str]:
    """A ray that grazes an edge may fall otherwise with another library, or on another CPU."""
    versions = [VERSION, binding.get_host_cpu_name()]
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    return versions


@dataclass(frozen=True)
class LinkCache:
    """With no `folder` it is off. Whatever goes wrong with its files, the links are traced."""

    folder: Path | None
    limit_bytes: float

    @classmethod
    def of(cls, settings: CacheSettings) -> Self:
        wanted = settings.cache
        if wanted is None:
            word = os.environ.get(_VARIABLE, "")
            if (wanted := _SWITCH.get(word.strip().lower())) is None:
                raise InputError(f"{_VARIABLE} is {word!r}, but it should be on or off.")
        folder = None
        if wanted and _SOURCES:
            with suppress(OSError, RuntimeError, KeyError):  # The user has no home.
                folder = platformdirs.user_cache_path("meshplan") / "links"
        return cls(folder, settings.cache_gb * 1e9)

    def matrix(self, terms: Terms, trace: Callable[[], sparse.csr_array]) -> sparse.csr_array:
        def as_arrays() -> Arrays:
            traced = trace()
            return traced.data, traced.indices, traced.indptr, np.array(traced.shape)

        *entries, shape = self.arrays(terms, as_arrays)
        return sparse.csr_array(tuple(entries), tuple(shape.tolist()))

    def arrays(self, terms: Terms, trace: Callable[[], Arrays]) -> Arrays:
        if self.folder is None:
            return trace()
        entry = self.folder / f"{fingerprint(_SOURCES, _platform(), terms())}.npz"
        # Damage raises errors of many kinds, from zipfile and from NumPy's reader of headers.
        with suppress(Exception):
            found = _read(entry)
            report("Reusing the links of an earlier run")
            with suppress(OSError):
                os.utime(entry)
                self._make_room(entry.parent, 0)
            return found
        traced = trace()
        with suppress(OSError):
            self._keep(entry, traced)
        return traced

    def _keep(self, entry: Path, arrays: Arrays) -> None:
        size, folder = sum(array.nbytes + 512 for array in arrays), entry.parent
        folder.mkdir(parents=True, exist_ok=True)
        fits = size <= self.limit_bytes
        self._make_room(folder, size * fits)
        if fits and 2 * size < shutil.disk_usage(folder).free:  # The result needs room too.
            _write(entry, arrays)
            self._make_room(folder, 0)  # Another run may have written meanwhile.

    def _make_room(self, folder: Path, size: int) -> None:
        """Delete the entries that were used longest ago, and what killed runs left half written."""
        entries = []
        for file in folder.iterdir():
            if _OWN_FILE.fullmatch(file.name):
                with suppress(OSError):
                    status = file.stat()
                    if file.suffix == ".part" and time.time() - status.st_mtime > _ABANDONED_S:
                        file.unlink()
                    else:
                        entries.append((status.st_mtime_ns, status.st_size, file))
        for newer, (_, its_size, file) in enumerate(sorted(entries, reverse=True)):
            size += its_size
            if size > self.limit_bytes or newer >= _MOST_ENTRIES:
                with suppress(OSError):
                    file.unlink()


def _label(entry: Path, count: int) -> bytes:
    return f"{entry.stem} {count}".encode()


def _read(entry: Path) -> Arrays:
    arrays = []
    with zipfile.ZipFile(entry) as archive:
        count = len(archive.namelist())
        if archive.comment != _label(entry, count):
            raise ValueError("another entry, or a part of this one")
        for number in range(count):
            with archive.open(f"{number}.npy") as member:
                arrays.append(np.lib.format.read_array(member, allow_pickle=False))
                if member.read(1):  # The checksum is tested only at the member's end.
                    raise ValueError("a damaged header")
    return arrays


def _write(entry: Path, arrays: Arrays) -> None:
    handle, name = tempfile.mkstemp(".part", f"{entry.stem}.", entry.parent)
    try:
        with os.fdopen(handle, "wb") as file, zipfile.ZipFile(file, "w") as archive:
            archive.comment = _label(entry, len(arrays))
            for number, array in enumerate(arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        Path(name).replace(entry)
    finally:
        Path(name).unlink(missing_ok=True)
