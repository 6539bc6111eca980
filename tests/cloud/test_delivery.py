"""Frames come twice, out of order, late or never."""

import json
import random
from base64 import b64encode
from zlib import crc32

import pytest

from ecgwatch.findings import Kind
from ecgwatch.frame import encode
from infra.operations.redriving import quarantined
from lambdas.runtime import aws
from lambdas.store.device_groups import group_of
from lambdas.store.states import DeviceState
from local_cloud import Crash, failure
from tests.cloud.rig import (
    DEVICE,
    RATE_HZ,
    analysed,
    break_calls,
    command,
    framed,
    frames,
    joined,
    mend,
    metric,
    published,
    reasons,
    received,
)

ARREST = ("asystole", 40, 24)


def one_by_one(cloud, sent):
    for frame in sent:
        cloud.send([frame])
        cloud.drain()


def kinds(findings):
    return {each.kind for each in findings}


def times(found):
    return [beat.time_s for beat in found.beats]


def test_the_pipeline_finds_what_the_engine_alone_does(cloud, patient):
    cloud.stream(frames(*ARREST), at_once=1)
    found, duration_s = cloud.result(patient)
    expected = analysed(*ARREST)
    assert Kind.ASYSTOLE in kinds(expected.alerts)
    assert (found.beats, found.alerts, duration_s) == (expected.beats, expected.alerts, 40)
    assert found.readable_s == pytest.approx(expected.readable_s)


def test_duplicates_and_reordering_change_nothing(cloud, patient):
    sent = frames(*ARREST)
    reversed_in_fours = [each for at in range(0, len(sent), 4) for each in sent[at : at + 4][::-1]]
    one_by_one(cloud, [each for frame in reversed_in_fours for each in (frame, sent[0])])
    cloud.send(each.replace(backlog=True) for each in sent)
    cloud.drain()
    found, expected = cloud.result(patient)[0], analysed(*ARREST)
    assert (found.beats, found.alerts) == (expected.beats, expected.alerts)
    assert len(received(cloud)) == len(expected.alerts)
    assert metric(cloud, "Gaps") == 0


def test_frames_that_overlap_are_analysed_once(cloud, patient):
    sent = frames()
    straddling = sent[3].replace(
        first_index=sent[3].first_index + 100, samples=sent[3].samples[100:] + sent[4].samples[:100]
    )
    one_by_one(cloud, [*sent[:4], straddling, *sent[4:]])
    assert cloud.result(patient)[0].beats == analysed().beats


@pytest.mark.parametrize("lost", [1, 3, 10])
def test_lost_frames_are_a_gap_and_never_a_pause(cloud, patient, lost):
    sent = frames(duration_s=60)
    cloud.stream(sent[:10] + sent[10 + lost :], at_once=2)
    found, duration_s = cloud.result(patient)
    assert duration_s == 60
    assert kinds(found.episodes) <= {Kind.UNREADABLE}
    assert not cloud.messages()
    assert not [at for at in times(found) if 20.1 < at < 19.9 + 2 * lost]
    assert max(times(found)) > 58
    assert found.readable_s <= 60 - 2 * lost


def test_an_arrest_behind_a_lost_frame_is_found_when_the_device_then_stops(cloud, patient):
    sent = frames("asystole", 30, 22, end=False)
    cloud.stream(sent[:11], at_once=1)
    cloud.stream(sent[12:], at_once=3)
    assert not received(cloud)
    cloud.advance(90)
    assert received(cloud, kind="asystole")


def test_a_high_alert_does_not_wait_for_a_lost_frame(cloud, patient):
    sent = frames("asystole", 30, 22, end=False)
    cloud.stream(sent[:11] + sent[12:], at_once=1)  # too few to end the usual wait
    assert received(cloud, kind="asystole")


def test_a_frame_that_is_seconds_late_is_still_waited_for_when_all_is_well(cloud, patient):
    sent = frames()
    cloud.stream([*sent[:10], *sent[11:14], sent[10], *sent[14:]], at_once=1)
    assert cloud.result(patient)[0].beats == analysed().beats
    assert metric(cloud, "Gaps") == 0


def test_a_device_that_resumes_after_a_silence_goes_on_where_it_was(cloud, patient):
    sent = frames()
    cloud.stream(sent[:10])
    cloud.advance(90)
    assert max(times(cloud.result(patient)[0])) > 19
    cloud.stream(sent[10:])
    found, expected = cloud.result(patient)[0], analysed()
    assert times(found) == pytest.approx(times(expected), abs=0.02)
    assert found.readable_s == pytest.approx(expected.readable_s)


