"""Which of the detector's peaks are heartbeats, and what the memory learns from them.

The detector knows nothing of scale: alone in its window, a P wave looks as tall as a QRS. The
memory is evidence, not truth. A small peak that is plainly a QRS is believed, and learnt from.
"""

import numpy as np

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models.runtime import Array
from ecgwatch.monitor._detect import Candidate, Reading, Wave
from ecgwatch.monitor._intake import Hops
from ecgwatch.monitor._memory import WAVE_REACH, Memory

# Probabilities, chosen on the training and validation people.
_HEAT = 0.4  # a weaker candidate is a beat only if it is tall and long overdue
_MOVED_HEAT = 0.5
_CLEAN_HEAT = 0.55
_SURE_HEAT = 0.8
_CALM = 0.15  # of noise or VF
SURE_WAVE = 0.6  # of a P wave or a spike
# Shares of the patient's QRS height.
_FAINT = 0.05  # muscle noise on a still body has peaks this tall
SMALL = 0.25  # a P wave can be this tall
QUIET = 0.45  # and a beat would show above noise of this height
_P_SIZES = 2.5  # a peak within so many times the remembered P wave's height may be one
_P_LIKENESS, _QRS_LIKENESS = 0.75, 0.8  # correlations
_FEEBLE = 0.3  # of the wave that follows this patient's spikes when they capture
_REFRACTORY_S = 0.17
_OVERDUE_S = 1.6
_PR_S = (0.08, 0.35)
_SPIKE_TO_QRS_S = (-0.04, 0.13)
_EVOKED_S = (0.12, 0.45)  # after a spike: the rest of a paced QRS, and its T wave
_FOLLOW = 0.2  # the weight of each new beat
_SHAPES_EVERY_S = 7  # they change slowly, and learning them takes time


def is_sure(beat: Candidate, reading: Reading) -> bool:
    """A broad or paced complex has no sharp centre, so its heat is lower even in a clean signal."""
    least = _CLEAN_HEAT if max(reading.noisy, reading.vf) < _CALM else _SURE_HEAT
    return beat.heat > least and reading.noisy < 0.7 and beat.height > 0


def believed(
    memory: Memory, hops: Hops, reading: Reading, *, after_s: float, end_s: float, moved: bool
) -> list[Candidate]:
    """The beats of one second. `after_s` is the time of the last one.

    If the electrodes may have been `moved`, the remembered size counts for less.
    """
    beats: list[Candidate] = []
    for beat in reading.candidates:
        gap_s = beat.time_s - (beats[-1].time_s if beats else after_s)
        if gap_s <= _REFRACTORY_S or not 0 < beat.time_s < end_s:
            continue
        if beat.heat < _HEAT:
            tall = 0 < QUIET * memory.height < beat.height
            calm = reading.noisy < 0.5 and reading.vf < 0.25 and reading.not_ecg < 0.5
            real = tall and calm and gap_s > _OVERDUE_S and not _spike_of(beat, reading)
        else:
            plain = beat.heat > _SURE_HEAT or (is_sure(beat, reading) and reading.noisy < 0.1)
            plain |= moved and beat.heat > _MOVED_HEAT
            plain &= reading.unreadable < 0.5
            if beat.height < _FAINT * memory.height:
                plain &= reading.noisy < 0.4 or beat.heat > 0.9
            real = plain or beat.height > SMALL * memory.height
        if real and not (
            _is_a_p_wave(memory, hops, beat, reading)
            or _is_a_bare_spike(memory, hops, beat, reading)
        ):
            beats.append(beat)
    return beats


def learn(memory: Memory, hops: Hops, second: int, reading: Reading, beat: Candidate) -> None:
    """From a sure beat. With no beats nothing is learnt, so a silence cannot teach its P waves."""
    memory.height = memory.height ** (1 - _FOLLOW) * beat.height**_FOLLOW
    memory.hum += _FOLLOW * (max(hops.hum[second - hops.first], 0) - memory.hum)
    memory.detached = False
    if second % _SHAPES_EVERY_S and second > _SHAPES_EVERY_S and np.count_nonzero(memory.qrs):
        return
    memory.qrs = _blend(memory.qrs, _shape(hops, beat.time_s))
    if wave := _p_wave_of(beat, reading):
        memory.p_height = _follow(memory.p_height, wave.height)
        memory.p = _blend(memory.p, _shape(hops, wave.time_s))
    # Amid flutter waves, a narrow QRS passes for a spike.
    if reading.vf < _CALM and (spike := _spike_of(beat, reading)):
        memory.evoked = _follow(memory.evoked, _evoked(hops, spike))


def may_be_a_blip(memory: Memory, hops: Hops, beat: Candidate) -> bool:
    """It is far smaller than the patient's QRS, or somewhat smaller and of another shape."""
    share = beat.height / memory.height if memory.height else 1
    return share < SMALL or (share < QUIET and likeness(memory, hops, beat) < _QRS_LIKENESS)


def likeness(memory: Memory, hops: Hops, beat: Candidate) -> float:
    """The correlation with the remembered QRS, whichever way up."""
    return abs(float(_shape(hops, beat.time_s) @ memory.qrs))


def _is_a_p_wave(memory: Memory, hops: Hops, beat: Candidate, reading: Reading) -> bool:
    if beat.height > min(QUIET * memory.height, _P_SIZES * memory.p_height):
        return False
    if (own := _p_wave_of(beat, reading)) and own.height < beat.height / 2:
        return False  # the whole beat has shrunk, as when an electrode is moved
    shape = _shape(hops, beat.time_s)
    return abs(float(shape @ memory.p)) > max(_P_LIKENESS, abs(float(shape @ memory.qrs)))


def _is_a_bare_spike(memory: Memory, hops: Hops, beat: Candidate, reading: Reading) -> bool:
    spike = _spike_of(beat, reading) if memory.evoked else None
    if spike is None or (spike.height < _FEEBLE * memory.height and beat.heat > _SURE_HEAT):
        return False
    return _evoked(hops, spike) < _FEEBLE * memory.evoked


def _p_wave_of(beat: Candidate, reading: Reading) -> Wave | None:
    return _before(beat, reading.p_waves, *_PR_S)


def _spike_of(beat: Candidate, reading: Reading) -> Wave | None:
    return _before(beat, reading.spikes, *_SPIKE_TO_QRS_S)


def _before(beat: Candidate, waves: list[Wave], least_s: float, most_s: float) -> Wave | None:
    for wave in waves:
        if wave.heat > SURE_WAVE and least_s < beat.time_s - wave.time_s < most_s:
            return wave
    return None


def _evoked(hops: Hops, spike: Wave) -> float:
    start, end = (round((spike.time_s + lag_s) * RATE) - hops.origin for lag_s in _EVOKED_S)
    return float(np.abs(hops.clean[start:end]).mean())


def _shape(hops: Hops, time_s: float) -> Array:
    at = round(time_s * RATE) - hops.origin
    wave = hops.clean[at - WAVE_REACH : at + WAVE_REACH + 1]
    return _unit(wave - wave.sum() / len(wave))


def _blend(known: Array, shape: Array) -> Array:
    """Polarity does not matter."""
    return _unit(known + np.float32(_FOLLOW if known @ shape >= 0 else -_FOLLOW) * shape)


def _unit(shape: Array) -> Array:
    scaled = shape / (np.abs(shape).max() + np.float32(1e-30))  # a square could underflow
    return np.asarray(scaled / max(float(np.sqrt(scaled @ scaled)), 1))


def _follow(known: float, seen: float) -> float:
    return known + _FOLLOW * (seen - known) if known else seen
