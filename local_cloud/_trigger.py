"""Lambda's trigger on a Kinesis stream, by its documented rules for retries and failures."""

import json
import math
import zlib
from base64 import b64encode
from collections import defaultdict, deque
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any
from uuid import NAMESPACE_OID, uuid5

from lambdas.runtime import aws
from lambdas.runtime.records import Record
from local_cloud._access import Access
from local_cloud._calls import WiringError
from local_cloud._functions import Caller, FunctionError, Functions
from local_cloud._resources import Resource, Resources

_SIMULATED = {
    "BatchSize",
    "DestinationConfig",
    "EventSourceArn",
    "FunctionName",
    "FunctionResponseTypes",
    "MaximumBatchingWindowInSeconds",
    "MaximumRetryAttempts",
    "MetricsConfig",
    "ParallelizationFactor",
    "StartingPosition",
    "Tags",
}
_BATCH_BYTES = 5_900_000  # 6 MB, less the event's own wrapping
_RECORD_OVERHEAD_BYTES = 700
_PROMPT_S = 10  # with no longer a window, a batch is what has arrived by the next `drain`
_ENDLESS_RETRIES = 6  # at a time; the batch then waits for the next poll


class Trigger:
    """Keeps order within a partition key, and finishes a shard before those split from it."""

    def __init__(
        self, mapping: Resource, resources: Resources, access: Access, functions: Functions
    ) -> None:
        self._settings = settings = mapping.properties
        if unknown := settings.keys() - _SIMULATED:
            raise WiringError(f"the local trigger does not simulate {sorted(unknown)}")
        self.stream_arn: str = settings["EventSourceArn"]
        window_s = settings.get("MaximumBatchingWindowInSeconds", 0)
        self.gathers: bool = window_s > _PROMPT_S
        self._window_s = window_s if self.gathers else -math.inf
        self._id = mapping.name
        self._function = resources.find("Lambda::Function", settings["FunctionName"])
        self._resources, self._access, self._functions = resources, access, functions
        self._queues: dict[tuple[str, int], deque[Record]] = defaultdict(deque)
        extras = ("DescribeStreamSummary", "ListStreams", "SubscribeToShard")
        asked = [(f"kinesis:{action}", self.stream_arn) for action in extras]
        access.require(self._function.properties["Role"], asked + access.reading(self.stream_arn))

    def offer(self, shard: str, record: Record) -> None:
        """Take a record that the stream has accepted."""
        part = zlib.crc32(record.sender.encode()) % self._settings.get("ParallelizationFactor", 1)
        self._queues[shard, part].append(record)

    def poll(self, batch_size: Callable[[int], int], *, hurry: bool = False) -> bool:
        """Deliver a batch, if one is due or there is a `hurry`. `batch_size` may cut it short."""
        waiting = [
            key
            for key, queue in self._queues.items()
            if queue and (hurry or aws.now() - queue[0].arrived_at >= self._window_s)
        ]
        if not waiting:
            return False
        shard, _ = key = min(waiting)
        queue, batch, size = self._queues[key], list[Record](), 0
        most = batch_size(self._settings.get("BatchSize", 100))
        while queue and len(batch) < most:
            size += len(queue[0].data) * 4 // 3 + _RECORD_OVERHEAD_BYTES
            if size > _BATCH_BYTES:
                break
            batch.append(queue.popleft())
        retries = self._settings.get("MaximumRetryAttempts", -1)
        attempts = 1 + (_ENDLESS_RETRIES if retries < 0 else retries)
        for attempt in range(attempts):
            if not (batch := self._unfinished(shard, batch, attempt)):
                return True
        if retries < 0:
            queue.extendleft(reversed(batch))
            return False
        self._give_up(shard, batch, attempts)
        return True

    def _unfinished(self, shard: str, batch: list[Record], attempt: int) -> list[Record]:
        """Everything from the lowest failed record on. An answer that makes no sense fails all."""
        try:
            answer = self._functions.invoke(
                self._function.name, self._event(shard, batch), attempt=attempt
            )
        except FunctionError:
            return batch
        if "ReportBatchItemFailures" not in self._settings.get("FunctionResponseTypes", []):
            return []
        places = {record.sequence: place for place, record in enumerate(batch)}
        failures = (answer or {}).get("batchItemFailures") or []
        failed = [places.get(each.get("itemIdentifier"), 0) for each in failures]
        return batch[min(failed) :] if failed else []

    def _event(self, shard: str, batch: list[Record]) -> dict[str, Any]:
        return {
            "Records": [
                {
                    "eventSource": "aws:kinesis",
                    "eventSourceARN": self.stream_arn,
                    "eventID": f"{shard}:{record.sequence}",
                    "kinesis": {
                        "kinesisSchemaVersion": "1.0",
                        "partitionKey": record.sender,
                        "sequenceNumber": record.sequence,
                        "data": b64encode(record.data).decode(),
                        "approximateArrivalTimestamp": record.arrived_at,
                    },
                }
                for record in batch
            ]
        }

    def _give_up(self, shard: str, batch: list[Record], attempts: int) -> None:
        """With no destination, Lambda discards the batch."""
        on_failure = self._settings.get("DestinationConfig", {}).get("OnFailure")
        if not on_failure:
            return
        bucket = self._resources.find("S3::Bucket", on_failure["Destination"])
        role, now = self._function.properties["Role"], datetime.fromtimestamp(aws.now(), UTC)
        report = {
            "version": "1.0",
            "timestamp": now.isoformat(),
            "requestContext": {
                "functionArn": self._function.arn,
                "condition": "RetryAttemptsExhausted",
                "approximateInvokeCount": attempts,
            },
            "KinesisBatchInfo": {
                "shardId": shard,
                "startSequenceNumber": batch[0].sequence,
                "endSequenceNumber": batch[-1].sequence,
                "batchSize": len(batch),
                "streamArn": self.stream_arn,
            },
            "payload": json.dumps(self._event(shard, batch)),
        }
        unique = uuid5(NAMESPACE_OID, batch[0].sequence)  # in no order, yet the same in each run
        key = f"aws/lambda/{self._id}/{shard}/{now:%Y/%m/%d/%Y-%m-%dT%H.%M.%S}-{unique}"
        self._access.require(role, [("s3:ListBucket", bucket.arn)])
        with self._functions.acting(Caller("trigger", role)):
            aws.client("s3").put_object(Bucket=bucket.name, Key=key, Body=json.dumps(report))
