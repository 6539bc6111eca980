"""Any input rate to the working rate, with mains hum removed on the way."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgwatch.findings import WORKING_RATE_HZ

# A Kaiser-windowed sinc of this span passes 35 Hz and is about 60 dB down from 49 Hz, so one filter
# serves against aliasing and against both mains frequencies.
REACH_S = 0.14
_CUTOFF_HZ = 42.0
_KAISER_BETA = 5.8
_PHASES = 256
_SLOW_HZ = 140
# Output samples at a time, so that the gathered rows stay in the cache. At a whole rate, the
# kernels repeat each second, and so in each block.
_BLOCK = 3 * WORKING_RATE_HZ


def reach(rate_hz: float) -> int:
    """How many input samples the filter needs on each side of an output sample."""
    return int(REACH_S * rate_hz) + 1


def resample_span(
    samples: NDArray[np.float64], *, offset: int, rate_hz: float, first: int, count: int
) -> NDArray[np.float64]:
    """Working samples `first` onwards, from input whose first sample has index `offset`.

    Each output depends on its own neighbourhood alone, so the way a stream is cut changes no bit.
    The input must extend `reach` samples beyond the span on both sides. It may have a row for each
    of several streams.
    """
    kernels = (_slow_kernels if rate_hz < _SLOW_HZ else _fast_kernels)(rate_hz)
    position = np.arange(first, first + count) * (rate_hz / WORKING_RATE_HZ)
    whole = np.floor(position)
    phase = np.rint((position - whole) * _PHASES).astype(np.intp)
    starts = whole.astype(np.intp) - offset - reach(rate_hz)
    streams = sliding_window_view(np.atleast_2d(samples), kernels.shape[1], axis=1)
    out = np.empty((len(streams), count))
    repeating = kernels[phase[:_BLOCK]] if float(rate_hz).is_integer() else None
    for at in range(0, count, _BLOCK):
        places = starts[part := slice(at, at + _BLOCK)]
        weights = kernels[phase[part]] if repeating is None else repeating[: len(places)]
        for rows, own in zip(streams, out[:, part], strict=True):
            np.einsum("ij,ij->i", rows[places], weights, out=own)
    return out.reshape(*samples.shape[:-1], count)


def resample(samples: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    """A whole recording with no missing samples, at the working rate."""
    margin = reach(rate_hz) + 1
    return resample_span(
        np.pad(samples, margin, mode="edge"),
        offset=-margin,
        rate_hz=rate_hz,
        first=0,
        count=int(len(samples) * WORKING_RATE_HZ / rate_hz),
    )


def _design(rate_hz: float) -> NDArray[np.float64]:
    taps = np.arange(-reach(rate_hz), reach(rate_hz) + 1)
    lag_s = (taps - np.linspace(0, 1, _PHASES + 1)[:, None]) / rate_hz
    inside = np.clip(1 - (lag_s / REACH_S) ** 2, 0, None)
    kernels = np.sinc(2 * min(_CUTOFF_HZ, 0.45 * rate_hz) * lag_s)
    kernels *= np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    return np.asarray(kernels / kernels.sum(axis=1, keepdims=True))


# Each Polar strap has a rate of its own, near 130 Hz, so a shard's worth are kept: 80 KB each.
_slow_kernels = lru_cache(maxsize=512)(_design)
_fast_kernels = lru_cache(maxsize=64)(_design)
