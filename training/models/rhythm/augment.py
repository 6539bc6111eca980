"""Training windows: drawn so that rare labels count, and changed to stand in for other people."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models.inference import LABELS, Array
from ecgwatch.signal.baseline import remove_baseline
from training.data.augment import Noise, front_end, read_at
from training.data.recordings import Floats
from training.models.rhythm import truth
from training.models.rhythm.examples import HOSPITALS, SAMPLES, Example, alike

# A group of one person's windows with the same labels counts as the square root of their number,
# up to this: so a Holter patient weighs more than a strip, and cannot stand for a whole label.
_MOST_WEIGHT = 12
_COMMON_SHARE = 0.12  # a rarer label is drawn more often, by the square root of its rarity
_MOST_BOOST = 5
_OWN_WEIGHT = 5  # of a user's own people, who are few, against others
_NOISE_ONLY_SHARE = 0.015
_BLOCKED_SHARE = 0.25  # of the windows that can be edited so
_NOISY_SHARE = 0.5
_SNR_DB = (2.0, 26.0)
_STRETCH = 0.04  # any more would carry PR and QRS across the limits that define their labels
_ARREST_STRETCH = 0.2
_ARRESTS = [list(LABELS).index(label) for label in ("vf", "vt")]
# Around an R peak. The P wave lies before the first and the next P wave after the second.
_QRS_ONSET_S, _NEXT_P_ONSET_S = 0.07, 0.26


def draw(
    examples: Sequence[Example], noise: Noise, count: int, rng: Generator
) -> Iterator[Example]:
    """`count` changed windows of one lead each. Their targets include the side diagnoses."""
    groups = alike(examples)
    weights = np.minimum(np.sqrt([len(group) for group in groups]), _MOST_WEIGHT)
    weights *= [_OWN_WEIGHT if group[0].database == "own" else 1 for group in groups]
    has = np.array([group[0].targets == 1 for group in groups])
    shares = np.maximum(weights @ has / weights.sum(), 1e-9)
    weights *= (has * np.sqrt(_COMMON_SHARE / shares)).max(axis=1).clip(1, _MOST_BOOST)
    for index in rng.choice(len(groups), count, p=weights / weights.sum()):
        example = groups[index][rng.integers(len(groups[index]))]
        samples, targets, diagnoses = _any_lead(example, rng), example.targets, example.diagnoses
        if rng.random() < _NOISE_ONLY_SHARE:
            samples, targets = noise.any(rng, SAMPLES), truth.targets(truth.only("noise"))
            diagnoses = None
        elif example.beats is not None and rng.random() < _BLOCKED_SHARE:
            samples, targets = drop_beats(samples, example.beats, rng), targets.copy()
            targets[list(LABELS).index("av_block_2")] = 1
        most = _ARREST_STRETCH if (targets[_ARRESTS] == 1).any() else _STRETCH
        worn = _worn(_stretched(samples, most, rng), noise, rng)
        targets = truth.with_side_diagnoses(targets, diagnoses)
        yield replace(example, leads=worn[None], lead=0, targets=targets)


def drop_beats(samples: Floats, beats: Array, rng: Generator) -> Floats:
    """Sinus rhythm edited into 2:1, 3:2 or 4:3 block: QRS and T go, the P wave stays.

    The PR interval does not lengthen first, so this is Mobitz II and never Wenckebach. The gap is
    filled with noise at the window's own level, lest a flat line give the label away.
    """
    cycle = int(rng.choice((2, 2, 3, 4)))
    ends = np.append(beats[1:], len(samples) + RATE)
    dropped = slice(int(rng.integers(cycle)), None, cycle)
    gone = np.zeros(len(samples))
    for beat, following in zip(beats[dropped], ends[dropped], strict=True):
        start = max(round(beat - _QRS_ONSET_S * RATE), 0)
        gone[start : max(round(following - _NEXT_P_ONSET_S * RATE), 0)] = 1
    gone = np.convolve(gone, np.ones(3) / 3, mode="same")
    hiss = np.convolve(rng.standard_normal(len(samples)), (0.5, 0.5), mode="same")
    hiss *= np.median(np.abs(np.diff(samples))) * rng.uniform(0.5, 1.5)
    return np.asarray(samples * (1 - gone) + hiss * gone)


def _any_lead(example: Example, rng: Generator) -> Floats:
    """The first lead, the second, a direction between them, or now and then a chest lead."""
    leads, choice = example.leads.astype(np.float64), rng.random()
    if len(leads) == 1 or choice < 0.36:
        return np.asarray(leads[0])
    if choice < 0.58:
        return np.asarray(leads[1])
    if choice < 0.7 and example.database in HOSPITALS:
        return np.asarray(leads[-rng.integers(1, 3)])
    angle = rng.uniform(-0.6, 2.0)
    return np.asarray(np.cos(angle) * leads[0] + np.sin(angle) * leads[1])


def _stretched(samples: Floats, most: float, rng: Generator) -> Floats:
    """Played a little faster or slower, and shifted. An arrest is mirrored to fill the ends."""
    margin = SAMPLES // 4
    padded = np.pad(samples, margin, "reflect" if most > _STRETCH else "constant")
    around = (np.arange(SAMPLES) - SAMPLES / 2) * rng.uniform(1 - most, 1 + most)
    return read_at(padded, around + margin + SAMPLES / 2 + rng.uniform(-12, 12))


def _worn(samples: Floats, noise: Noise, rng: Generator) -> Array:
    """As a wearable would give it: perhaps with noise, and through a narrower band."""
    worn = samples
    if rng.random() < _NOISY_SHARE:
        worn = samples + samples.std() * 10 ** (-rng.uniform(*_SNR_DB) / 20) * noise.any(
            rng, SAMPLES
        )
    if rng.random() < 0.5:
        worn = front_end(rng, worn)
    return (samples if worn is samples else remove_baseline(worn)).astype(np.float32)
