"""Measure what the functions use, and write it where `ecgwatch cost` reads it.

    python -m benchmarks.usage

What depends on a batch's size comes from shards of several sizes, and what depends on the patient
from whole records. The page and each day's chores are run on a patient with 30 days of history.
Billed time is CPU time plus the time that calls would wait in series: 10 ms each, or for S3 50 ms
and 80 MB a second.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from benchmarks._month import HALF_HOUR_S, STARTING_S, Used
from benchmarks._table import SHARED
from benchmarks._ward import RECORDS, Cloud, Shard, deployed, running
from benchmarks._work import (
    Aged,
    aged,
    check_teams,
    classify,
    enrol,
    mark_seen,
    raise_alert,
)
from ecgwatch.findings import Priority
from ecgwatch_cli.cost import SCREEN_PATIENTS, USAGE, WINDOWS_TOGETHER
from infra.settings import PATIENTS_PER_SHARD, Capacity
from lambdas.review.routes import Route
from lambdas.store.table import DAY_S

_STAGE = 1000  # devices
_MEASURED_S, _SETTLING_S, _RECORDER_S = 60, 4, 5
_SIZES = (1, 10, 25, 26, PATIENTS_PER_SHARD)  # the monitor's memory changes between 25 and 26
_REFRESH_S, _REFRESHES = 10, 6
_REFRESHES_TO_AN_ENTRY = 90  # of the audit trail
_OF_AN_INVOCATION = ("invocations", "lambda_gb_s", "log_bytes")
_UNBILLED = ("cpu_s", "boto_cpu_s", "stub_cpu_s", "wall_s", "waited_s", "s3_bytes", SHARED)


def shard_second(patients: int) -> dict[str, dict[str, float]]:
    """By function. A full shard is the first of those of 1,000 patients."""
    used: dict[str, Used] = defaultdict(Counter)
    memory_mb = Capacity.model_validate({"patients": patients}).memory_mb
    sent, recorded = [], 0
    with running() as cloud:
        shards = _STAGE // patients if patients == PATIENTS_PER_SHARD else 1
        shard = Shard(cloud, patients, seconds=_SETTLING_S + _MEASURED_S, shards=shards)
        with cloud.aws.serving():
            for second in range(-_SETTLING_S, _MEASURED_S):
                if (event := shard.event(shard.next_second()))["Records"]:
                    batch = cloud.invoke("monitor", event, memory_mb)[1]
                    if second >= 0:
                        used["monitor"] += _shared(batch)
                        sent += event["Records"]
                if second >= 0 and (second + 1) % _RECORDER_S == 0:
                    used["recorder"] += cloud.invoke("recorder", {"Records": sent[recorded:]})[1]
                    recorded = len(sent)
            rows = {name: _rounded(each, 1 / _MEASURED_S) for name, each in used.items()}
            mark_seen(cloud, lambda device: device not in shard.devices)
            for name in ("watchdog", "filer"):  # a round is for all the shards
                a_round = _warm(cloud.invoke(name, {}) for _ in range(3))
                rows[name] = _rounded(a_round, 1 / 60 / shards)
            halves = 1 + (patients == PATIENTS_PER_SHARD)  # its minute is over Lambda's 6 MB
            archived = cloud.invoke("archive", {"Records": sent[::halves]})[1]
            rows["archive"] = _rounded(archived, halves / _MEASURED_S)
    return rows


def ward_life(cloud: Cloud, ward: Aged) -> tuple[dict[str, float], dict[str, Used]]:
    """How often things happen to a patient in a day, and what each of them uses."""
    days, lived, struck = len(RECORDS) * HALF_HOUR_S / DAY_S, ward.half_hour.used, ward.struck
    windows = {"ordinary_window": ward.ordinary_windows, "kept_window": ward.kept_windows}
    counts = Counter({f"{name}s": len(own) for name, own in windows.items()})
    counts.update({name: lived.pop(name, 0) for name in ("incidents", "high_incidents")})
    each = {
        "day": _times(_own(lived), HALF_HOUR_S / (HALF_HOUR_S - STARTING_S) / days),
        "sorted_hour": _times(ward.sorted_hour, 1 / len(RECORDS)),
        "high_incident": _own(struck.paged),
        "escalation": _own(struck.escalated),
    }
    with cloud.aws.serving():
        for name, own in windows.items():
            chosen = own[:: max(len(own) // WINDOWS_TOGETHER, 1)][:WINDOWS_TOGETHER]
            each[name] = _warm((None, classify(cloud, [one])) for one in chosen)
            others = [replace(one, start_at=one.start_at + 1) for one in chosen]
            each[f"{name}_among_others"] = _times(classify(cloud, others), 1 / len(others))
        each["teams"] = _warm((None, check_teams(cloud)) for _ in range(3))
    with cloud.aws.serving(through_boto=False):
        patients = enrol(cloud, "other", "ward", every=_STAGE // SCREEN_PATIENTS, count=_STAGE)
        for patient in patients[::5]:
            raise_alert(cloud, patient, Priority.MEDIUM, cloud.now)
    with cloud.aws.serving():
        each |= _views(cloud, struck.patient, struck.alert)
        each |= _reports(cloud, struck.patient)
    each["filing"], each["summaries"] = ward.month.next_day()
    return _rounded(counts, 1 / days), each


def _views(cloud: Cloud, patient: str, alert: str) -> dict[str, Used]:
    def view(route: Route, query: dict[str, Any] | None = None, **path: str) -> Used:
        return _warm(cloud.ask(route, query, **path) for _ in range(3))

    used = {
        "patient_view": view(Route.PATIENT, patient=patient),
        "alert_view": view(Route.ALERT, patient=patient, alert=alert),
    }

    def refresh() -> tuple[str, Used]:
        cloud.now += _REFRESH_S
        return cloud.ask(Route.WARD, {"refresh": 1})

    refresh()
    used["ward_view"] = _warm(refresh() for _ in range(_REFRESHES + 1))
    used["alarms_view"] = view(Route.ALARMS, {"refresh": 1})
    used["ward_view"]["table_bytes"] = used["alert_view"]["table_bytes"] / _REFRESHES_TO_AN_ENTRY
    return used


def _reports(cloud: Cloud, patient: str) -> dict[str, Used]:
    since, until = (datetime.fromtimestamp(cloud.now - ago, UTC) for ago in (DAY_S, 0))
    day = {"from": since.isoformat(), "to": until.isoformat(), "daily": 1}
    used = {"daily_report": cloud.ask(Route.REPORT, day, patient=patient)[1]}
    page, used["study_view"] = cloud.ask(Route.STUDY, patient=patient)
    (fingerprint,) = re.findall(r'name="fingerprint" value="([^"]*)"', page)
    form = {"do": "sign", "number": "0", "fingerprint": fingerprint, "interpretation": "Read."}
    used["final_report"] = (
        cloud.ask(Route.DRAFT, patient=patient)[1]
        + cloud.ask(Route.SIGN, form=form, patient=patient)[1]
        + cloud.ask(Route.SIGNED, patient=patient)[1]
    )
    return used


def _shared(used: Used) -> Used:
    """The part of the monitor's use that depends on the size of its batches."""
    shared = {k.removeprefix(SHARED): v for k, v in used.items() if k.startswith(SHARED)}
    return Counter(shared | {name: used[name] for name in _OF_AN_INVOCATION})


