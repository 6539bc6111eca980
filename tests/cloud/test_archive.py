"""The archive is sorted by device, and any stretch of it is read without other devices'."""

import json
from base64 import b64decode, b64encode
from collections import Counter

import numpy as np
import pytest

from ecgwatch.frame import encode
from infra.operations.results import stored_streams
from lambdas.handlers.archive import handler
from lambdas.runtime import aws
from lambdas.runtime.records import Record
from lambdas.store import archive
from lambdas.store.signal import Wanted
from lambdas.store.table import DAY_S
from local_cloud import handler_name
from tests.cloud import snapshot
from tests.cloud.rig import DEVICE, RATE_HZ, break_calls, frames, mend, signal
from tests.review.rig import calls


def sort(cloud, after_s=2 * 3600):
    """Archive what has been sent, and then let housekeeping take its turn."""
    cloud.archived(DEVICE)
    cloud.now += after_s
    cloud.advance(0)


def everything(cloud):
    records = archive.archived(cloud.deployment.archive_bucket)
    return Counter((each.sender, each.arrived_at, each.data) for each in records)


def only_the_recorder(cloud):
    """These tests need no monitor, which is slow."""
    run = cloud.services.functions.runtime
    cloud.services.functions.runtime = lambda handler, *given: (
        None if "monitor" in handler else run(handler, *given)
    )


def ward_sends(cloud, devices, files):
    only_the_recorder(cloud)
    cloud.now = cloud.now // 3600 * 3600 + 3600
    for number in range(files):
        cloud.send(frames()[number].replace(device=f"d:{each}") for each in range(devices))
        cloud.put("../odd #", [b"junk %d" % number])
        cloud.drain()
        cloud.archived(DEVICE)
    return everything(cloud)


def test_the_header_says_what_decoding_would():
    frame = frames(boot=2**64 - 1)[3].replace(backlog=True)
    assert archive.locate(encode(frame)) == (frame.boot, frame.first_index, frame.next_index, True)
    assert archive.locate(encode(frame)[:-1]) is archive.locate(b"") is None


