"""The statistics of a beat's recent intervals, which are worked out for many beats at once."""

from itertools import pairwise
from statistics import median

import numpy as np
import pytest

from ecgwatch.monitor._sightings import Sighting
from ecgwatch.monitor._timing import Rhythm, timings

SEEN = Sighting(*[0.0] * len(Sighting._fields))


def follow(intervals_s, p_waves=1):
    rhythm = Rhythm()
    return timings(np.array([rhythm.follow(SEEN, rr, p_waves, 1) for rr in intervals_s], "f4"))


def test_they_are_of_the_last_sixteen_or_as_many_as_there_are():
    intervals_s = np.random.default_rng(0).uniform(0.4, 1.4, 24).tolist()
    found = follow(intervals_s)
    for beat in range(1, len(intervals_s)):
        recent = intervals_s[:beat][-16:]
        steps = [abs(a - b) for a, b in pairwise(recent)] or [0]
        expected = median(recent), min(recent), max(recent), median(steps), len(recent)
        fields = found.usual_s, found.shortest_s, found.longest_s, found.step_s, found.known
        assert [field[beat] for field in fields] == pytest.approx(expected, abs=1e-6)
        assert found.back_s[:, beat] == pytest.approx((recent[::-1] + recent[:1] * 8)[:8])


def test_the_slow_rate_is_remembered_through_runs_between_pauses():
    found = follow([1.8, *[0.7] * 7] * 12)
    assert found.usual_s[-1] == pytest.approx(0.7)
    assert found.slow_s[-1] > 1.1
    assert (found.since_pause[-1], found.blocked[-1]) == (6, 0)
    assert follow([1.4, *[0.7] * 7] * 12, p_waves=2).blocked[-1] > 0.9
