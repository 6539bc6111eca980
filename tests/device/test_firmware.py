"""The whole firmware under real MicroPython with a capped heap, against a real broker."""

import json

import numpy as np
import pytest

from device_client.flash import firmware_version
from device_client.framing import Framer
from device_client.selftest import judge
from device_client.simulator import simulate
from ecgwatch.frame import encode
from tests.device import bmd101_packets, heap32, micropython
from tests.device.ad8232 import ad8232_output
from tests.device.rig import BOOT_UNIX_S, LEAD_OFF, BoardStopped
from tests.device.streams import content, holes, joined

SIGNAL = ad8232_output(simulate("healthy", duration_s=100).samples)


def bmd101_counts(seconds):
    return np.rint(simulate("healthy", duration_s=seconds, rate_hz=512).samples * 5000).astype(int)


def assert_in_place(frames, expected):
    """Every sample that was sent is at its own index. Returns where samples are missing."""
    samples, _ = joined(frames)
    taken = np.isfinite(samples)
    np.testing.assert_array_equal(samples[taken], np.resize(expected, len(samples))[taken])
    return ~taken


def assert_on_time(rig, frame):
    taken_ms = 1000 * BOOT_UNIX_S + rig.ask("state")["origin_ms"] + 4 * frame.first_index
    assert frame.time_ms == pytest.approx(taken_ms, abs=100)


def send_finding(rig, **fields):
    message = {"v": 1, "bpm": 72, "finding": None, "priority": None, "signal": "readable"} | fields
    rig.broker.publish(rig.settings["finding_topic"], json.dumps(message).encode())
    rig.run(2)


def test_ad8232_streams_every_sample_with_lead_off_button_battery_and_time(make_rig):
    signal = SIGNAL.copy()
    signal[2500:3000:5] |= LEAD_OFF  # a loose lead chatters
    rig = make_rig(signal)
    rig.run(11.6)
    assert "NO CONTACT" in rig.ask("screen")
    rig.run(3)
    for _ in range(3):
        rig.ask("press")
        rig.run(1)
    assert {"symptom noted", "signal clipped", "online", "battery 65%"} <= set(rig.ask("screen"))
    rig.run(43)

    frames = rig.frames()
    assert [frame.first_index for frame in frames] == [0, 500, *range(875, 14_500, 500)]
    assert not assert_in_place(frames, SIGNAL).any()
    assert np.flatnonzero(joined(frames)[1]).tolist() == list(range(2500, 3045))
    assert [frame.first_index for frame in frames if frame.button] == [3375]
    assert {(frame.battery_percent, frame.backlog) for frame in frames} == {(65, False)}
    assert_on_time(rig, frames[-1])
    assert rig.ask("state")["date"][:3] == [2036, 7, 18]
    assert {(p.client_id, p.topic, p.qos) for p in rig.broker.received} == {
        ("wearable-1", rig.settings["frames_topic"], 1)
    }
    assert rig.ask("state")["longest_flash_ms"] < 0.1, "a working link must not wear the flash"
    reports = [frame.health for frame in frames if frame.health]
    assert [health.clipping for health in reports] == [False, True]
    assert reports[0][:5] == (firmware_version(), "power on", 0, 0, 47_000)
    assert reports[0].heap_bytes > 20_000


def test_a_lower_gain_does_not_clip(make_rig):
    rig = make_rig(ad8232_output(simulate("healthy").samples, gain=400))
    rig.run(20, tick_ms=1000)
    assert "contact good" in rig.ask("screen")


def test_samples_lost_while_the_interpreter_stalls_are_a_gap(make_rig):
    rig = make_rig(SIGNAL)
    rig.run(5)
    rig.ask("stall", 1500)
    rig.run(10)
    assert assert_in_place(rig.frames(), SIGNAL).sum() == pytest.approx(375, abs=1)


