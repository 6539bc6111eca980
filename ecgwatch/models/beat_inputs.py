"""The inputs and outputs of the models that judge one beat. Lengths are at the working rate."""

from collections.abc import Callable, Iterable, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ecgwatch.models.runtime import Array

CUT = 160  # from 0.44 s before the beat to 0.81 s after it
CUT_BEFORE = 56
SHAPE = slice(CUT_BEFORE - 40, CUT_BEFORE + 56)  # of the cut: what templates are made of
QRS_PART = slice(40 - 12, 40 + 16)  # of a shape
QRS = slice(SHAPE.start + QRS_PART.start, SHAPE.start + QRS_PART.stop)  # the same, of the cut
LABELS = "NSVFQX"  # X is a false detection
BOUNDS = ("p_onset", "qrs_onset", "qrs_end", "t_end")
_WAVES = (slice(8, 32), slice(18, 34), slice(30, 52), slice(52, 90))  # P, late P, QRS, T
_WAVE_EDGES = CUT_BEFORE + np.array([-30, -9, 12, 44])  # of the P wave, QRS and T wave in a cut
_FLOOR = 0.05  # added to a wave's size, so that a flat one has a log
_AS_THEY_ARE = (
    *("heat", "noisy", "af", "like_usual", "is_usual", "last_is_usual", "usual_early"),
    *("group_early", "group_late", "group_p_off", "group_qrs_off"),
    *("p_off", "qrs_off", "t_off", "last_p_off", "last_qrs_off"),
    *("usual_p_distance", "usual_qrs_distance", "usual_t_distance"),
    *("sees_waves", "p_heat", "group_p_heat", "usual_p_heat", "spike_heat"),
)

Number = TypeVar("Number")  # a float for one beat, or an array for many


class Timing(NamedTuple, Generic[Number]):
    """The intervals around a beat, and the last 16 before those."""

    before_s: Number  # 0 if unknown
    next_s: Number
    sinus_s: Number  # a slow mean of those between beats that the detector calls N
    steady_s: Number  # a mean that all but ignores sudden changes
    hurried: Number  # early beats in a row
    onset: Number  # the first one's interval, as a share of the one before
    slow_s: Number  # a mean that keeps close to the longest intervals
    pauses: Number  # their share of about the last 25 intervals
    since_pause: Number  # beats
    blocked: Number  # the share of pauses that held a P wave of their own
    af_lately: Number  # means of the detector's
    p_heat_lately: Number
    p_waves: Number  # since the beat before
    usual_s: Number  # the median
    short_s: Number  # the quartiles
    long_s: Number
    longest_s: Number
    shortest_s: Number
    back_s: Number  # eight rows, the latest first
    step_s: Number  # the median change from one to the next
    small_step_s: Number  # its lower quartile
    known: Number  # how many of the 16 there are


class Kinship(NamedTuple, Generic[Number]):
    """How a beat and its shape group stand to the patient's usual group.

    Sizes and distances are logs. An "off" is a distance from the median beat, less the usual one.
    """

    heat: Number  # this and the next two are the detector's
    noisy: Number
    af: Number
    size: Number
    like_usual: Number  # correlation over the QRS
    like_last: Number
    is_usual: Number
    last_is_usual: Number
    group_count: Number  # of about the last hundred beats
    usual_count: Number
    median_beats: Number
    group_size: Number
    group_ventricular: Number
    group_early: Number
    group_late: Number
    group_p_off: Number
    group_qrs_off: Number
    group_p_heat: Number
    usual_ventricular: Number
    usual_early: Number
    usual_p_heat: Number
    p_off: Number
    qrs_off: Number
    t_off: Number
    last_p_off: Number
    last_qrs_off: Number
    usual_p_distance: Number
    usual_qrs_distance: Number
    usual_t_distance: Number
    sees_waves: Number  # the detector gives P waves and pacing spikes
    p_heat: Number
    p_shift_s: Number  # how much longer before the beat its P wave came than usual
    spike_heat: Number


class Beats(NamedTuple):
    """Many beats, a row each."""

    cuts: Array  # each with a QRS of size 1
    medians: Array
    timing: Timing[Array]
    kinship: Kinship[Array]
    classes: Array  # the detector's opinion of the beat, then of the last one's N, S and V


def inputs(beats: Beats, names: Iterable[str]) -> dict[str, Array]:
    """The named inputs. The classifiers of version 0.1 take "context" and "shapes"."""
    return {name: _INPUTS[name](beats) for name in names}


