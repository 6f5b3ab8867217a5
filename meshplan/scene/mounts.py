"""Where gNBs may stand.

A table of sites has the columns `id` (empty until a generated site is chosen), `mount`, `x`, `y`
and `z` in the mesh's coordinates, `height_m` above the ground, `cost`, and for a roof its
`building` and `height_from`.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from meshplan.core import limits
from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel
from meshplan.core.errors import InputError, PastOneMatrixError, counted, some
from meshplan.core.notes import Notes
from meshplan.core.paths import Transmitters
from meshplan.readers.tables.sites import read_sites
from meshplan.readers.tables.surroundings import FAR_FROM_AREA_M, Surroundings
from meshplan.readers.vector import Table
from meshplan.scene.layout import Layout
from meshplan.scene.prisms import Prisms
from meshplan.scene.roof_masts import on_their_roofs
from meshplan.settings.placement import Mounts, SiteSettings
from meshplan.settings.tables import NO_SETTINGS, Tables

_CROWDED = 0.25  # Of the spacing: roof points nearer to each other than this are one site.


def positions(sites: pd.DataFrame) -> Floats:
    return np.ascontiguousarray(sites[["x", "y", "z"]].to_numpy(np.float64))


def transmitters(sites: pd.DataFrame) -> Transmitters:
    return Transmitters(positions(sites), sites["height_m"].to_numpy(float))


def fresh_ids(prefix: str, taken: Iterable[str]) -> Iterator[str]:
    """`prefix-1`, `prefix-2` and so on, less those in use."""
    used = set(taken)
    return (name for number in itertools.count(1) if (name := f"{prefix}-{number}") not in used)


def candidate_sites(
    layout: Layout,
    settings: SiteSettings,
    own: Table | None,
    notes: Notes,
    in_districts: bool = False,
) -> pd.DataFrame:
    """The user's own candidates or else roof edges, and street lamps on request."""
    tables = []
    if own is not None:
        sites = given_sites(
            layout, own, "candidate", notes, settings.tables, settings.mounts.lamp_height_m
        )
        tables.append(sites.assign(cost=sites["cost"].fillna(1.0)))
    elif settings.mounts.roofs:
        tables.append(roof_sites(layout, settings.mounts, in_districts))
    if settings.lamps:
        tables.append(lamp_sites(layout, settings.mounts, notes))
    count = sum(map(len, tables))
    if not count:
        raise InputError(
            "The area has no roof edge or street lamp to put a gNB on. Widen it, or give your own "
            "sites with --candidates."
        )
    _check_count(count, in_districts)
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def _check_count(count: int, in_districts: bool) -> None:
    if count > (most := limits.REGION_CANDIDATES if in_districts else limits.CANDIDATES):
        raise (InputError if count > limits.REGION_CANDIDATES else PastOneMatrixError)(
            f"There are about {count:,} candidate sites, and the limit is {most:,}. "
            "Raise the setting mounts.spacing_m, or give a smaller --bbox."
        )


def given_sites(
    layout: Layout,
    table: Table,
    role: str,
    notes: Notes,
    tables: Tables = NO_SETTINGS,
    lamp_m: float | None = None,
) -> pd.DataFrame:
    """The rows in or near the area. One with no height gets `lamp_m` as a guess, or is refused."""
    on_earth, scene = layout.frame.crs is not None, surroundings_of(layout)
    rows = read_sites(table, role, on_earth, notes, tables=tables, scene=scene, lamp_m=lamp_m)
    points = layout.frame.to_metres(rows[["x", "y"]].to_numpy())
    sites = sites_at(layout, points, rows["height_m"].to_numpy(), "given", rows["cost"])
    sites["id"] = rows["id"].to_numpy()
    sites["height_from"] = np.where(rows["guessed"], "guess", "")
    sites = on_their_roofs(layout, sites, rows, notes)
    if (buried := layout.built.buried(positions(sites))).any():
        notes.warn(
            f"Inside {obstacle_of(layout)}, and so covering nothing outdoors: "
            f"{some(sites['id'][buried])}. "
            "height_m is from the ground, not the roof; check it, and the building's height."
        )
    if isinstance(layout.built, Prisms) and (terrain := layout.built.terrain):
        beyond = ~shapely.intersects_xy(shapely.box(*terrain.bounds), sites["x"], sites["y"])
        if beyond.any():
            notes.warn(
                f"Beyond the scene's terrain, on ground that is guessed: "
                f"{some(sites['id'][beyond])}. Raise the setting buildings.margin_m."
            )
    return sites


