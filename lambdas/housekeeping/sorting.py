"""Sorting each finished hour of the archive by device.

Nothing is deleted until its records are in other files, so a round can be cut short anywhere. An
hour too large for memory is first split by the senders' hashes, as often as it takes.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import groupby, takewhile
from typing import NamedTuple

from lambdas.runtime import aws
from lambdas.runtime.observe import log_failure
from lambdas.runtime.settings import HousekeepingEnvironment
from lambdas.store import archive
from lambdas.store.archive import BLOCK, HOUR_S, Place, SharedFile, SortedFile
from lambdas.store.claims import Claim
from lambdas.store.objects import destroy, fetch
from lambdas.store.recent import drop_copies
from lambdas.store.sorters import Sorters, erased_claims
from lambdas.store.table import DAY_S, ConflictError, Table

TIMEOUT_S = 600
MOST_SORTERS = 8  # their rounds must fit in the timeout

_DELIVERED_S = 600  # after an hour's end. A file that comes later is sorted by itself
_BATCH_BYTES = 100 * 2**20  # of files in memory at once, where they take about four times that
_MOST_BITS = 6  # so a split writes up to 64 parts
_COPIES_AT_ONCE = 20_000


class _Line(NamedTuple):
    text: bytes
    arrived_at: float
    place: Place | None


def sort_archive(environment: HousekeepingEnvironment) -> None:
    """One sorter's round, if any is due. A round begins each minute, so several may overlap."""
    table = Table(environment.table)
    sorters = Sorters.read(table)
    due = [number for number in range(environment.sorters) if sorters.is_due(number)]
    if not due or sorters.erasing:
        return
    try:
        sorters.lease(due[0], TIMEOUT_S)
    except ConflictError:
        return
    end_at = aws.now() + 60 * environment.sorters - 20
    next_at = (aws.now() - _DELIVERED_S) // HOUR_S * HOUR_S + HOUR_S + _DELIVERED_S
    try:
        for step in _steps(environment, table, due[0]):
            if aws.now() > end_at or Sorters.read(table).erasing:
                next_at = 0
                break
            step()
    finally:
        sorters.lease(due[0], 0, next_at=next_at)


def _steps(
    environment: HousekeepingEnvironment, table: Table, sorter: int
) -> Iterator[Callable[[], object]]:
    bucket, errors = environment.archive_bucket, list[Exception]()

    def attempt(files: list[SharedFile], pending: list[SharedFile]) -> None:
        try:
            pending += _sort(environment, table, files, pending)
        except Exception as error:  # one damaged file must not hold up the later hours
            log_failure("could not sort an hour of the archive", error, key=files[0].key)
            errors.append(error)
        done = set(files)
        pending[:] = [each for each in pending if each not in done]

    ended_at = aws.now() - _DELIVERED_S - HOUR_S
    finished = takewhile(lambda each: each.hour_at <= ended_at, archive.shared_files(bucket))
    for hour_at, files in groupby(finished, lambda each: each.hour_at):
        if hour_at // HOUR_S % environment.sorters == sorter:
            pending = list(files)
            while pending:
                yield partial(attempt, _next_batch(pending), pending)
    # With nothing left to sort, the archive function may be down, and it has a day to catch up.
    oldest = next(archive.shared_files(bucket), None)
    sorted_until = oldest.hour_at if oldest else aws.now() - DAY_S
    drop = partial(drop_copies, environment.signal_bucket, sorted_until, most=_COPIES_AT_ONCE)
    dropped = [_COPIES_AT_ONCE]
    while dropped[-1] == _COPIES_AT_ONCE:
        yield lambda: dropped.append(drop())
    if errors:
        raise errors[0]


def _next_batch(pending: list[SharedFile]) -> list[SharedFile]:
    """Files of the widest range of senders, as many as fit in memory."""
    bits = min((each.bits for each in pending), key=lambda each: (len(each), each))
    batch, size = list[SharedFile](), 0
    for file in pending:
        if file.bits == bits and (not batch or size + file.size <= _BATCH_BYTES):
            batch.append(file)
            size += file.size
    return batch


def _sort(
    environment: HousekeepingEnvironment,
    table: Table,
    files: list[SharedFile],
    pending: list[SharedFile],
) -> list[SharedFile]:
    """Replace some files by sorted ones or, if others have the same senders, by parts."""
    bucket, folder, bits = environment.archive_bucket, files[0].folder, files[0].bits
    read = [*filter(None, aws.in_parallel(lambda each: fetch(bucket, each.key), files))]
    senders = _by_sender([body for _, body in read], erased_claims(table))
    alike = [each for each in pending if each.bits.startswith(bits)]
    batches = sum(each.size for each in alike) / _BATCH_BYTES
    more_bits = min(math.ceil(math.log2(max(batches, 1))) + 1, _MOST_BITS)
    parts: list[SharedFile] = []
    if len(alike) > len(files) and len(senders) > 2**more_bits:
        split: dict[str, list[bytes]] = defaultdict(list)
        for sender, lines in senders.items():
            own = archive.sender_bits(sender)[: len(bits) + more_bits]
            split[own] += [line.text for line in lines]
        parts = aws.in_parallel(lambda each: _write_part(bucket, folder, *each), [*split.items()])
    else:
        write = partial(_write_sorted, environment, table, folder)
        aws.in_parallel(lambda each: write(*each), [*senders.items()])
    destroy(bucket, [version for version, _ in read])
    return [each for each in parts if each not in pending]


def _by_sender(bodies: list[bytes], erased: Mapping[str, list[Claim]]) -> dict[str, list[_Line]]:
    senders: dict[str, list[_Line]] = defaultdict(list)
    for body in bodies:
        for record, text in archive.unpack(body):
            line = _Line(text, record.arrived_at, archive.locate(record.data))
            if not any(
                each.has(line.place, line.arrived_at) for each in erased.get(record.sender, ())
            ):
                senders[record.sender].append(line)
    return senders


def _write_part(bucket: str, folder: str, bits: str, lines: list[bytes]) -> SharedFile:
    body = archive.pack(lines)
    key = archive.part_key(folder, bits, body)
    aws.client("s3", unhurried=True).put_object(Bucket=bucket, Key=key, Body=body)
    return SharedFile(key, len(body))


def _write_sorted(
    environment: HousekeepingEnvironment, table: Table, folder: str, sender: str, lines: list[_Line]
) -> None:
    blocks: dict[object, list[_Line]] = defaultdict(list)
    for line in sorted(lines, key=lambda each: each.arrived_at):
        blocks[line.place and (line.place.boot, line.place.first // BLOCK)].append(line)
    for own in blocks.values():
        body, places = (
            archive.pack(line.text for line in own),
            [*filter(None, (x.place for x in own))],
        )
        entry = SortedFile(
            sender=sender,
            object=archive.sorted_key(folder, sender, body),
            boot=places[0].boot if places else None,
            first=min((each.first for each in places), default=0),
            stop=max((each.stop for each in places), default=0),
            first_at=own[0].arrived_at,
            last_at=own[-1].arrived_at,
        )
        # The entry goes first, so that no file is ever out of an erasure's sight.
        table.write(entry.put(expires_at=aws.now() + (environment.retention_days + 2) * DAY_S))
        s3 = aws.client("s3", unhurried=True)
        s3.put_object(Bucket=environment.archive_bucket, Key=entry.object, Body=body)
