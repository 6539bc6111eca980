"""The archive: every record of the frames stream, as gzipped JSON lines, by hour of arrival.

Records come in files that a shard's devices share. Once an hour is over, housekeeping sorts them
into files of one device each, in the same folder and form, and lists those in the table. So a
reader of whole hours need not know of the sorting, and a reader of one device reads no other's.

    frames/YYYY/MM/DD/HH/<any other name>        a batch of the stream
    frames/YYYY/MM/DD/HH/part-<bits>-….gz        senders whose hash starts so, while sorting
    frames/YYYY/MM/DD/HH/sorted-<hash>-….gz      one sender's, of one boot
"""

import gzip
import hashlib
import json
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from ecgwatch.frame_layout import BACKLOG, ENVELOPE_BYTES, is_intact, sample_count
from lambdas.runtime import aws
from lambdas.runtime.records import Record
from lambdas.store.objects import fetch
from lambdas.store.registry import Device
from lambdas.store.table import Key, Put, Table, known_fields

FRAMES_PREFIX = "frames/"
UNLABELLED_PREFIX = "unlabelled/"  # what release 0.1's Firehose gave up on
HOUR_S = 3600
# A sorted file's frames all start within one block of samples, which bounds a search of the index.
BLOCK = 2**22

_SORTED, _PART = "sorted-", "part-"
_FOLDER = f"{FRAMES_PREFIX}%Y/%m/%d/%H/"


class Place(NamedTuple):
    """Which samples a frame holds."""

    boot: int
    first: int
    stop: int
    backlog: bool


class SharedFile(NamedTuple):
    """A file that is not sorted yet."""

    key: str
    size: int

    @property
    def folder(self) -> str:
        """That of its hour."""
        return self.key.rpartition("/")[0] + "/"

    @property
    def hour_at(self) -> float:
        """When its hour began. The file may reach into the next."""
        return datetime.strptime(self.folder, _FOLDER).replace(tzinfo=UTC).timestamp()

    @property
    def bits(self) -> str:
        """How the hash of each of its senders starts."""
        name = self.key.removeprefix(self.folder)
        return name.split("-")[1] if name.startswith(_PART) else ""


@dataclass(frozen=True, kw_only=True)
class SortedFile:
    """An entry of the index. What is not a frame has no boot."""

    sender: str
    object: str
    boot: int | None = None
    first: int = 0
    stop: int = 0
    first_at: float  # of arrival
    last_at: float

    @property
    def key(self) -> Key:
        """In the device's partition, by boot and last sample."""
        place = _index_key(self.sender, self.boot, self.stop)
        return Key(place.pk, f"{place.sk}#{_digest(self.object.encode())}")

    def put(self, *, expires_at: float) -> Put:
        """The write that saves it."""
        return Put(self.key, asdict(self) | {"expires_at": int(expires_at)})


def locate(data: bytes) -> Place | None:
    """From the header alone, which is far quicker than decoding. None if it is not a frame."""
    if not is_intact(data):
        return None
    flags, boot, first = struct.unpack_from("<BQQ", data, ENVELOPE_BYTES)
    return Place(boot, first, first + sample_count(data), bool(flags & BACKLOG))


