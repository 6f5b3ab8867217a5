"""Embree's ray packets, called straight from compiled code.

embreex binds single rays only, but its wheel carries the whole Embree 4 library.
"""

import ctypes
import weakref
from ctypes import c_char_p, c_int, c_size_t, c_ssize_t, c_uint, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import embreex
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel

# From Embree 4's headers.
_TRIANGLE_GEOMETRY, _INDEX_BUFFER, _VERTEX_BUFFER = 0, 0, 1
_UINT3, _FLOAT3 = 0x5003, 0x9003
_ROBUST_SCENE, _HIGH_QUALITY, _COHERENT_RAYS = 1 << 2, 2, 1 << 16
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "rtcNewDevice": (c_void_p, [c_char_p]),
    "rtcGetDeviceError": (c_int, [c_void_p]),
    "rtcReleaseDevice": (None, [c_void_p]),
    "rtcNewScene": (c_void_p, [c_void_p]),
    "rtcSetSceneFlags": (None, [c_void_p, c_int]),
    "rtcSetSceneBuildQuality": (None, [c_void_p, c_int]),
    "rtcCommitScene": (None, [c_void_p]),
    "rtcReleaseScene": (None, [c_void_p]),
    "rtcNewGeometry": (c_void_p, [c_void_p, c_int]),
    "rtcSetNewGeometryBuffer": (c_void_p, [c_void_p, c_int, c_uint, c_int, c_size_t, c_size_t]),
    "rtcCommitGeometry": (None, [c_void_p]),
    "rtcAttachGeometry": (c_uint, [c_void_p, c_void_p]),
    "rtcReleaseGeometry": (None, [c_void_p]),
    "rtcGetDeviceProperty": (c_ssize_t, [c_void_p, c_int]),
}
_NATIVE_PACKET_PROPERTY = {16: 34, 8: 33, 4: 32}

# One block of 4-byte words holds RTCOccludedArguments, the lane mask and then the packet, which
# has a row of lanes for each field. Embree may write hit fields after the 12 ray fields.
_ARGUMENTS, _VALID, _PACKET, _WORDS = 0, 16, 32, 640
_ORIGIN, _NEAR, _DIRECTION, _FAR, _RAY_MASK = 0, 3, 4, 8, 9


@cache
def find_library() -> ctypes.CDLL | None:
    """The Embree library in the embreex wheel, where Linux, macOS and Windows builds put it."""
    package = Path(embreex.__file__).parent
    for folder in (package.with_name("embreex.libs"), package / ".dylibs", package):
        for path in sorted(folder.glob("*embree4*")):
            try:
                library = ctypes.CDLL(str(path))
                for name, (returns, takes) in _SIGNATURES.items():
                    function = getattr(library, name)
                    function.restype, function.argtypes = returns, takes
            except (OSError, AttributeError):
                continue
            return library
    return None


class PacketTracer:
    def __init__(self, library: ctypes.CDLL, vertices: Floats, faces: Ints, trim_m: float) -> None:
        device = library.rtcNewDevice(None)
        self._scene = library.rtcNewScene(device)
        weakref.finalize(self, library.rtcReleaseScene, self._scene)
        library.rtcSetSceneFlags(self._scene, _ROBUST_SCENE)
        library.rtcSetSceneBuildQuality(self._scene, _HIGH_QUALITY)
        geometry = library.rtcNewGeometry(device, _TRIANGLE_GEOMETRY)
        for kind, layout, rows in (
            (_VERTEX_BUFFER, _FLOAT3, np.ascontiguousarray(vertices, np.float32)),
            (_INDEX_BUFFER, _UINT3, np.ascontiguousarray(faces, np.uint32)),
        ):
            buffer = library.rtcSetNewGeometryBuffer(geometry, kind, 0, layout, 12, len(rows))
            if not buffer:
                raise MemoryError("Embree could not hold the mesh")
            ctypes.memmove(buffer, rows.ctypes.data, rows.nbytes)
        library.rtcCommitGeometry(geometry)
        library.rtcAttachGeometry(self._scene, geometry)
        library.rtcReleaseGeometry(geometry)
        library.rtcCommitScene(self._scene)
        error = library.rtcGetDeviceError(device)
        # Embree splits a packet that is too wide for the processor into single rays.
        native = _NATIVE_PACKET_PROPERTY.items()
        self._lanes = next((n for n, key in native if library.rtcGetDeviceProperty(device, key)), 4)
        library.rtcReleaseDevice(device)  # The scene holds its own reference.
        if error:
            raise RuntimeError(f"Embree could not build the scene (error {error})")
        self._occluded = ctypes.cast(library[f"rtcOccluded{self._lanes}"], c_void_p).value or 0
        self._trim_m = trim_m

    def __call__(self, starts: Floats, ends: Floats) -> Bools:
        clear = np.empty(len(ends) if len(starts) == 1 else len(starts), np.bool_)
        _trace_packets(self._occluded, self._scene, self._lanes, starts, ends, self._trim_m, clear)
        return clear


@intrinsic  # type: ignore[untyped-decorator]
def _call_address(_context: Any, function: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Call `void function(a, b, c, d)`. Unlike a ctypes object, an address can be cached."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        callee = ir.FunctionType(ir.VoidType(), [pointer] * 4).as_pointer()
        arguments = [builder.inttoptr(value, pointer) for value in values[1:]]
        builder.call(builder.inttoptr(values[0], callee), arguments)

    return types.void(*[types.int64] * 5), generate


@kernel
def _trace_packets(
    occluded: int, scene: int, lanes: int, starts: Floats, ends: Floats, trim_m: float, clear: Bools
) -> None:
    memory = np.zeros(_WORDS + 16, np.float32)
    block = memory[(-np.int64(memory.ctypes.data) % 64) // 4 :]  # Aligned to 64 bytes.
    words, ray = block.view(np.int32), block[_PACKET : _PACKET + 12 * lanes].reshape(12, lanes)
    address = np.int64(block.ctypes.data)
    words[_ARGUMENTS] = _COHERENT_RAYS
    words[_ARGUMENTS + 1] = -1  # All features.
    start_step, end_step = int(len(starts) > 1), int(len(ends) > 1)
    for first in range(0, len(clear), lanes):
        used = min(lanes, len(clear) - first)
        for lane in range(lanes):
            index = first + min(lane, used - 1)
            a, b = index * start_step, index * end_step
            x, y, z = starts[a, 0], starts[a, 1], starts[a, 2]
            dx, dy, dz = ends[b, 0] - x, ends[b, 1] - y, ends[b, 2] - z
            trim = trim_m / max(np.sqrt(dx * dx + dy * dy + dz * dz), trim_m)
            ray[_ORIGIN, lane], ray[_DIRECTION, lane] = x, dx
            ray[_ORIGIN + 1, lane], ray[_DIRECTION + 1, lane] = y, dy
            ray[_ORIGIN + 2, lane], ray[_DIRECTION + 2, lane] = z, dz
            ray[_NEAR, lane], ray[_FAR, lane] = trim, 1.0 - trim
            words[_PACKET + _RAY_MASK * lanes + lane] = -1
            words[_VALID + lane] = -1 if lane < used and trim < 0.5 else 0
        _call_address(occluded, address + 4 * _VALID, scene, address + 4 * _PACKET, address)
        for lane in range(used):
            clear[first + lane] = ray[_FAR, lane] >= 0  # A hit leaves minus infinity.
