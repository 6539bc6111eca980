"""One span's stream through the engine, and what comes out of it."""

from bisect import bisect_left
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgwatch.errors import InputError
from ecgwatch.findings import Alert, Episode, Kind, Priority, Status, Update
from ecgwatch.frame import Frame
from ecgwatch.frame_signal import frame_signal
from ecgwatch.incidents import SUSTAINED_S, Concern, concern_of, prioritised
from ecgwatch.limits import Limits
from ecgwatch.models.sets import monitor_version
from ecgwatch.monitor import Monitor
from ecgwatch.rhythms import is_regular
from lambdas.alerts.joining import Progress
from lambdas.alerts.wording import spell_heart
from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count, log_failure
from lambdas.store import live_models
from lambdas.store.alerts import StoredAlert, alert_id
from lambdas.store.findings import Stretch, accrue, accrued, is_pressing
from lambdas.store.registry import Assignment, Device
from lambdas.store.states import DeviceState, Span
from lambdas.store.windows import PatientWindow

LATE_AFTER_S = 60.0
_STORE_EVERY_S = 120.0  # each time costs three write units besides the findings' own
_REMEMBER_EVERY_S = 60.0
_PROGRESS_EVERY_S = 60.0
_GROUP_SYMPTOMS_S = 60.0
_STRETCH_BEATS = 5000  # about 100 KB; an item may have 400
_RATE_TOLERANCE = 0.02
_SAME_BEAT_S = 0.1
_LOOK_AHEAD_S = 1.5


class Push(NamedTuple):
    """Samples for a monitor. They are yielded, so that many devices can share one call."""

    monitor: Monitor
    samples: NDArray[np.float64]
    lead_off: NDArray[np.bool_]


Pushes = Generator[Push, Update, None]


@dataclass(slots=True)
class Output:
    """What a device's frames have given, and that is not yet stored or sent."""

    window_every_s: float = 0.0  # at most one window that serves no alert is kept in so long
    alerts: list[StoredAlert] = field(default_factory=list)
    windows: list[PatientWindow] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)
    progress: list[Progress] = field(default_factory=list)
    mended: set[Concern] = field(default_factory=set)  # the wearer's incidents that are over


