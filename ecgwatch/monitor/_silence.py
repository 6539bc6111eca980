"""What a second with no beat means in a known patient: a still heart, a loose lead, or noise.

The fine noise of a body in asystole can be as low as an amplifier's own, about 1 µV. What tells
them apart is that a body's baseline wanders, and that electrodes come off with a swing to a rail.
"""

from enum import Enum, auto
from itertools import pairwise

import numpy as np

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.monitor._complexes import QUIET, SURE_WAVE
from ecgwatch.monitor._detect import Reading
from ecgwatch.monitor._intake import BLOCKS, LEVEL_STEP, VIEW, Floats, Hops, view_end
from ecgwatch.monitor._memory import Memory

# Shares of the patient's QRS height.
_DEAD = 0.03
_JOLT = 0.7  # of the baseline in half a second, which is faster than breathing
_DRIFT = 0.08  # of the baseline in the second that is judged
# In millivolts. Where the unit is not known, the QRS is taken to be 1 mV.
_LIFELESS_MV = 0.015
_RAIL_MV = 2.0  # from the baseline, if the input rests there
_SURELY_A_RAIL = 12.0  # a swing within 2 s, that is also as many times the QRS
_ON_A_RAIL = 0.005  # the input's range there, as a share of its distance from the baseline
_HUM_RISE = 4  # times the patient's own
_HUM_MV = 0.3
_STIR_S = 4
_BLOCKED_S = 4  # a jolt so near the view's end blocks the amplifier even if nothing drifts
_LONGEST_BLOCK_S = 10  # after the last beat
_T_WAVE_S = 0.65
_SPIKE_REACH_S = 0.1
_HALF_S = RATE // LEVEL_STEP // 2  # in values of the baseline


class Silence(Enum):
    STILL = auto()  # a beat would have shown, had there been one
    DOUBTFUL = auto()  # the same, if the leads are on; there is one sign that they may not be
    OFF_BODY = auto()
    NOISE = auto()


def silence(
    memory: Memory, hops: Hops, second: int, reading: Reading, *, heart_s: float, unbroken: bool
) -> Silence:
    """`heart_s` is when a heart was last seen; `unbroken`, whether all was readable since."""
    hum, mv = hops.hum[second - hops.first], _millivolt(memory)
    if memory.detached and hum == 0:
        return Silence.OFF_BODY
    if hum > max(_HUM_RISE * memory.hum, memory.height) and not reading.spikes:
        swinging = np.ptp(_level(hops, second)[-4 * _HALF_S :]) > QUIET * hum
        humming = max(reading.peaks) < QUIET * memory.height and not swinging
        return Silence.OFF_BODY if humming else Silence.NOISE
    peaks = [peak for _, peak in unexplained(second, reading, heart_s, second + 1)]
    if any(peak >= QUIET * memory.height for peak in peaks):
        return Silence.NOISE
    dead = peaks and min(peaks) < _DEAD * memory.height
    if dead and _is_blocked(memory, hops, second, heart_s):
        return Silence.NOISE
    if not peaks or (unbroken and not memory.detached and hum < _HUM_RISE * memory.hum):
        return Silence.STILL
    stir, drift = _movement(hops, second)
    lifeless = stir < _LIFELESS_MV * mv
    if not lifeless and _shows_a_body(memory, reading):
        return Silence.STILL
    humming = hum > max(_HUM_RISE * memory.hum, _HUM_MV * mv)
    if memory.detached:
        return Silence.OFF_BODY if lifeless or humming else Silence.DOUBTFUL
    on_a_table = stir + drift < _LIFELESS_MV * mv and not unbroken
    return Silence.DOUBTFUL if humming or on_a_table else Silence.STILL


