"""Route by route: only a signed-in doctor of the patient's team gets or changes anything."""

import gzip
from base64 import b64decode
from dataclasses import replace
from unittest import mock
from urllib.parse import urlencode

import jwt
import pytest

from lambdas.review.routes import Route
from lambdas.store.alerts import Alerts
from lambdas.store.audit import trail
from lambdas.store.studies import get_orders
from tests.cloud.rig import break_calls, mend
from tests.review.rig import Doctor, alerted, all_items, calls, period

PATIENT = "p-secret"
every_route = pytest.mark.parametrize("route", Route, ids=lambda route: route.name)


@pytest.fixture(scope="module")
def alert(cloud):
    """Its patient has a signed study, and another that goes on."""
    path = alerted(cloud, PATIENT, "vf")
    cloud.ward.next_study(PATIENT)
    cloud.advance(300)
    doctor, first = (
        Doctor(cloud),
        get_orders(cloud.deployment.table, cloud.ward.patient(PATIENT))[0],
    )
    form = {"study": first.id, "number": 0, "do": "sign", "interpretation": "VF."}
    form["fingerprint"] = doctor.see(f"/p/{PATIENT}/study?study={first.id}").field("fingerprint")
    doctor.do(f"/p/{PATIENT}/sign", **form)
    return path.rpartition("/")[2]


@pytest.fixture
def ask(cloud, alert):
    """Make a request that would succeed for the patient's own doctor."""

    def ask(route, token, patient=PATIENT):
        method, path = route.format(patient=patient, alert=alert, team="ward").split()
        form = {
            "verdict": "reject",
            "do": "take",
            "kind": "pause",
            "minutes": 15,
            "priority": "high",
        }
        if route is Route.LIMITS:
            form = {"revision": cloud.ward.patient(PATIENT).revision, "pause_s": 2.5}
        first = get_orders(cloud.deployment.table, cloud.ward.patient(PATIENT))[0]
        at = round(first.start_at) + 10
        form |= {
            Route.ADMIT: {"team": "ward", "days": 1},
            Route.ENROL: {"do": "card"},
            Route.EDIT: {"start": at, "seconds": 3, "to": "pause"},
        }.get(route, {})
        return cloud.gateway.request(
            method,
            f"{path}?{period(cloud.now - 3600, cloud.now)}&at={at}&study={first.id}",
            token=token,
            body=urlencode(form).encode(),
        )

    return ask


def records(cloud):
    return [item for item in all_items(cloud) if not item["pk"]["S"].startswith("AUDIT#")]


def entries(cloud, team="ward"):
    return trail(cloud.deployment.table, team, start="", count=1000)[0]


@every_route
@pytest.mark.parametrize("token", ["none", "expired", "signed by someone else"])
def test_without_a_valid_token_nothing_is_read(cloud, ask, route, token):
    valid = cloud.gateway.sign_in.token("dr-ward", ["ward"])
    foreign = jwt.encode(cloud.gateway.sign_in.claims(valid), b"k" * 32)
    late_s = 15 * 60 * (token == "expired")
    cloud.now += late_s
    with calls(cloud) as made:
        answer = ask(route, {"none": "", "expired": valid}.get(token, foreign))
    cloud.now -= late_s
    assert (answer.status, answer.body, made) == (401, "Unauthorized", [])


@every_route
def test_a_route_that_loses_its_authorizer_still_gives_nothing(cloud, ask, route, monkeypatch):
    routes = cloud.services.resources.of("ApiGatewayV2::Route")
    (deployed,) = (each.properties for each in routes if each.properties["RouteKey"] == route)
    monkeypatch.setitem(deployed, "AuthorizationType", "NONE")
    with calls(cloud) as made:
        assert (ask(route, "").status, made) == (401, [])


@every_route
@pytest.mark.parametrize("groups", [[], ["war", "wards"]])
def test_a_user_in_no_team_gets_nothing(cloud, ask, route, groups):
    with calls(cloud) as made:
        assert (ask(route, cloud.gateway.sign_in.token("porter", groups)).status, made) == (403, [])


@every_route
def test_another_teams_doctor_gets_and_changes_nothing(cloud, ask, route, alert):
    token, before = cloud.gateway.sign_in.token("dr-clinic", ["clinic"]), records(cloud)
    cloud.now += 1
    answer = ask(route, token)
    assert PATIENT not in answer.body
    assert alert not in answer.body
    assert records(cloud) == before
    if "{" in route:
        assert answer.status == 404
        assert (entries(cloud)[0].who, entries(cloud)[0].detail) == ("dr-clinic", route)
        assert answer == ask(route, token, patient="nobody")


