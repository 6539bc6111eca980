"""A period of a patient's findings and signal, read by key."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

from ecgwatch.findings import Episode, Kind, Status, Update
from ecgwatch.monitor import Monitor
from ecgwatch.rhythms import LONGEST_GAP_S, Rhythm, lasting_episodes
from lambdas.store.archived_findings import LONGEST_STRETCH_S
from lambdas.store.batch_states import States
from lambdas.store.findings import Stretch, accrued, stretches, unpack
from lambdas.store.registry import Patient, get_patient
from lambdas.store.rhythms import regular_rhythms
from lambdas.store.signal import Signal, Signals
from lambdas.store.states import Span
from lambdas.store.table import Table
from lambdas.study.backlog import Reading, mended

_BEFORE_S = 300  # far enough back to find the stretch before the period
_SAME_BEAT_S = 0.1
_AROUND_RHYTHMS_S = 2 * LONGEST_GAP_S  # takes in the windows that open an episode at either end


class Stores(Protocol):
    """Where a patient's findings and signal are."""

    @property
    def table(self) -> Table: ...
    @property
    def states(self) -> States: ...
    @property
    def signals(self) -> Signals: ...


@dataclass(frozen=True, eq=False)
class Part:
    """One stream's share of a period. Times count from the stream's first sample."""

    stretches: list[Stretch]
    start_s: float
    found: Update  # each episode once; one with no end is open at `stop_s`

    @property
    def last(self) -> Stretch:
        """The newest of its stretches."""
        return self.stretches[-1]

    @property
    def stop_s(self) -> float:
        """Where the findings end."""
        return _stop_s(self.last)

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """Where no signal has arrived, live or as backlog. Release 0.1's stretches show none."""
        gaps, reached_s = [], self.start_s
        for each in self.stretches:
            start_s = ((each.start or 0) - each.origin) / each.rate_hz
            if start_s > reached_s:
                gaps.append((reached_s, start_s))
            reached_s = max(reached_s, _stop_s(each))
        return gaps

    def at(self, time_s: float) -> float:
        """A moment's Unix time."""
        return self.last.origin_at + time_s

    def signal(self, signals: Signals, start_s: float, end_s: float) -> Signal:
        """Only the stream's own samples are read, so never those of a device's other wearers."""
        return signals.of_stream(self.stretches, start_s, end_s)


def parts(
    stores: Stores, patient: str, since: float, until: float, *, beats_s: float = math.inf
) -> list[Part]:
    """What was found between two Unix times, oldest first, widened to whole stretches.

    Only each part's last `beats_s` are sure to have their beats, which are slow to unpack.
    """
    # The live span is read first: if it is stored meanwhile, it is seen twice and not missed.
    table, bucket = stores.table, stores.signals.archive_bucket
    pending = _pending(stores.states, get_patient(table, patient))
    streams: dict[str, list[Stretch]] = defaultdict(list)
    for stretch in stretches(table, bucket, patient, since - _BEFORE_S, until + LONGEST_STRETCH_S):
        streams[stretch.stream].append(stretch)
    if pending and all(each.stop < pending.stop for each in streams[pending.stream]):
        streams[pending.stream].append(pending)
    found = [part for own in streams.values() if (part := _part(own, since, until, beats_s))]
    around = since - _AROUND_RHYTHMS_S, until + _AROUND_RHYTHMS_S
    rhythms = regular_rhythms(table, bucket, patient, *around)
    for part in found:
        _add_lasting(part, rhythms[part.last.device, part.last.boot, part.last.origin])
    return sorted(found, key=lambda part: part.at(part.start_s))


def _add_lasting(part: Part, rhythms: list[Rhythm]) -> None:
    episodes = part.found.episodes
    for each in lasting_episodes(rhythms, part.stop_s, episodes):
        end_s = part.stop_s if each.end_s is None else each.end_s
        if each.start_s < part.stop_s and end_s > part.start_s:
            episodes.append(replace(each, end_s=end_s if end_s < part.stop_s else None))
    episodes.sort(key=lambda each: each.start_s)


def _pending(states: States, patient: Patient | None) -> Stretch | None:
    """The live span's findings, which the monitor stores only each minute."""
    if patient is None or patient.device is None:
        return None
    ((_, state, _),) = states.load([patient.device], wait_s=0)
    span = state.live
    if span is None or span.stream is None or span.patient != patient.id:
        return None
    return Stretch.of(span, patient.device, accrued(span.found), _status(span))


def _status(span: Span) -> Status | None:
    try:
        return Monitor.restore(span.monitor).status if span.monitor else None
    except ValueError:  # another release's state, which the next frame replaces
        return None


def _part(stream: list[Stretch], since: float, until: float, beats_s: float) -> Part | None:
    stream = sorted(stream, key=lambda each: each.stop)
    before = [each for each in stream if each.stop_at <= since]
    later = [each for each in stream if each.stop_at > since]
    beyond = next((each.stop for each in later if each.stop_at >= until), None)
    own = [
        each
        for each in later
        if beyond is None or (each.stop <= beyond and each.stop_at <= until + LONGEST_STRETCH_S)
    ]
    if not own or own[0].origin_at >= until:
        return None
    found, readings = Update(), []
    for stretch in own:
        update = unpack(stretch.found, beats=_stop_s(own[-1]) - _stop_s(stretch) <= beats_s)
        found.extend(update)
        readings.append(Reading(_stop_s(stretch), update))
    beats = sorted(found.beats, key=lambda beat: beat.time_s)
    found.beats = beats[:1] + [
        beat for last, beat in pairwise(beats) if beat.time_s - last.time_s > _SAME_BEAT_S
    ]
    if before:
        start_s = _stop_s(before[-1])
    elif own[0].origin_at >= since - _BEFORE_S:
        start_s = 0.0
    else:
        start_s = since - own[0].origin_at
    # The monitor's look-ahead leaves a stretch's last seconds to the next one.
    start_s = min(start_s, _stop_s(own[-1]) - found.readable_s, *(b.time_s for b in beats[:1]))
    start_s = max(start_s, 0.0)
    found.episodes = mended(_episodes(found.episodes, own[-1], start_s), readings, start_s)
    return Part(before[-1:] + own, start_s, found)


def _episodes(reported: list[Episode], last: Stretch, start_s: float) -> list[Episode]:
    """Each once, with its latest end, and with those that were open all through the period."""
    latest = {(e.kind, e.start_s): e for e in sorted(reported, key=lambda each: each.end_s or 0)}
    episodes = sorted(latest.values(), key=lambda each: each.start_s)
    for kind in map(Kind, last.ongoing or ()):
        newest = next((each for each in reversed(episodes) if each.kind is kind), None)
        if newest is None:
            episodes.insert(0, Episode(kind, start_s))
        else:  # it was given an end if the device stopped, though nobody saw it end
            episodes[episodes.index(newest)] = replace(newest, end_s=None)
    return episodes


def _stop_s(stretch: Stretch) -> float:
    return (stretch.stop - stretch.origin) / stretch.rate_hz