def baseline_at(hops: Hops, time_s: float) -> float:
    return float(hops.level[(int(time_s * RATE) - hops.origin) // LEVEL_STEP])


def hits_a_rail(memory: Memory, hops: Hops, second: int, baselines: list[float]) -> bool:
    """A rail is far from all `baselines`: in a fall, the last beat may have ridden on a swing."""
    start = (second * RATE - hops.origin) // LEVEL_STEP
    own: list[float] = hops.level[start : start + 2 * _HALF_S].tolist()
    low, high = min(baselines), max(baselines)
    away = max(max(own) - high, low - min(own))
    if 0 <= hops.hum[second - hops.first] < _ON_A_RAIL * away:
        resting = (a for a, b in pairwise(own) if abs(b - a) < _ON_A_RAIL * away)
        return any(max(at - high, low - at) > _RAIL_MV * _millivolt(memory) for at in resting)
    both: list[float] = hops.level[start - 2 * _HALF_S : start + 2 * _HALF_S].tolist()
    return max(both) - min(both) > _SURELY_A_RAIL * max(_millivolt(memory), memory.height)


def unexplained(
    second: int, reading: Reading, beat_s: float, until_s: float, *, least: float = 0
) -> list[tuple[float, float]]:
    """Start and peak of the blocks from a beat's T wave to `until_s` that hold no pacing spike."""
    found = []
    for block, peak in enumerate(reading.peaks):
        start_s = second + (block - 1) / BLOCKS
        if peak >= least and beat_s + _T_WAVE_S < start_s < until_s - 1 / BLOCKS:
            lags_s = (abs(spike.time_s - start_s - 0.5 / BLOCKS) for spike in reading.spikes)
            if all(lag_s >= 0.5 / BLOCKS + _SPIKE_REACH_S for lag_s in lags_s):
                found.append((start_s, peak))
    return found


def stays_quiet(memory: Memory, hops: Hops, second: int, seconds: float) -> bool:
    """Whether the signal that is in view after the second is as still, for so long."""
    start = (second + 1) * RATE - hops.origin
    ahead = np.abs(hops.clean[start - RATE // BLOCKS : start + int(seconds * RATE)])
    all_there = ahead.reshape(-1, RATE // BLOCKS).max(axis=1).all()
    return bool(all_there and ahead.max() < 0.3 * QUIET * memory.height)


def _millivolt(memory: Memory) -> float:
    return 1.0 if memory.calibrated and 0.1 < memory.height < 10 else memory.height


def _level(hops: Hops, second: int) -> Floats:
    """The baseline under the second's view."""
    end = (view_end(second) - hops.origin) // LEVEL_STEP
    return hops.level[end - VIEW // LEVEL_STEP : end]


def _shows_a_body(memory: Memory, reading: Reading) -> bool:
    p_waves = [wave for wave in reading.p_waves if 0 < memory.p_height < 2 * wave.height]
    spikes = reading.spikes if memory.evoked else []
    return any(wave.heat > SURE_WAVE for wave in (*p_waves, *spikes))


def _movement(hops: Hops, second: int) -> tuple[float, float]:
    """How much the signal has stirred of late, and how far it has drifted or decayed one way."""
    steps = np.diff(_level(hops, second)[-2 * _STIR_S * _HALF_S :: _HALF_S])
    turning = (np.abs(steps).sum() - abs(steps.sum())) / 2
    sizes = np.sort(np.abs(hops.view(second)[-_STIR_S * RATE :]))
    return float(turning + sizes[int(0.95 * len(sizes))]), float(abs(steps.sum()))


def _is_blocked(memory: Memory, hops: Hops, second: int, heart_s: float) -> bool:
    """An amplifier that a jolt has saturated passes nothing while it drifts back.

    Gasps and ventilation jolt it again and again, so this excuse holds only for a while.
    """
    if second - heart_s >= _LONGEST_BLOCK_S:
        return False
    steps = np.diff(_level(hops, second)[::_HALF_S])
    jolts = np.flatnonzero(np.abs(steps) > _JOLT * memory.height)
    if not len(jolts):
        return False
    since_s = (len(steps) - jolts[-1]) / 2
    back = steps[jolts[-1] + 2 : -1]  # up to the end of this second; the view runs further
    steady = (back > 0).all() or (back < 0).all()
    drifting = steady and abs(back[-2:].sum()) > _DRIFT * memory.height
    beatless = heart_s < second + 3 - since_s  # from just after the jolt
    return bool(since_s < _BLOCKED_S or (drifting and beatless))
