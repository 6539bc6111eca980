"""What people do with incidents, on the page or by command. Each change is audited with it."""

from dataclasses import replace

from ecgwatch.errors import InputError
from ecgwatch.findings import Kind
from ecgwatch.incidents import ARRESTS, LONGER, Concern, concern_of
from lambdas.alerts.adoption import adopt, adopt_some, as_closed_incident, needs_adopting
from lambdas.alerts.joining import mended
from lambdas.alerts.wording import spell_duration
from lambdas.store.alerts import Alerts, StoredAlert
from lambdas.store.audit import Actor
from lambdas.store.incidents import Incident, Incidents, Note, Notice, Silence, series
from lambdas.store.registry import Patient
from lambdas.store.table import DAY_S, Table, retrying

NOTE_CHARACTERS = 1000
MOST_NOTES = 50  # an item holds 400 KB
LONGEST_SILENCE_S = DAY_S
LONGEST_ARREST_SILENCE_S = 3600

_ADOPTED_AT_ONCE = 50  # the watchdog does the rest


class Worklist:
    """The incidents, as one person sees and changes them. The caller checks that they may."""

    def __init__(self, table: Table, actor: Actor) -> None:
        self._table, self._actor = table, actor
        self._incidents, self._alerts = Incidents(table), Alerts(table)

    def open(self, team: str | None = None) -> list[Incident]:
        """A team's open incidents: high first, then those that nobody has, then the newest."""
        self.adopt(team)
        return sorted(self._incidents.open(team), key=urgency)

    def adopt(self, team: str | None) -> None:
        """Give incidents to some of the open alerts that release 0.1 left, before any are read."""
        adopt_some(self._table, team, most=_ADOPTED_AT_ONCE, expires_at=self._actor.expires_at)

    def of_patient(self, patient: str) -> list[Incident]:
        """All of a patient's, oldest first. This reads all their alerts."""
        older = (
            self.of_alert(each) for each in self._alerts.of_patient(patient) if not each.incident
        )
        found = {each.id: each for each in older if each}
        found |= {each.id: each for each in self._incidents.of_patient(patient)}
        return sorted(found.values(), key=lambda each: each.opened_at)

    def of_alert(self, stored: StoredAlert) -> Incident | None:
        """None for a low finding."""
        if needs_adopting(stored):
            stored = adopt(self._table, stored, expires_at=self._actor.expires_at)
        if concern_of(stored.alert) is None:
            return None
        found = self._incidents.get(stored.patient, stored.incident or stored.alert.id)
        return found or as_closed_incident(stored, expires_at=self._actor.expires_at)

    def acknowledge(self, stored: StoredAlert) -> Incident | None:
        """Take an alert's incident, or mark a low finding as seen."""
        actor, incident = self._actor, self.of_alert(stored)
        if incident:
            incident = self._change(incident, "acknowledged an alert", "", take=True)
        else:
            said = {"patient": stored.patient, "detail": stored.alert.id}
            self._table.write(actor.record(stored.team, "acknowledged an alert", **said))
        self._alerts.mark_seen(stored.patient, stored.alert.id, by=actor.who, now=actor.now)
        return incident

    def take(self, incident: Incident, *, take_over: bool = False, note: str = "") -> Incident:
        """Stop its repeats and escalation. The first to take it has it, unless `take_over`."""
        return self._change(incident, "took an incident", note, take=True, take_over=take_over)

    def note(self, incident: Incident, note: str) -> Incident:
        """Add a note, to an open incident or a closed one."""
        if not note.strip():
            raise InputError("the note is empty")
        return self._change(incident, "wrote a note", note)

    def close(self, incident: Incident, *, note: str = "") -> Incident:
        """End it. The patient's next alert opens another, of which people are told."""
        return self._change(incident, "closed an incident", note, take=True, close=True)

    def silences(self, patient: str) -> dict[Kind, Silence]:
        """Those that are in force."""
        return self._incidents.latest(patient).silenced(self._actor.now)

    def silence(self, patient: Patient, kind: Kind, seconds: float, *, confirmed: bool) -> None:
        """Tell nobody of a kind for a time; 0 ends that. Its alerts are still stored and shown."""
        longest_s = LONGEST_ARREST_SILENCE_S if kind in ARRESTS else LONGEST_SILENCE_S
        if not 0 <= seconds <= longest_s:
            raise InputError(f"{kind} can be silenced for up to {spell_duration(longest_s)}")
        if seconds and kind in ARRESTS and not confirmed:
            raise InputError(f"while {kind} is silenced, an arrest pages nobody; confirm that")
        if patient.discharged_at is not None:
            raise InputError(f"{patient.id} has been discharged")
        actor = self._actor
        action = "silenced a kind of alert" if seconds else "ended a silence"
        detail = f"{kind} for {spell_duration(seconds)}" if seconds else kind.value
        entry = actor.record(patient.team, action, patient=patient.id, detail=detail)

        def attempt() -> list[str]:
            latest = self._incidents.latest(patient.id)
            silence = Silence(until=actor.now + seconds, by=actor.who)
            latest = replace(latest, silences=latest.silenced(actor.now) | {kind: silence})
            self._table.write(latest.put(expires_at=actor.expires_at), entry)
            return list(latest.incidents.values())

        recent = (self._incidents.get(patient.id, each) for each in retrying(attempt))
        silenced = self.silences(patient.id).keys()
        for incident in filter(None, recent):  # it would go on repeating what has been silenced
            waits = incident.taken_at is None and incident.closed_at is None
            if waits and kind in incident.told and incident.told.keys() <= silenced:
                self.take(incident)

    def _change(
        self,
        incident: Incident,
        action: str,
        note: str,
        *,
        take: bool = False,
        take_over: bool = False,
        close: bool = False,
    ) -> Incident:
        actor, note, seen_kind = self._actor, note.strip(), incident.worst.alert.kind
        if len(note) > NOTE_CHARACTERS:
            raise InputError(f"the note is too long; keep it to {NOTE_CHARACTERS} characters")

        def change(now: Incident) -> Incident:
            if note:
                if len(now.notes) >= MOST_NOTES:
                    raise InputError(f"an incident holds {MOST_NOTES} notes, and this one is full")
                now = replace(now, notes=(*now.notes, Note(at=actor.now, by=actor.who, text=note)))
            if not take or now.closed_at is not None:
                return now
            if now.urgent and not incident.urgent:
                raise InputError("the incident has just become high; look at it again")
            held = now.news if now.news and now.news.held else None
            untold = now.news and now.news.notice is Notice.WORSE and not held
            if (close and untold) or (now.urgent and now.worst.alert.kind != seen_kind):
                raise InputError("the incident has just become worse; look at it again")
            if now.taken_at and held and held.why == LONGER and not held.also:
                now, held = replace(now, news=None), None  # they have come back to it since
            if now.taken_at is None or take_over:
                now = replace(now, taken_at=actor.now, taken_by=actor.who)
            if close:  # other news that was held back is still told
                now = replace(now, closed_at=actor.now, closed_by=actor.who)
                return replace(now, news=held, due_at=held.at if held else None)
            return replace(now, due_at=max(actor.now, now.leased_until))

        detail = f"{incident.id}: {note}" if note else incident.id
        entry = actor.record(incident.team, action, patient=incident.patient, detail=detail)
        return self._incidents.change(incident, change, entry)


def urgency(incident: Incident) -> tuple[int, bool, bool, float]:
    """The order of a worklist. Within a priority, the heart comes before the equipment."""
    technical = incident.concern is not Concern.HEART
    return -incident.priority.rank, incident.taken_at is not None, technical, -incident.last_at


def close_mended(
    table: Table, patient: str, team: str, concern: Concern, now: float, why: str = ""
) -> None:
    """Close a patient's incident about the signal or the battery. Unless it is over, say `why`."""
    incidents = Incidents(table)
    if incident := incidents.last_of(incidents.latest(patient), series(concern, team)):
        incidents.change(incident, lambda each: mended(each, now, why))
