"""The alert policy: one alert for an episode, repeats counted, worsening let through."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypedDict

from ecgwatch.findings import Alert, Episode, Kind, Priority, Update
from ecgwatch.limits import Limits

# An episode is clearly worse than the one that was told if it is so much longer, or faster.
_LONGER, _LONGER_S = 2, 10
_FASTER = 1.25
_WORSE_IF_FASTER = (Kind.VT, Kind.SVT, Kind.TACHYCARDIA)


class Group(TypedDict):
    """The episodes of one kind and priority since its last alert. 0 is a figure not given."""

    until_s: float
    told_onset_s: float  # of the episode that was told, which may go on
    told_s: float  # how long it has lasted
    told_bpm: float
    repeats: int  # how many later episodes wait
    onset_s: float  # the first one's
    worst_s: float  # the longest one's length and rate
    worst_bpm: float


@dataclass
class LogState:
    # By kind: the open episode's start, and the rank of the highest alert that it has earned.
    open: dict[str, list[float]] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)  # by "kind priority"


@dataclass
class EpisodeLog:
    """Where the rules record what they find, for the length of one call."""

    state: LogState
    limits: Limits
    stream_id: str
    found: Update
    now_s: float = 0.0  # how much signal the monitor has been given
    priorities: Mapping[str, str] = field(default_factory=dict)  # the patient's own, by kind

    def start_of(self, kind: Kind) -> float | None:
        """When the open episode of this kind began."""
        return self.state.open[kind][0] if kind in self.state.open else None

    def is_open(self, *kinds: Kind) -> bool:
        return not self.state.open.keys().isdisjoint(kinds)

    def begin(self, kind: Kind, start_s: float) -> float:
        """Open an episode unless one is open, and return its start."""
        if kind not in self.state.open:
            self.state.open[kind] = [round(float(max(0, start_s)), 3), 0]
            self.found.episodes.append(Episode(kind, self.state.open[kind][0]))
        return self.state.open[kind][0]

    def end(self, kind: Kind, end_s: float) -> None:
        if kind in self.state.open:
            start_s = self.state.open.pop(kind)[0]
            self.found.episodes.append(Episode(kind, start_s, round(float(max(start_s, end_s)), 3)))

    def alert(
        self,
        kind: Kind,
        priority: Priority,
        reason: str,
        *,
        bpm: float | None = None,
        duration_s: float | None = None,
    ) -> None:
        """Say that the open episode of this kind has earned this priority.

        Say so again as it goes on: one that is held as a repeat is told once it is clearly worse.
        """
        onset_s, rank = episode = self.state.open[kind]
        if priority.rank < rank:
            return
        new, episode[1] = priority.rank > rank, priority.rank
        lasted_s = self.now_s - onset_s if duration_s is None else duration_s
        group = self.state.groups.get(f"{kind} {priority}")
        if group is None:
            if not new:
                return
            group = self._open_group(kind, priority)
        elif group["told_onset_s"] == onset_s and not new:
            group["told_s"] = max(group["told_s"], lasted_s)
            return
        else:
            if new:
                group["onset_s"] = group["onset_s"] if group["repeats"] else onset_s
                group["repeats"] += 1
                # The patient's priority or limits may have changed since the group was opened.
                group["until_s"] = min(group["until_s"], self.now_s + self._group_s(kind, priority))
            if not _is_clearly_worse(kind, self._own(kind, priority), group, lasted_s, bpm or 0):
                if duration_s is not None and duration_s >= group["worst_s"]:
                    group["worst_s"], group["worst_bpm"] = duration_s, bpm or 0
                return
            group["repeats"] = max(group["repeats"] - 1, 0)
        group["told_onset_s"] = onset_s
        group["told_s"] = max(group["told_s"], lasted_s)
        group["told_bpm"] = max(group["told_bpm"], bpm or 0)
        self._raise(kind, priority, onset_s, reason, 0, bpm, duration_s)

    def release_groups(self, *, everything: bool = False) -> None:
        """End the groups whose time is up, each with one alert for the repeats that it held."""
        for key, group in list(self.state.groups.items()):
            if everything or self.now_s >= group["until_s"]:
                del self.state.groups[key]
                if count := group["repeats"]:
                    name, level = key.split()
                    kind, priority = Kind(name), Priority(level)
                    reason = f"{count} more episode{'s' * (count > 1)} since the last message"
                    following = self._open_group(kind, priority)
                    following["told_s"] = max(group["told_s"], group["worst_s"])
                    following["told_bpm"] = max(group["told_bpm"], group["worst_bpm"])
                    if kind in self.state.open:
                        reason += ", and one is going on"
                        following["told_onset_s"] = self.state.open[kind][0]
                    worst = group["worst_bpm"], group["worst_s"]
                    self._raise(kind, priority, group["onset_s"], reason, count, *worst)

    def next_release_s(self) -> float:
        return min((group["until_s"] for group in self.state.groups.values()), default=math.inf)

    def _open_group(self, kind: Kind, priority: Priority) -> Group:
        until_s = self.now_s + self._group_s(kind, priority)
        return self.state.groups.setdefault(f"{kind} {priority}", new_group(until_s))

    def _group_s(self, kind: Kind, priority: Priority) -> float:
        level = "technical" if kind.technical else self._own(kind, priority)
        return float(getattr(self.limits, f"group_{level}_s"))

    def _own(self, kind: Kind, priority: Priority) -> Priority:
        """A kind whose priority is raised for the patient is grouped as briefly as any such."""
        own = Priority(self.priorities.get(kind, priority))
        return own if own.rank > priority.rank else priority

    def _raise(
        self,
        kind: Kind,
        priority: Priority,
        onset_s: float,
        reason: str,
        repeats: int,
        bpm: float | None,
        duration_s: float | None,
    ) -> None:
        name = f"{self.stream_id}\n{kind}\n{priority}\n{onset_s:.3f}\n{repeats}"
        alert_id = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:20]
        raised_s = round(self.now_s, 3)
        figures = round(bpm) if bpm else None, round(duration_s, 1) if duration_s else None
        self.found.alerts.append(
            Alert(alert_id, kind, priority, onset_s, raised_s, reason, repeats, *figures)
        )


def new_group(until_s: float) -> Group:
    return Group(
        until_s=until_s,
        told_onset_s=-1.0,
        told_s=0.0,
        told_bpm=0.0,
        repeats=0,
        onset_s=0.0,
        worst_s=0.0,
        worst_bpm=0.0,
    )


def _is_clearly_worse(
    kind: Kind, priority: Priority, group: Group, lasted_s: float, bpm: float
) -> bool:
    """A longer spell of AF, of lost signal or of a low finding is no more urgent."""
    if kind.technical or kind is Kind.AF or priority is Priority.LOW:
        return False
    longer = lasted_s >= max(_LONGER * group["told_s"], group["told_s"] + _LONGER_S)
    return longer or (kind in _WORSE_IF_FASTER and 0 < _FASTER * group["told_bpm"] <= bpm)
