"""How an alert, or an episode that goes on, changes an incident. Nothing here is stored or sent."""

from dataclasses import dataclass, replace

from ecgwatch.findings import Alert, Kind, Priority
from ecgwatch.incidents import (
    ARRESTS,
    QUIET_S,
    SUSTAINED_S,
    Concern,
    concern_of,
    is_pressing,
    worsening,
)
from lambdas.alerts.wording import spell_duration
from lambdas.store.alerts import StoredAlert, alert_id
from lambdas.store.incidents import Incident, News, Notice, Silence

REMIND_EVERY_S = 900
HOLD_S = 300  # after a message about a high incident, for news that is not pressing

_KEPT_ALERTS = 50
_RECOVERED_S = 120  # with no high sign; shocks and CPR break one arrest up by shorter gaps
_RELAPSE_S = 120  # a link or a lead that keeps dropping is told of again only when it stays so


@dataclass(frozen=True, kw_only=True)
class Progress:
    """How long an episode has lasted, of a kind that was alerted as high."""

    patient: str
    team: str
    kind: Kind
    stream: str | None
    onset_s: float
    onset_at: float
    duration_s: float
    over: bool
    late: bool

    def is_of(self, stored: StoredAlert) -> bool:
        """Whether an alert is about this very episode."""
        episode = stored.alert.kind, stored.stream, stored.alert.onset_s
        return episode == (self.kind, self.stream, self.onset_s)


def new_incident(stored: StoredAlert, *, now: float, expires_at: float) -> Incident:
    """One that the alert would open, before it has joined."""
    return Incident(
        id=stored.alert.id,
        patient=stored.patient,
        team=stored.team,
        concern=concern_of(stored.alert) or Concern.HEART,
        opened_at=stored.onset_at,
        last_at=stored.raised_at,
        stored_at=now,
        expires_at=int(expires_at),
    )


def alone(stored: StoredAlert) -> Incident:
    """An alert as an incident of its own, which nobody need store."""
    incident = noted(new_incident(stored, now=stored.raised_at, expires_at=0), stored, 0)
    return replace(incident, told={stored.alert.kind: stored.severity})


def accepts(incident: Incident, onset_at: float, until: float) -> bool:
    """Whether what happened between two times belongs to an incident."""
    reopens = incident.concern is Concern.SIGNAL and incident.closed_by is None
    if incident.closed_at is not None and not reopens:
        return False
    return not incident.is_quiet(onset_at) and until >= incident.opened_at - QUIET_S


def is_news(incident: Incident, stored: StoredAlert) -> bool:
    """Whether people would be told of the alert, if it joined."""
    if incident.concern is not Concern.HEART:
        return not incident.told
    return _why(incident, stored) is not None


def is_left_over(incident: Incident, stored: StoredAlert) -> bool:
    """Whether it only sums up repeats that the engine was holding when the incident was closed."""
    held = stored.alert.repeats > 0 and stored.alert.priority is not Priority.HIGH
    if not held or incident.concern is not Concern.HEART or incident.closed_at is None:
        return False
    within = incident.opened_at <= stored.onset_at < incident.closed_at
    return within and not is_news(incident, stored)


def noted(incident: Incident, stored: StoredAlert, now: float) -> Incident:
    """With the alert in its record, and nothing else changed."""
    alert, ids = stored.alert, (*incident.alerts, stored.alert.id)
    before = incident.kinds.get(alert.kind)
    another = before is None or before.severity.episode != stored.severity.episode
    count = incident.episodes.get(alert.kind, 0) + (alert.repeats or another)
    return replace(
        _with_episode(incident, stored, stored.raised_at, now),
        opened_at=min(incident.opened_at, stored.onset_at),
        episodes=incident.episodes | {alert.kind: count},
        alerts=ids[:1] + ids[1:][1 - _KEPT_ALERTS :],
    )


def joined(
    incident: Incident, stored: StoredAlert, silence: Silence | None, now: float
) -> Incident:
    """With the alert in its record, and with the message that is owed for it, if any."""
    if incident.concern is not Concern.HEART:
        return _equipment(incident, stored, silence, now)
    incident = noted(incident, stored, now)
    if silence:
        return _hushed(incident, silence, now)
    return _heard(_calmed(incident, stored), stored, stored.raised_at, now, goes_on=True)