def test_a_reboot_starts_a_new_stream_and_the_old_one_can_still_be_finished(cloud, patient):
    before, after = frames(boot=1, end=False), frames(*ARREST, boot=2)
    cloud.stream(before[:15])
    cloud.stream(after)
    cloud.send([each.replace(backlog=True) for each in before[15:]] + before[:3])
    cloud.advance(90)
    found, duration_s = cloud.result(patient)
    assert duration_s == 80
    assert len(found.beats) == len(analysed().beats) + len(analysed(*ARREST).beats)
    assert [each["id"] for each in received(cloud)] == [
        alert.id for alert in analysed(*ARREST, boot=2).alerts
    ]
    assert Kind.PAUSE not in kinds(each for each in found.episodes if each.start_s < 60)


@pytest.mark.parametrize(
    "clock",
    [
        lambda index: None,
        lambda index: 946_684_800_000 + index * 8,
        lambda index: 2**46 + index * 8,
        lambda index: random.Random(index).randrange(2**42),
    ],
    ids=["none", "year 2000", "far ahead", "jumping"],
)
def test_a_wrong_device_clock_changes_neither_alerts_nor_their_times(cloud, patient, clock):
    started = cloud.now
    sent = [each.replace(time_ms=clock(each.first_index)) for each in frames(*ARREST)]
    cloud.stream(sent, at_once=2)
    assert cloud.result(patient)[0].alerts == analysed(*ARREST).alerts
    for alert in received(cloud):
        assert not alert["late"]
        assert alert["onset_at"] == pytest.approx(started + alert["onset_s"], abs=4)


def test_live_data_goes_first_and_an_hours_backlog_is_analysed_late(cloud, patient):
    minute = ("healthy", 60, 0)
    sent = framed(joined(*[minute] * 30, ("asystole", 60, 50), *[minute] * 30, ARREST))
    started, backlog, live = cloud.now, sent[15:-21], sent[-21:]
    cloud.stream(sent[:15])
    cloud.now = started + live[0].first_index / RATE_HZ
    cloud.stream(live, at_once=2)
    assert [each["late"] for each in received(cloud, kind="asystole")] == [False]

    # In its first batch, a partial failure of PutRecords has sent every third frame last.
    uploads = [each for at, each in enumerate(backlog[:150]) if at % 3] + backlog[:150:3]
    for part in (uploads[:100], uploads[100:], backlog[150:]):
        cloud.send(each.replace(backlog=True) for each in part)
        cloud.drain()
    _, late = received(cloud, kind="asystole")
    assert late["late"]
    assert late["onset_at"] == pytest.approx(started + 1850, abs=4)
    assert any("LATE" in each.subject for each in cloud.messages())
    found, duration_s = cloud.result(patient)
    assert found.readable_s > 0.99 * duration_s
    assert len(found.beats) == pytest.approx(61 * len(analysed(*minute).beats), rel=0.02)
    assert metric(cloud, "Gaps") == 1


def test_a_whole_boot_that_arrives_as_backlog_is_dated_by_the_corrected_clock(cloud, patient):
    def stamped(sent, started_at, **changes):  # by a clock that is a day slow
        slow_ms = round(1000 * (started_at - 86_400))
        return [each.replace(time_ms=slow_ms + each.first_index * 8, **changes) for each in sent]

    earlier = cloud.now - 7200
    cloud.stream(stamped(frames(boot=2, end=False), cloud.now), at_once=5)
    cloud.send(stamped(frames(*ARREST, boot=1), earlier, backlog=True))
    cloud.drain()
    (alert,) = received(cloud, kind="asystole")
    assert alert["late"]
    assert alert["onset_at"] == pytest.approx(earlier + alert["onset_s"], abs=4)
    assert cloud.downlink(DEVICE)[-1]["finding"] is None


@pytest.mark.parametrize("moment", ["PutItem", "Publish", "PutObject", "TransactWriteItems"])
def test_two_invocations_racing_on_one_device_page_once(cloud, patient, moment):
    sent, raced = frames(*ARREST), []
    rival = {
        "Records": [
            {
                "kinesis": {
                    "partitionKey": DEVICE,
                    "sequenceNumber": str(number),
                    "approximateArrivalTimestamp": cloud.now,
                    "data": b64encode(encode(frame)).decode(),
                }
            }
            for number, frame in enumerate(sent[:17])
        ]
    }

    def race(call, proceed):
        if call.caller == "monitor" and call.operation == moment and not raced:
            raced.append(None)
            raced.append(cloud.services.functions.invoke(cloud.deployment.monitor_function, rival))
        return proceed(call)

    cloud.services.intercept = race
    cloud.send(sent)
    cloud.drain()
    assert raced[1] == {"batchItemFailures": []}
    found, expected = cloud.result(patient)[0], analysed(*ARREST)
    assert [each["id"] for each in received(cloud)] == [alert.id for alert in expected.alerts]
    assert found.beats == expected.beats
    assert found.readable_s == pytest.approx(expected.readable_s)


