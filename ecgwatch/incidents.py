"""Which of a patient's alerts are one incident, and when an incident has become worse.

People are told about incidents. Programs, and the record, get every alert.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from ecgwatch.errors import InputError
from ecgwatch.findings import Alert, Episode, Kind, Priority

QUIET_S = 1800  # an alert that begins so long after an incident's last sign opens another
SUSTAINED_S = 30  # the usual bound between a run of VT and sustained VT
LONGER = "this episode is longer"
ARRESTS = frozenset({Kind.VF, Kind.ASYSTOLE, Kind.NO_HEARTBEAT})

# From the least deadly to the most. Kinds that are not named come before them all.
_DANGER = (
    Kind.AF,
    Kind.SYMPTOM,
    Kind.TACHYCARDIA,
    Kind.SVT,
    Kind.BRADYCARDIA,
    Kind.PAUSE,
    Kind.AV_BLOCK,
    Kind.VT,
    Kind.NO_CAPTURE,
    Kind.NO_HEARTBEAT,
    Kind.ASYSTOLE,
    Kind.VF,
)
_SLOW = frozenset({Kind.BRADYCARDIA, Kind.AV_BLOCK})
_FAST = frozenset({Kind.VT, Kind.SVT, Kind.TACHYCARDIA, Kind.AF})
_FASTER_BPM, _SLOWER_BPM = 40, 10
_LONGER_TIMES, _LONGER_S = 2, 10
_FAR_LONGER_TIMES = 4  # for an episode that was sustained already
_PRESS_AGAIN_S = 900
# These have no high form, so a low priority would leave even the worst of them for the next day.
_NEVER_LOW = frozenset({Kind.SYMPTOM, Kind.TACHYCARDIA, Kind.SVT})


class Concern(StrEnum):
    """What an incident is about. A patient's incidents of different concerns run side by side."""

    HEART = "heart"
    SIGNAL = "signal"  # the patient is not monitored, whatever the cause
    BATTERY = "battery"


def concern_of(alert: Alert) -> Concern | None:
    """None for a low finding, which belongs to no incident."""
    if alert.technical and alert.kind is not Kind.LOW_BATTERY:
        return Concern.SIGNAL
    if alert.priority is Priority.LOW:
        return None
    return Concern.BATTERY if alert.technical else Concern.HEART


def lasts(kind: Kind, priority: Priority) -> bool:
    """Whether the episodes of an alerted kind keep its incident from being quiet."""
    return priority is Priority.HIGH or kind.technical


@dataclass
class _Group:
    id: str
    last_s: float
    lasting: set[Kind] = field(default_factory=set)


def with_incidents(alerts: Iterable[Alert], episodes: Iterable[Episode]) -> list[Alert]:
    """One patient's alerts in order, each with its incident, which is named after its first alert.

    Every episode must have an end. An alert that has an incident already keeps it.
    """
    groups: dict[Concern, _Group] = {}
    waiting = sorted(episodes, key=lambda each: -each.start_s)
    begun: dict[Kind, float] = {}  # the latest end among the episodes that have begun
    grouped = []
    for alert in sorted(alerts, key=lambda each: (each.raised_s, *in_turn(each))):
        while waiting and waiting[-1].start_s <= alert.onset_s:
            episode = waiting.pop()
            begun[episode.kind] = episode.end_s or episode.start_s
            for group in groups.values():
                if episode.kind in group.lasting and episode.start_s <= group.last_s + QUIET_S:
                    group.last_s = max(group.last_s, begun[episode.kind])
        if (concern := concern_of(alert)) is not None:
            if concern not in groups or alert.onset_s > groups[concern].last_s + QUIET_S:
                groups[concern] = _Group(alert.id, alert.raised_s)
            group = groups[concern]
            group.last_s = max(group.last_s, alert.raised_s)
            if lasts(alert.kind, alert.priority):
                group.lasting.add(alert.kind)
                group.last_s = max(group.last_s, begun.get(alert.kind, 0))
            alert = replace(alert, incident=alert.incident or group.id)
        grouped.append(alert)
    return grouped


def in_turn(alert: Alert) -> tuple[str, float]:
    """The order of alerts that were raised at the same moment."""
    return alert.kind.value, alert.onset_s


class Severity(NamedTuple):
    """How bad an episode is. `onset` is in seconds, on any one clock."""

    kind: Kind
    priority: Priority
    onset: float
    bpm: int | None = None
    duration_s: float | None = None
    episode: str = ""  # the same for two looks at one episode
    alert: str = ""  # the id of its alert

    @property
    def danger(self) -> tuple[int, int]:
        """Greater for a higher priority, and then for a deadlier kind."""
        return self.priority.rank, _DANGER.index(self.kind) if self.kind in _DANGER else -1

    @property
    def order(self) -> tuple[float, ...]:
        """Greater for the worse of two: by danger, then length, then rate."""
        bpm = self.bpm or 0
        return *self.danger, self.duration_s or 0, -bpm if self.kind in _SLOW else bpm


