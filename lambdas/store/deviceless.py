"""Patients whose device was taken back. No device's line runs their unmonitored clock."""

from dataclasses import asdict, dataclass
from itertools import islice

from lambdas.store.registry import Patient
from lambdas.store.table import Key, Put, Table, known_fields

_QUEUE = "DEVICELESS"


@dataclass(frozen=True, kw_only=True)
class Deviceless:
    """The latest time that a patient was left with no device."""

    patient: str
    since: float  # the time since then is on their clock
    study: int  # the id of its order. The clock stops when that ends

    def put(self) -> Put:
        """The write that saves it, for the watchdog's next round."""
        return Put(_key(self.patient), asdict(self) | {"queue": _QUEUE, "due_at": self.since})


def get_deviceless(table: Table, patient: str) -> Deviceless | None:
    """It stays when the patient gets another device."""
    item = table.get(_key(patient))
    return Deviceless(**known_fields(Deviceless, item)) if item else None


def due_deviceless(table: Table, now: float, *, most: int) -> list[Deviceless]:
    """Those that the watchdog must look at."""
    items = islice(table.due(_QUEUE, now), most)
    return [Deviceless(**known_fields(Deviceless, item)) for item in items]


def look_again(table: Table, left: Deviceless, at: float | None) -> None:
    """At a time, or never. If they have lost another device meanwhile, that stays due."""
    table.update(_key(left.patient), {"due_at": at}, expect={"since": left.since})


def _key(patient: str) -> Key:
    return Key(Patient.key(patient).pk, "DEVICELESS")
