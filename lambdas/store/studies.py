"""What the clinic says about a patient: the order for a study, a contact card, and edits."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from datetime import date
from itertools import takewhile
from typing import Any
from uuid import uuid4

from ecgwatch.errors import InputError
from lambdas.store.registry import Patient
from lambdas.store.table import DAY_S, Item, Key, Put, Table, known_fields

LONGEST_DAYS = 30
FIELD_CHARACTERS = 500

_DRILL_S = 3600  # so short a study with no indication is a drill, and wants no report
_UNSIGNED = "UNSIGNED"
_LONGEST_S = LONGEST_DAYS * DAY_S + 3600  # the clocks may go back meanwhile


@dataclass(frozen=True, kw_only=True)
class Order:
    """Why a patient is monitored, and for how long. Alerts go on after its end, until discharge."""

    patient: str
    id: int  # the Unix time at which it was made
    start_at: float
    end_at: float
    indication: str = ""
    prescriber: str = ""
    pacemaker: bool | None = None  # None if nobody has said
    draft: str = ""  # of the interpretation
    signed: bool = False
    revision: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.end_at - self.start_at <= _LONGEST_S:
            raise InputError(f"a study must end after it starts, and within {LONGEST_DAYS} days")
        _check_lengths(indication=self.indication, prescriber=self.prescriber)

    def put(self, team: str) -> Put:
        """The write that saves it, unless it has changed since it was read."""
        place = {"listing": _UNSIGNED, "position": f"{team}#{self.end_at:011.0f}#{self.patient}"}
        wanted = self.indication or self.end_at - self.start_at > _DRILL_S
        item = asdict(self) | (place if wanted and not self.signed else {})
        return Put(_key(self.patient, f"STUDY#{self.id:011}"), item, self.revision)


def unsigned_orders(table: Table, team: str, *, ended_by: float) -> Iterator[Order]:
    """A team's finished studies that have no signed report, the oldest first."""
    orders = (Order(**known_fields(Order, item)) for item in table.listed(_UNSIGNED, f"{team}#"))
    return takewhile(lambda each: each.end_at <= ended_by, orders)


def get_orders(table: Table, patient: Patient) -> list[Order]:
    """Oldest first. A patient whom release 0.1 admitted has one from their admission."""
    items = table.between(Patient.key(patient.id).pk, "STUDY#", "STUDY#~")
    return [Order(**known_fields(Order, item)) for item in items] or [_from_admission(patient)]


def get_order(table: Table, patient: Patient, order: int) -> Order:
    """One of `get_orders`, by its id."""
    item = table.get(_key(patient.id, f"STUDY#{order:011}"))
    return Order(**known_fields(Order, item)) if item else _from_admission(patient)


def _from_admission(patient: Patient) -> Order:
    start_at = patient.admitted_at
    end_at = min(start_at + LONGEST_DAYS * DAY_S, patient.discharged_at or float("inf"))
    return Order(patient=patient.id, id=int(start_at), start_at=start_at, end_at=end_at)


@dataclass(frozen=True, kw_only=True, repr=False)
class Card:
    """How to reach a patient. Only the page and a report's own pages may show it.

    It has an item of its own, so that no function which sends or logs anything ever reads it.
    """

    name: str = ""
    birth_date: str = ""  # as 1950-12-31
    phone: str = ""
    address: str = ""
    next_of_kin: str = ""
    record: str = ""  # their number in the clinic's own records

    def __post_init__(self) -> None:
        _check_lengths(**asdict(self))
        try:
            date.fromisoformat(self.birth_date or "1950-12-31")
        except ValueError:
            raise InputError("give the birth date as year-month-day, such as 1950-12-31") from None

    def __bool__(self) -> bool:
        return any(asdict(self).values())

    @classmethod
    def of(cls, values: Item) -> "Card":
        """From a form or an item, whose other values are ignored."""
        return cls(**{each.name: values.get(each.name, "").strip() for each in fields(cls)})

    def put(self, patient: str) -> Put:
        """The write that saves it."""
        return Put(_key(patient, "CARD"), asdict(self))


def get_card(table: Table, patient: str) -> Card:
    """An empty one if there is none."""
    return Card.of(table.get(_key(patient, "CARD")) or {})


def put_edit(patient: str, edit: dict[str, Any], *, expires_at: float) -> Put:
    """The write that adds an edit. None is ever changed: a later one overrules it."""
    key = _key(patient, f"EDIT#{edit['at']:015.3f}#{uuid4().hex}")
    return Put(key, {"edit": edit, "expires_at": int(expires_at)}, if_revision=0)


def get_edits(table: Table, patient: str) -> list[dict[str, Any]]:
    """Oldest first."""
    return [item["edit"] for item in table.between(Patient.key(patient).pk, "EDIT#", "EDIT#~")]


def _check_lengths(**texts: str) -> None:
    for name, text in texts.items():
        if len(text) > FIELD_CHARACTERS:
            raise InputError(f"keep the {name.replace('_', ' ')} to {FIELD_CHARACTERS} characters")


def _key(patient: str, name: str) -> Key:
    return Key(Patient.key(patient).pk, name)
