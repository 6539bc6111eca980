"""What one invocation holds the leases on. All that is for the same people goes in one message."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ecgwatch.findings import Priority
from ecgwatch.incidents import QUIET_S
from lambdas.alerts.delivery import PROTOCOLS, take_turn, to_number, to_people, to_programs
from lambdas.alerts.joining import alone
from lambdas.alerts.messages import MOST_IN_A_MESSAGE, Telling, as_data, compose, to_patient
from lambdas.alerts.schedule import next_step
from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count, log_failure, logger
from lambdas.runtime.settings import Alerting
from lambdas.store.alerts import Alerts, StoredAlert
from lambdas.store.incidents import Incident, Incidents, News, Notice
from lambdas.store.registry import get_patient
from lambdas.store.table import ConflictError, Table
from lambdas.store.teams import OPS_ROUTE, Audience, Contact, Team, get_team, route

_RECORD_ATTEMPTS = 4
_UNANSWERED = Notice.REPEAT, Notice.ESCALATION


class _Addressed(NamedTuple):
    telling: Telling
    routes: tuple[str, ...]
    contacts: tuple[Contact, ...]

    @property
    def urgent(self) -> bool:
        return self.telling.about.alert.priority is Priority.HIGH

    @property
    def envelope(self) -> tuple[object, ...]:
        """The same for all that can share a message, even across teams."""
        team = self.telling.team
        on_routes = [each for each in team.contacts if set(each.routes) & set(self.routes)]
        people = frozenset(each.id for each in (*on_routes, *self.contacts))
        return self.urgent, people or self.routes, _has_gone(self.telling)


class Outbox:
    """People are told first, high incidents before the others; then programs get the alerts."""

    def __init__(self, settings: Alerting, table: Table, holder: str) -> None:
        self.owed: set[tuple[str, str]] = set()  # patient, and alert or incident
        self._settings, self._table, self._holder = settings, table, holder
        self._incidents: dict[tuple[str, str], Incident] = {}
        self._alerts: dict[tuple[str, str], StoredAlert] = {}
        self._teams: dict[str, Team] = {}
        self._afterwards: list[Callable[[], object]] = []

    def add_incident(self, incident: Incident) -> None:
        """One whose next message is due."""
        self._incidents[incident.patient, incident.id] = incident

    def add_alert(self, stored: StoredAlert) -> None:
        """One that programs have not had."""
        self._alerts[stored.patient, stored.alert.id] = stored

    def has_alert(self, patient: str, alert: str) -> bool:
        """Whether it is here already."""
        return (patient, alert) in self._alerts

    def send(self, urgent_wait_s: float, other_wait_s: float) -> set[tuple[str, str]]:
        """Empty it. A message that finds no turn within the wait is still owed."""
        started, messages = aws.now(), self._messages()
        for number, message in enumerate(messages):
            urgent = message[0].urgent
            until = started + (urgent_wait_s if urgent else other_wait_s)
            self._send(message, take_turn(self._table, urgent=urgent, until=until))
            if not (number + 1 < len(messages) and messages[number + 1][0].urgent):
                self._catch_up()
        self._afterwards += [partial(self._publish, each) for each in self._alerts.values()]
        self._catch_up()
        owed, self.owed, self._incidents, self._alerts = self.owed, set(), {}, {}
        return owed

    def _catch_up(self) -> None:
        work, self._afterwards = self._afterwards, []
        aws.in_parallel(lambda each: each(), work)

    def _messages(self) -> list[list[_Addressed]]:
        low = [each for each in self._alerts.values() if each.incident is None]
        names = {each.team for each in self._incidents.values()} | {each.team for each in low}
        self._teams = {each.name: each for each in aws.in_parallel(self._team, sorted(names))}
        tellings = aws.in_parallel(self._telling, list(self._incidents.values()))
        tellings += map(self._low_telling, low)
        together: dict[object, list[_Addressed]] = {}
        for telling in sorted(filter(None, tellings), key=_order):
            addressed = self._address(telling)
            together.setdefault(addressed.envelope, []).append(addressed)
        return [
            own[at : at + MOST_IN_A_MESSAGE]
            for own in together.values()
            for at in range(0, len(own), MOST_IN_A_MESSAGE)
        ]

    def _team(self, name: str) -> Team:
        """Without its item, everyone on a route is told, in UTC."""
        try:
            return get_team(self._table, name)
        except aws.FAILURES as error:
            log_failure("could not read a team", error)
            return Team(name=name)

    def _telling(self, incident: Incident) -> Telling | None:
        step, news = next_step(incident, self._settings, aws.now()), incident.news
        if step is None or step.notice is None or step.at > aws.now():
            self._afterwards.append(partial(self._release, incident))
            return None
        telling = partial(
            Telling, incident=incident, notice=step.notice, team=self._teams[incident.team]
        )
        if news and (news.notice is step.notice or _leads_an_escalation(incident, news)):
            return telling(about=news.about, why=news.why, also=news.also)
        also = (*news.also, news.about.alert.kind) if news else ()
        return telling(about=self._worst(incident), also=also)

    def _worst(self, incident: Incident) -> StoredAlert:
        """Of the kinds that people were told of, with the class that it has been given since.

        A worse episode of an earlier emergency, which was seen to, is passed over.
        """
        if incident.worst.alert.technical:
            return incident.worst
        told = max(incident.told.values(), key=lambda each: each.order)
        worst = incident.kinds[told.kind]
        earlier = told.alert and worst.raised_at < told.onset - QUIET_S
        try:
            fresh = Alerts(self._table).get(
                worst.patient, told.alert if earlier else worst.alert.id
            )
        except aws.FAILURES:
            return worst
        if fresh and earlier:
            return fresh
        return replace(worst, rhythm=fresh.rhythm) if fresh else worst

    def _low_telling(self, stored: StoredAlert) -> Telling | None:
        """A battery cannot wait for the daily message, and some contacts ask not to."""
        team = self._teams[stored.team]
        if not (stored.alert.technical or team.on(Priority.LOW) or not team.contacts):
            return None
        return Telling(incident=alone(stored), notice=Notice.FIRST, about=stored, team=team)

    def _address(self, telling: Telling) -> _Addressed:
        team, alert = telling.team, telling.about.alert
        if team.name not in self._settings.teams.split(","):
            return _Addressed(telling, (OPS_ROUTE,), ())
        routes, priority = [], alert.priority
        if alert.technical:
            routes, priority = [route(team.name, Audience.TECHNICAL)], Priority.HIGH
            if telling.notice not in (Notice.ESCALATION, Notice.OVER):
                return _Addressed(telling, tuple(routes), ())
        elif others := _not_yet_paged(telling):
            return _Addressed(telling, (), others)
        elif telling.notice is Notice.ESCALATION or _is_escalated(telling.incident):
            return _Addressed(telling, (route(team.name, Audience.ESCALATION),), ())
        on_call = team.on_call_for(priority) if priority is not Priority.LOW else []
        routes += [] if on_call else [route(team.name, priority)]
        return _Addressed(telling, tuple(routes), tuple(on_call))

    def _send(self, message: Sequence[_Addressed], has_turn: bool) -> None:
        tellings, settings = [each.telling for each in message], self._settings
        left = [each for each in PROTOCOLS if each != _has_gone(tellings[0])]
        if has_turn:
            left = to_people(
                settings.alerts_topic,
                compose(tellings, settings, aws.now()),
                routes=dict.fromkeys(name for each in message for name in each.routes),
                contacts=dict.fromkeys(one for each in message for one in each.contacts),
                alerts=[as_data(each.about, each.notice, settings) for each in tellings],
                protocols=left,
            )
        half = next((each for each in PROTOCOLS if each not in left), None)
        for telling in tellings:
            incident = telling.incident
            key = incident.patient, incident.id
            if not left:
                self._afterwards.append(partial(self._sent, telling))
            elif key in self._incidents:
                self.owed.add(key)
                gone = half and f"{telling.notice} {half}"
                self._afterwards.append(partial(self._release, incident, gone))
            else:  # a low finding is owed for as long as its alert is
                self._afterwards.append(partial(self._unpublished, self._alerts.pop(key)))

    def _sent(self, telling: Telling) -> None:
        sent, notice, now = telling.incident, telling.notice, aws.now()
        count(Metric.ESCALATIONS, int(notice is Notice.ESCALATION))
        logger.info("sent a message", alert=telling.about.alert.id, notice=notice)
        text = None
        if self._settings.patient_messages and not sent.patient_told and notice is not Notice.OVER:
            text = to_patient(telling.about)
        # A button press during a high incident reaches no phone, so it stands for no reminder.
        aside = sent.urgent and telling.about.alert.priority is not Priority.HIGH

        def change(incident: Incident) -> Incident:
            incident = replace(
                incident,
                messages=incident.messages + 1,
                last_sent_at=incident.last_sent_at if aside else now,
                patient_told=incident.patient_told or text is not None,
            )
            more = incident.news if incident.news != sent.news else None
            if incident.news != sent.news and not (more and more.held):  # it is owed at once
                self.owed.add((sent.patient, sent.id))
                return incident
            reached = notice if notice in _UNANSWERED else incident.reached
            again = incident.was_taken and incident.waiting_since and not aside
            if again and reached is Notice.FIRST:
                reached = Notice.REPEAT  # a second message since the worsening does as well
            return replace(
                incident,
                news=more,
                half_sent=None,
                goes_on=incident.goes_on and (aside or incident.high_at != sent.high_at),
                waiting_since=incident.waiting_since or now,
                reached=reached,
            )

        if (sent.patient, sent.id) in self._incidents:
            self._give_back(sent, change)
        if notice in _UNANSWERED and sent.urgent:
            self._to_programs(telling.about, notice)
        if text:
            self._tell_patient(sent.patient, text)

    def _release(self, held: Incident, half_sent: str | None = None) -> None:
        self._give_back(
            held, lambda now: replace(now, half_sent=half_sent) if now.news == held.news else now
        )

    def _give_back(self, held: Incident, change: Callable[[Incident], Incident]) -> None:
        def ended(incident: Incident) -> Incident:
            if incident.holder != self._holder:
                return incident
            incident = replace(change(incident), holder=None, leased_until=0.0)
            step = next_step(incident, self._settings, aws.now())
            return replace(incident, due_at=step.at if step else None)

        self._record(held.patient, held.id, lambda: Incidents(self._table).change(held, ended))

    def _publish(self, stored: StoredAlert) -> None:
        if not self._to_programs(stored, Notice.FIRST):
            self._unpublished(stored)
            return
        count(Metric.ALERTS_SENT)
        self._move(stored, notices=1, first_sent_at=aws.now(), due_at=None)

    def _unpublished(self, stored: StoredAlert) -> None:
        self.owed.add((stored.patient, stored.alert.id))
        self._move(stored, due_at=aws.now())

    def _move(self, stored: StoredAlert, **changes: object) -> None:
        write = partial(Alerts(self._table).move, stored, **changes)
        self._record(stored.patient, stored.alert.id, write)

    def _record(self, patient: str, name: str, write: Callable[[], object]) -> None:
        """Worth several tries, because a message that is not recorded will be sent again."""
        for attempt in range(_RECORD_ATTEMPTS):
            try:
                write()
            except (*aws.FAILURES, ConflictError) as error:
                log_failure("could not record a message", error, alert=name)
                aws.pause(attempt)
            else:
                return
        self.owed.add((patient, name))

    def _to_programs(self, stored: StoredAlert, notice: Notice) -> bool:
        alert, settings = stored.alert, self._settings
        audience = Audience.TECHNICAL if alert.technical else alert.priority
        name = route(stored.team, Audience.ESCALATION if notice is Notice.ESCALATION else audience)
        name = name if stored.team in settings.teams.split(",") else OPS_ROUTE
        telling = Telling(incident=alone(stored), notice=notice, about=stored, team=Team(name=""))
        subject = compose([telling], settings, aws.now()).subject
        return to_programs(settings.alerts_topic, name, subject, as_data(stored, notice, settings))

    def _tell_patient(self, patient: str, text: str) -> None:
        """Tried once: it is a courtesy, and must never cause the team to be paged again."""
        try:
            found = get_patient(self._table, patient)
        except aws.FAILURES as error:
            log_failure("could not text a patient", error)
            return
        if found and found.sms:
            to_number(found.sms, text)


def _leads_an_escalation(incident: Incident, news: News) -> bool:
    """Lesser news is only named in it, or a button press would stand in for the emergency."""
    return not news.held and (news.about.alert.priority is Priority.HIGH or not incident.urgent)


def _has_gone(telling: Telling) -> str | None:
    """The protocol that has had this message. Half a repeat is not half of the escalation."""
    notice, _, protocol = (telling.incident.half_sent or "").partition(" ")
    return protocol if notice == telling.notice else None


def _not_yet_paged(telling: Telling) -> tuple[Contact, ...]:
    """Who gets the first escalation of an incident that had been taken, or none for the usual.

    Those who took it may be at the bedside, and their phones have rung twice. They get an e-mail.
    """
    incident, team = telling.incident, telling.team
    first = telling.notice is Notice.ESCALATION and incident.reached is Notice.REPEAT
    if not (first and incident.was_taken) or incident.news:
        return ()
    rung = [one for one in team.on_call_for(Priority.HIGH) or team.carers if one.protocol == "sms"]
    others = tuple(one for one in team.on(Audience.ESCALATION) if one not in rung)
    return others if any(one.protocol == "sms" and one.listening for one in others) else ()


def _is_escalated(incident: Incident) -> bool:
    return incident.reached is Notice.ESCALATION and incident.taken_at is None


def _order(telling: Telling) -> tuple[object, ...]:
    """High first, and the heart before the equipment."""
    about = telling.about
    rank, danger = about.severity.danger
    return -rank, about.alert.technical, about.late, -danger, about.patient, about.onset_at
