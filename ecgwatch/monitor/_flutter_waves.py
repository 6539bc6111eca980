"""Atrial flutter, coarse AF or a tremor that the detector takes for VF.

Beside a small, narrow QRS they look like VF under pacing spikes. But ventricles that fibrillate do
not make the patient's own QRS, so while that keeps coming the detector is overruled.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.monitor._detect import Reading
from ecgwatch.monitor._intake import Hops
from ecgwatch.monitor._memory import WAVE_REACH, Memory

# Chosen on the training and validation people. The first three are probabilities.
_HINT = 0.1  # of VF or VT; below it this costs no time
_VF, _VT = 0.25, 0.5  # that need overruling
_FAMILIAR = 0.95  # correlation with the remembered QRS; a pacing spike can reach 0.93
_SIZES = 1.5  # times its height, either way
_STANDS_OUT = 3.0  # times most of the second; in VF or VT every wave fits about as well
_APART_S, _LASTS_S = 2.0, 1.9
_HALF_A_SAMPLE = np.array([-1, 9, 9, -1]) / 16  # a cubic shift: a sharp QRS may fall in between


@dataclass
class FlutterWaves:
    narrow_s: list[float] = field(default_factory=list)  # the last two complexes amid such waves

    def discount(self, memory: Memory, hops: Hops, second: int, reading: Reading) -> Reading:
        """The reading, without its VF and VT if the patient's own complexes go on."""
        # A pacemaker goes on in VF.
        if max(reading.vf, reading.vt) <= _HINT or memory.evoked or not memory.proven:
            return reading
        if time_s := _own_complex_s(memory, hops, second):
            self.narrow_s = [*self.narrow_s[-1:], time_s]
        if len(self.narrow_s) < 2 or (reading.vf <= _VF and reading.vt <= _VT):
            return reading
        earlier_s, last_s = self.narrow_s
        if last_s - earlier_s > _APART_S or second + 1 - last_s > _LASTS_S:
            return reading
        return reading._replace(vf=0.0, vt=0.0, vf_ahead=0.0, spikes=[])


def _own_complex_s(memory: Memory, hops: Hops, second: int) -> float | None:
    """When the remembered QRS comes in this second. Bends are compared: slow waves have few."""
    start = second * RATE - hops.origin
    samples = hops.clean[start - WAVE_REACH - 1 : start + RATE + WAVE_REACH + 2] / memory.height
    phases = samples[1:-2], np.correlate(samples, _HALF_A_SAMPLE)
    bends, known = np.diff(phases, 2), np.diff(memory.qrs / np.abs(memory.qrs).max(), 2)
    cuts = sliding_window_view(bends, len(known), axis=1).reshape(-1, len(known))
    sizes = np.abs(cuts @ known) / (known @ known)
    at = int(sizes.argmax())
    familiar = sizes[at] ** 2 * (known @ known) > _FAMILIAR**2 * (cuts[at] @ cuts[at])
    stands_out = sizes[at] > _STANDS_OUT * np.sort(sizes)[int(0.7 * len(sizes))]
    sized = 1 / _SIZES < sizes[at] < _SIZES
    return second + at % RATE / RATE if familiar and stands_out and sized else None
