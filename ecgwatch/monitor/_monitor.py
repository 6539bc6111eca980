"""The monitor's interface, and the order of its stages."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ecgwatch.errors import InputError
from ecgwatch.findings import Kind, Status, Update
from ecgwatch.incidents import check_priorities
from ecgwatch.limits import Limits
from ecgwatch.models.runtime import SHIPPED
from ecgwatch.monitor._codec import Form
from ecgwatch.monitor._episodes import EpisodeLog, LogState
from ecgwatch.monitor._finder import BeatFinder, Steps, advance
from ecgwatch.monitor._intake import Floats, Hops, Intake, take_many
from ecgwatch.monitor._judge import JudgedBeat, judge
from ecgwatch.monitor._memory import Memory
from ecgwatch.monitor._quality import Signal
from ecgwatch.monitor._rules import LOST_S, Rules
from ecgwatch.monitor._rules.arrest import STOPPED
from ecgwatch.monitor._upgrade import VERSION_1, fill_from_version_1
from ecgwatch.monitor._windows import Windows

_MIN_RATE_HZ, _MAX_RATE_HZ = 50, 2000
_LARGEST = 1e15  # beyond this a sample is garbage in any unit, and counts as missing
_CHUNK_S = 256  # of each stream at a time, which bounds the memory that a push needs
_SETTLED_S = LOST_S + 10  # so far into a gap, only clocks still run
_DEFAULT_LIMITS = Limits()
_changes = lru_cache(maxsize=1024)(Limits.to_dict)


@dataclass
class _State:
    intake: Intake
    calibrated: bool
    stream_id: str
    limits: dict[str, float]
    finished: bool = False
    signal: str = Signal.UNREADABLE
    finder: BeatFinder = field(default_factory=BeatFinder)
    rules: Rules = field(default_factory=Rules)
    log: LogState = field(default_factory=LogState)
    windows: Windows = field(default_factory=Windows)


def _blank() -> _State:
    return _State(Intake(_MIN_RATE_HZ), True, "", {})


_STATE = Form("monitor state", b"ECGM", 2, _blank)
_MEMORY = Form("patient memory", b"ECGP", 1, Memory)


class Monitor:
    """Follows one lead of one patient.

    It is causal, and reports each pair of seconds 1.5 s after its end, or each second when an
    arrest may have begun. What it finds does not depend on how the samples are cut into pushes,
    nor on a save and restore between them.

    Args:
        rate_hz: from 50 to 2,000, whole or not.
        calibrated: whether samples are millivolts. If not, findings that need them are off.
        limits: the patient's limits.
        stream_id: makes this stream's alert ids differ from those of others.
        models: a folder of retrained models, in place of the shipped ones.
        memory: what `memory()` gave for this patient on this device, in an earlier stream.
        priorities: the patient's own, by kind. Repeats of a kind that is raised are held for less
            long. An alert still carries the kind's usual priority.

    Twenty seconds of a real ECG, and then a heart that has stopped:

    >>> import sleepecg
    >>> samples, rate_hz = sleepecg.get_toy_ecg()
    >>> monitor = Monitor(rate_hz)
    >>> monitor.push(samples[: 20 * rate_hz]).alerts
    []
    >>> still = np.random.default_rng(0).normal(samples[20 * rate_hz], 0.01, 10 * rate_hz)
    >>> [str(alert.kind) for alert in monitor.push(still).alerts if alert.priority == "high"]
    ['asystole']
    """

    _status: tuple[tuple[int, bool], Status] | None = None  # the last one, and when it held

    def __init__(
        self,
        rate_hz: float,
        *,
        calibrated: bool = True,
        limits: Limits | None = None,
        stream_id: str = "",
        models: Path | None = None,
        memory: bytes | None = None,
        priorities: Mapping[str, str] | None = None,
    ) -> None:
        if not _MIN_RATE_HZ <= rate_hz <= _MAX_RATE_HZ:
            raise InputError(
                f"the sampling rate is {rate_hz:g} Hz; "
                f"the monitor needs {_MIN_RATE_HZ} to {_MAX_RATE_HZ:,} Hz"
            )
        self._limits = limits or _DEFAULT_LIMITS
        self._models = models or SHIPPED
        self._priorities = check_priorities(priorities) if priorities else {}
        changed = _changes(self._limits)
        self._state = _State(Intake(float(rate_hz)), bool(calibrated), stream_id, changed)
        self._state.finder.quality.memory.calibrated = bool(calibrated)
        self._recall(memory)

    @classmethod
    def restore(
        cls,
        data: bytes,
        *,
        limits: Limits | None = None,
        models: Path | None = None,
        memory: bytes | None = None,
        priorities: Mapping[str, str] | None = None,
    ) -> "Monitor":
        """Go on from `save`, with the saved limits unless others are given.

        Args:
            data: what `save` gave, in this version or an earlier one.
            limits: new limits for the patient.
            models: as for a new monitor. They need not be those that the state was saved with.
            memory: used only if the state itself does not know the patient.
            priorities: as for a new monitor. They are not saved.

        >>> Monitor.restore(Monitor(250).save()).samples_seen
        0
        """
        if data[: len(VERSION_1)] == VERSION_1:
            fill_from_version_1(state := _blank(), data)
        else:
            state = _STATE.unpack(data)
        if limits:
            state.limits = _changes(limits)
        elif state.limits:
            limits = Limits.from_dict(state.limits)
        monitor = cls.__new__(cls)
        monitor._state, monitor._limits = state, limits or _DEFAULT_LIMITS
        monitor._models = models or SHIPPED
        monitor._priorities = check_priorities(priorities) if priorities else {}
        monitor._recall(memory)
        return monitor

    def save(self) -> bytes:
        """The whole state, versioned. Its size does not grow with time.

        >>> Monitor(250).save()[:4]
        b'ECGM'
        """
        return _STATE.pack(self._state)

    def memory(self) -> bytes | None:
        """What is known of the patient, to seed a later stream; None until a heart has been seen.

        It is versioned, under 3 KB, and holds for any sampling rate and any models.

        >>> import sleepecg
        >>> samples, rate_hz = sleepecg.get_toy_ecg()
        >>> first = Monitor(rate_hz)
        >>> _ = first.push(samples[: 10 * rate_hz])
        >>> after_a_restart = Monitor(rate_hz, memory=first.memory())
        >>> after_a_restart.memory() is not None
        True
        """
        known = self._state.finder.quality.memory
        return _MEMORY.pack(known) if known.height else None

    @property
    def samples_seen(self) -> int:
        """How many samples were pushed or skipped."""
        return self._state.intake.seen

    @property
    def status(self) -> Status:
        """The patient as of the last second that was judged."""
        state = self._state
        moment = state.intake.second, state.finished
        if self._status is None or self._status[0] != moment:
            self._status = moment, self._work_out_status()
        return self._status[1]

    def _work_out_status(self) -> Status:
        state = self._state
        episodes = tuple(Kind(kind) for kind in state.log.open)
        bpm = state.rules.heart_rate_bpm(state.intake.second, self._limits.asystole_s + 1)
        beating = state.signal == Signal.READABLE and not {Kind.VF, *STOPPED} & {*episodes}
        return Status(str(state.signal), bpm if beating else None, episodes)

    def push(self, samples: ArrayLike, lead_off: ArrayLike | None = None) -> Update:
        """Take the next samples, and return what was found since the last call.

        Args:
            samples: any number of them. NaN is a missing one.
            lead_off: for each sample, whether the device had no contact.

        >>> found = Monitor(250).push(np.zeros(1000), lead_off=np.ones(1000, bool))
        >>> [str(episode.kind) for episode in found.episodes]
        ['lead_off']
        """
        return push_many([(self, samples, lead_off)])[0]

    def skip(self, count: int) -> Update:
        """Take a gap of `count` samples: the same as pushing NaN, but quick however long it is.

        >>> [alert.reason for alert in Monitor(250).skip(250 * 3600).alerts]
        ['no readable signal for 300 s']
        """
        if count < 0:
            raise InputError(f"a gap cannot be {count} samples long")
        state, found = self._state, Update()
        rate_hz = state.intake.rate_hz
        end = self.samples_seen + count
        while left := end - self.samples_seen:
            found.extend(self.push(np.full(min(left, int(_SETTLED_S * rate_hz)), np.nan)))
            wake_s = min(
                self._log(found).next_release_s(), state.rules.contact.next_alert_s(self._limits)
            )
            leap = int(min(end, wake_s * rate_hz) - 10 * rate_hz) - self.samples_seen
            if leap > 0:
                state.intake.jump(leap)
        return found

    def ask_for_window(self, alert_id: str, end_s: float) -> None:
        """Have a later update hold the window that ends at `end_s`, for the caller's alert.

        >>> import sleepecg
        >>> samples, rate_hz = sleepecg.get_toy_ecg()
        >>> monitor = Monitor(rate_hz)
        >>> monitor.ask_for_window("button", end_s=15)
        >>> any("button" in each.alert_ids for each in monitor.push(samples[:9000]).windows)
        True
        """
        self._state.windows.asked[alert_id] = end_s

    def finish(self) -> Update:
        """End the stream: judge what is left, close every episode and tell of grouped repeats.

        >>> monitor = Monitor(250)
        >>> _ = monitor.skip(2500)
        >>> [(str(each.kind), each.end_s) for each in monitor.finish().episodes]
        [('unreadable', 10.0)]
        """
        state, found = self._state, Update()
        if state.finished:
            return found
        end_s = self.samples_seen / state.intake.rate_hz
        if hops := state.intake.take(np.zeros(0), last=True):
            _run([(self, hops, found)], end_s)
        log = self._log(found)
        log.now_s = end_s
        state.rules.on_end(log, end_s)
        state.finished = True
        return found

    def _recall(self, memory: bytes | None) -> None:
        if memory is None:
            return
        quality, recalled = self._state.finder.quality, _MEMORY.unpack(memory)
        # Millivolts say nothing of a size in a converter's counts.
        if not quality.memory.height and recalled.calibrated == self._state.calibrated:
            quality.memory = recalled

    def _log(self, found: Update) -> EpisodeLog:
        state = self._state
        return EpisodeLog(state.log, self._limits, state.stream_id, found, 0.0, self._priorities)

    def _conclude(
        self,
        hops: Hops,
        steps: Steps,
        judged_beats: Iterator[JudgedBeat],
        found: Update,
        end_s: float,
    ) -> None:
        state, log = self._state, self._log(found)
        for second, described in steps:
            log.now_s = min(second.reading.due_s, end_s)
            earlier_alerts = len(found.alerts)
            beats = [next(judged_beats) for _ in described]
            for beat in beats:
                state.rules.on_beat(log, beat, calibrated=state.calibrated)
            state.rules.on_second(log, second, min(second.start_s + 1, end_s))
            found.windows += state.windows.follow(
                hops, second, beats, found.alerts[earlier_alerts:], last=second.start_s + 1 >= end_s
            )
            state.signal, state.intake.urgent = second.signal, second.reading.troubled


def push_many(pushes: Sequence[tuple[Monitor, ArrayLike, ArrayLike | None]]) -> list[Update]:
    """`Monitor.push` for many monitors, with each model run once for them all.

    Args:
        pushes: for each stream, its monitor, its samples, and its lead-off flags or None.

    >>> len(push_many([(Monitor(250), np.zeros(500), None), (Monitor(512), np.zeros(9), None)]))
    2
    """
    if len({id(monitor) for monitor, _, _ in pushes}) < len(pushes):
        raise InputError("a monitor appears twice in one call; join its samples first")
    if any(monitor._state.finished for monitor, _, _ in pushes):
        raise InputError("this stream has finished; start a new Monitor")
    pending = [(monitor, _marked(samples, off), Update()) for monitor, samples, off in pushes]
    updates = [found for _, _, found in pending]
    while pending:
        due: dict[Path, list[tuple[Monitor, Hops, Update]]] = {}
        given, later = [], []
        for monitor, samples, found in pending:
            size = int(_CHUNK_S * monitor._state.intake.rate_hz)
            given.append((monitor._state.intake, samples[:size]))
            later.append((monitor, samples[size:], found))
        for (monitor, _, found), hops in zip(pending, take_many(given), strict=True):
            if hops:
                due.setdefault(monitor._models, []).append((monitor, hops, found))
        for batch in due.values():
            _run(batch, math.inf)
        pending = [each for each in later if len(each[1]) or _is_due(each[0]._state.intake)]
    return updates


def _is_due(intake: Intake) -> bool:
    """Trouble in the last pair of seconds makes the next one due at once."""
    return intake.urgent and intake.seconds_due() > intake.second


def _run(batch: list[tuple[Monitor, Hops, Update]], end_s: float) -> None:
    models = batch[0][0]._models
    finders = [(monitor._state.finder, hops) for monitor, hops, _ in batch]
    results = advance(models, finders, end_s=end_s)
    beats = [beat for steps in results for _, described in steps for beat in described]
    judged_beats = iter(judge(models, beats))
    for (monitor, hops, found), steps in zip(batch, results, strict=True):
        monitor._conclude(hops, steps, judged_beats, found, end_s)


def _marked(samples: ArrayLike, lead_off: ArrayLike | None) -> Floats:
    """One array, with NaN for a missing sample and infinity for a lead off."""
    try:
        values = np.asarray(samples, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"samples must be numbers: {error}") from error
    if values.ndim != 1:
        raise InputError(f"samples have the shape {values.shape}; give one lead, as a flat array")
    marked = np.where(np.abs(values) < _LARGEST, values, np.nan)
    if lead_off is not None:
        flags = np.asarray(lead_off, dtype=bool)
        if flags.shape != values.shape:
            raise InputError(f"there are {flags.size} lead-off flags for {values.size} samples")
        marked[flags] = np.inf
    return marked
