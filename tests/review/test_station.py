"""The worklist, silences, priorities and the team, as the page's function serves them."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from lambdas.store.audit import trail
from lambdas.store.table import Key
from lambdas.store.teams import change_team, contact_id
from local_cloud import LocalCloud
from tests.cloud import snapshot
from tests.cloud.rig import frames, incidents, published, received
from tests.review.rig import MARKUP, Doctor, alerted, calls, raised

PHONE = "+12025550101"


@pytest.fixture
def cloud():
    with LocalCloud() as running:
        yield running


def test_a_new_vt_comes_before_old_presses_and_before_what_is_in_hand(cloud, doctor):
    for number in range(55):
        raised(cloud, f"p-{number}", "symptom", "medium", ago_s=600 + number)
    doctor.do(raised(cloud, "p-seen", "vf", "high", ago_s=3600) + "/incident", do="take")
    raised(cloud, "p-vt", "vt", "medium")
    raised(cloud, "p-arrest", "asystole", "high", ago_s=900)
    ward = doctor.see("/ward?q=nobody&show=battery")
    assert ward.values("data-incident")[:3] == ["p-arrest", "p-vt", "p-0"]
    assert [each.split()[1] for each in ward.values("data-alarm")] == ["asystole"]
    assert doctor.see("/ward?incidents=2").values("data-incident")[-1] == "p-seen"


def test_a_refresh_reads_only_the_most_urgent_incidents_and_links_to_the_rest(
    cloud, doctor, monkeypatch
):
    monkeypatch.setattr("lambdas.review.worklist.INCIDENTS_AT_ONCE", 3)
    for number in range(4):
        raised(cloud, f"off-{number}", "lead_off", "medium", ago_s=number)
    raised(cloud, "p-vt", "vt", "medium", ago_s=600)
    raised(cloud, "p-vf", "vf", "high", ago_s=900)
    read = []

    def count(call, proceed):
        answer = proceed(call)
        read.extend(each for each in answer.get("Items", []) if "INCIDENT#" in str(each["sk"]))
        return answer

    cloud.services.intercept = count
    first = doctor.see("/ward")
    assert first.values("data-incident") == ["p-vf", "p-vt", "off-0"]
    assert len(read) == 4
    assert len(doctor.see("/alarms").values("data-alarm")) == 1
    assert len(read) == 5
    (link,) = (each for each in first.values("href") if "after=" in each)
    rest = doctor.see("/ward" + link.removeprefix("/"))
    assert rest.values("data-incident") == ["off-1", "off-2", "off-3"]
    assert rest.values("data-alarm") == first.values("data-alarm")


def test_colleagues_see_who_has_an_incident_and_every_note_until_it_is_closed(cloud, doctor):
    path, other = raised(cloud, "p-1", "vt", "medium"), Doctor(cloud, "dr-other")
    doctor.do(f"{path}/acknowledge", note="first")
    other.do(f"{path}/incident", do="take", note="second")
    assert "dr-ward has it" in other.see("/ward").text
    other.do(f"{path}/incident", do="take over")
    assert "You have it" in other.see("/ward").text
    other.do(f"{path}/verdict", verdict="confirm", note="third")
    other.do(f"{path}/verdict", verdict="reject")
    other.do(f"{path}/incident", do="close", note=MARKUP)
    assert not doctor.see("/ward").values("data-incident")
    assert [each.text for each in incidents(cloud, "p-1")[0].notes] == [
        "first",
        "second",
        "third",
        MARKUP,
    ]
    text = doctor.see(path).text
    assert "Closed by dr-other" in text
    assert ": third" in text.partition("Rejected by")[2]
    assert MARKUP in text


@pytest.mark.parametrize(
    ("route", "form"),
    [
        ("incident", {"do": "take", "seen": "usual vt"}),
        ("incident", {"do": "close", "seen": "urgent vt"}),
        ("acknowledge", {"seen": "usual vt"}),
        ("verdict", {"verdict": "reject", "seen": "usual vt"}),
    ],
)
def test_an_old_screen_cannot_stop_the_paging_for_an_arrest(cloud, doctor, route, form):
    answer = doctor.ask("POST", f"{raised(cloud, 'p-1', 'vf', 'high')}/{route}", **form)
    assert (answer.status, "become worse" in answer.body) == (400, True)
    assert incidents(cloud, "p-1")[0].taken_at is None


def test_a_silence_needs_confirming_for_an_arrest_is_shown_and_runs_out(cloud, doctor):
    cloud.admit("bed-1", "p-1")
    for form, cause in (
        ({"kind": "vf", "minutes": 15}, "confirm that"),
        ({"kind": "vf", "minutes": 240, "confirmed": "yes"}, "up to 60 min"),
        ({"kind": "vf", "minutes": "soon"}, "whole minutes"),
        ({"kind": "", "minutes": 15}, "Choose a kind"),
    ):
        assert cause in doctor.ask("POST", "/p/p-1/silence", **form).body
    doctor.do("/p/p-1/silence", kind="vf", minutes=15, confirmed="yes")
    assert "Ventricular fibrillation pages nobody" in doctor.see("/p/p-1").text
    assert "Silenced: Ventricular fibrillation" in doctor.see("/ward?show=silenced").text
    assert "silenced a kind of alert p-1 vf for 15 min" in doctor.see("/audit/ward").text
    cloud.stream(frames("vf", 40, 24), at_once=10)
    assert not received(cloud, kind="vf")
    assert "Ventricular fibrillation" in doctor.see("/p/p-1?alerts=1").text.partition("Alerts")[2]
    cloud.now += 15 * 60
    assert not doctor.see("/ward?show=silenced").values("data-patient")


def test_a_patients_own_priority_reaches_the_monitor_within_safe_bounds(cloud, doctor):
    cloud.admit("bed-1", "p-1")
    assert "always of high" in doctor.ask("POST", "/p/p-1/priority", kind="vf", priority="low").body
    doctor.do("/p/p-1/priority", kind="pause", priority="high")
    cloud.stream(frames("pause"), at_once=10)
    assert [each["priority"] for each in published(cloud, kind="pause")] == ["high"]
    assert doctor.see("/alarms").values("data-alarm")
    doctor.do("/p/p-1/priority", kind="pause")
    assert cloud.ward.patient("p-1").priorities == {}


def test_low_findings_say_when_there_are_too_many_to_read(cloud, doctor, monkeypatch):
    monkeypatch.setattr("lambdas.review.worklist.LOW_AT_ONCE", 1)
    path = raised(cloud, "p-first", "bigeminy", "low", ago_s=120)
    assert "Only" not in doctor.see("/low").text
    raised(cloud, "p-second", "bigeminy", "low", ago_s=60)
    view = doctor.see("/low")
    assert (view.values("href"), "earliest 1 are listed" in view.text) == ([path], True)


def test_low_findings_of_the_last_day_have_a_view_and_make_no_incident(cloud, doctor):
    path = raised(cloud, "p-new", "bigeminy", "low", ago_s=60)
    raised(cloud, "p-old", "bigeminy", "low", ago_s=25 * 3600)
    raised(cloud, "p-theirs", "bigeminy", "low", team="clinic")
    assert doctor.see("/low").values("href") == [path]
    assert not doctor.see("/ward").values("data-incident")
    doctor.do(f"{path}/acknowledge")
    assert not doctor.see("/low").values("href")


def test_who_is_on_call_gets_the_next_page(cloud, doctor):
    doctor.do("/team/ward/on-call", **{f"contact-{contact_id(PHONE)}": "on"})
    assert f"On call: {PHONE}" in doctor.see("/ward").text
    cloud.admit("bed-1", "p-1")
    cloud.stream(frames("vf", 40, 24), at_once=10)
    assert received(cloud, PHONE, kind="vf")
    assert not received(cloud, kind="vf")
    doctor.do("/team/ward/on-call")
    assert "On call: everyone" in doctor.see("/team/ward").text


def test_the_ward_says_when_nobody_listens_on_a_route(cloud, doctor):
    assert "Nobody in ward" not in doctor.see("/ward").text
    cloud.services.inbox.set_state("technician@example.org", "PendingConfirmation")
    cloud.advance(360)
    assert "Nobody in ward gets messages about equipment faults." in doctor.see("/ward").text
    assert "confirm" in doctor.see("/team/ward").text.partition("technician@example.org")[2]


def test_times_are_the_teams(cloud):
    path = alerted(cloud, "p-1", "pause", team="clinic")
    change_team(cloud.deployment.table, "clinic", lambda t: replace(t, time_zone="Asia/Tokyo"))
    doctor = Doctor(cloud, teams=["clinic", "ward"])
    now = datetime.fromtimestamp(cloud.now, ZoneInfo("Asia/Tokyo"))
    for view in ("/ward", "/p/p-1", "/audit/clinic"):
        assert f"{now:%H:%M:%S} JST" in doctor.see(view).text
    assert "JST" in doctor.see(path).text
    period = f"from={now:%Y-%m-%dT00:00}&to={now:%Y-%m-%dT23:59:59}&zone=team"
    assert f"{now:%H:%M} JST" in doctor.see(f"/p/p-1/report?{period}").text
    assert "JST" not in doctor.see("/audit/ward").text


def test_an_arrest_of_an_unsure_patient_names_the_candidates(cloud, doctor):
    unsure = {"candidates": ("p-a", "p-b"), "undated": True, "late": True}
    path = raised(cloud, "unsure-1", "asystole", "high", **unsure)
    for view in (doctor.see("/ward"), doctor.see(path)):
        assert "p-a or p-b" in view.text
        assert "time unknown" in view.text.lower()


def test_a_refresh_reads_no_old_alert_and_does_not_flood_the_trail(cloud, doctor):
    cloud.admit("bed-1", "p-1")
    cloud.now += 900 - cloud.now % 900

    def cost():
        with calls(cloud) as made:
            for view in ("/ward", "/alarms", "/p/p-1"):
                doctor.see(f"{view}?refresh=1")
        assert not any("ALERT#" in repr(call.params) for call in made)
        return len(made)

    cost()  # the function learns the groups of the devices
    before = cost()
    cloud.now += 10
    raised(cloud, "p-1", "bigeminy", "low")
    assert cost() == before
    entries, _ = trail(cloud.deployment.table, "ward", start="", count=50)
    assert sorted(each.action for each in entries if each.who == "dr-ward") == [
        "viewed a patient (kept open)",
        "viewed the ward (kept open)",
    ]


def test_the_releases_alerts_are_incidents_that_can_be_closed_from_their_links(cloud, doctor):
    link = snapshot.restore(cloud, snapshot.RELEASED / "0.1.json.gz")["alert_page"]
    assert "Confirmed" in doctor.see(link.removeprefix("/v1")).text
    assert not doctor.see("/ward").values("data-incident")
    # The same item, as the release left it until someone acknowledged it.
    key = Key("PATIENT#p-1", f"ALERT#{link.rpartition('/')[2]}")
    waiting = {"listing": "OPEN_ALERTS", "acknowledged_at": None, "acknowledged_by": None}
    cloud.deployment.table.update(key, waiting, expect={})
    ward = doctor.see("/ward")
    assert ward.values("href", css_class="lead") == [link.removeprefix("/v1")]
    for path in ward.values("href", css_class="lead"):
        assert "Nobody has it" in doctor.see(path).text
        doctor.do(f"{path}/incident", do="close")
    assert not doctor.see("/ward").values("data-incident")
