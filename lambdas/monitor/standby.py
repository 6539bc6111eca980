"""Paging for arrests while the table is down, or fails for one device or patient.

A second monitor follows each device's live frames, with its state in S3. It sends high alerts and
stores nothing else: the frames are still retried, and are analysed in full once the table is back.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress, islice

import numpy as np

from ecgwatch.errors import InputError
from ecgwatch.findings import Priority
from ecgwatch.frame import Frame
from ecgwatch.frame_signal import frame_signal
from ecgwatch.incidents import prioritised
from ecgwatch.limits import Limits
from ecgwatch.monitor import Monitor
from lambdas.alerts.delivery import PROTOCOLS, to_people
from lambdas.alerts.joining import REMIND_EVERY_S, alone
from lambdas.alerts.messages import Telling, as_data, compose
from lambdas.monitor.analysis import LATE_AFTER_S
from lambdas.monitor.ordering import Arrival
from lambdas.runtime import aws, warm
from lambdas.runtime.observe import Metric, count, log_failure
from lambdas.runtime.settings import MonitorEnvironment
from lambdas.store import live_models
from lambdas.store.alerts import StoredAlert
from lambdas.store.incidents import Notice
from lambdas.store.registry import Assignment
from lambdas.store.standby import Standby, wearer_name
from lambdas.store.table import Item, known_fields
from lambdas.store.teams import OPS_ROUTE, Team, route

_STALE_S = 120  # a stream that has not been followed for so long belongs to an earlier outage
_TURN_S, _MESSAGES_A_TURN = 2, 3  # among all invocations: see delivery.py
_UNKNOWN = Assignment(patient="patient-unknown", team=OPS_ROUTE, since=0, made_at=0)


@dataclass(kw_only=True)
class _Stream:
    boot: int = -1
    next: int = 0
    heard_at: float = 0.0
    monitor: bytes = b""
    told_at: dict[str, float] = field(default_factory=dict)  # by kind
    unsent: list[Item] = field(default_factory=list)  # alerts, each with the `protocols` to go

    @classmethod
    def load(cls, store: Standby, device: str, at: float) -> "_Stream":
        stream = cls(**known_fields(cls, store.get(f"streams/{device}") or {}))
        return cls() if abs(at - stream.heard_at) > _STALE_S else stream

    def owe(self, stored: StoredAlert, at: float) -> None:
        """Each kind is paged no more often than a reminder would be."""
        kind = stored.alert.kind
        told = at - self.told_at.get(kind, -REMIND_EVERY_S) < REMIND_EVERY_S
        if stored.alert.priority is Priority.HIGH and not told:
            self.told_at[kind] = at
            self.unsent.append(stored.to_item() | {"protocols": list(PROTOCOLS)})


class _Followed(dict[str, set[str]]):
    """By device, the records of its last batch that need nothing more, when that is retried."""


def stand_by(settings: MonitorEnvironment, work: Mapping[str, Sequence[Arrival]]) -> None:
    """Analyse the devices' frames, and page their teams. It raises nothing."""
    followed = warm.kept(_Followed)
    records = {device: {each.record.sequence for each in own} for device, own in work.items()}
    new = [device for device in work if not records[device] <= followed.get(device, set())]
    done = _page_all(settings, new, lambda store, device: _follow(store, device, work[device]))
    followed.update({device: records[device] for device in done})


def page_unstored(settings: MonitorEnvironment, work: Mapping[str, Sequence[StoredAlert]]) -> None:
    """Page for the devices' high alerts that the table has refused. It raises nothing."""

    def owing(store: Standby, device: str) -> _Stream:
        stream = _Stream.load(store, device, now := aws.now())
        stream.heard_at = now
        for stored in work[device]:
            stream.owe(stored, now)
        return stream

    _page_all(settings, list(work), owing)


def _page_all(
    settings: MonitorEnvironment,
    devices: list[str],
    advance: Callable[[Standby, str], _Stream | None],
) -> list[str]:
    """Returns the devices whose streams were saved, with no page left to send."""
    store = Standby(settings.live_bucket)

    def follow(device: str) -> _Stream | None:
        try:
            return advance(store, device)
        except Exception as error:
            log_failure("could not stand by for a device", error, device=device)
            return None

    def save(device: str) -> bool:
        stream = streams[device]
        stream.unsent = [each for each in stream.unsent if each["protocols"]]
        with suppress(*aws.FAILURES):
            store.put(f"streams/{device}", dict(vars(stream)))
            return not stream.unsent
        return False

    followed = zip(devices, aws.in_parallel(follow, devices), strict=True)
    streams = {device: stream for device, stream in followed if stream}
    together: dict[tuple[str, ...], list[Item]] = {}
    for each in (each for stream in streams.values() for each in stream.unsent):
        together.setdefault((each["team"], *each["protocols"]), []).append(each)
    # With no turn, a retry sends them.
    if together and store.claim(f"turns/{(turn := int(aws.now() // _TURN_S))}"):
        # They take turns at being first, so that messages which keep failing block no other.
        waiting = deque(sorted(together.items()))
        waiting.rotate(-turn * _MESSAGES_A_TURN)
        for (team, *protocols), unsent in islice(waiting, _MESSAGES_A_TURN):
            refused = _page(settings, team, unsent, protocols)
            for each in unsent:
                each["protocols"] = refused
    return list(compress(streams, aws.in_parallel(save, list(streams))))


