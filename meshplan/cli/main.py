"""The `meshplan` command."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

import meshplan
from meshplan.cli import backhaul, blockage, indoor, options
from meshplan.cli.options import option, switch
from meshplan.cli.running import explaining_errors, for_library, run

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"meshplan {meshplan.__version__}")
        raise typer.Exit


@app.callback()
def _meshplan(
    version: Annotated[
        bool, switch("Show the version.", "--version", callback=_show_version)
    ] = False,
) -> None:
    """Plan millimetre-wave networks on real buildings. Try: meshplan plan helsinki"""


@app.command()
def plan(
    scene: options.SceneName = None,
    sites: Annotated[int | None, option("N", "Cover the most with N new gNBs.", "Goal")] = None,
    coverage: Annotated[
        float | None, option("SHARE", "Cover this share (0 to 1) at the least cost.", "Goal")
    ] = None,
    budget: Annotated[float | None, option("COST", "Cover the most for this cost.", "Goal")] = None,
    candidates: Annotated[
        Path | None, option("FILE", "Your sites to choose from, in place of roof edges.", "Sites")
    ] = None,
    lamps: Annotated[bool | None, switch("Street lamps are candidates too.", panel="Sites")] = None,
    existing: Annotated[Path | None, option("FILE", "Sites that are kept, free.", "Sites")] = None,
    reflectors: Annotated[
        int | None, option("N", "Add at most N metal plates that light up shadows.", "Reflectors")
    ] = None,
    reflector_size: Annotated[
        float | None, option("M", "The side of a square plate. Default 1.", "Reflectors")
    ] = None,
    backhaul: Annotated[bool | None, switch("Connect the gNBs to fibre.", panel="Backhaul")] = None,
    nodes: Annotated[Path | None, option("FILE", "Fibre points and relays.", "Backhaul")] = None,
    relays: options.Relays = None,
    max_hops: options.MaxHops = None,
    max_site_links: options.MaxSiteLinks = None,
    redundant: options.Redundant = None,
    min_links: options.MinLinks = None,
    bbox: options.Bbox = None,
    area: options.Area = None,
    terrain: options.Terrain = None,
    weights: options.Weights = None,
    grid: options.Grid = None,
    reflections: options.Reflections = None,
    model: options.Model = None,
    frequency: options.Frequency = None,
    max_path_loss: options.MaxPathLoss = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = None,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    out: options.Out = Path("out/plan"),
    config: options.Config = None,
    quiet: options.Quiet = False,
) -> None:
    """Place gNBs. With no goal, reach 90% of what the candidates can cover."""
    arguments = for_library(locals())
    run(lambda: meshplan.plan(**arguments), out, quiet)


@app.command()
def coverage(
    at: Annotated[Path, typer.Option(metavar="FILE", help="The sites: a table or a plan.geojson.")],
    scene: options.SceneName = None,
    min_links: options.MinLinks = None,
    bbox: options.Bbox = None,
    area: options.Area = None,
    terrain: options.Terrain = None,
    weights: options.Weights = None,
    grid: options.Grid = None,
    reflections: options.Reflections = None,
    model: options.Model = None,
    frequency: options.Frequency = None,
    max_path_loss: options.MaxPathLoss = None,
    scheduler: options.Scheduler = None,
    out: options.Out = Path("out/coverage"),
    config: options.Config = None,
    quiet: options.Quiet = False,
) -> None:
    """Work out what given sites cover."""
    arguments = for_library(locals())
    run(lambda: meshplan.coverage(**arguments), out, quiet)


@app.command()
def view(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    screenshot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Write a picture; open no window.")
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a 3D page; open no window.")
    ] = None,
    colour: Annotated[
        str, typer.Option(metavar="WHAT", help="What the ground shows: loss, path or gnb.")
    ] = "loss",
) -> None:
    """Show a result in 3D."""
    with explaining_errors():
        meshplan.view(folder, screenshot=screenshot, html=html, colour=cast(Any, colour))


for _commands in (backhaul, indoor, blockage):
    app.add_typer(_commands.app)


def main() -> None:
    app(prog_name="meshplan")
