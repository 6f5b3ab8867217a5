"""The `meshplan` command."""

from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any, cast

import typer
from typer.core import TyperCommand, TyperGroup

import meshplan
from meshplan.cli import editing, options
from meshplan.cli.process import ending
from meshplan.cli.running import explaining_errors, run

_INDOOR_TABLE = {
    "units": "units",
    "furniture": "furniture_per_m2",
    "people": "people_per_m2",
    "trials": "trials",
}


def _as_switch(option: Any) -> Any:
    """Typer shows `<bool>` after its own `--help`, as if that took a value."""
    if option is not None:
        option.metavar = ""
    return option


class _Command(TyperCommand):
    def get_help_option(self, ctx: Any) -> Any:
        return _as_switch(super().get_help_option(ctx))


class _Group(TyperGroup):
    def get_help_option(self, ctx: Any) -> Any:
        return _as_switch(super().get_help_option(ctx))


app = typer.Typer(
    cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"meshplan {meshplan.__version__}")
        raise typer.Exit


@app.callback()
def _meshplan(
    version: Annotated[
        bool,
        typer.Option("--version", metavar="", help="Show the version.", callback=_show_version),
    ] = False,
) -> None:
    """Plan millimetre-wave networks on real buildings. Try: meshplan plan helsinki"""


def _command(name: str, function: str, flags: dict[str, options.Flag], text: str) -> None:
    """A command that hands its flags to the library's function, and saves the result."""

    def command(out: Path, quiet: bool | None, **given: Any) -> None:
        given = {flag: value for flag, value in given.items() if value not in (None, [])}
        if name == "indoor":
            given["indoor"] = {
                key: given.pop(it) for it, key in _INDOOR_TABLE.items() if it in given
            }
        run(lambda: getattr(meshplan, function)(**given), out, bool(quiet), "homes" in given)

    needed = {"coverage": ["at"], "calibrate": ["at", "measurements"]}.get(name, [])
    defaults = {"out": Path("out", name), **dict.fromkeys(needed, Parameter.empty)}
    cast(Any, command).__signature__ = Signature(
        [
            Parameter(
                key,
                Parameter.KEYWORD_ONLY,
                default=defaults.get(key),
                annotation=flag.annotation(key),
            )
            for key, flag in (flags | options.OUTPUT).items()
        ]
    )
    command.__annotations__ = {}  # Typer would prefer these to the signature.
    app.command(name, cls=_Command, help=text)(command)


for _row in (
    ("plan", "plan", options.PLAN,
     "Place gNBs. With no goal, reach 90% of what the candidates can cover."),
    ("coverage", "coverage", options.COVERAGE, "Work out what given sites cover."),
    ("calibrate", "calibrate", options.CALIBRATE,
     "Fit the propagation model to a drive test, for plan --config."),
    ("backhaul", "plan_backhaul", options.BACKHAUL,
     "Feed every demand from fibre over line-of-sight links, at the least cost."),
    ("indoor", "plan_indoor", options.INDOOR,
     "Place access points in a room. With no goal, the fewest that see all of it."),
    ("los-probability", "los_probability", options.LOS_PROBABILITY,
     "Measure the chance of line of sight against distance, and fit a curve to it."),
    ("availability", "availability", options.AVAILABILITY,
     "How likely a user is to see at least K of N stations at once."),
):  # fmt: skip
    _command(*_row)


@app.command(cls=_Command)
def view(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    screenshot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Write a picture; open no window.")
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a 3D page; open no window.")
    ] = None,
    colour: Annotated[
        str,
        typer.Option(metavar="WHAT", help="What the ground shows: loss, path, gnb, sinr or rate."),
    ] = "loss",
) -> None:
    """Show a result in 3D."""
    with explaining_errors():
        meshplan.view(folder, screenshot=screenshot, html=html, colour=cast(Any, colour))


app.command(cls=_Command)(editing.edit)


def main() -> None:
    with ending():
        app(prog_name="meshplan")
