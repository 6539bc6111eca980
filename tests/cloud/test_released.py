"""What an earlier release stored opens whole, and its streams go on."""

from hashlib import sha256

import pytest

from lambdas.store.windows import saved_windows
from local_cloud import handler_name
from tests.cloud import snapshot
from tests.cloud.rig import DEVICE, metric, reasons, received
from tests.cloud.snapshot import CUT, PATIENT
from tests.review.rig import Doctor

_ALERTING = (
    "TABLE RETENTION_DAYS ALERTS_TOPIC TEAMS REVIEW_URL PATIENT_MESSAGES REPEAT_AFTER_S "
    "ESCALATE_AFTER_S REMIND_EVERY_S QUARANTINE_BUCKET"
)
READ_BY_0_1 = {
    "monitor": f"{_ALERTING} MODELS_BUCKET OPS_TOPIC WINDOWS_STREAM WINDOW_EVERY_S LIVE_BUCKET",
    "watchdog": f"{_ALERTING} MONITOR_FUNCTION SILENT_AFTER_S MONITOR_TRIGGER",
    "rollout": "TABLE ENDPOINT MODELS_BUCKET SHIPPED_ARCHIVE OPS_TOPIC",
    "classify": "TABLE ENDPOINT ARCHIVE_BUCKET QUARANTINE_BUCKET",
    "filer": "TABLE ARCHIVE_BUCKET",
    "recorder": "SIGNAL_BUCKET",
    "review": "TABLE ARCHIVE_BUCKET LIVE_BUCKET SIGNAL_BUCKET SIGNAL_DAYS RETENTION_DAYS TEAMS "
    "SIGN_IN_URL CLIENT_ID",
}


def test_the_releases_code_finds_its_variables_halfway_through_an_upgrade(cloud):
    given = {
        handler_name(each): each.properties["Environment"]["Variables"]
        for each in cloud.services.resources.of("Lambda::Function")
    }
    read = ((name, each) for name, own in READ_BY_0_1.items() for each in ("STAGE", *own.split()))
    assert [(name, each) for name, each in read if each not in given[name]] == []


@pytest.mark.parametrize("path", sorted(snapshot.RELEASED.iterdir()), ids=lambda path: path.name)
def test_an_upgrade_loses_nothing(cloud, path):
    stored = snapshot.restore(cloud, path)
    assert [beat.time_s for beat in cloud.result(PATIENT)[0].beats] == stored["beats_s"]
    assert len(cloud.archived(DEVICE)) == stored["frames"]
    assert list(saved_windows(cloud.deployment.archive_bucket, PATIENT))
    token = cloud.gateway.sign_in.token("doctor", ["ward"])
    page = cloud.gateway.request("GET", stored["alert_page"], token=token).body
    assert 'id="strip"' in page
    assert "Confirmed" in page
    assert "</b> bpm" in cloud.gateway.request("GET", "/v1/ward", token=token).body
    doctor = Doctor(cloud)
    study = doctor.see(f"/p/{PATIENT}/study").text
    assert "confirmed by doctor" in study
    if "signed" in stored:  # release 0.1 had no studies
        assert (
            sha256(doctor.ask("GET", f"/p/{PATIENT}/signed").data).hexdigest() == stored["signed"]
        )
        assert "Canaryname" in study
        assert "have changed" not in study
        assert "the monitor said normal" in doctor.see(f"/p/{PATIENT}/beats").text

    sent = snapshot.live_boot()
    cloud.send(frame.replace(backlog=True) for frame in sent[5:7])
    cloud.stream(sent[CUT:])
    assert received(cloud, kind="asystole")
    assert (metric(cloud, "MonitorRestarts"), reasons(cloud)) == (0, [])
