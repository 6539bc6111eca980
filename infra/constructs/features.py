"""The Glue job that turns the archive into Parquet. It runs, and costs, only when asked."""

from aws_cdk import aws_glue as glue
from aws_cdk.aws_s3_assets import Asset
from constructs import Construct

from infra.bundle import ROOT
from infra.constructs.access import Role, accept, allow, arn
from infra.constructs.function import Context
from infra.names import features_job_name
from lambdas.store.archive import FRAMES_PREFIX
from lambdas.store.models import LIVE_KEY
from training.data.places import FEATURES

_LONGEST_MINUTES = 8 * 60


class Features(Construct):
    """Glue 5.1 is Spark 3.5 on Python 3.11."""

    def __init__(
        self, scope: Construct, id: str, *, context: Context, source: Asset, libraries: list[str]
    ) -> None:
        super().__init__(scope, id)
        storage, name = context.storage, features_job_name(context.settings.stage)
        script = Asset(self, "Script", path=str(ROOT / "training" / "pipeline" / "spark_job.py"))
        archive = f"s3://{storage.archive.bucket_name}"
        job = glue.CfnJob(
            self,
            "Job",
            name=name,
            role=self._role(context, script, source).arn,
            command=glue.CfnJob.JobCommandProperty(
                name="glueetl",
                python_version="3",
                script_location=f"s3://{script.s3_bucket_name}/{script.s3_object_key}",
            ),
            glue_version="5.1",
            worker_type="G.1X",
            number_of_workers=2,
            max_retries=0,
            timeout=_LONGEST_MINUTES,
            default_arguments={
                "--additional-python-modules": ",".join(libraries),
                "--job-bookmark-option": "job-bookmark-disable",
                "--source": f"s3://{source.s3_bucket_name}/{source.s3_object_key}",
                "--models": f"s3://{storage.models.bucket_name}/{LIVE_KEY}",
                "--frames": f"{archive}/{FRAMES_PREFIX}",
                "--features": f"{archive}/{FEATURES}/",
            },
        )
        accept(job, "AwsSolutions-GL1", "Its log has counts and Spark's own lines, never signal.")
        accept(job, "AwsSolutions-GL3", "It keeps no bookmarks.")

    def _role(self, context: Context, *assets: Asset) -> Role:
        storage, bucket = context.storage, assets[0].bucket
        features = storage.objects(storage.archive, FEATURES)  # with Hadoop's `features_$folder$`
        return Role(
            self,
            "Role",
            service="glue",
            statements=[
                allow(
                    "s3:ListBucket",
                    bucket.bucket_arn,
                    storage.archive.bucket_arn,
                    storage.models.bucket_arn,
                ),
                allow(
                    "s3:GetObject",
                    *(bucket.arn_for_objects(asset.s3_object_key) for asset in assets),
                    storage.objects(storage.archive, FRAMES_PREFIX),
                    storage.objects(storage.models, LIVE_KEY),
                ),
                allow(
                    "s3:AbortMultipartUpload s3:DeleteObject s3:GetObject s3:PutObject", features
                ),
                allow("kms:Decrypt kms:GenerateDataKey", storage.key.key_arn),
                allow(
                    "logs:CreateLogGroup logs:CreateLogStream logs:PutLogEvents",
                    arn(self, "logs", "log-group:/aws-glue/*"),
                ),
            ],
            wildcards="Objects and logs have generated names; each wildcard is one prefix.",
        )
