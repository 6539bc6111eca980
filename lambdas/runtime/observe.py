"""Structured logs and metrics. Neither ever holds signal, a name or a telephone number."""

import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from threading import Lock
from typing import Any

from aws_lambda_powertools import Logger
from aws_lambda_powertools.metrics import EphemeralMetrics, MetricUnit

from lambdas.runtime.aws import error_code

NAMESPACE = "ecgwatch"  # the one dimension, `service`, is the stage

logger = Logger(service=NAMESPACE)
_counts: Counter[str] = Counter()
_counting = Lock()


class Metric(StrEnum):
    """What the functions count."""

    FRAMES = "Frames"
    GAPS = "Gaps"
    LOST_SAMPLES = "LostSamples"
    QUARANTINED = "Quarantined"
    UNASSIGNED = "UnassignedFrames"
    RETRIED = "RetriedRecords"
    RESTARTS = "MonitorRestarts"
    STATE_FILE_FAILURES = "ParcelFailures"
    RECOVERED = "RecoveredRecords"
    UNRECOVERED = "UnrecoveredBatches"
    ALERTS_SENT = "AlertsSent"
    SEND_FAILURES = "SendFailures"
    ESCALATIONS = "Escalations"
    STANDBY_PAGES = "PagesWithoutTable"
    WINDOWS = "WindowsClassified"
    WINDOWS_SKIPPED = "WindowsSkipped"
    ENDPOINT_FAILURES = "EndpointFailures"
    CLASSIFIED_HERE = "ClassifiedWithoutEndpoint"
    WATCHDOG_ROUNDS = "WatchdogRounds"


def count(metric: Metric, amount: int = 1) -> None:
    """Add to a metric of this invocation, from any thread."""
    with _counting:
        _counts[metric.value] += amount


def log_failure(what: str, error: BaseException, **keys: Any) -> None:
    """Log an error's kind and place. Its text is left out, because it may quote the input."""
    places = traceback.walk_tb(error.__traceback__)  # which, unlike extract_tb, opens no file
    logger.error(
        what,
        error=error_code(error),
        operation=getattr(error, "operation_name", None),
        trace=[f"{frame.f_code.co_filename}:{line}" for frame, line in places],
        **keys,
    )


@contextmanager
def invocation(stage: str, context: Any) -> Iterator[None]:
    """Label the log lines of one invocation, and emit its metrics when it ends."""
    logger.append_keys(stage=stage, request_id=context.aws_request_id)
    try:
        yield
    finally:
        metrics = EphemeralMetrics(namespace=NAMESPACE, service=stage)
        counted = +_counts
        _counts.clear()
        for name, value in counted.items():
            metrics.add_metric(name, MetricUnit.Count, value)
        if counted:
            metrics.flush_metrics()
