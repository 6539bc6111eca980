"""The monitor and the watchdog without boto3 or moto, for thousands of runs or days of time."""

import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import cache, partial
from itertools import count
from types import SimpleNamespace
from typing import Any, Self, cast
from unittest import mock

from ecgwatch.frame import Frame, encode
from infra.operations.deployment import Deployment
from infra.operations.ward import Ward
from infra.settings import LOCAL_SETTINGS, Settings, load_settings
from infra.templates import templates
from lambdas.alerts.listeners import check_listeners
from lambdas.runtime import aws
from lambdas.runtime.records import Record
from lambdas.store.table import DAY_S, Table
from lambdas.watchdog.teams import store_teams
from local_cloud._access import Access
from local_cloud._calls import Call, Interceptor, WiringError
from local_cloud._functions import FunctionError, Functions, handler_name
from local_cloud._inbox import Inbox, Message
from local_cloud._memory_stores import MemoryBuckets, MemoryTable
from local_cloud._resources import Resources
from local_cloud._trigger import Trigger

_TICK_S = 60
_STARTS_AT = 1_800_003_600.0  # 09:00 UTC, on a day in January
_ACRONYMS = {"sms": "SMS"}


class QuickCloud:
    """The real handlers, trigger and subscriptions of the templates, on stores in memory.

    It checks no permissions, and has no archive, classifier or page: LocalCloud has those. Its
    runs repeat exactly, since calls are made one at a time and its clock always starts alike.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self._resources = _resources(settings.model_dump_json() if settings else None)
        self.now = self._ticked_at = _STARTS_AT
        self.intercept: Interceptor | None = None
        self.inbox, self.table, self.buckets = (
            Inbox(self._resources),
            MemoryTable(),
            MemoryBuckets(),
        )
        access = Access(self._resources)
        self.functions = Functions(self._resources, access)
        self._named = {handler_name(each): each for each in self._resources.of("Lambda::Function")}
        (mapping,) = (
            each
            for each in self._resources.of("Lambda::EventSourceMapping")
            if each.properties["FunctionName"] == self._named["monitor"].name
        )
        self._trigger = Trigger(mapping, self._resources, access, self.functions)
        self._events: list[tuple[str, Any]] = []
        self._sequence = count()

    def __enter__(self) -> Self:
        clients = cache(lambda service: _Client(partial(self._call, service)))
        replaced: dict[str, Any] = {
            "client": lambda service, unhurried=False: clients(service),
            "now": lambda: self.now,
            "pause": lambda attempt: None,
            "wait": self._wait,
            "in_parallel": self._in_series,
        }
        with ExitStack() as stack:
            stack.enter_context(mock.patch.multiple(aws, **replaced))
            variables = self.variables("watchdog")
            self.deployment = cast(
                Deployment,
                SimpleNamespace(
                    stage=variables["STAGE"],
                    table=Table(variables["TABLE"]),
                    teams=tuple(variables["TEAMS"].split(",")),
                    live_bucket=variables["LIVE_BUCKET"],
                ),
            )
            store_teams(self.deployment.table, check_listeners(self.deployment.stage))
            self.ward = Ward(self.deployment)
            self._leave = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._leave.close()

    def admit(self, device: str, patient: str, *, team: str | None = None, **more: Any) -> str:
        """Admit a patient who has worn a device for a week. `more` is for `Ward.admit`."""
        self.ward.register(device)
        self.ward.admit(patient, team=team or self.deployment.teams[0], **more)
        self.ward.assign(device, patient, since=self.now - 7 * DAY_S)
        return patient

    def send(self, frames: Iterable[Frame], *, at: float | None = None) -> None:
        """Put frames on the stream, now or as of a time when the monitor was still busy."""
        for frame in frames:
            self.put(frame.device, encode(frame), at=at)

    def put(self, sender: str, data: bytes, *, at: float | None = None) -> None:
        """Likewise one record."""
        self._trigger.offer(
            "shard", Record(sender, at or self.now, data, str(next(self._sequence)))
        )

    def drain(self) -> None:
        """Run the functions until no record or event waits."""
        while self._events or self._poll():
            while self._events:
                with suppress(FunctionError):
                    self.functions.invoke(*self._events.pop(0))

    def advance(self, seconds: float, *, every_s: float = _TICK_S) -> None:
        """Let time pass, with the watchdog's round each minute, or less often to save time."""
        self.drain()
        end = self.now + seconds
        while self._ticked_at + every_s <= end:
            self._ticked_at += every_s
            self.now = max(self.now, self._ticked_at)
            self._events.append((self._named["watchdog"].name, {}))
            self.drain()
        self.now = max(self.now, end)

    def stream(self, frames: Sequence[Frame], *, at_once: int = 5) -> None:
        """Send one device's frames in groups, each when its last sample has been taken."""
        for at in range(0, len(frames), at_once):
            group = frames[at : at + at_once]
            self.advance(sum(len(each.samples) / each.rate_hz for each in group))
            self.send(group)
            self.drain()

    def variables(self, handler: str) -> dict[str, str]:
        """A function's environment."""
        return dict(self._named[handler].properties["Environment"]["Variables"])

    def messages(self) -> list[Message]:
        """All that SNS has delivered to people."""
        return self.inbox.messages()

    def _poll(self) -> bool:
        try:
            return self._trigger.poll(int)
        except aws.FAILURES:  # Lambda drops a batch that it cannot put in the quarantine
            return True

    def _wait(self, seconds: float) -> None:
        self.now += seconds

    def _in_series(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """On the clock they overlap, and take as long as the slowest."""
        started = ended = self.now
        answers = []
        try:
            for item in items:
                ended, self.now = max(ended, self.now), started
                answers.append(work(item))
        finally:
            self.now = max(ended, self.now)
        return answers

    def _call(self, service: str, operation: str, params: dict[str, Any]) -> Any:
        caller = self.functions.caller
        name, attempt = (caller.name, caller.attempt) if caller else (None, 0)
        call = Call(name, service, operation, params, attempt)
        return self.intercept(call, self._answer) if self.intercept else self._answer(call)

    def _answer(self, call: Call) -> Any:
        match call.service:
            case "dynamodb":
                return self.table.answer(call)
            case "s3":
                return self.buckets.answer(call)
            case "sns":
                return self.inbox.answer(call, lambda call: {})
            case "ssm":
                return {
                    "Parameters": [one.properties for one in self._resources.of("SSM::Parameter")]
                }
            case "kinesis":
                return {"Records": [{"ShardId": "shard"} for _ in call.params["Records"]]}
            case "lambda":
                self._events.append(
                    (call.params["FunctionName"], json.loads(call.params["Payload"]))
                )
                return {}
            case "iot-data":
                return {}
        raise WiringError(f"the quick cloud has no {call.service}")


class _Client:
    def __init__(self, call: Callable[[str, dict[str, Any]], Any]) -> None:
        self._call = call

    def __getattr__(self, method: str) -> Callable[..., Any]:
        operation = "".join(_ACRONYMS.get(word, word.capitalize()) for word in method.split("_"))
        return lambda **params: self._call(operation, params)

    def get_paginator(self, method: str) -> SimpleNamespace:
        return SimpleNamespace(paginate=lambda **params: [getattr(self, method)(**params)])


@cache
def _resources(settings_json: str | None) -> Resources:
    given = settings_json and Settings.model_validate_json(settings_json)
    settings = given or load_settings(LOCAL_SETTINGS)
    return Resources(templates(settings), settings.region)
