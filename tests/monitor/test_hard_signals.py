"""Signals that break ECG libraries: the right beats, quick recovery, and no false rhythm alert."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from ecgwatch.monitor import Monitor
from tests.monitor.signals import (
    RATE,
    alerts,
    assert_same_beats,
    drawn,
    episodes,
    real,
    steady,
    times,
    watch,
)

T = np.arange(120 * RATE) / RATE
NOISE = np.random.default_rng(1).standard_normal(len(T))


def during(start_s, end_s):
    return (start_s <= T) & (end_s > T)


# How the signal is spoiled, and the span in which beats may differ: the damage, then recovery.
DAMAGE = {
    "inverted": (lambda x: -x, (0, 0)),
    "inverted midway": (lambda x: np.where(T < 50, x, -x), (49, 51)),
    "in volts": (lambda x: x / 1000, (0, 0)),
    "gain falls tenfold": (lambda x: np.where(T < 50, x, x / 10), (49, 53)),
    "gain falls fiftyfold": (lambda x: np.where(T < 50, x, x / 50), (49, 56)),
    "gain rises tenfold": (lambda x: np.where(T < 50, x, x * 10), (48, 52)),
    "large offset": (lambda x: x + 1e6, (0, 0)),
    "offset jumps": (lambda x: x + 300 * (T > 50), (49, 52)),
    "flat minute": (lambda x: np.where(during(30, 90), 0, x), (29, 93)),
    "railed minute": (lambda x: np.where(during(30, 90), 5.12, x), (29, 93)),
    "rail to rail": (lambda x: np.where(during(30, 90), np.sign(np.sin(T * 2)) * 5, x), (29, 93)),
    "one NaN": (lambda x: np.where(T == 50, np.nan, x), (0, 0)),
    "one infinity": (lambda x: np.where(T == 50, np.inf, x), (0, 0)),
    "NaN first, on an offset": (lambda x: np.where(T == 0, np.nan, x + 2000), (0, 0)),
    "run of NaN": (lambda x: np.where(during(50, 60), np.nan, x), (49, 62)),
    "starts as noise": (lambda x: np.where(T < 30, NOISE, x), (0, 35)),
    "starts as faint noise": (lambda x: np.where(T < 30, NOISE / 100, x), (0, 35)),
    "20 mV spike": (lambda x: x + 20 * during(50, 50.02), (49, 51)),
    "50 Hz mains": (lambda x: x + 3 * np.sin(2 * np.pi * 50 * T), (0, 1)),
    "60 Hz mains": (lambda x: x + 3 * np.sin(2 * np.pi * 60 * T), (0, 1)),
    "loose lead hums": (lambda x: np.where(during(30, 90), 3 * np.sin(314 * T), x), (29, 93)),
}


@pytest.fixture(scope="module", params=["real", "drawn"])
def healthy(request):
    samples = real(120) if request.param == "real" else drawn(steady(72, 0, 120), 120)
    return samples, watch(samples), 2 if request.param == "real" else 0


@pytest.mark.parametrize("name", DAMAGE)
def test_damage_costs_only_its_own_stretch(healthy, name):
    (samples, clean, slips), (spoil, span) = healthy, DAMAGE[name]
    found = watch(spoil(samples))
    assert_same_beats(times(found), times(clean), outside=span, slips=slips)
    assert set(alerts(found)) <= set(alerts(clean))
    assert not episodes(found, "pause")


@pytest.mark.parametrize("rate", [50, 130.62, 513.625, 2000])
def test_any_rate_gives_the_same_beats(rate):
    fine = resample_poly(real(60), 10, 1)
    fine = np.convolve(fine, np.ones(width := int(3600 / rate)) / width, "same")
    samples = np.interp(np.arange(int(60 * rate)) / rate, np.arange(len(fine)) / 3600, fine)
    found = watch(samples, rate)
    assert_same_beats(times(found), times(watch(real(60))), outside=(59.9, 60), slips=2)
    assert all(priority == "low" for _, priority in alerts(found))


@pytest.mark.parametrize("t_mv", [1.6, 2.2, -1.6])
def test_t_waves_taller_than_r_are_not_beats(t_mv):
    beats_s = steady(75, 0, 60)
    found = watch(drawn(beats_s, 60, t_mv=t_mv))
    assert_same_beats(times(found), beats_s)
    assert alerts(found) == []


@pytest.mark.parametrize(
    ("bpm", "alert"), [(25, ("bradycardia", "high")), (260, ("tachycardia", "medium"))]
)
def test_extreme_rates_are_counted_and_named(bpm, alert):
    beats_s = steady(bpm, 0, 60)
    found = watch(drawn(beats_s, 60))
    assert_same_beats(times(found), beats_s, outside=(59.7, 60))
    assert alerts(found) == [alert]


@pytest.mark.parametrize("seconds", [0, 1 / RATE, 1, 3])
def test_a_very_short_input_gives_its_beats_and_no_alert(seconds):
    beats_s = steady(60, 0, seconds)
    found = watch(drawn(beats_s, seconds))
    assert times(found) == pytest.approx(beats_s, abs=0.03)
    assert found.alerts == []


def test_an_hour_of_noise_gives_no_beat_and_leaves_nothing_behind():
    monitor, rng, sizes = Monitor(128), np.random.default_rng(2), []
    for _ in range(6):
        found = monitor.push(rng.standard_normal(600 * 128))
        assert (found.beats, alerts(found)) == ([], [])
        sizes.append(len(monitor.save()))
    # With a state of constant size, each hour costs what the last one did.
    assert max(sizes) < 1.02 * min(sizes)


@pytest.mark.parametrize("hz", [0.3, 1, 1.5, 2, 3, 5, 8, 20, 50])
def test_a_sine_is_no_heart(hz):
    found = watch(np.sin(2 * np.pi * hz * T[: 40 * RATE]) + NOISE[: 40 * RATE] / 100)
    assert (found.beats, alerts(found)) == ([], [])


@pytest.mark.parametrize(
    "rest",
    [
        0.01 * NOISE,
        0.04 * NOISE + 0.3 * np.sin(T * 1.5),
        0.005 * NOISE + 0.5 * np.sin(T * 1.5),
        np.round(0.004 * NOISE * 200) / 200,
        drawn(steady(70, 0, 120), 120, shape=[(0, 0.15, 0.025)], t_mv=0),
    ],
    ids=["quiet", "breathing", "deep breathing", "coarse converter", "P waves go on"],
)
@pytest.mark.parametrize("hum_mv", [0, 1])
def test_a_true_arrest_alerts_within_ten_seconds(healthy, rest, hum_mv):
    samples, clean, _ = healthy
    last_s = max(beat.time_s for beat in clean.beats if beat.time_s < 30 and beat.label == "N")
    level = samples[int((last_s + 0.4) * RATE)]
    arrest = np.where(last_s + 0.4 > T, samples, rest + level)
    found = watch(arrest + hum_mv * np.sin(2 * np.pi * 50 * T))
    (alert,) = [alert for alert in found.alerts if alert.priority == "high"]
    assert alert.kind == "asystole"
    assert alert.raised_s - last_s < 10
    assert times(found)[-1] == pytest.approx(last_s, abs=0.05)
    assert episodes(found, "asystole") == [
        (pytest.approx(last_s, abs=0.05), pytest.approx(120, abs=1))
    ]


@pytest.mark.parametrize(("blocked_s", "decay_s", "mv"), [(5, 1.2, 3), (7, 2, 3), (8, 3, -4)])
def test_an_amplifier_recovering_from_a_jolt_is_not_asystole(blocked_s, decay_s, mv):
    samples = drawn(steady(70, 0, 120), 120)
    samples[during(30, 30 + blocked_s)] = 0
    samples[T >= 30] += mv * np.exp(-T[: 90 * RATE] / decay_s)
    assert alerts(watch(samples)) == []


@pytest.mark.parametrize("every_s", [4, 6, 8])
def test_gasps_do_not_hide_an_asystole(every_s):
    samples = drawn(steady(70, 0, 30), 120) + 0.01 * NOISE
    for at in range(31, 120, every_s):
        since_s = np.maximum(T - at, 0)
        samples += 1.5 * (1 - np.exp(-since_s / 0.15)) * np.exp(-since_s / 3)
    first = next(each for each in watch(samples).alerts if each.kind == "asystole")
    assert first.raised_s < 30 + 25


def test_an_asystole_that_movement_breaks_into_pieces_is_told():
    samples = drawn(steady(70, 0, 30), 120) + 0.01 * NOISE
    bursts = (T > 32) & (T % 4 < 0.6)
    samples[bursts] += 0.6 * NOISE[::-1][bursts]
    first = next(each for each in watch(samples).alerts if each.kind == "asystole")
    assert "amid noise" in first.reason
    assert first.raised_s < 30 + 25


def test_a_jolt_and_an_endless_drift_put_asystole_off_by_ten_seconds_at_most():
    samples = drawn(steady(70, 0, 30), 120)
    samples[T >= 30] += 4 - 0.3 * T[: 90 * RATE]
    (alert,) = (each for each in watch(samples).alerts if each.kind == "asystole")
    assert 30 + 4 < alert.raised_s <= 30 + 4 + 1.5 + 10


def test_knocks_on_a_loose_electrode_are_not_beats_and_an_arrest():
    found = watch(drawn(np.array([12.0, 25, 26]), 60, t_mv=0))
    assert (found.beats, alerts(found)) == ([], [])
