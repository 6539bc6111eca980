"""Alarms to ops, and the dashboard. docs/guides/runbook.md says what to do about each alarm."""

from collections.abc import Iterator
from typing import NamedTuple

from aws_cdk import Duration
from aws_cdk import aws_cloudwatch as cloudwatch
from aws_cdk import aws_cloudwatch_actions as actions
from constructs import Construct

from infra.constructs.archiving import Archiving
from infra.constructs.ingest import Ingest
from infra.constructs.monitoring import Monitoring
from infra.constructs.review import Review
from infra.constructs.storage import Storage
from infra.constructs.topics import Topics
from infra.names import UNMONITORED
from lambdas.runtime.observe import NAMESPACE, Metric

_Comparison = cloudwatch.ComparisonOperator
_ACTIVITY = (
    Metric.FRAMES,
    Metric.GAPS,
    Metric.ALERTS_SENT,
    Metric.ESCALATIONS,
    Metric.WINDOWS,
    Metric.UNASSIGNED,
)
# How the names start of the alarms that can wait for the morning. Any other is urgent.
_NOT_URGENT = (
    "Archive",
    "Classify",
    "Endpoint",
    "Housekeeping",
    "LiveBucket",
    "LostSamples",
    "Quarantined",
    "Recorder",
    "Review",
    "SmsSpending",
    "Summariser",
    "Windows",
)


class _Watch(NamedTuple):
    name: str
    metric: cloudwatch.Metric | cloudwatch.MathExpression
    meaning: str
    above: float | None = 0  # None: it is the metric's absence that is wrong
    minutes: int = 1
    within: int | None = None  # the minutes need not be in a row, but among the last so many


class Alarms(Construct):
    """Every alarm tells ops when it goes off and when it clears."""

    def __init__(
        self,
        scope: Construct,
        id: str,
        *,
        stage: str,
        storage: Storage,
        topics: Topics,
        ingest: Ingest,
        archiving: Archiving,
        monitoring: Monitoring,
        review: Review,
    ) -> None:
        super().__init__(scope, id)
        self._stage = stage
        alarms = [
            self._alarm(watch, actions.SnsAction(topics.ops))
            for watch in (
                *self._counted(),
                *_functions(monitoring, archiving),
                _archive_stopped(storage, archiving),
                *_review(review),
                *_services(storage, topics, ingest),
            )
        ]
        activity = [
            cloudwatch.GraphWidget(title=metric.value, left=[self._own(metric)], width=4)
            for metric in _ACTIVITY
        ]
        cloudwatch.Dashboard(
            self,
            "Dashboard",
            dashboard_name=f"ecgwatch-{stage}",
            widgets=[
                [cloudwatch.AlarmStatusWidget(alarms=alarms, width=24, height=5)],
                activity,
                [cloudwatch.AlarmWidget(alarm=each, title=each.node.id) for each in alarms],
            ],
        )

    def _alarm(self, watch: _Watch, action: actions.SnsAction) -> cloudwatch.Alarm:
        absent = watch.above is None
        urgency = "Alerts still work." if watch.name.startswith(_NOT_URGENT) else UNMONITORED
        alarm = watch.metric.create_alarm(
            self,
            watch.name,
            alarm_name=f"ecgwatch-{self._stage}-{watch.name}",
            alarm_description=f"{urgency} {watch.meaning} See docs/guides/runbook.md.",
            threshold=1 if watch.above is None else watch.above,
            comparison_operator=_Comparison.LESS_THAN_THRESHOLD
            if absent
            else _Comparison.GREATER_THAN_THRESHOLD,
            evaluation_periods=watch.within or watch.minutes,
            datapoints_to_alarm=watch.within and watch.minutes,
            treat_missing_data=cloudwatch.TreatMissingData.BREACHING
            if absent
            else cloudwatch.TreatMissingData.NOT_BREACHING,
        )
        alarm.add_alarm_action(action)
        alarm.add_ok_action(action)
        return alarm

    def _own(self, metric: Metric) -> cloudwatch.Metric:
        return _metric(NAMESPACE, metric.value, service=self._stage)

    def _counted(self) -> Iterator[_Watch]:
        own = self._own
        yield _Watch("WatchdogStopped", own(Metric.WATCHDOG_ROUNDS), "Nothing escalates.", None, 3)
        yield _Watch("Quarantined", own(Metric.QUARANTINED), "Records were refused.")
        yield _Watch("SendFailures", own(Metric.SEND_FAILURES), "SNS refused a message.")
        yield _Watch("Retries", own(Metric.RETRIED), "Batches keep failing.", minutes=3)
        yield _Watch("Unrecovered", own(Metric.UNRECOVERED), "Frames stay unanalysed.", 0, 15)
        yield _Watch("LiveBucketDown", own(Metric.STATE_FILE_FAILURES), "S3 refuses states.", 0, 3)
        yield _Watch("LostSamples", own(Metric.LOST_SAMPLES), "A device's store overflowed.")
        # A failed endpoint is tried only every few minutes, and the alarm must not clear between.
        meaning = "The endpoint fails, so the classify function runs the model itself."
        yield _Watch("EndpointDown", own(Metric.ENDPOINT_FAILURES), meaning, within=15)


