"""Runs the classifier, the autoencoder and the delineator over described beats."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models import beat_inputs
from ecgwatch.models.beat_inputs import Beats
from ecgwatch.models.runtime import Array, run, session, softmax
from ecgwatch.monitor._context import Described, stacked
from ecgwatch.monitor._intake import LEVEL_STEP
from ecgwatch.monitor._timing import HURRIED

ANOMALOUS = 0.5
_V = beat_inputs.LABELS.index("V")
_S = beat_inputs.LABELS.index("S")
_FALSE = beat_inputs.LABELS.index("X")
# For a classifier whose file names no prior: version 0.1's doubt V beats more than they should.
_PRIOR = "1 0.6 4 1 1 1"
_DETECTOR_SHARE = 0.15
_UNCOMPARED = 0.15
# Until the usual group has had time to show how it varies, a beat must be plainer to be called V.
_KNOWN_BEATS, _KNOWN_WEIGHTS = (12, 30), (0.18, 1)
_T_WAVE = slice(beat_inputs.CUT_BEFORE + 32, beat_inputs.CUT_BEFORE + 48)
_GROUP_SHARE = 0.4
_VOTE_FOLLOWS = 0.1
_SEEN = 0.5  # the detector's heat for a P wave or a spike
_LABELS = np.array(list(beat_inputs.LABELS))
_NO_BOUNDS = [0.0] * 5
_SURELY_FALSE = 0.7
_UNHURRIED_S = 0.6
_TOO_NOISY_TO_MEASURE = 0.7
_ST_AFTER_J = 0.06 * RATE
_PR_SEGMENT = 0.02 * RATE  # before the QRS
_NEAR = np.array([-1, 0, 1])[:, None, None]
_MS = 1000 / RATE


class JudgedBeat(NamedTuple):
    """All that the models say of a beat. Levels are in the input's unit, to three decimals."""

    time_s: float
    unbroken: bool
    noisy: float
    usual: bool  # it has the patient's own shape
    label: str  # X for a false detection
    ventricular: float
    anomaly: float  # how unlike this patient's usual beat it is, from 0 to 1
    qrs_ms: int | None
    pr_ms: int | None
    qt_ms: int | None
    amplitude: float
    isoelectric: float | None
    st: float | None
    qtc_ms: int | None
    score: float  # as `anomaly`, and also how unlike the beats of normal hearts
    group: int | None
    p_waves_s: list[float]  # since the last beat
    p_led: bool | None  # a P wave came just before it; None if the detector cannot see them
    paced: bool


def model_inputs(beats: Sequence[Described], *names: str) -> dict[str, Array]:
    """The named inputs of the classifier and the autoencoder; without names, all of them."""
    return beat_inputs.inputs(stacked(beats), names or beat_inputs.NAMES)


def judge(models: Path, beats: Sequence[Described]) -> list[JudgedBeat]:
    """The beats may be of several streams. Each stream's must be in order."""
    if not beats:
        return []
    batch = stacked(beats)
    kin, timing = batch.kinship, batch.timing
    labels, ventricular = _classify(models / "beats.onnx", beats, batch)
    changes, scores = _anomaly(models / "autoencoder.onnx", beats, batch)
    bounds = _delineate(models / "delineator.onnx", beats, batch)
    usual = (kin.is_usual > 0) & (changes < ANOMALOUS)
    conducted = usual & ((bounds[4] > 0) | (timing.next_s > _UNHURRIED_S)) & ~_stands_out(batch)
    labels[(labels == _V) & conducted] = 0  # this patient's own beat is wide
    columns = (
        [beat.time_s for beat in beats],
        *(column.tolist() for column in (timing.before_s > 0, kin.noisy, usual, _LABELS[labels])),
        ventricular.tolist(),
        _rounded(changes).tolist(),
        *_measures(beats, batch, bounds, labels),
        _rounded(scores).tolist(),
        [beat.group for beat in beats],
        [beat.p_waves_s for beat in beats],
        _or_none(kin.p_heat > _SEEN, kin.sees_waves > 0),
        (kin.spike_heat > _SEEN).tolist(),
    )
    return list(map(JudgedBeat._make, zip(*columns, strict=True)))


