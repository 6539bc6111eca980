"""Stored incidents. `due_at` is when the watchdog next looks at one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from itertools import islice
from typing import Self

from ecgwatch.findings import Kind, Priority
from ecgwatch.incidents import QUIET_S, Concern, Severity
from lambdas.store.alerts import StoredAlert
from lambdas.store.registry import Patient
from lambdas.store.table import ConflictError, Item, Key, Put, Table, known_fields, retrying

_LISTING = "OPEN_INCIDENTS"
_ALARMING = "a"
_LAST_TIME = 10**11  # positions count down to it, so that the newest comes first
_URGENT_QUEUE, _QUEUE = "HIGH_INCIDENTS", "INCIDENTS"


class Notice(StrEnum):
    """Why a message is sent."""

    FIRST = "first"
    WORSE = "worse"
    REPEAT = "repeat"
    ESCALATION = "escalation"
    REMINDER = "reminder"  # it has been taken, and goes on
    OVER = "over"


@dataclass(frozen=True, kw_only=True)
class Note:
    """What someone wrote about an incident."""

    at: float
    by: str
    text: str


@dataclass(frozen=True, kw_only=True)
class News:
    """A message that is owed, whether or not anyone takes the incident meanwhile."""

    notice: Notice
    about: StoredAlert
    at: float  # not before
    why: str = ""  # how it is worse, or why it was closed though it is not over
    held: bool = False  # it waits, in case there is soon more to tell
    also: tuple[Kind, ...] = ()  # other kinds, whose news goes in the same message


@dataclass(frozen=True, kw_only=True)
class Incident:
    """One patient's alerts that belong to one emergency. `_at` is Unix time."""

    id: str  # that of its first alert
    patient: str
    team: str
    concern: Concern
    opened_at: float  # its onset
    last_at: float  # its last sign: an alert, or a high episode that went on
    stored_at: float  # when the cloud learnt of that sign
    expires_at: int
    kinds: dict[Kind, StoredAlert] = field(default_factory=dict)  # the worst episode of each
    episodes: dict[Kind, int] = field(default_factory=dict)  # how many of each
    alerts: tuple[str, ...] = ()  # the ids of the first and the latest, 50 at most
    taken_at: float | None = None
    taken_by: str | None = None
    closed_at: float | None = None
    closed_by: str | None = None  # None if it closed by itself
    notes: tuple[Note, ...] = ()
    # What people have been told:
    told: dict[Kind, Severity] = field(default_factory=dict)
    high_at: float | None = None  # the last sign of high priority
    news: News | None = None
    goes_on: bool = False  # there has been a high sign since the last message
    messages: int = 0
    last_sent_at: float | None = None
    waiting_since: float | None = None  # the first message that nobody has answered
    reached: Notice = Notice.FIRST  # how far that wait has gone
    was_taken: bool = False  # for something milder, so that it waits for a second answer
    repeats: bool = True  # False for what release 0.1 sent once
    half_sent: str | None = None  # such as "repeat sms": what has gone of the message in hand
    patient_told: bool = False
    # Only the holder of its lease sends a message:
    holder: str | None = None
    leased_until: float = 0.0
    due_at: float | None = None
    revision: int = 0

    @property
    def worst(self) -> StoredAlert:
        """The worst episode so far, or for the equipment the latest."""
        if self.concern is not Concern.HEART:
            return max(self.kinds.values(), key=lambda each: each.raised_at)
        return max(self.kinds.values(), key=lambda each: each.severity.order)

    @property
    def priority(self) -> Priority:
        """Medium or high."""
        high = self.concern is Concern.HEART and self.worst.alert.priority is Priority.HIGH
        return Priority.HIGH if high else Priority.MEDIUM

    @property
    def urgent(self) -> bool:
        """Whether people are told of it as high. A silenced kind does not make it so."""
        return any(each.priority is Priority.HIGH for each in self.told.values())

    @property
    def late(self) -> bool:
        """Whether all of it was found in signal that arrived late."""
        return all(each.late for each in self.kinds.values())

    def is_quiet(self, now: float) -> bool:
        """Whether a new alert would open another incident."""
        unmonitored = self.concern is Concern.SIGNAL and self.closed_at is None and self.repeats
        return not unmonitored and now > self.last_at + QUIET_S

    @property
    def _rank(self) -> str:
        """Its part of the listing. A reader who cannot take all gets the earlier letters."""
        if self.taken_at is not None:
            return "c" if self.priority is Priority.HIGH else "e"
        return _ALARMING if self.urgent else "b" if self.concern is Concern.HEART else "d"

    def put(self) -> Put:
        """The write that saves it, unless it has changed since it was read."""
        place = {
            "listing": _LISTING if self.closed_at is None else None,
            "position": f"{self.team}#{self._rank}#{_LAST_TIME - self.opened_at:015.3f}#{self.id}",
            "queue": _URGENT_QUEUE if self.urgent else _QUEUE,
        }
        parts = {
            "kinds": {kind: each.to_item() for kind, each in self.kinds.items()},
            "notes": [asdict(each) for each in self.notes],
            "news": self.news and vars(self.news) | {"about": self.news.about.to_item()},
        }
        return Put(_key(self.patient, self.id), vars(self) | parts | place, self.revision)

    @classmethod
    def from_item(cls, item: Item) -> Self:
        """The reverse of `put`."""
        if news := item.get("news"):
            about, also = StoredAlert.from_item(news["about"]), map(Kind, news.get("also", ()))
            said = {"notice": Notice(news["notice"]), "about": about, "also": tuple(also)}
            news = News(**known_fields(News, news, **said))
        converted = {
            "concern": Concern(item["concern"]),
            "kinds": {Kind(k): StoredAlert.from_item(v) for k, v in item["kinds"].items()},
            "episodes": {Kind(k): v for k, v in item["episodes"].items()},
            "alerts": tuple(item["alerts"]),
            "notes": tuple(Note(**each) for each in item["notes"]),
            "told": {
                Kind(k): Severity(Kind(k), Priority(v[1]), *v[2:]) for k, v in item["told"].items()
            },
            "news": news,
            "reached": Notice(item["reached"]),
        }
        return cls(**known_fields(cls, item, **converted))


