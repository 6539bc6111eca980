"""Beats as the monitor describes them, found by its own detector in augmented recordings."""

import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import NDArray
from sklearn.metrics import average_precision_score

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models import beat_inputs
from ecgwatch.models.beat_inputs import LABELS, Beats
from ecgwatch.models.runtime import Array, softmax
from ecgwatch.monitor.stages import Described, describe, stacked
from ecgwatch.signal.baseline import remove_baseline
from training.data import own
from training.data.augment import Noise, front_end, log_uniform, mix_leads, read_at, working_leads
from training.data.diagnosis_groups import ATRIAL_ECTOPY, BLOCK_OR_PACED, VENTRICULAR_ECTOPY
from training.data.recordings import Floats, Labelled, load_part, within
from training.data.strips import Diagnosed, has_strips, load_strips
from training.evaluation.matching import match_beats
from training.models.beats.ectopy import composed
from training.models.beats.hospital import FIBRILLATING, UNKNOWN, beat_labels
from training.models.detector.plain import trusted_labels

HOSPITALS = ("ptbxl", "chapman")

_STRETCH_S = 120
_STRETCHES = 16  # of each person
_LEAST_OWN_S = 200
_NORMAL_KEPT = 0.4
# A detector that version 0.1 trained gives no P waves or spikes, and must still serve.
_WITHOUT_WAVES = 0.15
_WAVES = ("sees_waves", "p_heat", "p_shift_s", "group_p_heat", "usual_p_heat", "spike_heat")
_WAVES_IN_TIME = ("blocked", "p_heat_lately", "p_waves")
_DISGUISED = 0.3
_RECOMPOSED = 0.25
_RECOMPOSED_STRIP_S = 40
_QUICK_STRIPS = 40
# How many copies are made of a strip with any of these diagnoses; the first that fits counts.
_COPIES = (
    (VENTRICULAR_ECTOPY, 3.0),
    (ATRIAL_ECTOPY | BLOCK_OR_PACED | {"SVT", "WPW"}, 2.0),
    ({"atrial fibrillation", "sinus tachycardia", "intraventricular conduction delay"}, 0.6),
)
_OTHER_COPIES = 0.12

Examples = dict[str, Array]

_log = logging.getLogger(__name__)


class Lesson(NamedTuple):
    """The beats of one stretch. A label names every class that its beat may be."""

    person: str
    beats: list[Described]
    labels: NDArray[np.str_]
    composed: bool = False


def load_examples(data: Path, models: Path, part: str, *, quick: bool) -> Examples:
    """Model inputs by name, of the people in one part of the split.

    "allowed" marks the classes that each beat may be, and "labels" is the first of those. Most
    normal beats are dropped, to save time.
    """
    rng, batches = np.random.default_rng(1), []
    for lesson in lessons(rng, data, models, part, quick=quick):
        dropped = np.char.startswith(lesson.labels, "N")
        dropped &= rng.random(len(dropped)) > _NORMAL_KEPT
        if len(kept := np.flatnonzero((lesson.labels != UNKNOWN) & ~dropped)):
            beats = stacked([lesson.beats[index] for index in kept])
            if rng.random() < _WITHOUT_WAVES:
                beats = _without_waves(beats)
            inputs = beat_inputs.inputs(beats, ("features", "waves"))
            allowed = [[name in label for name in LABELS] for label in lesson.labels[kept]]
            batches.append(inputs | {"allowed": np.array(allowed, np.float32)})
    joined = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return joined | {"labels": joined["allowed"].argmax(axis=1).astype(np.float32)}


def _without_waves(beats: Beats) -> Beats:
    none = np.zeros(len(beats.cuts), np.float32)
    return beats._replace(
        timing=beats.timing._replace(**dict.fromkeys(_WAVES_IN_TIME, none)),
        kinship=beats.kinship._replace(**dict.fromkeys(_WAVES, none)),
    )


