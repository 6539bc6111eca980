"""Keeps frames where the review page can read them, seconds after they arrive."""

from typing import Any

from lambdas.runtime.observe import invocation
from lambdas.runtime.records import Record
from lambdas.runtime.settings import RecorderEnvironment
from lambdas.store.recent import keep_frames


def handler(event: dict[str, Any], context: Any) -> None:
    """Take a batch of frames. If it fails, the trigger gives it all again."""
    environment = RecorderEnvironment.read()
    with invocation(environment.stage, context):
        keep_frames(environment.signal_bucket, [*map(Record.from_kinesis, event["Records"])])
