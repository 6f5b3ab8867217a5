"""The `los-probability` and `availability` commands."""

from pathlib import Path
from typing import Annotated

import typer

import meshplan
from meshplan.cli import options
from meshplan.cli.options import option
from meshplan.cli.running import for_library, run

app = typer.Typer()

Samples = Annotated[int | None, option("N", "Links to trace. Default 1,000,000.", "Sampling")]
Seed = Annotated[int | None, option("N", "The same seed gives the same result.", "Sampling")]


@app.command()
def los_probability(
    scene: options.SceneName = None,
    tx_height: Annotated[
        float | None, option("M", "Above the ground. Default: the receivers' 1.5.", "Links")
    ] = None,
    tx: Annotated[
        str | None, option("LON,LAT", "One fixed mast, in place of random ones.", "Links")
    ] = None,
    max_distance: Annotated[
        float | None, option("M", "The longest link. Default 500, or half the map.", "Links")
    ] = None,
    bbox: options.Bbox = None,
    area: options.Area = None,
    terrain: options.Terrain = None,
    grid: options.Grid = None,
    samples: Samples = None,
    seed: Seed = None,
    out: options.Out = Path("out/los-probability"),
    config: options.Config = None,
    quiet: options.Quiet = False,
) -> None:
    """Measure the chance of line of sight against distance, and fit a curve to it."""
    arguments = for_library(locals())
    run(lambda: meshplan.los_probability(**arguments), out, quiet)


@app.command()
def availability(
    scene: Annotated[
        str | None,
        typer.Argument(
            metavar="SCENE",
            help="A map or mesh file, or `helsinki`. Without one or an area: random blocks.",
            show_default=False,
        ),
    ] = None,
    stations: Annotated[int | None, option("N", "Stations around the user.", "Question")] = None,
    links: Annotated[
        int | None, option("K", "How many must be seen at once. Default 1.", "Question")
    ] = None,
    target: Annotated[
        float | None,
        option("SHARE", "Find the stations and height that reach this (0 to 1).", "Question"),
    ] = None,
    tx_height: Annotated[
        float | None, option("M", "The stations' height. Default 40.", "Question")
    ] = None,
    max_distance: Annotated[
        float | None, option("M", "Stations stand within this distance. Default 200.", "Question")
    ] = None,
    blocks: Annotated[
        list[str] | None,
        option("WxLxH,PER_KM2", "A type of block; may be repeated. Default 20x15x20,1500.", "Area"),
    ] = None,
    bbox: options.Bbox = None,
    area: options.Area = None,
    terrain: options.Terrain = None,
    weights: options.Weights = None,
    grid: options.Grid = None,
    samples: Samples = None,
    seed: Seed = None,
    out: options.Out = Path("out/availability"),
    config: options.Config = None,
    quiet: options.Quiet = False,
) -> None:
    """How likely a user is to see at least K of N stations at once."""
    arguments = for_library(locals() | {"blocks": blocks or None})
    run(lambda: meshplan.availability(**arguments), out, quiet)
