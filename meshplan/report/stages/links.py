"""The `links` stage in words, as a raster and as a map."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, ListedColormap

from meshplan.core.errors import counted
from meshplan.report.basemap import draw_scale_and_north, draw_scene
from meshplan.report.sight_charts import chart
from meshplan.report.stages import gnbs
from meshplan.report.wording import percent
from meshplan.result.contents import Contents
from meshplan.result.geotiff import write_bands
from meshplan.result.summary import Summary

_BANDS = (
    "number of gNBs seen directly within the maximum path loss",
    "horizontal dilution of precision from ranges",
    "horizontal dilution of precision from time differences",
)
_NO_LINK = "#fbe0d6"
_HDOP_STEPS = np.array([0, 1, 1.5, 2, 3, 5, 10, 20])
_PANEL_INCHES = 6.5


def headline(summary: Summary) -> str:
    return f"{gnbs.headline(summary)} with {counted(summary['links']['min_links'], 'direct link')}"


def lines(summary: Summary) -> list[str]:
    links = summary["links"]
    shares = np.cumsum(links["share_by_links"][::-1])[::-1][1 : links["min_links"] + 2]
    if not len(shares):
        return []
    ladder = ", ".join(f"{count} on {percent(share)}" for count, share in enumerate(shares, 1))
    told = [f"Direct links, at least: {ladder}."]
    if len(shares) >= max(links["min_links"], 2):
        median = "infinite" if links["median_hdop"] is None else f"{links['median_hdop']:.1f}"
        told.append(
            f"The median dilution of precision from {links['hdop_from']} is {median}; "
            f"{percent(links['good_hdop_share'])} of the area has the links and a dilution of "
            f"{links['good_hdop']:g} or less."
        )
    return told


def _write_raster(contents: Contents, path: Path) -> None:
    assert contents.coverage is not None
    bands = dict(zip(_BANDS, contents.data["links_bands"], strict=True))
    write_bands(contents, contents.coverage.grid, bands, path)


def _draw(contents: Contents, path: Path) -> None:
    scene, summary = contents.scene, contents.summary
    assert scene is not None
    assert contents.coverage is not None
    counts, by_range, by_difference = contents.data["links_bands"]
    needed, most = summary["links"]["min_links"], summary["links"]["min_links"] + 2
    hdop = np.where(counts >= needed, by_difference if needed > 2 else by_range, np.nan)
    blues = colormaps["YlGnBu"](np.linspace(0.2, 0.9, most))
    reds = colormaps["RdYlBu_r"].resampled(len(_HDOP_STEPS))
    panels = (
        (counts, ListedColormap([_NO_LINK, *blues]), np.arange(most + 1) - 0.5, "Direct links"),
        (hdop, reds, _HDOP_STEPS, f"Dilution of precision, from {summary['links']['hdop_from']}"),
    )
    west, east, south, north = extent = contents.coverage.grid.extent
    tallness = float(np.clip((north - south) / (east - west), 0.4, 1.7))
    inches = (2 * _PANEL_INCHES, (_PANEL_INCHES - 0.3) * tallness + 1.9)
    with chart(path, summary, headline(summary), inches) as figure:
        for axes, (image, colours, steps, title) in zip(figure.subplots(1, 2), panels, strict=True):
            shown = axes.imshow(
                np.minimum(image, 1e6),  # Infinity would be drawn as no value.
                cmap=colours,
                norm=BoundaryNorm(steps, colours.N, extend="max"),
                extent=extent,
                interpolation="nearest",
                zorder=1,
            )
            draw_scene(axes, scene)
            gnbs.overlay(axes, contents)
            axes.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[])
            draw_scale_and_north(axes, scene.crs is not None)
            bar = figure.colorbar(shown, location="top", shrink=0.7, aspect=35, pad=0.01)
            bar.set_label(title)
            ticks = steps[1:] - 0.5 if image is counts else steps
            bar.set_ticks(ticks.tolist(), labels=[f"{tick:g}" for tick in ticks])
            bar.minorticks_off()


FILES = {"links.tif": _write_raster, "links.png": _draw}
