"""All that holds patients' data. It is encrypted with one key, and outlives its stack."""

from typing import cast

from aws_cdk import ArnFormat, Duration, RemovalPolicy, Stack
from aws_cdk import aws_dynamodb as dynamodb
from aws_cdk import aws_iam as iam
from aws_cdk import aws_kinesis as kinesis
from aws_cdk import aws_kms as kms
from aws_cdk import aws_s3 as s3
from constructs import Construct

from infra.constructs.access import accept
from infra.settings import Settings
from lambdas.store.batch_states import STATES_DAYS
from lambdas.store.models import PREPARED_PREFIX
from lambdas.store.table import LISTING_INDEX, QUEUE_INDEX

_COLD_AFTER = Duration.days(30)
_UNDO_WITHIN = Duration.days(30)


class Storage(Construct):
    """The key, the table, the buckets and the streams."""

    def __init__(self, scope: Construct, id: str, *, settings: Settings) -> None:
        super().__init__(scope, id)
        self._settings = settings
        self.key = self._key()
        self.table = self._table()
        access_logs = self._bucket("AccessLogs", logs=None)
        self.models = self._models_bucket(logs=access_logs)
        self.archive = self._bucket("Archive", logs=access_logs)
        self.archive.add_lifecycle_rule(
            transitions=[
                s3.Transition(
                    storage_class=s3.StorageClass.GLACIER_INSTANT_RETRIEVAL,
                    transition_after=_COLD_AFTER,
                )
            ]
        )
        self.quarantine = self._bucket("Quarantine", logs=access_logs)
        self.signal = self._bucket(
            "Signal", logs=access_logs, copy_days=settings.retention.signal_days
        )
        self.live = self._bucket("Live", logs=access_logs, copy_days=STATES_DAYS)
        capacity = settings.capacity
        self.frames = self._stream("Frames", capacity.frames_shards)
        self.windows = (
            self._stream("Windows", capacity.windows_shards) if capacity.windows_stream else None
        )

    def objects(self, bucket: s3.Bucket, prefix: str = "") -> str:
        """The ARN of a bucket's objects, for a policy in another stack."""
        return f"{Stack.of(self).export_value(bucket.bucket_arn)}/{prefix}*"

    def indexes(self) -> list[str]:
        """The ARNs of the table's indexes."""
        return [f"{self.table.table_arn}/index/{name}" for name in (LISTING_INDEX, QUEUE_INDEX)]

    def _key(self) -> kms.Key:
        key = kms.Key(self, "Key", enable_key_rotation=True, removal_policy=RemovalPolicy.RETAIN)
        stack = Stack.of(self)
        log_groups = stack.format_arn(
            service="logs",
            resource="log-group",
            resource_name="*",
            arn_format=ArnFormat.COLON_RESOURCE_NAME,
        )
        key.add_to_resource_policy(
            iam.PolicyStatement(
                principals=[iam.ServicePrincipal(f"logs.{stack.region}.amazonaws.com")],
                actions=[
                    "kms:Encrypt",
                    "kms:Decrypt",
                    "kms:ReEncrypt*",
                    "kms:GenerateDataKey*",
                    "kms:Describe*",
                ],
                resources=["*"],
                conditions={"ArnLike": {"kms:EncryptionContext:aws:logs:arn": log_groups}},
            )
        )
        key.add_to_resource_policy(  # without this, alarms cannot publish to an encrypted topic
            iam.PolicyStatement(
                principals=[iam.ServicePrincipal("cloudwatch.amazonaws.com")],
                actions=["kms:Decrypt", "kms:GenerateDataKey*"],
                resources=["*"],
            )
        )
        return key

    def _models_bucket(self, *, logs: s3.Bucket) -> s3.Bucket:
        """A live model must never expire, so only the runs' copies of patients' signal do."""
        bucket = self._bucket("Models", logs=logs)
        resource = cast(s3.CfnBucket, bucket.node.default_child)
        resource.add_property_override("LifecycleConfiguration.Rules.0.Prefix", PREPARED_PREFIX)
        bucket.add_lifecycle_rule(
            noncurrent_version_expiration=_UNDO_WITHIN,
            abort_incomplete_multipart_upload_after=Duration.days(1),
        )
        return bucket

    def _table(self) -> dynamodb.Table:
        def text(name: str) -> dynamodb.Attribute:
            return dynamodb.Attribute(name=name, type=dynamodb.AttributeType.STRING)

        table = dynamodb.Table(
            self,
            "Table",
            partition_key=text("pk"),
            sort_key=text("sk"),
            billing_mode=dynamodb.BillingMode.PAY_PER_REQUEST,
            encryption=dynamodb.TableEncryption.CUSTOMER_MANAGED,
            encryption_key=self.key,
            point_in_time_recovery_specification=dynamodb.PointInTimeRecoverySpecification(
                point_in_time_recovery_enabled=True
            ),
            time_to_live_attribute="expires_at",
            deletion_protection=True,
            removal_policy=RemovalPolicy.RETAIN,
        )
        table.add_global_secondary_index(
            index_name=LISTING_INDEX, partition_key=text("listing"), sort_key=text("position")
        )
        table.add_global_secondary_index(
            index_name=QUEUE_INDEX,
            partition_key=text("queue"),
            sort_key=dynamodb.Attribute(name="due_at", type=dynamodb.AttributeType.NUMBER),
        )
        accept(
            table,
            "HIPAA.Security-DynamoDBInBackupPlan",
            "Point-in-time recovery covers 35 days, and the archive holds the signal itself.",
        )
        return table

    def _bucket(self, id: str, *, logs: s3.Bucket | None, copy_days: int = 0) -> s3.Bucket:
        """One that only holds what can be made again from the archive keeps it for `copy_days`."""
        bucket = s3.Bucket(
            self,
            id,
            block_public_access=s3.BlockPublicAccess.BLOCK_ALL,
            enforce_ssl=True,
            minimum_tls_version=1.2,
            versioned=True,
            encryption=s3.BucketEncryption.KMS if logs else s3.BucketEncryption.S3_MANAGED,
            encryption_key=self.key if logs else None,
            bucket_key_enabled=True if logs else None,
            server_access_logs_bucket=logs,
            server_access_logs_prefix=f"{id.lower()}/" if logs else None,
            lifecycle_rules=[
                s3.LifecycleRule(
                    expiration=Duration.days(copy_days or self._settings.retention.data_days),
                    noncurrent_version_expiration=Duration.days(1) if copy_days else _UNDO_WITHIN,
                    abort_incomplete_multipart_upload_after=Duration.days(1),
                )
            ],
            removal_policy=RemovalPolicy.RETAIN,
        )
        accept(
            bucket,
            "HIPAA.Security-S3BucketReplicationEnabled",
            "Whether health data may be copied to another region is for its owner to decide.",
        )
        if not logs:
            accept(
                bucket,
                "HIPAA.Security-S3DefaultEncryptionKMS",
                "S3 delivers access logs only to a bucket that has S3-managed encryption.",
            )
        return bucket

    def _stream(self, id: str, shards: int | None) -> kinesis.Stream:
        stream = kinesis.Stream(
            self,
            id,
            encryption_key=self.key,
            retention_period=Duration.hours(self._settings.retention.stream_hours),
            stream_mode=kinesis.StreamMode.PROVISIONED if shards else kinesis.StreamMode.ON_DEMAND,
            shard_count=shards,
            removal_policy=RemovalPolicy.RETAIN,
        )
        accept(stream, "AwsSolutions-KDS3", "One key of the owner's guards all the patients' data.")
        return stream