def test_bmd101_survives_bad_bytes_an_outage_and_a_full_uart(make_rig):
    counts = bmd101_counts(120)
    data = bytearray(bmd101_packets.stream(counts, lead_off_s=[4]))
    for second in (7, 8, 9):
        data[second * 4118 + 22 + 8 * 100 + second - 3] ^= 0x10
    rig = make_rig(bytes(data))
    rig.run(12)
    rig.ask("stall", 2000)  # the UART's buffer covers this
    rig.broker.kill()
    rig.run(50)
    rig.broker.start()
    rig.run_until_sent()
    assert np.flatnonzero(assert_in_place(rig.frames(), counts)).tolist() == [
        512 * second + 100 for second in (7, 8, 9)
    ]
    assert np.flatnonzero(joined(rig.frames())[1]).tolist() == list(range(4 * 512, 5 * 512))

    rig.ask("stall", 5000)  # and not this
    rig.run(8)
    samples, _ = joined(rig.frames())
    assert np.isnan(samples).sum() == pytest.approx(2 * 512, abs=30)
    shifts = [
        s for s in range(-3, 4) if (samples[-500:] == counts[len(samples) + s - 500 :][:500]).all()
    ]
    assert shifts, "the samples after the gap are not where they belong"
    assert not any("MemoryError" in line for line in rig.log)


def test_the_largest_frames_fit_the_heap_through_an_outage(make_rig):
    rng = np.random.default_rng(0)
    data = np.frombuffer(bmd101_packets.stream(rng.integers(-2000, 2000, 200 * 512)), "u1").copy()
    data[rng.integers(len(data), size=2000)] = 0
    rig = make_rig(data.tobytes(), blocks=160)
    rig.broker.kill()
    rig.run(120, tick_ms=5000)
    rig.broker.start()
    rig.run_until_sent()
    assert holes(rig.frames()) == 0
    assert not any("MemoryError" in line for line in rig.log)


def test_a_silent_bmd101_is_sent_as_a_gap_and_shown(make_rig):
    rig = make_rig(bmd101_packets.stream(bmd101_counts(4)))
    rig.run(41)
    samples, _ = joined(rig.frames())
    assert len(samples) == 39.5 * 512
    assert np.isfinite(samples).sum() == 4 * 512
    assert "NO CONTACT" in rig.ask("screen")


def test_the_display_follows_the_cloud_and_hides_a_stale_rate(make_rig):
    rig = make_rig(SIGNAL)
    rig.run_until_sent()
    send_finding(rig, bpm=38, finding="pvc_burden", priority="low")
    assert rig.ask("screen")[:3] == ["38 bpm", "PVC BURDEN", "low"]
    for junk in (b"\xff\xfe", b"[]", b'{"v":2,"bpm":1}', b"x" * 20_000):
        rig.broker.publish(rig.settings["finding_topic"], junk)
    rig.run(4)
    assert rig.ask("screen")[:3] == ["38 bpm", "PVC BURDEN", "low"]
    send_finding(rig, bpm=None, finding="vf", priority="high")
    assert len(rig.broker.connections) == 1
    send_finding(rig, finding="af", priority="medium")
    rig.broker.kill()
    rig.run(2)
    assert rig.ask("screen")[:3] == ["-- bpm", "AF", "medium (old)"]
    rig.broker.start()
    rig.run_until_sent()
    assert rig.ask("screen")[:3] == ["-- bpm", "AF", "medium (old)"]
    send_finding(rig)
    assert rig.ask("screen")[:3] == ["72 bpm", "", ""]


def test_it_streams_with_no_display_no_battery_divider_and_a_late_clock(make_rig):
    rig = make_rig(SIGNAL)
    rig.ask("set", "oled", 0)
    rig.ask("set", "battery_mv", 280)
    rig.ntp_answers = False
    rig.run(31)
    assert [frame.time_ms for frame in rig.frames()] == [None] * 15
    assert rig.frames()[-1].battery_percent is None
    rig.ntp_answers = True
    rig.run(30)
    assert_on_time(rig, rig.frames()[-1])


