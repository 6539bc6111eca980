"""A ward's half hour through the real handlers, and a patient's month made of such half hours."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from json import dumps, loads
from types import SimpleNamespace

from benchmarks._table import Item
from benchmarks._ward import RATE_HZ, Cloud, Shard, moved, signal
from device_client.framing import FRAME_S
from ecgwatch.report.spans import Span
from ecgwatch.report.summary import Summary
from lambdas.alerts.actions import Worklist
from lambdas.runtime.records import Record
from lambdas.store import archive
from lambdas.store.archived_findings import STRETCHES, archive_old_days
from lambdas.store.audit import Actor
from lambdas.store.registry import Patient
from lambdas.store.studies import get_orders
from lambdas.store.table import DAY_S, Key, Put
from lambdas.study.days import Days

HALF_HOUR_S = 1800
STARTING_S = 60  # is not counted: a real stream starts about daily, and not each half hour
_PAST = ("FINDINGS", "FILED", "RHYTHM", "LABELS", "ALERT")
_TIMES = ("origin_at", "stop_at", "onset_at")

Used = Counter[str]


def take_incidents(cloud: Cloud) -> Used:
    """As a doctor does who answers. Returns what that used."""
    actor = Actor(who="doctor", address="", now=cloud.now, expires_at=cloud.now + DAY_S)
    work = Worklist(cloud.table, actor)
    waiting = [each for each in work.open("ward") if each.taken_at is None]
    cloud.aws.meter.clear()
    for incident in waiting:
        work.take(incident)
    used = cloud.aws.meter.copy()
    used.update(incidents=len(waiting), high_incidents=sum(each.urgent for each in waiting))
    return used


class HalfHour:
    """Whole records, a frame at a time. Incidents are taken within a minute, and then all leave."""

    def __init__(self, cloud: Cloud, records: Sequence[str]) -> None:
        self._cloud = cloud
        self.used: Used = Counter()
        self.began_at = cloud.now // DAY_S * DAY_S
        cloud.now = self.began_at - archive.HOUR_S  # a new wearer's memory is copied more often
        self.frames: dict[str, list[bytes]] = defaultdict(list)
        given = [signal(name)[: HALF_HOUR_S * RATE_HZ] for name in records]
        shard = Shard(cloud, len(records), seconds=HALF_HOUR_S, given=given, name="holter")
        cloud.now = self.began_at
        with cloud.aws.serving(through_boto=False):
            for number in range(1, round(HALF_HOUR_S / FRAME_S) + 1):
                sent = shard.next_second() + shard.next_second()
                used = cloud.invoke("monitor", shard.event(sent))[1]
                if number * FRAME_S > STARTING_S:
                    self.used += used
                for device, data in sent:
                    self.frames[device].append(data)
                if number % 30 == 0:
                    self.used += take_incidents(cloud)
                    cloud.aws.forget_states()
            cloud.now += 30
            cloud.invoke("monitor", {"settle": shard.devices})
            for patient in shard.patients:
                cloud.ward.discharge(patient)
                cloud.table.update(Patient.key(patient), {"queue": None})
        self.patients = shard.patients

    def sorted_hour(self, devices: int) -> Used:
        """Housekeeping's round over an hour of the archive's files from so many devices."""
        cloud, each_minute = self._cloud, round(60 / FRAME_S)
        objects = cloud.aws.objects[cloud.variables("filer")["ARCHIVE_BUCKET"]]
        for minute in range(60):
            lines = []
            for number in range(minute * each_minute, (minute + 1) * each_minute):
                at = self.began_at + (number + 1) * FRAME_S
                for turn, (device, frames) in zip(range(devices), cycle(self.frames.items())):
                    data = moved(frames[number % len(frames)], round(number * FRAME_S * RATE_HZ))
                    sender = device + "+" * (turn // len(self.frames))
                    lines.append(dumps(Record(sender, at, data).to_json()).encode())
            objects[f"{archive._folder(self.began_at)}batch-{minute}.gz"] = archive.pack(lines)
        cloud.now = max(cloud.now + archive.HOUR_S, self.began_at + 2 * archive.HOUR_S)
        with cloud.aws.serving():
            used = cloud.invoke("filer", {})[1]
        assert not any("/batch-" in key for key in objects)
        return used


class Month:
    """One patient's past, in which the half hours take turns, each as a stream of its own.

    The last two days are summarised by the summariser. Earlier days get copies of a summary.
    """

    def __init__(self, cloud: Cloud, source: HalfHour, patient: str, *, until: float, days: int):
        self._cloud, self._source, self.patient = cloud, source, patient
        self._pk, self._until = Patient.key(patient).pk, until
        self._bucket = cloud.variables("filer")["ARCHIVE_BUCKET"]
        items = cloud.aws.table.items
        self._half_hours = [[*items[Patient.key(each).pk].values()] for each in source.patients]
        self._rhythm = next(
            item for own in items.values() for sk, item in own.items() if sk.startswith("RHYTHM#")
        )
        self.began_at, yesterday = until - days * DAY_S, int(cloud.now // DAY_S) - 1
        with cloud.aws.serving(through_boto=False):
            cloud.table.update(
                Patient.key(patient), {"admitted_at": self.began_at, "due_at": until + 9 * DAY_S}
            )
            self.study(days)
            self._live(yesterday * DAY_S, until)
            self.summarised = cloud.invoke("summariser", {"patient": patient})[1]
            self._live(self.began_at, yesterday * DAY_S)
            archive_old_days(cloud.table, self._bucket, patient)
            self._copy_summary(yesterday)

    def study(self, days: int) -> None:
        """Make the patient's study one of the last so many days, which has ended."""
        ward, end_at = self._cloud.ward, self._until - 600
        (order,) = get_orders(self._cloud.table, ward.patient(self.patient))
        start_at = max(end_at - days * DAY_S, self.began_at)
        ward.change_order(replace(order, start_at=start_at, end_at=end_at))

    def next_day(self) -> tuple[Used, Used]:
        """A day on: the patient's turn at housekeeping, and at the summariser."""
        cloud = self._cloud
        cloud.now += DAY_S
        self._live(self._until, cloud.now)
        with cloud.aws.serving():
            cloud.table.update(Patient.key(self.patient), {"due_at": 0})
            filed = cloud.invoke("filer", {})[1]
            assert filed["cooling_objects"] == 1
            return filed, cloud.invoke("summariser", {"patient": self.patient})[1]

    def past(self, pk: str, kind: str) -> Iterator[Item]:
        """The same month, for any other patient."""
        if pk != self._pk and pk.startswith("PATIENT#"):
            own = {"pk": {"S": pk}, "patient": {"S": pk.partition("#")[2]}}
            for sk, item in self._cloud.aws.table.items[self._pk].items():
                if sk.startswith(f"{kind}#") and kind in _PAST:
                    yield item | own

    def _live(self, since: float, until: float) -> None:
        keep, own = self._cloud.aws.table.keep, {"pk": {"S": self._pk}}
        for number in range(-int(-since // HALF_HOUR_S), int(until // HALF_HOUR_S)):
            shift_s = number * HALF_HOUR_S - self._source.began_at
            names = own | {"patient": {"S": self.patient}, "stream": {"S": str(number)}}
            for item in self._half_hours[number % len(self._half_hours)]:
                times = {k: {"N": str(float(item[k]["N"]) + shift_s)} for k in _TIMES if k in item}
                if (sk := item["sk"]["S"]).startswith("FINDINGS#"):
                    sk = STRETCHES.key(self.patient, float(times["stop_at"]["N"]), sk[-12:]).sk
                    keep(item | names | times | {"sk": {"S": sk}})
                elif sk.startswith("ALERT#"):
                    seen = {k: v for k, v in item.items() if k not in ("listing", "queue")}
                    keep(seen | names | times | {"sk": {"S": f"{sk}-{number}"}})
            for at in range(number * HALF_HOUR_S, (number + 1) * HALF_HOUR_S, 120):
                keep(self._rhythm | own | {"sk": {"S": f"RHYTHM#{at:015.3f}#"}})

    def _copy_summary(self, number: int) -> None:
        cloud = self._cloud
        stores = SimpleNamespace(table=cloud.table)
        days, objects = Days(stores, cloud.ward.patient(self.patient)), cloud.aws.objects
        line, _, body = objects[self._bucket][days._name(number)].partition(b"\n")
        summary = Summary.from_bytes(body)
        for day, mark in days._marks(Span(self.began_at, cloud.now)).items():
            if day < number:
                head, shift_s = loads(line), (day - number) * DAY_S
                for track in head["tracks"]:
                    track["zeros_at"] = [at + shift_s for at in track["zeros_at"]]
                copy = dumps(head).encode() + b"\n" + _shifted(summary, shift_s).to_bytes()
                objects[self._bucket][days._name(day)] = copy
            cloud.table.write(Put(Key(self._pk, f"DAY#{day:06}"), {"day": day, "mark": mark}))


def _shifted(summary: Summary, by_s: float) -> Summary:
    return replace(
        summary,
        span=Span(*(at + by_s for at in summary.span)),
        received=summary.received + by_s,
        beats=replace(summary.beats, time_s=summary.beats.time_s + by_s),
        episodes={kind: spans + by_s for kind, spans in summary.episodes.items()},
        alerts=[
            each._replace(raised_s=each.raised_s + by_s, onset_s=each.onset_s + by_s)
            for each in summary.alerts
        ],
    )
