"""A frame's samples as the monitor takes them."""

import numpy as np
from numpy.typing import NDArray

from ecgwatch.frame import Frame, counts_of


def frame_signal(frame: Frame) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The signal, in mV if calibrated and NaN where missing, and where a lead was off."""
    samples = (counts_of(frame).astype(np.float64) - frame.zero) / frame.gain
    for start, stop in frame.missing:
        samples[start:stop] = np.nan
    lead_off = np.zeros(len(samples), dtype=np.bool_)
    for start, stop in frame.lead_off:
        lead_off[start:stop] = True
    return samples, lead_off
