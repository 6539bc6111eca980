"""One device's frames, which come twice, out of order, late or never, sorted into spans."""

from copy import deepcopy
from typing import NamedTuple

from ecgwatch.findings import Kind, Priority, Status
from ecgwatch.frame import Frame, decode
from ecgwatch.incidents import Concern
from lambdas.monitor.analysis import Analysis, Output, Pushes
from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count
from lambdas.runtime.records import Record
from lambdas.store.alerts import alert_id
from lambdas.store.batch_states import Change, Loaded
from lambdas.store.registry import Assignment
from lambdas.store.states import (
    OPEN_END,
    SEEN_AGAIN_S,
    SETTLE_AFTER_S,
    Span,
    put_span,
    span_key,
    stored_spans,
)
from lambdas.store.table import DAY_S, Key, Table

REORDER_S = 9.0  # how much live signal waits for a missing frame: three 2 s frames may overtake it
_HELD_BYTES = 150_000  # how much backlog does
_APART_S = 0.3  # frames that arrive closer together were in flight together, in any order
# A turn ends early at these, so that its changes fit one transaction of 100 items and 4 MB.
_TURN_SPANS = 10
_TURN_SIGNAL_S = 3600.0
_OLDEST_BACKLOG_S = 30 * DAY_S  # a device's clock that claims more is wrong
_DRAINED_AFTER_S = 300.0  # a device that is online sends its backlog at once
_BATTERY_LEVELS = ((15, Priority.LOW), (5, Priority.MEDIUM))  # percent
_BATTERY_CHARGED = 30
_MAY_BE_REPORTED_S = 50.0  # on the unmonitored clock: just under the soonest that can be set


class Arrival(NamedTuple):
    """A record, and the frame in it."""

    record: Record
    frame: Frame


