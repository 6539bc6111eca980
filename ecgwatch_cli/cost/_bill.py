"""What so many patients who stream all day would use in a month, and its price."""

import json
import math
import tomllib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from device_client.framing import FRAME_S
from ecgwatch.errors import InputError
from infra.settings import MOST_PATIENTS, PATIENTS_PER_SHARD, Capacity, Retention
from lambdas.runtime.observe import Metric
from lambdas.store.archived_findings import TABLE_DAYS
from lambdas.store.batch_states import STATES_DAYS

USAGE = Path(__file__).with_name("usage.json")
SCREEN_PATIENTS = 50
WINDOWS_TOGETHER = 10  # in the larger batch that is measured

_HOURS = 730
_DAYS, _SECONDS = _HOURS / 24, _HOURS * 3600
_GB = 2**30
_IN_TABLE_DAYS = TABLE_DAYS + 1  # half a day to midnight, and half to the patient's turn
_EXPIRY_LAG_DAYS = 2  # S3 expires at the next midnight, and keeps the old version a day more
_UNSORTED_DAYS = 2.5 / 24  # the longest that an hour waits to be sorted, and its copies dropped
_TEAMS_EVERY_S = 300
_HEALTH_EVERY_S = 600
_UNCOUNTED_COPY_EVERY_S = 1800  # of a wearer's memory: one of two falls in the uncounted minute
_SHORT_FRAMES = 1.014  # so many more frames, as `python -m benchmarks.firmware hurry` measures

# What cannot be measured without a ward or an AWS account.
# docs/evidence/performance.md lists these too.
_WARD_VIEW_EVERY_S = 10  # on one screen for each SCREEN_PATIENTS, all day
_PATIENTS_PER_USER = 10
_A_DAY = {  # for each patient
    "patient_view": 15,  # five minutes
    "alarms_view": 30,  # which that view also asks for
    "daily_report": 1,
    "study_view": 2 / 7,
    "final_report": 1 / 30,
    "escalation": 1 / 10,
}
_LEAST_HIGH_A_DAY = 1  # the measured hours are too few to show a rare high incident
_LEAST_ALERT_VIEWS_A_DAY = 23
_STREAMS_A_DAY = 1  # all the windows of each one's first hour are stored
_ACCESS_LOG_BYTES = 600  # for each request to S3
_KMS_REQUESTS_A_MINUTE = 4  # for each shard; every service caches its data keys for minutes
_KEY_VERSIONS = 3  # the most that its yearly rotation is billed for
# A metric is billed for the hours in which it has a value. The others count faults.
_DAILY_METRICS = (
    *(Metric.FRAMES, Metric.GAPS, Metric.UNASSIGNED, Metric.WINDOWS, Metric.WINDOWS_SKIPPED),
    *(Metric.ALERTS_SENT, Metric.ESCALATIONS, Metric.WATCHDOG_ROUNDS),
)

Quantities = dict[str, float]


class Line(NamedTuple):
    """One thing that AWS charges for."""

    service: str
    what: str
    quantity: float
    dollars: float


@dataclass(frozen=True)
class Bill:
    """A month's lines, and what they were worked out for."""

    capacity: Capacity
    lines: list[Line]
    region: str
    priced: str  # the month of the prices

    @property
    def dollars(self) -> float:
        """The total."""
        return sum(line.dollars for line in self.lines)


def monthly_bill(patients: int, month: int, *, measured: Path = USAGE) -> Bill:
    """With the default settings, in a deployment's `month`th month: what it stores adds up."""
    if not 1 <= patients <= MOST_PATIENTS:
        raise InputError(f"--patients is {patients}; give a number from 1 to {MOST_PATIENTS:,}")
    if month < 1:
        raise InputError(f"--month is {month}; the first month is 1")
    usage = json.loads(measured.read_text("utf-8"))
    table = tomllib.loads(Path(__file__).with_name("prices.toml").read_text("utf-8"))
    capacity = Capacity.model_validate({"patients": patients})
    used: Quantities = defaultdict(float)
    for quantities in _activities(usage, capacity).values():
        for name, quantity in quantities.items():
            used[name] += quantity
    used |= _metered(usage, capacity, used) | _stored(used, month)
    lines = [
        Line(service, what, used[name], used[name] * dollars / per)
        for name, (service, what, dollars, per) in table["prices"].items()
    ]
    return Bill(capacity, lines, table["region"], table["date"])


