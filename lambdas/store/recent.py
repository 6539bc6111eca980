"""The recorder's copies of recent frames, which serve until the archive's hour is sorted.

A write for each device would cost more than the rest of its monitoring. So live frames share an
object, which is found by when they arrived. Backlog is found by its device and sample instead.

    recent/<minute>/<highest hash>-<lowest hash>-<first arrival>-<last arrival>-<sequence>
    live/<minute>/<first arrival>-<last arrival>-<lowest hash>-<highest hash>-<sequence>
    backlog/<device>/<boot>/<block>/…

Only release 0.1 wrote `live/`, whose names cannot be searched by shard.
"""

import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice, takewhile
from typing import NamedTuple

from ecgwatch.frame import Frame, FrameError, decode
from lambdas.runtime import aws
from lambdas.runtime.records import Record
from lambdas.store.objects import Version, destroy, fetch, scrub, versions

_VERSION = 1
_FOLDER_S = 60
_BLOCK = 2**16  # samples; no frame is that long
_BULK_S = 30  # a device that sends more signal than this beyond real time is not live
_RECENT, _RELEASED, _BACKLOG = "recent/", "live/", "backlog/"
_HASH_DIGITS = 8
_PAGE_KEYS = 100  # more than one shard writes in a minute


class _Name(NamedTuple):
    """What a shared object's key says of its records. Hashes are of their senders."""

    highest: str
    lowest: str
    first_at: int
    last_at: int

    @classmethod
    def of(cls, key: str) -> "_Name":
        words = key.rpartition("/")[2].split("-")
        if len(words[0]) != _HASH_DIGITS:  # a time: the release's order, in `backlog/` too
            words = [words[3], words[2], *words[:2]]
        return cls(words[0], words[1], int(words[2]), int(words[3]))

    def may_hold(self, device: str) -> bool:
        return self.lowest <= _hashed(device) <= self.highest


def keep_frames(bucket: str, records: Sequence[Record]) -> None:
    """Store a batch of one shard. What is not its sender's frame is left to the monitor."""
    senders: dict[str, list[tuple[Record, Frame]]] = defaultdict(list)
    for record in records:
        if frame := own_frame(record.data, record.sender):
            senders[record.sender].append((record, frame))
    folders: dict[str, list[Record]] = defaultdict(list)
    for own in senders.values():
        signal_s = sum((x.next_index - x.first_index) / x.rate_hz for _, x in own if not x.backlog)
        bulk = signal_s - (own[-1][0].arrived_at - own[0][0].arrived_at) > _BULK_S
        for record, frame in own:
            folder = _minute_folder(_RECENT, record.arrived_at)
            if bulk or frame.backlog:
                folder = _block_folder(frame.device, frame.boot, frame.first_index)
            folders[folder].append(record)
    aws.in_parallel(lambda each: _write(bucket, *each), list(folders.items()))


