"""Ventricular tachycardia."""

from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean, median

from ecgwatch.findings import Beat, Kind, Priority
from ecgwatch.monitor._episodes import EpisodeLog
from ecgwatch.monitor._judge import JudgedBeat
from ecgwatch.monitor._quality import Second

_KEPT = 30
_ENDS_S = 4
_ENDS_BELOW = 0.7  # of the rate limit
_STILL_V = 0.2  # enough for a beat that follows a V beat
_SURE = 0.55  # mean probability that the beats are ventricular
_STRANGE = 0.65  # anomaly score
_CHANGED = 0.55  # a run's mean score; sinus tachycardia alters the QRS less than this
_NOISY = 0.5
# A burst too fast or too varied to count looks like flutter. It holds at least this many beats.
_BEATS_IN_A_FLUTTER_SECOND = 3


@dataclass
class VentricularRun:
    # The latest V beats in a row: time, probability, noise, anomaly score.
    beats: list[list[float]] = field(default_factory=list)
    count: int = 0
    estimated: bool = False
    others: int = 0  # beats since the last V

    def on_beat(self, log: EpisodeLog, beat: Beat, judged: JudgedBeat) -> None:
        if not self.beats and beat.label != "V":
            return
        # Within a run, an early beat of a strange shape is ventricular until proved otherwise.
        strange = beat.label == "S" and judged.anomaly > _STRANGE
        ventricular = max(judged.ventricular, _SURE * strange)
        goes_on = self.beats and not judged.usual and ventricular > _STILL_V
        # The only shape ever seen, at a moderate rate, is more likely a block or pacing.
        native = judged.usual and 60_000 / (beat.rr_ms or 1000) < log.limits.tachycardia_bpm
        if (beat.label == "V" or goes_on) and (log.is_open(Kind.VT) or not native):
            self._add(log, [beat.time_s, ventricular, judged.noisy, judged.anomaly])
            self._alert(log)
        elif self.beats:
            # A capture or fusion beat does not end a tachycardia that is under way.
            self.others += 1
            if self.others > 1 or not log.is_open(Kind.VT):
                self.close(log)

    def on_second(self, log: EpisodeLog, second: Second, end_s: float) -> None:
        if log.is_open(Kind.VF):
            self.close(log)
        elif second.fibrillating and second.known:
            for index in range(1, _BEATS_IN_A_FLUTTER_SECOND + 1):
                time_s = second.start_s + (index - 0.5) / _BEATS_IN_A_FLUTTER_SECOND
                self._add(log, [time_s, second.reading.vt, second.reading.noisy, 1])
            self.estimated = True
            # A new run is not told yet: if it proves to be VF, one message will do.
            if self.count > 2 * log.limits.vf_s * _BEATS_IN_A_FLUTTER_SECOND:
                self._alert(log)
        elif self.beats and end_s - self.beats[-1][0] > _ENDS_S:
            self.close(log)

    def close(self, log: EpisodeLog, end_s: float | None = None) -> None:
        """End the run, at its last beat unless `end_s` is given."""
        if self.beats:
            self._alert(log, over=True)
            log.end(Kind.VT, end_s or self.beats[-1][0])
        self.beats, self.count, self.estimated, self.others = [], 0, False, 0

    def _add(self, log: EpisodeLog, beat: list[float]) -> None:
        if self.beats and beat[0] <= self.beats[-1][0]:
            return
        self.beats = [*self.beats[1 - _KEPT :], beat]
        self.count, self.others = self.count + 1, 0
        needed = int(log.limits.vt_beats)
        if len(self.beats) < needed:
            return
        times_s, sureness, noise, anomaly = zip(*self.beats[-needed:], strict=True)
        bpm = 60 * (needed - 1) / (times_s[-1] - times_s[0])
        fast = bpm / log.limits.vt_bpm
        # A stream may start in VT, with no other shape to differ from.
        changed = fmean(anomaly) > _CHANGED or bpm >= log.limits.vt_high_bpm
        if log.is_open(Kind.VT):
            if fast < _ENDS_BELOW:
                self.close(log)
        elif fast > 1 and changed and fmean(sureness) > _SURE and fmean(noise) < _NOISY:
            log.begin(Kind.VT, times_s[0])
            self.count, self.beats = needed, self.beats[-needed:]

    def _alert(self, log: EpisodeLog, *, over: bool = False) -> None:
        start_s, limits = log.start_of(Kind.VT), log.limits
        if start_s is None or log.is_open(Kind.VF):
            return
        lasted_s = self.beats[-1][0] - start_s
        bpm = 60 / median(b[0] - a[0] for a, b in pairwise(self.beats))
        reason = f"{self.count}{'' if over else ' or more'} ventricular beats at {bpm:.0f} bpm"
        if self.estimated:
            reason = "a ventricular run with beats too fast or varied to count"
        if lasted_s >= (limits.vt_high_s if bpm >= limits.vt_high_bpm else limits.vt_sustained_s):
            priority, reason = Priority.HIGH, f"{reason}, for {lasted_s:.0f} s"
        else:
            priority = Priority.MEDIUM
        log.alert(
            Kind.VT, priority, reason, bpm=None if self.estimated else bpm, duration_s=lasted_s
        )