def progressed(
    incident: Incident, progress: Progress, own: StoredAlert | None, *, silenced: bool, now: float
) -> Incident:
    """With an episode's length so far. Length alone can be a worsening.

    `own` is the episode's high alert, if it has one that is not the incident's worst of that kind.
    """
    before, at = own or incident.kinds[progress.kind], progress.onset_at + progress.duration_s
    if not (own or _is_high(incident, progress)):
        return replace(incident, last_at=max(incident.last_at, at), stored_at=now)
    same = progress.is_of(before)
    bpm = before.alert.bpm if same else None
    alert = replace(
        before.alert,
        reason=_reason(progress, bpm),
        onset_s=progress.onset_s,
        raised_s=round(progress.onset_s + progress.duration_s, 3),
        repeats=0,
        bpm=bpm,
        duration_s=progress.duration_s,
    )
    onset_at = before.onset_at if same else progress.onset_at
    stored = replace(
        before, alert=alert, stream=progress.stream, onset_at=onset_at, late=progress.late
    )
    incident = _with_episode(incident, stored, at, now)
    if silenced:
        return incident
    # That an episode went on after its message is worth a reminder only if it still does.
    due = not progress.over and now >= (incident.last_sent_at or now) + REMIND_EVERY_S
    return _heard(incident, stored, at, now, goes_on=due)


def knows_of(incident: Incident, progress: Progress) -> bool:
    """Whether a high episode that goes on had begun by the time of the incident's last sign."""
    return progress.onset_at <= incident.last_at and _is_high(incident, progress)


def raised_again(incident: Incident, progress: Progress) -> StoredAlert:
    """An alert for an episode that goes on, though this incident no longer follows it."""
    alert = Alert(
        id=alert_id(incident.id, progress.team, progress.kind.value, float(progress.onset_s)),
        kind=progress.kind,
        priority=Priority.HIGH,
        onset_s=progress.onset_s,
        raised_s=round(progress.onset_s + progress.duration_s, 3),
        reason=_reason(progress, None),
        duration_s=progress.duration_s,
    )
    return StoredAlert(
        alert=alert,
        patient=progress.patient,
        team=progress.team,
        device=incident.worst.device,
        onset_at=progress.onset_at,
        stream=progress.stream,
    )


def mended(incident: Incident, now: float, why: str = "") -> Incident:
    """Closed, since the equipment works again, or else `why`. A team that was called is told."""
    if incident.closed_at is not None:
        return incident
    over = News(notice=Notice.OVER, about=incident.worst, at=now, why=why)
    news = over if incident.reached is Notice.ESCALATION else None
    due_at = max(now, incident.leased_until) if news else None
    return replace(incident, closed_at=now, last_at=now, news=news, due_at=due_at)


def _is_high(incident: Incident, progress: Progress) -> bool:
    """A later episode of a kind that was alerted as high need not be high itself."""
    if progress.kind in ARRESTS:
        return True
    before = incident.kinds.get(progress.kind)
    sustained = progress.kind is Kind.VT and progress.duration_s >= SUSTAINED_S
    return before is not None and (sustained or progress.is_of(before))


def _reason(progress: Progress, bpm: int | None) -> str:
    reason = f"{f'{bpm} bpm, ' if bpm else ''}for {spell_duration(progress.duration_s)}"
    return reason + ("" if progress.over else " and going on")


def _with_episode(incident: Incident, stored: StoredAlert, at: float, now: float) -> Incident:
    before = incident.kinds.get(kind := stored.alert.kind)
    if before and incident.concern is Concern.HEART:
        same = before.severity.episode == stored.severity.episode
        update = same and stored.alert.id == before.alert.id
        if not update and before.severity.order >= stored.severity.order:
            stored = before
    return replace(
        incident,
        kinds=incident.kinds | {kind: stored},
        last_at=max(incident.last_at, at),
        stored_at=now,
    )


def _why(incident: Incident, stored: StoredAlert) -> str | None:
    if not incident.told:
        return ""
    if _is_back(incident, stored):
        return "it is of high priority again"
    if _arrests_again(incident, stored):
        return "the arrest has come back"
    held = incident.news if incident.news and incident.news.held else None
    if held and held.about.alert.kind is stored.alert.kind:  # it is to tell of the worst so far
        worse = stored.severity.order > held.about.severity.order
        return worsening(incident.told, stored.severity) or (held.why if worse else None)
    return worsening(incident.told, stored.severity)


def _arrests_again(incident: Incident, stored: StoredAlert) -> bool:
    """After a sustained arrest no length counts as worse, so the next would wait for a reminder."""
    before = incident.told.get(stored.alert.kind)
    if not before or before.kind not in ARRESTS or (before.duration_s or 0) < SUSTAINED_S:
        return False
    return incident.high_at is not None and stored.onset_at >= incident.high_at + _RECOVERED_S


def _is_back(incident: Incident, stored: StoredAlert) -> bool:
    """Medium alerts can keep an incident going for days. Its next arrest is a new emergency."""
    return stored.alert.priority is Priority.HIGH and _is_long_after(incident, stored)


