"""report.html: one offline page for someone who was not there."""

import json
import re
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from xstatic.pkg import leaflet

from meshplan.core.errors import counted
from meshplan.report import charts, equipment, stages
from meshplan.report.answers import answers
from meshplan.report.homes import served_homes, unserved_homes
from meshplan.report.page_map import data_uri, map_data
from meshplan.report.paint import Painter
from meshplan.report.sectors import sector_table
from meshplan.report.stages.homes import HOMES_CSV, LEFT_OUT_CSV
from meshplan.report.stages.uncertainty import interval
from meshplan.report.wording import amount, percent
from meshplan.result import background
from meshplan.result.bill import BILL, bill_of, has_bill
from meshplan.result.contents import Contents
from meshplan.result.homes import left_out_of
from meshplan.result.summary import coverage_of
from meshplan.result.survey import SURVEY

TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_MOST_ROWS = 1000


def write_report(contents: Contents, path: Path) -> None:
    """Written last, because it shows the pictures that the stages have put beside it."""
    summary = contents.summary
    pictures = [name for name in stages.writers(summary) if name.endswith(".png")]
    if pictures:
        background.wait()
    page = TEMPLATES.get_template("report.html").render(
        summary=summary,
        headline=stages.headline(summary),
        answers=answers(contents),
        lines=stages.lines(summary),
        cards=_cards(contents),
        map=map_data(contents),
        charts=_charts(contents),
        pictures={name: data_uri(path.with_name(name).read_bytes(), "png") for name in pictures},
        tables=_tables(contents),
        settings=list(_flattened(summary["settings"])),
        leaflet_js=_leaflet("leaflet.js", r"//# sourceMappingURL=.*"),
        leaflet_css=_leaflet("leaflet.css", r"url\([^)]*\)"),
    )
    path.write_text(page, "utf-8", errors="replace")


def _leaflet(name: str, outside_files: str) -> str:
    return re.sub(outside_files, "", Path(leaflet.BASE_DIR, name).read_text("utf-8"))


def _cards(contents: Contents) -> list[tuple[str, str]]:
    """The answer at a glance, as (figure, what it is)."""
    summary, features = contents.summary, contents.features
    counts = features["kind"].value_counts()
    cards = [
        (f"{counts[kind]:,}", look.label + "s" * (int(counts[kind]) != 1))
        for kind, look in equipment.looks(contents).items()
        if kind in counts and kind not in ("client", "demand")
    ]
    if doubt := summary.get("uncertainty"):
        cards.insert(0, (f"{doubt['expected']:.1%}", f"expected, likely {interval(summary)}"))
    if (covered := coverage_of(summary)) is not None:
        cards.append((percent(covered), "covered as stated" if doubt else "covered"))
    if homes := summary.get("homes"):
        cards.append((f"{homes['served']:,}", f"of {counted(homes['count'], 'home')} served"))
    gnbs, plates, backhaul = summary.get("gnbs"), summary.get("reflectors"), summary.get("backhaul")
    joint = plates and plates["joint"]  # They were chosen together, and have one gap.
    proofs = {
        "gNBs": None if joint or "network" in summary else gnbs,
        "reflectors": plates,
        "APs": summary.get("indoor"),
        "backhaul": backhaul,
    }
    gaps = {name: it["gap"] for name, it in proofs.items() if it and it["gap"] is not None}
    for name, gap in gaps.items():
        best = "the best of the aims tried" if name == "reflectors" else "optimal"
        which = f" ({name})" if len(gaps) > 1 else ""
        cards.append((percent(gap, up=True), f"from {best} at most{which}"))
    costs = [stage["cost"] for stage in (gnbs, plates, backhaul) if stage]
    if costs:
        unpriced = ", without the reflectors" if None in costs else ""
        cards.append((amount(sum(filter(None, costs))), f"cost{unpriced}"))
    return cards + stages.cards(summary)


def _charts(contents: Contents) -> dict[str, str]:
    drawn = {}
    if "gnbs" in contents.summary and len(contents.of_kind("gnb")):
        drawn["Coverage against the number of gNBs"] = charts.growth_chart(contents)
    what = "Homes" if "homes" in contents.summary else "Area"
    if contents.coverage is not None and (contents.coverage.kind > 0).any():
        drawn["Distribution of path loss"] = charts.loss_chart(Painter(contents), what)
    if "sectors" in contents.summary:
        drawn |= charts.sector_charts(contents, what)
    return {title: data_uri(svg, "svg+xml") for title, svg in drawn.items()}


def _tables(contents: Contents) -> list[dict[str, Any]]:
    sites = equipment.site_table(contents)
    groups = [
        (look.label + "s", sites[sites["kind"] == kind].drop(columns="kind"), "sites.csv")
        for kind, look in equipment.looks(contents).items()
    ]
    groups.insert(1, ("Sectors", sector_table(contents).drop(columns="kind"), "sites.csv"))
    groups.append(("Links", equipment.link_table(contents), "links.csv"))
    groups.append(("Backhaul radios", equipment.radio_table(contents), "radios.csv"))
    if "homes" in contents.summary:
        groups.append(("Homes not served", unserved_homes(contents), HOMES_CSV))
        groups.append(("Homes served", served_homes(contents), HOMES_CSV))
        groups.append(("Addresses left out", left_out_of(contents), LEFT_OUT_CSV))
    if doubt := contents.summary.get("uncertainty"):
        risks = pd.DataFrame(doubt.get("links_at_risk"))
        groups.append(("Links that a taller building would cut", risks, "summary.json"))
        groups.insert(
            0, ("Roofs most worth measuring", equipment.roofs_to_measure(contents), SURVEY)
        )
    if has_bill(contents):
        groups.insert(0, ("Bill of materials", bill_of(contents), BILL))
    groups += [(*table, "summary.json") for table in stages.tables(contents.summary).items()]
    return [_table(title, rows, file) for title, rows, file in groups if len(rows)]


def _table(title: str, rows: pd.DataFrame, file: str) -> dict[str, Any]:
    rows = rows.dropna(axis=1, how="all")
    return {
        "title": title,
        "count": len(rows),
        "file": file,
        "headings": [equipment.heading(field) for field in rows.columns],
        "rows": [
            [equipment.shown(field, value) for field, value in row.items()]
            for row in rows[:_MOST_ROWS].to_dict("records")
        ],
    }


def _flattened(settings: dict[str, Any], prefix: str = "") -> Any:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, json.dumps(value, ensure_ascii=False)
