"""Lambda's queue of asynchronous invocations."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from uuid import uuid4

from lambdas.runtime import aws
from local_cloud._functions import Caller, FunctionError, Functions
from local_cloud._resources import Resources

_ATTEMPTS = 3


def run_queued(resources: Resources, functions: Functions, name: str, event: Any) -> None:
    """Only a function that has a destination for its failures is tried again here."""
    function = resources.find("Lambda::Function", name)
    destinations = [
        each.properties["DestinationConfig"]["OnFailure"]["Destination"]
        for each in resources.of("Lambda::EventInvokeConfig")
        if each.properties["FunctionName"] == function.name
    ]
    for attempt in range(_ATTEMPTS if destinations else 1):
        with suppress(FunctionError):
            functions.invoke(name, event, attempt=attempt)
            return
    now = datetime.fromtimestamp(aws.now(), UTC)
    report = {
        "version": "1.0",
        "timestamp": now.isoformat(),
        "requestContext": {"condition": "RetriesExhausted", "approximateInvokeCount": _ATTEMPTS},
        "requestPayload": event,
    }
    key = f"aws/lambda/async/{function.name}/{now:%Y/%m/%d/%Y-%m-%dT%H.%M.%S}-{uuid4()}"
    for destination in destinations:
        bucket = resources.find("S3::Bucket", destination).name
        with functions.acting(Caller("trigger", function.properties["Role"])):
            aws.client("s3").put_object(Bucket=bucket, Key=key, Body=json.dumps(report))
