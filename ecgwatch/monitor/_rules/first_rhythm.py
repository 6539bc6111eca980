"""VT in a patient whose own beat has never been seen, so that no shape can look strange.

As in the clinic, a wide and fast rhythm is then ventricular unless P waves, AF or a pacemaker
explain it. One lead can mistake a T wave for a P wave, so a doctor is asked to look even then.
"""

from dataclasses import dataclass

from ecgwatch.findings import Kind, Priority
from ecgwatch.monitor._episodes import EpisodeLog
from ecgwatch.monitor._judge import JudgedBeat
from ecgwatch.monitor._quality import Second

_FOLLOW_BEAT, _FOLLOW_SECOND = 0.15, 0.2
_WIDE_MS, _STILL_WIDE_MS = 115, 105  # the delineator measures a wide QRS short
_FAST_MS, _SLOW_MS = 500, 600  # RR intervals
# The detector's mean probability of VT that is needed, with a wide QRS and without.
_VT_IF_WIDE, _VT = 0.06, 0.35
_EXPLAINED = 0.5
_VT_DESPITE_P = 0.4
_DOUBTFUL_MS, _DOUBTFUL_S = 545, 30  # 110 bpm, for so long
_GOES_ON = 0.5  # once it is VT, this share of the evidence will do


@dataclass
class FirstRhythm:
    """All but the first three fields are running means."""

    unproven: bool = False
    is_vt: bool = False
    wide_since_s: float = 0.0  # when the wide, fast rhythm began; 0 if there is none
    vt: float = 0.0
    af: float = 0.0
    led: float = 0.0  # the share of beats that follow a P wave or a spike
    rr_ms: float = 0.0
    qrs_ms: float = 0.0

    def on_second(self, second: Second) -> None:
        self.unproven = not second.proven or bool(self.wide_since_s)
        if not self.unproven:
            self.is_vt = False
        elif second.beats or second.fibrillating:
            self.vt += _FOLLOW_SECOND * (second.reading.vt - self.vt)
            self.af += _FOLLOW_SECOND * (second.reading.af - self.af)

    def on_beat(self, log: EpisodeLog, judged: JudgedBeat, rr_ms: float | None) -> None:
        self.led += _FOLLOW_BEAT * (bool(judged.p_led or judged.paced) - self.led)
        self.rr_ms, self.qrs_ms = _follow(self.rr_ms, rr_ms), _follow(self.qrs_ms, judged.qrs_ms)
        wide = self.qrs_ms > (_STILL_WIDE_MS if self.is_vt else _WIDE_MS)
        needed = _VT_IF_WIDE if wide and self.rr_ms < _FAST_MS else _VT
        likely = self.vt > needed * (_GOES_ON if self.is_vt else 1)
        led = self.led if self.vt < _VT_DESPITE_P * (_GOES_ON if self.is_vt else 1) else 0
        self.is_vt = likely and 0 < self.rr_ms < _SLOW_MS and max(led, self.af) < _EXPLAINED
        doubtful = rr_ms and wide and 0 < self.rr_ms < _DOUBTFUL_MS and self.af < _EXPLAINED
        self.wide_since_s = (self.wide_since_s or judged.time_s) if doubtful else 0.0
        if doubtful and (lasted_s := judged.time_s - self.wide_since_s) > _DOUBTFUL_S:
            if not log.is_open(Kind.VT, Kind.VF):
                log.begin(Kind.WIDE_QRS, self.wide_since_s)
                bpm = 60_000 / self.rr_ms
                reason = f"a wide QRS at {bpm:.0f} bpm from the start: VT or a bundle branch block"
                log.alert(Kind.WIDE_QRS, Priority.MEDIUM, reason, bpm=bpm, duration_s=lasted_s)
            self.wide_since_s = 0.0


def _follow(mean: float, seen: float | None) -> float:
    if not seen:
        return mean
    return mean + _FOLLOW_BEAT * (seen - mean) if mean else seen
