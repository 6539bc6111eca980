"""One invocation's alerts: stored, joined to their incidents, and then sent together."""

import secrets
from collections.abc import Callable
from dataclasses import replace

from ecgwatch.findings import Priority
from ecgwatch.incidents import Concern, concern_of
from lambdas.alerts.adoption import adopt, needs_adopting
from lambdas.alerts.joining import (
    REMIND_EVERY_S,
    Progress,
    accepts,
    is_left_over,
    is_news,
    joined,
    knows_of,
    mended,
    new_incident,
    noted,
    progressed,
    raised_again,
)
from lambdas.alerts.outbox import Outbox
from lambdas.alerts.schedule import next_step
from lambdas.runtime import aws
from lambdas.runtime.observe import log_failure
from lambdas.runtime.settings import Alerting
from lambdas.store.alerts import Alerts, StoredAlert
from lambdas.store.incidents import Incident, Incidents, Latest, Notice, series
from lambdas.store.table import DAY_S, ConflictError, Table, retrying

LEASE_S = 15.0  # longer than the wait for a turn and two calls to SNS

_DUE_AT_ONCE = 1000  # of each queue; the next round takes the rest
_LOOKED_THROUGH = 4  # of an incident's latest alerts, for that of an episode


class Pager:
    """Only the holder of a lease sends a message, so racing invocations send it once.

    Threads may call it for different patients. Nothing goes out before `send`.
    """

    def __init__(self, settings: Alerting, *, lease_s: float = LEASE_S) -> None:
        """With no lease, it leaves all that it stores for the watchdog's next round to send."""
        self._settings, self._lease_s = settings, lease_s
        self._table = Table(settings.table)
        self._alerts, self._incidents = Alerts(self._table), Incidents(self._table)
        self._name = secrets.token_hex(6)
        self._outbox = Outbox(settings, self._table, self._name)
        self._in_other_hands: list[Incident] = []

    @property
    def expires_at(self) -> float:
        """When what is stored now will be deleted."""
        return aws.now() + self._settings.retention_days * DAY_S

    def raise_alert(self, stored: StoredAlert) -> None:
        """Store an alert with its incident, unless that was done before."""

        def attempt() -> None:
            if before := self._alerts.get(stored.patient, stored.alert.id):
                self._resume(before)
            else:
                self._add(replace(stored, due_at=aws.now() + self._lease_s))

        retrying(attempt)

    def follow(self, progress: Progress) -> None:
        """Tell an incident how long one of its episodes has lasted."""
        latest, now = self._incidents.latest(progress.patient), aws.now()
        period = progress.onset_at, progress.onset_at + progress.duration_s
        silenced = progress.kind in latest.silenced(now)

        def holds(incident: Incident) -> bool:
            return progress.kind in incident.kinds and accepts(incident, *period)

        def change(incident: Incident) -> Incident:
            if not holds(incident):
                return incident
            own = self._alert_of(incident, progress)
            after = progressed(incident, progress, own, silenced=silenced, now=now)
            return self._planned(_freed(incident, after))

        for source in ("late", "live") if progress.late else ("live", "late"):
            incident = self._incidents.last_of(latest, series(Concern.HEART, progress.team, source))
            if incident and holds(incident):
                self._hand_over(self._incidents.change(incident, change))
                return
        if not (progress.over or progress.late):
            self._raise_again(latest, progress)

    def resume(self, patient: str, alert: str) -> None:
        """Take up what is still owed for an alert and its incident."""
        if stored := self._alerts.get(patient, alert):
            self._resume(stored)

    def take_due(self, why_over: Callable[[Incident], str | None]) -> bool:
        """Take up all that is due. False if one could not be, which the next round does.

        `why_over` is None for a patient who is still not monitored, and else is as for `mended`.
        """
        now = aws.now()
        alerts = self._alerts.due(now, most=_DUE_AT_ONCE)
        done = aws.in_parallel(lambda each: _tried(lambda: self._resume(each)), alerts)
        soon = self._incidents.due(now, most=_DUE_AT_ONCE, ahead_s=LEASE_S)
        self._in_other_hands = [each for each in soon if each.news and each.leased_until > now]
        incidents = [each for each in soon if (each.due_at or now) <= now]
        done += aws.in_parallel(
            lambda each: _tried(lambda: self._move_on(each, why_over)), incidents
        )
        return all(done)

    def take_abandoned(self) -> None:
        """Wait out the leases that `take_due` saw on high news, since a holder may have crashed."""

        def still_owed(incident: Incident) -> Incident | None:
            fresh = self._incidents.get(incident.patient, incident.id)
            return fresh if fresh and fresh.news and fresh.holder == incident.holder else None

        if owed := list(filter(None, aws.in_parallel(still_owed, self._in_other_hands))):
            left_s = max(each.leased_until for each in owed) - aws.now()
            aws.wait(min(max(left_s, 0), LEASE_S))
            aws.in_parallel(lambda each: _tried(lambda: self.resume(each.patient, each.id)), owed)

    def send(self, *, urgent_wait_s: float, other_wait_s: float = 0) -> set[tuple[str, str]]:
        """Send all that is in hand. Returns each patient and alert for which to `resume`."""
        return self._outbox.send(urgent_wait_s, other_wait_s)

    def _alert_of(self, incident: Incident, progress: Progress) -> StoredAlert | None:
        """So that a message about a later episode links to its own strip."""
        if progress.is_of(incident.kinds[progress.kind]):
            return None
        for name in reversed(incident.alerts[-_LOOKED_THROUGH:]):
            stored = self._alerts.get(incident.patient, name)
            if stored and progress.is_of(stored) and not stored.alert.repeats:
                return stored if stored.alert.priority is Priority.HIGH else None
        return None

    def _raise_again(self, latest: Latest, progress: Progress) -> None:
        """The engine alerts once for an episode, which can outlast its incident or its team.

        A new team is told at once. Whoever closed the incident is left in peace for a while.
        """
        names = [name for name in latest.incidents if name.startswith(Concern.HEART)]
        found = filter(None, (self._incidents.last_of(latest, name) for name in names))
        if knowing := [each for each in found if knows_of(each, progress)]:
            last = max(knowing, key=lambda each: (each.team == progress.team, each.stored_at))
            closed_at = last.closed_at if last.team == progress.team else None
            if closed_at is None or aws.now() >= closed_at + REMIND_EVERY_S:
                self.raise_alert(raised_again(last, progress))

    def _add(self, stored: StoredAlert) -> None:
        now, expires_at = aws.now(), self.expires_at
        if (concern := concern_of(stored.alert)) is None:
            self._table.write(stored.put(now=now, expires_at=expires_at))
        else:
            latest = self._incidents.latest(stored.patient)
            name, incident, quietly = self._place(latest, concern, stored)
            stored = replace(stored, alert=replace(stored.alert, incident=incident.id))
            silence = latest.silenced(now).get(stored.alert.kind)
            after = (
                noted(incident, stored, now) if quietly else joined(incident, stored, silence, now)
            )
            incident = self._planned(_freed(incident, after))
            puts = [stored.put(now=now, expires_at=expires_at), incident.put()]
            if not incident.revision:
                latest = replace(latest, incidents=latest.incidents | {name: incident.id})
                puts.append(latest.put(expires_at=expires_at))
            self._table.write(*puts)
            self._hand_over(replace(incident, revision=incident.revision + 1))
        if self._lease_s:
            self._outbox.add_alert(stored)

    def _place(
        self, latest: Latest, concern: Concern, stored: StoredAlert
    ) -> tuple[str, Incident, bool]:
        """An alert's series and incident, and whether it is only for the record there.

        A late alert joins the live incident only if it says nothing new. Otherwise "it may be
        over by now" could be the last that a doctor hears of a rhythm that has come back.
        """
        for source in ("live", "late") if stored.late else ("live",):
            incident = self._incidents.last_of(latest, name := series(concern, stored.team, source))
            if incident and is_left_over(incident, stored):
                return name, incident, True
            if incident and accepts(incident, stored.onset_at, stored.raised_at):
                if source == "late" or not stored.late:
                    return name, incident, False
                if not is_news(incident, stored):
                    return name, incident, True
        return name, new_incident(stored, now=aws.now(), expires_at=self.expires_at), False

    def _resume(self, stored: StoredAlert) -> None:
        if needs_adopting(stored):
            stored = adopt(self._table, stored, expires_at=self.expires_at)
        now, key = aws.now(), (stored.patient, stored.alert.id)
        if stored.due_at is not None and stored.notices:  # its incident now sends its repeats
            self._alerts.move(stored, due_at=None)
        elif stored.due_at is not None and not self._outbox.has_alert(*key):
            leased = stored.due_at <= now and self._alerts.move(stored, due_at=now + self._lease_s)
            if leased:
                self._outbox.add_alert(leased)
            else:
                self._outbox.owed.add(key)
        incident = stored.incident and self._incidents.get(stored.patient, stored.incident)
        if incident and incident.news:
            self._hand_over(self._incidents.change(incident, self._planned))

    def _move_on(self, incident: Incident, why_over: Callable[[Incident], str | None]) -> None:
        now, silent_until = aws.now(), 0.0
        watched = incident.concern is Concern.SIGNAL and incident.repeats and incident.messages
        why = why_over(incident) if watched and incident.closed_at is None else None
        if watched and why is None:
            silence = self._incidents.latest(incident.patient).silences.get(
                incident.worst.alert.kind
            )
            silent_until = silence.until if silence else 0.0

        def change(incident: Incident) -> Incident:
            incident = incident if why is None else mended(incident, now, why)
            step = next_step(incident, self._settings, now)
            if step and step.at <= now and step.notice is None:
                return replace(incident, closed_at=now, due_at=None)
            if step and silent_until > now:
                return replace(incident, due_at=max(step.at, silent_until))
            return self._planned(incident, anything=True)

        self._hand_over(self._incidents.change(incident, change))

    def _planned(self, incident: Incident, *, anything: bool = False) -> Incident:
        """With its next time, and with our lease if news, or `anything`, is to be sent now."""
        now = aws.now()
        step = next_step(incident, self._settings, now)
        if step is None:
            return replace(incident, due_at=None)
        wanted = step.notice and (anything or incident.news or step.notice is Notice.REMINDER)
        if wanted and step.at <= now and incident.leased_until <= now and self._lease_s:
            incident = replace(incident, holder=self._name, leased_until=now + self._lease_s)
        return replace(incident, due_at=max(step.at, incident.leased_until))

    def _hand_over(self, incident: Incident) -> None:
        if incident.holder == self._name:
            self._outbox.add_incident(incident)
        elif incident.news and not incident.news.held and incident.news.at <= aws.now():
            self._outbox.owed.add((incident.patient, incident.id))


def _freed(before: Incident, after: Incident) -> Incident:
    """Pressing news does not wait for whoever is busy with a high incident's last message."""
    is_new = after.news and not after.news.held and after.news != before.news and after.urgent
    return replace(after, leased_until=0.0) if is_new else after


def _tried(work: Callable[[], None]) -> bool:
    """One patient's trouble must not keep the others waiting."""
    try:
        work()
    except ConflictError:
        pass  # someone else is seeing to it
    except Exception as error:
        log_failure("could not move an alert or an incident on", error)
        return False
    return True
