"""One emergency is one incident: what each person is told of it, and what they can do about it."""

import json
import re
from dataclasses import replace
from itertools import count, product

import pytest

from ecgwatch.errors import InputError
from ecgwatch.findings import Alert, Kind, Priority
from infra.operations.ward import command_actor
from infra.settings import LOCAL_SETTINGS, load_settings
from lambdas.alerts.actions import Worklist
from lambdas.alerts.joining import Progress, alone
from lambdas.alerts.messages import MOST_IN_A_MESSAGE, Telling, compose, to_patient
from lambdas.alerts.paging import Pager
from lambdas.runtime import aws
from lambdas.store.alerts import Alerts, StoredAlert
from lambdas.store.audit import trail
from lambdas.store.incidents import Notice
from lambdas.store.table import DAY_S, Key, Put
from lambdas.store.teams import Team, get_team, set_on_call
from local_cloud import QuickCloud, failure
from tests.cloud.rig import (
    CONSULTANT,
    DEVICE,
    DOCTOR,
    PHONE,
    command,
    framed,
    frames,
    incidents,
    joined,
    mails,
    published,
    received,
    settings_of,
    state_of,
)

_IDS = count()


@pytest.fixture
def ward():
    with QuickCloud() as cloud:
        cloud.ward.admit("p-1", team="ward", sms="+12025550199")
        yield cloud


def alert(cloud, kind, priority="high", *, patient="p-1", team="ward", ago_s=0, **figures):
    """As the monitor raises one."""
    number = next(_IDS)
    made = Alert(f"{number:020x}", Kind(kind), Priority(priority), number, number, "why", **figures)
    return StoredAlert(
        alert=made,
        patient=patient,
        team=team,
        device=f"of-{patient}",
        onset_at=cloud.now - ago_s,
        stream="s",
        late=ago_s > 60,
    )


def raised(cloud, *alerts, after_s=5):
    cloud.advance(after_s)
    pager = Pager(settings_of(cloud))
    for each in alerts:
        pager.raise_alert(replace(each, onset_at=each.onset_at + after_s))
    return pager.send(urgent_wait_s=3)


def goes_on(cloud, stored, minutes, **changes):
    """Report each minute, as the monitor does, that an alert's episode has not ended."""
    for _ in range(minutes):
        cloud.advance(60)
        said = {name: getattr(stored, name) for name in ("patient", "team", "stream", "onset_at")}
        said |= {"kind": stored.alert.kind, "onset_s": stored.alert.onset_s} | changes
        pager = Pager(settings_of(cloud))
        pager.follow(
            Progress(**said, duration_s=cloud.now - stored.onset_at, over=False, late=False)
        )
        pager.send(urgent_wait_s=3)


def work(cloud, who="doctor"):
    return Worklist(cloud.deployment.table, command_actor(who))


def take(cloud):
    for incident in work(cloud).open():
        work(cloud).take(incident)


def heard(cloud, to=PHONE):
    return [(each["notice"], each["kind"]) for each in received(cloud, to)]


def test_a_storm_that_is_taken_gives_its_worsenings_and_a_reminder_a_quarter_hour(ward):
    raised(ward, alert(ward, "vt", bpm=160, duration_s=10))
    take(ward)
    for minute in range(34):
        kind = {5: "vf", 9: "asystole"}.get(minute, "vt")
        raised(ward, alert(ward, kind, bpm=165, duration_s=11), after_s=60)
        take(ward)
    assert heard(ward) == [
        ("first", "vt"),
        ("worse", "vf"),
        ("worse", "asystole"),
        ("reminder", "vf"),
    ]
    assert "- Ventricular tachycardia (24)" in mails(ward)[-1].text
    assert "doctor has taken this incident" in mails(ward)[-1].text
    assert len(published(ward)) == 35
    assert {each["incident"] for each in published(ward)} == {published(ward)[0]["id"]}
    assert sum(each.to == "+12025550199" for each in ward.messages()) == 1
    ward.advance(3 * 3600, every_s=600)
    assert [notice for notice, _ in heard(ward)].count("reminder") == 2
    ward.advance(DAY_S, every_s=3600)
    assert not work(ward).open()


def test_two_kinds_of_arrest_that_share_a_message_are_both_in_the_sms(ward):
    raised(ward, alert(ward, "vf"), alert(ward, "asystole"))
    (text,) = (each.text for each in mails(ward, PHONE))
    assert text.startswith("HIGH: Ventricular fibrillation, p-1, also asystole")


