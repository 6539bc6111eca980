"""What the rhythm classifier is told of a window's beats, beside its scattering features.

Scattering blurs time to 60 ms and drops the waves' signs. A premature beat, a long PR interval and
flutter waves are told by just those, so they are measured here, around the detector's beats.
"""

import numpy as np
from bottleneck import move_max
from numpy.typing import NDArray

from ecgwatch.findings import WINDOW_S
from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models import detector_inputs as detector
from ecgwatch.models.runtime import SHIPPED, Array, run, sigmoid

# Change it with anything that changes these inputs: a model refuses those of another version.
BEATS_VERSION = 1
SHAPES = {"timing": (80, 10), "typical": (128, 2), "spectrum": (48,)}

_Floats = NDArray[np.float64]

_SAMPLES = WINDOW_S * RATE
_LEAST_HEAT = 0.4
_PEAK_REACH, _CENTRE_REACH = 10, 4  # heat map values, as in the monitor
_AROUND = np.arange(-60, 68)  # samples from a beat: 470 ms before it to 530 ms after
_QRS, _P_WAVE = np.abs(_AROUND) <= 10, (_AROUND >= -34) & (_AROUND < -9)
_QRST = (_AROUND >= -10) & (_AROUND < 56)
_ALIKE = 0.8  # the correlation of two QRS complexes of one shape
_ATRIAL_BINS = slice(10, 106)  # 1 to 10.5 Hz


def describe_beats(windows: Array) -> dict[str, Array]:
    """The inputs in SHAPES for each of (batch, 1280) windows. Gain and polarity do not matter.

    timing    for each 125 ms, the nearest beat's intervals and its likeness to the typical beat
    typical   the median of the beats of the commonest shape, and their spread
    spectrum  of what is left without the QRS complexes and T waves

    They are zero for a window with fewer than three beats.
    """
    found = {name: np.zeros((len(windows), *shape), np.float32) for name, shape in SHAPES.items()}
    rms = np.sqrt(np.mean(np.square(windows, dtype=np.float64), axis=1, keepdims=True))
    scaled = windows / np.where(rms > 0, rms, 1)
    for row, beats in enumerate(find_beats(scaled.astype(np.float32))):
        if len(beats) >= 3:
            for name, values in zip(SHAPES, _describe(scaled[row], beats), strict=True):
                found[name][row] = values
    return found


def find_beats(windows: Array) -> list[_Floats]:
    """In samples. Always by the shipped detector, so that a promoted one changes no label."""
    if not len(windows):
        return []
    ends = np.concatenate([windows[:, : detector.WINDOW], windows[:, -detector.WINDOW :]])
    logits = run(SHIPPED / "detector.onnx", windows=detector.detector_input(ends))
    early, late = sigmoid(logits[..., detector.QRS]).reshape(2, len(windows), -1)
    half = _SAMPLES // detector.QRS_STEP // 2
    heats = np.pad(np.hstack([early[:, :half], late[:, -half:]]), ((0, 0), (_CENTRE_REACH,) * 2))
    highest = move_max(np.pad(heats, ((0, 0), (0, _PEAK_REACH))), 2 * _PEAK_REACH + 1, min_count=1)
    is_peak = (heats > _LEAST_HEAT) & (heats == highest[:, _PEAK_REACH:])
    found = []
    for heat, own in zip(heats, is_peak, strict=True):
        peaks = np.flatnonzero(own)
        peaks = peaks[np.diff(peaks, prepend=-_SAMPLES) > _PEAK_REACH]  # two may be equally high
        near = peaks[:, None] + np.arange(-_CENTRE_REACH, _CENTRE_REACH + 1)
        centres = (heat[near] * near).sum(axis=1) / heat[near].sum(axis=1)
        found.append((centres - _CENTRE_REACH) * detector.QRS_STEP)
    return found


def _describe(samples: _Floats, beats: _Floats) -> tuple[_Floats, _Floats, _Floats]:
    cuts = np.interp(beats[:, None] + _AROUND, np.arange(_SAMPLES), samples, left=0, right=0)
    rr = np.diff(beats)
    usual = float(np.median(rr))
    before, after = np.log(np.r_[usual, rr] / usual), np.log(np.r_[rr, usual] / usual)

    sizes = np.linalg.norm(cuts[:, _QRS], axis=1) + 1e-6
    units = cuts[:, _QRS] / sizes[:, None]
    alike = (units @ units.T > _ALIKE) | np.eye(len(beats), dtype=bool)
    # In bigeminy two shapes are equally common, and the one that does not come early is typical.
    members = alike[np.argmax(alike @ np.exp(np.minimum(before, 0.3)))]
    typical = np.median(cuts[members], axis=0)
    spread = np.abs(cuts[members] - typical).mean(axis=0)
    size = np.linalg.norm(typical[_QRS]) + 1e-6

    p_waves = cuts[:, _P_WAVE] - cuts[:, _P_WAVE].mean(axis=1, keepdims=True)
    usual_p = typical[_P_WAVE] - typical[_P_WAVE].mean()
    p_sizes = np.linalg.norm(p_waves, axis=1) * np.linalg.norm(usual_p) + 1e-6
    of_beats = np.column_stack(
        [
            np.arcsinh(8 * before),
            np.arcsinh(8 * after),
            np.arcsinh(8 * np.r_[0, 0, np.diff(before[1:])]),
            np.arcsinh(8 * (after - before)),
            np.arcsinh(8 * (1 - units @ typical[_QRS] / size)),
            2 * np.log(sizes / size).clip(-2, 2),
            p_waves @ usual_p / p_sizes,
            np.full(len(beats), 2 * np.log(usual / RATE) + 0.5),
            np.full(len(beats), np.arcsinh(40 * np.median(np.abs(np.diff(rr))) / usual)),
        ]
    )
    step = _SAMPLES / SHAPES["timing"][0]
    distances = np.abs(np.arange(step / 2, _SAMPLES, step)[:, None] - beats)
    at_beat = 2 * np.exp(-((distances.min(axis=1) / step) ** 2))
    timing = np.column_stack([of_beats[distances.argmin(axis=1)], at_beat])

    height = np.abs(typical[_QRS]).max() + 1e-6
    upright = np.sign(np.sum(typical[_QRS] ** 3)) * typical
    shape = np.arcsinh(10 / height * np.column_stack([upright, spread]))
    return timing, shape, _atrial_spectrum(samples / height, beats, members, typical / height)


def _atrial_spectrum(
    samples: _Floats, beats: _Floats, members: NDArray[np.bool_], typical: _Floats
) -> _Floats:
    left, times = samples.copy(), np.arange(_SAMPLES)
    latest = np.maximum(beats.searchsorted(times - _AROUND[_QRST][0]) - 1, 0)
    lags = times - beats[latest]
    left -= np.interp(lags, _AROUND[_QRST], typical[_QRST], left=0, right=0)
    # No template fits a QRS exactly, and none fits a beat of another shape at all.
    left[(np.abs(lags) < 8) | (~members[latest] & (np.abs(lags) < _AROUND[_QRST][-1]))] = 0
    power = np.abs(np.fft.rfft(left)[_ATRIAL_BINS]) ** 2
    return np.asarray(0.5 * np.log(power.reshape(-1, 2).mean(axis=1) + 0.01))