class Turn:
    """One pass over a device's frames, whose changes are stored together or not at all."""

    def __init__(
        self, table: Table, loaded: Loaded, arrivals: list[Arrival], output: Output
    ) -> None:
        device, state, _ = self._origin = loaded
        self.device = device
        self.state = state
        self.output = output
        self.left = _in_order(arrivals)  # what the turn has not got to
        self.unassigned = 0  # frames that are nobody's
        self.cut_short = False
        self._table = table
        self._now = aws.now()
        self._live = Analysis(state.live, device, state, self.output) if state.live else None
        self._open: list[Analysis] = []  # the other spans that this turn has changed
        self._loaded: dict[int, list[Span]] = {}  # by boot: those that it has only read
        self._stale: set[Key] = set()
        self._held: dict[Analysis, list[tuple[Frame, bytes]]] = {}
        self._signal_s = 0.0
        self._stalled = False  # frames that came at different times wait for an earlier one

    @property
    def status(self) -> Status | None:
        """The wearer now. What was found in an earlier one is not shown to them."""
        current, live = self.device.current, self._live
        return (
            live.status if live and current and live.span.assigned_at == current.made_at else None
        )

    def read_spans(self) -> None:
        """Fetch the stored spans that `run` will want, which many turns can do at once."""
        for boot in self.stored_boots():
            self._parked(boot)

    def stored_boots(self) -> set[int]:
        """The boots with a frame that is not for the live span."""
        return {frame.boot for _, frame in self.left if not self._is_for_live_span(frame)}

    def run(self, *, settle: bool) -> Pushes:
        """Analyse the frames. With `settle`, a device that has stopped is no longer waited for."""
        state, wearer = self.state, self.device.current
        state.unseen |= self._now - state.seen_at >= _MAY_BE_REPORTED_S
        if wearer is None or state.memory_of(wearer) is None:
            state.memory = b""
        done = 0
        while done < len(self.left) and not self._is_full():
            yield from self._place(self.left[done])
            done += 1
        self.left = self.left[done:]
        yield from self._hurry()
        for name, since in list(state.waiting.items()):
            if self._now - since >= SETTLE_AFTER_S and not self.left and not self._is_full():
                yield from self._stop_waiting(name)
        for analysis in self._spans():
            yield from analysis.catch_up()
        state.live = self._live.span if self._live else None
        self._check_seen()
        if done:
            state.settled = False
        elif settle and self._now - state.heard_at >= SETTLE_AFTER_S:
            if self._live:
                self._live.report(stopped=True)
            state.settled = not state.waiting

    def changes(self, *, expires_at: float) -> Change:
        """The new state, and the items to write and to delete."""
        device = self.device.id
        for analysis, held in self._held.items():
            analysis.span.held = [data for _, data in held]
        if self._live:
            self._live.save()
        puts = []
        for analysis in self._open:
            if analysis.span.next < analysis.span.end:
                puts.append(put_span(device, analysis.save(), expires_at=expires_at))
        for number, stretch in enumerate(self.output.stretches):
            unique = f"{device}#{self._origin.revision}#{number}"
            puts.append(stretch.put(unique, expires_at=expires_at))
        deletes = sorted(self._stale - {put.key for put in puts})
        return Change(self._origin, puts, deletes, self._live.status if self._live else None)

    def _check_seen(self) -> None:
        state, status = self.state, self.status
        troubled = any(each.alert.technical for each in self.output.alerts)
        readable = status is not None and status.signal == "readable"
        if state.unseen and readable and not troubled and self._now - state.seen_at <= SEEN_AGAIN_S:
            state.unseen = False
            self.output.mended.add(Concern.SIGNAL)

    def _spans(self) -> list[Analysis]:
        return [self._live, *self._open] if self._live else list(self._open)

    def _is_full(self) -> bool:
        self.cut_short |= len(self._open) >= _TURN_SPANS or self._signal_s >= _TURN_SIGNAL_S
        return self.cut_short

    def _place(self, arrival: Arrival) -> Pushes:
        record, frame = arrival
        self._heard(arrival)
        for analysis in self._spans_for(arrival):
            span = analysis.span
            held = self._holding(analysis)
            if span.end == OPEN_END and frame.next_index >= span.clock_index and not frame.backlog:
                self._stalled |= bool(held) and record.arrived_at - span.clock_at >= _APART_S
                yield from self._heard_live(analysis, arrival)
            if all(data != record.data for _, data in held):
                held.append((frame, record.data))
                held.sort(key=lambda each: (each[0].first_index, each[0].next_index))
                self.state.waiting[_name(span)] = self._now
            yield from self._release(analysis, waiting=True)

    def _hurry(self) -> Pushes:
        """Stop waiting for a missing frame if those behind it hold a high alert."""
        if self._stalled and (live := self._live) and (held := self._holding(live)):
            yield from live.catch_up()
            if live.would_page([frame for frame, _ in held]):
                yield from self._release(live, waiting=False)

    def _heard(self, arrival: Arrival) -> None:
        state, at = self.state, arrival.record.arrived_at
        if arrival.frame.backlog or at - state.heard_at > SETTLE_AFTER_S:
            state.busy_at = max(state.busy_at, at)
        elif at - state.busy_at >= _DRAINED_AFTER_S:
            state.drained_at = max(state.drained_at, at)
        state.heard_at = max(state.heard_at, at)

    def _heard_live(self, analysis: Analysis, arrival: Arrival) -> Pushes:
        (record, frame), span, state = arrival, analysis.span, self.state
        if span.candidates:  # now that it can be dated, the rest of the boot has an owner
            yield from analysis.catch_up()
            analysis.finish()
        span.clock_index, span.clock_at = frame.next_index, record.arrived_at
        span.undated, span.disputed, span.candidates = False, False, {}
        if analysis is not self._live:
            if self._live and self._live.span.clock_at > span.clock_at:
                return
            self._open.remove(analysis)
            if self._live:  # the device has restarted
                yield from self._live.catch_up()
                self._live.report(stopped=True)
                self._open.append(self._live)
            self._live, state.lost_samples = analysis, 0
        if frame.time_ms is not None:
            state.clock_error_s = span.time_of(frame.first_index) - frame.time_ms / 1000
        count(Metric.LOST_SAMPLES, max(frame.lost - state.lost_samples, 0))
        state.lost_samples = max(frame.lost, state.lost_samples)

    def _spans_for(self, arrival: Arrival) -> list[Analysis]:
        """The spans that lack some of a frame's samples: none for a duplicate, else mostly one."""
        frame, live = arrival.frame, self._live
        if live and self._is_for_live_span(frame):
            return [live] if _lacks(live.span, frame) else []
        parked = self._parked(frame.boot)
        known = [each for each in self._spans() if each.span.boot == frame.boot]
        if not known and not parked:
            return [self._take_up(self._new_span(arrival))]
        wanted = [span for span in parked if _lacks(span, frame)]
        return [each for each in known if _lacks(each.span, frame)] + [
            self._unpark(span) for span in wanted
        ]

    def _is_for_live_span(self, frame: Frame) -> bool:
        span = self._live.span if self._live else None
        return span is not None and span.boot == frame.boot and frame.first_index >= span.start

    def _parked(self, boot: int) -> list[Span]:
        if boot not in self._loaded:
            frames = [frame for _, frame in self.left if frame.boot == boot]
            first = min(frame.first_index for frame in frames)
            stop = max(frame.next_index for frame in frames)
            self._loaded[boot] = list(stored_spans(self._table, self.device.id, boot, first, stop))
        return self._loaded[boot]

    def _unpark(self, span: Span) -> Analysis:
        self._loaded[span.boot] = [
            other for other in self._loaded.get(span.boot, []) if other.end != span.end
        ]
        self._stale.add(span_key(self.device.id, span.boot, span.end))
        return self._take_up(span)

    def _take_up(self, span: Span) -> Analysis:
        self._open.append(Analysis(span, self.device, self.state, self.output))
        return self._open[-1]

    def _new_span(self, arrival: Arrival) -> Span:
        """Only a boot first seen in backlog is dated by the device's own clock, corrected."""
        record, frame = arrival
        at, dated = record.arrived_at, not frame.backlog
        if frame.backlog:
            if self._live:  # it was over before the live boot began
                at = min(at, self._live.span.time_of(0))
            if frame.time_ms is not None:
                said = frame.time_ms / 1000 + len(frame.samples) / frame.rate_hz
                if 0 <= at - (said + self.state.clock_error_s) <= _OLDEST_BACKLOG_S:
                    at, dated = said + self.state.clock_error_s, True
        # Had it been recorded before the device last drained its store, it would have come then.
        earliest = self.state.drained_at if self.state.drained_at <= at else 0.0
        # Until `now`: the boot's later frames are dated after this one.
        wearers = {} if dated else self.device.wearers(earliest, self._now)
        return Span(
            boot=frame.boot,
            rate_hz=frame.rate_hz,
            clock_index=frame.next_index,
            clock_at=at,
            undated=not dated,
            disputed=len(wearers) > 1,
            candidates=wearers if len(wearers) > 1 else {},
        )

    def _holding(self, analysis: Analysis) -> list[tuple[Frame, bytes]]:
        if analysis not in self._held:
            self._held[analysis] = [(decode(data), data) for data in analysis.span.held]
        return self._held[analysis]

    def _stop_waiting(self, name: str) -> Pushes:
        spans = [each for each in self._spans() if _name(each.span) == name]
        if not spans:
            boot, end = map(int, name.split("#"))
            stored = stored_spans(self._table, self.device.id, boot, end - 1, end - 1)
            spans = [self._unpark(span) for span in stored if span.end == end]
        for analysis in spans:
            yield from self._release(analysis, waiting=False)
            if self._holding(analysis):
                return
            if analysis is not self._live:
                yield from analysis.catch_up()
                analysis.report(stopped=True)
        self.state.waiting.pop(name, None)

    def _release(self, analysis: Analysis, *, waiting: bool) -> Pushes:
        """Analyse the held frames that follow on, and those for which the wait is over."""
        span, held = analysis.span, self._holding(analysis)
        while held:
            frame = held[0][0]
            if frame.first_index > span.next:
                if waiting and not _overdue(span, held):
                    return
                if self._is_full():
                    self.state.waiting[_name(span)] = 0  # the next turn goes on from here
                    return
            del held[0]
            if _lacks(span, frame):
                yield from self._analyse(analysis, frame)
        if analysis is self._live or span.ended:
            self.state.waiting.pop(_name(span), None)

    def _analyse(self, analysis: Analysis, frame: Frame) -> Pushes:
        span = analysis.span
        assignment = self.device.assignment_at(min(span.time_of(frame.next_index), self._now))
        if span.disputed:
            assignment = self._stand_in(span)
        continues = analysis.continues(frame, assignment)
        if assignment is None:
            self.unassigned += 1
            if span.stream is None:  # left in the span, in case a later assignment covers it
                return
        if frame.first_index > span.next or not continues:
            yield from analysis.catch_up()
        if frame.first_index > span.next:
            count(Metric.GAPS)
            analysis.report(stopped=not continues)
            gap = deepcopy(analysis.save())
            gap.end, gap.held, gap.symptom_repeats = frame.first_index, [], 0
            self._take_up(gap)
            if not continues:
                analysis.abandon()
            analysis.skip_to(frame.first_index)
        elif not continues:
            analysis.finish()
        if assignment is None:
            return
        if not continues:
            analysis.begin(frame, assignment)
        if frame.button:  # so that its alert can say what the heart is doing
            yield from analysis.catch_up()
        analysis.add(frame)
        self._signal_s += (frame.next_index - frame.first_index) / frame.rate_hz
        if analysis is self._live and not frame.backlog:
            self._check_battery(analysis, frame)
        if frame.end or span.next == span.end:
            yield from analysis.catch_up()
            analysis.finish()
            span.ended = True

    def _stand_in(self, span: Span) -> Assignment:
        """Signal that may be either patient's goes in neither's record, but its alerts are told."""
        span.undated = True
        span.candidates = span.candidates or self.device.wearers(0, self._now)
        patient = f"unsure-{alert_id(self.device.id, span.boot)[:8]}"
        return Assignment(patient=patient, team=min(span.candidates.values()), since=0, made_at=0)

    def _check_battery(self, analysis: Analysis, frame: Frame) -> None:
        state, percent = self.state, frame.battery_percent
        state.battery_percent = percent
        if percent is None:
            return
        if percent >= _BATTERY_CHARGED and state.battery_alerts:
            self.output.mended.add(Concern.BATTERY)
        if percent >= _BATTERY_CHARGED or state.battery_patient != analysis.span.patient:
            state.battery_alerts, state.battery_patient = 0, analysis.span.patient
        reached = [priority for level, priority in _BATTERY_LEVELS if percent <= level]
        if len(reached) > state.battery_alerts:
            state.battery_alerts = len(reached)
            onset_s = analysis.span.seconds(max(frame.first_index, analysis.span.origin))
            analysis.raise_alert(Kind.LOW_BATTERY, reached[-1], f"battery at {percent}%", onset_s)


def _in_order(arrivals: list[Arrival]) -> list[Arrival]:
    """By index within a boot. Boots that were live come first, as they arrived."""
    rank: dict[int, int] = {}
    for _, frame in sorted(arrivals, key=lambda each: (each.frame.backlog, each.record.arrived_at)):
        rank.setdefault(frame.boot, len(rank))
    return sorted(arrivals, key=lambda each: (rank[each.frame.boot], each.frame.first_index))


def _lacks(span: Span, frame: Frame) -> bool:
    ends_it = frame.end and frame.next_index == span.next
    overlaps = frame.next_index > span.next and frame.first_index < span.end
    return not span.ended and (overlaps or ends_it)


def _overdue(span: Span, held: list[tuple[Frame, bytes]]) -> bool:
    if sum(len(data) for _, data in held) > _HELD_BYTES:
        return True
    reach = span.next + REORDER_S * span.rate_hz
    return span.end == OPEN_END and any(
        frame.next_index > reach and not frame.backlog for frame, _ in held
    )


def _name(span: Span) -> str:
    return f"{span.boot}#{span.end}"