def test_an_incident_that_becomes_high_must_be_taken_again(ward):
    raised(ward, alert(ward, "pause", "medium"))
    (stale,) = work(ward).open()
    take(ward)
    raised(ward, alert(ward, "vf"))
    with pytest.raises(InputError, match="just become high"):
        work(ward).close(stale)
    ward.advance(360)
    assert heard(ward) == [("first", "vf"), ("repeat", "vf"), ("escalation", "vf")]
    assert [each["notice"] for each in published(ward, kind="vf")] == [
        "first",
        "repeat",
        "escalation",
    ]


@pytest.mark.parametrize("milder", ["vt", "bradycardia", "asystole"])
def test_vf_in_an_incident_that_was_taken_for_something_milder_needs_an_answer(ward, milder):
    raised(ward, alert(ward, milder, duration_s=10))
    (stale,) = work(ward).open()
    take(ward)
    raised(ward, alert(ward, "vf", duration_s=4), after_s=600)
    with pytest.raises(InputError, match="just become worse"):
        work(ward).take(stale)
    ward.advance(360)
    assert heard(ward)[1:] == [("worse", "vf"), ("repeat", "vf")]
    assert heard(ward, CONSULTANT) == heard(ward, DOCTOR)[-1:] == [("escalation", "vf")]
    ward.advance(900)
    assert heard(ward)[3:] == heard(ward, CONSULTANT)[1:] == [("escalation", "vf")]
    take(ward)
    before = ward.messages()
    ward.advance(3600, every_s=600)
    assert ward.messages() == before


def test_the_escalation_of_a_worsening_rings_the_doctor_if_nobody_else_can_be_rung(ward):
    ward.inbox.set_state(CONSULTANT, "Deleted")
    raised(ward, alert(ward, "vt"))
    take(ward)
    raised(ward, alert(ward, "vf"), after_s=600)
    ward.advance(360)
    assert heard(ward)[-1] == ("escalation", "vf")


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("kind", ["bradycardia", "av_block"])
def test_a_slow_rhythm_after_an_arrest_is_told_within_minutes(ward, kind, closed):
    raised(ward, alert(ward, "vf", duration_s=40))
    take(ward)
    for bpm, duration_s in ((29, 10), (27, 15)):
        raised(ward, alert(ward, kind, bpm=bpm, duration_s=duration_s), after_s=30)
    if closed:
        work(ward).close(work(ward).open()[0])
    assert len(heard(ward)) == 1
    ward.advance(300)
    assert heard(ward) == [("first", "vf"), ("worse", kind)]
    assert received(ward, PHONE)[-1]["bpm"] == 27


@pytest.mark.parametrize(("kind", "texts"), [("vf", 1), ("bradycardia", 2)])
def test_acknowledging_again_settles_a_longer_episode_but_not_a_new_rhythm(ward, kind, texts):
    raised(ward, alert(ward, "vf", duration_s=4))
    take(ward)
    raised(ward, alert(ward, kind, duration_s=20))
    take(ward)
    ward.advance(400)
    assert len(heard(ward)) == texts


def test_news_that_waits_goes_with_the_next_that_cannot(ward):
    raised(ward, alert(ward, "asystole", duration_s=4))
    take(ward)
    raised(ward, alert(ward, "av_block", bpm=30), alert(ward, "asystole", duration_s=25))
    assert len(heard(ward)) == 1
    raised(ward, alert(ward, "asystole", duration_s=31))
    ward.advance(600)
    (_, worse) = mails(ward, PHONE)
    assert worse.text.startswith("WORSE HIGH: Asystole, p-1, also AV block")
    assert worse.alert["duration_s"] == 31


def test_news_that_waits_does_not_put_off_a_repeat(ward):
    raised(ward, alert(ward, "vf", duration_s=4))
    raised(ward, alert(ward, "bradycardia", bpm=25))
    ward.advance(180)
    assert heard(ward) == [("first", "vf"), ("repeat", "vf")]
    assert "also bradycardia" in mails(ward, PHONE)[-1].text
    ward.advance(180)
    raised(ward, alert(ward, "vf", duration_s=20), after_s=400)
    ward.advance(540)
    assert heard(ward)[2:] == [("escalation", "vf")] * 2
    assert received(ward, PHONE)[-1]["duration_s"] == 20


