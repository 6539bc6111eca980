"""A call to AWS, as the local cloud sees it on its way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from botocore.exceptions import ClientError, ReadTimeoutError


@dataclass(frozen=True)
class Call:
    """One request."""

    caller: str | None  # a handler's name, such as "monitor"; None outside any function
    service: str
    operation: str
    params: dict[str, Any]
    attempt: int = 0  # how often the caller's batch has failed before


HANG_S = 4.5  # two attempts of 2 s, and the pause between them

Proceed = Callable[[Call], Any]
Interceptor = Callable[[Call, Proceed], Any]


class Crash(BaseException):
    """Ends an invocation on the spot, as a timeout would: no `except Exception` sees it."""


class WiringError(Exception):
    """The templates do not give the code what it needs, or ask for what is not simulated."""


def hang() -> ReadTimeoutError:
    """The error after a call that got no answer, for which the caller has waited `HANG_S`."""
    return ReadTimeoutError(endpoint_url="simulated")


def failure(call: Call, code: str, message: str = "simulated", status: int = 400) -> ClientError:
    """The error with which AWS would refuse a call."""
    response: Any = {
        "Error": {"Code": code, "Message": message},
        "ResponseMetadata": {"HTTPStatusCode": status},
    }
    return ClientError(response, call.operation)
