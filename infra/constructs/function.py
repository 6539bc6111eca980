"""A Lambda function with its own role and log, and its trigger from a stream."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import cast

from aws_cdk import CfnResource, Duration, RemovalPolicy, Stack
from aws_cdk import aws_iam as iam
from aws_cdk import aws_kinesis as kinesis
from aws_cdk import aws_lambda as lambda_
from aws_cdk import aws_logs as logs
from constructs import Construct

from infra.concurrency import reserved
from infra.constructs.access import Role, accept, allow
from infra.constructs.storage import Storage
from infra.settings import Settings
from lambdas.runtime.settings import Environment

# As AWS's own execution policy for a Kinesis trigger has it.
_READ_STREAM = (
    "kinesis:DescribeStream kinesis:GetRecords kinesis:GetShardIterator kinesis:ListShards "
    "kinesis:DescribeStreamSummary kinesis:ListStreams kinesis:SubscribeToShard"
)


@dataclass(frozen=True, kw_only=True)
class Context:
    """What all the functions are built from."""

    settings: Settings
    storage: Storage
    code: lambda_.Code


@dataclass(frozen=True, kw_only=True)
class Trigger:
    """A stream to read. A batch that fails `retries` times goes whole to the quarantine."""

    stream: kinesis.IStream
    batch_size: int
    retries: int | None  # None: for as long as the stream keeps it
    batches_per_shard: int = 1
    gather_s: int | None = None  # how long a batch waits for more records
    quarantines: bool = True  # or else such a batch is dropped


class Function(Construct):
    """The handler in `lambdas/handlers` that has the construct's name."""

    def __init__(
        self,
        scope: Construct,
        id: str,
        *,
        context: Context,
        environment: Environment,
        statements: Sequence[iam.PolicyStatement] = (),
        trigger: Trigger | None = None,
        queued: bool = False,
        memory_mb: int,
        timeout_s: int,
    ) -> None:
        """If it is `queued`, an event that fails three times goes to the quarantine."""
        super().__init__(scope, id)
        storage = context.storage
        self.quarantines = trigger.quarantines if trigger else queued
        log = log_group(self, context)
        role = Role(
            self,
            "Role",
            service="lambda",
            statements=[
                allow("logs:CreateLogStream logs:PutLogEvents", log.attr_arn),
                *statements,
                *([allow(_READ_STREAM, trigger.stream.stream_arn)] if trigger else ()),
                *(self._quarantining(storage) if self.quarantines else ()),
            ],
            wildcards="Objects and MQTT topics have generated names; each wildcard is one prefix.",
        )
        variables = asdict(environment)
        capacity = context.settings.capacity
        arm = capacity.architecture == "arm64"
        self.function = lambda_.Function(
            self,
            "Function",
            code=context.code,
            handler=f"lambdas.handlers.{id.lower()}.handler",
            runtime=lambda_.Runtime.PYTHON_3_13,
            architecture=lambda_.Architecture.ARM_64 if arm else lambda_.Architecture.X86_64,
            role=role.fixed,
            environment={name.upper(): str(value) for name, value in variables.items()},
            log_group=logs.LogGroup.from_log_group_name(self, "LogName", log.ref),
            memory_size=memory_mb,
            reserved_concurrent_executions=reserved(capacity).get(id.lower()),
            timeout=Duration.seconds(timeout_s),
        )
        # The CDK adds a dependency that the reference to the role already makes.
        cast(CfnResource, self.function.node.default_child).add_deletion_override("DependsOn")
        self.mapping = self._mapping(trigger, storage) if trigger else None
        if queued:
            self._queue(storage)
        for rule, reason in {
            "AwsSolutions-L1": "The bundle is built and tested for Python 3.13, supported to 2029.",
            "HIPAA.Security-LambdaInsideVPC": "It listens on nothing and calls only AWS, by TLS.",
            "HIPAA.Security-LambdaDLQ": "Its invoker tries again, or keeps the batch in S3.",
            "HIPAA.Security-LambdaConcurrency": "Its trigger bounds it. infra/concurrency.py says "
            "what is reserved where the account's quota allows.",
        }.items():
            accept(self.function, rule, reason)

    def _quarantining(self, storage: Storage) -> list[iam.PolicyStatement]:
        failures = [
            allow("s3:PutObject", storage.objects(storage.quarantine)),
            allow("s3:ListBucket", storage.quarantine.bucket_arn),
        ]
        for statement in failures:
            statement.add_condition("StringEquals", {"s3:ResourceAccount": Stack.of(self).account})
        return failures

    def _queue(self, storage: Storage) -> None:
        config = lambda_.CfnEventInvokeConfig
        config(
            self,
            "Queue",
            function_name=self.function.function_name,
            qualifier="$LATEST",
            destination_config=config.DestinationConfigProperty(
                on_failure=config.OnFailureProperty(destination=storage.quarantine.bucket_arn)
            ),
        )

    def _mapping(self, trigger: Trigger, storage: Storage) -> lambda_.CfnEventSourceMapping:
        mapping = lambda_.CfnEventSourceMapping
        return mapping(
            self,
            "Trigger",
            function_name=self.function.function_name,
            event_source_arn=trigger.stream.stream_arn,
            starting_position="TRIM_HORIZON",
            batch_size=trigger.batch_size,
            maximum_batching_window_in_seconds=trigger.gather_s,
            parallelization_factor=trigger.batches_per_shard,
            maximum_retry_attempts=trigger.retries,
            function_response_types=["ReportBatchItemFailures"],
            destination_config=mapping.DestinationConfigProperty(
                on_failure=mapping.OnFailureProperty(destination=storage.quarantine.bucket_arn)
            )
            if trigger.quarantines
            else None,
            metrics_config=mapping.MetricsConfigProperty(metrics=["EventCount"]),
        )


def log_group(scope: Construct, context: Context) -> logs.CfnLogGroup:
    """An encrypted log that is kept for the stage's time, even when its stack is deleted."""
    log = logs.CfnLogGroup(
        scope,
        "Log",
        kms_key_id=context.storage.key.key_arn,
        retention_in_days=context.settings.retention.log_days,
    )
    log.apply_removal_policy(RemovalPolicy.RETAIN)
    return log