def test_a_new_rhythm_does_not_wait_for_the_next_escalation(ward):
    raised(ward, alert(ward, "vf", duration_s=4))
    ward.advance(420)
    texts = len(mails(ward, PHONE))
    raised(ward, alert(ward, "av_block", bpm=25))
    ward.advance(300)
    (worse,) = mails(ward, PHONE)[texts:]
    assert "AV block" in worse.text


def test_a_second_arrest_hours_later_pages_though_medium_alerts_kept_the_incident_going(ward):
    raised(ward, alert(ward, "vf", duration_s=20))
    take(ward)
    for _ in range(4):
        raised(ward, alert(ward, "af", "medium"), after_s=1500)
    raised(ward, second := alert(ward, "vf", duration_s=4))
    ward.advance(360)
    assert len(incidents(ward, "p-1")) == 1
    assert heard(ward, CONSULTANT) == [("escalation", "vf")]
    assert second.alert.id in mails(ward, CONSULTANT)[0].text


def test_a_high_alert_that_was_seen_to_does_not_hide_medium_ones_for_good(ward):
    raised(ward, alert(ward, "vt", duration_s=12))
    take(ward)
    for _ in range(2):
        raised(ward, alert(ward, "vt", "medium", duration_s=3), after_s=1500)
    ward.advance(1000)
    told = [(each["notice"], each["priority"]) for each in received(ward)]
    assert told == [("first", "high"), ("first", "medium"), ("repeat", "medium")]
    assert heard(ward) == [("first", "vt")]


def test_vf_that_comes_back_is_told_at_once_and_only_once_with_its_own_strip(ward):
    raised(ward, alert(ward, "vf", duration_s=90))
    take(ward)
    ward.advance(360)
    raised(ward, second := alert(ward, "vf", duration_s=4))
    assert heard(ward) == [("first", "vf"), ("worse", "vf")]
    goes_on(ward, second, 3)
    raised(ward, alert(ward, "vf", duration_s=4), after_s=20)  # as after a shock that failed
    assert heard(ward) == [("first", "vf"), ("worse", "vf")]
    assert "the arrest has come back" in mails(ward)[-1].text
    assert second.alert.id in mails(ward, PHONE)[-1].text


def test_a_second_high_episode_that_is_not_the_worst_is_reminded_of_while_it_goes_on(ward):
    raised(ward, alert(ward, "bradycardia", bpm=25, duration_s=900))
    take(ward)
    raised(ward, second := alert(ward, "bradycardia", bpm=25, duration_s=10))
    goes_on(ward, second, 33)
    assert [notice for notice, _ in heard(ward)] == ["first", "reminder", "reminder"]


def test_a_medium_incident_repeats_and_escalates_slowly_and_lapses_after_a_day(ward):
    raised(ward, alert(ward, "af", "medium"))
    started = ward.now
    ward.advance(3700)
    ward.advance(DAY_S, every_s=1200)
    minutes = [round((each.at - started) / 60) for each in mails(ward)]
    assert minutes[:4] == [0, 16, 61, 301]
    assert heard(ward, CONSULTANT)[0] == ("escalation", "af")
    assert not work(ward).open()


def test_quiet_or_closing_ends_an_incident(ward):
    raised(ward, alert(ward, "vf"))
    take(ward)
    raised(ward, alert(ward, "vf"), after_s=1801)
    work(ward).close(work(ward).open()[0], note="artefact")
    raised(ward, alert(ward, "vf"))
    assert heard(ward) == [("first", "vf")] * 3
    assert [[note.text for note in each.notes] for each in incidents(ward, "p-1")] == [
        [],
        ["artefact"],
        [],
    ]


@pytest.mark.parametrize("kind", ["vf", "bradycardia"])
def test_closing_an_incident_does_not_silence_an_episode_that_goes_on(ward, kind):
    raised(ward, episode := alert(ward, kind))
    for pages in (1, 2):
        work(ward).close(work(ward).open()[0])
        goes_on(ward, episode, 14)
        assert heard(ward) == [("first", kind)] * pages
        goes_on(ward, episode, 1)
    assert heard(ward) == [("first", kind)] * 3
    assert "For 30 min and going on" in mails(ward)[-1].text


