"""Describes each beat against this patient's own shapes and rhythm."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ecgwatch.models.beat_inputs import Beats, Kinship, distances
from ecgwatch.models.runtime import Array
from ecgwatch.monitor._intake import Floats
from ecgwatch.monitor._quality import Second, Signal
from ecgwatch.monitor._shapes import (
    GROUPS,
    PLAIN_STRIDE,
    SURELY_NORMAL,
    Joined,
    ShapeGroups,
    Traits,
)
from ecgwatch.monitor._sightings import Outline, Sighting
from ecgwatch.monitor._timing import HURRIED, PACE, SLOW, Rhythm, timings

_WAIT_S = 1.5  # for the next beat, before a beat is judged without it
_BREAK_S = 10
_WAVES_KEPT_S = 8
_SURE_P = 0.5
_NOISY = 0.5
_AF = 0.5
_MEASURED_EVERY = 8  # beats that the median has taken in; a young one is measured more often
_MEASURED_YOUNG = (1, 2, 3, 5, 12)
_SHARES_BOUNDS = 0.85  # correlation with the median's group, to be given the median's intervals
_P_BEFORE_S = (0.06, 0.36)  # from a P wave's peak to the beat that it may have led to
_SPIKE_BEFORE_S = (-0.01, 0.13)
_READABLE = Signal.READABLE


@dataclass
class Carried:
    """What the models said of earlier beats. They run later, so each beat carries this to them."""

    bounds: list[float] = field(default_factory=list)  # the median beat's
    strangeness: float = 0.0  # the autoencoder's error for the last plain beat that it was given
    # For each group's slot, a running mean of the probability that its beats are V.
    votes: list[float] = field(default_factory=lambda: [0.0] * GROUPS)


class Described(NamedTuple):
    """A beat with all that the models need to judge it."""

    time_s: float
    cut: Array  # filtered signal around the beat
    level: Floats  # the baseline under `cut`, for each LEVEL_STEP samples
    size: float
    median: Array  # of the patient's usual beats, with a QRS of size 1
    numbers: tuple[Sequence[float], ...]  # `stacked` reads them
    p_waves_s: list[float]  # the sure ones since the last beat
    group: int | None
    slot: int  # its group's
    like_median: bool  # enough to be given its intervals
    to_measure: Array | None  # the median with this beat in it, when that is due to be measured
    plain: int  # its turn among the plain beats, of which the first is learnt from; else 0
    carried: Carried


@dataclass
class Context:
    # The beat that waits for its successor: time, unbroken, heat, noisy, AF, then its classes.
    waiting: list[float] = field(default_factory=list)
    unbroken: bool = False
    last_s: float = 0.0
    last_classes: list[float] = field(default_factory=lambda: [1.0, 0, 0, 0, 0])
    last_family: int = 0  # the last beat's group, by slot
    last_usual: bool = False  # whether that was the usual one, and the median's
    plain: int = 0  # the latest plain beat's turn
    last_distances: list[float] = field(default_factory=lambda: [0.0, 0.0])
    rhythm: Rhythm = field(default_factory=Rhythm)
    # Means over the beats that the median took in: their distances from it in the P wave, QRS and
    # T wave, and how long before them a P wave came.
    usual: list[float] = field(default_factory=lambda: [-2.5, -1.5, -2.0, 0.16])
    p_waves: list[list[float]] = field(default_factory=list)  # time and heat of the latest
    spikes: list[list[float]] = field(default_factory=list)
    carried: Carried = field(default_factory=Carried)
    # Only a version 1 state has these, until its next beat.
    intervals_s: list[float] = field(default_factory=list)
    shapes: Array = field(default_factory=lambda: np.zeros(0, np.float32))
    families: list[list[float]] = field(default_factory=list)

    def follow(self, second: Second, *, last: bool) -> list[tuple[Sighting, list[float]]]:
        """The beats that can be described now, each with the sure P waves since the one before."""
        ready, reading = [], second.reading
        for kept, waves in ((self.p_waves, second.p_waves), (self.spikes, second.spikes)):
            while kept and kept[0][0] <= second.start_s - _WAVES_KEPT_S:
                del kept[0]
            for time_s, heat, _ in waves:
                kept.append([time_s, heat])
        for beat in second.beats:
            if self.waiting:
                ready.append(self._release(beat.time_s - self.waiting[0], reading.sees_waves))
            noisy, af = reading.noisy, reading.af
            self.waiting = [beat.time_s, self.unbroken, beat.heat, noisy, af, *beat.classes]
            self.unbroken = True
        if second.signal is not _READABLE or second.fibrillating:
            self.unbroken = False
        overdue = self.waiting and second.start_s + 1 - self.waiting[0] > _WAIT_S
        if self.waiting and (overdue or last or not self.unbroken):
            next_s = _WAIT_S if overdue and self.unbroken else 0.0
            ready.append(self._release(next_s, reading.sees_waves))
        return ready

    def _release(self, next_s: float, sees_waves: bool) -> tuple[Sighting, list[float]]:
        waiting, last_s, waves = self.waiting, self.last_s, self.p_waves
        self.waiting, self.last_s = [], (time_s := waiting[0])
        p_heat = p_lag_s = spike_heat = 0.0
        sure_s = []
        while waves and waves[0][0] < time_s:
            at_s, heat = waves.pop(0)
            if at_s > last_s:
                if heat > _SURE_P:
                    sure_s.append(at_s)
                if heat > p_heat and _P_BEFORE_S[0] < time_s - at_s < _P_BEFORE_S[1]:
                    p_heat, p_lag_s = heat, time_s - at_s
        while self.spikes and (lag_s := time_s - self.spikes[0][0]) > _SPIKE_BEFORE_S[0]:
            spike_heat = max(spike_heat, self.spikes.pop(0)[1] * (lag_s < _SPIKE_BEFORE_S[1]))
        seen = Sighting._make((*waiting, last_s, next_s, sees_waves, p_heat, p_lag_s, spike_heat))
        return seen, sure_s

    def describe(
        self, groups: ShapeGroups, seen: Sighting, p_waves_s: list[float], outline: Outline
    ) -> Described:
        """For each beat that `follow` gave, in turn."""
        time_s, unbroken, _, noisy, af, n, s, v, f, q, last_s, *_ = seen
        cut, _, qrs, level, size = outline
        broken = not last_s or time_s - last_s > _BREAK_S
        if resumed := broken or bool(self.families):
            self._resume(groups, broken)
        before_s, last_classes = time_s - last_s if unbroken else 0.0, self.last_classes
        pace = self.rhythm.follow(seen, before_s, len(p_waves_s), (n * last_classes[0]) ** 2)
        turn, likeness = 0, 0.0
        on_time = HURRIED * pace[3] < before_s < SLOW * pace[3] or af > _AF
        may_be_plain = on_time and self.last_usual and noisy < _NOISY and not resumed
        if may_be_plain and (likeness := groups.plain_likeness(qrs, size)):
            turn = self.plain = self.plain % PLAIN_STRIDE + 1
        last_distances, to_measure = self.last_distances, None
        if turn > 1:
            slot = usual = groups.median_slot
            median, taken_in, founded, like_median = groups.median, groups.median_beats, False, True
            kin: tuple[float, ...] = likeness, likeness, 1, 1
        else:
            median, taken_in, joined = self._learn(groups, seen, outline, pace, plain=bool(turn))
            slot, usual, alike, founded = joined
            kin = alike[usual], alike[self.last_family], slot == usual, self.last_family == usual
            like_median = slot == usual or alike[groups.median_slot] > _SHARES_BOUNDS
            count, self.last_usual = groups.median_beats, slot == usual
            due = count != taken_in and (count in _MEASURED_YOUNG or not count % _MEASURED_EVERY)
            to_measure = groups.median if due or resumed else None
        self.last_classes, self.last_family = [n, s, v, f, q], slot
        if turn:
            self.last_distances = [0.0, 0.0]
        own = theirs = [groups.counts.item(slot, 0), *groups.traits[slot].tolist()]
        if slot != usual:
            theirs = [groups.counts.item(usual, 0), *groups.traits[usual].tolist()]
        numbers = pace, seen, last_classes, own, theirs, kin, self.usual, last_distances, [taken_in]
        group = None if founded and noisy > _NOISY else groups.ids.item(slot)
        shape = time_s, cut, level, size, median, numbers, p_waves_s, group, slot, like_median
        return Described(*shape, to_measure, turn, self.carried)

    def _learn(
        self,
        groups: ShapeGroups,
        seen: Sighting,
        outline: Outline,
        pace: list[float],
        *,
        plain: bool,
    ) -> tuple[Array, int, Joined]:
        """Put a beat in its group. Returns the median to judge it by, and how many beats it has."""
        _, unit, qrs, _, size = outline
        before_s, next_s, sinus_s, steady_s = pace[:4]
        normal = seen.n > SURELY_NORMAL
        if normal and not plain and self.last_classes[0] > SURELY_NORMAL:
            groups.follow_inversion(unit)
        median, usual = groups.median, self.usual
        p, r, t = distances(unit, median).tolist() if groups.median_beats else usual[:3]
        self.last_distances = p_off, qrs_off = [p - usual[0], r - usual[1]]
        early, late = _against(before_s, sinus_s), _against(next_s, sinus_s)
        traits = Traits(math.log(size), seen.v, early, late, p_off, qrs_off, seen.p_heat)
        joined = groups.join(qrs, seen.time_s, traits, normal=normal, plain=plain)
        taken_in = groups.median_beats
        if joined.slot == joined.usual:
            fit = seen.noisy < _NOISY and not 0 < before_s < HURRIED * steady_s
            before = groups.median
            groups.follow_median(unit, joined, fit=fit, plain=plain)
            if groups.median_beats == 1 and groups.median is not before:
                self.last_distances = [0.0, 0.0]
                return groups.median, 0, joined
            if fit:
                share = 1 / min(groups.median_beats, 10 if plain else 20)
                found = p, r, t, seen.p_lag_s or usual[3]
                self.usual = [a + share * (b - a) for a, b in zip(usual, found, strict=True)]
        elif joined.slot == self.last_family:
            groups.give_way(joined)
        return median, taken_in, joined

    def _resume(self, groups: ShapeGroups, broken: bool) -> None:
        """At the first beat of a stream, after a break, or after an upgrade."""
        if self.families:
            groups.adopt(self.shapes, self.families)
            self.rhythm = Rhythm(self.intervals_s)
            self.intervals_s, self.shapes, self.families = [], np.zeros(0, np.float32), []
        if broken:
            groups.doubt()
            self.rhythm = Rhythm()


def _against(interval_s: float, sinus_s: float) -> float:
    return max(-2.0, min(2.0, 2 * math.log(interval_s / sinus_s))) if interval_s else 0.0


def stacked(beats: Sequence[Described]) -> Beats:
    """The beats may be of several streams."""
    sizes = np.array([beat.size for beat in beats], np.float32)
    cuts = np.array([beat.cut for beat in beats]) / sizes[:, None]
    medians = np.array([beat.median for beat in beats])
    numbers: list[float] = []
    for part in chain.from_iterable([beat.numbers for beat in beats]):
        numbers += part
    rows = np.frombuffer(array("f", numbers), np.float32).reshape(len(beats), -1)
    columns = iter(rows[:, PACE:].T.copy())

    def take(count: int) -> list[Any]:
        return list(islice(columns, count))

    seen, last_classes = Sighting(*take(len(Sighting._fields))), take(5)
    count, own = next(columns), Traits(*take(len(Traits._fields)))
    usual_count, usual = next(columns), Traits(*take(len(Traits._fields)))
    likeness, usual_distances, (p_lag_s, *last_offs, taken_in) = take(4), take(3), take(4)
    offs = (distances(cuts, medians).T - usual_distances) * (taken_in > 0)
    kinship: Kinship[Array] = Kinship._make(
        (
            *(seen.heat, seen.noisy, seen.af, np.log(sizes) - usual.log_size),
            *(*likeness, count, usual_count, taken_in, own.log_size - usual.log_size, *own[1:]),
            *(usual.ventricular, usual.early, usual.p_heat, *offs, *last_offs, *usual_distances),
            *(seen.sees_waves, seen.p_heat, (seen.p_lag_s - p_lag_s) * (seen.p_lag_s > 0)),
            seen.spike_heat,
        )
    )
    classes = np.array([seen.n, seen.s, seen.v, seen.f, seen.q, *last_classes[:3]]).T
    return Beats(cuts, medians, timings(rows[:, :PACE]), kinship, classes)
