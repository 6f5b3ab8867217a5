"""The `indoor` stage in words, and its picture."""

from pathlib import Path
from typing import Any

from meshplan.core.errors import counted
from meshplan.report.wording import percent
from meshplan.result.contents import Contents
from meshplan.result.summary import Summary, settings_of


def headline(summary: Summary) -> str:
    indoor = summary["indoor"]
    share = "all" if indoor["coverage"] == 1 else percent(indoor["coverage"])
    verb = "sees" if indoor["count"] == 1 else "see"
    told = f"{counted(indoor['count'], 'access point')} {verb} {share} of the {indoor['demand']}"
    if (realisations := len(indoor["realisations"])) > 1:
        which = "each" if indoor["coverage"] == 1 else "the worst"
        told += f" in {which} of {realisations} realisations"
    return told


def lines(summary: Summary) -> list[str]:
    indoor = summary["indoor"]
    told = [_proof(summary), _rivals(summary), _conditions(summary), _regions(indoor)]
    return [line for line in told if line] + _evaluation(indoor.get("evaluation"))


def _proof(summary: Summary) -> str | None:
    indoor = summary["indoor"]
    among = f"among {counted(indoor['candidates'] or 0, 'candidate')}"
    if indoor["demand"] == "floor" and (settings_of(summary).aps or settings_of(summary).gap):
        among += ", counting the floor by cells"
    if settings_of(summary).aps or indoor["method"] == "given":
        if indoor["bound"] is None or indoor["coverage"] == 1:
            return None
        return f"At most {percent(indoor['bound'], up=True)} can be seen {among}."
    bound, anywhere = indoor["lower_bound"], indoor["lower_bound_anywhere"]
    if anywhere == indoor["count"]:
        return "Proven optimal: no fewer will do, wherever they are put."
    if bound == anywhere:
        return f"It takes at least {anywhere}, wherever they are put."
    first = "Proven optimal" if bound == indoor["count"] else f"It takes at least {bound}"
    return f"{first} {among}; in any position it takes at least {anywhere}."


def _rivals(summary: Summary) -> str | None:
    methods = summary["indoor"].get("methods", {})
    if settings_of(summary).aps:
        figures = [f"{name} {percent(each['coverage'])}" for name, each in methods.items()]
    else:
        figures = [f"{name} {each['count']}" for name, each in methods.items()]
    return f"The papers' methods: {', '.join(figures)}." if figures else None


def _conditions(summary: Summary) -> str:
    indoor, settings = summary["indoor"], settings_of(summary)
    parts = [f"Mounted at {indoor['ap_height_m']:g} m"]
    if indoor["demand"] == "floor":
        parts.append(f"clients at {settings.receiver_height_m:g} m")
    else:
        parts.append(f"seeing {percent(indoor['floor_coverage'])} of the floor")
    parts.append(f"range {settings.range_m:g} m" if settings.range_m else "unlimited range")
    if indoor["covering_radius_m"]:
        parts.append(f"no point over {indoor['covering_radius_m']:.4g} m from one")
    return ", ".join(parts) + "."


def _regions(indoor: dict[str, Any]) -> str:
    regions = indoor["regions"]
    if regions["hold"] == "together":
        return "All of them may be mounted anywhere in their regions."
    told = "Any one may move within its region while the others stay"
    if "within_m" in regions:
        return f"{told}, leaving no point over {regions['within_m']:.3g} m from one."
    if regions["coverage"] < indoor["coverage"]:
        return f"{told}, keeping {percent(regions['coverage'])}."
    return told + "."


def _evaluation(figures: dict[str, Any] | None) -> list[str]:
    if figures is None:
        return []
    crowd = [
        f"{figures[f'{key}_per_m2']:g} {noun}"
        for key, noun in (("furniture", "pieces of furniture"), ("people", "people"))
        if figures[f"{key}_per_m2"]
    ]
    among = f"Among {' and '.join(crowd) or 'no obstacles'} per m² at random"
    among += " (assumed)" if figures["assumed"] else ""
    if "placements" not in figures:
        nearest = figures["nearest_ap"]
        return [
            f"{among}, the nearest is in sight with probability {nearest['mean']:.1%}, "
            f"and {nearest['farthest']:.1%} at the farthest point."
        ]

    def share(results: dict[str, Any], key: str) -> str:
        low, high = results[f"{key}_interval"]
        return f"{results[key]:.1%} ({100 * low:.1f}–{100 * high:.1f})"

    return [
        f"{among}, in {counted(figures['trials'], 'trial')}, with 95% intervals:",
        *(
            f"  {name}: line of sight {share(results, 'los_probability')}, "
            f"for all {figures['clients']} clients {share(results, 'all_clients')}"
            for name, results in figures["placements"].items()
        ),
    ]


def _draw(contents: Contents, path: Path) -> None:
    from meshplan.report.room_map import draw_room

    summary = contents.summary
    draw_room(contents, headline(summary), lines(summary), path)


FILES = {"coverage.png": _draw}