def test_a_team_that_takes_a_patient_over_is_paged_for_an_episode_that_goes_on(ward):
    raised(ward, episode := alert(ward, "vt"))
    take(ward)
    ward.ward.move("p-1", "clinic")
    goes_on(ward, episode, 1, team="clinic")
    assert heard(ward, "clinic@example.org") == [("first", "vt")]
    work(ward).take(work(ward).open("clinic")[0])
    goes_on(ward, episode, 3, team="clinic")
    assert heard(ward) == heard(ward, "clinic@example.org") == [("first", "vt")]


def test_repeats_that_were_held_from_before_it_was_closed_open_no_new_incident(ward):
    raised(ward, alert(ward, "vt", "medium", duration_s=3))
    held = alert(ward, "vt", "medium", repeats=4, duration_s=4)
    ward.advance(600)
    work(ward).close(work(ward).open()[0])
    ward.advance(1200)
    raised(ward, held)
    assert (len(mails(ward)), len(published(ward)), work(ward).open()) == (1, 2, [])
    raised(ward, alert(ward, "vt", "medium", repeats=2, duration_s=4))
    assert len(mails(ward)) == 2


def test_a_button_press_does_not_use_up_the_phones_reminder(ward):
    raised(ward, alert(ward, "vt"))
    take(ward)
    raised(ward, alert(ward, "vt"), after_s=300)
    raised(ward, alert(ward, "symptom", "medium"), after_s=300)
    ward.advance(360)
    assert heard(ward) == [("first", "vt"), ("reminder", "vt")]


def test_an_arrest_in_backlog_never_hides_a_live_one(ward):
    raised(ward, alert(ward, "vf", ago_s=300))
    take(ward)
    raised(ward, alert(ward, "vf"))
    raised(ward, alert(ward, "vf", ago_s=100))
    assert [(each["notice"], each["late"]) for each in received(ward)] == [
        ("first", True),
        ("first", False),
    ]


def test_a_silenced_kind_is_stored_but_told_only_afterwards_and_hides_no_other(ward):
    patient = ward.ward.patient("p-1")
    for kind, seconds, cause in (
        ("vf", 60, "confirm"),
        ("vf", 7200, "60 min"),
        ("af", 1e6, "24 h"),
    ):
        with pytest.raises(InputError, match=cause):
            work(ward).silence(patient, Kind(kind), seconds, confirmed=False)
    work(ward).silence(patient, Kind.VT, 600, confirmed=False)
    raised(ward, alert(ward, "vt"))
    ward.advance(400)
    assert (heard(ward), len(published(ward))) == ([], 1)
    raised(ward, alert(ward, "vt"), after_s=200)
    work(ward).silence(patient, Kind.VT, 3600, confirmed=False)
    raised(ward, alert(ward, "vf"), after_s=400)
    assert heard(ward) == [("first", "vt"), ("worse", "vf")]
    entries, _ = trail(ward.deployment.table, "ward", start="", count=9)
    assert ("doctor", "p-1", "vt for 10 min") in {(e.who, e.patient, e.detail) for e in entries}


def test_low_findings_wait_for_one_message_at_eight_on_the_teams_clock(ward):
    for _ in range(3):
        raised(ward, alert(ward, "long_qt", "low"), after_s=600)
    assert (ward.messages(), len(published(ward, incident=None))) == ([], 3)
    ward.ward.discharge("p-1")
    ward.advance(2 * DAY_S, every_s=1800)
    (mail,) = ward.messages()
    assert (mail.to, round(mail.at % DAY_S / 3600)) == (DOCTOR, 8)
    assert "p-1: Long QT (3)" in mail.text


def test_settings_give_a_team_its_clock_names_and_low_findings():
    given = load_settings(LOCAL_SETTINGS).model_dump()
    given["time_zone"] = "Asia/Tokyo"
    given["teams"]["ward"]["contacts"] = [
        {"email": "ann@example.org", "name": "Ann", "from_priority": "low"},
        {"sms": PHONE, "name": "Ann"},
        {"email": DOCTOR, "name": "Bo {{x}}"},
    ]
    with QuickCloud(type(load_settings(LOCAL_SETTINGS)).model_validate(given)) as cloud:
        raised(cloud, alert(cloud, "bigeminy", "low"))
        assert [each.to for each in cloud.messages()] == ["ann@example.org"]
        assert "18:00:05 JST" in cloud.messages()[0].text
        set_on_call(cloud.deployment.table, "ward", ["Bo {{x}}"], command_actor("ops"))
        raised(cloud, alert(cloud, "vf"))
        cloud.advance(360)
        assert [notice for notice, _ in heard(cloud, DOCTOR)] == ["first", "repeat", "escalation"]
        assert heard(cloud, PHONE) == [("escalation", "vf")]
        cloud.inbox.set_state(DOCTOR, "Deleted")
        cloud.advance(360)
        raised(cloud, alert(cloud, "vf", patient="p-2"))
        assert received(cloud, PHONE, patient="p-2")  # nobody on call can be reached, so all are


