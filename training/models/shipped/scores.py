"""Scores the models that the product runs, from their files, on the test people."""

import json
import logging
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ecgwatch.findings import WINDOW_S, WORKING_RATE_HZ
from ecgwatch.models import detector_inputs as detector
from ecgwatch.models import inference
from ecgwatch.models.rhythm_inputs import describe_beats
from ecgwatch.models.runtime import MONITOR_MODELS, run, session, sigmoid
from ecgwatch.monitor.stages import ANOMALOUS, describe, judge
from ecgwatch.signal.baseline import remove_baseline
from ecgwatch.signal.scattering import scatter
from training.data import ludb
from training.data import own as user
from training.data.augment import working_leads
from training.data.fragments import of_mitdb
from training.data.recordings import load
from training.data.rhythm_classes import Rhythm
from training.data.split import people
from training.evaluation.answers import Answers, measure
from training.evaluation.beats import beat_table, compare
from training.evaluation.card import Result
from training.evaluation.intervals import interval_table
from training.evaluation.matching import match_beats
from training.evaluation.runs import Run, run_monitor
from training.evaluation.table import markdown
from training.models.rhythm import examples, figures

_QUICK_EVERY = 8  # of the test people
_BEAT_REACH_S = 0.1
_WIDE_QRS_MS = 120
_BEAT_DATABASES = ("mitdb", "svdb", "nsrdb")
_LEARN_FROM_OWN = ("detector", "beat", "anomaly", "rhythm")  # these take a user's recordings

_Row = tuple[
    str, int, Sequence[float], int
]  # the person, the truth, each class's score, the answer
_Scored = tuple[Answers, dict[str, Any]]

_log = logging.getLogger(__name__)


def score(task: str, models: Path, data: Path, *, quick: bool = False) -> Result:
    """A task's model in the folder `models`, with the monitor's other models beside it."""
    file, about, databases, scorer = _TASKS[task]
    _log.info("scoring %s on the test people", file)
    answers, more = scorer(models, data, quick)
    names = {
        part: [f"{database}/{name}" for database in databases for name in people(database, part)]
        for part in ("train", "validation")
    }
    if task in _LEARN_FROM_OWN:
        for part, listed in names.items():
            listed += sorted({f"{one.database}/{one.name}" for one in user.read(data, part)})
    names["test"] = sorted(set(answers.people.tolist()))
    return Result(
        models / file, [about, *_label_tables(more)], names, answers, measure(answers) | more
    )


def _monitor_runs(models: Path, data: Path, database: str, quick: bool) -> list[Run]:
    return _runs_of(
        tuple(session(models / name) for name in MONITOR_MODELS), models, data, database, quick
    )


@lru_cache(maxsize=1)
def _runs_of(loaded: object, models: Path, data: Path, database: str, quick: bool) -> list[Run]:
    """Three tasks share these. `loaded` is only a key: it changes when a model is retrained."""
    names = people(database, "test")[:: _QUICK_EVERY if quick else 1]
    records = (load(data, database, name) for name in names)
    leads = range(2 if database == "ludb" else 1)
    return [run_monitor(record, lead, models) for record in records for lead in leads]


def _detector(models: Path, data: Path, quick: bool) -> _Scored:
    runs = _monitor_runs(models, data, "mitdb", quick)
    rows: list[_Row] = []
    for one in runs:
        samples = remove_baseline(working_leads(one.record)[0]).astype(np.float32)
        windows = samples[: len(samples) - len(samples) % detector.WINDOW].reshape(
            -1, detector.WINDOW
        )
        logits = run(models / "detector.onnx", windows=detector.detector_input(windows))
        heat = sigmoid(logits[..., detector.QRS]).ravel()
        edges_s = one.record.beats_s[1:, None] + (-_BEAT_REACH_S, _BEAT_REACH_S)
        edges = (edges_s.ravel() * WORKING_RATE_HZ / detector.QRS_STEP).astype(int)
        peaks = np.maximum.reduceat(heat, edges[edges < len(heat)])
        rows += [_binary(one, index % 2 == 0, peak, 0.5) for index, peak in enumerate(peaks[:-1])]
    return _answers(("between beats", "beat"), rows), {"monitor": beat_table(runs)[-1]}


def _beat(models: Path, data: Path, quick: bool) -> _Scored:
    runs = _monitor_runs(models, data, "mitdb", quick)
    rows: list[_Row] = []
    for one in runs:
        judged = judge(models, describe(models, one.record.leads[0], one.record.rate_hz))
        times_s = np.array([beat.time_s for beat in judged])
        for pair in compare(one.record, times_s, np.array([own.label for own in judged])):
            if pair.number >= 0 and pair.reference in "NSV":
                odds = judged[pair.number].ventricular
                rows.append(
                    (_person(one), pair.reference == "V", (1 - odds, odds), pair.found == "V")
                )
    return _answers(("other", "V"), rows), {"monitor": beat_table(runs)[-1]}


