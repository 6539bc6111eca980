"""`ecgwatch patient export` and `erase`: all of one patient, and nothing of any other."""

import gzip
import io
import json
import re
from base64 import b64decode, b64encode
from datetime import UTC, datetime

import pyarrow
import pytest
from pyarrow import parquet

from ecgwatch.frame import encode
from lambdas.runtime import aws
from lambdas.store import archive
from lambdas.store.objects import versions
from lambdas.store.registry import Patient
from lambdas.store.sorters import Sorters
from lambdas.store.table import DAY_S, Key, Put
from tests.cloud import snapshot
from tests.cloud.rig import DEVICE, command, frames, metric, received
from tests.cloud.test_archive import everything, sort
from tests.cloud.tour import take_tour
from tests.review.rig import calls

# The patient's id and telephone number, and a note about them.
MARKS = re.compile(rb"(?<![\w-])p-1(?![\w-])|\+12025550199|Zyxwv")
SENDER = re.compile(rb'"(sender|partitionKey|clientId)\\?": ?\\?"bed-1|\["bed-1",')


def contents(cloud):
    """Every item, and every version of every object, by name, with what is packed in it opened."""
    found = {}
    dynamodb, s3 = aws.client("dynamodb"), aws.client("s3")
    for table in dynamodb.list_tables()["TableNames"]:
        for page in dynamodb.get_paginator("scan").paginate(TableName=table):
            found |= {f"{x['pk']['S']} {x['sk']['S']}": repr(x).encode() for x in page["Items"]}
    for bucket in (each["Name"] for each in s3.list_buckets()["Buckets"]):
        for version in versions(bucket):
            place = {"Bucket": bucket, "Key": version.key, "VersionId": version.id}
            skip = version.marker or version.key.endswith(".tar.gz")  # models
            body = b"" if skip else s3.get_object(**place)["Body"].read()
            body = gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body
            found[f"{version.key} {version.id}"] = version.key.encode() + b" " + body
    return found


def traces(cloud, *patterns):
    return [name for name, held in contents(cloud).items() if any(x.search(held) for x in patterns)]


def holds(cloud, sent):
    """Which of some frames are anywhere, as they are or in base64."""
    held = b"".join(contents(cloud).values())
    return [each for each in sent if encode(each) in held or b64encode(encode(each)) in held]


def erase(cloud, patient="p-1"):
    assert command("patient", "erase", patient, "--yes") == 0
    left = {name: held for name, held in contents(cloud).items() if MARKS.search(held)}
    assert [name.split()[0] for name in left] == ["AUDIT#ward"], left
    assert b"erased" in b"".join(left.values())


def exported(folder, patient="p-1"):
    assert command("patient", "export", patient, "--out", folder) == 0
    return {each.relative_to(folder).as_posix(): each.read_bytes() for each in folder.rglob("*.*")}


def exported_frames(files):
    return {b64decode(json.loads(line)["data"]) for line in files["frames.jsonl"].splitlines()}


def test_a_gap_that_backlog_has_filled_is_not_exported_as_unreadable(cloud, patient, tmp_path):
    def kinds(folder):
        episodes = json.loads(exported(tmp_path / folder)["stream-1.json"])["episodes"]
        return [each["kind"] for each in episodes]

    sent = frames(duration_s=60)
    cloud.stream(sent[:10])
    cloud.now += 20
    cloud.stream(sent[20:])
    assert kinds("before") == ["unreadable"]
    cloud.send(frame.replace(backlog=True) for frame in sent[10:20])
    cloud.drain()
    assert kinds("after") == []


