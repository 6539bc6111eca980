"""Finds another measurement's figures, such as a heart rate, among the samples of a column.

With no label, they show only by their size: they lie across a wide band that the signal never
enters, and each comes and goes within a row or two.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgwatch.readers.stored import Floats

_MIN_STRAYS = 3
_MAX_RUN = 4
_MAX_BANDS = 3
_MIN_DISTANCE = 0.3  # as a share of the signal's own range
# From this rate on, a QRS complex takes too many samples to leap and come back.
_FAST_HZ = 200


class Band(NamedTuple):
    """The values that another measurement takes, and how far they lie from the signal's."""

    low: float
    high: float
    distance: float

    def strays(self, values: Floats) -> NDArray[np.intp]:
        """The rows that leap into the band and are soon out of it again."""
        rows = np.flatnonzero(np.isfinite(values))
        known = values[rows]
        margin = self.distance / 3
        inside = (known >= self.low - margin) & (known <= self.high + margin)
        if inside.all():
            return rows[:0]
        own = np.flatnonzero(~inside)
        expected = np.interp(np.arange(len(known)), own, known[own])
        return rows[inside & ~_lasting(inside) & (np.abs(known - expected) > margin)]


def find_bands(head: Floats, rate_hz: float | None) -> list[Band]:
    """The bands of stray values among a column's first rows."""
    values = head[np.isfinite(head)]
    bands: list[Band] = []
    while len(bands) < _MAX_BANDS and len(levels := np.unique(values)) > 2 * _MAX_RUN:
        widest = int(np.diff(levels).argmax())
        distance = float(levels[widest + 1] - levels[widest])
        below = values <= levels[widest]
        stray = min(below, ~below, key=lambda side: np.count_nonzero(np.diff(values[side])))
        own = values[~stray]
        if stray.sum() < _MIN_STRAYS or distance < _MIN_DISTANCE * np.ptp(own):
            break
        if _lasting(stray).any() or not ((rate_hz or 0) >= _FAST_HZ or _out_of_nowhere(own, stray)):
            break
        bands.append(Band(values[stray].min(), values[stray].max(), distance))
        values = own
    return bands


def _lasting(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The runs of the mask that are too long to be strays."""
    lengths = np.diff(np.flatnonzero(np.r_[True, mask[1:] != mask[:-1], True]))
    return mask & np.repeat(lengths > _MAX_RUN, lengths)


def _out_of_nowhere(own: Floats, stray: NDArray[np.bool_]) -> bool:
    """Whether the signal is as calm around the strays as elsewhere. Around an R wave it is not."""
    if len(own) < 4 * _MAX_RUN:
        return False
    swings = np.ptp(np.lib.stride_tricks.sliding_window_view(own, 6), axis=1)
    places = np.clip(np.cumsum(~stray)[stray] - 3, 0, len(swings) - 1)
    return bool(np.median(swings[places]) <= np.percentile(swings, 70))
