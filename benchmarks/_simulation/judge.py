"""Whether each person got what they should have, when they should have, and nothing else."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks._simulation.schedules import (
    ARREST_S,
    NEIGHBOUR,
    NEXT_PATIENT,
    PATIENT,
    Run,
    Schedule,
    run_schedule,
)
from local_cloud import Message

DOCTOR, PHONE, CONSULTANT = "doctor@example.org", "+12025550101", "+12025550102"
TECHNICIAN, CLINIC = "technician@example.org", "clinic@example.org"

_ROUND_S = 60
_TO_PAGE_S = 30  # of unbroken signal, waits for lost and reordered frames included
_REPEAT_S, _ESCALATE_S, _SILENT_S, _TO_CARE_TEAM_S = 120, 300, 180, 1800  # the default settings
_MOST_NEWS = 4  # for one arrest: its first page, and its worsenings
_DELAYING = "dynamodb", "kinesis"
_OFFLINE = "backlog", "no clock", "reassigned"


def judged(schedule: Schedule, data: Path) -> tuple[Run, list[str]]:
    """A run and its faults. A short one that has any is run in full, as a message may yet come."""
    run = run_schedule(schedule, data)
    if (broken := faults_of(run)) and not schedule.long:
        return judged(replace(schedule, long=True), data)
    return run, broken


def faults_of(run: Run) -> list[str]:
    """The promises that a run broke."""
    checks = _paging, _no_repetition, _escalation, _truth, _unmonitored, _outage, _programs
    broken = [fault for check in checks for fault in check(run)]
    return broken + [f"suspended: {address}" for address in run.suspended]


def pages(run: Run, to: str, *notices: str) -> list[tuple[Message, dict[str, Any]]]:
    """The high incidents that one address was told of."""
    return [
        (message, alert)
        for message in run.messages
        for alert in message.alerts
        if message.to == to and alert["priority"] == "high"
        if not notices or alert["notice"] in notices
    ]


def _allowed(run: Run, due_at: float, *needs: str) -> float:
    """A deadline, put off by an outage of a service that it `needs`, and by failed calls.

    After either, the next round that runs undisturbed must put things right.
    """
    start, end = run.outage_at
    while True:
        if run.schedule.outage in needs and start <= due_at and due_at < end + _ROUND_S:
            due_at = end + _ROUND_S
        recent = [at for at in run.hiccups_at if due_at - _ROUND_S < at <= due_at]
        if not recent:
            return due_at
        due_at = max(recent) + _ROUND_S + 1


def _first_page_by(run: Run) -> float:
    offline, outage = run.schedule.mishap in _OFFLINE, run.schedule.outage
    due_at, (start, end) = run.visible_at + (5 if offline else _TO_PAGE_S), run.outage_at
    if outage in ("s3", "dynamodb") and not offline and start < due_at:  # a monitor starts afresh
        due_at = max(due_at, start + _TO_PAGE_S + 10 * (outage == "s3"))
        if outage == "dynamodb" and end < due_at:  # and so may the one that it stood in for
            due_at = end + _TO_PAGE_S + _ROUND_S
    elif outage == "s3" and start < due_at:
        # Backlog waits 20 s, and then for a round, for the frames that went with the lost state.
        due_at += 10 + 20 + _ROUND_S
    elif outage == "dynamodb" and start < due_at and end > run.visible_at - 15:
        due_at = max(due_at, end + 2 * _ROUND_S)  # backlog waits for the table
    if outage == "kinesis" and start < due_at and end > run.visible_at:
        due_at = max(due_at, end + 5)
    if outage == "sns" and start < due_at and end > run.visible_at:
        due_at = max(due_at, end + _ROUND_S)
    return _allowed(run, due_at)


def _paging(run: Run) -> Iterator[str]:
    for address in (DOCTOR, PHONE):
        if not (got := pages(run, address)):
            yield f"never paged: {address}"
        elif got[0][0].at > _first_page_by(run):
            yield f"paged late: {address}, {got[0][0].at - run.visible_at:.0f} s"
        elif got[0][0].at < run.onset_at:
            yield f"paged early: {address}"


def _no_repetition(run: Run) -> Iterator[str]:
    """A message may come again only if its sender crashed, or could not record it."""
    spare = len(run.crashes_at) + (run.schedule.outage == "dynamodb")
    for address in (DOCTOR, PHONE):
        news = [alert for _, alert in pages(run, address, "first", "worse")]
        copies = Counter((each["notice"], each["id"], each["duration_s"]) for each in news)
        if copies.total() - len(copies) > spare:
            yield f"sent twice: {address}"
        told = {each["incident"] for each in news if each["patient"] != NEXT_PATIENT}
        # Signal that is analysed late, or by the stand-by monitor, has an incident of its own.
        if len(told) > 1 + 2 * (run.schedule.outage == "dynamodb"):
            yield f"several incidents: {address}"
        if len(copies) > _MOST_NEWS * len(told):
            yield f"too many pages: {address}"
        repeats = Counter(each["incident"] for _, each in pages(run, address, "repeat"))
        if max(repeats.values(), default=0) > 1 + spare:
            yield f"repeated twice: {address}"


def _escalation(run: Run) -> Iterator[str]:
    stored = [(message, alert) for message, alert in pages(run, DOCTOR) if alert["incident"]]
    if not stored:
        yield "no incident to take"
        return
    first_at = min(each.at for to in (DOCTOR, PHONE) for each, a in pages(run, to) if a["incident"])
    called_at = [message.at for message, _ in pages(run, CONSULTANT)]
    if called_at and called_at[0] < first_at + _ESCALATE_S:
        yield "escalated early"
    if run.taken_at is not None:
        taken = {alert["incident"] for message, alert in stored if message.at <= run.taken_at}
        for message, alert in pages(run, DOCTOR, "repeat", "escalation"):
            if message.at > run.taken_at and alert["incident"] in taken:
                yield "paged after it was taken"
                break
    # If its first message was sent again, the waits count from the copy.
    first_at = max(
        each.at
        for each, a in stored
        if a["id"] == stored[0][1]["id"] and a["notice"] == stored[0][1]["notice"]
    )
    first_at = _allowed(run, first_at + 1, "dynamodb") if run.crashes_at else first_at
    for address, wait_s in ((DOCTOR, _REPEAT_S), (CONSULTANT, _ESCALATE_S)):
        due_at = _allowed(run, first_at + wait_s + _ROUND_S, "sns", "dynamodb")
        # A worsening that was held up until then does as well as the repeat.
        again = pages(run, address, "repeat", "escalation", "worse")
        again_at = [each.at for each, _ in again if each.at >= stored[0][0].at + wait_s - _ROUND_S]
        if (run.taken_at is None or run.taken_at > due_at) and min(again_at, default=1e18) > due_at:
            yield f"not repeated or escalated in time: {address}"


def _truth(run: Run) -> Iterator[str]:
    mishap = run.schedule.mishap
    for message in run.messages:
        for alert in (each for each in message.alerts if not each["technical"]):
            if alert["patient"] in (NEIGHBOUR, NEXT_PATIENT):
                yield f"wrong patient: {alert['patient']}"
            if mishap in _OFFLINE and not (alert["late"] and "LATE" in message.text):
                yield "an old arrest was paged as live"
            if mishap not in _OFFLINE and alert["late"] and run.schedule.outage not in _DELAYING:
                yield "a live arrest was marked late"
            if alert["priority"] == "high" and PATIENT not in message.text:
                yield "the patient is not named"
            known = not (alert["undated"] or run.schedule.hiccups)
            if known and not -10 <= alert["onset_at"] - run.onset_at <= ARREST_S + 10:
                yield f"wrong time: by {alert['onset_at'] - run.onset_at:.0f} s"
    if mishap == "reassigned" and not pages(run, CLINIC):
        yield "the other candidate's team was not told"
    if mishap != "reassigned" and pages(run, CLINIC):
        yield "another team was paged"


def _unmonitored(run: Run) -> Iterator[str]:
    moved = run.schedule.mishap == "reassigned"
    patient, first, team = (
        (NEXT_PATIENT, "ops@example.org", CLINIC) if moved else (PATIENT, TECHNICIAN, PHONE)
    )

    def told_at(to: str, who: str) -> list[float]:
        return [
            message.at
            for message in run.messages
            if message.to == to
            and any(a["technical"] and a["patient"] == who for a in message.alerts)
        ]

    due_at = _allowed(run, run.stopped_at + _SILENT_S + _ROUND_S, "sns", "dynamodb")
    if not (told := told_at(first, patient)) or told[0] > due_at:
        yield "nobody heard in time that the patient is not monitored"
        return
    due_at = _allowed(
        run, _allowed(run, told[-1 if len(told) < 2 else 0] + 1) + _TO_CARE_TEAM_S + _ROUND_S
    )
    if due_at < run.ended_at and min(told_at(team, patient), default=1e18) > due_at:
        yield "the care team never heard that the patient is not monitored"
    if run.schedule.crowd:
        mails = [
            each for each in run.messages if each.to == TECHNICIAN and "p-silent-" in each.text
        ]
        if not mails or (not run.hiccups_at and mails[0].text.count("device bed-silent-") < 14):
            yield "a ward's silence was not one message"


def _outage(run: Run) -> Iterator[str]:
    start, end = run.outage_at
    rounds = [at for at in run.rounds_at if start <= at < end and at not in run.hiccups_at]
    for address in (PHONE, CLINIC):
        told = [
            each.at
            for each in run.messages
            if each.to == address and "are not monitored" in each.text
        ]
        down = run.schedule.outage == "dynamodb" and run.schedule.manner != "one device"
        if down and rounds and min(told, default=1e18) > min(rounds):
            yield f"not told of the outage: {address}"
        if not down and told:
            yield f"told of an outage that was none: {address}"


def _programs(run: Run) -> Iterator[str]:
    ids = Counter(each["id"] for each in run.published if each["notice"] == "first")
    told = {alert["id"] for _, alert in pages(run, DOCTOR) if alert["incident"]}
    if told - ids.keys():
        yield "programs missed an alert"
    if ids.total() - len(ids) > (len(run.crashes_at) + (run.schedule.outage == "dynamodb")) * len(
        ids
    ):
        yield "programs got an alert twice"
