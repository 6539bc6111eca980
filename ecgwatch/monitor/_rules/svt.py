"""Supraventricular tachycardia: a fast rhythm that is not ventricular, and begins at once.

Sinus tachycardia builds up over many beats, and AF is irregular.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from ecgwatch.findings import Kind, Priority
from ecgwatch.monitor._episodes import EpisodeLog
from ecgwatch.monitor._judge import JudgedBeat
from ecgwatch.monitor._rules.ectopy import NOISY

_SLOWEST_MS = 600  # 100 bpm
_SUDDEN = 0.8  # of the interval before the run
_BEATS = 3
_KEPT = 8
_ENDS = 1.25  # an interval this much longer than the run's own
_REGULAR = 0.04  # the typical change from one interval to the next, as a share
_AF_LIKE = 0.1
_CHAOTIC = 0.2
# When its start was not seen, it must be this fast, regular and without P waves for _KEPT beats.
_UNSEEN_MS = 400
_FORGET_S = 5  # after so long with no clean beat, the rate may have climbed unseen


@dataclass
class Svt:
    before_ms: float = 0.0  # a running mean of the intervals outside runs
    seen_s: float = 0.0  # the last clean beat
    rr_ms: list[int] = field(default_factory=list)  # the latest of the run
    first_s: float = 0.0
    last_s: float = 0.0
    count: int = 0
    signs: int = 0  # beats that speak for it
    from_af: bool = False  # then it is most likely flutter, whose beats are not S

    def on_beat(
        self, log: EpisodeLog, judged: JudgedBeat, rr_ms: int | None, *, in_af: bool
    ) -> bool:
        """Whether the beat is S: inside an episode that was seen to start, and not out of AF."""
        if not rr_ms or judged.noisy > NOISY:
            return False  # it cannot be seen to end, either
        is_open = bool(self.count) and log.is_open(Kind.SVT)
        if self.count and not self._goes_on(log, judged, rr_ms, is_open):
            log.end(Kind.SVT, self.last_s)
            self.rr_ms, self.count, self.signs, is_open = [], 0, 0, False
        if judged.time_s - self.seen_s > _FORGET_S and not self.count:
            self.before_ms = 0.0
        self.seen_s = judged.time_s
        fast_ms = min(_SLOWEST_MS, _SUDDEN * self.before_ms) if self.before_ms else _UNSEEN_MS
        if not self.count and (rr_ms >= fast_ms or judged.label not in "NS"):
            if judged.label in "NS":
                self.before_ms += (0.25 if self.before_ms else 1) * (rr_ms - self.before_ms)
            return False
        self.first_s = self.first_s if self.count else judged.time_s
        self.rr_ms = [*self.rr_ms[1 - _KEPT :], rr_ms]
        self.count, self.last_s = self.count + 1, judged.time_s
        self.signs += judged.label == "S" if self.before_ms else judged.p_led is False
        return self._follow(log, is_open, in_af)

    def _goes_on(self, log: EpisodeLog, judged: JudgedBeat, rr_ms: int, is_open: bool) -> bool:
        if log.is_open(Kind.VT, Kind.VF) or (judged.label not in "NS" and not is_open):
            return False
        if not is_open and judged.time_s - self.last_s > 2 * _SLOWEST_MS / 1000:
            return False
        slowest_ms = min(1.1 * _SLOWEST_MS, 0.9 * (self.before_ms or 1.2 * _UNSEEN_MS))
        return rr_ms < min(slowest_ms, _ENDS * max(self.rr_ms[-3:]))

    def _follow(self, log: EpisodeLog, is_open: bool, in_af: bool) -> bool:
        if self.count < _BEATS:
            return False
        typical_ms = median(self.rr_ms)
        uneven = median(abs(a - b) for a, b in pairwise(self.rr_ms)) / typical_ms
        full = len(self.rr_ms) == _KEPT
        if is_open and in_af and full and uneven > _AF_LIKE:
            log.end(Kind.SVT, self.last_s)
            return False
        if not is_open:
            # Any rhythm has fast stretches in AF, so only a long, regular and rapid one counts.
            plain = full and uneven < _REGULAR and typical_ms < _UNSEEN_MS
            plain |= bool(self.before_ms) and not in_af and uneven < _CHAOTIC
            if not plain or typical_ms >= _SLOWEST_MS or 2 * self.signs <= self.count:
                if self.count > 2 * _KEPT:  # this is the patient's rate now
                    self.before_ms = typical_ms
                    self.rr_ms, self.count, self.signs = [], 0, 0
                return False
            self.from_af = in_af
        lasted_s, bpm = self.last_s - log.begin(Kind.SVT, self.first_s), 60_000 / typical_ms
        limits = log.limits
        # A faster one is told as tachycardia. One whose start was not seen may be exercise.
        told = self.before_ms and limits.tachycardia_bpm < bpm <= limits.tachycardia_alert_bpm
        if told and lasted_s >= limits.tachycardia_alert_s:
            reason = f"{bpm:.0f} bpm for {lasted_s:.0f} s, after a sudden start"
            log.alert(Kind.SVT, Priority.MEDIUM, reason, bpm=bpm, duration_s=lasted_s)
        return bool(self.before_ms) and not self.from_af
