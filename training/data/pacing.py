"""Pacing spikes: found in recordings that hold them, and drawn."""

from collections.abc import Iterable

import numpy as np
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.signal import butter, find_peaks, resample_poly, sosfiltfilt

from training.data.augment import log_uniform
from training.data.recordings import Floats, Labelled

SPIKE_RATE_HZ = 1000  # of a spike's shape, whose middle sample is the spike
_REACH = 400  # samples of a shape on each side
_LAGS_S = np.arange(-_REACH, _REACH) / SPIKE_RATE_HZ
_LEAST_SPIKES = 20  # in step with each other; fewer are more likely static


def find_spikes(lead: Floats, rate_hz: float) -> Floats:
    """Times in seconds of deflections too sharp to be a heart's, in a lead in mV from 250 Hz.

    There are none unless most of them keep a pacemaker's steady time.
    """
    if np.isnan(lead).all():
        return np.zeros(0)
    lead = np.nan_to_num(lead - np.nanmedian(lead))
    sharp = np.abs(sosfiltfilt(butter(4, 45, "high", fs=rate_hz, output="sos"), lead))
    width = round(0.08 * rate_hz)
    span = maximum_filter1d(lead, width) - minimum_filter1d(lead, width)
    least = np.maximum(0.17 * span, max(0.08, 15 * float(np.median(sharp))))
    peaks, _ = find_peaks(sharp, height=least, distance=0.1 * rate_hz)
    times_s = np.asarray(peaks / rate_hz)
    lags_s = np.concatenate([np.diff(times_s), times_s[2:] - times_s[:-2]])  # one chamber, or two
    counts, _ = np.histogram(lags_s, np.arange(0.45, 1.5, 0.02))
    steady = (counts[1:] + counts[:-1]).max()
    return times_s if steady >= max(_LEAST_SPIKES, 0.4 * len(times_s)) else np.zeros(0)


def recorded_spikes(records: Iterable[Labelled]) -> list[Floats]:
    """For each paced recording, the spike with least else around it, at unit height."""
    shapes = []
    for record in records:
        lead, reach = np.nan_to_num(record.leads[0]), round(0.1 * record.rate_hz)
        marks = np.rint(find_spikes(lead, record.rate_hz) * record.rate_hz).astype(int)
        cuts = [lead[at - reach : at + reach] for at in marks if reach <= at < len(lead) - reach]
        cuts = [cut - np.linspace(cut[:4].mean(), cut[-4:].mean(), len(cut)) for cut in cuts]
        if len(cuts) < _LEAST_SPIKES:
            continue
        slow = np.abs(sosfiltfilt(butter(2, 12, fs=record.rate_hz, output="sos"), cuts)).max(axis=1)
        shares = slow / np.abs(cuts).max(axis=1)
        if shares.min() < 0.2:  # otherwise a QRS goes with every one
            fine = resample_poly(cuts[shares.argmin()], SPIKE_RATE_HZ, round(record.rate_hz))
            shapes.append(np.pad(fine, _REACH - len(fine) // 2) / np.abs(fine).max())
    return shapes


def drawn_spike(rng: Generator) -> Floats:
    """A pulse of one or two phases and the electrode's recovery, as some amplifier passes them."""
    width_s = log_uniform(rng, 0.0008, 0.004)
    shape = np.exp(-0.5 * (_LAGS_S / width_s) ** 2)
    if rng.random() < 0.35:
        shape -= rng.uniform(0.2, 1) * np.roll(shape, rng.integers(3, 12))
    if rng.random() < 0.4:  # a unipolar lead's recovery can be as tall and as wide as a QRS
        after_s = np.maximum(_LAGS_S, 0)
        tail = np.exp(-after_s / log_uniform(rng, 0.03, 0.12))
        tail *= (1 - np.exp(-after_s / log_uniform(rng, 0.004, 0.04))) * (1 - after_s / 0.4)
        shape -= log_uniform(rng, 0.08, 1.5) * tail / tail.max()
    elif rng.random() < 0.5:
        decay_s = log_uniform(rng, 0.008, 0.09)
        tail = np.exp(-np.abs(_LAGS_S) / decay_s) * (_LAGS_S > 0)
        shape -= rng.uniform(0.2, 1.3) * tail * np.sqrt(2 * np.pi) * width_s / decay_s
    hz = np.fft.rfftfreq(len(shape), 1 / SPIKE_RATE_HZ)
    gain = 1 / (1 + (hz / log_uniform(rng, 28, 110)) ** 8)
    if rng.random() < 0.5:  # a filter against mains makes it ring
        gain *= 1 + rng.uniform(-1, 2) * np.exp(-0.5 * ((hz - rng.uniform(40, 60)) / 6) ** 2)
    shape = np.fft.irfft(np.fft.rfft(shape) * gain)
    return np.asarray(shape / np.abs(shape).max())


def spike_train(shape: Floats, times_s: Floats, count: int, rate_hz: float) -> Floats:
    """`count` samples that hold the shape at each of the times."""
    samples, all_s = np.zeros(count), np.arange(count) / rate_hz
    for at_s in times_s:
        near = slice(*np.searchsorted(all_s, at_s + _LAGS_S[[0, -1]]))
        samples[near] += np.interp(all_s[near] - at_s, _LAGS_S, shape)
    return samples
