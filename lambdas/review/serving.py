"""From a request to its view, and from the view to a response."""

from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import Any

from aws_lambda_powertools.event_handler import APIGatewayHttpResolver, Response

from ecgwatch.errors import InputError
from lambdas.review import (
    alert,
    audit,
    correcting,
    enrolment,
    limits,
    looking,
    patient,
    report,
    study,
    team,
    ward,
    worklist,
)
from lambdas.review.rendering import render
from lambdas.review.routes import FILE_ROUTE, PAGE_ROUTES, Route
from lambdas.review.visit import RefusedError, Visit
from lambdas.runtime import aws
from lambdas.runtime.observe import log_failure
from lambdas.runtime.settings import ReviewEnvironment
from lambdas.store.table import ConflictError

_View = Callable[[Visit], str | report.File]

_VIEWS: dict[Route, _View] = {
    Route.WARD: ward.show,
    Route.ALARMS: worklist.alarms,
    Route.LOW: worklist.low_findings,
    Route.TEAM: team.show,
    Route.ON_CALL: team.change_on_call,
    Route.AUDIT: audit.show,
    Route.PATIENT: patient.show,
    Route.REPORT: report.period,
    Route.STUDIES: enrolment.studies,
    Route.ADMIT: enrolment.admit,
    Route.ENROLMENT: enrolment.show,
    Route.ENROL: enrolment.change,
    Route.STUDY: study.show,
    Route.SIGNAL: looking.strip,
    Route.HOUR: looking.hour,
    Route.BEATS: correcting.show_beats,
    Route.EDIT: correcting.change,
    Route.DRAFT: report.draft,
    Route.SIGN: report.sign,
    Route.SIGNED: report.signed,
    Route.LIMITS: limits.change,
    Route.PRIORITY: limits.set_priority,
    Route.SILENCE: limits.silence,
    Route.ALERT: alert.show,
    Route.ACKNOWLEDGE: alert.acknowledge,
    Route.INCIDENT: worklist.act,
    Route.VERDICT: alert.judge,
}
_STATIC = Path(__file__).with_name("static")
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_FILES = {path.name: _TYPES[path.suffix] for path in _STATIC.iterdir() if path.suffix in _TYPES}

app = APIGatewayHttpResolver()


def _route(key: str, answer: Callable[..., Response[str | bytes]]) -> None:
    method, path = key.replace("{", "<").replace("}", ">").split()
    app.route(path, method)(answer)


def _view(show: _View) -> Callable[..., Response[str | bytes]]:
    def answer(**_: str) -> Response[str | bytes]:
        shown = show(Visit(ReviewEnvironment.read(), app.current_event))
        return _response(shown) if isinstance(shown, str) else _response(*shown)

    return answer


def _file(file: str) -> Response[str | bytes]:
    if file not in _FILES:
        raise RefusedError(HTTPStatus.NOT_FOUND, "There is no such file.")
    return _response((_STATIC / file).read_text("utf-8"), _FILES[file])


def _refuse(error: Exception) -> Response[str | bytes]:
    """An error is one sentence of plain text."""
    if isinstance(error, RefusedError):
        status, body = error.status, str(error)
    elif isinstance(error, InputError):
        status, body = HTTPStatus.BAD_REQUEST, f"{str(error)[:1].upper()}{str(error)[1:]}."
    elif isinstance(error, ConflictError):
        status, body = HTTPStatus.CONFLICT, "Someone else changed this first. Reload the page."
    else:
        log_failure("could not answer a request", error, route=app.current_event.route_key)
        status, body = HTTPStatus.SERVICE_UNAVAILABLE, "The store did not answer. Try again."
    return _response(body, "text/plain", status)


def _response(
    body: str | bytes, kind: str = "text/html", status: int = HTTPStatus.OK
) -> Response[str | bytes]:
    policy = (
        f"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        f"connect-src 'self' {ReviewEnvironment.read().sign_in_url}; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    headers: dict[str, Any] = {
        "content-type": f"{kind}; charset=utf-8" if isinstance(body, str) else kind,
        "content-security-policy": policy,
        "cache-control": "no-store",
        "referrer-policy": "no-referrer",
        "strict-transport-security": "max-age=31536000",
        "x-content-type-options": "nosniff",
    }
    return Response(int(status), body=body, headers=headers, compress=isinstance(body, str))


for _key in PAGE_ROUTES:
    _route(_key, lambda **_: _response(render("page", environment=ReviewEnvironment.read())))
for _key, _show in _VIEWS.items():
    _route(_key, _view(_show))
_route(FILE_ROUTE, _file)
app.exception_handler([RefusedError, InputError, ConflictError, *aws.FAILURES])(_refuse)
app.not_found(lambda _: _response("There is no such page.", "text/plain", HTTPStatus.NOT_FOUND))
