"""Turns rows of values, with or without times, into a lead. Tables and arrays share it."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from ecgwatch.errors import InputError
from ecgwatch.readers.columns.roles import Column, Roles, TimeColumn
from ecgwatch.readers.leads import lead_off_flags
from ecgwatch.readers.recording import CHUNK_SAMPLES, Chunk, spell_duration
from ecgwatch.readers.stored import MAX_DAYS, Rate, Request, Resolution, StoredLead
from ecgwatch.readers.timing.clock import Clock, Timeline
from ecgwatch.readers.timing.grid import BRIDGED_S, count_samples, on_grid
from ecgwatch.readers.timing.order import Order, Rows

_MISLABELLED_HZ = 49_000  # seconds that are headed ms give a thousand times an ECG's rate
# A second clock is judged on the first rows only, so it is allowed more error.
_SECOND_CLOCK_TOLERANCE = 0.03


class RowSource(Protocol):
    """Gives all the rows, with times if `timed`. The `first` pass is the one to report on."""

    def __call__(self, *, timed: bool, first: bool) -> Iterator[Rows]: ...


def scan(
    rows: RowSource,
    columns: Sequence[Column],
    roles: Roles,
    request: Request,
    *,
    format: str,
    noun: str = "column",
) -> StoredLead:
    """Go through the rows once, to count and time them."""
    time = roles.times[0] if roles.times else None
    clock, resolution = Clock(), Resolution()
    order = Order(time.unit_s if time else 1)
    blocks = rows(timed=True, first=True)
    n_rows = n_values = n_missing = 0
    held: list[Chunk] = []  # a short recording need not be parsed again
    for values, lead_off, times in order.mend(blocks) if time else blocks:
        n_missing += int(np.sum(np.isnan(values) & ~lead_off))
        known = values[np.isfinite(values)]
        n_rows, n_values = n_rows + len(values), n_values + len(known)
        resolution.add(known)
        held = [*held, Chunk(values, lead_off)] if n_rows <= CHUNK_SAMPLES else []
        if time and times is not None:
            clock.add(times * time.unit_s)
    signal = columns[roles.lead].signal
    if not n_values:
        raise InputError(f"{signal.label(noun)} holds no numbers; choose another with --lead")
    timeline = clock.timeline(follow_drift=bool(time and not time.counts and not request.rate_hz))
    rates: list[Rate] = []
    notes = [f"missing samples: {n_missing:,} of {n_rows:,}"] if n_missing else []
    if order.repeated:
        notes.append(f"samples that came twice, and are read once: {order.repeated:,}")
    if order.late:
        notes.append(f"packets that came late, put back in order: {order.late:,}")
    if time and timeline:
        notes += _timeline_notes(timeline, time)
        if not time.counts and timeline.rate_hz >= _MISLABELLED_HZ and not request.rate_hz:
            raise InputError(
                f"{time.label} gives {timeline.rate_hz:,.0f} Hz, so its unit must be wrong; "
                "correct the unit in its name, or give --fs HZ"
            )
        if not time.counts:
            rates = [Rate(timeline.rate_hz, time.label)]
            rates += _other_rates(columns, roles.times[1:], timeline.rate_hz)

    def read() -> Iterator[Chunk]:
        again: Iterator[Rows]
        if held:
            again = (Rows(values.copy(), lead_off.copy(), None) for values, lead_off in held)
        elif time and (order.repeated or order.late):
            again = Order(time.unit_s).mend(rows(timed=True, first=False))
        else:
            again = rows(timed=False, first=False)
        chunks = (Chunk(values, lead_off) for values, lead_off, _ in again)
        return on_grid(chunks, timeline) if timeline else chunks

    # Columns of 0 and 1 are read with the rows, but in a long file other bits may come later.
    read_whole = roles.lead_off if n_rows <= len(columns[roles.lead].head) else []
    flags = [column.signal for index, column in enumerate(columns) if index not in read_whole]
    return StoredLead(
        format=format,
        lead=signal.label(noun),
        rates=rates,
        idle_time=roles.idle_time,
        unit=signal.unit,
        n_samples=count_samples(timeline, n_rows) if timeline else n_rows,
        gain=resolution.gain,
        notes=notes,
        others=[columns[index].signal.number for index in roles.others],
        flags=lead_off_flags(flags, signal),
        read=read,
    )


def _timeline_notes(timeline: Timeline, time: TimeColumn) -> list[str]:
    lengths = timeline.gaps[:, 1]
    short = lengths <= BRIDGED_S * timeline.rate_hz
    notes = []
    if not short.all():
        total = int(lengths[~short].sum())
        lost = f"{total:,} samples" if time.counts else spell_duration(total / timeline.rate_hz)
        notes.append(f"gaps in the clock: {(~short).sum():,}, {lost} in all")
    if short.any():
        notes.append(f"lone samples that the clock skips, filled in: {lengths[short].sum():,}")
    if timeline.restarts and not time.counts:
        notes.append(
            f"places where the clock goes back: {timeline.restarts:,}; the rows are kept in order"
        )
    if timeline.settings:
        notes.append(
            f"the clock leaps by over {MAX_DAYS} days, so it was set there; that is no gap"
        )
    if len(timeline.rows):
        notes.append("the rate wanders, so the signal is resampled; --fs takes the rows as even")
    return notes


def _other_rates(
    columns: Sequence[Column], times: Sequence[TimeColumn], rate_hz: float
) -> Iterator[Rate]:
    for time in times:
        clock = Clock()
        clock.add(columns[time.index].head * time.unit_s)
        timeline = None if time.counts else clock.timeline(follow_drift=False)
        if timeline and abs(timeline.rate_hz / rate_hz - 1) > _SECOND_CLOCK_TOLERANCE:
            yield Rate(timeline.rate_hz, time.label)
