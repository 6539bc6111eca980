"""The monitoring station: the worklist, and beside it every patient, most urgent first."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from ecgwatch.errors import InputError
from ecgwatch.findings import Kind, Priority
from ecgwatch.incidents import Concern
from lambdas.alerts.actions import urgency
from lambdas.alerts.wording import title
from lambdas.review.rendering import render
from lambdas.review.visit import Visit
from lambdas.review.vitals import Vitals, vitals
from lambdas.review.worklist import INCIDENTS_AT_ONCE, alarming, open_incidents
from lambdas.store.incidents import Incident, Incidents, Silence
from lambdas.store.registry import Patient
from lambdas.store.table import known_fields

_PATIENTS, _INCIDENTS = 200, 50  # on a page
PATIENTS_AT_ONCE = 1000  # that one request reads and sorts; more are reached by a link or a search
_UNWATCHED = 1.5  # among the priorities' ranks: a patient whom nobody can see comes above a low one
_LOW_BATTERY_PERCENT = 20
_SOUGHT = 50
_POSITION_CHARACTERS = 64


@dataclass(frozen=True)
class Bed:
    """One patient's tile."""

    patient: Patient
    now: Vitals
    incidents: list[Incident]  # the most urgent first
    silences: dict[Kind, Silence]

    @property
    def watched(self) -> bool:
        """Whether the heart can be seen."""
        return self.now.status is not None and self.now.status.signal == "readable"

    @property
    def findings(self) -> list[Kind]:
        """What the heart is doing."""
        episodes = self.now.status.episodes if self.now.status else ()
        return [kind for kind in episodes if not kind.technical]

    @property
    def low_battery(self) -> bool:
        """Whether it needs charging soon."""
        percent = self.now.battery_percent
        return percent is not None and percent <= _LOW_BATTERY_PERCENT

    @property
    def priority(self) -> Priority | None:
        """Of what goes on or waits. An arrest that someone has taken is still an arrest."""
        heart = (each for each in self.incidents if each.concern is Concern.HEART)
        found = [self.now.priority, *(each.priority for each in heart if each.taken_at is None)]
        return max(filter(None, found), key=lambda each: each.rank, default=None)

    @property
    def order(self) -> tuple[float, bool, str]:
        """Least for the most urgent."""
        rank = max(self.priority.rank if self.priority else 0, _UNWATCHED * (not self.watched))
        return -rank, all(each.taken_at for each in self.incidents), self.patient.id

    def matches(self, search: str) -> bool:
        """Whether each word is in its id, device, team, findings or the name of whoever has it."""
        kinds = [*self.findings, *(kind for each in self.incidents for kind in each.kinds)]
        words = [self.patient.id, self.patient.device, self.patient.team, *kinds]
        words += [*map(title, kinds), *(each.taken_by for each in self.incidents)]
        text = " ".join(filter(None, words)).casefold()
        return all(word in text for word in search.casefold().split())


_FILTERS: dict[str, tuple[str, Callable[[Bed], object]]] = {
    "all": ("All", lambda bed: True),
    "incident": ("Open incident", lambda bed: bed.incidents),
    "episode": ("In an episode", lambda bed: bed.findings),
    "unmonitored": ("Not monitored", lambda bed: not bed.watched),
    "silenced": ("Silenced", lambda bed: bed.silences),
    "battery": ("Low battery", lambda bed: bed.low_battery),
}


def show(visit: Visit) -> str:
    """It reads patients and open incidents, and no alert. No filter ever hides an incident."""
    search, chosen = visit.query.get("q", ""), visit.query.get("show", "all")
    if chosen not in _FILTERS:
        raise InputError(f"show must be one of {', '.join(_FILTERS)}")
    incidents, after = open_incidents(visit)
    patients, more = _patients(visit, search, incidents)
    beds = _beds(visit, patients, incidents)
    found = sorted((bed for bed in beds.values() if bed.matches(search)), key=lambda bed: bed.order)

    def needs_attention(incident: Incident) -> bool:
        bed = beds.get(incident.patient)
        goes_on = bed is not None and bed.now.priority is Priority.HIGH
        return incident.taken_at is None or (goes_on and incident.priority is Priority.HIGH)

    # Yesterday's high incident, which somebody has, must not push today's down the list.
    incidents.sort(key=lambda each: (not needs_attention(each), urgency(each)))
    return render(
        "ward",
        visit=visit,
        teams=[visit.team_named(name) for name in visit.teams],
        incidents=incidents,
        alarming=alarming(visit) if "after" in visit.query else incidents,
        after=after,
        most_incidents=INCIDENTS_AT_ONCE,
        worklist=visit.page(incidents, _INCIDENTS, "incidents"),
        beds=beds,
        more=more,
        most=PATIENTS_AT_ONCE,
        page=visit.page(list(filter(_FILTERS[chosen][1], found)), _PATIENTS),
        search=search,
        chosen=chosen,
        filters=[
            (name, words, sum(bool(passes(bed)) for bed in found))
            for name, (words, passes) in _FILTERS.items()
        ],
    )


def _patients(
    visit: Visit, search: str, incidents: list[Incident]
) -> tuple[list[Patient], str | None]:
    """The patients to show and, if the teams have more, the position of the next one.

    Beyond the limit, those with the most urgent incidents are added, and those whose id is sought.
    """
    table, start = visit.table, visit.query.get("from", "")[:_POSITION_CHARACTERS]
    listed = (
        item
        for team in visit.teams
        if start < f"{team}#~"
        for item in table.listed("PATIENTS", f"{team}#", start=max(start, f"{team}#"))
    )
    items = list(islice(listed, PATIENTS_AT_ONCE + 1))
    more = items.pop()["position"] if len(items) > PATIENTS_AT_ONCE else None
    if more or start:
        urgent = dict.fromkeys(Patient.key(each.patient) for each in incidents[:_PATIENTS])
        named = table.get_many(list(urgent), may_lag=True).values()
        items += [e for e in named if e["team"] in visit.teams and "discharged_at" not in e]
        if sought := search.strip()[:_POSITION_CHARACTERS]:
            for team in visit.teams:
                items += islice(table.listed("PATIENTS", f"{team}#{sought}", page=_SOUGHT), _SOUGHT)
    by_id = {item["id"]: Patient(**known_fields(Patient, item)) for item in items}
    return list(by_id.values()), more


def _beds(visit: Visit, patients: list[Patient], incidents: list[Incident]) -> dict[str, Bed]:
    now = vitals(visit.table, patients, visit.now)
    silences = Incidents(visit.table).silences([each.id for each in patients], visit.now)
    own = defaultdict(list)
    for incident in incidents:
        own[incident.patient].append(incident)
    return {p.id: Bed(p, now[p.id], own[p.id], silences.get(p.id, {})) for p in patients}
