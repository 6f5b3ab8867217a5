"""The function behind each command. Its arguments are settings, and None leaves one unset.

Planners that `plan` has no use for are imported late, as their libraries are slow to load.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from meshplan.api.result import Plan
from meshplan.core.paths import Reflections
from meshplan.planners import network
from meshplan.planners.backhaul.command import connect_demands
from meshplan.planners.job import Job
from meshplan.readers.files import PathLike
from meshplan.readers.floorplans.rooms import RoomSource
from meshplan.readers.offline import offline
from meshplan.readers.source import Bbox
from meshplan.readers.vector import Table
from meshplan.scene.load import SceneSource, open_scene
from meshplan.scene.model import Scene, layout_of
from meshplan.settings.backhaul import BackhaulSettings
from meshplan.settings.indoor import IndoorSettings, Method
from meshplan.settings.network import CalibrateSettings, CoverageSettings, PlanSettings
from meshplan.settings.scene import SceneSettings
from meshplan.settings.statistics import AvailabilitySettings, LosSettings


def _keywords(arguments: Mapping[str, Any], *others: str) -> dict[str, object]:
    """A function's `locals()`, less what is no setting. Late imports must come after this."""
    named = {k: v for k, v in arguments.items() if k not in ("config", "settings", *others)}
    return {**named, **arguments["settings"]}


