"""A patient's stored findings, put back together."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from ecgwatch.findings import Alert, Episode, Kind, Priority, Update
from ecgwatch.rhythms import lasting_episodes
from infra.operations.deployment import Deployment
from lambdas.store.findings import Stretch, stretches, unpack
from lambdas.store.rhythms import regular_rhythms
from lambdas.study.backlog import Reading, mended

_SAME_BEAT_S = 0.1


@dataclass
class StoredStream:
    """One stream's findings, with times from its own first sample."""

    first: Stretch
    stop: int = 0
    found: Update = field(default_factory=Update)
    model_versions: list[str] = field(default_factory=list)  # of the monitor, in order of use

    @property
    def duration_s(self) -> float:
        """From its first sample to its last, gaps included."""
        return (self.stop - self.first.origin) / self.first.rate_hz


def stored_streams(deployment: Deployment, patient: str) -> list[StoredStream]:
    """A patient's streams, oldest first. Backlog is merged into its place."""
    streams: dict[str, StoredStream] = {}
    readings: dict[str, list[Reading]] = defaultdict(list)
    for stretch in stretches(deployment.table, deployment.archive_bucket, patient):
        stream = streams.setdefault(stretch.stream, StoredStream(stretch))
        stream.stop = max(stream.stop, stretch.stop)
        stream.found.extend(found := unpack(stretch.found))
        stop_s = (stretch.stop - stretch.origin) / stretch.rate_hz
        readings[stretch.stream].append(Reading(stop_s, replace(found, beats=[])))
        if stretch.model_version and stretch.model_version not in stream.model_versions:
            stream.model_versions.append(stretch.model_version)
    rhythms = regular_rhythms(deployment.table, deployment.archive_bucket, patient)
    for stream in streams.values():
        found, first = stream.found, stream.first
        read = sorted(readings[first.stream], key=lambda each: each.stop_s)
        found.episodes = _mended(found.episodes, read)
        own = rhythms[first.device, first.boot, first.origin]
        found.episodes += lasting_episodes(own, stream.duration_s, found.episodes)
        beats = sorted(found.beats, key=lambda beat: beat.time_s)
        found.beats = beats[:1] + [
            beat for last, beat in pairwise(beats) if beat.time_s - last.time_s > _SAME_BEAT_S
        ]
        # An episode that was closed at a gap and then found to go on keeps its latest end.
        found.episodes.sort(key=lambda episode: episode.end_s or 0)
    began: dict[int, float] = {}
    for stream in streams.values():
        began.setdefault(stream.first.boot, stream.first.origin_at)
    return sorted(streams.values(), key=lambda one: (began[one.first.boot], one.first.origin))


def _mended(reported: list[Episode], readings: list[Reading]) -> list[Episode]:
    """As the monitor reported them, unless backlog has filled a gap."""
    latest = {(e.kind, e.start_s): e for e in sorted(reported, key=lambda each: each.end_s or 0)}
    episodes = sorted(latest.values(), key=lambda each: each.start_s)
    return reported if (filled := mended(episodes, readings, 0)) == episodes else filled


def end_to_end(
    streams: Iterable[StoredStream], alerts: Iterable[tuple[str | None, Alert]]
) -> tuple[Update, float]:
    """Streams and their alerts on one time line, and its length. One boot follows another."""
    whole, end_s = Update(), 0.0
    boots_s: dict[int, float] = {}
    offsets_s: dict[str | None, float] = {}
    for stream in streams:
        first = stream.first
        origin_s = first.origin / first.rate_hz
        offset_s = boots_s.setdefault(first.boot, end_s - origin_s) + origin_s
        offsets_s[first.stream] = offset_s
        end_s = max(end_s, offset_s + stream.duration_s)
        whole.beats += [_later(each, offset_s, "time_s") for each in stream.found.beats]
        whole.episodes += [
            _later(each, offset_s, "start_s", "end_s") for each in stream.found.episodes
        ]
        whole.readable_s += stream.found.readable_s
    whole.alerts = [
        _later(alert, offsets_s.get(stream, end_s), "onset_s", "raised_s")
        for stream, alert in alerts
    ]
    return whole, end_s


def alert_from_message(data: Mapping[str, Any]) -> Alert:
    """The alert in the JSON form of an SNS message."""
    plain = {name: data[name] for name in ("id", "onset_s", "raised_s", "reason", "repeats")}
    plain |= {name: data.get(name) for name in ("incident", "bpm", "duration_s")}
    return Alert(kind=Kind(data["kind"]), priority=Priority(data["priority"]), **plain)


def _later(finding: Any, offset_s: float, *names: str) -> Any:
    if not offset_s:
        return finding
    times = {name: getattr(finding, name) for name in names}
    return replace(
        finding, **{k: round(v + offset_s, 3) for k, v in times.items() if v is not None}
    )
