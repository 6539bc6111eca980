"""All that a deployment has stored, as one file that later releases must open.

`python -m tests.cloud.snapshot NAME` writes `released/NAME.json.gz`, from simulated signal. Write
one when a stored format changes, and never replace one.
"""

import gzip
import json
import sys
from base64 import b64decode, b64encode
from hashlib import sha256
from pathlib import Path

from ecgwatch.frame import Health
from lambdas.runtime import aws
from lambdas.store.studies import Card
from lambdas.store.table import DAY_S
from local_cloud import LocalCloud
from tests.cloud.rig import DEVICE, frames, received
from tests.review.rig import Doctor

RELEASED = Path(__file__).with_name("released")
PATIENT = "p-1"
CUT = 34  # frames of the live boot that were analysed before the snapshot


def live_boot():
    """Its arrest comes after the snapshot, and is found only by a monitor that knows the heart."""
    return frames("asystole", 90, 2 * CUT - 1, boot=2)


def take(cloud):
    """An alert with a verdict, an archived day, a signed study, and a live stream with a gap."""
    cloud.admit(DEVICE, PATIENT)
    cloud.stream(frames("vf", 36, 24))
    (alert,) = received(cloud, kind="vf")
    token = cloud.gateway.sign_in.token("doctor", ["ward"])
    path = f"/v1/a/{PATIENT}/{alert['id']}"
    cloud.gateway.request("POST", f"{path}/verdict", token=token, body=b"verdict=confirm")
    cloud.archived(DEVICE)  # which has the last batch archived
    cloud.now += 4 * DAY_S
    signed = _sign_a_study(cloud)
    sent = live_boot()[:CUT]
    sent[0] = sent[0].replace(health=Health("0.2.0", "watchdog"))
    cloud.stream(sent[:5] + sent[7:], at_once=16)
    archived = len(cloud.archived(DEVICE))
    s3 = aws.client("s3")
    objects = {
        name: {
            each["Key"]: s3.get_object(Bucket=bucket, Key=each["Key"])["Body"].read()
            for each in s3.list_objects_v2(Bucket=bucket)["Contents"]
        }
        for name, bucket in _buckets(cloud).items()
    }
    (table,) = aws.client("dynamodb").list_tables()["TableNames"]
    return {
        "now": cloud.now,
        "alert_page": path,
        "beats_s": [beat.time_s for beat in cloud.result(PATIENT)[0].beats],
        "frames": archived,
        "signed": signed,
        "items": aws.client("dynamodb").scan(TableName=table)["Items"],
        "objects": objects,
    }


def _sign_a_study(cloud):
    """With a card and an edit. Returns the hash of its PDF."""
    doctor, page = Doctor(cloud, "doctor"), f"/p/{PATIENT}"
    cloud.ward.set_card(PATIENT, Card(name="Canaryname"))
    cloud.ward.end_study(PATIENT)
    cloud.advance(300)
    beats = doctor.see(f"{page}/beats")
    doctor.do(f"{page}/edits", shapes=beats.field("shapes"), shown=beats.field("shown"), label="S")
    seen = {"number": 0, "fingerprint": doctor.see(f"{page}/study").field("fingerprint")}
    doctor.do(f"{page}/sign", do="sign", interpretation="Simulated.", **seen)
    return sha256(doctor.ask("GET", f"{page}/signed").data).hexdigest()


def restore(cloud, path):
    """Into an empty cloud. Returns the snapshot."""
    stored = json.loads(gzip.decompress(path.read_bytes()), object_hook=_bytes)
    cloud.now = stored["now"]
    (table,) = aws.client("dynamodb").list_tables()["TableNames"]
    for item in stored["items"]:
        aws.client("dynamodb").put_item(TableName=table, Item=item)
    for name, objects in stored["objects"].items():
        for key, body in objects.items():
            aws.client("s3").put_object(Bucket=_buckets(cloud)[name], Key=key, Body=body)
    return stored


def _buckets(cloud):
    every = [each.name for each in cloud.services.resources.of("S3::Bucket")]
    kinds = ("archive", "live", "signal")
    return {kind: name for kind in kinds for name in every if f"storage{kind}" in name}


def _bytes(value):
    return b64decode(value["$"]) if "$" in value else value


if __name__ == "__main__":
    with LocalCloud() as running:
        text = json.dumps(take(running), default=lambda data: {"$": b64encode(data).decode()})
    with (RELEASED / f"{sys.argv[1]}.json.gz").open("xb") as file:
        file.write(gzip.compress(text.encode(), mtime=0))