@pytest.mark.parametrize("fault", ["wifi", "dns", "frozen broker"])
def test_sampling_goes_on_while_the_network_hangs(make_rig, fault):
    rig = make_rig(SIGNAL)
    if fault == "frozen broker":
        rig.run_until_sent()
        rig.broker.frozen = True
    else:
        rig.ask("set", fault, 0)
    rig.run(90, tick_ms=1000)
    assert "online" not in rig.ask("screen")
    assert len(rig.log) >= 2, "each failed attempt is explained on the console"
    rig.broker.frozen = False
    rig.ask("set", "wifi", 1)
    rig.ask("set", "dns", 1)
    rig.run_until_sent()
    assert holes(rig.frames()) == 0
    assert assert_in_place(rig.frames(), SIGNAL).sum() <= 3


@pytest.mark.parametrize(
    "options",
    [{"stranger": "broker"}, {"stranger": "device"}, {"broker": {"name": "elsewhere"}}],
    ids=["unknown broker", "unknown device", "wrong host name"],
)
def test_nothing_is_sent_unless_both_certificates_are_right(make_rig, options):
    rig = make_rig(SIGNAL, **options)
    rig.run(40)
    assert rig.broker.received == []
    assert len(rig.log) >= 3
    assert len(rig.frames_on_flash()) >= 19


def test_with_no_clock_the_date_is_guessed_on_towards_a_newer_certificate(make_rig):
    rig = make_rig(SIGNAL, broker={"starts_in_days": 100})
    rig.ntp_answers = False
    first = rig.ask("state")["date"]
    rig.run(20)
    last = rig.ask("state")["date"]
    assert 12 * (last[0] - first[0]) + last[1] - first[1] >= 4


def test_after_an_outage_live_frames_go_first_and_the_backlog_in_order(make_rig):
    rig = make_rig(SIGNAL)
    rig.run_until_sent()
    rig.broker.kill()
    rig.run(280, tick_ms=5000)
    assert 8 < len(rig.log) < 25, "attempts back off to one in 15 to 30 s"
    rig.broker.received.clear()
    rig.broker.start()
    rig.run_until_sent()
    frames = rig.frames()
    assert not frames[0].backlog
    assert frames[0].first_index > 260 * 250
    for backlog in (False, True):
        own = [frame for frame in frames if frame.backlog == backlog]
        assert [frame.first_index for frame in own[1:]] == [frame.next_index for frame in own[:-1]]
    assert rig.frames_on_flash() == []


def test_a_power_cut_at_any_point_of_a_write_costs_only_what_was_in_ram(make_rig):
    rig = make_rig(SIGNAL)
    rig.broker.kill()
    stored = set()
    for writes in range(1, 10):
        rig.run(10, tick_ms=5000)
        rig.ask("cut_power", writes)
        with pytest.raises(BoardStopped, match="power cut"):
            rig.run(60, tick_ms=1000)
        on_flash = rig.frames_on_flash()
        assert stored < content(on_flash)
        boot = [frame for frame in on_flash if content([frame]) - stored]
        assert holes(boot) == 0
        assert rig.now_ms / 1000 - max(frame.next_index for frame in boot) / 250 <= 2.5
        stored = content(on_flash)
        rig.boot()
    rig.broker.start()
    rig.run_until_sent()
    assert stored <= content(rig.frames())


def test_a_full_ring_stalls_only_for_erases_and_leaves_the_file_system_whole(make_rig, tmp_path):
    rig = make_rig(SIGNAL, blocks=80)
    rig.broker.kill()
    rig.run(280, tick_ms=5000)
    state = rig.ask("state")
    assert state["erases"] > 3
    assert state["longest_flash_ms"] == 45
    # The monitor reads through a gap under 50 ms.
    gaps = [stop - start for frame in rig.frames_on_flash() for start, stop in frame.missing]
    assert sum(gap / 250 >= 0.05 for gap in gaps) == state["wifi_restarts"] == 1 < len(gaps)
    copy = micropython.read_chip(tmp_path / "chip")
    for path in (tmp_path / "staged").rglob("*.*"):
        assert (copy / path.relative_to(tmp_path / "staged")).read_bytes() == path.read_bytes()


