"""Old findings, a patient's day to an S3 object: the table costs a hundred times as much a byte.

A day is written, then noted in the table, and only then deleted there. A reader takes the table's
findings first and the notes second, so it may meet a stretch twice but cannot miss one.
"""

import gzip
import hashlib
import json
import math
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import groupby

from botocore.exceptions import ClientError

from lambdas.runtime import aws
from lambdas.store.registry import Patient
from lambdas.store.table import DAY_S, VERSION, Item, Key, Put, Table

FINDINGS_PREFIX = "findings/"
TABLE_DAYS = 2  # whole days stay in the table, so the patient's view never waits for S3
LONGEST_STRETCH_S = 3700  # a stretch lies under its end, and one of backlog may be an hour long

_DAYS_AT_ONCE = 8


def findings_key(patient: str, stop_at: float, unique: str = "") -> Key:
    """A stretch's place in the table, in order of time."""
    return Key(Patient.key(patient).pk, f"FINDINGS#{max(stop_at, 0):015.3f}#{unique}")


def archive_old_days(table: Table, bucket: str, patient: str) -> None:
    """Move all but the last days out of the table. It can be stopped anywhere and run again."""
    first, last = (findings_key(patient, at) for at in (0, _archived_before(aws.now())))
    items = table.between(first.pk, first.sk, last.sk)
    for day, group in groupby(items, key=lambda item: _day(item["stop_at"])):
        own = list(group)
        # Backlog for a day that is archived already makes a second object.
        digest = hashlib.sha256("".join(item["sk"] for item in own).encode()).hexdigest()[:16]
        name = f"{FINDINGS_PREFIX}{patient}/{day}/{digest}.jsonl.gz"
        aws.client("s3").put_object(Bucket=bucket, Key=name, Body=_pack(own))
        note = {"object": name, "expires_at": max(item["expires_at"] for item in own)}
        table.write(Put(Key(first.pk, f"FILED#{day}#{digest}"), note | {"marks": _marks(own)}))
        table.delete_many([Key(item["pk"], item["sk"]) for item in own])


def findings_items(
    table: Table, bucket: str, patient: str, since: float, until: float
) -> list[Item]:
    """The items of the stretches that end between two Unix times, each once and oldest first."""
    first, last = findings_key(patient, since), findings_key(patient, until, "~")
    items = {item["sk"]: item for item in table.between(first.pk, first.sk, last.sk)}
    for item in _archived(table, bucket, first.pk, since, until):
        if first.sk <= item["sk"] <= last.sk:
            items[item["sk"]] = item
    return [items[key] for key in sorted(items)]


def findings_marks(table: Table, patient: str, days: range) -> dict[int, int]:
    """For each day that may have findings, by its number since 1970, one that changes with them.

    It stays the same when they are archived, so that the day is not summarised again for that.
    """
    since, until = days.start * DAY_S, days.stop * DAY_S + LONGEST_STRETCH_S
    first, last = findings_key(patient, since), findings_key(patient, until)
    marks = _marks(table.between(first.pk, first.sk, last.sk))
    for note in table.between(first.pk, f"FILED#{_day(since)}", f"FILED#{_day(until)}#~"):
        if "marks" in note:
            marks.update({int(day): mark for day, mark in note["marks"].items()})
        else:  # release 0.1's
            day_at = datetime.fromisoformat(note["sk"].split("#")[1]).replace(tzinfo=UTC)
            marks += _marks([note | {"stop_at": day_at.timestamp() + 1}])
    return {day: mark for day, mark in marks.items() if day in days}


def _marks(items: Iterable[Item]) -> Counter[int]:
    """The sum of the hashes of the stretches that may reach into each day."""
    marks = Counter[int]()
    for item in items:
        hashed = int.from_bytes(hashlib.sha256(item["sk"].encode()).digest()[:7])
        first = math.floor((item["stop_at"] - LONGEST_STRETCH_S) / DAY_S)
        marks.update(dict.fromkeys(range(first, math.ceil(item["stop_at"] / DAY_S)), hashed))
    return marks


def _archived(table: Table, bucket: str, pk: str, since: float, until: float) -> Iterator[Item]:
    notes = table.between(pk, f"FILED#{_day(since)}", f"FILED#{_day(until)}#~")
    # The table goes on showing an expired item for some days.
    names = [note["object"] for note in notes if note["expires_at"] > aws.now()]
    for at in range(0, len(names), _DAYS_AT_ONCE):
        for day in aws.in_parallel(lambda name: _get(bucket, name), names[at : at + _DAYS_AT_ONCE]):
            yield from day


def _get(bucket: str, name: str) -> list[Item]:
    try:
        body = aws.client("s3").get_object(Bucket=bucket, Key=name)["Body"].read()
    except ClientError as error:
        if aws.error_code(error) == "NoSuchKey":  # `retention.data_days` has been shortened
            return []
        raise
    items: list[Item] = [*map(json.loads, gzip.decompress(body).splitlines())]
    for item in items:
        if item["v"] != VERSION:
            raise ValueError(f"{name} has version {item['v']}; upgrade ecgwatch")
        item["found"] = b64decode(item["found"])
    return items


def _pack(items: list[Item]) -> bytes:
    plain = (item | {"found": b64encode(item["found"]).decode()} for item in items)
    lines = "".join(json.dumps(item, separators=(",", ":")) + "\n" for item in plain)
    return gzip.compress(lines.encode(), 6)


def _archived_before(now: float) -> float:
    return (now // DAY_S - TABLE_DAYS) * DAY_S


def _day(at: float) -> str:
    return datetime.fromtimestamp(max(at, 0), UTC).date().isoformat()