def test_a_shard_split_changes_nothing(cloud, patient):
    sent, kinesis, stream = frames(*ARREST), aws.client("kinesis"), cloud.deployment.frames_stream
    shards = set()

    def note_shard(call, proceed):
        answer = proceed(call)
        if call.operation == "PutRecords" and call.caller is None:
            shards.update(each["ShardId"] for each in answer["Records"])
        return answer

    cloud.services.intercept = note_shard
    cloud.stream(sent[:5])
    cloud.send(sent[5:13])
    kinesis.split_shard(
        StreamName=stream, ShardToSplit="shardId-000000000000", NewStartingHashKey=str(2**127)
    )
    cloud.send(sent[13:])
    cloud.drain()
    assert len(shards) == 2
    found, expected = cloud.result(patient)[0], analysed(*ARREST)
    assert (found.beats, found.alerts) == (expected.beats, expected.alerts)
    assert cloud.archived(DEVICE) == sent


def test_a_flooding_device_neither_delays_another_nor_loses_a_frame(cloud, patient):
    flooder = next(  # one that shares the patient's batches
        name
        for name in map("flood-{}".format, range(9))
        if crc32(name.encode()) % 2 == crc32(DEVICE.encode()) % 2
    )
    cloud.admit(flooder)
    sent = frames(*ARREST)
    cloud.stream(sent[:12])
    first = frames(device=flooder)[0]
    boots = [encode(first.replace(boot=boot)) for boot in range(25)]
    gaps = [encode(first.replace(boot=99, first_index=at * 10**9)) for at in range(15)]
    order = []

    def note(call, proceed):
        if call.caller == "monitor":  # the recorder reads the stream for itself, and delays nobody
            order.append("alert" if call.service == "sns" else flooder in str(call.params))
        return proceed(call)

    cloud.put(flooder, boots * 8 + gaps + [b"junk %d" % number for number in range(200)])
    cloud.send(sent[12:])
    cloud.services.intercept = note
    cloud.drain()
    assert order.index("alert") < order.index(True)
    assert cloud.result(patient)[0].alerts == analysed(*ARREST).alerts
    assert len(reasons(cloud)) == 200
    assert len(cloud.archived(flooder)) == 40
    assert metric(cloud, "RetriedRecords") == 0


def through_an_outage(cloud):
    """Three batches, with an arrest across them, that the trigger gives up on. Returns the rest."""
    sent = framed(joined(ARREST, ("healthy", 20, 0)), end=False)
    cloud.stream(sent[:10])
    broken = break_calls(cloud, caller="monitor", service="dynamodb")
    cloud.stream(sent[10:19], at_once=3)
    assert broken
    assert reasons(cloud) == ["the trigger gave up: RetryAttemptsExhausted"] * 9
    return sent[19:]


def test_an_arrest_during_a_dynamodb_outage_is_alerted_unaided_once_it_is_over(cloud, patient):
    rest = through_an_outage(cloud)
    cloud.advance(120)
    assert metric(cloud, "UnrecoveredBatches") == 2 * 3
    mend(cloud)
    cloud.send(each.replace(first_index=each.first_index + int(120 * RATE_HZ)) for each in rest)
    cloud.drain()
    assert not published(cloud)
    cloud.advance(60)
    expected = [each.id for each in analysed(*ARREST).alerts if each.kind is Kind.ASYSTOLE]
    late = received(cloud, kind="asystole", late=True)
    assert [each["id"] for each in late] == expected
    assert metric(cloud, "RecoveredRecords") == 9
    assert not reasons(cloud)


def test_a_batch_that_keeps_crashing_is_left_for_ops_and_those_behind_it_go_on(cloud, patient):
    through_an_outage(cloud)
    first = next(quarantined(cloud.deployment)).key
    crashes = []

    def intercept(call, proceed):
        if call.caller == "monitor" and call.params.get("Key") == first:
            crashes.append(call)
            raise Crash
        return proceed(call)

    cloud.services.intercept = intercept
    cloud.advance(20 * 60)
    assert len(crashes) == 5
    assert [held.key for held in quarantined(cloud.deployment)] == [first]
    mend(cloud)
    assert command("redrive", "quarantine") == 0
    assert not reasons(cloud)


def test_a_redrive_that_fails_keeps_its_records(cloud, patient, capsys):
    through_an_outage(cloud)
    assert command("redrive", "quarantine") == 1
    assert len(reasons(cloud)) == 9
    mend(cloud)
    assert command("redrive", "quarantine") == 0
    assert "9 records done" in capsys.readouterr().out
    assert len(published(cloud, kind="asystole")) == 1


