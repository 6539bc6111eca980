"""What `cdk deploy` would create, checked by every tool that needs no account."""

import json
import re
from pathlib import Path

import botocore.session
import cfnlint.api
import pytest
from cfnlint.config import ManualArgs
from cfnlint.schema import PROVIDER_SCHEMA_MANAGER

from ecgwatch.errors import InputError
from ecgwatch_cli.main import main
from infra.bundle import ROOT, build_source
from infra.regions import REGIONS
from infra.settings import LOCAL_SETTINGS, load_settings
from infra.templates import templates
from local_cloud import ACCOUNT, Access, Resources

EXAMPLE = (ROOT / "infra/example.toml").read_text()
LARGE = """
[capacity]
shards = "on-demand"
windows_stream = false
architecture = "arm64"
[endpoint]
kind = "instance"
[alerts]
review_url = "https://ecg.example.org"
"""


def settings_from(folder, text):
    (folder / "ecgwatch.toml").write_text(text)
    return load_settings(folder / "ecgwatch.toml")


@pytest.fixture(scope="module")
def two_stages(tmp_path_factory):
    """The local settings and their opposites, in one app: its templates, and cdk-nag's packs."""
    from aws_cdk import App

    from infra.checks import rule_packs
    from infra.stacks import add_stacks

    folder = tmp_path_factory.mktemp("cdk")
    app = App(outdir=str(folder / "out"))
    source = build_source(folder)
    sized = settings_from(
        folder, LOCAL_SETTINGS.read_text().replace("[capacity]", "[capacity]\npatients = 2400")
    )
    made = [
        add_stacks(app, settings, code=ROOT / "lambdas", model=Path(__file__), source=source)
        for settings in (sized, settings_from(folder, EXAMPLE + LARGE))
    ]
    packs = rule_packs(app)
    assembly = app.synth()
    stages = [
        {each.stack_name: assembly.get_stack_artifact(each.artifact_id).template for each in stacks}
        for stacks in made
    ]
    return app, packs, stages


@pytest.fixture(scope="module")
def resources():
    return Resources(templates(load_settings(LOCAL_SETTINGS)), "us-east-1")


def test_cdk_nag_is_clean_and_each_exception_is_on_one_resource(two_stages):
    from aws_cdk import CfnResource, Validations

    app, packs, _ = two_stages
    assert [pack.read_pack_name for pack in packs] == ["AwsSolutions", "HIPAA.Security"]
    assert [each.rule_name for pack in packs for each in pack.validate_scope(app).violations] == []
    excepted = [
        construct
        for construct in app.node.find_all()
        for entry in construct.node.metadata
        if entry.type == Validations.ACKNOWLEDGED_RULES_METADATA_KEY
        and any(rule in str(entry.data) for rule in ("AwsSolutions", "HIPAA"))
    ]
    assert excepted
    assert all(CfnResource.is_cfn_resource(each) for each in excepted)


def test_cfn_lint_is_clean(two_stages):
    for stage, region in zip(two_stages[2], ("us-east-1", "eu-west-1"), strict=True):
        for template in stage.values():
            assert cfnlint.api.lint(json.dumps(template), config=ManualArgs(regions=[region])) == []


def test_each_accepted_region_has_every_service_and_resource_type(two_stages):
    listed = botocore.session.Session().get_data("endpoints")["partitions"][0]["services"]
    types = {
        resource["Type"]
        for template in two_stages[2][0].values()
        for resource in template["Resources"].values()
        if resource["Type"].startswith("AWS::")
    }
    renamed = {
        "apigatewayv2": "apigateway",
        "cloudwatch": "monitoring",
        "cognito": "cognito-idp",
        "sagemaker": "api.sagemaker",
    }
    services = {each.split("::")[1].lower() for each in types} - {"iam"}  # which is global
    services = {renamed.get(each, each) for each in services} | {
        "data-ats.iot",
        "runtime.sagemaker",
    }

    def lacks(region):
        return {each for each in services if region not in listed[each]["endpoints"]} | (
            types - set(PROVIDER_SCHEMA_MANAGER.get_resource_types(region))
        )

    assert {region: lacks(region) for region in REGIONS if lacks(region)} == {}
    assert "iot" in lacks("eu-central-2")
    assert "AWS::SageMaker::Endpoint" in lacks("me-central-1")


