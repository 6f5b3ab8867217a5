"""The share of links that are clear, against their ground distance."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.core.errors import InputError
from meshplan.core.progress import report
from meshplan.planners.statistics.ground import Ground

CONFIDENCE = 0.95
_BINS = 50
_FEWEST_IN_BIN = 30
_FEWEST_BINS = 3
_BATCH, _BATCHES_AT_ONCE = 1 << 16, 4  # Fixed, so that the sample does not depend on the cores.
_MOST_TRIES_PER_LINK = 200


@dataclass(frozen=True)
class Curve:
    """For each band of distance with enough links: their mean length, count and clear count."""

    distance_m: Floats
    links: Ints
    clear: Ints

    @property
    def probability(self) -> Floats:
        return self.clear / self.links

    @property
    def interval(self) -> tuple[Floats, Floats]:
        """Clopper and Pearson's, which holds at shares near 0 and 1 too."""
        tail, blocked = (1 - CONFIDENCE) / 2, self.links - self.clear
        low = stats.beta.ppf(tail, self.clear, blocked + 1)
        high = stats.beta.isf(tail, self.clear + 1, blocked)
        return np.where(self.clear, low, 0.0), np.where(blocked, high, 1.0)


def measure_curve(
    ground: Ground, transmitters: Floats, max_distance_m: float, samples: int, seed: int
) -> Curve:
    """Draw a transmitter, a distance and a bearing; keep the link if it ends on a receiver."""
    cells, tracer = ground.cells, ground.tracer
    bins = min(_BINS, int(max_distance_m / cells.grid.step_m))

    def batch(number: int) -> tuple[Floats, Floats]:
        random = np.random.default_rng([seed, number])
        starts = transmitters.take(random.integers(len(transmitters), size=_BATCH), axis=0)
        steps = max_distance_m * random.random(_BATCH) * np.exp(2j * np.pi * random.random(_BATCH))
        under = ground.cells_at(starts[:, :2] + np.column_stack([steps.real, steps.imag]))
        starts, ends = starts[under >= 0], cells.points.take(under[under >= 0], axis=0)
        lengths_m = np.hypot(*(ends - starts)[:, :2].T)
        clear = tracer.clear(starts - tracer.origin, ends - tracer.origin)
        fits = (lengths_m > 0) & (lengths_m < max_distance_m)
        return lengths_m[fits], clear[fits].astype(float)

    sums, wanted = np.zeros((3, bins)), samples
    for first in range(0, _MOST_TRIES_PER_LINK * samples // _BATCH, _BATCHES_AT_ONCE):
        report("Tracing links", 1 - wanted / samples)
        for lengths_m, clear in on_all_cores(batch, range(first, first + _BATCHES_AT_ONCE)):
            lengths_m, clear = lengths_m[:wanted], clear[:wanted]
            band = np.minimum(lengths_m * bins / max_distance_m, bins - 1).astype(np.int64)
            sums += [np.bincount(band, amounts, bins) for amounts in (None, clear, lengths_m)]
            wanted -= len(band)
        if not wanted:
            break
    links, clear_links, total_m = sums[:, sums[0] >= _FEWEST_IN_BIN]
    if len(links) < _FEWEST_BINS:
        raise InputError(
            f"Too few links of up to {max_distance_m:g} m have both ends outdoors to make a curve. "
            "Give a larger area or a smaller --grid."
        )
    return Curve(total_m / links, links.astype(np.int64), clear_links.astype(np.int64))
