"""`ecgwatch device` and `ecgwatch patient`."""

import json
import stat
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_der_private_key

from ecgwatch.frame import encode
from ecgwatch_cli.main import main
from lambdas.runtime import aws
from lambdas.runtime.topics import finding_topic
from lambdas.store.audit import trail
from tests.cloud.rig import (
    DEVICE,
    break_calls,
    command,
    framed,
    frames,
    joined,
    mend,
    received,
    signal,
    state_of,
)
from tests.readers.samples import read

ARREST = ("asystole", 40, 24)


def test_from_enrolment_to_a_monitored_patient_and_on_to_revocation(cloud, tmp_path, capsys):
    calls = []
    cloud.services.intercept = lambda call, proceed: calls.append(call) or proceed(call)
    assert command("device", "enrol", DEVICE, "--out", tmp_path / "bed") == 0
    settings = json.loads((tmp_path / "bed/settings.json").read_text())
    key = load_der_private_key((tmp_path / "bed/key.der").read_bytes(), None)
    certificate = x509.load_der_x509_certificate((tmp_path / "bed/cert.der").read_bytes())
    (request,) = (each for each in calls if each.operation == "CreateCertificateFromCsr")
    signed = x509.load_pem_x509_csr(request.params["certificateSigningRequest"].encode())
    assert (signed.public_key(), signed.subject) == (key.public_key(), certificate.subject)
    assert stat.S_IMODE((tmp_path / "bed/key.der").stat().st_mode) == 0o600
    assert (
        settings["frames_topic"] == "$aws/rules/ecgwatch_local_frames/ecgwatch/local/bed-1/frames"
    )
    assert settings["finding_topic"] == "ecgwatch/local/bed-1/finding"
    assert settings["stream"] == cloud.deployment.frames_stream

    capsys.readouterr()
    assert command("patient", "admit", "--team", "ward") == 0
    patient = capsys.readouterr().out.strip()
    assert command("device", "assign", DEVICE, patient) == 0
    for frame in frames(*ARREST):
        cloud.publish(DEVICE, encode(frame), settings["frames_topic"])
    cloud.drain()
    assert received(cloud, kind="asystole", patient=patient)
    assert command("device", "list") == command("patient", "list") == 0
    assert capsys.readouterr().out.count(patient) == 3

    assert command("device", "revoke", DEVICE) == 0
    with pytest.raises(PermissionError):
        cloud.publish(DEVICE, b"")
    assert cloud.ward.patient(patient).device is None
    assert command("device", "assign", DEVICE, patient) == 2
    assert command("device", "enrol", DEVICE, "--out", tmp_path / "again") == 0
    assert command("device", "assign", DEVICE, patient) == 0
    cloud.publish(DEVICE, b"")


def test_enrolling_and_revoking_a_device_with_no_patient_is_in_each_teams_trail(cloud, tmp_path):
    assert command("device", "enrol", DEVICE, "--out", tmp_path) == 0
    cloud.now += 1
    cloud.ward.admit("p-1", team="ward")
    cloud.now += 1
    assert command("device", "revoke", DEVICE) == 0
    page = partial(trail, cloud.deployment.table, count=2)
    entries, _ = page("clinic", start="")
    assert [(each.action, each.detail) for each in entries] == [
        ("revoked a device", DEVICE),
        ("enrolled a device", DEVICE),
    ]
    newest, following = page("ward", start="")
    assert [each.action for each in newest] == ["revoked a device", "admitted"]
    assert page("ward", start=following) == (entries[1:], None)


def test_an_enrolment_that_fails_half_way_can_be_tried_again(cloud, tmp_path):
    break_calls(cloud, caller=None, operation="TransactWriteItems")
    assert command("device", "enrol", DEVICE, "--out", tmp_path) == 2
    assert not list(tmp_path.iterdir())
    assert [each["status"] for each in aws.client("iot").list_certificates()["certificates"]] == [
        "REVOKED"
    ]
    mend(cloud)
    assert command("device", "enrol", DEVICE, "--out", tmp_path) == 0


