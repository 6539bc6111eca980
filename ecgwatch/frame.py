"""The frame: a short run of one device's samples, as it is sent and archived.

docs/reference/frames.md gives the layout.
"""

import re
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgwatch import frame_layout as layout
from ecgwatch._packed_samples import PackedSamples, unpack
from ecgwatch.frame_layout import ENVELOPE_BYTES as ENVELOPE_BYTES
from ecgwatch.frame_layout import MAX_FRAME_BYTES as MAX_FRAME_BYTES
from ecgwatch.frame_layout import frame_length as frame_length
from ecgwatch.frame_layout import is_intact as is_intact

VERSION = 2  # version 1 is the same without a health report, and is written whenever there is none
MIN_RATE_HZ = 50
MAX_RATE_HZ = 2000
MAX_SAMPLES = 8192
MAX_COUNT = 2**31 - 1  # the largest magnitude of a sample

# Stored by position, so a new one goes at the end.
_RESET_CAUSES = ("unknown", "power on", "reset", "watchdog", "no link", "no memory", "error")
_CRC_BYTES = 4
_ALL_FLAGS = 31
_MAX_UNSIGNED = 2**32 - 1
_HEALTH = struct.Struct(layout.HEALTH)
_FIRMWARE = re.compile(r"[A-Za-z0-9.+!_ -]{1,64}")
_NAME_CHARACTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789:_-"


class FrameError(ValueError):
    """These bytes or values are not a frame. The message says why, and never quotes the signal.

    >>> decode(b"hello")
    Traceback (most recent call last):
    ecgwatch.frame.FrameError: not a frame: it does not start as one
    """


class Health(NamedTuple):
    """What a device says about itself, on connecting and every ten minutes.

    firmware     its version
    reset_cause  why it last started: power on, reset, watchdog, no link, no memory, error, unknown
    restarts     how often it has restarted since its power came on
    uptime_s     the time since the last start
    free_bytes   the memory left for Wi-Fi and TLS, or 0 if unknown
    heap_bytes   the memory that the firmware holds, or 0 if unknown
    clipping     the signal keeps leaving the converter's range, so amplitudes are wrong

    >>> Health("0.2.0", "watchdog", restarts=1).reset_cause
    'watchdog'
    """

    firmware: str
    reset_cause: str = "unknown"
    restarts: int = 0
    uptime_s: int = 0
    free_bytes: int = 0
    heap_bytes: int = 0
    clipping: bool = False


class Frame:
    """Consecutive samples of one stream. Device, boot and first index identify it.

    device       the IoT thing name
    boot         a random number, new whenever the sample index starts again
    first_index  the index of `samples[0]` in this boot
    samples      integer counts; the signal is (count - zero) / gain, in mV if `calibrated`
    time_ms      Unix time of `samples[0]`, or None while the device has no clock
    lead_off     (start, stop) spans, counted from `samples[0]`, ascending and not touching
    missing      spans likewise, whose samples were never taken and hold placeholders
    lost         samples discarded for lack of room; the total of a boot is its frames' largest
    button       the symptom button was pressed during this frame
    backlog      it was held back, and newer frames may have gone before it
    end          the stream ends with this frame, which may be empty
    health       the device's report on itself, in a few frames

    `rate_hz` is 50 to 2,000, and `battery_percent` is None when unknown.

    >>> Frame(device="bed-1", boot=7, first_index=500, rate_hz=250, samples=[3, 5, 4]).next_index
    503
    """

    def __init__(
        self,
        *,
        device: str,
        boot: int,
        first_index: int,
        rate_hz: float,
        samples: list[int],
        gain: float = 1.0,
        zero: float = 0.0,
        calibrated: bool = False,
        time_ms: int | None = None,
        lead_off: tuple[tuple[int, int], ...] = (),
        missing: tuple[tuple[int, int], ...] = (),
        battery_percent: int | None = None,
        lost: int = 0,
        button: bool = False,
        backlog: bool = False,
        end: bool = False,
        health: Health | None = None,
    ) -> None:
        self.device = device
        self.boot = boot
        self.first_index = first_index
        self.rate_hz = rate_hz
        self._samples: list[int] | PackedSamples = samples
        self.gain = gain
        self.zero = zero
        self.calibrated = calibrated
        self.time_ms = time_ms
        self.lead_off = lead_off
        self.missing = missing
        self.battery_percent = battery_percent
        self.lost = lost
        self.button = button
        self.backlog = backlog
        self.end = end
        self.health = health

    @property
    def samples(self) -> list[int]:
        """The integer counts."""
        if isinstance(self._samples, PackedSamples):
            counts: list[int] = self._samples.counts().tolist()
            self._samples = counts
        return self._samples

    @samples.setter
    def samples(self, counts: list[int]) -> None:
        self._samples = counts

    @property
    def next_index(self) -> int:
        """The first index of the frame that follows."""
        return self.first_index + len(self._samples)

    def replace(self, **changes: Any) -> "Frame":
        """A copy with some fields changed."""
        return Frame(**self._fields() | changes)

    def _fields(self) -> dict[str, Any]:
        others = {name: value for name, value in vars(self).items() if name != "_samples"}
        return others | {"samples": self.samples}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and self._fields() == other._fields()

    def __repr__(self) -> str:
        return f"<Frame {self.device} boot {self.boot} [{self.first_index}:{self.next_index}]>"


