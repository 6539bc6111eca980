"""Patients who stream real ECG to the real handlers, on AWS in memory."""

import gzip
import hashlib
import importlib
import io
import math
import os
import random
import struct
import time
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock
from urllib.parse import urlencode
from uuid import uuid4

import numpy as np
from scipy.signal import resample_poly

from benchmarks._aws import MemoryAws
from device_client.framing import FRAME_S, Framer
from ecgwatch.frame import ENVELOPE_BYTES, encode
from ecgwatch.frame_layout import seal
from infra.operations.ward import Ward
from infra.settings import LOCAL_SETTINGS, Capacity, load_settings
from infra.templates import templates
from lambdas.runtime import aws
from lambdas.runtime.observe import logger
from lambdas.store.table import DAY_S, Table
from local_cloud import Resources, handler_name, offline_account
from training.data.recordings import Floats, load

RATE_HZ = 250  # an AD8232's
COUNTS_PER_MV = 1100.0  # its gain, read in whole millivolts
# MIT-BIH's records that were drawn at random from a hospital's Holter recordings.
RECORDS = tuple(str(name) for name in range(100, 125) if name not in (110, 120))

_WORN_S = 10, 70  # before anything is measured; the spread parts the patients' minutes
_INDEX_AT = ENVELOPE_BYTES + struct.calcsize("<BQ")
_REPORT_LOG_BYTES = 350  # the lines that Lambda itself writes for an invocation


def data_folder() -> Path:
    if not (folder := os.environ.get("ECGWATCH_DATA")):
        raise SystemExit("set ECGWATCH_DATA to the folder of PhysioNet databases")
    return Path(folder)


@cache
def signal(record: str) -> Floats:
    """The first lead, as the wearable would have sampled it."""
    held = load(data_folder(), "mitdb", record)
    samples = resample_poly(held.leads[0], RATE_HZ, round(held.rate_hz))
    return np.rint(samples * COUNTS_PER_MV) / COUNTS_PER_MV


def moved(data: bytes, first_index: int) -> bytes:
    """A frame at another place in its stream. To encode it again would take far longer."""
    copy = bytearray(data)
    struct.pack_into("<Q", copy, _INDEX_AT, first_index)
    return bytes(seal(copy))


@cache
def deployed() -> Resources:
    """With the default capacity, which the local cloud's settings depart from."""
    settings = load_settings(LOCAL_SETTINGS).model_copy(update={"capacity": Capacity()})
    return Resources(templates(settings), settings.region)


class Cloud:
    """The functions, with the templates' variables and memory."""

    def __init__(self, memory: MemoryAws) -> None:
        self.aws = memory
        self.now = float(round(time.time()))
        self._functions = {
            handler_name(each): each.properties for each in deployed().of("Lambda::Function")
        }
        self.table = Table(deployed().of("DynamoDB::Table")[0].name)
        self.ward = Ward(
            SimpleNamespace(table=self.table, teams=("ward", "clinic"), stage="", live_bucket="")
        )

    def wait(self, seconds: float) -> None:
        self.now += seconds

    def variables(self, name: str) -> dict[str, str]:
        return self._functions[name].get("Environment", {}).get("Variables", {})

    def ask(
        self,
        route: str,
        query: dict[str, Any] | None = None,
        *,
        form: dict[str, str] | None = None,
        team: str = "ward",
        **path: str,
    ) -> tuple[str, Counter[str]]:
        """A doctor's request to the review page: the answer's body, and all that it used."""
        method, address = route.split()
        claims = {"token_use": "access", "username": "doctor", "cognito:groups": f"[{team}]"}
        event = {
            "version": "2.0",
            "routeKey": route,
            "rawPath": address.format(**path),
            "headers": {"accept-encoding": "gzip"},
            "pathParameters": path,
            "queryStringParameters": {name: str(each) for name, each in (query or {}).items()},
            "body": urlencode(form or {}),
            "requestContext": {
                "stage": "$default",
                "authorizer": {"jwt": {"claims": claims}},
                "http": {"method": method, "sourceIp": "127.0.0.1"},
            },
        }
        answer, used = self.invoke("review", event)
        sent = b64decode(answer["body"]) if answer["isBase64Encoded"] else answer["body"].encode()
        body = gzip.decompress(sent) if "Content-Encoding" in answer["headers"] else sent
        assert answer["statusCode"] == 200, body
        used.update(api_requests=1, egress_bytes=len(sent))
        return body.decode(errors="replace"), used

    def invoke(self, name: str, event: Any, memory_mb: int = 0) -> tuple[Any, Counter[str]]:
        """A handler's answer, and all that it used."""
        function, log = self._functions[name], io.StringIO()
        handler = importlib.import_module(f"lambdas.handlers.{name}").handler
        self.aws.meter.clear()
        with (
            mock.patch.dict(os.environ, self.variables(name)),
            mock.patch.object(logger.registered_handler, "stream", log),
            redirect_stdout(log),
        ):
            before = time.process_time(), time.perf_counter(), self.aws.waited_s
            answer = handler(event, SimpleNamespace(aws_request_id=str(uuid4())))
            after = time.process_time(), time.perf_counter(), self.aws.waited_s
        if '"ERROR"' in log.getvalue():
            raise RuntimeError(f"{name} failed: {log.getvalue()}")
        used = self.aws.meter.copy()
        cpu_s, wall_s, waited_s = (late - early for early, late in zip(before, after, strict=True))
        cpu_s -= used.pop("stub_cpu_s", 0)
        memory_mb = memory_mb or function["MemorySize"]
        cores = min(memory_mb / 1769, 1)
        used.update(cpu_s=cpu_s, wall_s=wall_s, waited_s=waited_s, invocations=1)
        used["lambda_gb_s"] = (cpu_s / cores + waited_s) * memory_mb / 1024
        used["log_bytes"] = len(log.getvalue()) + _REPORT_LOG_BYTES
        return answer, used


