"""Endless batches for the detector: strips from every source, spoiled as a wearable spoils them."""

from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.signal import resample_poly

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models import detector_inputs as detector
from ecgwatch.models.runtime import Array
from ecgwatch.signal.baseline import remove_baseline
from ecgwatch.signal.resample import resample
from training.data import holters, ludb, pacing, strips
from training.data.augment import Noise, ad8232, coloured, front_end, log_uniform
from training.data.recordings import Floats, Labelled, load
from training.data.split import people
from training.models.detector import atria, composed, diagnosed, made
from training.models.detector.own import own_sources
from training.models.detector.sources import Source
from training.models.detector.strip import LENGTH, MARGIN, TIMES_S, UNKNOWN, Strip, bump, unknown

# How often each source is drawn.
_SHARES = {
    "mitdb": 12,
    "svdb": 12,
    "nsrdb": 1.5,
    "ludb": 1,
    "cudb": 6,
    "vfdb": 7.5,
    "cinc2015": 6,
    "cinc2015 paced": 1.2,
    "cinc2017": 7,
    "cinc2017 AF": 4,
    "afpdb": 2,
    "aftdb": 1.5,
    "hospital": 6,
    "hospital AF": 4,
    "hospital wide": 3.5,
    "hospital irregular": 5,
    "rearranged": 4.5,
    "composed": 25,
    "drawn": 2.5,
    "no heart": 7,
    "own": 20,
}
_EACH_OWN = 0.5  # the most for one of a user's stretches, so that a few cannot be learnt by heart
# RMS of the noise over a second, as a share of the QRS from peak to peak.
_NOISY = 0.11
_UNREADABLE = 0.33
_QRS_WIDTH, _P_WIDTH, _SPIKE_WIDTH = 3.0, 3.5, 2.0  # samples, of a peak in a heat map
_WIDE_S = 0.115  # such beats are drawn more often, lest every fast wide rhythm be taken for VT
_ORDINARY_KEPT = 0.45  # of the hospitals' strips in plain sinus rhythm, to save time


