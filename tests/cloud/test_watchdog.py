"""Nobody goes unmonitored or unheard without someone being told."""

import numpy as np
import pytest

from ecgwatch.findings import Kind
from infra.operations.ward import command_actor
from lambdas.alerts.actions import Worklist
from lambdas.alerts.listeners import check_listeners
from lambdas.runtime import aws
from lambdas.store.states import DeviceState
from lambdas.store.teams import get_team
from lambdas.watchdog import rounds
from local_cloud import QuickCloud, failure
from tests.cloud.rig import (
    DEVICE,
    DOCTOR,
    OPS,
    PHONE,
    RATE_HZ,
    TECHNICIAN,
    command,
    framed,
    frames,
    incidents,
    mails,
    received,
    settings_of,
    signal,
    state_of,
)


@pytest.fixture
def ward():
    with QuickCloud() as cloud:
        cloud.admit(DEVICE, "p-1")
        cloud.stream(frames(end=False)[:8])
        yield cloud


def work(cloud):
    return Worklist(cloud.deployment.table, command_actor("someone"))


def silence(cloud):
    cloud.advance(420)


def duplicates(cloud):
    for _ in range(14):
        cloud.advance(28)
        cloud.stream(frames(end=False)[7:8])


def reboots_with_a_lead_off(cloud):
    size = int(10 * RATE_HZ)
    for boot in range(2, 16):
        cloud.advance(20)
        cloud.stream(framed(np.zeros(size), np.ones(size, bool), boot=boot, end=False))


def glimpses(cloud):
    for boot in range(2, 12):
        cloud.advance(46)
        cloud.stream(frames(boot=boot, end=False)[:2])


@pytest.mark.parametrize("trouble", [silence, duplicates, reboots_with_a_lead_off, glimpses])
def test_any_cause_runs_one_clock_which_good_signal_stops(ward, trouble):
    trouble(ward)
    (mail,) = ward.messages()
    assert mail.to == TECHNICIAN
    assert "the patient is not monitored" in mail.text
    ward.stream(frames(duration_s=80, boot=99, end=False))
    assert not work(ward).open()
    ward.ward.discharge("p-1")
    ward.advance(3600)
    assert len(ward.messages()) == 1


def test_it_is_repeated_then_reaches_the_care_team_who_hear_when_it_is_over(ward):
    started = ward.now
    ward.advance(2400)
    ward.stream(frames(duration_s=80, boot=2, end=False))
    ward.advance(60)
    told = [
        (each.to, each.alert["notice"], round((each.at - started) / 60)) for each in ward.messages()
    ]
    assert told[:2] == [(TECHNICIAN, "first", 4), (TECHNICIAN, "repeat", 14)]
    everyone = {TECHNICIAN, DOCTOR, PHONE}
    assert {to for to, notice, minute in told if (notice, minute) == ("escalation", 34)} == everyone
    assert {to for to, notice, _ in told if notice == "over"} == everyone
    assert "has not been monitored for 34 min" in mails(ward)[0].text


def test_taking_or_closing_it_only_puts_the_next_message_off(ward):
    ward.advance(300)
    work(ward).take(work(ward).open()[0])
    ward.advance(7000, every_s=600)
    assert len(ward.messages()) == 1
    ward.advance(300)
    assert received(ward, PHONE, notice="escalation")
    work(ward).close(work(ward).open()[0])
    ward.advance(1700)
    assert not work(ward).open()
    ward.advance(200)
    assert len(received(ward, TECHNICIAN, notice="first")) == 2


@pytest.mark.parametrize("how", ["unassigned", "reassigned"])
def test_a_patient_whose_device_is_taken_back_is_on_the_clock_until_they_have_another(ward, how):
    started = ward.now
    if how == "unassigned":
        ward.ward.unassign(DEVICE)
    else:
        ward.ward.admit("p-2", team="clinic")
        ward.ward.assign(DEVICE, "p-2", move=True)
    ward.advance(2100)
    first = mails(ward, TECHNICIAN)[0]
    assert 180 <= first.at - started <= 240
    assert "No device for 4 min: the patient is not monitored" in first.text
    assert [each["notice"] for each in received(ward, PHONE, patient="p-1")] == ["escalation"]
    ward.ward.register("spare")
    ward.ward.assign("spare", "p-1")
    ward.stream(frames(duration_s=80, device="spare", end=False))
    ward.advance(60)
    assert "The gap in monitoring has ended" in mails(ward, PHONE)[-1].text
    assert not work(ward).open("ward")


