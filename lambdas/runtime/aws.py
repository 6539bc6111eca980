"""AWS clients, the clock, and the failures that a later attempt may not meet."""

import os
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent import futures
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

_THREADS = 32
# A call that hangs holds up a shard, and must end before an alert's lease does.
_PROMPT = Config(
    connect_timeout=2,
    read_timeout=2,
    retries={"mode": "standard", "total_max_attempts": 2},
    max_pool_connections=_THREADS,
)
# An endpoint may take 60 s. It is asked once, since its caller can do without it.
_SLOW = {"sagemaker-runtime": Config(read_timeout=65, retries={"total_max_attempts": 1})}
# The `ecgwatch` command may be far from the region, and waits for whole invocations.
_UNHURRIED = Config(read_timeout=310, retries={"mode": "standard"})
_T = TypeVar("_T")
_R = TypeVar("_R")
_creating = Lock()
_idle_pools: deque[ThreadPoolExecutor] = deque(maxlen=2)  # the threads of any more end


class IncompleteError(Exception):
    """A batch call kept leaving part of its work undone."""


FAILURES = (BotoCoreError, ClientError, IncompleteError)


def client(service: str, *, unhurried: bool = False) -> Any:
    """The one client for a service, or the one that waits as long as a command would."""
    with _creating:  # clients are safe to share between threads, but not to create in them
        return _client(service, unhurried)


@cache
def _client(service: str, unhurried: bool) -> Any:
    create: Callable[..., Any] = boto3.client
    if unhurried or "AWS_LAMBDA_FUNCTION_NAME" not in os.environ:
        return create(service, config=_UNHURRIED)
    return create(service, config=_PROMPT.merge(_SLOW.get(service, Config())))


def forget_clients() -> None:
    """Make new clients from now on, after a change of credentials or region."""
    _client.cache_clear()


def now() -> float:
    """Unix time. Call it as `aws.now()`, so that the local cloud can run its own clock."""
    return time.time()


def pause(attempt: int) -> None:
    """Wait before trying the rest of a batch again."""
    time.sleep(0.05 * 2**attempt)


def wait(seconds: float) -> None:
    """Let the time that `now` tells go by."""
    time.sleep(seconds)


def error_code(error: BaseException) -> str:
    """AWS's name for a failure, or else the exception's."""
    if isinstance(error, ClientError):
        return error.response.get("Error", {}).get("Code", "ClientError")
    return type(error).__name__


def in_parallel(work: Callable[[_T], _R], items: Sequence[_T]) -> list[_R]:
    """`work` on each item, so that their calls to AWS overlap."""
    if len(items) < 2:
        return [work(item) for item in items]
    # Starting threads takes time, so pools are kept. A call within a call takes another.
    try:
        pool = _idle_pools.pop()
    except IndexError:
        pool = ThreadPoolExecutor(_THREADS)
    started = [pool.submit(work, item) for item in items]
    try:
        futures.wait(started, return_when=futures.FIRST_EXCEPTION)
        return [each.result() for each in started]
    finally:
        futures.wait([each for each in started if not (each.done() or each.cancel())])
        _idle_pools.append(pool)
