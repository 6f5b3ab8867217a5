"""What the line-of-sight plots and tables share."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from meshplan.report.basemap import INK
from meshplan.report.wording import footnote
from meshplan.result.summary import Summary

BLUE, ORANGE, GREEN = "#2166ac", "#d95f02", "#1b9e77"
_STYLE = {"text.parse_math": False, "text.color": INK, "legend.frameon": False}


@contextmanager
def chart(
    path: Path, summary: Summary, title: str, inches: tuple[float, float]
) -> Iterator[Figure]:
    """A figure with a title and the map's credit, saved on leaving."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(inches, layout="constrained")
        figure.suptitle(textwrap.fill(title, int(9 * inches[0])), weight="bold", size=13)
        if summary["input"]:
            figure.supxlabel(textwrap.fill(footnote(summary), int(15 * inches[0])), size=8)
        yield figure
        figure.savefig(path, dpi=150, metadata={"Copyright": summary["attribution"]})


def as_chances(axes: Axes, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up, ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def write_records(records: NDArray[Any], path: Path) -> None:
    pd.DataFrame(records).to_csv(path, index=False, float_format="%.6g")
