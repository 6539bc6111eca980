"""Bugs that the judge must catch. Each is patched into the real code, for one schedule."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

from benchmarks._simulation.schedules import Schedule
from lambdas.alerts import joining, outbox, paging, schedule
from lambdas.alerts.actions import Worklist
from lambdas.monitor import batch
from lambdas.monitor.analysis import Analysis
from lambdas.monitor.failing import Failing
from lambdas.monitor.ordering import Turn
from lambdas.store.incidents import Notice
from lambdas.store.states import DeviceState
from lambdas.watchdog import rounds


class Bug(NamedTuple):
    patch: Callable[[], AbstractContextManager[Any]]
    schedule: Schedule  # one in which it shows
    fault: str  # how the judge's complaint starts


def _around(owner: Any, name: str, wrapper: Callable[..., Any]) -> Callable[[], Any]:
    """`wrapper` is given the real function first."""
    real = getattr(owner, name)
    return lambda: mock.patch.object(owner, name, lambda *a, **k: wrapper(real, *a, **k))


def _instead(owner: Any, name: str, value: object = None) -> Callable[[], Any]:
    return _around(owner, name, lambda *_, **__: value)


def _later(seconds: float) -> Callable[[], Any]:
    return _around(joining, "News", lambda real, at, **news: real(at=at + seconds, **news))


def _twice(real: Callable[..., Any], *args: Any, **named: Any) -> Any:
    real(*args, **named)
    return real(*args, **named)


def _no_escalation(real: Callable[..., Any], *args: Any) -> Any:
    step = real(*args)
    return step._replace(at=step.at + 3600) if step and step.notice is Notice.ESCALATION else step


def _flood() -> AbstractContextManager[Any]:
    return mock.patch.multiple(outbox, MOST_IN_A_MESSAGE=1, take_turn=lambda *_, **__: True)


def _as_the_wearer(_: object, turn: Turn, span: Any) -> Any:
    span.candidates = {}
    return turn.device.current


_PLAIN = Schedule()
BUGS = {
    "pages 20 minutes late": Bug(_later(1200), _PLAIN, "paged late"),
    "pages 40 s late": Bug(_later(40), _PLAIN, "paged late"),
    "pages sent twice": Bug(_around(outbox, "to_people", _twice), _PLAIN, "sent twice"),
    "a refused page counts as sent": Bug(
        _around(outbox, "to_people", lambda real, *a, **k: real(*a, **k) and []),
        Schedule(outage="sns", outage_s=(-10, 50)),
        "paged late",
    ),
    "every alert is an incident": Bug(
        _instead(paging, "accepts", False), Schedule(mishap="reboot", mishap_s=14), "several"
    ),
    "no escalation": Bug(_around(paging, "next_step", _no_escalation), _PLAIN, "not repeated"),
    "escalation at once": Bug(
        _instead(schedule, "_waits", (60, 120, 900)), _PLAIN, "escalated early"
    ),
    "taking does nothing": Bug(
        _instead(Worklist, "take"), Schedule(taken_after_s=20), "paged after it was taken"
    ),
    "a reboot forgets the patient": Bug(
        _instead(DeviceState, "memory_of"),
        Schedule(arrest="asystole", mishap="reboot"),
        "never paged",
    ),
    "a lost frame is waited for": Bug(
        lambda: mock.patch.multiple("lambdas.monitor.ordering", REORDER_S=600, _APART_S=600),
        Schedule(mishap="lost frames"),
        "paged late",
    ),
    "no paging without the table": Bug(
        _instead(batch, "stand_by"), Schedule(outage="dynamodb", outage_s=(-10, 130)), "paged late"
    ),
    "a table that hangs is always tried": Bug(
        _instead(Failing, "rests", False),
        Schedule(outage="dynamodb", outage_s=(-2, 130), manner="hangs"),
        "paged late",
    ),
    "teams are not told of an outage": Bug(
        _instead(rounds, "tell_of_outage"),
        Schedule(outage="dynamodb", outage_s=(-10, 130)),
        "not told of the outage",
    ),
    "backlog is paged as live": Bug(
        _instead(Analysis, "_is_late", False), Schedule(mishap="no clock"), "an old arrest"
    ),
    "backlog goes to the next wearer": Bug(
        _around(Turn, "_stand_in", _as_the_wearer), Schedule(mishap="reassigned"), "wrong patient"
    ),
    "silence is never reported": Bug(
        _instead(rounds, "report_unmonitored", True), _PLAIN, "nobody heard"
    ),
    "a ward's silence is a flood": Bug(_flood, replace(_PLAIN, crowd=True), "suspended"),
    "programs are left out": Bug(_instead(outbox, "to_programs", True), _PLAIN, "programs missed"),
}