def distances(cuts: Array, medians: Array) -> Array:
    """The log of the distance between the two in the P wave, the QRS and the T wave."""
    apart = cuts - medians
    squares = np.add.reduceat(apart * apart, _WAVE_EDGES, axis=-1)[..., :3]
    return np.asarray(0.5 * np.log(squares + 1e-4))


def _upright(shapes: Array) -> Array:
    """For each shape, the sign that makes its QRS point up."""
    qrs = shapes[:, QRS_PART]
    return np.where((qrs * qrs * qrs).sum(axis=1, keepdims=True) < 0, -1, 1).astype(np.float32)


def _compressed(beats: Beats) -> tuple[Array, Array]:
    """The beat and the median, compressed so that P waves show."""
    sign = 5 * _upright(beats.medians[:, SHAPE])
    return np.arcsinh(sign * beats.cuts[:, SHAPE]), np.arcsinh(sign * beats.medians[:, SHAPE])


def _features(beats: Beats) -> Array:
    """The classifier's numbers. The detector's classes are not among them: on the people that both
    learn from, those are too often right."""
    timing, kin = beats.timing, beats.kinship
    own, usual = _compressed(beats)
    before, after = (np.where(rr > 0, rr, timing.usual_s) for rr in timing[:2])
    last_s = timing.back_s[0]
    references = np.array([timing.long_s, timing.steady_s, last_s, timing.slow_s])
    spread = timing.shortest_s, timing.short_s, timing.usual_s, timing.long_s, timing.slow_s
    sways = np.array([timing.step_s, timing.small_step_s]) + np.float32(0.01)
    columns = [
        *_intervals(timing),
        *_ratios([before], references),
        *_ratios([after], references),
        *_ratios([*timing.back_s, *spread, (before + after) / 2], timing.steady_s),
        *_ratios([after], before),
        *np.arcsinh((before - last_s) / sways) / 2,
        *np.arcsinh((before - timing.steady_s) / sways) / 2,
        *np.arcsinh((after - before) / sways) / 2,
        *np.log(sways / timing.usual_s) / 2,
        *np.log1p(np.minimum([timing.hurried, timing.since_pause], 50)),
        *(timing.pauses, timing.blocked, timing.af_lately, timing.p_heat_lately),
        np.minimum(timing.p_waves, 3),
        np.clip(2 * np.log(timing.onset), -2, 2) * (timing.hurried > 0),
        np.log(timing.known),
        *np.clip([kin.size, kin.group_size], -2, 2),
        *np.log(np.float32(1.003) - np.minimum([kin.like_usual, kin.like_last], 1)) / 2,
        *np.log1p([kin.group_count, kin.usual_count, np.minimum(kin.median_beats, 30)]) / 2,
        *(getattr(kin, name) for name in _AS_THEY_ARE),
        np.clip(10 * kin.p_shift_s, -1, 1),
        *(value for wave in _comparisons(own, usual) for value in wave),
        _width(own),
        _width(usual),
    ]
    return np.hstack([np.array(columns).T, own[:, QRS_PART] - usual[:, QRS_PART]])


def _waves(beats: Beats) -> Array:
    """The beat and the median."""
    return np.stack(_compressed(beats), axis=2)


def _shapes(beats: Beats) -> Array:
    """The beat, a stand-in for the mean of the beats like it, and the median."""
    own, usual = _compressed(beats)
    return np.stack([own, np.where(beats.kinship.is_usual[:, None] > 0, usual, own), usual], axis=2)


def _context(beats: Beats) -> Array:
    timing, kin = beats.timing, beats.kinship
    own, usual = _compressed(beats)
    waves, widths = _comparisons(own, usual), [_width(own), _width(usual)]
    apart = kin.is_usual == 0
    same = np.float32(np.log(_FLOOR) / 2)
    columns = [np.clip(kin.size, -2, 2), *_intervals(timing), *beats.classes.T]
    columns += [kin.heat, kin.noisy, kin.af, kin.like_usual, kin.like_last, kin.is_usual]
    columns += [np.log(kin.group_count) / 4, np.log(kin.usual_count) / 4]
    columns += [np.clip(kin.group_size, -2, 2), kin.group_ventricular, kin.usual_ventricular]
    columns += [kin.group_early, kin.usual_early]
    for likeness, size, distance in waves:
        columns += [likeness, size, distance, np.where(apart, distance, same)]
    wider = widths[0] - widths[1]
    columns += [widths[0], widths[1] + apart * wider, widths[1], wider, apart * wider]
    return np.stack(columns, axis=1)


