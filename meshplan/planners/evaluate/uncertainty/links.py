"""The backhaul links that a building taller than its guess would cut."""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshplan.core.arrays import Floats, Ints
from meshplan.core.paths import lengths
from meshplan.planners.evaluate.uncertainty.crossings import crossings_of
from meshplan.planners.evaluate.uncertainty.draws import drawn_tops_m
from meshplan.result.summary.network import LinkRisk
from meshplan.scene.doubts import Doubts
from meshplan.scene.layout import Layout
from meshplan.scene.mounts import positions

_DRAWS = 200  # These need no tracing.
_TOLD_CHANCE = 0.02


@dataclass(frozen=True)
class BuiltLinks:
    """Attributes:
    ends: (links, 2) rows of `nodes`, a table of sites.
    carried: for each link, the share of the traffic that is lost with it.
    clearance_m: what a link of 1 m needs at its middle; a longer one needs √length times that.
    """

    ids: list[str]
    nodes: pd.DataFrame
    ends: Ints
    carried: Floats
    clearance_m: float

    @classmethod
    def of(
        cls, layout: Layout, features: gpd.GeoDataFrame, gnbs: pd.DataFrame, clearance_m: float
    ) -> Self | None:
        """From the backhaul's features, as they will be written."""
        links, sites = features[features["kind"] == "link"], features[features["kind"] != "link"]
        if links.empty:
            return None
        sites = sites[~sites["id"].isin(gnbs["id"])]
        x, y = (points := layout.frame.to_metres(shapely.get_coordinates(sites.geometry))).T
        z = layout.built.ground_m(points) + sites["height_m"].to_numpy(float)
        nodes = pd.concat([gnbs, sites[["id", "mount"]].assign(x=x, y=y, z=z)], ignore_index=True)
        ends = links[["from", "to"]].to_numpy(object).ravel()
        rows = pd.Index(nodes["id"]).get_indexer(ends).reshape(-1, 2)
        carried = links["lost_mbps"].to_numpy(float) / (features["demand_mbps"].sum() or 1)
        return cls(list(links["id"]), nodes, rows, carried, clearance_m)


def links_at_risk(
    doubts: Doubts, links: BuiltLinks, stream: list[int]
) -> tuple[list[LinkRisk], Floats]:
    """The likeliest to be cut first, each with the building that most often cuts it.

    Also, for each prism, the share of the traffic that it is expected to cut off.
    """
    points, hosts = positions(links.nodes)[links.ends], doubts.hosts(links.nodes)[links.ends]
    over, solids = crossings_of(doubts, points[:, 0], points[:, 1]), doubts.built.solids
    length_m = lengths(points[:, 1] - points[:, 0])[over.line]
    needed_m = 2 * links.clearance_m * np.sqrt(length_m * over.along * (1 - over.along).clip(0))
    stated_m, base_m = solids["top_m"].to_numpy(), solids["base_m"].to_numpy()[over.solid]
    cut, blamed = np.zeros(len(links.ids)), np.zeros(len(over.line))
    for top_m in drawn_tops_m(doubts, links.nodes, _DRAWS, stream):
        z = points[..., 2] + np.r_[top_m - stated_m, 0.0][hosts]
        height_m = over.height_m(doubts, z[:, 0], z[:, 1])
        blocked = (height_m - needed_m < top_m[over.solid]) & (height_m + needed_m > base_m)
        cut[np.unique(over.line[blocked])] += 1 / _DRAWS
        blamed += blocked
    pairs = pd.DataFrame({"link": over.line, "solid": over.solid, "chance": blamed / _DRAWS})
    pairs = pairs.sort_values("chance", ascending=False, kind="stable").drop_duplicates(
        ["link", "solid"]
    )
    worst = solids["id"].to_numpy()[
        pairs.groupby("link")["solid"].first().reindex(range(len(cut)), fill_value=0)
    ]
    risks = [
        LinkRisk(id=links.ids[link], chance=round(float(cut[link]), 3), building=worst[link])
        for link in np.argsort(-cut, kind="stable")
        if cut[link] >= _TOLD_CHANCE
    ]
    lost = pairs["chance"] * links.carried[pairs["link"]]
    return risks, np.bincount(pairs["solid"], lost, len(solids)).astype(float)