@contextmanager
def running(*, sleeps: bool = False) -> Iterator[Cloud]:
    """With the local cloud's empty credentials, and a clock that moves only when it is set."""
    deployed()
    with ExitStack() as stack:
        stack.enter_context(offline_account("us-east-1"))
        stack.enter_context(mock.patch.dict(os.environ, AWS_LAMBDA_FUNCTION_NAME="benchmark"))
        cloud = Cloud(MemoryAws(sleeps=sleeps))
        stack.enter_context(mock.patch.multiple(aws, now=lambda: cloud.now, wait=cloud.wait))
        yield cloud


class Shard:
    """The devices of the first of `shards` shards. Each sends a frame every other second.

    The first ones send the `given` signals, whose last `seconds` are live. The rest send RECORDS.
    """

    def __init__(
        self,
        cloud: Cloud,
        patients: int,
        *,
        seconds: int,
        shards: int = 1,
        given: Sequence[Floats] = (),
        name: str = "patch",
    ) -> None:
        self._cloud = cloud
        self._second = 0
        self.patients: list[str] = []
        self.devices = self._enrol(patients, shards, name)
        self._frames: list[list[bytes]] = []
        chance, worn, live = random.Random(0), [], math.ceil(seconds / FRAME_S)
        for number, device in enumerate(self.devices):
            samples = given[number] if number < len(given) else _excerpt(number, live, chance)
            framer = Framer(device, RATE_HZ, calibrated=True, gain=COUNTS_PER_MV)
            frames = [*map(encode, framer.push(samples))]
            worn += [(device, data) for data in frames[:-live]]
            self._frames.append(frames[-live:])
        with cloud.aws.serving(through_boto=False):
            for at in range(0, len(worn), 1000):
                cloud.invoke("monitor", self.event(worn[at : at + 1000]))

    def next_second(self) -> list[tuple[str, bytes]]:
        """Move the clock on, and return who sent what."""
        self._cloud.now += 1
        frame, half = divmod(self._second, 2)
        self._second += 1
        own = zip(self.devices[half::2], self._frames[half::2], strict=True)
        return [(device, frames[frame]) for device, frames in own]

    def event(self, sent: list[tuple[str, bytes]]) -> dict[str, Any]:
        """As a Kinesis trigger gives them."""
        return {
            "Records": [
                {
                    "kinesis": {
                        "partitionKey": sender,
                        "sequenceNumber": f"{self._second}{place:05d}",
                        "approximateArrivalTimestamp": self._cloud.now,
                        "data": b64encode(data).decode(),
                    }
                }
                for place, (sender, data) in enumerate(sent)
            ]
        }

    def _enrol(self, patients: int, shards: int, name: str) -> list[str]:
        """The other shards' devices are enrolled too, since they take places on the groups."""
        ward = self._cloud.ward
        devices: list[str] = []
        with self._cloud.aws.serving(through_boto=False):
            for number in range(10**6):
                if len(devices) == patients:
                    break
                ward.register(device := f"{name}-{number:06d}")
                if hashlib.md5(device.encode(), usedforsecurity=False).digest()[0] < 256 / shards:
                    self.patients.append(ward.admit(team="ward").id)
                    ward.assign(device, self.patients[-1], since=self._cloud.now - DAY_S)
                    devices.append(device)
        return devices


def _excerpt(number: int, live_frames: int, chance: random.Random) -> Floats:
    whole = signal(RECORDS[number % len(RECORDS)])
    length = round((chance.uniform(*_WORN_S) + live_frames * FRAME_S) * RATE_HZ)
    first = chance.randrange(len(whole) - length)
    return whole[first : first + length]
