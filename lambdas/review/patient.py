"""One patient: now, the recent signal, trends, alerts, episodes and limits."""

import math
import re

from ecgwatch.errors import InputError
from ecgwatch.incidents import ARRESTS
from ecgwatch.report.paper import Strip
from lambdas.review.enrolment import reach
from lambdas.review.limits import RANKABLE, SILENCEABLE, settings
from lambdas.review.rendering import render
from lambdas.review.strips import strip_of
from lambdas.review.trends import trend
from lambdas.review.visit import Page, Visit
from lambdas.review.vitals import vitals
from lambdas.review.worklist import open_of_patient
from lambdas.store.alerts import Alerts, StoredAlert
from lambdas.store.studies import get_orders
from lambdas.study.history import Part, parts

_HOURS = ("1", "6", "24")
_RECENT_S = 12
_READ_S = 30  # the filter must settle, and the newest seconds may not be kept yet
_BEFORE_S, _AFTER_S = 6, 18
_PAGE = 10


def show(visit: Visit) -> str:
    """The patient's view, over the hours up to now or to their discharge."""
    patient = visit.patient()
    if (hours := visit.query.get("hours", "6")) not in _HOURS:
        raise InputError(f"hours must be one of {', '.join(_HOURS)}")
    if (asked := visit.query.get("at")) and not re.fullmatch(r"[0-9]{1,10}", asked):
        raise InputError("at must be a Unix time, in whole seconds")
    at = int(asked) if asked else None
    visit.record(patient.team, "viewed a patient", f"signal at {at}" if at else "")
    until = patient.discharged_at or visit.now
    since = until - 3600 * int(hours)
    found = parts(visit, patient.id, since, until, beats_s=2 * _READ_S)
    near = found if at is None else parts(visit, patient.id, at - _READ_S, at + _READ_S)
    shown, strip = _strip(visit, near, at)
    episodes = [(part, episode) for part in found for episode in part.found.episodes]
    episodes.sort(key=lambda each: -each[0].at(each[1].start_s))
    return render(
        "patient",
        visit=visit,
        patient=patient,
        now=vitals(visit.table, [patient], visit.now)[patient.id],
        reach=reach(visit, patient),
        order=get_orders(visit.table, patient)[-1],
        at=at,
        shown=shown,
        strip=strip,
        hours=hours,
        choices=_HOURS,
        until=until,
        trend=trend(found, since),
        incidents=open_of_patient(visit, patient),
        alerts=_alerts(visit, patient.id),
        silences=visit.worklist.silences(patient.id),
        silenceable=SILENCEABLE,
        rankable=RANKABLE,
        arrests=ARRESTS,
        episodes=visit.page(episodes, _PAGE, "episodes"),
        limits=settings(patient),
    )


def _alerts(visit: Visit, patient: str) -> Page[StoredAlert] | None:
    """Only when they are asked for, because it takes reading every one."""
    if "alerts" not in visit.query:
        return None
    return visit.page(Alerts(visit.table).of_patient(patient)[::-1], _PAGE, "alerts")


def _strip(visit: Visit, found: list[Part], at: int | None) -> tuple[Part | None, Strip | None]:
    """The signal around a moment, or else the latest."""
    if at is not None:
        found = [part for part in found if part.at(part.start_s) - 1 <= at <= part.at(part.stop_s)]
    if not found:
        return None, None
    part = max(found, key=lambda each: each.last.stop_at)
    if at is None:
        signal = part.signal(visit.signals, part.stop_s - _READ_S, part.stop_s)
        end_s = math.floor(signal.kept_s)
        return part, strip_of(signal, part.found, max(end_s - _RECENT_S, 0), end_s)
    at_s = round(at - part.at(0))
    signal = part.signal(visit.signals, at_s - _READ_S, at_s + _READ_S)
    end_s = min(at_s + _AFTER_S, math.floor(signal.kept_s))
    return part, strip_of(signal, part.found, max(at_s - _BEFORE_S, 0), end_s)
