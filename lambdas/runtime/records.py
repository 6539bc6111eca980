"""A stream's record, and the ways in which a batch of them reaches a function."""

from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count

QUEUED = "queued"  # an event with records that come through Lambda's queue, and not a stream

_VERSION = 1


@dataclass(frozen=True, slots=True)
class Record:
    """Bytes, with what AWS vouches for: who sent them, and when they arrived."""

    sender: str  # the partition key, which the IoT rule takes from the device's own topic
    arrived_at: float
    data: bytes = field(repr=False)
    sequence: str = ""

    @classmethod
    def from_kinesis(cls, event_record: Mapping[str, Any]) -> "Record":
        """One of the `Records` of a Kinesis event.

        Powertools' class for it would load all its event classes at the monitor's cold start.
        """
        body = event_record["kinesis"]
        return cls(
            body["partitionKey"],
            body["approximateArrivalTimestamp"],
            b64decode(body["data"]),
            body["sequenceNumber"],
        )

    @classmethod
    def from_json(cls, line: Mapping[str, Any]) -> "Record":
        """The reverse of `to_json`."""
        if line["v"] != _VERSION:
            raise ValueError(f"a stored record has version {line['v']}; upgrade ecgwatch")
        return cls(line["sender"], line["arrived_at"], b64decode(line["data"]))

    def to_json(self) -> dict[str, Any]:
        """The form that the archive and the quarantine keep."""
        return {
            "v": _VERSION,
            "sender": self.sender,
            "arrived_at": self.arrived_at,
            "data": b64encode(self.data).decode(),
        }


@dataclass(slots=True)
class Outcome:
    """What became of the records that a function could not simply finish."""

    retry: list[Record] = field(default_factory=list)
    quarantined: dict[str, int] = field(default_factory=dict)  # how many, by key in S3


def answer_batch(
    event: Mapping[str, Any], process: Callable[[Sequence[Record]], Outcome]
) -> dict[str, Any]:
    """Process a Kinesis event, a QUEUED one, or the `{"redrive": [...]}` of `ecgwatch redrive`."""
    if QUEUED in event:
        if process([Record.from_json(line) for line in event[QUEUED]]).retry:
            raise aws.IncompleteError  # which has Lambda give it all again
        return {}
    if "redrive" in event:
        outcome = process([Record.from_json(line) for line in event["redrive"]])
        return {"failed": len(outcome.retry), "quarantined": outcome.quarantined}
    retry = process([Record.from_kinesis(record) for record in event["Records"]]).retry
    count(Metric.RETRIED, len(retry))
    return {"batchItemFailures": [{"itemIdentifier": record.sequence} for record in retry]}