def _classify(
    path: Path, beats: Sequence[Described], batch: Beats
) -> tuple[NDArray[np.intp], Array]:
    """Each beat's label, and the probability that it is V."""
    model = session(path)
    inputs = beat_inputs.inputs(batch, (wanted.name for wanted in model.get_inputs()))
    prior = model.get_modelmeta().custom_metadata_map.get("prior", _PRIOR)
    odds = softmax(run(path, **inputs)) * np.array(prior.split(), np.float32)
    odds /= odds.sum(axis=1, keepdims=True)
    # An odd beat is the heart's own if the signal is clean or the detector is certain. A run of V
    # beats looks somewhat noisy by itself.
    opinion, kin = batch.classes[:, :_FALSE], batch.kinship
    doubtful = (kin.noisy > np.where(opinion[:, _V] > 0.6, 0.6, 0.15)) & (kin.heat < 0.9)
    false = doubtful & (odds[:, _FALSE] > _SURELY_FALSE)
    odds = odds[:, :_FALSE] / (odds[:, :_FALSE].sum(axis=1, keepdims=True) + 1e-9)
    odds[:, _V] *= np.interp(kin.usual_count, _KNOWN_BEATS, _KNOWN_WEIGHTS)
    odds /= odds.sum(axis=1, keepdims=True) + 1e-9
    odds += _DETECTOR_SHARE * (opinion - odds)
    # A patient's first beat has nothing to differ from, and one that the signal's end cuts off
    # differs for that reason alone.
    cut_off = np.abs(batch.cuts[:, _T_WAVE]).max(axis=1) < 1e-3
    odds[cut_off | (kin.like_usual == 0), _V] *= _UNCOMPARED
    odds /= odds.sum(axis=1, keepdims=True)
    shares = np.where(_stands_out(batch), 0, np.maximum(_VOTE_FOLLOWS, 1 / kin.group_count))
    ventricular = np.array([*map(_vote, beats, odds[:, _V].tolist(), shares.tolist())], np.float32)
    odds *= ((1 - ventricular) / (1 - odds[:, _V] + np.float32(1e-6)))[:, None]
    odds[:, _V] = ventricular
    return np.where(false, _FALSE, odds.argmax(axis=1)), ventricular


def _stands_out(batch: Beats) -> NDArray[np.bool_]:
    """The early beats of a usual group that is well known. Nearly normal V beats hide there."""
    timing, kin = batch.timing, batch.kinship
    early = (timing.before_s > 0) & (timing.before_s < HURRIED * timing.steady_s)
    return early & (kin.is_usual > 0) & (kin.usual_count > _KNOWN_BEATS[1])


def _vote(beat: Described, ventricular: float, share: float) -> float:
    """Beats of one shape have one origin, so each is drawn towards what its group's were called."""
    if not share:
        return ventricular
    votes, slot = beat.carried.votes, beat.slot
    mean = votes[slot] or ventricular
    votes[slot] = mean = mean + share * (ventricular - mean)
    return ventricular + _GROUP_SHARE * (mean - ventricular)


def _anomaly(path: Path, beats: Sequence[Described], batch: Beats) -> tuple[Array, Array]:
    """`JudgedBeat.anomaly` and `.score`. Plain beats take turns in the autoencoder."""
    pairs = beat_inputs.inputs(batch, ["pairs"])["pairs"]
    thresholds = session(path).get_modelmeta().custom_metadata_map
    each = not beat_inputs.knows_normal_hearts(thresholds)
    given = pairs if each else pairs[[beat.plain < 2 for beat in beats]]
    rebuilt = run(path, pairs=given) if len(given) else given[:, :, 0]
    found, errors = iter(beat_inputs.reconstruction_error(given, rebuilt).tolist()), []
    for beat in beats:
        errors.append(next(found) if each or beat.plain < 2 else beat.carried.strangeness)
        if beat.plain == 1:
            beat.carried.strangeness = errors[-1]
    return beat_inputs.anomaly_scores(pairs, np.array(errors, np.float32), thresholds)


