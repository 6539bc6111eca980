"""The templates give the code all that it needs, and no more."""

import copy
from pathlib import Path

import pytest

from infra.settings import LOCAL_SETTINGS, load_settings
from infra.templates import templates
from lambdas.runtime.observe import NAMESPACE
from local_cloud import LocalCloud, WiringError, allows
from tests.cloud.rig import log_lines
from tests.cloud.tour import take_tour

SERVICE = "ecgwatch-local-service"


@pytest.fixture(scope="module")
def toured():
    """A cloud after its tour, closed again."""
    with LocalCloud() as cloud:
        take_tour(cloud)
    return cloud


@pytest.fixture
def stacks():
    return copy.deepcopy(templates(load_settings(LOCAL_SETTINGS)))


def named(stacks, prefix):
    (name,) = (name for name in stacks[SERVICE]["Resources"] if name.startswith(prefix))
    return name


def listed(value):
    return value if isinstance(value, list) else [value]


def test_every_call_is_allowed_by_its_own_role_and_every_grant_is_needed(toured):
    """So taking any one action or resource out of a role makes the tour fail."""
    access, resources = toured.services.access, toured.services.resources
    assert not access.denied
    roles = [role for role in resources.of("IAM::Role") if "-model-" not in role.name]
    assert len(roles) == 9
    unneeded = []
    for role in roles:
        statements = access.statements(role.arn)
        used = [(action, on) for by, action, on in access.used if by == role.arn]
        for statement in statements:
            for part in ("Action", "Resource"):
                for entry in listed(statement.get(part, [])):
                    fewer = statement | {part: [x for x in listed(statement[part]) if x != entry]}
                    cut = [fewer if each is statement else each for each in statements]
                    if all(allows(cut, *need) for need in used):
                        unneeded.append((role.name, entry))
    assert unneeded == []


@pytest.mark.parametrize(
    ("role", "action"),
    [
        ("MonitoringMonitorRolePolicy", "iot:Publish"),
        ("MonitoringMonitorRolePolicy", "iot:RetainPublish"),
        ("IngestRolePolicy", "kms:Decrypt"),
    ],
)
def test_a_missing_grant_fails_even_where_the_code_would_carry_on(stacks, role, action):
    policy = stacks[SERVICE]["Resources"][named(stacks, role)]["Properties"]["PolicyDocument"]
    for statement in policy["Statement"]:
        statement["Action"] = [each for each in listed(statement["Action"]) if each != action]
    with pytest.raises(Exception, match=f"may not {action}"), LocalCloud(stacks=stacks) as cloud:
        take_tour(cloud)


@pytest.mark.parametrize(
    "resource",
    [
        "MonitoringMonitorTrigger",
        "MonitoringClassifyTrigger",
        "MonitoringEveryMinuteAllowEventRuleecgwatchlocalserviceMonitoringWatchdog",
        "ReviewRecorderTrigger",
        "ArchivingArchiveTrigger",
        "IngestRule",
    ],
)
def test_a_missing_trigger_fails(stacks, resource):
    resources = stacks[SERVICE]["Resources"]
    resources[named(stacks, resource)]["Type"] = "AWS::CloudFormation::WaitConditionHandle"
    with pytest.raises((AssertionError, WiringError)), LocalCloud(stacks=stacks) as cloud:
        take_tour(cloud)


def test_a_function_refuses_to_run_without_any_one_of_its_variables(cloud):
    tried = 0
    for function in cloud.services.resources.of("Lambda::Function"):
        variables = function.properties.get("Environment", {}).get("Variables", {})
        for name in list(variables):
            value = variables.pop(name)
            with pytest.raises(RuntimeError, match=f"variable {name} is not set"):
                cloud.services.functions.invoke(function.name, {"Records": []})
            variables[name] = value
            tried += 1
    assert tried >= 30


@pytest.mark.parametrize(
    ("answer", "batches"),
    [
        ({"batchItemFailures": []}, [4]),
        (None, [4]),
        ({"batchItemFailures": [{"itemIdentifier": 3}, {"itemIdentifier": 1}]}, [4, 3]),
        ({"batchItemFailures": [{"itemIdentifier": "unknown"}]}, [4, 4]),
        ({"batchItemFailures": [{}]}, [4, 4]),
    ],
)
def test_the_local_trigger_retries_from_the_lowest_failed_record(cloud, answer, batches):
    seen = []

    def runtime(handler, variables, event):
        if "monitor" not in handler:
            return None
        seen.append(len(event["Records"]))
        numbers = dict(enumerate(each["kinesis"]["sequenceNumber"] for each in event["Records"]))
        if len(seen) > 1 or answer is None:
            return None
        failures = answer["batchItemFailures"]
        return {
            "batchItemFailures": [
                {k: numbers.get(v, v) for k, v in one.items()} for one in failures
            ]
        }

    cloud.services.functions.runtime = runtime
    cloud.put("bed-1", [b"a", b"b", b"c", b"d"])
    cloud.drain()
    assert seen == batches


def test_each_alarm_tells_ops_watches_a_metric_that_exists_and_is_in_the_runbook(toured):
    resources = toured.services.resources
    emitted = {
        (block["Namespace"], each["Name"], tuple((name, line[name]) for name in names))
        for line in log_lines(toured)
        for block in line.get("_aws", {}).get("CloudWatchMetrics", [])
        for each in block["Metrics"]
        for names in block["Dimensions"]
    }
    (ops,) = (topic.arn for topic in resources.of("SNS::Topic") if "ops" in topic.name)
    runbook = (Path(__file__).parents[2] / "docs/guides/runbook.md").read_text()
    alarms = [each.properties for each in resources.of("CloudWatch::Alarm")]
    assert alarms
    for alarm in alarms:
        assert alarm["AlarmActions"] == [ops]
        assert f"`{alarm['AlarmName'].rpartition('-')[2]}`" in runbook
        if alarm.get("Namespace") == NAMESPACE:
            watched = tuple((each["Name"], each["Value"]) for each in alarm["Dimensions"])
            assert (NAMESPACE, alarm["MetricName"], watched) in emitted
