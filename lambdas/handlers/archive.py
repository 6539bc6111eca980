"""Writes each record to the archive, with its sender and arrival time.

Without the sender, a frame that claims another device would lie in the archive as that device's.
"""

from base64 import b64decode, b64encode
from typing import Any

from lambdas.runtime.observe import invocation
from lambdas.runtime.records import Record
from lambdas.runtime.settings import ArchiveEnvironment
from lambdas.store.archive import archive_records, line_of


def handler(event: dict[str, Any], context: Any) -> dict[str, Any]:
    """Take a batch of frames. If it fails, the trigger gives it all again."""
    environment = ArchiveEnvironment.read()
    if "records" in event:
        return {"records": [*map(_for_firehose, event["records"])]}
    with invocation(environment.stage, context):
        archive_records(environment.archive_bucket, [*map(Record.from_kinesis, event["Records"])])
    return {}


def _for_firehose(given: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1's Firehose calls this until an upgrade has succeeded and deleted it."""
    sender, at_ms = (
        given["kinesisRecordMetadata"]["partitionKey"],
        given["approximateArrivalTimestamp"],
    )
    line = line_of(Record(sender, at_ms / 1000, b64decode(given["data"]))) + b"\n"
    return {"recordId": given["recordId"], "result": "Ok", "data": b64encode(line).decode()}
