"""A line for each device, sixteen to an item, so that one write moves many devices on.

A device's group is named by the first bits of the hash by which Kinesis chooses its shard. Devices
on one group therefore come in the same batches. That makes it cheap; nothing else depends on it.
"""

import hashlib
import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from ecgwatch.findings import Kind, Priority, Status
from lambdas.store.registry import Device, group_key
from lambdas.store.state_files import Part
from lambdas.store.table import Item, Key, Swap, Table

FIRST_GROUP = "*"

_LINES = 16  # with ids of up to 15 characters they fit in 1 KB, which is one write unit
_DEEPEST = 24
_VERSION = 2
_LINE = struct.Struct("<BIdBbHeeI8sIIB")  # then a byte for each open episode; more may follow
_LINE_1 = struct.Struct("<BIdBbHIfI8sII")
_LONGEST_LAG_S = 65_000.0  # the lags are half-precision numbers
# Stored by position, so a new one goes at the end.
_PRIORITIES = (None, *Priority)
_SIGNALS = (None, "readable", "unreadable", "lead_off")
_KINDS = tuple(Kind)


class Line(NamedTuple):
    """Where a device's state is, and what the watchdog and the ward need of it."""

    revision: int = 0
    heard_at: float = 0.0
    settled: bool = True
    battery_percent: int | None = None
    priority: Priority | None = None  # of the worst open episode that was alerted
    live_at: float | None = None  # when the newest live sample came; `heard_at` counts backlog too
    wearer: int = 0  # the `mark` of the patient whom `status` is about
    status: Status | None = None
    part: Part | None = None  # None: the state is whole in the device's own item
    seen_at: float = 0.0  # the time since then is on the wearer's unmonitored clock
    stored: bytes = b""  # as it was read, with what this release does not know of

    def pack(self) -> bytes:
        """As it is stored."""
        file, start, stop = self.part or ("", 0, 0)
        battery = -1 if self.battery_percent is None else self.battery_percent
        status = self.status
        signal = _SIGNALS.index(status and status.signal)
        flags = self.settled | _PRIORITIES.index(self.priority) << 1 | signal << 3
        bpm = (status and status.heart_rate_bpm) or 0
        kinds = bytes(map(_KINDS.index, status.episodes if status else ()))
        lags_s = (
            math.inf if at is None else min(max(self.heard_at - at, 0), _LONGEST_LAG_S)
            for at in (self.live_at, self.seen_at)
        )
        vitals = flags, battery, bpm, *lags_s, self.wearer
        place = bytes.fromhex(file), start, stop
        head = _VERSION, self.revision, self.heard_at
        return _LINE.pack(*head, *vitals, *place, len(kinds)) + kinds

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """The reverse of `pack`, in this release or an earlier one."""
        if data[0] == 1:
            _, revision, heard_at, flags, battery, bpm, bits, *rest = _LINE_1.unpack_from(data)
            (lag_s, wearer, *place), unseen_s = rest, 0.0
            kinds = bytes(bit for bit in range(32) if bits >> bit & 1)
        elif data[0] == _VERSION:
            _, revision, heard_at, flags, battery, bpm, *rest = _LINE.unpack_from(data)
            lag_s, unseen_s, wearer, *place, open_episodes = rest
            kinds = data[_LINE.size : _LINE.size + open_episodes]
        else:
            raise ValueError(f"a group's line has version {data[0]}; upgrade ecgwatch")
        episodes = tuple(_KINDS[kind] for kind in kinds if kind < len(_KINDS))
        signal = _SIGNALS[flags >> 3 & 3]
        return cls(
            revision=revision,
            heard_at=heard_at,
            settled=bool(flags & 1),
            battery_percent=None if battery < 0 else battery,
            priority=_PRIORITIES[flags >> 1 & 3],
            live_at=None if lag_s == math.inf else heard_at - lag_s,
            wearer=wearer,
            status=Status(signal, bpm or None, episodes) if signal else None,
            part=Part(place[0].hex(), *place[1:]) if place[2] else None,
            seen_at=heard_at - unseen_s,
            stored=data,
        )


def mark(patient: str) -> int:
    """Four bytes that tell one of a device's wearers from the next."""
    return zlib.crc32(patient.encode())


def join_group(table: Table, device: str) -> str:
    """Give a device a line on the shortest-named group of its hash that has room."""
    digest = hashlib.md5(device.encode(), usedforsecurity=False).digest()
    bits = f"{int.from_bytes(digest):0128b}"
    names = [f"{bits[:depth]}*" for depth in range(_DEEPEST + 1)]
    items = table.get_many([group_key(name) for name in names])
    for name in names:
        lines = [each for each in items.get(group_key(name), {}) if each.startswith("@")]
        if f"@{device}" in lines:
            break
        if len(lines) < _LINES or name == names[-1]:
            table.write(swap=Swap(group_key(name), {f"@{device}": (None, Line().pack())}))
            break
    return name


def read_lines(table: Table, devices: Sequence[Device]) -> dict[str, Line]:
    """By device, for those that have one."""
    return lines_in(table.get_many(list(dict.fromkeys(map(group_of, devices)))), devices)


def lines_in(groups: Mapping[Key, Item], devices: Sequence[Device]) -> dict[str, Line]:
    """The same, from groups that have been read."""
    found = ((each.id, groups.get(group_of(each), {}).get(f"@{each.id}")) for each in devices)
    return {device: Line.unpack(data) for device, data in found if data}


def walk_groups(
    table: Table, names: Sequence[str], *, most: int
) -> tuple[dict[str, Line], list[str]]:
    """The lines of some groups and of those below them, and the groups left after `most` reads.

    The groups form a tree: one that is full may have two more, with one bit added to its name.
    """
    lines, waiting = dict[str, Line](), list(names)
    while waiting and most > 0:
        now, waiting = waiting[:most], waiting[most:]
        items = table.get_many([group_key(name) for name in now])
        most -= len(now)
        for name in now:
            own = {k[1:]: v for k, v in items.get(group_key(name), {}).items() if k.startswith("@")}
            lines |= {device: Line.unpack(data) for device, data in own.items()}
            if len(own) >= _LINES:
                waiting += [f"{name[:-1]}{bit}*" for bit in "01"]
    return lines, waiting


def group_of(device: Device) -> Key:
    """A device that was never enrolled has a group to itself."""
    return group_key(device.roster or device.id)


def swap_lines(group: Key, lines: Mapping[str, tuple[Line | None, Line]]) -> Swap:
    """The write that replaces devices' lines, unless one has changed since it was read."""
    return Swap(
        group,
        {f"@{device}": (old and old.stored, new.pack()) for device, (old, new) in lines.items()},
    )


roster_of = group_of  # until tests/review uses the new name
