"""AWS in memory, which meters what AWS would bill. moto would take most of the time measured.

Requests are answered at the last moment, so boto3 still checks, writes, signs and parses them.
Only TLS is left out. Conditions are not evaluated, because nothing races here.
"""

import heapq
import io
import json
import re
import threading
import time
from base64 import b64encode
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any
from unittest import mock

from botocore.awsrequest import AWSResponse
from botocore.client import BaseClient
from botocore.exceptions import ClientError
from moto.core.botocore_stubber import BotocoreStubber

from benchmarks._table import SHARED, Item, MeteredTable
from lambdas.runtime import aws
from lambdas.store.batch_states import STATES_PREFIX
from lambdas.store.standby import STANDBY_PREFIX

CALL_S = 0.010
_S3_CALL_S, _S3_BYTES_PER_S = 0.050, 80e6
_COOLS_FROM_BYTES = 128 * 1024  # S3 moves no smaller object to Glacier
_XML = "<{0}Response><{0}Result>{1}</{0}Result></{0}Response>"


class _Body(io.BytesIO):
    def stream(self) -> Iterator[bytes]:
        yield self.read()


class _Thread(threading.local):
    waited_s = 0.0
    answer = b""


class MemoryAws:
    """`meter` counts what is billed, and `calls` each operation.

    `waited_s` is how long the caller would have waited: calls in series add up, and those in
    parallel do not. With `sleeps`, each call really takes CALL_S, and S3's take no longer.
    """

    def __init__(self, *, sleeps: bool = False) -> None:
        self.meter: Counter[str] = Counter()
        self.calls: Counter[str] = Counter()
        self.endpoint: Callable[[Item], Item] | None = None
        self.windows: list[Item] = []
        self.published: list[tuple[Item, float]] = []  # to SNS, each with its `clock_s`
        self._stub_s = 0.0
        self.objects: dict[str, dict[str, bytes]] = defaultdict(dict)
        self.invoked: list[Item] = []  # events for other functions, which are not run
        self.table = MeteredTable(self.meter)
        self._sleeps = sleeps
        self._thread = _Thread()
        self._lock = threading.Lock()

    @property
    def waited_s(self) -> float:
        return self._thread.waited_s

    @property
    def clock_s(self) -> float:
        """CPU time and waiting together, which other work on the machine does not change."""
        return time.process_time() - self._stub_s + self.waited_s

    @contextmanager
    def serving(self, *, through_boto: bool = True) -> Iterator[None]:
        """Take every call that boto3 makes meanwhile, in moto's place."""
        whole, thread = BaseClient._make_api_call, self._thread

        def call(client: BaseClient, operation: str, params: Item) -> Any:
            service, started = client.meta.service_model.service_name, time.thread_time()
            with self._lock:
                self.calls[f"{service} {operation}"] += 1
                if service == "dynamodb":
                    answer = getattr(self.table, operation)(params)
                else:
                    answer = getattr(self, f"_{service}_{operation}".replace("-", "_"))(params)
                if through_boto or service == "s3":
                    thread.answer = _on_the_wire(service, operation, answer)
                self.meter["stub_cpu_s"] += (stub_s := time.thread_time() - started)
                self._stub_s += stub_s
            thread.waited_s += CALL_S
            if self._sleeps and through_boto:
                time.sleep(CALL_S)
            elif service == "s3":
                size = len(params.get("Body", thread.answer))
                thread.waited_s += _S3_CALL_S - CALL_S + size / _S3_BYTES_PER_S
            if not through_boto:
                return {"Body": io.BytesIO(answer)} if isinstance(answer, bytes) else answer
            started = time.thread_time()
            parsed = whole(client, operation, params)
            with self._lock:
                self.meter["boto_cpu_s"] += time.thread_time() - started
            return parsed

        def send(_: BotocoreStubber, request: Any, **event: Any) -> AWSResponse:
            if hasattr(request.body, "read"):
                request.body.read()  # which is when its checksum is worked out
            headers = {"content-length": str(len(thread.answer))}
            return AWSResponse(request.url, 200, headers, _Body(thread.answer))

        def sleep(seconds: float) -> None:
            thread.waited_s += seconds

        with ExitStack() as stack:
            stack.enter_context(mock.patch.object(BaseClient, "_make_api_call", call))
            stack.enter_context(mock.patch.object(BotocoreStubber, "__call__", send))
            stack.enter_context(mock.patch.object(aws, "time", SimpleNamespace(sleep=sleep)))
            stack.enter_context(mock.patch.object(aws, "in_parallel", self._timed(aws.in_parallel)))
            yield

    def forget_output(self) -> None:
        """Drop what the monitor will not read again, so that it does not fill the memory."""
        self.windows.clear()
        self.published.clear()
        for pk in [pk for pk in self.table.items if pk.startswith("PATIENT#")]:
            self.table.forget(pk)
        self.forget_states()

    def forget_states(self) -> None:
        """Drop all but the newest file of states."""
        for objects in self.objects.values():
            for key in [key for key in objects if key.startswith(STATES_PREFIX)][:-1]:
                del objects[key]

    def _timed(self, in_parallel: Callable[..., list[Any]]) -> Callable[..., list[Any]]:
        thread = self._thread

        def timed(work: Callable[[Any], Any], items: list[Any]) -> list[Any]:
            def alone(item: Any) -> tuple[Any, float]:
                thread.waited_s = before
                return work(item), thread.waited_s - before

            before, workers = thread.waited_s, [0.0] * aws._THREADS
            results = in_parallel(alone, items)
            for _, waited_s in results:
                heapq.heapreplace(workers, workers[0] + waited_s)
            thread.waited_s = before + max(workers)
            return [result for result, _ in results]

        return timed

    def _s3_PutObject(self, params: Item) -> Item:
        key, size = params["Key"], len(params["Body"])
        self.objects[params["Bucket"]][key] = params["Body"]
        used = {"s3_puts": 1, "s3_bytes": size}
        if key.startswith((STATES_PREFIX, STANDBY_PREFIX)):
            used["live_bytes"] = size
        elif key.startswith("recent/") or "/batch-" in key:
            used["unsorted_bytes"] = size
        elif size >= _COOLS_FROM_BYTES:
            used |= {"cooling_bytes": size, "cooling_objects": 1}
        else:
            used["warm_bytes"] = size
        self._count(key, used)
        return {}

    def _s3_GetObject(self, params: Item) -> bytes:
        self._count(params["Key"], {"s3_gets": 1})
        if params["Key"] not in self.objects[params["Bucket"]]:
            raise ClientError({"Error": {"Code": "NoSuchKey"}}, "GetObject")
        body = self.objects[params["Bucket"]][params["Key"]]
        first, last = map(int, re.findall(r"\d+", params.get("Range", f"0-{len(body)}")))
        return body[first : last + 1]

    def _count(self, key: str, used: dict[str, int]) -> None:
        self.meter.update(used)
        if key.startswith(STATES_PREFIX):
            self.meter.update({SHARED + name: each for name, each in used.items()})

    def _s3_DeleteObject(self, params: Item) -> Item:
        self.objects[params["Bucket"]].pop(params["Key"], None)
        return {}

    def _s3_DeleteObjects(self, params: Item) -> Item:
        for each in params["Delete"]["Objects"]:
            self._s3_DeleteObject(params | each)
        return {}

    def _s3_ListObjectsV2(self, params: Item) -> Item:
        self.meter["s3_puts"] += 1  # which is the price of a listing
        objects, prefix = self.objects[params["Bucket"]], params["Prefix"]
        after = params.get("ContinuationToken") or params.get("StartAfter", "")
        found, answer, last = dict[str, Item](), dict[str, Any](), ""
        for key in sorted(key for key in objects if key.startswith(prefix) and key > after):
            head, rolled_up, _ = key.removeprefix(prefix).partition(params.get("Delimiter", "\0"))
            name = prefix + head + rolled_up
            if name not in found and len(found) == params.get("MaxKeys", 1000):
                answer = {"IsTruncated": True, "NextContinuationToken": last}
                break
            found[name] = {"Prefix": name} if rolled_up else {"Key": key, "Size": len(objects[key])}
            last = key
        return answer | {
            "Contents": [each for each in found.values() if "Key" in each],
            "CommonPrefixes": [each for each in found.values() if "Prefix" in each],
        }

    def _s3_ListObjectVersions(self, params: Item) -> Item:
        self.meter["s3_puts"] += 1
        return {}  # deleting the recorder's copies is free, so it is left out

    def _kinesis_PutRecords(self, params: Item) -> Item:
        self.windows += params["Records"]
        return {"Records": [{"ShardId": "0"} for _ in params["Records"]]}

    def _sns_Publish(self, params: Item) -> Item:
        """A team has one e-mail address, one phone for high incidents, and one to escalate to."""
        self.published.append((params, self.clock_s + CALL_S))
        to = params.get("MessageAttributes", {}).get("to", {}).get("StringValue", "[]")
        routes = {each.partition(":")[2] for each in json.loads(to)}
        self.meter.update(
            publishes=1,
            emails=any(each.endswith("email") and each != "low:email" for each in routes),
            texts=2 if "escalation:sms" in routes else "high:sms" in routes,
        )
        return {}

    def _lambda_Invoke(self, params: Item) -> Item:
        self.invoked.append(json.loads(params["Payload"]))
        return {}

    def _iot_data_Publish(self, params: Item) -> Item:
        """In and out; and retaining it and the device's acknowledgement count as one each."""
        self.meter["iot_messages"] += 2 + params["retain"] + params["qos"]
        return {}

    def _sagemaker_runtime_InvokeEndpoint(self, params: Item) -> bytes:
        assert self.endpoint
        started = time.thread_time()
        answer = json.dumps(self.endpoint(params)).encode()
        busy_s = time.thread_time() - started
        self._thread.waited_s += busy_s
        self.meter["endpoint_s"] += CALL_S + busy_s
        self.meter["endpoint_bytes"] += len(params["Body"]) + len(answer)
        return answer


def _on_the_wire(service: str, operation: str, answer: Item | bytes) -> bytes:
    if isinstance(answer, bytes):
        return answer
    if operation == "ListObjectsV2":
        listed = "".join(
            f"<{kind}>{''.join(f'<{k}>{v}</{k}>' for k, v in one.items())}</{kind}>"
            for kind in ("Contents", "CommonPrefixes")
            for one in answer[kind]
        )
        if token := answer.get("NextContinuationToken"):
            listed += "<IsTruncated>true</IsTruncated>"
            listed += f"<NextContinuationToken>{token}</NextContinuationToken>"
        return f"<ListBucketResult>{listed}</ListBucketResult>".encode()
    if service in ("s3", "sns"):
        return _XML.format(operation, "").encode() * (service == "sns")
    return json.dumps(answer, default=lambda data: b64encode(data).decode()).encode()
