"""Rhythms that pass for each other: atrial flutter and VF, and a new patient's VT and own beat."""

import numpy as np
import pytest

from ecgwatch.monitor import Monitor
from tests.monitor.signals import alerts, watch
from training.data.recordings import load
from training.data.split import people
from training.data.strips import load_strips


def record_of(data, database, name):
    assert name in people(database, "train") + people(database, "validation")
    return load(data, database, name)


def stretch(record, start_s, seconds, lead=0):
    start = round(start_s * record.rate_hz)
    return record.leads[lead, start : start + round(seconds * record.rate_hz)]


def pages(found):
    return [kind for kind, priority in alerts(found) if priority == "high"]


@pytest.mark.parametrize(("name", "speed", "mv"), [("106", 1.4, 0.38), ("205", 1.2, 0.15)])
def test_tall_flutter_waves_between_a_known_patients_beats_are_not_vf(data, name, speed, mv):
    record = record_of(data, "mitdb", name)
    own, rate_hz = stretch(record, 600, 45), speed * record.rate_hz
    time_s = np.arange(len(own)) / record.rate_hz
    waves = mv * np.sin(2 * np.pi * 4.85 * time_s + 2 * np.sin(2 * time_s))
    found = watch(own + waves * (time_s > 15), rate_hz)
    assert pages(found) == []
    assert len(found.beats) > 0.8 * len(watch(own, rate_hz).beats)


def test_a_stream_that_starts_in_real_atrial_flutter_is_not_vf(data):
    strips = load_strips(data, "chapman", "train")
    record = next(strip.record for strip in strips if strip.record.name == "JS00459")
    beats = watch(record.leads[0], record.rate_hz).beats
    whole = stretch(record, beats[1].time_s - 0.1, beats[-1].time_s - beats[1].time_s)
    looped = np.tile(whole - np.linspace(whole[0], whole[-1], len(whole)), 4)
    assert pages(watch(looped, 1.25 * record.rate_hz)) == []


@pytest.mark.parametrize(("start_s", "lead"), [(1249, 0), (1405, 0), (1578, 0), (1492, 1)])
def test_real_pacing_spikes_in_an_arrest_are_not_narrow_beats(data, start_s, lead):
    record = record_of(data, "vfdb", "602")
    assert pages(watch(stretch(record, start_s, 45, lead), record.rate_hz))


def test_slow_ventricular_flutter_under_muscle_noise_pages_after_a_gap(data):
    record = record_of(data, "cudb", "cu15")
    gap = np.full(round(20 * record.rate_hz), np.nan)
    assert pages(watch(np.r_[stretch(record, 360, 40), gap, stretch(record, 441, 25)], 250))


@pytest.mark.parametrize(("database", "name", "bpm"), [("mitdb", "106", 185), ("svdb", "802", 155)])
def test_a_stream_that_starts_in_a_run_of_v_beats_pages_and_so_does_the_next(
    data, database, name, bpm
):
    record = record_of(data, database, name)
    times_s, rate_hz = record.beats_s[record.labels == "V"], record.rate_hz
    beat = stretch(record, times_s[len(times_s) // 2] - 0.12, 0.5)
    marks = np.arange(25 * rate_hz) % round(rate_hz * 60 / bpm) == 0
    run = np.convolve(marks, beat - np.linspace(beat[0], beat[-1], len(beat)))
    first = Monitor(rate_hz)
    assert pages(first.push(run))
    assert pages(watch(run, rate_hz, memory=first.memory()))


def test_a_stream_that_starts_in_sinus_tachycardia_with_a_bundle_branch_block_does_not(data):
    record = record_of(data, "mitdb", "109")
    assert pages(watch(stretch(record, 0, 65), 1.4 * record.rate_hz)) == []


def test_a_new_patients_wide_tachycardia_is_told_even_if_p_waves_seem_to_lead_it(data):
    record = record_of(data, "mitdb", "109")
    found = watch(stretch(record, 0, 65), 1.4 * record.rate_hz)
    (alert,) = (each for each in found.alerts if each.kind == "wide_qrs")
    assert alert.priority == "medium"
    assert "VT or a bundle branch block" in alert.reason
    assert alerts(watch(stretch(record, 0, 65), record.rate_hz)) == []


def test_no_rate_is_shown_while_vf_passes_for_countable_beats(data):
    record = record_of(data, "vfdb", "419")
    monitor = Monitor(0.75 * record.rate_hz)
    for start_s in range(614, 640, 2):
        monitor.push(stretch(record, start_s, 2))
        assert monitor.status.heart_rate_bpm is None
