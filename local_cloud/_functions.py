"""Lambda: the real handlers, each run with its own environment and role."""

import importlib
import io
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from logging import StreamHandler
from types import SimpleNamespace
from typing import Any, cast
from unittest import mock
from uuid import uuid4

from lambdas.runtime import aws, warm
from lambdas.runtime.observe import logger
from local_cloud._access import Access
from local_cloud._calls import Crash
from local_cloud._resources import Resource, Resources

Runtime = Callable[[str, dict[str, str], Any], Any]  # handler, environment and event to answer

_PAYLOAD_BYTES = 6 * 2**20


class FunctionError(Exception):
    """An invocation crashed, or AWS failed it. A fault of the code itself is not caught."""


@dataclass(frozen=True)
class Caller:
    """Whoever is making calls now."""

    name: str
    role: str
    attempt: int = 0


class Functions:
    """One invocation runs at a time, though another may be started from inside it."""

    def __init__(self, resources: Resources, access: Access) -> None:
        self.caller: Caller | None = None
        self.log = io.StringIO()
        self.log_times: list[tuple[float, int]] = []  # when an invocation ended, and the log's size
        self.runtime: Runtime = self._in_this_process
        self._resources = resources
        self._access = access

    def invoke(self, name_or_arn: str, event: Any, *, attempt: int = 0) -> Any:
        """Event and answer go through JSON, as they do on AWS."""
        function = self._resources.find("Lambda::Function", name_or_arn)
        properties = function.properties
        log = self._resources.find("Logs::LogGroup", properties["LoggingConfig"]["LogGroup"])
        logging = [(f"logs:{action}", log.arn) for action in ("CreateLogStream", "PutLogEvents")]
        self._access.require(properties["Role"], logging)
        variables = properties.get("Environment", {}).get("Variables", {})
        try:
            with self.acting(Caller(handler_name(function), properties["Role"], attempt)):
                return _carried(self.runtime(properties["Handler"], variables, _carried(event)))
        except (Crash, *aws.FAILURES) as error:
            if isinstance(error, Crash):
                warm.forget()
            raise FunctionError from error
        finally:
            self.log_times.append((aws.now(), self.log.tell()))

    @contextmanager
    def acting(self, caller: Caller | None) -> Iterator[None]:
        """Check the calls made meanwhile against the caller's role."""
        before, self.caller = self.caller, caller
        try:
            yield
        finally:
            self.caller = before

    def _in_this_process(self, handler: str, variables: dict[str, str], event: Any) -> Any:
        module, _, name = handler.rpartition(".")
        entry = getattr(importlib.import_module(module), name)
        output = cast("StreamHandler[Any]", logger.registered_handler)
        inherited = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
        with (
            mock.patch.object(os, "environ", inherited | variables),
            mock.patch.object(output, "stream", self.log),
            redirect_stdout(self.log),
        ):
            return entry(event, SimpleNamespace(aws_request_id=str(uuid4())))


def handler_name(function: Resource) -> str:
    """Such as "monitor"."""
    return str(function.properties["Handler"].split(".")[-2])


def _carried(payload: Any) -> Any:
    text = json.dumps(payload)
    if len(text) > _PAYLOAD_BYTES:
        raise FunctionError(f"a payload of {len(text)} bytes is over Lambda's limit")
    return json.loads(text)
