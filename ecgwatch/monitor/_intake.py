"""Raw samples to hops: filtered seconds at the working rate, fixed to the sample index."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgwatch.findings import WINDOW_S
from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models.runtime import Array
from ecgwatch.signal import baseline
from ecgwatch.signal.resample import reach, resample_span

Floats = NDArray[np.float64]

# Second j can be judged once the input reaches j + DUE_S. By then the filters have settled AHEAD
# working samples past its end, and the WINDOW_S that end there are its view. An even second waits
# for the next, so that one pass of the detector reads both, unless the last pass saw trouble.
DUE_S = 2.5
AHEAD = 112
VIEW = WINDOW_S * RATE
LEVEL_STEP = 8  # the baseline that was removed is kept for each eighth sample

# The input's condition is noted for each block of a quarter of a second.
BLOCKS = 4
_BLOCKS_AHEAD = 6
_FLAT_BLOCKS = 9  # a coarse ADC can rest on one value between slow beats, but not for longer
_BLOCKS_BEHIND = _FLAT_BLOCKS - 1
_BLOCKS_KEPT = _BLOCKS_BEHIND + _BLOCKS_AHEAD
_HIDES_A_QRS_S = 0.05  # a shorter dropout is ignored
_BRIDGED_S = 0.07  # a longer one could not be seen to its end by the time that it is due
_TOGETHER_S = 256  # of signal, summed over the streams that are filtered as one array


@dataclass(frozen=True)
class Hops:
    """Consecutive seconds that have come due."""

    first: int
    count: int
    urgent: bool  # the pass before these saw trouble
    clean: Array  # from the start of the first one's view to the end of the last one's
    level: Floats  # the baseline under `clean`
    lead_off: list[bool]  # flagged by the device, or flat
    missing: list[int]  # how many of its blocks lack samples
    hum: list[float]  # the least range of the raw input in any of its blocks

    @property
    def origin(self) -> int:
        """The stream's index of `clean[0]`."""
        return view_end(self.first) - VIEW

    @property
    def seconds(self) -> range:
        return range(self.first, self.first + self.count)

    def view(self, second: int) -> Array:
        start = (second - self.first) * RATE
        return self.clean[start : start + VIEW]


def view_end(second: int) -> int:
    return (second + 1) * RATE + AHEAD


