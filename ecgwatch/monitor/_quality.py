"""Decides what each second is: beats, fibrillation, silence, noise or a lead off."""

from dataclasses import dataclass, field
from enum import StrEnum
from statistics import median
from typing import NamedTuple

import numpy as np

from ecgwatch.monitor._complexes import QUIET, SMALL, believed, is_sure, learn, may_be_a_blip
from ecgwatch.monitor._detect import Candidate, Reading, Wave
from ecgwatch.monitor._flutter_waves import FlutterWaves
from ecgwatch.monitor._impostors import is_no_heart
from ecgwatch.monitor._intake import BLOCKS, Hops
from ecgwatch.monitor._memory import Memory
from ecgwatch.monitor._silence import (
    Silence,
    baseline_at,
    hits_a_rail,
    silence,
    stays_quiet,
    unexplained,
)

# Probabilities, chosen on the training and validation people.
_VF = 0.5
_VF_WITHOUT_BEATS = 0.25
_VF_WITHOUT_SCALE = 0.85  # when the signal is small, or no QRS is known to compare it with
_VT, _VT_GOES_ON = 0.75, 0.55
_VT_AT_FIRST, _VT_STILL = 0.55, 0.35  # before the patient's own beat has been seen
_NO_VT = 0.1
# Slow flutter under muscle noise is never certain, but is likely for second after second.
_VT_OF_LATE, _VT_FOLLOWS = 0.35, 0.2
_PLAIN = 0.8
_COUNTABLE = 0.65  # the heat of a beat in VT; one that is smoother, or faster, is flutter
_UNREADABLE = 0.75
_UNREADABLE_STILL = 0.5
_UNREADABLE_AT_FIRST = 0.3
_FINE_VF = 0.06  # of the patient's QRS height
# A heart is taken to be there after so many sure beats of like height within so long.
_LOCK_BEATS, _LOCK_S, _LOCK_RATIO = 3, 8, 3.0
_LOCK_VF_S = 10  # or after so long in VF, which may fade into asystole
_SMOOTH_VT_S = 3
_PROOF_BEATS = 8
_WARY_S = 45
_UNHURRIED_S = 0.6
_AF = 0.5
# In a silence, small peaks are beats once so many have come, each soon after the last.
_SMALL_BEATS, _SMALL_APART_S = 3, 2.2
_OVERDUE_S = 1.6
_P_WAVE_S = 0.3
_ROOM_FOR_A_RAIL_S = 0.5
_AHEAD_S = 0.75
_BASELINE_FOLLOWS = 0.05  # in each second


class Signal(StrEnum):
    READABLE = "readable"
    UNREADABLE = "unreadable"
    LEAD_OFF = "lead_off"


class Absence(NamedTuple):
    """What a second says about a heart that may have stopped."""

    seen: bool = False  # any beat in it would have been found, or has been
    beats_s: tuple[float, ...] = ()  # those beside a short hole too, which are not reported
    holed: bool = False
    doubtful: bool = False  # the leads may be off
    restless: bool = False  # something as tall as a QRS came before the first beat
    ahead_s: float = 0.0  # for how long after the second nothing stirs
    # When something as tall as a QRS, and no beat, was there. None if even that is not known.
    bursts_s: tuple[float, ...] | None = None


class Second(NamedTuple):
    """One judged second."""

    start_s: int
    signal: Signal
    beats: list[Candidate]
    fibrillating: bool
    reading: Reading
    p_waves: list[Wave]
    spikes: list[Wave]
    vt_seconds: int  # how long the detector has seen VT or VF
    known: bool  # a heart has been seen, in this stream or an earlier one
    proven: bool  # and so has its own beat, outside any arrest
    absence: Absence


