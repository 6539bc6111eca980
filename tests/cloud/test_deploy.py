"""`ecgwatch deploy` and `ecgwatch check`, against the local cloud's account."""

import copy
import json
from itertools import pairwise
from pathlib import Path
from unittest import mock

import pytest
from botocore.exceptions import ClientError
from cfnlint.schema import PROVIDER_SCHEMA_MANAGER

from ecgwatch.frame import encode
from ecgwatch_cli.main import main
from infra.bundle import ROOT
from infra.operations import shards
from infra.operations.retained import KINDS
from infra.settings import LOCAL_SETTINGS, load_settings
from lambdas.runtime import aws
from tests.cloud.rig import DEVICE, DOCTOR, analysed, break_calls, frames, metric, received

DATA, SERVICE = "ecgwatch-local-data", "ecgwatch-local-service"


class Cdk:
    """Stands in for the CDK's command: it gives the local CloudFormation the streams' new sizes."""

    def __init__(self, cloud, folder, monkeypatch):
        self.cloud, self.settings = cloud, folder / "ecgwatch.toml"
        self.ran, self.imported = [], {}
        monkeypatch.setattr("ecgwatch_cli.commands.deploy._cdk", self)
        monkeypatch.setattr("infra.settings.Settings.example_addresses", lambda _: [])
        monkeypatch.setattr("time.sleep", cloud.advance)

    def __call__(self, args, settings, action, *words):
        self.ran.append((action, *words))
        deleted = self.cloud.services.control.deleted
        if action == "destroy":
            deleted.add(words[0])
        elif action == "import":
            self.imported |= json.loads(Path(words[2]).read_text())
            deleted.discard(words[0])
        elif action == "deploy" and words[0] == DATA:
            self.capacity = settings.capacity
            self.update(settings.capacity.frames_shards, settings.capacity.windows_shards)

    def update(self, *counts):
        template = copy.deepcopy(self.cloud.services.resources.templates[DATA])
        streams = [each for each in template["Resources"].values() if "Kinesis" in each["Type"]]
        for stream, count in zip(streams, counts, strict=True):
            stream["Properties"]["ShardCount"] = count
        aws.client("cloudformation").update_stack(StackName=DATA, TemplateBody=json.dumps(template))

    def run(self, *words, patients=125):
        text = LOCAL_SETTINGS.read_text()
        self.settings.write_text(text.replace("reserve_concurrency = true", f"patients={patients}"))
        return main(["deploy", *words, "--yes", "--settings", str(self.settings)])


@pytest.fixture
def cdk(cloud, tmp_path, monkeypatch):
    return Cdk(cloud, tmp_path, monkeypatch)


def frames_shards(cloud):
    return shards.summary(cloud.deployment.frames_stream)["OpenShardCount"]


def test_growing_sixteenfold_and_back_is_one_command_each_and_loses_no_state(cloud, cdk, patient):
    with pytest.raises(ClientError, match="at most double"):
        cdk.update(16, 4)
    arrest = ("asystole", 60, 41)
    sent = frames(*arrest)
    cloud.send(sent[:10])  # these still wait in the old shard
    assert cdk.run(patients=4000) == 0
    assert frames_shards(cloud) == 16
    cloud.send(sent[10:20])
    assert cdk.run(patients=125) == 0
    assert frames_shards(cloud) == 1
    cloud.send(sent[20:])
    cloud.drain()
    assert cloud.result(patient)[0].beats == analysed(*arrest).beats
    assert received(cloud, kind="asystole")
    assert metric(cloud, "MonitorRestarts") == 0


@pytest.mark.parametrize(("has", "wanted"), [(1, 1), (1, 16), (16, 1), (3, 25), (25, 3), (7, 6)])
def test_no_step_more_than_doubles_or_halves(has, wanted):
    counts = [has, *shards.steps(has, wanted)]
    assert counts[-1] == wanted
    assert all(a / 2 <= b <= 2 * a and a != b for a, b in pairwise(counts))


def test_growth_that_aws_would_stop_halfway_is_refused_before_it_starts(cloud, cdk, capsys):
    cloud.services.control.shard_quota = 20
    assert cdk.run(patients=4000) == 2
    assert "STOP  Kinesis quota: 18 shards are free" in capsys.readouterr().out
    cloud.services.control.shard_quota = 10_000
    assert cdk.run(patients=400_000) == 2
    assert "capacity.shards = 1024 today" in capsys.readouterr().err
    assert frames_shards(cloud) == 1


@pytest.mark.parametrize("deleted", [(), (DATA,)])
def test_a_stage_of_a_few_patients_keeps_the_windows_stream_that_it_has(cloud, cdk, deleted):
    cloud.services.control.deleted.update(deleted)
    with mock.patch("ecgwatch_cli.commands.deploy.check", return_value=0):
        assert cdk.run(patients=10) == 0
    assert not load_settings(cdk.settings).capacity.windows_stream
    assert cdk.capacity.windows_stream
    assert not shards.has_windows("another")


