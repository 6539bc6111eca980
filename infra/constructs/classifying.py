"""The classify function."""

from constructs import Construct

from infra.constructs.access import allow, arn
from infra.constructs.function import Context, Function, Trigger
from lambdas.runtime.settings import ClassifyEnvironment
from lambdas.store.models import LIVE_KEY
from lambdas.store.windows import WINDOWS_PREFIX


def classify_function(scope: Construct, context: Context, endpoint: str) -> Function:
    """It may read the live models, to run them itself while the endpoint is down."""
    storage, stream = context.storage, context.storage.windows
    return Function(
        scope,
        "Classify",
        context=context,
        environment=ClassifyEnvironment(
            stage=context.settings.stage,
            table=storage.table.table_name,
            retention_days=context.settings.retention.data_days,
            window_every_s=context.settings.capacity.window_every_s,
            endpoint=endpoint,
            archive_bucket=storage.archive.bucket_name,
            models_bucket=storage.models.bucket_name,
            quarantine_bucket=storage.quarantine.bucket_name,
        ),
        statements=[
            allow("sagemaker:InvokeEndpoint", arn(scope, "sagemaker", f"endpoint/{endpoint}")),
            allow("dynamodb:GetItem dynamodb:UpdateItem", storage.table.table_arn),
            allow("s3:GetObject", storage.objects(storage.models, LIVE_KEY)),
            allow("s3:PutObject", storage.objects(storage.archive, WINDOWS_PREFIX)),
            allow("kms:Decrypt kms:GenerateDataKey", storage.key.key_arn),
        ],
        # Nothing urgent waits behind its retries.
        trigger=Trigger(stream=stream, batch_size=50, retries=60) if stream else None,
        queued=not stream,
        memory_mb=1769,
        timeout_s=300,
    )
