"""Removing a discharged patient from every table and bucket, for good."""

import gzip
import io
import json
import time
from base64 import b64decode
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from urllib.parse import quote

import pyarrow.parquet as parquet

from ecgwatch.errors import InputError
from ecgwatch.findings import WINDOW_S
from ecgwatch.terminal import say
from infra.operations.deployment import Deployment
from infra.operations.erasing_states import erase_from_devices
from infra.operations.holdings import Holdings, Wearing
from infra.operations.shards import summary
from lambdas.runtime import aws
from lambdas.runtime.records import Record
from lambdas.store import archive, quarantine
from lambdas.store.archived_findings import FINDINGS_PREFIX
from lambdas.store.audit import Actor
from lambdas.store.models import PREPARED_PREFIX
from lambdas.store.objects import destroy, scrub, versions
from lambdas.store.recent import erase_copies, own_frame
from lambdas.store.registry import Patient
from lambdas.store.sorters import Sorters, remember_erased
from lambdas.store.summaries import SUMMARIES_PREFIX
from lambdas.store.table import DAY_S, ConflictError, Key, Table
from lambdas.store.windows import WINDOWS_PREFIX
from training.data.places import FEATURES

_BACKUP_DAYS = 35  # of point-in-time recovery
_LEASE_S = 900
_POLL_S = 2
_IN_FLIGHT_S = 30
_NOT_TRAINED_ON = FINDINGS_PREFIX, WINDOWS_PREFIX, SUMMARIES_PREFIX


class Erased(NamedTuple):
    """How much was removed or rewritten."""

    items: int
    objects: int  # each version counts


def erase_patient(deployment: Deployment, patient: Patient, actor: Actor) -> Erased:
    """If it is cut short it can be run again: what leads to the rest is deleted last."""
    holdings = Holdings(deployment, patient)
    if patient.discharged_at is None:
        raise InputError(f"{patient.id} is under care; discharge them first")
    if not deployment.signal_bucket:
        raise InputError("this stage is of release 0.1; run `make deploy` first")
    table, bucket = deployment.table, deployment.archive_bucket
    with _alone(table) as renew:
        objects = _erase_signal(holdings, renew)
        features = sum(_erase_features(bucket, each) for each in holdings.wearings.values())
        own = [version for prefix in holdings.prefixes() for version in versions(bucket, prefix)]
        if features or any(not each.key.startswith(_NOT_TRAINED_ON) for each in own):
            # Training runs have copied their labelled signal. The next run makes its copy anew.
            models = deployment.models_bucket
            objects += destroy(models, list(versions(models, PREPARED_PREFIX)))
        renew()
        objects += features + erase_from_devices(holdings, renew)
    entries = [Key(item["pk"], item["sk"]) for item in holdings.audit_entries()]
    table.delete_many(entries)
    items, last = 0, Patient.key(patient.id)
    for _ in range(2):  # the second time for what a function wrote meanwhile
        for prefix in holdings.prefixes():
            objects += destroy(bucket, list(versions(bucket, prefix)))
        keys = [Key(item["pk"], item["sk"]) for item in holdings.items()]
        table.delete_many([key for key in keys if key != last])
        items += len(keys) - 1
    table.write(actor.record(patient.team, "erased", patient=patient.id), deletes=[last])
    return Erased(items + len(entries) + 1, objects)


def what_lapses(deployment: Deployment) -> list[str]:
    """The copies that nobody can delete from, and when each is gone."""

    def after(days: float) -> str:
        return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(aws.now() + days * DAY_S))

    hours = summary(deployment.frames_stream)["RetentionPeriodHours"]
    return [
        f"The table's backups have them for {_BACKUP_DAYS} days, until {after(_BACKUP_DAYS)}.",
        f"The streams have any signal of the last {hours} hours, until {after(hours / 24)}.",
        "Logs have their id alone: the functions' for retention.log_days, and S3's access logs for "
        "retention.data_days.",
    ]


@contextmanager
def _alone(table: Table) -> Iterator[Callable[[], None]]:
    """Keep the sorters and other erasures out, or they would write back what they had read."""
    sorters = Sorters.read(table)
    if sorters.erasing:
        raise InputError("another erasure is under way, or stopped under 15 minutes ago; wait")
    sorters.lease(None, _LEASE_S)
    renewed_at = aws.now()

    def renew() -> None:
        nonlocal renewed_at
        if aws.now() - renewed_at > _LEASE_S / 3:
            sorters.lease(None, _LEASE_S)
            renewed_at = aws.now()

    try:
        if Sorters.read(table).sorting:
            say("waiting for housekeeping to pause")
        while Sorters.read(table).sorting:
            time.sleep(_POLL_S)
            renew()
        yield renew
    except ConflictError as error:
        raise InputError("something else changed the data meanwhile; run this again") from error
    finally:
        sorters.lease(None, 0)


