"""Findings that take minutes: PVC burden, a wide QRS, a long QT and an ST shift."""

from dataclasses import dataclass, field

from ecgwatch.findings import Beat, Kind, Priority
from ecgwatch.monitor._episodes import EpisodeLog
from ecgwatch.monitor._judge import JudgedBeat
from ecgwatch.monitor._rules.ectopy import NOISY

_BURDEN_MINUTES = 10
_BURDEN_ENDS = 0.8  # of the limit
_ENOUGH_BEATS = 15  # in a minute
_MOST, _FEW = 0.75, 0.4  # of a minute's beats beyond the limit: to begin, and to end
_ST_MEMORY_MINUTES = 30
# Places in the totals. A measure has a count, then a sum, then for an interval how many were long.
_BEATS, _VENTRICULAR, _QRS, _QTC, _ST, _TOTALS = 0, 1, 2, 5, 8, 10


@dataclass
class Trends:
    minute: int = 0
    totals: list[float] = field(
        default_factory=lambda: [0] * _TOTALS
    )  # over this minute's clean beats
    burden: list[list[float]] = field(default_factory=list)  # minute, beats, V beats
    beyond_s: dict[str, float] = field(default_factory=dict)  # by kind: since when
    usual_st_mv: float | None = None

    def on_beat(self, log: EpisodeLog, beat: Beat, judged: JudgedBeat) -> None:
        minute = int(beat.time_s // 60)
        if minute != self.minute:
            self._close_minute(log)
            self.minute, self.totals = minute, [0] * _TOTALS
        if judged.noisy > NOISY:
            return
        totals = self.totals
        totals[_BEATS] += 1
        totals[_VENTRICULAR] += beat.label == "V"
        if beat.label == "N":
            if qrs_ms := beat.qrs_ms:
                totals[_QRS] += 1
                totals[_QRS + 1] += qrs_ms
                totals[_QRS + 2] += qrs_ms > log.limits.wide_qrs_ms
            if qtc_ms := beat.qtc_ms:
                totals[_QTC] += 1
                totals[_QTC + 1] += qtc_ms
                totals[_QTC + 2] += qtc_ms > log.limits.long_qtc_ms
            if beat.st_mv is not None:
                totals[_ST] += 1
                totals[_ST + 1] += beat.st_mv

    def interrupt(self) -> None:
        """The signal was lost. Electrodes that were put back give another ST level."""
        self.totals, self.beyond_s, self.usual_st_mv = [0] * _TOTALS, {}, None

    def _close_minute(self, log: EpisodeLog) -> None:
        self._burden(log)
        for kind, at, words in ((Kind.WIDE_QRS, _QRS, "QRS of"), (Kind.LONG_QT, _QTC, "QTc of")):
            count, total_ms, long = self.totals[at : at + 3]
            if count >= _ENOUGH_BEATS:
                beyond = long / count > (_FEW if log.is_open(kind) else _MOST)
                self._track(log, kind, beyond, f"{words} {total_ms / count:.0f} ms")
        if self.totals[_ST] >= _ENOUGH_BEATS:
            st_mv = self.totals[_ST + 1] / self.totals[_ST]
            # A wearable's lead has no normal ST level, so the patient's own is the reference.
            usual_mv = st_mv if self.usual_st_mv is None else self.usual_st_mv
            shift_mv = st_mv - usual_mv
            limit_mv = log.limits.st_shift_mv * (0.5 if log.is_open(Kind.ST_SHIFT) else 1)
            beyond = abs(shift_mv) > limit_mv
            self._track(log, Kind.ST_SHIFT, beyond, f"ST moved by {shift_mv:+.2f} mV")
            self.usual_st_mv = usual_mv + (0 if beyond else shift_mv / _ST_MEMORY_MINUTES)

    def _track(self, log: EpisodeLog, kind: Kind, beyond: bool, words: str) -> None:
        if not beyond:
            self.beyond_s.pop(kind, None)
            log.end(kind, 60 * self.minute)
            return
        start_s = self.beyond_s.setdefault(kind, 60 * self.minute)
        lasted_s = 60 * (self.minute + 1) - start_s
        if lasted_s >= log.limits.interval_s:
            log.begin(kind, start_s)
            log.alert(kind, Priority.LOW, f"{words} for {lasted_s / 60:.0f} min")

    def _burden(self, log: EpisodeLog) -> None:
        first = self.minute + 1 - _BURDEN_MINUTES
        self.burden = [row for row in self.burden if row[0] >= first]
        self.burden.append([self.minute, self.totals[_BEATS], self.totals[_VENTRICULAR]])
        beats, ventricular = (sum(row[column] for row in self.burden) for column in (1, 2))
        if len(self.burden) < _BURDEN_MINUTES or beats < _BURDEN_MINUTES * _ENOUGH_BEATS:
            return
        percent, limit = 100 * ventricular / beats, log.limits.pvc_burden_percent
        if percent > limit:
            log.begin(Kind.PVC_BURDEN, 60 * first)
            reason = f"{percent:.0f}% of the beats in {_BURDEN_MINUTES} min were ventricular"
            log.alert(Kind.PVC_BURDEN, Priority.LOW, reason)
        elif percent < _BURDEN_ENDS * limit:
            log.end(Kind.PVC_BURDEN, 60 * self.minute)
