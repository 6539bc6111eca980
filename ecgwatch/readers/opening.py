"""Opens a file's recordings, and settles the rate and the unit of each."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial as bound
from pathlib import Path

import numpy as np

from ecgwatch.errors import InputError
from ecgwatch.readers.formats import find_entries
from ecgwatch.readers.lead_off import with_flag
from ecgwatch.readers.recording import Chunk, Recording, spell_duration
from ecgwatch.readers.stored import (
    MAX_DAYS,
    MAX_RATE_HZ,
    MAX_STORED_RATE_HZ,
    MIN_RATE_HZ,
    Entry,
    Floats,
    Rate,
    Request,
    StoredLead,
)
from ecgwatch.readers.timing.decimation import decimated, decimation_factor
from ecgwatch.readers.units import MILLIVOLTS, is_other_quantity, voltage_unit

# Crystals and resonators are good to half a percent.
_RATE_TOLERANCE = 0.01
_UNCALIBRATED = "counts"
# A recorder that loses power loses its last records. With more gone, a copy was probably cut off.
_MAX_LACKING_SHARE = 0.1


def open_recording(
    path: str | os.PathLike[str],
    *,
    lead: str | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    partial: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> Recording:
    """Open one lead of a file, in any of the formats in docs/reference/recordings.md.

    Of a file with several recordings, such as Apple Health's export, it opens the newest.

    Args:
        path: a file, or a WFDB record with or without `.hea`.
        lead: a signal's name, or its number from 1. Default: MLII, II, the first ECG lead.
        rate_hz: the sampling rate, in place of the file's.
        unit: V, mV, uV, nV or counts, in place of the file's.
        partial: read a file even if over a tenth of it is missing.
        progress: is told the share that is done while a text file is read through.

    Raises:
        InputError: here or from `chunks()`. The message leaves out the file's name.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "strip.csv")
    ...     rows = (f"{4 * i},{i % 200 / 100}\\n" for i in range(2500))
    ...     _ = path.write_text("ms,ECG (mV)\\n" + "".join(rows))
    ...     print(open_recording(path).description)
    text table, column ECG (mV), 250 Hz from the time in column ms, mV, 10.0 s
    """
    newest, *older = find_recordings(
        path, lead=lead, rate_hz=rate_hz, unit=unit, partial=partial, progress=progress
    ).values()
    recording = newest()
    return recording.noting(f"it is one of {len(older) + 1} recordings") if older else recording


def find_recordings(
    path: str | os.PathLike[str],
    *,
    lead: str | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    partial: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> dict[str, Callable[[], Recording]]:
    """What opens each recording in a file, newest first, by a date or number that names it."""
    check_choices(rate_hz=rate_hz, unit=unit)
    request = Request(lead=lead, rate_hz=rate_hz, unit=unit, partial=partial, progress=progress)
    with _file_errors():
        stem, entries = find_entries(Path(path), request)
    found: dict[str, Callable[[], Recording]] = {}
    for number, entry in enumerate(entries, 1):
        name = entry.name or str(number)
        while name in found:
            name += f"-{number}"
        found[name] = bound(_open, f"{stem}-{name}" if found else stem, entry, request)
    return found


def check_choices(*, rate_hz: float | None, unit: str | None) -> None:
    """Refuse a rate or a unit that would suit no file."""
    if rate_hz is not None and not MIN_RATE_HZ <= rate_hz <= MAX_STORED_RATE_HZ:
        raise InputError(
            f"--fs is {rate_hz:g}; give a rate from {MIN_RATE_HZ} to {MAX_STORED_RATE_HZ:,} Hz"
        )
    if unit is not None and unit != _UNCALIBRATED and not voltage_unit(unit):
        raise InputError(f"--unit is {unit!r}; give V, mV, uV, nV or {_UNCALIBRATED}")


def _open(stem: str, entry: Entry, request: Request) -> Recording:
    with _file_errors():
        stored = entry.read(request)
    notes = [*entry.notes, *stored.notes]
    unit = _settle_unit(stored, request.unit, notes)
    rate = _settle_rate(stored, request.rate_hz, notes)
    factor = decimation_factor(rate.hz)
    _check_length(stored, rate.hz, factor, request.partial, notes)
    if factor > 1:
        notes.append(f"it was recorded at {rate.hz:.6g} Hz; every {factor} samples are averaged")
    to_mv = MILLIVOLTS[unit] if unit else 1.0
    quiet = replace(request, progress=lambda share: None)

    def read(_alive: Entry = entry) -> Iterator[Chunk]:  # an unpacked copy lasts as long as this
        with _file_errors():
            for chunk in decimated(stored.read(), factor):
                yield Chunk(_scaled(chunk.samples, stored, to_mv, factor > 1), chunk.lead_off)

    def others() -> Iterator[Recording]:
        for lead in stored.others:
            try:
                yield _open(stem, entry, replace(quiet, lead=lead))
            except InputError:
                continue  # such as an empty column: it is of no help, and nobody asked for it

    recording = Recording(
        stem=stem,
        format=stored.format,
        lead=stored.lead,
        rate_hz=rate.hz / factor,
        rate_source=rate.source,
        unit=unit,
        n_samples=stored.n_samples // factor,
        gain=float(stored.gain / to_mv),
        zero=stored.zero,
        notes=tuple(notes),
        _read=read,
        _others=others if stored.others else None,
    )
    for number in stored.flags:
        try:
            with _file_errors():
                flag = entry.read(replace(quiet, lead=number))
                ratio = stored.rates[0].hz / flag.rates[0].hz if stored.rates and flag.rates else 1
                recording = with_flag(recording, flag, ratio / factor)
        except (InputError, ZeroDivisionError):
            recording = recording.noting(f"its lead-off signal, number {number}, cannot be read")
    return recording


@contextmanager
def _file_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"it cannot be read ({error.strerror or error}); check the path and its permissions"
        ) from error
    except MemoryError as error:
        raise InputError("it does not fit in memory; export it as EDF or CSV") from error


def _scaled(values: Floats, stored: StoredLead, to_mv: float, rounded: bool) -> Floats:
    """Millivolts. A value that is a count is, to the last bit, what the count gives back."""
    if np.isnan(values).all():
        return values
    exact = values * stored.gain + stored.zero
    counts = np.rint(exact)
    exact -= counts
    on_count = rounded or np.abs(exact, out=exact) < 1e-3
    counts -= stored.zero
    counts /= stored.gain / to_mv
    return counts if np.all(on_count) else np.where(on_count, counts, values * to_mv)


def _check_length(
    stored: StoredLead, rate_hz: float, factor: int, partial: bool, notes: list[str]
) -> None:
    held_s, lacking_s = stored.n_samples / rate_hz, stored.n_lacking / rate_hz
    if stored.n_samples < factor:
        cause = "it is truncated before its first sample" if lacking_s else "it holds no samples"
        raise InputError(f"{cause}; export the recording again")
    if held_s > MAX_DAYS * 86_400:
        raise InputError(
            f"it spans {spell_duration(held_s)}, and the limit is {MAX_DAYS} days; split it"
        )
    if lacking_s > _MAX_LACKING_SHARE * (held_s + lacking_s) and not partial:
        raise InputError(
            f"it is truncated: {spell_duration(held_s)} of {spell_duration(held_s + lacking_s)} "
            "are there; copy it again, or give --partial to read what is there"
        )
    if lacking_s:
        notes.append(f"it is cut short: the last {spell_duration(lacking_s)} are missing")


def _settle_rate(stored: StoredLead, given_hz: float | None, notes: list[str]) -> Rate:
    stated = [rate for rate in stored.rates if 0 < rate.hz < math.inf]
    rates = ([Rate(given_hz, "--fs")] if given_hz else []) + stated
    remarks = [stored.remark_rate] if stored.remark_rate else []
    if not rates:
        hint = "".join(f" (a comment mentions {remark.hz:g} Hz)" for remark in remarks)
        cause = "no header or time column gives its sampling rate"
        if stored.idle_time:
            cause = f"{stored.idle_time} does not advance in a known unit, so it gives no rate"
        raise InputError(f"{cause}{hint}; give --fs HZ")
    rate, *others = rates + remarks
    notes += [
        f"{other.source} gives {other.hz:.6g} Hz, but {rate.hz:.6g} Hz from {rate.source} is used"
        + ("" if given_hz else "; --fs overrides it")
        for other in others
        if not math.isclose(other.hz, rate.hz, rel_tol=_RATE_TOLERANCE)
    ]
    # A clock that runs a little off must not put a device at either limit out of range.
    for limit_hz, beyond in ((MIN_RATE_HZ, -1), (MAX_RATE_HZ, 1)):
        if 0 < beyond * (rate.hz / limit_hz - 1) < _RATE_TOLERANCE / 10:
            return Rate(float(limit_hz), rate.source)
    if not MIN_RATE_HZ <= rate.hz <= MAX_STORED_RATE_HZ:
        remedy = "record it faster" if rate.hz < MIN_RATE_HZ else "export it at a lower rate"
        raise InputError(
            f"{rate.source} gives {rate.hz:.4g} Hz, and an ECG is read at {MIN_RATE_HZ} to "
            f"{MAX_STORED_RATE_HZ:,} Hz; {remedy}, or if that rate is wrong, give --fs HZ"
        )
    return Rate(float(rate.hz), rate.source)


def _settle_unit(stored: StoredLead, given: str | None, notes: list[str]) -> str | None:
    stated = voltage_unit(stored.unit)
    if given is None:
        if is_other_quantity(stored.unit):
            raise InputError(
                f"{stored.lead} is in {stored.unit}, so it is not an ECG; "
                "choose another with --lead, or correct the unit with --unit"
            )
        return stated
    unit = voltage_unit(given)
    if stated and stated != unit:
        notes.append(f"the file gives {stated}, but {unit or _UNCALIBRATED} from --unit is used")
    return unit
