"""A whole deployment inside this process."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self
from unittest import mock

from device_client.uploader import Record, Uploader
from ecgwatch.errors import InputError
from ecgwatch.findings import Alert, Update
from ecgwatch.frame import Frame, FrameError, decode
from infra.operations.certificates import enrol
from infra.operations.deployment import Deployment
from infra.operations.redriving import quarantined
from infra.operations.results import alert_from_message, end_to_end, stored_streams
from infra.operations.ward import Ward
from infra.settings import LOCAL_SETTINGS, Settings, load_settings
from infra.templates import Templates, templates
from lambdas.alerts.listeners import check_listeners
from lambdas.runtime import aws
from lambdas.runtime.topics import finding_topic, ingest_topic
from lambdas.store.alerts import Alerts
from lambdas.store.archive import archived
from lambdas.store.incidents import Incidents
from lambdas.store.quarantine import MONITOR_FAILED
from lambdas.store.states import SETTLE_AFTER_S
from lambdas.store.table import DAY_S
from lambdas.watchdog.teams import store_teams
from local_cloud._account import offline_account
from local_cloud._faults import Faults
from local_cloud._gateway import Gateway
from local_cloud._inbox import Message
from local_cloud._resources import PAGE_URL, Resources
from local_cloud._services import Services

_TICK_S = 60
_SETTLE_TICKS = 30
_STREAM_FRAMES = 30


class LocalCloud:
    """A whole deployment, offline. While it is entered, all of boto3 talks to it.

    Nothing runs until `drain`, `advance` or `stream` is called. Only the last two move its clock,
    unless a function has to wait. Use it from one thread, and one at a time. Wiring that would
    fail on AWS raises WiringError.

    Args:
        settings: the stage's; by default two teams, `ward` and `clinic`, at example.org.
        faults: a seeded schedule of failures to inject.
        stacks: CloudFormation templates, in place of those that the settings give.
        page_url: the address that links in messages start with.

    >>> from device_client.simulator import simulate
    >>> with LocalCloud() as cloud:
    ...     patient = cloud.admit("bed-1", "p-1")
    ...     cloud.stream(simulate("vf", onset_s=20, duration_s=40).frames("bed-1"))
    ...     cloud.advance(180)  # nobody takes the incident
    ...     for message in cloud.messages():
    ...         if message.to == "doctor@example.org":
    ...             print(message.subject)
    HIGH: Ventricular fibrillation, p-1 (local)
    REPEAT HIGH: Ventricular fibrillation, p-1 (local)
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        faults: Faults | None = None,
        stacks: Templates | None = None,
        page_url: str = PAGE_URL,
    ) -> None:
        self._page_url = page_url
        self.settings = settings or load_settings(LOCAL_SETTINGS)
        self.now = float(round(time.time()))
        self._faults = faults
        self._stacks = stacks or templates(self.settings)
        self._ticked_at = self.now

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(offline_account(self.settings.region))
            clock: dict[str, Any] = {"now": lambda: self.now, "pause": lambda attempt: None}
            stack.enter_context(mock.patch.multiple(aws, wait=self._wait, **clock))
            resources = Resources(self._stacks, self.settings.region, self._page_url)
            self.services = Services(resources)
            self.inbox = self.services.inbox
            self.gateway = Gateway(resources, self.services.functions)
            self.services.intercept = self._faults
            stack.enter_context(self.services.serving())
            self.deployment = Deployment.find(self.settings.stage)
            store_teams(self.deployment.table, check_listeners(self.settings.stage))
            self.ward = Ward(self.deployment)
            self.uploader = Uploader(
                aws.client("kinesis"), self.deployment.frames_stream, sleep=lambda seconds: None
            )
            self._leave = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._leave.close()

    def enrol(self, device: str, folder: Path | None = None) -> None:
        """Give a device a thing and a certificate, so that it may `publish`."""
        with TemporaryDirectory() as scratch:
            enrol(self.deployment, device, folder or Path(scratch))

    def admit(
        self,
        device: str,
        patient: str | None = None,
        *,
        folder: Path | None = None,
        team: str | None = None,
        limits: Mapping[str, float] | None = None,
        stream_names: Mapping[int, str] | None = None,
    ) -> str:
        """Enrol a device, and admit a patient who has worn it for a week. Returns their id.

        Args:
            device: its id, which its frames must carry.
            patient: a pseudonym; by default a random one.
            folder: where to write the device's certificate, if it is wanted.
            team: by default the first.
            limits: those that differ from the defaults, by name.
            stream_names: by boot, names that give a stream the alert ids that `analyze` would.
        """
        self.enrol(device, folder)
        admitted = self.ward.admit(patient, team=team or self.deployment.teams[0], limits=limits)
        self.ward.assign(device, admitted.id, since=self.now - 7 * DAY_S, stream_names=stream_names)
        return admitted.id

    def send(self, frames: Iterable[Frame]) -> None:
        """Put frames on the stream, as a gateway does."""
        self.uploader.send(frames)

    def put(self, device: str, records: Iterable[bytes]) -> None:
        """Put any bytes on the stream, as that device's."""
        self.uploader.send_records(Record(device, data) for data in records)

    def publish(self, thing: str, payload: bytes, topic: str | None = None) -> None:
        """Publish by MQTT, by default to the thing's frames topic. May raise PermissionError."""
        self.services.iot.publish(thing, topic or ingest_topic(self.settings.stage, thing), payload)

    def drain(self) -> None:
        """Run the functions until no record waits."""
        self._ticked_at = min(self._ticked_at, self.now)  # the clock may have been set back
        self.services.drain(self._faults.batch_size if self._faults else int)

    def advance(self, seconds: float) -> None:
        """Let `seconds` pass, with the watchdog's round each minute."""
        self.drain()
        end = self.now + seconds
        while self._ticked_at + _TICK_S <= end:
            self.now = max(self.now, self._ticked_at + _TICK_S)
            self._tick()
        self.now = max(self.now, end)
        self.drain()

    def stream(self, frames: Iterable[Frame], *, at_once: int = _STREAM_FRAMES) -> None:
        """Send one device's `frames`, so many `at_once`, the clock keeping pace with the signal."""
        signal_s: float | None = None
        for group in self._groups(iter(frames), at_once):
            if signal_s is None:
                signal_s = min(frame.first_index / frame.rate_hz for frame in group)
            reached_s = max(signal_s, *(frame.next_index / frame.rate_hz for frame in group))
            self.now += reached_s - signal_s
            signal_s = reached_s
            self.send(group)
            self.drain()
            if self.now >= self._ticked_at + _TICK_S:
                self._tick()

    def settle(self, patient: str) -> None:
        """Discharge a patient, and wait until all is analysed and their alerts have been sent."""
        self.drain()
        self.ward.discharge(patient)
        self.advance(SETTLE_AFTER_S + _TICK_S)
        alerts = Alerts(self.deployment.table)
        for _ in range(_SETTLE_TICKS):
            sent = not any(
                each.news for each in Incidents(self.deployment.table).of_patient(patient)
            )
            if sent and all(each.due_at is None for each in alerts.of_patient(patient)):
                return
            self.advance(_TICK_S)

    def messages(self) -> list[Message]:
        """All that SNS has delivered to people, in order. They hear of incidents, not alerts."""
        return self.services.inbox.messages()

    def downlink(self, thing: str) -> list[dict[str, Any]]:
        """All that the monitor has published for a wearable's display."""
        topic = finding_topic(self.settings.stage, thing)
        return [json.loads(payload) for payload in self.services.iot.received(thing, topic)]

    def result(self, patient: str) -> tuple[Update, float]:
        """What was stored, with the alerts that SNS delivered, and its duration in seconds.

        Findings are stored every two minutes and at a stream's end. `settle` stores the rest.
        Raises InputError if the monitor failed on frames, which would pass for a quiet recording.
        """
        for held in quarantined(self.deployment):
            for record, reason in held.refusals:
                if reason.startswith(MONITOR_FAILED):
                    raise InputError(f"{reason} on {record.sender}; `analyze` will show where")
        delivered: dict[str, tuple[str | None, Alert]] = {}
        for said in self.services.inbox.alerts:
            if said["patient"] == patient:
                delivered.setdefault(said["id"], (said["stream"], alert_from_message(said)))
        return end_to_end(stored_streams(self.deployment, patient), delivered.values())

    def archived(self, device: str) -> list[Frame]:
        """A device's frames in the archive, each once, by boot and index."""
        self.services.flush()
        records = archived(self.deployment.archive_bucket)
        frames = []
        for data in dict.fromkeys(record.data for record in records if record.sender == device):
            with suppress(FrameError):
                frames.append(decode(data))
        own = (frame for frame in frames if frame.device == device)
        return sorted(own, key=lambda frame: (frame.boot, frame.first_index))

    def _groups(self, frames: Iterator[Frame], at_once: int) -> Iterator[list[Frame]]:
        if self._faults:
            return self._faults.disturb(frames)
        return iter(lambda: list(islice(frames, at_once)), [])

    def _wait(self, seconds: float) -> None:
        self.now += seconds

    def _tick(self) -> None:
        self._ticked_at = self.now
        self.services.tick()
        self.drain()
