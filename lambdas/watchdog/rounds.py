"""The watchdog's round: what must happen although no frame has come."""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any

from lambdas.alerts.adoption import adopt_some
from lambdas.alerts.paging import Pager
from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count, log_failure
from lambdas.runtime.settings import WatchdogEnvironment
from lambdas.store.device_groups import FIRST_GROUP, walk_groups
from lambdas.store.quarantine import given_up
from lambdas.store.states import SETTLE_AFTER_S
from lambdas.store.table import Key, Put, Table
from lambdas.watchdog.outage import tell_of_outage, tell_of_recovery
from lambdas.watchdog.unmonitored import report_deviceless, report_unmonitored, why_over

GROUPS_AT_ONCE = 64  # about 1,000 devices; other invocations take the rest

_SHARES = 16
_LEASE_S = 55  # as long as the function may run
_WAIT_S, _LAST_WAIT_S = 25, 5  # for turns to send in
_TEAMS_EVERY_S = 290
_ADOPTED_AT_ONCE = 200
_SETTLE_DEVICES = 200  # to an invocation of the monitor
_RECOVER_BATCHES = 500  # likewise
_LISTED_BATCHES = 10_000
_ROUND_KEY = Key("WATCHDOG", "ROUND")


def watch(settings: WatchdogEnvironment) -> None:
    """Send what is due, report unmonitored patients, and have the monitor finish what is left.

    A step that fails does not stop the others, but the round is then not counted.
    """
    table, pager, started = Table(settings.table), Pager(settings, lease_s=_LEASE_S), aws.now()
    if not _done(partial(_begin, settings, table)) and table.is_down():
        tell_of_outage(settings)
        _recover(settings, ask=False)
        return
    steps: list[Callable[[], bool | None]] = [
        partial(pager.take_due, partial(why_over, table)),
        partial(_check_devices, settings, pager, [FIRST_GROUP]),
        partial(report_deviceless, table, pager, settings.silent_after_s),
    ]
    done = [_done(step) for step in steps]
    pager.send(urgent_wait_s=_WAIT_S, other_wait_s=_WAIT_S)
    adopt = partial(adopt_some, table, None, most=_ADOPTED_AT_ONCE, expires_at=pager.expires_at)
    count(Metric.WATCHDOG_ROUNDS, int(_done(adopt) and all(done)))
    tell_of_recovery(settings)
    _recover(settings, ask=True)
    if aws.now() - started <= _WAIT_S:
        _done(pager.take_abandoned)
        pager.send(urgent_wait_s=_LAST_WAIT_S)


def watch_groups(settings: WatchdogEnvironment, groups: Sequence[str]) -> None:
    """A share of a large round. The next round sends what all the shares find, as one message."""
    if not _check_devices(settings, Pager(settings, lease_s=0), groups):
        raise aws.IncompleteError


def _done(step: Callable[[], bool | None]) -> bool:
    try:
        return step() is not False
    except Exception as error:
        log_failure("a step of the round failed", error)
        return False


def _begin(settings: WatchdogEnvironment, table: Table) -> None:
    """Its write also shows whether the table takes any."""
    asked_at = (table.get(_ROUND_KEY) or {}).get("teams_at", 0)
    due = abs(aws.now() - asked_at) >= _TEAMS_EVERY_S
    table.write(Put(_ROUND_KEY, {"teams_at": aws.now() if due else asked_at}))
    if due:
        _ask(settings.watchdog_function, teams=True)


def _check_devices(settings: WatchdogEnvironment, pager: Pager, groups: Sequence[str]) -> bool:
    table = Table(settings.table)
    lines, rest = walk_groups(table, groups, most=GROUPS_AT_ONCE)
    shares = [rest[at::_SHARES] for at in range(min(_SHARES, len(rest)))]
    aws.in_parallel(lambda own: _ask(settings.watchdog_function, groups=own), shares)
    reported = report_unmonitored(table, pager, lines, settings.silent_after_s)
    stopped = [
        device
        for device, line in lines.items()
        if not line.settled and aws.now() - line.heard_at >= SETTLE_AFTER_S
    ]
    for at in range(0, len(stopped), _SETTLE_DEVICES):
        _ask(settings.monitor_function, settle=stopped[at : at + _SETTLE_DEVICES])
    return reported


def _recover(settings: WatchdogEnvironment, *, ask: bool) -> None:
    by_shard: dict[str, list[str]] = defaultdict(list)
    try:
        batches = given_up(settings.quarantine_bucket, settings.monitor_trigger)
        for shard, key in islice(batches, _LISTED_BATCHES):
            by_shard[shard].append(key)
    except aws.FAILURES as error:
        log_failure("could not list the quarantine", error)
    count(Metric.UNRECOVERED, sum(map(len, by_shard.values())))
    aws.in_parallel(
        lambda keys: _ask(settings.monitor_function, recover=keys[:_RECOVER_BATCHES]),
        list(by_shard.values()) if ask else [],
    )


def _ask(function: str, **event: Any) -> None:
    aws.client("lambda").invoke(
        FunctionName=function, InvocationType="Event", Payload=json.dumps(event)
    )