@offline()
def load_scene(
    source: SceneSource = None,
    *,
    bbox: Bbox | None = None,
    place: str | None = None,
    area: Table | None = None,
    terrain: PathLike | None = None,
    footprints: Table | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Scene:
    """Read buildings and extrude them.

    Args:
        source: a map or mesh file, a GeoDataFrame, or a bundled scene's name. With None, the
            area's buildings are downloaded from OpenStreetMap.
        bbox: the area to serve, as (west, south, east, north) in degrees.
        area: the area to serve, as a file or GeoDataFrame of polygons.
        place: the area to serve, by a name that is looked up in OpenStreetMap.
        footprints: the buildings' outlines, where the source is a surface raster.
        config: a TOML settings file.
        **settings: override the file, as in `buildings={"default_height_m": 18}`.
    """
    job = Job(SceneSettings, config, _keywords(locals(), "source"))
    scene = open_scene(source, job.settings, job.tables.get("area"), job.tables.get("footprints"))
    layout_of(scene).notes.warnings += job.notes.warnings
    return scene


@offline()
def plan(
    scene: Scene | SceneSource = None,
    *,
    sites: int | None = None,
    coverage: float | str | None = None,
    budget: float | None = None,
    confidence: float | None = None,
    candidates: Table | None = None,
    existing: Table | None = None,
    homes: Table | None = None,
    weights: Table | None = None,
    reflectors: int | None = None,
    backhaul: bool | None = None,
    min_links: int | None = None,
    equipment: PathLike | None = None,
    rate_mbps: float | None = None,
    traffic_mbps_per_km2: float | None = None,
    draws: int | None = None,
    survey: Table | None = None,
    bbox: Bbox | None = None,
    place: str | None = None,
    model: str | None = None,
    scheduler: str | None = None,
    districts: bool | None = None,
    cache: bool | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Plan:
    """Place gNBs. With no goal, reach 90% of what the candidates can cover at the least cost.

    A goal that cannot be met gives the best plan there is, with `Plan.shortfall` set.

    Args:
        scene: a `Scene`, or anything that `load_scene` takes.
        sites: cover the most with this many new gNBs.
        coverage: cover this share of the weighted service area at the least cost.
        budget: cover the most within this cost.
        confidence: the coverage goal must hold in this share of the drawn cities.
        candidates: sites to choose from in place of roof edges, as a file or a table.
        existing: sites and plates that are kept, and cost nothing.
        homes: serve a table of addresses, or `"buildings"`, in place of the ground.
        weights: polygons with a `weight`, or a raster file.
        reflectors: add at most this many metal plates.
        min_links: count a cell only if this many gNBs see it directly.
        equipment: `nr-28`, `wigig-60` or an equipment file. Sectors are chosen with the sites.
        rate_mbps: or `rate`. With equipment, a receiver is covered if it gets this.
        traffic_mbps_per_km2: or `traffic`. With equipment, the load that sectors must carry.
        draws: how many cities to draw for the expected coverage, where heights are guessed.
        survey: a survey.csv with measured heights filled in.
        scheduler: the address of a Dask scheduler, whose workers then share the work.
        districts: plan in districts, or never. By default, where the links are too many to hold.
        cache: with False, neither reuse the links of an earlier run nor keep these.
        config: a TOML settings file.
        **settings: override the file, as in `grid_m=4` or `mounts={"mast_m": 2}`.
    """
    job = Job(PlanSettings, config, _keywords(locals(), "scene", "scheduler"))
    return Plan(network.plan(job, scene, scheduler))


@offline()
def coverage(
    scene: Scene | SceneSource = None,
    at: Table | None = None,
    *,
    confidence: float | None = None,
    homes: Table | None = None,
    weights: Table | None = None,
    min_links: int | None = None,
    equipment: PathLike | None = None,
    rate_mbps: float | None = None,
    traffic_mbps_per_km2: float | None = None,
    draws: int | None = None,
    survey: Table | None = None,
    bbox: Bbox | None = None,
    place: str | None = None,
    model: str | None = None,
    reflections: Reflections | None = None,
    scheduler: str | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Plan:
    """Work out what the sites in `at` cover: a file, such as a plan.geojson, or a table.

    Reflectors among them count too. With `confidence`, the summary has the coverage that is reached
    in that share of the draws. The other arguments are those of `plan`.
    """
    job = Job(CoverageSettings, config, _keywords(locals(), "scene", "at", "scheduler"))
    return Plan(network.coverage(job, scene, at, scheduler))


@offline()
def calibrate(
    scene: Scene | SceneSource = None,
    at: Table | None = None,
    measurements: Table | None = None,
    *,
    test: Table | None = None,
    frequency: float | None = None,
    equipment: PathLike | None = None,
    model: str | None = None,
    foliage: str | None = None,
    reliability: float | str | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Plan:
    """Fit the propagation model to measurements of the sites or sectors in `at`.

    The figures are in `summary["calibration"]`. `save` writes residuals.csv, and calibrated.toml
    for the `config` of `plan` and `coverage`.

    Args:
        scene: a `Scene`, or anything that `load_scene` takes. With none, the ground is open.
        measurements: a file or a table of `site`, `lon`, `lat`, and `power_dbm`, `rsrp`, `rssi`
            or `path_loss_db`.
        test: more measurements, which are predicted and never fitted.
        frequency: of the measurements, in GHz.
        equipment: gives the frequency, the power and the antennas' pattern.
        model: the one to correct. By default both are tried, and the better is kept.
        config: a TOML settings file.
        **settings: override the file, as in `readings={"eirp_dbm": 47}`.
    """
    job = Job(CalibrateSettings, config, _keywords(locals(), "scene", "at"))
    from meshplan.planners.calibration import command as calibration

    return Plan(calibration.calibrate(job, scene, at))


@offline()
def plan_backhaul(
    scene: Scene | SceneSource = None,
    *,
    nodes: Table | None = None,
    links: Table | None = None,
    relays: Sequence[str] | None = None,
    max_hops: int | None = None,
    redundant: bool | None = None,
    equipment: PathLike | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Plan:
    """Feed every demand from fibre over line-of-sight links, at the least cost.

    Demands that cannot be served are listed in the summary, with `Plan.shortfall` set.

    Args:
        scene: a `Scene`, or anything that `load_scene` takes. Not needed with `links`.
        nodes: fibre points, relay candidates, and demands or a plan's gNBs, as a file or a table.
        links: surveyed links, used in place of those that the scene leaves clear.
        relays: take relay candidates from the map: any of `lamp`, `pole` and `roof`.
        equipment: `nr-28`, `wigig-60` or an equipment file, whose radios are then counted.
        config: a TOML settings file.
        **settings: override the file, as in `backhaul_radio={"power_dbm": 40}`.
    """
    return Plan(connect_demands(Job(BackhaulSettings, config, _keywords(locals(), "scene")), scene))


@offline()
def plan_indoor(
    room: RoomSource = None,
    *,
    size: str | Sequence[float] | None = None,
    aps: int | None = None,
    gap: float | str | None = None,
    range_m: float | None = None,
    method: Method | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Plan:
    """Place access points in a room. With no goal, the fewest that see all of it.

    A goal that cannot be met gives the best plan there is, with `Plan.shortfall` set.

    Args:
        room: a GeoJSON or DXF file, a bundled room's name, a GeoDataFrame or a polygon. Leave it
            out to give `size="12x8x3"`.
        aps: see the most with this many access points.
        gap: leave at most this share unseen, with the fewest.
        config: a TOML settings file.
        **settings: override the file, as in `at="mine.csv"` or `indoor={"trials": 1000}`.
    """
    job = Job(IndoorSettings, config, _keywords(locals(), "room"))
    from meshplan.planners.indoor.command import place_access_points

    return Plan(place_access_points(job, room))


@offline()
def los_probability(
    scene: Scene | SceneSource = None,
    *,
    tx_height_m: float | None = None,
    max_distance_m: float | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Plan:
    """Measure the chance of line of sight against ground distance, and fit A and E to it.

    The figures are in `summary["los_probability"]`; `save` writes the curve and its plot.

    Args:
        scene: a `Scene`, or anything that `load_scene` takes.
        config: a TOML settings file.
        **settings: override the file, as in `tx=(lon, lat)` or `samples=100_000`.
    """
    job = Job(LosSettings, config, _keywords(locals(), "scene"))
    from meshplan.planners.statistics.command import measure_los_probability

    return Plan(measure_los_probability(job, scene))


@offline()
def availability(
    scene: Scene | SceneSource = None,
    *,
    stations: int | None = None,
    links: int | None = None,
    target: float | str | None = None,
    tx_height_m: float | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Plan:
    """How likely a user outdoors is to see at least `links` of `stations` random stations.

    The figures are in `summary["availability"]`. A target that no number of stations tried can
    reach at their height sets `Plan.shortfall`.

    Args:
        scene: as for `los_probability`. With no scene and no area, the city is random blocks.
        config: a TOML settings file.
        **settings: override the file, as in `max_distance_m=100` or `blocks=[{"height_m": 15}]`.
    """
    if links is not None:
        settings["min_links"] = links  # The setting named `links` is the backhaul's table.
    job = Job(AvailabilitySettings, config, _keywords(locals(), "scene", "links"))
    from meshplan.planners.statistics.command import measure_availability

    return Plan(measure_availability(job, scene))
