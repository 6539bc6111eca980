"""AV block and its look-alikes, laid out from each person's own P waves and beats.

The databases hold hardly any block. A splice starts with the person's own recording, and goes on in
a new rhythm over real muscle noise. People whose P waves are too small to see are not left out.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ecgwatch.findings import Kind, Priority, Update
from ecgwatch.monitor import Monitor
from training.data.recordings import Floats
from training.evaluation.splices import RATE, Person, Pieces
from training.evaluation.table import Row

_OWN_S, _NEW_S = 20, 45
_QRS_ONSET_S = 0.07  # before a beat's mark


class _Rhythm(NamedTuple):
    """A P wave's time is that of the beat which it would lead to."""

    p_waves_s: Floats
    beats_s: Floats
    wide: bool = False  # the beats are another person's V beat


def _sinus(rng: Generator, low_bpm: float = 65, high_bpm: float = 100) -> Floats:
    pp_s = 60 / rng.uniform(low_bpm, high_bpm)
    turns = np.arange(int(_NEW_S / pp_s) - 2)
    breath = rng.uniform(0, 0.05) * np.sin(2 * np.pi * turns * pp_s / rng.uniform(3, 6))
    return 0.4 + np.cumsum(pp_s * (1 + breath + rng.normal(0, 0.01, len(turns)))) - pp_s


def _third_degree(rng: Generator, *, wide: bool) -> _Rhythm:
    rr_s = 60 / (rng.uniform(25, 45) if wide else rng.uniform(38, 55))
    beats_s = np.cumsum(rr_s * rng.normal(1, 0.01, int(_NEW_S / rr_s) - 1))
    return _Rhythm(_sinus(rng), beats_s, wide)


def _second_degree(rng: Generator, cycle: int, growth_s: float) -> _Rhythm:
    p_waves_s = _sinus(rng)
    place = np.arange(len(p_waves_s)) % cycle
    return _Rhythm(p_waves_s, (p_waves_s + growth_s * np.sqrt(place))[place < cycle - 1])


def _slow(rng: Generator) -> _Rhythm:
    beats_s = _sinus(rng, 36, 55)
    return _Rhythm(beats_s, beats_s)


def _sinus_pauses(rng: Generator) -> _Rhythm:
    beats_s = np.delete(_sinus(rng), slice(3, None, 5))
    return _Rhythm(beats_s, beats_s)


def _blocked_early(rng: Generator) -> _Rhythm:
    sinus_s = _sinus(rng, 55, 90)
    early = np.arange(len(sinus_s)) % 5 == 3
    sooner_s = rng.uniform(0.25, 0.5) * np.diff(sinus_s).mean()
    return _Rhythm(sinus_s - early * sooner_s, sinus_s[~early])


RHYTHMS: dict[str, Callable[[Generator], _Rhythm]] = {
    "third degree, narrow escape": lambda rng: _third_degree(rng, wide=False),
    "third degree, wide escape": lambda rng: _third_degree(rng, wide=True),
    "2:1 block": lambda rng: _second_degree(rng, 2, 0),
    "Wenckebach": lambda rng: _second_degree(rng, int(rng.integers(3, 7)), 0.06),
    "Mobitz II": lambda rng: _second_degree(rng, int(rng.integers(3, 9)), 0),
    "no block: sinus bradycardia": _slow,
    "no block: sinus pauses": _sinus_pauses,
    "no block: early P waves that are not conducted": _blocked_early,
}


def block_table(pieces: Pieces, models: Path | None) -> list[Row]:
    """For each rhythm, in how many people the monitor finds block, and what it sends."""
    rows: list[Row] = []
    for name in RHYTHMS:
        found = [_watch(samples, models) for samples in splices(pieces, name)]
        told = [{(alert.kind, alert.priority) for alert in each.alerts} for each in found]
        rows.append(
            {
                "Rhythm": name,
                "People": len(found),
                "Episode": sum(any(e.kind is Kind.AV_BLOCK for e in f.episodes) for f in found),
                "Told as second degree": sum((Kind.AV_BLOCK, Priority.MEDIUM) in t for t in told),
                "Paged as third degree": sum((Kind.AV_BLOCK, Priority.HIGH) in t for t in told),
                "Any high alert": sum(any(p is Priority.HIGH for _, p in t) for t in told),
            }
        )
    return rows


def splices(pieces: Pieces, name: str) -> Iterator[Floats]:
    """One of `RHYTHMS` for each person, in millivolts."""
    rng = np.random.default_rng(list(RHYTHMS).index(name))
    for person in pieces.people:
        rhythm, after = RHYTHMS[name](rng), pieces.still(rng, _NEW_S)
        wide = pieces.wide[rng.integers(len(pieces.wide))] * person.size * rng.uniform(0.7, 1.5)
        for at_s in rhythm.p_waves_s:
            _add(after, at_s, *_own_wave(rng, person, p_wave=True))
        for at_s in rhythm.beats_s:
            own = (-0.12, wide) if rhythm.wide else _own_wave(rng, person, p_wave=False)
            _add(after, at_s, *own)
        last_s = max(rhythm.beats_s[-1], rhythm.p_waves_s[-1])
        yield np.r_[person.until(_OWN_S), after[: int((last_s + 0.6) * RATE)]]


def _own_wave(rng: Generator, person: Person, *, p_wave: bool) -> tuple[float, Floats]:
    """Any beat's P wave, or its QRS and T wave, and when that starts against the beat's mark."""
    index = rng.integers(1, len(person.beats_s) - 1)
    split_s = min(0.3, 0.38 * float(np.median(np.diff(person.beats_s))))
    rest_s = person.beats_s[index + 1] - person.beats_s[index] - split_s
    span_s = np.array([-split_s, -_QRS_ONSET_S] if p_wave else [-_QRS_ONSET_S, max(0.1, rest_s)])
    wave = person.leads[0, slice(*np.rint((person.beats_s[index] + span_s) * RATE).astype(int))]
    return span_s[0], wave - np.linspace(wave[:3].mean(), wave[-3:].mean(), len(wave))


def _add(samples: Floats, at_s: float, from_s: float, wave: Floats) -> None:
    part = samples[round((at_s + from_s) * RATE) :][: len(wave)]
    part += wave[: len(part)]


def _watch(samples: Floats, models: Path | None) -> Update:
    monitor = Monitor(RATE, models=models)
    found = monitor.push(samples)
    found.extend(monitor.finish())
    return found
