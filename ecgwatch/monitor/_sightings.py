"""Pairs each of the detector's beats with the next one and its waves, and cuts out its signal."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models.beat_inputs import CUT, CUT_BEFORE, QRS
from ecgwatch.models.runtime import Array
from ecgwatch.monitor._intake import LEVEL_STEP, Floats, Hops


class Sighting(NamedTuple):
    """What the detector says of a beat."""

    time_s: float
    unbroken: float  # the signal was readable all the way from the beat before
    heat: float
    noisy: float
    af: float
    n: float  # its opinion of the class
    s: float
    v: float
    f: float
    q: float
    last_s: float  # the time of the beat before
    next_s: float  # the interval after it, or 0 if unknown
    sees_waves: float
    p_heat: float
    p_lag_s: float  # from that P wave to the beat
    spike_heat: float


# The filtered signal around a beat; the same with a QRS of size 1; that QRS with a length of 1; the
# baseline under the cut, for each LEVEL_STEP samples; and the size.
Outline = tuple[Array, Array, Array, Floats, float]


def outlines(beats: Sequence[tuple[Hops, float]]) -> Iterator[Outline]:
    """For beats of any streams, by time. Each is shifted by a cubic, to fall on a sample."""
    if not beats:
        return iter(())
    around, levels, parts = [], [], []
    for hops, time_s in beats:
        whole, part = divmod(time_s * RATE, 1)
        start = int(whole) - hops.origin - CUT_BEFORE
        first = (start + LEVEL_STEP // 2) // LEVEL_STEP
        around.append(hops.clean[start - 1 : start + CUT + 2])
        levels.append(hops.level[first : first + CUT // LEVEL_STEP])
        parts.append(part)
    near, u = np.array(around), np.array(parts, np.float32)[:, None]
    u2, u3 = u * u / 2, u * u * u / 2
    cuts = (2 * u2 - u3 - u / 2) * near[:, :-3] + (3 * u3 - 5 * u2 + 1) * near[:, 1:-2]
    cuts += (4 * u2 - 3 * u3 + u / 2) * near[:, 2:-1] + (u3 - u2) * near[:, 3:]
    sizes = np.ptp(cuts[:, QRS], axis=1) + np.float32(1e-30)
    units = cuts / sizes[:, None]
    qrs = units[:, QRS]
    qrs = qrs / (np.sqrt((qrs * qrs).sum(axis=1, keepdims=True)) + np.float32(1e-9))
    return zip(cuts, units, qrs, levels, sizes.tolist(), strict=True)