def encode(frame: Frame) -> bytes:
    """The bytes of `frame`. Raises FrameError for a frame that `decode` would refuse.

    >>> len(encode(Frame(device="bed-1", boot=7, first_index=0, rate_hz=250, samples=[0] * 500)))
    97
    """
    _check(frame)
    if frame.samples:
        _check_samples(min(frame.samples), max(frame.samples))
    flags = (
        layout.CALIBRATED * frame.calibrated
        | layout.HAS_CLOCK * (frame.time_ms is not None)
        | layout.BUTTON * frame.button
        | layout.BACKLOG * frame.backlog
        | layout.END * frame.end
    )
    place = frame.boot, frame.first_index, frame.time_ms or 0
    data = layout.pack(
        (flags, *place, frame.rate_hz, frame.gain, frame.zero, frame.lost),
        frame.battery_percent,
        frame.device,
        pack_health(frame.health) if frame.health else b"",
        [edge for span in frame.lead_off for edge in span],
        [edge for span in frame.missing for edge in span],
        frame.samples,
        len(frame.samples),
    )
    return bytes(data)


def decode(data: bytes) -> Frame:
    """The one frame that `data` holds. Raises FrameError, and nothing else, for any other bytes.

    >>> frame = Frame(device="bed-1", boot=7, first_index=0, rate_hz=250, samples=[3, 5, 4])
    >>> decode(encode(frame)).samples
    [3, 5, 4]
    """
    _check_envelope(data)
    (flags, boot, first_index, time_ms, rate_hz, gain, zero, lost, battery, count,
     lead_offs, missings, first_sample, name_bytes) = struct.unpack_from(
        layout.HEADER, data, ENVELOPE_BYTES
    )  # fmt: skip
    if flags > _ALL_FLAGS:
        raise FrameError("unknown flags are set")
    _check_range("the number of samples", count, 0, MAX_SAMPLES)
    has_health = data[2] > 1
    spans_at = health_at = layout.BODY_AT + name_bytes
    if has_health and health_at < len(data):
        spans_at += 1 + data[health_at]
    samples_at = spans_at + 4 * (lead_offs + missings)
    if samples_at > len(data) - _CRC_BYTES:
        raise FrameError("the header runs past the end of the frame")
    spans = tuple(struct.iter_unpack("<HH", data[spans_at:samples_at]))
    frame = Frame(
        device=str(data[layout.BODY_AT : health_at], "latin-1"),
        boot=boot,
        first_index=first_index,
        rate_hz=rate_hz,
        samples=[],
        gain=gain,
        zero=zero,
        calibrated=bool(flags & layout.CALIBRATED),
        time_ms=time_ms if flags & layout.HAS_CLOCK else None,
        lead_off=spans[:lead_offs],
        missing=spans[lead_offs:],
        battery_percent=None if battery == layout.NO_BATTERY else battery,
        lost=lost,
        button=bool(flags & layout.BUTTON),
        backlog=bool(flags & layout.BACKLOG),
        end=bool(flags & layout.END),
        health=_unpack_health(data[health_at + 1 : spans_at]) if has_health else None,
    )
    frame._samples = _packed(bytes(data[samples_at:-_CRC_BYTES]), count, first_sample)
    _check(frame)
    return frame


def counts_of(frame: Frame) -> NDArray[np.int64]:
    """`samples` as an array, which must not be changed."""
    held = frame._samples
    return held.counts() if isinstance(held, PackedSamples) else np.array(held, np.int64)


def unpack_together(frames: Iterable[Frame]) -> None:
    """Make `counts_of` quick for frames that were just decoded."""
    unpack([frame._samples for frame in frames if isinstance(frame._samples, PackedSamples)])


