"""Any stretch of one patient's stored signal, read without that of other devices."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgwatch.frame import Frame
from ecgwatch.frame_signal import frame_signal
from lambdas.runtime import aws
from lambdas.store import archive, recent
from lambdas.store.archived_findings import LONGEST_STRETCH_S
from lambdas.store.findings import Stretch, stretches
from lambdas.store.table import Table

_NEAR_S = 15  # how far from when it is expected a live frame is looked for first
_FAR_S = 120
_KEPT_FILES = 4

_Placed = tuple[archive.Place, bytes]


class Wanted(NamedTuple):
    """The samples of a boot from `first` to `stop`, and when they arrived if they came live."""

    device: str
    boot: int
    first: int
    stop: int
    since: float
    until: float


@dataclass(frozen=True, eq=False)
class Signal:
    """Samples as they were sent: NaN where none is kept. Times count from the stream's first."""

    start_s: float
    kept_s: float  # where the last kept sample is: the newest seconds may still be on their way
    rate_hz: float
    samples: NDArray[np.float64]
    lead_off: NDArray[np.bool_]
    calibrated: bool


@dataclass(frozen=True)
class Signals:
    """The archive's sorted files, and the recorder's copies for the last hour or two."""

    table: Table
    archive_bucket: str
    signal_bucket: str

    def between(self, patient: str, since: float, until: float) -> list[tuple[Stretch, Signal]]:
        """Each stream's signal between two Unix times, after a stretch that says whose it is."""
        streams: dict[str, list[Stretch]] = defaultdict(list)
        period = since, until + LONGEST_STRETCH_S
        for each in stretches(self.table, self.archive_bucket, patient, *period):
            streams[each.stream].append(each)
        pieces = []
        for own in streams.values():
            # By the nearest stretch, because a device's sampling clock drifts.
            near = min(own, key=lambda each: abs(each.stop_at - since))
            start_s = max(since - near.origin_at, 0)
            stop_s = (max(each.stop for each in own) - near.origin) / near.rate_hz
            if start_s < (end_s := min(until - near.origin_at, stop_s)):
                pieces.append((near, self.of_stream(own, start_s, end_s)))
        return sorted(pieces, key=lambda each: each[0].origin_at + each[1].start_s)

    def of_stream(self, stream: Sequence[Stretch], start_s: float, end_s: float) -> Signal:
        """Up to the end of the last stretch, so never the samples of a device's other wearers."""
        last = max(stream, key=lambda each: each.stop)
        first, stop = (last.origin + round(each * last.rate_hz) for each in (start_s, end_s))
        samples = np.full(max(stop - first, 0), np.nan)
        lead_off, calibrated = np.zeros(len(samples), np.bool_), True
        low, high = max(first, last.origin), min(stop, last.stop)
        kept = 0
        if low < high:
            since, until = sorted(_arrival(stream, index) for index in (low, high))
            wanted = Wanted(last.device, last.boot, low, high, since, until)
            for frame in reversed(self.frames(wanted)):  # so that the first copy stands
                begin, end = max(frame.first_index, low), min(frame.next_index, high)
                own = slice(begin - frame.first_index, end - frame.first_index)
                values, off = frame_signal(frame)
                samples[begin - first : end - first] = values[own]
                lead_off[begin - first : end - first] = off[own]
                calibrated &= frame.calibrated
                kept = max(kept, end - first)
        start_s = (first - last.origin) / last.rate_hz
        kept_s = start_s + kept / last.rate_hz
        return Signal(start_s, kept_s, last.rate_hz, samples, lead_off, calibrated)

    def frames(self, wanted: Wanted) -> list[Frame]:
        """The frames that have any of the samples, in order of index."""
        found = _Found(wanted)
        keys = [each.object for each in archive.files_holding(self.table, *wanted[:4])]
        for placed in aws.in_parallel(self._read_file, keys):
            found.add(placed)
        if (first := found.first_lacking()) < wanted.stop:
            place = wanted.device, wanted.boot, first, wanted.stop
            self._add_copies(found, recent.backlog_keys(self.signal_bucket, *place))
        for slack_s in (_NEAR_S, _FAR_S):
            if (first := found.first_lacking()) >= wanted.stop:
                break
            share = (first - wanted.first) / (wanted.stop - wanted.first)
            since = wanted.since + share * (wanted.until - wanted.since)
            period = since - slack_s, wanted.until + slack_s
            self._add_copies(found, recent.live_keys(self.signal_bucket, wanted.device, *period))
        return found.frames

    @cached_property
    def _read_file(self) -> Callable[[str], list[_Placed]]:
        """A day is read in pieces, and each hour's file has several of them."""

        @lru_cache(maxsize=_KEPT_FILES)
        def read(key: str) -> list[_Placed]:
            return _placed(each.data for each in archive.read_file(self.archive_bucket, key))

        return read

    def _add_copies(self, found: "_Found", keys: list[str]) -> None:
        device, new = found.wanted.device, [key for key in keys if key not in found.keys]
        found.keys.update(new)
        copies = aws.in_parallel(
            lambda key: recent.read_copies(self.signal_bucket, key, device), new
        )
        found.add(_placed(data for own in copies for data in own))


class _Found:
    """Only what is wanted is decoded, and only once."""

    def __init__(self, wanted: Wanted) -> None:
        self.wanted = wanted
        self.keys: set[str] = set()
        self.frames: list[Frame] = []
        self._seen: set[archive.Place] = set()

    def add(self, records: Iterable[_Placed]) -> None:
        wanted = self.wanted
        for place, data in records:
            if place in self._seen or place.boot != wanted.boot:
                continue
            overlaps = place.first < wanted.stop and place.stop > wanted.first
            if overlaps and (frame := recent.own_frame(data, wanted.device)):
                self._seen.add(place)
                self.frames.append(frame)
        self.frames.sort(key=lambda frame: frame.first_index)

    def first_lacking(self) -> int:
        index = self.wanted.first
        for frame in self.frames:
            if frame.first_index <= index:
                index = max(index, frame.next_index)
        return index


def _placed(records: Iterable[bytes]) -> list[_Placed]:
    return [(place, data) for data in records if (place := archive.locate(data))]


def _arrival(stream: Sequence[Stretch], index: int) -> float:
    near = min(stream, key=lambda each: abs(each.stop - index))
    return near.stop_at + (index - near.stop) / near.rate_hz
