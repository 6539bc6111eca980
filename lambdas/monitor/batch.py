"""A batch of records from many devices. Trouble with one device stays with that device."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from ecgwatch.findings import Update
from ecgwatch.frame import FrameError, decode, unpack_together
from ecgwatch.monitor import push_many
from lambdas.monitor import remembering
from lambdas.monitor.analysis import Output, Pushes
from lambdas.monitor.display import next_message, show
from lambdas.monitor.failing import TIMEOUTS, Failing
from lambdas.monitor.health import keep_health
from lambdas.monitor.ordering import Arrival, Turn
from lambdas.monitor.standby import stand_by
from lambdas.monitor.telling import tell
from lambdas.runtime import aws, warm
from lambdas.runtime.observe import Metric, count, log_failure
from lambdas.runtime.records import Outcome, Record
from lambdas.runtime.settings import MonitorEnvironment
from lambdas.store.batch_states import WAIT_S, Change, States
from lambdas.store.quarantine import MONITOR_FAILED, Refusal, quarantine
from lambdas.store.standby import Standby
from lambdas.store.table import DAY_S, ConflictError, Table
from lambdas.store.windows import send_windows

_LIVE_RECORDS = 10  # a device with more in one batch is catching up or flooding, and goes last
_CONFLICTS = 5
_TRIES = 3  # of a live device's frames, before the stand-by monitor gets them
_SETTLE_WAIT_S = 3600.0  # for a state that S3 withholds, while no frame waits behind it

_Work = dict[str, list[Arrival]]


class Batch:
    """One invocation of the monitor.

    Alerts and windows go out before the state that says their frames are done. After a crash in
    between, the retry finds the same alerts by id, and sends only those that are still owed.
    """

    def __init__(self, environment: MonitorEnvironment) -> None:
        self._environment = environment
        self._table = Table(environment.table)
        self._states = States(self._table, environment.live_bucket, keep=True)
        self._standby = Standby(environment.live_bucket)
        self._settle = False
        self._refusals: list[Refusal] = []
        self._failing = warm.kept(Failing)
        self._failed: _Work = {}
        self._errors: dict[str, Exception] = {}  # why, for each of those

    def monitor(self, records: Sequence[Record], *, live: bool = True) -> Outcome:
        """Analyse records of the frames stream, as they come or else out of the quarantine."""
        by_sender: dict[str, list[Record]] = defaultdict(list)
        for record in records:
            by_sender[record.sender].append(record)
        arrivals: list[Arrival] = []
        for bulk in (False, True):
            senders = [own for own in by_sender.values() if (len(own) > _LIVE_RECORDS) == bulk]
            work = {own[0].sender: got for own in senders if (got := self._decode(own))}
            decoded = [each for own in work.values() for each in own]
            unpack_together(each.frame for each in decoded)
            (self._follow if live else self._complete)(work)
            arrivals += decoded
        retry = []
        for device, own in self._failed.items():
            if isinstance(error := self._errors[device], (*aws.FAILURES, ConflictError)):
                retry += [each.record for each in own]
            else:  # it would fail again, and hold up the shard meanwhile
                reason = f"{MONITOR_FAILED} with {type(error).__name__}"
                self._refusals += [Refusal(each.record, reason) for each in own]
        outcome = quarantine(self._environment.quarantine_bucket, "frames", self._refusals)
        outcome.retry += retry
        if live and not retry:  # last, and not while the table fails: no alert waits for it
            keep_health(self._table, arrivals)
        return outcome

    def settle(self, devices: Sequence[str]) -> None:
        """Analyse what is held back for devices that have stopped sending."""
        self._settle = True
        self._complete({device: [] for device in devices})

    def _decode(self, records: list[Record]) -> list[Arrival]:
        arrivals: dict[bytes, Arrival] = {}
        for record in records:
            if record.data in arrivals:
                continue
            try:
                frame = decode(record.data)
                if frame.device != record.sender:
                    raise FrameError(f"it claims to be from another device, {frame.device}")
            except FrameError as error:
                self._refusals.append(Refusal(record, str(error)))
            else:
                arrivals[record.data] = Arrival(record, frame)
        count(Metric.FRAMES, len(arrivals))
        return list(arrivals.values())

    def _follow(self, work: _Work) -> None:
        """Complete live frames. Those that cannot be are watched by the stand-by monitor."""
        resting = {device: own for device, own in work.items() if self._failing.rests(device)}
        self._failed |= resting
        self._errors |= dict.fromkeys(resting, aws.IncompleteError())
        left = {device: own for device, own in work.items() if device not in resting}
        for tries in range(1, _TRIES + 1):
            started = aws.now()
            self._complete(left)
            failed = [device for device in left if device in self._failed]
            refused = [each for each in failed if isinstance(self._errors[each], aws.FAILURES)]
            hung = any(isinstance(self._errors[each], TIMEOUTS) for each in refused)
            self._failing.note(left, refused, aws.now() - started)
            if hung or not refused or tries == _TRIES:
                break
            left = {device: self._failed.pop(device) for device in refused}
        # After a conflict, another invocation has the device in hand.
        unseen = {
            device: self._failed[device]
            for device in work
            if device in self._failed and not isinstance(self._errors[device], ConflictError)
        }
        if unseen:
            stand_by(self._environment, unseen)

    def _complete(self, work: _Work) -> None:
        """Take turns until each device's frames are stored, refused or left for a retry."""
        conflicts: dict[str, int] = defaultdict(int)
        while work:
            turns = self._analyse(work)
            given, work = work, {}
            errors = self._commit(turns)
            for turn in turns:
                device = turn.device.id
                error = errors.get(device)
                conflicts[device] += error is not None
                if error is None:
                    if turn.cut_short:
                        work[device] = turn.left
                elif isinstance(error, ConflictError) and conflicts[device] < _CONFLICTS:
                    work[device] = given[device]
                else:
                    self._give_up(device, given[device], error)

    def _analyse(self, work: _Work) -> list[Turn]:
        load = partial(self._states.load, wait_s=_SETTLE_WAIT_S if self._settle else WAIT_S)
        loaded, errors = self._failing.load(load, list(work))

        def read_spans(turn: Turn) -> None:
            try:
                turn.read_spans()
            except aws.FAILURES as error:
                errors[turn.device.id] = error

        try:
            every_s = self._environment.window_every_s
            turns = [
                Turn(self._table, each, work[each.device.id], Output(every_s)) for each in loaded
            ]
            aws.in_parallel(read_spans, [turn for turn in turns if turn.stored_boots()])
            turns = [turn for turn in turns if turn.device.id not in errors]
            _run_together([turn.run(settle=self._settle) for turn in turns])
        except Exception as error:
            items = [(device, own) for device, own in work.items() if device not in errors]
            if half := len(items) // 2:  # halving finds the device at fault
                turns = self._analyse(dict(items[:half])) + self._analyse(dict(items[half:]))
            else:
                turns, errors = [], errors | {device: error for device, _ in items}
        for device, failure in errors.items():
            self._give_up(device, work[device], failure)
        return turns

    def _give_up(self, device: str, arrivals: list[Arrival], error: Exception) -> None:
        log_failure("could not finish a device's frames", error, device=device)
        self._failed[device], self._errors[device] = arrivals, error

    def _commit(self, turns: list[Turn]) -> dict[str, Exception]:
        """Send, and then store. Returns the error of each device whose turn does not count."""
        errors: dict[str, Exception] = {}
        changes: list[Change] = []
        expires_at = aws.now() + self._environment.retention_days * DAY_S

        def attempt(step: Callable[[Turn], None], turn: Turn) -> None:
            try:
                if turn.device.id not in errors:
                    step(turn)
            except Exception as error:
                errors[turn.device.id] = error

        errors |= tell(self._environment, self._table, turns)
        aws.in_parallel(lambda turn: attempt(self._chores, turn), list(filter(_has_chores, turns)))
        errors |= self._pass_on([turn for turn in turns if turn.device.id not in errors])
        for turn in turns:
            attempt(lambda each: changes.append(each.changes(expires_at=expires_at)), turn)
        return errors | self._states.save(changes)

    def _chores(self, turn: Turn) -> None:
        show(self._environment.stage, turn.state, turn.status)
        if remembering.is_due(turn.device, turn.state):
            remembering.copy_memory(self._table, self._standby, turn.device, turn.state)

    def _pass_on(self, turns: list[Turn]) -> dict[str, Exception]:
        """Send the windows to be classified, or else put them in the quarantine."""
        settings = self._environment
        windows = [window for turn in turns for window in turn.output.windows]
        unsent = send_windows(settings.windows_stream, windows)
        refusals = [Refusal(each, "it could not be passed on to classify") for each in unsent]
        if not quarantine(settings.quarantine_bucket, "windows", refusals).retry:
            return {}
        return {turn.device.id: aws.IncompleteError() for turn in turns if turn.output.windows}


def _has_chores(turn: Turn) -> bool:
    return bool(next_message(turn.state, turn.status)) or remembering.is_due(
        turn.device, turn.state
    )


def _run_together(runs: list[Pushes]) -> None:
    """Advance every device to its next push, and give those pushes to the engine in one call."""
    answers: list[Update | None] = [None] * len(runs)
    while runs:
        asking = []
        for run, answer in zip(runs, answers, strict=True):
            try:
                asking.append((run, next(run) if answer is None else run.send(answer)))
            except StopIteration:
                continue
        runs = [run for run, _ in asking]
        answers = [*push_many([push for _, push in asking])] if asking else []