@dataclass(frozen=True, kw_only=True)
class Silence:
    """Nobody is told of one kind of alert, for one patient, for a time."""

    until: float
    by: str


@dataclass(frozen=True, kw_only=True)
class Latest:
    """What a patient's next alert needs to know."""

    patient: str
    incidents: dict[str, str] = field(default_factory=dict)  # the latest one of each series
    silences: dict[Kind, Silence] = field(default_factory=dict)
    revision: int = 0

    def silenced(self, now: float) -> dict[Kind, Silence]:
        """The silences that are in force."""
        return {kind: each for kind, each in self.silences.items() if each.until > now}

    def put(self, *, expires_at: float) -> Put:
        """The write that saves it, unless it has changed since it was read."""
        item = asdict(self) | {"expires_at": int(expires_at)}
        return Put(_latest_key(self.patient), item, self.revision)


def series(concern: Concern, team: str, source: str = "live") -> str:
    """Incidents that follow one another. Backlog has its own, so it never hides what is live."""
    return f"{concern} {source} {team}"


class Incidents:
    """The incidents in the table. `lambdas.alerts.actions` has what people do with them."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def get(self, patient: str, incident: str) -> Incident | None:
        """One incident."""
        item = self._table.get(_key(patient, incident))
        return Incident.from_item(item) if item else None

    def of_patient(self, patient: str) -> list[Incident]:
        """All of a patient's, oldest first."""
        items = self._table.between(Patient.key(patient).pk, "INCIDENT#", "INCIDENT#~")
        return sorted(map(Incident.from_item, items), key=lambda each: each.opened_at)

    def open(self, team: str | None = None) -> Iterator[Incident]:
        """Those of one team, or of all, that are not closed."""
        return map(Incident.from_item, self._table.listed(_LISTING, f"{team}#" if team else ""))

    def some_open(self, team: str, *, start: str, most: int) -> tuple[list[Incident], str | None]:
        """A team's most urgent and newest from `start` on, and the `start` of the rest, if any."""
        listed = self._table.listed(_LISTING, f"{team}#", start=f"{team}#{start}", page=most + 1)
        items = list(islice(listed, most + 1))
        rest = items.pop()["position"].removeprefix(f"{team}#") if len(items) > most else None
        return [Incident.from_item(item) for item in items], rest

    def alarming(self, team: str, *, most: int) -> list[Incident]:
        """A team's newest high incidents that nobody has taken."""
        listed = self._table.listed(_LISTING, f"{team}#{_ALARMING}#", page=most)
        return [Incident.from_item(item) for item in islice(listed, most)]

    def due(self, now: float, *, most: int, ahead_s: float = 0) -> list[Incident]:
        """So many high ones that are due by `ahead_s` from now, and so many others that are now."""
        until = {_URGENT_QUEUE: now + ahead_s, _QUEUE: now}
        queues = (islice(self._table.due(name, at), most) for name, at in until.items())
        # One that has just become high may be in both, since an index lags.
        items = {(item["pk"], item["sk"]): item for queue in queues for item in queue}
        return [Incident.from_item(item) for item in items.values()]

    def latest(self, patient: str) -> Latest:
        """A patient's latest incidents, and their silences."""
        if (item := self._table.get(_latest_key(patient))) is None:
            return Latest(patient=patient)
        silences = {Kind(kind): Silence(**each) for kind, each in item["silences"].items()}
        return Latest(**known_fields(Latest, item, silences=silences))

    def silences(self, patients: Sequence[str], now: float) -> dict[str, dict[Kind, Silence]]:
        """Those in force, by patient, for a whole ward at once. May lag by a second."""
        found = {}
        keys = [_latest_key(each) for each in patients]
        for item in self._table.get_many(keys, may_lag=True).values():
            own = {Kind(kind): Silence(**each) for kind, each in item["silences"].items()}
            found[item["patient"]] = Latest(patient=item["patient"], silences=own).silenced(now)
        return found

    def last_of(self, latest: Latest, name: str) -> Incident | None:
        """The latest incident of a series."""
        return (
            self.get(latest.patient, latest.incidents[name]) if name in latest.incidents else None
        )

    def change(
        self, incident: Incident, change: Callable[[Incident], Incident], *also: Put
    ) -> Incident:
        """Store a change. If someone else got there first, it is made to what they stored."""

        def attempt() -> Incident:
            nonlocal incident
            if (changed := change(incident)) == incident and not also:
                return incident
            try:
                self._table.write(changed.put(), *also)
            except ConflictError:
                incident = self.get(incident.patient, incident.id) or incident
                raise
            return replace(changed, revision=changed.revision + 1)

        return retrying(attempt)


def _key(patient: str, incident: str) -> Key:
    return Key(Patient.key(patient).pk, f"INCIDENT#{incident}")


def _latest_key(patient: str) -> Key:
    return Key(Patient.key(patient).pk, "LATEST")
