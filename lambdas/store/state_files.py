"""Many devices' bytes in one S3 object, whose write costs the same however large it is."""

import json
import re
import secrets
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgpack

from lambdas.runtime import aws, warm
from lambdas.runtime.observe import log_failure
from lambdas.store.table import Item

_VERSION = 2
_SKIPPED_BYTES = 250_000  # reading past so much takes less time than another request
_READS = 2
_KEPT_BYTES = 20_000_000  # a full shard's last few batches, which the next ones go on from
_NOT_BLANK = re.compile(rb"[^ ]")


class Part(NamedTuple):
    """Where some bytes are. A state file is written once, under a name that is never used again."""

    file: str
    start: int
    stop: int


class _Written(dict[str, bytes]):
    """The newest files that this copy of the function wrote, by name."""

    size = 0

    def add(self, name: str, body: bytes) -> None:
        self[name], self.size = body, self.size + len(body)
        while self.size > _KEPT_BYTES:
            self.size -= len(self.pop(next(iter(self))))


class StateFiles:
    """The state files under one prefix of a bucket."""

    def __init__(self, bucket: str, prefix: str, *, keep: bool = False) -> None:
        self._bucket = bucket
        self._prefix = prefix
        self._written = warm.kept(_Written) if keep else _Written()

    def put(self, contents: Sequence[bytes]) -> list[Part]:
        """Store them all with one request."""
        name, parts, start = secrets.token_hex(8), [], 0
        for content in contents:
            parts.append(Part(name, start, start := start + len(content)))
        if parts:
            body = b"".join(contents)
            aws.client("s3").put_object(Bucket=self._bucket, Key=self._prefix + name, Body=body)
            self._written.add(name, body)
        return parts

    def get(self, parts: Sequence[Part]) -> dict[Part, bytes]:
        """Those that are still in memory, or that S3 would give. Neighbours share a request."""
        written = self._written
        found = {x: written[x.file][x.start : x.stop] for x in parts if x.file in written}
        runs: list[list[Part]] = []
        for part in sorted(set(parts) - found.keys()):
            last = runs[-1][-1] if runs else None
            if not last or last.file != part.file or part.start - last.stop > _SKIPPED_BYTES:
                runs.append([])
            runs[-1].append(part)
        return found | {
            part: data for got in aws.in_parallel(self._get, runs) for part, data in got.items()
        }

    def _get(self, run: list[Part]) -> dict[Part, bytes]:
        name, start, stop = run[0].file, run[0].start, run[-1].stop
        for _ in range(_READS):
            try:
                answer = aws.client("s3").get_object(
                    Bucket=self._bucket, Key=self._prefix + name, Range=f"bytes={start}-{stop - 1}"
                )
                body = answer["Body"].read()
            except aws.FAILURES as error:
                log_failure("could not read a state file", error, key=self._prefix + name)
            else:
                return {part: body[part.start - start : part.stop - start] for part in run}
        return {}


def pack(item: Item) -> bytes:
    """A MessagePack map, with the version under "v"."""
    data: bytes = msgpack.packb(item | {"v": _VERSION}, unicode_errors="surrogatepass")
    return data


def unpack(data: bytes) -> Item:
    """The reverse of `pack`, in this release or an earlier one."""
    if data.startswith(b"{"):
        item, _ = _unpack_version_1(data)
    else:
        item = msgpack.unpackb(data, unicode_errors="surrogatepass")
    if item["v"] > _VERSION:
        raise ValueError(f"a device's state has version {item['v']}; upgrade ecgwatch")
    return item


def unpack_all(body: bytes) -> Iterator[tuple[slice, Item]]:
    """Each item of a whole file, with its place. An erasure leaves spaces where one was."""
    stop = 0
    while found := _NOT_BLANK.search(body, stop):
        rest = body[(start := found.start()) :]
        if rest.startswith(b"{"):
            item, length = _unpack_version_1(rest)
        else:
            unpacker = msgpack.Unpacker(unicode_errors="surrogatepass")
            unpacker.feed(rest)
            item, length = unpacker.unpack(), unpacker.tell()
        yield slice(start, stop := start + length), item


def _unpack_version_1(data: bytes) -> tuple[Item, int]:
    """A line of JSON, in which `{"$": length}` stands for each of the byte strings that follow."""
    end = at = data.index(b"\n") + 1

    def take_back(value: Item) -> Any:
        nonlocal at
        return data[at : (at := at + value["$"])] if "$" in value else value

    item: Item = json.loads(data[:end], object_hook=take_back)
    return item, at
