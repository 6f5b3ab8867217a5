"""The `backhaul` command."""

from pathlib import Path
from typing import Annotated

import typer

import meshplan
from meshplan.cli import options
from meshplan.cli.options import option
from meshplan.cli.running import for_library, run

app = typer.Typer()

MaxHops = Annotated[int | None, option("N", "Links from a demand to its fibre.", "Backhaul")]
MaxSiteLinks = Annotated[int | None, option("N", "Links at any one site.", "Backhaul")]
Redundant = Annotated[
    bool | None,
    typer.Option(help="Every demand survives any one relay's failure.", rich_help_panel="Backhaul"),
]
Relays = Annotated[
    str | None, option("KINDS", "Relay candidates from the map: lamp,pole,roof.", "Backhaul")
]


@app.command()
def backhaul(
    scene: options.SceneName = None,
    nodes: Annotated[
        Path | None, option("FILE", "Fibre points, relay candidates and demands.", "Backhaul")
    ] = None,
    links: Annotated[
        Path | None, option("FILE", "Surveyed links. With these, no scene is needed.", "Backhaul")
    ] = None,
    relays: Relays = None,
    max_hops: MaxHops = None,
    max_site_links: MaxSiteLinks = None,
    redundant: Redundant = None,
    bbox: options.Bbox = None,
    area: options.Area = None,
    terrain: options.Terrain = None,
    frequency: options.Frequency = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = None,
    seed: options.Seed = None,
    out: options.Out = Path("out/backhaul"),
    config: options.Config = None,
    quiet: options.Quiet = False,
) -> None:
    """Feed every demand from fibre over line-of-sight links, at the least cost."""
    arguments = for_library(locals())
    run(lambda: meshplan.plan_backhaul(**arguments), out, quiet)