def worsening(told: Mapping[Kind, Severity], new: Severity) -> str | None:
    """How an episode is worse than what people were told of each kind, or None if it is not."""
    worst = max(each.danger for each in told.values())
    before = _before(told, new)
    if new.priority.rank > worst[0]:
        return f"it is now of {new.priority} priority"
    if new.kind is Kind.SYMPTOM and (before is None or new.onset > before.onset + _PRESS_AGAIN_S):
        return "the patient has symptoms"
    if new.danger < worst and not _needs_other_treatment(told, new):
        return None
    if before is None or new.priority.rank > before.priority.rank:
        return "there is a new and dangerous rhythm"
    if _is_longer(before, new):
        return LONGER
    return _change_of_rate(before, new)


def is_pressing(told: Mapping[Kind, Severity], new: Severity) -> bool:
    """Whether a worsening must interrupt someone who is already seeing to a high incident.

    A lesser rhythm need not, and nor need an episode that is only longer, until it is sustained.
    """
    before, sustained = _before(told, new), (new.duration_s or 0) >= SUSTAINED_S
    if new.priority is not Priority.HIGH or new.kind is Kind.SYMPTOM:
        return True
    if new.danger < max(each.danger for each in told.values()) and new.kind not in ARRESTS:
        told_so = before is not None and (before.duration_s or 0) >= SUSTAINED_S
        return new.kind is Kind.VT and sustained and not told_so
    if before is None or new.priority.rank > before.priority.rank:
        return True
    if sustained and (before.duration_s or 0) < SUSTAINED_S:
        return True
    return _change_of_rate(before, new) is not None


def _before(told: Mapping[Kind, Severity], new: Severity) -> Severity | None:
    same = told.get(Kind.ASYSTOLE) if new.kind is Kind.NO_HEARTBEAT else None
    return told.get(new.kind, same)


def _needs_other_treatment(told: Mapping[Kind, Severity], new: Severity) -> bool:
    """A deadlier rhythm hides no high one, except that VF covers the runs of VT around it."""
    return new.priority is Priority.HIGH and not (new.kind is Kind.VT and Kind.VF in told)


def _change_of_rate(before: Severity, new: Severity) -> str | None:
    if before.bpm and new.bpm:
        if new.kind in _FAST and new.bpm >= before.bpm + _FASTER_BPM:
            return "this episode is faster"
        if new.kind in _SLOW and new.bpm <= before.bpm - _SLOWER_BPM:
            return "this episode is slower"
    return None


def _is_longer(before: Severity, new: Severity) -> bool:
    before_s, new_s = before.duration_s or 0, new.duration_s or 0
    if before_s >= SUSTAINED_S:  # an arrest that goes on is for the reminders
        return new.kind not in ARRESTS and new_s >= _FAR_LONGER_TIMES * before_s
    if new.episode and new.episode == before.episode:  # only if it is now sustained
        return new_s >= max(SUSTAINED_S, before_s + _LONGER_S)
    if new_s >= SUSTAINED_S >= before_s + _LONGER_S:  # and the one before was not nearly so
        return True
    return new_s >= max(_LONGER_TIMES * before_s, before_s + _LONGER_S)


def check_priorities(priorities: Mapping[str, str]) -> dict[str, str]:
    """A patient's own priority for some kinds. Raises InputError for one that is not safe."""
    settable = [kind for kind in Kind if not kind.technical and kind not in ARRESTS]
    for kind, priority in priorities.items():
        if kind in ARRESTS:
            raise InputError(f"{kind} is always of high priority; silence it for a time instead")
        if kind not in settable:
            raise InputError(f"{kind!r} has no priority to set; choose from {', '.join(settable)}")
        if priority not in list(Priority):
            raise InputError(f"the priority of {kind} is {priority!r}; give low, medium or high")
        if priority == Priority.LOW and kind in _NEVER_LOW:
            raise InputError(f"{kind} cannot be low; give medium or high, or change its limits")
    return dict(priorities)


def prioritised(alert: Alert, priorities: Mapping[str, str]) -> Alert:
    """With the patient's own priority. A high alert stays high: only its limits can change that."""
    if alert.priority is Priority.HIGH or alert.kind not in priorities:
        return alert
    return replace(alert, priority=Priority(priorities[alert.kind]))