def _own(used: Used) -> Used:
    """The rest."""
    return used - _shared(used)


def _warm(runs: Iterable[tuple[Any, Used]]) -> Used:
    """The mean of all but the first."""
    _, *warm = (used for _, used in runs)
    return _times(sum(warm, Counter()), 1 / len(warm))


def _times(used: Used, times: float) -> Used:
    return Counter({name: total * times for name, total in used.items()})


def _rounded(used: Used, times: float = 1) -> dict[str, float]:
    billed = sorted(name for name in used if not name.startswith(_UNBILLED))
    return {name: float(f"{used[name] * times:.4g}") for name in billed}


def main() -> None:
    """Rewrite usage.json."""
    with running() as cloud:
        patient_day, each = ward_life(cloud, aged(cloud))
    seconds: dict[str, dict[int, Any]] = defaultdict(dict)
    for patients in _SIZES:
        for function, used in shard_second(patients).items():
            seconds[function][patients] = used
    usage = {
        "v": 2,
        "alarms": sum(  # billed by the metrics that they read
            sum("MetricStat" in part for part in each.properties.get("Metrics", ())) or 1
            for each in deployed().of("CloudWatch::Alarm")
        ),
        "patient_day": patient_day,
        "each": {name: _rounded(used) for name, used in each.items()},
        "shard_second": seconds,
    }
    USAGE.write_text(json.dumps(usage, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    main()
