"""Rhythms that the databases hardly hold, composed from real people's waves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models.detector_inputs import CLASSES
from training.data import pacing
from training.data.augment import log_uniform, read_at
from training.data.recordings import Floats
from training.models.detector import atria
from training.models.detector.made import beat_times
from training.models.detector.strip import (
    LENGTH,
    TIMES_S,
    UNKNOWN,
    Strip,
    everywhere,
    unknown,
    zeros,
)
from training.models.detector.waves import LAGS_S

_N, _S, _V, _Q = (CLASSES.index(label) for label in "NSVQ")


class Waves(NamedTuple):
    """Each at LAGS_S. The two complexes have a size of 1."""

    p: Floats
    narrow: Floats
    wide: Floats
    spike: Floats  # as `training.data.pacing` shapes are, and already filtered


def compose(rng: Generator, waves: Waves) -> Strip:
    """One of the rhythms below."""
    strip = Strip(zeros(), 1.0, p_known=everywhere(), af=zeros())
    rhythms, shares = zip(*_RHYTHMS.items(), strict=True)
    scaled = waves._replace(p=waves.p * log_uniform(rng, 0.7, 2))
    if rng.random() < 0.15:  # a lead in which the QRS is small
        scaled = waves._replace(p=waves.p * rng.uniform(0.2, 0.6) / (np.ptp(waves.p) + 1e-9))
    rhythms[rng.choice(len(shares), p=shares)](rng, strip, scaled)
    order = np.argsort(strip.beats)
    strip.beats, strip.classes = strip.beats[order], strip.classes[order]
    if not (((strip.beats > 0) & (strip.beats < LENGTH)).any() or (strip.vf == 1).any()):
        strip.noisy, strip.unreadable = unknown(), unknown()
    return strip


def add_spikes(rng: Generator, strip: Strip, spike: Floats, times_s: Floats, size: float) -> None:
    """Sampling catches a spike at a different height each time."""
    swing = 1 + rng.uniform(0, 0.35) * np.sin(rng.uniform(1, 9) * TIMES_S + rng.uniform(0, 6))
    train = pacing.spike_train(spike, times_s, LENGTH, RATE)
    strip.samples = strip.samples + rng.choice([-1, 1]) * size * swing * train
    strip.spikes = np.concatenate([strip.spikes, times_s * RATE])


def pace_regardless(rng: Generator, strip: Strip, spike: Floats) -> None:
    """A pacemaker that does not capture, and senses a wave only now and then, if at all."""
    rr_s = 60 / rng.uniform(45, 110)
    times_s = beat_times(rng, rr_s, jitter=0)
    if rng.random() < 0.3:
        times_s += np.cumsum(
            rng.uniform(0.3, rr_s, len(times_s)) * (rng.random(len(times_s)) < 0.15)
        )
        times_s = times_s[times_s < TIMES_S[-1]]
    size = strip.size * log_uniform(rng, 0.3, 7)
    add_spikes(rng, strip, spike, times_s, size)
    if rng.random() < 0.25:
        add_spikes(rng, strip, spike, times_s - rng.uniform(0.12, 0.25), size * rng.uniform(0.3, 1))


def _lay(
    rng: Generator, strip: Strip, wave: Floats, times_s: Floats, stretch: float = 1, rr_s: float = 1
) -> None:
    squeeze = max(0, (0.7 / rr_s) ** 0.6 - 1)  # the T wave comes earlier at a high rate
    for at_s in times_s:
        near = slice(*np.searchsorted(TIMES_S, at_s + stretch * LAGS_S[[0, -1]]))
        lag_s = (TIMES_S[near] - at_s) / stretch
        lag_s += np.maximum(lag_s - 0.07, 0) * squeeze
        strip.samples[near] += rng.normal(1, 0.05) * read_at(wave, (lag_s - LAGS_S[0]) * RATE)


def _atria(rng: Generator, strip: Strip, waves: Waves, times_s: Floats) -> None:
    _lay(rng, strip, waves.p, times_s, rng.uniform(0.8, 1.2))
    strip.p_waves = np.concatenate([strip.p_waves, times_s * RATE])


def _ventricles(
    rng: Generator, strip: Strip, wave: Floats, times_s: Floats, label: int, stretch: float = 1
) -> None:
    rr_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 1
    _lay(rng, strip, wave, times_s, stretch, max(rr_s, 0.2))
    strip.beats = np.concatenate([strip.beats, times_s * RATE])
    strip.classes = np.concatenate([strip.classes, np.full(len(times_s), label)])


def _sinus(
    rng: Generator, strip: Strip, waves: Waves, start_s: float, end_s: float, bpm: float = 0
) -> None:
    times_s = beat_times(rng, 60 / (bpm or rng.uniform(50, 105)), jitter=0.02)
    times_s = times_s[(times_s > start_s) & (times_s < end_s)]
    _atria(rng, strip, waves, times_s - rng.uniform(0.12, 0.2))
    _ventricles(rng, strip, waves.narrow, times_s, _N)


def _onset_s(rng: Generator, strip: Strip, waves: Waves) -> float:
    """Sometimes sinus rhythm comes first. Returns when it has ended."""
    if rng.random() < 0.65:
        return -9
    end_s = rng.uniform(0.5, 6)
    _sinus(rng, strip, waves, -9, end_s)
    return end_s + 0.4


def _free_atria(rng: Generator, strip: Strip, waves: Waves, start_s: float) -> None:
    times_s = beat_times(rng, 60 / log_uniform(rng, 35, 135), jitter=log_uniform(rng, 0.01, 0.2))
    _atria(rng, strip, waves, times_s[times_s > start_s])


def _p_waves_alone(rng: Generator, strip: Strip, waves: Waves) -> None:
    _free_atria(rng, strip, waves, _onset_s(rng, strip, waves))
    strip.size = log_uniform(rng, 0.3, 1)


def _conduction_block(rng: Generator, strip: Strip, waves: Waves) -> None:
    """First degree, Wenckebach, or beats dropped with no warning."""
    rr_s = 60 / rng.uniform(55, 115)
    p_s = beat_times(rng, rr_s, jitter=0.02)
    cycle = rng.choice([2, 2, 3, 4, 5, 6, 99])
    place = (np.arange(len(p_s)) + rng.integers(6)) % cycle
    pr_s = rng.uniform(0.13, 0.36 if cycle == 99 else 0.24)
    growth = rng.uniform(0.06, 0.2) * (rng.random() < 0.5 and cycle < 99) * (1 - 0.55**place)
    conducted = place == 0 if rng.random() < 0.1 and cycle < 5 else place < cycle - 1
    _atria(rng, strip, waves, p_s)
    _ventricles(rng, strip, waves.narrow, (p_s + pr_s + growth)[conducted], _N)


def _escape(rng: Generator, strip: Strip, waves: Waves) -> None:
    """Junctional or ventricular, with the atria beating apart from it or not at all."""
    start_s, blocked = _onset_s(rng, strip, waves), rng.random() < 0.6
    times_s = beat_times(rng, 60 / log_uniform(rng, 20, 60 if blocked else 100), jitter=0.015)
    wave, label = (waves.wide, _V) if rng.random() < 0.5 else (waves.narrow, _N)
    label = label if start_s > 0 or label == _N else UNKNOWN
    _ventricles(rng, strip, wave, times_s[times_s > start_s + 0.2], label)
    if blocked:
        _free_atria(rng, strip, waves, start_s)


def _agonal(rng: Generator, strip: Strip, waves: Waves) -> None:
    start_s = _onset_s(rng, strip, waves)
    times_s = beat_times(rng, 60 / log_uniform(rng, 10, 42), jitter=rng.uniform(0, 0.2))
    size, stretch = log_uniform(rng, 0.3, 1.5), log_uniform(rng, 1, 2.6)
    wave = waves.wide if rng.random() < 0.8 else gaussian_filter1d(waves.narrow, 2) * 2
    _ventricles(rng, strip, size * wave, times_s[times_s > start_s + 0.4], _V, stretch)
    strip.size, strip.qrs_width = min(size, 1), 1 + 0.5 * (stretch - 1)
    if rng.random() < 0.2:
        _free_atria(rng, strip, waves, start_s)


def _tachycardia(rng: Generator, strip: Strip, waves: Waves) -> None:
    """A run of SVT or VT, or VT throughout that may be as smooth as a sine."""
    bpm, ventricular = log_uniform(rng, 108, 215), rng.random() < 0.7
    times_s = beat_times(rng, 60 / bpm, jitter=rng.uniform(0.003, 0.03))
    start_s, end_s = -9.0, 99.0
    if rng.random() < (0.35 if ventricular else 0.8):
        start_s = rng.uniform(1, 6)
        end_s = start_s + rng.uniform(1.5, 8)
        _sinus(rng, strip, waves, -9, start_s - 0.3)
        _sinus(rng, strip, waves, end_s + 0.6, 99)
    times_s, during = times_s[(times_s > start_s) & (times_s < end_s)], _span(start_s, end_s)
    if not ventricular:
        strip.p_known &= ~during
        _ventricles(rng, strip, waves.narrow, times_s, _S if start_s > 0 else UNKNOWN)
        return
    smooth = log_uniform(rng, 0.3, 6)
    wave = gaussian_filter1d(waves.wide, smooth)
    _ventricles(rng, strip, wave / np.ptp(wave), times_s, _V, rng.uniform(1, 1.4))
    strip.vt[during], strip.qrs_width = 1, 1 + smooth / 10
    if bpm > 175:
        strip.vf[during] = np.nan
    if start_s < 0 and smooth < 2:  # with nothing to compare it with, it may be a bundle block
        strip.classes[:] = UNKNOWN


def _sinus_tachycardia(rng: Generator, strip: Strip, waves: Waves) -> None:
    """With the patient's own QRS, or with one as wide as VT's behind a plain P wave."""
    if rng.random() < 0.55:
        _sinus(rng, strip, waves, -9, 99, rng.uniform(100, 165))
        return
    p_wave = waves.p * rng.uniform(0.12, 0.3) / (np.ptp(waves.p) + 1e-9)
    _sinus(rng, strip, waves._replace(p=p_wave, narrow=waves.wide), -9, 99, rng.uniform(90, 130))
    strip.classes[:] = UNKNOWN


def _atrial_ectopy(rng: Generator, strip: Strip, waves: Waves) -> None:
    """Early beats with P waves of another shape, alone or in runs: as uneven as AF, but no AF."""
    rr_s, pr_s = 60 / rng.uniform(45, 110), rng.uniform(0.12, 0.2)
    starts, goes_on = rng.uniform(0.1, 0.9), rng.choice([0, 0.3, 0.8])
    coupling, pause = rng.uniform(0.5, 0.85), rng.uniform(1, 1.35)
    times_s, early = [-1 - rng.random() * rr_s], [False]
    while times_s[-1] < TIMES_S[-1]:
        early.append(rng.random() < (goes_on if early[-1] else starts))
        share = coupling * rng.normal(1, 0.06) if early[-1] else pause if early[-2] else 1
        times_s.append(times_s[-1] + max(0.3, rr_s * share * rng.normal(1, 0.02)))
    at_s, ectopic = np.array(times_s), np.array(early)
    odd = waves._replace(p=waves.p * rng.uniform(0.5, 1.3) * rng.choice([-1, 1]))
    _atria(rng, strip, waves, at_s[~ectopic] - pr_s)
    _atria(rng, strip, odd, at_s[ectopic] - pr_s * rng.uniform(0.8, 1.2))
    _ventricles(rng, strip, waves.narrow, at_s, _N)
    strip.classes[ectopic] = _S if ectopic.mean() < 0.6 else UNKNOWN


def _atrial_flutter(rng: Generator, strip: Strip, waves: Waves) -> None:
    """Every second, third or fourth wave is conducted, or a number that varies."""
    hz, (start_s, end_s) = rng.uniform(3.4, 6.4), _paroxysm(rng, strip, waves)
    blocks = rng.choice([2, 3, 4, 5], 40, p=(0.35, 0.25, 0.3, 0.1))
    steady = rng.random() < 0.5
    times_s = np.cumsum(np.full(40, blocks[0]) if steady else blocks) / hz - rng.uniform(1, 2)
    times_s += rng.normal(0, 0.003 if steady else 0.02, 40)
    during = _span(start_s, end_s)
    _conducted(rng, strip, waves, times_s[(times_s > start_s) & (times_s < end_s)])
    strip.samples += atria.flutter_waves(rng, hz) * gaussian_filter1d(during * 1.0, 4)
    strip.af[during] = np.nan


def _atrial_fibrillation(rng: Generator, strip: Strip, waves: Waves) -> None:
    start_s, end_s = _paroxysm(rng, strip, waves)
    times_s = atria.fibrillation_times(rng, 60 / log_uniform(rng, 48, 185))
    times_s, during = times_s[(times_s > start_s) & (times_s < end_s)], _span(start_s, end_s)
    ectopic = rng.random(len(times_s)) < rng.choice([0, 0, 0.15])
    _conducted(rng, strip, waves, times_s[~ectopic])
    _ventricles(rng, strip, waves.wide * log_uniform(rng, 0.6, 1.8), times_s[ectopic], _V)
    strip.samples += atria.fibrillation_waves(rng) * gaussian_filter1d(during * 1.0, 4)
    strip.af[during] = 1


def _ventricular_fibrillation(rng: Generator, strip: Strip, waves: Waves) -> None:
    """The waves of AF with no QRS among them, so that nothing else tells the two apart."""
    during = _span(_onset_s(rng, strip, waves), 99)
    coarse = atria.fibrillation_waves(rng, slowest_hz=3.5)
    strip.size = log_uniform(rng, 0.3, 1.5)
    strip.samples += strip.size * coarse / (3 * coarse.std()) * gaussian_filter1d(during * 1.0, 4)
    strip.vf[during] = strip.vt[during] = 1
    strip.beats_known &= ~during
    strip.af = unknown()
    if during.all() and rng.random() < 0.5:
        pace_regardless(rng, strip, waves.spike)


def _conducted(rng: Generator, strip: Strip, waves: Waves, times_s: Floats) -> None:
    """Often slimmer than a hospital's 100 Hz can show, and with a flat T wave: like a spike."""
    t_wave = np.interp(LAGS_S, (0.06, 0.12), (1, rng.uniform(0, 1)))
    _ventricles(rng, strip, waves.narrow * t_wave, times_s, _N, rng.uniform(0.6, 1.05))


