"""Median and single beats with their bounds. Each wave is stretched by itself.

Few of the people have a wide QRS or a long QT, and a network that has seen few reads them short.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models import beat_inputs
from ecgwatch.models.runtime import Array
from ecgwatch.signal.baseline import remove_baseline
from training.data import ludb
from training.data.augment import Noise, front_end, log_uniform, read_at, working_leads
from training.data.delineated import load_delineated
from training.data.recordings import Floats
from training.models.detector.sources import centre_on_qrs

_BLENDED = 0.6
_STRETCHED = 0.8
_WIDENED = 0.22
_MOST_BEATS = 8
COLUMNS = [ludb.P_ONSET, ludb.QRS_ONSET, ludb.QRS_END, ludb.T_END]  # in the order of BOUNDS


class Bounded(NamedTuple):
    """One person's leads at the working rate, and where the waves of some beats are."""

    leads: Floats
    bounds_s: list[Floats]  # for each lead, as `ludb.boundaries`


def by_cardiologists(data: Path, part: str) -> list[Bounded]:
    people = load_delineated(data, "ludb", part)
    if (data / "qtdb").is_dir():
        people += load_delineated(data, "qtdb", part)
    return [Bounded(working_leads(record), bounds_s) for record, bounds_s in people]


def examples(
    rng: Generator, people: Iterable[Bounded], copies: int, noise: Noise | None
) -> tuple[Array, Array]:
    """The network's inputs, and its targets: the bounds, then whether there is a P wave.

    A person gives `copies` pairs of beats, from each lead in turn, varied if there is `noise`.
    """
    made = []
    for recorded, labelled in people:
        leads = recorded / np.array([[np.ptp(remove_baseline(lead)) + 1e-6] for lead in recorded])
        for own in np.resize(rng.permutation(len(leads)), copies).tolist():
            lead, bounds_s = leads[own], labelled[own]
            if noise and rng.random() < _BLENDED:
                lead, bounds_s = _blend(rng, leads, labelled, own)
            first = rng.integers(max(1, len(bounds_s) - _MOST_BEATS + 1))
            bounds = bounds_s[first : first + _MOST_BEATS] * RATE
            if noise and rng.random() < _STRETCHED:
                lead, bounds = _stretch(rng, lead, bounds)
            made += _beats(rng, lead, bounds, noise)
    cuts, targets = (np.array(column, np.float32) for column in zip(*made, strict=True))
    return as_input(cuts), targets


def as_input(cuts: Array) -> Array:
    sizes = np.ptp(cuts[:, beat_inputs.QRS], axis=1, keepdims=True) + np.float32(1e-9)
    return beat_inputs.delineator_input(cuts / sizes)


def _beats(
    rng: Generator, lead: Floats, bounds: Floats, noise: Noise | None
) -> list[tuple[Floats, Floats]]:
    """One beat by itself, and the median of the beats that are like another."""
    centres = centre_on_qrs(lead, bounds[:, ludb.PEAK])
    if noise:
        lead = front_end(rng, lead + log_uniform(rng, 0.001, 0.04) * noise.any(rng, len(lead)))
        centres += rng.normal(0, 0.9) + rng.normal(0, 0.25, len(centres))
    starts = centres[:, None] - beat_inputs.CUT_BEFORE
    cuts = read_at(remove_baseline(lead), starts + np.arange(beat_inputs.CUT))
    has_p = np.isfinite(bounds[:, [ludb.P_ONSET]]).astype(float)
    has_p[:1] = np.nan  # labelling starts at the first QRS, after its P wave
    targets = np.hstack([bounds[:, COLUMNS] - starts, has_p])
    one, other = rng.integers(len(cuts), size=2)
    qrs = cuts[:, beat_inputs.QRS]
    alike = qrs @ qrs[other] >= 0.9 * np.linalg.norm(qrs, axis=1) * np.linalg.norm(qrs[other])
    known = np.isfinite(targets[alike])
    with np.errstate(invalid="ignore"):
        means = np.where(known, targets[alike], 0).sum(axis=0) / known.sum(axis=0)
    # The monitor's running median limits each beat's pull, so it lies between these two.
    median = (np.median(cuts[alike], axis=0) + cuts[alike].mean(axis=0)) / 2
    return [(cuts[one], targets[one]), (median, means)]


def _stretch(rng: Generator, lead: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """The QRS, the ST segment, the T wave and the rest each get a length, and the T wave a gain."""
    qrs = rng.uniform(1, 1.7) if rng.random() < _WIDENED else log_uniform(rng, 0.88, 1.1)
    st, t_wave = log_uniform(rng, 0.65, 1.8), log_uniform(rng, 0.8, 1.6)
    rest = log_uniform(rng, 0.7, 1.3)
    # Where the waves lie matters little here, so a beat with no T label gets a usual QT.
    onset = np.nan_to_num(bounds[:, ludb.QRS_ONSET] - bounds[:, ludb.PEAK], nan=-5)
    end = np.nan_to_num(bounds[:, ludb.QRS_END] - bounds[:, ludb.PEAK], nan=6)
    t_end = np.nan_to_num(bounds[:, ludb.T_END] - bounds[:, ludb.PEAK], nan=42)
    first = max(0, int(bounds[0, ludb.PEAK]) - 2 * RATE)
    source = np.arange(first, min(len(lead), bounds[-1, ludb.PEAK] + 2 * RATE))
    lengths, gains = np.full(len(source), rest), np.ones(len(source))
    t_gain = log_uniform(rng, 0.25, 1.5) * np.sqrt(qrs)
    # Edges are drawn apart from the labels, so that they do not give those away.
    slack = rng.uniform(0, 4, 3) * (1, 1, 3)
    for peak, a, b, c in zip(bounds[:, ludb.PEAK] - first, onset, end, t_end, strict=True):
        edges = peak + np.array([a - slack[0], b + slack[1], (b + c) / 2, c + slack[2]])
        at = np.maximum(edges, 0).astype(int)
        lengths[at[0] : at[1]], lengths[at[1] : at[2]], lengths[at[2] : at[3]] = qrs, st, t_wave
        gains[at[1] : at[3]] = t_gain
    lengths, gains = (
        np.convolve(np.pad(each, width // 2, "edge"), np.ones(width) / width, "valid")
        for each, width in ((lengths, 3), (gains, 13))
    )
    placed = np.cumsum(lengths)
    positions = np.interp(np.arange(placed[-1]), placed, source)
    samples = read_at(lead, positions)
    samples += (np.interp(positions, source, gains) - 1) * remove_baseline(samples)
    return samples, np.interp(bounds, source, placed)


def _blend(rng: Generator, leads: Floats, bounds: list[Floats], own: int) -> tuple[Floats, Floats]:
    """A lead at another angle, as a wearable's is, with bounds between those of the two."""
    second = (own + rng.integers(1, len(leads))) % len(leads)
    mine, other = bounds[own], bounds[second]
    peaks_s = mine[:, ludb.PEAK], other[:, ludb.PEAK]
    if len(mine) != len(other) or not np.allclose(*peaks_s, atol=0.1):
        return leads[own], mine
    share = rng.uniform(0, 0.5)
    between = np.where(np.isnan(other), mine, mine + share * (other - mine))
    return (1 - share) * leads[own] + rng.choice([-1, 1]) * share * leads[second], between
