"""Corners of the firmware's logic that the whole firmware seldom reaches."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest

from device_client.firmware import mqtt
from device_client.firmware.ad8232 import Ad8232
from device_client.firmware.battery import charge_percent
from device_client.firmware.clock import Clock
from device_client.firmware.link import Link
from device_client.firmware.outbox import Outbox
from device_client.firmware.pace import Pace
from device_client.firmware.recorder import Recorder
from device_client.firmware.spool import BLOCK_BYTES, MARK, Spool
from device_client.framing import Framer
from device_client.simulator import simulate
from ecgwatch.frame import decode, encode
from ecgwatch.monitor import Monitor
from tests.device.streams import holes, joined

FRAMES = [encode(f) for f in Framer("d", 250, calibrated=False).push(np.zeros(500 * 4))]


class Flash:
    """Empty blocks of the ring, each after one that is the file system's."""

    def __init__(self, blocks):
        self.data = bytearray(b"littlefs" * 512 + MARK + bytes(4) + b"\xff" * 4084) * blocks
        self.broken = False

    def readblocks(self, block, buffer, offset):
        buffer[:] = self.data[block * BLOCK_BYTES + offset :][: len(buffer)]

    def writeblocks(self, block, buffer, offset):
        if self.broken:
            raise OSError(5)
        for at, byte in enumerate(buffer, block * BLOCK_BYTES + offset):
            self.data[at] &= byte

    def ioctl(self, operation, block):
        if operation == 6:
            assert block % 2
            self.data[block * BLOCK_BYTES : (block + 1) * BLOCK_BYTES] = b"\xff" * BLOCK_BYTES
        return len(self.data) // BLOCK_BYTES


def link_to(stream, outbox):
    return Link(
        SimpleNamespace(joined=lambda: True, open_stream=lambda: stream),
        outbox,
        {"device": "d", "frames_topic": "up", "finding_topic": "down"},
        on_message=pytest.fail,
        on_success=lambda: None,
        on_failure=pytest.fail,
    )


def recorder_into(frames):
    return Recorder(
        lambda data: frames.append(decode(bytes(data))),
        device="d",
        boot=0,
        rate_hz=250,
        counts_per_mv=None,
    )


def test_what_overflows_the_sampling_ring_is_a_gap():
    callbacks, frames, counts = [], [], iter(range(2500))
    pins = SimpleNamespace(
        start=lambda _, sample: callbacks.append(sample),
        millivolts=lambda: next(counts),
        lead_off=lambda: False,
    )
    sensor, recorder = Ad8232(pins, 0), recorder_into(frames)
    for samples in (2000, 500):
        for _ in range(samples):
            callbacks[0](1)
        sensor.drain(recorder, 0)
    expected = np.arange(2500.0)
    expected[511:2000] = np.nan
    np.testing.assert_array_equal(joined(frames)[0], expected)


def test_a_long_gap_is_a_jump_in_the_index_and_chatter_cuts_frames_short():
    frames = []
    recorder = recorder_into(frames)
    recorder.add(1)
    recorder.miss(10**7)
    for index in range(500):
        recorder.add(None if index % 2 else index)
    assert holes(frames) == 10**7
    assert max(len(frame.missing) for frame in frames) == 32


@pytest.mark.parametrize("scenario", ["healthy", "vf", "asystole"])
def test_frames_go_sooner_as_an_arrest_begins_and_only_for_a_while(scenario):
    frames = []
    recorder = recorder_into(frames)
    recorder.may_hurry = True
    counts = np.rint(1000 * simulate(scenario, duration_s=100).samples)
    for count in counts.astype(int).tolist():
        recorder.add(count)
    short_s = [frame.first_index / 250 for frame in frames if len(frame.samples) == 125]
    assert bool(short_s) == (scenario != "healthy")
    assert not short_s or 31 < short_s[0] < 34
    assert len(short_s) <= 96
    np.testing.assert_array_equal(joined(frames)[0], counts[: frames[-1].next_index])


def test_a_signal_that_never_has_a_beat_costs_few_more_frames():
    frames = []
    recorder = recorder_into(frames)
    recorder.may_hurry = True
    for index in range(250 * 900):
        recorder.add(index % 50 if index % 100 < 50 else 50 - index % 50)
    assert len([each for each in frames if each.first_index >= 250 * 100]) < 1.25 * 400


def test_frames_end_just_as_the_monitor_can_judge_them():
    frames, monitor = [], Monitor(250)
    recorder = recorder_into(frames)
    recorder.may_hurry = True
    for index, count in enumerate(np.rint(1000 * simulate("healthy", duration_s=20).samples)):
        recorder.add(int(count))
        if index == 1234:
            recorder.flush()
    for frame in frames:
        monitor.push(frame.samples[:-1])
        judged = monitor.push(frame.samples[-1:]).readable_s
        assert judged == 2 or frame.next_index in (500, 1235)


@pytest.mark.parametrize("drift", [0.96, 1.04])
def test_a_drifting_oscillator_is_no_loss(drift):
    pace = Pace(512, slack_ms=100, now_ms=0)
    for second in range(1, 4000, 3):
        pace.count(round(3 * 512 * drift))
        assert pace.missed(1000 * (second + 2)) == 0


def test_a_torn_or_damaged_block_gives_its_whole_frames():
    flash = Flash(3)
    spool = Spool(flash)
    for data in (FRAMES[0], FRAMES[1][:-1] + b"?", FRAMES[2], FRAMES[3][:50]):
        spool.append(data)
    spool = Spool(flash)
    assert (len(spool), spool.lost, list(iter(spool.read, None))) == (1, 0, [FRAMES[0], FRAMES[2]])


