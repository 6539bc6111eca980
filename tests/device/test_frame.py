import random
import struct
import tracemalloc
from binascii import crc32
from datetime import UTC, datetime

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgwatch import frame as codec
from ecgwatch import frame_layout as layout
from ecgwatch.frame import Frame, FrameError, Health, decode, encode, split
from ecgwatch.frame_signal import frame_signal
from tests.device import micropython

FRAME = Frame(
    device="ward-3:bed_7",
    boot=2**63 + 5,
    first_index=7200,
    rate_hz=513.625,
    samples=[1024, 1025, 1020, -3, *[7] * 30, 900],
    gain=200.0,
    zero=1024.0,
    calibrated=True,
    time_ms=1_800_000_000_123,
    lead_off=((0, 2),),
    missing=((5, 9), (30, 35)),
    battery_percent=81,
    lost=500,
    button=True,
)
VERSION_1 = (
    "ec670196000000070500000000000080201c0000000000007b505c18a301000000000000000d8040000000000000"
    "69400000000000009040f401000051230001000200000400000c776172642d333a6265645f370000020005000900"
    "1e0023000a0a001880fb17400a08800008800008800008800008800008800008807d0b8000088000088000088000"
    "0880000880000880073a4c3b"
)
HEALTH = Health("0.2.0+1a2b3c4", "no memory", 3, 86_400, 41_000, 30_000, clipping=True)
COUNT_AT = 61


def resealed(data):
    """With the stated length and the checksum made right."""
    body = bytes(data[:3]) + struct.pack("<I", len(data)) + bytes(data[7:-4])
    return body + struct.pack("<I", crc32(body))


@st.composite
def frames(draw):
    reach = min(2 ** draw(st.integers(0, 31)), codec.MAX_COUNT)
    samples = draw(st.lists(st.integers(-reach, reach), max_size=70))

    def spans():
        edges = sorted(draw(st.sets(st.integers(0, len(samples)))))
        return tuple(zip(edges[::2], edges[1::2], strict=False))

    return FRAME.replace(
        samples=samples,
        rate_hz=draw(st.floats(50, 2000)),
        gain=draw(st.floats(1e-9, 1e9)),
        zero=draw(st.floats(-1e9, 1e9)),
        time_ms=draw(st.none() | st.integers(0, 2**47)),
        battery_percent=draw(st.none() | st.integers(0, 100)),
        health=draw(st.sampled_from([None, HEALTH])),
        lead_off=spans(),
        missing=spans(),
        **{flag: draw(st.booleans()) for flag in ("calibrated", "button", "backlog", "end")},
    )


@settings(max_examples=80)
@given(frames())
def test_a_frame_comes_back_exactly_and_can_be_marked_without_decoding(frame):
    data = encode(frame)
    assert decode(data) == frame
    assert layout.sample_count(data) == len(frame.samples)
    assert decode(bytes(layout.as_backlog(bytearray(data)))) == frame.replace(backlog=True)
    assert decode(bytes(layout.with_lost(bytearray(data), 2**40))) == frame.replace(lost=2**32 - 1)


def test_archived_version_1_frames_stay_readable():
    assert decode(bytes.fromhex(VERSION_1)) == FRAME
    assert encode(FRAME).hex() == VERSION_1


def test_a_frame_is_decoded_from_a_view_of_a_buffer_that_is_then_used_again():
    buffer = bytearray(encode(FRAME))
    frame = decode(memoryview(buffer))
    buffer[:] = bytes(len(buffer))
    assert frame == FRAME


def test_micropython_writes_the_same_bytes():
    rng = random.Random(1)
    samples = [rng.randrange(-(2**bits), 2**bits) for bits in range(31) for _ in range(16)]
    data = encode(FRAME.replace(samples=samples, health=HEALTH))
    stream = 7, FRAME.boot, 7200, FRAME.time_ms, 513.625, 200.0, 1024.0, 500
    arguments = stream, 81, FRAME.device, codec.pack_health(HEALTH), [0, 2], [5, 9, 30, 35], samples
    script = f"from ecgwatch.frame_layout import pack; print(pack(*{arguments}, 496).hex())"
    assert micropython.run("-c", script).strip() == data.hex()


