"""Where every boto3 call goes: to moto, or to what stands in for the services that moto lacks."""

import io
import json
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from threading import RLock
from typing import Any
from unittest import mock

from botocore.client import BaseClient
from botocore.exceptions import ClientError
from botocore.validate import validate_parameters
from moto.s3.models import s3_backends

from lambdas.runtime import aws
from lambdas.runtime.records import Record
from lambdas.store.batch_states import STATES_PREFIX
from local_cloud._access import Access
from local_cloud._account import create_stores
from local_cloud._alarms import raised_alarms
from local_cloud._calls import Call, Interceptor, Proceed, WiringError
from local_cloud._control import Control
from local_cloud._endpoint import Endpoints
from local_cloud._functions import FunctionError, Functions
from local_cloud._inbox import Inbox
from local_cloud._iot import IotCore
from local_cloud._queue import run_queued
from local_cloud._resources import ACCOUNT, Resources
from local_cloud._sagemaker import SageMaker
from local_cloud._trigger import Trigger

_IN_MOTO = {"dynamodb", "iot", "kinesis", "s3", "sns", "sqs"}
_KEPT_STATE_FILES = 500
_IOT_CHANGES = ("Attach", "Detach", "Update", "Delete")


class Services:
    """The resources of one stage, running. Make it inside an offline account."""

    def __init__(self, resources: Resources) -> None:
        create_stores(resources)
        self.resources = resources
        self.intercept: Interceptor | None = None
        self.access = Access(resources)
        self.functions = Functions(resources, self.access)
        self.inbox = Inbox(resources)
        self.iot = IotCore(resources, self.functions)
        parts = (resources, self.access, self.functions)
        self._triggers = [
            Trigger(each, *parts) for each in resources.of("Lambda::EventSourceMapping")
        ]
        self.control = Control(resources)
        self._sequence = count(10**20)
        self._events: list[tuple[str, Any]] = []  # asynchronous invocations that wait
        self._state_files: deque[tuple[str, str]] = deque()
        self.sagemaker = SageMaker(resources, self.functions, self._events)
        self._endpoints = Endpoints(resources, self.functions, self.sagemaker)
        self._moto = RLock()  # its conditional writes are not atomic between threads

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Take every call that boto3 makes meanwhile."""
        send: Callable[..., Any] = vars(BaseClient)["_make_api_call"]

        def divert(client: BaseClient, operation: str, params: dict[str, Any]) -> Any:
            def to_moto(call: Call) -> Any:
                try:
                    with self._moto:
                        return send(client, operation, call.params)
                except ClientError as error:
                    # S3 admits that an object is missing only to those who may list its bucket.
                    if caller and aws.error_code(error) == "NoSuchKey":
                        self.access.check(caller.role, replace(call, operation="ListObjectsV2"))
                    raise

            model, caller = client.meta.service_model, self.functions.caller
            name, attempt = (caller.name, caller.attempt) if caller else (None, 0)
            call = Call(name, model.service_name, operation, params, attempt)
            if call.service not in _IN_MOTO and (
                shape := model.operation_model(operation).input_shape
            ):
                validate_parameters(params, shape)
            if caller:
                self.access.check(caller.role, call)
            if self.intercept:
                return self.intercept(call, lambda passed: self._answer(passed, to_moto))
            return self._answer(call, to_moto)

        with mock.patch.object(BaseClient, "_make_api_call", divert):
            yield

    def drain(self, batch_size: Callable[[int], int]) -> None:
        """Run the triggers until no record or event waits."""
        while self._events or sum(trigger.poll(batch_size) for trigger in self._triggers):
            while self._events:
                run_queued(self.resources, self.functions, *self._events.pop(0))
            self._raise_denied()

    def flush(self) -> None:
        """Deliver the batches that a trigger is still gathering."""
        for trigger in self._triggers:
            while trigger.gathers and trigger.poll(int, hurry=True):
                self._raise_denied()

    def tick(self) -> None:
        """Fire the schedules, which must all be of one minute."""
        permitted = {
            (each.properties["FunctionName"], each.properties["SourceArn"])
            for each in self.resources.of("Lambda::Permission")
        }
        for rule in self.resources.of("Events::Rule"):
            scheduled = "EventPattern" not in rule.properties
            if scheduled and rule.properties["ScheduleExpression"] != "rate(1 minute)":
                raise WiringError(f"the local cloud cannot keep the schedule of {rule.name}")
            for target in rule.properties["Targets"]:
                if (target["Arn"], rule.arn) not in permitted:
                    raise WiringError(f"{rule.name} may not invoke {target['Arn']}")
                if scheduled:
                    self._events.append((target["Arn"], {"source": "aws.events"}))

    def _raise_denied(self) -> None:
        if self.access.denied:
            raise WiringError(self.access.denied[0])

    def _answer(self, call: Call, to_moto: Proceed) -> Any:
        params = call.params
        if (answer := self.control.answer(call)) is not None:
            return answer
        match call.service, call.operation:
            case "kinesis", "PutRecord" | "PutRecords":
                with self._moto:
                    return self._put(call, to_moto)
            case "kinesis", "SplitShard" | "MergeShards":
                answer = to_moto(call)
                self.control.list_shards()
                return answer
            case "s3", "PutObject" if params["Key"].startswith(STATES_PREFIX):
                answer = to_moto(call)
                self._expire_states(params["Bucket"], params["Key"], answer["VersionId"])
                return answer
            case "sns", _:
                with self._moto:
                    return self.inbox.answer(call, to_moto)
            case "ssm", "GetParametersByPath":
                every = (each.properties for each in self.resources.of("SSM::Parameter"))
                under = f"{params['Path']}/"
                return {"Parameters": [each for each in every if each["Name"].startswith(under)]}
            case "sagemaker-runtime", "InvokeEndpoint":
                return self._endpoints.invoke(call)
            case "sagemaker", _:
                return self.sagemaker.answer(call, to_moto)
            case "iot-data", "Publish" if params["topic"].startswith("$aws/rules/"):
                self.iot.route("N/A", params["topic"], params["payload"])
                return {}
            case "iot-data", "Publish":
                self.iot.published.append((params["topic"], params["payload"].encode()))
                if params.get("retain"):
                    self.iot.retained[params["topic"]] = params["payload"].encode()
                return {}
            case "lambda", "Invoke":
                return self._invoke(params)
            case "cloudwatch", "DescribeAlarms" if params["StateValue"] == "ALARM":
                return {"MetricAlarms": raised_alarms(self.resources, self.functions)}
            case "iot", operation if operation.startswith(_IOT_CHANGES):
                self.iot.reconnect()
        if call.service not in _IN_MOTO:
            raise WiringError(f"the local cloud has no {call.service} {call.operation}")
        return to_moto(call)

    def _expire_states(self, bucket: str, key: str, version: str) -> None:
        """Sooner than S3 would, because moto keeps objects in memory."""
        with self._moto:
            self._state_files.append((key, version))
            if len(self._state_files) > _KEPT_STATE_FILES:
                s3_backends[ACCOUNT]["aws"].delete_object(bucket, *self._state_files.popleft())

    def _put(self, call: Call, to_moto: Proceed) -> Any:
        answer = to_moto(call)
        stream = self.resources.find("Kinesis::Stream", call.params["StreamName"])
        sent, placed = call.params.get("Records", [call.params]), answer.get("Records", [answer])
        for given, place in zip(sent, placed, strict=True):
            key = given["PartitionKey"]
            place.update(
                ShardId=self.control.shard(stream.name, key),
                SequenceNumber=str(next(self._sequence)),
            )
            record = Record(key, aws.now(), given["Data"], place["SequenceNumber"])
            for reader in self._triggers:
                if reader.stream_arn == stream.arn:
                    reader.offer(place["ShardId"], record)
        return answer

    def _invoke(self, params: dict[str, Any]) -> dict[str, Any]:
        name, event = params["FunctionName"], json.loads(params["Payload"])
        if params.get("InvocationType") == "Event":
            self._events.append((name, event))
            return {"StatusCode": 202}
        try:
            answer = self.functions.invoke(name, event)
        except FunctionError:
            return {"StatusCode": 200, "FunctionError": "Unhandled", "Payload": io.BytesIO(b"{}")}
        return {"StatusCode": 200, "Payload": io.BytesIO(json.dumps(answer).encode())}