def test_patients_who_lose_their_devices_together_have_incidents_of_different_ids(ward):
    ward.ward.unassign(DEVICE)
    ward.ward.admit("p-2", team="ward")
    ward.ward.assign(DEVICE, "p-2")
    ward.ward.unassign(DEVICE)
    ward.advance(300)
    assert len({each.id for each in work(ward).open()}) == 2


@pytest.mark.parametrize("ending", ["end_study", "discharge"])
def test_a_device_that_comes_back_at_the_end_of_a_study_troubles_nobody(ward, ending):
    ward.ward.unassign(DEVICE)
    ward.advance(100)
    getattr(ward.ward, ending)("p-1")
    ward.advance(900)
    assert not ward.messages()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda ward: ward.move("p-1", "clinic"), "The patient has moved to another team"),
        (lambda ward: ward.discharge("p-1"), "The patient has been discharged"),
        (lambda ward: (ward.unassign(DEVICE), ward.end_study("p-1")), "The study has ended"),
    ],
)
def test_nobody_is_told_that_a_gap_has_ended_unless_the_patient_is_seen(ward, change, said):
    ward.advance(2100)
    change(ward.ward)
    ward.advance(7500, every_s=300)
    _, closed = mails(ward)
    assert closed.subject.startswith("CLOSED TECHNICAL")
    assert f"{said}, after" in closed.text
    assert bool(received(ward, "clinic@example.org")) == ("moved" in said)


def test_a_link_that_keeps_dropping_is_told_again_only_when_it_stays_down(ward):
    for boot in range(2, 5):
        ward.advance(245)
        ward.stream(frames(duration_s=70, boot=boot, end=False))
    assert len(ward.messages()) == 1
    ward.advance(420)
    assert len(ward.messages()) == 2
    assert len(incidents(ward, "p-1")) == 1


def test_a_silence_for_the_shower_holds_the_clock_only_while_it_lasts(ward):
    work(ward).silence(ward.ward.patient("p-1"), Kind.DEVICE_SILENT, 1200, confirmed=False)
    ward.advance(1140)
    assert not ward.messages()
    ward.advance(120)
    assert received(ward, TECHNICIAN)


def test_a_large_outage_is_read_in_shares_and_is_one_message_that_names_everyone(ward, monkeypatch):
    monkeypatch.setattr(rounds, "GROUPS_AT_ONCE", 3)
    ward.ward.register("spare")
    for bed in range(200):
        ward.admit(f"b{bed}", f"p{bed}")
    read, invoke = [], ward.functions.invoke

    def counted(*args, **named):
        read.append(0)
        return invoke(*args, **named)

    def count_devices(call, proceed):
        read[-1] += str(call.params).count("'sk': {'S': 'DEVICE'}") * (
            call.operation == "BatchGetItem"
        )
        return proceed(call)

    ward.functions.invoke, ward.intercept = counted, count_devices
    ward.advance(330)
    assert max(read) <= 3 * 16
    assert len(mails(ward, TECHNICIAN)) <= 2  # the first share's, and then all the others'
    text = "".join(each.text for each in mails(ward, TECHNICIAN))
    assert all(text.count(f"device b{bed}.") == 1 for bed in range(200))
    assert "spare" not in text
    assert not ward.inbox.cut_off()


def test_an_address_that_gets_nothing_is_reported_once_a_day_and_shown_for_its_team(ward):
    ward.ward.discharge("p-1")
    ward.inbox.set_state(DOCTOR, "PendingConfirmation")
    ward.inbox.set_state(TECHNICIAN, "Deleted")
    ward.inbox.opted_out.add(PHONE)
    ward.inbox.verified = {PHONE}
    ward.advance(3600)
    (mail,) = ward.messages()
    assert (mail.to, mail.subject) == (OPS, "Nobody is listening (local)")
    for cause in ("unconfirmed", "not subscribed", "opted out", "sandbox"):
        assert mail.text.count(cause) == 1
    audiences = ["ward:high", "ward:medium", "ward:technical", "ward:escalation"]
    assert get_team(ward.deployment.table, "ward").unheard == audiences
    assert check_listeners("local").unheard == audiences
    ward.advance(86_400, every_s=3600)
    assert len(ward.messages()) == 2


