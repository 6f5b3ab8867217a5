"""The `backhaul` command."""

from pathlib import Path
from typing import Annotated

import typer

import meshplan
from meshplan.cli import options
from meshplan.cli.options import option
from meshplan.cli.running import for_library, run

app = typer.Typer()


@app.command()
def backhaul(
    scene: options.SceneName = None,
    nodes: Annotated[
        Path | None, option("FILE", "Fibre points, relay candidates and demands.", "Backhaul")
    ] = None,
    links: Annotated[
        Path | None, option("FILE", "Surveyed links. With these, no scene is needed.", "Backhaul")
    ] = None,
    relays: options.Relays = None,
    max_hops: options.MaxHops = None,
    max_site_links: options.MaxSiteLinks = None,
    redundant: options.Redundant = None,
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
