"""Devices with their lines, for functions that ask for the same ones again and again.

Each write of a device also stamps its group, in one transaction. So a device that was read after
its group showed some stamp need not be read again for as long as the group has that stamp.
"""

from collections.abc import Sequence
from typing import NamedTuple

from lambdas.runtime import aws, warm
from lambdas.store.device_groups import Line, group_of, lines_in
from lambdas.store.registry import Device, get_devices
from lambdas.store.table import STAMP, Item, Key, Table

_TRUSTED_S = 60  # a change made by hand, or by release 0.1's command, leaves no stamp
_UNSEEN = object()


class _Known(NamedTuple):
    device: Device
    stamp: object
    read_at: float


class _Memory(dict[str, _Known]):
    swept_at = 0.0


def devices_and_lines(
    table: Table, names: Sequence[str], *, may_lag: bool = False
) -> tuple[list[Device], dict[str, Line]]:
    """As `get_devices` and `read_lines` give them. With `may_lag`, either may be a second old."""
    memory, now = warm.kept(_Memory), aws.now()
    groups: dict[Key, Item] = {}

    def read_groups(devices: list[Device]) -> None:
        keys = [key for key in dict.fromkeys(map(group_of, devices)) if key not in groups]
        groups.update({key: {} for key in keys} | table.get_many(keys, may_lag=may_lag))

    def stamp(device: Device) -> object:
        return groups.get(group_of(device), {STAMP: _UNSEEN}).get(STAMP)

    known = {name: each for name in names if (each := memory.get(name))}
    read_groups([each.device for each in known.values()])
    devices = {
        name: each.device
        for name, each in known.items()
        if each.stamp == stamp(each.device) and 0 <= now - each.read_at < _TRUSTED_S
    }
    read = get_devices(table, [name for name in names if name not in devices])
    memory.update({each.id: _Known(each, stamp(each), now) for each in read if each.roster})
    read_groups(read)
    if now - memory.swept_at >= _TRUSTED_S:
        memory.swept_at = now
        for name, each in list(memory.items()):  # other threads may be reading other devices
            if now - each.read_at > 2 * _TRUSTED_S:
                memory.pop(name, None)
    devices |= {each.id: each for each in read}
    ordered = [devices[name] for name in names]
    return ordered, lines_in(groups, ordered)