def test_the_teams_are_told_when_it_is_ops_who_are_cut_off(ward):
    ward.inbox.set_state(OPS, "Deleted")
    ward.advance(60)
    assert "Ops get no alarms" in mails(ward)[0].text


def test_the_local_sns_suspends_an_address_at_the_eleventh_mail_in_a_second(ward):
    topic = settings_of(ward).ops_topic
    for number in range(12):
        aws.client("sns").publish(TopicArn=topic, Message=str(number))
    assert (len(mails(ward, OPS)), ward.inbox.cut_off()) == (10, [OPS])


@pytest.mark.parametrize(("state", "status"), [("Confirmed", 0), ("PendingConfirmation", 1)])
def test_a_drill_fails_unless_it_could_be_delivered(cloud, monkeypatch, capsys, state, status):
    monkeypatch.setattr(
        "time.sleep", lambda seconds: cloud.advance(seconds) if seconds > 2.5 else None
    )
    cloud.services.inbox.set_state(DOCTOR, state)
    assert command("alert", "drill", "asystole", "--team", "ward") == status
    assert ("FAILED: the subscription is unconfirmed" in capsys.readouterr().out) == bool(status)
    assert received(cloud, PHONE, kind="asystole")
    assert all("drill-" in each.text for each in cloud.messages() if each.alert)


def outage(cloud, *services):
    def intercept(call, proceed):
        if call.service in services:
            raise failure(call, "InternalFailure", status=500)
        return proceed(call)

    cloud.intercept = intercept


@pytest.mark.parametrize("services", [("dynamodb",), ("dynamodb", "s3")])
def test_every_team_hears_when_the_table_is_down_and_when_it_is_back(ward, services):
    outage(ward, *services)
    ward.advance(1200)
    outage(ward)
    ward.ward.discharge("p-1")
    ward.advance(180)
    for address in (DOCTOR, "clinic@example.org"):
        assert [each.subject.partition(" (")[0] for each in mails(ward, address)] == [
            "HIGH: Patients are not monitored",
            "HIGH: Patients are not monitored for 15 min",
            "OVER: Patients are monitored again",
        ]


def test_an_arrest_is_paged_once_while_the_table_is_down_with_the_wearers_name(ward):
    outage(ward, "dynamodb")
    ward.stream(frames("vf", 70, 24, end=False)[8:], at_once=1)
    (page,) = received(ward, PHONE)
    assert (page["patient"], page["kind"], page["late"], page["link"]) == ("p-1", "vf", False, None)


def still(boot):
    return framed(signal("asystole", 60, 20).samples[int(24 * RATE_HZ) :], boot=boot, end=False)


@pytest.mark.parametrize("lost", [(), ("s3",), ("dynamodb",)])
def test_a_boot_that_starts_in_asystole_is_paged_whichever_store_is_down(ward, lost):
    outage(ward, *lost)
    ward.stream(still(2))
    assert received(ward, PHONE, priority="high")


def test_the_memory_is_dropped_when_the_device_changes_hands_and_damage_stops_nothing(ward):
    table = ward.deployment.table
    assert table.get(DeviceState.memory_key(DEVICE))["memory"]
    ward.advance(60)  # which settles the state into its own item
    table.update(DeviceState.key(DEVICE), {"memory": b"damaged"})
    ward.stream(frames("vf", 40, 20, boot=2))
    assert received(ward, kind="vf")
    ward.ward.admit("p-2", team="ward")
    ward.ward.assign(DEVICE, "p-2", move=True)
    assert table.get(DeviceState.memory_key(DEVICE)) is None
    ward.advance(20)
    ward.stream(still(3)[:2])
    assert state_of(ward).memory == b""


def test_the_daily_summary_of_a_team_too_large_to_read_says_so(monkeypatch):
    monkeypatch.setattr("lambdas.watchdog.teams.MOST_READ", 2)
    with QuickCloud() as cloud:
        for patient in "abc":
            cloud.ward.admit(patient, team="ward")
        cloud.advance(86_400, every_s=7200)
        (mail,) = mails(cloud)
    assert "Patients with no device: 2. Only the first 2 findings and patients" in mail.text