def _anomaly(models: Path, data: Path, quick: bool) -> _Scored:
    runs = _monitor_runs(models, data, "mitdb", quick)
    rows = [
        _binary(one, pair.reference != "N", one.found.beats[pair.number].anomaly or 0, ANOMALOUS)
        for one in runs
        for pair in compare(one.record, one.beats_s, one.labels)
        if pair.number >= 0 and pair.reference in "NVF"
    ]
    return _answers(("normal", "anomalous"), rows), {"monitor": beat_table(runs)[-1]}


def _intervals(models: Path, data: Path, quick: bool) -> _Scored:
    runs = _monitor_runs(models, data, "ludb", quick)
    rows: list[_Row] = []
    for one in runs:
        bounds = ludb.boundaries(data, one.record.name, ludb.LEADS[one.lead])
        true_ms = 1000 * (bounds[:, ludb.QRS_END] - bounds[:, ludb.QRS_ONSET])
        for true, match in zip(
            true_ms, match_beats(bounds[:, ludb.PEAK], one.beats_s), strict=True
        ):
            if np.isfinite(true) and match >= 0 and (found := one.found.beats[match].qrs_ms):
                rows.append(_binary(one, true >= _WIDE_QRS_MS, found, _WIDE_QRS_MS))
    return _answers(("narrow QRS", "wide QRS"), rows), {"intervals": interval_table(data, runs)}


def _rhythm(models: Path, data: Path, quick: bool) -> _Scored:
    tested = (*people("mitdb", "test"), *people("mitdb", "test_paced"))
    test = of_mitdb(data, tested[:: _QUICK_EVERY if quick else 1])
    windows = np.array([one.samples for one in test])
    model = inference.load(models, "rhythm")
    said = inference.predict(model, scatter(windows), describe_beats(windows))
    scores = np.array([[*one["probabilities"].values()] for one in said], np.float32)
    labels = np.array([one.label for one in test], np.intp)
    names = np.array([f"mitdb/{one.record}" for one in test])
    answers = Answers(tuple(Rhythm.__members__), labels, scores, scores.argmax(1), names, WINDOW_S)
    return answers, {"sets": json.loads((models / "rhythm.json").read_bytes())["figures"]}


def _label_tables(metrics: dict[str, Any]) -> list[str]:
    sets = {name: found for name, found in metrics.get("sets", {}).items() if found.get("labels")}
    return [f"## {name}\n\n{markdown(figures.table(found))}" for name, found in sets.items()]


def _person(one: Run) -> str:
    return f"{one.record.database}/{one.record.name}"


def _binary(one: Run, true: bool, value: float, threshold: float) -> _Row:
    return _person(one), true, (-value, value), value >= threshold


def _answers(classes: tuple[str, ...], rows: Sequence[_Row]) -> Answers:
    names, labels, scores, given = ([row[column] for row in rows] for column in range(4))
    return Answers(
        classes,
        np.array(labels, np.intp),
        np.array(scores, np.float32).reshape(-1, len(classes)),
        np.array(given, np.intp),
        np.array(names, np.str_),
        seconds=1,
    )


_WHOLE_MONITOR = "`metrics.monitor` has the whole monitor's scores with it, in percent."
# The file, what its rows are, the databases that it learns from, and how it is scored.
_TASKS: dict[str, tuple[str, str, Sequence[str], Callable[[Path, Path, bool], _Scored]]] = {
    "detector": (
        "detector.onnx",
        "The monitor's detector. A row is its highest output at a beat of mitdb's DS2, or between "
        f"two beats. {_WHOLE_MONITOR}",
        (*_BEAT_DATABASES, "cudb", "vfdb", "cinc2015", "cinc2017", "ludb"),
        _detector,
    ),
    "beat": (
        "beats.onnx",
        "The monitor's beat classifier. A row is an N, S or V beat that the monitor found in "
        f"mitdb's DS2. {_WHOLE_MONITOR} It also learns from the training people of ptbxl and "
        "chapman.",
        _BEAT_DATABASES,
        _beat,
    ),
    "anomaly": (
        "autoencoder.onnx",
        "The monitor's LSTM autoencoder. A row is a beat that the monitor found in mitdb's DS2; V "
        f"and F beats are anomalous, and N beats normal. {_WHOLE_MONITOR} It also "
        "learns from ptbxl's training people.",
        ("nsrdb",),
        _anomaly,
    ),
    "intervals": (
        "delineator.onnx",
        f"The monitor's delineator. A row is a beat of ludb; a QRS of {_WIDE_QRS_MS} ms is wide. "
        "`metrics.intervals` has the errors of PR, QRS and QT. It also learns from the training "
        "people of qtdb, ptbxl and chapman.",
        ("ludb",),
        _intervals,
    ),
    "rhythm": (
        "rhythm.onnx",
        "The endpoint's rhythm classifier. The first tables give each label's figures, and "
        "`rhythm.json` counts the people of every database. In the last ones a row is a fragment "
        "of one of mitdb's test people, and the answer is its one class, however uncertain.",
        examples.AMBULATORY,
        _rhythm,
    ),
}