def obstacle_of(layout: Layout) -> str:
    """What a buried point can be inside, in words."""
    built = layout.built
    blocking = isinstance(built, Prisms) and built.crowns is not None and not built.porous
    return "a building or a tree" if blocking else "a building"


def surroundings_of(layout: Layout) -> Surroundings:
    def distance_m(typed: Floats) -> Floats:
        points = np.nan_to_num(layout.frame.to_metres(typed), nan=1e12, posinf=1e12, neginf=1e12)
        spots = shapely.points(points)
        # Most of a city's list is far enough for the area's box to tell.
        found_m = shapely.distance(layout.area.envelope, spots)
        near = found_m <= FAR_FROM_AREA_M
        found_m[near] = shapely.distance(layout.area, spots[near])
        return np.asarray(found_m)

    x, y = layout.frame.to_user(np.array(layout.area.centroid.coords))[0]
    return Surroundings(distance_m, layout.margin_m or 0, (x, y))


def sites_at(
    layout: Layout, points: Floats, height_m: Floats, mount: str, cost: float | pd.Series
) -> pd.DataFrame:
    # Rounded as plan.geojson will be, so that its sites give the same coverage when read back.
    points = layout.frame.to_metres(layout.frame.to_user(points))
    height_m = height_m.round(3)
    return pd.DataFrame(
        {
            "id": "",
            "mount": mount,
            "x": points[:, 0],
            "y": points[:, 1],
            "z": layout.built.ground_m(points) + height_m,
            "height_m": height_m,
            "cost": np.asarray(cost, float),
            "building": "",
            "height_from": "",
        }
    )


def roof_sites(layout: Layout, mounts: Mounts, in_districts: bool = False) -> pd.DataFrame:
    if isinstance(layout.built, Prisms):
        solids = layout.built.solids
        rim_m = solids.length.to_numpy()[solids.sindex.query(layout.area, "contains")].sum()
        _check_count(int(rim_m / mounts.spacing_m / 2), in_districts)  # Half may be party walls.
    edges = layout.built.roof_edges(mounts.spacing_m, mounts.mast_m)
    edges = edges[shapely.contains_xy(layout.area, edges["x"], edges["y"])]
    edges = edges.sort_values("corner", ascending=False, kind="stable")
    tops = edges[["x", "y", "roof_m"]].to_numpy(float)
    edges = edges[spaced_out(tops, _CROWDED * mounts.spacing_m)].sort_index()
    points = edges[["x", "y"]].to_numpy()
    height_m = edges["roof_m"].to_numpy() + mounts.mast_m - layout.built.ground_m(points)
    return sites_at(layout, points, height_m, "roof", mounts.roof_cost).assign(
        building=edges["building"].to_numpy(), height_from=edges["height_from"].to_numpy()
    )


def spaced_out(points: Floats, apart_m: float) -> Bools:
    """Which points to keep, the earlier first, so that no two are this near."""
    pairs = KDTree(points).query_pairs(apart_m, output_type="ndarray")
    return _thin(pairs[np.argsort(pairs[:, 0])], len(points))


@kernel
def _thin(pairs: Ints, count: int) -> Bools:
    """Of each (earlier, later) pair, sorted by the earlier, keep at most the earlier."""
    keep = np.ones(count, np.bool_)
    for pair in range(len(pairs)):
        if keep[pairs[pair, 0]]:
            keep[pairs[pair, 1]] = False
    return keep


def lamp_sites(layout: Layout, mounts: Mounts, notes: Notes) -> pd.DataFrame:
    lamps = layout.lamps.astype({"x": float, "y": float, "height_m": float})
    lamps = lamps[shapely.contains_xy(layout.area, lamps["x"], lamps["y"])]
    if not len(lamps):
        notes.warn("Street lamps were asked for, but the map has none in the area.")
        return lamps
    assumed_m = mounts.lamp_height_m
    if unknown := int(lamps["height_m"].isna().sum()):
        notes.warn(
            f"The height of {counted(unknown, 'street lamp')} is guessed, as {assumed_m:g} m."
        )
    height_m = lamps["height_m"].fillna(assumed_m).to_numpy()
    points = lamps[["x", "y"]].to_numpy()
    sites = sites_at(layout, points, height_m, "lamp", mounts.lamp_cost)
    sites["height_from"] = np.where(lamps["height_m"].isna(), "guess", "tag")
    buried = layout.built.buried(positions(sites))
    if buried.any():
        unused = counted(int(buried.sum()), "street lamp")
        notes.warn(f"{unused} inside {obstacle_of(layout)} went unused.")
    return sites[~buried]
