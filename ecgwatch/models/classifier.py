"""The endpoint's rhythm classifier, run on this computer over one recording."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgwatch.findings import WINDOW_S, Episode, Update, Window
from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models import inference
from ecgwatch.models.rhythm_inputs import describe_beats
from ecgwatch.models.runtime import SHIPPED
from ecgwatch.rhythms import LASTING, WORDS, Rhythm, is_regular, lasting_episodes, predicted
from ecgwatch.signal.baseline import remove_baseline
from ecgwatch.signal.resample import resample
from ecgwatch.signal.scattering import scatter

WHOLE_UP_TO_S = 301  # five minutes, by a clock that may run slow

_SAMPLES = WINDOW_S * RATE
_LEAST_PRESENT = 0.8  # of a window's samples
_ODD_EVERY_S = 60  # of a long recording's anomalous windows, which may be all of it
_NEGLIGIBLE = 0.05
_BATCH = 64


class Classifier:
    """Follows a monitor's updates, and gathers `rhythms` and the episodes that they make.

    A short recording gets a rhythm for every 10 s. A longer one gets one for each regular window,
    each alert's window, and an anomalous window a minute, without the negligible probabilities.
    """

    def __init__(self, rate_hz: float, duration_s: float, models: Path = SHIPPED) -> None:
        self._model = _load(models)
        self._rate_hz, self._duration_s = rate_hz, duration_s
        self._is_short = duration_s <= WHOLE_UP_TO_S
        self._signal: list[NDArray[np.float64]] = []
        self._regular_s: list[float] = []  # where a short recording's regular windows start
        self.rhythms: list[Rhythm] = []
        self._monitored: list[Episode] = []
        self._odd_s = -np.inf
        self._sure: Counter[str] = Counter()

    @property
    def version(self) -> str:
        return self._model.version

    def keep(self, samples: NDArray[np.float64], lead_off: NDArray[np.bool_]) -> None:
        """Take what the monitor is given."""
        if self._is_short:
            self._signal.append(np.where(lead_off, np.nan, samples))

    def follow(self, update: Update) -> Update:
        """Take the monitor's next update, and pass it on."""
        wanted = [window for window in update.windows if self._wants(window)]
        if self._is_short:
            self._regular_s += [window.start_s for window in wanted]
        else:
            for rhythm in self._classify(wanted):
                odds = {label: p for label, p in rhythm.probabilities.items() if p >= _NEGLIGIBLE}
                self.rhythms.append(replace(rhythm, probabilities=odds))
        self._monitored += [each for each in update.episodes if each.kind in LASTING]
        return update

    def finish(self) -> Update:
        """The episodes of the labels that persist."""
        followed = self.rhythms
        if self._signal:
            self.rhythms = self._every_window()
            # A regular window lies within a second of one of these, which stands in for it.
            by_start = {each.start_s: each for each in self.rhythms}
            regular_s = (at for at in self._regular_s if at // 1 in by_start)
            followed = [replace(by_start[at // 1], start_s=at) for at in regular_s]
        return Update(episodes=lasting_episodes(followed, self._duration_s, self._monitored))

    @property
    def sure_labels(self) -> dict[str, int]:
        """In how many windows each label was given that is precise enough to tell."""
        return dict(self._sure.most_common())

    def in_words(self) -> str:
        """The labels that are precise enough to tell, the commonest first."""
        counted = (f"{WORDS[label]} in {count:,}" for label, count in self._sure.most_common())
        windows = f"{len(self.rhythms):,} window{'s' * (len(self.rhythms) != 1)}"
        return f"{'; '.join(counted)} of {windows}" if self._sure else ""

    def _wants(self, window: Window) -> bool:
        if is_regular(window.start_s) or self._is_short:
            return is_regular(window.start_s)
        if is_due := window.start_s - self._odd_s >= _ODD_EVERY_S:
            self._odd_s = window.start_s
        return bool(is_due or window.alert_ids)

    def _every_window(self) -> list[Rhythm]:
        """If half a window or more is left over, a last one overlaps the one before."""
        signal = np.concatenate(self._signal)
        known = np.abs(signal) < 1e15  # as for the monitor
        times = np.arange(len(signal))
        bridged = np.interp(times, times[known], signal[known]) if known.any() else 0.0 * times
        clean = remove_baseline(resample(bridged - np.median(bridged), self._rate_hz))
        starts = range(0, len(clean) - _SAMPLES // 2 + 1, _SAMPLES)
        windows, unmeasured = [], []
        for start in (max(min(at, len(clean) - _SAMPLES), 0) for at in starts):
            start_s = round(start / RATE, 3)
            present = known[round(start_s * self._rate_hz) :][: round(WINDOW_S * self._rate_hz)]
            if present.sum() < _LEAST_PRESENT * WINDOW_S * self._rate_hz:
                unmeasured.append(Rhythm(start_s, (), {}))
            else:
                samples = np.pad(clean[start:], (0, _SAMPLES))[:_SAMPLES]
                windows.append(Window(start_s, samples.astype(np.float32), 0))
        return sorted([*self._classify(windows), *unmeasured], key=lambda each: each.start_s)

    def _classify(self, windows: Sequence[Window]) -> list[Rhythm]:
        rhythms: list[Rhythm] = []
        for at in range(0, len(windows), _BATCH):
            batch = windows[at : at + _BATCH]
            samples = np.array([window.samples for window in batch])
            said = inference.predict(self._model, scatter(samples), describe_beats(samples))
            self._sure.update(label for each in said for label in each["sure"] if label in WORDS)
            rhythms += map(predicted, (window.start_s for window in batch), said)
        return rhythms


@cache
def _load(models: Path) -> inference.Model:
    return inference.load(models, "rhythm")
