"""Devices share the writes of their states, and none is the worse for it."""

from collections import Counter

import pytest

from ecgwatch.findings import Beat, Kind, Priority, Status, Update
from lambdas.runtime import aws, warm
from lambdas.store.batch_states import STATES_PREFIX, Change, States
from lambdas.store.device_groups import Line, group_of, mark, read_lines
from lambdas.store.findings import accrue, accrued, pack, unpack
from lambdas.store.known_devices import devices_and_lines
from lambdas.store.registry import Device, list_devices
from lambdas.store.state_files import Part
from lambdas.store.table import ConflictError, Key, Put
from local_cloud import failure
from tests.cloud.rig import (
    DEVICE,
    analysed,
    break_calls,
    framed,
    frames,
    joined,
    mend,
    metric,
    received,
    state_of,
)

ARREST = ("asystole", 40, 24)


def ward_of(cloud, size):
    devices = [f"bed-{number}" for number in range(size)]
    for device in devices:
        cloud.ward.register(device)
        cloud.ward.assign(device, cloud.ward.admit(team="ward").id)
    return devices


def test_a_calm_batch_makes_a_few_calls_however_many_devices_it_has(cloud):
    devices, sent = ward_of(cloud, 20), frames()
    for part in (sent[:6], sent[6:7], sent[7:8], sent[8:9]):
        calls = Counter()

        def note(call, proceed, calls=calls):
            calls[call.operation] += call.caller == "monitor"
            return proceed(call)

        cloud.services.intercept = note
        cloud.send(frame.replace(device=device) for device in devices for frame in part)
        cloud.drain()
    groups = Counter(device.roster for device in list_devices(cloud.deployment.table))
    assert groups["*"] == 16
    assert +calls == {"BatchGetItem": 1, "PutObject": 1, "UpdateItem": len(groups)}


def test_a_change_to_a_device_is_seen_at_once_and_one_made_by_hand_within_a_minute(cloud, patient):
    table = cloud.deployment.table

    def seen():
        (device,), _ = devices_and_lines(table, [DEVICE])
        return device

    assert seen() == seen() == cloud.ward.device(DEVICE)
    cloud.ward.assign(DEVICE, cloud.ward.admit("p-2", team="ward").id, move=True)
    assert seen().current.patient == "p-2"
    table.update(Device.key(DEVICE), {"revoked": True})
    assert not seen().revoked
    cloud.now += 60
    assert seen().revoked


def test_a_change_to_a_device_outlasts_the_monitors_writes_to_its_group(cloud, patient):
    clashes = iter(range(2))

    def intercept(call, proceed):
        if call.operation == "TransactWriteItems" and next(clashes, None) is not None:
            error = failure(call, "TransactionCanceledException")
            error.response["CancellationReasons"] = [{"Code": "TransactionConflict"}]
            raise error
        return proceed(call)

    stale, cloud.services.intercept = cloud.ward.device(DEVICE), intercept
    cloud.ward.unassign(DEVICE)
    assert cloud.ward.device(DEVICE).current is None
    with pytest.raises(ConflictError):
        cloud.deployment.table.write(stale.put())


def test_one_devices_stale_or_unstorable_change_does_not_stop_its_neighbours(cloud):
    table, devices = cloud.deployment.table, ward_of(cloud, 4)
    states = States(table, cloud.deployment.live_bucket)
    stale, oversized, *others = states.load(devices)
    assert not states.save([Change(stale)])
    for loaded in (stale, oversized, *others):
        loaded.state.heard_at, loaded.state.settled = 7.0, False
    failures = states.save(
        [
            Change(stale, [Put(Key("a", "stale"), {})]),
            Change(oversized, [Put(Key("a", "big"), {"data": bytes(500_000)})]),
            *map(Change, others),
        ]
    )
    assert list(failures) == devices[:2]
    assert isinstance(failures[devices[0]], ConflictError)
    assert [each.state.heard_at for each in states.load(devices)] == [0, 0, 7, 7]
    assert not list(table.between("a", "a", "z"))


