"""Arguments that several commands share. None means that the settings file or default holds."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str, text: str, panel: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def switch(text: str, *names: str, panel: str | None = None, **more: Any) -> Any:
    """Typer would else show `<bool>`, as if it took a value."""
    return typer.Option(*names, metavar="", help=text, rich_help_panel=panel, **more)


SceneName = Annotated[
    str | None,
    typer.Argument(
        metavar="SCENE",
        help="A map or mesh file, or `helsinki`. Without one, the area's buildings are downloaded.",
        show_default=False,
    ),
]
Bbox = Annotated[str | None, option("W,S,E,N", "The area to serve, in degrees.", "Area")]
Area = Annotated[Path | None, option("FILE", "The area to serve, as polygons.", "Area")]
Weights = Annotated[
    Path | None, option("FILE", "How much each place matters: polygons or a raster.", "Area")
]
Terrain = Annotated[Path | None, option("FILE", "Ground elevations: GeoTIFF or SRTM.", "Area")]
MinLinks = Annotated[
    int | None, option("K", "Count a cell only if K gNBs see it directly.", "Goal")
]
Grid = Annotated[float | None, option("M", "The cells' size. Default 2.", "Area")]

Reflections = Annotated[
    str | None, option("KIND", "none, specular (the default) or diffuse.", "Radio")
]
Model = Annotated[
    str | None, option("NAME", "Path loss: gbplm (the default) or physical.", "Radio")
]
Frequency = Annotated[float | None, option("GHZ", "Default 28.", "Radio")]
MaxPathLoss = Annotated[
    float | None, option("DB", "A cell is covered up to this loss. Default 114.", "Radio")
]

MaxHops = Annotated[int | None, option("N", "Links from a demand to its fibre.", "Backhaul")]
MaxSiteLinks = Annotated[int | None, option("N", "Links at any one site.", "Backhaul")]
Redundant = Annotated[
    bool | None, switch("Every demand survives any one relay's failure.", panel="Backhaul")
]
Relays = Annotated[
    str | None, option("KINDS", "Relay candidates from the map: lamp,pole,roof.", "Backhaul")
]

Solver = Annotated[str | None, option("NAME", "auto (the default), highs or gurobi.", "Search")]
TimeLimit = Annotated[float | None, option("S", "For each optimisation. Default 60.", "Search")]
Seed = Annotated[int | None, option("N", "The same seed gives the same plan. Default 0.", "Search")]

Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Trace on this Dask cluster, on a trusted network."),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A TOML settings file. A flag beats it.")
]
Quiet = Annotated[bool, switch("Print errors only.", "--quiet")]