def _calmed(incident: Incident, stored: StoredAlert) -> Incident:
    """Nor may an arrest that was seen to hide the medium findings of all those days."""
    if incident.taken_at is None or not _is_long_after(incident, stored):
        return incident
    told = {kind: each for kind, each in incident.told.items() if each.priority != Priority.HIGH}
    return replace(incident, told=told)


def _is_long_after(incident: Incident, stored: StoredAlert) -> bool:
    return incident.high_at is not None and stored.onset_at > incident.high_at + QUIET_S


def _heard(
    incident: Incident, stored: StoredAlert, at: float, now: float, *, goes_on: bool
) -> Incident:
    high, why = stored.alert.priority is Priority.HIGH, _why(incident, stored)
    if why is not None:
        afresh = not incident.told or _is_back(incident, stored) or (high and not incident.urgent)
        if afresh or _outranks_what_was_taken(incident, stored):
            incident = replace(_untaken(incident), was_taken=not afresh)
        held = not afresh and _can_wait(incident, stored)
        told_at = max(now, (incident.last_sent_at or now) + HOLD_S) if held else now
        kept = {} if _is_back(incident, stored) else incident.told
        kind, severity = stored.alert.kind, stored.severity
        if kind in kept and _arrests_again(incident, stored):  # its first 30 s are no more news
            severity = severity._replace(duration_s=kept[kind].duration_s)
        incident = _owing(incident, stored, told_at, why, afresh=afresh, held=held)
        incident = replace(incident, told=kept | {kind: severity})
    if not high:
        return incident
    high_at = max(incident.high_at or at, at)
    return replace(incident, high_at=high_at, goes_on=incident.goes_on or goes_on)


def _outranks_what_was_taken(incident: Incident, stored: StoredAlert) -> bool:
    """Whoever took a run of VT has not answered for the VF that follows it."""
    deadlier = all(stored.severity.danger > each.danger for each in incident.told.values())
    return incident.taken_at is not None and stored.alert.priority is Priority.HIGH and deadlier


def _can_wait(incident: Incident, stored: StoredAlert) -> bool:
    """Someone who has been paged for a high incident is interrupted only by what presses."""
    owed = incident.news and not incident.news.held
    if owed or not incident.urgent or incident.last_sent_at is None:
        return False
    return not (_arrests_again(incident, stored) or is_pressing(incident.told, stored.severity))


def _equipment(
    incident: Incident, stored: StoredAlert, silence: Silence | None, now: float
) -> Incident:
    was_closed, is_new = incident.closed_at is not None, not incident.alerts
    incident = noted(incident, stored, now)
    if stored.late:  # trouble in backlog is over, or else the clock will say so
        return replace(incident, closed_at=now) if is_new else incident
    if was_closed:
        reopened = {"closed_at": None, "opened_at": stored.onset_at}
        incident = replace(_untaken(incident), told={}, news=None, **reopened)  # type: ignore[arg-type]
    if silence:
        return _hushed(incident, silence, now)
    if incident.told:
        return incident
    incident = _owing(_untaken(incident), stored, now + _RELAPSE_S * bool(incident.messages), "")
    return replace(incident, told={stored.alert.kind: stored.severity})


def _owing(
    incident: Incident,
    stored: StoredAlert,
    at: float,
    why: str,
    *,
    afresh: bool = True,
    held: bool = False,
) -> Incident:
    """One that starts `afresh` is a first message, since it may be the first that a phone gets."""

    def named(kind: Kind) -> bool:
        return kind is Kind.SYMPTOM or incident.kinds[kind].alert.priority is Priority.HIGH

    owed = incident.news
    first = afresh or (owed is not None and owed.notice is Notice.FIRST)
    kinds = dict.fromkeys((*owed.also, owed.about.alert.kind, stored.alert.kind) if owed else ())
    presses = owed and owed.held and not held and stored.alert.priority is Priority.HIGH
    if owed and owed.about.severity.danger > stored.severity.danger and not presses:
        stored, why = owed.about, owed.why
    news = News(
        notice=Notice.FIRST if first else Notice.WORSE,
        about=stored,
        at=at,
        why=why if incident.messages else "",
        held=held,
        also=tuple(kind for kind in kinds if kind is not stored.alert.kind and named(kind)),
    )
    return replace(incident, news=news, half_sent=None)


def _untaken(incident: Incident) -> Incident:
    return replace(
        incident,
        taken_at=None,
        taken_by=None,
        waiting_since=None,
        reached=Notice.FIRST,
        repeats=True,
    )


def _hushed(incident: Incident, silence: Silence, now: float) -> Incident:
    """An incident of nothing but silenced alerts is in the hands of whoever silenced them."""
    if incident.told or incident.taken_at is not None:
        return incident
    return replace(incident, taken_at=now, taken_by=silence.by)
