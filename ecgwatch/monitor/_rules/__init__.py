"""The rules that turn seconds and beats into episodes and alerts.

Their numbers that are not a patient's limits were chosen on the training and validation people.
"""

from dataclasses import dataclass, field

from ecgwatch.findings import Beat, Kind
from ecgwatch.monitor._episodes import EpisodeLog
from ecgwatch.monitor._judge import JudgedBeat
from ecgwatch.monitor._quality import Second, Signal
from ecgwatch.monitor._rules.af import AtrialFibrillation
from ecgwatch.monitor._rules.arrest import STOPPED, Dwindling, Fibrillation, Standstill
from ecgwatch.monitor._rules.av_block import AvBlock
from ecgwatch.monitor._rules.contact import Contact
from ecgwatch.monitor._rules.ectopy import Anomaly, Patterns
from ecgwatch.monitor._rules.first_rhythm import FirstRhythm
from ecgwatch.monitor._rules.idioventricular import Idioventricular
from ecgwatch.monitor._rules.pacing import Pacing
from ecgwatch.monitor._rules.rate import Rate
from ecgwatch.monitor._rules.short_runs import ShortRuns
from ecgwatch.monitor._rules.svt import Svt
from ecgwatch.monitor._rules.trends import Trends
from ecgwatch.monitor._rules.vt import VentricularRun

LOST_S = 30  # with no beat to be read for so long, no rhythm is said to go on
_OUTLAST_BEATS = (*STOPPED, Kind.PAUSE, Kind.VF, Kind.NO_CAPTURE, Kind.LEAD_OFF, Kind.UNREADABLE)
_AF = Kind.AF
_BEATS_AFTER_AN_ARREST = 8
_MAYBE_VF, _MAYBE_VT, _NOISY = 0.15, 0.1, 0.5  # probabilities
_MAYBE_VF_IF_PACED = 0.03  # bare spikes would give a steady, normal rate
_SURE_VT_S = 5  # by the detector
_SURE_VT = 0.8  # the probability that a beat is then given
# After so many false beats in a row, the detector's beats are for so long no sign of a heartbeat.
_FALSE_BEATS, _FALSE_S = 3, 4


