"""The classifiers on SageMaker."""

from pathlib import Path

from aws_cdk import aws_iam as iam
from aws_cdk import aws_sagemaker as sagemaker
from constructs import Construct

from infra.constructs.access import Role, accept, allow, arn
from infra.constructs.function import Context
from infra.constructs.rollout import Rollout
from infra.constructs.topics import Topics
from infra.images import Image, serving_image
from infra.settings import Serverless, Settings
from lambdas.store.models import SETS_PREFIX

_MODEL_DIR = "/opt/ml/model"
# A serverless container is not root, and may write only under /tmp.
_ENVIRONMENT = {
    # Given a SAGEMAKER_PROGRAM, the image would pip-install it at each start, which needs PyPI.
    "SAGEMAKER_SERVING_MODULE": "inference:application",
    "SAGEMAKER_USE_NGINX": "false",  # its settings would be written to /etc
    "SAGEMAKER_BASE_DIR": "/tmp/sagemaker",  # the image makes a folder there as it starts
    # ONNX Runtime comes in the archive, so that a start does not have to fetch it.
    "PYTHONPATH": f"{_MODEL_DIR}/code:{_MODEL_DIR}/libraries",
    "ORT_DISABLE_TELEMETRY": "1",
}
_QUEUED_CALLERS = 4  # with no stream, calls overlap while the endpoint wakes
_MOST_CONCURRENT = 200  # SageMaker's limit for a serverless endpoint
_Config = sagemaker.CfnEndpointConfig


class Endpoint(Construct):
    """The live classifiers in AWS's scikit-learn image."""

    def __init__(
        self,
        scope: Construct,
        id: str,
        *,
        context: Context,
        topics: Topics,
        name: str,
        archive: Path,
    ) -> None:
        super().__init__(scope, id)
        settings, storage = context.settings, context.storage
        image = serving_image(settings.region)
        role = Role(
            self,
            "Role",
            service="sagemaker",
            statements=[
                allow("s3:GetObject", storage.objects(storage.models, SETS_PREFIX)),
                allow("s3:ListBucket", storage.models.bucket_arn),
                allow("kms:Decrypt", storage.key.key_arn),
                *running_image(self, image, logs=f"Endpoints/{name}"),
            ],
            wildcards="Metrics and registry tokens have no resource; SageMaker names log streams, "
            "and an archive is named for its content.",
        )
        rollout = Rollout(
            self,
            "Live",
            context=context,
            topics=topics,
            endpoint=name,
            endpoint_role=role.arn,
            archive=archive,
            # With these, whatever makes CloudFormation update the endpoint makes it ask first.
            served_with=repr((image, _ENVIRONMENT, _variant(settings, ""))),
        )
        model = sagemaker.CfnModel(
            self,
            "Model",
            execution_role_arn=role.arn,
            primary_container=sagemaker.CfnModel.ContainerDefinitionProperty(
                image=image.address, model_data_url=rollout.archive_url, environment=_ENVIRONMENT
            ),
        )
        config = _Config(
            self,
            "Config",
            production_variants=[_variant(settings, model.attr_model_name)],
        )
        accept(
            config,
            "HIPAA.Security-SageMakerEndpointConfigurationKMSKeyConfigured",
            "Its disk holds only the models: requests are neither written nor captured.",
        )
        sagemaker.CfnEndpoint(
            self,
            "Endpoint",
            endpoint_name=name,
            endpoint_config_name=config.attr_endpoint_config_name,
        )


def running_image(scope: Construct, image: Image, *, logs: str) -> list[iam.PolicyStatement]:
    """What SageMaker needs of a role to run any container. `logs` follows `/aws/sagemaker/`."""
    return [
        allow(
            "ecr:BatchCheckLayerAvailability ecr:BatchGetImage ecr:GetDownloadUrlForLayer",
            image.repository_arn,
        ),
        allow("cloudwatch:PutMetricData ecr:GetAuthorizationToken", "*"),
        allow(
            "logs:CreateLogGroup logs:CreateLogStream logs:DescribeLogStreams logs:PutLogEvents",
            arn(scope, "logs", f"log-group:/aws/sagemaker/{logs}:*"),
        ),
    ]


def _variant(settings: Settings, model: str) -> _Config.ProductionVariantProperty:
    size = settings.endpoint
    if isinstance(size, Serverless):
        capacity = settings.capacity
        callers = capacity.classifiers if capacity.windows_stream else _QUEUED_CALLERS
        concurrency = size.concurrency or min(callers + 1, _MOST_CONCURRENT)
        return _Config.ProductionVariantProperty(
            variant_name="rhythm",
            model_name=model,
            serverless_config=_Config.ServerlessConfigProperty(
                memory_size_in_mb=size.memory_mb, max_concurrency=concurrency
            ),
        )
    return _Config.ProductionVariantProperty(
        variant_name="rhythm",
        model_name=model,
        instance_type=size.instance_type,
        initial_instance_count=size.count,
    )
