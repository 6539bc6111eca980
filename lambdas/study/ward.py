"""Admitting patients, giving them devices, moving and discharging them."""

import re
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

from ecgwatch.errors import InputError
from ecgwatch.incidents import Concern, check_priorities
from ecgwatch.limits import Limits
from lambdas.alerts.actions import close_mended
from lambdas.alerts.wording import DISCHARGED, MOVED
from lambdas.monitor.display import clear
from lambdas.runtime import aws
from lambdas.store.audit import EVERY_TEAM, Actor
from lambdas.store.device_groups import Line, read_lines
from lambdas.store.deviceless import Deviceless
from lambdas.store.registry import Assignment, Device, Patient, get_device, get_patient
from lambdas.store.standby import Standby
from lambdas.store.states import DeviceState
from lambdas.store.studies import LONGEST_DAYS, Card, Order, get_orders
from lambdas.store.table import DAY_S, Put, Table

DEVICE_PATTERN = r"[A-Za-z0-9:_-]{1,128}"

_PHONE = re.compile(r"\+[1-9][0-9]{6,14}")
_PATIENT_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")
_KEPT_ASSIGNMENTS = 5  # enough to tell whose backlog is whose


class Ward:
    """Each change is one transaction with its audit entry, so a device and its patient agree."""

    def __init__(
        self,
        table: Table,
        *,
        stage: str,
        teams: Sequence[str],
        live_bucket: str,
        actor: Callable[[], Actor],
    ) -> None:
        self._table, self._stage, self._teams = table, stage, teams
        self._live_bucket, self._actor = live_bucket, actor

    def patient(self, patient: str) -> Patient:
        """A patient, under care or discharged."""
        found = _PATIENT_ID.fullmatch(patient) and get_patient(self._table, patient)
        if not found:
            raise InputError(f"there is no patient {patient!r}; see `ecgwatch patient list`")
        return found

    def device(self, device: str) -> Device:
        """An enrolled device."""
        found = re.fullmatch(DEVICE_PATTERN, device) and get_device(self._table, device)
        if not found:
            raise InputError(f"there is no device {device!r}; see `ecgwatch device list`")
        return found

    def admit(
        self,
        patient: str | None = None,
        *,
        team: str | None = None,
        limits: Mapping[str, float] | None = None,
        sms: str | None = None,
        days: int = LONGEST_DAYS,
        card: Card | None = None,
        indication: str = "",
        prescriber: str = "",
        pacemaker: bool | None = None,
    ) -> Patient:
        """Admit a patient under an id, or a random one, and begin their study.

        A discharged patient may come back. They keep their card, unless another is given.
        """
        teams, now = self._teams, aws.now()
        if not 1 <= days <= LONGEST_DAYS:
            raise InputError(f"a study lasts from 1 to {LONGEST_DAYS} days")
        patient = f"p-{secrets.token_hex(4)}" if patient is None else patient
        team = teams[0] if team is None and len(teams) == 1 else team
        if not _PATIENT_ID.fullmatch(patient):
            raise InputError(f"{patient!r} cannot be an id; use up to 32 letters, digits, _ or -")
        if team is None or team not in teams:
            raise InputError(f"give --team, as one of {', '.join(teams)}")
        if sms is not None and not _PHONE.fullmatch(sms):
            raise InputError("give the telephone number as + and digits, such as +12025550100")
        before = get_patient(self._table, patient)
        if before and before.discharged_at is None:
            raise InputError(f"{patient} is already under care; choose another id")
        admitted = Patient(
            id=patient,
            team=team,
            admitted_at=now,
            limits=Limits.from_dict(limits or {}).to_dict(),
            sms=sms,
            revision=before.revision if before else 0,
        )
        earlier = get_orders(self._table, before) if before else []
        order = Order(
            patient=patient,
            id=max([int(now), *(each.id + 1 for each in earlier)]),
            start_at=now,
            end_at=now + days * DAY_S,
            indication=indication,
            prescriber=prescriber,
            pacemaker=pacemaker,
        )
        puts = [each.put(team) for each in (*earlier, order) if not each.signed]
        puts += [card.put(patient)] if card else []
        self._write(admitted, "admitted", _changed({}, admitted.limits), admitted.put(), *puts)
        return admitted

    def assign(
        self,
        device: str,
        patient: str,
        *,
        move: bool = False,
        since: float | None = None,
        stream_names: Mapping[int, str] | None = None,
    ) -> None:
        """Give a patient a device. With `move`, it may be taken from another patient."""
        known, wearer, now = self.device(device), self._under_care(patient), aws.now()
        if known.revoked:
            raise InputError(f"{device} is revoked; enrol it again first")
        if wearer.device:
            raise InputError(f"{patient} already has {wearer.device}; unassign that first")
        if known.current and not move:
            raise InputError(f"{device} is with {known.current.patient}; use `reassign` to move it")
        known, puts = self._taken_back(known)
        ended = max((each.until or 0 for each in known.assignments), default=0)
        if since is not None and not ended <= since <= now:
            raise InputError("--since must be in the past, and after the device's last assignment")
        assignment = Assignment(
            patient=patient,
            team=wearer.team,
            since=now if since is None else since,
            made_at=now,
            limits=wearer.limits,
            priorities=wearer.priorities,
            stream_names={str(boot): name for boot, name in (stream_names or {}).items()},
        )
        history = (*known.assignments, assignment)[-_KEPT_ASSIGNMENTS:]
        changes = replace(known, assignments=history).put(), replace(wearer, device=device).put()
        self._write(wearer, "assigned a device", device, *changes, *puts)
        if puts:
            self._forget_wearer(device)

    def unassign(self, device: str, *, revoke: bool = False) -> None:
        """Take a device from its patient, if it has one."""
        known, puts = self._taken_back(self.device(device))
        if revoke:
            puts.append(self._actor().record(EVERY_TEAM, "revoked a device", detail=device))
        self._table.write(replace(known, revoked=known.revoked or revoke).put(), *puts)
        self._forget_wearer(device)

    def set_limits(self, patient: str, changes: Mapping[str, float], *, reset: bool) -> Limits:
        """Change some limits, from the patient's own or, with `reset`, from the defaults."""
        wearer = self._under_care(patient)
        limits = Limits.from_dict(({} if reset else wearer.limits) | dict(changes))
        puts = self._both(wearer, limits=limits.to_dict())
        self._write(wearer, "changed limits", _changed(wearer.limits, limits.to_dict()), *puts)
        return limits

    def set_priorities(self, patient: str, changes: Mapping[str, str], *, reset: bool) -> None:
        """Change the priority of some kinds, from the patient's own or, with `reset`, the usual."""
        wearer = self._under_care(patient)
        old = wearer.priorities
        new = check_priorities(({} if reset else old) | dict(changes))
        detail = ", ".join(
            f"{kind} from {old.get(kind, 'usual')} to {new.get(kind, 'usual')}"
            for kind in old | new
            if old.get(kind) != new.get(kind)
        )
        self._write(wearer, "changed priorities", detail, *self._both(wearer, priorities=new))

    def set_card(self, patient: str, card: Card) -> None:
        """The audit trail says only that it changed."""
        self._write(self.patient(patient), "changed the contact card", "", card.put(patient))

    def change_order(self, order: Order) -> None:
        """Save a study's indication, prescriber, pacemaker flag, start and end."""
        patient = self.patient(order.patient)
        self._write(patient, "changed a study", _period(order), order.put(patient.team))

    def end_study(self, patient: str) -> None:
        """End the study now. The patient is still monitored."""
        wearer = self._under_care(patient)
        self._write(wearer, "ended a study", "", self._ended(wearer).put(wearer.team))

    def next_study(self, patient: str) -> None:
        """End the study, and begin another with the same order."""
        wearer, now = self._under_care(patient), aws.now()
        last = self._ended(wearer)
        order = Order(
            patient=patient,
            id=max(int(now), last.id + 1),
            start_at=now,
            end_at=now + LONGEST_DAYS * DAY_S,
            indication=last.indication,
            prescriber=last.prescriber,
            pacemaker=last.pacemaker,
        )
        puts = last.put(wearer.team), order.put(wearer.team)
        self._write(wearer, "began a study", _period(order), *puts)

    def move(self, patient: str, team: str) -> None:
        """Hand a patient to another team, with their device, limits and studies.

        An open incident about the heart stays with the team that was paged for it. One about the
        equipment is closed, and the new team is told of it afresh.
        """
        wearer = self._under_care(patient)
        if team not in (others := [each for each in self._teams if each != wearer.team]):
            raise InputError(f"{patient} is with {wearer.team}; choose from {', '.join(others)}")
        puts = [each.put(team) for each in get_orders(self._table, wearer) if not each.signed]
        puts.append(self._entry(replace(wearer, team=team), "moved here", f"from {wearer.team}"))
        self._write(wearer, "moved", f"to {team}", *self._both(wearer, team=team), *puts)
        for concern in (Concern.SIGNAL, Concern.BATTERY):
            close_mended(self._table, patient, wearer.team, concern, aws.now(), MOVED)

    def discharge(self, patient: str) -> None:
        """End the study, free the device and stop their texts. Findings and alerts stay."""
        wearer, now = self._under_care(patient), aws.now()
        puts = [replace(wearer, device=None, sms=None, discharged_at=now).put()]
        if wearer.device:
            puts.append(_with_current(self.device(wearer.device), until=now).put())
        self._write(wearer, "discharged", "", self._ended(wearer).put(wearer.team), *puts)
        for concern in (Concern.SIGNAL, Concern.BATTERY):
            close_mended(self._table, patient, wearer.team, concern, now, DISCHARGED)
        if wearer.device:
            self._forget_wearer(wearer.device)

    def _write(self, patient: Patient, action: str, detail: str, *puts: Put) -> None:
        self._table.write(self._entry(patient, action, detail), *puts)

    def _entry(self, patient: Patient, action: str, detail: str) -> Put:
        return self._actor().record(patient.team, action, patient=patient.id, detail=detail)

    def _both(self, wearer: Patient, **changes: Any) -> list[Put]:
        """The monitor reads only the device, so its assignment has a copy of these fields."""
        puts = [replace(wearer, **changes).put()]
        if wearer.device:
            puts.append(_with_current(self.device(wearer.device), **changes).put())
        return puts

    def _ended(self, wearer: Patient) -> Order:
        order = get_orders(self._table, wearer)[-1]
        return replace(order, end_at=max(min(order.end_at, aws.now()), order.start_at))

    def _forget_wearer(self, device: str) -> None:
        self._table.write(deletes=[DeviceState.memory_key(device)])
        Standby(self._live_bucket).forget_wearer(device)
        try:
            clear(self._stage, device)
        except aws.FAILURES as error:
            raise InputError(
                f"that is done, but {device} may show its last patient's finding until it next "
                f"sends a frame: IoT Core answered {aws.error_code(error)}"
            ) from error

    def _under_care(self, patient: str) -> Patient:
        found = self.patient(patient)
        if found.discharged_at is not None:
            raise InputError(f"{patient} has been discharged; admit them again first")
        return found

    def _taken_back(self, device: Device) -> tuple[Device, list[Put]]:
        if device.current is None:
            return device, []
        wearer = replace(self.patient(device.current.patient), device=None)
        entry = self._entry(wearer, "took a device back", device.id)
        line = read_lines(self._table, [device]).get(device.id, Line())
        left = Deviceless(
            patient=wearer.id,
            since=max(line.seen_at, device.current.made_at),
            study=get_orders(self._table, wearer)[-1].id,
        )
        return _with_current(device, until=aws.now()), [wearer.put(), entry, left.put()]


def _changed(before: Mapping[str, float], after: Mapping[str, float]) -> str:
    old, new = (asdict(Limits.from_dict(each)) for each in (before, after))
    return ", ".join(f"{k} from {old[k]:g} to {new[k]:g}" for k in new if new[k] != old[k])


def _period(order: Order) -> str:
    start, end = (datetime.fromtimestamp(at, UTC) for at in (order.start_at, order.end_at))
    return f"from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"


def _with_current(device: Device, **changes: Any) -> Device:
    assignments = tuple(
        replace(each, **changes) if each is device.current else each for each in device.assignments
    )
    return replace(device, assignments=assignments)