@dataclass
class Rules:
    contact: Contact = field(default_factory=Contact)
    standstill: Standstill = field(default_factory=Standstill)
    fibrillation: Fibrillation = field(default_factory=Fibrillation)
    dwindling: Dwindling = field(default_factory=Dwindling)
    pacing: Pacing = field(default_factory=Pacing)
    af: AtrialFibrillation = field(default_factory=AtrialFibrillation)
    first: FirstRhythm = field(default_factory=FirstRhythm)
    run: VentricularRun = field(default_factory=VentricularRun)
    idioventricular: Idioventricular = field(default_factory=Idioventricular)
    short_runs: ShortRuns = field(default_factory=ShortRuns)
    svt: Svt = field(default_factory=Svt)
    av_block: AvBlock = field(default_factory=AvBlock)
    rate: Rate = field(default_factory=Rate)
    patterns: Patterns = field(default_factory=Patterns)
    anomaly: Anomaly = field(default_factory=Anomaly)
    trends: Trends = field(default_factory=Trends)
    last_beat_s: float | None = None
    beats_to_prove: int = 0  # that the heart beats again; in an arrest, a few may be artefacts
    vt_seconds: int = 0  # in a row, by the detector
    false_s: list[float] = field(default_factory=list)  # the latest false beats in a row
    broken: bool = False  # by a gap before a beat that proved false

    def on_beat(self, log: EpisodeLog, judged: JudgedBeat, *, calibrated: bool) -> None:
        self.broken |= not judged.unbroken
        previous_s = None if self.broken else self.last_beat_s
        rr_ms = None if previous_s is None else round(1000 * (judged.time_s - previous_s))
        if self.first.unproven:
            self.first.on_beat(log, judged, rr_ms)
        if self.vt_seconds >= _SURE_VT_S or self.first.is_vt:
            # VT that is all that a stream has shown would pass for the patient's usual beat.
            sureness, strangeness = max(judged.ventricular, _SURE_VT), max(judged.anomaly, _SURE_VT)
            judged = judged._replace(
                label="V", usual=False, ventricular=sureness, anomaly=strangeness
            )
        if judged.label == "X":
            self.false_s = [*self.false_s[1 - _FALSE_BEATS :], judged.time_s]
            return
        self.false_s, af = [], self.af.sure
        in_svt = self.svt.on_beat(log, judged, rr_ms, in_af=af or _AF in log.state.open)
        if judged.label == "N" and in_svt:  # inside a run an S beat no longer looks early
            judged = judged._replace(label="S")
        elif judged.label == "S" and not in_svt and (af or log.is_open(Kind.AV_BLOCK)):
            # In AF no beat is on time, so none is early. In block, any beat is beside a pause.
            judged = judged._replace(label="N")
        beat = _beat(judged, rr_ms, calibrated)
        self.last_beat_s, self.broken = judged.time_s, False
        log.found.beats.append(beat)
        if self.beats_to_prove:
            self.beats_to_prove -= 1
        self.run.on_beat(log, beat, judged)
        self.idioventricular.on_beat(log, beat, judged)
        self.short_runs.on_beat(log, beat, judged)
        self.patterns.on_beat(log, beat, judged)
        self.rate.on_beat(log, beat, judged)
        self.av_block.on_beat(log, beat, judged)
        self.anomaly.on_beat(log, beat, judged)
        self.trends.on_beat(log, beat, judged)

    def on_second(self, log: EpisodeLog, second: Second, end_s: float) -> None:
        """`end_s` is the second's end, or the stream's if that comes first."""
        if second.signal is Signal.READABLE:
            log.found.readable_s += end_s - second.start_s
        self.vt_seconds = second.vt_seconds
        self.first.on_second(second)
        only_false = len(self.false_s) == _FALSE_BEATS and end_s - self.false_s[-1] < _FALSE_S
        if only_false and second.absence.seen:
            second = second._replace(absence=second.absence._replace(beats_s=(), doubtful=True))
        for urgent in (self.standstill, self.fibrillation, self.dwindling, self.pacing):
            urgent.on_second(log, second, end_s)
        if self._doubts_the_pulse(log, second):
            self.beats_to_prove = _BEATS_AFTER_AN_ARREST
        for rule in (self.contact, self.af, self.run):
            rule.on_second(log, second, end_s)
        if self.last_beat_s is not None and end_s - self.last_beat_s > LOST_S:
            self.short_runs.close(log)
            for kind in Kind:
                if kind not in _OUTLAST_BEATS:
                    log.end(kind, self.last_beat_s)
            self.last_beat_s, self.pacing.paced_s = None, []
            self.af, self.rate, self.anomaly = AtrialFibrillation(), Rate(), Anomaly()
            self.idioventricular, self.svt, self.av_block = Idioventricular(), Svt(), AvBlock()
            self.trends.interrupt()
        log.release_groups()

    def _doubts_the_pulse(self, log: EpisodeLog, second: Second) -> bool:
        """Waves that may be VF give no heart rate. Only calm, clean beats bring it back.

        The same holds for a new patient, who may have been in an arrest from the start.
        """
        reading = second.reading
        hint = _MAYBE_VF_IF_PACED if self.pacing.has_paced else _MAYBE_VF
        if second.fibrillating or reading.vf > hint or log.is_open(Kind.VF, *STOPPED):
            return True
        wary = self.beats_to_prove or not second.proven
        return bool(wary) and (reading.vt > _MAYBE_VT or reading.noisy > _NOISY)

    def heart_rate_bpm(self, now_s: float, longest_s: float) -> int | None:
        """None unless a beat was judged within `longest_s`, and enough since any arrest."""
        beating = self.last_beat_s is not None and now_s - self.last_beat_s <= longest_s
        return self.rate.bpm if beating and not self.beats_to_prove else None

    def on_end(self, log: EpisodeLog, end_s: float) -> None:
        """The stream has ended: tell what was waiting to be told, and close every episode."""
        self.standstill.close(log, end_s)
        self.run.close(log, end_s)
        self.short_runs.close(log)
        for kind in Kind:
            log.end(kind, end_s)
        log.release_groups(everything=True)


def _beat(judged: JudgedBeat, rr_ms: int | None, calibrated: bool) -> Beat:
    return Beat(
        round(judged.time_s, 3),
        judged.label,
        judged.score,
        rr_ms,
        judged.qrs_ms,
        judged.pr_ms,
        judged.qt_ms,
        judged.qtc_ms,
        judged.amplitude if calibrated else None,
        judged.isoelectric if calibrated else None,
        judged.st if calibrated else None,
        judged.group,
    )
