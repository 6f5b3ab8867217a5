"""A result's sites and links, as tables and as places in the scene."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import shapely

from meshplan.core.arrays import Floats
from meshplan.report.basemap import in_metres
from meshplan.result.contents import Contents
from meshplan.result.survey import survey_of
from meshplan.scene.model import layout_of


@dataclass(frozen=True)
class Look:
    label: str
    colour: str


SITES = {
    "gnb": Look("gNB", "#e6194b"),
    "reflector": Look("Reflector", "#ff9f1c"),
    "pop": Look("Fibre point", "#111111"),
    "relay": Look("Relay", "#7b2cbf"),
    "demand": Look("Demand", "#0b8a5f"),
    "ap": Look("Access point", "#e6194b"),
    "client": Look("Client", "#0b8a5f"),
}
UNSERVED = "#d00000"
STANDBY = Look("Standby link", "#00a6d6")
TO_MEASURE, _ROOFS_SHOWN = Look("Roof to measure", "#ffd60a"), 50
_SCHEMATIC_M, _SCHEMATIC_MAST_M = 100.0, 1.0
_BOW = 0.3  # Of the space between layers.
_UNITS = {"m": "m", "m2": "m²", "deg": "°", "db": "dB", "dbm": "dBm", "mbps": "Mb/s"}


def looks(contents: Contents) -> dict[str, Look]:
    """By the kinds of `placed_sites`, with fibre points marked if they were assumed."""
    assumed = contents.summary.get("backhaul", {}).get("assumed_pops")
    pop = Look("Assumed fibre point", SITES["pop"].colour) if assumed else SITES["pop"]
    return SITES | {"pop": pop, "unserved": Look("Demand, not served", UNSERVED)}


def on_earth(contents: Contents) -> bool:
    return contents.scene is None or contents.scene.crs is not None


def site_table(contents: Contents) -> pd.DataFrame:
    return point_table(contents, SITES)


def point_table(contents: Contents, kinds: Iterable[str], *leading: str) -> pd.DataFrame:
    """These features, with their coordinates as columns. The `leading` ones are always there."""
    sites = contents.of_kind(*kinds)
    table = pd.DataFrame(sites.drop(columns="geometry"))
    axes = ("lon", "lat") if on_earth(contents) else ("x", "y")
    shapes = sites.geometry.to_numpy()
    table[axes[0]], table[axes[1]] = shapely.get_x(shapes), shapely.get_y(shapes)
    return _leading(table, "id", "kind", *axes, "height_m", *leading)


def link_table(contents: Contents) -> pd.DataFrame:
    table = pd.DataFrame(contents.of_kind("link").drop(columns=["geometry", "kind"]))
    return _leading(table, "id", "from", "to", "flow_mbps", "capacity_mbps")


def radio_table(contents: Contents) -> pd.DataFrame:
    """Each backhaul radio, with the sites that it is linked to."""
    radios, links = contents.of_kind("radio"), link_table(contents)
    table = pd.DataFrame(radios.drop(columns=["geometry", "kind"]))
    if radios.empty:
        return table
    axes, shapes = ("lon", "lat") if on_earth(contents) else ("x", "y"), radios.geometry.to_numpy()
    table[axes[0]], table[axes[1]] = shapely.get_x(shapes), shapely.get_y(shapes)
    peers = pd.Series(
        np.r_[links["to"], links["from"]], np.r_[links["from_radio"], links["to_radio"]]
    )
    table["linked_to"] = table["id"].map(peers[peers.index.notna()].groupby(level=0).agg(", ".join))
    return _leading(table, "id", "site", *axes, "height_m", "azimuth_deg", "channel", "linked_to")


def roofs_to_measure(contents: Contents) -> pd.DataFrame:
    """The first rows of survey.csv that have something at stake."""
    table = survey_of(contents)
    table = table[(table["stake"] > 0) & table["height_m"].isna()][:_ROOFS_SHOWN]
    table = table.drop(columns=["height_m", "usable"]).rename(columns={"building": "id"})
    return table.assign(rank=np.arange(1, len(table) + 1))[["rank", *table.columns]]


def _leading(table: pd.DataFrame, *first: str) -> pd.DataFrame:
    filled = [name for name in table.columns if name not in first and table[name].notna().any()]
    return table.reindex(columns=[*first, *filled])


def placed_sites(contents: Contents) -> pd.DataFrame:
    """The rows of `site_table` by `kind` and `id`, with `x`, `y`, `z` and `ground_m` in metres.

    A demand that is not served has the kind `unserved`. A network with no coordinates at all is
    laid out by its hops, as a diagram.
    """
    sites = contents.of_kind(*SITES)
    shapes = in_metres(contents, sites)
    points = np.column_stack([shapely.get_x(shapes), shapely.get_y(shapes)])
    if len(sites) and np.isnan(points).all():
        points = _schematic(sites["id"], contents.of_kind("link"))
    ground_m, known = np.zeros(len(sites)), ~np.isnan(points[:, 0])
    if contents.scene is not None and known.any():
        ground_m[known] = layout_of(contents.scene).built.ground_m(points[known])
    fields = sites.reindex(columns=["height_m", "unserved"])
    # A link that lay in the ground's plane would be hidden by it.
    height_m = fields["height_m"].astype(float).fillna(_SCHEMATIC_MAST_M)
    kind = sites["kind"].mask((sites["kind"] == "demand") & fields["unserved"].notna(), "unserved")
    table = pd.DataFrame({"kind": kind, "id": sites["id"], "x": points[:, 0]})
    return table.assign(y=points[:, 1], z=ground_m + height_m, ground_m=ground_m)[known]


def _schematic(ids: pd.Series, links: pd.DataFrame) -> Floats:
    graph = nx.DiGraph()
    graph.add_nodes_from(ids)
    if len(links):
        graph.add_edges_from(zip(links["from"], links["to"], strict=True))
    roots = [node for node, feeds in graph.in_degree if not feeds] or list(ids[:1])
    # From one node above them all, as networkx would take several in a set's changing order.
    graph.add_edges_from(((), root) for root in roots)
    layers = list(nx.bfs_layers(graph, [()]))[1:]
    reached = set().union(*layers)
    layers.append([name for name in ids if name not in reached])
    places: dict[str, Floats] = {}
    for depth, layer in enumerate(layers):
        # Bowed, so that a link within a layer does not pass through the nodes between its ends.
        across = (np.arange(len(layer)) + 0.5) / max(len(layer), 1) * 2 - 1
        places |= dict(zip(layer, np.c_[depth + _BOW * across**2, -across], strict=True))
    points = np.array([places[name] for name in ids])
    return np.asarray(_SCHEMATIC_M * points / np.maximum(np.ptp(points, axis=0), 1e-9))


def link_ends(contents: Contents, sites: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    """The rows of `link_table` whose ends are among these placed sites, and (n, 2, 3) ends."""
    nodes = sites[sites["kind"] != "reflector"].drop_duplicates("id").set_index("id")
    links = link_table(contents)
    links = links[links["from"].isin(nodes.index) & links["to"].isin(nodes.index)]
    ends = [nodes.loc[links[end], ["x", "y", "z"]].to_numpy(float) for end in ("from", "to")]
    return links, np.stack(ends, axis=1)


def link_loads(links: pd.DataFrame) -> Floats:
    """From 0 to 1: the share of its capacity, or with none stated, of the busiest link's flow."""
    flow_mbps = links["flow_mbps"].to_numpy(float)
    load = flow_mbps / links["capacity_mbps"].to_numpy(float)
    return np.asarray(np.where(np.isnan(load), flow_mbps / (flow_mbps.max(initial=0) or 1), load))


@cache
def heading(field: str) -> str:
    """`flow_mbps` as `Flow (Mb/s)`."""
    *words, last = field.split("_")
    unit = _UNITS.get(last) if words else None
    text = " ".join(words if unit else [*words, last]).capitalize()
    text = {"Gnb": "gNB", "Snr": "SNR", "Sinr": "SINR", "Id": "ID"}.get(text, text)
    return f"{text} ({unit})" if unit else text


def shown(field: str, value: Any) -> str:
    """A field's value for people to read."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if field.endswith("share") or field in ("load", "stake", "chance"):
        return f"{value:.2%}"
    return f"{value:.6f}" if field in ("lon", "lat") else f"{value:,.2f}".rstrip("0").rstrip(".")


def figures_of(row: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A site's or link's filled fields, as (heading, value)."""
    pairs = (
        (heading(field), shown(field, value))
        for field, value in row.items()
        if field not in ("id", "kind")
    )
    return [(name, text) for name, text in pairs if text]