def test_the_spool_and_settings_of_the_first_release_still_serve(make_rig):
    noise = np.random.default_rng(0).integers(-99, 99, 500 * 70).astype(float)
    old = Framer("wearable-1", 250, calibrated=False).push(noise)
    data = [encode(frame) for frame in old]
    files = {f"spool/{9 + at // 6}.v1": b"".join(data[at : at + 6]) for at in range(0, 70, 6)}
    brim = old[0].replace(boot=1, samples=[], lead_off=())
    tiny = [brim.replace(first_index=index, samples=[index]) for index in range(47)]
    files["spool/21.v1"] = b"".join(map(encode, tiny))  # too much for one block with a header
    assert 4080 < len(files["spool/21.v1"]) <= 4096
    files |= {"spool/lost.v1": b"1234", "spool/22.v1": data[0][:100]}
    rig = make_rig(SIGNAL, files=files, blocks=90, old_settings=True)
    rig.run_until_sent()
    backlog = [frame.replace(backlog=False) for frame in rig.frames() if frame.backlog]
    assert backlog[:70] == old
    assert content(tiny) <= content(backlog)
    assert max(frame.lost for frame in rig.frames()) == 1234


def test_when_the_flash_overflows_the_cloud_is_told_how_much_even_after_a_reboot(make_rig):
    rig = make_rig(SIGNAL, blocks=80)
    rig.broker.kill()
    rig.run(280, tick_ms=5000)
    kept = rig.frames_on_flash()
    discarded = holes(kept)
    assert discarded == min(frame.first_index for frame in kept) > 0, "the oldest go first"

    rig.broker.start()
    rig.boot()
    rig.run_until_sent()
    assert content(kept) <= content(rig.frames())
    assert max(frame.lost for frame in rig.frames()) == discarded

    rig.run(2)
    rig.broker.received.clear()
    rig.boot()
    rig.run(6)
    assert {frame.lost for frame in rig.frames()} == {0}


def last_health(rig):
    return [frame.health for frame in rig.frames() if frame.health][-1]


def test_the_watchdog_resets_a_board_whose_sampling_has_stopped_and_the_clock_is_kept(make_rig):
    rig = make_rig(SIGNAL)
    rig.run(5)
    rig.ntp_answers = False
    rig.ask("stop_timer")
    rig.run(38)
    assert len(rig.resets) == 1
    assert last_health(rig)[1:3] == ("watchdog", 1)
    assert rig.frames()[-1].time_ms == pytest.approx(
        1000 * BOOT_UNIX_S + rig.now_ms - 3000, abs=1200
    )


def test_a_crash_saves_what_was_in_ram(make_rig):
    rig = make_rig(SIGNAL)
    rig.broker.kill()
    rig.run(11)
    rig.ask("set", "battery_mv", None)
    with pytest.raises(BoardStopped, match="TypeError"):
        rig.run(20)
    assert len(joined(rig.frames_on_flash())[0]) == pytest.approx(20 * 250, abs=20)


def test_a_late_crash_restarts_at_once_and_is_reported(make_rig):
    rig = make_rig(SIGNAL)
    rig.run(61, tick_ms=1000)
    rig.ask("set", "battery_mv", None)
    rig.run(15)
    assert last_health(rig)[1:3] == ("error", 1)


def test_when_tls_has_no_memory_a_reset_loses_neither_the_stream_nor_the_clock(make_rig):
    rig = make_rig(SIGNAL)
    rig.run(5)
    rig.ntp_answers = False
    rig.ask("set", "tls_memory", 0)
    rig.broker.kill()
    rig.broker.start()
    rig.run_until_sent(within_s=130, every_s=10)
    rig.run(4)
    assert (len(rig.resets), rig.ask("state")["wifi_restarts"]) == (1, 1)
    assert last_health(rig)[1:3] == ("no memory", 1)
    frames = rig.frames()
    assert holes(frames) == 0
    samples, _ = joined(frames)
    assert np.isnan(samples).sum() < 2.5 * 250, "only the reset itself is missing"
    before = round(250 * (rig.resets[0] - 2))
    assert_in_place([frame for frame in frames if frame.next_index < before], SIGNAL)
    expected = np.resize(SIGNAL, len(samples) + 3)
    assert any((samples[-500:] == expected[-503 + s :][:500]).all() for s in range(-3, 4))
    assert all(frame.time_ms for frame in frames[1:])
    assert_on_time(rig, frames[-1])


