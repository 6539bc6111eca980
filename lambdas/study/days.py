"""A patient's days, each summarised once, so that a month opens without reading its findings.

Days are those of UTC, since a team's zone can change. A day is stored in the archive as a line of
JSON, with its version and tracks, followed by its summary. A note in the table has the day's
*mark*, which changes with the findings that it was made from, as when backlog arrives.
"""

import json
import math
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from ecgwatch.findings import Beat, Episode, Kind, Update
from ecgwatch.report.paper import Lead
from ecgwatch.report.spans import Span, covered_s, union, without
from ecgwatch.report.summary import Summariser, Summary
from ecgwatch.rhythms import for_message
from lambdas.runtime import aws
from lambdas.store.alerts import Alerts, StoredAlert
from lambdas.store.archived_findings import findings_marks
from lambdas.store.objects import fetch
from lambdas.store.registry import Patient
from lambdas.store.summaries import SUMMARIES_PREFIX
from lambdas.store.table import DAY_S, VERSION, Key, Put
from lambdas.study.history import Stores, parts
from lambdas.study.tracks import Track, lead_of

_LIVE_S = 600  # the monitor stores a live stream's findings well within this
_REPORTED_S = 600  # the monitor reports an episode after its onset, so perhaps on the next day
_DAYS_IN_A_REQUEST = 4  # a day takes about 3 s to summarise, and an HTTP API waits 30 s
_NO_SIGNAL = Lead(lambda start_at, end_at: np.full(1, np.nan), 1, calibrated=False)


class Day(NamedTuple):
    """What was found in one day, and where its signal is."""

    summary: Summary
    tracks: list[Track]


class NotSummarisedError(Exception):
    """More days wait to be summarised than one request could do."""


class Days:
    """One patient's days, each known by its number since 1970."""

    def __init__(self, stores: Stores, patient: Patient) -> None:
        self._stores, self._patient = stores, patient
        self._pk = Patient.key(patient.id).pk
        self._alerts: list[StoredAlert] | None = None

    @property
    def alerts(self) -> list[StoredAlert]:
        """All of the patient's, read once."""
        if self._alerts is None:
            self._alerts = Alerts(self._stores.table).of_patient(self._patient.id)
        return self._alerts

    def during(self, span: Span) -> list[Day]:
        """The days that have findings in the span, as they stand now."""
        marks, noted = self._marks(span), self._noted()
        if self._patient.device:  # its newest findings are still in the monitor's state
            live = Span(max(span.start_s, aws.now() - _LIVE_S), span.end_s)
            marks |= dict.fromkeys(_numbers(live) if live.length_s >= 0 else (), "live")
        stale = [number for number, mark in marks.items() if noted.get(number) != mark]
        if len(stale) > _DAYS_IN_A_REQUEST:
            raise NotSummarisedError
        numbers = sorted(marks)
        stored = aws.in_parallel(lambda each: self._load(each) if each in noted else None, numbers)
        return [
            day if day and number not in stale else self._summarise(number, day, shapes=False)
            for number, day in zip(numbers, stored, strict=True)
        ]

    def showing(self, span: Span) -> list[Day]:
        """As `during`, but quicker for a short span whose signal is all in stored days."""
        noted = self._noted()
        stored = [day for each in _numbers(span) if each in noted and (day := self._load(each))]
        received_s = sum(covered_s(day.summary.received, span)[0] for day in stored)
        return stored if received_s > span.length_s - 1 else self.during(span)

    def store(self, span: Span, *, expires_at: float, until: float) -> bool:
        """Summarise each day that has changed, with its beats' shapes. False if time ran out."""
        noted, marks = self._noted(), self._marks(span)
        for number in sorted(marks, reverse=True):
            if noted.get(number) == marks[number]:
                continue
            if aws.now() > until:
                return False
            summary, tracks = self._summarise(number, self._load(number), shapes=True)
            head = json.dumps({"v": VERSION, "tracks": [each.to_dict() for each in tracks]})
            aws.client("s3", unhurried=True).put_object(
                Bucket=self._stores.signals.archive_bucket,
                Key=self._name(number),
                Body=head.encode() + b"\n" + summary.to_bytes(),
            )
            note = {"day": number, "mark": marks[number], "expires_at": int(expires_at)}
            self._stores.table.write(Put(Key(self._pk, f"DAY#{number:06}"), note))
        return True

    def _summarise(self, number: int, earlier: Day | None, *, shapes: bool) -> Day:
        """Without `shapes` no signal is read, and only the `earlier` day's beats have theirs."""
        span = Span(float(number * DAY_S), float((number + 1) * DAY_S))
        summariser, tracks, received = Summariser(), {}, []
        versions: dict[str, None] = {}
        for part in parts(self._stores, self._patient.id, span.start_s, span.end_s + _REPORTED_S):
            tracks[part.last.stream] = track = Track.of(part)
            summariser.add(_placed(part.found, track))
            received.append(without(union(track.span), union(track.at(part.gaps))))
            versions |= {each.model_version: None for each in part.stretches if each.model_version}
        for stored in self.alerts:
            alert, own = stored.alert, tracks.get(stored.stream or "")
            onset_at = float(own.at(alert.onset_s)) if own else stored.onset_at
            said = filter(None, (alert.reason, stored.heart, for_message(stored.rhythm)))
            if alert.kind is Kind.SYMPTOM:
                alert = replace(alert, reason="; ".join(said))
            summariser.add(Update(alerts=[alert]), onset_at - alert.onset_s)
        found = list(tracks.values())
        summary = summariser.summary(span, received=union(*received), model_versions=[*versions])
        if shapes or earlier:
            lead = lead_of(self._stores.signals, found) if shapes else _NO_SIGNAL
            summary = summary.with_shapes(lead, earlier.summary if earlier else None)
        return Day(summary, found)

    def _marks(self, span: Span) -> dict[int, str]:
        marks = findings_marks(self._stores.table, self._patient.id, _numbers(span))
        return {number: f"{mark:x}" for number, mark in marks.items()}

    def _noted(self) -> dict[int, str]:
        notes = self._stores.table.between(self._pk, "DAY#", "DAY#~")
        return {note["day"]: note["mark"] for note in notes}

    def _load(self, number: int) -> Day | None:
        if (found := fetch(self._stores.signals.archive_bucket, self._name(number))) is None:
            return None
        line, _, summary = found[1].partition(b"\n")
        if (head := json.loads(line))["v"] != VERSION:
            raise ValueError(f"{self._name(number)} has version {head['v']}; upgrade ecgwatch")
        return Day(Summary.from_bytes(summary), [*map(Track.from_dict, head["tracks"])])

    def _name(self, number: int) -> str:
        day = datetime.fromtimestamp(number * DAY_S, UTC).date()
        return f"{SUMMARIES_PREFIX}{self._patient.id}/{day}.summary"


def _numbers(span: Span) -> range:
    first = math.floor(span.start_s / DAY_S)
    return range(first, max(math.ceil(span.end_s / DAY_S), first + 1))


def _placed(found: Update, track: Track) -> Update:
    """An open episode ends with its own stream, even if another stream follows at once."""

    def at(time_s: float) -> float:
        return round(float(track.at(time_s)), 3)

    times_at = track.at([beat.time_s for beat in found.beats]).tolist()
    beats: list[Beat] = [replace(b, time_s=t) for b, t in zip(found.beats, times_at, strict=True)]
    stop_s = track.times_s[-1]
    episodes = [
        Episode(each.kind, at(each.start_s), at(stop_s if each.end_s is None else each.end_s))
        for each in found.episodes
    ]
    return Update(beats, episodes)
