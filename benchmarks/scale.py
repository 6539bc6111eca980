"""What one invocation reads in a stage of 1,000 devices and of 10,000, and so of 100,000.

    python -m benchmarks.scale

Every device is worn, and every patient has 30 days of findings, labels and alerts, which are made
when a function first asks for them. A twentieth of the patients are in one team, and the rest in
another. A fifth have an open incident. The index of low findings holds 30 days of the small team's,
and two days of the rest. Then each function and view is run at its usual size, and at ten times it.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

import ecgwatch.report.pdf  # noqa: F401  so that no measured request loads it
from benchmarks._month import Used
from benchmarks._ward import Cloud, Shard, running
from benchmarks._work import (
    DAYS,
    Aged,
    Arrest,
    aged,
    check_teams,
    classify,
    enrol,
    mark_seen,
    raise_alert,
)
from ecgwatch.findings import Priority
from infra.settings import PATIENTS_PER_SHARD
from lambdas.review.routes import Route
from lambdas.runtime import aws
from lambdas.store.registry import Patient
from lambdas.store.table import DAY_S
from lambdas.store.teams import change_team

_SIZES, _EXTRAPOLATED = (1000, 10_000), 100_000
_LOW_A_DAY = 4

Rows = Iterator[tuple[str, Used]]


def grow(cloud: Cloud, by: int, name: str) -> None:
    """Add devices and their patients, all of whom have just been seen."""
    with cloud.aws.serving(through_boto=False):
        for team, count, days in (("ward", by // 20, DAYS), ("clinic", by - by // 20, 2)):
            patients = enrol(cloud, f"{name}-{team}", team, count=count)
            for patient in patients[::5]:
                raise_alert(cloud, patient, Priority.MEDIUM, cloud.now - 600, team)
            raise_alert(cloud, patients[0], Priority.LOW, cloud.now - 1, team)
            _copy_low_finding(cloud, team, patients, days)
            change_team(
                cloud.table, team, lambda one: replace(one, summarised_at=cloud.now - DAY_S)
            )
    mark_seen(cloud, lambda device: device.startswith(f"{name}-"))


def _copy_low_finding(cloud: Cloud, team: str, patients: list[str], days: int) -> None:
    table = cloud.aws.table
    own = table.items[Patient.key(patients[0]).pk].values()
    (low,) = (item for item in own if item["sk"]["S"].startswith("ALERT#") and "listing" in item)
    low = {name: value for name, value in low.items() if name != "queue"}
    for number in range(days * _LOW_A_DAY, 0, -1):
        at = cloud.now - (number - 0.5) * DAY_S / _LOW_A_DAY
        when = {"sk": {"S": f"ALERT#low-{number}"}, "position": {"S": f"{team}#{at:015.3f}"}}
        for patient in patients:
            table.keep(low | when | {"pk": {"S": f"PATIENT#{patient}"}, "patient": {"S": patient}})


def other_shards(cloud: Cloud, devices: int) -> None:
    """Give each object of the recorder's as many neighbours as the stage has shards."""
    objects = cloud.aws.objects[cloud.variables("recorder")["SIGNAL_BUCKET"]]
    shards = devices // PATIENTS_PER_SHARD
    for key in [key for key, body in objects.items() if body]:
        folder, _, name = key.rpartition("/")
        own, _, *rest = name.split("-")
        for shard in range(shards):
            lowest, highest = (f"{(n * 2**32 - n) // shards:08x}" for n in (shard, shard + 1))
            if not lowest <= own <= highest:
                objects[f"{folder}/{'-'.join((highest, lowest, *rest))}"] = b""


def stage(cloud: Cloud, struck: Arrest) -> Rows:
    """Whatever might grow with the stage."""
    cloud.aws.invoked.clear()
    shares = [cloud.invoke("watchdog", {})[1]]
    while cloud.aws.invoked:
        if "groups" in (event := cloud.aws.invoked.pop()):
            shares.append(cloud.invoke("watchdog", event)[1])
    yield "watchdog, its largest invocation", max(shares, key=lambda each: each["table_reads"])
    yield "watchdog, a whole round", sum(shares, Counter())
    yield "both teams' daily summaries", check_teams(cloud)
    yield "housekeeping, with nothing due", cloud.invoke("filer", {})[1]
    for team, which in (("ward", "a twentieth"), ("clinic", "the rest")):
        for route in (Route.WARD, Route.ALARMS, Route.LOW, Route.STUDIES):
            yield f"{route.name.lower()}, team of {which}", cloud.ask(route, team=team)[1]
    yield "patient", cloud.ask(Route.PATIENT, patient=struck.patient)[1]
    yield "alert", cloud.ask(Route.ALERT, patient=struck.patient, alert=struck.alert)[1]


