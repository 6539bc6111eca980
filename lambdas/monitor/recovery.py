"""Batches that the trigger gave up on, analysed once AWS answers again."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import TypeVar

from botocore.exceptions import ClientError

from lambdas.monitor.batch import Batch
from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count
from lambdas.runtime.records import Record
from lambdas.runtime.settings import MonitorEnvironment
from lambdas.store.quarantine import read_quarantined
from lambdas.store.table import DAY_S, ConflictError, Item, Key, Put, Table

_ROUND_S = 45.0  # no batch is begun later, since the watchdog asks again each minute
_LEASE_S = 50.0  # so a crash costs one round. Two invocations on one batch only waste work
_TOGETHER = 8  # batches, which then share the reads and writes of their devices' states
_TRIES = 3  # of each step in a round: a table that has just come back may still refuse some calls
# A batch is left for ops after so many crashes, which it may have caused, or so many rounds.
_CRASHES, _ROUNDS = 5, 30
_REMEMBERED_S = 30 * DAY_S
_T = TypeVar("_T")


def recover(environment: MonitorEnvironment, keys: Sequence[str]) -> None:
    """Take one shard's objects of the quarantine in order, and delete each that is done."""
    table, started = Table(environment.table), aws.now()
    stored = _insisting(partial(table.get_many, [_claim_key(key) for key in keys]))
    blank = {"revision": 0, "leased_until": 0, "crashes": 0}
    claims = {key: blank | stored.get(_claim_key(key), {}) for key in keys}
    left = [k for k in keys if claims[k]["crashes"] < _CRASHES and claims[k]["revision"] < _ROUNDS]
    while left and aws.now() - started <= _ROUND_S:
        # One that has been in two crashes goes alone, so that the right one is left for ops.
        some = list(takewhile(lambda key: claims[key]["crashes"] < 2, left[:_TOGETHER])) or left[:1]
        if not _recovered(environment, table, {key: claims[key] for key in some}):
            return  # the later ones wait, or they would be analysed across a gap
        del left[: len(some)]


def _recovered(environment: MonitorEnvironment, table: Table, claims: dict[str, Item]) -> bool:
    now, bucket = aws.now(), environment.quarantine_bucket
    if any(now < claim["leased_until"] for claim in claims.values()):
        return False

    def analyse() -> None:
        if Batch(environment).monitor(records, live=False).retry:
            raise aws.IncompleteError

    def give_back(key: str) -> None:
        with suppress(*aws.FAILURES):
            table.update(_claim_key(key), {"leased_until": 0, "crashes": claims[key]["crashes"]})

    def delete(key: str) -> None:
        _insisting(partial(aws.client("s3").delete_object, Bucket=bucket, Key=key))

    lease = {"leased_until": now + _LEASE_S, "expires_at": int(now + _REMEMBERED_S)}
    puts = [  # a crash is counted beforehand
        Put(_claim_key(key), lease | {"crashes": claim["crashes"] + 1}, claim["revision"])
        for key, claim in claims.items()
    ]
    try:
        _insisting(partial(table.write, *puts))
    except ConflictError:
        return False
    try:
        read = aws.in_parallel(lambda key: _insisting(partial(_read, bucket, key)), list(claims))
        records = [record for own in read for record in own]
        _insisting(analyse)
        aws.in_parallel(delete, list(claims))
    except aws.FAILURES:
        aws.in_parallel(give_back, list(claims))
        return False
    count(Metric.RECOVERED, len(records))
    return True


def _read(bucket: str, key: str) -> list[Record]:
    try:
        body = aws.client("s3").get_object(Bucket=bucket, Key=key)["Body"].read()
    except ClientError as error:
        if aws.error_code(error) != "NoSuchKey":
            raise
        return []  # ops have redriven it
    return [record for record, _ in read_quarantined(key, body)[1]]


def _insisting(step: Callable[[], _T]) -> _T:
    for attempt in range(_TRIES - 1):
        with suppress(*aws.FAILURES):
            return step()
        aws.pause(attempt)
    return step()


def _claim_key(key: str) -> Key:
    return Key(f"RECOVERY#{key}", "RECOVERY")