def test_cognito_is_not_paid_for_protection_that_is_off(resources):
    (pool,) = resources.of("Cognito::UserPool")
    assert (pool.properties["UserPoolTier"] == "PLUS") == ("UserPoolAddOns" in pool.properties)


def test_two_stages_share_no_name(two_stages):
    def names(stage):
        given = ("RuleName", "AlarmName", "DashboardName", "EndpointName", "PolicyName", "Name")
        return set(stage) | {
            value
            for template in stage.values()
            for resource in template["Resources"].values()
            for name, value in resource.get("Properties", {}).items()
            if isinstance(value, str)
            and (name in given or name == resource["Type"].split(":")[-1] + "Name")
        }

    first, second = map(names, two_stages[2])
    assert len(first) > 25
    assert first & second == {"$default"}  # an API's stage, which is named within its API


def test_stored_data_keeps_its_logical_ids_and_outlives_its_stack():
    """A changed id would have CloudFormation start again with an empty resource."""
    data = templates(load_settings(LOCAL_SETTINGS))["ecgwatch-local-data"]["Resources"]
    kept = {name for name, each in data.items() if each.get("DeletionPolicy") == "Retain"}
    assert kept == {name for name, each in data.items() if each["Type"] != "AWS::S3::BucketPolicy"}
    assert kept == {
        "StorageAccessLogs96FB524C",
        "StorageArchiveEF4C9845",
        "StorageFrames624B4CD7",
        "StorageKeyBAA9457B",
        "StorageLiveA2BB79F5",
        "StorageModels44005BB0",
        "StorageQuarantine381A7D7C",
        "StorageSignalAEB95D60",
        "StorageTableB43FDCE7",
        "StorageWindowsB9480FC1",
    }


def test_data_is_encrypted_private_recoverable_and_reached_by_tls_only(resources):
    (key,) = resources.of("KMS::Key")
    for kind in (
        "DynamoDB::Table",
        "Kinesis::Stream",
        "SNS::Topic",
        "Logs::LogGroup",
        "S3::Bucket",
    ):
        for each in resources.of(kind):
            assert key.arn in str(each.properties) or "accesslogs" in each.name
    for bucket in resources.of("S3::Bucket"):
        assert all(bucket.properties["PublicAccessBlockConfiguration"].values())
        days = bucket.properties["LifecycleConfiguration"]["Rules"][0]["ExpirationInDays"]
        assert days == (35 if "signal" in bucket.name else 1 if "live" in bucket.name else 2190)
    policies = resources.of("S3::BucketPolicy") + resources.of("SNS::TopicPolicy")
    assert len(policies) == 8
    for policy in policies:
        denials = [
            each
            for each in policy.properties["PolicyDocument"]["Statement"]
            if each["Effect"] == "Deny"
        ]
        assert {"Bool": {"aws:SecureTransport": "false"}} in [each["Condition"] for each in denials]
    (table,) = resources.of("DynamoDB::Table")
    assert table.properties["PointInTimeRecoverySpecification"]["PointInTimeRecoveryEnabled"]
    roles = [each.properties["Role"] for each in resources.of("Lambda::Function")]
    assert len(set(roles)) == len(roles) == 9