def _intervals(timing: Timing[Array]) -> list[Array]:
    before, after = (np.where(rr > 0, rr, timing.usual_s) for rr in timing[:2])
    earlier = *timing.back_s[:3], timing.longest_s
    return [
        *_ratios([before, after], timing.sinus_s),
        *_ratios([before, after, *earlier], timing.usual_s),
        np.log(timing.usual_s),
        np.clip(np.log(before), -2, 2),
        np.minimum(5 * timing.step_s / timing.usual_s, 2),
        *((rr == 0).astype(np.float32) for rr in timing[:2]),
    ]


def _ratios(intervals: list[Array], reference: Array) -> Array:
    return np.asarray(np.clip(2 * np.log(np.array(intervals) / reference), -2, 2))


def _comparisons(own: Array, usual: Array) -> list[tuple[Array, Array, Array]]:
    """For each wave: the beat's correlation with the median, its size against it, and how far off.

    Differences carry over to new patients better than shapes do.
    """
    found: list[tuple[Array, Array, Array]] = []
    for wave in _WAVES:
        a, b = (each[:, wave] - each[:, wave].mean(axis=1, keepdims=True) for each in (own, usual))
        sizes = _norm(a), _norm(b)
        likeness = (a * b).sum(axis=1) / (sizes[0] * sizes[1])
        found.append((likeness, np.log(sizes[0] / sizes[1]), np.log(np.sqrt(_norm(a - b)))))
    return found


def _width(compressed: Array) -> Array:
    """Area over path length grows with the width of the QRS."""
    qrs = np.sinh(compressed[:, 24:60])
    area, path = np.abs(qrs).sum(axis=1), np.abs(np.diff(qrs)).sum(axis=1)
    return np.asarray(np.log((area + 0.01) / (path + 0.01)))


def _norm(rows: Array) -> Array:
    return np.asarray(np.sqrt((rows * rows).sum(axis=1)) + _FLOOR)


def _pairs(beats: Beats) -> Array:
    sizes = np.exp(np.clip(beats.kinship.size, -2, 2))
    return autoencoder_input(beats.cuts[:, SHAPE] * sizes[:, None], beats.medians[:, SHAPE])


def autoencoder_input(shapes: Array, medians: Array) -> Array:
    """The beat beside the median, whose QRS has size 1."""
    stacked = np.stack([shapes, medians], axis=2)
    return np.asarray(np.arcsinh(2 * stacked * _upright(medians)[:, :, None]))


def reconstruction_error(pairs: Array, rebuilt: Array) -> Array:
    """Mean absolute error from the QRS onwards; earlier samples belong partly to the last beat."""
    return np.asarray(np.abs(pairs[:, :, 0] - rebuilt)[:, QRS_PART.start : -16].mean(axis=1))


def knows_normal_hearts(thresholds: Mapping[str, str]) -> bool:
    """An autoencoder of version 0.1 does not: it has learnt how beats differ from their median."""
    return "median_threshold" in thresholds


def anomaly_scores(
    pairs: Array, errors: Array, thresholds: Mapping[str, str]
) -> tuple[Array, Array]:
    """How unlike the patient's median each beat is; and that with how unlike a normal heart's.

    `errors` are the autoencoder's. Both scores run from 0 to 1, and a threshold gives 0.5.
    """
    strange = errors / np.float32(thresholds["threshold"])
    if not knows_normal_hearts(thresholds):
        return strange / (strange + 1), strange / (strange + 1)
    changed = reconstruction_error(pairs, pairs[:, :, 1])
    changed /= np.float32(thresholds["median_threshold"])
    # It is capped, so that in a heart whose every beat is abnormal a V beat still stands out.
    both = np.maximum(changed, np.minimum(strange, 1 + np.tanh(strange - 1) / 4))
    return changed / (changed + 1), both / (both + 1)


def delineator_input(cuts: Array) -> Array:
    """Cuts of size 1, upright and compressed."""
    return np.asarray(np.arcsinh(8 * cuts * _upright(cuts[:, SHAPE]))[:, :, None])


_INPUTS: dict[str, Callable[[Beats], Array]] = {
    "features": _features,
    "waves": _waves,
    "context": _context,
    "shapes": _shapes,
    "pairs": _pairs,
}
NAMES = tuple(_INPUTS)
