"""site-sheets.html: a page to print for each site, with what to put up and how to aim it."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from meshplan.core.arrays import Floats
from meshplan.core.shapes import polygons_of
from meshplan.report import equipment, stages
from meshplan.report.page import TEMPLATES
from meshplan.report.sectors import Wedges, wedges_of
from meshplan.result.contents import Contents
from meshplan.result.homes import homes_of
from meshplan.scene.model import layout_of
from meshplan.scene.prisms import Prisms

SITE_SHEETS = "site-sheets.html"
_SKETCH_M, _WEDGE_M = 60.0, 22.0  # From the site to the sketch's edge, and to a wedge's rim.
_PLACE = ("lat", "lon", "x", "y", "mount", "building", "roof_m", "mast_m", "height_m")
_HEADINGS = {
    "lat": "Latitude",
    "lon": "Longitude",
    "height_m": "Antennas above the ground (m)",
}
_LINK = ("toward", "radio", "azimuth_deg", "elevation_deg", "length_m", "wired", "standby")
_RADIO = ("id", "azimuth_deg", "channel", "polarity")
_PLATE = ("id", "sector", "lat", "lon", "x", "y", "height_m", "azimuth_deg", "tilt_deg", "size_m")

_Row = dict[str, Any]


def write_site_sheets(contents: Contents, path: Path) -> None:
    summary = contents.summary
    page = TEMPLATES.get_template("site-sheets.html").render(
        summary=summary,
        headline=stages.headline(summary),
        north="true north" if equipment.on_earth(contents) else "the scene's y axis",
        radio=_radio(contents),
        edge_m=_SKETCH_M,
        sites=list(_Sheets(contents)),
    )
    path.write_text(page, "utf-8", errors="replace")


def _radio(contents: Contents) -> str:
    sectors = contents.summary["sectors"]
    access = sectors["sheet"]["access"]
    pattern = f" ({Path(access['pattern']).name})" if access["pattern"] else ""
    return (
        f"{sectors['equipment']}: {access['frequency_ghz']:g} GHz, "
        f"{access['bandwidth_mhz']:g} MHz, {access['power_dbm']:g} dBm into "
        f"{access['gain_dbi']:.4g} dBi{pattern}"
    )


class _Sheets:
    """Tables are split by site once, into plain rows: pandas takes long over each small table."""

    def __init__(self, contents: Contents) -> None:
        assert contents.scene is not None
        self._layout, self._looks = layout_of(contents.scene), equipment.looks(contents)
        sites = equipment.site_table(contents)
        masts = sites[sites["kind"].isin(["gnb", "pop", "relay"])]
        self._sites: list[_Row] = masts.to_dict("records")
        self._places = equipment.placed_sites(contents).loc[masts.index, ["x", "y"]].to_numpy(float)
        self._plates = _rows_by(sites.reindex(columns=sites.columns.union(["gnb"])), "gnb")
        self._radios = _rows_by(equipment.point_table(contents, ["radio"], "site"), "site")
        self._links = _rows_by(_link_ends(equipment.link_table(contents)), "here")
        self._homes = homes_of(contents)["gnb"].value_counts().to_dict()
        self._sectors: dict[str, list[_Row]] = {}
        if wedges := wedges_of(contents):
            self._sectors = _rows_by(wedges.table.assign(wedge=_drawn(wedges)), "gnb")

    def __iter__(self) -> Iterator[dict[str, Any]]:
        north_deg = self._layout.frame.north_deg(self._places) if self._sites else ()
        return map(self._of, self._sites, self._places, north_deg)

    def _of(self, site: _Row, place: Floats, north_deg: float) -> dict[str, Any]:
        name = site["id"]
        sectors = self._sectors.get(name, []) if site["kind"] == "gnb" else []
        tables = {
            "Sectors": _sectors(sectors),
            "Backhaul radios": _only(self._radios.get(name, []), _RADIO),
            "Backhaul links": _only(self._links.get(name, []), _LINK),
            "Reflectors that it feeds": _only(self._plates.get(name, []), _PLATE),
        }
        facts = [
            (_HEADINGS.get(field, equipment.heading(field)), equipment.shown(field, site[field]))
            for field in _PLACE
            if pd.notna(site.get(field))
        ]
        if name in self._homes:
            facts.append(("Homes served", f"{self._homes[name]:,}"))
        return {
            "id": name,
            "kind": self._looks[site["kind"]].label + ", existing" * _is(site, "existing"),
            "facts": facts,
            "guesses": _guesses(site, sectors),
            "tables": [_table(title, rows) for title, rows in tables.items() if rows],
            "buildings": self._buildings_about(place),
            "wedges": [sector["wedge"] for sector in sectors],
            "north_deg": round(float(north_deg), 2),
        }

    def _buildings_about(self, place: Floats) -> str:
        if not isinstance(built := self._layout.built, Prisms):
            return ""
        box = (*(place - _SKETCH_M), *(place + _SKETCH_M))
        index = built.solids.sindex
        near = index.geometries[np.sort(index.query(shapely.box(*box)))]
        rings = shapely.get_rings(polygons_of(shapely.simplify(near, 0.2))[0])
        return "".join(_path(shapely.get_coordinates(ring) - place) for ring in rings)


def _rows_by(table: pd.DataFrame, field: str) -> dict[str, list[_Row]]:
    groups: dict[str, list[_Row]] = {}
    for row in table[table[field].notna()].to_dict("records"):
        groups.setdefault(row[field], []).append(row)
    return groups


def _link_ends(links: pd.DataFrame) -> pd.DataFrame:
    """Each link twice, as it is aimed from `here`."""
    return pd.concat(
        links.rename(columns={near: "here", far: "toward"}).rename(
            columns={f"{near}_{field}": field for field in _LINK}
        )
        for near, far in (("to", "from"), ("from", "to"))
    )


def _only(rows: list[_Row], fields: Iterable[str]) -> list[_Row]:
    """Those of the fields that any of the rows has a value for."""
    filled = [field for field in fields if any(pd.notna(row.get(field)) for row in rows)]
    return [{field: row[field] for field in filled} for row in rows]


def _table(title: str, rows: list[_Row]) -> dict[str, Any]:
    return {
        "title": title,
        "headings": [equipment.heading(field) for field in rows[0]],
        "rows": [[equipment.shown(*pair) for pair in row.items()] for row in rows],
    }


def _sectors(sectors: list[_Row]) -> list[_Row]:
    fields = ["id", "azimuth_deg", "mechanical_downtilt_deg", "channel"]
    if any(_is(it, "existing") for it in sectors):
        fields.append("existing")
    if any(math.cos(math.radians(it["beam_deg"] - it["azimuth_deg"])) < 0.99 for it in sectors):
        fields.append("main_lobe_deg")
    renamed = [
        it | {"mechanical_downtilt_deg": it["downtilt_deg"], "main_lobe_deg": it["beam_deg"]}
        for it in sectors
    ]
    return _only(renamed, fields)


def _is(row: _Row, field: str) -> bool:
    return bool(pd.notna(value := row.get(field)) and value)


def _guesses(site: _Row, sectors: list[_Row]) -> list[str]:
    guesses = {
        "The height is a guess. Measure it first: it changes the best tilt.": _is(
            site, "height_guessed"
        ),
        "That there is fibre here is assumed.": _is(site, "assumed"),
        "No azimuths were given, so these sectors are a guess.": any(
            _is(sector, "assumed") for sector in sectors
        ),
        "The place comes from the map. Access, power and permission are not checked.": (
            _is(site, "mount") and site["mount"] != "given"
        ),
    }
    return [guess for guess, holds in guesses.items() if holds]


def _drawn(wedges: Wedges) -> list[dict[str, Any]]:
    scale, tips = _WEDGE_M / wedges.radius_m, wedges.tips[:, None, :2]
    outlines = (wedges.outlines - tips) * scale
    turns = np.radians(wedges.heading_deg)
    aims = _WEDGE_M * np.column_stack([np.sin(turns), np.cos(turns)])
    return [
        {
            "outline": _path(outline),
            "pointer": _path(np.array([0 * aim, 1.5 * aim])),
            "label": f"{azimuth_deg:g}°",
            "at": (1.9 * aim * (1, -1)).round(1).tolist(),
        }
        for outline, aim, azimuth_deg in zip(
            outlines, aims, wedges.table["azimuth_deg"], strict=True
        )
    ]


def _path(points: Floats) -> str:
    """SVG's y runs down."""
    return "M" + "L".join(f"{x:.1f} {-y:.1f}" for x, y in points.tolist()) + "Z"
