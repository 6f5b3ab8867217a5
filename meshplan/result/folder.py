"""Saving and opening a result folder. docs/results.md describes the format."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import rasterio
import shapely

from meshplan.core.errors import InputError, first_line, some
from meshplan.core.progress import report
from meshplan.readers.files import PathLike, as_path
from meshplan.result import archive, commit, geojson, geotiff
from meshplan.result.background import side_by_side
from meshplan.result.commit import SUMMARY
from meshplan.result.contents import FORMAT_VERSION, Contents
from meshplan.result.summary import Summary
from meshplan.result.survey import SURVEY

Loaded = TypeVar("Loaded")
Writer = Callable[[Contents, Path], None]
_USUAL_FILES = (
    "plan.geojson", "scene.npz", "coverage.tif", "coverage.png", "report.html", "plan.kml",
    "sites.csv", "links.csv",
)  # fmt: skip
_DAMAGE = (
    OSError, ValueError, KeyError, TypeError, AttributeError, IndexError, EOFError,
    zipfile.BadZipFile, zlib.error, rasterio.errors.RasterioError, shapely.errors.ShapelyError,
)  # fmt: skip


def check_destination(name: PathLike, files: Iterable[str] = _USUAL_FILES) -> set[str]:
    """Refuse a folder that cannot take a result. Returns the files of the result now in it.

    Any survey.csv may be replaced, as `with_typed_rows` keeps what is in it.
    """
    folder = as_path(name, "A folder")
    try:
        nearest = next(
            path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)
        )
        if not nearest.is_dir():
            raise InputError(f"{nearest}: is not a folder. Give another --out.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest}: cannot be written to. Give another --out.")
        commit.finish(folder)
    except OSError as error:
        raise _unwritable(folder, error) from None
    try:
        ours = {SUMMARY, *_read_summary(folder)["files"]} & {path.name for path in folder.iterdir()}
    except (InputError, KeyError, TypeError):
        ours = set()
    in_the_way = [file for file in (SUMMARY, *files) if os.path.lexists(folder / file)]
    if theirs := [
        file for file in in_the_way if file not in {*ours, SURVEY} or (folder / file).is_dir()
    ]:
        raise InputError(
            f"{folder}: holds {some(theirs)}, which no result that this version can read accounts "
            "for. Move that away, or give another --out."
        )
    try:
        commit.check_not_in_use(folder, ours)
    except OSError as error:
        raise _unwritable(folder, error) from None
    return ours


def _unwritable(folder: Path, error: OSError) -> InputError:
    if isinstance(error, commit.InUseError):
        return InputError(
            f"{some(folder / name for name in error.names)}: cannot be replaced while open in "
            "another program, such as Excel. Close that, or give another --out. The earlier "
            "result is unchanged."
        )
    return InputError(f"{folder}: cannot be written to ({error.strerror}).")


def save_result(contents: Contents, name: PathLike, writers: dict[str, Writer]) -> Path:
    report("Writing the result")
    folder = as_path(name, "A folder")
    earlier = check_destination(folder, writers)
    try:
        with commit.replacing(folder, earlier) as draft:
            with side_by_side():
                for file, write in writers.items():
                    write(contents, draft / file)
            summary = {**contents.summary, "files": list(writers)}
            text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
            (draft / SUMMARY).write_text(text + "\n", "utf-8", errors="replace")
    except commit.InUseError as error:
        raise _unwritable(folder, error) from None
    except OSError as error:
        raise InputError(
            f"{folder}: the result could not be written ({error.strerror or error}). "
            "Any earlier result there is unchanged."
        ) from None
    return folder


def load_result(folder: PathLike, check: Callable[[Summary], object]) -> Contents:
    """`check` reads the summary as its users will, so that damage shows here."""
    path = as_path(folder, "A folder")
    try:
        commit.finish(path)
    except OSError as error:
        raise InputError(
            f"{path}: was cut off while being saved, and cannot be completed "
            f"({error.strerror or error}). Close any program that has its files open."
        ) from None
    summary = cast(Summary, {k: v for k, v in _read_summary(path).items() if k != "files"})
    scene, weight, data = _read(
        path / "scene.npz", lambda file: archive.read_archive(file, summary)
    )
    features = _read(path / "plan.geojson", lambda file: geojson.read_geojson(file, scene))
    coverage = None
    if weight is not None:
        coverage = _read(path / "coverage.tif", lambda file: geotiff.read_geotiff(file, weight))
    _read(path / SUMMARY, lambda _: (check(summary), *summary["warnings"], summary["shortfall"]))
    return Contents(features, summary, scene, coverage, data)


def _read_summary(folder: Path) -> dict[str, Any]:
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder}: is not a result folder; it has no {SUMMARY}.")
    summary: dict[str, Any] = _read(folder / SUMMARY, lambda file: json.loads(file.read_bytes()))
    version = _read(folder / SUMMARY, lambda _: int(summary["format_version"]))
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder}: has format version {version}, and this meshplan reads up to "
            f"{FORMAT_VERSION}. Upgrade meshplan."
        )
    return summary


def _read(path: Path, reader: Callable[[Path], Loaded]) -> Loaded:
    try:
        return reader(path)
    except _DAMAGE as error:
        fault = f"is damaged ({first_line(error)})" if path.exists() else "is missing"
        raise InputError(f"{path}: {fault}. Copy the result again, or run it anew.") from None
