"""Pieces of the functions' work that the benchmarks of cost and of scale both run."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest import mock

from benchmarks._month import HalfHour, Month, Used, take_incidents
from benchmarks._ward import RATE_HZ, RECORDS, Cloud, Shard
from device_client.simulator import simulate
from ecgwatch.findings import Alert, Kind, Priority, Status
from ecgwatch.models import inference
from ecgwatch.rhythms import REGULAR_EVERY_S, is_regular
from infra.bundle import stage_model
from lambdas.alerts.joining import alone
from lambdas.alerts.listeners import Listeners
from lambdas.runtime.records import Record
from lambdas.store.alerts import StoredAlert, alert_id
from lambdas.store.device_groups import Line, join_group, mark
from lambdas.store.incidents import Incidents, Notice
from lambdas.store.registry import Assignment, Device, Patient
from lambdas.store.table import DAY_S
from lambdas.store.teams import Team
from lambdas.store.windows import PatientWindow
from lambdas.watchdog import teams

DAYS = 30

_ONSET_S, _ANSWERED_S, _ARREST_S = 60, 120, 480


class Arrest(NamedTuple):
    patient: str
    alert: str
    paged: Used  # in the first minute
    escalated: Used  # after that, with nobody taking it


class Aged(NamedTuple):
    half_hour: HalfHour
    sorted_hour: Used
    ordinary_windows: list[PatientWindow]
    kept_windows: list[PatientWindow]
    struck: Arrest
    month: Month


def aged(cloud: Cloud) -> Aged:
    """A ward's half hour, and then a patient with 30 days of such signal who has had an arrest."""
    half_hour = HalfHour(cloud, RECORDS)
    sorted_hour = half_hour.sorted_hour(len(RECORDS))
    ordinary, kept = _windows(cloud)
    with cloud.aws.serving():
        classify(cloud, ordinary[:1])
    began_at, struck = cloud.now, _arrest(cloud)
    with cloud.aws.serving():
        struck.paged["table_writes"] += take_incidents(cloud)["table_writes"]
    month = Month(cloud, half_hour, struck.patient, until=began_at, days=DAYS)
    return Aged(half_hour, sorted_hour, ordinary, kept, struck, month)


def enrol(cloud: Cloud, name: str, team: str, *, every: int = 1, count: int) -> list[str]:
    """Enrol devices that do not stream, and give every so manyth to a new patient of a team."""
    puts, patients = [], []
    for number in range(count):
        device, since = f"{name}-{number:06d}", cloud.now - 30 * DAY_S
        known = Device(id=device, roster=join_group(cloud.table, device))
        if number % every == 0:
            patients.append(patient := f"p-{device}")
            worn = Assignment(patient=patient, team=team, since=since, made_at=since)
            known = replace(known, assignments=(worn,))
            put = Patient(id=patient, team=team, admitted_at=since, device=device).put()
            puts.append(put._replace(item=put.item | {"due_at": cloud.now + 9 * DAY_S}))
        puts.append(known.put())
    for put in puts:
        cloud.table.write(put)
    return patients


def mark_seen(cloud: Cloud, chosen: Callable[[str], bool]) -> None:
    """Give some devices that do not stream the lines of ones that do."""
    seen = Line(1, cloud.now, False, 80, None, cloud.now, status=Status("readable", 70, ()))
    groups = [own["ROSTER"] for own in cloud.aws.table.items.values() if "ROSTER" in own]
    for group in groups:
        for device in (key[1:] for key in group if key.startswith("@") and chosen(key[1:])):
            line = seen._replace(wearer=mark(f"p-{device}"), seen_at=cloud.now)
            group[f"@{device}"] = {"B": line.pack()}


def raise_alert(
    cloud: Cloud, patient: str, priority: Priority, at: float, team: str = "ward"
) -> None:
    """Store an alert as if it had been sent, with an open incident unless it is low."""
    name, low = alert_id(patient, priority, at), priority is Priority.LOW
    kind, incident = (Kind.BIGEMINY, None) if low else (Kind.VT, name)
    alert = Alert(name, kind, priority, 0, 0, "for the benchmark", incident=incident)
    stored = StoredAlert(alert=alert, patient=patient, team=team, device="worn", onset_at=at)
    cloud.table.write(replace(stored, notices=1).put(now=at, expires_at=at + 365 * DAY_S))
    if incident:
        cloud.table.write(alone(stored).put())


def _arrest(cloud: Cloud) -> Arrest:
    """Simulated VF that nobody answers, up to its first escalation."""
    samples = simulate("vf", duration_s=_ARREST_S, onset_s=_ONSET_S, rate_hz=RATE_HZ).samples
    shard = Shard(cloud, 1, seconds=_ARREST_S, given=[samples], name="bed")
    paged, escalated, gathered = Counter[str](), Counter[str](), []
    with cloud.aws.serving(through_boto=False):
        for second in range(1, _ARREST_S + 1):
            used = paged if second <= _ANSWERED_S else escalated
            if (event := shard.event(shard.next_second()))["Records"]:
                used += cloud.invoke("monitor", event)[1]
                gathered += event["Records"]
            if second % 5 == 0:
                cloud.invoke("recorder", {"Records": gathered})
                gathered = []
            if second % 60 == 0:
                used += cloud.invoke("watchdog", {})[1]
        (incident,) = (e for e in Incidents(cloud.table).of_patient(*shard.patients) if e.urgent)
    assert incident.reached is Notice.ESCALATION
    return Arrest(incident.patient, incident.id, paged, escalated)


def _windows(cloud: Cloud) -> tuple[list[PatientWindow], list[PatientWindow]]:
    """Those sent so far, as if an hour into their streams: the ordinary ones, and the others."""
    ordinary, others = [], []
    for each in cloud.aws.windows:
        window = PatientWindow.from_record(Record("", 0, each["Data"]))
        if window.alert_ids or window.score:
            others.append(window)
        elif is_regular(window.start_s) and window.start_s >= REGULAR_EVERY_S:
            ordinary.append(replace(window, start_s=window.start_s + 3600))
    return ordinary, others


def classify(cloud: Cloud, windows: Sequence[PatientWindow]) -> Used:
    """As one batch."""
    model = _model()
    cloud.aws.endpoint = lambda params: (
        inference.transform_fn(model, params["Body"], params["ContentType"], params["Accept"]).body
    )
    return cloud.invoke("classify", {"redrive": [e.to_record().to_json() for e in windows]})[1]


def check_teams(cloud: Cloud) -> Used:
    """The watchdog's look at the teams, less its few calls that ask SNS who is subscribed."""
    listeners = Listeners([Team(name=name) for name in ("clinic", "ward")], [])
    with mock.patch.object(teams, "check_listeners", return_value=listeners):
        return cloud.invoke("watchdog", {"teams": True})[1]


@cache
def _model() -> Any:
    with TemporaryDirectory() as folder:
        return inference.model_fn(str(stage_model(Path(folder))))