def test_high_goes_first_and_no_mix_of_messages_suspends_an_address(ward):
    owed = set()
    for number in range(30):  # each from an invocation of its own, all in the same second
        owed |= raised(ward, alert(ward, "af", "medium", patient=f"m-{number}"), after_s=0)
    started = ward.now
    for number in range(12):
        assert not raised(ward, alert(ward, "vf", patient=f"h-{number}"), after_s=0)
    assert len(owed) == 26
    assert ward.now - started <= 4
    ward.advance(400)
    assert not ward.inbox.cut_off()
    assert len(received(ward, notice="first")) == 42
    assert len(mails(ward)) <= 4 + 12 + 6  # the rest, and the repeats, are combined
    escalations = mails(ward, CONSULTANT)  # their first messages lie either side of a round
    assert (len(escalations), len(received(ward, CONSULTANT))) == (2, 12)
    assert re.match(
        r"ESCALATED HIGH: Ventricular fibrillation, \d+ patients: h-0, h-1", escalations[0].text
    )


def test_a_message_that_one_protocol_refused_is_not_sent_again_by_the_other(ward):
    refusing(ward, ":email")
    raised(ward, alert(ward, "vf"))
    ward.advance(60)
    ward.intercept = None
    ward.advance(60)
    assert heard(ward, PHONE) == heard(ward, DOCTOR) == [("first", "vf")]


def refusing(cloud, text):
    def refuse(call, proceed):
        if call.operation == "Publish" and text in str(call.params):
            raise failure(call, "InternalError", status=500)
        return proceed(call)

    cloud.intercept = refuse


def test_half_a_repeat_does_not_count_as_half_of_the_escalation(ward):
    raised(ward, alert(ward, "vf"))
    refusing(ward, ":email")
    ward.advance(360)
    assert heard(ward, CONSULTANT) == [("escalation", "vf")]


def test_news_that_could_not_be_sent_does_not_put_off_the_escalation(ward):
    raised(ward, alert(ward, "vt"))
    refusing(ward, "")
    raised(ward, alert(ward, "vf"))
    ward.advance(360)
    ward.intercept = None
    ward.advance(60)
    assert heard(ward)[1:] == heard(ward, CONSULTANT) == [("escalation", "vf")]


def test_a_button_press_does_not_take_the_place_of_an_escalation_that_is_due(ward):
    raised(ward, alert(ward, "vt"))
    ward.advance(305)
    raised(ward, alert(ward, "symptom", "medium"))
    ward.advance(120)
    assert heard(ward, CONSULTANT) == [("escalation", "vt")]
    assert "HIGH: Ventricular tachycardia, p-1, also symptom" in mails(ward, PHONE)[-1].text


def test_lesser_news_that_comes_while_an_escalation_is_being_sent_does_not_double_it(ward):
    raised(ward, alert(ward, "vf"))
    ward.advance(305)
    watchdog = Pager(settings_of(ward))
    watchdog.take_due(lambda _: None)
    raised(ward, alert(ward, "bradycardia", bpm=25), after_s=1)
    watchdog.send(urgent_wait_s=3)
    ward.advance(120)
    assert heard(ward, CONSULTANT) == [("escalation", "vf")]
    take(ward)
    ward.advance(60)
    assert heard(ward)[-1] == ("worse", "bradycardia")


def test_a_round_sends_the_page_of_a_sender_that_crashed_just_before_it(ward):
    ward.advance(55)
    Pager(settings_of(ward)).raise_alert(alert(ward, "vf"))  # and it never sends
    ward.advance(20)
    assert heard(ward) == [("first", "vf")]


