"""The monitor, classify, watchdog and housekeeping functions."""

from typing import Any, cast

from aws_cdk import CfnResource, Duration
from aws_cdk import aws_events as events
from aws_cdk import aws_events_targets as targets
from aws_cdk import aws_iam as iam
from aws_cdk import aws_lambda as lambda_
from constructs import Construct

from infra.constructs.access import allow, arn
from infra.constructs.classifying import classify_function
from infra.constructs.function import Context, Function, Trigger
from infra.constructs.housekeeping import housekeeping_function
from infra.constructs.topics import Topics
from lambdas.alerts.listeners import directory_path
from lambdas.runtime.settings import MonitorEnvironment, WatchdogEnvironment
from lambdas.runtime.topics import finding_topic
from lambdas.store.models import SETS_PREFIX
from lambdas.store.quarantine import EXHAUSTED_PREFIX
from lambdas.store.standby import STANDBY_PREFIX

_ITEMS = "dynamodb:BatchGetItem dynamodb:GetItem dynamodb:PutItem dynamodb:UpdateItem"
# These take no resource. SNS answers them by asking End User Messaging, with the caller's rights.
_SMS_STATE = (
    "sns:GetSMSSandboxAccountStatus sns:ListPhoneNumbersOptedOut sns:ListSMSSandboxPhoneNumbers "
    "sms-voice:DescribeAccountAttributes sms-voice:DescribeOptedOutNumbers "
    "sms-voice:DescribeVerifiedDestinationNumbers"
)


class Monitoring(Construct):
    """Each function with the grants that it uses, and no others."""

    def __init__(
        self,
        scope: Construct,
        id: str,
        *,
        context: Context,
        topics: Topics,
        endpoint: str,
        review_url: str,
        summariser: Function,
    ) -> None:
        super().__init__(scope, id)
        self._review_url = review_url
        self._context, self._storage, self._topics = context, context.storage, topics
        self.classify = classify_function(self, context, endpoint)
        self.monitor = self._monitor()
        self.watchdog = self._watchdog()
        topics.change_filters_after(self.monitor.function, self.watchdog.function)
        self.housekeeping = housekeeping_function(self, context, summariser)
        events.Rule(
            self,
            "EveryMinute",
            schedule=events.Schedule.rate(Duration.minutes(1)),
            targets=[
                targets.LambdaFunction(one.function) for one in (self.watchdog, self.housekeeping)
            ],
        )

    def _monitor(self) -> Function:
        settings, storage = self._context.settings, self._storage
        classify = self.classify.function.function_arn
        findings = arn(self, "iot", f"topic/{finding_topic(settings.stage, '*')}")
        return Function(
            self,
            "Monitor",
            context=self._context,
            environment=MonitorEnvironment(
                **self._alerting(),
                models_bucket=storage.models.bucket_name,
                windows_stream=storage.windows.stream_name if storage.windows else classify,
                window_every_s=settings.capacity.window_every_s,
                quarantine_bucket=storage.quarantine.bucket_name,
            ),
            statements=[
                *self._paging(),
                allow("dynamodb:DeleteItem dynamodb:Query", storage.table.table_arn),
                allow("s3:GetObject", storage.objects(storage.models, SETS_PREFIX)),
                allow("kinesis:PutRecords", storage.windows.stream_arn)
                if storage.windows
                else allow("lambda:InvokeFunction", classify),
                allow("s3:GetObject s3:PutObject", storage.objects(storage.live)),
                allow(
                    "s3:DeleteObject s3:GetObject",
                    storage.objects(storage.quarantine, EXHAUSTED_PREFIX),
                ),
                allow("iot:Publish", findings),
                allow("iot:RetainPublish", findings),
            ],
            # Few retries, because every patient of the shard waits behind a failing batch.
            trigger=Trigger(
                stream=storage.frames,
                batch_size=1000,
                retries=6,
                batches_per_shard=settings.capacity.batches_per_shard,
            ),
            memory_mb=settings.capacity.memory_mb,
            timeout_s=120,
        )

    def _watchdog(self) -> Function:
        storage, topics, stage = self._storage, self._topics, self._context.settings.stage
        quarantine, name = storage.quarantine, f"ecgwatch-{stage}-watchdog"
        watchdog = Function(
            self,
            "Watchdog",
            context=self._context,
            environment=WatchdogEnvironment(
                **self._alerting(),
                monitor_function=self.monitor.function.function_name,
                watchdog_function=name,
                silent_after_s=self._context.settings.alerts.silent_after_s,
                quarantine_bucket=quarantine.bucket_name,
                monitor_trigger=cast(CfnResource, self.monitor.mapping).ref,
            ),
            statements=[
                *self._paging(),
                allow("dynamodb:Query", *self._storage.indexes()),
                allow("s3:ListBucket", quarantine.bucket_arn),
                allow("s3:GetObject s3:PutObject", storage.objects(storage.live, STANDBY_PREFIX)),
                allow(
                    "lambda:InvokeFunction",
                    self.monitor.function.function_arn,
                    arn(self, "lambda", f"function:{name}"),
                ),
                allow(
                    "ssm:GetParametersByPath", arn(self, "ssm", f"parameter{directory_path(stage)}")
                ),
                allow(
                    "sns:ListSubscriptionsByTopic", topics.alerts.topic_arn, topics.ops.topic_arn
                ),
                allow(_SMS_STATE, "*"),
            ],
            memory_mb=1769,
            timeout_s=55,
        )
        # It invokes itself, and its role could not refer to a name that CloudFormation makes up.
        cast(lambda_.CfnFunction, watchdog.function.node.default_child).function_name = name
        return watchdog

    def _alerting(self) -> dict[str, Any]:
        settings = self._context.settings
        sorts, steps = ("", "medium_", "unmonitored_"), ("repeat", "escalate")
        waits = [f"{sort}{step}_after_s" for sort in sorts for step in steps]
        return {
            "stage": settings.stage,
            "table": self._storage.table.table_name,
            "retention_days": settings.retention.data_days,
            "alerts_topic": self._topics.alerts.topic_arn,
            "teams": ",".join(settings.teams),
            "review_url": self._review_url,
            "patient_messages": int(settings.alerts.patient_messages),
            "remind_every_s": settings.alerts.remind_every_s,
            "ops_topic": self._topics.ops.topic_arn,
            "live_bucket": self._storage.live.bucket_name,
        } | {name: getattr(settings.alerts, name) for name in waits}

    def _paging(self) -> list[iam.PolicyStatement]:
        statements = [
            allow(_ITEMS, self._storage.table.table_arn),
            allow("sns:Publish", self._topics.alerts.topic_arn, self._topics.ops.topic_arn),
            allow(
                "s3:ListBucket", self._storage.live.bucket_arn
            ),  # to be told that a key is absent
            allow("kms:Decrypt kms:GenerateDataKey", self._storage.key.key_arn),
        ]
        if self._context.settings.alerts.patient_messages:
            # A telephone number has no ARN, so it can only be named as "not a topic".
            statements.append(
                iam.PolicyStatement(actions=["sns:Publish"], not_resources=["arn:aws:sns:*:*:*"])
            )
        return statements
