"""The patient's recent rhythm, against which a beat is early or late."""

from dataclasses import dataclass, field

import numpy as np

from ecgwatch.models.beat_inputs import Timing
from ecgwatch.models.runtime import Array
from ecgwatch.monitor._sightings import Sighting

_INTERVALS = 16
HURRIED = 0.88  # of the steady interval
SLOW = 1.12
_UNKNOWN = [np.inf] * _INTERVALS
_BACK = np.arange(1, 9)[:, None]
_PAUSE = 1.4  # of the interval before
_LATELY = 0.04  # the weight of a beat in the longer means
PACE = 13 + _INTERVALS  # numbers for each beat


@dataclass
class Rhythm:
    intervals_s: list[float] = field(default_factory=list)
    sinus_s: float = 0.0  # a slow mean of the intervals between beats that the detector calls N
    steady_s: float = 0.0  # a mean that follows gradual changes, and all but ignores sudden ones
    hurried: int = 0  # beats in a row that came early against that
    onset: float = 1.0  # the first one's interval, as a share of the one before
    slow_s: float = 0.0  # rises quickly to the longest intervals, and falls slowly
    pauses: float = 0.0  # their share of the intervals
    since_pause: int = 0  # beats
    blocked: float = 0.0  # the share of pauses that held a P wave of their own
    af: float = 0.0  # means of the detector's
    p_heat: float = 0.0

    def follow(self, seen: Sighting, before_s: float, p_waves: int, trust: float) -> list[float]:
        """The beat's pace: the fields of `Timing` up to `usual_s`, then the earlier intervals.

        `before_s` is 0 if unknown. `trust` is how surely it is a sinus interval.
        """
        next_s = seen.next_s
        recent = self.intervals_s or [before_s or next_s or 1.0]
        sinus_s, steady_s = self.sinus_s or recent[-1], self.steady_s or recent[-1]
        known, slow_s = len(recent), self.slow_s or steady_s
        lately = _LATELY if known == _INTERVALS else 1 / (len(self.intervals_s) + 1)
        self.af += lately * (seen.af - self.af)
        self.p_heat += lately * (seen.p_heat - self.p_heat)
        past = slow_s, self.pauses, self.since_pause, self.blocked, self.af, self.p_heat, p_waves
        if before_s:
            self.intervals_s = [*self.intervals_s[1 - _INTERVALS :], before_s]
            step_s = before_s - sinus_s
            self.sinus_s = sinus_s + 0.1 * trust * (step_s if step_s < sinus_s else sinus_s)
            ratio = before_s / steady_s
            share = 0.2 if HURRIED < ratio < SLOW else 0.02
            if known < _INTERVALS:
                share = max(share, 1.5 / (known + 1) - 0.1)
            self.steady_s = steady_s + share * (before_s - steady_s if ratio < 2 else steady_s)
            self.hurried = self.hurried + 1 if ratio < HURRIED else 0
            if self.hurried < 2:
                self.onset = before_s / recent[-1]
            ratio = before_s / slow_s
            self.slow_s = slow_s * (min(ratio, 1.5) ** 0.25 if ratio > 1 else ratio**0.02)
            pause = before_s > _PAUSE * recent[-1]
            self.pauses += lately * (pause - self.pauses)
            self.since_pause = 0 if pause else self.since_pause + 1
            if pause:
                self.blocked += 0.25 * ((p_waves > 1) - self.blocked)
        if known < _INTERVALS:
            recent = _UNKNOWN[known:] + recent
        return [before_s, next_s, sinus_s, steady_s, self.hurried, self.onset, *past, *recent]


def timings(paces: Array) -> Timing[Array]:
    """From a row for each beat, as `Rhythm.follow` gave it."""
    recent, rows = paces[:, -_INTERVALS:], np.arange(len(paces))
    known = np.isfinite(recent).sum(axis=1)
    ranked = np.sort(recent)
    steps = np.sort(np.abs(recent[:, :-1] - np.nan_to_num(recent[:, 1:], posinf=0)))
    steps[known == 1] = 0
    places = [(known - 1) // 2, known // 2, known // 4, 3 * known // 4, known - 1]
    low, high, short, long, longest = ranked[rows, places]
    lesser, greater, small = steps[rows, [np.maximum(known - 2, 0) // 2, places[0], places[4] // 4]]
    earlier = recent[rows, -np.minimum(_BACK, known)]
    usual, step = (low + high) / 2, (lesser + greater) / 2
    spread = (
        usual,
        short,
        long,
        longest,
        ranked[:, 0],
        earlier,
        step,
        small,
        known.astype(np.float32),
    )
    return Timing._make((*paces[:, :-_INTERVALS].T.copy(), *spread))
