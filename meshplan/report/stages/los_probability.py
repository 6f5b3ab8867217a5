"""The `los_probability` stage in words, as a table and as a plot."""

from pathlib import Path

import numpy as np

from meshplan.radio import tr38901
from meshplan.radio.tr38901 import fitted_probability
from meshplan.report.basemap import INK
from meshplan.report.sight_charts import BLUE, GREEN, ORANGE, as_chances, chart, write_records
from meshplan.result.contents import Contents
from meshplan.result.summary import Summary, settings_of


def headline(summary: Summary) -> str:
    fit, settings = summary["los_probability"], settings_of(summary)
    source = f"from {'a mast' if settings.tx else 'transmitters'} at {fit['tx_height_m']:g} m"
    if not settings.tx and fit["tx_height_m"] == settings.receiver_height_m:
        source = "from ground to ground"
    return f"Line of sight {source} fits A = {fit['a_m']:.1f} m and E = {fit['e_m']:,.1f} m"


def lines(summary: Summary) -> list[str]:
    fit = summary["los_probability"]
    a_m, e_m = (f"{lo:,.1f}–{hi:,.1f} m" for lo, hi in (fit["a_interval_m"], fit["e_interval_m"]))
    return [
        f"From {fit['links']:,} links of up to {fit['max_distance_m']:,.0f} m; with 95% confidence "
        f"A is {a_m} and E is {e_m} on this map.",
        f"P = min(A/d, 1)(1 − exp(−d/E)) + exp(−d/E) misses the measured curve by "
        f"{100 * fit['rms_error']:.1f} percentage points (RMS), and {100 * fit['max_error']:.1f} "
        "at most.",
    ]


def _draw(contents: Contents, path: Path) -> None:
    summary, curve = contents.summary, contents.data["los_curve"]
    fit, receiver_m = summary["los_probability"], settings_of(summary).receiver_height_m
    distance_m = np.linspace(0, fit["max_distance_m"], 400)[1:]
    with chart(path, summary, headline(summary), (8.5, 5.2)) as figure:
        axes = figure.add_subplot()
        measured, label = curve["probability"], "Ray traced, with 95% intervals"
        spread = np.abs([curve["low"], curve["high"]] - measured)
        axes.errorbar(curve["distance_m"], measured, spread, fmt="o", c=INK, ms=3.5, label=label)
        fitted = fitted_probability(distance_m, fit["a_m"], fit["e_m"])
        axes.plot(distance_m, fitted, color=BLUE, label=f"Fit, RMS error {fit['rms_error']:.1%}")
        for model, colour in ((tr38901.UMA, ORANGE), (tr38901.UMI, GREEN)):
            label = f"3GPP {model.name}, for gNBs at {model.fitted_height_m:g} m"
            shares = model.los_probability(distance_m, receiver_m)
            axes.plot(distance_m, shares, "--", color=colour, label=label)
        as_chances(axes, "Ground distance (m)", "Links with line of sight")
        axes.set_xlim(0, distance_m[-1])
        axes.legend()


def _write_table(contents: Contents, path: Path) -> None:
    write_records(contents.data["los_curve"], path)


FILES = {"los_probability.csv": _write_table, "los_probability.png": _draw}
