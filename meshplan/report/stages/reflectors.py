"""The `reflectors` stage in words and on the map."""

from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from meshplan.core.errors import counted
from meshplan.core.paths import BY_REFLECTOR
from meshplan.report.basemap import INK, in_metres
from meshplan.report.equipment import SITES
from meshplan.report.paint import BY_PLATE
from meshplan.report.wording import amount, gap_of, percent
from meshplan.result.contents import Contents
from meshplan.result.summary import Summary, settings_of

PLATE = SITES["reflector"].colour
_MIXES = {
    "gnbs_alone": "gNBs alone",
    "gnbs_then_plates": "gNBs, then plates",
    "together": "Together",
}


def headline(summary: Summary) -> str:
    gnbs, plates = summary["gnbs"], summary["reflectors"]
    weighted = "weighted " if settings_of(summary).weights else ""
    return (
        f"{counted(gnbs['count'], 'gNB')} and {counted(plates['count'], 'reflector')} cover "
        f"{percent(plates['coverage'])} of the {weighted}outdoor area"
    )


def lines(summary: Summary) -> list[str]:
    gnbs, plates = summary["gnbs"], summary["reflectors"]
    alone = f"The gNBs alone cover {percent(gnbs['coverage'])}."
    if (bound := plates["bound"]) is None:
        return [alone]
    gap, tried = gap_of(plates), f"the {counted(plates['aims'] or 0, 'aim')} tried"
    if plates["bound_on"] == "cost":
        limit = f"does this for less than {amount(bound)}"
    else:
        limit = f"covers more than {percent(bound, up=bool(plates['gap']))}"
    if not plates["joint"]:
        return [f"With these gNBs, no choice of plates among {tried} {limit}: {gap}.", alone]
    return [
        *(
            f"{_MIXES[name]}: {counted(mix['gnbs'], 'gNB')} and "
            f"{counted(mix['reflectors'], 'plate')} cover {percent(mix['coverage'])} "
            f"for {amount(mix['cost'])}."
            for name, mix in plates["joint"].items()
        ),
        f"No mix of the candidates and {tried} {limit}: {gap}.",
    ]


def overlay(axes: Axes, contents: Contents) -> list[Artist]:
    plates, gnbs, image = contents.of_kind("reflector"), contents.of_kind("gnb"), contents.coverage
    if plates.empty or image is None:
        return []
    lit = np.where(image.kind == BY_REFLECTOR, 0, np.nan)
    axes.imshow(
        lit,
        ListedColormap([BY_PLATE]),
        extent=image.grid.extent,
        interpolation="nearest",
        zorder=1.5,
    )
    feeding = gnbs.set_index("id").loc[plates["gnb"]]
    here, there = (
        shapely.get_coordinates(in_metres(contents, table)) for table in (plates, feeding)
    )
    feeds = LineCollection(
        list(np.stack([there, here], axis=1)), colors=PLATE, linewidths=0.6, zorder=5
    )
    axes.add_collection(feeds)
    style: dict[str, Any] = {"marker": "s", "edgecolors": INK, "linewidths": 0.5, "zorder": 5.5}
    marks = axes.scatter(here[:, 0], here[:, 1], s=14, c=PLATE, label="Reflector", **style)
    return [marks, Patch(color=BY_PLATE, label="Lit by reflectors")]