def test_the_least_compressible_frame_is_within_the_size_limit():
    spans = tuple((at, at + 1) for at in range(0, codec.MAX_SAMPLES, 2))
    samples = [codec.MAX_COUNT, -codec.MAX_COUNT] * (codec.MAX_SAMPLES // 2)
    frame = FRAME.replace(device="d" * 128, samples=samples, lead_off=spans, missing=spans)
    assert decode(encode(frame)) == frame


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"device": ""}, "device id"),
        ({"device": "a/../b"}, "device id"),
        ({"device": "é"}, "device id"),
        ({"rate_hz": 49.9}, "rate"),
        ({"rate_hz": float("nan")}, "rate"),
        ({"gain": 0.0}, "gain"),
        ({"zero": float("inf")}, "zero"),
        ({"boot": -1}, "boot"),
        ({"time_ms": 2**60}, "time"),
        ({"battery_percent": 101}, "battery"),
        ({"samples": [0] * 8193}, "number of samples"),
        ({"samples": [2**31] * 40}, "32 bits"),
        ({"health": Health("\x1b[2J")}, "version"),
        ({"health": Health("1", "gremlins")}, "reset cause"),
        ({"health": Health("1", uptime_s=-1)}, "uptime"),
        ({"missing": ((3, 99),)}, "spans"),
        ({"lead_off": ((3, 5), (5, 6))}, "spans"),
    ],
)
def test_a_frame_that_could_not_be_read_is_not_written(change, cause):
    with pytest.raises(FrameError, match=cause):
        encode(FRAME.replace(**change))


def test_oversized_unknown_and_exploding_frames_are_refused_before_any_is_unpacked():
    flat = encode(FRAME.replace(samples=[0] * 8192, lead_off=(), missing=()))
    bomb = resealed(flat[:COUNT_AT] + b"\xff\xff" + flat[COUNT_AT + 2 : -4] + bytes(1792 + 4))
    cases = {
        "oversized": resealed(flat + bytes(5_000_000)),
        "unknown version 3": resealed(flat[:2] + b"\x03" + flat[3:]),
        "number of samples is 65535": bomb,
    }
    for cause, data in cases.items():
        with pytest.raises(FrameError, match=cause):
            decode(data)
        tracemalloc.start()
        with pytest.raises(FrameError):
            decode(data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20_000


def test_every_flipped_bit_and_every_truncation_is_noticed():
    data = encode(FRAME)
    flipped = [
        (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)) for bit in range(8 * len(data))
    ]
    for damaged in flipped + [data[:stop] for stop in range(len(data))] + [data + b"\n"]:
        with pytest.raises(FrameError):
            decode(damaged)


@pytest.mark.filterwarnings("error")
def test_fuzzing_behind_a_good_checksum_gives_a_usable_frame_or_a_frame_error():
    rng = random.Random(0)
    accepted = 0
    versions = encode(FRAME), encode(FRAME.replace(health=HEALTH))
    for _ in range(15_000):
        data = bytearray(rng.choice(versions))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            new = rng.choice([rng.randbytes(1), b"\xff", b"\0", rng.randbytes(8)])
            data[at : at + rng.choice([len(new)] * 8 + [0, 40])] = new
        try:
            frame = decode(resealed(data))
        except FrameError:
            continue
        accepted += 1
        assert decode(encode(frame)) == frame
        assert not np.isinf(frame_signal(frame)[0]).any()
        assert datetime.fromtimestamp((frame.time_ms or 0) / 1000, UTC).year >= 1970
    assert 500 < accepted < 14_000


@settings(max_examples=60)
@given(st.lists(st.binary(max_size=30) | st.integers(0, 100).map(lambda n: encode(FRAME)[:n])))
def test_an_archive_gives_back_every_good_frame_whatever_lies_between(junk):
    good = [encode(FRAME.replace(first_index=index)) for index in range(len(junk))]
    records = [record for pair in zip(good, junk, strict=True) for record in pair if record]
    assert split(b"".join(records)) == records


def test_mitdb_takes_at_most_six_bits_a_sample_with_headers(data):
    size = samples = 0
    for header in sorted((data / "mitdb").glob("*.hea")):
        record = wfdb.rdrecord(header.with_suffix(""), sampto=7200, physical=False)
        for counts in record.d_signal[:, 0].reshape(-1, 720).tolist():
            size += len(encode(FRAME.replace(samples=counts, lead_off=(), missing=())))
            samples += len(counts)
    assert 8 * size / samples <= 6
