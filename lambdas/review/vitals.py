"""A patient now, as the monitor last left them."""

from collections.abc import Sequence
from dataclasses import dataclass

from ecgwatch.findings import Priority, Status
from lambdas.store.device_groups import Line, mark
from lambdas.store.known_devices import devices_and_lines
from lambdas.store.registry import Patient
from lambdas.store.table import Table

_STALE_AFTER_S = 30  # fifteen frames


@dataclass(frozen=True)
class Vitals:
    """`status` is None when it is stale, so that an old rate can never pass for a present one."""

    contact_at: float | None = None
    status: Status | None = None
    battery_percent: int | None = None
    priority: Priority | None = None  # of the worst alerted episode that was last seen to go on


def vitals(table: Table, patients: Sequence[Patient], now: float) -> dict[str, Vitals]:
    """By patient. What a device sent while someone else wore it is left out."""
    wearers = {patient.device: patient.id for patient in patients if patient.device}
    devices, lines = devices_and_lines(table, list(wearers), may_lag=True)
    found = {patient.id: Vitals() for patient in patients}
    for device in devices:
        patient, line = wearers[device.id], lines.get(device.id, Line())
        if line.live_at is None or device.current is None or line.heard_at < device.current.made_at:
            continue
        own = line.wearer == mark(patient)
        status = line.status if own and now - line.live_at <= _STALE_AFTER_S else None
        priority = line.priority if own else None
        found[patient] = Vitals(line.live_at, status, line.battery_percent, priority)
    return found
