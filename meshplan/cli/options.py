"""Every flag. One that is left out is None, so that the settings file or the default holds."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer


class Flag(NamedTuple):
    """A switch has no `metavar`, or Typer would show `<bool>` as if it took a value."""

    kind: Any
    metavar: str
    text: str
    panel: str | None = None

    def annotation(self, name: str) -> Any:
        if name in ("scene", "room"):
            about = typer.Argument(metavar=self.metavar, help=self.text, show_default=False)
        else:
            names = [f"--{name}"] * (name == "quiet")  # The other switches have a --no- form.
            shown: Any = {"rich_help_panel": self.panel, "show_default": name == "out"}
            about = typer.Option(*names, metavar=self.metavar, help=self.text, **shown)
        return Annotated[self.kind | None, about]


def panel(title: str | None, **flags: tuple[Any, str, str]) -> dict[str, Flag]:
    return {name: Flag(*flag, title) for name, flag in flags.items()}


def only(flags: dict[str, Flag], *names: str) -> dict[str, Flag]:
    return {name: flags[name] for name in names}


_PANELS = (
    None, "Goal", "Area", "Equipment", "Sites", "Backhaul", "Guessed heights", "Reflectors",
    "Radio", "Search", "Cluster",
)  # fmt: skip


def common_first(flags: dict[str, Flag]) -> dict[str, Flag]:
    """`--help` shows the panels in the order of their first flags."""
    return dict(sorted(flags.items(), key=lambda item: _PANELS.index(item[1].panel)))


_SCENE = "A map, mesh or surface raster, or `helsinki`. Without one"
SCENE = panel(None, scene=(str, "SCENE", f"{_SCENE}, the area's buildings are downloaded."))
PLACE = panel(
    "Area",
    place=(str, "NAME", 'The area to serve, by name: "Kallio, Helsinki".'),
    bbox=(str, "W,S,E,N", "The area to serve, in degrees."),
    area=(Path, "FILE", "The area to serve, as polygons."),
    terrain=(Path, "FILE", "Ground elevations: GeoTIFF or SRTM."),
    footprints=(Path, "FILE", "The buildings' outlines, where SCENE is a surface raster."),
)
CELLS = panel(
    "Area",
    weights=(Path, "FILE", "How much each place matters: polygons or a raster."),
    grid=(float, "M", "The cells' size. Default 2."),
)
RADIO = panel(
    "Radio",
    reflections=(str, "KIND", "none, specular (the default) or diffuse."),
    model=(str, "NAME", "Path loss: gbplm (the default) or physical."),
    frequency=(float, "GHZ", "Default 28."),
    foliage=(str, "KIND", "Trees block (the default), or weaken: in-leaf or out-of-leaf."),
    max_path_loss=(float, "DB", "A cell is covered up to this loss. Default 114."),
    reliability=(str, "SHARE", "With a calibration, the margin for shadowing. Default 0.9."),
)
EQUIPMENT = panel(
    "Equipment",
    equipment=(str, "NAME", "Real radios: nr-28, wigig-60 or a TOML file."),
    rate=(float, "MBPS", "A receiver is covered if it gets this rate."),
    traffic=(float, "MBPS_PER_KM2", "Offered load, which no sector may be too full to carry."),
)
TREE = panel(
    "Backhaul",
    relays=(str, "KINDS", "Relay candidates from the map: lamp,pole,roof."),
    max_hops=(int, "N", "Links from a demand to its fibre."),
    max_site_links=(int, "N", "Links at any one site."),
    redundant=(bool, "", "Every demand survives any one relay's failure."),
)
SEARCH = panel(
    "Search",
    solver=(str, "NAME", "auto (the default), highs or gurobi."),
    time_limit=(float, "S", "For each optimisation. Default 60."),
    seed=(int, "N", "The same seed gives the same plan. Default 0."),
)
SAMPLING = panel(
    "Sampling",
    samples=(int, "N", "Links to trace. Default 1,000,000."),
    seed=(int, "N", "The same seed gives the same result."),
)
_NETWORK = {
    **panel(
        "Goal",
        homes=(str, "FILE", "Serve these addresses, or `buildings`, in place of the ground."),
        min_links=(int, "K", "Count a cell only if K gNBs see it directly."),
    ),
    **panel(
        "Guessed heights",
        confidence=(str, "SHARE", "The share of draws in which the coverage must hold."),
        draws=(int, "N", "Cities to draw for the expected coverage. Default 24; 0 for none."),
        survey=(Path, "FILE", "A survey.csv with measured heights filled in."),
    ),
    **PLACE | CELLS | EQUIPMENT | RADIO,
    **panel(
        "Cluster", scheduler=(str, "ADDRESS", "Work on this Dask cluster, on a trusted network.")
    ),
}
OUTPUT = panel(
    None,
    out=(Path, "DIR", "The result folder."),
    config=(Path, "FILE", "A TOML settings file. A flag beats it."),
    quiet=(bool, "", "Print errors only."),
)

_PLAN = {
    **SCENE,
    **panel(
        "Goal",
        sites=(int, "N", "Cover the most with N new gNBs."),
        coverage=(str, "SHARE", "Cover this share (0.8 or 80%) at the least cost."),
        budget=(float, "COST", "Cover the most for this cost."),
    ),
    **panel(
        "Sites",
        candidates=(Path, "FILE", "Your sites to choose from, in place of roof edges."),
        lamps=(bool, "", "Street lamps are candidates too."),
        existing=(Path, "FILE", "Sites and plates that are kept, free."),
    ),
    **panel(
        "Reflectors",
        reflectors=(int, "N", "Add at most N metal plates that light up shadows."),
        reflector_size=(float, "M", "The side of a square plate. Default 1."),
    ),
    **panel(
        "Backhaul",
        backhaul=(bool, "", "Connect the gNBs to fibre."),
        nodes=(Path, "FILE", "Fibre points and relays."),
    ),
    **TREE | _NETWORK | SEARCH,
    **panel(
        "Cluster", districts=(bool, "", "Plan in districts. By default, if the links are many.")
    ),
    **panel("Search", cache=(bool, "", "Keep traced links for later runs. On by default.")),
}
PLAN = common_first(_PLAN)
COVERAGE = common_first(
    panel(None, at=(Path, "FILE", "The sites: a table or a plan.geojson.")) | SCENE | _NETWORK
)
CALIBRATE = {
    **SCENE,
    **panel(
        "Measurements",
        at=(Path, "FILE", "The sites or sectors that were measured."),
        measurements=(Path, "FILE", "site, lon, lat, and power_dbm, rsrp, rssi or path_loss_db."),
        test=(Path, "FILE", "More measurements, which are predicted and never fitted."),
        seed=(int, "N", "Deals the blocks of ground into folds. Default 0."),
    ),
    **PLACE | only(_NETWORK, "survey") | only(EQUIPMENT, "equipment"),
    **panel(
        "Radio",
        reflections=(str, "KIND", "none or specular (the default)."),
        model=(str, "NAME", "What is corrected: gbplm or physical. Default: the better."),
        foliage=(str, "KIND", "The trees were in-leaf or out-of-leaf, or block."),
    ),
    **only(RADIO, "frequency", "reliability"),
}
BACKHAUL = {
    **SCENE,
    **panel(
        "Backhaul",
        nodes=(Path, "FILE", "Fibre points, relay candidates and demands."),
        links=(Path, "FILE", "Surveyed links. With these, no scene is needed."),
    ),
    **TREE | PLACE | only(EQUIPMENT, "equipment") | only(RADIO, "frequency", "foliage") | SEARCH,
}
INDOOR = {
    **panel(None, room=(str, "ROOM", "A GeoJSON or DXF floor plan, or `office` or `hall`.")),
    **panel(
        "Room",
        size=(str, "LxWxH", "An empty room, in metres: 12x8x3."),
        units=(str, "UNIT", "The plan's: m, cm, mm, ft, in, or the metres in one."),
        client_height=(float, "M", "The floor is covered at this height. Default 1."),
    ),
    **panel(
        "Goal",
        aps=(int, "N", "See the most with N access points."),
        gap=(str, "SHARE", "The fewest that leave at most this unseen."),
        range=(float, "M", "Measured along the floor. Default unlimited."),
    ),
    **panel(
        "Evaluation",
        at=(Path, "FILE", "Try your own: id, x, y, or a plan.geojson."),
        trials=(int, "N", "Simulate random obstacles, beside four baselines."),
        furniture=(float, "PER_M2", "Random furniture. Default 0.3 in a bare room."),
        people=(float, "PER_M2", "Random people. Default 0.1 in a furnished one."),
    ),
    **panel(
        "Search",
        method=(str, "NAME", "auto (default), thinnest, ses, mses, cls, mcc or mcp."),
        grid=(float, "M", "Between candidates. Default 0.1 in a 12x8 room."),
    ),
    **SEARCH,
}
LOS_PROBABILITY = {
    **SCENE,
    **panel(
        "Links",
        tx_height=(float, "M", "Above the ground. Default: the receivers' 1.5."),
        tx=(str, "LON,LAT", "One fixed mast, in place of random ones."),
        max_distance=(float, "M", "The longest link. Default 500, or half the map."),
    ),
    **PLACE | only(CELLS, "grid") | SAMPLING,
}
AVAILABILITY = {
    **panel(None, scene=(str, "SCENE", f"{_SCENE} or an area: random blocks.")),
    **panel(
        "Question",
        stations=(int, "N", "Stations around the user."),
        links=(int, "K", "How many must be seen at once. Default 1."),
        target=(str, "SHARE", "Find the stations and height that reach this (0.9 or 90%)."),
        tx_height=(float, "M", "The stations' height. Default 40."),
        max_distance=(float, "M", "Stations stand within this distance. Default 200."),
    ),
    "blocks": Flag(
        list[str],
        "WxLxH,PER_KM2",
        "A type of block; may be repeated. Default 20x15x20,1500.",
        "Area",
    ),
    **PLACE | CELLS | SAMPLING,
}
