"""The patient's lasting shape groups, and the intervals that are measured on the median beat."""

from pathlib import Path

import numpy as np
import pytest

from ecgwatch.models.beat_inputs import CUT, QRS
from ecgwatch.monitor import Monitor
from ecgwatch.monitor._shapes import ShapeGroups, Traits
from tests.monitor.signals import RATE, drawn, steady, watch


def with_pvcs(seconds, every=5):
    beats_s = steady(70, 0, seconds)
    early = np.arange(len(beats_s)) % every == every - 1
    return drawn(beats_s[~early], seconds, ventricular_s=beats_s[early] - 0.3)


def unit(cut):
    return cut[QRS] / np.linalg.norm(cut[QRS])


def groups(beats):
    return {label: {beat.group for beat in beats if beat.label == label} for label in "NV"}


def test_a_shape_keeps_its_id_over_a_gap_and_into_the_next_boot():
    monitor = Monitor(RATE)
    first = groups(monitor.push(with_pvcs(30)).beats[1:])  # the first lies on the stream's edge
    assert len(first["N"]) == len(first["V"]) == 1
    assert first["N"] != first["V"]
    monitor.skip(3600 * RATE)
    assert groups(monitor.push(with_pvcs(30)).beats[2:]) == first
    assert len(monitor.memory()) < 3000
    assert groups(watch(with_pvcs(30, every=3), memory=monitor.memory()).beats[1:-1]) == first


def test_streams_that_share_no_memory_give_no_id_to_two_shapes():
    beats_s = steady(70, 0, 10)
    narrow, wide = watch(drawn(beats_s, 10)), watch(drawn([], 10, ventricular_s=beats_s))
    assert wide.beats
    assert not {beat.group for beat in narrow.beats} & {beat.group for beat in wide.beats}


def test_a_rare_shape_outlasts_thousands_of_odd_beats():
    rng, known = np.random.default_rng(0), ShapeGroups()

    def join(cut, time_s):
        slot = known.join(unit(cut), time_s, Traits(*[0.0] * 7), normal=False).slot
        return known.ids[slot]

    rare, *odd = rng.normal(size=(3001, CUT)).astype(np.float32)
    (first,) = {join(rare, time_s) for time_s in range(3)}
    assert len({join(cut, 10 + time_s) for time_s, cut in enumerate(odd)}) > 2900
    assert join(rare, 9000) == first


def test_after_a_boot_moved_electrodes_are_soon_the_usual_shape():
    monitor = Monitor(RATE)
    monitor.push(drawn(steady(70, 0, 120), 120))
    moved = ((-0.16, 0.1, 0.022), (-0.012, 0.5, 0.009), (0.018, -0.9, 0.011))
    found = watch(drawn(steady(70, 0, 40), 40, shape=moved), memory=monitor.memory())
    assert not found.alerts
    assert {beat.label for beat in found.beats[12:]} == {"N"}
    assert max(beat.anomaly for beat in found.beats[12:-1]) < 0.6


def test_intervals_hold_steady_in_noise_that_moves_single_beats():
    samples = drawn(steady(60, 0, 60), 60)
    clean = watch(samples).beats[-5]
    noisy = watch(samples + np.random.default_rng(1).normal(0, 0.07, len(samples))).beats[20:-1]
    assert [beat.qrs_ms for beat in noisy] == pytest.approx([clean.qrs_ms] * len(noisy), abs=10)
    assert [beat.qt_ms for beat in noisy] == pytest.approx([clean.qt_ms] * len(noisy), abs=20)


def test_a_v_beat_is_measured_by_itself():
    beats = watch(with_pvcs(20)).beats[5:-1]
    widths = {label: [beat.qrs_ms for beat in beats if beat.label == label] for label in "NV"}
    assert min(widths["V"]) > max(widths["N"]) + 20


def test_the_families_of_a_released_state_become_groups():
    cut = np.sin(np.arange(CUT, dtype=np.float32))
    shapes = np.zeros((5, 96), np.float32)
    shapes[3] = cut[16:112]
    known = ShapeGroups()
    known.adopt(shapes, [[80.0 * (slot == 3), 0.2, 0.01, 0.0] for slot in range(5)])
    joined = known.join(unit(cut), 1.0, Traits(*[0.0] * 7), normal=True)
    assert (joined.slot, joined.usual, joined.founded) == (3, 3, False)
    np.testing.assert_array_equal(known.median[QRS], cut[QRS])


def test_the_minute_that_a_released_state_was_in_still_counts():
    state = Monitor.restore(Path(__file__).with_name("state-0.1.bin").read_bytes())._state
    beats, ventricular, measured, qrs_ms, *_ = state.rules.trends.totals
    assert (beats, ventricular) == (pytest.approx(33, abs=3), 0)
    assert 50 < qrs_ms / measured < 110
