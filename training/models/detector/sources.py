"""Training strips cut from labelled recordings."""

import numpy as np
from numpy.random import Generator

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models.detector_inputs import CLASSES
from ecgwatch.signal.baseline import remove_baseline
from training.data import pacing
from training.data.augment import log_uniform, mix_leads, read_at, working_leads
from training.data.holters import SOME_AF
from training.data.recompose import Placed, lay_out
from training.data.recordings import Floats, Labelled, within
from training.models.detector import plain
from training.models.detector.made import beat_times
from training.models.detector.strip import LENGTH, TIMES_S, UNKNOWN, Strip, unknown, zeros
from training.models.detector.waves import LAGS_S, Typical, typical_beat

_N, _V, _Q = (CLASSES.index(label) for label in "NVQ")
_QRS_REACH = 10


class Source:
    """One recording at the working rate, with what is known of each sample."""

    def __init__(self, record: Labelled, beats_s: Floats | None = None) -> None:
        self._leads = working_leads(record).astype(np.float32)
        times = np.arange(self._leads.shape[1]) / RATE
        self._beats = (record.beats_s if beats_s is None else beats_s) * RATE
        self._classes = np.full(len(self._beats), UNKNOWN)
        self._known = np.zeros(len(times), bool)
        self._vf = np.zeros(len(times), np.float32)
        self._vf[within(times, record.spans("NOISE", "VT")) & (record.database == "vfdb")] = np.nan
        if record.verdict.startswith("Ventricular") and record.verdict.endswith("1"):
            self._vf[-30 * RATE :] = np.nan
        self._vf[within(times, record.spans("VF", "VFL"))] = 1
        self._af = _af_targets(record, times)
        self._noisy = np.full(len(times), np.nan, np.float32)
        self._spikes = np.zeros(0)
        if record.database == "cinc2015":
            self._spikes = pacing.find_spikes(record.leads[0], record.rate_hz) * RATE
        paced = record.spans("PM") or (record.labels == "Q").sum() > 50
        self._spikes_known = not paced and record.database not in ("ludb", "cudb")
        self._only_noise = record.verdict == "~"
        if self._only_noise:
            self._noisy[:] = 1
        elif len(self._beats):
            self._take_labels(record)
        else:
            self._make_labels(record)
        self._known[self._vf == 1], self._noisy[self._vf == 1] = False, 0
        self._vt = self._vt_targets(record, times)
        self._noisy[self._vt == 1] = 0
        self._p_waves, self._p_known = np.zeros(0), np.zeros(len(times), bool)
        self.typical = self._find_p_waves(record)
        self._events = np.concatenate(
            [self._beats[self._classes > _N], np.flatnonzero(self._vt == 1)[:: RATE // 2]]
        )
        self._ends_in_alarm = record.database == "cinc2015"

    @property
    def shows_spikes(self) -> bool:
        return bool(len(self._spikes))

    def cut(self, rng: Generator, *, on_event: bool) -> Strip:
        """A strip at a random place and speed, around an abnormal stretch if `on_event`."""
        total = self._leads.shape[1]
        step = log_uniform(rng, 0.78, 1.3) if rng.random() < 0.95 else log_uniform(rng, 0.6, 2.2)
        step = min(step, (total - 4) / LENGTH)
        start = rng.uniform(0, total - step * LENGTH)
        if on_event and len(self._events):
            start = self._events[rng.integers(len(self._events))] - rng.random() * step * LENGTH
        elif self._ends_in_alarm and rng.random() < 0.5:
            start = total - rng.uniform(8, 20) * RATE
        first = int(np.clip(start, 0, total - step * LENGTH - 2))
        positions = step * np.arange(LENGTH, dtype=np.float64)
        lead = mix_leads(rng, self._leads[:, first : first + int(step * LENGTH) + 3])
        samples = read_at(lead, positions)
        index = first + positions.astype(np.intp)
        low, high = np.searchsorted(self._beats, [first, index[-1]])
        beats = centre_on_qrs(samples, (self._beats[low:high] - first) / step)
        vf = self._vf[index].astype(np.float64)
        vt = self._vt[index].astype(np.float64)
        legible = np.isfinite(vf) | (vt == 1)
        if not 0.75 < step < 1.35:  # so far from its own speed, VT and flutter change places
            vf[(vf == 1) | (self._classes[low:high] == _V).any()] = np.nan
            vt[(vt == 1) | (step > 1)] = np.nan
        return Strip(
            samples,
            _size(samples, beats),
            beats,
            self._classes[low:high].copy(),
            self._known[index],
            vf=vf,
            af=self._af[index].astype(np.float64),
            noisy=self._noisy[index].astype(np.float64),
            unreadable=unknown() if self._only_noise else np.where(legible, 0, np.nan),
            vt=vt,
            not_ecg=np.where(self._known[index] | (vt == 1), 0, np.nan),
            p_waves=_inside((self._p_waves - first) / step),
            p_known=self._p_known[index],
            spikes=_inside((self._spikes - first) / step),
            spikes_known=np.full(LENGTH, self._spikes_known),
        )

    def wide_beat(self, rng: Generator) -> Floats | None:
        """One of this person's V or paced beats at LAGS_S, with a size of 1."""
        room = np.diff(self._beats, append=0) > 0.65 * RATE
        choices = self._beats[np.isin(self._classes, (_V, _Q)) & room & (self._beats > RATE)]
        if not len(choices):
            return None
        first = int(rng.choice(choices)) - RATE
        lead = mix_leads(rng, self._leads[:, first : first + 2 * RATE])
        mark = centre_on_qrs(lead, np.array([float(RATE)]))[0]
        beat = read_at(lead, mark + LAGS_S * RATE)
        beat -= np.interp(LAGS_S, (-0.13, 0.5), np.interp((-0.13, 0.5), LAGS_S, beat))
        beat *= np.interp(LAGS_S, (-0.15, -0.11, 0.45, 0.53), (0, 1, 1, 0))
        return np.asarray(beat / (np.ptp(beat) + 1e-9))

    def rearrange(self, rng: Generator) -> Strip:
        """This person's own beats in a new rhythm: very slow, very fast, or with a run of VT."""
        ventricular = np.flatnonzero(self._classes[20:-20] == _V) + 20
        with_run = len(ventricular) > 10 and rng.random() < 0.6
        centre = rng.choice(ventricular) if with_run else rng.integers(20, len(self._beats) - 20)
        near = np.arange(centre - 15, centre + 15)
        normal = near[(self._classes[near] == _N) & (self._classes[near + 1] == _N)]
        if not len(normal):
            return self.cut(rng, on_event=False)
        first = max(0, int(self._beats[near[0]]) - RATE)
        lead = remove_baseline(
            mix_leads(rng, self._leads[:, first : int(self._beats[near[-1]]) + RATE])
        )
        marks = centre_on_qrs(lead, self._beats[near] - first)
        rr_s = 60 / (log_uniform(rng, 50, 110) if with_run else log_uniform(rng, 22, 270))
        plan = [(at, rng.choice(normal), rr_s) for at in beat_times(rng, rr_s, jitter=0.03)]
        if with_run:
            run_rr_s, start_s = 60 / rng.uniform(100, 200), rng.uniform(-4, 6)
            end_s = max(start_s, 0) + rng.uniform(1.5, 10)
            run = beat_times(rng, run_rr_s, jitter=0.025)
            plan = [beat for beat in plan if not start_s - 0.4 < beat[0] < end_s + 0.6]
            plan += [(at, centre, run_rr_s) for at in run[(run > start_s) & (run < end_s)]]
        plan.sort()
        run_gain, placed = log_uniform(rng, 0.4, 1.3), []
        for at, beat, interval_s in plan:
            own_s = (self._beats[beat + 1] - self._beats[beat]) / RATE
            before_s, gain = (0.12, run_gain) if beat == centre and with_run else (0.27, 1.0)
            gain *= rng.normal(1, 0.07)
            placed.append(Placed(at, marks[beat - near[0]], own_s, interval_s, before_s, gain))
        samples = lay_out(lead, placed, LENGTH)
        beats = np.array([at for at, _, _ in plan]) * RATE
        classes = self._classes[[beat for _, beat, _ in plan]]
        strip = Strip(samples, _size(samples, beats), beats, classes, af=zeros())
        if with_run:
            strip.p_known = (start_s < TIMES_S) & (end_s > TIMES_S)
            strip.vt[strip.p_known] = 1
        return strip

    def _vt_targets(self, record: Labelled, times: Floats) -> Floats:
        vt = np.where(np.isnan(self._vf) | (record.database == "cudb"), np.nan, 0)
        vt[within(times, record.spans("HGEA", "VER", "IVR"))] = np.nan
        ventricular = self._classes == _V
        for index in np.flatnonzero(ventricular[:-2] & ventricular[1:-1] & ventricular[2:]):
            vt[int(self._beats[index]) : int(self._beats[index + 2])] = np.nan
        vt[within(times, record.spans("VT", "VF", "VFL"))] = 1
        return vt

    def _find_p_waves(self, record: Labelled) -> Typical | None:
        """In sinus rhythm each normal beat has its P wave where the typical beat has."""
        self._p_known[(self._af == 1) | (self._vt == 1)] = True
        normal = (self._classes == _N) | (record.database == "ludb")
        index = np.flatnonzero(normal[1:] & np.isin(self._classes[:-1], (_N, UNKNOWN))) + 1
        at = self._beats[index].astype(np.intp).clip(max=len(self._af) - 1)
        sinus = (self._af[at] == 0) | (record.database == "ludb")
        sinus &= ~within(at / RATE, record.spans("?", "NOD", "SVTA", "PM", "BII"))
        index = index[sinus & (self._beats[index] - self._beats[index - 1] < 1.8 * RATE)]
        marks = centre_on_qrs(self._leads[0].astype(np.float64), self._beats[index])
        typical = typical_beat(self._leads.astype(np.float64), marks)
        if typical and np.isfinite(typical.p_s):
            self._p_waves = marks + typical.p_s * RATE
            for start, end in self._beats[np.stack([index - 1, index], axis=1)].astype(np.intp):
                self._p_known[start:end] = True
        return typical

    def _take_labels(self, record: Labelled) -> None:
        self._known[max(0, int(self._beats[0]) - 20) : int(self._beats[-1]) + 20] = True
        if record.database == "cudb":  # beats are not labelled where its signal is bad
            for index in np.flatnonzero(np.diff(self._beats) > 2 * RATE):
                self._known[int(self._beats[index]) + 20 : int(self._beats[index + 1]) - 20] = False
        elif record.database != "ludb":
            labels = plain.trusted_labels(record)
            self._classes = np.array([CLASSES.find(label) for label in labels])
        self._noisy[self._known] = 0

    def _make_labels(self, record: Labelled) -> None:
        lead = self._leads[0].astype(np.float64)
        beats, on_time, self._known = (
            plain.paced_beats(lead, self._spikes) if len(self._spikes) else plain.plain_beats(lead)
        )
        if len(self._spikes) and record.verdict in ("Asystole,1", "Bradycardia,1"):
            self._known[-16 * RATE :] = False
        self._known &= self._vf == 0
        kept = self._known[beats.astype(np.intp)]
        rows = [
            (at, _N if n else UNKNOWN) for at, n in zip(beats[kept], on_time[kept], strict=True)
        ]
        for start_s, end_s in record.spans("VT"):
            for first in range(int(start_s * RATE), int((end_s - 4) * RATE), 4 * RATE):
                span = slice(first, first + 4 * RATE)
                bpm, peaks = plain.tachycardia_beats(lead[span])
                if bpm > plain.FLUTTER_BPM + 10:
                    self._vf[span], self._noisy[span] = 0.7, 0
                elif bpm < plain.FLUTTER_BPM and len(peaks):
                    rows += [(first + peak, _V) for peak in peaks]
                    self._vf[span], self._known[first + 24 : span.stop - 24] = 0, True
        self._beats = np.array([at for at, _ in sorted(rows)], float)
        self._classes = np.array([label for _, label in sorted(rows)], np.intp)
        self._noisy[self._known] = 0


def _af_targets(record: Labelled, times: Floats) -> Floats:
    if record.database in ("mitdb", "ptbxl", "chapman", "afpdb", "aftdb"):
        return np.where(
            within(times, record.spans("AFL", "PM", SOME_AF)),
            np.nan,
            within(times, record.spans("AFIB")),
        )
    if record.database == "svdb":
        uneven = np.interp(times, record.beats_s, plain.irregular(record.beats_s, record.labels))
        return np.where(uneven > 0, np.nan, 0)
    if record.verdict in ("N", "A", "O") or record.database == "nsrdb":
        return np.full(len(times), float(record.verdict == "A"))
    return np.full(len(times), np.nan)


def _inside(marks: Floats) -> Floats:
    return marks[(marks > -RATE) & (marks < LENGTH + RATE)]


def _around(samples: Floats, beats: Floats) -> Floats:
    index = np.rint(beats).astype(np.intp)[:, None] + np.arange(-_QRS_REACH, _QRS_REACH + 1)
    return np.asarray(samples.take(index, mode="clip"))


def centre_on_qrs(samples: Floats, beats: Floats) -> Floats:
    """Databases mark different points of the QRS. Move each mark to the centre of its slopes."""
    slopes = np.diff(_around(samples, beats), axis=1) ** 2 + 1e-12
    lags = np.arange(-_QRS_REACH, _QRS_REACH) + 0.5
    return np.asarray(np.rint(beats) + slopes @ lags / slopes.sum(axis=1))


def _size(samples: Floats, beats: Floats) -> float:
    if len(beats) >= 3:
        return float(np.median(np.ptp(_around(samples, beats), axis=1))) + 1e-6
    return float(np.median(np.ptp(samples.reshape(-1, RATE), axis=1))) + 1e-6
