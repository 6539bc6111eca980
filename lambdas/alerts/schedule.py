"""What comes next for an incident, and when."""

from typing import NamedTuple

from ecgwatch.incidents import LONGER, Concern
from lambdas.alerts.joining import REMIND_EVERY_S
from lambdas.runtime.settings import Alerting
from lambdas.store.incidents import Incident, Notice
from lambdas.store.table import DAY_S

LAPSE_S = DAY_S  # so that a team's open incidents do not grow with time
_SLOW_TIMES = 4  # one that is not high is escalated again after so many times the first wait


class Step(NamedTuple):
    """With no notice, the incident closes by itself."""

    at: float
    notice: Notice | None


def next_step(incident: Incident, settings: Alerting, now: float) -> Step | None:
    """News that is held back goes with any message before it, and none puts off an escalation.

    While nobody has taken the incident it is sent again anyway, so held news waits for that. But
    escalations are far apart, so only news of a longer episode waits for the next of those.
    """
    usual = _without_news(incident, settings, now)
    if (news := incident.news) is None:
        return usual
    if usual and usual.notice:
        sooner = usual.at <= max(news.at, now)
        escalates = usual.notice is Notice.ESCALATION and news.notice is Notice.WORSE
        can_wait = incident.reached is not Notice.ESCALATION or (
            news.why == LONGER and not news.also
        )
        if (news.held and (sooner or (can_wait and incident.taken_at is None))) or (
            sooner and escalates
        ):
            return usual
    return Step(news.at, news.notice)


def _without_news(incident: Incident, settings: Alerting, now: float) -> Step | None:
    """A high incident that nobody has taken never lapses, and nor does an unmonitored patient."""
    if incident.closed_at is not None:
        return None
    lapse = Step(incident.stored_at + LAPSE_S, None)
    if incident.concern is Concern.BATTERY or not incident.repeats or not incident.told:
        return lapse
    sent_at = incident.last_sent_at or now
    repeat_s, escalate_s, again_s = _waits(incident, settings)
    if incident.taken_at is not None:
        if incident.concern is Concern.SIGNAL:
            return Step(max(sent_at, incident.taken_at) + again_s, Notice.ESCALATION)
        return Step(sent_at + REMIND_EVERY_S, Notice.REMINDER) if incident.goes_on else lapse
    since = incident.waiting_since or now
    if incident.reached is Notice.ESCALATION:
        step = Step(sent_at + again_s, Notice.ESCALATION)
    elif incident.reached is Notice.REPEAT or now >= since + escalate_s:
        step = Step(since + escalate_s, Notice.ESCALATION)
    else:
        step = Step(since + repeat_s, Notice.REPEAT)
    lasting = incident.urgent or incident.concern is Concern.SIGNAL
    return step if lasting or step.at < lapse.at else lapse


def _waits(incident: Incident, settings: Alerting) -> tuple[int, int, int]:
    """Until the repeat, until the escalation, and between escalations."""
    if incident.urgent:
        return settings.repeat_after_s, settings.escalate_after_s, settings.remind_every_s
    waits = settings.medium_repeat_after_s, settings.medium_escalate_after_s
    if incident.concern is Concern.SIGNAL:
        waits = settings.unmonitored_repeat_after_s, settings.unmonitored_escalate_after_s
    return *waits, _SLOW_TIMES * waits[1]