@dataclass
class Intake:
    """Holds the input that is not yet due, and the filtered signal that is still in view."""

    rate_hz: float
    seen: int = 0
    second: int = 0  # the next to be judged
    urgent: bool = False  # the detector's last pass saw trouble
    held: float | None = None  # the last good sample before `raw`
    raw: Floats = field(default_factory=lambda: np.zeros(0))  # NaN is missing, inf is lead off
    clean: Array = field(default_factory=lambda: np.zeros(VIEW - RATE, np.float32))
    level: Floats = field(default_factory=lambda: np.zeros((VIEW - RATE) // LEVEL_STEP))
    # For each recent block: its range (-1 if unknown), whether samples lack, whether a lead is off.
    blocks: Floats = field(default_factory=lambda: np.tile([-1.0, 0, 0], (_BLOCKS_BEHIND, 1)))

    def take(self, samples: Floats, *, last: bool = False) -> Hops | None:
        """Add samples. If they are the `last`, every second that has begun comes due."""
        return take_many([(self, samples)], last=last)[0]

    def jump(self, samples: int) -> None:
        """Pass over missing samples. Valid only when all that is in view is missing already."""
        self.seen += samples
        self.second = self._seconds_ready()
        self.raw = np.full(self.seen - self._needed_from(self.second), np.nan)

    def seconds_due(self) -> int:
        """Up to which second the stream is to be judged now."""
        ready = self._seconds_ready()
        return ready if self.urgent and ready == self.second + 1 else ready - ready % 2

    def _index(self, time_s: float) -> int:
        return math.ceil(time_s * self.rate_hz)

    def _seconds_ready(self) -> int:
        due = max(0, int(self.seen / self.rate_hz - DUE_S) - 1)
        while self._index(due + DUE_S) <= self.seen:
            due += 1
        return due

    def _margin(self) -> int:
        return reach(self.rate_hz) + self._index(0.02)

    def _alignment(self) -> Hashable:
        """Equal for streams whose samples lie alike against their next second.

        At a whole rate that repeats each second, so the streams need not be of one age.
        """
        passed = self.second - 1 if self.second and self.rate_hz.is_integer() else 0
        return self.rate_hz, self.second - passed, self.seen - passed * self.rate_hz, len(self.raw)

    def _needed_from(self, second: int) -> int:
        first = view_end(second - 1) - baseline.REACH
        return max(0, self._index(first / RATE) - self._margin() - self._index(_BRIDGED_S) - 2)

    def _bridge(self, raw: Floats, filled: Floats) -> Floats:
        """Straight lines across short dropouts. Steps would make VF look like noise."""
        good = np.flatnonzero(np.isfinite(raw))
        lengths = np.diff(good) - 1
        short = (lengths > 0) & (lengths <= int(_BRIDGED_S * self.rate_hz))
        bridged = filled.copy()
        for before, after in zip(good[:-1][short], good[1:][short], strict=True):
            bridged[before:after] = np.linspace(raw[before], raw[after], after - before, False)
        return bridged

    def _advance(self, alike: list["Intake"], count: int) -> list[Hops]:
        """Filter `count` seconds of streams whose samples lie as this one's do, a row for each."""
        raw = np.array([intake.raw for intake in alike])
        offset, end = self.seen - len(self.raw), self.second + count
        lacking = ~np.isfinite(raw)
        holed: list[int] = np.flatnonzero(lacking.any(axis=1)).tolist()
        filled, bridged = (raw.copy(), raw.copy()) if holed else (raw, raw)
        for intake in alike:
            if intake.held is None:
                good = intake.raw[: self._index(DUE_S)]
                intake.held = float(next(iter(good[np.isfinite(good)]), 0.0))
        for row in holed:
            filled[row] = _hold(raw[row], alike[row].held or 0.0)
            bridged[row] = self._bridge(raw[row], filled[row])

        new, new_level = self._filter(bridged, offset, end)
        for row in holed:
            new[row, self._ringing(lacking[row], offset, end)] = 0
        kept = len(self.clean) - (0 if self.second else AHEAD)
        clean = np.hstack([[intake.clean[:kept] for intake in alike], new], dtype=np.float32)
        level = np.hstack([[intake.level[: kept // LEVEL_STEP] for intake in alike], new_level])
        surveyed = self._survey(raw if holed else None, filled, offset, end)
        blocks = np.hstack([[intake.blocks for intake in alike], surveyed])

        spent = min(len(self.raw), self._needed_from(end) - offset)
        found = []
        for row, (intake, conditions) in enumerate(zip(alike, _conditions(blocks), strict=True)):
            due = intake.second, count, intake.urgent
            found.append(Hops(*due, clean[row], level[row], *conditions))
            intake.second += count
            intake.clean = clean[row, RATE - VIEW :].copy()
            intake.level = level[row, (RATE - VIEW) // LEVEL_STEP :].copy()
            intake.blocks = blocks[row, -_BLOCKS_KEPT:].copy()
            intake.held = filled.item(row, spent - 1) if spent else intake.held
            intake.raw = raw[row, spent:].copy()
        return found

    def _span(self, end: int) -> range:
        """The working samples that are new in the views of the seconds up to `end`."""
        return range(view_end(self.second - 1) if self.second else 0, view_end(end - 1))

    def _filter(self, filled: Floats, offset: int, end: int) -> tuple[Floats, Floats]:
        span = self._span(end)
        before = 0 if self.second else self._index(1)  # the stream's ends are held level
        after = max(0, self._index(end - 1 + DUE_S) + 2 - self.seen)
        wide = resample_span(
            np.hstack([filled[:, :1].repeat(before, 1), filled, filled[:, -1:].repeat(after, 1)]),
            offset=offset - before,
            rate_hz=self.rate_hz,
            first=span.start - baseline.REACH,
            count=len(span) + 2 * baseline.REACH,
        )
        signal = wide[:, baseline.REACH : -baseline.REACH]
        clean = signal - baseline.inner_baseline(wide)
        level = signal[:, ::LEVEL_STEP] - clean[:, ::LEVEL_STEP]
        clean[np.abs(clean) < 1e-12 * np.abs(signal)] = 0  # rounding error is not signal
        return clean, level

    def _ringing(self, lacking: NDArray[np.bool_], offset: int, end: int) -> NDArray[np.bool_]:
        """Around a long dropout the filter rings on the step back from the held value."""
        span, total = self._span(end), np.concatenate([[0], np.cumsum(lacking)])
        centres = (np.arange(span.start, span.stop) * (self.rate_hz / RATE)).astype(np.intp)
        sides = centres - offset + np.array([[-self._margin()], [self._margin()]])
        low, high = total[np.clip(sides, 0, len(lacking))]
        return np.asarray(high - low > int(_BRIDGED_S * self.rate_hz))

    def _survey(self, raw: Floats | None, filled: Floats, offset: int, end: int) -> Floats:
        """`raw` is None if no sample lacks."""
        first = self.second * BLOCKS + (_BLOCKS_AHEAD if self.second else 0)
        times_s = np.arange(first, end * BLOCKS + _BLOCKS_AHEAD + 1) / BLOCKS
        edges = np.ceil(times_s * self.rate_hz).astype(np.intp) - offset
        blocks = np.full((len(filled), len(edges) - 1, 3), [-1.0, 0, 0])
        starts, stop = edges[:-1][edges[:-1] < filled.shape[1]], edges[-1]
        if len(starts):
            known = blocks[:, : len(starts)]
            known[..., 0] = np.maximum.reduceat(filled[:, :stop], starts, axis=1)
            known[..., 0] -= np.minimum.reduceat(filled[:, :stop], starts, axis=1)
            if raw is not None:
                flags = np.stack([np.isnan(raw[:, :stop]), np.isinf(raw[:, :stop])], axis=2)
                counts = np.add.reduceat(flags, starts, axis=1, dtype=np.intp)
                known[..., 1:] = bad = counts >= self._index(_HIDES_A_QRS_S)
                known[bad[..., 0], 0] = -1
        return blocks


def take_many(given: Sequence[tuple[Intake, Floats]], *, last: bool = False) -> list[Hops | None]:
    """`Intake.take` for many streams. Those whose samples lie alike are filtered as one array."""
    groups: dict[tuple[int, Hashable], list[int]] = defaultdict(list)
    for place, (intake, samples) in enumerate(given):
        intake.raw = np.concatenate([intake.raw, samples])
        intake.seen += len(samples)
        end = math.ceil(intake.seen / intake.rate_hz) if last else intake.seconds_due()
        if end > intake.second:
            groups[end - intake.second, intake._alignment()].append(place)
    found: dict[int, Hops] = {}
    for (count, _), places in groups.items():
        step = max(1, _TOGETHER_S // count)
        for some in (places[at : at + step] for at in range(0, len(places), step)):
            alike = [given[place][0] for place in some]
            found.update(zip(some, alike[0]._advance(alike, count), strict=True))
    return [found.get(place) for place in range(len(given))]


def _hold(raw: Floats, held: float) -> Floats:
    """Each missing sample takes the value of the last good one."""
    good = np.isfinite(raw)
    latest = np.maximum.accumulate(np.where(good, np.arange(len(raw)), -1))
    return np.where(latest >= 0, raw[latest], held)


def _conditions(blocks: Floats) -> Iterator[tuple[list[bool], list[int], list[float]]]:
    """For each stream: lead off, missing blocks and hum for each second."""
    own = blocks[:, _BLOCKS_BEHIND:-_BLOCKS_AHEAD].reshape(len(blocks), -1, BLOCKS, 3)
    lead_off = np.asarray(own[..., 2].any(axis=2))
    if (flat := blocks[..., 0] == 0).any():
        runs = sliding_window_view(flat, _FLAT_BLOCKS, axis=1).all(axis=2)
        # A run that starts at any of these places touches the second, and is known when it is due.
        places = _BLOCKS_KEPT + BLOCKS - _FLAT_BLOCKS + 1
        lead_off |= sliding_window_view(runs, places, axis=1)[:, ::BLOCKS].any(axis=2)
    missing, hum = own[..., 1].sum(axis=2).astype(int), own[..., 0].min(axis=2)
    return zip(lead_off.tolist(), missing.tolist(), hum.tolist(), strict=True)