def test_findings_are_stored_exactly():
    found = analysed(*ARREST)
    found.beats += [Beat(604_800.001, "V", st_mv=-0.001, rr_ms=0), Beat(2.5, "Q", anomaly=1.0)]
    found.alerts, found.windows = [], []
    assert accrued(accrue(b"", found)) == found
    assert found.episodes
    assert unpack(pack(found)) == found
    assert unpack(pack(Update())) == Update()


def test_a_device_that_stops_keeps_its_state_after_the_state_files_expire(cloud, patient):
    sent, s3, bucket = frames(*ARREST), aws.client("s3"), cloud.deployment.live_bucket
    cloud.stream(sent[:10])
    cloud.advance(90)
    for entry in s3.list_objects_v2(Bucket=bucket, Prefix=STATES_PREFIX)["Contents"]:
        s3.delete_object(Bucket=bucket, Key=entry["Key"])
    warm.forget()
    cloud.stream(sent[10:])
    assert cloud.result(patient)[0].alerts == analysed(*ARREST).alerts
    assert metric(cloud, "MonitorRestarts") == 0


def test_states_go_in_the_table_while_s3_refuses_them(cloud, patient):
    sent = frames(*ARREST)
    cloud.stream(sent[:5])
    broken = break_calls(cloud, caller="monitor", operation="PutObject")
    cloud.stream(sent[5:], at_once=4)
    found, expected = cloud.result(patient)[0], analysed(*ARREST)
    assert (found.beats, found.alerts) == (expected.beats, expected.alerts)
    assert len([call for call in broken if call.params["Key"].startswith(STATES_PREFIX)]) == 1
    assert metric(cloud, "RetriedRecords") == 0


def test_an_arrest_is_alerted_while_s3_is_down_altogether(cloud, patient):
    def intercept(call, proceed):
        if call.caller == "monitor" and call.service == "s3":
            raise failure(call, "ServiceUnavailable", status=503)
        return proceed(call)

    sent = framed(joined(("healthy", 140, 0), ARREST), end=False)
    cloud.stream(sent[:63], at_once=21)
    cloud.services.intercept = intercept
    warm.forget()
    cloud.stream(sent[63:], at_once=3)
    assert [each["late"] for each in received(cloud, kind="asystole")] == [False]
    assert metric(cloud, "MonitorRestarts") == 1
    mend(cloud)
    cloud.now += 60
    cloud.stream(frames(boot=2)[:1])
    assert read_lines(cloud.deployment.table, [cloud.ward.device(DEVICE)])[DEVICE].part
    episodes = cloud.result(patient)[0].episodes
    assert not [each for each in episodes if each.kind is Kind.PAUSE and each.start_s < 160]


def test_a_groups_line_keeps_its_stored_form():
    status = Status("lead_off", 310, (Kind.VF, Kind.ST_SHIFT, Kind.LOW_BATTERY))
    part = Part("0123456789abcdef", 5, 9)
    line = Line(7, 1000.5, False, 80, Priority.HIGH, 998.0, mark("p-1"), status, part, 1000.5)
    released = bytes.fromhex(
        "01070000000000000000448f401e503601022004000000204097eb44da0123456789abcdef0500000009000000"
    )
    assert Line.unpack(released) == line._replace(stored=released)
    line = line._replace(seen_at=900.5)
    assert line.pack().hex() == (
        "02070000000000000000448f401e5036010041405697eb44da0123456789abcdef050000000900000003010d12"
    )
    for each in (line, Line()):
        assert Line.unpack(each.pack()) == each._replace(stored=each.pack())
    with pytest.raises(ValueError, match="version 3; upgrade"):
        Line.unpack(b"\x03" + line.pack()[1:])


def test_a_line_with_more_than_this_release_knows_is_carried_on_from(cloud, patient):
    sent, table = frames("vf", 40, 24), cloud.deployment.table
    cloud.stream(sent[:5])
    group = group_of(cloud.ward.device(DEVICE))
    later = bytearray(table.get(group)[f"@{DEVICE}"] + b"\xffmore")
    later[41] += 1  # one more open episode, of a kind to come
    table.update(group, {f"@{DEVICE}": bytes(later)})
    cloud.stream(sent[5:])
    assert received(cloud, kind="vf")
    assert state_of(cloud).live.next == sent[-1].next_index
