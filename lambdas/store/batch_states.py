"""Loading and saving the states of a whole batch of devices, in a few shared requests.

The states go into one state file. Then a conditional write to each group points its devices at that
state file, and is one transaction with whatever else they store. Only that write counts.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ecgwatch.findings import Status
from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count, log_failure
from lambdas.store.device_groups import Line, group_of, mark, swap_lines
from lambdas.store.known_devices import devices_and_lines
from lambdas.store.registry import Device
from lambdas.store.state_files import Part, StateFiles, pack, unpack
from lambdas.store.states import DeviceState
from lambdas.store.table import Item, Key, Put, Table

STATES_PREFIX = "states/"
STATES_DAYS = 1  # a device that stops is settled within minutes, into its own item
WAIT_S = 10.0

_AVOID_S3_S = 60.0
_READ_AGAIN_S = 1.0
_SHARING_ITEMS = 4  # sixteen changes of so many, with their states, fit one transaction


class Loaded(NamedTuple):
    """A device and its state, with the line that led to it."""

    device: Device
    state: DeviceState
    line: Line | None

    @property
    def revision(self) -> int:
        """How often the state has been saved."""
        return self.line.revision if self.line else 0


@dataclass(slots=True)
class Change:
    """A state that has moved on, and the items that must change with it or not at all."""

    loaded: Loaded
    puts: list[Put] = field(default_factory=list)
    deletes: list[Key] = field(default_factory=list)
    status: Status | None = None  # of the live span's patient


class States:
    """The devices' states, in the table and the live bucket."""

    def __init__(self, table: Table, bucket: str, *, keep: bool = False) -> None:
        """With `keep`, the states that it saves also stay in memory for the next invocation."""
        self._table = table
        self._state_files = StateFiles(bucket, STATES_PREFIX, keep=keep)

    def load(self, devices: Sequence[str], *, wait_s: float = WAIT_S) -> list[Loaded]:
        """Each device with its state.

        If S3 withholds the state of a device last heard `wait_s` ago or more, the outline in its
        own item stands in: a monitor that starts afresh is better than none.
        """
        known, lines = devices_and_lines(self._table, devices)
        items = self._from_files(lines, wait_s)
        missing = [device for device in devices if device not in items]
        # A state that is whole in its own item has its memory with it.
        withheld = [device for device in missing if device in lines and lines[device].part]
        own = self._table.get_many(
            [*map(DeviceState.key, missing), *map(DeviceState.memory_key, withheld)]
        )
        for device in missing:
            memory = own.get(DeviceState.memory_key(device), {})
            items[device] = memory | own.get(DeviceState.key(device), {})
        return [
            Loaded(each, DeviceState.from_item(each.id, items[each.id]), lines.get(each.id))
            for each in known
        ]

    def _from_files(self, lines: Mapping[str, Line], wait_s: float) -> dict[str, Item]:
        """It waits here for S3, since a batch that fails now could not be quarantined either."""
        wanted = {line.part: device for device, line in lines.items() if line.part}
        items: dict[str, Item] = {}
        while True:
            for part, data in self._state_files.get(list(wanted)).items():
                items[wanted.pop(part)] = unpack(data)
            left_s = max(
                (lines[one].heard_at + wait_s - aws.now() for one in wanted.values()), default=0
            )
            if left_s <= 0:
                return items
            if left_s > WAIT_S:
                raise aws.IncompleteError
            aws.wait(min(left_s, _READ_AGAIN_S))

    def save(self, changes: Sequence[Change]) -> dict[str, Exception]:
        """Returns why not, for each device whose change was not made."""
        parts = self._share([each.loaded.state for each in changes if _shares(each.loaded)])
        groups: dict[Key, list[Change]] = defaultdict(list)
        for change in changes:
            groups[group_of(change.loaded.device)].append(change)
        failures = aws.in_parallel(lambda own: self._save_group(own, parts), [*groups.values()])
        return {device: error for failed in failures for device, error in failed.items()}

    def _share(self, states: list[DeviceState]) -> dict[str, Part]:
        try:
            parts = self._state_files.put([pack(state.to_item()) for state in states])
        except aws.FAILURES as error:
            count(Metric.STATE_FILE_FAILURES)
            log_failure("could not put states in S3, so they go in the table", error)
            for state in states:
                state.avoid_s3_until = aws.now() + _AVOID_S3_S
            return {}
        return {state.device: part for state, part in zip(states, parts, strict=True)}

    def _save_group(self, changes: list[Change], parts: Mapping[str, Part]) -> dict[str, Exception]:
        small: list[Change] = []
        large: list[Change] = []
        for change in changes:
            (large if len(change.puts + change.deletes) > _SHARING_ITEMS else small).append(change)
        writes = [each for each in (small, *([one] for one in large)) if each]
        failures: dict[str, Exception] = {}
        while writes:
            together = writes.pop(0)
            try:
                self._write(together, parts)
            except Exception as error:
                if len(together) > 1 and _may_be_one_devices(error):
                    writes += [[change] for change in together]
                else:
                    failures |= {change.loaded.device.id: error for change in together}
        return failures

    def _write(self, changes: list[Change], parts: Mapping[str, Part]) -> None:
        lines, puts, deletes = {}, [], []
        for change in changes:
            device, state, line = change.loaded
            part = parts.get(device.id)
            lines[device.id] = line, _line(change, part)
            puts += change.puts
            deletes += change.deletes
            if not part:
                puts.append(Put(state.key(device.id), state.to_item()))
            elif change.puts or change.deletes:
                puts.append(Put(state.key(device.id), state.outline()))
        swap = swap_lines(group_of(changes[0].loaded.device), lines)
        self._table.write(*puts, deletes=deletes, swap=swap)


def _shares(loaded: Loaded) -> bool:
    """A state file expires, so it cannot hold a device that has stopped or is never settled."""
    device, state, _ = loaded
    return bool(device.roster) and not state.settled and aws.now() >= state.avoid_s3_until


def _may_be_one_devices(error: Exception) -> bool:
    """A conflict or an item that cannot be stored, as against trouble with the table."""
    return not isinstance(error, aws.FAILURES) or aws.error_code(error) == "ValidationException"


def _line(change: Change, part: Part | None) -> Line:
    state = change.loaded.state
    live = state.live
    worst = live.worst(change.status) if live and change.status else None
    return Line(
        revision=change.loaded.revision + 1,
        heard_at=state.heard_at,
        seen_at=state.seen_at,
        settled=state.settled,
        battery_percent=state.battery_percent,
        priority=worst[1] if worst else None,
        live_at=live.clock_at if live else None,
        wearer=mark(live.patient) if live else 0,
        status=change.status,
        part=part,
    )
