"""Windows to scattering features, to labels, to S3 and to their alerts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgwatch.models.rhythm_inputs import BEATS_VERSION, SHAPES, describe_beats
from ecgwatch.rhythms import is_regular, predicted
from ecgwatch.signal import condition
from ecgwatch.signal.scattering import FEATURES_VERSION, scatter
from lambdas.classify.classifier import RefusedError, ask
from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count, log_failure
from lambdas.runtime.records import Outcome, Record
from lambdas.runtime.settings import ClassifyEnvironment
from lambdas.store.alerts import Alerts
from lambdas.store.quarantine import Refusal, quarantine
from lambdas.store.rhythms import save_rhythm
from lambdas.store.table import DAY_S, Table
from lambdas.store.windows import PatientWindow, save_window

_REQUEST_BYTES = 3_000_000  # a serverless endpoint takes 4 MB
_BYTES_PER_NUMBER = 15
_ALL_KEPT_S = 3600

_Parsed = tuple[Record, PatientWindow]


def classify(environment: ClassifyEnvironment, records: Sequence[Record]) -> Outcome:
    """Classify a batch. Doing a window twice leaves the same object and the same alerts."""
    parsed: list[_Parsed] = []
    refusals: list[Refusal] = []
    for record in records:
        try:
            parsed.append((record, PatientWindow.from_record(record)))
        except ValueError as error:
            refusals.append(Refusal(record, str(error)))
    outcome = quarantine(environment.quarantine_bucket, "windows", refusals)
    if not parsed:
        return outcome
    features = scatter(np.stack([window.samples for _, window in parsed]))
    numbers = features[0].size + sum(map(math.prod, SHAPES.values()))
    size = max(_REQUEST_BYTES // (numbers * _BYTES_PER_NUMBER), 1)
    for at in range(0, len(parsed), size):
        try:
            _classify(environment, parsed[at : at + size], features[at : at + size])
        except (RefusedError, *aws.FAILURES) as error:
            log_failure("could not classify windows", error)
            outcome.retry += [record for record, _ in parsed[at:]]
            break
    return outcome


def _classify(
    environment: ClassifyEnvironment, parsed: list[_Parsed], features: NDArray[Any]
) -> None:
    windows = [window for _, window in parsed]
    described = describe_beats(np.stack([window.samples for window in windows]))
    beats = {"version": BEATS_VERSION} | described
    answer = ask(environment, "rhythm", FEATURES_VERSION, features, beats=beats)
    versions = {"features_version": FEATURES_VERSION, "model_version": answer["model_version"]}
    results = [
        versions | {"features": rows, "prediction": prediction}
        for rows, prediction in zip(features, answer["predictions"], strict=True)
    ]
    if "condition" in answer.get("models", ()):
        for result, found in zip(results, _conditions(environment, windows), strict=False):
            result["condition"] = found
    done = list(zip(windows, results, strict=True))
    table, expires_at = Table(environment.table), aws.now() + environment.retention_days * DAY_S

    def store(window: PatientWindow, result: dict[str, Any]) -> None:
        if not (environment.window_every_s and _is_ordinary(window)):
            save_window(environment.archive_bucket, window, result)
        if is_regular(window.start_s):
            labelled = predicted(window.start_s, result["prediction"])
            save_rhythm(table, window, labelled, expires_at=expires_at)

    aws.in_parallel(lambda each: store(*each), done)
    alerts = Alerts(table)
    for window, result in done:
        rhythm = _brief(result["prediction"])
        rhythm |= {"model_version": answer["model_version"], "window": window.key}
        # A model that has seen minutes of heart failure must not put that in a doctor's mind.
        if result.get("condition", {}).get("full_set"):
            rhythm["condition"] = _brief(result["condition"])
        for alert in window.alert_ids:
            alerts.classify(window.patient, alert, rhythm)
    count(Metric.WINDOWS, len(done))


def _is_ordinary(window: PatientWindow) -> bool:
    """Such a window needs no object: the table has its labels, and the archive its signal.

    Those of a stream's first hour are kept all the same, for `replay` to list.
    """
    late = window.start_s >= _ALL_KEPT_S
    return late and is_regular(window.start_s) and not (window.alert_ids or window.score)


def _conditions(
    environment: ClassifyEnvironment, windows: list[PatientWindow]
) -> list[dict[str, Any]]:
    """One for each window, or none if their model refuses: the rhythms must not wait for them."""
    features = condition.scatter(np.stack([window.samples for window in windows]))
    try:
        answer = ask(environment, "condition", condition.FEATURES_VERSION, features)
    except RefusedError as error:
        log_failure("could not classify conditions", error)
        return []
    about = {key: answer[key] for key in ("model_version", "full_set")}
    return [prediction | about for prediction in answer["predictions"]]


def _brief(prediction: dict[str, Any]) -> dict[str, Any]:
    """What goes with an alert, and so into messages: no label that is often wrong."""
    brief = {key: prediction[key] for key in ("label", "name", "confidence", "uncertain")}
    about = {key: prediction[key] for key in ("model_version", "full_set") if key in prediction}
    return brief | about | ({"labels": prediction["sure"]} if "sure" in prediction else {})
