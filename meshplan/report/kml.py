"""plan.kml, for Google Earth."""

import html
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from meshplan.report import stages
from meshplan.report.basemap import PAPER
from meshplan.report.equipment import (
    SITES,
    STANDBY,
    TO_MEASURE,
    figures_of,
    link_table,
    radio_table,
    roofs_to_measure,
    site_table,
)
from meshplan.report.homes import SERVED_HOME, UNSERVED_HOME, told_homes
from meshplan.report.sectors import wedges_of
from meshplan.result.contents import Contents
from meshplan.result.homes import homes_of
from meshplan.scene.model import layout_of

_LINK_COLOUR = "#7b2cbf"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_kml(contents: Contents, path: Path) -> None:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document, summary = SubElement(root, "Document"), contents.summary
    _add(document, "name", stages.headline(summary))
    told = [*stages.lines(summary), *summary["warnings"], summary["attribution"] or ""]
    _add(document, "description", "<br>".join(map(html.escape, filter(None, told))))
    colours = {kind: look.colour for kind, look in SITES.items()} | {"link": _LINK_COLOUR}
    if len(roofs := roofs_to_measure(contents)):
        colours["survey"] = TO_MEASURE.colour
    if "homes" in summary:
        colours |= {"home": SERVED_HOME.colour, "unserved-home": UNSERVED_HOME.colour}
    links, radios = link_table(contents), radio_table(contents)
    if links.reindex(columns=["standby"])["standby"].eq(True).any():
        colours["standby"] = STANDBY.colour
    if len(radios):
        colours["radio"] = _LINK_COLOUR
    if "sectors" in summary:
        colours["sector"] = PAPER
    for kind, colour in colours.items():
        _add_style(document, kind, colour)

    sites = site_table(contents).dropna(subset=["lon"])
    places: dict[str, str] = {}
    for site in sites.to_dict("records"):
        place = f"{site['lon']:.8f},{site['lat']:.8f},{site['height_m']:.3f}"
        places.setdefault(site["id"], place)
        _add_placemark(document, site, site["kind"], "Point", place)
    for link in links.to_dict("records"):
        if link["from"] in places and link["to"] in places:
            ends = f"{places[link['from']]} {places[link['to']]}"
            _add_placemark(document, link, "link", "LineString", ends)
    if len(radios):
        folder = SubElement(document, "Folder")
        _add(folder, "name", "Backhaul radios")
        for radio in radios.to_dict("records"):
            _add_placemark(folder, radio, "radio", "Point", places[radio["site"]])
    if len(roofs):
        folder = SubElement(document, "Folder")
        _add(folder, "name", "Roofs to measure")
        for roof in roofs.to_dict("records"):
            place = f"{roof['lon']:.8f},{roof['lat']:.8f},{roof['guessed_height_m']:.3f}"
            _add_placemark(folder, roof, "survey", "Point", place)
    _add_sectors(document, contents)
    if "homes" in summary:
        _add_homes(document, homes_of(contents), places)
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add_sectors(document: Element, contents: Contents) -> None:
    """Level wedges at the antennas' height."""
    if contents.scene is None or (wedges := wedges_of(contents)) is None:
        return
    folder, frame = SubElement(document, "Folder"), layout_of(contents.scene).frame
    _add(folder, "name", "Sectors")
    outlines = np.concatenate([wedges.outlines[:, :1], wedges.outlines[:, ::-1]], axis=1)
    rings: Any = frame.to_user(outlines.reshape(-1, 2)).reshape(outlines.shape)  # Anticlockwise.
    for sector, ring, colour in zip(
        wedges.table.to_dict("records"), rings, wedges.colours, strict=True
    ):
        corners = " ".join(
            f"{lon:.8f},{lat:.8f},{sector['height_m']:.3f}" for lon, lat in ring.tolist()
        )
        mark = _add_placemark(folder, sector, "sector", "Polygon", corners)
        mark.insert(3, style := Element("Style"))
        _add(SubElement(style, "PolyStyle"), "color", to_hex(colour[2::-1]).replace("#", "b0"))


def _add_homes(document: Element, homes: pd.DataFrame, gnb_places: dict[str, str]) -> None:
    """A served home's placemark is its terminal, with the line to its gNB."""
    rows, headings, values = told_homes(homes)
    folders = {}
    for served, title in ((True, "Homes served"), (False, "Homes not served")):
        folders[served] = SubElement(document, "Folder")
        _add(folders[served], "name", title)
    for home, texts in zip(
        homes.iloc[rows].fillna({"height_m": 0}).itertuples(), values, strict=True
    ):
        mark = SubElement(folders[home.served], "Placemark")
        _describe(mark, home.id, [it for it in zip(headings, texts, strict=True) if it[1]])
        _add(mark, "styleUrl", "#home" if home.served else "#unserved-home")
        place = f"{home.lon:.8f},{home.lat:.8f},{home.height_m:.3f}"
        shapes = SubElement(mark, "MultiGeometry") if home.served else mark
        _add_shape(shapes, "Point", place)
        if home.served:
            _add_shape(shapes, "LineString", f"{gnb_places[home.gnb]} {place}")


def _describe(mark: Element, name: str, figures: list[tuple[str, str]]) -> None:
    _add(mark, "name", name)
    facts = "".join(f"<br>{heading}: {html.escape(value)}" for heading, value in figures)
    _add(mark, "description", f"<b>{html.escape(name)}</b>{facts}")


def _add(parent: Element, tag: str, text: str) -> None:
    SubElement(parent, tag).text = _NOT_XML.sub(" ", text)


def _add_style(document: Element, kind: str, colour: str) -> None:
    style, reversed_rgb = (
        SubElement(document, "Style", id=kind),
        colour[5:7] + colour[3:5] + colour[1:3],
    )
    _add(SubElement(style, "IconStyle"), "color", f"ff{reversed_rgb}")
    line = SubElement(style, "LineStyle")
    _add(line, "color", f"ff{reversed_rgb}")
    _add(line, "width", "1" if kind in ("home", "sector") else "3")
    # The default balloon would show the name and the data as HTML.
    _add(SubElement(style, "BalloonStyle"), "text", "$[description]")


def _add_placemark(
    document: Element, row: dict[str, Any], kind: str, shape: str, place: str
) -> Element:
    mark = SubElement(document, "Placemark")
    _describe(mark, row["id"], figures_of(row))
    _add(mark, "styleUrl", "#standby" if kind == "link" and row.get("standby") else f"#{kind}")
    data = SubElement(mark, "ExtendedData")
    for field, value in ({"kind": kind} | row).items():
        if field not in ("id", "lon", "lat") and pd.notna(value):
            text = f"{value:.12g}" if isinstance(value, float) else str(value)
            _add(SubElement(data, "Data", name=field), "value", text)
    _add_shape(mark, shape, place)
    return mark


def _add_shape(parent: Element, shape: str, place: str) -> None:
    geometry = SubElement(parent, shape)
    _add(geometry, "extrude", "1" if shape == "Point" else "0")
    _add(geometry, "altitudeMode", "relativeToGround")
    if shape == "Polygon":
        geometry = SubElement(SubElement(geometry, "outerBoundaryIs"), "LinearRing")
    _add(geometry, "coordinates", place)