def test_vf_that_lasts_is_told_with_its_length_and_goes_on_across_a_reboot(ward):
    ward.admit(DEVICE, "p-2")
    ward.stream(frames("vf", 70, 20, end=False))
    take(ward)
    ward.stream(frames("vf", 40, 16, boot=2))
    first, worse = mails(ward)
    assert first.subject.startswith("HIGH: Ventricular fibrillation")
    assert re.search(r"For [34]\d s and going on", worse.text)
    assert len(incidents(ward, "p-2")) == 1


def test_the_summary_of_earlier_short_runs_does_not_demote_vt_that_goes_on(ward):
    ward.admit(DEVICE, "p-2")
    ward.ward.set_limits("p-2", {"group_medium_s": 40}, reset=False)
    ward.stream(framed(joined(("vt", 25, 20), ("vt", 55, 10)), end=False))
    assert published(ward, kind="vt", priority="medium", repeats=1)
    assert re.search(r"[Ff]or [34]\d s and going on", mails(ward, PHONE)[-1].text)
    assert state_of(ward).live.priorities["vt"] == "high"


def test_a_patients_priority_applies_but_never_lowers_a_high_alert(ward):
    ward.admit(DEVICE, "p-2")
    ward.ward.set_priorities("p-2", {"pause": "low"}, reset=False)
    ward.stream(framed(joined(("pause", 30, 20))))
    assert (published(ward)[0]["priority"], ward.messages()) == ("low", [])
    ward.ward.set_priorities("p-2", {"pause": "high"}, reset=False)
    ward.stream(framed(joined(("pause", 30, 20)), boot=2))
    assert heard(ward) == [("first", "pause")]


def test_a_kind_that_is_raised_to_high_is_grouped_as_briefly_as_a_high_one(ward):
    ward.admit(DEVICE, "p-2")
    sent = framed(joined(*[("pause", 40, 20)] * 4))
    ward.stream(sent[:20])
    ward.ward.set_priorities("p-2", {"pause": "high"}, reset=False)
    ward.stream(sent[20:60])
    assert heard(ward) == [("first", "pause")]  # where it would have waited for half an hour


def released_alert(cloud, kind, priority, *, ago_s, notices=1, due_in_s=None, by=None):
    """The item as release 0.1 wrote it."""
    name, at = f"{next(_IDS):020x}", cloud.now - ago_s
    said = {"id": name, "kind": kind, "priority": priority, "reason": "why", "repeats": 0}
    item = {
        "alert": said | {"onset_s": float(ago_s), "raised_s": ago_s + 5.0},
        "patient": "p-1",
        "team": "ward",
        "device": DEVICE,
        "onset_at": at,
        "late": False,
        "notices": notices,
        "first_sent_at": at + 5 if notices else None,
        "queue": "ALERTS",
        "due_at": None if due_in_s is None else cloud.now + due_in_s,
        "listing": None if by else "OPEN_ALERTS",
        "position": f"ward#{at:015.3f}",
        "acknowledged_by": by,
        "acknowledged_at": by and at + 60,
    }
    cloud.deployment.table.write(Put(Key("PATIENT#p-1", f"ALERT#{name}"), item, 0))
    return name


def test_open_alerts_of_the_release_become_incidents_and_go_on_where_they_were(ward):
    seen = released_alert(ward, "vt", "high", ago_s=40 * DAY_S, by="Dr Old")
    released_alert(ward, "af", "medium", ago_s=30 * DAY_S)
    released_alert(ward, "long_qt", "low", ago_s=20 * DAY_S)
    storm = [
        released_alert(ward, "vf", "high", ago_s=200 - at, notices=2, due_in_s=105 + at)
        for at in range(8)
    ]
    assert [len(each.alerts) for each in work(ward).open("ward")] == [8, 1]
    ward.advance(240)
    assert heard(ward, DOCTOR) == [("escalation", "vf")]
    alerts = Alerts(ward.deployment.table)
    assert work(ward).acknowledge(alerts.get("p-1", storm[5])).id == storm[0]
    ward.advance(7200, every_s=600)
    assert len(mails(ward)) == 1
    work(ward).note(work(ward).of_alert(alerts.get("p-1", seen)), "seen again")
    history = work(ward).of_patient("p-1")
    assert [(each.taken_by, len(each.notes)) for each in history] == [
        ("Dr Old", 1),
        (None, 0),
        ("doctor", 0),
    ]
    assert not alerts.from_before_incidents(None, most=9)


