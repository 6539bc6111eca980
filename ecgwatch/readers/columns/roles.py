"""Tells which column of a table or array is the time, and which the ECG."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgwatch.errors import InputError
from ecgwatch.readers.leads import (
    OTHER_LEAD,
    Signal,
    choose_leads,
    ecg_rank,
    find_lead,
    is_plain_flag,
    is_something_else,
    words,
)
from ecgwatch.readers.stored import MAX_SIGNALS, Floats, LeadChoice
from ecgwatch.readers.timing.clock import guess_unit, typical_step
from ecgwatch.readers.units import seconds_in, unit_in_name

_TIME = re.compile(
    r"time|stamp|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間|elapsed|clock|epoch"
)
_COUNT_WORDS = {"index", "idx", "n", "no", "nr", "seq", "nseq", "count", "counter", "id", "row"}
# Unix time in milliseconds, from 2001 on: too large to be a count of samples.
_EPOCH_MS = 1e12
# With fewer values, a rising column with no name may be a slow figure, such as a temperature.
_MIN_TICKS = 20
_NOMINAL_PERIOD_S = 0.004


class Column(NamedTuple):
    """A column of numbers, or of clock stamps as seconds, and its first rows."""

    signal: Signal
    head: Floats
    stamps: bool = False


@dataclass(frozen=True)
class TimeColumn:
    """A column that places the rows in time."""

    index: int
    label: str
    unit_s: float
    counts: bool  # it numbers the samples, so it shows gaps but no rate


class Roles(NamedTuple):
    """What the columns are for."""

    lead: int
    others: list[int]  # that may be leads too
    times: list[TimeColumn]  # the most trusted first
    lead_off: list[int]  # columns of 0 and 1
    idle_time: str | None  # a column that should have given the rate, to name if none does


def assign_roles(columns: Sequence[Column], wanted: LeadChoice | None, notes: list[str]) -> Roles:
    """Choose the lead, as `--lead` or the names or the contents tell it, and the clocks."""
    signals = [column.signal for column in columns]
    lead = None if wanted is None else find_lead(signals, wanted)
    flags = [
        index
        for index, column in enumerate(columns)
        if index != lead and is_plain_flag(column.signal) and np.isin(_known(column), (0, 1)).all()
    ]
    others: list[int] = []
    times = [time for time in find_times(columns) if time.index not in (lead, *flags)]
    if lead is None:
        taken = {time.index for time in times} | set(flags)
        rest = [
            index
            for index, column in enumerate(columns)
            if index not in taken and not column.stamps and not _named_time(column.signal)
        ]
        lively = [i for i in rest if _is_lively(columns[i])]
        ecgs = [i for i in rest if ecg_rank(signals[i]) is not None]
        # A flat ECG is still the ECG, but beside a live one it is a flag, such as "ecg_ok".
        live = [i for i in ecgs if i in lively or ecg_rank(signals[i]) != OTHER_LEAD]
        offered = live or ecgs or lively or rest
        if not offered:
            raise InputError(
                "its numbers only count up, like a time or an index; give a recording of an ECG"
            )
        if len(offered) > MAX_SIGNALS:
            raise InputError(
                f"it has {len(offered):,} columns, like a set of excerpts; "
                "save one recording a file"
            )
        chosen = choose_leads([signals[index] for index in offered], None, notes)
        lead, *others = (offered[index] for index in chosen)
    idle = [c.signal.label("column") for c in columns if c.stamps or _named_time(c.signal)]
    return Roles(lead, others, times, flags, idle[0] if idle else None)


def find_times(columns: Sequence[Column]) -> list[TimeColumn]:
    """The columns that place the rows in time, the most trusted first."""
    times = [time for index, column in enumerate(columns) if (time := _as_time(index, column))]
    return sorted(times, key=lambda time: (time.counts, _unevenness(columns[time.index])))


def _known(column: Column) -> Floats:
    return column.head[np.isfinite(column.head)]


def _named_time(signal: Signal) -> bool:
    return bool(_TIME.search(signal.name.lower())) or signal.name.lower() == "t"


def _as_time(index: int, column: Column) -> TimeColumn | None:
    signal, known = column.signal, _known(column)
    steps = np.diff(known)
    step = typical_step(column.head)
    unit_s = 1.0 if column.stamps else seconds_in(signal.unit or unit_in_name(signal.name))
    named = column.stamps or _named_time(signal)
    label = f"the time in {signal.label('column')}"
    if named and step < 0 and np.mean(steps <= 0) > 0.99:
        raise InputError(f"{label} runs backwards; sort the rows with the earliest first")
    if not len(steps):
        return None
    counts = np.mean(steps == 1) > 0.85
    # Stamps may be a little out of order. No signal only ever rises.
    rises = step > 0 and np.mean(steps >= 0) > (0.6 if named else 0.85)
    if rises and not named:
        rises = np.mean(np.diff(known[:: max(len(known) // 100, 1)]) >= 0) > 0.95
        rises &= len(np.unique(known)) >= _MIN_TICKS or known[0] > _EPOCH_MS / 1000
        rises &= not is_something_else(signal)
    if rises and unit_s and not (counts and unit_s == 1):
        return TimeColumn(index, label, unit_s, counts=False)
    numbered = _COUNT_WORDS & set(words(signal.name)) or "sample" in signal.name.lower()
    if rises and not numbered and _repeats_and_skips(steps) and 0.5 < step < 2:
        return TimeColumn(index, f"{label}, taken as ms", 1e-3, counts=False)
    if counts and known[0] < _EPOCH_MS:
        return TimeColumn(index, signal.label("column"), _NOMINAL_PERIOD_S, counts=True)
    if not rises:
        return None
    in_ones = np.median(steps[steps > 0]) == 1 and known[0] < _EPOCH_MS / 1000
    if not named and (numbered or in_ones):
        return TimeColumn(index, signal.label("column"), _NOMINAL_PERIOD_S / step, counts=True)
    unit, unit_s = guess_unit(step)
    return TimeColumn(index, f"{label}, taken as {unit}", unit_s, counts=False)


def _repeats_and_skips(steps: Floats) -> bool:
    """Whether it moves like a millisecond clock at about 1,000 Hz. A count never stands still."""
    least = max(3, len(steps) // 1000)
    return bool(np.sum(steps == 0) >= least and np.sum(steps == 2) >= least)


def _unevenness(column: Column) -> float:
    """How much a clock's steps vary. A device's clock varies less than a phone's."""
    steps = np.diff(_known(column))
    low, high = np.percentile(steps, [5, 95])
    return round(float((high - low) / (abs(high + low) or 1e-12)), 2)


def _is_lively(column: Column) -> bool:
    """Whether it could be a waveform, and not a flag or a figure that is seldom updated."""
    known = _known(column)
    return (
        len(known) > 0.05 * len(column.head)
        and len(np.unique(known)) > 4
        and bool(np.mean(np.diff(known) != 0) > 0.05)
    )
