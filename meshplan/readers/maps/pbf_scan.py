"""Finding what lies in a box of a large PBF file, without holding the rest.

osmium has no filter by place, and its index of node locations takes 16 bytes for each node of a
country. So the two things that place needs, nodes' coordinates and ways' node lists, are decoded
here a block at a time (wiki.openstreetmap.org/wiki/PBF_Format). Tags are left to osmium.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel
from meshplan.readers.source import Bbox

_LARGEST_BLOCK_BYTES = 32 << 20  # The format's own limit.
_NODES, _DENSE_NODES, _WAYS = 1, 2, 3


class UnusualPbfError(Exception):
    """Damaged, or written in a rare way. osmium reads the file whole, or says what is wrong."""


@dataclass(frozen=True)
class Census:
    """The ids of the nodes in a box, ascending; and the count and the box of all nodes."""

    inside: Ints
    count: int
    extent: Bbox


def nodes_in(path: Path, bbox: Bbox) -> Census:
    west, south, east, north = bbox
    inside, corners, count = [], [], 0
    for ids, points in _nodes(path):
        lon, lat = points.T
        inside.append(
            ids[((lon - west) % 360 <= (east - west) % 360) & (lat >= south) & (lat <= north)]
        )
        corners += [(lon.min(), lat.min()), (lon.max(), lat.max())]
        count += len(ids)
    if not count:
        raise UnusualPbfError
    low, high = np.min(corners, axis=0).tolist(), np.max(corners, axis=0).tolist()
    return Census(np.sort(np.concatenate(inside)), count, (low[0], low[1], high[0], high[1]))


def ways_through(path: Path, nodes: Ints) -> set[int]:
    """The ways that have any of these ascending node ids."""
    found: set[int] = set()
    for block, _, fields in _groups(path):
        found.update(_ways_through(block, fields[fields[:, 0] == _WAYS], nodes).tolist())
    return found


def places_of_nodes(path: Path, wanted: Ints) -> Floats:
    """(n, 2) for ascending node ids; NaN for those that are not in the file."""
    places = np.full((len(wanted), 2), np.nan)
    for ids, points in _nodes(path) if len(wanted) else ():
        row = np.minimum(np.searchsorted(wanted, ids), len(wanted) - 1)
        here: Bools = wanted[row] == ids
        places[row[here]] = points[here]
    return places


def _nodes(path: Path) -> Iterator[tuple[Ints, Floats]]:
    for block, header, fields in _groups(path):
        if (fields[:, 0] == _NODES).any() or 19 in header or 20 in header:
            raise UnusualPbfError  # Nodes one by one, or coordinates from an offset.
        for _, start, end in fields[fields[:, 0] == _DENSE_NODES]:
            spans = {number: block[a:b] for number, a, b in _fields(block, start, end)}
            ids, lat, lon = (_running_sums(spans.get(number, block[:0])) for number in (1, 8, 9))
            if not len(ids) == len(lat) == len(lon):
                raise UnusualPbfError
            if len(ids):
                yield ids, np.column_stack([lon, lat]) * header.get(17, 100) / 1e9


def _groups(path: Path) -> Iterator[tuple[Ints, dict[int, int], Ints]]:
    """Each group of elements: its block's bytes and plain numbers, and its own fields."""
    for block in _blocks(path):
        fields = _fields(block, 0, len(block))
        header = {number: value for number, value, _ in fields.tolist() if number > 2 and value}
        for _, start, end in fields[fields[:, 0] == 2]:
            yield block, header, _fields(block, start, end)


def _blocks(path: Path) -> Iterator[Ints]:
    with path.open("rb") as file:

        def message(size: int) -> tuple[bytes, dict[int, tuple[int, int]]]:
            if not 0 < size <= _LARGEST_BLOCK_BYTES or len(data := file.read(size)) < size:
                raise UnusualPbfError
            fields = _fields(np.frombuffer(data, np.uint8), 0, size).tolist()
            return data, {number: (start, end) for number, start, end in fields}

        while size := file.read(4):
            try:
                head, about = message(int.from_bytes(size, "big"))
                blob, parts = message(about[3][0])
                data = blob[slice(*parts[1 if 1 in parts else 3])]
                if 1 not in parts:
                    stream = zlib.decompressobj()
                    data = stream.decompress(data, _LARGEST_BLOCK_BYTES)
                    if not stream.eof:
                        raise UnusualPbfError
            except (KeyError, zlib.error):
                raise UnusualPbfError from None
            if head[slice(*about.get(1, (0, 0)))] == b"OSMData":
                yield np.frombuffer(data, np.uint8)
            elif b"LocationsOnWays" in data:
                raise UnusualPbfError


@kernel
def _varint(data: Ints, at: int) -> tuple[int, int]:
    """A number, and where the next thing starts."""
    value = shift = 0
    while at < len(data):
        byte = int(data[at] & 0xFF)
        value |= (byte & 0x7F) << (shift & 63)
        at, shift = at + 1, shift + 7
        if byte < 0x80:
            break
    return value, at


@kernel
def _field(data: Ints, at: int, end: int) -> tuple[int, int, int]:
    """A field's number, its value or where its bytes start, and where it ends."""
    key, at = _varint(data, at)
    value, at = _varint(data, at)
    if key & 7 != 2:
        return key >> 3, value, at
    return key >> 3, at, at + min(max(value, 0), max(end - at, 0))


@kernel
def _fields(data: Ints, at: int, end: int) -> Ints:
    found = []
    end = min(end, len(data))
    while 0 <= at < end:
        number, value, at = _field(data, at, end)
        found.append((number, value, at))
    table = np.empty((len(found), 3), np.int64)
    for row, (number, value, after) in enumerate(found):
        table[row, 0], table[row, 1], table[row, 2] = number, value, after
    return table


@kernel
def _running_sums(data: Ints) -> Ints:
    """Packed, signed differences, summed."""
    sums = np.empty(len(data), np.int64)
    at = count = total = 0
    while at < len(data):
        value, at = _varint(data, at)
        total += (value >> 1) ^ -(value & 1)
        sums[count] = total
        count += 1
    return sums[:count]


@kernel
def _ways_through(data: Ints, ways: Ints, nodes: Ints) -> Ints:
    ids, hit = np.zeros(len(ways), np.int64), np.zeros(len(ways), np.bool_)
    for way in range(len(ways)):
        at, end = ways[way, 1], ways[way, 2]
        while 0 <= at < end:
            number, value, at = _field(data, at, end)
            if number == 1:
                ids[way] = value
            elif number == 8:
                for node in _running_sums(data[value:at]):
                    row = np.searchsorted(nodes, node)
                    hit[way] |= row < len(nodes) and nodes[row] == node
    return ids[hit]
