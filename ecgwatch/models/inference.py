"""The SageMaker endpoint's script: scattering features in, labels out.

It is shipped alone beside each model's `.onnx` and `.json`, so it imports nothing from the project.
AWS's image serves `application`, and the classify function calls `model_fn` and `transform_fn`.
Run as a program, it serves `/ping` and `/invocations` itself.

    request   {"model": "rhythm", "features_version": 1, "instances": [steps × paths, ...],
               "beats": {"version": 2, "timing": [...], "typical": [...], ...}}
    response  {"model_version": "...", "models": ["rhythm", ...], "predictions": [
                  {"labels", "sure", "label_probabilities",
                   "label", "name", "confidence", "uncertain", "probabilities"}, ...]}

`beats` is what `ecgwatch.models.rhythm_inputs` makes. It may be left out, at a cost in accuracy.
`labels` are those that pass their threshold, and `sure` those of them that are precise enough to
tell a doctor. A window with 4 s of silence has none.

The other five keys give one class. `probabilities` add up to 1, and `confidence` is the highest.
Under the model's threshold, or if that class is not `sure`, `label` is "uncertain".

`model` may be left out, or be "condition" if `models` has it; that response has `full_set`, and
only the five keys. A request that cannot be answered gets a 4xx status and `{"error": reason}`.
"""

import argparse
import json
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from http import HTTPStatus
from pathlib import Path
from typing import Any

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read once, as the library loads

import numpy as np
import onnxruntime
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

# Of a model's JSON file: its network gives one class, or a probability for each label.
FORMAT_VERSION, LABELS_FORMAT_VERSION = 1, 2
# Each label's class, where it has one. Of a window's labels, the earliest here gives its class.
LABELS = {
    "noise": None,
    "vf": "VFL",
    "vt": "VT",
    "idioventricular": "IVR",
    "av_block_2": "SDHB",
    "paced": "PR",
    "wpw": "WPW",
    "flutter": "AFL",
    "af": "AFIB",
    "svt": "SVTA",
    "bigeminy": "Bigeminy",
    "trigeminy": "Trigeminy",
    "pvc": "PVC",
    "fusion": "Fusion",
    "pac": "APB",
    "lbbb": "LBBBB",
    "rbbb": "RBBBB",
    "av_block_1": None,
    "sinus": "NSR",
}

Array = NDArray[np.float32]

_JSON = "application/json"
_MODEL_DIR = Path(__file__).resolve().parent.parent  # in an archive, this file is under code/
_REQUEST_BYTES = 6 * 2**20  # the most that SageMaker passes on
# 4 s, the monitor's limit for asystole, in which nothing reaches a tenth of the window's peak.
_SILENT_STEPS = 64
_SILENT_SHARE = 0.1


@dataclass(frozen=True)
class Model:
    """A network, and what its JSON file says of it."""

    session: Any
    version: str
    features_version: int
    names: dict[str, str]  # by class, in the order of a one-class network's outputs
    uncertain_below: float
    full_set: bool
    # By label, in the order of the outputs: the probability from which it is given, and from which
    # it is sure. Over 1 is never. Empty for a one-class network.
    thresholds: dict[str, tuple[float, float]]
    beats_version: int | None


@dataclass(frozen=True)
class Response:
    """An answer, which is also the WSGI application that sends it."""

    status: HTTPStatus
    body: dict[str, Any]

    def __call__(self, environ: Any, start_response: Callable[..., Any]) -> Iterable[bytes]:
        body = json.dumps(self.body, allow_nan=False).encode()
        headers = [("Content-Type", _JSON), ("Content-Length", str(len(body)))]
        start_response(f"{self.status.value} {self.status.phrase}", headers)
        return [body]


def model_fn(model_dir: str | Path) -> dict[str, Model]:
    """Load the rhythm model, and the condition model if there is one."""
    folder = Path(model_dir)
    names = ["rhythm"] + ["condition"] * (folder / "condition.json").is_file()
    return {name: load(folder, name) for name in names}


def transform_fn(
    models: dict[str, Model], body: str | bytes, content_type: str | None, accept: str | None
) -> Response:
    """Answer one request, with a prediction for each instance, in order."""
    if _media_type(content_type) != _JSON:
        reason = f"the content type must be {_JSON}, not {content_type!r}"
        return _refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, reason)
    if not {*map(_media_type, (accept or _JSON).split(","))} & {_JSON, "application/*", "*/*"}:
        reason = f"the response can only be {_JSON}, not {accept!r}"
        return _refusal(HTTPStatus.NOT_ACCEPTABLE, reason)
    try:
        name, instances, beats = _decode(body, models)
    except ValueError as error:
        return _refusal(HTTPStatus.BAD_REQUEST, str(error))
    model = models[name]
    answer: dict[str, Any] = {"model_version": model.version, "models": list(models)}
    if name == "rhythm":
        predictions = predict(model, instances, beats)
    else:
        rows = model.session.run(None, {"features": instances})[0]
        predictions = [_one_class(row, model) for row in rows.tolist()]
        answer["full_set"] = model.full_set
    if not np.isfinite([[*each["probabilities"].values()] for each in predictions]).all():
        return _refusal(HTTPStatus.BAD_REQUEST, "instances are too large to be scattering features")
    return Response(HTTPStatus.OK, answer | {"predictions": predictions})