class Analysis:
    """A span while it is in memory. Frames are queued, and pushed together by `catch_up`."""

    def __init__(self, span: Span, device: Device, state: DeviceState, output: Output) -> None:
        self.span = span
        self._state = state
        self._device = device
        self._output = output
        self._found = Update()  # what is not yet in `span.found`
        self._queue: list[tuple[NDArray[np.float64], NDArray[np.bool_]]] = []
        self._taken: list[tuple[int, float]] = []  # each queued frame's last index, and its time
        self._monitor: Monitor | None = None
        if span.stream is not None:
            try:
                self._monitor = self._restore(span.monitor)
            except ValueError as error:  # from a release whose state this one cannot read
                count(Metric.RESTARTS)
                log_failure("restarted a monitor", error, device=device.id)
                self.abandon()

    @property
    def status(self) -> Status | None:
        """The patient now, if there is one."""
        return self._monitor.status if self._monitor else None

    def continues(self, frame: Frame, assignment: Assignment | None) -> bool:
        """Whether a frame belongs to the stream that is being analysed."""
        span = self.span
        return (
            span.stream is not None
            and assignment is not None
            and (assignment.patient, assignment.made_at) == (span.patient, span.assigned_at)
            and frame.calibrated == span.calibrated
            and abs(frame.rate_hz / span.rate_hz - 1) <= _RATE_TOLERANCE
        )

    def begin(self, frame: Frame, assignment: Assignment) -> None:
        """Start a stream at the span's next sample, with what is remembered of the patient."""
        span = self.span
        span.origin = span.stored = span.next
        named = assignment.stream_names.get(str(span.boot)) if span.origin == 0 else None
        span.stream = named or f"{self._device.id}/{span.boot}/{span.origin}"
        span.patient, span.team = assignment.patient, assignment.team
        span.assigned_at = assignment.made_at
        span.rate_hz, span.calibrated = frame.rate_hz, frame.calibrated
        start = partial(
            Monitor,
            span.rate_hz,
            calibrated=span.calibrated,
            limits=self._limits(),
            stream_id=span.stream,
            models=live_models.folder(),
            priorities=assignment.priorities,
        )
        try:
            self._monitor = start(memory=self._state.memory_of(assignment))
        except InputError as error:
            self._monitor, self._state.memory = start(), b""
            log_failure("could not use the memory of a patient", error, device=self._device.id)
        self._state.unseen = True  # they may have been waiting for this device

    def add(self, frame: Frame) -> None:
        """Queue the part of a frame that lies in the span. It must leave no gap."""
        span = self.span
        stop = min(frame.next_index, span.end)
        part = slice(span.next - frame.first_index, stop - frame.first_index)
        samples, lead_off = frame_signal(frame)
        self._queue.append((samples[part], lead_off[part]))
        self._taken.append((stop, span.time_of(stop)))
        start_s, span.next = span.seconds(span.next), stop
        if span.symptom_s is not None and start_s - span.symptom_s >= _GROUP_SYMPTOMS_S:
            self._end_symptom_group()
        if frame.button and part.start == 0:
            self._symptom(start_s)

    def catch_up(self) -> Pushes:
        """Analyse what is queued."""
        if self._queue and self._monitor:
            samples, lead_off = self._queue[0]
            if len(self._queue) > 1:
                samples, lead_off = map(np.concatenate, zip(*self._queue, strict=True))
            self._queue.clear()
            if len(samples):
                update = yield Push(self._monitor, samples, lead_off)
                self._take(update)
                self._follow_open_episodes()
                if self._is_wearers():
                    if update.readable_s:
                        self._state.saw(
                            update.readable_s, self._reached_at, self.span.assigned_at or 0
                        )
                    self._remember(_REMEMBER_EVERY_S)

    def skip_to(self, index: int) -> None:
        """Pass over samples that have not come. The engine takes them as a gap, never a pause."""
        span = self.span
        missed = index - span.next
        span.start = span.next = span.stored = index
        if self._monitor:
            self._taken.append((index, span.time_of(index)))
            self._take(self._monitor.skip(missed))

    def would_page(self, frames: list[Frame]) -> bool:
        """Whether frames that lie beyond a gap hold a high alert. They are tried on a copy."""
        if not (self._monitor and (assignment := self._assignment())):
            return False
        copy, index, alerts = self._restore(self._monitor.save()), self.span.next, []
        for frame in frames:
            if frame.first_index >= index:
                alerts += copy.skip(frame.first_index - index).alerts
                alerts += copy.push(*frame_signal(frame)).alerts
                index = frame.next_index
        ranked = (prioritised(each, assignment.priorities) for each in alerts)
        return any(each.priority is Priority.HIGH for each in ranked)

    def report(self, *, stopped: bool) -> None:
        """Store all findings so far, with those of the look-ahead, yet stay able to go on.

        If the stream has `stopped`, no later frame may come to tell of grouped repeats.
        """
        if self._monitor:
            self._remember()
            early = self._restore(self._monitor.save()).finish()
            if stopped:
                self._end_symptom_group()
            else:
                early.alerts = [alert for alert in early.alerts if not alert.repeats]
            already_s = self.span.reported_readable_s
            self._take(early)
            self.span.reported_readable_s = max(already_s, early.readable_s)
            self._store()

    def finish(self) -> None:
        """End the stream."""
        if self._monitor:
            self._remember()
            self._take(self._monitor.finish())
            self._end_symptom_group()
            self.abandon()

    def abandon(self) -> None:
        """Leave the stream without asking the engine for anything more."""
        self._store()
        self._monitor = None
        self.span.forget_stream()

    def save(self) -> Span:
        """The span, ready to be stored."""
        span = self.span
        if self._monitor:
            due = span.next - span.stored >= _STORE_EVERY_S * span.rate_hz
            if due or self._output.alerts or is_pressing(self._found):
                self._store()
            span.monitor = self._monitor.save()
            open_now = self._monitor.status.episodes
            span.begun = {kind: each for kind, each in span.begun.items() if kind in open_now}
            span.found, self._found = accrue(span.found, self._found), Update()
        return span

    def raise_alert(
        self, kind: Kind, priority: Priority, reason: str, onset_s: float, repeats: int = 0
    ) -> None:
        """Raise an alert that does not come from the signal, as of the span's next sample."""
        identity = alert_id(self.span.stream, kind.value, priority.value, float(onset_s), repeats)
        raised_s = self.span.seconds(self.span.next)
        self._alert(Alert(identity, kind, priority, onset_s, raised_s, reason, repeats))
        if kind is Kind.SYMPTOM and not repeats and self._monitor:
            self._monitor.ask_for_window(identity, raised_s)

    @property
    def _reached_at(self) -> float:
        return min(self.span.time_of(self.span.next), aws.now())

    def _is_wearers(self) -> bool:
        """Whether the stream is known to be of whoever has the device now, and when it was."""
        current, span = self._device.current, self.span
        return current is not None and span.assigned_at == current.made_at and not span.undated

    def _remember(self, after_s: float = 0) -> None:
        """Keep the monitor's memory, if it comes from newer signal than the one that is kept."""
        state, assigned_at = self._state, self.span.assigned_at
        kept = state.memory and state.memory_for == assigned_at
        if not self._is_wearers() or (kept and self._reached_at < state.memory_at + after_s):
            return
        if self._monitor and (memory := self._monitor.memory()):
            state.memory, state.memory_for, state.memory_at = memory, assigned_at, self._reached_at

    def _follow_open_episodes(self) -> None:
        span, status = self.span, self.status
        for kind in status.episodes if status and span.begun else ():
            if begun := span.begun.get(kind):
                lasted_s = span.seconds(span.next) - _LOOK_AHEAD_S - begun[0]
                if lasted_s >= begun[1] and self._progress(kind, begun[0], lasted_s, over=False):
                    begun[1] = lasted_s + _PROGRESS_EVERY_S

    def _progress(self, kind: Kind, start_s: float, lasted_s: float, *, over: bool) -> bool:
        span = self.span
        if span.priorities.get(kind) != Priority.HIGH:
            return False
        at, complete_at = self._time_of(start_s + lasted_s)
        self._output.progress += [
            Progress(
                patient=span.patient,
                team=team,
                kind=kind,
                stream=span.stream,
                onset_s=start_s,
                onset_at=at - lasted_s,
                duration_s=round(lasted_s, 1),
                over=over,
                late=self._is_late(complete_at),
            )
            for team in self._teams()
        ]
        return True

    def _teams(self) -> list[str]:
        now = self._assignment() or self.span  # the patient may have moved since the stream began
        return sorted(set(self.span.candidates.values())) or [now.team]

    def _is_late(self, complete_at: float) -> bool:
        return self.span.undated or aws.now() - complete_at > LATE_AFTER_S

    def _symptom(self, start_s: float) -> None:
        span = self.span
        self._found.episodes.append(Episode(Kind.SYMPTOM, start_s, span.seconds(span.next)))
        if span.symptom_s is None:
            span.symptom_s = start_s
            self.raise_alert(
                Kind.SYMPTOM, Priority.MEDIUM, "the patient pressed the button", start_s
            )
        else:
            span.symptom_repeats += 1

    def _end_symptom_group(self) -> None:
        span = self.span
        if span.symptom_s is not None and (presses := span.symptom_repeats):
            reason = f"{presses} more press{'es' * (presses > 1)} since the last message"
            self.raise_alert(Kind.SYMPTOM, Priority.MEDIUM, reason, span.symptom_s, presses)
        span.symptom_s, span.symptom_repeats = None, 0

    def _take(self, update: Update) -> None:
        """Keep an update, less what `report` has already given."""
        span = self.span
        beats = [each for each in update.beats if each.time_s > span.reported_beat_s + _SAME_BEAT_S]
        if beats:
            span.reported_beat_s = beats[-1].time_s
        counted_s = min(span.reported_readable_s, update.readable_s)
        span.reported_readable_s -= counted_s
        self._found.extend(Update(beats, update.episodes, readable_s=update.readable_s - counted_s))
        for alert in update.alerts:
            priority = self._alert(alert)
            # A summary of earlier episodes must not demote one that goes on.
            goes_on = alert.repeats and self.status and alert.kind in self.status.episodes
            if not (goes_on and span.priorities.get(alert.kind) == Priority.HIGH):
                span.priorities[alert.kind.value] = priority.value
        for episode in update.episodes:
            if episode.end_s is not None:
                lasted_s = episode.end_s - episode.start_s
                self._progress(episode.kind, episode.start_s, lasted_s, over=True)
            elif not episode.kind.technical:
                span.begun[episode.kind.value] = [episode.start_s, SUSTAINED_S]
        self._output.windows += [
            PatientWindow(
                patient=span.patient,
                device=self._device.id,
                boot=str(span.boot),
                origin=span.origin,
                start_s=window.start_s,
                start_at=self._time_of(window.start_s)[0],
                score=window.score,
                alert_ids=window.alert_ids,
                samples=window.samples,
            )
            for window in update.windows
            if window.alert_ids or (not span.candidates and self._is_wanted(window.start_s))
        ]

    def _is_wanted(self, window_s: float) -> bool:
        if is_regular(window_s):
            return True
        last_s = self.span.window_s
        if last_s is not None and 0 <= window_s - last_s < self._output.window_every_s:
            count(Metric.WINDOWS_SKIPPED)
            return False
        self.span.window_s = window_s
        return True

    def _alert(self, alert: Alert) -> Priority:
        """Returns the priority that it has for this patient."""
        span, status = self.span, self.status
        if assignment := self._assignment():
            alert = prioritised(alert, assignment.priorities)
        if span.candidates and concern_of(alert) is not Concern.HEART:
            return alert.priority
        self._state.unseen |= concern_of(alert) is Concern.SIGNAL
        raised_at, complete_at = self._time_of(alert.raised_s)
        pressed = alert.kind is Kind.SYMPTOM and not alert.repeats
        self._output.alerts += [
            StoredAlert(
                alert=replace(alert, id=alert_id(alert.id, team)) if number else alert,
                patient=span.patient,
                team=team,
                device=self._device.id,
                stream=span.stream,
                onset_at=max(raised_at - (alert.raised_s - alert.onset_s), 0),
                late=self._is_late(complete_at),
                undated=span.undated,
                candidates=tuple(sorted(span.candidates)),
                heart=spell_heart(status) if pressed and status else None,
                model_version=monitor_version(live_models.folder()),
            )
            for number, team in enumerate(self._teams())
        ]
        return alert.priority

    def _time_of(self, time_s: float) -> tuple[float, float]:
        """When a moment of the stream was, and when the frame that holds it was complete."""
        span = self.span
        index = span.origin + time_s * span.rate_hz
        taken = self._taken or [(span.next, span.time_of(span.next))]
        stop, complete_at = taken[min(bisect_left(taken, (index,)), len(taken) - 1)]
        complete_at = min(complete_at, aws.now())
        return complete_at - max(stop - index, 0) / span.rate_hz, complete_at

    def _store(self) -> None:
        span, found = self.span, accrued(self.span.found)
        found.extend(self._found)
        if span.stream is None or (found == Update() and span.stored == span.next):
            return
        for at in range(0, len(found.beats) or 1, _STRETCH_BEATS):
            part = Update() if at else Update(episodes=found.episodes, readable_s=found.readable_s)
            part.beats = found.beats[at : at + _STRETCH_BEATS]
            stretch = Stretch.of(span, self._device.id, part, self.status)
            version = monitor_version(live_models.folder())
            self._output.stretches.append(replace(stretch, model_version=version))
        self._found, span.found, span.stored = Update(), b"", span.next

    def _restore(self, saved: bytes) -> Monitor:
        priorities = assignment.priorities if (assignment := self._assignment()) else None
        return Monitor.restore(
            saved, limits=self._limits(), models=live_models.folder(), priorities=priorities
        )

    def _assignment(self) -> Assignment | None:
        own = (each for each in self._device.assignments[::-1] if each.patient == self.span.patient)
        return next(own, None)

    def _limits(self) -> Limits:
        return (
            _checked(*assignment.limits.items())
            if (assignment := self._assignment())
            else _checked()
        )


@lru_cache(maxsize=1024)
def _checked(*limits: tuple[str, float]) -> Limits:
    return Limits.from_dict(dict(limits))