@every_route
def test_the_patients_own_doctor_is_served_and_is_in_the_audit_trail(cloud, ask, route):
    before = entries(cloud)
    cloud.now += 1
    assert ask(route, cloud.gateway.sign_in.token("dr-both", ["clinic", "ward"])).status == 200
    newest, *older = entries(cloud)
    assert older[route is Route.VERDICT :] == before  # a verdict also takes the incident
    assert (newest.who, newest.at, newest.address) == ("dr-both", cloud.now, "127.0.0.1")
    assert (newest.patient == PATIENT) == ("{patient}" in route)


@every_route
def test_nothing_is_shown_or_changed_if_the_audit_trail_cannot_be_written(cloud, ask, route):
    before = records(cloud)
    transacts = route.startswith("POST")
    break_calls(cloud, caller="review", operation="TransactWriteItems" if transacts else "PutItem")
    answer = ask(route, cloud.gateway.sign_in.token("dr-ward", ["ward"]))
    mend(cloud)
    assert (answer.status, answer.body) == (503, "The store did not answer. Try again.")
    assert records(cloud) == before


def test_the_routes_that_need_no_token_read_nothing(cloud, alert):
    routes = [each.properties for each in cloud.services.resources.of("ApiGatewayV2::Route")]
    public = {each["RouteKey"] for each in routes if each.get("AuthorizationType") != "JWT"}
    assert {each["RouteKey"] for each in routes} - public == set(Route)
    with calls(cloud) as made:
        for route in public:
            asked = route.format(
                patient=PATIENT, alert=alert, team="ward", file="app.js", view="study"
            )
            answer = cloud.gateway.request(*asked.split())
            assert answer.status == 200
            assert PATIENT not in answer.body
        assert cloud.gateway.request("GET", "/static/v1/..%2Fvisit.py").status == 404
    assert made == []


def test_an_alert_follows_its_patient_and_stays_with_the_team_that_is_paged(cloud):
    path = alerted(cloud, "p-moved", "vf")
    cloud.ward.discharge("p-moved")
    cloud.ward.admit("p-moved", team="clinic")
    clinic = Doctor(cloud, "dr-clinic", ["clinic"])
    assert "fibrillation" in clinic.see(path).text
    assert Doctor(cloud).ask("GET", "/p/p-moved").status == 404
    assert "now" in clinic.see(path).values("id")
    assert "now" not in Doctor(cloud).see(path).values("id")
    Doctor(cloud).do(f"{path}/acknowledge")


def test_an_alert_of_a_team_that_no_longer_exists_is_nobodys(cloud, alert):
    alerts = Alerts(cloud.deployment.table)
    gone = replace(alerts.get(PATIENT, alert), patient="p-gone", team="closed")
    cloud.deployment.table.write(gone.put(now=cloud.now, expires_at=2e9))
    assert Doctor(cloud, teams=["ward", "closed"]).ask("GET", f"/a/p-gone/{alert}").status == 404


def test_signing_in_needs_a_second_factor_and_nobody_can_sign_up(cloud):
    resources = cloud.services.resources
    (pool,), (client,) = resources.of("Cognito::UserPool"), resources.of("Cognito::UserPoolClient")
    assert pool.properties["MfaConfiguration"] == "ON"
    assert pool.properties["AdminCreateUserConfig"]["AllowAdminCreateUserOnly"]
    assert client.properties["AllowedOAuthFlows"] == ["code"]


def test_a_browser_that_takes_gzip_is_sent_the_same_page_compressed(cloud):
    run, answers = cloud.services.functions.runtime, []

    def also_as_a_browser(handler, variables, event):
        answers.append(run(handler, variables, event | {"headers": {"accept-encoding": "gzip"}}))
        return run(handler, variables, event)

    with mock.patch.object(cloud.services.functions, "runtime", also_as_a_browser):
        plain = cloud.gateway.request("GET", "/").body
    (answer,) = answers
    assert (answer["headers"]["Content-Encoding"], answer["isBase64Encoded"]) == ("gzip", True)
    assert gzip.decompress(b64decode(answer["body"])).decode() == plain
