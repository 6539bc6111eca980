"""MATLAB and NumPy files: finds the signal, the time and the rate among their variables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ecgwatch.errors import InputError
from ecgwatch.readers.columns.roles import Column, assign_roles
from ecgwatch.readers.columns.series import scan
from ecgwatch.readers.formats._variables import (
    Array,
    Variables,
    load_hdf5,
    load_mat,
    load_npy,
    load_npz,
)
from ecgwatch.readers.leads import Signal
from ecgwatch.readers.recording import blocks
from ecgwatch.readers.stored import MAX_SIGNALS, Entry, Floats, Rate, Request, StoredLead
from ecgwatch.readers.timing.order import Rows
from ecgwatch.readers.units import is_unit, names_a_rate, unit_in_name

_HEAD_ROWS = 20_000
_MIN_SAMPLES = 50
_WFDB_MISSING = -32768


@dataclass(frozen=True)
class _Vector:
    """One row or column of an array."""

    signal: Signal
    array: Array
    position: int
    gain: float = 1
    zero: float = 0
    missing: float = np.nan

    def read(self, start: int, stop: int) -> Floats:
        counts = self.array.read(self.position, start, stop)
        counts[~np.isfinite(counts) | (counts == self.missing)] = np.nan
        return (counts - self.zero) / self.gain


def find(path: Path, request: Request) -> list[Entry]:
    """The file's one recording."""
    with path.open("rb") as file:
        start = file.read(516)
    if b"\x89HDF" in (start[:4], start[512:]):
        load = load_hdf5
    else:
        load = {b"\x93N": load_npy, b"PK": load_npz}.get(start[:2], load_mat)
    return [Entry(partial(read_arrays, path, load(path)))]


def read_arrays(path: Path, variables: Variables, request: Request) -> StoredLead:
    """Open one signal among the file's variables."""
    vectors = _vectors(variables)
    rates = [
        Rate(value, "its rate variable")
        for name, value in variables.scalars.items()
        if names_a_rate(name.rpartition(".")[2])
    ]
    info = path.with_suffix(".info")
    if info.is_file():
        vectors, rates = _with_info(info.read_text("utf-8", "replace"), vectors, rates)
    columns = [Column(v.signal, v.read(0, min(v.array.length, _HEAD_ROWS))) for v in vectors]
    notes: list[str] = []
    roles = assign_roles(columns, request.lead, notes)
    lead = vectors[roles.lead]
    length = lead.array.length
    roles = roles._replace(
        times=[t for t in roles.times if vectors[t.index].array.length == length],
        lead_off=[],  # each is read as a signal of its own
    )

    def rows(*, timed: bool, first: bool) -> Iterator[Rows]:
        for start, stop in blocks(length):
            time = vectors[roles.times[0].index] if timed and roles.times else None
            attached = np.zeros(stop - start, dtype=bool)
            yield Rows(lead.read(start, stop), attached, time.read(start, stop) if time else None)
            if first:
                request.progress(stop / length)

    stored = scan(rows, columns, roles, request, format=variables.format, noun="signal")
    units = [text for name, text in variables.texts.items() if "unit" in name.lower()]
    stored.unit = stored.unit or (units[0] if len(units) == 1 and is_unit(units[0]) else None)
    stored.rates = rates + stored.rates
    stored.flags = [n for n in stored.flags if vectors[n - 1].array.length == length]
    stored.notes = notes + stored.notes
    if lead.gain != 1 or lead.zero:
        stored.gain, stored.zero = lead.gain, lead.zero
    return stored


def _vectors(variables: Variables) -> list[_Vector]:
    arrays = {name: a for name, a in variables.arrays.items() if a.length >= _MIN_SAMPLES}
    if not arrays:
        raise InputError("it holds no vector or matrix of samples; save the ECG as one")
    # Much shorter ones are annotations, such as the beats' places.
    longest = max(array.length for array in arrays.values())
    vectors: list[_Vector] = []
    for name, array in arrays.items():
        if array.length < longest / 20:
            continue
        if array.width > MAX_SIGNALS:
            raise InputError(
                f"it holds a matrix of {array.width:,} by {array.length:,}, like a set of "
                "excerpts; save one recording a file"
            )
        for position in range(array.width):
            label = f"{name} {position + 1}" if name and array.width > 1 else name
            signal = Signal(label, unit_in_name(name), len(vectors) + 1)
            vectors.append(_Vector(signal, array, position))
    return vectors


def _with_info(
    text: str, vectors: Sequence[_Vector], rates: list[Rate]
) -> tuple[list[_Vector], list[Rate]]:
    """Apply the .info file that PhysioBank ATM saves beside a .mat."""
    figure = r"(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)"
    rate = re.search(rf"Sampling frequency: {figure}", text)
    described = re.findall(rf"(?m)^\d+\t(.*)\t{figure}\t{figure}\t(\S*)", text)
    if not rate or len(described) != len(vectors):
        return list(vectors), rates
    return [
        replace(
            vector,
            signal=Signal(name, unit if float(gain) else None, vector.signal.number),
            gain=float(gain) or 1,
            zero=float(zero),
            missing=_WFDB_MISSING,
        )
        for vector, (name, gain, zero, unit) in zip(vectors, described, strict=True)
    ], [Rate(float(rate[1]), "the .info file"), *rates]
