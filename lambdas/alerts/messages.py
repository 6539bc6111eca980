"""What people read, and what programs get. A message has pseudonyms, and fits SNS's limits."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ecgwatch.findings import Kind, Priority
from ecgwatch.incidents import ARRESTS, Concern
from ecgwatch.rhythms import for_message
from lambdas.alerts.wording import in_sentence, spell_duration, title
from lambdas.runtime.settings import Alerting
from lambdas.store.alerts import StoredAlert
from lambdas.store.incidents import Incident, Notice
from lambdas.store.teams import Team

__all__ = ["Telling", "Texts", "as_data", "compose", "texts", "title", "to_patient"]

MOST_IN_A_MESSAGE = 350  # with the longest ids and links they stay under SNS's 256 KB

_SUBJECT_CHARACTERS = 99
_SMS_CHARACTERS = 160
_IN_FULL = 10  # a message about more incidents gives a line to each
# The ASCII characters that take one place each in an SMS.
_NOT_PLAIN_GSM = re.compile(r"[^A-Za-z0-9 @$_!\"#%&'()*+,\-./:;<=>?]")
_MARKS = {
    Notice.WORSE: "WORSE",
    Notice.REPEAT: "REPEAT",
    Notice.ESCALATION: "ESCALATED",
    Notice.REMINDER: "REMINDER",
    Notice.OVER: "OVER",
}
_NOT_SEEN = "Your heart monitor is not getting through. Please check its pads, battery and Wi-Fi."
_TO_PATIENT = {
    Kind.LEAD_OFF: "Your heart monitor has lost contact with your skin. Please check its pads.",
    Kind.LOW_BATTERY: "Your heart monitor's battery is low. Please charge it, but not while worn.",
    Kind.DEVICE_SILENT: _NOT_SEEN,
    Kind.UNREADABLE: _NOT_SEEN,
}
_TO_PATIENT_URGENT = (
    "Your heart monitor has sent a reading to your care team, who may call you. "
    "If you feel unwell, call the emergency services now."
)


@dataclass(frozen=True, kw_only=True)
class Telling:
    """One incident's part of a message."""

    incident: Incident
    notice: Notice
    about: StoredAlert  # the episode that it leads with
    team: Team
    why: str = ""  # how it is worse, or why it was closed though it is not over
    also: tuple[Kind, ...] = ()  # other kinds of which there is news
    stored: bool = True  # or else the table refused it, and there is nothing to open or to take


class Texts(NamedTuple):
    """One message in each of its forms."""

    subject: str
    email: str
    sms: str


def texts(subject: str, lines: Sequence[str], sms: str, *, stage: str) -> Texts:
    """Any message to people."""
    ending = "ecgwatch is research software, not a cleared medical device."
    return Texts(
        _plain(f"{subject} ({stage})")[:_SUBJECT_CHARACTERS],
        "\n".join([*lines, "", ending]),
        _plain(sms)[:_SMS_CHARACTERS],
    )


def compose(tellings: Sequence[Telling], settings: Alerting, now: float) -> Texts:
    """One message about one incident or many, which are given with the most urgent first."""
    first, *others = tellings
    if not others:
        headline = _headline(first)
        lines = [headline, *_details(first, settings, now)]
        return texts(headline, lines, _sms(first, settings, now), stage=settings.stage)
    kinds = Counter(title(each.about.alert.kind) for each in tellings)
    patients = list(dict.fromkeys(_who(each.about) for each in tellings))
    counted = f"{len(patients)} patient{'s' * (len(patients) > 1)}"
    shared = all(_marks(each) == _marks(first) for each in others)
    headline = f"{_marks(first) if shared else _level(first)}: {', '.join(kinds)}, {counted}"
    lines = [headline]
    for each in tellings:
        if len(tellings) <= _IN_FULL:
            lines += ["", _headline(each), *_details(each, settings, now)]
        else:
            said = f"{_headline(each)}, {_device(each.about)}. {_finding(each, now)}"
            lines.append(f"{said} {_link(each.about, settings) * each.stored}".strip())
    return texts(headline, lines, _sms_of_many(headline, patients, settings), stage=settings.stage)