def test_after_a_tour_the_export_has_everything_and_the_erasure_leaves_nothing(
    cloud, tmp_path, capsys
):
    take_tour(cloud)
    token = cloud.gateway.sign_in.token("doctor", ["ward"])
    alert = f"/v1/a/p-1/{received(cloud, kind='vf')[0]['id']}"
    cloud.gateway.request(
        "POST", f"{alert}/verdict", token=token, body=b"verdict=reject&note=Zyxwv"
    )
    # Kinds that neither command has heard of, and a training run's copy.
    cloud.deployment.table.write(Put(Key(Patient.key("p-1").pk, "NEW#1"), {"said": b"Zyxwv"}))
    s3, bucket = aws.client("s3"), cloud.deployment.archive_bucket
    s3.put_object(Bucket=bucket, Key="new/p-1/a/b.txt", Body=b"Zyxwv")
    s3.put_object(Bucket=cloud.deployment.models_bucket, Key="runs/prepare/1/own.npz", Body=b"p-1")
    cloud.ward.assign(DEVICE, "p-1")  # the tour ends by taking it back
    cloud.stream(frames("vf", 20, 10, boot=4, end=False))  # not sorted, and still in the state
    cloud.archived(DEVICE)
    sent = {data for sender, _, data in everything(cloud) if sender == DEVICE}

    files = exported(tmp_path)
    assert "Zyxwv" in {each["note"] for each in json.loads(files["patient.json"])["verdicts"]}
    kinds = {json.loads(x)["sk"].partition("#")[0] for x in files["records.jsonl"].splitlines()}
    assert kinds >= {"PATIENT", "ALERT", "INCIDENT", "VERDICT", "NEW"}
    assert files["objects/new/a/b.txt"] == b"Zyxwv"
    assert any(name.startswith("objects/verdicts/") for name in files)
    assert b"doctor" in files["audit.jsonl"]
    assert b'"exported"' in files["audit.jsonl"]
    assert exported_frames(files) == sent | {b"unrouted"}

    assert command("patient", "erase", "p-1", "--yes") == 2
    assert "discharge them first" in capsys.readouterr().err
    cloud.ward.discharge("p-1")
    before = contents(cloud)
    assert command("patient", "erase", "p-1") == 2
    assert contents(cloud) == before
    erase(cloud)
    assert "35 days" in capsys.readouterr().out
    assert traces(cloud, SENDER) == []
    assert {sender for sender, _, _ in everything(cloud)} == {"stray"}
    cloud.advance(120)
    assert len(traces(cloud, MARKS)) == 1


@pytest.mark.parametrize("is_sorted", [False, True])
def test_the_neighbour_and_the_devices_next_wearer_keep_all_of_theirs(
    cloud, patient, tmp_path, monkeypatch, is_sorted
):
    neighbour, arrest = cloud.admit("bed-2", "p-2"), ("asystole", 100, 81)
    worn, beside = frames(*arrest), frames(*arrest, device="bed-2")

    def both(first, stop):
        cloud.now += 2 * (stop - first)
        cloud.send(worn[first:stop] + beside[first:stop])
        cloud.drain()

    both(0, 5)
    both(5, 10)
    cloud.ward.discharge(patient)
    cloud.ward.assign(DEVICE, cloud.ward.admit("p-3", team="ward").id)
    cloud.now += 1
    for first in range(10, 40, 5):
        both(first, first + 5)
    rows = {"boot": ["1", "1"], "start_s": [0.0, 50.0], "arrived_at": [cloud.now - 70, cloud.now]}
    parquet.write_table(pyarrow.table(rows), features := io.BytesIO())
    key = f"features/device={DEVICE}/day={datetime.fromtimestamp(cloud.now, UTC):%F}/part.parquet"
    place = {"Bucket": cloud.deployment.archive_bucket, "Key": key}
    aws.client("s3").put_object(**place, Body=features.getvalue())
    cloud.archived(DEVICE)
    if is_sorted:
        monkeypatch.setattr("lambdas.housekeeping.sorting._DELIVERED_S", -3600)
        monkeypatch.setattr("infra.operations.erasing_states._IN_FLIGHT_S", -10)
        cloud.services.functions.invoke(housekeeping(cloud), {})
        assert not list(archive.shared_files(cloud.deployment.archive_bucket))

    with calls(cloud, None) as made:
        assert exported_frames(exported(tmp_path)) == set(map(encode, worn[:10]))
        assert command("patient", "erase", patient, "--yes") == 0
    if is_sorted:
        read = {call.params["Key"] for call in made if call.operation == "GetObject"}
        own = {each.object for each in archive.sorted_files(cloud.deployment.table, DEVICE)}
        assert {key for key in read if key.startswith("frames/")} == own
    assert len(traces(cloud, MARKS)) == 1
    assert holds(cloud, worn[:40]) == worn[10:40]
    assert cloud.archived("bed-2") == beside[:40]
    left = parquet.read_table(io.BytesIO(aws.client("s3").get_object(**place)["Body"].read()))
    assert left["start_s"].to_pylist() == [50]

    both(40, 50)
    assert received(cloud, kind="asystole", patient=neighbour)
    assert received(cloud, kind="asystole", patient="p-3")
    assert metric(cloud, "MonitorRestarts") == 0


