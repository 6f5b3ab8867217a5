"""The ground in colour, the same on the map, in the report and in the viewer."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import (
    Colormap,
    LinearSegmentedColormap,
    ListedColormap,
    to_hex,
    to_rgba_array,
)
from numpy.typing import NDArray

from meshplan.core.arrays import Floats
from meshplan.radio.budget import max_loss_db
from meshplan.result.contents import Contents, CoverageMap
from meshplan.result.signal import signal_map
from meshplan.result.summary import settings_of

Colouring = Literal["loss", "path", "gnb", "sinr", "rate"]
COLOURINGS: dict[Colouring, str] = {
    "loss": "Path loss",
    "path": "Kind of path",
    "gnb": "Serving site",
}
SIGNAL_COLOURINGS: dict[Colouring, str] = {"sinr": "SINR", "rate": "Rate"}

DARK, BY_PLATE = "#fbe0d6", "#b5179e"
LOSS_COLOURS = ListedColormap(colormaps["YlGnBu_r"](np.linspace(0.12, 0.8, 128)))
LOAD_COLOURS = ListedColormap(colormaps["plasma"](np.linspace(0.05, 0.85, 128)))
SIGNAL_COLOURS = LOSS_COLOURS.reversed()
CHANCE_COLOURS = LinearSegmentedColormap.from_list("chance", [DARK, "#f6c85f", "#2a9d8f"])
PATH_COLOURS = {
    "Not covered": DARK,
    "Direct": "#2a9d8f",
    "Specular": "#3a5fcd",
    "Diffuse": "#e9c46a",
    "By reflector": BY_PLATE,
    "No traced path": "#9c8468",
}
_LOSS_SPAN_DB = 26
_LEAST_SINR_SPAN_DB = 20
_SITE_COLOURS = [*colormaps["tab10"](np.arange(10)), *colormaps["Set2"](np.arange(7))]


@dataclass(frozen=True)
class Ramp:
    title: str
    low: str
    high: str
    colours: list[str]

    @classmethod
    def of(cls, title: str, low: str, high: str, colours: Colormap) -> "Ramp":
        return cls(title, low, high, [to_hex(colours(share)) for share in np.linspace(0, 1, 24)])


LOAD_RAMP = Ramp.of("Link load", "0%", "100%", LOAD_COLOURS)
CHANCE_RAMP = Ramp.of("Chance of coverage", "0%", "100%", CHANCE_COLOURS)


@dataclass(frozen=True)
class Scale:
    """An image that is painted by its values."""

    title: str
    unit: str
    values: Floats
    low: float
    high: float
    colours: Colormap


class Painter:
    def __init__(self, contents: Contents) -> None:
        assert contents.coverage is not None
        self.image: CoverageMap = contents.coverage
        losses_db = self.image.loss_db[self.image.kind > 0]
        self.high_db = max_loss_db(settings_of(contents.summary))
        self.low_db = self.high_db - _LOSS_SPAN_DB
        if "indoor" in contents.summary and len(losses_db):  # There, range sets the limit.
            self.low_db, self.high_db = (
                float(np.floor(losses_db.min())),
                float(losses_db.max() // 1 + 1),
            )
        self.signal = signal_map(contents)
        sinr_db = contents.summary.get("sectors", {}).get("sinr_db")
        if sinr_db and len(
            losses_db
        ):  # Links to homes are far inside their budget, and would all look alike.
            self.low_db = min(self.low_db, float(np.floor(np.quantile(losses_db, 0.05))))
        title = "Path and antenna loss" if self.signal else "Best path loss"
        self.scales: dict[Colouring, Scale] = {
            "loss": Scale(title, "dB", self.image.loss_db, self.low_db, self.high_db, LOSS_COLOURS)
        }
        self.colourings = COLOURINGS | (SIGNAL_COLOURINGS if self.signal else {})
        if self.signal:
            rates = contents.summary["sectors"]["sheet"]["terminal"]["rates"]
            (low_db, _), (high_db, high_mbps) = rates[0], rates[-1]
            high_db = max(
                high_db, low_db + _LEAST_SINR_SPAN_DB, sinr_db["high"] // 1 if sinr_db else low_db
            )
            self.scales |= {
                "sinr": Scale("SINR", "dB", self.signal.sinr_db, low_db, high_db, SIGNAL_COLOURS),
                "rate": Scale("Rate", "Mb/s", self.signal.rate_mbps, 0, high_mbps, SIGNAL_COLOURS),
            }

    def share_within(self, limit_db: float) -> float:
        weight = np.nan_to_num(self.image.weight).astype(float)
        return float(weight[self.image.loss_db <= limit_db].sum() / weight.sum())

    def paint(self, colouring: Colouring, limit_db: float = np.inf) -> NDArray[np.uint8]:
        """RGBA, north up, clear outside the service area. Cells past the limit are dark."""
        image = self.image
        lit = image.loss_db <= limit_db
        if self.signal and colouring in SIGNAL_COLOURINGS and limit_db >= self.high_db:
            # These show a signal that is short of the goal too.
            lit = self.signal.rate_mbps > 0 if colouring == "rate" else self.signal.sector > 0
        if scale := self.scales.get(colouring):
            shares = (scale.values[lit] - scale.low) / (scale.high - scale.low)
            colours = _packed_along(scale.colours, shares)
        elif colouring == "path":
            colours = _packed(to_rgba_array(list(PATH_COLOURS.values())))[
                image.kind[lit].astype(int)
            ]
        else:
            colours = _packed(np.array(_SITE_COLOURS))[
                image.gnb[lit].astype(int) % len(_SITE_COLOURS)
            ]
        pixels = (image.kind >= 0) * _packed(to_rgba_array(DARK))
        pixels[lit] = colours
        return np.asarray(pixels[..., None].view(np.uint8))

    def keys(self, colouring: Colouring) -> dict[str, str]:
        """Legend entries: colours by label."""
        if colouring != "path":
            return {{"sinr": "No signal", "rate": "No service"}.get(colouring, "Not covered"): DARK}
        entries = enumerate(PATH_COLOURS.items())
        return {
            label: colour
            for kind, (label, colour) in entries
            if not kind or (self.image.kind == kind).any()
        }

    def ramp(self, colouring: Colouring) -> Ramp | None:
        if not (scale := self.scales.get(colouring)):
            return None
        low, high = (f"{float(f'{end:.4g}'):g} {scale.unit}" for end in (scale.low, scale.high))
        return Ramp.of(scale.title, low, high, scale.colours)


def _packed(rgba: Floats) -> NDArray[np.uint32]:
    """Four bytes for each colour: a region has tens of millions of pixels."""
    return np.asarray(np.round(255 * rgba).astype(np.uint8).view(np.uint32)[:, 0])


def _packed_along(colours: Colormap, shares: Floats) -> NDArray[np.uint32]:
    """As `colours(shares)`, which is clear for NaN."""
    steps = np.clip(shares * colours.N, 0, colours.N - 1)
    table = np.append(_packed(colours(np.arange(colours.N))), np.uint32(0))
    return table[np.nan_to_num(steps, copy=False, nan=colours.N).astype(np.int16)]