def to_patient(stored: StoredAlert) -> str | None:
    """A calm text for the patient, if there is something for them to do now."""
    if stored.late or not stored.device:
        return None
    if stored.alert.priority is Priority.HIGH and not stored.alert.technical:
        return _TO_PATIENT_URGENT
    return _TO_PATIENT.get(stored.alert.kind)


def as_data(stored: StoredAlert, notice: Notice, settings: Alerting) -> dict[str, Any]:
    """An alert as programs get it. A key may be added, but never changed."""
    said = ("id", "kind", "priority", "technical", "onset_s", "raised_s", "reason", "repeats")
    known = ("patient", "team", "device", "stream", "onset_at", "late", "rhythm", "model_version")
    return (
        {"v": 1, "notice": notice, "link": _link(stored, settings) or None}
        | {name: getattr(stored.alert, name) for name in (*said, "incident", "bpm", "duration_s")}
        | {name: getattr(stored, name) for name in (*known, "undated", "candidates")}
    )


def _level(telling: Telling) -> str:
    alert = telling.about.alert
    return "TECHNICAL" if alert.technical else alert.priority.upper()


def _marks(telling: Telling) -> str:
    ended = telling.notice is Notice.OVER and telling.why
    marks = (
        "CLOSED" if ended else _MARKS.get(telling.notice),
        _level(telling),
        "LATE" * telling.about.late,
    )
    return " ".join(filter(None, marks))


def _who(stored: StoredAlert) -> str:
    return " or ".join(stored.candidates) or stored.patient


def _device(stored: StoredAlert) -> str:
    return f"device {stored.device}" if stored.device else "no device"


def _headline(telling: Telling) -> str:
    """It names each kind of arrest so far, since two may have been found for one message."""
    kind = telling.about.alert.kind
    others = sorted({*telling.also, *(ARRESTS & telling.incident.told.keys())} - {kind})
    also = f", also {' and '.join(in_sentence(each) for each in others)}" if others else ""
    return f"{_marks(telling)}: {title(kind)}, {_who(telling.about)}{also}"


def _link(stored: StoredAlert, settings: Alerting) -> str:
    url = settings.review_url
    return f"{url}/a/{stored.patient}/{stored.alert.id}" if url else ""


def _finding(telling: Telling, now: float) -> str:
    """What matters most, in one sentence."""
    incident, stored = telling.incident, telling.about
    if incident.concern is Concern.SIGNAL and telling.notice is not Notice.FIRST:
        lasted = spell_duration((incident.closed_at or now) - incident.opened_at)
        if telling.notice is Notice.OVER and telling.why:
            return _sentence(f"{telling.why}, after {lasted} without monitoring")
        if telling.notice is Notice.OVER:
            return f"The gap in monitoring has ended, after {lasted}."
        return f"The patient has not been monitored for {lasted}."
    if stored.heart:
        return _sentence(f"at the press: {stored.heart}")
    return _sentence(_episode(stored))


def _episode(stored: StoredAlert) -> str:
    """A grouped alert has the figures of its worst episode."""
    alert = stored.alert
    if not alert.repeats or alert.technical or not (alert.bpm or alert.duration_s):
        return alert.reason
    figures = [f"{alert.bpm} bpm"] if alert.bpm else []
    figures += [f"for {spell_duration(alert.duration_s)}"] if alert.duration_s else []
    return " ".join(figures) + f", the worst of {alert.repeats} episodes" * (alert.repeats > 1)