def test_a_device_that_moves_carries_nothing_over(cloud, patient, tmp_path):
    sent = framed(joined(("pause", 40, 20), ("pause", 40, 20)))
    cloud.ward.set_limits(patient, {"asystole_s": 2.5}, reset=False)
    cloud.stream(sent[:20], at_once=5)
    cloud.ward.admit("p-2", team="clinic")
    assert command("device", "reassign", DEVICE, "p-2") == 0
    cloud.stream(sent[20:], at_once=1)

    assert {each["patient"] for each in received(cloud)} == {patient}
    assert received(cloud, kind="asystole")
    # Neither the first patient's limits nor their group of repeats applies to the second.
    (alert,) = received(cloud, "clinic@example.org")
    assert (alert["patient"], alert["kind"], alert["repeats"]) == ("p-2", "pause", 0)
    cloud.archived(DEVICE)
    for wearer in (patient, "p-2"):
        assert command("patient", "export", wearer, "--out", tmp_path / wearer) == 0
        exported = np.genfromtxt(tmp_path / wearer / "stream-1.csv", delimiter=",", names=True)
        np.testing.assert_array_equal(exported["ecg_mV"], signal("pause", 40, 20).samples)
        result = json.loads((tmp_path / wearer / "stream-1.json").read_text())
        form, suffix = ("wfdb", "hea") if wearer == patient else ("edf", "edf")
        assert command("patient", "export", wearer, "--out", tmp_path, "--format", form) == 0
        back = read(tmp_path / f"stream-1.{suffix}")[1]
        np.testing.assert_allclose(back, exported["ecg_mV"], atol=1e-6)
        assert result["duration_s"] == 40
        about = json.loads((tmp_path / wearer / "patient.json").read_text())
        assert {each["alert"]["id"] for each in about["alerts"]} == {
            each["id"] for each in result["alerts"]
        }


def test_backlog_from_before_a_move_belongs_to_the_earlier_patient(cloud, patient):
    sent = framed(joined(ARREST, ("healthy", 60, 0)))
    cloud.stream(sent[:5])
    cloud.now += 50
    cloud.ward.admit("p-2", team="ward")
    cloud.ward.assign(DEVICE, "p-2", move=True)
    cloud.now += 10
    cloud.stream(sent[35:], at_once=1)
    cloud.send(each.replace(backlog=True) for each in sent[5:35])
    cloud.drain()
    assert {each["patient"] for each in received(cloud, kind="asystole")} == {patient}
    assert cloud.result(patient)[1] == 60
    assert cloud.result("p-2")[1] == 40


def undated(sent):
    return [each.replace(backlog=True, time_ms=None) for each in sent]


def test_an_arrest_that_may_be_either_wearers_is_told_with_both_and_is_in_neither_record(
    cloud, patient
):
    cloud.ward.admit("p-2", team="clinic")
    cloud.ward.assign(DEVICE, "p-2", move=True)
    cloud.now += 100
    cloud.stream(frames(boot=2, end=False)[:3])
    cloud.send(undated(frames(*ARREST, boot=1)))
    cloud.advance(60)
    mails = {each.to: each for each in cloud.messages() if each.subject}
    assert mails.keys() == {"doctor@example.org", "clinic@example.org"}
    for mail in mails.values():
        assert mail.subject.startswith("HIGH LATE: Asystole, p-1 or p-2")
        assert "Time unknown" in mail.text
        assert command("alert", "acknowledge", mail.alert["patient"], mail.alert["id"]) == 0
    assert (cloud.result(patient)[1], cloud.result("p-2")[1]) == (0, 6)
    assert len(cloud.archived(DEVICE)) == 24


def test_it_is_the_new_patients_once_the_device_had_sent_all_of_the_last_ones(cloud, patient):
    cloud.ward.admit("p-2", team="ward")
    cloud.ward.assign(DEVICE, "p-2", move=True)
    cloud.stream(framed(joined(*[("healthy", 40, 20)] * 9), boot=1), at_once=10)
    cloud.now += 100
    cloud.stream(frames(boot=3, end=False)[:3])
    cloud.send(undated(frames(*ARREST, boot=2)))
    cloud.drain()
    assert [each["patient"] for each in received(cloud, kind="asystole")] == ["p-2"]


def retained(cloud):
    return json.loads(cloud.services.iot.retained[finding_topic("local", DEVICE)])


@pytest.mark.parametrize(
    "words",
    [
        ("patient", "discharge", "p-1"),
        ("device", "reassign", DEVICE, "p-2"),
        ("device", "revoke", DEVICE),
    ],
    ids=lambda words: words[1],
)
def test_a_device_that_is_switched_off_and_moves_is_not_told_the_old_finding(cloud, patient, words):
    cloud.ward.admit("p-2", team="ward")
    cloud.stream(frames(*ARREST, end=False)[:17])
    assert retained(cloud)["finding"] == "asystole"
    assert command(*words) == 0
    assert set(retained(cloud).values()) == {1, None}
    cloud.advance(90)
    assert set(retained(cloud).values()) == {1, None}


