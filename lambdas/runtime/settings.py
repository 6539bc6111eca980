"""Each function's settings. A field is the environment variable of the same name, in capitals.

An upgrade gives a function its new variables some seconds before its new code. So a variable that
the last release reads must stay, under its name.
"""

import os
from dataclasses import dataclass, fields
from typing import Any, Self


@dataclass(frozen=True, kw_only=True)
class Environment:
    """What every function is told."""

    stage: str

    @classmethod
    def read(cls) -> Self:
        """Fail at once, by name, if a variable is missing."""
        values: dict[str, Any] = {}
        for field in fields(cls):
            text = os.environ.get(field.name.upper())
            if text is None:
                raise RuntimeError(f"the environment variable {field.name.upper()} is not set")
            values[field.name] = int(text) if field.type is int else text
        return cls(**values)


@dataclass(frozen=True, kw_only=True)
class Alerting(Environment):
    """What a function needs to store and send alerts."""

    table: str
    retention_days: int
    alerts_topic: str
    teams: str  # separated by commas
    review_url: str  # may be empty
    patient_messages: int  # 1 or 0
    repeat_after_s: int
    escalate_after_s: int
    remind_every_s: int
    medium_repeat_after_s: int
    medium_escalate_after_s: int
    unmonitored_repeat_after_s: int
    unmonitored_escalate_after_s: int
    ops_topic: str
    live_bucket: str


@dataclass(frozen=True, kw_only=True)
class MonitorEnvironment(Alerting):
    """The monitor's settings."""

    models_bucket: str
    windows_stream: str  # its name or, if there is none, the classify function's ARN
    window_every_s: int
    quarantine_bucket: str


@dataclass(frozen=True, kw_only=True)
class WatchdogEnvironment(Alerting):
    """The watchdog's settings."""

    monitor_function: str
    watchdog_function: str  # its own name
    silent_after_s: int
    quarantine_bucket: str
    monitor_trigger: str  # its id, under which Lambda stores the batches that it gives up on


@dataclass(frozen=True, kw_only=True)
class RolloutEnvironment(Environment):
    """The rollout function's settings."""

    table: str
    endpoint: str
    models_bucket: str
    shipped_archive: str  # the address in S3 of this release's endpoint archive
    ops_topic: str


@dataclass(frozen=True, kw_only=True)
class ClassifyEnvironment(Environment):
    """The classify function's settings."""

    table: str
    retention_days: int
    window_every_s: int
    endpoint: str
    archive_bucket: str
    models_bucket: str
    quarantine_bucket: str


@dataclass(frozen=True, kw_only=True)
class HousekeepingEnvironment(Environment):
    """The housekeeping function's settings."""

    table: str
    archive_bucket: str
    signal_bucket: str
    retention_days: int
    sorters: int  # how many rounds may sort the archive at once
    summariser_function: str


@dataclass(frozen=True, kw_only=True)
class SummariserEnvironment(Environment):
    """The summariser function's settings."""

    table: str
    archive_bucket: str
    live_bucket: str
    signal_bucket: str
    retention_days: int


@dataclass(frozen=True, kw_only=True)
class ArchiveEnvironment(Environment):
    """The archive function's settings."""

    archive_bucket: str


@dataclass(frozen=True, kw_only=True)
class RecorderEnvironment(Environment):
    """The recorder function's settings."""

    signal_bucket: str


@dataclass(frozen=True, kw_only=True)
class ReviewEnvironment(Environment):
    """The review function's settings."""

    table: str
    archive_bucket: str
    live_bucket: str
    models_bucket: str
    signal_bucket: str
    signal_days: int  # only release 0.1 reads it
    retention_days: int
    teams: str  # separated by commas
    sign_in_url: str
    client_id: str
    summariser_function: str
    limit_sets: str  # the stage's own, as JSON
    records_url: str  # may be empty