def test_the_endpoints_role_has_what_sagemaker_needs_for_its_model_and_no_more(resources):
    """SageMaker makes these calls itself, so the local cloud never sees them."""

    def listed(value):
        return value if isinstance(value, list) else [value]

    (model,), (endpoint,) = resources.of("SageMaker::Model"), resources.of("SageMaker::Endpoint")
    container = model.properties["PrimaryContainer"]
    archive = container["ModelDataUrl"].replace("s3://", "arn:aws:s3:::")
    account, region, repository = re.fullmatch(
        r"(\d+)\.dkr\.ecr\.([\w-]+)\.amazonaws\.com/(.+):.+", container["Image"]
    ).groups()
    group = f"/aws/sagemaker/Endpoints/{endpoint.properties['EndpointName']}"
    needs = {
        archive.rpartition("/")[0] + "/*": "s3:GetObject",
        resources.of("KMS::Key")[0].arn: "kms:Decrypt",
        archive.partition("/")[0]: "s3:ListBucket",
        f"arn:aws:ecr:{region}:{account}:repository/{repository}": (
            "ecr:BatchCheckLayerAvailability ecr:BatchGetImage ecr:GetDownloadUrlForLayer"
        ),
        f"arn:aws:logs:{region}:{ACCOUNT}:log-group:{group}:*": (
            "logs:CreateLogGroup logs:CreateLogStream logs:DescribeLogStreams logs:PutLogEvents"
        ),
        "*": "cloudwatch:PutMetricData ecr:GetAuthorizationToken",
    }
    granted = {
        (each["Effect"], action, on)
        for each in Access(resources).statements(model.properties["ExecutionRoleArn"])
        for action in listed(each["Action"])
        for on in listed(each["Resource"])
    }
    assert granted == {("Allow", action, on) for on in needs for action in needs[on].split()}


def test_the_number_of_patients_sizes_the_streams_and_the_endpoint(two_stages):
    def sizes(stage):
        sized = Resources(stage, "us-east-1")
        (config,) = sized.of("SageMaker::EndpointConfig")
        serverless = config.properties["ProductionVariants"][0].get("ServerlessConfig", {})
        shards = [each.properties.get("ShardCount") for each in sized.of("Kinesis::Stream")]
        return *shards, serverless.get("MaxConcurrency")

    assert sizes(two_stages[2][0]) == (10, 3, 4)
    assert sizes(two_stages[2][1]) == (None, None)


@pytest.mark.parametrize(
    ("capacity", "memory_mb"),
    [("patients = 25", 884), ("patients = 26", 1769), ("patients = 1\nmemory_mb = 2000", 2000)],
)
def test_a_few_patients_get_half_a_core_unless_told_otherwise(tmp_path, capacity, memory_mb):
    text = EXAMPLE.replace("[teams", f"[capacity]\n{capacity}\n[teams", 1)
    assert settings_from(tmp_path, text).capacity.memory_mb == memory_mb


def test_an_address_with_several_roles_has_one_subscription_for_them_all(tmp_path):
    text = EXAMPLE + '[teams.icu]\ncontacts = [{ sms = "+12025550101", from_priority = "medium" }]'
    assert settings_from(tmp_path, text).routes()["sms", "+12025550101"] == [
        "cardiology:escalation",
        "cardiology:high",
        "icu:escalation",
        "icu:high",
        "icu:medium",
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"prod"', '"Prod 1"', "stage: String should match"),
        ('"eu-west-1"', '"mars-1"', "region must be one of"),
        ('"eu-west-1"', '"eu-central-2"', "eu-central-2 has no IoT Core"),
        ('"eu-west-1"', '"me-central-1"', "me-central-1 has no SageMaker endpoints"),
        ("+12025550102", "555 0102", "teams.cardiology.escalation.0.sms"),
        ("ops@example.org", "ops", "ops.0.email"),
        ('{ email = "cardiology@example.org" }, ', "", "nobody gets medium alerts"),
        ("technical =", "technicians =", "technicians: Extra inputs"),
        ("[teams", "[alerts]\nrepeat_after_s = 600\n[teams", "less than escalate_after_s"),
        ("[teams", "[capacity]\nshards = 0\n[teams", "capacity.shards"),
        ("stage =", "stage", "not TOML"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        settings_from(tmp_path, EXAMPLE.replace(old, new))


def test_deploy_without_settings_says_where_to_start(tmp_path, capsys):
    assert main(["deploy", "--settings", str(tmp_path / "none.toml")]) == 2
    assert "copy infra/example.toml" in capsys.readouterr().err