def split(data: bytes) -> list[bytes]:
    """Cut concatenated records, as the archive holds them, into pieces that join up to `data`.

    Each piece is an intact frame, or all the bytes between two, which `decode` refuses.

    >>> data = encode(Frame(device="bed-1", boot=7, first_index=0, rate_hz=250, samples=[]))
    >>> split(data + b"junk" + data) == [data, b"junk", data]
    True
    """
    pieces = []
    done = 0
    at = data.find(layout.MAGIC)
    while at >= 0:
        length = frame_length(data[at : at + ENVELOPE_BYTES])
        if length and at + length <= len(data) and is_intact(data[at : at + length]):
            if at > done:
                pieces.append(data[done:at])
            done = at + length
            pieces.append(data[at:done])
        at = data.find(layout.MAGIC, max(done, at + 1))
    if done < len(data):
        pieces.append(data[done:])
    return pieces


def pack_health(health: Health) -> bytes:
    """A health report as a frame holds it."""
    if health.reset_cause not in _RESET_CAUSES:
        raise FrameError(f"the reset cause must be one of: {', '.join(_RESET_CAUSES)}")
    _check_firmware(health.firmware)
    _check_range("the number of restarts", health.restarts, 0, 0xFFFF)
    for name in ("uptime_s", "free_bytes", "heap_bytes"):
        _check_range(name, getattr(health, name), 0, _MAX_UNSIGNED)
    cause = _RESET_CAUSES.index(health.reset_cause)
    return _HEALTH.pack(cause, *health[2:]) + health.firmware.encode()


def _unpack_health(data: bytes) -> Health:
    firmware = str(data[_HEALTH.size :], "latin-1")
    _check_firmware(firmware)
    cause, restarts, uptime_s, free_bytes, heap_bytes, flags = _HEALTH.unpack_from(data)
    named = _RESET_CAUSES[cause if cause < len(_RESET_CAUSES) else 0]
    return Health(firmware, named, restarts, uptime_s, free_bytes, heap_bytes, bool(flags & 1))


def _check_firmware(version: str) -> None:
    if not _FIRMWARE.fullmatch(version):
        raise FrameError("the firmware's version must be 1 to 64 letters, digits or '.+!_ -'")


def _check_samples(lowest: int, highest: int) -> None:
    if lowest < -MAX_COUNT or highest > MAX_COUNT:
        raise FrameError("a sample does not fit in 32 bits")


def _check_envelope(data: bytes) -> None:
    if len(data) > MAX_FRAME_BYTES:
        raise FrameError(f"oversized: {len(data)} bytes, and the limit is {MAX_FRAME_BYTES}")
    if len(data) < ENVELOPE_BYTES or data[:2] != layout.MAGIC:
        raise FrameError("not a frame: it does not start as one")
    if not 1 <= data[2] <= VERSION:
        raise FrameError(f"unknown version {data[2]}: this release reads up to version {VERSION}")
    if frame_length(data) != len(data):
        raise FrameError(f"cut short or run together: {len(data)} bytes is not its stated length")
    if not is_intact(data):
        raise FrameError("damaged: the checksum does not match")


def _check(frame: Frame) -> None:
    if not 0 < len(frame.device) <= 128 or frame.device.strip(_NAME_CHARACTERS):
        raise FrameError("the device id must be 1 to 128 letters, digits, ':', '_' or '-'")
    count = len(frame._samples)
    _check_range("the number of samples", count, 0, MAX_SAMPLES)
    _check_range("the boot id", frame.boot, 0, 2**64 - 1)
    _check_range("the first index", frame.first_index, 0, 2**48)
    _check_range("the time in ms", frame.time_ms or 0, 0, 2**47)  # within the range of a datetime
    _check_range("the rate in Hz", frame.rate_hz, MIN_RATE_HZ, MAX_RATE_HZ)
    _check_range("the size of the gain", abs(frame.gain), 1e-18, 1e18)
    _check_range("the zero", frame.zero, -1e18, 1e18)
    _check_range("the battery percentage", frame.battery_percent or 0, 0, 100)
    _check_range("the number of lost samples", frame.lost, 0, _MAX_UNSIGNED)
    for spans in (frame.lead_off, frame.missing):
        previous = -1
        for start, stop in spans:
            if not previous < start < stop <= count:
                raise FrameError("spans must be inside the frame, ascending and not touching")
            previous = stop


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:  # also true of NaN
        raise FrameError(f"{name} is {value}, outside {low} to {high}")


def _packed(data: bytes, count: int, first: int) -> PackedSamples:
    try:
        packed = PackedSamples(data, count, first)
    except ValueError as error:
        raise FrameError(str(error)) from None
    if count and packed.bound > MAX_COUNT:
        _check_samples(int(packed.counts().min()), int(packed.counts().max()))
    return packed
