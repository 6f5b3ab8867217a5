"""A pattern of ones as runs of consecutive columns.

Cells are numbered along the rows of a grid, so a site's cells come in runs of twenty or so. Sums
over a run are differences of running totals, and take no work for the entries inside it.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel

_CHUNK = 1 << 20  # Matrix entries compared at once.


@dataclass(frozen=True)
class Runs:
    """Attributes:
    starts: where each row's runs begin in `edges`, and where the last row's end.
    edges: for each run, its first column and the one after its last. Unsigned, for kernels.
    """

    starts: Ints
    edges: Ints
    width: int

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Self:
        """Of the stored entries, whatever their values."""
        columns, count = matrix.indices, matrix.nnz
        breaks = np.ones(count + 1, np.bool_)
        for start in range(0, count, _CHUNK):
            steps = np.diff(columns[start : min(start + _CHUNK + 1, count)])
            breaks[start + 1 : start + 1 + len(steps)] = steps != 1
        breaks[matrix.indptr] = True
        places = np.flatnonzero(breaks)
        edges = np.column_stack([columns[places[:-1]], columns[places[1:] - 1] + 1])
        return cls(np.searchsorted(places, matrix.indptr), edges.astype(np.uint32), matrix.shape[1])

    def matrix(self, dtype: DTypeLike) -> sparse.csr_array:
        first, end = self.edges.T.astype(np.int64)
        places = np.r_[0, np.cumsum(end - first)]
        index = np.int32 if max(places[-1], self.width) < 2**31 else np.int64
        columns: Any = np.ones(places[-1], index)
        columns[places[:-1]] = first - np.r_[0, end[:-1] - 1]
        np.cumsum(columns, dtype=index, out=columns)
        entries = np.ones(len(columns), dtype), columns, places[self.starts].astype(index)
        return sparse.csr_array(entries, (len(self.starts) - 1, self.width))

    def rows(self, rows: Ints) -> Self:
        rows = np.asarray(rows, np.int64)
        counts = self.starts[rows + 1] - self.starts[rows]
        starts = np.r_[0, np.cumsum(counts)]
        places = np.repeat(self.starts[rows] - starts[:-1], counts) + np.arange(starts[-1])
        return type(self)(starts, self.edges.take(places, axis=0), self.width)

    def columns(self, kept: Bools) -> Self:
        """Only these columns, numbered anew. Runs that come to touch are joined."""
        numbers = np.r_[0, np.cumsum(kept)].astype(np.uint32)
        edges = numbers.take(self.edges)
        left = np.flatnonzero(edges[:, 0] < edges[:, 1])
        starts, (first, end) = np.searchsorted(left, self.starts), edges.take(left, axis=0).T
        breaks = np.ones(len(left) + 1, np.bool_)
        breaks[1:-1] = first[1:] != end[:-1]
        breaks[starts] = True
        places = np.flatnonzero(breaks)
        edges = np.column_stack([first[places[:-1]], end[places[1:] - 1]])
        return type(self)(np.searchsorted(places, starts), edges, int(numbers[-1]))

    def counts(self) -> Ints:
        """Each column's number of ones."""
        opened, closed = (np.bincount(it, minlength=self.width + 1) for it in self.edges.T)
        return np.cumsum(opened - closed)[:-1]

    def alike(self) -> Ints:
        """For each column, the first that has the same rows; −1 if it has none."""
        changes = np.zeros(self.width + 1, np.bool_)
        changes[0] = changes[self.edges.ravel()] = True
        heads, stretch = np.flatnonzero(changes), np.cumsum(changes) - 1
        opened, closed = stretch.take(self.edges[:, 0]), stretch.take(self.edges[:, 1])
        # Two 64-bit sums of random keys: a false match among 10⁸ columns has odds below 10⁻²⁰.
        keys = np.random.default_rng(0).integers(0, 2**64, (2, len(self.starts) - 1), np.uint64)
        sums = np.zeros((2, len(heads)), np.uint64)
        for key, total in zip(keys, sums, strict=True):
            of_runs = np.repeat(key, np.diff(self.starts))
            np.add.at(total, opened, of_runs)
            np.subtract.at(total, closed, of_runs)
            np.cumsum(total, out=total)
        order = np.flatnonzero(sums[0] | sums[1])
        order = order[np.argsort(sums[0][order])]
        ordered, new = sums.take(order, axis=1), np.ones(len(order), np.bool_)
        new[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
        firsts = np.full(len(heads), -1)
        firsts[order] = heads[np.minimum.reduceat(order, np.flatnonzero(new))][np.cumsum(new) - 1]
        return np.asarray(firsts[stretch[:-1]])

    def times(self, values: Floats) -> Floats:
        """Each row's sum of its columns' values. See `quantum` for when it is exact."""
        return _row_sums(self.starts, self.edges, np.ascontiguousarray(values, np.float64))

    def transposed_times(self, values: Floats) -> Floats:
        values = np.ascontiguousarray(values, np.float64)
        return _column_sums(self.starts, self.edges, values, self.width)


@kernel
def _row_sums(starts: Ints, edges: Ints, values: Floats) -> Floats:
    totals, sums, total = np.empty(len(values) + 1), np.empty(len(starts) - 1), 0.0
    totals[0] = 0.0
    for column in range(len(values)):
        total += values[column]
        totals[column + 1] = total
    for row in range(len(sums)):
        total = 0.0
        for run in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += totals[edges[run, 1]] - totals[edges[run, 0]]
        sums[row] = total
    return sums


@kernel
def _column_sums(starts: Ints, edges: Ints, values: Floats, width: int) -> Floats:
    sums, total = np.zeros(width + 1), 0.0
    for row in range(len(values)):
        value = values[row]
        if value != 0:
            for run in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                sums[edges[run, 0]] += value
                sums[edges[run, 1]] -= value
    for column in range(width):
        total += sums[column]
        sums[column] = total
    return sums[:width]


def quantum(total: float) -> float:
    """Multiples of this, none negative and adding up to about `total` at most, add up exactly."""
    return max(math.ldexp(1.0, math.frexp(total)[1] - 52), math.ulp(0.0))