def test_a_dynamodb_outage_feeds_the_alarms_that_tell_ops(cloud, patient):
    def intercept(call, proceed):
        if call.service == "dynamodb":
            raise failure(call, "InternalFailure", status=500)
        return proceed(call)

    cloud.services.intercept = intercept
    cloud.stream(frames(*ARREST))
    cloud.advance(180)
    assert not published(cloud)
    assert metric(cloud, "RetriedRecords") > 0
    assert metric(cloud, "WatchdogRounds") == 0
    assert set(reasons(cloud)) == {"the trigger gave up: RetryAttemptsExhausted"}
    alarms = {
        each.properties.get("MetricName"): each.properties
        for each in cloud.services.resources.of("CloudWatch::Alarm")
        if "Classify" not in each.properties["AlarmName"]
    }
    assert alarms.keys() >= {"RetriedRecords", "OnFailureDestinationDeliveredEventCount"}
    assert alarms["WatchdogRounds"]["TreatMissingData"] == "breaching"
    mend(cloud)
    cloud.advance(60)
    assert metric(cloud, "WatchdogRounds") == 1


def test_redriving_the_archive_pages_nobody_twice_even_without_the_state(cloud, patient, capsys):
    cloud.stream(frames(*ARREST))
    cloud.archived(DEVICE)
    before = cloud.messages()
    assert command("redrive", "archive", "--since", "2020-01-01") == 0
    cloud.deployment.table.write(
        deletes=[DeviceState.key(DEVICE), group_of(cloud.ward.device(DEVICE))]
    )
    assert command("redrive", "archive", "--since", "2020-01-01", "--device", DEVICE) == 0
    assert capsys.readouterr().out.count("21 records done") == 2
    assert before
    assert cloud.messages() == before


def crash_once(cloud, step, *, after):
    crashed = []

    def intercept(call, proceed):
        said = json.dumps(call.params, default=str)
        steps = {
            "store": call.operation == "TransactWriteItems" and "ALERT#" in said,
            "send": call.operation == "Publish" and ":email" in said,
            "record": call.operation == "PutItem" and "INCIDENT#" in said,
        }
        if crashed or not steps[step]:
            return proceed(call)
        crashed.append(proceed(call) if after else None)
        raise Crash

    cloud.services.intercept = intercept
    return crashed


@pytest.mark.parametrize(
    ("step", "after", "copies"),
    [
        ("store", False, 1),
        ("store", True, 1),
        ("send", False, 1),
        ("send", True, 2),
        ("record", False, 2),
        ("record", True, 1),
    ],
)
def test_a_message_repeats_only_after_a_crash_between_sending_and_recording(
    cloud, patient, step, after, copies
):
    crashed = crash_once(cloud, step, after=after)
    cloud.stream(frames("bradycardia", 80, 10), at_once=4)
    assert crashed
    assert len(received(cloud, kind="bradycardia")) == copies
    assert len(published(cloud, kind="bradycardia")) == 1


def test_a_state_that_cannot_be_read_restarts_the_monitor(cloud, patient):
    sent, table = frames(*ARREST), cloud.deployment.table
    cloud.stream(sent[:3])
    cloud.advance(60)  # which settles it into its own item
    live = table.get(DeviceState.key(DEVICE))["live"]
    table.update(DeviceState.key(DEVICE), {"live": live | {"monitor": b"from the future"}})
    cloud.stream(sent[3:])
    assert received(cloud, kind="asystole")
    assert metric(cloud, "MonitorRestarts") == 1


def test_a_device_whose_item_is_damaged_holds_nobody_up(cloud, patient):
    others = [f"bed-{number}" for number in range(2, 6)]
    for device in others:
        cloud.admit(device, device)
        cloud.send(frames(device=device)[:2])
    cloud.advance(60)
    for device, damage in zip(others, ({"v": 2}, {"live": {"boot": 1}}), strict=False):
        cloud.deployment.table.update(DeviceState.key(device), damage)
    for at in range(0, 21, 7):
        for device in (*others, DEVICE):
            cloud.send(frames(*ARREST, device=device)[at : at + 7])
        cloud.drain()
    stored = {each["device"]: bool(each["link"]) for each in received(cloud, kind="asystole")}
    assert stored == {each: each not in others[:2] for each in (*others, DEVICE)}
    assert len(reasons(cloud)) == 42
    cloud.advance(240)
    assert received(cloud, notice="repeat")
    assert received(cloud, "technician@example.org", kind="device_silent", device=DEVICE)


def test_a_new_patients_first_frames_do_not_depend_on_a_read_that_lags(cloud, patient):
    def lagging(call, proceed):
        asked = call.params.get("RequestItems", {}).values()
        if call.operation == "BatchGetItem" and not all(each["ConsistentRead"] for each in asked):
            return {"Responses": {}}
        return proceed(call)

    cloud.services.intercept = lagging
    cloud.stream(frames(duration_s=12))
    assert cloud.result(patient)[1] == 12
    assert metric(cloud, "UnassignedFrames") == 0
