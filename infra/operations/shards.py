"""Resizing the streams. Kinesis will at most double or halve one in an update."""

import json
import math
from typing import Any

from ecgwatch.errors import InputError
from ecgwatch.terminal import say
from infra.names import stack_name
from infra.operations.deployment import stack_outputs
from infra.operations.retained import left_behind
from infra.settings import Settings
from lambdas.runtime import aws

_UPDATES_A_DAY = 10  # Kinesis's limit for one stream
_WAITING = {"Delay": 10, "MaxAttempts": 720}  # a large stream takes an hour or more


def steps(has: int, wanted: int) -> list[int]:
    """The shard counts that lead from one to another, ending with `wanted`."""
    counts = []
    while has != wanted:
        has = min(2 * has, wanted) if wanted > has else max(math.ceil(has / 2), wanted)
        counts.append(has)
    return counts


def summary(stream: str) -> Any:
    """What Kinesis says of a stream."""
    answer = aws.client("kinesis").describe_stream_summary(StreamName=stream)
    return answer["StreamDescriptionSummary"]


def has_windows(stage: str) -> bool:
    """Whether a stage has a windows stream, or has left one behind. If so it keeps it."""
    deployed = _resources(stage) if stack_outputs(stage, "data") else None
    names = deployed or left_behind(stack_name(stage, "data"))
    return any(logical_id[:-8] == "StorageWindows" for logical_id in names)


def most_added(settings: Settings) -> int:
    """How many more shards of the account's quota deploying may use at once."""
    if not stack_outputs(settings.stage, "data"):
        return sum(filter(None, _wanted(settings).values()))
    # While a stream is resized, short-lived shards count too.
    return sum(
        max(*counts, has) + max(counts[-1] - has, 0)
        for has, counts in _plans(settings).values()
        if counts
    )


def resize(settings: Settings) -> None:
    """Bring a deployed stage's streams to the size that the settings give.

    Each step is an update of the deployed template, so CloudFormation always knows the true size,
    and a run that is cut short can be repeated. A device's state does not depend on its shard.
    """
    if not stack_outputs(settings.stage, "data"):
        return
    plans = _plans(settings)
    for (_, stream), (has, counts) in plans.items():
        if len(counts) > _UPDATES_A_DAY:
            raise InputError(
                f"{stream} would take {len(counts)} updates from {has} to {counts[-1]} shards, and "
                f"Kinesis allows {_UPDATES_A_DAY} a day; deploy with capacity.shards = "
                f"{counts[_UPDATES_A_DAY - 1]} today, and go on tomorrow"
            )
    for (logical_id, stream), (has, counts) in plans.items():
        on_demand = summary(stream)["StreamModeDetails"]["StreamMode"] == "ON_DEMAND"
        for count in [has] * on_demand + counts:  # one that was on demand first changes its mode
            say(f"resizing {stream} to {count} shards")
            _update(stack_name(settings.stage, "data"), logical_id, stream, count)


def _wanted(settings: Settings) -> dict[str, int | None]:
    capacity = settings.capacity
    return {"StorageFrames": capacity.frames_shards, "StorageWindows": capacity.windows_shards}


def _plans(settings: Settings) -> dict[tuple[str, str], tuple[int, list[int]]]:
    """By logical id and name: the shards that a stream has, and the steps that it must take."""
    plans = {}
    for logical_id, name in _resources(settings.stage).items():
        if wanted := _wanted(settings).get(logical_id[:-8]):  # less the CDK's hash
            has = summary(name)["OpenShardCount"]
            plans[logical_id, name] = has, steps(has, wanted)
    return plans


def _resources(stage: str) -> dict[str, str]:
    """The names of those of the data's stack, by logical id."""
    listing = aws.client("cloudformation").get_paginator("list_stack_resources")
    return {
        each["LogicalResourceId"]: each["PhysicalResourceId"]
        for page in listing.paginate(StackName=stack_name(stage, "data"))
        for each in page["StackResourceSummaries"]
    }


def _update(stack: str, logical_id: str, stream: str, count: int) -> None:
    cloudformation = aws.client("cloudformation")
    template = cloudformation.get_template(StackName=stack)["TemplateBody"]
    if isinstance(template, str):
        raise InputError(f"the template of {stack} is not JSON; deploy once at its present size")
    properties = template["Resources"][logical_id]["Properties"]
    if properties.get("ShardCount") == count:  # resized by hand, so CloudFormation would do nothing
        kinesis = aws.client("kinesis")
        kinesis.update_shard_count(
            StreamName=stream, TargetShardCount=count, ScalingType="UNIFORM_SCALING"
        )
        kinesis.get_waiter("stream_exists").wait(StreamName=stream, WaiterConfig=_WAITING)
        return
    properties.update(ShardCount=count, StreamModeDetails={"StreamMode": "PROVISIONED"})
    cloudformation.update_stack(
        StackName=stack,
        TemplateBody=json.dumps(template, separators=(",", ":")),
        Parameters=[
            {"ParameterKey": name, "UsePreviousValue": True}
            for name in template.get("Parameters", {})
        ],
    )
    cloudformation.get_waiter("stack_update_complete").wait(StackName=stack, WaiterConfig=_WAITING)