def test_a_display_that_could_not_be_cleared_is_named_and_cleared_later(cloud, patient, capsys):
    cloud.stream(frames(*ARREST, end=False)[:17])
    break_calls(cloud, caller=None, service="iot-data")
    assert command("patient", "discharge", patient) == 2
    assert "that is done, but bed-1 may show" in capsys.readouterr().err
    cloud.advance(90)
    assert retained(cloud)["finding"] is None


def test_an_unassigned_devices_data_is_kept_and_ops_are_told_once(cloud):
    cloud.enrol(DEVICE)
    started, sent = datetime.fromtimestamp(cloud.now, UTC).isoformat(), frames(*ARREST)
    cloud.stream(sent, at_once=3)
    (message,) = cloud.messages()
    assert message.to == "ops@example.org"
    assert DEVICE in message.text
    assert cloud.archived(DEVICE) == sent

    cloud.ward.admit("p-1", team="ward")
    assert command("device", "assign", DEVICE, "p-1", "--since", started) == 0
    assert command("redrive", "archive", "--since", started) == 0
    assert received(cloud, kind="asystole", patient="p-1")


def test_new_limits_apply_from_the_next_frame(cloud, patient, capsys):
    sent = framed(joined(("pause", 40, 20), ("pause", 40, 20)))
    assert command("patient", "limits", patient, "pause_s=6") == 0
    assert "pause_s 6 3" in " ".join(capsys.readouterr().out.split())
    cloud.stream(sent[:20])
    assert not cloud.messages()
    assert command("patient", "limits", patient, "--reset") == 0
    cloud.stream(sent[20:])
    assert received(cloud, kind="pause")


def test_a_discharged_patient_is_not_monitored_and_the_state_forgets_them(cloud, patient):
    sent = frames(*ARREST)
    cloud.stream(sent[:10])
    assert command("patient", "discharge", patient) == 0
    cloud.stream(sent[10:], at_once=2)
    cloud.advance(300)
    assert {each.to for each in cloud.messages()} == {"ops@example.org"}
    assert cloud.result(patient)[1] == 20
    live = state_of(cloud).live
    assert (live.patient, live.monitor) == ("", b"")


def test_a_mistake_gets_one_line_that_names_it_and_changes_nothing(
    cloud, patient, tmp_path, capsys
):
    cloud.admit("bed-2", "p-2", folder=tmp_path / "taken")
    cloud.ward.admit("p-3", team="ward")
    cloud.enrol("spare")
    aws.client("iot").create_thing(thingName="elsewhere")
    (tmp_path / "file").touch()
    table = {"TableName": cloud.services.resources.of("DynamoDB::Table")[0].name}
    before = aws.client("dynamodb").scan(**table)["Items"]
    for words, cause in {
        ("device", "enrol", "a b", "--out", tmp_path): "cannot be an id",
        ("device", "enrol", DEVICE, "--out", tmp_path): "already enrolled",
        ("device", "enrol", "elsewhere", "--out", tmp_path): "another stage",
        ("device", "enrol", "new", "--out", tmp_path / "taken"): "already holds",
        ("device", "enrol", "new", "--out", tmp_path / "file"): "cannot be written",
        ("device", "assign", "none", "p-3"): "no device 'none'",
        ("device", "assign", DEVICE, "p-3"): "use `reassign`",
        ("device", "assign", "spare", "p-3", "--since", "2999-01-01"): "in the past",
        ("device", "reassign", DEVICE, "p-2"): "already has bed-2",
        ("patient", "admit", "Jo Bloggs", "--team", "ward"): "cannot be an id",
        ("patient", "admit", patient, "--team", "ward"): "already under care",
        ("patient", "admit"): "one of ward, clinic",
        ("patient", "admit", "--team", "ward", "--sms", "555"): "+ and digits",
        ("patient", "limits", patient, "asystole_s=400"): "from 2.5 to 10",
        ("patient", "limits", patient, "asystole_s=nan"): "from 2.5 to 10",
        ("patient", "limits", patient, "colour=1"): "no limit 'colour'",
        ("patient", "discharge", "\n"): "no patient",
        ("patient", "export", patient, "--out", tmp_path / "file"): "cannot be written",
        ("alert", "acknowledge", patient, "123"): "no alert '123'",
        ("alert", "list", "--team", "icu"): "no team 'icu'",
    }.items():
        assert command(*words) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line
    assert aws.client("dynamodb").scan(**table)["Items"] == before


def test_a_stage_that_is_not_deployed_is_named(cloud, capsys):
    assert main(["patient", "list", "--stage", "prod"]) == 2
    assert "stage 'prod' is not deployed in us-east-1" in capsys.readouterr().err
