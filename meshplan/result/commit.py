"""Replacing a set of files in a folder, all or none, among files that are not ours.

A new folder is written beside its place and renamed. In an existing one the files are written to
a hidden subfolder, whose renaming is the commit, and then moved up; if that is interrupted, the
next reader or writer finishes it.

Windows will not move or replace a file that Excel or a GIS has open. So all the earlier files are
set aside before any new one is moved up, and are put back if one of them will not go.
"""

import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

SUMMARY = "summary.json"
_DRAFT_PREFIX, _READY = ".meshplan-draft-", ".meshplan-ready"
_EARLIER, _GONE = ".earlier", ".gone"
_ABANDONED_AFTER_S = 3600


class InUseError(OSError):
    """Another program holds these files, so they cannot be replaced."""

    def __init__(self, names: list[str]) -> None:
        super().__init__(f"in use: {', '.join(names)}")
        self.names = names


def check_not_in_use(folder: Path, names: Iterable[str]) -> None:
    """Renaming a file to its own name changes nothing, and fails where replacing it would."""
    held = []
    for name in sorted(names):
        try:
            (folder / name).replace(folder / name)
        except FileNotFoundError:
            continue
        except PermissionError:
            held.append(name)
    if held:
        raise InUseError(held)


@contextmanager
def replacing(folder: Path, outdated: set[str]) -> Iterator[Path]:
    """Yield a folder to write into. `outdated` files go unless they are written anew."""
    fresh = not folder.exists()
    parent = folder.parent if fresh else folder
    parent.mkdir(parents=True, exist_ok=True)
    _sweep(parent)
    draft = _draft_in(parent)
    draft.mkdir()
    try:
        yield draft
        written = {path.name for path in draft.iterdir()}
        for name in written:
            with (draft / name).open("r+b") as file:
                os.fsync(file.fileno())
        if fresh:
            draft.rename(folder)
            return
        for name in outdated - written:
            (draft / f"{name}{_GONE}").touch()
        check_not_in_use(folder, outdated)
        draft.rename(folder / _READY)
        try:
            _set_earlier_aside(folder)
        except InUseError:
            _take_back(folder)
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        finish(folder)


def finish(folder: Path) -> None:
    """Move committed files into place, the summary last."""
    if not (folder / _READY).is_dir():
        return
    _set_earlier_aside(folder)
    for path in _waiting(folder):
        if path.suffix != _GONE:
            path.replace(folder / path.name)
    _discard(folder / _READY)


def _waiting(folder: Path) -> list[Path]:
    """The committed files that are not yet in place, the summary last."""
    paths = [path for path in (folder / _READY).iterdir() if path.name != _EARLIER]
    return sorted(paths, key=lambda path: (path.name == SUMMARY, path.name))


def _set_earlier_aside(folder: Path) -> None:
    aside = folder / _READY / _EARLIER
    aside.mkdir(exist_ok=True)
    for name in (path.name.removesuffix(_GONE) for path in _waiting(folder)):
        try:
            (folder / name).replace(aside / name)
        except FileNotFoundError:
            continue
        except PermissionError:
            raise InUseError([name]) from None


def _take_back(folder: Path) -> None:
    """Undo a commit of which no file is in place yet."""
    for path in list((folder / _READY / _EARLIER).iterdir()):
        path.replace(folder / path.name)
    _discard(folder / _READY)


def _discard(subfolder: Path) -> None:
    """Renamed first, so that a half-removed commit is never taken for one to finish."""
    shutil.rmtree(subfolder.rename(_draft_in(subfolder.parent)), ignore_errors=True)


def _draft_in(folder: Path) -> Path:
    return folder / f"{_DRAFT_PREFIX}{uuid.uuid4().hex}"


def _sweep(folder: Path) -> None:
    """Remove what killed runs left, but not the draft of one that is still writing."""
    for draft in folder.glob(f"{_DRAFT_PREFIX}*"):
        if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S:
            shutil.rmtree(draft, ignore_errors=True)
