"""Replacing a set of files in a folder, all or none, among files that are not ours.

A new folder is written beside its place and renamed. In an existing one the files are written to
a hidden subfolder, whose renaming is the commit, and then moved up; if that is interrupted, the
next reader or writer finishes it.
"""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SUMMARY = "summary.json"
_DRAFT_PREFIX, _READY = ".meshplan-draft-", ".meshplan-ready"
_ABANDONED_AFTER_S = 3600


@contextmanager
def replacing(folder: Path, outdated: set[str]) -> Iterator[Path]:
    """Yield a folder to write into. `outdated` files go unless they are written anew."""
    fresh = not folder.exists()
    parent = folder.parent if fresh else folder
    parent.mkdir(parents=True, exist_ok=True)
    _sweep(parent)
    draft = parent / f"{_DRAFT_PREFIX}{uuid.uuid4().hex}"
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
            (draft / f"{name}.gone").touch()
        draft.rename(folder / _READY)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        finish(folder)


def finish(folder: Path) -> None:
    """Move committed files into place, the summary last."""
    ready = folder / _READY
    if not ready.is_dir():
        return
    for path in sorted(ready.iterdir(), key=lambda path: path.name == SUMMARY):
        if path.suffix == ".gone":
            (folder / path.stem).unlink(missing_ok=True)
            path.unlink()
        else:
            path.replace(folder / path.name)
    ready.rmdir()


def _sweep(folder: Path) -> None:
    """Remove what killed runs left, but not the draft of one that is still writing."""
    for draft in folder.glob(f"{_DRAFT_PREFIX}*"):
        if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S:
            shutil.rmtree(draft, ignore_errors=True)
