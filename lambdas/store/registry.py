"""Devices, patients, and who wore which device when."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field

from lambdas.store.table import DAY_S, Item, Key, Put, Table, known_fields

ARCHIVING_QUEUE = "FILING"  # patients, by when their old findings are next moved to S3

ERASED = "(erased)"  # stands for a patient who was erased; it is not a valid id

# Frames that are already on their way when a device is assigned are not lost to the patient.
_GRACE_S = 10.0


@dataclass(frozen=True, kw_only=True)
class Assignment:
    """One patient's time with one device. It has all that the monitor needs, to spare a read."""

    patient: str
    team: str
    since: float
    made_at: float
    until: float | None = None
    limits: dict[str, float] = field(default_factory=dict)
    priorities: dict[str, str] = field(default_factory=dict)  # by kind
    # By boot id. A replay names its stream as `analyze` does, which gives the same alert ids.
    stream_names: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Device:
    """A wearable or a gateway's sensor."""

    id: str
    certificate_arn: str | None = None
    revoked: bool = False
    roster: str | None = None  # the stored name of its group: see device_groups.py
    assignments: tuple[Assignment, ...] = ()  # oldest first
    revision: int = 0

    @property
    def current(self) -> Assignment | None:
        """The assignment that has not ended."""
        for each in self.assignments:
            if each.until is None:
                return each
        return None

    def assignment_at(self, taken_at: float) -> Assignment | None:
        """Whose heart a sample taken at that time came from."""
        for each in self.assignments:
            if each.until is None or taken_at <= each.until:
                worn = taken_at >= each.since - _GRACE_S
                return each if worn and each.patient != ERASED else None
        return None

    def wearers(self, since: float, until: float) -> dict[str, str]:
        """The patients who had the device at any time in a period, each with their team."""
        return {
            each.patient: each.team
            for each in self.assignments
            if each.since - _GRACE_S <= until and (each.until is None or each.until >= since)
        }

    @staticmethod
    def key(device: str) -> Key:
        """Where the device is stored."""
        return Key(f"DEVICE#{device}", "DEVICE")

    @classmethod
    def from_item(cls, item: Item) -> "Device":
        """The reverse of `put`."""
        assignments = tuple(Assignment(**each) for each in item["assignments"])
        return cls(**known_fields(cls, item, assignments=assignments))

    def put(self) -> Put:
        """The write that saves it, unless it has changed since it was read."""
        listing = {"listing": "DEVICES", "position": self.id}
        group = group_key(self.roster) if self.roster else None  # see known_devices.py
        return Put(self.key(self.id), asdict(self) | listing, self.revision, stamps=group)


@dataclass(frozen=True, kw_only=True)
class Patient:
    """A pseudonymous id. Who it stands for is kept outside ecgwatch."""

    id: str
    team: str
    admitted_at: float
    discharged_at: float | None = None
    device: str | None = None
    limits: dict[str, float] = field(default_factory=dict)
    priorities: dict[str, str] = field(default_factory=dict)  # by kind, in place of the usual
    sms: str | None = None  # where the patient asked to have messages
    revision: int = 0

    @staticmethod
    def key(patient: str) -> Key:
        """Where the patient is stored. Their alerts and findings share the partition."""
        return Key(f"PATIENT#{patient}", "PATIENT")

    def put(self) -> Put:
        """The write that saves it, unless it has changed since it was read."""
        listing = "PATIENTS" if self.discharged_at is None else "DISCHARGED"
        place = {"listing": listing, "position": f"{self.team}#{self.id}"}
        archiving = {"queue": ARCHIVING_QUEUE, "due_at": self.admitted_at + DAY_S}
        return Put(self.key(self.id), asdict(self) | place | archiving, self.revision)


def group_key(name: str) -> Key:
    """Where a group of devices is stored."""
    return Key(f"ROSTER#{name}", "ROSTER")


def get_device(table: Table, device: str) -> Device | None:
    """One device."""
    item = table.get(Device.key(device))
    return Device.from_item(item) if item else None


def get_devices(table: Table, devices: Sequence[str]) -> list[Device]:
    """Several devices. One that was never enrolled has no assignments."""
    items = table.get_many([Device.key(device) for device in devices])
    found = ((device, items.get(Device.key(device))) for device in devices)
    return [Device.from_item(item) if item else Device(id=device) for device, item in found]


def get_patient(table: Table, patient: str) -> Patient | None:
    """One patient."""
    item = table.get(Patient.key(patient))
    return Patient(**known_fields(Patient, item)) if item else None


def list_devices(table: Table) -> Iterator[Device]:
    """Every device, by id."""
    return map(Device.from_item, table.listed("DEVICES"))


def list_patients(table: Table, *, discharged: bool = False) -> Iterator[Patient]:
    """The patients under care, or those who were, by team and id."""
    items = table.listed("DISCHARGED" if discharged else "PATIENTS")
    return (Patient(**known_fields(Patient, item)) for item in items)