def backlog_keys(bucket: str, device: str, boot: int, first: int, stop: int) -> list[str]:
    """The objects that may have backlog with some of a boot's samples."""
    start = _block_folder(device, boot, max(first - _BLOCK // 2, 0))
    beyond = _block_folder(device, boot, stop) + "~"
    pages = _pages(bucket, f"{_BACKLOG}{device}/{boot}/", start)
    return list(takewhile(beyond.__gt__, chain.from_iterable(pages)))


def live_keys(bucket: str, device: str, since: float, until: float) -> list[str]:
    """The objects that may have live frames which came from a device between two Unix times."""

    def of_minute(folder: str) -> list[str]:
        if folder.startswith(_RELEASED):
            return [*chain.from_iterable(_pages(bucket, folder))]
        # The device's own shard comes first after its hash, and the listing ends with that shard.
        pages = _pages(bucket, folder, folder + _hashed(device), _PAGE_KEYS)
        own = takewhile(lambda page: any(_Name.of(key).may_hold(device) for key in page), pages)
        return [*chain.from_iterable(own)]

    folders: list[str] = []
    for prefix in (_RECENT, _RELEASED):
        first, last = (_minute_folder(prefix, at) for at in (since, until))
        minutes = _minutes(bucket, prefix, first.rstrip("/"))
        folders += takewhile(last.__ge__, minutes)
    return [
        key
        for keys in aws.in_parallel(of_minute, folders)
        for key in keys
        if (name := _Name.of(key)).may_hold(device)
        if name.first_at <= until and name.last_at >= since
    ]


def read_copies(bucket: str, key: str, device: str) -> list[bytes]:
    """A device's frames in one object. None of them if it has gone."""
    found = fetch(bucket, key)
    return [data for sender, data in _unpack(found[1]) if sender == device] if found else []


def drop_copies(bucket: str, before: float, *, most: int) -> int:
    """Delete up to so many shared objects of the minutes before a time. Returns how many."""
    old = chain.from_iterable(
        takewhile(partial(_lies_before, _minute_folder(prefix, before)), versions(bucket, prefix))
        for prefix in (_RECENT, _RELEASED)
    )
    return destroy(bucket, list(islice(old, most)))


def erase_copies(
    bucket: str, device: str, since: float, until: float, doomed: Callable[[Record], bool]
) -> int:
    """Take out those of a device's frames of a period that are doomed. Returns the versions."""

    def clean(key: str, body: bytes) -> bytes:
        name, frames = _Name.of(key), list(_unpack(body))
        times = (name.first_at, name.last_at)  # a frame's own is not kept here
        left = [
            (sender, data)
            for sender, data in frames
            if sender != device or not any(doomed(Record(sender, at, data)) for at in times)
        ]
        return body if left == frames else _pack(left) if left else b""

    shared = (
        version
        for prefix in (_RECENT, _RELEASED)
        for version in versions(bucket, prefix)
        if (name := _Name.of(version.key)).may_hold(device)
        if name.first_at <= until and name.last_at >= since
    )
    return scrub(bucket, chain(shared, versions(bucket, f"{_BACKLOG}{device}/")), clean)


def own_frame(data: bytes, sender: str) -> Frame | None:
    """None unless it is a frame, and its sender's."""
    with suppress(FrameError):
        if (frame := decode(data)).device == sender:
            return frame
    return None


def _write(bucket: str, folder: str, records: list[Record]) -> None:
    times = [record.arrived_at for record in records]
    hashes = [_hashed(record.sender) for record in records]
    name = _Name(max(hashes), min(hashes), math.floor(min(times)), math.ceil(max(times)))
    aws.client("s3").put_object(
        Bucket=bucket,
        Key=folder + "-".join(map(str, (*name, records[0].sequence))),
        Body=_pack([(each.sender, each.data) for each in records]),
    )


def _pack(frames: list[tuple[str, bytes]]) -> bytes:
    """A line of JSON with each frame's sender and length, and then the frames."""
    head = {"v": _VERSION, "frames": [[sender, len(data)] for sender, data in frames]}
    return b"".join([json.dumps(head).encode(), b"\n", *(data for _, data in frames)])


def _unpack(body: bytes) -> Iterator[tuple[str, bytes]]:
    at = body.index(b"\n") + 1
    head = json.loads(body[:at])
    if head["v"] != _VERSION:
        raise ValueError(f"kept signal has version {head['v']}; upgrade ecgwatch")
    for sender, length in head["frames"]:
        yield sender, body[at : (at := at + length)]


def _pages(bucket: str, prefix: str, after: str = "", size: int = 1000) -> Iterator[list[str]]:
    listing = aws.client("s3").get_paginator("list_objects_v2")
    for page in listing.paginate(Bucket=bucket, Prefix=prefix, StartAfter=after, MaxKeys=size):
        yield [entry["Key"] for entry in page.get("Contents", [])]


def _minutes(bucket: str, prefix: str, after: str) -> Iterator[str]:
    """The folders that have anything."""
    listing = aws.client("s3").get_paginator("list_objects_v2")
    request = {"Prefix": prefix, "StartAfter": after, "Delimiter": "/", "MaxKeys": _PAGE_KEYS}
    for page in listing.paginate(Bucket=bucket, **request):
        yield from (entry["Prefix"] for entry in page.get("CommonPrefixes", []))


def _lies_before(folder: str, version: Version) -> bool:
    return version.key < folder


def _minute_folder(prefix: str, at: float) -> str:
    return f"{prefix}{int(max(at, 0) // _FOLDER_S):09d}/"


def _block_folder(device: str, boot: int, index: int) -> str:
    return f"{_BACKLOG}{device}/{boot}/{index // _BLOCK:010d}/"


def _hashed(sender: str) -> str:
    """As Kinesis hashes it to choose a shard."""
    return hashlib.md5(sender.encode(), usedforsecurity=False).hexdigest()[:_HASH_DIGITS]
