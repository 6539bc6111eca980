"""Runs the monitor over a lead, or over stretches of it, and sums up what it shows."""

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np

from ecgwatch.findings import Alert, Kind, Update
from ecgwatch.readers import Chunk, Recording, blanked

if TYPE_CHECKING:
    from ecgwatch.monitor import Monitor

SILENCES = {Kind.PAUSE, Kind.ASYSTOLE, Kind.NO_HEARTBEAT}
ARRESTS = SILENCES | {Kind.VF}
BEFORE_S = 20  # of signal, in which a monitor learns the lead
_AFTER_S = 5
_HELD_UPDATES = 16  # three hours or so
Span = tuple[float, float]


class Watcher(NamedTuple):
    """How to run the monitor over a lead."""

    monitor: Callable[[Recording], "Monitor"]
    chunks: Callable[[Recording], Iterator[Chunk]]

    def updates(self, lead: Recording, only: Sequence[Span] | None = None) -> Iterator[Update]:
        """What the monitor finds in the lead, or in `only` some stretches of it."""
        if only is not None:
            edges = [0, *chain.from_iterable(merged(only)), lead.duration_s]
            lead = blanked(lead, np.clip(edges, 0, lead.duration_s))
        monitor = self.monitor(lead)
        for chunk in self.chunks(lead):
            known = np.flatnonzero(np.isfinite(chunk.samples) | chunk.lead_off)
            if only is None and len(known):
                yield monitor.push(*chunk)
                continue
            done = 0
            for run in np.split(
                known, np.flatnonzero(np.diff(known) > _AFTER_S * lead.rate_hz) + 1
            ):
                if len(run):
                    yield monitor.skip(int(run[0]) - done)
                    done = int(run[-1]) + 1
                    yield monitor.push(*(part[run[0] : done] for part in chunk))
            yield monitor.skip(len(chunk.samples) - done)
        yield monitor.finish()


class Finding(NamedTuple):
    """An episode, and the lead that shows it."""

    lead: Recording
    kind: Kind
    start_s: float
    end_s: float

    def overlaps(self, start_s: float, end_s: float) -> bool:
        return self.start_s < end_s and start_s < self.end_s


@dataclass
class Survey:
    """What one lead shows."""

    lead: Recording
    readable_s: float = 0
    ends: dict[tuple[Kind, float], float] = field(default_factory=dict)
    alerts: list[Alert] = field(default_factory=list)

    def add(self, update: Update) -> None:
        self.readable_s += update.readable_s
        self.alerts += [alert for alert in update.alerts if alert.kind in ARRESTS]
        for each in update.episodes:
            end_s = self.lead.duration_s if each.end_s is None else each.end_s
            self.ends[each.kind, each.start_s] = end_s

    def of(self, kinds: Iterable[Kind]) -> list[Finding]:
        wanted = set(kinds)
        return [
            Finding(self.lead, kind, start_s, end_s)
            for (kind, start_s), end_s in self.ends.items()
            if kind in wanted
        ]

    @property
    def beating(self) -> float:
        """The share of the time in which it is readable and shows no arrest."""
        stopped_s = sum(end - start for start, end in merged(spans_of(self.of(ARRESTS))))
        return max(self.readable_s - stopped_s, 0) / self.lead.duration_s


class Kept:
    """A lead's updates, so that the monitor need not run twice. Those of a long one go to disk."""

    def __init__(self) -> None:
        self._held: list[Update] = []
        self._file: IO[bytes] | None = None
        self._batches = 0

    def add(self, update: Update) -> None:
        self._held.append(update)
        if len(self._held) > _HELD_UPDATES:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            pickle.dump(self._held, self._file)
            self._held, self._batches = [], self._batches + 1

    def __iter__(self) -> Iterator[Update]:
        if self._file:
            self._file.seek(0)
            for _ in range(self._batches):
                yield from pickle.load(self._file)
        yield from self._held

    def __del__(self) -> None:
        if self._file:
            self._file.close()


def survey_of(
    lead: Recording, watcher: Watcher, only: Sequence[Span] | None = None, kept: Kept | None = None
) -> Survey:
    survey = Survey(lead)
    for update in watcher.updates(lead, only):
        survey.add(update)
        if kept:
            kept.add(update)
    return survey


def spans_of(arrests: Iterable[Finding]) -> list[Span]:
    return [(arrest.start_s, arrest.end_s) for arrest in arrests]


def around(spans: Iterable[Span]) -> list[Span]:
    return [(max(start_s - BEFORE_S, 0), end_s + _AFTER_S) for start_s, end_s in spans]


def merged(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for start_s, end_s in sorted(spans):
        if joined and start_s <= joined[-1][1]:
            start_s, earlier_s = joined.pop()
            end_s = max(end_s, earlier_s)
        joined.append((start_s, end_s))
    return joined
