"""How high each building and part stands: from its tags, then its levels, then a guess."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from meshplan.core.arrays import Bools, Floats
from meshplan.core.notes import Notes
from meshplan.readers.quantities import length_m, level_count
from meshplan.settings.scene import Buildings

FROM_SURVEY, FROM_TAG, FROM_SURFACE = "survey", "tag", "surface"
FROM_LEVELS, GUESSED = "levels", "guess"

_TALLEST_M, _MOST_LEVELS = 1000, 200
_NOT_MEASURED = 999  # A database's mark, and taller than any building.
FIRST_GUESS_M = 12.0  # Stands in until the prisms are made, and their heights can be estimated.
_SMALL_FOOTPRINT_M2, _SMALL_M = 30.0, 3.0
_SLAB_M = 0.5
_OPEN_SIDED = ("roof", "canopy", "carport")
TYPICAL_M = {
    **dict.fromkeys(("shed", "garage", "garages", "kiosk", "hut", "cabin", "toilets"), _SMALL_M),
    **dict.fromkeys(("guardhouse", "greenhouse", "container", "service"), _SMALL_M),
    **dict.fromkeys((*_OPEN_SIDED, "bungalow"), 4.0),
    **dict.fromkeys(("house", "detached", "semidetached_house", "terrace"), 7.0),
}
_ABSENT = ("underground", "demolished", "razed", "destroyed", "proposed", "planned")


def kinds_of(features: pd.DataFrame) -> pd.Series:
    """The value of the `building` tag, or of `building:part`."""
    building = features["building"].str.lower()
    return building.where(~building.isin(["", "no"]), features["building:part"].str.lower())


def is_underground(features: pd.DataFrame) -> Bools:
    """A negative layer alone also marks a building under a bridge, which then has a height."""
    levels = features["building:levels"].map(level_count)
    rises = (features["height"].map(length_m) > 0) | (levels > 0)
    sunk = features["layer"].str.startswith("-") | (features["parking"] == "underground")
    absent = kinds_of(features).isin(_ABSENT) | (features["location"] == "underground")
    return np.asarray(absent | (sunk & ~rises))


def stated_heights(features: pd.DataFrame, settings: Buildings, notes: Notes) -> pd.DataFrame:
    """Columns `base_m`, `top_m`, `roof_m` (NaN where no tag says), `height_from` and `open`."""

    def read(tag: str, parse: Callable[[object], float], most: float, zero: bool) -> Floats:
        values = features[tag].map(parse).to_numpy(float, copy=True)
        values[(values < 0) | (values > most) | ((values == 0) & (not zero))] = np.nan
        values[values == _NOT_MEASURED] = np.nan
        notes.count("unusable_heights", np.sum(np.isnan(values) & (features[tag] != "")))
        return np.asarray(values)

    level_m = settings.level_height_m
    tagged = _first(
        read("height", length_m, _TALLEST_M, zero=False),
        read("building:height", length_m, _TALLEST_M, zero=False),
    )
    roof_m = _first(
        read("roof:height", length_m, _TALLEST_M, zero=True),
        read("roof:levels", level_count, _MOST_LEVELS, zero=True) * level_m,
    )
    levels = read("building:levels", level_count, _MOST_LEVELS, zero=False)
    base_m = _first(
        read("min_height", length_m, _TALLEST_M, zero=True),
        read("building:min_level", level_count, _MOST_LEVELS, zero=True) * level_m,
    )
    top_m = _first(tagged, levels * level_m + np.nan_to_num(roof_m))
    origin = np.select([tagged > 0, top_m > 0], [FROM_TAG, FROM_LEVELS], GUESSED)
    return pd.DataFrame(
        {
            "base_m": base_m,
            "top_m": top_m,
            "roof_m": roof_m,
            "height_from": origin,
            "open": kinds_of(features).isin(_OPEN_SIDED),
        },
        index=features.index,
    )


def _first(preferred: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(preferred), otherwise, preferred)


def _special_m(buildings: pd.DataFrame) -> Floats:
    by_size = np.where(buildings.geometry.area < _SMALL_FOOTPRINT_M2, _SMALL_M, np.nan)
    return _first(buildings["kind"].map(TYPICAL_M).to_numpy(float), by_size)


def guessed_tops_m(buildings: pd.DataFrame, usual_m: float) -> Floats:
    return _first(np.minimum(_special_m(buildings), usual_m), np.full(len(buildings), usual_m))


def settle(solids: pd.DataFrame, level_m: float, notes: Notes) -> pd.DataFrame:
    """Give every solid an underside below its top."""
    base_m, top_m = solids["base_m"].to_numpy(), solids["top_m"].to_numpy()
    thickness_m = np.where(solids["open"], _SLAB_M, level_m)
    upside_down = base_m >= top_m
    # A stated underside is better evidence than a top that was only estimated.
    estimated = (solids["height_from"] != FROM_TAG).to_numpy()
    top_m = np.where(upside_down & estimated, base_m + thickness_m, top_m)
    notes.count("undersides", np.sum(upside_down & ~estimated))
    slab = (base_m >= top_m) | (solids["open"].to_numpy() & ~(base_m > 0))
    base_m = np.where(slab, np.maximum(top_m - _SLAB_M, 0), np.nan_to_num(base_m))
    return solids.assign(base_m=base_m, top_m=top_m)
