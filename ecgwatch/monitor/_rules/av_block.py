"""Second- and third-degree AV block: P waves come on time, and beats do not follow them."""

import math
from bisect import bisect, bisect_left
from dataclasses import dataclass, field
from itertools import pairwise

from ecgwatch.findings import Beat, Kind, Priority
from ecgwatch.monitor._episodes import EpisodeLog
from ecgwatch.monitor._judge import JudgedBeat
from ecgwatch.monitor._rules.ectopy import NOISY

_PR_S = (0.06, 0.5)  # from the P wave's peak to the beat that it leads
_SHORTEST_PP_S = 0.42  # faster atria are blocked by a healthy AV node
_EVEN = 1.22  # the longest PP interval over the shortest; an early P wave may be blocked in health
_LEAST_GAP_S = 0.95  # of an interval that holds a dropped beat
# A T or U wave can pass for a P wave. So the interval must also be this much longer than the last,
# or one of so many in a row that hold a dropped beat, as in 2:1 block.
_LONGER, _IN_A_ROW = 1.3, 3
_ON_TIME = (0.85, 1.15)  # the PP intervals around a dropped beat, against the RR interval before
_PLAINLY_EVEN = 1.08  # with this, after beats that P waves led, one dropped beat is an episode
_LED_BEATS = 3
_TOLD_DROPS = 3  # a healthy sleeper may drop one
_ENDS_S = 15
_KEPT = 16
_ESCAPE_BEATS = 4
_ESCAPE_S = 1.0  # an escape rhythm is slower than 60 bpm
_ESCAPE_EVEN = 1.12
_P_WAVES, _TOLD_P_WAVES = 5, 7  # a ten-second strip has room for few
_SAME_LAG_S = 0.03
_LOCKED = 0.34  # so many of the P waves at one distance from the beats are tied to them
_PP_SWAYS = 0.07
_IN_STEP = 0.8  # the share of the gaps between P waves that must fit the atrial rate
_FASTER, _SHORT_GAPS = 0.92, 2  # so many of those must be under this share of the RR interval
_MOST_HIDDEN = 3
_TOLD_BEATS = 3  # in a row that end a dissociated stretch


@dataclass
class AvBlock:
    beats_s: list[float] = field(default_factory=list)  # the latest clean ones in a row
    p_waves_s: list[float] = field(default_factory=list)  # from the one before the first of those
    drops: int = 0  # in this episode
    first_s: float = 0.0  # when the first of those began
    in_a_row: int = 0
    led: int = 0  # normal beats in a row that a P wave led
    last_rr_ms: int = 0
    dissociated: int = 0
    last_s: float = 0.0  # of the latest sign

    def on_beat(self, log: EpisodeLog, beat: Beat, judged: JudgedBeat) -> None:
        slow = (beat.rr_ms or 0) > 1000 * _LEAST_GAP_S
        in_a_row, self.in_a_row = self.in_a_row, 0
        if judged.noisy > NOISY or judged.paced:
            self.beats_s, self.p_waves_s, self.dissociated = [], [], 0
        elif slow:
            self.beats_s = [*self.beats_s[1 - _KEPT :], beat.time_s]
            since_s = self.beats_s[0] - _PR_S[1]
            self.p_waves_s = [at for at in (*self.p_waves_s, *judged.p_waves_s) if at > since_s]
            self._follow(log, beat, in_a_row)
        else:
            self.beats_s, self.dissociated = [beat.time_s], 0
            self.p_waves_s = judged.p_waves_s[-1:] if beat.label != "V" else []
        self.last_rr_ms = beat.rr_ms or 0
        self.led = self.led + 1 if judged.p_waves_s and beat.label != "V" else 0
        if self.last_s and beat.time_s - self.last_s > _ENDS_S:
            log.end(Kind.AV_BLOCK, self.last_s)
            self.drops, self.last_s = 0, 0.0

    def _follow(self, log: EpisodeLog, beat: Beat, in_a_row: int) -> None:
        beats_s, p_waves_s = self.beats_s, self.p_waves_s
        if len(beats_s) < 2 or len(p_waves_s) <= 2:
            self.dissociated = 0
        elif atrial_bpm := _dissociated(beats_s, p_waves_s, _TOLD_P_WAVES):
            self.dissociated, self.last_s = self.dissociated + 1, beat.time_s
            lasted_s = beat.time_s - log.begin(Kind.AV_BLOCK, beats_s[0])
            if self.dissociated >= _TOLD_BEATS:
                bpm = 60 * (len(beats_s) - 1) / (beats_s[-1] - beats_s[0])
                reason = f"third degree: {bpm:.0f} bpm, apart from P waves at {atrial_bpm:.0f}"
                log.alert(Kind.AV_BLOCK, Priority.HIGH, reason, bpm=bpm, duration_s=lasted_s)
        else:
            self.dissociated = max(0, self.dissociated - 1)
            self._count_drops(log, beat, in_a_row)
            if len(p_waves_s) < 2 * _P_WAVES and _dissociated(beats_s, p_waves_s, _P_WAVES):
                log.begin(Kind.AV_BLOCK, beats_s[0])
                self.last_s = beat.time_s

    def _count_drops(self, log: EpisodeLog, beat: Beat, in_a_row: int) -> None:
        pp_s = _atrial_intervals(self.beats_s[-2], beat.time_s, self.p_waves_s)
        if len(pp_s) < 2 or min(pp_s) < _SHORTEST_PP_S or max(pp_s) > _EVEN * min(pp_s):
            return
        self.in_a_row, last_s = in_a_row + 1, self.last_rr_ms / 1000
        longer = 0 < _LONGER * last_s < sum(pp_s)
        longer &= _ON_TIME[0] * last_s < min(pp_s) and max(pp_s) < _ON_TIME[1] * last_s
        if not longer and self.in_a_row < (2 if self.last_s else _IN_A_ROW):
            return
        self.first_s = self.first_s if self.drops else self.beats_s[-2]
        self.drops, self.last_s = self.drops + len(pp_s) - 1, beat.time_s
        plain = self.led >= _LED_BEATS and max(*pp_s, last_s) < _PLAINLY_EVEN * min(*pp_s, last_s)
        if plain or self.drops > 1:
            lasted_s = beat.time_s - log.begin(Kind.AV_BLOCK, self.first_s)
            if self.drops >= _TOLD_DROPS:
                reason = f"second degree: {self.drops} P waves led no beat in {lasted_s:.0f} s"
                log.alert(Kind.AV_BLOCK, Priority.MEDIUM, reason, duration_s=lasted_s)


