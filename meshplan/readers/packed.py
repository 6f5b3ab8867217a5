"""Zip, gzip and bzip2 files, unpacked within a limit."""

import bz2
import gzip
import tempfile
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from meshplan.core import limits
from meshplan.core.errors import InputError, first_line, some
from meshplan.readers.columns import choose_name

_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError, NotImplementedError)
_DOCUMENTS = {".xlsx", ".xlsm", ".ods", ".kmz"}  # Zips that are formats of their own.
_CHUNK_BYTES = 1 << 22


def is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PK\3\4"


@contextmanager
def unpacked(
    path: Path, endings: Collection[str], about: str = "", named: str | None = None
) -> Iterator[Path]:
    """The file itself, or for the time being what it holds.

    Of a zip's files with these `endings`, the only one is taken, or the one `named`, or the one
    whose name says that it is `about` the right thing.
    """
    with path.open("rb") as file:
        head = file.read(3)
    zipped = is_zip(path)
    if zipped:
        check_zip(path)
    if path.suffix.lower() in _DOCUMENTS or not (zipped or head in (b"\x1f\x8b\x08", b"BZh")):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="meshplan-") as name:
        folder = Path(name).resolve()
        with _reading(path):
            inner = (
                _unzip(path, folder, endings, about, named)
                if zipped
                else _decompress(path, folder, head)
            )
        try:
            yield inner
        except InputError as error:
            raise InputError(str(error).replace(str(inner), str(path))) from None


def check_zip(path: Path) -> None:
    """Python reads no more of a member than its stated size, so the sum is a true bound."""
    with _reading(path), zipfile.ZipFile(path) as archive:
        size_bytes = sum(member.file_size for member in archive.infolist())
    _check_size(path, size_bytes)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(
            f"{path}: cannot be unpacked, and may be cut short ({first_line(error)}). Download it "
            "again, or unpack it yourself."
        ) from None


def _check_size(path: Path, size_bytes: int) -> None:
    if size_bytes > limits.UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to more than {limits.UNPACKED_BYTES / 1e9:g} GB, which is the limit. "
            "Unpack it yourself, and give a --bbox."
        )


def _unzip(
    path: Path, folder: Path, endings: Collection[str], about: str, named: str | None
) -> Path:
    with zipfile.ZipFile(path) as archive:
        # macOS adds a hidden twin of every file.
        files = [Path(name) for name in archive.namelist() if not Path(name).name.startswith(".")]
        usable = [file for file in files if file.suffix.lower() in endings]
        if not usable:
            if any(part.lower().endswith(".gdb") for file in files for part in file.parts):
                return path  # GDAL reads a zipped geodatabase as it is.
            raise InputError(f"{path}: holds nothing that can be used here, only {some(files)}.")
        # Beside data in another format, these are usually its description.
        lesser = [(".csv",), (".xml", ".json", ".txt")]
        for beside in reversed(lesser) if ".xlsx" in endings else lesser:  # A table's CSV is data.
            usable = [file for file in usable if file.suffix.lower() not in beside] or usable
        place = 0 if len(usable) == 1 else choose_name([f.stem for f in usable], about, named)
        if place is None:
            raise InputError(f"{path}: holds {some(usable, 10)}. Unpack it and give the right one.")
        chosen = usable[place]
        sidecar_endings = (".mtl", ".bin", *(".ply", ".obj", ".xml") * (chosen.suffix == ".xml"))
        for name in archive.namelist():
            # Sidecars share the first part of its name; a mesh's are named freely.
            sidecar = Path(name).name.casefold().startswith(chosen.stem.casefold() + ".")
            if Path(name) == chosen:
                inner = Path(archive.extract(name, folder))
            elif sidecar or Path(name).suffix.lower() in sidecar_endings:
                archive.extract(name, folder)
    return inner


def _decompress(path: Path, folder: Path, head: bytes) -> Path:
    if head != b"BZh":
        with path.open("rb") as file:
            file.seek(-4, 2)
            stated_bytes = int.from_bytes(file.read(), "little")
        if stated_bytes < 1100 * path.stat().st_size:  # Past deflate's best, the end is missing.
            _check_size(path, stated_bytes)
    inner = folder / (path.stem if path.suffix.lower() in (".gz", ".bz2") else path.name)
    opened = bz2.BZ2File(path) if head == b"BZh" else gzip.GzipFile(path)
    with opened, inner.open("wb") as out:
        while chunk := opened.read(_CHUNK_BYTES):
            _check_size(path, out.tell() + len(chunk))
            out.write(chunk)
    return inner