def _paroxysm(rng: Generator, strip: Strip, waves: Waves) -> tuple[float, float]:
    """When it starts and ends. Sometimes sinus rhythm is in view before or after it."""
    choice, at_s = rng.random(), rng.uniform(2, 7)
    if choice < 0.12:
        _sinus(rng, strip, waves, -9, at_s - 0.35)
        return at_s, TIMES_S[-1] + 0.3
    if choice < 0.24:
        _sinus(rng, strip, waves, at_s + 0.6, 99)
        return -1, at_s
    return -1, TIMES_S[-1] + 0.3


def _paced(rng: Generator, strip: Strip, waves: Waves) -> None:
    """Of the atria, the ventricles or both; capture may fail now and then, or for good."""
    times_s = beat_times(rng, 60 / rng.uniform(48, 110), jitter=0)
    size, chambers, choice = (
        log_uniform(rng, 0.25, 7),
        rng.choice(3, p=(0.55, 0.3, 0.15)),
        rng.random(),
    )
    captured = np.ones(len(times_s), bool)
    if choice < 0.2:
        captured = rng.random(len(times_s)) < 0.6
    elif choice < 0.6:
        captured = times_s < rng.uniform(-9, 6)
    atrial_s = times_s - rng.uniform(0.14, 0.26)
    if chambers:
        add_spikes(rng, strip, waves.spike, atrial_s, size * rng.uniform(0.3, 1.1))
        _atria(rng, strip, waves, atrial_s[captured | (rng.random() < 0.4)] + 0.06)
    elif rng.random() < 0.3:
        _atria(rng, strip, waves, atrial_s)
    elif rng.random() < 0.4:
        _free_atria(rng, strip, waves, -9)
    if chambers == 2:
        _ventricles(rng, strip, waves.narrow, times_s[captured], _N)
    else:
        add_spikes(rng, strip, waves.spike, times_s - rng.uniform(0.04, 0.09), size)
        _ventricles(rng, strip, waves.wide, times_s[captured], _Q)
    strip.af = unknown()


def _span(start_s: float, end_s: float) -> np.typing.NDArray[np.bool_]:
    return (start_s < TIMES_S) & (end_s > TIMES_S)


_RHYTHMS: dict[Callable[[Generator, Strip, Waves], None], float] = {
    _p_waves_alone: 0.08,
    _conduction_block: 0.08,
    _escape: 0.09,
    _agonal: 0.08,
    _tachycardia: 0.13,
    _sinus_tachycardia: 0.06,
    _atrial_ectopy: 0.06,
    _ventricular_fibrillation: 0.06,
    _atrial_flutter: 0.12,
    _atrial_fibrillation: 0.1,
    _paced: 0.14,
}