def _delineate(path: Path, beats: Sequence[Described], batch: Beats) -> Array:
    """The bounds, a column for each beat: the median's if it is like that, else its own."""
    clean = batch.kinship.noisy < _TOO_NOISY_TO_MEASURE
    alone = clean & ~np.array([beat.like_median for beat in beats])
    medians = [beat.to_measure for beat in beats if beat.to_measure is not None]
    rows = np.vstack([*medians, batch.cuts[alone]])
    found = run(path, cuts=beat_inputs.delineator_input(rows)).tolist() if len(rows) else []
    of_medians, own = iter(found[: len(medians)]), iter(found[len(medians) :])
    bounds: list[float] = []
    for beat, is_alone in zip(beats, alone.tolist(), strict=True):
        if beat.to_measure is not None:
            beat.carried.bounds = next(of_medians)
        bounds += next(own) if is_alone else beat.carried.bounds or _NO_BOUNDS
    return np.array(bounds, np.float32).reshape(len(beats), -1).T * clean


def _measures(
    beats: Sequence[Described], batch: Beats, bounds: Array, labels: NDArray[np.intp]
) -> tuple[list[Any], ...]:
    """The fields of `JudgedBeat` from `qrs_ms` to `qtc_ms`."""
    p_onset, onset, end, t_end, has_p = bounds
    timing, rows = batch.timing, np.arange(len(beats))
    has_qrs = (onset > 2 * _PR_SEGMENT) & (onset < end) & (end < beat_inputs.CUT - 24)
    has_pr = has_qrs & (has_p > 0) & (p_onset < onset) & (labels != _S) & (labels != _V)
    next_beat = beat_inputs.CUT_BEFORE + RATE * np.where(timing.next_s > 0, timing.next_s, 1)
    has_qt = has_qrs & (end < t_end) & (t_end < next_beat)
    qrs_ms, pr_ms, qt_ms = _whole(np.array([end - onset, onset - p_onset, t_end - onset]) * _MS)
    rr_s = np.where([beat.like_median for beat in beats], timing.steady_s, timing.before_s)
    qtc_ms = _whole(qt_ms / np.cbrt(np.maximum(rr_s, 0.01)))
    # The signal as recorded. The median filters would take part of an ST shift for baseline.
    at = np.where(has_qrs, [onset - _PR_SEGMENT, end + _ST_AFTER_J], 1)
    near = batch.cuts[rows, _whole(at) + _NEAR]
    sizes = np.array([beat.size for beat in beats])
    levels = (near[0] + near[1] + near[2]) * sizes / 3
    levels += np.array([beat.level for beat in beats])[rows, _whole(at / LEVEL_STEP)]
    return (
        _or_none(qrs_ms, has_qrs),
        _or_none(pr_ms, has_pr),
        _or_none(qt_ms, has_qt),
        _rounded(sizes).tolist(),
        _or_none(_rounded(levels[0]), has_qrs),
        _or_none(_rounded(levels[1] - levels[0]), has_qrs),
        _or_none(qtc_ms, has_qt & (timing.before_s > 0)),
    )


def _whole(values: NDArray[Any]) -> NDArray[np.intp]:
    return np.asarray(np.rint(values), np.intp)


def _rounded(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(np.rint(values * np.float64(1000)) / 1000)


def _or_none(values: NDArray[Any], known: NDArray[np.bool_]) -> list[Any]:
    found = values.astype(object)
    found[~known] = None
    return list(found.tolist())
