"""Sets of places in a point tree, as rows of (word number, 64-bit mask)."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from meshplan.core.arrays import Ints
from meshplan.core.compute import kernel

NO_MASKS: Ints = np.empty((0, 2), np.int64)


@kernel
def as_masks(places: Ints) -> Ints:
    """The places must ascend."""
    masks = np.zeros((len(places), 2), np.int64)
    count = 0
    for place in places:
        if count == 0 or masks[count - 1, 0] != place >> 6:
            masks[count, 0] = place >> 6
            count += 1
        masks[count - 1, 1] |= 1 << (place & 63)
    return masks[:count].copy()


@kernel
def as_places(masks: Ints) -> Ints:
    places, count = np.empty(64 * len(masks), np.int64), 0
    for row in range(len(masks)):
        mask = masks[row, 1]
        while mask:
            places[count] = 64 * masks[row, 0] + trailing_zeros(mask)
            mask &= mask - 1
            count += 1
    return places[:count]


@kernel
def as_words(places: Ints, size: int) -> Ints:
    """The mask of every word, empty or not, in a tree of `size` points."""
    words = np.zeros(size // 64 + 1, np.int64)
    for place in places:
        words[place >> 6] |= 1 << (place & 63)
    return words