def _atrial_intervals(earlier_s: float, later_s: float, p_waves_s: list[float]) -> list[float]:
    """From the P wave that led one beat to the one that led the next; none unless both were led."""
    leading = [at for at in p_waves_s if _PR_S[0] < earlier_s - at < _PR_S[1]]
    if not leading or not _PR_S[0] < later_s - p_waves_s[-1] < _PR_S[1]:
        return []
    return [b - a for a, b in pairwise(at for at in p_waves_s if at >= leading[-1])]


def _dissociated(beats_s: list[float], p_waves_s: list[float], least: int) -> float | None:
    """The atrial rate, if atria and ventricles each keep a steady beat of their own.

    It takes `least` P waves to show it.
    """
    if len(beats_s) < _ESCAPE_BEATS or len(p_waves_s) < least:
        return None
    # The escape rhythm is the latest beats, as far back as they are even.
    first, shortest_s, longest_s = len(beats_s) - 1, math.inf, 0.0
    while first:
        rr_s = beats_s[first] - beats_s[first - 1]
        if rr_s < _ESCAPE_S or max(longest_s, rr_s) > _ESCAPE_EVEN * min(shortest_s, rr_s):
            break
        first, shortest_s, longest_s = first - 1, min(shortest_s, rr_s), max(longest_s, rr_s)
    p_waves_s = [at for at in p_waves_s if beats_s[first] < at < beats_s[-1]]
    # The start of a QRS can pass for a P wave.
    p_waves_s = [at for at in p_waves_s if beats_s[bisect_left(beats_s, at)] - at > _PR_S[0]]
    if len(beats_s) - first < _ESCAPE_BEATS or len(p_waves_s) < least:
        return None
    lags_s = sorted([beats_s[bisect_left(beats_s, at)] - at for at in p_waves_s])
    most = max(bisect(lags_s, lag + 2 * _SAME_LAG_S) - at for at, lag in enumerate(lags_s))
    if most > max(2, _LOCKED * len(lags_s)):
        return None
    # A P wave that falls in a QRS or a T wave is not seen, so a gap may be several PP intervals.
    gaps_s = [b - a for a, b in pairwise(p_waves_s)]
    # Only gaps shorter than the RR interval show that the atria are the faster.
    short_s = sorted(gap for gap in gaps_s if gap < _FASTER * shortest_s)
    for pp_s in (
        gap / parts for parts in (1, 2) for gap in short_s if gap > parts * _SHORTEST_PP_S
    ):
        fitting = [(gap, parts) for gap in gaps_s if (parts := _multiple(gap, pp_s))]
        short = sum(gap < _FASTER * shortest_s for gap, _ in fitting)
        near = sum(gap < (_MOST_HIDDEN + 1.5) * pp_s for gap in gaps_s)
        if short >= _SHORT_GAPS and len(fitting) >= max(_IN_STEP * near, least - 1):
            return 60 * sum(parts for _, parts in fitting) / sum(gap for gap, _ in fitting)
    return None


def _multiple(gap_s: float, pp_s: float) -> int:
    """How many PP intervals the gap is, or 0 if it is not a few whole ones."""
    parts = round(gap_s / pp_s)
    fits = abs(gap_s / pp_s - parts) < _PP_SWAYS * math.sqrt(parts)
    return parts if fits and parts <= _MOST_HIDDEN + 1 else 0