def application(environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
    """The WSGI application of the archive that this file is in."""
    return _route(_archived_models(), environ)(environ, start_response)


@cache
def _archived_models() -> dict[str, Model]:
    return model_fn(_MODEL_DIR)


def load(folder: Path, name: str) -> Model:
    """One model. Raises ValueError if this script cannot read its format."""
    about = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
    if about.get("format_version") not in (FORMAT_VERSION, LABELS_FORMAT_VERSION):
        raise ValueError(
            f"{name}.json has format version {about.get('format_version')}, but this script reads "
            f"up to {LABELS_FORMAT_VERSION}; deploy the script and the model from one release"
        )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return Model(
        onnxruntime.InferenceSession(
            folder / f"{name}.onnx", options, providers=["CPUExecutionProvider"]
        ),
        about["model_version"],
        about["features_version"],
        {entry["label"]: entry["name"] for entry in about["classes"]},
        about["uncertain_below"],
        about.get("full_set") is True,
        {each["label"]: (each["from"], each["sure_from"]) for each in about.get("labels", ())},
        about.get("beats_version"),
    )


def predict(model: Model, features: Array, beats: Mapping[str, Array]) -> list[dict[str, Any]]:
    """A rhythm model's prediction for each window, as the response has it."""
    predictions = []
    for row in probabilities(model.session, features, beats).tolist():
        if model.thresholds:
            odds = {label: round(p, 6) for label, p in zip(model.thresholds, row, strict=True)}
            labels = [label for label, p in odds.items() if p >= model.thresholds[label][0]]
            sure = [label for label in labels if odds[label] >= model.thresholds[label][1]]
            named = [LABELS.get(label) for label in sure]
            one = _one_class(_class_probabilities(odds, model), model, named)
        else:
            one = _one_class(row if any(row) else [1 / len(row)] * len(row), model)
            of_class = one["probabilities"]
            odds = {label: of_class[name] for label, name in LABELS.items() if name in of_class}
            labels = sure = [label for label in odds if LABELS[label] == one["label"]]
        predictions.append(one | {"labels": labels, "sure": sure, "label_probabilities": odds})
    return predictions


def probabilities(session: Any, features: Array, beats: Mapping[str, Array]) -> Array:
    """A rhythm network's outputs, or zeros where there is a long silence.

    No label has such a silence, so the network was shown none, and would take a flat line for
    atrial fibrillation.
    """
    feed = {
        port.name: beats.get(port.name, np.zeros((len(features), *port.shape[1:]), np.float32))
        for port in session.get_inputs()
    }
    rows: Array = session.run(None, feed | {"features": features})[0]
    activity = features.sum(axis=2, dtype=np.float64)
    quietest = sliding_window_view(activity, _SILENT_STEPS, axis=1).max(axis=2).min(axis=1)
    rows[quietest <= _SILENT_SHARE * activity.max(axis=1)] = 0
    return rows


def _decode(body: str | bytes, models: dict[str, Model]) -> tuple[str, Array, dict[str, Array]]:
    try:
        request = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the request is not JSON: {error}") from error
    if not isinstance(request, dict) or not {"features_version", "instances"} <= request.keys():
        raise ValueError('the request must be an object with "features_version" and "instances"')
    name, version = request.get("model", "rhythm"), request["features_version"]
    if not isinstance(name, str) or name not in models:
        raise ValueError(f"there is no model {name!r:.50} here; choose from {', '.join(models)}")
    model = models[name]
    if type(version) is not int or version != model.features_version:
        raise ValueError(
            f"the features version is {version!r:.50}, but model {model.version} needs "
            f"{model.features_version}; deploy the caller and the model from one release"
        )
    try:
        instances = np.array(request["instances"])
    except ValueError as error:
        raise ValueError("instances must all have the same numbers of steps and paths") from error
    if instances.ndim != 3 or instances.size == 0 or instances.dtype.kind not in "if":
        raise ValueError("instances must be a list of one or more steps × paths arrays of numbers")
    if not ((instances >= 0) & (instances <= np.finfo(np.float32).max)).all():
        raise ValueError("instances must be finite and not negative, as scattering features are")
    shapes = {port.name: tuple(port.shape[1:]) for port in model.session.get_inputs()}
    needed, given = shapes.pop("features"), instances.shape[1:]
    if given != needed:
        raise ValueError(f"each instance must have shape {needed} (steps, paths), not {given}")
    beats = {}
    if shapes and "beats" in request:
        wanted = {key: (len(instances), *shape) for key, shape in shapes.items()}
        beats = _decode_beats(request["beats"], wanted, model.beats_version)
    return name, instances.astype(np.float32), beats


def _decode_beats(
    given: Any, shapes: dict[str, tuple[int, ...]], version: int | None
) -> dict[str, Array]:
    if not isinstance(given, dict) or given.get("version") != version:
        raise ValueError(f'"beats" must be an object whose "version" is {version}, or be left out')
    beats = {}
    for name, shape in shapes.items():
        values = np.zeros(0)
        with suppress(ValueError):
            values = np.array(given.get(name))
        if values.shape != shape or values.dtype.kind not in "if" or not abs(values).max() < 1e6:
            raise ValueError(f'"beats" must have "{name}": numbers under a million, shaped {shape}')
        beats[name] = values.astype(np.float32)
    return beats


def _class_probabilities(odds: dict[str, float], model: Model) -> list[float]:
    """A class is the window's if its label holds and no earlier one does.

    What is left, for noise or for no label at all, is shared equally.
    """
    shares, left = dict.fromkeys(model.names, 0.0), 1 - odds["noise"]
    for label, name in LABELS.items():
        if name:
            shares[name] = left * odds[label]
            left -= shares[name]
    rest = (1 - sum(shares.values())) / len(shares)
    return [share + rest for share in shares.values()]


def _one_class(
    row: list[float], model: Model, allowed: list[str | None] | None = None
) -> dict[str, Any]:
    odds = {label: round(p, 6) for label, p in zip(model.names, row, strict=True)}
    best = max(odds, key=odds.__getitem__)
    uncertain = odds[best] < model.uncertain_below or (allowed is not None and best not in allowed)
    return {
        "label": "uncertain" if uncertain else best,
        "name": "Uncertain" if uncertain else model.names[best],
        "confidence": odds[best],
        "uncertain": uncertain,
        "probabilities": odds,
    }


def _media_type(header: str | None) -> str:
    return (header or "").partition(";")[0].strip().lower()


def _refusal(status: HTTPStatus, reason: str) -> Response:
    return Response(status, {"error": reason})


def _route(models: dict[str, Model], environ: dict[str, Any]) -> Response:
    match environ["REQUEST_METHOD"], environ["PATH_INFO"]:
        case "GET" | "POST", "/ping":
            return Response(HTTPStatus.OK, {name: each.version for name, each in models.items()})
        case "POST", "/invocations":
            length = environ.get("CONTENT_LENGTH", "")
            if not length and environ.get("wsgi.input_terminated"):  # it came in chunks
                length = str(_REQUEST_BYTES)
            if not length.isdecimal():
                return _refusal(HTTPStatus.LENGTH_REQUIRED, "the request must give its length")
            if len(length) > 10 or int(length) > _REQUEST_BYTES:
                reason = f"a request may have {_REQUEST_BYTES:,} bytes; send fewer instances"
                return _refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)
            body = environ["wsgi.input"].read(int(length))
            headers = environ.get("CONTENT_TYPE"), environ.get("HTTP_ACCEPT")
            return transform_fn(models, body, *headers)
    return _refusal(HTTPStatus.NOT_FOUND, "there are only GET /ping and POST /invocations")


def _main() -> None:
    # Imported late: `ecgwatch analyze` loads this file too, and serves nothing.
    from socketserver import ThreadingMixIn
    from wsgiref.simple_server import WSGIServer, make_server

    class Server(ThreadingMixIn, WSGIServer):
        daemon_threads = True

    parser = argparse.ArgumentParser(description="Serve a model archive on this computer only.")
    parser.add_argument("--models", type=Path, default=_MODEL_DIR)
    parser.add_argument("--port", type=int, default=8080, help="0 for any that is free")
    args = parser.parse_args()
    try:
        models = model_fn(args.models)
        server = make_server(
            "127.0.0.1",
            args.port,
            lambda environ, start: _route(models, environ)(environ, start),
            Server,
        )
    except (OSError, OverflowError, ValueError) as error:
        parser.exit(2, f"cannot serve {args.models} on port {args.port}: {error}\n")
    print(f"Serving on http://127.0.0.1:{server.server_port}", flush=True)
    with server, suppress(KeyboardInterrupt):
        server.serve_forever()


if __name__ == "__main__":
    _main()
