"""New rhythms from a person's own beats.

The databases hold few runs of ectopic beats, half of the S beats belong to a few people, and the
thousands of people in the hospitals' strips were recorded for ten seconds, at rest.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from training.data.augment import coloured, log_uniform
from training.data.recompose import Placed, lay_out
from training.data.recordings import Floats

_SHORTEST_S = 0.29
_EXERCISES = 0.25  # the share of rhythms whose sinus rate climbs
_ABERRANT = 0.15  # of atrial foci: their beats' QRS is partly another
_NEARLY_NORMAL = 0.25  # of ventricular foci
_FIBRILLATES = 0.1
_FAINT = 1e-3  # a beat with this gain leaves only its P wave, whose gain is apart

Composed = tuple[Floats, Floats, NDArray[np.str_]]  # samples, and the beats' times and labels


class _Composer:
    """A rhythm as it is written, beat by beat, for a heart with one focus of each kind."""

    def __init__(self, rng: Generator, beats_s: Floats, pools: dict[str, NDArray[np.intp]]) -> None:
        self.plan: list[Placed] = []
        self.times_s: list[float] = []
        self.labels: list[str] = []
        self.has_v = len(pools["V"]) > 0
        self._rng, self._beats_s, self._pools = rng, beats_s, pools
        self._p_gain, self._p_shift_s = rng.uniform(-1.2, 1.1), rng.normal(0, 0.02)
        self._aberrant = rng.uniform(0.1, 0.4) * (self.has_v and rng.random() < _ABERRANT)
        self._blunted = rng.uniform(0.3, 0.7) * (rng.random() < _NEARLY_NORMAL)

    @property
    def now_s(self) -> float:
        return self.times_s[-1] if self.times_s else 0.0

    def conducted(self, rr_s: float, *, p_gain: float = 1) -> None:
        self._beat("N", rr_s)
        self._waves(self._any("N"), 1, p_gain)

    def blocked(self, after_s: float) -> None:
        """The P wave of a beat that was due so long after the last."""
        self._waves(self._any("N"), _FAINT, 1 / _FAINT, shift_s=after_s)

    def focus(self, label: str) -> int:
        """A beat to copy: one of this class, or a normal one whose P wave will be changed."""
        own = len(self._pools[label]) > 0 and (label == "V" or self._rng.random() < 0.5)
        return self._any(label if own else "N")

    def ectopic(self, label: str, source: int, rr_s: float) -> None:
        self._beat(label, rr_s)
        if label == "V":
            self._waves(source, 1 - self._blunted, 1)
            self._waves(self._any("N"), self._blunted, 0)
        elif source in self._pools["S"]:
            self._waves(source, 1, 1)
        else:
            self._waves(self._any("N"), 1 - self._aberrant, 0)
            self._waves(source, _FAINT, self._p_gain / _FAINT, shift_s=self._p_shift_s)
            if self._aberrant:
                self._waves(self._pools["V"][0], self._aberrant, 0, shift_s=0.025)

    def _beat(self, label: str, rr_s: float) -> None:
        self._rr_s = max(_SHORTEST_S, rr_s)
        self.times_s.append(self.now_s + self._rr_s)
        self.labels.append(label)

    def _waves(self, source: int, gain: float, p_gain: float, *, shift_s: float = 0) -> None:
        if gain:
            own_s = self._beats_s[source + 1] - self._beats_s[source]
            before_s = 0.13 if source in self._pools["V"] else 0.27
            mark, gain = self._beats_s[source] * RATE, gain * self._rng.normal(1, 0.04)
            self.plan.append(
                Placed(self.now_s + shift_s, mark, own_s, self._rr_s, before_s, gain, p_gain)
            )

    def _any(self, label: str) -> int:
        pool = self._pools[label]
        return int(pool[self._rng.integers(len(pool))])


def composed(
    rng: Generator,
    lead: Floats,
    beats_s: Floats,
    labels: NDArray[np.str_],
    length_s: float,
    *,
    in_af: bool = False,
) -> Composed | None:
    """A rhythm from a baseline-free `lead`. None if it has too few normal beats to build on."""
    inner = (beats_s[:-1] > 0.5) & (beats_s[1:] < len(lead) / RATE) & (labels[1:] == "N")
    pools = {label: np.flatnonzero(inner & (labels[:-1] == label)) for label in "NSV"}
    if len(pools["N"]) < 3:
        return None
    made, count = _Composer(rng, beats_s, pools), int(length_s * RATE)
    samples = coloured(rng, count) * lead.std() * log_uniform(rng, 0.02, 0.15)
    if in_af or rng.random() < _FIBRILLATES:
        samples += lead.std() * _fibrillation(rng, made, count, p_gain=float(in_af))
    else:
        rhythms = _ectopy, _runs_in_a_slow_rhythm, _pauses
        rhythms[rng.choice(len(rhythms), p=(0.65, 0.21, 0.14))](rng, made, length_s)
    return samples + lay_out(lead, made.plan, count), np.array(made.times_s), np.array(made.labels)


def _ectopy(rng: Generator, made: _Composer, length_s: float) -> None:
    """Sinus rhythm with single, paired and sustained ectopy."""
    rest_s, sway = 60 / log_uniform(rng, 42, 105), 0.2 * rng.random() ** 3
    peak_s = min(rest_s, 60 / rng.uniform(100, 165)) if rng.random() < _EXERCISES else rest_s
    breath_s, jitter = rng.uniform(3, 8), log_uniform(rng, 0.007, 0.03)
    between, pause = rng.choice([1, 2, 5, 12, 25]), 1.0
    while made.now_s < length_s:
        for _ in range(1 + rng.poisson(between - 1) if made.labels else rng.integers(4, 14)):
            sinus_s = float(np.interp(made.now_s / length_s, [0.1, 0.7], [rest_s, peak_s]))
            breath = sway * sinus_s / rest_s * np.sin(2 * np.pi * made.now_s / breath_s)
            made.conducted(pause * sinus_s * (1 + breath + rng.normal(0, jitter)))
            pause = 1.0
        label = "V" if made.has_v and rng.random() < 0.6 else "S"
        early = rng.uniform(0.45, 0.92 if label == "V" else 0.92 - sway - 3 * jitter)
        if label == "S" and 0.8 * sinus_s < _SHORTEST_S:
            continue
        source, in_a_run = made.focus(label), rng.random() < 0.06 * np.sqrt(between)
        for _ in range(round(log_uniform(rng, 2, 40)) if in_a_run else 1):
            made.ectopic(label, source, early * sinus_s * rng.normal(1, 0.03))
        pause = 2 - early if label == "V" else rng.uniform(0.97, 1.35)


def _runs_in_a_slow_rhythm(rng: Generator, made: _Composer, length_s: float) -> None:
    """A sick sinus node, and an atrial focus that makes most of the beats at an ordinary rate."""
    sinus_s = log_uniform(rng, 1.05, 2.2)
    atrial_s = min(rng.uniform(0.45, 0.95), 0.62 * sinus_s)
    source, run, rests = made.focus("S"), log_uniform(rng, 1.5, 16), rng.uniform(0.35, 1)
    while made.now_s < length_s:
        for beat in range(rng.geometric(rests)):
            made.conducted(sinus_s * rng.normal(1, 0.05) * (1 if beat else rng.uniform(1, 1.3)))
        for _ in range(rng.geometric(1 / run)):
            made.ectopic("S", source, atrial_s * rng.normal(1, 0.04))


def _pauses(rng: Generator, made: _Composer, length_s: float) -> None:
    """Sinus beats only look early beside a pause: AV block, or now and then a sinus arrest."""
    sinus_s, blocks = 60 / log_uniform(rng, 50, 100), rng.random() < 0.6
    between = log_uniform(rng, 1.5, 20) if blocks else rng.uniform(15, 40)
    while made.now_s < length_s:
        for _ in range(rng.geometric(1 / between)):
            made.conducted(sinus_s * rng.normal(1, 0.02))
        for _ in range(rng.integers(2, 15) if blocks and rng.random() < 0.2 else 1):
            if blocks:
                made.blocked(sinus_s)
            made.conducted(sinus_s * (rng.normal(1.93, 0.05) if blocks else rng.uniform(1.4, 3)))


def _fibrillation(rng: Generator, made: _Composer, count: int, *, p_gain: float) -> Floats:
    """AF, or flutter with changing conduction, in which no beat is S. Returns the atrial waves."""
    flutters = rng.random() < 0.3
    mean_s, spread = 60 / log_uniform(rng, 55, 150), rng.uniform(0.12, 0.3)
    cycle_s = rng.uniform(0.19, 0.26) if flutters else rng.uniform(0.12, 0.19)
    ratios, ectopy = rng.dirichlet([1, 0.6, 1]), made.has_v * rng.uniform(0, 0.2)
    while made.now_s < count / RATE:
        rr_s = mean_s * rng.lognormal(0, spread)
        if flutters:
            rr_s = cycle_s * rng.choice([2, 3, 4], p=ratios) * rng.normal(1, 0.05)
        if rng.random() < ectopy:
            made.ectopic("V", made.focus("V"), rng.uniform(0.4, 0.6))
            rr_s *= 1.2
        made.conducted(rr_s, p_gain=p_gain)
    sway = 0.01 if flutters else 0.2
    knots = np.linspace(0, count, 3 * count // RATE)
    speed, size = (
        np.interp(np.arange(count), knots, rng.normal(1, each, len(knots)))
        for each in (sway, 2 * sway)
    )
    phase = np.cumsum(speed) * 2 * np.pi / (cycle_s * RATE)
    wave = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, 6))
    return np.asarray(size * wave * log_uniform(rng, 0.05, 0.5 if flutters else 0.25))