def _follow(store: Standby, device: str, arrivals: Sequence[Arrival]) -> _Stream | None:
    """None if nothing has changed, as when a batch is tried again."""
    live = [each for each in arrivals if not each.frame.backlog]
    if not live:
        return None
    newest = max(live, key=lambda each: (each.record.arrived_at, each.frame.next_index))
    last, arrived_at = newest.frame, newest.record.arrived_at
    stream = _Stream.load(store, device, arrived_at)
    if stream.boot != last.boot:
        stream.boot, stream.next, stream.monitor = last.boot, 0, b""
    frames = sorted((f for _, f in live if f.boot == last.boot), key=lambda f: f.first_index)
    if last.next_index <= stream.next:
        return stream if stream.unsent else None
    wearer = store.get(wearer_name(device)) or {}
    assignment = Assignment(**wearer["assignment"]) if wearer else _UNKNOWN
    monitor = _monitor(stream, frames[0], assignment, wearer.get("memory"))
    for run in _runs(frames, stream.next):
        alerts = monitor.skip(run[0].first_index - stream.next).alerts
        samples, lead_off = map(np.concatenate, zip(*map(frame_signal, run), strict=True))
        alerts += monitor.push(samples, lead_off).alerts
        stream.next = run[-1].next_index
        began_at = (
            arrived_at - (last.next_index - stream.next + monitor.samples_seen) / last.rate_hz
        )
        for alert in (prioritised(each, assignment.priorities) for each in alerts):
            at = began_at + alert.raised_s
            stored = StoredAlert(
                alert=alert,
                patient=assignment.patient,
                team=assignment.team,
                device=device,
                onset_at=began_at + alert.onset_s,
                late=aws.now() - at > LATE_AFTER_S,
            )
            stream.owe(stored, at)
    stream.monitor, stream.heard_at = monitor.save(), arrived_at
    return stream


def _runs(frames: Sequence[Frame], index: int) -> list[list[Frame]]:
    """The frames from `index` on, cut at each gap. A longer push costs less, so a lag shrinks."""
    runs: list[list[Frame]] = []
    for frame in frames:
        if frame.first_index >= index:
            if not runs or frame.first_index > index:
                runs.append([])
            runs[-1].append(frame)
            index = frame.next_index
    return runs


def _monitor(stream: _Stream, first: Frame, wearer: Assignment, memory: bytes | None) -> Monitor:
    limits, folder = Limits.from_dict(wearer.limits), live_models.folder()
    if stream.monitor:
        with suppress(ValueError):
            return Monitor.restore(
                stream.monitor, limits=limits, models=folder, priorities=wearer.priorities
            )
    stream.next = first.first_index
    name = f"standby/{first.device}/{first.boot}/{first.first_index}"

    def start(memory: bytes | None) -> Monitor:
        return Monitor(
            first.rate_hz,
            calibrated=first.calibrated,
            limits=limits,
            stream_id=name,
            models=folder,
            memory=memory,
            priorities=wearer.priorities,
        )

    try:
        return start(memory)
    except InputError:
        return start(None)


def _page(
    settings: MonitorEnvironment, team: str, unsent: list[Item], protocols: list[str]
) -> list[str]:
    """Everyone in the team, since who is on call cannot be read. Returns the protocols refused."""
    alerts = sorted(map(StoredAlert.from_item, unsent), key=lambda each: each.severity.order)[::-1]
    tellings = [
        Telling(
            incident=alone(each),
            notice=Notice.FIRST,
            about=each,
            team=Team(name=team),
            stored=False,
        )
        for each in alerts
    ]
    refused = to_people(
        settings.alerts_topic,
        compose(tellings, settings, aws.now()),
        routes=[route(team, Priority.HIGH) if team in settings.teams.split(",") else OPS_ROUTE],
        alerts=[as_data(each, Notice.FIRST, settings) | {"link": None} for each in alerts],
        protocols=protocols,
    )
    count(Metric.STANDBY_PAGES)
    return refused