def _activities(usage: Mapping[str, Any], capacity: Capacity) -> dict[str, Quantities]:
    """What each function, and each view of the review page, uses in a month."""
    patients = capacity.patients
    shards = math.ceil(patients / PATIENTS_PER_SHARD)
    monthly = {}
    for function, by_size in usage["shard_second"].items():
        sizes, rows = [*map(int, by_size)], by_size.values()
        columns = {name: [row.get(name, 0) for row in rows] for row in rows for name in row}
        monthly[function] = {
            name: float(np.interp(patients / shards, sizes, column)) * shards * _SECONDS
            for name, column in columns.items()
        }
    a_day = usage["patient_day"]
    first_hours = a_day["ordinary_windows"] * _STREAMS_A_DAY / 24
    daily = _A_DAY | {
        "day": 1,
        "filing": 1,
        "summaries": 1,
        "sorted_hour": 24,
        "high_incident": max(_LEAST_HIGH_A_DAY - a_day.get("high_incidents", 0), 0),
        "alert_view": max(a_day.get("incidents", 0), _LEAST_ALERT_VIEWS_A_DAY),
        "ward_view": 24 * 3600 / _WARD_VIEW_EVERY_S / SCREEN_PATIENTS,
    }
    windows = {
        "ordinary_window": a_day["ordinary_windows"] - first_hours,
        "kept_window": a_day["kept_windows"] + first_hours,
    }
    alone = _share_alone(sum(windows.values()) * patients / 86_400, capacity)
    for name, each in windows.items():
        daily |= {name: each * alone, f"{name}_among_others": each * (1 - alone)}
    counts = {activity: each * patients * _DAYS for activity, each in daily.items()}
    for activity, times in (counts | {"teams": _SECONDS / _TEAMS_EVERY_S}).items():
        monthly[activity] = {name: each * times for name, each in usage["each"][activity].items()}
    copies = patients * _SECONDS / _UNCOUNTED_COPY_EVERY_S
    return monthly | {
        "health": {"table_writes": patients * _SECONDS / _HEALTH_EVERY_S},
        "memory": {"s3_puts": copies, "table_writes": 2 * copies},
    }


def _share_alone(windows_a_second: float, capacity: Capacity) -> float:
    """Of the windows, if the rest came WINDOWS_TOGETHER, to make as many batches as they do.

    A shard is read once a second, and so gives a batch for each second that has any window.
    """
    rate = windows_a_second / capacity.classifiers
    batches_a_window = -math.expm1(-rate) / rate if capacity.windows_stream else 1
    return max((batches_a_window * WINDOWS_TOGETHER - 1) / (WINDOWS_TOGETHER - 1), 0)


def _metered(usage: Mapping[str, Any], capacity: Capacity, used: Quantities) -> Quantities:
    """What is billed by the frame, the window or the hour."""
    patients, a_day = capacity.patients, usage["patient_day"]
    frames = patients * _SECONDS / FRAME_S * _SHORT_FRAMES
    windows = (a_day["ordinary_windows"] + a_day["kept_windows"]) * patients * _DAYS
    shards = (capacity.frames_shards or 0) + (capacity.windows_shards or 0)
    return {
        "iot_rules": frames,
        "iot_minutes": patients * _HOURS * 60,
        "shard_hours": shards * _HOURS,
        "kinesis_puts": frames + windows * capacity.windows_stream,
        "endpoint_gb": used["endpoint_bytes"] / _GB,
        "egress_gb": used["egress_bytes"] / _GB,
        "users": math.ceil(patients / _PATIENTS_PER_USER),
        "log_gb": used["log_bytes"] / _GB,
        "metrics": len(_DAILY_METRICS),
        "alarms": usage["alarms"],
        "dashboards": 1,
        "kms_requests": shards * _HOURS * 60 * _KMS_REQUESTS_A_MINUTE,
    }


def _stored(used: Quantities, month: int) -> Quantities:
    """What is held at the month's end."""
    retention = Retention.model_validate({})
    months = min(month, retention.data_days / _DAYS)
    access_log_bytes = (used["s3_puts"] + used["s3_gets"]) * _ACCESS_LOG_BYTES
    table_bytes = used["table_bytes"] * months + used["stretch_bytes"] * _IN_TABLE_DAYS / _DAYS
    s3_bytes = (
        used["live_bytes"] * (STATES_DAYS + _EXPIRY_LAG_DAYS) / _DAYS
        + used["unsorted_bytes"] * _UNSORTED_DAYS / _DAYS
        + used["cooling_bytes"]  # moved to Glacier after a month
        + (used["warm_bytes"] + access_log_bytes) * months  # too small to be moved
    )
    return {
        "keys": min(math.ceil(month / 12), _KEY_VERSIONS),
        "table_gb": table_bytes / _GB,
        "recovery_gb": table_bytes / _GB,
        "s3_gb": s3_bytes / _GB,
        "glacier_gb": used["cooling_bytes"] / _GB * (months - 1),
        "transitions": used["cooling_objects"] * (month > 1),
        "kept_log_gb": used["log_bytes"] / _GB * min(month, retention.log_days / _DAYS),
    }
