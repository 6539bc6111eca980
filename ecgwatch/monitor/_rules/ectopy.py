"""Bigeminy, trigeminy, and beats that stay anomalous."""

from dataclasses import dataclass, field

from ecgwatch.findings import Beat, Kind, Priority
from ecgwatch.monitor._episodes import EpisodeLog
from ecgwatch.monitor._judge import JudgedBeat

NOISY = 0.5
_PATTERNS = {Kind.BIGEMINY: "NV", Kind.TRIGEMINY: "NNV"}
_CYCLES = 3
_KEPT = _CYCLES * max(map(len, _PATTERNS.values()))
_ANOMALY_BEATS = 16
_ANOMALY_S = 30
# Each of these says more than that the beats are anomalous.
_NAMED = (Kind.VT, Kind.VF, Kind.IDIOVENTRICULAR, Kind.SVT, Kind.TACHYCARDIA)
_VERY_ANOMALOUS = 0.6  # exercise and posture alone take a healthy heart past ANOMALOUS


@dataclass
class Patterns:
    labels: str = ""
    times_s: list[float] = field(default_factory=list)

    def on_beat(self, log: EpisodeLog, beat: Beat, judged: JudgedBeat) -> None:
        if beat.label != "V" and "V" not in self.labels[-3:] and beat.rr_ms:
            # No pattern goes on, and one that begins holds only the last two of these beats.
            self.labels, self.times_s = self.labels[-1:] + "N", [*self.times_s[-1:], beat.time_s]
            return
        label = "V" if beat.label == "V" else "N"
        if not beat.rr_ms or (label == "V" and judged.noisy > NOISY):
            label = "?"
        self.labels = (self.labels + label)[-_KEPT:]
        self.times_s = [*self.times_s[1 - _KEPT :], beat.time_s]
        for kind, cycle in _PATTERNS.items():
            if self.labels.endswith(cycle * _CYCLES):
                log.begin(kind, self.times_s[-len(cycle) * _CYCLES])
                which = "second" if len(cycle) == 2 else "third"
                log.alert(kind, Priority.LOW, f"every {which} beat is ventricular")
            elif log.is_open(kind) and self.labels[-len(cycle) :] not in cycle * 2:
                log.end(kind, self.times_s[-2])


@dataclass
class Anomaly:
    recent: list[float] = field(default_factory=list)  # a clean beat's time if anomalous, else 0

    def on_beat(self, log: EpisodeLog, beat: Beat, judged: JudgedBeat) -> None:
        anomalous = judged.anomaly > _VERY_ANOMALOUS and judged.noisy < NOISY / 2
        if not (anomalous or any(self.recent)):
            return
        anomalous &= not log.is_open(Kind.SVT)  # the rate alone moves the P and T waves
        self.recent = [*self.recent[1 - _ANOMALY_BEATS :], beat.time_s if anomalous else 0]
        times_s = [time_s for time_s in self.recent if time_s]
        if len(times_s) >= 0.75 * _ANOMALY_BEATS:
            lasted_s = beat.time_s - log.begin(Kind.ANOMALY, times_s[0])
            if lasted_s >= _ANOMALY_S and not log.is_open(*_NAMED):
                reason = f"beats unlike this patient's own for {lasted_s:.0f} s"
                log.alert(Kind.ANOMALY, Priority.LOW, reason)
        elif len(times_s) <= 0.25 * _ANOMALY_BEATS:
            log.end(Kind.ANOMALY, times_s[-1] if times_s else beat.time_s)