def test_frames_that_the_flash_refuses_or_has_no_ring_for_are_counted_as_lost():
    flash = Flash(3)
    spool, without = Spool(flash), Spool(Flash(0))
    for at, frame in enumerate(FRAMES[:3]):
        flash.broken = at == 1
        spool.append(frame)
        without.append(frame)
    assert (spool.lost, without.lost, spool.read()) == (500, 1500, FRAMES[0])
    spool.remove_oldest()
    assert spool.read() == FRAMES[2]


@pytest.mark.parametrize("seed", range(8))
def test_through_breaks_resets_and_overflow_each_frame_arrives_or_is_counted(seed):
    rng = np.random.default_rng(seed)
    frames = Framer("d", 250, calibrated=False).push(rng.integers(-(2**19), 2**19, 500 * 80) * 1.0)
    flash = Flash(6)
    spool = Spool(flash)
    outbox, in_flight, arrived, ids = Outbox(spool), {}, [], iter(range(1, 65_536))

    def exchange(turns, acknowledged):
        for _, packet_id in zip(range(turns), ids, strict=False):
            spool.erase_ahead()
            if data := outbox.take(packet_id):
                in_flight[packet_id] = decode(bytes(data))
            if in_flight and rng.random() < acknowledged:
                packet_id = rng.choice(list(in_flight))
                arrived.append(in_flight.pop(packet_id))
                outbox.acknowledge(packet_id)

    for at, frame in enumerate(frames[:-1]):
        outbox.add(bytearray(encode(frame)))
        exchange(20, acknowledged=0.6 * (at // (4 + 3 * seed) % 2))
        if (luck := rng.random()) < 0.2:
            outbox.recall()
            in_flight.clear()
        if luck < 0.05:
            outbox.save()
            spool = Spool(flash, lost_before=spool.lost)
            outbox = Outbox(spool)
    exchange(200, acknowledged=1)
    outbox.add(bytearray(encode(frames[-1])))
    exchange(20, acknowledged=1)
    assert holes(arrived) <= arrived[-1].lost == spool.lost
    assert seed or not spool.lost, "short breaks lose nothing"
    assert (len(Spool(flash)), Spool(flash).lost) == (0, 0)


def test_one_connection_outlasts_the_packet_ids():
    answers, ids = [b"\x20\x02\x00\x00"], []

    def write(data):
        if data[0] >> 4 == mqtt.PUBLISH:
            ids.append(int.from_bytes(data[6:8]))
            answers.append(mqtt.puback(ids[-1]))
        return len(data)

    outbox = Outbox(Spool(Flash(0)))
    link = link_to(SimpleNamespace(read=lambda: answers and answers.pop(), write=write), outbox)
    for now_ms in range(3):
        link.step(now_ms)
    for now_ms in range(65_600):
        outbox.add(bytearray(FRAMES[0]))
        link.step(now_ms)
    assert ids == [1 + count % 65_535 for count in range(1, 65_601)]


def test_mqtt_packets_are_reassembled_from_single_bytes():
    data = b"\x20\x02\x00\x05" + mqtt.publish("t", 258, b"x" * 5000) + mqtt.puback(65535)
    reader = mqtt.Reader()
    packets = [packet for byte in data for packet in reader.feed(bytes([byte]))]
    assert [(kind, number) for kind, number, _ in packets] == [(2, 5), (3, 258), (4, 65535)]
    with pytest.raises(ValueError, match="malformed"):
        reader.feed(b"\x30" + b"\xff" * 5)


def test_a_socket_that_takes_a_few_bytes_at_a_time_gets_whole_packets():
    written = bytearray()
    answers = [b"\x20\x02\x00\x00"]
    sizes = iter([0, 3, 7] * 1000)

    def write(data):
        part = data[: next(sizes)]
        written.extend(part)
        return len(part)

    stream = SimpleNamespace(read=lambda: answers.pop() if answers else b"", write=write)
    outbox = Outbox(Spool(Flash(0)))
    link = link_to(stream, outbox)
    for frame in FRAMES[:2]:
        outbox.add(bytearray(frame))
    for now_ms in range(400):
        link.step(now_ms)
    packets = mqtt.Reader().feed(bytes(written))
    assert [payload for kind, _, payload in packets if kind == mqtt.PUBLISH] == FRAMES[:2]


@pytest.mark.parametrize(
    ("head", "echo", "believed"),
    [
        (b"\x24\x02", True, True),
        (b"\x24\x02", False, False),
        (b"\x24\x00", True, False),
        (b"\xe4\x02", True, False),
    ],
    ids=["good", "to another request", "kiss of death", "unsynchronised"],
)
def test_only_a_sound_answer_sets_the_clock(head, echo, believed):
    def ask_time(request):
        origin = request[40:] if echo else bytes(8)
        answer = head + bytes(22) + origin + bytes(8) + struct.pack(">II", 4 * 10**9, 2**31)
        return SimpleNamespace(answer=lambda: answer, close=lambda: None)

    dates = []
    board = SimpleNamespace(before={}, set_date=dates.append, remember=lambda **_: None)
    radio = SimpleNamespace(joined=lambda: True, ask_time=ask_time)
    clock = Clock(radio, board, earliest_s=7)
    clock.step(0)
    clock.step(20)
    assert clock.unix_ms(1020) == (1_791_011_201_500 if believed else None)
    assert dates == ([7000, 1_791_011_200_500] if believed else [7000])


def test_the_charge_rises_with_the_voltage_from_0_to_100():
    charges = [charge_percent(millivolts) for millivolts in range(2700, 4500, 10)]
    assert charges == sorted(charges)
    assert (charges[0], charges[-1]) == (0, 100)