def test_resets_that_do_not_help_come_ever_more_rarely(make_rig):
    rig = make_rig(SIGNAL, blocks=160)
    rig.reset_frees_memory = False
    rig.ask("set", "tls_memory", 0)
    rig.run(620, tick_ms=2000)
    waits_s = np.diff([0, *rig.resets])
    assert len(waits_s) == 3
    assert (waits_s >= [60, 120, 240]).all()
    assert holes(rig.frames_on_flash()) == 0


def test_a_stuck_radio_is_switched_off_and_on_before_any_reset(make_rig):
    rig = make_rig(SIGNAL)
    rig.ask("set", "wedged", 1)
    rig.run(160, tick_ms=5000)
    rig.run_until_sent(within_s=100)
    assert (rig.resets, rig.ask("state")["wifi_restarts"]) == ([], 1)
    assert holes(rig.frames()) == 0


def test_it_moves_between_networks_and_leaves_one_without_internet(make_rig):
    rig = make_rig(SIGNAL, networks=("home", "hotspot"))
    for networks, expected in [
        ({"home": "internet", "hotspot": "internet"}, "home"),
        ({"hotspot": "internet"}, "hotspot"),
        ({"home": "internet", "hotspot": "no signal"}, "home"),
    ]:
        rig.ask("set", "networks", networks)
        rig.broker.kill()
        rig.broker.start()
        rig.run_until_sent(within_s=40)
        rig.run(4)
        assert rig.ask("state")["joined"] == expected
    assert holes(rig.frames()) == 0


def selftest(rig):
    rig.boot(reset_cause=2, rtc_memory='{"v": 1, "selftest": true}')
    rig.run(62, tick_ms=500)
    (line,) = (line for line in rig.log if line.startswith("selftest "))
    report = json.loads(line.removeprefix("selftest "))
    return report, {check.name: check for check in judge(report) if check.remedy}


def test_the_self_test_measures_a_sound_board_and_sends_no_flat_line_as_a_heart(make_rig):
    rig = make_rig(np.rint(np.random.default_rng(0).normal(1650, 9, 5000)).astype("<u2"))
    report, failed = selftest(rig)
    assert set(failed) <= {"memory"}, "this interpreter's objects are twice as large"
    assert (report["level"], report["noise"]) == pytest.approx((1650, 9), abs=0.5)
    assert (report["erase_ms"], report["free_bytes"]) == (pytest.approx(45, abs=2), 47_000)
    assert joined(rig.frames()[:29])[1].all()
    assert len(rig.resets) == 1


def test_the_self_test_names_what_is_wrong(make_rig):
    noisy = np.rint(np.random.default_rng(0).normal(400, 60, 5000)).astype("<u2")
    rig = make_rig(noisy, networks=("misspelt",))
    _, failed = selftest(rig)
    assert {"link", "clock", "sensor", "noise"} <= set(failed)
    assert "no Wi-Fi" in failed["link"].measured


@pytest.mark.parametrize("sensor", ["ad8232", "bmd101"])
def test_an_outage_fits_the_first_heap_of_a_32_bit_board(tmp_path, sensor):
    used = heap32.measure(tmp_path, heap32.noise(sensor))
    assert (used["published"] > 40, used["waiting"]) == (True, 0)
    assert 15_000 < used["held"] < used["peak"] < heap32.HEAP_BYTES - heap32.PORT_BYTES
    assert used["quietStep"] <= 100, "5 or 10 samples, and nothing allocated for each"


def test_the_heap_does_not_grow_over_many_reconnections(make_rig):
    rig = make_rig(SIGNAL)
    heaps = []
    for _ in range(10):
        rig.broker.kill()
        rig.run(20, tick_ms=5000)
        rig.broker.start()
        rig.run_until_sent()
        heaps.append(rig.ask("state")["heap"])
    assert min(heaps[-4:]) <= max(heaps[:4])
    assert not any("MemoryError" in line for line in rig.log)