def _details(telling: Telling, settings: Alerting, now: float) -> list[str]:
    incident, stored, team = telling.incident, telling.about, telling.team
    lines = [_finding(telling, now)]
    if telling.why and telling.notice is not Notice.OVER:
        lines.append(_sentence(f"worse: {telling.why}"))
    onset = f"Onset {team.local(stored.onset_at):%Y-%m-%d %H:%M:%S %Z}."
    if stored.undated:
        onset = "Time unknown: the device had restarted without a clock."
    lines.append(f"{onset} Team {stored.team}, {_device(stored)}.")
    if stored.late:
        lines.append("Found in signal that arrived late: it may be over by now.")
    if stored.candidates:
        lines.append(f"The device changed hands. This is {_who(stored)}: check each of them.")
    if rhythm := for_message(stored.rhythm):
        lines.append(f"Classifier: {rhythm}.")
    if (condition := (stored.rhythm or {}).get("condition")) and not condition["uncertain"]:
        lines.append(f"Resembles: {condition['name']} ({condition['confidence']:.0%}).")
    if incident.concern is Concern.HEART and sum(incident.episodes.values()) > 1:
        lines.append("So far, with the worst episode of each kind:")
        for each in sorted(incident.kinds.values(), key=lambda one: one.severity.order)[::-1]:
            kind = each.alert.kind
            lines.append(f"- {title(kind)} ({incident.episodes[kind]}): {_episode(each)}")
    return lines + _what_to_do(telling, settings)


def _what_to_do(telling: Telling, settings: Alerting) -> list[str]:
    incident, stored = telling.incident, telling.about
    if not telling.stored:
        return ["The database is failing: this cannot be opened or taken, and is not repeated."]
    link = _link(stored, settings)
    if incident.taken_by or incident.closed_at:
        held = [f"{incident.taken_by} has taken this incident."] * (not incident.closed_at)
        return held + [f"Review: {link}"] * bool(link)
    unanswered = telling.notice in (Notice.REPEAT, Notice.ESCALATION)
    command = f"ecgwatch alert acknowledge {stored.patient} {stored.alert.id}"
    take = f"Acknowledge: {command} --stage {settings.stage}"
    return [
        *["Nobody has taken this incident."] * unanswered,
        f"Review and acknowledge: {link}" if link else take,
    ]


def _sms(telling: Telling, settings: Alerting, now: float) -> str:
    """The time gives way first, then the figures. The finding, patient and link stay whole."""
    stored, headline = telling.about, _headline(telling)
    link, name = _link(stored, settings), f"Alert {stored.alert.id}"
    ending = (link or name) if telling.stored else "Database failing: no link."
    when = f"{telling.team.local(stored.onset_at):{'%d %b ' * stored.late}%H:%M %Z}"
    when = "time unknown" if stored.undated else when
    finding, figures = _plain(_finding(telling, now)), _figures(stored)
    starts = [f"{headline}, {when}. {finding}", f"{headline}, {when}. {figures}"]
    starts += [f"{headline}. {figures}", f"{headline}."]
    fitting = (f"{start.strip()} {end}" for end in (ending, name) for start in starts)
    return next((text for text in fitting if len(text) <= _SMS_CHARACTERS), headline)


def _figures(stored: StoredAlert) -> str:
    alert = stored.alert
    figures = [f"{alert.bpm} bpm"] if alert.bpm else []
    figures += [spell_duration(alert.duration_s)] if alert.duration_s else []
    return f"{', '.join(figures)}." if figures else ""


def _sms_of_many(headline: str, patients: Sequence[str], settings: Alerting) -> str:
    for ending in (settings.review_url, ""):
        for named in range(min(len(patients), _SMS_CHARACTERS // 3), 0, -1):
            more = f" and {len(patients) - named} more" * (named < len(patients))
            text = f"{headline}: {', '.join(patients[:named])}{more}. {ending}".strip()
            if len(text) <= _SMS_CHARACTERS:
                return text
    return headline


def _sentence(reason: str) -> str:
    return f"{reason[:1].upper()}{reason[1:]}."


def _plain(text: str) -> str:
    spelled = text.replace("µ", "u").replace("–", "-").replace("−", "-")
    return _NOT_PLAIN_GSM.sub("", unicodedata.normalize("NFKD", " ".join(spelled.split())))
