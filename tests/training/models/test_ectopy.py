"""The rhythms that are composed for the beat classifier."""

import numpy as np

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from tests.monitor.signals import drawn, steady
from training.models.beats.ectopy import composed

BEATS_S = steady(60, 0, 10)
LEAD, LABELS = drawn(BEATS_S, 10, rate=RATE), np.full(len(BEATS_S), "N")


def rhythms(count, **options):
    rng = np.random.default_rng(0)
    return [composed(rng, LEAD, BEATS_S, LABELS, 20, **options) for _ in range(count)]


def test_every_label_lies_on_a_qrs_and_no_qrs_lacks_one():
    shares = []
    for samples, beats_s, labels in rhythms(40):
        marks = np.rint(beats_s[beats_s < 19.9] * RATE).astype(int)
        tall = np.flatnonzero(samples[: marks[-1]] > 0.65)
        assert samples[marks].min() > 0.5
        assert np.abs(tall[:, None] - marks).min(axis=1).max() <= 2
        shares.append(np.mean(labels == "S"))
    assert min(shares) == 0
    assert max(shares) > 0.7


def test_no_beat_in_af_is_s():
    for _, beats_s, labels in rhythms(5, in_af=True):
        assert set(labels) == {"N"}
        assert np.diff(beats_s).std() > 0.02
