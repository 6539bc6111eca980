"""Samples, one at a time, to encoded frames."""

from array import array

from ecgwatch import frame_layout as layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_FRAME_S = 2
_MAX_EDGES = 64  # of spans: a frame is cut short at so many, which bounds memory under chatter
_LONGEST_PADDED_GAP_S = 60  # a longer gap is a jump in the index
# After a frame with no sharp beat, as in an arrest, frames are a quarter as long for a while, so
# that an alert does not wait for one to fill. This decides only when samples are sent.
_SHORT_FRAMES = 12
# Each time must be earned by so many full frames, which bounds the cost of a noisy signal. Several
# can be saved up, since VT or noise often comes just before an arrest.
_EARNED_BY, _SAVED = 36, 8
_STEPS_HZ = 62  # a step of 16 ms spans the upstroke of a QRS


class Recorder:
    """Gives each frame to `emit`. `unix_ms` tells the time, or None while it is unknown.

    Keep `battery_percent` current. `button` and `health` go into the next frame, and are cleared.
    `may_hurry` cuts frames for the soonest alert. `typecode` is that of the samples' array.
    """

    def __init__(
        self,
        emit: "Callable[[bytearray], None]",
        *,
        device: str,
        boot: int,
        rate_hz: float,
        counts_per_mv: float | None,
        unix_ms: "Callable[[], int | None]" = lambda: None,
        first_index: int = 0,
        typecode: str = "i",
    ) -> None:
        self.rate_hz = rate_hz
        self.boot = boot
        self.battery_percent: int | None = None
        self.button = self.may_hurry = False
        self.health = b""
        self._short_frames = 0  # that are still to come
        self._earned = _SAVED * _EARNED_BY
        self._emit = emit
        self._device = device
        self._counts_per_mv = counts_per_mv
        self._unix_ms = unix_ms
        self._size = round(_FRAME_S * rate_hz)  # of the frame being filled
        self._first_index = first_index
        self._samples = array(typecode, range(self._size))
        self._filled = 0
        self._last = 0
        self._lead_off: list[int] = []
        self._missing: list[int] = []

    @property
    def index(self) -> int:
        """How many samples, taken or missing, the stream has had."""
        return self._first_index + self._filled

    def add(self, count: int | None, lead_off: bool = False) -> None:
        """The next sample: None if it was lost."""
        if count is None:
            self._mark(self._missing)
        else:
            self._last = count
        if lead_off:
            self._mark(self._lead_off)
        self._samples[self._filled] = self._last
        self._filled += 1
        if self._filled == self._size or len(self._missing) + len(self._lead_off) >= _MAX_EDGES:
            self.flush()

    def miss(self, samples: int, lead_off: bool = False) -> None:
        """So many samples were lost."""
        if samples > _LONGEST_PADDED_GAP_S * self.rate_hz:
            self.flush()
            self._first_index += samples
            return
        for _ in range(samples):
            self.add(None, lead_off)

    def flush(self, *, end: bool = False) -> None:
        """Emit what there is as a frame."""
        if not (self._filled or end):
            return
        now_ms = self._unix_ms()
        flags = (
            layout.CALIBRATED * bool(self._counts_per_mv)
            | layout.HAS_CLOCK * (now_ms is not None)
            | layout.BUTTON * self.button
            | layout.END * end
        )
        time_ms = max((now_ms or 0) - round(1000 * self._filled / self.rate_hz), 0)
        gain = self._counts_per_mv or 1
        frame = layout.pack(
            (flags, self.boot, self._first_index, time_ms, self.rate_hz, gain, 0, 0),
            self.battery_percent,
            self._device,
            self.health,
            self._lead_off,
            self._missing,
            self._samples,
            self._filled,
        )
        self._first_index += self._filled
        self._choose_size()
        self._filled = 0
        self._lead_off, self._missing = [], []
        self.button, self.health = False, b""
        self._emit(frame)

    def _choose_size(self) -> None:
        full = len(self._samples)
        if self._short_frames:
            self._short_frames -= 1
        elif self._earned < _EARNED_BY:
            self._earned += 1
        elif self.may_hurry and self._filled == full and self._lacks_beats():
            self._short_frames, self._earned = _SHORT_FRAMES, self._earned - _EARNED_BY
        else:
            self._earned = min(self._earned + 1, _SAVED * _EARNED_BY)
        self._size = full // 4 if self._short_frames else full
        if self.may_hurry:
            # The monitor judges when it has 1.5, 3.5, 5.5 s of a stream, so frames end there.
            self._size -= (self._first_index + full // 4) % self._size

    def _lacks_beats(self) -> bool:
        """Whether the largest step is at most 4.5 times the mean. With a QRS it is about 10."""
        if self._lead_off or self._missing:
            return False
        stride = max(int(self.rate_hz) // _STEPS_HZ, 1)
        steps = (self._filled - 1) // stride
        largest = total = 0
        for i in range(steps):
            step = abs(self._samples[(i + 1) * stride] - self._samples[i * stride])
            largest = max(largest, step)
            total += step
        return 2 * largest * steps <= 9 * total

    def _mark(self, edges: list[int]) -> None:
        if edges and edges[-1] == self._filled:
            edges[-1] += 1
        else:
            edges.append(self._filled)
            edges.append(self._filled + 1)
