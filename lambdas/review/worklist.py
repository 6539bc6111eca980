"""Incidents: those that are open, what people do with them, and the findings that make none."""

from collections import defaultdict
from itertools import islice

from ecgwatch.errors import InputError
from lambdas.alerts.actions import urgency
from lambdas.review.rendering import render
from lambdas.review.visit import Visit
from lambdas.store.alerts import Alerts, StoredAlert
from lambdas.store.incidents import Incident
from lambdas.store.table import DAY_S

_LOW_PAGE = 50
LOW_AT_ONCE = 2000  # of each team


def open_incidents(visit: Visit) -> list[Incident]:
    """Those of all the visitor's teams, the most urgent first."""
    for team in visit.teams:
        visit.record(team, "viewed the ward")
    return sorted((each for team in visit.teams for each in visit.worklist.open(team)), key=urgency)


def alarms(visit: Visit) -> str:
    """The high incidents that nobody has taken. Every view asks for these, to sound the alarm."""
    return render("alarms", visit=visit, incidents=open_incidents(visit))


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