def _erase_signal(holdings: Holdings, renew: Callable[[], None]) -> int:
    deployment, patient = holdings.deployment, holdings.patient.id
    bucket, files = deployment.archive_bucket, holdings.sorted_files()

    def doomed(record: Record) -> bool:
        renew()
        return holdings.covers(record)

    def held_for_them(source: str, record: Record) -> bool:
        of_frames = source.rpartition("/")[2] in ("frames", deployment.frames_stream)
        return doomed(record) if of_frames else record.sender == patient  # windows go by patient

    def clean(key: str, body: bytes) -> bytes:
        lines = list(archive.unpack(body))
        left = [line for record, line in lines if not doomed(record)]
        return body if len(left) == len(lines) else archive.pack(left)

    keys = [each.key for each in holdings.shared_files()] + [each.object for each in files]
    for wearing in holdings.wearings.values():
        # What arrives from now on may be the next wearer's, unless its samples say otherwise.
        past = [(a, min(b, aws.now() - _IN_FLIGHT_S)) for a, b in wearing.claim.periods]
        remember_erased(deployment.table, replace(wearing.claim, periods=past))
    done = sum(scrub(bucket, versions(bucket, key), clean) for key in keys)
    deployment.table.delete_many([x.key for x in files if not any(versions(bucket, x.object))])
    unlabelled = versions(bucket, archive.UNLABELLED_PREFIX)
    done += scrub(bucket, unlabelled, partial(_clean_unlabelled, holdings))
    for device, wearing in holdings.wearings.items():
        done += erase_copies(deployment.signal_bucket, device, wearing.since, wearing.until, doomed)
    held = deployment.quarantine_bucket
    return done + scrub(held, versions(held), partial(quarantine.without, held_for_them))


def _clean_unlabelled(holdings: Holdings, key: str, body: bytes) -> bytes:
    """Reports of release 0.1's Firehose. They have no sender, so a frame is taken at its word."""

    def is_theirs(line: bytes) -> bool:
        report = json.loads(line)
        data, at = b64decode(report["rawData"]), report["arrivalTimestamp"] / 1000
        devices = (each for each in holdings.wearings if each.encode() in data)
        return any(own_frame(data, x) and holdings.covers(Record(x, at, data)) for x in devices)

    zipped = body.startswith(b"\x1f\x8b")
    lines = (gzip.decompress(body) if zipped else body).splitlines(keepends=True)
    left = [line for line in lines if not is_theirs(line)]
    if len(left) == len(lines):
        return body
    return gzip.compress(b"".join(left)) if zipped and left else b"".join(left)


def _erase_features(bucket: str, wearing: Wearing) -> int:
    """The Spark job's rows, each with 10 s of signal."""

    def is_theirs(boot: str, start_s: float, arrived_at: float) -> bool:
        rate_hz = wearing.rates_hz.get(int(boot), 0)
        ends = (int(at_s * rate_hz) for at_s in (start_s, start_s + WINDOW_S))
        places = (archive.Place(int(boot), at, at + 1, backlog=False) for at in ends)
        return any(wearing.claim.has(place, arrived_at) for place in places)

    def clean(key: str, body: bytes) -> bytes:
        if not key.endswith(".parquet"):
            return body
        rows = parquet.ParquetFile(io.BytesIO(body)).read()
        columns = (rows[name].to_pylist() for name in ("boot", "start_s", "arrived_at"))
        keep = [not is_theirs(*row) for row in zip(*columns, strict=True)]
        if all(keep) or not any(keep):
            return body if all(keep) else b""
        parquet.write_table(rows.filter(keep), left := io.BytesIO())
        return left.getvalue()

    prefix = f"{FEATURES}/device={quote(wearing.claim.device, safe='')}/day="
    first, last = (
        prefix + time.strftime("%Y-%m-%d", time.gmtime(at)) for at in (wearing.since, wearing.until)
    )
    days = (each for each in versions(bucket, prefix) if first <= each.key <= f"{last}~")
    return scrub(bucket, days, clean)
