"""Patients whose hearts have not been seen for too long, whatever the cause."""

from collections.abc import Mapping

from ecgwatch.findings import Alert, Kind, Priority
from ecgwatch.incidents import QUIET_S, Concern
from ecgwatch.limits import Limits
from lambdas.alerts.paging import Pager
from lambdas.alerts.wording import DISCHARGED, MOVED, STUDY_ENDED, spell_duration
from lambdas.runtime import aws
from lambdas.runtime.observe import log_failure
from lambdas.store.alerts import StoredAlert, alert_id
from lambdas.store.device_groups import Line, mark, read_lines
from lambdas.store.deviceless import Deviceless, due_deviceless, get_deviceless, look_again
from lambdas.store.incidents import Incident, Incidents, series
from lambdas.store.registry import Assignment, Patient, get_device, get_devices, get_patient
from lambdas.store.states import SEEN_AGAIN_S
from lambdas.store.studies import get_order
from lambdas.store.table import Table

_DEVICELESS_AT_ONCE = 500  # the next round takes the rest
_NOW_S = 6  # a patient who is seen right now, as after an outage, gets another round
_LIVE_S = 60  # a device with no new sample for so long is not streaming


def report_unmonitored(table: Table, pager: Pager, lines: Mapping[str, Line], after_s: int) -> bool:
    """Open an incident for each such patient. False if one failed; the next round tries again."""
    now = aws.now()
    overdue = [name for name, line in lines.items() if now - line.seen_at >= after_s]

    try:
        known = {each.id: each for each in get_devices(table, overdue)}
    except Exception as error:  # it may be one device's item, so each is read alone
        log_failure("could not read the devices that are overdue", error)
        known = {}

    def report(name: str) -> bool:
        try:
            device = known.get(name) or get_devices(table, [name])[0]
            stored = device.current and _alert(name, device.current, lines[name], after_s)
            if stored and _is_new(Incidents(table), stored):
                pager.raise_alert(stored)
        except Exception as error:
            log_failure("could not report an unmonitored patient", error, device=name)
            return False
        return True

    return all(aws.in_parallel(report, overdue))


def report_deviceless(table: Table, pager: Pager, after_s: int) -> bool:
    """Likewise for patients whose device was taken back, for as long as their study is open."""
    now = aws.now()

    def report(left: Deviceless) -> bool:
        try:
            patient = get_patient(table, left.patient)
            if patient is None or patient.device or not _is_studied(table, patient, left):
                look_again(table, left, None)
                return True
            if now - left.since < after_s:
                return True
            kind = Kind.DEVICE_SILENT
            stored = _unseen(patient.id, patient.team, "", kind, "no device", left.since)
            if _is_new(Incidents(table), stored):
                pager.raise_alert(stored)
            look_again(table, left, now + after_s)
        except Exception as error:
            log_failure("could not report a patient who has no device", error)
            return False
        return True

    return all(aws.in_parallel(report, due_deviceless(table, now, most=_DEVICELESS_AT_ONCE)))


def why_over(table: Table, incident: Incident) -> str | None:
    """None while the patient is not monitored, and empty once they are. Else what has changed.

    Asked before each repeat, in case the chance to close the incident was missed.
    """
    patient = get_patient(table, incident.patient)
    if patient is None or patient.discharged_at is not None:
        return DISCHARGED
    if patient.team != incident.team:
        return MOVED
    if not (device := patient.device and get_device(table, patient.device)):
        left = get_deviceless(table, patient.id)
        return STUDY_ENDED if left and not _is_studied(table, patient, left) else None
    line = read_lines(table, [device]).get(device.id, Line())
    seen = line.wearer == mark(patient.id) and aws.now() - line.seen_at <= SEEN_AGAIN_S
    return "" if seen else None


def _is_studied(table: Table, patient: Patient, left: Deviceless) -> bool:
    under_care = patient.discharged_at is None
    return under_care and aws.now() < get_order(table, patient, left.study).end_at


def _is_readable(line: Line) -> bool:
    live = line.live_at is not None and aws.now() - line.live_at <= _NOW_S
    return live and line.status is not None and line.status.signal == "readable"


def _alert(device: str, assignment: Assignment, line: Line, after_s: float) -> StoredAlert | None:
    now, limits = aws.now(), Limits.from_dict(assignment.limits)
    since = max(line.seen_at, assignment.made_at)
    if now - max(line.live_at or 0, assignment.made_at) >= _LIVE_S:
        old = now - line.heard_at < _LIVE_S
        kind, what = Kind.DEVICE_SILENT, "only old or repeated frames" if old else "no signal"
    elif line.status and line.status.signal == "lead_off":
        kind, what = Kind.LEAD_OFF, "a lead off"
        after_s = max(after_s, limits.lead_off_alert_s)
    else:
        kind, what = Kind.UNREADABLE, "hardly any readable signal"
        if not (line.status and line.status.signal == "readable"):  # or else it keeps dropping
            after_s = max(after_s, limits.unreadable_alert_s)
    if now - since < after_s or _is_readable(line):
        return None
    return _unseen(assignment.patient, assignment.team, device, kind, what, since)


def _unseen(
    patient: str, team: str, device: str, kind: Kind, what: str, since: float
) -> StoredAlert:
    now = aws.now()
    alert = Alert(
        id=alert_id(patient, device, team, kind.value, now // 60),
        kind=kind,
        priority=Priority.MEDIUM,
        onset_s=0.0,
        raised_s=round(now - since, 3),
        reason=f"{what} for {spell_duration(now - since)}: the patient is not monitored",
    )
    return StoredAlert(alert=alert, patient=patient, team=team, device=device, onset_at=since)


def _is_new(incidents: Incidents, stored: StoredAlert) -> bool:
    """Someone who closes an incident that is not over is left in peace for a while."""
    latest, now, kind = incidents.latest(stored.patient), aws.now(), stored.alert.kind
    if kind in latest.silenced(now):
        return False
    incident = incidents.last_of(latest, series(Concern.SIGNAL, stored.team))
    if incident is None:
        return True
    if incident.closed_at is not None:
        return incident.closed_by is None or now - incident.closed_at >= QUIET_S
    has_stopped = kind is Kind.DEVICE_SILENT and incident.worst.alert.kind is not kind
    return has_stopped or not incident.told
