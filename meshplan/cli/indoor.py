"""The `indoor` command."""

from pathlib import Path
from typing import Annotated

import typer

import meshplan
from meshplan.cli import options
from meshplan.cli.options import option
from meshplan.cli.running import for_library, run

app = typer.Typer()

_IN_TABLE = {
    "units": "units",
    "furniture": "furniture_per_m2",
    "people": "people_per_m2",
    "trials": "trials",
}


@app.command()
def indoor(
    room: Annotated[
        str | None,
        typer.Argument(
            metavar="ROOM",
            help="A GeoJSON or DXF floor plan, or `office` or `hall`.",
            show_default=False,
        ),
    ] = None,
    size: Annotated[
        str | None, option("LxWxH", "An empty room, in metres: 12x8x3.", "Room")
    ] = None,
    units: Annotated[str | None, option("UNIT", "The plan's: m, cm, mm, ft or in.", "Room")] = None,
    client_height: Annotated[
        float | None, option("M", "The floor is covered at this height. Default 1.", "Room")
    ] = None,
    aps: Annotated[int | None, option("N", "See the most with N access points.", "Goal")] = None,
    gap: Annotated[
        float | None, option("SHARE", "The fewest that leave at most this unseen.", "Goal")
    ] = None,
    range: Annotated[
        float | None, option("M", "Measured along the floor. Default unlimited.", "Goal")
    ] = None,
    at: Annotated[
        Path | None, option("FILE", "Try your own: id, x, y, or a plan.geojson.", "Evaluation")
    ] = None,
    trials: Annotated[
        int | None, option("N", "Simulate random obstacles, beside four baselines.", "Evaluation")
    ] = None,
    furniture: Annotated[
        float | None,
        option("PER_M2", "Random furniture. Default 0.3 in a bare room.", "Evaluation"),
    ] = None,
    people: Annotated[
        float | None,
        option("PER_M2", "Random people. Default 0.1 in a furnished one.", "Evaluation"),
    ] = None,
    method: Annotated[
        str | None,
        option("NAME", "auto (default), thinnest, ses, mses, cls, mcc or mcp.", "Search"),
    ] = None,
    grid: Annotated[
        float | None, option("M", "Between candidates. Default 0.1 in a 12x8 room.", "Search")
    ] = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = None,
    seed: options.Seed = None,
    out: options.Out = Path("out/indoor"),
    config: options.Config = None,
    quiet: options.Quiet = False,
) -> None:
    """Place access points in a room. With no goal, the fewest that see all of it."""
    arguments = for_library(locals())
    table = {name: arguments.pop(flag) for flag, name in _IN_TABLE.items()}
    arguments["indoor"] = {name: value for name, value in table.items() if value is not None}
    run(lambda: meshplan.plan_indoor(**arguments), out, quiet)
