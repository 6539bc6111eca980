"""Anomalous windows: on their way to the classifier, and in S3 with its answer."""

import gzip
import json
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from botocore.exceptions import ClientError
from numpy.typing import NDArray

from ecgwatch.findings import WINDOW_S, WORKING_RATE_HZ
from lambdas.runtime import aws
from lambdas.runtime.observe import log_failure
from lambdas.runtime.records import QUEUED, Record

WINDOWS_PREFIX = "windows/"

_VERSION = 1  # on the stream
_SAVED_VERSION = 2  # version 1 has its arrays as lists, which take twice the room
_BATCH_RECORDS = 100  # of 7 KB each, which is within a shard's 1 MB a second
_EVENT_RECORDS = 20  # encoded, within 256 KB
_ATTEMPTS = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class PatientWindow:
    """The engine's window, and whose it is."""

    patient: str
    device: str
    boot: str  # in decimal, since JSON readers round a 64-bit number
    origin: int
    start_s: float
    start_at: float
    score: float
    alert_ids: Sequence[str]
    samples: NDArray[np.float32] = field(repr=False)

    def to_record(self) -> Record:
        """Its record on the windows stream."""
        body = asdict(self) | {"v": _VERSION, "samples": _text(self.samples, "<f4")}
        return Record(self.patient, self.start_at, json.dumps(body).encode())

    @classmethod
    def from_record(cls, record: Record) -> "PatientWindow":
        """Raises ValueError for anything but what `to_record` makes."""
        try:
            body = json.loads(record.data)
            if (version := body.pop("v")) != _VERSION:
                raise ValueError(f"unknown version {version!r:.20}")
            samples = np.frombuffer(b64decode(body.pop("samples")), "<f4")
            window = cls(**body, samples=samples)
            valid = window.key and all(type(each) is str for each in window.alert_ids)
        except (AttributeError, KeyError, TypeError, RecursionError) as error:
            raise ValueError("not a window") from error
        if not (
            valid and len(samples) == WINDOW_S * WORKING_RATE_HZ and np.isfinite(samples).all()
        ):
            raise ValueError("not a whole window")
        return window

    @property
    def key(self) -> str:
        """Its place in S3, which is the same however often it is classified."""
        stream = f"{self.device}-{self.boot}-{self.origin}"
        return f"{WINDOWS_PREFIX}{self.patient}/{stream}/{self.start_s:013.3f}.json.gz"


def send_windows(to: str, windows: Sequence[PatientWindow]) -> list[Record]:
    """Give windows to a stream, or to a function by its ARN. Returns those that were not taken."""
    records = [window.to_record() for window in windows]
    send, most = (_queue, _EVENT_RECORDS) if to.startswith("arn:") else (_send, _BATCH_RECORDS)
    for at in range(0, len(records), most):
        if unsent := send(to, records[at : at + most]):
            return unsent + records[at + most :]
    return []


def _queue(function: str, records: list[Record]) -> list[Record]:
    event = json.dumps({QUEUED: [each.to_json() for each in records]})
    try:
        aws.client("lambda").invoke(FunctionName=function, InvocationType="Event", Payload=event)
    except aws.FAILURES as error:
        log_failure("could not send windows", error)
        return records
    return []


def _send(stream: str, records: list[Record]) -> list[Record]:
    for attempt in range(_ATTEMPTS):
        try:
            results = aws.client("kinesis").put_records(
                StreamName=stream,
                Records=[{"Data": each.data, "PartitionKey": each.sender} for each in records],
            )["Records"]
        except aws.FAILURES as error:
            log_failure("could not send windows", error)
            if not isinstance(error, ClientError):
                break  # more timeouts would hold up the frames
        else:
            answered = zip(records, results, strict=True)
            if not (records := [record for record, got in answered if got.get("ErrorCode")]):
                break
        aws.pause(attempt)
    return records


def save_window(bucket: str, window: PatientWindow, answer: dict[str, Any]) -> None:
    """Store a window with its features and class.

    Arrays are little-endian floats in base64. The features have half precision, since they are most
    of the object and can be had exactly from its samples.
    """
    body = asdict(window) | answer | {"v": _SAVED_VERSION, "rate_hz": WORKING_RATE_HZ}
    body["samples"] = _text(window.samples, "<f4")
    body["features"] = _text(answer["features"], "<f2")
    body["features_shape"] = answer["features"].shape
    packed = gzip.compress(json.dumps(body, separators=(",", ":")).encode(), 4, mtime=0)
    aws.client("s3").put_object(Bucket=bucket, Key=window.key, Body=packed)


def _text(values: NDArray[Any], kind: str) -> str:
    return b64encode(values.astype(kind).tobytes()).decode()


def saved_windows(bucket: str, patient: str) -> Iterator[dict[str, Any]]:
    """A patient's classified windows, in the form of version 1."""
    s3 = aws.client("s3")
    pages = s3.get_paginator("list_objects_v2").paginate(
        Bucket=bucket, Prefix=f"{WINDOWS_PREFIX}{patient}/"
    )
    for entry in (entry for page in pages for entry in page.get("Contents", [])):
        body = s3.get_object(Bucket=bucket, Key=entry["Key"])["Body"].read()
        window = json.loads(gzip.decompress(body))
        if window["v"] > _SAVED_VERSION:
            raise ValueError(f"{entry['Key']} has version {window['v']}; upgrade ecgwatch")
        if window["v"] > 1:
            features = np.frombuffer(b64decode(window["features"]), "<f2")
            window["features"] = features.reshape(window.pop("features_shape")).tolist()
            window["samples"] = np.frombuffer(b64decode(window["samples"]), "<f4").tolist()
            window["v"] = 1
        yield window
