"""The monitor's promises about streaming and state."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgwatch.errors import InputError
from ecgwatch.findings import Update
from ecgwatch.limits import Limits
from ecgwatch.monitor import Monitor, push_many
from tests.monitor.signals import RATE, drawn, real, steady, watch


def whole(found):
    windows = [(w.start_s, w.score, w.alert_ids, w.samples.tobytes()) for w in found.windows]
    return found.beats, found.episodes, found.alerts, windows, round(found.readable_s, 6)


def eventful(rate):
    """Real beats with a dropout, a lead off, a flat stretch and an arrest."""
    times = np.arange(int(70 * rate)) / rate
    samples = np.interp(times, np.arange(70 * RATE) / RATE, real(70))
    samples[(times > 20) & (times < 21.3)] = np.nan
    samples[(times > 35) & (times < 39)] = 0.5
    samples[times > 58] = np.random.default_rng(0).normal(0, 0.01, (times > 58).sum())
    samples[[0, 1000]] = np.nan
    samples[(times > 40) & (times < 56) & (times % 1.13 < 0.04 + times / 1500)] = np.nan
    return samples, (times > 28) & (times < 30)


@settings(max_examples=20)
@given(
    rate=st.sampled_from([50, 128, 130.62, 360, 513.625, 2000]),
    frames=st.lists(st.tuples(st.floats(0, 9), st.booleans()), min_size=1, max_size=12),
)
def test_frame_sizes_and_restoring_change_nothing(rate, frames):
    samples, lead_off = eventful(rate)
    monitor, found, at = Monitor(rate), Update(), 0
    while at < len(samples):
        for seconds, restore in [*frames, (2, True)]:
            frame = slice(at, at := at + int(seconds * rate))
            found.extend(monitor.push(samples[frame], lead_off[frame]))
            monitor = Monitor.restore(monitor.save()) if restore else monitor
    found.extend(monitor.finish())
    expected = watch(samples, rate, lead_off)
    assert expected.alerts
    assert expected.windows
    assert whole(found) == whole(expected)


def test_one_sample_at_a_time_changes_nothing():
    samples, monitor, found = real(8), Monitor(RATE), Update()
    for sample in samples:
        found.extend(monitor.push([sample]))
    found.extend(monitor.finish())
    assert whole(found) == whole(watch(samples))


@pytest.mark.parametrize("beats_end_s", [20, 21])
def test_an_arrest_does_not_wait_for_a_pair_of_seconds(beats_end_s):
    beats_s = steady(60, 0, beats_end_s)
    (alert,) = [each for each in watch(drawn(beats_s, 30)).alerts if each.kind == "asystole"]
    assert alert.raised_s - beats_s[-1] < Limits().asystole_s + 1.75


def test_many_devices_in_one_call_get_what_each_would_alone():
    streams = [(rate, *eventful(rate)) for rate in (128, 250, 513.625)]
    together = push_many([(Monitor(rate), samples, off) for rate, samples, off in streams])
    for found, (rate, samples, off) in zip(together, streams, strict=True):
        assert whole(found) == whole(Monitor(rate).push(samples, off))


@pytest.mark.parametrize("rate", [128, 250, 130.62])
def test_devices_of_any_age_that_are_filtered_as_one_array_do_not_affect_each_other(rate):
    samples, lead_off = eventful(rate)
    frame, starts_s = int(2 * rate), (0, 0, 2, 16, 24, 32, 50)
    alone, together = ([Monitor(rate) for _ in starts_s] for _ in range(2))
    for monitor, start_s in zip([*alone, *together], 2 * starts_s, strict=True):
        monitor.push(samples[: int(start_s * rate)], lead_off[: int(start_s * rate)])
    for _ in range(7):
        parts = [slice(each.samples_seen, each.samples_seen + frame) for each in alone]
        given = [(samples[part], lead_off[part]) for part in parts]
        found = push_many([(each, *own) for each, own in zip(together, given, strict=True)])
        expected = [each.push(*own) for each, own in zip(alone, given, strict=True)]
        assert [*map(whole, found)] == [*map(whole, expected)]
        assert [each.save() for each in together] == [each.save() for each in alone]


@pytest.mark.parametrize("gap_s", [0.5, 45, 700])
@pytest.mark.parametrize("rate", [128, 130.62])
def test_skipping_a_gap_is_the_same_as_pushing_it(gap_s, rate):
    beats_s = np.concatenate([steady(60, 0, 10), steady(60, 12.5, 20), steady(60, 23, 30)])
    samples, gap = drawn(beats_s, 30, rate=rate), int(gap_s * rate)
    limits = Limits(group_medium_s=500)
    monitor = Monitor(rate, limits=limits)
    found = monitor.push(samples)
    for update in (monitor.skip(gap), monitor.push(samples), monitor.finish()):
        found.extend(update)
    pushed = watch(np.concatenate([samples, np.full(gap, np.nan), samples]), rate, limits=limits)
    assert whole(found) == whole(pushed)


def test_beats_resume_after_a_year_long_gap():
    monitor, year_s = Monitor(RATE), 365 * 86_400
    monitor.skip(year_s * RATE)
    found = monitor.push(drawn(steady(60, 0, 20), 20))
    assert [round(beat.time_s - year_s, 1) for beat in found.beats][-3:] == [14.5, 15.5, 16.5]


def test_an_alert_needs_no_signal_past_its_raised_time():
    samples = drawn(steady(70, 0, 20), 40)
    (alert,) = watch(samples).alerts
    needed = int(alert.raised_s * RATE)
    assert Monitor(RATE).push(samples[:needed]).alerts == [alert]
    assert Monitor(RATE).push(samples[: needed - 1]).alerts == []


def test_alert_ids_differ_between_streams():
    samples = drawn(steady(70, 0, 20), 30)
    (one,), (other,) = (watch(samples, stream_id=name).alerts for name in "ab")
    assert one.id != other.id
    assert one == replace(other, id=one.id)


def test_the_state_does_not_grow():
    monitor, samples = Monitor(RATE), real(120)
    monitor.push(samples)
    early = len(monitor.save())
    for _ in range(8):
        monitor.push(samples)
    assert len(monitor.save()) < 1.1 * early < 16_000


def test_limits_survive_a_restore_and_can_be_replaced():
    saved = Monitor(RATE, limits=Limits(bradycardia_bpm=60)).save()
    slow = drawn(steady(50, 0, 20), 20)
    assert [e.kind for e in Monitor.restore(saved).push(slow).episodes] == ["bradycardia"]
    replaced = Monitor.restore(saved, limits=Limits()).save()
    assert Monitor.restore(replaced).push(slow).episodes == []


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda saved: b"", "not a saved"),
        (lambda saved: saved[:4] + b"\x63" + saved[5:], "version 99"),
        (lambda saved: saved[:-9], "damaged"),
        (lambda saved: saved[:6], "damaged"),
        (lambda saved: saved[:-1] + bytes([saved[-1] ^ 1]), "checksum"),
        (lambda saved: b"ECGM\x01" + zlib.compress(bytes(5_000_000)), "too large"),
    ],
)
def test_a_bad_state_is_refused_with_its_cause(damage, words):
    with pytest.raises(InputError, match=words):
        Monitor.restore(damage(Monitor(RATE).save()))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: Monitor(22), "22 Hz"),
        (lambda: Monitor(float("nan")), "nan Hz"),
        (lambda: Monitor(RATE).push(np.zeros((9, 2))), "one lead"),
        (lambda: Monitor(RATE).push(["x"]), "numbers"),
        (lambda: Monitor(RATE).push([1, 2], [True]), "1 lead-off flags for 2"),
        (lambda: Monitor(RATE).skip(-1), "gap"),
        (lambda: push_many([(Monitor(RATE), [1], None)] * 2), "twice"),
        (lambda: Monitor(RATE, priorities={"af": "urgent"}), "give low, medium or high"),
        (lambda: Monitor.restore(Monitor(RATE).save(), priorities={"afib": "high"}), "'afib'"),
        (lambda: Limits(asystole_s=400), "asystole_s is 400"),
        (lambda: Limits(bradycardia_bpm=28), "above bradycardia_bpm"),
        (lambda: Limits.from_dict({"speed": 1}), "no limit 'speed'"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(InputError, match=words):
        mistake()


def test_a_folder_without_models_is_named(tmp_path):
    with pytest.raises(InputError, match=r"detector\.onnx"):
        watch(real(5), models=tmp_path)


def test_a_finished_stream_takes_no_more():
    monitor = Monitor(RATE)
    monitor.finish()
    with pytest.raises(InputError, match="finished"):
        monitor.push([0.0])