def test_trainings_copy_stays_if_the_patient_gave_it_nothing(cloud, patient):
    s3, deployment = aws.client("s3"), cloud.deployment
    copy = {"Bucket": deployment.models_bucket, "Key": "runs/prepare/1/own.npz"}
    s3.put_object(**copy, Body=b"others")
    s3.put_object(Bucket=deployment.archive_bucket, Key="summaries/p-1/day.summary", Body=b"")
    cloud.ward.discharge(patient)
    erase(cloud)
    assert s3.get_object(**copy)["Body"].read() == b"others"


def housekeeping(cloud):
    functions = cloud.services.resources.of("Lambda::Function")
    return next(each.name for each in functions if "filer" in each.properties["Handler"])


def test_signal_that_was_still_on_its_way_is_dropped_and_given_to_nobody(cloud, patient):
    sent = frames("vf", 40, 10)
    cloud.stream(sent[:4] + sent[16:], at_once=20)  # these are not archived yet
    cloud.ward.discharge(patient)
    erase(cloud)
    cloud.now += 600
    cloud.ward.assign(DEVICE, cloud.ward.admit("p-3", team="ward").id)
    cloud.send(each.replace(backlog=True) for each in sent[4:16])
    cloud.advance(60)
    sort(cloud)
    assert cloud.archived(DEVICE) == []
    assert not received(cloud, patient="p-3", kind="vf")
    assert len(traces(cloud, MARKS)) == 1


@pytest.mark.parametrize("is_sorted", [False, True])
def test_what_the_release_stored_is_found(cloud, tmp_path, is_sorted):
    stored = snapshot.restore(cloud, snapshot.RELEASED / "0.1.json.gz")
    cloud.ward.discharge("p-1")
    if is_sorted:
        sort(cloud, 2 * DAY_S)
    files = exported(tmp_path)
    assert len(exported_frames(files)) == stored["frames"]
    assert json.loads(files["patient.json"])["verdicts"]
    erase(cloud)
    assert traces(cloud, SENDER) == []


def test_an_erasure_and_a_sorter_never_work_at_once(cloud, patient, monkeypatch):
    cloud.send(frames()[:2])
    cloud.drain()
    cloud.ward.discharge(patient)
    Sorters.read(cloud.deployment.table).lease(None, 3 * 3600)
    sort(cloud)
    assert list(archive.shared_files(cloud.deployment.archive_bucket))
    assert command("patient", "erase", patient, "--yes") == 2
    Sorters.read(cloud.deployment.table).lease(None, 0)
    Sorters.read(cloud.deployment.table).lease(0, 30)
    started = cloud.now
    monkeypatch.setattr("time.sleep", lambda seconds: setattr(cloud, "now", cloud.now + seconds))
    erase(cloud)
    assert cloud.now >= started + 30