def _functions(monitoring: Monitoring, archiving: Archiving) -> Iterator[_Watch]:
    lags_ms = {"Monitor": 10_000, "Classify": 900_000, "Archive": 900_000}
    for each in (monitoring.monitor, monitoring.classify, monitoring.watchdog, archiving.writer):
        name, function = each.node.id, {"FunctionName": each.function.function_name}
        for fault in ("Errors", "Throttles"):
            metric = _metric("AWS/Lambda", fault, **function)
            yield _Watch(
                f"{name}{fault}", metric, f"The {name.lower()} function has {fault.lower()}."
            )
        if name in lags_ms:
            waited = "IteratorAge" if each.mapping else "AsyncEventAge"
            age = _metric("AWS/Lambda", waited, **function).with_(statistic="Maximum")
            yield _Watch(f"{name}Behind", age, "Records wait too long.", lags_ms[name])
        if each.quarantines:
            given_up = _metric("AWS/Lambda", "AsyncEventsDropped", **function)
            if each.mapping:
                delivered = "OnFailureDestinationDeliveredEventCount"
                given_up = _metric("AWS/Lambda", delivered, EventSourceMappingUUID=each.mapping.ref)
            yield _Watch(f"{name}GaveUp", given_up, "A batch went to the quarantine.")
            dropped = _metric("AWS/Lambda", "DestinationDeliveryFailures", **function)
            yield _Watch(f"{name}Dropped", dropped, "A failed batch could not be quarantined.")
    housekeeping = monitoring.housekeeping.function.function_name
    errors = _metric("AWS/Lambda", "Errors", FunctionName=housekeeping)
    yield _Watch("HousekeepingErrors", errors, "Old findings or the archive are not tidied.")


def _archive_stopped(storage: Storage, archiving: Archiving) -> _Watch:
    """A trigger that has stopped gives no errors and no lag, since nothing is invoked."""
    function = archiving.writer.function.function_name
    idle = cloudwatch.MathExpression(
        expression="IF(FILL(runs, 0) == 0, frames, 0)",
        using_metrics={
            "frames": _metric(
                "AWS/Kinesis", "IncomingRecords", StreamName=storage.frames.stream_name
            ),
            "runs": _metric("AWS/Lambda", "Invocations", FunctionName=function),
        },
        period=Duration.minutes(1),
    )
    return _Watch("ArchiveStopped", idle, "Frames come, and nothing archives them.", minutes=15)


def _review(review: Review) -> Iterator[_Watch]:
    failed = _metric("AWS/ApiGateway", "5xx", ApiId=review.api.ref)
    yield _Watch("ReviewErrors", failed, "The review page is failing.")
    errors = _metric("AWS/Lambda", "Errors", FunctionName=review.summariser.function.function_name)
    yield _Watch("SummariserErrors", errors, "A patient's study may not open on the review page.")
    recorder = {"FunctionName": review.recorder.function.function_name}
    errors = _metric("AWS/Lambda", "Errors", **recorder)
    yield _Watch("RecorderErrors", errors, "Strips may be missing from the review page.", minutes=2)
    age = _metric("AWS/Lambda", "IteratorAge", **recorder).with_(statistic="Maximum")
    yield _Watch("RecorderBehind", age, "Strips reach the review page late.", 30_000)


def _services(storage: Storage, topics: Topics, ingest: Ingest) -> Iterator[_Watch]:
    failed = "NumberOfNotificationsFailed"
    undelivered = _metric("AWS/SNS", failed, TopicName=topics.alerts.topic_name)
    yield _Watch("Undelivered", undelivered, "SNS could not deliver an alert.")
    frames = {"StreamName": storage.frames.stream_name}
    writes, reads = (f"{kind}ProvisionedThroughputExceeded" for kind in ("Write", "Read"))
    full = _metric("AWS/Kinesis", writes, **frames)
    yield _Watch("StreamThrottles", full, "The frames stream is full.")
    # Three readers share a shard's five reads a second, so one refusal now and then is normal.
    unread = _metric("AWS/Kinesis", reads, **frames)
    yield _Watch("StreamReadThrottles", unread, "Frames reach the monitor late.", minutes=5)
    if storage.windows:
        full = _metric("AWS/Kinesis", writes, StreamName=storage.windows.stream_name)
        yield _Watch("WindowsThrottles", full, "The windows stream is full.", minutes=5)
    for name, kind in (("TableThrottles", "Write"), ("TableReadThrottles", "Read")):
        table = _metric("AWS/DynamoDB", f"{kind}ThrottleEvents", TableName=storage.table.table_name)
        yield _Watch(name, table, f"The table is throttling {kind.lower()}s.")
    rule = _metric("AWS/IoT", "Failure", RuleName=ingest.rule.ref, ActionType="Kinesis")
    yield _Watch("RuleFailures", rule, "Frames did not reach the stream.")


def _metric(namespace: str, name: str, **dimensions: str) -> cloudwatch.Metric:
    return cloudwatch.Metric(
        namespace=namespace,
        metric_name=name,
        dimensions_map=dimensions,
        statistic="Sum",
        period=Duration.minutes(1),
    )