def log_precision(logits: Array, validation: Examples) -> None:
    """Average precision for V and for S, with the normal beats weighted back to their number."""
    labels, odds = validation["labels"], softmax(logits)
    weights = np.where(labels == LABELS.index("N"), 1 / _NORMAL_KEPT, 1)
    for name in "VS":
        index = LABELS.index(name)
        score = average_precision_score(labels == index, odds[:, index], sample_weight=weights)
        _log.info("average precision for %s on the validation people: %.3f", name, score)


def lessons(
    rng: Generator, data: Path, models: Path, part: str, *, quick: bool
) -> Iterator[Lesson]:
    """From the Holter databases, a user's own recordings and the hospitals' strips."""
    noise = Noise(data)
    for record in _holters(data, part):
        count = 1 if quick else _STRETCHES // (4 if record.database == "nsrdb" else 1)
        person = f"{record.database}/{record.name}"
        for samples, beats_s, labels, made in _stretches(rng, record, count, noise):
            yield Lesson(person, *_matched(models, samples, beats_s, labels, "X"), made)
    for database in HOSPITALS:
        if not has_strips(data, database):
            _log.warning("there is no %s, so the model will have seen far fewer people", database)
            continue
        _log.info("finding beats in %s's %s people", database, part)
        for strip in islice(load_strips(data, database, part), _QUICK_STRIPS if quick else None):
            yield from _from_strip(rng, models, strip, noise)


def _holters(data: Path, part: str) -> Iterator[Labelled]:
    for database in ("mitdb", "svdb", "nsrdb"):
        _log.info("finding beats in %s's %s people", database, part)
        yield from load_part(data, database, part)
    # A user's own recordings serve if they have beat labels and are long enough for any speed.
    for record in own.read(data, part):
        if len(record.beats_s) and record.duration_s > _LEAST_OWN_S:
            yield record


def _matched(
    models: Path, samples: Floats, beats_s: Floats, labels: NDArray[np.str_], unmatched: str
) -> tuple[list[Described], NDArray[np.str_]]:
    found = describe(models, samples, RATE)
    matches = match_beats(np.array([beat.time_s for beat in found]), beats_s)
    return found, np.append(labels, unmatched)[matches]


def _from_strip(rng: Generator, models: Path, strip: Diagnosed, noise: Noise) -> Iterator[Lesson]:
    copies = next((copies for signs, copies in _COPIES if strip.labels & signs), _OTHER_COPIES)
    if rng.random() > copies:
        return
    person, leads = strip.record.name, working_leads(strip.record)
    found = describe(models, leads[strip.lead], RATE)
    beats_s = np.array([beat.time_s for beat in found])
    clean = np.array([remove_baseline(lead) for lead in leads])
    labels = beat_labels(clean, beats_s, strip.labels)
    yield Lesson(person, found, labels)
    for _ in range(int(copies) - 1):
        speed = log_uniform(rng, 0.85, 1.25)
        samples = read_at(_any_lead(rng, leads), np.arange(0, leads.shape[1], speed))
        level = np.ptp(samples) * log_uniform(rng, 0.002, 0.04)
        samples = front_end(rng, samples + level * noise.any(rng, len(samples)))
        yield Lesson(person, *_matched(models, samples, beats_s / speed, labels, UNKNOWN))
    if rng.random() < 0.25 * max(1, copies):
        lead, in_af = _any_lead(rng, clean), bool(strip.labels & FIBRILLATING)
        made = composed(rng, lead, beats_s, labels, _RECOMPOSED_STRIP_S, in_af=in_af)
        if made:
            samples = _spoil(rng, made[0], noise)
            yield Lesson(person, *_matched(models, samples, *made[1:], "X"), composed=True)


def _any_lead(rng: Generator, leads: Floats) -> Floats:
    return mix_leads(rng, leads[rng.permutation(len(leads))[:2]])