def test_an_alert_that_the_release_had_not_sent_is_sent(ward):
    released_alert(ward, "vf", "high", ago_s=20, notices=0, due_in_s=0)
    ward.advance(60)
    assert heard(ward) == [("first", "vf")]
    assert len(published(ward)) == 1


@pytest.mark.parametrize("review_url", ["", "https://ecg.example.org", "https://" + "x" * 190])
def test_every_message_fits_sns_and_names_the_finding_and_the_patient(ward, review_url):
    settings, patient = replace(settings_of(ward), review_url=review_url, stage="s" * 20), "p" * 32
    for kind, priority, notice, late in product(Kind, Priority, Notice, (False, True)):
        made = Alert("0" * 20, kind, priority, 1.0, 5.0, "−0.3 µV [for]\n5 min – " * 3, bpm=200)
        stored = StoredAlert(
            alert=made, patient=patient, team="t", device="d" * 128, onset_at=2e9, late=late
        )
        telling = Telling(incident=alone(stored), notice=notice, about=stored, team=Team(name="t"))
        texts = compose([telling], settings, 2e9)
        assert re.fullmatch(r"[ -~]{1,99}", texts.subject)
        assert re.fullmatch(r"[ -Z_a-z]{1,160}", texts.sms)
        assert len(to_patient(stored) or "") <= 160
        for text in texts:
            assert patient in text
            assert ("LATE" in text.replace("ESCALATED", "")) == late
        assert made.id in texts.sms
        assert f"{review_url}/a/{patient}/{made.id}" in texts.email or not review_url
    many = compose([telling] * MOST_IN_A_MESSAGE, settings, 2e9)
    assert len(many.email.encode()) < 220_000
    assert len(many.sms) <= 160


def test_a_program_on_a_route_gets_every_alert_as_the_json_of_the_release(cloud, patient):
    sqs, sns = aws.client("sqs"), aws.client("sns")
    url = sqs.create_queue(QueueName="program")["QueueUrl"]
    (topic,) = (
        each.arn for each in cloud.services.resources.of("SNS::Topic") if "alerts" in each.name
    )
    sns.subscribe(
        TopicArn=topic,
        Protocol="sqs",
        Endpoint=topic.replace(":sns:", ":sqs:").rpartition(":")[0] + ":program",
        Attributes={"FilterPolicy": '{"route": ["ward:high"]}', "RawMessageDelivery": "true"},
    )
    cloud.stream(frames("asystole", 30, 20))
    (got,) = sqs.receive_message(QueueUrl=url, MaxNumberOfMessages=10)["Messages"]
    assert json.loads(got["Body"]).keys() >= {
        *("v", "notice", "link", "id", "kind", "priority", "technical", "onset_s", "raised_s"),
        *("reason", "repeats", "patient", "team", "device", "stream", "onset_at", "late", "rhythm"),
        *("model_version", "incident"),
    }
    before = len(cloud.messages())
    to = {"to": {"DataType": "String", "StringValue": "ward:high:email"}}
    sns.publish(
        TopicArn=topic, Message='{"default": "x"}', MessageStructure="json", MessageAttributes=to
    )
    assert len(cloud.messages()) == before


def test_the_commands_silence_prioritise_note_and_change_who_is_on_call(cloud, patient, capsys):
    cloud.stream(frames("asystole", 30, 20))
    name = received(cloud)[0]["id"]
    for words, status, said in (
        (("alert", "silence", patient, "asystole"), 2, "confirm"),
        (("alert", "silence", patient, "asystole", "--confirm", "--by", "Ann"), 0, "Ann"),
        (("alert", "list"), 0, "acknowledged by Ann"),
        (("alert", "silence", patient, "af", "--minutes", "nan"), 2, "up to 24 h"),
        (("alert", "note", patient, name, "x" * 1001), 2, "too long"),
        (("alert", "note", patient, name, "seen"), 0, "noted"),
        (("alert", "oncall", "ward", "nobody"), 2, DOCTOR),
        (("alert", "oncall", "ward", PHONE), 0, "yes"),
        (("patient", "priority", patient, "vf=low"), 2, "always"),
        (("patient", "priority", patient, "af"), 2, "give low, medium or high"),
        (("patient", "priority", patient, "af=low"), 0, "low"),
    ):
        assert command(*words) == status
        assert said in "".join(capsys.readouterr())
    assert len(get_team(cloud.deployment.table, "ward").on_call) == 1
    assert cloud.ward.device(DEVICE).current.priorities == {"af": "low"}
