"""Triangle networks and polyhedra, which GDAL gives for solids and GEOS does not know."""

import struct

# By WKB type, the plain one that is laid out in the same way.
_PLAIN = {15: 6, 16: 6, 17: 3}
_POINT, _LINE, _POLYGON = 1, 2, 3
_Z_FLAG, _M_FLAG = 0x80000000, 0x40000000


def as_polygons(wkb: bytes) -> bytes:
    """The same shape, with each triangle a polygon and each network of them a multipolygon."""
    data = bytearray(wkb)
    try:
        _retype(data, 0)
    except (struct.error, IndexError, RecursionError):
        return wkb  # It stays unreadable, and is counted as such.
    return bytes(data)


def _retype(data: bytearray, at: int) -> int:
    """Change the shape that starts here, and return its end."""
    integer = struct.Struct("<I" if data[at] else ">I")
    (code,) = integer.unpack_from(data, at + 1)
    thousands, kind = divmod(code & 0xFFFF, 1000)
    point_bytes = 8 * (2 + (thousands + 1) // 2 + bool(code & _Z_FLAG) + bool(code & _M_FLAG))
    plain = _PLAIN.get(kind, kind)
    integer.pack_into(data, at + 1, code - kind + plain)
    if plain == _POINT:
        return int(at + 5 + point_bytes)
    (count,), at = integer.unpack_from(data, at + 5), at + 9
    if plain == _LINE:
        return int(at + count * point_bytes)
    for _ in range(count):
        if plain == _POLYGON:
            at += 4 + integer.unpack_from(data, at)[0] * point_bytes
        else:
            at = _retype(data, at)
    return at