def _disguising_lead(
    rng: Generator, leads: Floats, beats_s: Floats, labels: NDArray[np.str_]
) -> Floats | None:
    """The projection of two leads in which the V beats look most like the normal ones."""
    inside = (beats_s > 0.2) & (beats_s < leads.shape[1] / RATE - 0.2)
    if len(leads) < 2 or not {"N", "V"} <= {*labels[inside]}:
        return None
    angles = np.linspace(0, np.pi, 12, endpoint=False) + rng.uniform(0, 2 * np.pi)
    weights, shapes = np.array([np.cos(angles), np.sin(angles)]).T, []
    for label in "NV":
        positions = RATE * beats_s[inside & (labels == label), None] + np.arange(-16, 21)
        mean = np.array([read_at(lead, positions).mean(axis=0) for lead in leads[:2]])
        shapes.append(weights @ (mean - np.median(mean, axis=1, keepdims=True)))
    normal, sizes = shapes[0][:, 4:-4], np.linalg.norm(shapes[0], axis=1)
    shifted = sliding_window_view(shapes[1], normal.shape[1], axis=1)
    apart = np.linalg.norm(shifted - normal[:, None], axis=2).min(axis=1) / sizes
    return np.asarray(weights[np.argmin(apart + 9 * (sizes < 0.4 * sizes.max()))] @ leads[:2])


def _stretches(
    rng: Generator, record: Labelled, count: int, noise: Noise
) -> Iterator[tuple[Floats, Floats, NDArray[np.str_], bool]]:
    leads = working_leads(record)
    labels = trusted_labels(record)
    ectopic_s = record.beats_s[np.isin(labels, ["S", "V", "F"])]
    for _ in range(count):
        speed = log_uniform(rng, 0.8, 1.3)
        length_s = _STRETCH_S * speed
        start_s = rng.uniform(0, record.duration_s)
        if len(ectopic_s) and rng.random() < 0.5:
            start_s = rng.choice(ectopic_s) - rng.uniform(0, length_s)
        start_s = np.clip(start_s, record.beats_s[0] - 0.4, record.beats_s[-1] - length_s).clip(0)
        if within(start_s + np.arange(length_s), record.spans("VF", "VFL")).any():
            continue
        positions = RATE * start_s + speed * np.arange(_STRETCH_S * RATE)
        beats_s = (record.beats_s - start_s) / speed
        samples = read_at(mix_leads(rng, leads), positions)
        if rng.random() < _DISGUISED:
            both = np.array([read_at(lead, positions) for lead in leads])
            hardest = _disguising_lead(rng, both, beats_s, labels)
            samples = samples if hardest is None else hardest
        if rng.random() < _RECOMPOSED and (
            made := composed(rng, remove_baseline(samples), beats_s, labels, _STRETCH_S)
        ):
            yield _spoil(rng, made[0], noise), *made[1:], True
            continue
        if rng.random() < 0.15:  # the patient turns over, or an electrode is moved
            at = rng.integers(len(samples))
            other = read_at(mix_leads(rng, leads), positions[at:]) * log_uniform(rng, 0.4, 2.5)
            samples[at:] = other - other[0] + samples[at]
        yield _spoil(rng, samples, noise), beats_s, labels, False


def _spoil(rng: Generator, samples: Floats, noise: Noise) -> Floats:
    """About one burst of noise a minute."""
    size = float(np.median(np.ptp(samples.reshape(-1, RATE), axis=1)))
    for _ in range(rng.poisson(len(samples) / RATE / 70)):
        count = int(rng.uniform(3, 30) * RATE)
        start = rng.integers(len(samples) - count)
        burst = noise.any(rng, count) * size * log_uniform(rng, 0.03, 0.4)
        edge = np.minimum(np.arange(count), np.arange(count)[::-1]) / (0.3 * RATE)
        samples[start : start + count] += (burst - burst.mean()) * np.minimum(edge, 1)
    return front_end(rng, samples)
