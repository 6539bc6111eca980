"""Records that could not be processed, kept whole for `ecgwatch redrive`."""

import hashlib
import json
from base64 import b64decode
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import Literal, NamedTuple

from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count, log_failure, logger
from lambdas.runtime.records import QUEUED, Outcome, Record

Stream = Literal["frames", "windows"]

REFUSED_PREFIX = "refused/"  # by a function, with the reason
UNROUTED_PREFIX = "iot/"  # the IoT rule could not write to Kinesis
EXHAUSTED_PREFIX = "aws/lambda/"  # a trigger ran out of retries; Lambda chooses this prefix
DROPPED_PREFIX = f"{EXHAUSTED_PREFIX}async/"  # likewise its queue, which only windows go through
MONITOR_FAILED = "the monitor failed"  # starts the reason when the fault is not the record's


class Refusal(NamedTuple):
    """A record, and why it cannot be processed."""

    record: Record
    reason: str


def quarantine(bucket: str, stream: Stream, refusals: Sequence[Refusal]) -> Outcome:
    """Store refused records in one object, whose key a retry repeats; failing that, retry them."""
    if not refusals:
        return Outcome()
    lines = [record.to_json() | {"reason": reason} for record, reason in refusals]
    body = "".join(json.dumps(line) + "\n" for line in lines).encode()
    key = f"{REFUSED_PREFIX}{stream}/{hashlib.sha256(body).hexdigest()[:32]}.jsonl"
    try:
        aws.client("s3").put_object(Bucket=bucket, Key=key, Body=body)
    except aws.FAILURES as error:
        log_failure("could not quarantine records", error)
        return Outcome(retry=[record for record, _ in refusals])
    count(Metric.QUARANTINED, len(refusals))
    logger.warning("quarantined records", key=key, records=len(refusals))
    return Outcome(quarantined={key: len(refusals)})


def given_up(bucket: str, trigger: str) -> Iterator[tuple[str, str]]:
    """The shard and key of each batch that a trigger gave up on, oldest first within a shard."""
    prefix = f"{EXHAUSTED_PREFIX}{trigger}/"
    listing = aws.client("s3").get_paginator("list_objects_v2")
    for page in listing.paginate(Bucket=bucket, Prefix=prefix):
        for entry in page.get("Contents", []):
            yield entry["Key"].removeprefix(prefix).partition("/")[0], entry["Key"]


def read_quarantined(key: str, body: bytes) -> tuple[str, list[Refusal]]:
    """An object's records, after `frames`, `windows` or the ARN of the stream they came from."""
    if key.startswith(REFUSED_PREFIX):
        lines = [json.loads(line) for line in body.splitlines()]
        return key.split("/")[1], [Refusal(Record.from_json(one), one["reason"]) for one in lines]
    report = json.loads(body)
    if key.startswith(UNROUTED_PREFIX):
        _, sender, name = key.split("/")
        arrived_at = int(name.partition("-")[0]) / 1000
        record = Record(sender, arrived_at, b64decode(report["base64OriginalPayload"]))
        return "frames", [Refusal(record, "the IoT rule could not write to the stream")]
    reason = f"the trigger gave up: {report['requestContext']['condition']}"
    if key.startswith(DROPPED_PREFIX):
        records = map(Record.from_json, report["requestPayload"][QUEUED])
        return "windows", [Refusal(each, reason) for each in records]
    records = map(Record.from_kinesis, json.loads(report["payload"])["Records"])
    return report["KinesisBatchInfo"]["streamArn"], [Refusal(each, reason) for each in records]


def without(doomed: Callable[[str, Record], bool], key: str, body: bytes) -> bytes:
    """An object less some of its records: the same bytes if it has none, and none if all go.

    `doomed` is given each record after its source, as `read_quarantined` names that.
    """
    source, refusals = read_quarantined(key, body)
    keep = [not doomed(source, record) for record, _ in refusals]
    if all(keep) or not any(keep):
        return body if all(keep) else b""
    if key.startswith(REFUSED_PREFIX):
        return b"".join(compress(body.splitlines(keepends=True), keep))
    report = json.loads(body)
    if key.startswith(DROPPED_PREFIX):
        left = {QUEUED: list(compress(report["requestPayload"][QUEUED], keep))}
        return json.dumps(report | {"requestPayload": left}).encode()
    left = {"Records": list(compress(json.loads(report["payload"])["Records"], keep))}
    return json.dumps(report | {"payload": json.dumps(left)}).encode()
