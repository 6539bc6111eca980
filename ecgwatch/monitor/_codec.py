"""The stored forms of the monitor's state and of its memory of the patient.

Four bytes that name the form, a version byte and a CRC-32 of the rest. The rest is MessagePack: the
fields' tags, four bytes each, and a list of their values. A tag is the CRC-32 of the field's path,
such as `rules.af.evidence`, with its type if it is an array.

The fields are read off the dataclasses. One that the stored bytes lack starts fresh, and one that
no longer exists is dropped. So a stage may gain a field freely, but must rename one whose meaning
or shape changes.
"""

import math
import struct
from binascii import crc32
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from operator import attrgetter
from typing import Any, Generic, TypeVar

import msgpack
import numpy as np
from numpy.typing import NDArray

from ecgwatch.errors import InputError

_HEAD = struct.Struct("<4sBI")
_MAX_ARRAY_BYTES = 1 << 20  # a whole state at 2,000 Hz is a twentieth of this
_TABLED_FROM = 200  # values; in a shorter array the repeats are not worth finding
_TEXT_ERRORS = "surrogatepass"  # a stream may be named after a file whose name is not Unicode

Stored = TypeVar("Stored")


class Form(Generic[Stored]):
    """Turns one tree of dataclasses into bytes and back. `fresh` makes one with its defaults."""

    def __init__(self, name: str, magic: bytes, version: int, fresh: Callable[[], Stored]) -> None:
        self._name, self._magic, self._version, self._fresh = name, magic, version, fresh
        paths: list[str] = []
        # In turn, each dataclass takes the place of its fields among the values.
        self._parts: list[tuple[type, slice]] = []
        place = 0
        for path, value in _walk(sample := fresh(), ""):
            if is_dataclass(value):
                first = place - len(fields(value))
                self._parts.append((type(value), slice(first, place)))
                place = first
            else:
                paths.append(path)
            place += 1
        self._values_of = attrgetter(*paths)
        self._dtypes: dict[int, np.dtype[Any]] = {}
        for place, value in enumerate(self._values_of(sample)):
            if isinstance(value, np.ndarray):
                self._dtypes[place] = value.dtype.newbyteorder("<")
                paths[place] += f" {value.dtype.name}"
        self._tags = b"".join(crc32(path.encode()).to_bytes(4, "little") for path in paths)

    def pack(self, state: Stored) -> bytes:
        values = list(self._values_of(state))
        for place, dtype in self._dtypes.items():
            values[place] = _pack_array(values[place].astype(dtype, copy=False))
        body: bytes = msgpack.packb((self._tags, values), unicode_errors=_TEXT_ERRORS)
        return _HEAD.pack(self._magic, self._version, crc32(body)) + body

    def unpack(self, data: bytes) -> Stored:
        if len(data) < 5 or data[:4] != self._magic:
            raise InputError(f"this is not a saved {self._name}")
        if data[4] != self._version:
            raise InputError(f"the {self._name} has version {data[4]}; upgrade ecgwatch to read it")
        try:
            body = memoryview(data)[_HEAD.size :]
            if crc32(body) != _HEAD.unpack_from(data)[2]:
                raise ValueError("its checksum does not match")
            tags, values = msgpack.unpackb(body, strict_map_key=False, unicode_errors=_TEXT_ERRORS)
            if len(tags) != 4 * len(values):
                raise ValueError("its tags and values do not pair up")
            if tags != self._tags:
                values = self._rearranged(tags, values)
            for place, dtype in self._dtypes.items():
                values[place] = _unpack_array(dtype, *values[place])
        except (struct.error, ValueError, IndexError, TypeError) as error:
            raise InputError(f"the {self._name} is damaged: {error}") from error
        for kind, own in self._parts:
            values[own] = (kind(*values[own]),)
        state: Stored = values[0]
        return state

    def _rearranged(self, tags: bytes, values: list[Any]) -> list[Any]:
        """The values that another release wrote, in this one's order."""
        stored = dict(zip(struct.iter_unpack("4s", tags), values, strict=True))
        _, defaults = msgpack.unpackb(self.pack(self._fresh())[_HEAD.size :], strict_map_key=False)
        return list(map(stored.get, struct.iter_unpack("4s", self._tags), defaults))


def _walk(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Every field with its path. A dataclass comes after its own."""
    for each in fields(value) if is_dataclass(value) else ():
        yield from _walk(getattr(value, each.name), f"{path}.{each.name}" if path else each.name)
    yield path, value


def _pack_array(array: NDArray[Any]) -> tuple[Any, ...]:
    """Its shape, and its bytes without the zeros at their end.

    Raw samples come from a converter with few steps, so they are stored as a table of the distinct
    values, followed by each sample's place in it.
    """
    if array.itemsize == 8 and array.size >= _TABLED_FROM:
        bits = array.ravel().view("<i8")  # so that NaN equals itself
        ranked = np.sort(bits)
        table = ranked[np.concatenate(([True], ranked[1:] != ranked[:-1]))]
        if 3 * len(table) < 2 * len(bits):
            places = table.searchsorted(bits).astype(_place_type(len(table)))
            return array.shape, table.tobytes(), places.tobytes()
    return array.shape, array.tobytes().rstrip(b"\0")


def _unpack_array(
    dtype: np.dtype[Any], shape: list[int], data: bytes, places: bytes | None = None
) -> NDArray[Any]:
    if places is not None:
        table = np.frombuffer(data, dtype)
        return table.take(np.frombuffer(places, _place_type(len(table)))).reshape(shape)
    if (size := math.prod(shape) * dtype.itemsize) > _MAX_ARRAY_BYTES:
        raise ValueError("an array is too large")
    return np.ndarray(shape, dtype, bytearray(data.ljust(size, b"\0")))


def _place_type(distinct: int) -> str:
    return "u1" if distinct <= 256 else "<u2"
