"""What the atria add to an ECG when they flutter or fibrillate.

Beside a small, narrow QRS these waves can be as tall as VF is beside a pacing spike. The databases
hold few such people, and without them the detector takes the one for the other.
"""

import numpy as np
from numpy.random import Generator

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from training.data.augment import log_uniform
from training.data.recordings import Floats
from training.models.detector.strip import LENGTH, TIMES_S


def flutter_waves(rng: Generator, hz: float) -> Floats:
    """Steady waves, from a sine to a sawtooth or separate humps. Their size suits a QRS of 1."""
    return log_uniform(rng, 0.08, 0.75) * _waves(rng, hz, wander=0.004, swell=0.07, overtones=0.7)


def fibrillation_waves(rng: Generator, *, slowest_hz: float = 4.2) -> Floats:
    """Waves whose rate and size wander, from too fine to see to coarse."""
    hz, wander = rng.uniform(slowest_hz, 9), rng.uniform(0.05, 0.2)
    return log_uniform(rng, 0.03, 0.55) * _waves(rng, hz, wander=wander, swell=0.4, overtones=0.5)


def fibrillation_times(rng: Generator, rr_s: float) -> Floats:
    """Beats of AF: each comes at random once the AV node has recovered. Fast AF is less uneven."""
    spread = rng.uniform(0.09, 0.32) * min(1, rr_s / 0.6) ** 0.5
    skew = rng.uniform(1.5, 8)
    draws = (rng.gamma(skew, size=int(16 / rr_s) + 3) - skew) / np.sqrt(skew)
    times_s = np.cumsum(np.maximum(rr_s * (1 + spread * draws), 0.26)) - rng.uniform(1, 2) * rr_s
    return np.asarray(times_s[times_s < TIMES_S[-1] + 0.3])


def _waves(rng: Generator, hz: float, *, wander: float, swell: float, overtones: float) -> Floats:
    """About 1 from peak to peak."""

    def varying(spread: float) -> Floats:
        knots = np.linspace(0, TIMES_S[-1], 3 * LENGTH // RATE)
        return np.asarray(np.interp(TIMES_S, knots, np.exp(rng.normal(0, spread, len(knots)))))

    phase = 2 * np.pi * (np.cumsum(hz * varying(wander)) / RATE + rng.random())
    fall, twist = rng.uniform(0.1, overtones), rng.uniform(0, 2 * np.pi)
    orders = np.arange(4)[:, None]
    waves = (fall**orders * np.sin((orders + 1) * phase + orders * twist)).sum(axis=0)
    return np.asarray(waves / np.ptp(waves) * varying(swell))
