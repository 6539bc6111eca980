"""What a user's labels teach the detector."""

import numpy as np
import pytest

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from tests.monitor.signals import drawn, steady
from training.data.recordings import Labelled
from training.models.detector.own import OwnSource


@pytest.mark.parametrize(
    ("label", "taught"),
    [
        ("VFL", {"vf": {1}, "vt": {1}, "af": set(), "unreadable": {0}}),
        ("not VF", {"vf": {0}, "vt": set(), "af": set(), "unreadable": set()}),
        ("noise", {"vf": {0}, "vt": {0}, "af": {0}, "unreadable": set()}),
        ("not VT", {"vf": set(), "vt": {0}, "af": set()}),
        ("not AFIB", {"vf": set(), "vt": set(), "af": {0}}),
        ("Bigeminy", {"vf": {0}, "vt": {0}, "af": {0}}),
    ],
)
def test_a_label_teaches_only_what_it_says_and_only_in_its_span(label, taught):
    leads = drawn(steady(70, 0, 40), 40, rate=RATE)[None]
    record = Labelled(
        "own", "p", RATE, leads, np.zeros(0), np.zeros(0, "U1"), ((label, 18, 22),), ""
    )
    source, rng = OwnSource(record), np.random.default_rng(0)
    strips = [source.cut(rng, on_event=False) for _ in range(10)]
    for name, values in taught.items():
        targets = np.array([getattr(strip, name) for strip in strips])
        assert set(targets[np.isfinite(targets)]) == values
        assert np.isnan(targets).any(axis=1).all()
