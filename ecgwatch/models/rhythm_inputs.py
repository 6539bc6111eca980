"""What the rhythm classifier is told of a window's beats, beside its scattering features.

Scattering blurs time to 60 ms and drops the waves' signs. A premature beat, a long PR interval and
flutter waves are told by just those, so they are measured here, around the detector's beats. The
detector and the delineator are always the shipped ones, so that a promoted one changes no label.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from bottleneck import median, move_max
from numpy.typing import NDArray

from ecgwatch.findings import WINDOW_S
from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models import detector_inputs as detector
from ecgwatch.models.beat_inputs import CUT, CUT_BEFORE, QRS, delineator_input
from ecgwatch.models.runtime import SHIPPED, Array, run, sigmoid, softmax

# Change it with anything that changes these inputs: a model refuses those of another version.
BEATS_VERSION = 2
SHAPES = {"timing": (40, 24), "typical": (128, 3), "spectrum": (48,), "intervals": (6,)}

_Floats = NDArray[np.float64]

_SAMPLES = WINDOW_S * RATE
_TIMES = np.arange(_SAMPLES, dtype=np.float64)
_STEP = _SAMPLES / SHAPES["timing"][0]
_STEPS = np.arange(_STEP / 2, _SAMPLES, _STEP)[:, None]
_LEAST_HEAT = 0.4
_PEAK_REACH, _CENTRE = 10, np.arange(-4, 5)  # heat map values, as in the monitor
_AROUND = np.arange(CUT) - CUT_BEFORE  # samples from a beat
_QRS, _P_WAVE, _T_WAVE, _QRST, _BEFORE, _SPIKE = (
    slice(CUT_BEFORE + first, CUT_BEFORE + stop)
    for first, stop in ((-10, 11), (-34, -9), (11, 44), (-10, 56), (-46, -7), (-16, 2))
)
_WAVES = np.column_stack([np.eye(CUT)[at].sum(axis=0) for at in (_P_WAVE, _QRS, _T_WAVE)])
_CENTRING = np.eye(_P_WAVE.stop - _P_WAVE.start) - 1 / (_P_WAVE.stop - _P_WAVE.start)
_ALIKE = 0.8  # the correlation of two QRS complexes of one shape
_ATRIAL_BINS = slice(10, 106)  # 1 to 10.5 Hz
_ECTOPIC = [detector.CLASSES.index(label) for label in "SVQ"]
# PR, QRS and QT, in samples: the limits of first-degree block, bundle branch block and long QT.
_LIMITS, _SPREADS = RATE * np.array([0.2, 0.12, 0.45]), RATE * np.array([0.03, 0.02, 0.06])


class Detected(NamedTuple):
    """What the detector sees in one window."""

    beats: _Floats  # in samples
    opinions: Array  # for each beat: that it is S, V or Q, that it is a beat, and that it is noisy
    p_heat: Array  # heat maps
    spike_heat: Array


def describe_beats(windows: Array) -> dict[str, Array]:
    """The inputs in SHAPES for each of (batch, 1280) windows. Gain and polarity do not matter.

    timing     for each 250 ms, the nearest beat's intervals, P wave and likeness to the others
    typical    the median of the beats of the commonest shape, their spread, and their P waves
    spectrum   of what is left without the QRS complexes and T waves
    intervals  the typical beat's PR, QRS and QT

    They are zero for a window with fewer than three beats.
    """
    found = {name: np.zeros((len(windows), *shape), np.float32) for name, shape in SHAPES.items()}
    rms = np.sqrt(np.mean(np.square(windows, dtype=np.float64), axis=1, keepdims=True))
    scaled = windows / np.where(rms > 0, rms, 1)
    medians = {}
    for row, seen in enumerate(detect(scaled.astype(np.float32))):
        if len(seen.beats) >= 3:
            described, medians[row] = _describe(scaled[row], seen)
            for name, values in described.items():
                found[name][row] = values
    if medians:
        found["intervals"][list(medians)] = _intervals(np.array([*medians.values()], np.float32))
    return found


def detect(windows: Array) -> list[Detected]:
    """The detector reads 8 s, so each half of a window comes from the 8 s at its own end."""
    if not len(windows):
        return []
    ends = np.concatenate([windows[:, : detector.WINDOW], windows[:, -detector.WINDOW :]])
    both = run(SHIPPED / "detector.onnx", windows=detector.detector_input(ends))
    half = _SAMPLES // detector.STEP // 2
    logits = np.hstack([both[: len(windows), :half], both[len(windows) :, -half:]])
    heats, p_heats, spike_heats = (
        sigmoid(logits[..., wave]).reshape(len(windows), -1)
        for wave in (detector.QRS, detector.P_WAVE, detector.SPIKE)
    )
    padded = np.zeros((len(windows), heats.shape[1] + 2 * _PEAK_REACH), np.float32)
    padded[:, _PEAK_REACH:-_PEAK_REACH] = heats
    highest = move_max(padded, 2 * _PEAK_REACH + 1)[:, 2 * _PEAK_REACH :]
    rows, peaks = np.nonzero((heats > _LEAST_HEAT) & (heats == highest))
    apart = np.diff(rows * _SAMPLES + peaks, prepend=-_SAMPLES) > _PEAK_REACH
    rows, peaks = rows[apart], peaks[apart]  # two may be equally high
    near = padded[rows[:, None], peaks[:, None] + _PEAK_REACH + _CENTRE]
    beats = (peaks + (near * _CENTRE).sum(axis=1) / near.sum(axis=1)) * detector.QRS_STEP
    own = logits[rows, (beats // detector.STEP).astype(int)]
    classes = softmax(own[:, detector.CLASS])[:, _ECTOPIC]
    noisy = sigmoid(own[:, detector.STATES][:, detector.NOISY])
    opinions = np.column_stack([classes, heats[rows, peaks], noisy])
    edges = rows.searchsorted(np.arange(len(windows) + 1))
    return [
        Detected(beats[first:stop], opinions[first:stop], p_heats[row], spike_heats[row])
        for row, (first, stop) in enumerate(pairwise(edges))
    ]


def _describe(samples: _Floats, seen: Detected) -> tuple[dict[str, _Floats], _Floats]:
    """All but the intervals, and the typical beat."""
    beats = seen.beats
    places = beats[:, None] + _AROUND
    cuts = np.interp(places, _TIMES, samples, left=0, right=0)
    steps = np.rint(places / detector.QRS_STEP).astype(int)
    p_heats = seen.p_heat.take(steps, mode="clip")
    rr = beats[1:] - beats[:-1]
    usual, unsteady = median(rr), median(np.abs(rr[1:] - rr[:-1]))
    ratios, turns = np.zeros(len(beats) + 1), np.zeros(len(beats))
    ratios[1:-1] = np.log(rr / usual)
    turns[2:] = ratios[2:-1] - ratios[1:-2]
    before, after = ratios[:-1], ratios[1:]

    qrs = cuts[:, _QRS]
    sizes = _norms(qrs)
    units = qrs / sizes[:, None]
    alike = units @ units.T > _ALIKE
    alike.flat[:: len(beats) + 1] = True
    # In bigeminy two shapes are equally common, and the one that does not come early is typical.
    members = alike[(alike @ np.exp(np.minimum(before, 0.3))).argmax()]
    share = members / members.sum()
    typical = median(cuts[members], axis=0)
    apart = cuts - typical
    size, height = _norms(typical[_QRS]), np.abs(typical[_QRS]).max() + 1e-6

    p_waves, usual_p = cuts[:, _P_WAVE] @ _CENTRING, typical[_P_WAVE] @ _CENTRING
    p_heat = p_heats[:, _BEFORE].max(axis=1)
    distances = np.log((np.sqrt((apart * apart) @ _WAVES).T + 1e-6) / size + 0.01)
    widths = np.log(sizes / _norms(qrs[:, 1:] - qrs[:, :-1]))
    compared = np.array([*distances, widths, p_heats[:, _BEFORE].argmax(axis=1)])
    *distances, widths, p_lags = compared - median(compared[:, members], axis=1)[:, None]
    unlike = 1 - units @ typical[_QRS] / size
    of_beats = [
        *np.arcsinh(8 * np.array([before, after, after - before, turns])),
        np.arcsinh(before / (unsteady / usual + 0.01)) / 2,
        np.arcsinh(8 * unlike),
        2 * np.log(sizes / size).clip(-2, 2),
        3 * widths.clip(-1, 1),
        *distances,
        p_waves @ usual_p / (_norms(p_waves) * _norms(usual_p)),
        2 * p_heat,
        p_heat * np.arcsinh(p_lags / 3),
        2 * seen.spike_heat.take(steps[:, _SPIKE], mode="clip").max(axis=1),
        *2 * np.sqrt(seen.opinions.T),
        np.exp(np.minimum(beats, _SAMPLES - beats) / -40),  # the window's edge cuts it
    ]
    lags = np.abs(_STEPS - beats)
    timing = np.empty(SHAPES["timing"])
    timing[:, :-3] = np.array(of_beats).T[lags.argmin(axis=1)]
    timing[:, -3:-1] = 2 * math.log(usual / RATE) + 0.5, math.asinh(40 * unsteady / usual)
    timing[:, -1] = 2 * np.exp(-((lags.min(axis=1) / _STEP) ** 2))

    gain = 10 / height * np.sign((typical[_QRS] ** 3).sum())
    spread = abs(gain) * share @ np.abs(apart)
    shape = [np.arcsinh(gain * typical), np.arcsinh(spread), 2 * share @ p_heats]
    return {
        "timing": timing,
        "typical": np.array(shape).T[: SHAPES["typical"][0]],
        "spectrum": _atrial_spectrum(samples / height, beats, members, typical / height),
    }, typical


def _norms(rows: _Floats) -> _Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i", rows, rows)) + 1e-6)


def _intervals(medians: Array) -> _Floats:
    sizes = np.ptp(medians[:, QRS], axis=1, keepdims=True) + np.float32(1e-6)
    said = run(SHIPPED / "delineator.onnx", cuts=delineator_input(medians / sizes))
    p_onset, onset, end, t_end, has_p = said.T
    lengths = np.column_stack([onset - p_onset, end - onset, t_end - onset])
    pr, qrs, qt = np.arcsinh((lengths - _LIMITS) / _SPREADS).T
    seen = sigmoid(has_p)
    return np.column_stack([seen * pr, qrs, qt, seen, np.tanh(2 * qrs), (CUT_BEFORE - onset) / 4])


def _atrial_spectrum(
    samples: _Floats, beats: _Floats, members: NDArray[np.bool_], typical: _Floats
) -> _Floats:
    latest = np.maximum(beats.searchsorted(_TIMES - _AROUND[_QRST][0]) - 1, 0)
    lags = _TIMES - beats[latest]
    left = samples - np.interp(lags, _AROUND[_QRST], typical[_QRST], left=0, right=0)
    # No template fits a QRS exactly, and none fits a beat of another shape at all.
    left[np.abs(lags) < np.where(members, 8, _AROUND[_QRST][-1])[latest]] = 0
    power = np.abs(np.fft.rfft(left)[_ATRIAL_BINS]) ** 2
    return np.asarray(0.5 * np.log((power[::2] + power[1::2]) / 2 + 0.01))