def loads(cloud: Cloud, ward: Aged, times: int) -> Rows:
    """Each function and view with `times` its usual work."""
    month, patient = ward.month, ward.month.patient
    with cloud.aws.serving():
        hours = {"hours": 1 if times == 1 else 24}
        yield "patient, 1 h and then 24", cloud.ask(Route.PATIENT, hours, patient=patient)[1]
        month.study(3 * times)
        at = {"at": round(cloud.now - 2.5 * times * DAY_S)}
        for route in (Route.STUDY, Route.DRAFT, Route.SIGNAL, Route.HOUR):
            yield f"{route.name.lower()}, 3 days", cloud.ask(route, at, patient=patient)[1]
        yield "classify, 5 windows", classify(cloud, ward.ordinary_windows[: 5 * times])
    shard = Shard(cloud, 100, seconds=2 * times, name=f"batch{times}")
    event = shard.event([each for _ in range(2 * times) for each in shard.next_second()])
    with cloud.aws.serving():
        yield "monitor, 100 frames", cloud.invoke("monitor", event)[1]
        yield "recorder, 100 frames", cloud.invoke("recorder", event)[1]
        yield "archive, 100 frames", cloud.invoke("archive", event)[1]
        archived = cloud.aws.objects[cloud.variables("archive")["ARCHIVE_BUCKET"]]
        for key in [key for key in archived if "/batch-" in key]:
            del archived[key]  # or it would be sorted with the hour that is measured next
        for each in shard.patients:
            cloud.table.update(Patient.key(each), {"due_at": cloud.now + 9 * DAY_S})
    cloud.aws.table.forget("ARCHIVE")  # the sorter's note of when it is next due
    yield "housekeeping, an hour of 3 devices", ward.half_hour.sorted_hour(3 * times)
    with cloud.aws.serving(), mock.patch.object(aws, "now", return_value=cloud.now + DAY_S):
        cloud.invoke("filer", {})  # whatever else is due
        for each in shard.patients[:times]:
            cloud.table.update(Patient.key(each), {"due_at": 0})
        yield "housekeeping, 1 patient's day", cloud.invoke("filer", {})[1]


def _show(title: str, small: dict[str, Used], large: dict[str, Used], further: float = 0) -> None:
    print(f"\n{title:40} CPU s, read units, S3 requests, invocations")
    for name in small:
        rows = [
            [
                used["cpu_s"],
                used["table_reads"],
                used["s3_gets"] + used["s3_puts"],
                used["invocations"],
            ]
            for used in (small[name], large[name])
        ]
        if further:
            rows.append([max(b + (b - a) * further, b) for a, b in zip(*rows, strict=True)])
        print(f"{name:40}", *("{:7.2f} {:6.0f} {:4.0f} {:4.0f} |".format(*row) for row in rows))


def measure(cloud: Cloud, ward: Aged) -> None:
    """Print a table for the stage's size, and one for each function's own load."""
    cloud.aws.table.past = (month := ward.month).past
    with cloud.aws.serving():
        cloud.ask(Route.WARD)  # so that no measured request loads the page's code
        cloud.ask(Route.ALERT, patient=month.patient, alert=ward.struck.alert)
    sizes = []
    for before, size in zip((0, *_SIZES), _SIZES, strict=False):
        grow(cloud, size - before, f"d{size}")
        other_shards(cloud, size)
        with cloud.aws.serving():
            sizes.append(dict(stage(cloud, ward.struck)))
    small, large = _SIZES
    title = f"{small:,}, {large:,} and {_EXTRAPOLATED:,} devices"
    _show(title, *sizes, further=(_EXTRAPOLATED - large) / (large - small))
    usual, tenfold = (dict(loads(cloud, ward, times)) for times in (1, 10))
    print(f"\nthe summariser: {month.summarised['cpu_s']:.1f} CPU s for 1.1 days of signal")
    _show("usual, and ten times as much", usual, tenfold)


if __name__ == "__main__":
    with running() as whole:
        measure(whole, aged(whole))
