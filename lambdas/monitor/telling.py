"""What a batch's turns have to tell people, programs and ops."""

from collections.abc import Sequence

from ecgwatch.findings import Priority
from ecgwatch.incidents import in_turn
from lambdas.alerts.actions import close_mended
from lambdas.alerts.delivery import take_turn, to_ops
from lambdas.alerts.joining import Progress
from lambdas.alerts.messages import texts
from lambdas.alerts.paging import Pager
from lambdas.monitor.analysis import Output
from lambdas.monitor.failing import TIMEOUTS
from lambdas.monitor.ordering import Turn
from lambdas.monitor.standby import page_unstored
from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count, logger
from lambdas.runtime.settings import MonitorEnvironment
from lambdas.store.alerts import StoredAlert
from lambdas.store.table import DAY_S, Table

_HIGH_ATTEMPTS = 3  # to store a high alert, before it is paged without a link
_UNSENT_PER_TURN = 3  # the watchdog sends the rest
_RAISED_WITHIN_S = 5
_WAIT_S = 3  # for a high message's turn; any other goes with a later frame


def tell(settings: MonitorEnvironment, table: Table, turns: Sequence[Turn]) -> dict[str, Exception]:
    """Returns the error of each device whose news could not be stored."""
    pager, errors = Pager(settings), dict[str, Exception]()

    def store(turn: Turn) -> None:
        for attempt in range(_HIGH_ATTEMPTS if _high(turn) else 1):
            try:
                if attempt:
                    aws.pause(attempt)
                _store(table, pager, turn)
            except Exception as error:
                errors[turn.device.id] = error
                if isinstance(error, TIMEOUTS):  # the page must not wait so long again
                    return
            else:
                errors.pop(turn.device.id, None)
                return

    telling = sorted(filter(_has_news, turns), key=lambda turn: not turn.output.alerts)
    aws.in_parallel(store, telling)
    owed = sorted(pager.send(urgent_wait_s=_WAIT_S))
    refused = {turn.device.id: _high(turn) for turn in telling if turn.device.id in errors}
    page_unstored(settings, {device: alerts for device, alerts in refused.items() if alerts})
    for turn in telling:
        patients = {each.patient for each in _events(turn.output)} | {
            each[0] for each in turn.state.unsent
        }
        turn.state.unsent = [list(each) for each in owed if each[0] in patients][:_UNSENT_PER_TURN]
    _tell_ops(settings, table, [turn for turn in turns if turn.unassigned])
    return errors


def _high(turn: Turn) -> list[StoredAlert]:
    return [each for each in turn.output.alerts if each.alert.priority is Priority.HIGH]


def _has_news(turn: Turn) -> bool:
    output = turn.output
    return bool(output.alerts or output.progress or output.mended or turn.state.unsent)


def _store(table: Table, pager: Pager, turn: Turn) -> None:
    output, wearer = turn.output, turn.device.current
    if wearer:
        for concern in sorted(output.mended):
            close_mended(table, wearer.patient, wearer.team, concern, aws.now())
    for patient, alert in turn.state.unsent:
        pager.resume(patient, alert)
    for event in _events(output):
        if isinstance(event, StoredAlert):
            pager.raise_alert(event)
        else:
            pager.follow(event)


def _events(output: Output) -> list[StoredAlert | Progress]:
    """In the order in which they happened, so that a batch's size changes no incident.

    An episode's end comes after its own alert, though that may be raised a moment later.
    """

    events: list[StoredAlert | Progress] = [*output.alerts, *output.progress]
    streams = list(dict.fromkeys(each.stream for each in events))

    def when(event: StoredAlert | Progress) -> tuple[object, ...]:
        stream = streams.index(event.stream)
        if isinstance(event, StoredAlert):
            return stream, event.alert.raised_s, *in_turn(event.alert)
        return stream, event.onset_s + event.duration_s + _RAISED_WITHIN_S

    return sorted(events, key=when)


def _tell_ops(settings: MonitorEnvironment, table: Table, turns: Sequence[Turn]) -> None:
    """Once a day for each device, and for all of a batch's in one message."""
    count(Metric.UNASSIGNED, sum(turn.unassigned for turn in turns))
    untold = [turn for turn in turns if aws.now() - turn.state.unassigned_told_at >= DAY_S]
    if not untold or not take_turn(table, urgent=False, until=0):
        return
    subject, lines = "A device with no patient is sending", []
    for device in (turn.device.id for turn in untold):
        logger.warning("frames from an unassigned device", device=device)
        lines.append(
            f"Device {device} is sending signal that belongs to no patient. It is archived, but "
            "nobody is watching it. If someone wears it, run: "
            f"ecgwatch device assign {device} PATIENT --stage {settings.stage}"
        )
    sms = f"ecgwatch: {subject}: {', '.join(turn.device.id for turn in untold)}"
    if to_ops(settings.ops_topic, texts(subject, lines, sms, stage=settings.stage)):
        for turn in untold:
            turn.state.unassigned_told_at = aws.now()
