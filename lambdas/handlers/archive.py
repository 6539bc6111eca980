"""Writes each record to the archive, with its sender and arrival time.

Without the sender, a frame that claims another device would lie in the archive as that device's.
"""

from base64 import b64decode, b64encode
from typing import Any

from lambdas.runtime import aws
from lambdas.runtime.observe import invocation
from lambdas.runtime.records import Record
from lambdas.runtime.settings import ArchiveEnvironment
from lambdas.store.archive import archive_records, line_of

_BEHIND_S = 300
_CATCH_UP_BYTES_PER_S = 1_200_000  # a shard takes in at most 1 MB a second, and gives out 2


def handler(event: dict[str, Any], context: Any) -> dict[str, Any]:
    """Take a batch of frames. If it fails, the trigger gives it all again."""
    if "records" in event:  # first, because a rollback takes the variables away before the code
        return {"records": [*map(_for_firehose, event["records"])]}
    environment, began_at = ArchiveEnvironment.read(), aws.now()
    with invocation(environment.stage, context):
        records = [*map(Record.from_kinesis, event["Records"])]
        archive_records(environment.archive_bucket, records)
        _leave_room(records, began_at)
    return {}


def _leave_room(records: list[Record], began_at: float) -> None:
    """Catching up at full speed would use all of a shard's reads, which the monitor shares."""
    share_s = sum(len(each.data) for each in records) / _CATCH_UP_BYTES_PER_S
    if share_s > 1 and began_at - records[-1].arrived_at > _BEHIND_S:
        aws.wait(max(began_at + share_s - aws.now(), 0))


def _for_firehose(given: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1's Firehose calls this until an upgrade has succeeded and deleted it."""
    sender, at_ms = (
        given["kinesisRecordMetadata"]["partitionKey"],
        given["approximateArrivalTimestamp"],
    )
    line = line_of(Record(sender, at_ms / 1000, b64decode(given["data"]))) + b"\n"
    return {"recordId": given["recordId"], "result": "Ok", "data": b64encode(line).decode()}
