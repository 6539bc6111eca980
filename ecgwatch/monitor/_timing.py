"""The patient's recent rhythm, against which a beat is early or late."""

from dataclasses import dataclass, field

import numpy as np

from ecgwatch.models.beat_inputs import Timing
from ecgwatch.models.runtime import Array

_INTERVALS = 16
HURRIED = 0.88  # of the steady interval
SLOW = 1.12
_UNKNOWN = [np.inf] * _INTERVALS
PACE = 6 + _INTERVALS  # numbers for each beat


@dataclass
class Rhythm:
    intervals_s: list[float] = field(default_factory=list)
    sinus_s: float = 0.0  # a slow mean of the intervals between beats that the detector calls N
    steady_s: float = 0.0  # a mean that follows gradual changes, and all but ignores sudden ones
    hurried: int = 0  # beats in a row that came early against that
    onset: float = 1.0  # the first one's interval, as a share of the one before

    def follow(self, before_s: float, next_s: float, trust: float) -> list[float]:
        """The beat's pace: the first six fields of `Timing`, then the intervals before those.

        Intervals are 0 if unknown. `trust` is how surely the one before is a sinus interval.
        """
        recent = self.intervals_s or [before_s or next_s or 1.0]
        sinus_s, steady_s = self.sinus_s or recent[-1], self.steady_s or recent[-1]
        known = len(recent)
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
        if known < _INTERVALS:
            recent = _UNKNOWN[known:] + recent
        return [before_s, next_s, sinus_s, steady_s, self.hurried, self.onset, *recent]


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
    earlier = recent[rows, -np.minimum([[1], [2], [3], [4]], known)]
    usual, step = (low + high) / 2, (lesser + greater) / 2
    spread = usual, short, long, longest, *earlier, step, small, known.astype(np.float32)
    return Timing._make((*paces[:, :-_INTERVALS].T.copy(), *spread))
