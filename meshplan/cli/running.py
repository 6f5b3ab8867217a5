"""Running a command: progress on standard error, the summary, and the exit status."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from meshplan.cli.process import importing
from meshplan.core.errors import InputError
from meshplan.core.progress import reporting_to

if TYPE_CHECKING:
    from meshplan.api.result import Plan

BAD_INPUT, GOAL_NOT_MET = 2, 3


@contextmanager
def explaining_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        say(f"Error: {error}", error=True)
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        say("Error: out of memory. Give a larger --grid or a smaller --bbox.", error=True)
        raise typer.Exit(BAD_INPUT) from None


def say(text: str, error: bool = False) -> None:
    """Print, whatever the terminal's encoding, with no control character from a user's file."""
    stream = sys.stderr if error else sys.stdout
    if stream is None:  # Under pythonw.
        return
    encoding = stream.encoding or "utf-8"
    text = "".join(character if character.isprintable() else " " for character in text)
    print(text.encode(encoding, "replace").decode(encoding), file=stream)


def run(work: Callable[[], "Plan"], out: Path, quiet: bool, homes: bool = False) -> None:
    with importing():
        import_module("meshplan.api.commands")
        import_module("meshplan.report.files")
        from meshplan.api.result import contents_of
        from meshplan.report import stages
        from meshplan.report.stages.homes import HOMES_CSV
        from meshplan.result.folder import check_destination

    with explaining_errors(), nullcontext() if quiet else _progress_bars():
        check_destination(out)
        if homes:  # The user's own list may well have that name.
            check_destination(out, [HOMES_CSV])
        result = work()
        folder = result.save(out)
    if not quiet:
        for line in stages.digest(contents_of(result).summary):
            say(line)
        for warning in json.loads((folder / "summary.json").read_bytes())[
            "warnings"
        ]:  # Saving adds some.
            say(f"  ! {warning}")
        say(f"The result is in {out}; start with report.html.")
    if result.shortfall:
        say(f"Goal not met: {result.shortfall}", error=True)
        raise typer.Exit(GOAL_NOT_MET)


@contextmanager
def _progress_bars() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (
        "{task.description}",
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}"),
    )
    bars = Progress(*columns, console=console, transient=True)

    def show(step: str, share_done: float | None, note: str) -> None:
        if not bars.tasks or bars.tasks[-1].description != step:
            if bars.tasks:
                bars.update(bars.task_ids[-1], total=1, completed=1)
            bars.add_task(step, total=None if share_done is None else 1, note="")
            if not console.is_terminal:
                say(f"{step} ...", error=True)
        bars.update(bars.task_ids[-1], completed=share_done or 0, note=note)

    with bars if console.is_terminal else nullcontext(), reporting_to(show):
        yield
