"""Opens the monitor state of version 1, which release 0.1 wrote.

After its first five bytes comes zlib over a four-byte length, JSON, and the arrays' bytes. The JSON
mirrors the dataclasses, with a shape in the place of each array.
"""

import json
import math
import zlib
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from ecgwatch.errors import InputError
from ecgwatch.monitor._episodes import new_group

VERSION_1 = b"ECGM\x01"

_MAX_BYTES = 1 << 20  # unpacked; a state at 2,000 Hz is a twentieth of this

_Flat = dict[str, Any]


def fill_from_version_1(state: Any, data: bytes) -> None:
    """Fill a fresh `state`. What version 1 lacks stays fresh."""
    try:
        stream = zlib.decompressobj()
        body = stream.decompress(data[len(VERSION_1) :], _MAX_BYTES)
        if not stream.eof:
            raise ValueError("it is cut short or too large")
        end = 4 + int.from_bytes(body[:4], "little")
        flat = json.loads(body[4:end])
        _add_memory(flat)
        _add_totals(flat["rules"]["trends"])
        _fill(state, flat, memoryview(body)[end:])
    except (zlib.error, ValueError, KeyError, TypeError) as error:
        raise InputError(f"the monitor state is damaged: {error}") from error


def _add_memory(flat: _Flat) -> None:
    """Version 1 knew a patient by the height of the QRS and the hum alone."""
    flat["finder"], flat["log"] = flat.pop("front"), flat.pop("ledger")
    quality = flat["finder"]["quality"]
    quality["memory"] = {name: quality.pop(name) for name in ("height", "hum")}
    quality["memory"]["calibrated"] = flat["calibrated"]
    groups = flat["log"]["groups"]
    for key, (until_s, repeats, onset_s) in groups.items():
        # An episode that is going on has been told or counted already.
        open_s = flat["log"]["open"].get(key.split()[0], [-1.0])[0]
        waiting = {"repeats": int(repeats), "onset_s": onset_s}
        groups[key] = new_group(until_s) | waiting | {"told_onset_s": -1.0 if repeats else open_s}


def _add_totals(trends: _Flat) -> None:
    """Version 1 kept the present minute's sums by name."""
    names = "beats count,beats,qrs count,qrs,wide_qrs,qtc count,qtc,long_qt,st count,st"
    trends["totals"] = [trends["sums"].get(name, 0) for name in names.split(",")]


def _fill(state: Any, flat: _Flat, rest: memoryview) -> memoryview:
    """Returns the bytes that are left. A dataclass's own arrays follow those of its parts."""
    stored = {name: fresh for name, fresh in vars(state).items() if name in flat}
    for name, fresh in stored.items():
        if is_dataclass(fresh):
            rest = _fill(fresh, flat[name], rest)
    for name, fresh in stored.items():
        if isinstance(fresh, np.ndarray):
            array = np.frombuffer(rest, fresh.dtype.newbyteorder("<"), math.prod(flat[name]))
            setattr(state, name, array.astype(fresh.dtype).reshape(flat[name]))
            rest = rest[array.nbytes :]
        elif not is_dataclass(fresh):
            setattr(state, name, flat[name])
    return rest
