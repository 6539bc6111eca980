"""Incidents: those that are open, what people do with them, and the findings that make none."""

import re
from collections import defaultdict
from itertools import islice

from ecgwatch.errors import InputError
from lambdas.alerts.actions import urgency
from lambdas.review.rendering import render
from lambdas.review.visit import Visit
from lambdas.store.alerts import Alerts, StoredAlert
from lambdas.store.incidents import Incident, Incidents
from lambdas.store.registry import Patient
from lambdas.store.table import DAY_S

INCIDENTS_AT_ONCE = 300  # of each team; a link leads to the rest
_ALARMS_AT_ONCE = 100
_POSITION = re.compile(r"[a-z0-9#.]{0,64}")
_LOW_PAGE = 50
LOW_AT_ONCE = 2000  # of each team


def open_incidents(visit: Visit) -> tuple[list[Incident], str | None]:
    """The most urgent of the visitor's teams and, if there are more, what `after` gives those."""
    after = visit.query.get("after", "")
    if not _POSITION.fullmatch(after):
        raise InputError("after is not a place in the worklist; open the ward again")
    found, rests = [], []
    for team in visit.teams:
        _begin(visit, team)
        own, rest = Incidents(visit.table).some_open(team, start=after, most=INCIDENTS_AT_ONCE)
        found += own
        rests += [rest] if rest else []
    return sorted(found, key=urgency), min(rests, default=None)


def alarming(visit: Visit) -> list[Incident]:
    """The newest high incidents that nobody has taken."""
    incidents = Incidents(visit.table)
    own = (each for team in visit.teams for each in incidents.alarming(team, most=_ALARMS_AT_ONCE))
    return sorted(own, key=urgency)


def alarms(visit: Visit) -> str:
    """Every view asks for these, to sound the alarm."""
    for team in visit.teams:
        _begin(visit, team)
    return render("alarms", visit=visit, alarming=alarming(visit))


def open_of_patient(visit: Visit, patient: Patient) -> list[Incident]:
    """Those that their present team was paged for, the most urgent first."""
    visit.worklist.adopt(patient.team)
    own = Incidents(visit.table).of_patient(patient.id)
    return sorted((e for e in own if e.closed_at is None and e.team == patient.team), key=urgency)


def _begin(visit: Visit, team: str) -> None:
    visit.record(team, "viewed the ward")
    visit.worklist.adopt(team)


def act(visit: Visit) -> str:
    """Take, close or add a note. Whichever button was pressed, the note is kept."""
    incident = visit.worklist.of_alert(visit.alert())
    action, note = visit.form.get("do", ""), visit.form.get("note", "")
    if incident is None:
        raise InputError("a low finding belongs to no incident")
    if action == "note":
        visit.worklist.note(incident, note)
    elif action in ("take", "take over"):
        require_seen(visit, incident)
        visit.worklist.take(incident, take_over=action == "take over", note=note)
    elif action == "close":
        require_seen(visit, incident, closing=True)
        visit.worklist.close(incident, note=note)
    else:
        raise InputError("do must be take, take over, note or close")
    return ""


def require_seen(visit: Visit, incident: Incident | None, *, closing: bool = False) -> None:
    """A screen is some seconds old. Nobody should end the paging for an arrest that it lacked."""
    if incident and (seen := visit.form.get("seen")):
        priority, _, kind = seen.partition(" ")
        worse = (closing or incident.urgent) and kind != incident.worst.alert.kind
        if worse or (incident.urgent and priority != "urgent"):
            raise InputError("the incident has just become worse; look at it again")


def low_findings(visit: Visit) -> str:
    """The last day's that nobody has marked as seen, the newest first."""
    found: dict[tuple[str, str], list[StoredAlert]] = defaultdict(list)
    cut_short = False
    for team in visit.teams:
        visit.record(team, "viewed the low findings")
        own = list(islice(Alerts(visit.table).low(team, visit.now - DAY_S), LOW_AT_ONCE + 1))
        cut_short |= len(own) > LOW_AT_ONCE
        for stored in own[:LOW_AT_ONCE]:
            found[stored.patient, stored.alert.kind].append(stored)
    rows = [sorted(same, key=lambda each: -each.onset_at) for same in found.values()]
    rows.sort(key=lambda same: -same[0].onset_at)
    return render(
        "low", visit=visit, page=visit.page(rows, _LOW_PAGE), most=cut_short and LOW_AT_ONCE
    )
