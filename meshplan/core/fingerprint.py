"""A digest of values by their content, which is the same in every process."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import PurePath

import numpy as np
import shapely
from pydantic import BaseModel
from scipy import sparse

_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, PurePath)


def fingerprint(*values: object) -> str:
    """Every field of a record counts. A type that cannot be looked into raises `TypeError`."""
    digest = hashlib.sha256()
    for part in _parts(values):
        digest.update(len(part).to_bytes(8))
        digest.update(part)
    return digest.hexdigest()


def _parts(value: object) -> Iterator[bytes | memoryview]:
    if isinstance(value, _PLAIN):
        yield f"{type(value).__name__} {value!r}".encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"array {value.dtype.str} {value.shape}".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    else:
        members = _members(value)
        yield f"{type(value).__name__} of {len(members)}".encode()
        for member in members:
            yield from _parts(member)


def _members(value: object) -> list[object]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, Mapping):
        return [*sorted(value.items())]
    if isinstance(value, np.ndarray):
        return [value.shape, *value.flat]
    if isinstance(value, BaseModel):
        return list(value)
    if dataclasses.is_dataclass(value):
        return [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, sparse.csr_array):
        return [value.shape, value.indptr, value.indices, value.data]
    if isinstance(value, shapely.Geometry):
        return [value.wkb]
    raise TypeError(f"{type(value).__name__} has no fingerprint")
