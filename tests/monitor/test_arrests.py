"""No arrest is silent, however the stream got there, and a device off the body pages nobody."""

from pathlib import Path

import numpy as np
import onnx
import pytest

from ecgwatch.errors import InputError
from ecgwatch.models.runtime import MONITOR_MODELS, SHIPPED
from ecgwatch.monitor import Monitor
from tests.monitor.signals import RATE, VENTRICULAR, alerts, drawn, episodes, steady, times, watch
from training.data.recordings import load
from training.evaluation import mishaps
from training.evaluation.splices import MISHAPS, Pieces

SPIKE = ((-0.06, 4, 0.002),)


def sinus(seconds=20):
    return drawn(steady(70, 0, seconds - 0.4), seconds)


def still(seconds=20):
    """A body that breathes."""
    breath = 0.05 * np.sin(np.arange(int(seconds * RATE)) * 1.5 / RATE)
    return drawn([], seconds) + breath


def amplifier(seconds=40):
    return np.random.default_rng(0).normal(0, 0.002, seconds * RATE)


def torn_off():
    return np.r_[np.repeat([9.0, -9, 9], RATE // 2), 9 * np.exp(-np.arange(8 * RATE) / RATE)]


@pytest.fixture(scope="module")
def memory():
    monitor = Monitor(RATE)
    monitor.push(sinus())
    return monitor.memory()


@pytest.fixture(scope="module")
def pieces(data):
    return Pieces(data, "validation")


@pytest.mark.parametrize("name", MISHAPS)
def test_each_kind_of_mishap_is_handled_in_real_people(pieces, name):
    for person in pieces.people[::5]:
        outcome = mishaps.watch(mishaps.splice_for(pieces, name, person))
        assert outcome.handles(MISHAPS[name]), (person.name, outcome)


def test_the_patient_is_still_known_after_a_day_without_signal():
    monitor = Monitor(RATE)
    monitor.push(sinus())
    monitor.skip(86_400 * RATE)
    assert alerts(monitor.push(still(8))) == [("asystole", "high")]


def test_a_stream_that_starts_in_asystole_pages_only_with_a_memory(memory):
    assert alerts(watch(still())) == []
    assert alerts(watch(still()[::3], RATE / 3, memory=memory)) == [("asystole", "high")]
    assert alerts(watch(still(), memory=memory, calibrated=False)) == []


def test_a_silence_teaches_the_memory_nothing(memory):
    p_waves = drawn(steady(70, 0, 60), 60, shape=[(0, 0.14, 0.022)], t_mv=0)
    monitor = Monitor(RATE, memory=memory)
    assert monitor.push(p_waves).beats == []
    assert (monitor.memory(), monitor.status.heart_rate_bpm) == (memory, None)


def test_small_blips_of_another_shape_do_not_end_a_real_asystole(data):
    record = load(data, "cinc2015", "a604s")
    assert episodes(watch(record.leads[0], record.rate_hz), "asystole")


def test_rest_after_a_fall_is_no_rail_though_a_beat_was_seen_on_a_swing():
    muscles = np.random.default_rng(0).normal(0, 0.25, 3 * RATE)
    swing = np.r_[np.linspace(0, 2.6, RATE), np.full(RATE, 2.6), np.linspace(2.6, 2.5, RATE)]
    falling = sinus(23) + np.r_[np.zeros(20 * RATE), swing + muscles]
    found = watch(np.r_[falling, np.linspace(2.5, 0, RATE), amplifier(25)])
    assert [priority for _, priority in alerts(found)] == ["high"]


def test_moved_electrodes_are_relearnt(memory):
    found = watch(np.r_[sinus(30), still()] / -8, memory=memory)
    (alert,) = (each for each in found.alerts if each.priority == "high")
    assert alert.onset_s == pytest.approx(29.5, abs=0.5)
    assert len(found.beats) >= len(steady(70, 0, 29.6)) - 3


def test_a_damaged_memory_is_refused(memory):
    with pytest.raises(InputError, match="patient memory is damaged"):
        Monitor(RATE, memory=memory[:-5])


def test_electrodes_that_are_torn_off_are_a_lead_off_also_after_a_restart():
    monitor = Monitor(RATE)
    found = monitor.push(np.r_[sinus(), torn_off(), amplifier()])
    assert [alert.kind for alert in found.alerts] == ["lead_off"]
    assert [each.kind for each in watch(amplifier(), memory=monitor.memory()).alerts] == [
        "lead_off"
    ]


@pytest.mark.parametrize("rest", [np.r_[torn_off(), still(25)], np.r_[[np.nan] * 999, amplifier()]])
def test_one_sign_of_a_loose_lead_pages_and_says_that_it_cannot_tell(rest):
    (alert,) = watch(np.r_[sinus(), rest]).alerts
    assert (alert.kind, alert.priority, alert.technical) == ("no_heartbeat", "high", False)
    assert "the heart has stopped, or a lead is loose" in alert.reason
    assert alert.raised_s < 20 + 30


@pytest.mark.parametrize("hole_s", [20.4, 21.4, 22.4])
def test_a_short_hole_does_not_hide_a_pause(hole_s):
    samples = drawn(np.r_[steady(60, 0, 20), steady(60, 22.8, 30)], 30)
    samples[int(hole_s * RATE) :][:22] = np.nan
    assert alerts(watch(samples)) == [("pause", "medium")]


def test_a_short_hole_that_hides_a_beat_is_no_pause():
    samples = drawn(steady(41, 0, 40), 40)
    samples[int((steady(41, 0, 40)[12] - 0.05) * RATE) :][:36] = np.nan
    assert alerts(watch(samples)) == []


def test_slow_complexes_too_strange_for_beats_page():
    humps = drawn(steady(24, 20, 60), 60, shape=[(0, 0.9, 0.09)], t_mv=0)
    humps[: 20 * RATE] = sinus()
    assert {priority for _, priority in alerts(watch(humps))} >= {"high"}


def paced(captured):
    spikes_s = steady(70, 0, 50)
    spikes = drawn(spikes_s, 50, shape=SPIKE, t_mv=0)
    return spikes + drawn(spikes_s[captured(spikes_s)], 50, shape=VENTRICULAR, t_mv=0)


def test_pacing_is_an_episode_and_no_alert():
    found = watch(paced(lambda at_s: at_s > 0))
    assert episodes(found, "paced") == [(pytest.approx(1, abs=2), 50)]
    assert alerts(found) == []


def test_capture_that_fails_now_and_then_is_told():
    found = watch(paced(lambda at_s: (at_s < 20) | (np.arange(len(at_s)) % 3 > 0)))
    assert alerts(found) == [("no_capture", "medium")]


def test_capture_that_fails_for_good_is_an_arrest():
    found = watch(paced(lambda at_s: at_s < 20))
    assert alerts(found) == [("asystole", "high"), ("no_capture", "high")]
    assert times(found).max() < 20


def test_a_state_that_version_0_1_saved_goes_on():
    """It was saved 40 s into these samples, when one pause had been told and another was held."""
    beats_s = np.r_[steady(60, 0, 10), steady(60, 12.3, 20), steady(60, 22.6, 50)]
    monitor = Monitor.restore(Path(__file__).with_name("state-0.1.bin").read_bytes())
    assert monitor.memory() is not None
    found = monitor.push(drawn(beats_s, 60)[40 * RATE :])
    found.extend(monitor.finish())
    assert times(found) == pytest.approx(beats_s[beats_s > 37], abs=0.03)
    assert [(each.kind, each.repeats) for each in found.alerts] == [("asystole", 0), ("pause", 1)]


def test_a_detector_with_the_outputs_of_version_0_1_still_finds_an_arrest(tmp_path):
    for name in MONITOR_MODELS:
        (tmp_path / name).write_bytes((SHIPPED / name).read_bytes())
    model = onnx.load(SHIPPED / "detector.onnx")
    (output,) = model.graph.output
    for name, value in (("first", 0), ("stop", 13), ("axis", 2)):
        model.graph.initializer.append(onnx.numpy_helper.from_array(np.array([value]), name))
    inputs = [output.name, "first", "stop", "axis"]
    model.graph.node.append(onnx.helper.make_node("Slice", inputs, ["fewer"]))
    output.name, output.type.tensor_type.shape.dim[2].dim_value = "fewer", 13
    onnx.save(model, tmp_path / "detector.onnx")
    found = watch(np.r_[sinus(), still()], models=tmp_path)
    assert (len(found.beats), alerts(found)) == (23, [("asystole", "high")])
