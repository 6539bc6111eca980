"""Wavelet scattering of 10 s windows: the rhythm classifier's input.

The filters, padding and subsampling are kymatio's (Andreux et al., 2020), and so is the result, to
float32 precision. Only the evaluation differs: paths of one resolution share a single-precision
FFT, and the low-pass filter, its subsampling and the unpadding are a matrix product.

Nawaz and Ahmed (2022) use 8 and 1 wavelets an octave, and reduce 512 s of signal to 8 steps. Most
rhythms differ in single beats or in their timing, so here a step is 62.5 ms, and the
first order has 2 wavelets an octave: with 8, the slower ones span several beats, the features cost
more than twice as much, and the validation people are classified no better.
"""

from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from ecgwatch.findings import WINDOW_S, WORKING_RATE_HZ
from ecgwatch.signal import morlet

# Change it with anything that changes the features: a model refuses those of another version.
FEATURES_VERSION = 1

_SAMPLES = WINDOW_S * WORKING_RATE_HZ
_PADDED = 2048
_PADDING = (_PADDED - _SAMPLES) // 2
_OCTAVES = 5  # the slowest wavelets are near 1 Hz
_WAVELETS_PER_OCTAVE = (2, 1)
_AVERAGING_SAMPLES = 4  # a Gaussian of 50 ms standard deviation, which keeps P and QRS apart
_KEEP_EVERY = 2  # that Gaussian is 27 dB down at 8 Hz, so 16 steps a second do; kymatio gives 32
_BLOCK = 8  # windows at a time, so that the spectra stay in the cache
_BAND_PIECES = 5


def scatter(windows: ArrayLike) -> NDArray[np.float32]:
    """Features (batch, 160 steps, 30 paths) of `Window.samples` stacked as (batch, 1280).

    Gain and polarity do not matter: each window is scaled to unit RMS, and order zero, the only
    signed path, is given as its magnitude. A flat window gives zeros.

    Args:
        windows: ten seconds each at 128 Hz, without baseline wander.

    Raises:
        ValueError: for another shape, or a sample that is missing or infinite.

    >>> window = np.sin(2 * np.pi * 1.2 * np.arange(1280) / 128) ** 31
    >>> features = scatter([window, -5 * window])
    >>> features.shape
    (2, 160, 30)
    >>> np.allclose(features[0], features[1], atol=1e-5)
    True
    """
    samples = np.asarray(windows, dtype=np.float64)
    if samples.ndim != 2 or samples.shape[1] != _SAMPLES:
        raise ValueError(f"windows must have shape (batch, {_SAMPLES}), not {samples.shape}")
    if not np.isfinite(samples).all():
        raise ValueError("windows must have no missing or infinite samples")
    rms = np.sqrt(np.mean(samples**2, axis=1, keepdims=True))
    scaled = (samples / np.where(rms > 0, rms, 1)).astype(np.float32)

    plan = _plan()
    features = np.empty((len(scaled), plan.steps, plan.paths), np.float32)
    for at in range(0, len(scaled), _BLOCK):
        _scatter_block(scaled[at : at + _BLOCK], plan, features[at : at + _BLOCK])
    return np.abs(features, out=features)


class _Bank(NamedTuple):
    """Wavelets whose outputs have one resolution, and the banks applied to those outputs."""

    spectra: NDArray[np.complex64]  # wavelets × frequencies
    level: int  # the outputs are subsampled by 2 ** level
    columns: NDArray[np.intp]  # the outputs' places among the paths
    children: tuple["_Bank", ...] = ()


class _Averager:
    """The low-pass filter at the kept steps. Its matrix is banded, so it is held in pieces."""

    def __init__(self, matrix: NDArray[np.float32]) -> None:
        self._pieces = []
        for piece in np.array_split(matrix, _BAND_PIECES, axis=1):
            used = np.flatnonzero(piece.any(axis=1))
            reach = slice(used[0], used[-1] + 1)
            self._pieces.append((reach, piece[reach].copy()))

    def __call__(self, signals: NDArray[np.float32]) -> NDArray[np.float32]:
        """From (batch, paths, padded samples) to (batch, steps, paths)."""
        rows = signals.reshape(-1, signals.shape[-1])
        averaged = np.hstack([rows[:, reach] @ weights for reach, weights in self._pieces])
        return averaged.reshape(*signals.shape[:2], -1).swapaxes(1, 2)