def test_records_wait_out_an_outage_of_s3_and_then_lie_under_their_own_hours(cloud):
    only_the_recorder(cloud)
    break_calls(cloud, caller="archive")
    began = cloud.now
    for hour in range(3):
        cloud.put(DEVICE, [b"junk %d" % hour])
        cloud.now += 3600
        cloud.drain()
    assert not everything(cloud)
    mend(cloud)
    cloud.drain()
    assert everything(cloud) == {(DEVICE, began + n * 3600, b"junk %d" % n): 1 for n in range(3)}
    files = archive.shared_files(cloud.deployment.archive_bucket)
    assert [each.hour_at for each in files] == [(began // 3600 + n) * 3600 for n in range(3)]


@pytest.mark.parametrize(("behind_s", "least_s", "most_s"), [(60, 0, 0), (3600, 1.5, 2.4)])
def test_catching_up_outruns_a_full_shard_but_leaves_reads_for_the_monitor(
    cloud, behind_s, least_s, most_s
):
    functions = cloud.services.resources.of("Lambda::Function")
    (function,) = (each for each in functions if handler_name(each) == "archive")
    body = {
        "partitionKey": DEVICE,
        "sequenceNumber": "1",
        "data": b64encode(bytes(24_000)).decode(),
    }
    body["approximateArrivalTimestamp"] = (began := cloud.now) - behind_s
    cloud.services.functions.invoke(function.name, {"Records": [{"kinesis": body}] * 100})
    assert least_s <= cloud.now - began <= most_s
    assert everything(cloud).total() == 100


def test_the_releases_firehose_is_still_answered_during_an_upgrade_or_its_rollback(monkeypatch):
    monkeypatch.delenv("ARCHIVE_BUCKET", raising=False)
    given = {"recordId": "7", "approximateArrivalTimestamp": 1500, "data": b64encode(b"x").decode()}
    event = {"records": [given | {"kinesisRecordMetadata": {"partitionKey": DEVICE}}]}
    (answer,) = handler(event, None)["records"]
    assert (answer["recordId"], answer["result"]) == ("7", "Ok")
    assert (line := b64decode(answer["data"])).endswith(b"\n")
    assert Record.from_json(json.loads(line)) == Record(DEVICE, 1.5, b"x")


@pytest.mark.parametrize("failing", [None, "PutObject", "DeleteObjects"])
def test_an_hour_too_large_for_memory_is_sorted_whole_even_if_cut_short(
    cloud, monkeypatch, failing
):
    before = ward_sends(cloud, devices=24, files=3)
    sizes = [each.size for each in archive.shared_files(cloud.deployment.archive_bucket)]
    monkeypatch.setattr("lambdas.housekeeping.sorting._BATCH_BYTES", sum(sizes) * 3 // 4)
    if failing:
        seen = Counter()

        def fail_the_second(call, proceed):
            seen[call.caller, call.operation] += 1
            if (call.caller, call.operation) == ("filer", failing) and seen["filer", failing] == 2:
                raise aws.IncompleteError
            return proceed(call)

        cloud.services.intercept = fail_the_second
        sort(cloud)
        mend(cloud)
        assert everything(cloud).keys() == before.keys()
        sort(cloud)  # a part that is written again has two versions, and each takes a turn
    sort(cloud)
    assert not list(archive.shared_files(cloud.deployment.archive_bucket))
    assert everything(cloud).keys() == before.keys()
    if not failing:
        assert everything(cloud) == before
        for device in ("d:0", "d:23", "../odd #"):
            (file,) = archive.sorted_files(cloud.deployment.table, device)
            records = archive.read_file(cloud.deployment.archive_bucket, file.object)
            assert [each.sender for each in records] == [device] * 3


def test_a_damaged_file_holds_up_no_later_hour(cloud):
    bucket, key = cloud.deployment.archive_bucket, "frames/2020/01/01/00/damaged.gz"
    ward_sends(cloud, devices=1, files=1)
    aws.client("s3").put_object(Bucket=bucket, Key=key, Body=b"not gzip")
    cloud.now += 2 * 3600
    with pytest.raises(OSError, match="gzip"):  # which is what sets off the alarm
        cloud.advance(0)
    assert [each.key for each in archive.shared_files(bucket)] == [key]


def test_a_strip_lists_and_reads_only_its_own_shard(cloud, monkeypatch):
    monkeypatch.setattr("lambdas.store.recent._PAGE_KEYS", 4)
    for shards in (2, 4, 8, 16, 32):
        aws.client("kinesis").update_shard_count(
            StreamName=cloud.deployment.frames_stream,
            TargetShardCount=shards,
            ScalingType="UNIFORM_SCALING",
        )
    ward_sends(cloud, devices=100, files=2)
    for device in ("d:1", "d:2", "d:3"):
        with calls(cloud, None) as made:
            found = cloud.deployment.signals.frames(Wanted(device, 1, 0, 500, cloud.now, cloud.now))
        assert found == [each.replace(device=device) for each in frames()[:2]]
        operations = Counter(call.operation for call in made)
        assert operations["GetObject"] == 2
        assert operations["ListObjectsV2"] <= 5  # listing the 32 shards would take 16


def test_old_signal_and_its_late_backlog_are_read_from_the_devices_own_files(cloud, patient):
    cloud.admit("bed-2")
    sent = frames("healthy", 40)
    cloud.send(frames(device="bed-2"))
    cloud.stream(sent[:5] + sent[8:], at_once=20)
    cloud.advance(120)
    sort(cloud, DAY_S)
    cloud.send(each.replace(backlog=True) for each in sent[5:8])
    cloud.advance(120)
    sort(cloud, 30 * DAY_S)
    began = stored_streams(cloud.deployment, patient)[0].first.origin_at
    s3, copies = aws.client("s3"), cloud.deployment.signal_bucket
    assert "Versions" not in s3.list_object_versions(Bucket=copies, Prefix="recent/")
    with calls(cloud, None) as made:
        ((stream, piece),) = cloud.deployment.signals.between(patient, began + 5, began + 25)
    first = round(piece.start_s * RATE_HZ)
    assert stream.origin_at + piece.start_s == pytest.approx(began + 5, abs=0.01)
    np.testing.assert_allclose(piece.samples, signal().samples[first : first + 2500], atol=0.01)
    read = {call.params["Key"] for call in made if call.operation == "GetObject"}
    own = {each.object for each in archive.sorted_files(cloud.deployment.table, DEVICE)}
    assert {key for key in read if not key.startswith(f"findings/{patient}/")} == own


def test_what_the_release_stored_is_sorted_and_still_opens(cloud):
    stored = snapshot.restore(cloud, snapshot.RELEASED / "0.1.json.gz")
    before = everything(cloud)
    sort(cloud, 2 * DAY_S)
    assert not list(archive.shared_files(cloud.deployment.archive_bucket))
    assert everything(cloud) == before
    token = cloud.gateway.sign_in.token("doctor", ["ward"])
    assert 'id="strip"' in cloud.gateway.request("GET", stored["alert_page"], token=token).body


def test_ops_are_told_if_frames_come_and_the_archives_trigger_has_stopped(cloud):
    alarms = (each.properties for each in cloud.services.resources.of("CloudWatch::Alarm"))
    (alarm,) = (each for each in alarms if each["AlarmName"].endswith("ArchiveStopped"))
    parts = {part["Id"]: part.get("MetricStat", {}).get("Metric") for part in alarm["Metrics"]}
    assert parts["frames"]["MetricName"] == "IncomingRecords"
    assert parts["runs"]["MetricName"] == "Invocations"
    assert "archivefunction" in parts["runs"]["Dimensions"][0]["Value"]