def test_concurrency_is_reserved_only_where_the_quota_allows(cloud, cdk, capsys):
    cdk.run()
    assert all("reserve=true" in words for words in cdk.ran)
    for function in cloud.services.resources.of("Lambda::Function"):  # as in a new account
        function.properties.pop("ReservedConcurrentExecutions", None)
    cloud.services.resources.outputs[SERVICE]["ReservedConcurrency"] = "0"
    cloud.services.control.concurrency_quota = 10
    cdk.ran.clear()
    assert cdk.run() == 1
    assert [words[0] for words in cdk.ran] == ["bootstrap", "deploy", "deploy", "deploy"]
    assert not any("reserve=true" in words for words in cdk.ran)
    assert "could starve the monitor" in capsys.readouterr().out


def test_a_redeployment_adopts_the_data_the_users_and_the_certificates(cloud, cdk, patient):
    assert cdk.run("destroy") == 0
    assert DATA not in cloud.services.control.deleted
    with pytest.raises(PermissionError):
        cloud.publish(DEVICE, b"")
    cloud.services.control.deleted.add(DATA)  # as the first release's destroy left it
    assert cdk.run() == 0
    retained = {
        logical_id: declared["Type"]
        for template in cloud.services.resources.templates.values()
        for logical_id, declared in template["Resources"].items()
        if declared.get("DeletionPolicy") == "Retain" and declared["Type"] != "AWS::Logs::LogGroup"
    }
    assert cdk.imported.keys() == retained.keys()
    assert {"BucketName": cloud.deployment.archive_bucket} in cdk.imported.values()
    for frame in frames("vf", 24, 10):
        cloud.publish(DEVICE, encode(frame))
    cloud.drain()
    assert received(cloud, kind="vf", patient=patient)


@pytest.mark.parametrize("kind", KINDS)
def test_an_adopted_resource_is_named_as_cloudformation_requires(kind):
    schema = PROVIDER_SCHEMA_MANAGER.get_resource_schema("us-east-1", kind).schema
    assert schema["primaryIdentifier"] == [f"/properties/{KINDS[kind].identifier}"]


def test_the_examples_contacts_are_refused_before_aws_is_asked_anything(monkeypatch, capsys):
    ran = []
    monkeypatch.setattr("ecgwatch_cli.commands.deploy._cdk", lambda *given: ran.append(given[2]))
    monkeypatch.setattr("ecgwatch_cli.commands.deploy.use_region", lambda region: None)
    monkeypatch.setattr(aws, "client", None)
    example = ROOT / "infra/example.toml"
    assert main(["deploy", "--settings", str(example)]) == 2
    assert "cardiology@example.org" in capsys.readouterr().err
    assert main(["deploy", "synth", "--settings", str(example)]) == 0
    assert ran == ["synth"]
    settings = load_settings(example)
    assert len(settings.example_addresses()) == len(settings.routes())


def test_check_passes_on_the_local_cloud(capsys):
    assert main(["check", "--local"]) == 0
    *lines, _ = capsys.readouterr().out.splitlines()
    assert all(line.startswith("ok ") for line in lines)
    assert {line[6:].partition(":")[0] for line in lines} >= {
        *("credentials", "bootstrap", "region", "Lambda quota", "Kinesis quota", "SMS sandbox"),
        *("SMS limit", "subscription", "endpoint", "test alert"),
    }


@pytest.fixture
def check(cloud, monkeypatch, capsys):
    monkeypatch.setattr("time.sleep", cloud.advance)
    return lambda: (main(["check", "--settings", str(LOCAL_SETTINGS)]), capsys.readouterr().out)


def test_the_test_alert_reaches_a_technician_once_and_wakes_no_doctor(cloud, check):
    assert check()[0] == 0
    cloud.advance(1900)
    assert [each.to for each in cloud.messages()] == ["technician@example.org"]


@pytest.mark.parametrize(
    ("fault", "status", "line"),
    [
        ("unconfirmed", 1, "FAIL  subscription: nobody would get ward:medium"),
        ("texts used up", 1, "FAIL  SMS limit: $100.00 of $100"),
        ("rule", 1, "FAIL  test alert: a test frame gave no alert"),
        ("watchdog", 1, "FAIL  alarms: WatchdogStopped"),
        ("endpoint", 0, "WARN  endpoint: it failed"),
        ("credentials", 1, "STOP  credentials"),
    ],
)
def test_check_names_a_fault_and_fails_if_a_patient_could_go_unheard(
    cloud, check, fault, status, line
):
    match fault:
        case "unconfirmed":
            cloud.services.inbox.set_state(DOCTOR, "PendingConfirmation")
        case "texts used up":
            cloud.services.control.sms_spent_usd = 100
        case "rule":
            break_calls(cloud, caller="rule", service="kinesis")
        case "watchdog":
            break_calls(cloud, caller="watchdog")
            cloud.advance(300)
        case "endpoint":
            break_calls(cloud, caller=None, service="sagemaker-runtime")
        case "credentials":
            break_calls(cloud, caller=None, service="sts")
    got, printed = check()
    assert (got, line in printed) == (status, True), printed