@dataclass
class Quality:
    memory: Memory = field(default_factory=Memory)
    on_trial: list[list[float]] = field(default_factory=list)  # time and height, until it knows
    last_beat_s: float = -1.0
    last_tall_s: float = -1.0  # the last beat of about the remembered size
    last_p_s: float = -1.0
    last_spike_s: float = -1.0
    last_readable_s: int = -1
    last_unseen_s: int = 0
    last_vf_s: int = -30
    vt_seconds: int = 0  # in a row
    smooth_vt: float = 0.0  # a running mean of its probability, in seconds with no plain beat
    small_s: list[float] = field(default_factory=list)  # small peaks that are not yet believed
    baselines: list[float] = field(default_factory=list)  # at the last beat, and the usual one
    vf_sizes: list[float] = field(default_factory=list)  # of each second, until a heart is known
    calm_beats: int = 0  # since the last hint of VT, until the memory is proven
    unproven_s: int = 0  # with beats, until then
    flutter_waves: FlutterWaves = field(default_factory=FlutterWaves)

    def judge(self, hops: Hops, second: int, reading: Reading, *, end_s: float) -> Second:
        reading = self.flutter_waves.discount(self.memory, hops, second, reading)
        proven = self.memory.proven
        self.vt_seconds = self.vt_seconds + 1 if self._sees_vt(reading) else 0
        signal, beats, fibrillating, absence = self._judge(hops, second, reading, end_s)
        p_waves: list[Wave] = []
        spikes: list[Wave] = []
        if fibrillating:
            if not self.memory.height:
                self._lock_on_vf(second, reading, hops.hum[second - hops.first])
            self.last_vf_s = second
        elif signal is Signal.READABLE:
            p_waves = [wave for wave in reading.p_waves if wave.time_s > self.last_p_s + 0.1]
            spikes = [wave for wave in reading.spikes if wave.time_s > self.last_spike_s + 0.05]
            self.last_p_s = p_waves[-1].time_s if p_waves else self.last_p_s
            self.last_spike_s = spikes[-1].time_s if spikes else self.last_spike_s
        if signal is Signal.READABLE:
            self.last_readable_s = second
            if beats or fibrillating or not self.baselines:
                level = baseline_at(hops, beats[0].time_s if beats else second)
                usual = self.baselines[1] if self.baselines else level
                self.baselines = [level, usual + _BASELINE_FOLLOWS * (level - usual)]
        elif not absence.seen:
            self.last_unseen_s = second
        if not proven:
            self._prove(reading, beats)
        self.last_beat_s = absence.beats_s[-1] if absence.beats_s else self.last_beat_s
        if known := bool(self.memory.height):
            for beat in beats:
                if beat.height > QUIET * self.memory.height:
                    self.last_tall_s = beat.time_s
                if is_sure(beat, reading):
                    learn(self.memory, hops, second, reading, beat)
            if absence.beats_s and self.last_beat_s < second + _ROOM_FOR_A_RAIL_S:
                self._watch_rails(hops, second)
        heart = beats, fibrillating, reading, p_waves, spikes, self.vt_seconds
        return Second(second, signal, *heart, known, proven, absence)

    def _judge(
        self, hops: Hops, second: int, reading: Reading, end_s: float
    ) -> tuple[Signal, list[Candidate], bool, Absence]:
        at, memory = second - hops.first, self.memory
        missing = hops.missing[at]
        if hops.lead_off[at]:
            self._watch_rails(hops, second)
            return Signal.LEAD_OFF, [], False, Absence()
        if missing > BLOCKS // 2:
            return Signal.UNREADABLE, [], False, Absence()
        moved = self.last_tall_s < self.last_unseen_s
        beats = believed(memory, hops, reading, after_s=self.last_beat_s, end_s=end_s, moved=moved)
        fibrillating = self._fibrillates(second, reading, beats)
        unproven = not memory.height and (beats or fibrillating)
        if unproven and is_no_heart(hops, second, reading, beats, end_s):
            self.vt_seconds = 0
            return Signal.UNREADABLE, [], False, Absence()
        if fibrillating:
            return Signal.READABLE, [], True, Absence()
        beats = self._in_rhythm(hops, beats)
        beats_s = tuple(beat.time_s for beat in beats)
        if not memory.height:
            if missing or not self._on_trial(second, reading, beats, hops.hum[at]):
                return Signal.UNREADABLE, [], False, Absence()
            return Signal.READABLE, beats, False, Absence(True, beats_s)
        was_readable = self.last_unseen_s < second - 1 or self.last_readable_s == second - 1
        if beats and reading.unreadable < (_UNREADABLE if was_readable else _UNREADABLE_STILL):
            restless = self._bursts_s(second, reading, beats[0].time_s - _P_WAVE_S)
            absence = Absence(True, beats_s, bool(missing), restless=bool(restless), bursts_s=())
            if missing:
                return Signal.UNREADABLE, [], False, absence
            return Signal.READABLE, beats, False, absence
        signal, absence = self._without_beats(hops, second, reading, end_s)
        return signal, [], False, absence

    def _without_beats(
        self, hops: Hops, second: int, reading: Reading, end_s: float
    ) -> tuple[Signal, Absence]:
        memory, heart_s = self.memory, max(self.last_beat_s, self.last_vf_s)
        self._watch_rails(hops, second)
        unbroken = self.last_unseen_s < heart_s
        found = silence(memory, hops, second, reading, heart_s=heart_s, unbroken=unbroken)
        if found is Silence.OFF_BODY:
            return Signal.LEAD_OFF, Absence()
        if found is Silence.NOISE:
            bursts_s = self._bursts_s(second, reading, second + 1)
            # With no burst to blame, the amplifier is blocked or hum drowns it.
            countable = bursts_s and not memory.detached
            return Signal.UNREADABLE, Absence(bursts_s=bursts_s if countable else None)
        holed = bool(hops.missing[second - hops.first])
        ahead = second + 1 + _AHEAD_S <= end_s and second - heart_s > 1
        ahead_s = _AHEAD_S * (ahead and stays_quiet(memory, hops, second, _AHEAD_S))
        maybe_beating = self.small_s and second - self.small_s[-1] < _SMALL_APART_S - 1
        doubtful = found is Silence.DOUBTFUL or bool(maybe_beating)
        absence = Absence(True, (), holed, doubtful, ahead_s=ahead_s, bursts_s=())
        return Signal.UNREADABLE if holed else Signal.READABLE, absence

    def _in_rhythm(self, hops: Hops, beats: list[Candidate]) -> list[Candidate]:
        """One small blip must not end an asystole, nor teach the memory its size."""
        for index, beat in enumerate(beats):
            silent = beat.time_s - self.last_beat_s > _SMALL_APART_S or self.last_beat_s < 0
            if silent and may_be_a_blip(self.memory, hops, beat):
                gap_s = beat.time_s - self.small_s[-1] if self.small_s else np.inf
                if gap_s > 0.1:
                    self.small_s = [*self.small_s * (gap_s < _SMALL_APART_S), beat.time_s]
                if len(self.small_s) < _SMALL_BEATS:
                    continue
            self.small_s = []
            return beats[index:]
        return []

    def _watch_rails(self, hops: Hops, second: int) -> None:
        if self.memory.height and self.baselines:
            self.memory.detached |= hits_a_rail(self.memory, hops, second, self.baselines)

    def _bursts_s(self, second: int, reading: Reading, until_s: float) -> tuple[float, ...]:
        tall = QUIET * self.memory.height
        blocks = unexplained(second, reading, self.last_beat_s, until_s, least=tall)
        return tuple([start_s for start_s, _ in blocks])

    def _sees_vt(self, reading: Reading) -> bool:
        smooth = reading.vt > _NO_VT and all(each.heat < _COUNTABLE for each in reading.candidates)
        self.smooth_vt += _VT_FOLLOWS * (smooth * reading.vt - self.smooth_vt)
        if reading.vt <= _NO_VT:
            return False
        starts, goes_on = (_VT_AT_FIRST, _VT_STILL) if self._is_wary() else (_VT, _VT_GOES_ON)
        needed = goes_on if self.vt_seconds >= _SMOOTH_VT_S else starts
        return reading.vt > needed or self.smooth_vt > _VT_OF_LATE

    def _fibrillates(self, second: int, reading: Reading, beats: list[Candidate]) -> bool:
        size = max(reading.peaks)
        if size <= _FINE_VF * self.memory.height:
            return False
        smooth = reading.vf > _VF or all(beat.heat < _COUNTABLE for beat in beats)
        if smooth and self.vt_seconds >= _SMOOTH_VT_S and size >= SMALL * self.memory.height:
            return True
        goes_on = second - self.last_vf_s <= 2
        if size < SMALL * self.memory.height:
            return reading.vf > (_VF if goes_on else _VF_WITHOUT_SCALE)
        if not (self.memory.height or goes_on):
            return reading.vf > (_VF if self.vt_seconds else _VF_WITHOUT_SCALE)
        return reading.vf > (_VF if beats and not self._is_wary() else _VF_WITHOUT_BEATS)

    def _on_trial(self, second: int, reading: Reading, beats: list[Candidate], hum: float) -> bool:
        """Whether to believe these beats before a heart is known to be there.

        A knock on a loose electrode looks like one beat, and the stillness after it like asystole.
        A stream that is legible from its start is believed meanwhile, so that it loses no beats.
        """
        if max(reading.unreadable, reading.unreadable_lately) > _UNREADABLE_AT_FIRST:
            return False
        if not beats:
            return second < _LOCK_S and second - self.last_beat_s < _OVERDUE_S
        for beat in beats:
            earlier = [row for row in self.on_trial if row[0] > beat.time_s - _LOCK_S]
            sure = is_sure(beat, reading) or self.vt_seconds >= _SMOOTH_VT_S
            if sure and beat.height and all(beat.time_s - row[0] > 0.1 for row in earlier):
                self.on_trial = [*earlier, [beat.time_s, beat.height]]
                alike = [1 / _LOCK_RATIO < row[1] / beat.height < _LOCK_RATIO for row in earlier]
                if 1 + sum(alike) >= _LOCK_BEATS:
                    self.memory.height, self.memory.hum, self.on_trial = beat.height, hum, []
                    return True
        from_start = second < _LOCK_S and second - self.last_readable_s <= 3
        plain = not self.last_unseen_s or all(beat.heat > _PLAIN for beat in beats)
        return from_start and plain and reading.noisy < _UNREADABLE_AT_FIRST

    def _is_wary(self) -> bool:
        """A new patient's beats may be the waves of an arrest, so they do not speak against one."""
        return not self.memory.proven and self.unproven_s < _WARY_S

    def _prove(self, reading: Reading, beats: list[Candidate]) -> None:
        """Beats are the patient's own if they are slow, led by P waves, or in AF."""
        self.unproven_s += bool(beats)
        if reading.vt > _NO_VT:
            self.calm_beats = 0
        elif beats and is_sure(beats[0], reading):
            slow = len(beats) < 3 and beats[0].time_s - self.last_beat_s > _UNHURRIED_S
            led = len(reading.p_waves) >= len(beats) or reading.af > _AF
            # VF between pacing spikes reads as slow beats in noise.
            if led or (slow and reading.noisy < _UNREADABLE_AT_FIRST):
                self.calm_beats += len(beats)
            elif not slow:  # in VT, a T wave passes for a P wave now and then
                self.calm_beats = max(self.calm_beats - len(beats), 0)
        self.memory.proven = bool(self.memory.height) and self.calm_beats >= _PROOF_BEATS

    def _lock_on_vf(self, second: int, reading: Reading, hum: float) -> None:
        earlier = self.vf_sizes if second - self.last_vf_s <= 2 else []
        self.vf_sizes = [*earlier, max(reading.peaks)]
        if len(self.vf_sizes) >= _LOCK_VF_S:
            self.memory.height, self.memory.hum, self.vf_sizes = median(self.vf_sizes), hum, []