class Examples:
    """Draws inputs and targets from one part of the split, or from one in `every` of its people.

    afpdb, aftdb, ptbxl, chapman and a user's own labels are used if `data` has them.
    """

    def __init__(self, data: Path, part: str, *, every: int = 1) -> None:
        def records(database: str) -> list[Labelled]:
            return [load(data, database, name) for name in people(database, part)[::every]]

        self._noise = Noise(data)
        self._sources = {
            database: [Source(record) for record in records(database)]
            for database in ("mitdb", "svdb", "nsrdb", "cudb", "vfdb", "cinc2015")
        }
        self._sources["cinc2015 paced"] = [s for s in self._sources["cinc2015"] if s.shows_spikes]
        for record in records("cinc2017"):
            name = "cinc2017 AF" if record.verdict == "A" else "cinc2017"
            self._sources.setdefault(name, []).append(Source(record))
        self._sources["ludb"] = [
            Source(record, ludb.boundaries(data, record.name, "ii")[:, ludb.PEAK])
            for record in records("ludb")
        ]
        for database in ("afpdb", "aftdb"):
            if holters.has_holters(data, database):
                names = people(database, part)[::every]
                self._sources[database] = [Source(holters.load(data, database, n)) for n in names]
        rng = np.random.default_rng(0)
        for database in ("ptbxl", "chapman"):
            if strips.has_strips(data, database):
                for strip in list(strips.load_strips(data, database, part, every=every))[::every]:
                    group = diagnosed.group_of(strip.labels)
                    wanted = group != "hospital" or rng.random() < _ORDINARY_KEPT
                    if wanted and (labelled := diagnosed.with_beats(rng, strip)):
                        self._sources.setdefault(group, []).append(Source(labelled))
        everyone = [source for sources in self._sources.values() for source in sources]
        self._typical = [s.typical for s in everyone if s.typical and np.isfinite(s.typical.p_s)]
        self._typical += 2 * [t for t in self._typical if t.end_s - t.onset_s > _WIDE_S]
        self._ectopic = [source for source in everyone if source.wide_beat(rng) is not None]
        recorded = pacing.recorded_spikes(records("cinc2015"))
        shapes = [*recorded * 25, *(pacing.drawn_spike(rng) for _ in range(400 // every))]
        self._spikes = [_filtered(shape) for shape in shapes]
        made_up = ("rearranged", "composed", "drawn", "no heart")
        self._sources["own"] = own_sources(data, part)
        self._kinds = [kind for kind in _SHARES if kind in made_up or self._sources.get(kind)]

    def batch(self, rng: Generator, size: int) -> tuple[Array, Array]:
        """Inputs, and targets laid out as the outputs are."""
        own = min(_SHARES["own"], _EACH_OWN * len(self._sources["own"]))
        shares = np.array([own if kind == "own" else _SHARES[kind] for kind in self._kinds])
        kinds = rng.choice(self._kinds, size, p=shares / shares.sum())
        drawn = [self._spoil(rng, self._strip(rng, kind)) for kind in kinds]
        windows = np.array([strip.samples[MARGIN:-MARGIN] for strip in drawn], np.float32)
        targets = np.array([_targets(strip) for strip in drawn], np.float32)
        return detector.detector_input(windows), targets

    def _pick(self, rng: Generator, database: str) -> Source:
        return self._sources[database][rng.integers(len(self._sources[database]))]

    def _strip(self, rng: Generator, kind: str) -> Strip:
        if kind == "no heart":
            return made.no_heart(rng, self._noise)
        spike = self._spikes[rng.integers(len(self._spikes))]
        if kind == "composed":
            p_wave, narrow = self._typical[rng.integers(len(self._typical))].waves(rng)
            wide = self._ectopic[rng.integers(len(self._ectopic))].wide_beat(rng)
            assert wide is not None
            return composed.compose(rng, composed.Waves(p_wave, narrow, wide, spike))
        if kind == "drawn":
            strip = made.drawn(rng)
        elif kind == "rearranged":
            strip = self._pick(rng, "mitdb" if rng.random() < 0.5 else "svdb").rearrange(rng)
        else:
            strip = self._pick(rng, kind).cut(rng, on_event=rng.random() < 0.5)
        choice = rng.random()
        if (strip.vf == 1).all() and choice < 0.25:
            strip = _splice(rng, self._pick(rng, "svdb").cut(rng, on_event=False), strip)
        elif strip.beats_known.mean() > 0.85 and len(strip.beats) > 2 and not len(strip.spikes):
            if choice < (0.25 if kind in ("drawn", "hospital") else 0.07):
                strip.samples = remove_baseline(strip.samples)
                made.stand_still(rng, strip)
            elif choice > 0.95 and kind != "drawn":
                made.raise_t_waves(rng, strip)
        if (strip.af == 1).all() and rng.random() < 0.3:
            steady = atria.flutter_waves(rng, rng.uniform(4, 6.5))
            waves = steady if rng.random() < 0.5 else atria.fibrillation_waves(rng)
            strip.samples = strip.samples + strip.size * waves
        elif rng.random() < (0.36 if (strip.vt == 1).mean() > 0.5 else 0.015):
            composed.pace_regardless(rng, strip, spike)
        return strip

    def _spoil(self, rng: Generator, strip: Strip) -> Strip:
        samples = strip.samples - strip.samples.mean()
        if rng.random() < 0.85:
            samples += strip.size * log_uniform(rng, 0.002, 0.025) * coloured(rng, LENGTH)
        if rng.random() < 0.5:
            # Under heavy noise, VF cannot be told from the noise, and must not be learnt as noise.
            loudest = 0.15 if np.nanmax(strip.vf, initial=0) > 0 or (strip.vt == 1).all() else 0.9
            noise = self._noise.any(rng, LENGTH) * log_uniform(rng, 0.02, loudest)
            if rng.random() < 0.5:
                start_s = rng.uniform(-2, 8)
                edge_s = np.minimum(TIMES_S - start_s, start_s + rng.uniform(1, 8) - TIMES_S)
                noise = (noise - noise.mean()) * np.clip(edge_s / 0.3, 0, 1)
            samples += strip.size * noise
            level = np.sqrt(np.abs(uniform_filter1d(remove_baseline(noise) ** 2, RATE)))
            for target, limit in ((strip.noisy, _NOISY), (strip.unreadable, _UNREADABLE)):
                soft = 1 / (1 + (limit / (level + 1e-6)) ** 5)
                target[:] = np.where(
                    np.isnan(target) & (soft > 0.7), soft, np.maximum(target, soft)
                )
            strip.af[level > _UNREADABLE] *= 0
        samples = front_end(rng, samples)
        choice = rng.random()
        if choice < 0.06:
            samples[rng.integers(LENGTH) :] *= log_uniform(rng, 0.04, 15)
        elif choice < 0.08:
            limit = strip.size * rng.uniform(0.3, 1.5)
            samples = np.clip(samples, -limit, limit)
        elif choice < 0.10:
            spike = bump(rng.uniform(0, 9), log_uniform(rng, 0.004, 0.02))
            samples += spike * strip.size * log_uniform(rng, 4, 30) * rng.choice([-1, 1])
            strip.spikes_known &= spike < 0.01
        elif choice < 0.22:
            mv = log_uniform(rng, 0.8, 3.5) / strip.size  # at which most QRS complexes clip
            samples = ad8232(samples * mv, RATE) / mv
        strip.samples = remove_baseline(samples)
        if rng.random() < 0.06:
            _blank(rng, strip)
        return strip


def _splice(rng: Generator, before: Strip, after: Strip) -> Strip:
    """The onset of VF, of which the databases have only a few dozen."""
    at = int(rng.integers(2 * RATE, LENGTH - RATE))
    gain = before.size / after.size * log_uniform(rng, 0.2, 1.5)
    before.samples[at:] = gain * (after.samples[at:] - after.samples[at]) + before.samples[at]
    before.keep_beats(before.beats < at)
    before.beats_known[at:], before.vf[at:], before.vt[at:] = False, 1, 1
    before.p_waves, before.p_known[at:] = before.p_waves[before.p_waves < at], True
    before.size, before.af = min(before.size, gain * after.size), unknown()
    return before


def _blank(rng: Generator, strip: Strip) -> None:
    """Missing samples, which the monitor passes on as zeros, as it does before a stream starts."""
    head = 0, int(rng.integers(LENGTH - RATE))
    tail = LENGTH - int(rng.integers(3 * RATE)), LENGTH
    start = int(rng.integers(LENGTH))
    middle = start, start + int(rng.integers(30, 3 * RATE))
    start, end = (head, tail, head, middle)[rng.integers(4)]
    strip.samples[start:end] = 0
    strip.keep_beats((strip.beats < start) | (strip.beats >= end))
    strip.classes[strip.classes == detector.CLASSES.index("S")] = UNKNOWN
    strip.p_known[start:end] = strip.spikes_known[start:end] = False
    for target in strip.states:
        target[start:end] = np.nan


def _filtered(spike: Floats) -> Floats:
    """A spike's shape as the monitor's own filter leaves it, at unit height."""
    shape = resample_poly(resample(spike, pacing.SPIKE_RATE_HZ), pacing.SPIKE_RATE_HZ, RATE)
    return np.asarray(np.pad(shape, (0, len(spike) - len(shape))) / np.abs(shape).max())


def _heat(marks: Floats, known: NDArray[np.bool_], width: float) -> Floats:
    fine = np.arange(MARGIN, LENGTH - MARGIN, detector.QRS_STEP)
    heat = np.zeros(len(fine))
    if len(marks):
        distance = np.abs(fine[:, None] - marks).min(axis=1)
        heat = np.minimum(1, 1.25 * np.exp(-0.5 * np.minimum(distance / width, 9) ** 2))
    return np.where(known[fine], heat, np.nan).reshape(-1, detector.STEP // detector.QRS_STEP)


def _targets(strip: Strip) -> Floats:
    steps = detector.WINDOW // detector.STEP
    targets = np.full((steps, detector.OUTPUTS), np.nan)
    targets[:, detector.QRS] = _heat(strip.beats, strip.beats_known, _QRS_WIDTH * strip.qrs_width)
    targets[:, detector.P_WAVE] = _heat(strip.p_waves, strip.p_known, _P_WIDTH)
    targets[:, detector.SPIKE] = _heat(strip.spikes, strip.spikes_known, _SPIKE_WIDTH)
    classes = np.eye(len(detector.CLASSES))
    for at, label in zip(strip.beats, strip.classes, strict=True):
        if label != UNKNOWN and MARGIN + 3 <= at < LENGTH - MARGIN - 3:
            low, high = (int(at - MARGIN + side) // detector.STEP for side in (-3, 3))
            targets[low : high + 1, detector.CLASS] = classes[label]
    middles = slice(MARGIN + detector.STEP // 2, LENGTH - MARGIN, detector.STEP)
    targets[:, detector.STATES] = np.stack([state[middles] for state in strip.states], axis=1)
    return targets