class _Plan(NamedTuple):
    banks: tuple[_Bank, ...]
    averagers: tuple[_Averager, ...]  # by level
    steps: int
    paths: int


def _scatter_block(samples: NDArray[np.float32], plan: _Plan, out: NDArray[np.float32]) -> None:
    def descend(signals: NDArray[np.float32], banks: tuple[_Bank, ...]) -> None:
        # With real input or with no scaling, NumPy's FFT takes a path that is several times slower.
        spectra = np.fft.fft(signals.astype(np.complex64), norm="forward")
        for bank in banks:
            length = padded.shape[-1] >> bank.level
            filtered = spectra * bank.spectra
            if filtered.shape[-1] > length:  # to subsample in time is to fold the spectrum
                filtered = filtered.reshape(*filtered.shape[:2], -1, length).sum(axis=2)
            envelopes = np.abs(np.fft.ifft(filtered, out=filtered))
            out[:, :, bank.columns] = plan.averagers[bank.level](envelopes)
            if bank.children:
                descend(envelopes, bank.children)

    padded = np.pad(samples, ((0, 0), (_PADDING, _PADDING)), mode="reflect")[:, None]
    out[:, :, :1] = plan.averagers[0](padded)
    descend(padded, plan.banks)


@cache
def _plan() -> _Plan:
    first, second = (morlet.wavelets(_PADDED, _OCTAVES, count) for count in _WAVELETS_PER_OCTAVE)
    coarsest = _AVERAGING_SAMPLES.bit_length() - 1
    paths: list[tuple[int, ...]] = [(), *((n,) for n in range(len(first)))]
    paths += [
        (n, m) for n, a in enumerate(first) for m, b in enumerate(second) if b.scale > a.scale
    ]

    def bank(
        wavelets: list[morlet.Wavelet],
        input_level: int,
        outputs: list[tuple[int, ...]],
        children: tuple[_Bank, ...] = (),
    ) -> _Bank:
        level = min(wavelets[0].scale, coarsest)
        spectra = np.array([morlet.at_level(each.spectrum, input_level) for each in wavelets])
        columns = np.array([paths.index(path) for path in outputs])
        # The input's length undoes the scaling of its FFT.
        scaled = _single(spectra / 2 ** (level - input_level)) * spectra.shape[1]
        return _Bank(scaled.astype(np.complex64), level, columns, children)

    banks = []
    for scale, members in groupby(range(len(first)), key=lambda n: first[n].scale):
        group = list(members)
        children = tuple(
            bank([wavelet], min(scale, coarsest), [(n, m) for n in group])
            for m, wavelet in enumerate(second)
            if wavelet.scale > scale
        )
        banks.append(bank([first[n] for n in group], 0, [(n,) for n in group], children))

    steps = np.arange(_PADDING, _PADDING + _SAMPLES, _AVERAGING_SAMPLES * _KEEP_EVERY)
    low_pass, averagers = morlet.low_pass(_PADDED, _AVERAGING_SAMPLES), []
    for level in range(coarsest + 1):
        kernel = _single(np.fft.ifft(morlet.at_level(low_pass, level)).real)
        # Every turn of the reversed kernel, since the convolution is circular.
        turns = sliding_window_view(np.tile(kernel[::-1], 2), len(kernel))
        averagers.append(_Averager(turns[len(kernel) - 1 - (steps >> level)].T))
    return _Plan(tuple(banks), tuple(averagers), len(steps), len(paths))


def _single(weights: NDArray[np.float64]) -> NDArray[np.float32]:
    """In float32, without the Gaussians' far tails: those become denormals, which are slow."""
    return np.where(np.abs(weights) < 1e-9, 0, weights).astype(np.float32)
