"""Asking the classifiers: on the endpoint or, while that fails, in this function itself."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgwatch.errors import InputError
from ecgwatch.models import inference
from ecgwatch.models import sets as model_sets
from ecgwatch.models.runtime import SHIPPED
from lambdas.runtime import aws
from lambdas.runtime.observe import Metric, count, log_failure
from lambdas.runtime.settings import ClassifyEnvironment
from lambdas.store.models import LIVE_KEY, Live, download
from lambdas.store.table import Table

_JSON = "application/json"
# A call to a dead endpoint may hang for a minute, so after a failure it is left alone for a while.
_REST_S = 300
_DIGITS = 7


class RefusedError(Exception):
    """No copy of the model would answer the request."""


@dataclass
class _Memory:
    failed_at: float = 0.0
    rollout_at: float | None = None
    models: tuple[Any, ...] = ()  # loaded model folders, the preferred one first


def ask(
    environment: ClassifyEnvironment, model: str, version: int, features: NDArray[Any], **more: Any
) -> Any:
    """The answer that `ecgwatch.models.inference` describes, wherever it was worked out."""
    request = json.dumps(
        {"model": model, "features_version": version, "instances": features} | more,
        separators=(",", ":"),
        default=_short,
    )
    memory = _memory(aws.client("sagemaker-runtime"))
    if aws.now() - memory.failed_at >= _REST_S:
        try:
            response = aws.client("sagemaker-runtime").invoke_endpoint(
                EndpointName=environment.endpoint, ContentType=_JSON, Accept=_JSON, Body=request
            )
            return json.load(response["Body"])
        except aws.FAILURES as error:
            count(Metric.ENDPOINT_FAILURES)
            log_failure("the endpoint failed, so this function classifies", error)
            memory.failed_at = aws.now()
    answer = _answer_here(environment, memory, request)
    count(Metric.CLASSIFIED_HERE, len(features))
    return answer


def _short(array: NDArray[Any]) -> Any:
    """As lists, without the digits that a float32 does not have: the endpoint bills each byte."""
    values = array.astype(np.float64)
    scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.maximum(np.abs(values), 1e-12))))
    return (np.rint(values * scale) / scale).tolist()


def _answer_here(environment: ClassifyEnvironment, memory: _Memory, request: str) -> Any:
    _follow_rollout(environment, memory)
    for models in memory.models:
        answer = inference.transform_fn(models, request, _JSON, _JSON).body
        if "error" not in answer:
            return answer
    raise RefusedError


def _follow_rollout(environment: ClassifyEnvironment, memory: _Memory) -> None:
    """Load the promoted models, if there are any, ahead of the bundle's own.

    The bundle's stay as a second choice: during an upgrade, a promoted model may be too old.
    """
    memory.models = memory.models or (inference.model_fn(SHIPPED),)
    try:
        live = Live.read(Table(environment.table))
        if live.saved_at != memory.rollout_at:
            promoted = []
            if live.numbers:
                archive = download(f"s3://{environment.models_bucket}/{LIVE_KEY}", unhurried=False)
                promoted = [inference.model_fn(model_sets.as_folder(model_sets.unpack(archive)))]
            memory.models, memory.rollout_at = (*promoted, memory.models[-1]), live.saved_at
    except (*aws.FAILURES, InputError, OSError, ValueError) as error:
        log_failure("could not load the promoted classifiers", error)


@lru_cache(maxsize=1)
def _memory(client: object) -> _Memory:
    """Tied to a client, so that it is forgotten with it when the account changes."""
    return _Memory()
