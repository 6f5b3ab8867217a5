"""The `gnbs` stage in words and on the map."""

import shapely
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from meshplan.core.errors import counted
from meshplan.report.basemap import INK, PAPER, in_metres
from meshplan.report.wording import amount, conditions, gap_of, percent
from meshplan.result.contents import Contents
from meshplan.result.summary import Summary, settings_of

_NEW, _EXISTING = "#e6194b", "#ffffff"
_MOST_LABELS, _MOST_MARKS = 200, 2000


def headline(summary: Summary) -> str:
    gnbs = summary["gnbs"]
    existing = f" ({gnbs['existing']:,} existing)" if gnbs["existing"] else ""
    verb = "covers" if gnbs["count"] == 1 else "cover"
    weighted = "weighted " if settings_of(summary).weights else ""
    return (
        f"{counted(gnbs['count'], 'gNB')}{existing} {verb} {percent(gnbs['coverage'])} "
        f"of the {weighted}outdoor area"
    )


def _proof(summary: Summary) -> str | None:
    """How far from optimal the plan can be."""
    gnbs = summary["gnbs"]
    bound, goal, plates = gnbs["bound"], gnbs["goal"], summary.get("reflectors")
    if bound is None or goal is None or (plates and plates["joint"]) or "network" in summary:
        return None
    gap = (" without new reflectors" if plates and plates["status"] else "") + f": {gap_of(gnbs)}."
    if gnbs["bound_on"] == "cost":
        promise = (doubt := summary.get("uncertainty")) and doubt.get("confidence")
        share = percent(
            min(promise["stated_goal"] if promise else goal["coverage"], gnbs["coverable"])
        )
        return (
            f"It costs {amount(gnbs['cost'])}, and no choice of candidates reaches {share} for "
            f"less than {amount(bound)}{gap}"
        )
    most = f"covers more than {percent(bound, up=bool(gnbs['gap']))}{gap}"
    if "sites" in goal:
        return f"No choice of {goal['sites']:,} of the candidates {most}"
    return f"It costs {amount(gnbs['cost'])}. No choice of candidates within the budget {most}"


def lines(summary: Summary) -> list[str]:
    gnbs = summary["gnbs"]
    told = [_proof(summary), conditions(summary) + "."]
    if "candidates" in gnbs:
        candidates = counted(gnbs["candidates"], "candidate")
        told.insert(1, f"Using all {candidates} would cover {percent(gnbs['coverable'])}.")
    return [line for line in told if line]


def overlay(axes: Axes, contents: Contents) -> list[Artist]:
    gnbs = contents.of_kind("gnb")
    if gnbs.empty:
        return []
    points = shapely.get_coordinates(in_metres(contents, gnbs))
    existing, lamp = gnbs["existing"].to_numpy(bool), (gnbs["mount"] == "lamp").to_numpy()
    # In a region, marks shrink so as not to hide the coverage.
    size = 55 if len(gnbs) <= _MOST_LABELS else 14 * min(_MOST_MARKS / len(gnbs), 1)
    keys: list[Artist] = [
        axes.scatter(
            points[members, 0],
            points[members, 1],
            s=size,
            c=colour,
            marker=marker,
            edgecolors=edge,
            linewidths=0.7 * min(size / 14, 1),
            zorder=6,
            label=label,
        )
        for label, members, marker, colour, edge in (
            ("gNB", ~existing & ~lamp, "^", _NEW, PAPER),
            ("gNB on a street lamp", ~existing & lamp, "o", _NEW, PAPER),
            ("Existing gNB", existing, "^", _EXISTING, INK),
        )
        if members.any()
    ]
    if len(gnbs) <= _MOST_LABELS:
        halo = [patheffects.withStroke(linewidth=2, foreground=PAPER)]
        for number, point in zip(gnbs["number"], points, strict=True):
            axes.annotate(
                str(number),
                point,
                (4, 3),
                textcoords="offset points",
                size=7,
                zorder=7,
                path_effects=halo,
            )
    return keys
