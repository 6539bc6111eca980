"""What a user's labels and doctors' verdicts teach the detector."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from training.data import own
from training.data.recordings import Labelled, within
from training.models.detector.sources import Source
from training.models.detector.strip import LENGTH, Strip, unknown

# For each label: the targets for VF, for VT or VF, and for AF. None teaches nothing.
_TARGETS: dict[str, tuple[int | None, int | None, int | None]] = {
    "VF": (1, 1, None),
    "VFL": (1, 1, None),
    "VT": (None, 1, None),
    "AFIB": (0, 0, 1),
    # These may go with AF, or pass for it.
    **dict.fromkeys(("AFL", "ASYS", "PVC", "Fusion", "LBBBB", "RBBBB", "PR", "WPW"), (0, 0, None)),
    "noise": (0, 0, 0),
    "not VF": (0, None, None),
    "not VT": (None, 0, None),
    "not AFIB": (None, None, 0),
    "not ASYS": (None, None, None),
    own.BEATS: (None, None, None),
}
_ANY_OTHER_RHYTHM = (0, 0, 0)


class OwnSource(Source):
    """A stretch that teaches only inside its labelled spans, and only what their labels say."""

    def __init__(self, record: Labelled) -> None:
        super().__init__(record)
        times_s = np.arange(len(self._known)) / RATE
        present = np.isfinite(record.leads[0, : len(times_s)])
        taught = np.full((3, len(times_s)), np.nan)
        self._spikes_known, self._p_known[:] = False, False
        labelled = np.zeros(len(times_s), bool)
        for label, start_s, end_s in record.rhythms:
            span = within(times_s, [(start_s, end_s)]) & present
            labelled |= span
            targets = _TARGETS.get(label, _ANY_OTHER_RHYTHM)
            for values, target in zip(taught, targets, strict=True):
                values[span] = values[span] if target is None else target
            if label == "ASYS":
                kept = ~within(self._beats / RATE, [(start_s, end_s)])
                self._beats, self._classes = self._beats[kept], self._classes[kept]
                self._known[span] = True
            elif label == "noise":
                self._known[span], self._noisy[span] = False, 1
        self._vf[:], self._vt[:], self._af[:] = taught
        self._known &= present
        # Noise is a usual reason to reject an alert, so a rejection never says "readable".
        self._maybe_noise = any(
            label == "noise" or label.startswith(own.NOT) for label, _, _ in record.rhythms
        )
        self._events = np.flatnonzero(labelled)[:: RATE // 2].astype(float)

    def cut(self, rng: Generator, *, on_event: bool) -> Strip:
        strip = super().cut(rng, on_event=True)
        return replace(strip, unreadable=unknown()) if self._maybe_noise else strip


def own_sources(data: Path, part: str) -> list[Source]:
    """None, if the user has prepared nothing."""
    return [OwnSource(each) for each in own.read(data, part) if each.leads.shape[1] > LENGTH + 8]
