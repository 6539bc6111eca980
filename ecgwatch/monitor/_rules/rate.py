"""Heart rate, bradycardia and tachycardia."""

from dataclasses import dataclass, field
from statistics import median

from ecgwatch.findings import Beat, Kind, Priority
from ecgwatch.monitor._episodes import EpisodeLog
from ecgwatch.monitor._judge import JudgedBeat

_KEPT = 30  # intervals: the most that a limit can ask for
_SHOWN, _SHOWN_MS = 8, 4500
_HYSTERESIS = 1.1
_NOISY = 0.5
_SLOW, _FAST = Kind.BRADYCARDIA, Kind.TACHYCARDIA


@dataclass
class Rate:
    rr_ms: list[int] = field(default_factory=list)  # since the signal was last broken
    clean_beats: int = 0  # in a row
    noise: float = 0.0  # a running mean
    very_fast_s: float | None = None  # since when

    @property
    def bpm(self) -> int | None:
        """Of the last few seconds, so that a heart that has all but stopped looks it."""
        recent = self.rr_ms[-_SHOWN:]
        while len(recent) > 2 and sum(recent[1:]) > _SHOWN_MS:
            del recent[0]
        return round(_bpm(recent)) if len(recent) >= 2 else None

    def on_beat(self, log: EpisodeLog, beat: Beat, judged: JudgedBeat) -> None:
        self.clean_beats = self.clean_beats + 1 if judged.noisy < _NOISY else 0
        self.noise += 0.15 * (judged.noisy - self.noise)
        self.rr_ms = [*self.rr_ms[1 - _KEPT :], beat.rr_ms] if beat.rr_ms else []
        limits, is_open = log.limits, log.state.open
        # Most beats need no more than a glance at the mean.
        slow = self.rr_ms[1 - int(limits.bradycardia_beats) :]
        if _SLOW in is_open or sum(slow) * limits.bradycardia_bpm > 60_000 * len(slow):
            self._slow(log, beat.time_s)
        fast = self.rr_ms[1 - int(limits.tachycardia_beats) :]
        if _FAST in is_open or sum(fast) * limits.tachycardia_bpm < 60_000 * len(fast):
            self._fast(log, beat.time_s)
        else:
            self.very_fast_s = None

    def _slow(self, log: EpisodeLog, now_s: float) -> None:
        limits = log.limits
        count = int(limits.bradycardia_beats) - 1
        if len(recent := self.rr_ms[-count:]) < count:
            return
        # One long pause drags the mean down, so the typical interval must be slow as well.
        bpm = max(_bpm(recent), 60_000 / median(recent))
        trusted = self.clean_beats > count  # in noise, a slow rate is more likely missed beats
        if bpm < limits.bradycardia_bpm and trusted:
            log.begin(Kind.BRADYCARDIA, now_s - sum(recent) / 1000)
        elif bpm > limits.bradycardia_bpm * _HYSTERESIS:
            log.end(Kind.BRADYCARDIA, now_s - sum(recent[count // 2 :]) / 1000)
        start_s = log.start_of(Kind.BRADYCARDIA)
        if start_s is not None and bpm < limits.bradycardia_bpm:
            lasted_s = now_s - start_s
            reason = f"{bpm:.0f} bpm, slow for {lasted_s:.0f} s"
            if bpm < limits.bradycardia_high_bpm and trusted:
                log.alert(Kind.BRADYCARDIA, Priority.HIGH, reason, bpm=bpm, duration_s=lasted_s)
            elif lasted_s >= limits.bradycardia_alert_s:
                log.alert(Kind.BRADYCARDIA, Priority.MEDIUM, reason, bpm=bpm, duration_s=lasted_s)

    def _fast(self, log: EpisodeLog, now_s: float) -> None:
        limits = log.limits
        count = int(limits.tachycardia_beats) - 1
        if len(recent := self.rr_ms[-count:]) < count:
            return
        bpm, start_s = _bpm(recent), now_s - sum(recent) / 1000
        if bpm > limits.tachycardia_bpm and self.noise < _NOISY:
            log.begin(Kind.TACHYCARDIA, start_s)
        elif bpm < limits.tachycardia_bpm / _HYSTERESIS:
            log.end(Kind.TACHYCARDIA, (start_s + now_s) / 2)
        if bpm < limits.tachycardia_alert_bpm / _HYSTERESIS or not log.is_open(Kind.TACHYCARDIA):
            self.very_fast_s = None
        elif bpm > limits.tachycardia_alert_bpm:
            self.very_fast_s = start_s if self.very_fast_s is None else self.very_fast_s
            lasted_s = now_s - self.very_fast_s
            if lasted_s >= limits.tachycardia_alert_s and not log.is_open(Kind.VT, Kind.VF):
                reason = f"{bpm:.0f} bpm for {lasted_s:.0f} s"
                log.alert(Kind.TACHYCARDIA, Priority.MEDIUM, reason, bpm=bpm, duration_s=lasted_s)


def _bpm(rr_ms: list[int]) -> float:
    return 60_000 * len(rr_ms) / sum(rr_ms)