def archive_records(bucket: str, records: Iterable[Record]) -> None:
    """Write a file for each hour that they arrived in."""
    folders: dict[str, list[bytes]] = defaultdict(list)
    for record in records:
        folders[_hour_folder(int(record.arrived_at // HOUR_S))].append(line_of(record))
    for folder, lines in folders.items():
        body = pack(lines)
        key = f"{folder}batch-{_digest(body)}.gz"
        aws.client("s3").put_object(Bucket=bucket, Key=key, Body=body)


def line_of(record: Record) -> bytes:
    """As a file holds it, less the line's end."""
    return json.dumps(record.to_json()).encode()


def archived(
    bucket: str, *, since: float = 0, until: float = float("inf"), sender: str | None = None
) -> Iterator[Record]:
    """The records that arrived between two Unix times, hour by hour. Some may repeat."""
    # Release 0.1's files lie under the hour of their oldest record, and may reach into the next.
    start, beyond = _folder(max(since - HOUR_S, 0)), _folder(min(until, aws.now()) + 2 * HOUR_S)
    pages = _listing(Bucket=bucket, Prefix=FRAMES_PREFIX, StartAfter=start)
    for key, _ in pages:
        if key >= beyond:
            return
        for record in _wherever_it_is(bucket, key, sender):
            if since <= record.arrived_at <= until and sender in (None, record.sender):
                yield record


def shared_files(bucket: str, *, since: float = 0) -> Iterator[SharedFile]:
    """Those that may have records from a time on, oldest hour first."""
    start = _folder(max(since - HOUR_S, 0))
    # With this delimiter, S3 lists all of an hour's sorted files as one line.
    found = _listing(Bucket=bucket, Prefix=FRAMES_PREFIX, StartAfter=start, Delimiter=f"/{_SORTED}")
    return (SharedFile(*each) for each in found)


def sorted_files(table: Table, device: str) -> list[SortedFile]:
    """All of a device's."""
    items = table.between(Device.key(device).pk, "SIGNAL#", "SIGNAL#~")
    return [SortedFile(**known_fields(SortedFile, item)) for item in items]


def files_holding(table: Table, device: str, boot: int, first: int, stop: int) -> list[SortedFile]:
    """The sorted files that may have some of a boot's samples."""
    low, high = (_index_key(device, boot, index) for index in (first + 1, stop + 2 * BLOCK))
    entries = (known_fields(SortedFile, item) for item in table.between(low.pk, low.sk, high.sk))
    return [SortedFile(**entry) for entry in entries if entry["first"] < stop]


def read_file(bucket: str, key: str) -> list[Record]:
    """None of them if it has gone."""
    found = fetch(bucket, key)
    return [record for record, _ in unpack(found[1])] if found else []


def unpack(body: bytes) -> Iterator[tuple[Record, bytes]]:
    """A file's records, each with its line."""
    for line in gzip.decompress(body).splitlines():
        yield Record.from_json(json.loads(line)), line


def pack(lines: Iterable[bytes]) -> bytes:
    """A file, or no bytes if there is no line."""
    text = b"".join(line + b"\n" for line in lines)
    return text and gzip.compress(text, 1, mtime=0)  # frames are compressed already


def part_key(folder: str, bits: str, body: bytes) -> str:
    """Named for its content, so that writing it again adds no file."""
    return f"{folder}{_PART}{bits}-{_digest(body)}.gz"


def sorted_key(folder: str, sender: str, body: bytes) -> str:
    """Likewise. A sender's own name may have characters that Spark cannot take in a path."""
    return f"{folder}{_SORTED}{_hashed(sender)}-{_digest(body)}.gz"


@lru_cache(maxsize=100_000)
def sender_bits(sender: str) -> str:
    """A sender's hash, in binary."""
    return f"{int(_hashed(sender), 16):064b}"


def _wherever_it_is(bucket: str, key: str, sender: str | None) -> Iterator[Record]:
    """A file that was sorted since it was listed is replaced by the whole of its hour."""
    folder, _, name = key.rpartition("/")
    if sender and name.startswith(_SORTED) and _hashed(sender) not in name:
        return
    if found := fetch(bucket, key):
        yield from (record for record, _ in unpack(found[1]))
    elif not name.startswith(_SORTED):
        for other, _ in _listing(Bucket=bucket, Prefix=f"{folder}/"):
            yield from _wherever_it_is(bucket, other, sender)


def _listing(**request: str) -> Iterator[tuple[str, int]]:
    listing = aws.client("s3", unhurried=True).get_paginator("list_objects_v2")
    for page in listing.paginate(**request):
        yield from ((entry["Key"], entry["Size"]) for entry in page.get("Contents", []))


def _index_key(device: str, boot: int | None, stop: int) -> Key:
    return Key(Device.key(device).pk, f"SIGNAL#{boot}#{stop:020d}")


def _folder(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime(_FOLDER)


@lru_cache(maxsize=1)
def _hour_folder(hour: int) -> str:
    return _folder(hour * HOUR_S)


def _hashed(sender: str) -> str:
    return _digest(sender.encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
