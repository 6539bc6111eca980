"""Stored alerts. One has a `due_at` until it is published, which is also the lease on doing so."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Self

from ecgwatch.findings import Alert, Kind, Priority
from ecgwatch.incidents import Severity
from lambdas.store.registry import Patient
from lambdas.store.table import Item, Key, Put, Swap, Table, known_fields

_QUEUE = "ALERTS"
_LOW_LISTING = "LOW_FINDINGS"
_OLD_LISTING = "OPEN_ALERTS"  # what release 0.1 stored and nobody acknowledged


@dataclass(frozen=True, kw_only=True)
class StoredAlert:
    """An alert, and whose it is. `_at` is Unix time."""

    alert: Alert
    patient: str
    team: str
    device: str  # empty if the trouble is that the patient has none
    onset_at: float
    stream: str | None = None  # what the alert's own times count from
    late: bool = False  # found in signal that arrived late
    undated: bool = False  # the device had no clock, so `onset_at` is only a guess
    candidates: tuple[str, ...] = ()  # whose it may be, if `patient` is only a stand-in
    heart: str | None = None  # in words, what it was doing when the button was pressed
    notices: int = 0  # how often it has been published
    first_sent_at: float | None = None
    due_at: float | None = None
    # Of this very alert. Whether anyone has it in hand is for its incident to say.
    acknowledged_at: float | None = None
    acknowledged_by: str | None = None
    rhythm: dict[str, Any] | None = None  # the endpoint's class
    model_version: str | None = None  # of the monitor that raised it

    @property
    def incident(self) -> str | None:
        """None for a low finding, and for one of release 0.1 that has not been given one."""
        return self.alert.incident

    @property
    def raised_at(self) -> float:
        """When the signal that raised it was taken."""
        return self.onset_at + self.alert.raised_s - self.alert.onset_s

    @property
    def severity(self) -> Severity:
        """How bad its episode is."""
        alert, episode = self.alert, alert_id(self.stream, float(self.alert.onset_s))[:8]
        figures = alert.bpm, alert.duration_s
        return Severity(alert.kind, alert.priority, self.onset_at, *figures, episode, alert.id)

    def to_item(self) -> Item:
        """Its own attributes. `asdict` would take ten times as long, to copy each value."""
        alert = {name: getattr(self.alert, name) for name in Alert.__dataclass_fields__}
        return vars(self) | {"alert": alert}

    def put(self, *, now: float, expires_at: float) -> Put:
        """The write that saves it, unless it is there already."""
        item = self.to_item() | {"queue": _QUEUE, "expires_at": int(expires_at)}
        if self.incident is None:
            item |= {"listing": _LOW_LISTING, "position": _position(self.team, now)}
        return Put(_key(self.patient, self.alert.id), item, if_revision=0)

    def leave_old_listing(self) -> Swap:
        """The write that gives an alert of release 0.1 its incident, or lists it as low."""
        values: dict[str, tuple[Any, Any]] = {
            "listing": (_OLD_LISTING, None if self.incident else _LOW_LISTING),
            "incident": (None, self.incident),
        }
        return Swap(_key(self.patient, self.alert.id), values)

    @classmethod
    def from_item(cls, item: Item) -> Self:
        """The reverse of `to_item`."""
        said = item["alert"]
        words = {"kind": Kind(said["kind"]), "priority": Priority(said["priority"])}
        incident = said.get("incident") or item.get("incident")
        converted = {
            "alert": Alert(**known_fields(Alert, said, incident=incident, **words)),
            "rhythm": item.get("rhythm") or item.get("uncertain_rhythm"),
            "candidates": tuple(item.get("candidates", ())),
        }
        return cls(**known_fields(cls, item, **converted))


def alert_id(*identity: object) -> str:
    """A deterministic id for an alert that the engine does not raise."""
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:20]


class Alerts:
    """The alerts in the table."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def get(self, patient: str, alert: str) -> StoredAlert | None:
        """One alert."""
        item = self._table.get(_key(patient, alert))
        return StoredAlert.from_item(item) if item else None

    def of_patient(self, patient: str) -> list[StoredAlert]:
        """All of a patient's alerts, oldest first."""
        items = self._table.between(Patient.key(patient).pk, "ALERT#", "ALERT#~")
        return sorted(map(StoredAlert.from_item, items), key=lambda stored: stored.onset_at)

    def low(self, team: str, since: float) -> Iterator[StoredAlert]:
        """A team's low findings that were stored after a time, less those acknowledged."""
        items = self._table.listed(_LOW_LISTING, f"{team}#", start=_position(team, since + 0.001))
        return map(StoredAlert.from_item, items)

    def from_before_incidents(self, team: str | None, *, most: int) -> list[StoredAlert]:
        """Open alerts of release 0.1 that have no incident yet, by team and time."""
        items = self._table.listed(_OLD_LISTING, f"{team}#" if team else "")
        return [StoredAlert.from_item(item) for item in islice(items, most)]

    def due(self, now: float, *, most: int) -> list[StoredAlert]:
        """Those that are still to be published."""
        return [StoredAlert.from_item(item) for item in islice(self._table.due(_QUEUE, now), most)]

    def move(self, stored: StoredAlert, **changes: Any) -> StoredAlert | None:
        """Change an alert, unless someone has leased or published it since it was read."""
        key = _key(stored.patient, stored.alert.id)
        expect = {"due_at": stored.due_at, "notices": stored.notices}
        moved = self._table.update(key, changes, expect=expect)
        return replace(stored, **changes) if moved else None

    def mark_seen(self, patient: str, alert: str, *, by: str, now: float) -> None:
        """Record the first acknowledgement of an alert."""
        changes = {"acknowledged_at": now, "acknowledged_by": by, "listing": None}
        self._table.update(_key(patient, alert), changes, expect={"acknowledged_at": None})

    def classify(self, patient: str, alert: str, rhythm: dict[str, Any]) -> None:
        """Add the endpoint's class. The first one stays, unless it was uncertain."""
        name = "uncertain_rhythm" if rhythm["uncertain"] else "rhythm"
        self._table.update(_key(patient, alert), {name: rhythm}, expect={name: None})


def _key(patient: str, alert: str) -> Key:
    return Key(Patient.key(patient).pk, f"ALERT#{alert}")


def _position(team: str, at: float) -> str:
    return f"{team}#{at:015.3f}"
