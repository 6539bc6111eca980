"""How many messages people get for real recordings, streamed through the monitor and watchdog.

    python -m benchmarks.messages [DATABASE...] [--part test] [--records]

Each record is one patient. The doctor takes an incident at its first page, and answers nothing
after that. A worsening is untold if an alert is worse, by the incident rule, than each message
about its incident.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks._ward import data_folder
from device_client.framing import Framer
from ecgwatch.findings import Kind, Priority
from ecgwatch.incidents import Concern, Severity, worsening
from infra.operations.ward import command_actor
from lambdas.alerts.actions import Worklist
from lambdas.alerts.joining import HOLD_S
from lambdas.alerts.wording import in_sentence
from lambdas.store.incidents import Incidents
from lambdas.store.table import DAY_S
from local_cloud import QuickCloud
from training.data.recordings import load
from training.data.split import people

_PHONE, _DOCTOR, _TECHNICIAN = "+12025550101", "doctor@example.org", "technician@example.org"
_PARTS = "train", "validation", "test"
_AT_ONCE = 10  # frames


def count_messages(data: Path, database: str, name: str) -> tuple[Counter[str], list[str]]:
    """The counts for one record, and the doctor's SMS."""
    record = load(data, database, name)
    framer = Framer("bed-1", record.rate_hz, calibrated=True, gain=1000)
    frames = framer.push(np.round(record.leads[0], 3)) + framer.finish()
    with QuickCloud() as cloud:
        patient, heard = cloud.admit("bed-1", "p-1"), 0
        for at in range(0, len(frames), _AT_ONCE):
            cloud.stream(frames[at : at + _AT_ONCE], at_once=_AT_ONCE)
            new, heard = cloud.messages()[heard:], len(cloud.messages())
            paged = {a["incident"] for each in new for a in each.alerts if a["notice"] == "first"}
            work = Worklist(cloud.deployment.table, command_actor("doctor"))
            for incident in work.open() if paged else ():
                if incident.id in paged:
                    work.take(incident)
        cloud.ward.discharge(patient)
        cloud.advance(HOLD_S + 60)
        incidents = Incidents(cloud.deployment.table).of_patient(patient)
    to = Counter(each.to for each in cloud.messages())
    high = [each for each in incidents if each.concern is Concern.HEART and each.urgent]
    counts = Counter(
        records=1,
        hours=record.duration_s / 3600,
        alerts=len(cloud.inbox.alerts),
        sms=to[_PHONE],
        emails=to[_DOCTOR],
        technical=to[_TECHNICIAN],
        high_incidents=len(high),
        with_high=bool(high),
        untold=_untold(cloud),
    )
    return counts, [each.text for each in cloud.messages() if each.to == _PHONE]


def _untold(cloud: QuickCloud) -> int:
    """The published alerts that are worse than everything in the doctor's messages."""

    def severity(alert: dict) -> Severity:
        figures = alert["onset_at"], alert["bpm"], alert["duration_s"], str(alert["onset_s"])
        return Severity(Kind(alert["kind"]), Priority(alert["priority"]), *figures)

    def raised_at(alert: dict) -> float:
        return alert["onset_at"] + alert["raised_s"] - alert["onset_s"]

    heart = [each for each in cloud.inbox.alerts if each["incident"] and not each["technical"]]
    said = []
    for mail in (each for each in cloud.messages() if each.to == _DOCTOR):
        # For each other kind in its headline, a message gives the worst episode so far.
        also = mail.text.partition("\n")[0].partition(", also ")[2].split(" and ")
        said += mail.alerts
        said += [
            a for a in heart if in_sentence(Kind(a["kind"])) in also and raised_at(a) <= mail.at
        ]
    untold = 0
    for alert in heart:
        own = [severity(each) for each in said if each["incident"] == alert["incident"]]
        untold += all(worsening({each.kind: each}, severity(alert)) for each in own)
    return untold


def main() -> None:
    """Print a row for each database."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("databases", nargs="*", default=["vfdb", "cudb", "mitdb", "nsrdb"])
    parser.add_argument("--part", choices=_PARTS, action="append", help="default: all")
    parser.add_argument("--records", action="store_true", help="print each record's SMS too")
    args, data = parser.parse_args(), data_folder()
    for database in args.databases:
        total, most = Counter[str](), 0
        for name in (each for part in args.part or _PARTS for each in people(database, part)):
            counts, texts = count_messages(data, database, name)
            total.update(counts)
            most = max(most, counts["sms"])
            if args.records:
                print(f"{database}/{name}: {dict(counts)}", *texts, sep="\n  ", flush=True)
        days = total["hours"] * 3600 / DAY_S
        each = ", ".join(
            f"{total[key] / days:.1f} {key}" for key in ("alerts", "sms", "emails", "technical")
        )
        print(
            f"{database}: {total['records']} records, {total['hours']:.1f} h. At most {most} SMS a "
            f"record; {total['high_incidents']} high incidents in {total['with_high']} people; "
            f"{total['untold']} worsenings untold. A patient-day: {each}",
            flush=True,
        )


if __name__ == "__main__":
    main()
