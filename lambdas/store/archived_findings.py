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
from typing import NamedTuple

from botocore.exceptions import ClientError

from lambdas.runtime import aws
from lambdas.store.registry import Patient
from lambdas.store.table import DAY_S, VERSION, Item, Key, Put, Table

FINDINGS_PREFIX = "findings/"
TABLE_DAYS = 2  # whole days stay in the table, so the patient's view never waits for S3
LONGEST_STRETCH_S = 3700  # a stretch lies under its end, and one of backlog may be an hour long

_DAYS_AT_ONCE = 8
_FOREVER = 1e11 - 1  # the last time that a key can hold


class Series(NamedTuple):
    """A patient's items of one kind, in order of time."""

    kind: str  # how their keys start
    notes: str  # likewise those of the notes of their archived days

    def key(self, patient: str, at: float, unique: str = "") -> Key:
        """An item's place in the table."""
        time = min(max(at, 0), _FOREVER)
        return Key(Patient.key(patient).pk, f"{self.kind}#{time:015.3f}#{unique}")

    def items(
        self, table: Table, bucket: str, patient: str, since: float = 0, until: float = math.inf
    ) -> list[Item]:
        """Those between two Unix times, each once and oldest first."""
        first, last = self.key(patient, since), self.key(patient, until, "~")
        items = {item["sk"]: item for item in table.between(first.pk, first.sk, last.sk)}
        for item in _archived(bucket, self.notes_between(table, first, last)):
            if first.sk <= item["sk"] <= last.sk:
                items[item["sk"]] = item
        return [items[key] for key in sorted(items)]

    def notes_between(self, table: Table, first: Key, last: Key) -> Iterator[Item]:
        """Those of the days from one key's to another's."""
        since, until = (f"{self.notes}#{_day(key.sk)}" for key in (first, last))
        return table.between(first.pk, since, f"{until}#~")


STRETCHES = Series("FINDINGS", "FILED")  # by when they end
RHYTHMS = Series("RHYTHM", "LABELS")  # by when their windows start


def archive_old_days(table: Table, bucket: str, patient: str) -> None:
    """Move all but the last days out of the table. It can be stopped anywhere and run again."""
    for series in (STRETCHES, RHYTHMS):
        first, last = (series.key(patient, at) for at in (0, _archived_before(aws.now())))
        items = table.between(first.pk, first.sk, last.sk)
        for day, group in groupby(items, key=lambda item: _day(item["sk"])):
            own = list(group)
            # Backlog for a day that is archived already makes a second object.
            digest = hashlib.sha256("".join(item["sk"] for item in own).encode()).hexdigest()[:16]
            name = f"{FINDINGS_PREFIX}{patient}/{day}/{digest}.jsonl.gz"
            aws.client("s3").put_object(Bucket=bucket, Key=name, Body=_pack(own))
            note = {"object": name, "expires_at": max(item["expires_at"] for item in own)}
            note["marks"] = _marks(own) if series is STRETCHES else None
            table.write(Put(Key(first.pk, f"{series.notes}#{day}#{digest}"), note))
            table.delete_many([Key(item["pk"], item["sk"]) for item in own])


def findings_marks(table: Table, patient: str, days: range) -> dict[int, int]:
    """For each day that may have findings, by its number since 1970, one that changes with them.

    It stays the same when they are archived, so that the day is not summarised again for that.
    """
    since, until = days.start * DAY_S, days.stop * DAY_S + LONGEST_STRETCH_S
    first, last = STRETCHES.key(patient, since), STRETCHES.key(patient, until)
    marks = _marks(table.between(first.pk, first.sk, last.sk))
    for note in STRETCHES.notes_between(table, first, last):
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


def _archived(bucket: str, notes: Iterable[Item]) -> Iterator[Item]:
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
        if "found" in item:
            item["found"] = b64decode(item["found"])
    return items


def _pack(items: list[Item]) -> bytes:
    encoder = json.JSONEncoder(separators=(",", ":"), default=lambda data: b64encode(data).decode())
    lines = "".join(encoder.encode(item) + "\n" for item in items)
    return gzip.compress(lines.encode(), 6)


def _archived_before(now: float) -> float:
    return (now // DAY_S - TABLE_DAYS) * DAY_S


def _day(sk: str) -> str:
    return datetime.fromtimestamp(float(sk.split("#")[1]), UTC).date().isoformat()
